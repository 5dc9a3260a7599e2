"""Roots of many polynomials at once."""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import inline, kernel


@inline
def _is_negative(coefficients: Array, b: int, x: float) -> bool:
    rest = 1 - abs(x)
    total = 0.0
    power = 1.0
    for k in range(5):
        total = total * x + coefficients[k, b] * power
        power = power * rest
    return total < 0


@kernel
def bisect_quartics(coefficients: Array, low: Array, high: Array) -> Array:
    """Where quartic b changes sign between ``low[b]`` and ``high[b]``; NaN if the ends agree.

    The highest power is first. A point x from -1 to 1 stands for ``x / (1 - abs(x))``, so that the
    whole line is covered.
    """
    at = low.copy()
    width = high - low
    starts_negative = np.empty(len(low), np.bool_)
    for b in range(len(at)):
        starts_negative[b] = _is_negative(coefficients, b, low[b])
        if starts_negative[b] == _is_negative(coefficients, b, high[b]):
            at[b] = np.nan
    for _ in range(44):
        for b in range(len(at)):
            width[b] /= 2
            is_short = _is_negative(coefficients, b, at[b] + width[b]) == starts_negative[b]
            at[b] += width[b] if is_short else 0.0
    return at
