"""Turns whatever was given as ``statistic`` into a `Statistic`."""

import functools
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skboot._common.checks import check_choice, is_real
from skboot._common.layout import Layout
from skboot._sample import Sample, containers
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Evaluator, Options, Statistic
from skboot.statistics._builtin import BY_NAME, Moment, Variance
from skboot.statistics._callable import Function
from skboot.statistics._metrics.recognise import METRICS, as_metric
from skboot.statistics._moments import MomentEvaluator
from skboot.statistics._signature import name_of
from skboot.statistics._stack import Stack

_NAMED: dict[str, Statistic] = {**BY_NAME, **METRICS}


def as_statistic(given: Any) -> Statistic:
    """A name, a built-in, a callable, a scikit-learn estimator, or a dict of them."""
    if isinstance(given, Statistic):
        return given
    if isinstance(given, str):
        return _NAMED[check_choice("statistic", given, _NAMED)]
    if isinstance(given, Mapping) and given:
        return Several({key: as_statistic(value) for key, value in given.items()})
    if isinstance(given, type):
        raise TypeError(f"statistic is the class {given.__name__}. Pass an instance of it.")
    if hasattr(given, "fit") and hasattr(given, "get_params"):
        from skboot.statistics._model import ModelParameters  # It imports much of scikit-learn.

        return ModelParameters(given)
    if callable(given):
        return Recognised(given)
    raise TypeError(
        "statistic must be a name such as 'mean', a callable, a scikit-learn estimator, or a dict "
        f"of these; got {given!r:.80}. The data go to fit."
    )


@dataclass(frozen=True)
class Several(Statistic):
    """The statistics of a dict, whose outputs are labelled by its keys."""

    members: Mapping[Any, Statistic]

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return any(member._takes_y(shape) for member in self.members.values())

    def _takes_copies(self) -> bool:
        return all(member._takes_copies() for member in self.members.values())

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        bound = {key: member._bind(samples, options) for key, member in self.members.items()}
        layout = Layout.of_entries((label, one.layout) for label, one in bound.items())
        return Stack(list(bound.values()), layout)


def known_summaries(ddof: int = 0, only_numpy: bool = False) -> list[tuple[Any, Any]]:
    """Well-known functions of one column, each with the built-in that it equals."""
    of_numpy = [
        (np.mean, BY_NAME["mean"]),
        (np.median, BY_NAME["median"]),
        (np.var, Variance(ddof)),
        (np.std, Moment("std", formulas.DEVIATION, (0.0, np.inf), ddof)),
    ]
    # These would round their results on an array of integers, which is what a list becomes.
    of_python = [
        (statistics.mean, BY_NAME["mean"]),
        (statistics.variance, Variance(1)),
        (statistics.pvariance, Variance(0)),
        (statistics.stdev, BY_NAME["std"]),
        (statistics.pstdev, of_numpy[-1][1]),
    ]
    return of_numpy if only_numpy else of_numpy + of_python


def is_well_known(function: Any) -> bool:
    """Whether it is a metric or a summary, which takes every column for data."""
    plain = getattr(function, "func", function)
    return as_metric(function) is not None or any(plain is one for one, _ in known_summaries())


class Recognised(Function):
    """A callable, which gets a kernel if it is a well-known one on data that it reads alike."""

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return as_metric(self.function) is not None or super()._takes_y(shape)

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        if metric := as_metric(self.function):
            return metric._bind(samples, options)
        kernel = _kernel_for(self.function, samples[0], options) if len(samples) == 1 else None
        if kernel is None or not np.isfinite(kernel.estimate).all():
            return super()._bind(samples, options)
        kernel.layout = Layout.scalar(name_of(self.function))
        return kernel


def _is_numeric(data: Any) -> bool:
    return all(column.dtype.kind in "biuf" for column in containers.stored_values(data))


def _kernel_for(function: Callable[..., Any], sample: Sample, options: Options) -> Evaluator | None:
    keywords: dict[str, Any] = {}
    if isinstance(function, functools.partial) and not function.args:
        keywords = dict(function.keywords)
        function = function.func
    ddof = keywords.pop("ddof", 0) if function is np.var or function is np.std else 0
    if keywords or not (is_real(ddof) and ddof >= 0 and float(ddof).is_integer()):
        return None

    known = known_summaries(int(ddof), sample.y is not None)
    statistic = next((summary for one, summary in known if one is function), None)
    if statistic is None:
        return None
    if not _is_numeric(sample.X) or sparse.issparse(sample.X):
        return None
    if len(sample.shape) == 1:
        return statistic._of_column(sample, sample.columns[0], options)
    if function is np.mean and isinstance(sample.X, np.ndarray):
        return MomentEvaluator(sample, [np.mean(sample.columns, axis=0)], "mean", formulas.MEAN)
    return None
