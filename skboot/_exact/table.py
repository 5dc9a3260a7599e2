"""The count vectors that have a non-negligible probability.

The counts are those of *categories*: sets of rows between which the statistic does not distinguish.
"""

import math
from functools import cached_property

import numpy as np
from scipy import stats

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._exact.space import Space, Stratum, strata_of
from skboot._kernels.table import step_likely_vectors
from skboot._sample import CountBatch
from skboot.statistics._base import Evaluator

_STRIDE = 1 << 12
"""Every this many count vectors one is stored, so that enumeration can start near any of them."""
_MOST_BINOMIALS = 64
_MOST_SURPRISE = 80
_BINS_PER_NAT = 8


class _CategoryBatch(CountBatch):
    """Counts of categories, as resamples in which one of the `units` stands for each."""

    def __init__(self, counts: Array, size: int | Array | None, units: Array, n_units: int) -> None:
        super().__init__(counts, size)
        self._units = units
        self.n_units = n_units

    @cached_attribute
    def counts(self) -> Array:  # type: ignore[override]
        counts = np.zeros((len(self), self.n_units), np.int32)
        counts[:, self._units] = self._counts
        return counts

    @cached_attribute
    def indices(self) -> Array:
        return CountBatch(self.counts, self._size).indices

    def select(self, which: Array) -> CountBatch:
        return _CategoryBatch(self._counts[which], self._sizes_of(which), self._units, self.n_units)

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        super()._add_panel(panel[self._units], lanes, out)


def _reach(variance: float) -> int:
    """A distance from a binomial's mode beyond which its terms are negligible."""
    return int(11 * math.sqrt(variance)) + 50


class TableSpace(Space):
    """The count vectors of a statistic's categories, but for the least likely.

    `size` takes a pass over them, so plans use `estimated_size`.
    """

    left_out = 1e-15
    """A bound on the probability left out. The true loss is under a quarter of it.

    So it also bounds the error of a two-sided p-value from two tables.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        strata = []
        self._units = []
        self._samples = evaluator.samples
        for which, sample in enumerate(evaluator.samples):
            codes = evaluator.categories(which)
            units = []
            codes = np.arange(sample.n_units) if codes is None else codes
            for (draws, shares), start in zip(strata_of(sample), sample.strata, strict=False):
                own = codes[start : start + len(shares)]
                _, firsts, category = np.unique(own, return_index=True, return_inverse=True)
                shares = np.bincount(category, shares)
                # With the rare ones first, the draws that are left for the others vary least.
                order = np.argsort(shares, kind="stable")
                strata.append(Stratum(draws, shares[order]))
                units.append(start + firsts[order])
            self._units.append(np.concatenate(units))
        super().__init__(strata)

    @cached_property
    def _chain(self) -> tuple[Array, Array, Array]:
        """For each category: the draws that start at it, its odds, and the draws expected there."""
        draws = np.zeros(self.n_units, np.int64)
        odds = []
        expected = []
        draws[self.edges[:-1]] = self.draws
        for n, shares in self.strata:
            rest = shares[::-1].cumsum()[::-1]
            odds += [*(shares[:-1] / rest[1:]), math.inf]
            expected += [*(n * rest)]
        return draws, np.array(odds), np.ceil(expected)

    @cached_property
    def _estimates(self) -> tuple[float, float]:
        """The least probability of a vector that is kept, and about how many vectors are kept.

        The counts are treated as independent binomials. Their negative log probabilities then add,
        so the histograms of those can be convolved.
        """
        if self.n_units - len(self.strata) > _MOST_BINOMIALS:
            return 0.0, math.inf
        counts = np.ones(1)
        n_bins = _MOST_SURPRISE * _BINS_PER_NAT
        for odds, n in zip(*self._chain[1:], strict=True):
            if odds < math.inf:
                p = odds / (1 + odds)
                x = int(n * p) + np.arange(-_reach(n * p), _reach(n * p))
                bins = np.rint(-stats.binom.logpmf(x, n, p) * _BINS_PER_NAT)
                counts = np.convolve(counts, np.bincount(bins[bins < n_bins].astype(int)))[:n_bins]
        masses = counts * np.exp(-np.arange(len(counts)) / _BINS_PER_NAT)
        n_kept = np.count_nonzero(masses[::-1].cumsum() > self.left_out / 8)
        is_covered = masses.sum() > 0.5 and n_kept < n_bins
        size = float(counts[:n_kept].sum()) if is_covered else math.inf
        return math.exp(-n_kept / _BINS_PER_NAT), size

    @cached_property
    def estimated_size(self) -> float:  # type: ignore[override]
        return min(self._estimates[1], Space(self.strata).size)

    def describe(self) -> str:
        size = self.estimated_size
        return f"about {float(f'{size:.2g}'):,.0f}" if size < 1e18 else "over 1e18"

    def _step(
        self, least: float, start: Array, skip: int, step: int, count: int
    ) -> tuple[Array, Array, int, float]:
        rows = np.empty((self.n_units, 1 + 2 * _reach(self._chain[0].max() / 4)))
        out = np.empty((count, self.n_units), np.int32), np.empty(count)
        met, left_out = step_likely_vectors(*self._chain[:2], least, rows, start, skip, step, *out)
        return *out, met, left_out

    @cached_property
    def _index(self) -> tuple[float, Array, int]:
        """The least probability kept, the vectors that stretches start from, and the size."""
        least = self._estimates[0]
        room = 2 + 2 * int(self.estimated_size) // _STRIDE
        while True:
            first = np.zeros(self.n_units, np.int32)
            starts, _, size, left_out = self._step(least, first, 0, _STRIDE, room)
            if size > (room - 1) * _STRIDE:
                room *= 2
            elif left_out >= self.left_out / 4:
                least *= self.left_out / 8 / left_out
            else:
                return least, starts[: 1 + size // _STRIDE], size

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._index[2]

    def vectors(self, start: int, stop: int) -> tuple[Array, Array]:
        least, starts, _ = self._index
        return self._step(least, starts[start // _STRIDE], start % _STRIDE, 1, stop - start)[:2]

    def batches(self, counts: Array) -> list[CountBatch]:
        batches = list[CountBatch]()
        first = 0
        for sample, units in zip(self._samples, self._units, strict=True):
            own = counts.take(first + np.arange(len(units)), axis=1)
            batches.append(_CategoryBatch(own, sample.n_draws, units, sample.n_units))
            first += len(units)
        return batches

    def pilot(self, size: int) -> Array:
        """A fixed sample of count vectors."""
        generator = np.random.default_rng(0)
        return np.hstack([generator.multinomial(*stratum, size) for stratum in self.strata])
