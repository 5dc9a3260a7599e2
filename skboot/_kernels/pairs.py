"""Tails of the sum of two independent tables, without forming the pairs."""

import numpy as np

from skboot._kernels.compile import kernel
from skboot._typing import Array


@kernel
def sweep_pairs(
    left: Array, left_p: Array, right: Array, right_p: Array, sign: float, x: float
) -> tuple[float, float, float]:
    """The mass of the pairs with ``sign * (left + right) <= x``, and the sums next to `x`.

    These are the greatest such signed sum and the least of the others. Both tables ascend.
    """
    m, n = len(left), len(right)
    mass, reached, inside, outside, taken = 0.0, 0.0, -np.inf, np.inf, 0
    last = -np.inf
    for step in range(m):
        i = np.uint64(m - 1 - step if sign > 0 else step)
        value = sign * left[i]
        while taken < n:
            j = np.uint64(taken if sign > 0 else n - 1 - taken)
            total = value + sign * right[j]
            if total > x:
                outside = min(outside, total)
                break
            reached, last = reached + right_p[j], sign * right[j]
            taken += 1
        inside = max(inside, value + last)
        mass += left_p[i] * reached
    return mass, inside, outside
