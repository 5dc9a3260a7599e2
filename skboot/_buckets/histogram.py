"""A fine histogram of one column in each level, which does not depend on the order of the rows.

A bin holds the floats that share their leading bits. Each level uses as many bits as it can without
exceeding the limit on bins. So the bins adapt to any location and scale, and rounded data get a bin
for each distinct value. Bins that are still too crowded for the statistic are split in a further
pass.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from skboot._buckets.cells import BucketCells, Tally
from skboot._buckets.passes import CountedRows, Step
from skboot._buckets.reduction import LabelCensus, Summing
from skboot._buckets.sources import CHANGED
from skboot._common.typing import Array
from skboot._kernels.buckets import locate
from skboot._sample.numbering import Numbering, frozen

_MOST_BINS = 1 << 14
_MOST_PASSES = 8

Read: TypeAlias = Callable[[CountedRows], tuple[Array, Array | None]]
"""Gives a chunk's values, and the hash of each row's class if there are classes."""


class Bins(NamedTuple):
    """The bins of one level, in ascending order along the last axis."""

    low: Array
    """The least value in each."""
    high: Array
    rows: Array
    """The number of rows of each of two classes. Without classes all are in the first."""
    weight: Array

    @classmethod
    def of(cls, cells: BucketCells, positive: Array | None) -> "Bins":
        """From cells whose tags are bins, and whose buckets are the hashes of classes."""
        tags, bins = np.unique(cells.tag, return_inverse=True)
        low = np.full(len(tags), np.inf)
        high = np.full(len(tags), -np.inf)
        with np.errstate(invalid="ignore"):
            np.minimum.at(low, bins, cells.low[0])
            np.maximum.at(high, bins, cells.high[0])
        counts = np.zeros((2, 2, len(tags)))
        counts[:, (cells.bucket == positive).astype(int), bins] = cells.rows, cells.weight
        return cls(low, high, *counts).ordered()

    def take(self, which: Array) -> "Bins":
        return Bins(*(field[..., which] for field in self))

    def ordered(self) -> "Bins":
        return self.take(np.argsort(self.low))

    def split(self, crowded: Array, finer: "Bins") -> "Bins":
        """With the `finer` bins in place of the `crowded` ones."""
        pairs = zip(self.take(~crowded), finer, strict=True)
        return Bins(*(np.concatenate(pair, axis=-1) for pair in pairs)).ordered()


class EdgeTable:
    """Ascending edges for each level, and some value for each of their intervals."""

    def __init__(self, edges: dict[int, Array], values: dict[int, Array]) -> None:
        self.levels = np.array(list(edges), np.uint64)
        self.starts = np.cumsum([0, *map(len, edges.values())])
        self.edges = np.concatenate(list(edges.values()))
        self.values = np.concatenate([values[level] for level in edges], axis=-1)

    def find(self, chunk: CountedRows, x: Array) -> Array:
        """The position of each row's interval among those of all the levels."""
        numbering = Numbering()
        numbering.add(self.levels)
        numbers, unknown = numbering.add(chunk.level_hashes)
        numbers = numbers.take(chunk.level_number)
        # The pass also knows the levels that have only had rows which do not count.
        if len(unknown) and numbers.max() >= len(self.levels):
            raise ValueError(CHANGED)
        found = np.empty(len(x), np.int64)
        locate(frozen(x), numbers, self.starts, self.edges, found)
        return found


def bits_of(x: Array) -> Array:
    """The bits of each float as an integer, with -0.0 taken as 0.0."""
    return (x + 0.0).view(np.uint64)


def _nothing(chunk: CountedRows) -> tuple[None, list[Array]]:
    return None, []


