"""Resamples of data with many tied rows, in which each common value's count is drawn directly.

Equal rows are of one *kind*. Which particular rows of a kind were drawn is decided only if a batch
is asked for its counts or indices. The resamples have the same distribution as those of
`Independent`.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._sample import Batch, Sample, Stream, SumTable
from skboot._sample.numbering import Numbering, first_rows, joined, words
from skboot._sample.stream import SEGMENT
from skboot.schemes._classical import Independent

_COMMON = 128
"""One binomial variate costs as much as drawing about this many rows."""
_FEW = 8
"""Up to this many kinds are counted faster one by one."""
_PROBED = 2048


class RowKinds(NamedTuple):
    of_unit: Array
    """The kind of each unit. Kinds are numbered in order of appearance."""
    sizes: Array


def find_kinds(features: Sequence[Array]) -> RowKinds | None:
    """Group the units with equal `features`. None unless at least half are of common kinds."""
    n = len(features[0])
    some = np.random.default_rng(0).integers(n, size=_PROBED)
    hashes = reduce(joined, [words(feature[some].astype(float)) for feature in features])
    if len(np.unique(hashes)) > 0.6 * _PROBED:
        return None
    hashes = reduce(joined, [words(feature.astype(float, copy=False)) for feature in features])
    numbering = Numbering()
    kinds = numbering.add(hashes)[0]
    if numbering.count <= _FEW:
        sizes = np.array([np.count_nonzero(kinds == k) for k in range(numbering.count)])
    else:
        sizes = np.bincount(kinds)
    return RowKinds(kinds, sizes) if 2 * sizes[sizes >= _COMMON].sum() >= n else None


class Tied(Independent):
    """A design for statistics whose summed terms are equal for all the units of one kind.

    Within each stratum the units of rare kinds come first, and then there is one segment for each
    common kind. Sums use a *short* stream, in which each such segment is a single unit. It draws
    the same count for each segment as the *full* stream, which gives the individual rows.
    """

    def __init__(self, sample: Sample, key: int, found: RowKinds) -> None:
        super().__init__(sample, key)
        kinds, sizes = found
        self.kinds = kinds
        is_common = sizes >= _COMMON
        units = first_rows(kinds, 0, len(sizes))
        if sizes[~is_common].max(initial=1) > 1:
            is_kept = (~is_common).take(kinds)
            is_kept[units] = True
            units = np.flatnonzero(is_kept)
        stratum = sample.strata.searchsorted(units, "right") - 1
        order = np.lexsort([is_common[kinds[units]], stratum])
        self.units = units[order]
        """Those of the short stream."""
        self._is_common = is_common[kinds[self.units]]
        strata = np.r_[0, np.bincount(stratum).cumsum()]
        is_first = (np.arange(len(units)) - strata[stratum]) % SEGMENT == 0
        edges = np.r_[np.flatnonzero(self._is_common | is_first), len(units)]
        n_represented = np.where(self._is_common, sizes[kinds[self.units]], 1)
        full_edges = np.r_[0, n_represented.cumsum()][edges]
        self.short = Stream.of_segments(key, strata, sample.draws, edges, np.diff(full_edges))
        self.full = Stream.of_segments(
            key, sample.strata, sample.draws, full_edges, np.diff(full_edges)
        )

    @property
    def block(self) -> int:
        return self.short.block

    @cached_attribute
    def order(self) -> Array:
        """The sample's units in the order of the full stream."""
        places = np.full(self.kinds.max() + 1, -1)
        places[self.kinds[self.units[self._is_common]]] = np.flatnonzero(self._is_common)
        place_of_unit = places[self.kinds]
        place_of_unit[self.units] = np.arange(len(self.units))
        return np.argsort(place_of_unit, kind="stable").astype(np.uint32)

    def draw(self, start: int, stop: int) -> Batch:
        return _TiedBatch(self, self.short.draw(start, stop), self.full.draw(start, stop))


class _TiedBatch(Batch):
    def __init__(self, design: Tied, short: Batch, full: Batch) -> None:
        self._design = design
        self._short = short
        self._full = full
        self.n_units = full.n_units

    def __len__(self) -> int:
        return len(self._short)

    @property
    def sizes(self) -> Array:
        return self._short.sizes

    @cached_attribute
    def counts(self) -> Array:
        out = np.empty((len(self), self.n_units), np.int32)
        out[:, self._design.order] = self._full.counts
        return out

    @cached_attribute
    def indices(self) -> Array:
        return self._design.order.take(self._full.indices)

    def select(self, which: Array) -> Batch:
        return _TiedBatch(self._design, self._short.select(which), self._full.select(which))

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        self._short._add_panel(panel.take(self._design.units, axis=0), lanes, out)

    def sums_by(self, table: SumTable, levels: Array, n_levels: int) -> Array | None:
        units = self._design.units
        return self._short.sums_by(table.of_units(units), levels[units], n_levels)
