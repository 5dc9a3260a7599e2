"""Newton's method for weighted generalised linear models with their canonical links.

The *sums* of a resample are the upper triangle of its Hessian, row by row, and then the gradient
of its log likelihood for each target.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from skboot._common.typing import Array
from skboot._kernels.compile import helper, inline, kernel

GAUSSIAN, BINOMIAL, POISSON = range(3)
_ROWS = 256
"""Rows taken at a time, so that their columns stay in the first-level cache."""
_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ROUNDER = 1.5 * 2.0**52
"""Adding this leaves the nearest integer in a float's last bits."""


@intrinsic
def dots(typing: Any, a: Any, a_starts: Any, b: Any, b_starts: Any, size: Any) -> Any:
    """``a.flat[i:i + size] @ b.flat[j:j + size]`` for each pair of starts, as a tuple.

    Without fastmath LLVM may not reorder a sum, so the order is spelled out: four lanes, and then
    the rest. Several sums at once share their loads.
    """
    result = types.UniTuple(types.float64, len(a_starts) * len(b_starts))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def pointers(k: int) -> list[Any]:
            data = context.make_array(signature.args[k])(context, builder, args[k]).data
            return [builder.gep(data, [i]) for i in cgutils.unpack_tuple(builder, args[k + 1])]

        def accumulate(firsts: list[Any], start: Any, stop: Any, step: int) -> list[Any]:
            totals = [cgutils.alloca_once_value(builder, first) for first in firsts]
            kind = firsts[0].type.as_pointer()
            with cgutils.for_range_slice(builder, start, stop, stop.type(step)) as (r, _):
                loaded = (
                    [
                        builder.load(builder.bitcast(builder.gep(p, [r]), kind), align=8)
                        for p in some
                    ]
                    for some in (pointers(0), pointers(2))
                )
                for total, pair in zip(totals, itertools.product(*loaded), strict=True):
                    builder.store(builder.fadd(builder.load(total), builder.fmul(*pair)), total)
            return [builder.load(total) for total in totals]

        integer = args[4].type
        zeros = ir.VectorType(ir.DoubleType(), 4)(0.0)
        even = builder.and_(args[4], integer(-4))
        sums = [
            functools.reduce(
                builder.fadd, (builder.extract_element(v, integer(k)) for k in range(4))
            )
            for v in accumulate([zeros] * len(result), integer(0), even, 4)
        ]
        return context.make_tuple(builder, result, accumulate(sums, even, args[4], 1))

    return result(a, a_starts, b, b_starts, types.intp), generate


@inline
def four_starts(columns: Array, j: int, first: int) -> tuple[int, int, int, int]:
    """Where row `first` is in column j and the next three. The last column fills any gap."""
    n = columns.shape[1]
    start = j * n + first
    last = columns.size - n + first
    return start, min(start + n, last), min(start + 2 * n, last), min(start + 3 * n, last)


@inline
def exp(x: float) -> float:
    """To 14 digits. A call of the C library's would keep its loop from vectorising."""
    x = min(max(x, -700.0), 700.0)
    rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
    rest = x - (rounded - _ROUNDER) * math.log(2)
    total = 0.0
    for coefficient in _SERIES:
        total = total * rest + coefficient
    return total * np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)


