"""Which of scikit-learn's metrics, with which options, run on kernels; and their short names."""

import contextlib
import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from skboot._common.layout import Layout
from skboot._common.log import Log, gather_warnings
from skboot._common.optional import loaded
from skboot._sample import Sample
from skboot.statistics._base import Evaluator, Options, Statistic
from skboot.statistics._callable import Function
from skboot.statistics._metrics import confusion, losses, thresholds
from skboot.statistics._metrics.predictions import Declined, Predictions
from skboot.statistics._signature import name_of

_SETWISE = ("labels", "pos_label", "average", "zero_division")

# For each function of sklearn.metrics: the maker of its evaluator, and the options that it takes.
_KERNELS: dict[str, tuple[Any, ...]] = {
    "accuracy_score": (confusion.accuracy,),
    "zero_one_loss": (partial(confusion.accuracy, is_loss=True),),
    "hamming_loss": (partial(confusion.accuracy, is_loss=True),),
    "balanced_accuracy_score": (confusion.balanced_accuracy, "adjusted"),
    "precision_score": (partial(confusion.f_score, costs=confusion.PRECISION), *_SETWISE),
    "recall_score": (partial(confusion.f_score, costs=confusion.RECALL), *_SETWISE),
    "jaccard_score": (partial(confusion.f_score, costs=confusion.JACCARD), *_SETWISE),
    "f1_score": (confusion.f_score, *_SETWISE),
    "fbeta_score": (partial(confusion.f_score, beta="not given"), "beta", *_SETWISE),
    "matthews_corrcoef": (confusion.matthews_corrcoef,),
    "cohen_kappa_score": (confusion.cohen_kappa,),
    "roc_auc_score": (thresholds.roc_auc, "average", "multi_class"),
    "average_precision_score": (thresholds.average_precision, "average", "pos_label"),
    "log_loss": (losses.log_loss, "labels"),
    "brier_score_loss": (losses.brier, "pos_label", "labels"),
    "mean_squared_error": (losses.squared_error,),
    "root_mean_squared_error": (partial(losses.squared_error, is_root=True),),
    "mean_squared_log_error": (partial(losses.squared_error, is_log=True),),
    "root_mean_squared_log_error": (partial(losses.squared_error, is_root=True, is_log=True),),
    "mean_absolute_error": (losses.absolute_error,),
    "mean_absolute_percentage_error": (losses.percentage_error,),
    "mean_pinball_loss": (losses.pinball, "alpha"),
    "mean_poisson_deviance": (losses.poisson_deviance,),
    "mean_gamma_deviance": (losses.gamma_deviance,),
    "median_absolute_error": (partial(losses.quantile_of_error, q=0.5),),
    "max_error": (partial(losses.quantile_of_error, q=1.0),),
    "r2_score": (losses.r2,),
}


@dataclass(frozen=True)
class Metric(Statistic):
    """A function of ``sklearn.metrics`` with `keywords`, whose output is called `name`."""

    name: str
    function: str
    keywords: Mapping[str, Any]

    @property
    def kernel(self) -> Callable[..., Evaluator]:
        """Makes its evaluator from `Predictions` and the `keywords`."""
        return _KERNELS[self.function][0]

    @property
    def family(self) -> str:
        """Its kernel's module: "confusion", "losses" or "thresholds"."""
        return getattr(self.kernel, "func", self.kernel).__module__.rpartition(".")[2]

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return True

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        if len(samples) > 1:
            return self._bind_function(samples, options)
        try:
            data = Predictions(samples[0], self.name, options.whole)
            return self.kernel(data, **self.keywords)
        except Declined as declined:
            if samples[0].y is None:
                raise
            reason = str(declined)
        try:
            return self._bind_function(samples, options)
        except ValueError as error:
            error.add_note(f"skboot has no kernel for these data either: {reason}")
            raise

    def _bind_function(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        """The evaluator that calls scikit-learn's own function."""
        function = getattr(importlib.import_module("sklearn.metrics"), self.function)
        evaluator = Function(partial(function, **self.keywords))._bind(samples, options)
        evaluator.layout = Layout.numbered(self.name, evaluator.layout.shape)
        return evaluator


def _refuses(function: Callable[..., Any], keywords: Mapping[str, Any]) -> bool:
    """Whether scikit-learn's own check of these options fails.

    It comes before the check of the data, and unlike that one it raises a TypeError.
    """
    with contextlib.suppress(Exception), gather_warnings(Log()):
        try:
            function([], [], **keywords)
        except TypeError:
            return True
    return False


def as_metric(given: Callable[..., Any]) -> Metric | None:
    """The metric that a callable is, if a kernel and scikit-learn take its options."""
    function = given
    keywords = {}
    if isinstance(given, partial) and not given.args:
        function = given.func
        keywords = given.keywords
    name = name_of(function)
    if name not in _KERNELS:
        return None
    if function is not getattr(loaded("sklearn.metrics"), name, None):
        return None
    if keywords.keys() - _KERNELS[name][1:] or (keywords and _refuses(function, keywords)):
        return None
    return Metric(name, name, keywords)


_AVERAGED = ("precision", "recall", "f1")
_SCORES = ("accuracy", "balanced_accuracy", *_AVERAGED, "roc_auc", "average_precision", "r2")
_ERRORS = ("mean_squared_error", "root_mean_squared_error", "mean_absolute_error")
_NAMED = [
    *(Metric(name, f"{name}_score", {}) for name in _SCORES),
    *(Metric(name, name, {}) for name in ("matthews_corrcoef", "log_loss", *_ERRORS)),
    Metric("brier_score", "brier_score_loss", {}),
    *(
        Metric(f"{name}_{average}", f"{name}_score", {"average": average})
        for name in _AVERAGED
        for average in ("macro", "micro", "weighted")
    ),
]
METRICS = {metric.name: metric for metric in _NAMED}
