"""Stepping through count vectors, and evaluating a function of sums on pairs of half-tables."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from skboot._kernels.compile import kernel
from skboot._typing import Array

N_SUMS = 7
"""Rows of a half-table: the most sums that a formula can take."""

_COLUMNS = 256  # Of the right table at a time, which then stay in the first-level cache.


@kernel
def step_count_vectors(
    state: Array,
    cells: Array,
    log_p: Array,
    log_factorials: Array,
    log_constant: float,
    counts: Array,
    probabilities: Array,
) -> None:
    """Write count vectors from `state` on, with their multinomial probabilities.

    Cell c holds the units ``cells[c]:cells[c + 1]``. Within a cell vectors descend
    lexicographically; the last cell turns fastest.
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

        for c in range(len(cells) - 2, -1, -1):
            first, last = cells[c], cells[c + 1] - 1
            tail, u = state[last], last - 1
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
        first, count = np.uint64(start), min(_COLUMNS, len(counts) - start)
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


@functools.cache
def pair_kernel(formula: Callable[[Any, Any], Any]) -> Any:
    """A kernel that evaluates `formula` on each sum of a left and a right column.

    A half-table has `N_SUMS` rows of sums and then one of probabilities. The kernel takes the left
    columns from `start` to `stop`, and returns how many values were NaN.
    """

    def on_pairs(
        left: Array,
        right: Array,
        start: int,
        stop: int,
        constants: tuple[float, ...],
        values: Array,
        probabilities: Array,
    ) -> int:
        width, undefined = right.shape[1], 0
        for column in range(0, width, _COLUMNS):
            count = min(_COLUMNS, width - column)
            for i in range(start, stop):
                a, b, c, d = left[0, i], left[1, i], left[2, i], left[3, i]
                e, f, g, mass = left[4, i], left[5, i], left[6, i], left[N_SUMS, i]
                first = np.uint64((i - start) * width)
                for step in range(count):
                    j = np.uint64(column) + np.uint64(step)
                    sums = (
                        a + right[0, j],
                        b + right[1, j],
                        c + right[2, j],
                        d + right[3, j],
                        e + right[4, j],
                        f + right[5, j],
                        g + right[6, j],
                    )
                    value = formula(sums, constants)
                    values[first + j] = value
                    probabilities[first + j] = mass * right[N_SUMS, j]
                    undefined += value != value
        return undefined

    return kernel(on_pairs, formula)
