"""Resamples for quantiles, of which only the order statistics that are needed are drawn.

A resample can be seen as n uniform numbers, each of which picks a row of the sorted sample. Any
order statistic of those numbers can be drawn directly. If a batch is asked for whole resamples, the
other numbers are then drawn between the known ones. The resamples have the same distribution as
those of `Independent`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._kernels.ranks import draw_between, look_up
from skboot._kernels.stream import shuffle_strata, split_draws
from skboot._sample import Batch, CountBatch, Sample, Stream, subkey
from skboot.schemes._classical import Independent
from skboot.statistics._order import error_positions, ranks_around

_BLOCK = 1 << 12
_MOST_HELD = 1 << 18
"""The limit on the number of replicates in a batch times the number of pieces."""
_ORDER_STREAM = 104
_FOR_VALUES, _FOR_ERRORS, _THE_REST = range(3)


class Piece(NamedTuple):
    """Rows whose quantiles are taken together: all of a sample's, or those of one level."""

    column: Array
    levels: Sequence[float]
    """The probabilities of the quantiles that are needed."""
    units: Array | None = None
    """Their numbers in the whole sample, if they are not all of it."""


class Ordered(Independent):
    """The `pieces` cover the sample stratum by stratum, and each lies within one stratum."""

    is_direct = True

    def __init__(self, sample: Sample, key: int, pieces: Sequence[Piece]) -> None:
        super().__init__(sample, key)
        self.pieces = pieces
        sizes = np.array([len(piece.column) for piece in pieces])
        edges = np.r_[0, sizes.cumsum()]
        self.split = Stream.of_segments(key, sample.strata, sample.draws, edges, sizes)
        self.keys = [
            [subkey(key, _ORDER_STREAM, i, stage) for stage in range(3)] for i in range(len(pieces))
        ]
        self.piece_at = {0 if p.units is None else int(p.units[0]): i for i, p in enumerate(pieces)}

    @property
    def block(self) -> int:
        return min(_BLOCK, max(_MOST_HELD // len(self.pieces), 16))

    @cached_attribute
    def orders(self) -> list[Array]:
        """Each piece's own units, in ascending order of their values."""
        return [np.argsort(piece.column, kind="stable") for piece in self.pieces]

    def draw(self, start: int, stop: int) -> Batch:
        return _OrderedBatch(self, np.arange(start, stop))


def _merged(known: Array, new: Array) -> Array:
    """Each row of both in order. The `new` ones ascend, between the first and last `known`."""
    merged = np.hstack([known[:, :-1], new, known[:, -1:]])
    return merged if known.shape[1] == 2 else np.sort(merged)


class _Drawn:
    """The order statistics of one piece in some replicates, which are drawn stage by stage."""

    def __init__(self, design: Ordered, i: int, replicates: Array, sizes: Array) -> None:
        self._piece = design.pieces[i]
        self._keys = design.keys[i]
        self._replicates = replicates
        self.sizes = sizes

    def _between(self, stage: int, known: tuple[Array, Array], ranks: Array, at: slice) -> Array:
        out = np.empty(ranks.shape)
        key = np.uint64(self._keys[stage])
        draw_between(key, self._replicates[at], known[0][at], known[1][at], ranks, out)
        return out

    def _with(
        self, stage: int, known: tuple[Array, Array], positions: Sequence[Array]
    ) -> tuple[Array, Array]:
        """The `known` ranks and their uniform numbers, with those around some `positions`."""
        # A resample that lacks the piece gets the rank 0 of one made-up row.
        ranks = np.hstack([ranks_around(one, self.sizes) for one in positions])
        if len(positions) > 1:
            ranks.sort()
        drawn = self._between(stage, known, ranks, slice(None))
        return _merged(known[0], ranks), _merged(known[1], drawn)

    @cached_attribute
    def _for_values(self) -> tuple[Array, Array]:
        sizes = np.maximum(self.sizes, 1)
        ends = np.column_stack([np.full(len(sizes), -1), sizes])
        uniforms = np.tile([0.0, 1.0], (len(sizes), 1))
        positions = [(self.sizes - 1.0) * q for q in self._piece.levels]
        return self._with(_FOR_VALUES, (ends, uniforms), positions)

    @cached_attribute
    def _for_errors(self) -> tuple[Array, Array]:
        n_rows = self.sizes.astype(float)
        positions = [one for q in self._piece.levels for one in error_positions(n_rows, q)]
        return self._with(_FOR_ERRORS, self._for_values, positions)

    def _places(self, uniforms: Array) -> Array:
        n = len(self._piece.column)
        return np.minimum((uniforms * n).astype(np.intp), n - 1)

    def places_at(self, ranks: Array) -> Array | None:
        out = np.empty(ranks.shape)
        is_known = look_up(*self._for_values, ranks, out) or look_up(*self._for_errors, ranks, out)
        return self._places(out) if is_known else None

    def places(self, b: int) -> Array:
        """The positions in the sorted piece of all the rows of the b-th of these replicates."""
        ranks = np.arange(self.sizes[b])[np.newaxis]
        return self._places(self._between(_THE_REST, self._for_errors, ranks, slice(b, b + 1))[0])


class _OrderedBatch(Batch):
    """Resamples of the whole sample, or with `only` their part in one piece."""

    knows_places = True

    def __init__(self, design: Ordered, replicates: Array, only: int | None = None) -> None:
        self._design = design
        self._replicates = replicates
        self._only = only
        self.n_units = design.stream.n_units if only is None else len(design.pieces[only].column)

    def __len__(self) -> int:
        return len(self._replicates)

    @cached_attribute
    def _drawn(self) -> list[_Drawn]:
        split = self._design.split
        sizes = np.tile(split.draws, (len(self), 1))
        if len(self._design.pieces) > len(split.draws):
            sizes = np.empty((len(self), len(self._design.pieces)), np.int64)
            split_draws(split.key, self._replicates, split.firsts, split.draws, split.shares, sizes)
        return [_Drawn(self._design, i, self._replicates, own) for i, own in enumerate(sizes.T)]

    @property
    def sizes(self) -> Array:
        if self._only is None:
            return np.full(len(self), self._design.split.draws.sum())
        return self._drawn[self._only].sizes

    def part(self, units: Array) -> Batch:
        part = _OrderedBatch(self._design, self._replicates, self._design.piece_at[int(units[0])])
        vars(part)["_drawn"] = self._drawn
        return part

    def places_at(self, ranks: Array) -> Array | None:
        return self._drawn[self._only or 0].places_at(ranks)

    def _units(self, b: int) -> Array:
        design = self._design
        if self._only is not None:
            return design.orders[self._only][self._drawn[self._only].places(b)]
        found = []
        for piece, order, drawn in zip(design.pieces, design.orders, self._drawn, strict=True):
            own = order[drawn.places(b)]
            found.append(own if piece.units is None else piece.units[own])
        return np.concatenate(found)

    @cached_attribute
    def counts(self) -> Array:
        rows = [np.bincount(self._units(b), minlength=self.n_units) for b in range(len(self))]
        return np.array(rows, np.int32)

    @cached_attribute
    def indices(self) -> Array:
        split = self._design.split
        out = np.array([self._units(b) for b in range(len(self))], np.uint32)
        if self._only is None:
            shuffle_strata(split.key, self._replicates, split.draws, out)
        return out

    def select(self, which: Array) -> Batch:
        return _OrderedBatch(self._design, self._replicates[which], self._only)

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        CountBatch(self.counts)._add_panel(panel, lanes, out)
