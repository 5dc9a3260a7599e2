"""Sums of table rows over resamples, and variances of linear statistics.

A table has 1, 2, 4 or 8 columns, so that a row is one vector. The kernels take that width as the
length of the tuple `lanes`, which makes it a constant of the compiled code.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from skboot._kernels.compile import kernel
from skboot._kernels.stream import BUFFER, fill, word
from skboot._typing import Array

_ACCUMULATORS = 8


@intrinsic
def _add_rows(
    typing: Any, table: Any, indices: Any, first: Any, count: Any, out: Any, b: Any, lanes: Any
) -> Any:
    """``out[b] += table[indices.flat[first:first + count]].sum(axis=0)``, for C-ordered arrays.

    Without fastmath LLVM may not reorder a sum, so a plain loop waits for each addition in turn.
    This one spells out the order: several accumulators, each a whole row wide.
    """
    signature = types.void(table, indices, types.intp, types.intp, out, types.intp, lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def data(position: int) -> Any:
            array = context.make_array(signature.args[position])
            return array(context, builder, args[position]).data

        row = ir.VectorType(ir.DoubleType(), len(lanes))
        rows = builder.bitcast(data(0), row.as_pointer())
        drawn, count = builder.gep(data(1), [args[2]]), args[3]
        zero = ir.Constant(row, [0.0] * len(lanes))
        totals = [cgutils.alloca_once_value(builder, zero) for _ in range(_ACCUMULATORS)]

        def add(total: Any, position: Any) -> None:
            index = builder.zext(builder.load(builder.gep(drawn, [position])), count.type)
            value = builder.load(builder.gep(rows, [index]), align=8)
            builder.store(builder.fadd(builder.load(total), value), total)

        stride = count.type(_ACCUMULATORS)
        even = builder.and_(count, count.type(-_ACCUMULATORS))
        with cgutils.for_range_slice(builder, count.type(0), even, stride) as (position, _):
            for k, total in enumerate(totals):
                add(total, builder.add(position, count.type(k)))
        with cgutils.for_range_slice(builder, even, count, count.type(1)) as (position, _):
            add(totals[0], position)

        values = [builder.load(total) for total in totals]
        while len(values) > 1:
            values = [builder.fadd(x, y) for x, y in zip(values[::2], values[1::2], strict=True)]
        target = builder.gep(builder.bitcast(data(4), row.as_pointer()), [args[5]])
        builder.store(builder.fadd(builder.load(target, align=8), values[0]), target, align=8)
        return context.get_dummy_value()

    return signature, generate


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
        first, n = edges[s], edges[s + 1] - edges[s]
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
                _add_rows(table, buffer, 0, count, out, b, lanes)


@kernel
def sum_indices(indices: Array, table: Array, lanes: tuple[int, ...], out: Array) -> None:
    """Add the rows ``table[indices[b]]`` to ``out[b]``."""
    size = indices.shape[1]
    for b in range(len(indices)):
        _add_rows(table, indices, b * size, size, out, b, lanes)


@kernel
def sum_counts(counts: Array, table: Array, lanes: tuple[int, ...], out: Array) -> None:
    """Add ``counts[b] @ table`` to ``out[b]``."""
    for b in range(len(counts)):
        for j in range(len(lanes)):
            total = 0.0
            for u in range(counts.shape[1]):
                total += counts[b, u] * table[u, j]
            out[b, j] += total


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
            size, total, squares = 0.0, 0.0, 0.0
            for u in range(np.uint64(strata[c]), np.uint64(strata[c + 1])):
                size += counts[b, u]
                total += counts[b, u] * influence[b, u]
            if size > 1.0:
                mean = total / size
                for u in range(np.uint64(strata[c]), np.uint64(strata[c + 1])):
                    squares += counts[b, u] * (influence[b, u] - mean) ** 2
                out[b] += squares * size / (size - 1.0)
