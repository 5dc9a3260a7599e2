"""Evaluates quantiles and trimmed means, as means over a window of the sorted resample."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.scale import power_of_two
from skboot._common.typing import Array
from skboot._kernels.order import count_marked, window_means
from skboot._kinds import REAL, Bounds, Kind, Quantile, Smooth
from skboot._sample import Batch, CountBatch, Sample, SumTable
from skboot.statistics._base import COUNT_CELLS, Errors, Evaluator, Examine, Precision
from skboot.statistics._sums import influence_errors

_LARGE_ROWS = 1 << 18
"""The number of rows from which the draws below a window are counted in the units' order."""
_DISTRIBUTION_ROWS = 1e9
"""A distribution is treated as a sample of this many rows."""


def quantile_kind(sample: Sample, column: Array, values: Array, q: float) -> Quantile:
    """The kind of the quantile `q` of a `column`, whose sorted `values` are given."""
    copies = np.ones(len(values))
    weights = None
    if sample.weights is not None or sample.mass is not None:
        rows = np.argsort(column)
        every, masses, _ = sample.row_totals()
        copies = every[rows]
        weights = None if masses is every else masses[rows] / copies
    return Quantile(
        q=q,
        values=values,
        copies=copies,
        weights=weights,
        column=column,
        has_constant_sample=values[0] == values[-1],
    )


