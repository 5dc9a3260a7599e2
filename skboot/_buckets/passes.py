"""One pass over the rows, which drops those that do not count and assigns the rest to buckets."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from skboot._buckets.hashing import Registry, hash_rows
from skboot._buckets.sources import CHANGED
from skboot._common.typing import Array, Container
from skboot._findings import Finding, report
from skboot._kernels.buckets import choose_buckets
from skboot._sample import Sample, columns, containers
from skboot._sample.build import check_greatest_weight
from skboot._sample.missing import MANY_LOST
from skboot._sample.numbering import joined, words
from skboot._sample.numeric import numeric_columns

_MOST_LEVELS = 100_000


class ColumnView(NamedTuple):
    """The columns of X, and the y, that one statistic reads."""

    columns: Any
    """A column of X, a list of them, or None for all of X."""
    model: int | None
    """The position of its y in `Arguments.ys`, or None if it reads no y."""
    model_name: str = "y"

    @property
    def names(self) -> list[str]:
        """What a message calls its part of X, and its y."""
        name = "X" if self.columns is None else f"X[{self.columns!r}]"
        return [name] if self.model is None else [name, self.model_name]


class Arguments(NamedTuple):
    """The arguments of ``fit``, for one chunk of consecutive rows."""

    X: Container
    ys: list[Container]
    sample_weight: Container | None
    groups: Container | None
    by: Container | None

    def map(self, change: Callable[[Container], Container]) -> "Arguments":
        design = (None if one is None else change(one) for one in self[2:])
        return Arguments(change(self.X), list(map(change, self.ys)), *design)

    def tables(self, view: ColumnView) -> list[Container]:
        X = self.X if view.columns is None else columns.select(self.X, view.columns, "Columns")
        return [X] if view.model is None else [X, self.ys[view.model]]


@dataclass(frozen=True)
class CountedRows:
    """The rows of one chunk that are left after dropping missing values and weights of 0."""

    arguments: Arguments
    weights: Array | None
    level: Array
    """The hash of each row's level."""
    level_number: Array
    """The number of each row's level, in the order in which this pass met the levels."""
    level_hashes: Array
    """The hash of each level that this pass has met so far, by its number."""
    bucket: Array
    n_buckets: int
    positions: Array | slice
    """The positions of the rows in the whole source."""

    def __len__(self) -> int:
        return len(self.bucket)

    @property
    def n_levels(self) -> int:
        return len(self.level_hashes)

    def sample(self, view: ColumnView) -> Sample:
        """What a statistic reads, with no weights and no design."""
        return Sample.plain(*self.arguments.tables(view))


class Step(ABC):
    """What one statistic accumulates in one pass.

    Merging the steps of two sets of rows must give the same as one step of all those rows.
    """

    is_last = False
    """Whether this is a statistic's last step, which sums the buckets.

    All the last steps run in the same pass, so that they assign each row to the same bucket.
    """

    @abstractmethod
    def add(self, chunk: CountedRows) -> None: ...

    @abstractmethod
    def merge(self, other: Self) -> None: ...

    def fresh(self) -> Self:
        """A step like this one, which has not yet seen any rows."""
        return copy.deepcopy(self)


class Assignment(Step):
    """Notes the bucket of each row of data in memory, or -1 for a row that does not count."""

    is_last = True

    def __init__(self, n_rows: int, n_buckets: int) -> None:
        self.bucket_of_row = np.full(n_rows, -1, np.min_scalar_type(-n_buckets))

    def add(self, chunk: CountedRows) -> None:
        self.bucket_of_row[chunk.positions] = chunk.bucket

    def merge(self, other: Self) -> None:
        np.maximum(self.bucket_of_row, other.bucket_of_row, out=self.bucket_of_row)


def buckets_of(key: int, hashes: Array, n_buckets: int) -> Array:
    """The bucket of each position, or of each hash of a cluster's label."""
    out = np.empty(len(hashes), np.uint64)
    choose_buckets(np.uint64(key), words(hashes), n_buckets, out)
    return out


