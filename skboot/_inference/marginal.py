"""The distribution of one output: what every route must provide, and two ways to provide it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skboot._common.scale import unit_of
from skboot._common.typing import Array
from skboot._inference.ties import EPS, SPREAD_LEVELS, Rounding, Ties

_BLOCK_CELLS = 1 << 15
"""The number of replicate values, over several outputs, whose moments are found at a time."""
CDF_SLACK = 1e-11
"""The relative rounding allowed for in an exact tail probability."""


class Moments(NamedTuple):
    """A summary of one output. All but `failed` are given that the statistic did not fail."""

    mean: float
    sd: float
    """Not the variance, which overflows or vanishes for far more ordinary values."""
    least: float
    greatest: float
    """These four are of the finite values."""
    failed: float = 0.0
    infinite: float = 0.0

    @property
    def variance(self) -> float:
        return float(self.sd) * float(self.sd)


NO_MOMENTS = Moments(math.nan, math.nan, math.nan, math.nan, failed=1.0)


class Marginal(ABC):
    """The distribution of one output, given that the statistic did not fail."""

    size: int | None = None
    """The number of sampled values; None if the distribution is exact."""
    left_out = 0.0
    """A bound on the probability of the resamples that an exact distribution lacks."""

    @property
    @abstractmethod
    def moments(self) -> Moments: ...

    @property
    @abstractmethod
    def ties(self) -> Ties: ...

    @abstractmethod
    def quantile(self, q: Array) -> Array:
        """For each of the 1-D `q`; when exact, the least value whose CDF reaches it."""

    @abstractmethod
    def split(self, x: Array) -> tuple[Array, Array, Array]:
        """The probabilities below, at and above each of the 1-D `x`, with `ties` allowed for."""

    @abstractmethod
    def atoms(self) -> tuple[Array, Array]:
        """Distinct values and their probabilities, or `TooManyResamplesError` if too many."""

    def rough_quantile(self, q: Array) -> Array:
        """Quantiles that are good enough for a warning or an axis, and always quick."""
        return self.quantile(q)

    @cached_property
    def is_point(self) -> bool:
        """Whether every resample gives the same value."""
        reach = self.ties.around(float(self.moments.least))[1]
        return bool(self.moments.greatest <= reach) and not self.moments.infinite

    def is_at_edge(self, x: float) -> bool:
        """Whether no value lies on one of the two sides of `x`."""
        low, high = self.ties.around(float(x))
        if self.moments.least < low and high < self.moments.greatest:
            return False  # An exact `split` may cost a pass over all the resamples.
        below, _, above = self.split(np.array([x]))
        return not (below[0] and above[0])

    def levels(self, x: float) -> tuple[float, float]:
        """The range of q over which `quantile` is `x`, or where it jumps over `x`."""
        below, at, above = (float(p[0]) for p in self.split(np.array([x])))
        first = below if at + above else 1.0
        last = 1 - above if below + at else 0.0
        # A far tail is lost in the rounding of a sum near 1, and may be known only down to a bound.
        # It must not become 0, because BCa can make a sizeable p-value of it.
        far = 0.5 if self.left_out else 1e-12
        least = self.left_out / 4
        if at + above < far:
            first = 1 - max(at + above, least, EPS / 2 if at + above else 0.0)
        return first, max(below + at, least) if below + at < far else last


def _mean_and_sd(values: Array, centre: Any, p: Array | None) -> tuple[Any, Any]:
    """Along the last axis, with ddof 0. Constant values give themselves and exactly 0."""
    with np.errstate(all="ignore"):
        deviations = (values.T - centre).T
        total = values.shape[-1] if p is None else p.sum()
        shift = (deviations if p is None else deviations * p).sum(axis=-1) / total
        unit = unit_of(deviations, axis=-1)
        squares = ((deviations.T - shift) / unit).T ** 2
        variance = (squares if p is None else squares * p).sum(axis=-1) / total
        return (centre + shift).tolist(), (np.sqrt(variance) * unit).tolist()


def _to_ddof_1(size: int) -> float:
    return math.sqrt(size / (size - 1)) if size > 1 else math.nan


class Sampled(Marginal):
    """Equally likely replicates, with NaN for the failed ones."""

    size: int

    def __init__(self, replicates: Array, rounding: Rounding | None = None) -> None:
        ordered = np.sort(replicates)
        self.sorted = ordered[: ordered.searchsorted(np.nan)]
        self.size = len(self.sorted)
        self._replicates = replicates
        self.rounding = rounding or Rounding()

    @classmethod
    def of_columns(cls, replicates: Array, roundings: Sequence[Rounding]) -> list["Sampled"]:
        """One for each output. The moments of a block of them take about as long as one's."""
        marginals = [*map(cls, replicates.T, roundings)]
        size = len(replicates)
        whole = [one for one in marginals if one.size == size and one._is_finite]
        step = max(_BLOCK_CELLS // size, 1)
        for block in (whole[i : i + step] for i in range(0, len(whole), step)):
            values = np.array([one.sorted for one in block])
            found = _mean_and_sd(values, values[:, size // 2], None)
            for one, mean, sd in zip(block, *found, strict=True):
                one.moments = Moments(mean, sd * _to_ddof_1(size), one.sorted[0], one.sorted[-1])
        return marginals

    @property
    def _is_finite(self) -> bool:
        return math.isfinite(self.sorted[0]) and math.isfinite(self.sorted[-1])

    @cached_property
    def is_point(self) -> bool:
        _, _, least, greatest, *_ = self.moments
        # No tolerance for ties is as wide as this, so it need not be found.
        slack = 2 * (self.rounding.least + self.rounding.of_value * abs(least))
        return not greatest > least + slack and super().is_point

    def first(self, count: int) -> "Sampled":
        """The distribution of the first `count` replicates."""
        return Sampled(self._replicates[:count], self.rounding)

    @cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        finite = self.sorted[np.isfinite(self.sorted)]
        failed = 1 - self.size / len(self._replicates)
        infinite = 1 - len(finite) / self.size if self.size else 0.0
        if not len(finite):
            return NO_MOMENTS._replace(failed=failed, infinite=infinite)
        mean, sd = _mean_and_sd(finite, finite[len(finite) // 2], None)
        return Moments(mean, sd * _to_ddof_1(len(finite)), finite[0], finite[-1], failed, infinite)

    @cached_property
    def ties(self) -> Ties:  # type: ignore[override]
        if not self.size:
            return Ties()
        return self.rounding.at(self.rough_quantile(SPREAD_LEVELS))

    def _ranked(self, index: Array) -> Array:
        return self.sorted.take(index, mode="clip")

    def quantile(self, q: Array) -> Array:
        if not self.size:
            return np.full(len(q), np.nan)
        position = q * (self.size - 1)
        index = position.astype(int)
        share = position - index
        a = self._ranked(index)
        b = self._ranked(index + 1)
        with np.errstate(invalid="ignore"):
            between = np.where(share < 0.5, a + (b - a) * share, b - (b - a) * (1 - share))
        return np.where((share == 0) | np.isinf(a), a, np.where(np.isinf(b), b, between))

    def rough_quantile(self, q: Array) -> Array:
        return self._ranked(np.rint(q * (self.size - 1)).astype(int)) if self.size else q * np.nan

    def count_within(self, low: float, high: float) -> int:
        return int(self.sorted.searchsorted(high, "right") - self.sorted.searchsorted(low))

    def _ranks(self, x: Array) -> tuple[Array, Array]:
        low, high = self.ties.around(x)
        return self.sorted.searchsorted(low, "left"), self.sorted.searchsorted(high, "right")

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        (below, through) = self._ranks(x)
        size = self.size or math.nan
        return below / size, (through - below) / size, (size - through) / size

    def levels(self, x: float) -> tuple[float, float]:
        below, through = (int(rank[0]) for rank in self._ranks(np.array([x])))
        if through == 0 or below == self.size:
            return (1.0, 1.0) if through else (0.0, 0.0)
        if self.size == 1:
            return 0.0, 1.0
        if through > below:
            return below / (self.size - 1), (through - 1) / (self.size - 1)
        a, b = self.sorted[below - 1 : below + 1]
        share = 1.0 if np.isinf(a) else 0.0 if np.isinf(b) else (x - a) / (b - a)
        level = float(below - 1 + share) / (self.size - 1)
        return level, level

    def atoms(self) -> tuple[Array, Array]:
        values, counts = np.unique(self.sorted, return_counts=True)
        return self.ties.merge(values, counts / max(self.size, 1))


class SideBySide(Sampled):
    """Sampled outputs of one size, only for their quantiles, which have a row for each."""

    def __init__(self, members: Sequence[Sampled]) -> None:
        self.members = members
        self.size = members[0].size

    def _ranked(self, index: Array) -> Array:
        return np.array([member._ranked(index) for member in self.members])


class Atoms(Marginal):
    """An exact distribution, as values in any order and their probabilities. NaN is a failure."""

    def __init__(
        self,
        values: Array,
        probabilities: Array,
        rounding: Rounding | None = None,
        left_out: float = 0.0,
    ) -> None:
        self.left_out = left_out
        undefined = np.isnan(values)
        self._failed = float(probabilities[undefined].sum() / probabilities.sum())
        order = np.argsort(values)[: len(values) - undefined.sum()]
        values = values[order]
        probabilities = probabilities[order]
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])
        self.values = values[starts]
        self.probabilities = (
            np.add.reduceat(probabilities, starts) if len(starts) else probabilities
        )
        if self.probabilities.any():
            self.probabilities /= self.probabilities.sum()
        else:
            self.values = np.empty(0)
            self.probabilities = np.empty(0)
        self.rounding = rounding or Rounding()

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        """The probability before each position, and from it on. Each is accurate in its tail."""
        p = self.probabilities
        return np.r_[0.0, p.cumsum()], np.r_[p[::-1].cumsum()[::-1], 0.0]

    @cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        finite = np.isfinite(self.values)
        values = self.values[finite]
        p = self.probabilities[finite]
        infinite = float(self.probabilities[~finite].sum())
        if not p.any():
            return NO_MOMENTS._replace(failed=self._failed, infinite=infinite)
        centre = values[min(p.cumsum().searchsorted(p.sum() / 2), len(p) - 1)]
        mean, sd = _mean_and_sd(values, centre, p)
        return Moments(mean, sd, values[0], values[-1], self._failed, infinite)

    @cached_property
    def ties(self) -> Ties:  # type: ignore[override]
        return self.rounding.at(self._unmerged_quantile(SPREAD_LEVELS))

    def _unmerged_quantile(self, q: Array) -> Array:
        if not len(self.values):
            return np.full(len(q), np.nan)
        before, after = self._tails
        lower = before[1:].searchsorted(q * (1 - CDF_SLACK))
        # q itself is known only to an ulp of 1, unless it is 1.
        slack = np.where(q < 1, 2e-16, -1.0)
        upper = (-after[1:]).searchsorted(-((1 - q) * (1 + CDF_SLACK) + slack))
        return self.values[np.minimum(np.where(q <= 0.5, lower, upper), len(self.values) - 1)]

    def quantile(self, q: Array) -> Array:
        found = self._unmerged_quantile(q)
        if not 0 < len(self.values) <= 1 << 16:
            return found
        # The same float as in the list of atoms, where only the last digits differ.
        listed = self.atoms()[0]
        near = listed[
            np.minimum(listed.searchsorted(found - 1e-12 * _size(found)), len(listed) - 1)
        ]
        low, high = self.ties.around(found)
        is_same = (low <= near) & (near <= high) & (near <= found + 1e-12 * _size(found))
        return np.where(is_same, near, found)

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        if not len(self.values):
            return (np.full(len(x), np.nan),) * 3
        low, high = self.ties.around(x)
        i = self.values.searchsorted(low, "left")
        j = self.values.searchsorted(high, "right")
        before, after = self._tails
        at = np.where(before[i] < 0.5, before[j] - before[i], after[i] - after[j])
        return before[i].clip(max=1), at.clip(max=1), after[j].clip(max=1)

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:
        return self.ties.merge(self.values, self.probabilities)

    def atoms(self) -> tuple[Array, Array]:
        return self._atoms


def _size(x: Array) -> Array:
    return np.where(np.isfinite(x), np.abs(x), 0.0)


class ClosedForm(Marginal):
    """A distribution given by its `quantile` and its `levels`, such as Student's t."""

    moments = Moments(math.nan, math.nan, -math.inf, math.inf)
    ties = Ties()

    def __init__(
        self, quantile: Callable[[Array], Array], levels: Callable[[float], tuple[float, float]]
    ) -> None:
        self._quantile = quantile
        self._levels = levels

    def quantile(self, q: Array) -> Array:
        return self._quantile(q)

    def levels(self, x: float) -> tuple[float, float]:
        return self._levels(x)

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        below, through = np.array([*map(self._levels, x)]).T
        return below, through - below, 1 - through

    def atoms(self) -> tuple[Array, Array]:
        raise TypeError("A continuous distribution has no atoms.")