class WindowEvaluator(Evaluator):
    """The mean of the sorted resample between two positions. Weights are scaled to the rows."""

    compiled = True
    errors = Errors.BUILT_IN
    uses_weights = True

    def __init__(self, sample: Sample, column: Array, name: str) -> None:
        self.samples = (sample,)
        self.sample = sample
        self.layout = Layout.scalar(name)
        self.column = column
        self.sorted = np.sort(column)
        weights = sample.weights if self.uses_weights else None
        self.weight = None if weights is None else weights[self.order]
        if np.isnan(self.sorted[-1]):
            self.estimate = np.array([np.nan])
        elif sample.is_distribution and self.uses_weights:
            assert sample.mass is not None
            low, high = (
                end / _DISTRIBUTION_ROWS for end in self.window(np.array([_DISTRIBUTION_ROWS]))
            )
            self.estimate = self._means(self.own_batches()[0], low, high, sample.mass[self.unit])
        else:
            self.estimate = self.evaluate(self.own_batches(), Log())[0]

    @cached_property
    def order(self) -> Array:
        """Found on first use: it costs several sorts, and direct draws do without it."""
        return np.argsort(self.column)

    @cached_property
    def unit(self) -> Array:
        """The unit of each sorted row."""
        return self.sample.units[self.order].astype(np.uint32)

    @abstractmethod
    def window(self, n_rows: Array) -> tuple[Array, Array]:
        """Where the window starts and stops in a resample of `n_rows`; row i spans i to i + 1."""

    @property
    def cost(self) -> float:
        return 40.0 + 8.0 * self.sample.n_rows

    @property
    def block(self) -> int:
        return max(1, COUNT_CELLS // self.sample.n_rows)

    @cached_property
    def precisions(self) -> list[Precision]:  # type: ignore[override]
        gaps = np.diff(self.sorted[np.isfinite(self.sorted)])
        return [Precision(resolution=gaps[gaps > 0].min(initial=math.inf) / 1024)]

    def _means(self, batch: Batch, low: Array, high: Array, weight: Array | None) -> Array:
        out = np.empty(len(batch))
        first = 0
        if weight is None and self._head is not None:
            passed = np.empty(len(batch))
            count_marked(batch.counts, self._head[1], passed)
            if (passed <= low).all():
                first = self._head[0]
                low = low - passed
                high = high - passed
        window_means(batch.counts, self.unit[first:], weight, self.sorted[first:], low, high, out)
        return out

    @cached_property
    def _head(self) -> tuple[int, Array] | None:
        """How many sorted rows almost surely lie before the window, and a mark on each one's unit.

        On large data, counting them in the order of the units spares a cache miss for each.
        """
        n = self.sample.n_rows
        first = int(self.window(np.array([float(n)]))[0][0] - 4 * math.sqrt(n))
        if n < _LARGE_ROWS or first <= 0 or self.sample.is_clustered:
            return None
        marks = np.zeros(n, np.int8)
        marks[self.unit[:first]] = 1
        return first, marks

    @cached_property
    def _rows_of_units(self) -> SumTable:
        return SumTable(np.bincount(self.unit)[np.newaxis].astype(float))

    def _rows_and_scale(self, batch: Batch) -> tuple[Array, Array | float]:
        """The number of rows in each resample, and their mean weight."""
        if self.weight is None and not self.sample.is_clustered:
            return batch.sizes.astype(float), 1.0
        if self.weight is None:
            return CountBatch(batch.counts).sums(self._rows_of_units)[0], 1.0
        by_row = batch.counts.take(self.unit, axis=1)
        if self.sample.weights_are_copies:
            return (by_row * self.weight).sum(axis=1), 1.0
        n_rows = by_row.sum(axis=1).astype(float)
        return n_rows, (by_row * self.weight).sum(axis=1) / n_rows

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        n_rows, scale = self._rows_and_scale(batches[0])
        low, high = self.window(n_rows)
        return self._means(batches[0], low * scale, high * scale, self.weight)[:, np.newaxis]

    def leave_one_out(self, which: int) -> Array | None:
        if self.weight is not None or self.sample.is_clustered:
            return None
        own = self.sample.own_counts[self.unit]
        edges = np.r_[0.0, own.cumsum()]
        low, high = (float(end[0]) for end in self.window(edges[-1:] - 1))
        # Rows after the missing one move down a place, so only these can enter the window.
        spans = np.diff(edges.clip(low, high + 1))
        inside = np.flatnonzero(spans)
        if not np.isfinite(self.sorted[inside]).all():
            return None
        origin = self.sorted[inside[len(inside) // 2]]
        knots = np.r_[low, edges[inside + 1].clip(max=high + 1)]
        areas = np.r_[0.0, (spans[inside] * (self.sorted[inside] - origin)).cumsum()]
        cut = edges[:-1].clip(low, high)
        gap = np.interp(cut + 1, knots, areas) - np.interp(cut, knots, areas)
        values = np.empty((self.sample.n_units, 1))
        values[self.unit, 0] = origin + (areas[-1] - gap) / (high - low)
        return values


def ranks_around(positions: Array, n_rows: Array) -> Array:
    """For each resample, those of the two sorted rows between which a position lies."""
    lower = np.maximum(positions, 0).astype(np.int64)
    return np.column_stack([lower, np.minimum(lower + 1, np.maximum(n_rows - 1, 0))])


def error_positions(n_rows: Array, q: float) -> list[Array]:
    """Two binomial standard deviations to either side of the quantile's position."""
    spread = np.sqrt(n_rows * q * (1 - q))
    return [((n_rows - 1) * q + k * spread).clip(0, n_rows - 1) for k in (-2, 2)]


class QuantileEvaluator(WindowEvaluator):
    """A quantile, interpolated linearly as NumPy's is."""

    def __init__(
        self, sample: Sample, column: Array, name: str, q: float, bounds: Bounds = REAL
    ) -> None:
        self.q = q
        self.bounds = bounds
        self.uses_weights = 0 < q < 1
        self.errors = Errors.BUILT_IN if 0 < q < 1 else Errors.NONE
        super().__init__(sample, column, name)

    def kinds(self, examine: Examine) -> list[Kind]:
        return [
            replace(
                quantile_kind(self.sample, self.column, self.sorted, self.q), bounds=self.bounds
            )
        ]

    def window(self, n_rows: Array) -> tuple[Array, Array]:
        position = (n_rows - 1) * self.q
        return position, position + 1

    def _means(self, batch: Batch, low: Array, high: Array, weight: Array | None) -> Array:
        if weight is not None or self.sample.is_clustered or not batch.knows_places:
            return super()._means(batch, low, high, weight)
        ranks = ranks_around(low, batch.sizes)
        places = batch.places_at(ranks)
        if places is None:
            return super()._means(batch, low, high, weight)
        lower, upper = self.sorted[places.T]
        share = low - ranks[:, 0]
        return np.where((share > 0) & np.isfinite(lower), lower + share * (upper - lower), lower)

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        """Standard errors from the quantiles two binomial standard deviations to either side."""
        n_rows, scale = self._rows_and_scale(batches[0])
        spread = np.sqrt(n_rows * self.q * (1 - self.q))
        ends = error_positions(n_rows, self.q)
        low, high = (self._means(batches[0], e * scale, (e + 1) * scale, self.weight) for e in ends)
        return ((high - low) / (ends[1] - ends[0]) * spread)[:, np.newaxis]


class TrimmedMeanEvaluator(WindowEvaluator):
    """The mean without ``int(proportion * n)`` rows at each end, as SciPy's ``trim_mean``."""

    def __init__(self, sample: Sample, column: Array, name: str, proportion: float) -> None:
        self.proportion = proportion
        super().__init__(sample, column, name)

    def kinds(self, examine: Examine) -> list[Kind]:
        low, high = self.sorted[[0, -1]].tolist()
        return [Smooth(is_average=True, extremes=(low, high), has_constant_sample=low == high)]

    def window(self, n_rows: Array) -> tuple[Array, Array]:
        cut = np.floor(self.proportion * n_rows)
        return cut, n_rows - cut

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        """Standard errors from the spread of the winsorised resample."""
        (batch,) = batches
        sample = self.sample
        n_rows, scale = self._rows_and_scale(batch)
        low, high = self.window(n_rows)
        ends = [
            self._means(batch, e * scale, (e + 1) * scale, self.weight) for e in (low, high - 1)
        ]
        column = np.empty_like(self.sorted)
        column[self.order] = self.sorted
        held = column.clip(ends[0][:, np.newaxis], ends[1][:, np.newaxis]) - ends[0][:, np.newaxis]
        units = power_of_two(ends[1] - ends[0])
        held /= units[:, np.newaxis]
        masses = sample.row_masses(batch.counts)
        held -= (masses * held).sum(axis=1, keepdims=True) / masses.sum(axis=1, keepdims=True)
        influence = sample.by_unit(held if sample.weights is None else held * sample.weights)
        errors = influence_errors(sample, batch.counts, influence) * units / ((high - low) * scale)
        return errors[:, np.newaxis]
