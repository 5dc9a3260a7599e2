"""Tails of the sum or product of two independent tables, without forming the pairs."""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import kernel


@kernel
def sweep_pairs(
    left: Array,
    left_p: Array,
    right: Array,
    right_p: Array,
    is_product: bool,
    sign: float,
    x: float,
) -> tuple[float, float, float]:
    """The mass of the pairs with ``sign * (left + right) <= x``, and the sums next to `x`.

    These are the greatest such signed sum and the least of the others. Both tables ascend.
    With `is_product` it takes ``left * right`` instead, and neither may be negative.
    """
    m = len(left)
    n = len(right)
    mass = 0.0
    reached = 0.0
    inside = -np.inf
    outside = np.inf
    taken = 0
    last = 0.0
    for step in range(m):
        i = np.uint64(m - 1 - step if sign > 0 else step)
        value = sign * left[i]
        while taken < n:
            j = np.uint64(taken if sign > 0 else n - 1 - taken)
            total = value * right[j] if is_product else value + sign * right[j]
            if total > x:
                outside = min(outside, total)
                break
            reached = reached + right_p[j]
            last = right[j]
            taken += 1
        if taken:
            inside = max(inside, value * last if is_product else value + sign * last)
        mass += left_p[i] * reached
    return mass, inside, outside
