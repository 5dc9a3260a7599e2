"""Quantiles in closed form, from the distribution of one order statistic or of two neighbours."""

from functools import cached_property

import numpy as np
from scipy import special, stats

from skboot._common.typing import Array
from skboot._exact.route import Inapplicable, Plan, plan_of
from skboot._exact.space import Space
from skboot._inference.marginal import Atoms, Marginal
from skboot._inference.ties import Rounding
from skboot._running.parallel import Runner
from skboot.statistics._base import Evaluator
from skboot.statistics._order import QuantileEvaluator

_MOST_PAIRS = 1 << 20
_FLOORS = (1e-300, 1e-200, 1e-100, 1e-60, 1e-40, 1e-30)
"""Where pairs of values are too many, those less likely than one of these are left out."""


class _Rank:
    """The `r`-th least of `n` draws from ascending values of the given `masses`."""

    def __init__(self, masses: Array, n: int, r: int) -> None:
        self.masses = masses
        self.n = n
        self.r = r
        # The mass before each value, and from it on. Each is accurate in its own tail.
        self.before = np.r_[0.0, masses.cumsum()]
        self.after = np.r_[masses[::-1].cumsum()[::-1], 0.0]
        self.below = self.before / self.before[-1]
        self.above = self.after / self.after[0]

    def probabilities(self, r: int) -> Array:
        """The distribution of the r-th least draw."""
        rest = self.n - r + 1
        is_low = self.below < 0.5
        lower, upper = np.empty((2, len(is_low)))
        low = self.below[is_low]
        high = self.above[~is_low]
        lower[is_low] = special.betainc(r, rest, low)
        upper[is_low] = special.betaincc(r, rest, low)
        lower[~is_low] = special.betaincc(rest, r, high)
        upper[~is_low] = special.betainc(rest, r, high)
        return np.where(lower[1:] < 0.5, np.diff(lower), -np.diff(upper)).clip(0)

    @cached_property
    def _cuts(self) -> Array:
        """For each gap around the values, the probability that just r draws are before it."""
        n = self.n
        r = self.r
        is_low = self.below < 0.5
        chances = np.where(is_low, self.below, self.above)
        return stats.binom.pmf(np.where(is_low, r, n - r), n, chances)

    def leaving(self) -> Array:
        """For each value, the probability that this draw is at it and the next one above it."""
        return self._cuts[1:] * _any_of(self.r, self.masses / self.before[1:])

    def staying(self) -> Array:
        """For each value, the probability that this draw and the next are both at it."""
        own = self.probabilities(self.r)
        next_ = self.probabilities(self.r + 1)
        arriving = self._cuts[:-1] * _any_of(self.n - self.r, self.masses / self.after[:-1])
        # Either difference gives it. The one of smaller terms cancels less.
        return np.where(own < next_, own - self.leaving(), next_ - arriving).clip(0)

    def partners(self, leaving: Array) -> Array:
        """For each value, how many of the following ones to list as the next draw."""
        k = len(leaving)
        counts = np.arange(k)[::-1]
        for floor in _FLOORS:
            if counts.sum() <= _MOST_PAIRS:
                break
            likely = np.flatnonzero(leaving > floor)
            least = self.after[likely + 1] * (floor / leaving[likely]) ** (1 / (self.n - self.r))
            counts = np.zeros(k, int)
            counts[likely] = (-self.after[:-1]).searchsorted(-least, "right") - likely - 1
        return counts

    def landing(self, i: Array, j: Array) -> Array:
        """The probability that the next draw is at j, given that it is the first above i."""
        rest = self.n - self.r
        start = self.after[i + 1]
        passed = np.where(
            self.below[j] < 0.5, self.before[j] - self.before[i + 1], start - self.after[j]
        )
        logs = np.where(
            2 * passed < start, np.log1p(-passed / start), np.log(self.after[j] / start)
        )
        return np.exp(rest * logs) * _any_of(rest, self.masses / self.after[:-1])[j]


def _any_of(n: int, chance: Array) -> Array:
    """The probability of a success in `n` trials."""
    return -np.expm1(n * np.log1p(-chance))


def _interpolated(values: Array, rank: _Rank, low: float, high: float) -> tuple[Array, Array]:
    """The atoms of the mean over the window from `low` to `high`, in this draw and the next."""
    leaving = rank.leaving()
    counts = rank.partners(leaving)
    i = np.repeat(np.arange(len(values)), counts)
    j = i + 1 + np.arange(len(i)) - np.repeat(counts.cumsum() - counts, counts)
    a = values[i]
    b = values[j]
    # The evaluator's own arithmetic, so that the estimate is an atom to the last bit.
    between = np.where(np.isfinite(a), a + (high - rank.r) * (b - a) / (high - low), a + b)
    return np.r_[values, between], np.r_[rank.staying(), leaving[i] * rank.landing(i, j)]


def plan_order(part: Evaluator, space: Space) -> Plan:
    if not isinstance(part, QuantileEvaluator):
        raise Inapplicable("is for a median, a quantile, a minimum or a maximum")
    sample = part.sample
    n = part.sample.n_draws
    if sample.is_clustered or len(sample.draws) > 1 or part.weight is not None:
        raise Inapplicable("needs rows drawn alike, with no clusters, strata or sampling weights")

    def find(rounding: Rounding, runner: Runner) -> Marginal:
        starts = np.flatnonzero(np.r_[True, part.sorted[1:] != part.sorted[:-1]])
        mass = np.ones(sample.n_units) if sample.mass is None else sample.mass.astype(float)
        values = part.sorted[starts]
        masses = np.add.reduceat(mass[part.unit], starts)
        low, high = (float(end[0]) for end in part.window(np.array([float(n)])))
        rank = _Rank(masses, n, int(low) + 1)
        with np.errstate(all="ignore"):
            if high > rank.r:
                return Atoms(*_interpolated(values, rank, low, high), rounding)
            return Atoms(values, rank.probabilities(rank.r), rounding)

    k = sample.n_units
    pairs = min(k * k / 2, max(_MOST_PAIRS, 800 * k**0.5))
    # Its memory is a small multiple of the data's, so no size is refused.
    return plan_of("order", find, min(4e5 + 1000 * k + 200 * pairs, 1e10))
