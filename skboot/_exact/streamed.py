"""An exact distribution that is too long to keep, and is swept again for each question.

A first pass gives the moments and a fine histogram. A quantile then needs only the values in one
bin, which a second pass collects. A bin that is still too full gets a histogram of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skboot._exact.tiles import Tiles
from skboot._inference.marginal import CDF_SLACK, NO_MOMENTS, Marginal, Moments
from skboot._inference.ties import SPREAD_LEVELS, Rounding, Ties
from skboot._kernels import reduce as kernels
from skboot._log import Log
from skboot._parallel import Runner, Task
from skboot._typing import Array
from skboot.exceptions import TooManyResamplesError

_BINS = 1 << 12
_MOST_HELD = 1 << 21
_MOST_LISTED = 1 << 20
_BINS_AT_ONCE = 64


def _distinct(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    values, which = np.unique(
        np.concatenate([np.empty(0), *(v for v, _ in parts)]), return_inverse=True
    )
    return values, np.bincount(which, np.concatenate([np.empty(0), *(p for _, p in parts)]))


@dataclass(frozen=True)
class _Grid:
    """Equal bins from `low` to `high`, with one more on each side for the rest."""

    low: float
    high: float

    @property
    def scale(self) -> float:
        return min(_BINS / max(self.high - self.low, 1e-300), 1e300)

    def bin_of(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            positions = kernels.bin_position(values, self.low, self.scale)
        return np.floor(positions.clip(-1, _BINS)).astype(int) + 1

    def cover(self, k: int) -> tuple[float, float]:
        """A range that holds bin k, and by rounding a little more."""
        slack = 1e-9 / self.scale + 8 * np.spacing(max(abs(self.low), abs(self.high)))
        low = self.low + (k - 1) / self.scale - slack if k > 0 else -math.inf
        return low, self.low + k / self.scale + slack if k <= _BINS else math.inf


@dataclass(frozen=True)
class _Survey:
    source: Tiles
    grid: _Grid
    centre: float

    def __call__(self, chunk: int, _: int, log: Log) -> tuple[Array, Array]:
        bins, totals = np.zeros(_BINS + 2), np.array([0, 0, 0, 0, 0, np.inf, -np.inf])
        for values, p in self.source.tiles(chunk, log):
            kernels.survey(values, p, self.centre, self.grid.low, self.grid.scale, bins, totals)
        return bins, totals


@dataclass(frozen=True)
class _Collect:
    source: Tiles
    grid: _Grid
    wanted: tuple[int, ...]

    def __call__(self, chunk: int, _: int, log: Log) -> tuple[Array, Array]:
        covers, parts = [self.grid.cover(k) for k in self.wanted[:8]], []
        is_wanted = np.isin(np.arange(_BINS + 2), self.wanted)
        for values, p in self.source.tiles(chunk, log):
            if len(self.wanted) > len(covers):
                found = np.flatnonzero(values == values)
                found = found[is_wanted[self.grid.bin_of(values[found])]]
                parts.append((values[found], p[found]))
                continue
            positions = np.empty(len(values), np.int64)
            for k, cover in zip(self.wanted, covers, strict=True):
                found = positions[: kernels.find_between(values, *cover, positions)]
                if len(found):
                    found = found[self.grid.bin_of(values[found]) == k]
                    parts.append((values[found], p[found]))
        return _distinct(parts)


@dataclass(frozen=True)
class _Count:
    source: Tiles
    edges: Array

    def __call__(self, chunk: int, _: int, log: Log) -> Array:
        bins = np.zeros(len(self.edges) + 1)
        for values, p in self.source.tiles(chunk, log):
            kernels.add_to_bins(values, p, self.edges, bins)
        return bins


class Streamed(Marginal):
    """The distribution of a source of tiles. The sampled `pilot` only places the histogram."""

    def __init__(
        self, source: Tiles, pilot: Array, rounding: Rounding, runner: Runner, log: Log
    ) -> None:
        self._source, self._rounding, self._runner = source, rounding, runner
        finite = np.sort(pilot[np.isfinite(pilot)]) if np.isfinite(pilot).any() else np.zeros(1)
        self._pilot, self._centre = finite, float(finite[len(finite) // 2])
        low, high = np.quantile(finite, [0.002, 0.998])
        self._grid = _Grid(low - (high - low) / 4, high + (high - low) / 4)
        self._bins, self._totals = self._survey(self._grid, log)
        self._mass = float(self._bins.sum())
        self._quantiles: dict[float, float] = {}
        self._splits: dict[float, Array] = {}

    def _sweep(self, task: Task[Any], log: Log | None = None) -> Iterator[Any]:
        chunks = self._runner.map(
            task, self._source.n_chunks, log or Log(), compiled=True, fixed=True
        )
        return (result for _, _, result in chunks)

    def _survey(self, grid: _Grid, log: Log | None = None) -> tuple[Array, Array]:
        bins, totals = np.zeros(_BINS + 2), np.array([0, 0, 0, 0, 0, np.inf, -np.inf])
        for more, some in self._sweep(_Survey(self._source, grid, self._centre), log):
            bins += more
            totals[:5] += some[:5]
            totals[5:] = min(totals[5], some[5]), max(totals[6], some[6])
        return bins, totals

    def _collect(self, grid: _Grid, wanted: Array, most: int) -> tuple[Array, Array] | None:
        """The distinct values in some bins, or None if there are more than `most`."""
        parts, held = [], 0
        for part in self._sweep(_Collect(self._source, grid, tuple(wanted.tolist()))):
            parts.append(part)
            held += len(part[0])
            if held > 1.5 * most:
                parts = [_distinct(parts)]
                held = len(parts[0][0])
                if held > most:
                    return None
        return _distinct(parts)

    @cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        first, second, failed, below, above, least, greatest = map(float, self._totals)
        failed, finite = failed / (self._mass + failed), self._mass - below - above
        infinite = (below + above) / self._mass if self._mass else 0.0
        if least > greatest:
            return NO_MOMENTS._replace(failed=failed, infinite=infinite)
        shift = first / finite
        variance = max(second / finite - shift * shift, 0.0)
        return Moments(self._centre + shift, variance, least, greatest, failed, infinite)

    @cached_property
    def ties(self) -> Ties:  # type: ignore[override]
        return self._rounding.at(self.rough_quantile(SPREAD_LEVELS))

    def rough_quantile(self, q: Array) -> Array:
        return np.quantile(self._pilot, q, method="inverted_cdf")

    def quantile(self, q: Array) -> Array:
        if not self._mass:
            return np.full(len(q), np.nan)
        new = np.setdiff1d(q, list(self._quantiles))
        for a in range(0, len(new), _BINS_AT_ONCE):
            self._resolve(new[a : a + _BINS_AT_ONCE], self._grid, self._bins)
        return np.array([self._quantiles[level] for level in q.tolist()])

    def _position(self, q: float, masses: Array, before: float = 0.0, after: float = 0.0) -> int:
        """Which of consecutive `masses` holds quantile q. Each tail is summed from its own end."""
        if q <= 0.5:
            found = (before + masses.cumsum()).searchsorted(q * self._mass * (1 - CDF_SLACK))
        else:
            beyond = after + np.r_[masses[:0:-1].cumsum()[::-1], 0.0]
            tail = ((1 - q) * (1 + CDF_SLACK) + (2e-16 if q < 1 else 0.0)) * self._mass
            found = (-beyond).searchsorted(-tail)
        occupied = np.flatnonzero(masses)
        return int(occupied[min(occupied.searchsorted(found), len(occupied) - 1)])

    def _resolve(self, levels: Array, grid: _Grid, bins: Array) -> None:
        homes = np.array([self._position(q, bins) for q in levels])
        wanted = np.unique(homes)
        collected = self._collect(grid, wanted, _MOST_HELD)
        if collected is not None:
            values, masses = collected
            home_of = grid.bin_of(values)
            for q, k in zip(levels.tolist(), homes, strict=True):
                inside = home_of == k
                place = self._position(q, masses[inside], bins[:k].sum(), bins[k + 1 :].sum())
                self._quantiles[q] = float(values[inside][place])
        elif len(wanted) > 1:
            for some in np.array_split(wanted, 2):
                self._resolve(levels[np.isin(homes, some)], grid, bins)
        else:
            low, high = grid.cover(wanted[0])
            finer = _Grid(max(low, self.moments.least), min(high, self.moments.greatest))
            self._resolve(levels, finer, self._survey(finer)[0])

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        new = np.setdiff1d(x, list(self._splits))
        if len(new):
            low, high = self.ties.around(new)
            low = np.nextafter(low, -np.inf)
            edges = np.unique(np.r_[low, high])
            bins = sum(self._sweep(_Count(self._source, edges)), np.zeros(len(edges) + 1))
            bins /= self._mass or np.nan
            before, after = np.r_[0.0, bins.cumsum()], np.r_[bins[::-1].cumsum()[::-1], 0.0]
            firsts = np.where(new == -np.inf, 0, edges.searchsorted(low) + 1)
            for point, i, j in zip(new.tolist(), firsts, edges.searchsorted(high) + 1, strict=True):
                self._splits[point] = np.array([before[i], bins[i:j].sum(), after[j]]).clip(0, 1)
        below, at, above = np.array([self._splits[point] for point in x.tolist()]).T
        return below, at, above

    @cached_property
    def _atoms(self) -> tuple[Array, Array] | None:
        collected = self._collect(self._grid, np.arange(_BINS + 2), _MOST_LISTED)
        return collected and self.ties.merge(collected[0], collected[1] / self._mass)

    def atoms(self) -> tuple[Array, Array]:
        if self._atoms is None:
            raise TooManyResamplesError(
                f"The distribution has more than {_MOST_LISTED:,} distinct values, too many to "
                "list. Its cdf, ppf and histogram are exact without a list."
            )
        return self._atoms
