"""Evaluates a statistic within each level, on resamples of the whole sample."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np
from scipy import sparse

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._findings import Finding
from skboot._kernels.indices import split_counts
from skboot._kinds import Kind
from skboot._sample import Batch, CountBatch, IndexBatch, Sample, SumTable
from skboot.statistics._base import (
    COUNT_CELLS,
    Code,
    Errors,
    Evaluator,
    Examine,
    Precision,
    in_blocks,
)
from skboot.statistics._metrics.confusion import CountEvaluator
from skboot.statistics._stack import Combination, Stack, leaves_of
from skboot.statistics._sums import SumEvaluator

_USUAL_CAUSES = "It may lack a class, be constant or hold a missing value"
_MOST_SUMS = 32
"""The most sums in a table that the levels share."""
_MOST_DRAWS = 1 << 26
"""The rough limit on the draws in one batch of such a table."""
_SURELY_DRAWN = 45
"""Units that a resample holds this often on average are all absent from under 1e-19 of them."""

Method = Callable[[Sequence[Batch], Log], Array]


class Undefined(Evaluator):
    """Stands in for a statistic that cannot be bound to a level's rows."""

    compiled = True
    errors = Errors.BUILT_IN
    cost = 1.0
    block = COUNT_CELLS

    def __init__(self, sample: Sample, layout: Layout, error: str | None) -> None:
        self.samples = (sample,)
        self.layout = layout
        self.error = error
        self.estimate = np.full(layout.size, np.nan)

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        return np.tile(self.estimate, (len(batches[0]), 1))


