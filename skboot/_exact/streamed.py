"""An exact distribution with too many values to keep, which are recomputed for each question.

A first pass gives the moments and a fine histogram. A quantile or a tail probability then needs
only the values in one bin, which another pass collects. A bin that is still too full gets a
histogram of its own. The first pass keeps the values in the bins that are most often asked for.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skboot._common.log import Log
from skboot._common.scale import power_of_two
from skboot._common.typing import Array
from skboot._exact.tiles import Tiles, scratch
from skboot._exact.unlisted import MOST_LISTED, Unlisted, Values, distinct
from skboot._inference.marginal import CDF_SLACK, NO_MOMENTS, Moments
from skboot._inference.ties import Rounding
from skboot._kernels import reduce as kernels
from skboot._kernels.reduce import N_BINS
from skboot._running.parallel import Runner

_MOST_HELD = 1 << 21
_BINS_AT_ONCE = 64
_LIKELY_LEVELS = (0.025, 0.975)


def _joined(parts: list[Values]) -> Values:
    values, probabilities = zip((np.empty(0), np.empty(0)), *parts, strict=True)
    return np.concatenate(values), np.concatenate(probabilities)


def _merged(parts: list[Values], most: int) -> list[Values] | None:
    """The distinct values as one part, or None if there are more than `most`."""
    values = np.concatenate([some for some, _ in parts])
    values.sort()  # Counting them is far quicker than merging them.
    is_few = np.count_nonzero(values[1:] != values[:-1]) < most
    return [distinct(*_joined(parts))] if is_few else None


class _Grid(NamedTuple):
    """Equal bins that start at `low`, each ``1 / scale`` wide.

    Moments are summed about `centre`, in multiples of `unit`.
    """

    low: float
    scale: float
    centre: float
    unit: float

    @classmethod
    def over(cls, low: float, high: float, centre: float) -> "_Grid":
        unit = power_of_two(max(high - low or abs(centre) or 1.0, 1e-300))
        return cls(float(low), float(N_BINS / max(high - low, 1e-300)), float(centre), float(unit))

    def bin_of(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return kernels.bin_number(values, self.low, self.scale).astype(np.intp)

    def cover(self, k: int) -> tuple[float, float]:
        """A range that holds bin k, and by rounding a little more."""
        low = self.low + (k - 1) / self.scale
        high = self.low + k / self.scale
        slack = 1e-9 / self.scale + 8 * np.spacing(max(abs(low), abs(high)))
        return low - slack if k > 0 else -math.inf, high + slack if k <= N_BINS else math.inf


class _Pass(NamedTuple):
    """What a pass found. `kept` is None if the wanted bins held too many values."""

    bins: Array
    totals: Array
    kept: list[Values] | None

    @classmethod
    def empty(cls) -> "_Pass":
        return cls(np.zeros(N_BINS + 3), np.array([0, 0, 0, np.inf, -np.inf]), [])


def _surveyed(tiles: Iterable[Values], grid: _Grid, is_wanted: Array) -> _Pass:
    bins, totals, _ = _Pass.empty()
    parts = []
    for values, p in tiles:
        found = scratch("found", len(values), np.intp)
        found = found[: kernels.survey(values, p, tuple(grid), bins, totals, is_wanted, found)]
        parts.append((values[found], p[found]))
    kept = _joined(parts)
    return _Pass(bins, totals, [distinct(*kept) if len(kept[0]) > _MOST_HELD // 4 else kept])


def _marked(wanted: Array) -> Array:
    return np.isin(np.arange(N_BINS + 3), wanted)


def _count(tiles: Iterable[Values], edges: Array) -> Array:
    bins = np.zeros(len(edges) + 1)
    for values, p in tiles:
        kernels.add_to_bins(values, p, edges, bins)
    return bins


class Streamed(Unlisted):
    """The distribution of the values in some tiles.

    The sampled `pilot` and the `estimate` only place the histogram and say which bins to keep.
    """

    def __init__(
        self,
        tiles: Tiles,
        pilot: Array,
        estimate: float,
        rounding: Rounding,
        runner: Runner,
        log: Log,
    ) -> None:
        super().__init__(rounding)
        self._tiles = tiles
        self._runner = runner
        finite = pilot[np.isfinite(pilot)]
        self._pilot = np.sort(finite) if len(finite) else np.zeros(1)
        low, centre, high = self.rough_quantile(np.array([0.001, 0.5, 0.999]))
        self._grid = grid = _Grid.over(low - (high - low) / 4, high + (high - low) / 4, centre)

        ranges = [np.array(self.ties.around(np.array(estimate)))]
        for q in _LIKELY_LEVELS:
            doubt = 3.5 * math.sqrt(q * (1 - q) / len(self._pilot))
            ranges.append(self.rough_quantile(np.array([q - doubt, q + doubt]).clip(0, 1)))
        likely = np.concatenate([np.arange(a, b + 1) for a, b in map(grid.bin_of, ranges)])
        bins, self._totals, self._kept = self._survey(grid, likely, _MOST_HELD, log)
        self._kept_bins = likely if self._kept else likely[:0]
        self._bins = bins[:-1]
        self._failed = bins[-1]
        self._mass = float(bins[:-1].sum())

    def _sweep(self, reduce: Callable[..., Any], *args: Any, log: Log | None) -> Iterator[Any]:
        """``reduce(tiles, *args)`` for some of the tiles at a time."""
        tiles = self._tiles
        total = self._tiles.n_chunks
        log = log or Log()

        def task(start: int, stop: int, log: Log) -> Any:
            return reduce((one for k in range(start, stop) for one in tiles.tiles(k, log)), *args)

        step = min(1 + total // 2000, 6)  # A huge job must not swamp a cluster's scheduler.
        chunks = self._runner.map(task, total, log, compiled=True, step=step, fixed=True)
        return (one for _, _, one in chunks)

    def _survey(self, grid: _Grid, wanted: Array, most: int, log: Log | None = None) -> _Pass:
        """One pass. Without a `log` it is only for the `wanted` bins, and may stop early."""
        bins, totals, parts = _Pass.empty()
        held = 0
        for one in self._sweep(_surveyed, grid, _marked(wanted), log=log):
            bins += one.bins
            totals[:3] += one.totals[:3]
            totals[3:] = min(totals[3], one.totals[3]), max(totals[4], one.totals[4])
            if parts is not None:
                parts += one.kept
                held += len(parts[-1][0])
                if held > 1.5 * most:
                    parts = _merged(parts, most)
                    held = len(parts[0][0]) if parts else 0
            if parts is None and log is None:
                break
        return _Pass(bins, totals, parts)

    def _contents(self, grid: _Grid, wanted: Array, most: int = _MOST_HELD) -> Values | None:
        """The distinct values in some bins, or None if there are more than `most`."""
        if grid is self._grid and self._kept and np.isin(wanted, self._kept_bins).all():
            kept = _surveyed(self._kept, grid, _marked(wanted)).kept
        else:
            kept = self._survey(grid, wanted, most).kept
        return None if kept is None else distinct(*_joined(kept))

    @cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        first, second, infinite, least, greatest = map(float, self._totals)
        failed = float(self._failed / (self._mass + self._failed))
        finite = self._mass - infinite
        infinite /= self._mass or 1.0
        if least > greatest:
            return NO_MOMENTS._replace(failed=failed, infinite=infinite)
        shift = first / finite
        _, _, centre, unit = self._grid
        sd = math.sqrt(max(second / finite - shift * shift, 0.0))
        return Moments(centre + shift * unit, sd * unit, least, greatest, failed, infinite)

    def _find_quantiles(self, q: Array) -> Iterator[tuple[float, float]]:
        for a in range(0, len(q), _BINS_AT_ONCE):
            yield from self._resolve(q[a : a + _BINS_AT_ONCE], self._grid, self._bins)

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

    def _resolve(self, levels: Array, grid: _Grid, bins: Array) -> Iterator[tuple[float, float]]:
        homes = np.array([self._position(q, bins) for q in levels])
        wanted = np.unique(homes)
        contents = self._contents(grid, wanted)
        if contents is not None:
            values, masses = contents
            home_of = grid.bin_of(values)
            for q, k in zip(levels.tolist(), homes, strict=True):
                inside = home_of == k
                place = self._position(q, masses[inside], bins[:k].sum(), bins[k + 1 :].sum())
                yield q, float(values[inside][place])
        elif len(wanted) > 1:
            for some in np.array_split(wanted, 2):
                yield from self._resolve(levels[np.isin(homes, some)], grid, bins)
        else:
            low, high = grid.cover(wanted[0])
            moments = self.moments
            finer = _Grid.over(max(low, moments.least), min(high, moments.greatest), grid.centre)
            yield from self._resolve(levels, finer, self._survey(finer, wanted[:0], 0).bins[:-1])

    def _between(self, edges: Array) -> Array:
        """The mass up to the first of the sorted `edges`, up to each next one, and beyond."""
        homes = self._grid.bin_of(edges)
        if not np.isin(homes, self._kept_bins).all():
            return sum(self._sweep(_count, edges, log=None), np.zeros(len(edges) + 1))
        others = np.setdiff1d(np.arange(len(self._bins)), homes)
        values, p = self._contents(self._grid, np.unique(homes)) or _joined([])
        places = np.r_[homes.searchsorted(others), edges.searchsorted(values)]
        return np.bincount(places, np.r_[self._bins[others], p], len(edges) + 1)

    def _find_splits(self, x: Array) -> Iterator[tuple[float, Array]]:
        low, high = self.ties.around(x)
        low = np.nextafter(low, -np.inf)
        edges = np.unique(np.r_[low, high])
        bins = self._between(edges) / self._mass
        before = np.r_[0.0, bins.cumsum()]
        after = np.r_[bins[::-1].cumsum()[::-1], 0.0]
        firsts = np.where(x == -np.inf, 0, edges.searchsorted(low) + 1)
        for point, i, j in zip(x.tolist(), firsts, edges.searchsorted(high) + 1, strict=True):
            yield point, np.array([before[i], bins[i:j].sum(), after[j]]).clip(0, 1)

    def _list(self) -> Values | None:
        contents = self._contents(self._grid, np.arange(N_BINS + 2), MOST_LISTED)
        return contents and (contents[0], contents[1] / self._mass)