@kernel
def add_sums(
    family: int,
    columns: Array,
    offsets: Array,
    y: Array,
    masses: Array,
    shifts: Array,
    which: Array,
    with_hessian: bool,
    out: Array,
) -> None:
    """For each b in `which`, add the sums of the rows, ``masses[b]`` times each, to ``out[b]``.

    The linear predictor of target t is ``offsets[t] + shifts[b, t] @ columns``. Several targets
    share a Hessian, which only Gaussian ones can.
    """
    q, n = columns.shape
    scores = np.empty(_ROWS)
    weights = np.empty(_ROWS)
    pair = np.zeros((2, _ROWS))
    for first in range(0, n, _ROWS):
        size = min(_ROWS, n - first)
        at = np.uint64(first)
        for b in which:
            for t in range(len(y)):
                for r in range(np.uint64(size)):
                    scores[r] = offsets[t, at + r]
                    weights[r] = 1.0
                for j in range(q):
                    shift = shifts[b, t, j]
                    if shift != 0:
                        for r in range(np.uint64(size)):
                            scores[r] += shift * columns[j, at + r]
                if family == BINOMIAL:
                    for r in range(np.uint64(size)):
                        mean = 1 / (1 + exp(-scores[r]))
                        scores[r] = mean
                        weights[r] = mean * (1 - mean)
                elif family == POISSON:
                    for r in range(np.uint64(size)):
                        scores[r] = weights[r] = exp(scores[r])
                for r in range(np.uint64(size)):
                    scores[r] = masses[b, at + r] * (y[t, at + r] - scores[r])
                    weights[r] *= masses[b, at + r]
                for j in range(0, q, 4):
                    found = dots(scores, (0,), columns, four_starts(columns, j, first), size)
                    for k in range(min(4, q - j)):
                        out[b, q * (q + 1) // 2 + t * q + j + k] += found[k]
            for i in range(0, q if with_hessian else 0, 2):
                for h in range(min(2, q - i)):
                    for r in range(np.uint64(size)):
                        pair[h, r] = weights[r] * columns[i + h, at + r]
                for j in range(i, q, 4):
                    found = dots(pair, (0, _ROWS), columns, four_starts(columns, j, first), size)
                    for h in range(2):
                        for k in range(4):
                            if i + h <= j + k < q:
                                place = (i + h) * (2 * q - i - h - 1) // 2 + j + k
                                out[b, place] += found[4 * h + k]


@helper
def _greatest_row_sum(system: Array, q: int) -> float:
    """A bound on the greatest eigenvalue of the symmetric matrix in the upper triangle."""
    greatest = 0.0
    for i in range(q):
        total = 0.0
        for j in range(q):
            total += abs(system[min(i, j), max(i, j)])
        greatest = max(greatest, total)
    return greatest


@helper
def _eliminate(system: Array, q: int) -> bool:
    """Cholesky's elimination of ``[G, rest]`` to ``[U, inv(U').rest]``, if G is positive."""
    width = system.shape[1]
    for i in range(q):
        if not system[i, i] > 0:
            return False
        scale = 1 / math.sqrt(system[i, i])
        for j in range(i, width):
            system[i, np.uint64(j)] *= scale
        for k in range(i + 1, q):
            factor = system[i, k]
            for j in range(k, width - q + i + 1):  # The identity's later columns are still zero.
                system[k, np.uint64(j)] -= factor * system[i, np.uint64(j)]
    return True


@kernel
def solve(sums: Array, limit: float, out: Array) -> None:
    """Put Newton's step for ``sums[b]`` in ``out[b]``, of shape (n_targets, q).

    It is NaN where the Hessian's condition number may pass `limit`.
    """
    targets = out.shape[1]
    q = out.shape[2]
    system = np.empty((q, q + targets + q))
    for b in range(len(sums)):
        place = 0
        for i in range(q):
            for j in range(i, q):
                system[i, j] = sums[b, place]
                place += 1
            for t in range(targets):
                system[i, q + t] = sums[b, q * (q + 1) // 2 + t * q + i]
            for j in range(q):
                system[i, q + targets + j] = 1.0 if i == j else 0.0
        greatest = _greatest_row_sum(system, q)
        # Of the inverse, so at least one over the least eigenvalue.
        trace = 0.0 if _eliminate(system, q) else math.inf
        for i in range(q):
            for j in range(i + 1):
                trace += system[i, q + targets + j] ** 2
        for t in range(targets):
            for j in range(q):
                total = 0.0 if max(greatest, 1.0) * trace < limit else math.nan
                for i in range(j, q):
                    total += system[i, q + targets + j] * system[i, q + t]
                out[b, t, j] = total