class _Histogram(Step):
    """Bins all the rows, or those in the intervals that a `grid` marks."""

    def __init__(
        self, read: Read, grid: EdgeTable | None, census: LabelCensus | None = None
    ) -> None:
        self.read = read
        self.census = census
        self.grid = grid
        self.bins = Tally(True, 1)
        self.sizes = Summing(_nothing)
        """The weight of each level in each bucket."""
        self._levels = Numbering()
        self._shifts = np.empty(0, np.uint64)
        """For each level, how many trailing bits are dropped."""

    def fresh(self) -> Self:
        return type(self)(self.read, self.grid, self.census and self.census.fresh())

    def _number(self, level: Array) -> Array:
        numbers, new = self._levels.add(level)
        if len(new):
            self._shifts = np.r_[self._shifts, np.zeros(len(new), np.uint64)]
        return numbers

    def add(self, chunk: CountedRows) -> None:
        if self.census:
            self.census.add(chunk)
        x, classes = self.read(chunk)
        level = chunk.level
        weights = np.ones(len(x)) if chunk.weights is None else chunk.weights
        classes = np.zeros(len(x), np.uint64) if classes is None else classes
        numbers = self._number(chunk.level_hashes)
        shifts = self._shifts[numbers].take(chunk.level_number)
        if self.grid is None:
            self.sizes.add(chunk)
        else:
            rows = np.flatnonzero(self.grid.values[self.grid.find(chunk, x)])
            x, classes, level, weights = (column[rows] for column in (x, classes, level, weights))
            shifts = shifts[rows]
        before = len(self.bins)
        tags = bits_of(x) >> shifts
        self.bins.add(self.bins.find(level, classes, tags, [x]), weights, [x])
        if len(self.bins) > before:
            self._coarsen()

    def merge(self, other: Self) -> None:
        if self.census and other.census:
            self.census.merge(other.census)
        self.sizes.merge(other.sizes)
        numbers = self._number(other._levels.known)
        self._shifts[numbers] = np.maximum(self._shifts[numbers], other._shifts)
        self._rebin(self.bins.cells, other.bins.cells)
        self._coarsen()

    def _rebin(self, *parts: BucketCells) -> None:
        self.bins = Tally(True, 1)
        for cells in parts:
            shifts = self._shifts[self._number(cells.level)]
            self.bins.merge(cells._replace(tag=bits_of(cells.low[0]) >> shifts))

    def _coarsen(self) -> None:
        """Drop the fewest bits that leave each level few enough bins."""
        if len(self.bins) <= _MOST_BINS:
            return
        cells = self.bins.cells
        numbers = self._number(cells.level)
        crowded = np.flatnonzero(np.bincount(numbers) > _MOST_BINS)
        for number in crowded:
            own = numbers == number
            labels = np.unique(cells.bucket[own])
            classes = [np.sort(cells.tag[own & (cells.bucket == label)]) for label in labels]
            # Neighbours stay in different bins until their highest differing bit is dropped.
            differences = np.sort(np.concatenate([tags[1:] ^ tags[:-1] for tags in classes]))
            first_lost = int(differences[len(classes) - _MOST_BINS - 1])
            self._shifts[number] += np.uint64(first_lost.bit_length())
        if len(crowded):
            self._rebin(cells)


class Overview(NamedTuple):
    """What the passes before the last found out."""

    bins: dict[int, Bins]
    """The bins of each level, keyed by the level's hash."""
    sizes: dict[int, BucketCells]
    """For each level, the number of rows and the weight in each of its buckets."""
    positive: Array | None
    """The hash of the greater of two classes."""


def find_bins(
    read: Read, crowded: Callable[[Bins], Array], census: LabelCensus | None = None
) -> Generator[Step, Any, Overview]:
    """Make each level's bins, and split them until none is `crowded`."""
    step = yield _Histogram(read, None, census)
    positive = step.census and step.census.greater_of_two()
    sizes = dict(step.sizes.cells.by_level())
    bins = {level: Bins.of(cells, positive) for level, cells in step.bins.cells.by_level()}
    for _ in range(_MOST_PASSES):
        with np.errstate(all="ignore"):
            marks = {level: crowded(own) & (own.low < own.high) for level, own in bins.items()}
        if not any(own.any() for own in marks.values()):
            break
        step = yield _Histogram(
            read, EdgeTable({level: own.low for level, own in bins.items()}, marks)
        )
        for level, cells in step.bins.cells.by_level():
            bins[level] = bins[level].split(marks[level], Bins.of(cells, positive))
    return Overview(bins, sizes, positive)
