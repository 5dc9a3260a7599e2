"""Sums of table rows over resamples, and variances of linear statistics.

A table has 1, 2, 4 or 8 columns, so that a row is one vector. The kernels take that width as the
length of the tuple `lanes`, which makes it a constant of the compiled code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from skboot._common.typing import Array
from skboot._kernels.compile import kernel
from skboot._kernels.stream import BUFFER, fill, splat, word

_ACCUMULATORS = 8
TILE = 4


def _array(context: Any, builder: Any, signature: Any, args: Any, k: int) -> Any:
    """The structure of an intrinsic's argument k."""
    return context.make_array(signature.args[k])(context, builder, args[k])


def _rows(context: Any, builder: Any, signature: Any, args: Any, k: int) -> Any:
    """A pointer to the rows of argument k, as vectors with the `lanes` of the last argument."""
    row = ir.VectorType(ir.DoubleType(), len(signature.args[-1]))
    return builder.bitcast(_array(context, builder, signature, args, k).data, row.as_pointer())


def _emit_unrolled(builder: Any, count: Any, step: int, body: Callable[[list[Any]], None]) -> None:
    """Emit a loop that gives `body` the positions in ``range(count)``: `step` at once, then one."""
    number = count.type
    even = builder.and_(count, count.type(-step))
    with cgutils.for_range_slice(builder, number(0), even, number(step)) as (position, _):
        body([builder.add(position, number(k)) for k in range(step)])
    with cgutils.for_range_slice(builder, even, count, number(1)) as (position, _):
        body([position])


def _emit_sum(builder: Any, term: Callable[[Any], Any], count: Any, target: Any, row: Any) -> None:
    """Emit ``target[0] += sum(term(i) for i in range(count))``, for vectors of the type `row`.

    Without fastmath LLVM may not reorder a sum, so a plain loop waits for each addition in turn.
    This one spells out the order: several accumulators, each a whole row wide.
    """
    totals = [cgutils.alloca_once_value(builder, row(0.0)) for _ in range(_ACCUMULATORS)]

    def add(positions: list[Any]) -> None:
        for total, position in zip(totals, positions, strict=False):
            builder.store(builder.fadd(builder.load(total), term(position)), total)

    _emit_unrolled(builder, count, _ACCUMULATORS, add)
    values = [builder.load(total) for total in totals]
    while len(values) > 1:
        values = [builder.fadd(x, y) for x, y in zip(values[::2], values[1::2], strict=True)]
    builder.store(builder.fadd(builder.load(target, align=8), values[0]), target, align=8)


