"""Running sums for each *cell*: the rows that share a level of ``by``, a bucket and a tag.

A *tag* is a number that keeps apart rows that a statistic must not pool, such as those of different
classes.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skboot._common.checks import check_memory
from skboot._common.typing import Array
from skboot._kernels import buckets as kernels
from skboot._sample.numbering import Numbering, frozen, words

Monomial: TypeAlias = tuple[int, ...]
"""The columns that a term multiplies, in ascending order: ``(0, 0, 1)`` is x²y."""


class BucketCells(NamedTuple):
    """Some cells, which run along the last axis. Stored fits hold these fields by name."""

    level: Array
    """The hash of the labels of ``by``."""
    bucket: Array
    tag: Array
    rows: Array
    """The number of rows."""
    weight: Array
    """The sum of the rows' weights, which are 1 if there are none."""
    squares: Array
    """The sum of the squared weights."""
    origin: Array
    """For each column, the value from which its deviations are taken."""
    low: Array
    """The least value of each column. `high` has the greatest."""
    high: Array
    sums: Array
    """The weighted sums of each column's deviations, and then of some products of those."""

    @classmethod
    def concatenate(cls, parts: Sequence["BucketCells"]) -> "BucketCells":
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def by_monomial(self, products: Sequence[Monomial]) -> dict[Monomial, Array]:
        """The `sums`, keyed by their monomials. The empty monomial has the sum of the weights."""
        monomials = [(), *((j,) for j in range(len(self.origin))), *products]
        return dict(zip(monomials, [self.weight, *self.sums], strict=True))

    def take(self, which: Array | slice) -> "BucketCells":
        return BucketCells(*(field[..., which] for field in self))

    def moved(self, origin: Array, products: Sequence[Monomial]) -> "BucketCells":
        """The same cells with deviations taken from another `origin`, by the binomial theorem.

        Every factor of a product must itself be among the `products`, or be a single column.
        """
        shifts = self.origin - origin
        known = self.by_monomial(products)
        sums = np.zeros_like(self.sums)
        for total, monomial in zip(sums, list(known)[1:], strict=True):
            for kept in itertools.product((True, False), repeat=len(monomial)):
                pairs = list(zip(monomial, kept, strict=True))
                lower = known[tuple(j for j, is_kept in pairs if is_kept)]
                total += math.prod((shifts[j] for j, is_kept in pairs if not is_kept), start=lower)
        return self._replace(origin=np.broadcast_to(origin, self.origin.shape), sums=sums)

    def by_level(self) -> Iterator[tuple[int, "BucketCells"]]:
        """Each level's hash and cells, in an order that does not depend on that of the rows."""
        ordered = self.take(np.lexsort([self.tag, self.bucket, self.level]))
        levels, starts = np.unique(ordered.level, return_index=True)
        stops = [*starts[1:], len(self.level)]
        for level, start, stop in zip(levels.tolist(), starts, stops, strict=False):
            yield level, ordered.take(slice(start, stop))


class Tally:
    """Adds up rows, or other tallies' cells.

    Each cell's origin is its own first row, so that the sums of powers do not cancel. The
    monomials are the columns themselves, and then the `products`, each after its factors.
    """

    def __init__(
        self, is_weighted: bool, n_columns: int = 0, products: Sequence[Monomial] = ()
    ) -> None:
        self.is_weighted = is_weighted
        self.products = products
        self._numbering = Numbering()
        self._names = np.empty((3, 0), np.uint64)
        """The level, bucket and tag."""
        self._sums = np.empty((3 + len(products), 0))
        """The rows, weight and squares, and then the products."""
        self._records = np.empty((n_columns, 0, 4))
        """The origin, low, high and sum."""

    def __len__(self) -> int:
        return self._numbering.count

    @property
    def cells(self) -> BucketCells:
        level, bucket, tag = self._names[:, : len(self)]
        sums = self._sums[:, : len(self)]
        rows, weight, squares = sums[:3] if self.is_weighted else [sums[0]] * 3
        origin, low, high, own = np.moveaxis(self._records[:, : len(self)], 2, 0)
        every = np.vstack([own, sums[3:]])
        return BucketCells(level, bucket, tag, rows, weight, squares, origin, low, high, every)

    def find(
        self, level: Array, bucket: Array, tag: Array | None, origins: Sequence[Array] | Array = ()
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
            for records, column in zip(self._records, origins, strict=True):
                records[new, :3] = column[firsts, np.newaxis]
        return found

    def _make_room(self) -> None:
        if len(self) > self._sums.shape[1]:
            more = len(self) * 3 // 2 - self._sums.shape[1]
            check_memory(
                24.0 * len(self) * (6 + len(self._sums) + 4 * len(self._records)),
                f"Keeping {len(self):,} sums of buckets",
                "Lower n_buckets, or use fewer levels of by.",
            )
            self._names = np.pad(self._names, [(0, 0), (0, more)])
            self._sums = np.pad(self._sums, [(0, 0), (0, more)])
            self._records = np.pad(self._records, [(0, 0), (0, more), (0, 0)])

    def add(self, found: Array, weights: Array | None, columns: Sequence[Array] = ()) -> None:
        """Add some rows to the cells that were `found` for them."""
        kernels.add_to_cells(found, None, None, self._sums[0])
        if weights is not None:
            kernels.add_to_cells(found, weights, None, self._sums[1])
            kernels.add_to_cells(found, weights, weights, self._sums[2])
        deviations: list[Any] = [np.empty(len(found)) if self.products else None for _ in columns]
        for column, records, out in zip(columns, self._records, deviations, strict=True):
            kernels.add_column(found, frozen(column), weights, records, out)
        weighted: dict[Monomial, Array | None] = {(): weights}
        for monomial, sums in zip(self.products, self._sums[3:], strict=True):
            factor = monomial[:-1]
            if factor not in weighted:
                lower = weighted[factor[:-1]]
                last = deviations[factor[-1]]
                weighted[factor] = last if lower is None else lower * last
            kernels.add_to_cells(found, deviations[monomial[-1]], weighted[factor], sums)

    def merge(self, cells: BucketCells) -> None:
        """Add the sums of other cells. Those with the same level, bucket and tag are pooled."""
        found = self.find(cells.level, cells.bucket, cells.tag, cells.origin)
        moved = cells.moved(self._records[:, found, 0], self.products)
        targets = [*self._sums[:3], *self._records[..., 3], *self._sums[3:]]
        added = [cells.rows, cells.weight, cells.squares, *moved.sums]
        for sums, values in zip(targets, added, strict=True):
            np.add.at(sums, found, values)
        for records, low, high in zip(self._records, cells.low, cells.high, strict=True):
            np.minimum.at(records[:, 1], found, low)
            np.maximum.at(records[:, 2], found, high)
