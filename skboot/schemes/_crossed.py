"""The design of two-way clusters."""

import numpy as np

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._kernels.crossed import count_cells, sum_cells
from skboot._sample import Batch, CountBatch, Dependence, Rows, Sample, Stream, SumTable
from skboot.schemes._deletions import Deletions, of_crossed
from skboot.schemes._design import BATCH_CELLS, Design

_MOST_MULTIPLES = 1 << 26
_LANES = 128
"""Resamples that are summed in one pass over the cells."""


class Pigeonhole(Design):
    """The pigeonhole bootstrap (Owen 2007): the clusters of each way are drawn on their own."""

    def __init__(self, sample: Sample, key: int) -> None:
        assert sample.crossing is not None
        sizes = sample.crossing.max(axis=1).astype(np.int64) + 1
        edges = np.r_[0, sizes.cumsum()]
        self.stream = Stream(key, edges, sizes)
        self.crossing = sample.crossing + edges[:2, np.newaxis].astype(np.uint32)
        self.dependence = Dependence.of(sample)

    @property
    def block(self) -> int:
        return max(1, _MOST_MULTIPLES // self.stream.n_units)

    def draw(self, start: int, stop: int) -> Batch:
        # A byte is enough for a count whose mean is 1.
        multiples = np.empty((stop - start, self.stream.n_units), np.uint8)
        step = max(1, BATCH_CELLS // self.stream.n_units)
        for first in range(start, stop, step):
            counts = self.stream.draw(first, min(first + step, stop)).counts
            multiples[first - start :][:step] = counts
        return _CrossedBatch(multiples, self.crossing)

    def deletions(self, sample: Sample, n_groups: int | None) -> list[Deletions]:
        return of_crossed(sample, n_groups)


class _CrossedBatch(CountBatch):
    """``multiples[b]`` says how often resample b holds each cluster of either way."""

    def __init__(self, multiples: Array, crossing: Array) -> None:
        self._multiples = multiples
        self._crossing = crossing
        self.n_units = crossing.shape[1]

    def __len__(self) -> int:
        return len(self._multiples)

    @cached_attribute
    def counts(self) -> Array:
        out = np.empty((len(self), self.n_units), np.int32)
        count_cells(self._multiples, self._crossing, out)
        return out

    @cached_attribute
    def sizes(self) -> Array:
        return self.counts.sum(axis=1)

    def select(self, which: Array) -> Batch:
        return _CrossedBatch(self._multiples[which], self._crossing)

    def of_units(self, units: Array) -> Batch:
        return _CrossedBatch(self._multiples, self._crossing.take(units, axis=1))

    def resample(self, sample: Sample, b: int) -> Rows:
        return sample.crossed_resample(self._multiples[b].astype(np.intp)[self._crossing])

    def sums(self, table: SumTable) -> Array:
        return self.sums_by(table, np.zeros(self.n_units, np.uint8), 1)[0]

    def sums_by(self, table: SumTable, levels: Array, n_levels: int) -> Array:
        sums = np.empty((n_levels, table.size, len(self)))
        sizes = np.empty(len(self), np.int64)
        for start in range(0, len(self), _LANES):
            some = slice(start, start + _LANES)
            multiples = np.ascontiguousarray(self._multiples[some].T)
            counts = np.empty(multiples.shape[1])
            first = 0
            for panel in table.panels:
                width = min(panel.shape[1], table.size - first)
                out = np.zeros((n_levels, width + 1, len(counts)))
                sum_cells(multiples, self._crossing, panel, levels, counts, out)
                sums[:, first : first + width, some] = out[:, :-1]
                first += width
            sizes[some] = out[:, -1].sum(axis=0)
        vars(self)["sizes"] = sizes  # This spares `sizes` the counts.
        return sums
