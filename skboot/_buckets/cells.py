"""Running sums of the rows of each cell: those that share a level, a bucket and a tag.

A tag tells apart rows that a statistic must not pool, such as those of different classes.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from skboot._buckets.hashing import Numbering, words
from skboot._checks import check_memory
from skboot._kernels import buckets as kernels
from skboot._typing import Array

Monomial: TypeAlias = tuple[int, ...]
"""The columns that a term multiplies, in ascending order: ``(0, 0, 1)`` is x²y."""


class Cells(NamedTuple):
    """Some cells, which run along the last axis. Stored fits hold these fields by name."""

    level: Array
    """The hash of the labels of ``by``."""
    bucket: Array
    tag: Array
    rows: Array
    weight: Array
    """The sum of the rows' weights, which are 1 if there are none."""
    squares: Array
    """The sum of their squares."""
    origin: Array
    """For each column, the value from which its deviations are taken."""
    low: Array
    high: Array
    sums: Array
    """For each monomial, its weighted sum over the deviations."""

    def take(self, which: Array | slice) -> "Cells":
        return Cells(*(field[..., which] for field in self))

    def moved(self, origin: Array, monomials: Sequence[Monomial]) -> "Cells":
        """The same cells about another `origin`, by the binomial theorem.

        The `monomials` must include all their own factors.
        """
        shifts = self.origin - origin
        known = {(): self.weight, **dict(zip(monomials, self.sums, strict=True))}
        sums = np.zeros_like(self.sums)
        for total, monomial in zip(sums, monomials, strict=True):
            for kept in product((True, False), repeat=len(monomial)):
                pairs = list(zip(monomial, kept, strict=True))
                lower = known[tuple(j for j, is_kept in pairs if is_kept)]
                total += math.prod((shifts[j] for j, is_kept in pairs if not is_kept), start=lower)
        return self._replace(origin=np.broadcast_to(origin, self.origin.shape), sums=sums)

    def by_level(self) -> Iterator[tuple[int, "Cells"]]:
        """Each level's hash and cells, in an order that does not depend on that of the rows."""
        ordered = self.take(np.lexsort([self.tag, self.bucket, self.level]))
        levels, starts = np.unique(ordered.level, return_index=True)
        stops = [*starts[1:], len(self.level)]
        for level, start, stop in zip(levels.tolist(), starts, stops, strict=False):
            yield level, ordered.take(slice(start, stop))


class Tally:
    """Adds up rows, or other tallies' cells.

    Each cell's origin is its own first row, so that the sums of powers do not cancel. Each of the
    `monomials` comes after its factors.
    """

    def __init__(
        self, is_weighted: bool, n_columns: int = 0, monomials: Sequence[Monomial] = ()
    ) -> None:
        self.is_weighted = is_weighted
        self.monomials = monomials
        self._numbering = Numbering()
        self._names = np.empty((3, 0), np.uint64)
        """The level, bucket and tag."""
        self._sums = np.empty((3 + len(monomials), 0))
        """The rows, weight and squares, and then the monomials."""
        self._ranges = np.empty((n_columns, 0, 3))
        """The origin, low and high."""

    def __len__(self) -> int:
        return self._numbering.count

    @property
    def cells(self) -> Cells:
        level, bucket, tag = self._names[:, : len(self)]
        sums = self._sums[:, : len(self)]
        rows, weight, squares = sums[:3] if self.is_weighted else [sums[0]] * 3
        origin, low, high = np.moveaxis(self._ranges[:, : len(self)], 2, 0)
        return Cells(level, bucket, tag, rows, weight, squares, origin, low, high, sums[3:])

    def _find(
        self, level: Array, bucket: Array, tag: Array | None, origins: Sequence[Array] | Array
    ) -> Array:
        """The number of each row's cell. A new cell takes its first row's `origins`."""
        keys = np.empty(len(bucket), np.uint64)
        kernels.name_cells(words(level), words(bucket), None if tag is None else words(tag), keys)
        before = len(self)
        found, firsts = self._numbering.add(keys)
        if len(firsts):
            self._make_room()
            new = slice(before, len(self))
            for names, given in zip(self._names, (level, bucket, tag), strict=True):
                names[new] = 0 if given is None else given[firsts]
            for ranges, column in zip(self._ranges, origins, strict=True):
                ranges[new] = column[firsts, np.newaxis]
        return found

    def _make_room(self) -> None:
        if len(self) > self._sums.shape[1]:
            more = len(self) * 3 // 2 - self._sums.shape[1]
            check_memory(
                24.0 * len(self) * (6 + len(self._sums) + 3 * len(self._ranges)),
                f"Keeping {len(self):,} sums of buckets",
                "Lower n_buckets, or use fewer levels of by.",
            )
            self._names = np.pad(self._names, [(0, 0), (0, more)])
            self._sums = np.pad(self._sums, [(0, 0), (0, more)])
            self._ranges = np.pad(self._ranges, [(0, 0), (0, more), (0, 0)])

    def add(
        self,
        level: Array,
        bucket: Array,
        tag: Array | None,
        weights: Array | None,
        columns: Sequence[Array] = (),
    ) -> None:
        """Add some rows."""
        found = self._find(level, bucket, tag, columns)
        kernels.add_to_cells(found, None, None, self._sums[0])
        if weights is not None:
            kernels.add_to_cells(found, weights, None, self._sums[1])
            kernels.add_to_cells(found, weights, weights, self._sums[2])
        deviations = [np.empty(len(found)) for _ in columns]
        for column, ranges, out in zip(columns, self._ranges, deviations, strict=True):
            kernels.deviate(found, column, ranges, out)
        products: dict[Monomial, Array | None] = {(): weights}
        factors = {monomial[:-1] for monomial in self.monomials}
        for monomial, sums in zip(self.monomials, self._sums[3:], strict=True):
            lower = products[monomial[:-1]]
            last = deviations[monomial[-1]]
            kernels.add_to_cells(found, last, lower, sums)
            if monomial in factors:
                products[monomial] = last if lower is None else lower * last

    def merge(self, cells: Cells) -> None:
        """Add cells, of which several may have one name."""
        found = self._find(cells.level, cells.bucket, cells.tag, cells.origin)
        moved = cells.moved(self._ranges[:, found, 0], self.monomials)
        added = [cells.rows, cells.weight, cells.squares, *moved.sums]
        for sums, values in zip(self._sums, added, strict=True):
            np.add.at(sums, found, values)
        for ranges, low, high in zip(self._ranges, cells.low, cells.high, strict=True):
            np.minimum.at(ranges[:, 1], found, low)
            np.maximum.at(ranges[:, 2], found, high)
