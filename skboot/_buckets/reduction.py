"""How one statistic is reduced to cells, and evaluated on resamples of their buckets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from skboot._buckets.cells import BucketCells, Monomial, Tally
from skboot._buckets.hashing import Registry, hash_rows
from skboot._buckets.passes import ColumnView, CountedRows, Step
from skboot._common.typing import Array, Container
from skboot._kernels.buckets import recall_cells
from skboot._sample import Sample, containers
from skboot.statistics._base import Evaluator, Options

_MOST_RECALLED = 1 << 20

Stored: TypeAlias = dict[str, Any]
"""What a fit keeps of one statistic: arrays and built-in types, with its cells as ``"cells"``."""
Steps: TypeAlias = Generator[Step, Any, Stored]
"""A generator that yields an empty step for each pass, and is sent that step back once filled."""


def cluster_squares(sizes: Array, n_buckets: int) -> float:
    """The sum of the squares of the clusters' sizes, from the `sizes` of their buckets.

    Clusters fall into buckets at random, so the variance of those sizes estimates it without bias.
    """
    return float(((sizes * sizes).sum() - sizes.sum() ** 2 / n_buckets) / (1 - 1 / n_buckets))


@dataclass(frozen=True, eq=False)
class CellSample(Sample):
    """A sample whose units are buckets, and each of whose rows stands for the rows of a cell."""

    row_counts: Array = field(kw_only=True)
    """How many rows of the data each stands for. `weights` holds their total weight."""
    squares: Array = field(kw_only=True)
    """The sum of their squared weights."""

    @property
    def copies(self) -> Array:
        return self.row_counts

    @cached_property
    def resample_rows(self) -> int:
        return int(self.row_counts.sum())

    def row_totals(self) -> tuple[Array, Array, Array]:
        if self.weights is None or self.weights_are_copies:
            return self.row_counts, self.row_counts, self.row_counts
        return self.row_counts, self.weights, self.squares

    def by_unit(self, values: Array) -> Array:
        """Unlike a cluster, a bucket may have no rows here, and then has the sum 0."""
        return self._by_unit_unsorted(values)

    def effective_size(self, counted: Array) -> float:
        """Kish's effective number of rows or clusters, rather than of buckets."""
        sizes = self.by_unit(counted * self.weights)
        total = sizes.sum()
        if not total:
            return 0.0
        if self.are_rows_independent:
            return float(total**2 / (counted * counted * self.squares).sum())
        assert self.n_buckets is not None
        squares = cluster_squares(sizes, self.n_buckets)
        return float(total**2 / max(squares, total**2 / self.row_counts[counted > 0].sum()))


class LevelCells(NamedTuple):
    """One statistic's cells in one level of ``by``, and the design around them."""

    hash: int
    cells: BucketCells
    buckets: Array
    """The level's units."""
    strata: Array
    """The same array for all of the level's statistics, which shows that they use the same rows."""
    options: Options
    """Options whose ``whole`` describes the statistic's data in all the levels together."""
    bucket_rows: Array
    """The rows of all the levels in each of the fit's buckets."""
    n_read: int
    """The rows of the data, with those that are missing or have a weight of 0."""
    is_clustered: bool
    is_weighted: bool

    def sample(self, X: Container, y: Container | None = None) -> CellSample:
        """The level as a sample. X and y have one row for each cell."""
        cells = self.cells
        n_units = len(self.buckets)
        return CellSample(
            X,
            y,
            strata=self.strata,
            draws=np.array([n_units]),
            weights=cells.weight,
            unit_of_row=self.buckets.searchsorted(cells.bucket),
            is_clustered=True,
            weights_are_copies=not self.is_weighted,
            row_counts=cells.rows,
            squares=cells.squares,
            are_rows_independent=not self.is_clustered,
            n_buckets=len(self.bucket_rows),
        )


@dataclass(frozen=True)
class Reduction(ABC):
    """The way to compute one statistic from buckets. `view` says which columns it reads."""

    view: ColumnView

    @abstractmethod
    def steps(self) -> Steps:
        """One step for each pass that it needs. Only the last has `Step.is_last`."""

    def whole(self, cells: BucketCells, stored: Stored) -> Sample | None:
        """Rows that show which values or classes occur in any level."""
        return None

    @abstractmethod
    def evaluator(self, level: LevelCells, stored: Stored) -> Evaluator:
        """The statistic of one level, on resamples of its buckets."""