class Level(Combination):
    """An evaluator of a level's `own` rows, on resamples of the whole `sample`.

    `units` are the numbers in the whole sample of the level's own units.
    """

    def __init__(self, own: Evaluator, sample: Sample, units: Array) -> None:
        super().__init__([own])
        self.units = units
        self.samples = (sample,)
        # Only a function or a model may mean an infinity.
        is_defined = np.isfinite(own.estimate) | (Code.CALLABLE in own.runs)
        self.layout = own.layout
        self.estimate = np.where(is_defined, own.estimate, np.nan)
        cells = max(sample.n_units, 8 * sample.resample_rows * (Code.CALLABLE in own.runs))
        self._block = max(1, min(own.block, 8 * COUNT_CELLS // cells))
        self.step = 1
        is_counted = sample.is_distribution or sample.has_random_size or own.samples[0].is_census
        self.is_single = own.samples[0].stratum_sizes.sum() < 2 and not is_counted
        self.is_idle = self.is_single or np.isnan(self.estimate).all()

    @property
    def own(self) -> Evaluator:
        return self.members[0]

    @property
    def has_fixed_size(self) -> bool:
        """Whether it is made of whole strata, so that every resample has as many of its units."""
        whole = self.samples[0]
        if whole.n_buckets:  # A level may have rows in every bucket, and yet not all the rows.
            return len(self.units) == whole.n_rows
        touched = np.unique(whole.stratum_of_unit[self.units])
        return bool(whole.sampled_sizes[touched].sum() == self.own.samples[0].stratum_sizes.sum())

    def kinds(self, examine: Examine) -> list[Kind]:
        return self.own.kinds(examine)

    @property
    def precisions(self) -> list[Precision]:
        return self.own.precisions

    def parts(self) -> list[Evaluator]:
        return [Level(part, self.samples[0], self.units) for part in self.own.parts()]

    def spread(self, values: Array, elsewhere: Array | int) -> Array:
        """Expand `values` from the level's units to the whole sample's, filling in `elsewhere`."""
        out = np.full((self.samples[0].n_units, *values.shape[1:]), elsewhere, values.dtype)
        out[self.units] = values
        return out

    def _run(self, method: Method, batch: Batch, log: Log) -> Array:
        if self.is_idle:
            return np.full((len(batch), self.layout.size), np.nan)
        if Code.CALLABLE in self.runs and (part := batch.of_units(self.units)) is not None:
            out = np.full((len(batch), self.layout.size), np.nan)
            if len(present := np.flatnonzero(part.sizes)):
                out[present] = method([part.select(present)], log)
            return self.masked(out, part.sizes)
        if Code.CALLABLE in self.runs:
            drawn = self.spread(np.arange(len(self.units)), -1)[batch.indices]
            return self.on_draws(method, drawn[drawn >= 0], (drawn >= 0).sum(axis=1), log)
        own = batch.part(self.units) or CountBatch(batch.counts.take(self.units, axis=1))
        return self.masked(method([own], log), own.sizes)

    def on_draws(self, method: Method, drawn: Array, sizes: Array, log: Log) -> Array:
        """`drawn` has the level's own units in the order drawn, `sizes` of them for a resample."""
        out = np.full((len(sizes), self.layout.size), np.nan)
        starts = sizes.cumsum() - sizes
        for size in np.unique(sizes[self._is_present(sizes)]):
            units = drawn[starts[sizes == size, np.newaxis] + np.arange(size)]
            out[sizes == size] = method([IndexBatch(units, len(self.units))], log)
        return self.masked(out, sizes)

    def _is_present(self, sizes: Array) -> Array:
        """Whether each resample has the level. Under a random size even an empty level counts."""
        return (sizes > 0) | self.samples[0].has_random_size

    def masked(self, values: Array, sizes: Array) -> Array:
        """NaN on resamples that lack the level, and for outputs that are undefined on the data."""
        return np.where(
            self._is_present(sizes)[:, np.newaxis] & ~np.isnan(self.estimate), values, np.nan
        )

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        return self._run(self.own.evaluate, batches[0], log)

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        return self._run(self.own.standard_errors, batches[0], log)

    def categories(self, which: int) -> Array | None:
        """The other levels' units are one category, which those that count for nothing join."""
        if self.is_idle:
            return np.zeros(self.samples[0].n_units, int)
        own = self.own
        whole = self.samples[0]
        codes = self.own.categories(which)
        codes = self.spread(1 + (np.arange(len(self.units)) if codes is None else codes), 0)
        if isinstance(own, CountEvaluator) and not own.is_sparse and not whole.is_distribution:
            counts = self.spread(own.features[2 - own.n_implied :].any(axis=0), False)
            drawn = whole.own_counts * (whole.draws / whole.stratum_sizes)[whole.stratum_of_unit]
            if drawn[counts].sum() > _SURELY_DRAWN:
                return codes * counts
        return codes


class _Summed(CountBatch):
    """A level's part of some resamples, of which the sums are known. `select` finds counts."""

    def __init__(self, whole: Batch, units: Array, sizes: Array, sums: Array) -> None:
        self._whole = whole
        self._units = units
        self._sizes = sizes
        self._sums = sums

    @property
    def sizes(self) -> Array:
        return self._sizes

    def sums(self, table: SumTable) -> Array:
        return self._sums

    def select(self, which: Array) -> Batch:
        blocks = in_blocks(self._whole, which, self._whole.n_units)
        return CountBatch(np.vstack([some.counts.take(self._units, axis=1) for _, some in blocks]))


class Levels(Stack):
    """The outputs of all the levels. Built-ins share one pass over each resample."""

    members: Sequence[Level]

    def __init__(self, members: Sequence[Level], layout: Layout) -> None:
        super().__init__(members, layout)
        self._active = [member for member in members if not member.is_idle]
        self._units = np.concatenate([[], *(m.units for m in self._active)]).astype(np.uint32)
        self._edges = np.cumsum([0, *(len(member.units) for member in self._active)])
        self.are_disjoint = np.bincount(np.concatenate([m.units for m in members])).max() == 1
        """False if a cluster has rows in two levels."""
        blocks = self._blocks()
        self._table = self._table_of_all(blocks)
        self._wide_table = self._side_by_side(blocks)
        if self._table or self._wide_table:
            # Each batch costs every level a few calls, so batches are kept long.
            most = min(
                COUNT_CELLS // len(members) // _MOST_SUMS, _MOST_DRAWS // self.samples[0].n_draws
            )
            self._block = self.step = min(max(most, 16), 512)

    def _blocks(self) -> list[Array]:
        """Each level's features, after a row of ones; none unless all outputs are of a few sums."""
        blocks = []
        for member in self._active:
            leaves = leaves_of(member.own, Stack)
            sums = [one for one in leaves if isinstance(one, SumEvaluator) and one.is_streamed]
            if len(sums) < len(leaves):
                return []
            blocks.append(np.vstack([np.ones(len(member.units)), *(one.features for one in sums)]))
        return blocks

    def _side_by_side(self, blocks: list[Array]) -> tuple[SumTable, list[list[int]]] | None:
        """For a few levels that share units: their distinct features, and which are whose."""
        if self.are_disjoint or not 0 < sum(map(len, blocks)) <= _MOST_SUMS:
            return None
        distinct: dict[bytes, int] = {}
        places = []
        for member, block in zip(self._active, blocks, strict=True):
            spread = (member.spread(feature, 0).tobytes() for feature in block)
            places.append([distinct.setdefault(one, len(distinct)) for one in spread])
        return SumTable(np.array(list(map(np.frombuffer, distinct)))), places

    def _table_of_all(self, blocks: list[Array]) -> tuple[SumTable, Array] | None:
        """For levels that share no units: each unit's features and its level."""
        n_units = self.samples[0].n_units
        width = max(map(len, blocks), default=0)
        if not (self.are_disjoint and self.samples[0].mass is None and 0 < width <= _MOST_SUMS):
            return None
        features = np.zeros((width, n_units))
        levels = np.zeros(n_units, np.min_scalar_type(len(blocks)))
        for level, (member, block) in enumerate(zip(self._active, blocks, strict=True)):
            levels[member.units] = level
            for feature, own in zip(features, block, strict=False):
                feature[member.units] = own
        return SumTable(features), levels

    def summed_features(self) -> list[Array] | None:
        """All that it knows of each unit, if one pass sums them for all the levels."""
        if self._table:
            table, levels = self._table
            return [levels, *table.features()]
        return self._wide_table[0].features() if self._wide_table else None

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        (batch,) = batches
        if batch.knows_places:
            return super().evaluate(batches, log)
        if self._table and (sums := batch.sums_by(*self._table, len(self._active))) is not None:
            found = self._of_sums(batch, sums, log)
        elif Code.CALLABLE in self.runs and self.samples[0].crossing is not None:
            found = (member.evaluate(batches, log) for member in self._active)
        elif self._wide_table:
            table, places = self._wide_table
            sums = batch.sums(table)
            found = self._of_sums(batch, [sums[own] for own in places], log)
        else:
            found = (self._of_draws if Code.CALLABLE in self.runs else self._of_counts)(batch, log)
        return np.hstack(
            [m.evaluate(batches, log) if m.is_idle else next(found) for m in self.members]
        )

    def _of_sums(self, batch: Batch, sums: Array | list[Array], log: Log) -> Iterator[Array]:
        for member, own in zip(self._active, sums, strict=True):
            sizes = own[0]
            values = []
            stop = 1
            for leaf in cast(list[SumEvaluator], leaves_of(member.own, Stack)):
                summed = _Summed(
                    batch, member.units, sizes, own[stop : (stop := stop + leaf.n_sums)]
                )
                values.append(leaf.evaluate([summed], log))
            yield member.masked(np.hstack(values), sizes)

    @cached_property
    def _own_units(self) -> Any:
        """A sparse matrix of each unit's number, from 1, in each level that has rows of it."""
        numbers = np.concatenate([1 + np.arange(len(m.units), dtype="i4") for m in self._active])
        shape = self.samples[0].n_units, len(self._active)
        return sparse.csc_array((numbers, self._units, self._edges), shape).tocsr()

    def _of_draws(self, batch: Batch, log: Log) -> Iterator[Array]:
        drawn = self._own_units[batch.indices.ravel()].tocsc()  # By level, in the order drawn.
        for member, (a, b) in zip(self._active, pairwise(drawn.indptr), strict=True):
            sizes = np.bincount(drawn.indices[a:b] // batch.indices.shape[1], minlength=len(batch))
            yield member.on_draws(member.own.evaluate, drawn.data[a:b] - 1, sizes, log)

    def _of_counts(self, batch: Batch, log: Log) -> Iterator[Array]:
        edges = self._edges
        size = len(batch)
        counts = np.empty(size * edges[-1], np.int32)
        sizes = np.empty((len(self._active), size), np.int64)
        # A few resamples at a time, which are still in the cache when they are split.
        for which, some in in_blocks(batch, np.arange(size), 4 * batch.n_units):
            split_counts(some.counts, self._units, edges, which, counts, sizes)
        matrices = np.split(counts, size * edges[1:-1])
        for member, matrix, drawn in zip(self._active, matrices, sizes, strict=True):
            own = CountBatch(matrix.reshape(size, -1), drawn)
            yield member.masked(member.own.evaluate([own], log), drawn)

    def findings(self) -> list[Finding]:
        """The outputs that have no estimate, or no interval."""
        findings = list[Finding]()
        stop = 0
        unit = "cluster" if self.samples[0].has_clusters else "row"
        for member in self.members:
            cause = member.own.error if isinstance(member.own, Undefined) else None
            cause = (cause or _USUAL_CAUSES).rstrip(".")
            for j, estimate in enumerate(member.estimate, stop):
                if member.is_single:
                    findings.append(Finding("single_unit_level", j, 1, {"unit": unit}))
                elif np.isnan(estimate):
                    findings.append(Finding("undefined_level", j, details={"cause": cause}))
            stop += member.layout.size
        return findings
