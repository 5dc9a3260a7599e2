"""Quantiles, in two passes: a histogram, and then the rows near the quantile in each bucket.

Rows in a *window* around the quantile keep their exact values. So the estimate is exact, and so is
the quantile of every resample of independent rows. With clusters or weights a resample's quantile
may fall outside the window. For that case, the rows outside are pooled in bins whose width is a
small fraction of their distance from the quantile.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from skboot._buckets.cells import BucketCells, Tally
from skboot._buckets.histogram import Bins, EdgeTable, bits_of, find_bins
from skboot._buckets.passes import CountedRows
from skboot._buckets.reduction import (
    CellSample,
    LevelCells,
    Reduction,
    Steps,
    Stored,
    Summing,
    cluster_squares,
)
from skboot._common.typing import Array
from skboot._sample import Batch, Sample, SumTable
from skboot.statistics._base import Evaluator
from skboot.statistics._order import QuantileEvaluator

_REACH = 8
"""The half-width of the window, in standard errors of the empirical distribution function."""
_GROWTH = 1 + 1 / 16
"""The ratio of the distances from the quantile of a bin's two edges."""
_ROOMY = 50_000
"""A bin with no more rows than this is not worth a pass to split."""
_FEW_BUCKETS = 256
"""With fewer buckets than this, their sizes give a poor estimate of the clusters' sizes."""
_FEW_CELLS = 20_000
"""No more cells than this are not worth pooling."""


def _half_window(n_rows: float, q: float) -> float:
    """The half-width of the window, as a share of the rows.

    It leaves room for the further rows that the "order" method uses to extrapolate a tail.
    """
    return (_REACH * math.sqrt(n_rows * q * (1 - q)) + math.sqrt(n_rows) + 64) / n_rows


def _shares(bins: Bins) -> Array:
    """The share of the weight below each bin, and then 1."""
    below = np.r_[0.0, bins.weight[0].cumsum()]
    return below / below[-1]


def _in_window(q: float, bins: Bins) -> Array:
    shares = _shares(bins)
    half = _half_window(bins.rows.sum(), q)
    return (shares[1:] >= q - half) & (shares[:-1] <= q + half)


def _crowded(q: float, bins: Bins) -> Array:
    n_rows = bins.rows.sum()
    return _in_window(q, bins) & (bins.rows[0] > max(4 * n_rows * _half_window(n_rows, q), _ROOMY))


def _edges(bins: Bins, q: float, reach: float) -> tuple[Array, Array]:
    """Where the intervals start, and which of them is the window.

    `reach` is the share of the weight that a resample's quantile could at most move by.
    """
    inside = np.flatnonzero(_in_window(q, bins))
    first = bins.low[inside[0]]
    stop = np.nextafter(bins.high[inside[-1]], np.inf)
    half = _half_window(bins.rows.sum(), q)
    n_steps = math.ceil(math.log(reach / half, _GROWTH)) if reach > half else 0
    distances = half * _GROWTH ** np.arange(1, n_steps + 1)
    shares = _shares(bins)
    knots = np.column_stack([shares[:-1], shares[1:]]).ravel()
    values = np.column_stack([bins.low, bins.high]).ravel()
    outer = np.interp(np.r_[q - distances, q + distances], knots, values)
    edges = np.unique(np.r_[-np.inf, outer[outer < first], first, stop, outer[outer > stop]])
    return edges, (edges >= first) & (edges < stop)


def _reach(sizes: BucketCells, q: float, is_clustered: bool, n_buckets: int) -> float:
    """A bound on how far a resample's quantile can move, as a share of the total weight.

    It assumes the worst case, in which all the rows of a cluster, or all the heavily weighted rows,
    lie on the same side of the quantile. It is 0 for independent rows without weights.
    """
    if not is_clustered and np.array_equal(sizes.rows, sizes.squares):
        return 0.0
    squares = sizes.squares.sum()
    if is_clustered and n_buckets < _FEW_BUCKETS:
        squares = (sizes.weight**2).sum()
    elif is_clustered:
        squares = max(squares, cluster_squares(sizes.weight, n_buckets))
    return min(_REACH * max(q, 1 - q) * math.sqrt(squares) / sizes.weight.sum(), 1.0)