Prepare: TypeAlias = Callable[[CountedRows], tuple[Array | None, Sequence[Array]]]
"""Gives the tags of a chunk's rows, if they have any, and the columns to sum."""


class Summing(Step):
    """Sums some columns in each cell, and the `products` of their deviations."""

    is_last = True

    def __init__(self, prepare: Prepare, products: Sequence[Monomial] = ()) -> None:
        self.prepare = prepare
        self.products = products
        self.tally: Tally | None = None
        self._untagged = np.empty((0, 0), np.int32)
        """The cell of each level's number and bucket, or -1. It spares hashing them."""

    def fresh(self) -> Self:
        return type(self)(self.prepare, self.products)

    def _tally(self, is_weighted: bool, n_columns: int) -> Tally:
        if self.tally is None:
            self.tally = Tally(is_weighted, n_columns, self.products)
        return self.tally

    def _prepared(self, chunk: CountedRows) -> tuple[Array | None, Sequence[Array]]:
        return self.prepare(chunk)

    def add(self, chunk: CountedRows) -> None:
        tags, columns = self._prepared(chunk)
        tally = self._tally(chunk.weights is not None, len(columns))
        if tags is None and chunk.n_levels * chunk.n_buckets <= _MOST_RECALLED:
            found = self._recall(chunk, tally, columns)
        else:
            found = tally.find(chunk.level, chunk.bucket, tags, columns)
        tally.add(found, chunk.weights, columns)

    def _recall(self, chunk: CountedRows, tally: Tally, columns: Sequence[Array]) -> Array:
        if len(self._untagged) < chunk.n_levels:
            self._untagged = np.full((chunk.n_levels, chunk.n_buckets), -1, np.int32)
        found = np.empty(len(chunk), np.uint32)
        if not recall_cells(chunk.level_number, chunk.bucket, self._untagged, found):
            rows = np.flatnonzero(found.view(np.int32) < 0)
            bucket = chunk.bucket[rows]
            found[rows] = tally.find(chunk.level[rows], bucket, None, [x[rows] for x in columns])
            self._untagged[chunk.level_number[rows], bucket] = found[rows]
        return found

    def merge(self, other: Self) -> None:
        if other.tally is not None:
            cells = other.tally.cells
            self._tally(other.tally.is_weighted, len(cells.origin)).merge(cells)

    @property
    def cells(self) -> BucketCells:
        assert self.tally is not None
        return self.tally.cells


class LabelCensus(Step):
    """Finds the distinct labels of one column."""

    def __init__(
        self, read: Callable[[CountedRows], Container], check: Callable[[list], Any]
    ) -> None:
        """`check` refuses unsuitable labels before they can fill the memory."""
        self.read = read
        self.check = check
        self.registry = Registry()

    def fresh(self) -> Self:
        return type(self)(self.read, self.check)

    @property
    def labels(self) -> list[Any]:
        return sorted(label for (label,) in self.registry.keys)

    def greater_of_two(self) -> Array:
        """The hash of the greater label. It raises if only one label occurs."""
        if len(self.labels) < 2:
            raise ValueError(f"Two classes are needed, but all are {self.labels[0]!r}.")
        return self.registry.numbering.known[self.registry.keys.index((self.labels[1],))]

    def add(self, chunk: CountedRows) -> None:
        column = self.read(chunk)
        before = len(self.registry.keys)
        self.registry.add(column, hash_classes(column))
        if len(self.registry.keys) > before:
            self.check(self.labels)

    def merge(self, other: Self) -> None:
        self.registry.merge(other.registry)
        if self.registry.keys:
            self.check(self.labels)


MISSING = 'Some rows hold a missing value (NaN); nan_policy="omit" drops them.'


def hash_classes(table: Container) -> Array:
    if sparse.issparse(table) or containers.shape_of(table)[1:] not in ((), (1,)):
        raise ValueError("Buckets need the truth, and predicted labels, as one column each.")
    hashes, gaps = hash_rows(table)
    if gaps is not None:
        raise ValueError(MISSING)
    return hashes
