"""Statistics built from other statistics."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array, Shaped
from skboot._kinds import Kind, combine
from skboot._sample import Batch, Sample, containers
from skboot.statistics._base import Errors, Evaluator, Examine, Options, Precision, Statistic, Whole
from skboot.statistics._builtin import value_of
from skboot.statistics._resolve import as_statistic
from skboot.statistics._stack import Combination

_Pair = tuple[Array, Array]


@dataclass(frozen=True)
class Comparison(Statistic):
    """One statistic on each of two independent samples, combined."""

    statistic: Any = "mean"

    def __post_init__(self) -> None:
        as_statistic(self.statistic)

    @abstractmethod
    def _combine(self, first: Array, second: Array) -> Array: ...

    @abstractmethod
    def _effects(self, values: _Pair, changes: _Pair) -> _Pair:
        """How far small `changes` of the two `values` each move `_combine`, up to the sign."""

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return True  # So that fit(a, b) meets the error below.

    def _takes_copies(self) -> bool:
        return as_statistic(self.statistic)._takes_copies()

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        if len(samples) != 2:
            raise ValueError(
                f"{type(self).__name__} compares two independent samples: call fit_samples(a, b). "
                "For paired data, fit a function of (x, y), or the differences themselves. For two "
                'models on one test set, use fit(y, {"old": a, "new": b}).contrast("old").'
            )
        statistic = as_statistic(self.statistic)
        (first, second) = samples
        # A paired statistic takes its columns by position.
        if (X := containers.in_column_order(second.X, first.X)) is not second.X:
            second = replace(second, X=X)
        options = replace(options, peers=(Whole(first), Whole(second)))
        return ComparisonEvaluator(self, [statistic._bind([s], options) for s in (first, second)])

    def __call__(self, first: Any, second: Any) -> Shaped:
        """The comparison of two samples."""
        return value_of(self, first, second)


@dataclass(frozen=True)
class Difference(Comparison):
    """A statistic of the first sample minus that of the second, for ``fit_samples``.

    Parameters
    ----------
    statistic : str, callable, dict or estimator, default="mean"
        Any statistic of one sample.

    Examples
    --------
    >>> from skboot.statistics import Difference
    >>> Difference("median")([5, 7, 9], [1, 2, 3, 4])
    4.5
    """

    def _combine(self, first: Array, second: Array) -> Array:
        return first - second

    def _effects(self, values: _Pair, changes: _Pair) -> _Pair:
        return changes


@dataclass(frozen=True)
class Ratio(Comparison):
    """A statistic of the first sample over that of the second, for ``fit_samples``.

    Parameters
    ----------
    statistic : str, callable, dict or estimator, default="mean"
        Any statistic of one sample.

    Examples
    --------
    >>> from skboot.statistics import Ratio
    >>> Ratio("mean")([5, 7, 9], [1, 2, 3])
    3.5
    """

    def _combine(self, first: Array, second: Array) -> Array:
        return first / second

    def _effects(self, values: _Pair, changes: _Pair) -> _Pair:
        first, second = values
        return changes[0] / second, first / second * (changes[1] / second)


class ComparisonEvaluator(Combination):
    """Two evaluators, each of its own sample, and the `Comparison` that joins them."""

    def __init__(self, comparison: Comparison, members: Sequence[Evaluator]) -> None:
        super().__init__(members)
        first, second = members
        self.comparison = comparison
        self.samples = first.samples + second.samples
        self._order = _matching(first.layout, second.layout, self.samples)
        self.layout = first.layout
        if not self.layout.shape:
            self.layout = Layout.scalar(
                f"{type(comparison).__name__.lower()}({first.layout.names[0]})"
            )
        self.layout = replace(self.layout, is_ratio=isinstance(comparison, Ratio))
        self.estimate = comparison._combine(first.estimate, second.estimate[self._order])

    def kinds(self, examine: Examine) -> list[Kind]:
        first, second = self.members
        firsts = first.kinds(examine)
        seconds = second.kinds(examine)
        return [
            combine(
                [firsts[i], seconds[j]],
                np.array([first.estimate[i], second.estimate[j]]),
                lambda values: self.comparison._combine(*values.T),
                are_apart=True,
            )
            for i, j in enumerate(self._order)
        ]

    @property
    def precisions(self) -> list[Precision]:
        values = self.members[0].estimate, self.members[1].estimate[self._order]
        with np.errstate(all="ignore"):
            sizes = np.abs(self.comparison._effects(values, values)).sum(axis=0)
        return [Precision(cancelled=size) for size in sizes]

    def parts(self) -> list[Evaluator]:
        first, second = (member.parts() for member in self.members)
        if len(first) == 1 or not len(first) == len(second) == self.layout.size:
            return [self]
        pairs = zip(first, (second[j] for j in self._order), strict=True)
        return [ComparisonEvaluator(self.comparison, pair) for pair in pairs]

    def _both(self, method: str, batches: Sequence[Batch], log: Log) -> _Pair:
        pairs = zip(self.members, batches, strict=True)
        first, second = (getattr(member, method)([batch], log) for member, batch in pairs)
        return first, second[:, self._order]

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        return self.comparison._combine(*self._both("evaluate", batches, log))

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        values, errors = (
            self._both(name, batches, log) for name in ("evaluate", "standard_errors")
        )
        return np.hypot(*self.comparison._effects(values, errors))

    def leave_one_out(self, which: int) -> Array | None:
        values = [member.estimate for member in self.members]
        without = self.members[which].leave_one_out(0)
        if without is None:
            return None
        values[which] = without
        return self.comparison._combine(values[0], values[1][..., self._order])

    def categories(self, which: int) -> Array | None:
        return self.members[which].categories(0)


def _matching(first: Layout, second: Layout, samples: Sequence[Sample]) -> Array:
    """For each output of the first sample, the matching output of the second."""
    if order := second.find(first.keys):
        return np.array(order)
    has_columns = [hasattr(sample.X, "columns") for sample in samples]
    if first.size == second.size and (first.size == 1 or has_columns[0] != has_columns[1]):
        return np.arange(first.size)
    raise ValueError(
        f"The two samples give different outputs: {first.mention(range(first.size))} against "
        f"{second.mention(range(second.size))}. Give them the same columns."
    )


@dataclass(frozen=True)
class WithStandardError(Statistic):
    """A statistic with a formula for its standard error, for the studentized interval.

    Parameters
    ----------
    statistic : str or callable
        Any statistic.
    standard_error : callable
        Called as the statistic is, and returning one standard error for each output.

    Examples
    --------
    >>> import scipy.stats
    >>> from skboot import MonteCarloBootstrap
    >>> from skboot.statistics import WithStandardError
    >>> statistic = WithStandardError("mean", scipy.stats.sem)
    >>> fit = MonteCarloBootstrap(statistic, random_state=0).fit([4, 8, 6, 5, 3, 9, 7, 12])
    >>> fit.confidence_interval().method
    'studentized'
    """

    statistic: Any
    standard_error: Any

    def __post_init__(self) -> None:
        as_statistic(self.statistic)
        as_statistic(self.standard_error)

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return as_statistic(self.statistic)._takes_y(shape)

    def _takes_copies(self) -> bool:
        return as_statistic(self.statistic)._takes_copies()

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        pair = (self.statistic, self.standard_error)
        return _ErrorEvaluator([as_statistic(given)._bind(samples, options) for given in pair])


class _ErrorEvaluator(Combination):
    def __init__(self, members: Sequence[Evaluator]) -> None:
        super().__init__(members)
        self.value, self.error = value, error = members
        self.samples = value.samples
        self.layout = value.layout
        self.estimate = value.estimate
        self.errors = Errors.USERS
        if error.layout.size != value.layout.size or (error.estimate < 0).any():
            raise ValueError(
                f"standard_error must give one non-negative number for each of the statistic's "
                f"{value.layout.size} output(s); it gave {error.estimate}."
            )
        self._order = error.layout.find(self.layout.keys) or slice(None)

    def kinds(self, examine: Examine) -> list[Kind]:
        return self.value.kinds(examine)

    @property
    def precisions(self) -> list[Precision]:
        return self.value.precisions

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        return self.value.evaluate(batches, log)

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        return self.error.evaluate(batches, log)[:, self._order]

    def leave_one_out(self, which: int) -> Array | None:
        return self.value.leave_one_out(which)
