"""Batches of resamples of one sample.

A statistic asks a batch for the form that suits it: sums, counts or indices. Each kind of batch
holds one form and derives the others, so any statistic runs on any source of resamples.
"""

import copy
import math
from abc import ABC, abstractmethod

import numpy as np

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._kernels import indices as index_kernels
from skboot._kernels import sums as sum_kernels
from skboot._sample.sample import MANY_ROWS, Rows, Sample


def aligned_zeros(*shape: int) -> Array:
    """An array for the summing kernels, none of whose rows straddles two cache lines."""
    memory = np.zeros((size := math.prod(shape)) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(shape)


class SumTable:
    """The terms that a statistic sums, for each unit, in panels of up to 8 for the kernels."""

    def __init__(self, features: Array) -> None:
        """`features` has shape (n_features, n_units)."""
        self.size = len(features)
        self.panels = []
        for first in range(0, len(features), 8):
            part = features[first : first + 8]
            # A second lane is free on small data, and saves compiling a kernel for one.
            width = max(len(part), 2 if part.shape[1] <= 512 else 1)
            panel = aligned_zeros(part.shape[1], 1 << (width - 1).bit_length())
            panel[:, : len(part)] = part.T
            self.panels.append(panel)

    def features(self) -> list[Array]:
        return [feature for panel in self.panels for feature in panel.T][: self.size]

    def of_units(self, units: Array) -> "SumTable":
        """The table of some of the units."""
        table = copy.copy(self)
        table.panels = [panel.take(units, axis=0) for panel in self.panels]
        return table


class Batch(ABC):
    """Some resamples of one sample."""

    n_units: int
    knows_places = False
    """Whether `places_at` can find order statistics without listing the resamples' rows."""

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def counts(self) -> Array:
        """How often each unit is drawn: int32, shape (len(self), n_units)."""

    @property
    @abstractmethod
    def indices(self) -> Array:
        """The units in the order drawn: uint32, shape (len(self), size). Needs equal `sizes`."""

    @property
    @abstractmethod
    def sizes(self) -> Array:
        """The number of units drawn in each resample."""

    @abstractmethod
    def select(self, which: Array) -> "Batch":
        """The resamples at the positions `which`."""

    @abstractmethod
    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        """Add each resample's sums of one panel of a `SumTable` to `out`."""

    def sums(self, table: SumTable) -> Array:
        """The sum of each feature over each resample: shape (n_features, len(self))."""
        parts = []
        for panel in table.panels:
            out = np.zeros((len(self), panel.shape[1]))
            self._add_panel(panel, (0,) * panel.shape[1], out)
            parts.append(out.T)
        return (parts[0] if len(parts) == 1 else np.concatenate(parts))[: table.size]

    def sums_by(self, table: SumTable, levels: Array, n_levels: int) -> Array | None:
        """The `sums` within each level of ``by``, or None if this batch has no quick way to them.

        `levels` has the level of each unit. The shape is (n_levels, n_features, len(self)).
        """
        return None

    def of_units(self, units: Array) -> "Batch | None":
        """These resamples restricted to the `units` of one level, under two-way clustering.

        Other batches return None, because their `indices` say all that there is to know.
        """
        return None

    def places_at(self, ranks: Array) -> Array | None:
        """For resample b, the positions in the sorted sample of its order statistics ``ranks[b]``.

        It is None if they cannot be found without listing the resample's rows.
        """
        return None

    def part(self, units: Array) -> "Batch | None":
        """These resamples restricted to one level's `units`, if they were drawn level by level.

        Unlike the result of `of_units`, this one supports `places_at`. Other batches return None.
        """
        return None

    def within(self, positions: "Batch") -> "Batch":
        """Resamples of these resamples: equally many of each, at the `positions` in them."""
        indices = positions.indices
        index_kernels.compose(self.indices, indices)
        return IndexBatch(indices, self.n_units)

    def resample(self, sample: Sample, b: int) -> Rows:
        """The data of resample b."""
        return sample.resample(self.indices[b])

    @property
    def alters_rows(self) -> bool:
        """Whether `resample` changes the rows' values, which counts and indices cannot show."""
        return False


class CountBatch(Batch):
    """Resamples given as count vectors. Their units come in ascending order."""

    def __init__(self, counts: Array, size: int | Array | None = None) -> None:
        self._counts = np.ascontiguousarray(counts, np.int32)
        self._size = size
        self.n_units = counts.shape[1]

    def __len__(self) -> int:
        return len(self._counts)

    @property
    def counts(self) -> Array:
        return self._counts

    @cached_attribute
    def sizes(self) -> Array:
        return self._counts.sum(axis=1) if self._size is None else np.full(len(self), self._size)

    @cached_attribute
    def indices(self) -> Array:
        if (self.sizes != self.sizes[0]).any():
            raise ValueError("Resamples of different sizes have no index matrix.")
        out = np.empty((len(self), self.sizes[0]), np.uint32)
        index_kernels.expand_counts(self.counts, out)
        return out

    def select(self, which: Array) -> Batch:
        return CountBatch(self._counts[which], self._sizes_of(which))

    def _sizes_of(self, which: Array) -> Array | None:
        return None if self._size is None else self.sizes[which]

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        sum_kernels.sum_counts(self._counts, panel, lanes, out)


class OwnBatch(CountBatch):
    """The sample itself, as its only resample. Summing it is not worth compiling a kernel."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample.own_counts[np.newaxis])
        self.knows_places = sample.n_rows > MANY_ROWS and sample.mass is None

    def places_at(self, ranks: Array) -> Array | None:
        return ranks

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        out[0] += [(column * self._counts[0]).sum() for column in panel.T]


class IndexBatch(Batch):
    """Resamples given as rows of unit numbers."""

    def __init__(self, indices: Array, n_units: int) -> None:
        self._indices = np.ascontiguousarray(indices, np.uint32)
        self.n_units = n_units

    def __len__(self) -> int:
        return len(self._indices)

    @property
    def indices(self) -> Array:
        return self._indices

    @property
    def sizes(self) -> Array:
        return np.full(len(self), self._indices.shape[1])

    @cached_attribute
    def counts(self) -> Array:
        out = np.zeros((len(self), self.n_units), np.int32)
        index_kernels.count_indices(self._indices, out)
        return out

    def select(self, which: Array) -> Batch:
        return IndexBatch(self._indices[which], self.n_units)

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        sum_kernels.sum_indices(self._indices, panel, lanes, out)