def _row_adder(weighted: bool) -> Any:
    """An intrinsic that adds rows of `table` to ``out[b]``. All its arrays are C-ordered.

    ``source.flat[first:first + count]`` are the rows' numbers or, if `weighted`, their counts.
    """

    @intrinsic
    def add(
        typing: Any, table: Any, source: Any, first: Any, count: Any, out: Any, b: Any, lanes: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            row = ir.VectorType(ir.DoubleType(), len(lanes))
            rows, sums = (_rows(context, builder, signature, args, k) for k in (0, 4))
            entries = builder.gep(_array(context, builder, signature, args, 1).data, [args[2]])

            def term(position: Any) -> Any:
                entry = builder.load(builder.gep(entries, [position]))
                index = position if weighted else builder.zext(entry, position.type)
                value = builder.load(builder.gep(rows, [index]), align=8)
                if not weighted:
                    return value
                weight = context.cast(builder, entry, source.dtype, types.float64)
                return builder.fmul(splat(builder, weight, row), value)

            _emit_sum(builder, term, args[3], builder.gep(sums, [args[5]]), row)
            return context.get_dummy_value()

        return types.void(table, source, types.intp, types.intp, out, types.intp, lanes), generate

    return add


add_rows = _row_adder(weighted=False)
_add_counted_rows = _row_adder(weighted=True)


@kernel
def sum_stream(
    key: np.uint64,
    replicates: Array,
    edges: Array,
    draws: Array,
    words: Array,
    buffer: Array,
    table: Array,
    lanes: tuple[int, ...],
    out: Array,
) -> None:
    """Add to ``out[b]`` the rows that `stream.draw_indices` would draw.

    Segments are the outer loop, so that each is read from memory once for all the replicates.
    """
    for s in range(len(edges) - 1):
        first = edges[s]
        n = edges[s + 1] - edges[s]
        for b in range(len(replicates)):
            total = draws[b if len(draws) > 1 else 0, s]
            if n == 1:
                for j in range(len(lanes)):
                    out[b, j] += total * table[first, j]
                continue
            state = word(word(key, replicates[b]), s)
            for done in range(0, total, BUFFER):
                count = min(BUFFER, total - done)
                fill(state, done, count, first, n, words)
                add_rows(table, buffer, 0, count, out, b, lanes)


@intrinsic
def add_rows_by(
    typing: Any, table: Any, units: Any, count: Any, levels: Any, out: Any, first: Any, lanes: Any
) -> Any:
    """``out[first + levels[u]] += table[u]`` for u in ``units[:count]``, for C-ordered rows.

    Several rows are loaded before any is stored, which LLVM may not do for fear of an overlap.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        drawn, level_of = (_array(context, builder, signature, args, k).data for k in (1, 3))
        rows, sums = (_rows(context, builder, signature, args, k) for k in (0, 4))
        size = args[2]
        sums = builder.gep(sums, [args[5]])

        def look_up(array: Any, position: Any) -> Any:
            return builder.zext(builder.load(builder.gep(array, [position])), size.type)

        def add(positions: list[Any]) -> None:
            some = [look_up(drawn, position) for position in positions]
            targets = [builder.gep(sums, [look_up(level_of, unit)]) for unit in some]
            values = [builder.load(builder.gep(rows, [unit]), align=8) for unit in some]
            for target, value in zip(targets, values, strict=True):
                builder.store(builder.fadd(builder.load(target, align=8), value), target, align=8)

        _emit_unrolled(builder, size, TILE, add)
        return context.get_dummy_value()

    return types.void(table, units, types.intp, levels, out, types.intp, lanes), generate


@kernel
def sum_stream_by(
    key: np.uint64,
    replicates: Array,
    edges: Array,
    draws: Array,
    words: Array,
    buffer: Array,
    table: Array,
    lanes: tuple[int, ...],
    levels: Array,
    out: Array,
) -> None:
    """As `sum_stream`, but row u is added to ``out[b, levels[u]]``."""
    for s in range(len(edges) - 1):
        first = edges[s]
        n = edges[s + 1] - edges[s]
        for b in range(len(replicates)):
            total = draws[b if len(draws) > 1 else 0, s]
            state = word(word(key, replicates[b]), s)
            if n == 1:
                for j in range(len(lanes)):
                    out[b, levels[first], j] += total * table[first, j]
                continue
            for done in range(0, total, BUFFER):
                count = min(BUFFER, total - done)
                fill(state, done, count, first, n, words)
                add_rows_by(table, buffer, count, levels, out, b * out.shape[1], lanes)


@kernel
def sum_indices(indices: Array, table: Array, lanes: tuple[int, ...], out: Array) -> None:
    """Add the rows ``table[indices[b]]`` to ``out[b]``."""
    size = indices.shape[1]
    for b in range(len(indices)):
        add_rows(table, indices, b * size, size, out, b, lanes)


@kernel
def sum_counts(counts: Array, table: Array, lanes: tuple[int, ...], out: Array) -> None:
    """Add ``counts[b] @ table`` to ``out[b]``. All three are C-ordered."""
    size = counts.shape[1]
    for b in range(len(counts)):
        _add_counted_rows(table, counts, b * size, size, out, b, lanes)


@kernel
def sum_sparse(counts: Array, starts: Array, units: Array, values: Array, out: Array) -> None:
    """``out = table @ counts.T``, for a table in compressed sparse rows."""
    for b in range(len(counts)):
        for j in range(len(out)):
            total = 0.0
            for k in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                total += values[k] * counts[b, np.uint64(units[k])]
            out[j, b] = total


@intrinsic
def _set_tile(typing: Any, counts: Any, table: Any, out: Any, first: Any, lanes: Any) -> Any:
    """Set `TILE` rows of `out`, from `first` on, to those of ``counts @ table``.

    Each row of the table is loaded once for all of them, and their sums stay in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        weights = _array(context, builder, signature, args, 0)
        row = ir.VectorType(ir.DoubleType(), len(lanes))
        rows, sums = (_rows(context, builder, signature, args, k) for k in (1, 2))
        size = builder.extract_value(weights.shape, 1)
        tile = [builder.add(args[3], size.type(k)) for k in range(TILE)]
        totals = [cgutils.alloca_once_value(builder, row(0.0)) for _ in tile]
        with cgutils.for_range(builder, size) as loop:
            value = builder.load(builder.gep(rows, [loop.index]), align=8)
            for b, total in zip(tile, totals, strict=True):
                place = builder.gep(weights.data, [builder.add(builder.mul(b, size), loop.index)])
                term = builder.fmul(splat(builder, builder.load(place), row), value)
                builder.store(builder.fadd(builder.load(total), term), total)
        for b, total in zip(tile, totals, strict=True):
            builder.store(builder.load(total), builder.gep(sums, [b]), align=8)
        return context.get_dummy_value()

    return types.void(counts, table, out, types.intp, lanes), generate


@kernel
def multiply(counts: Array, tables: Array, lanes: tuple[int, ...], out: Array) -> None:
    """``out = counts @ tables``, for counts that are floats and a multiple of `TILE` in number."""
    for k in range(len(tables)):
        for first in range(0, len(counts), TILE):
            _set_tile(counts, tables[k], out[k], first, lanes)


@kernel
def project(gradients: Array, features: Array, out: Array) -> None:
    """Add ``gradients @ features`` to `out`."""
    for b in range(len(gradients)):
        for j in range(len(features)):
            gradient = gradients[b, j]
            for u in range(features.shape[1]):
                out[b, u] += gradient * features[j, u]


@kernel
def stratified_variance(counts: Array, influence: Array, strata: Array, out: Array) -> None:
    """Estimate from resample b the variance of ``counts[b] @ influence[b]``.

    Stratum c holds the units ``strata[c]:strata[c + 1]``.
    """
    for b in range(len(counts)):
        out[b] = 0.0
        for c in range(len(strata) - 1):
            size = 0.0
            total = 0.0
            squares = 0.0
            for u in range(np.uint64(strata[c]), np.uint64(strata[c + 1])):
                size += counts[b, u]
                total += counts[b, u] * influence[b, u]
            if size > 1.0:
                mean = total / size
                for u in range(np.uint64(strata[c]), np.uint64(strata[c + 1])):
                    squares += counts[b, u] * (influence[b, u] - mean) ** 2
                out[b] += squares * size / (size - 1.0)