@dataclass(frozen=True)
class PassSettings:
    """What every pass of one fit has in common."""

    arguments: Callable[[Any], Arguments]
    """Picks the arguments of ``fit`` out of one chunk of the source."""
    views: Sequence[ColumnView]
    key: int
    n_buckets: int
    is_clustered: bool
    nan_policy: str


class Pass:
    """The `steps` of several statistics, fed from one reading of the rows."""

    def __init__(self, settings: PassSettings, steps: Sequence[Step], is_checked: bool) -> None:
        self.settings = settings
        self.steps = [step.fresh() for step in steps]
        self.is_checked = is_checked
        self.needs_positions = not settings.is_clustered and any(step.is_last for step in steps)
        self.levels = Registry()
        self.n_read = 0
        self.n_kept = 0
        self.greatest_weight = 0.0
        self.n_gaps = Counter[str]()
        """For each table, the rows in which it lacks a value."""
        self.n_usable = np.zeros(len(settings.views), int)
        """For each statistic, the rows that it could use alone, if rows may be omitted."""
        self.checksum = 0
        """Of the rows that count, in any order, if `is_checked`."""

    def add(self, frame: Any, position: int) -> None:
        settings = self.settings
        given = settings.arguments(frame)
        n = containers.shape_of(given.X)[0]
        self.n_read += n
        rows, weights = self._rows_that_count(given, n)
        hashes = np.arange(position, position + n) if given.groups is None else None
        if rows is not None:
            self._note_levels(given.by)
            if not len(rows):
                return
            given = given.map(partial(containers.take, rows=rows))
            n = len(rows)
            hashes = None if hashes is None else hashes[rows]
        self.n_kept += n
        if weights is not None:
            self.greatest_weight = weights.max(initial=self.greatest_weight)
        if hashes is None:
            hashes = _hash_labels(given.groups, "groups")
        if given.by is None:
            level = np.zeros(n, np.uint64)
            numbers = np.zeros(n, np.uint32)
        else:
            level = _hash_labels(given.by, "by")
            numbers = self._add_levels(given.by, level)
        hashes_met = level[:1] if given.by is None else self.levels.numbering.known
        positions = slice(position, position + n) if rows is None else position + rows
        buckets = buckets_of(settings.key, hashes, settings.n_buckets)
        chunk = CountedRows(
            given, weights, level, numbers, hashes_met, buckets, settings.n_buckets, positions
        )
        if self.is_checked:
            self.checksum += self._checksum_of(chunk, hashes)
        with np.errstate(all="ignore"):
            for step in self.steps:
                step.add(chunk)

    def _checksum_of(self, chunk: CountedRows, unit_hashes: Array) -> int:
        """A sum of the rows' hashes, which does not depend on their order."""
        parts = [hash_rows(table)[0] for table in self._read(chunk.arguments).values()]
        if self.settings.is_clustered:
            parts.append(unit_hashes)
        if chunk.weights is not None:
            parts.append(chunk.weights)
        return int(reduce(joined, parts, chunk.level).sum())

    def merge(self, other: "Pass") -> None:
        self.levels.merge(other.levels)
        self.n_read += other.n_read
        self.n_kept += other.n_kept
        self.greatest_weight = max(self.greatest_weight, other.greatest_weight)
        self.n_gaps.update(other.n_gaps)
        self.n_usable += other.n_usable
        self.checksum += other.checksum
        with np.errstate(all="ignore"):
            for step, more in zip(self.steps, other.steps, strict=True):
                step.merge(more)

    def check_same_rows(self, earlier: "Pass") -> None:
        if self.n_read != earlier.n_read or (self.checksum - earlier.checksum) % 2**64:
            raise ValueError(CHANGED)

    def check_usable(self) -> None:
        """Refuse data in which no row counts, or whose weights are all too small."""
        if not self.n_read:
            raise ValueError("X is empty: it has 0 rows, and the bootstrap needs at least 2.")
        if not self.n_kept:
            raise ValueError("Every row has a missing value or a weight of 0, so none is left.")
        if self.greatest_weight:
            check_greatest_weight(self.greatest_weight)

    def _read(self, given: Arguments) -> dict[str, Container]:
        """Each table that some statistic reads, once, by its name."""
        found: dict[str, Container] = {}
        for view in self.settings.views:
            if not found.keys() >= set(view.names):
                found.update(zip(view.names, given.tables(view), strict=True))
        return found

    def check_omitted(self) -> None:
        """Warn if some statistic loses many rows only because another cannot use them."""
        best = int(self.n_usable.argmax())
        if self.n_usable[best] and (lost := 1 - self.n_kept / self.n_usable[best]) > MANY_LOST:
            own = self.settings.views[best].names
            worst = next(name for name, _ in self.n_gaps.most_common() if name not in own)
            report([Finding("omitted_for_others", None, lost, {"column": worst})])

    def _rows_that_count(self, given: Arguments, n: int) -> tuple[Array | None, Array | None]:
        """The positions of the rows that count, or None if all do, and their weights."""
        policy = self.settings.nan_policy
        if policy == "propagate" and given.sample_weight is None:
            return None, None
        tables = {} if policy == "propagate" else self._read(given)
        gaps = {name: containers.missing_rows(table) for name, table in tables.items()}
        missing = reduce(np.logical_or, gaps.values(), np.zeros(n, bool))
        weights = None if given.sample_weight is None else _weights(given.sample_weight, missing)
        keep = np.ones(n, bool) if weights is None else weights > 0
        missing &= keep
        if policy == "raise" and missing.any():
            raise ValueError(
                'Some rows hold a missing value (NaN), and nan_policy="raise". '
                'nan_policy="omit" drops them.'
            )
        self.n_gaps.update({name: np.count_nonzero(rows) for name, rows in gaps.items()})
        for i, view in enumerate(self.settings.views if gaps else ()):
            own = reduce(np.logical_or, map(gaps.__getitem__, view.names))
            self.n_usable[i] += np.count_nonzero(keep & ~own)
        keep &= ~missing
        if keep.all():
            return None, weights
        rows = np.flatnonzero(keep)
        return rows, None if weights is None else weights[rows]

    def _note_levels(self, by: Container | None) -> None:
        """Record the levels before any rows are dropped, so that an emptied level can be named."""
        if by is not None:
            hashes, gaps = hash_rows(by)
            if gaps is not None:
                by = containers.take(by, np.flatnonzero(~gaps))
                hashes = hashes[~gaps]
            self._add_levels(by, hashes)

    def _add_levels(self, by: Container, hashes: Array) -> Array:
        numbers = self.levels.add(by, hashes)
        if len(self.levels.keys) > _MOST_LEVELS:
            raise ValueError(
                f"by has over {_MOST_LEVELS:,} levels. Is it a continuous column, or an "
                "identifier? Bin it first."
            )
        return numbers


def _hash_labels(table: Container, name: str) -> Array:
    hashes, gaps = hash_rows(table)
    if gaps is not None:
        raise ValueError(f"{name} has missing label(s). Label those rows or drop them.")
    return hashes


def _weights(given: Container, missing: Array) -> Array:
    """The weights, checked. A row with `missing` data needs none."""
    if len(containers.shape_of(given)) != 1:
        raise ValueError("sample_weight must be 1-D: one column.")
    (weights,) = numeric_columns(given, "sample_weight")
    weights = np.where(missing & np.isnan(weights), 1.0, weights)
    bad = ~((weights >= 0) & (weights < 1e30))
    if bad.any():
        raise ValueError(
            "sample_weight must be finite, under 1e30, and neither missing nor negative; "
            f"one row has {weights[bad][0]}."
        )
    return weights