def _narrowed(cells: BucketCells, q: float) -> BucketCells:
    """Pool each bucket's cells below, and above, the range that resampled quantiles can reach."""
    if len(cells.rows) <= _FEW_CELLS:
        return cells
    cells = cells.take(np.lexsort([cells.bucket, cells.high[0], cells.low[0]]))
    shares = cells.weight.cumsum() / cells.weight.sum()
    starts = cells.low[0]
    buckets = cells.bucket.astype(np.intp)
    sizes = np.bincount(buckets, cells.weight)
    half = _half_window(cells.rows.sum(), q)

    def limit(side: int) -> float:
        """The first value at which the share below is surely on that side of q."""
        distance = half
        while 0 < q + side * distance < 1:
            value = starts[min(shares.searchsorted(q + side * distance), len(starts) - 1)]
            below = np.bincount(buckets, cells.weight * (starts < value), len(sizes))
            error = np.linalg.norm(below - sizes * below.sum() / sizes.sum()) / sizes.sum()
            if _REACH * error <= distance:
                return value
            distance *= 1.25
        return side * np.inf

    is_below = cells.high[0] < limit(-1)
    is_above = starts > limit(1)
    pooled = Tally(True, 1)
    outside = is_below | is_above
    pooled.merge(cells._replace(tag=is_above.astype(np.uint64)).take(outside))
    return BucketCells.concatenate([cells.take(~outside), pooled.cells])


@dataclass(frozen=True)
class QuantileReduction(Reduction):
    """The quantile `q` of what `column` makes of some rows."""

    column: Callable[[Sample], Array]
    name: str
    q: float
    is_clustered: bool
    n_buckets: int

    def _read(self, chunk: CountedRows) -> tuple[Array, None]:
        return self.column(chunk.sample(self.view)), None

    def _prepare(self, grid: EdgeTable, chunk: CountedRows) -> tuple[Array, list[Array]]:
        x = self._read(chunk)[0]
        found = grid.find(chunk, x)
        # As the bits of floats these tags are NaNs, which no value in the window is.
        tags = (-1 - found).view(np.uint64)
        inside = np.flatnonzero(grid.values.take(found))
        tags[inside] = bits_of(x[inside])
        return tags, [x]

    def steps(self) -> Steps:
        bins, sizes, _ = yield from find_bins(self._read, partial(_crowded, self.q))
        edges: dict[int, Any] = {}
        windows: dict[int, Any] = {}
        for level, own in bins.items():
            reach = _reach(sizes[level], self.q, self.is_clustered, self.n_buckets)
            with np.errstate(invalid="ignore"):
                edges[level], windows[level] = _edges(own, self.q, reach)
        step = yield Summing(partial(self._prepare, EdgeTable(edges, windows)))
        with np.errstate(invalid="ignore"):
            levels = [_narrowed(cells, self.q) for _, cells in step.cells.by_level()]
        return {"cells": BucketCells.concatenate(levels)}

    def evaluator(self, level: LevelCells, stored: Stored) -> Evaluator:
        low = level.cells.low[0]
        high = level.cells.high[0]
        values = np.where(low == high, low, low / 2 + high / 2)
        return CellQuantile(level.sample(values), values, self.name, self.q)


class CellQuantile(QuantileEvaluator):
    """The quantile of a sample in which each row stands for all the rows of a cell."""

    sample: CellSample

    @cached_property
    def _totals(self) -> SumTable:
        sample = self.sample
        weights = sample.weights if self.uses_weights else np.ones(sample.n_rows)
        counts = sample.copies if self.uses_weights else weights
        return SumTable(sample.by_unit(np.array([counts, weights])))

    def _rows_and_scale(self, batch: Batch) -> tuple[Array, Array | float]:
        n_rows, weight = batch.sums(self._totals)
        return n_rows, weight / n_rows
