"""Stepping through count vectors, and evaluating a function of sums on pairs of half-tables."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from skboot._common.typing import Array
from skboot._kernels.compile import kernel

_COLUMNS = 256  # Of the right table at a time, which then stay in the first-level cache.


@kernel
def step_count_vectors(
    state: Array,
    strata: Array,
    log_p: Array,
    log_factorials: Array,
    log_constant: float,
    counts: Array,
    probabilities: Array,
) -> None:
    """Write count vectors from `state` on, with their multinomial probabilities.

    Stratum c holds the units ``strata[c]:strata[c + 1]``. Within a stratum vectors descend
    lexicographically; the last stratum turns fastest.
    """
    for b in range(len(counts)):
        total = log_constant
        for u in range(len(state)):
            count = state[u]
            counts[b, u] = count
            if count < len(log_factorials):
                total += count * log_p[u] - log_factorials[np.uint64(count)]
            else:
                total += count * log_p[u] - math.lgamma(count + 1.0)
        probabilities[b] = math.exp(total)

        for c in range(len(strata) - 2, -1, -1):
            first = strata[c]
            last = strata[c + 1] - 1
            tail = state[last]
            u = last - 1
            state[last] = 0
            while u >= first and state[u] == 0:
                u -= 1
            if u >= first:
                state[u] -= 1
                state[u + 1] = tail + 1
                break
            state[first] = tail


@kernel
def add_sums(counts: Array, features: Array, table: Array) -> None:
    """Add ``features @ counts.T`` to the first rows of a half-table."""
    column = np.empty(_COLUMNS)
    for start in range(0, len(counts), _COLUMNS):
        first = np.uint64(start)
        count = min(_COLUMNS, len(counts) - start)
        for u in range(counts.shape[1]):
            for b in range(count):
                column[b] = counts[first + np.uint64(b), u]
            for j in range(len(features)):
                feature = features[j, u]
                for b in range(count):
                    table[j, first + np.uint64(b)] += feature * column[b]


def select(condition: Any, value: Any, otherwise: Any) -> Any:
    """`numpy.where` on arrays, and a conditional expression in compiled code."""
    return np.where(condition, value, otherwise)


@overload(select, jit_options={"forceinline": True})
def _compile_select(condition, value, otherwise):  # type: ignore[no-untyped-def]
    return lambda condition, value, otherwise: value if condition else otherwise


@intrinsic
def _plus_column(typing: Any, sums: Any, table: Any, j: Any) -> Any:
    """The tuple `sums` plus the top of ``table[:, j]``. numba builds no tuple in a loop."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(table)(context, builder, args[1])
        added = args[0]
        for k in range(len(sums)):
            place = cgutils.get_item_pointer(
                context, builder, table, array, [args[2].type(k), args[2]]
            )
            total = builder.fadd(builder.extract_value(added, k), builder.load(place))
            added = builder.insert_value(added, total, k)
        return added

    return sums(sums, table, types.uintp), generate


@functools.cache
def pair_kernel(formula: Callable[..., Any]) -> Any:
    """A kernel that evaluates `formula` on each sum of a left and a right column.

    A half-table has a row for each sum, as many as there are `zeros`, and then one of
    probabilities. The kernel takes the left columns from `start` to `stop`, and returns how many
    values were NaN.
    """

    def on_pairs(
        left: Array,
        right: Array,
        start: int,
        stop: int,
        frame: Any,
        zeros: tuple[float, ...],
        values: Array,
        probabilities: Array,
    ) -> int:
        width = right.shape[1]
        undefined = 0
        for column in range(0, width, _COLUMNS):
            count = min(_COLUMNS, width - column)
            for i in range(start, stop):
                sums = _plus_column(zeros, left, np.uint64(i))
                mass = left[len(zeros), i]
                first = np.uint64((i - start) * width)
                for step in range(count):
                    j = np.uint64(column) + np.uint64(step)
                    value = formula(frame, *_plus_column(sums, right, j))
                    values[first + j] = value
                    probabilities[first + j] = mass * right[len(zeros), j]
                    undefined += value != value
        return undefined

    return kernel(on_pairs, formula)
