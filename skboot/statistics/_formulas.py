"""Statistics that are functions of sums.

A formula takes the sums `s` and the constants `c`. It runs on NumPy arrays, on complex ones for
its gradient, and on scalars inside the enumeration kernel.

``s[0]`` is the number of rows, ``s[1]`` their total weight, and the rest are weighted sums of
products of ``(x - c[1]) / c[2]`` and ``(y - c[3]) / c[4]``. ``c[5]`` is ddof. Where cancellation
leaves less than the share ``c[0]`` of a sum of squares, a formula gives NaN, and the resample is
evaluated again about its own centre.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skboot._kernels.compile import inline
from skboot._kernels.enumeration import select


class Formula(NamedTuple):
    """A function of sums, and the sums that it needs."""

    function: Callable[[Any, Any], Any]
    powers: tuple[tuple[int, ...], ...]
    """For each sum, the power of each column."""
    guard: float = 0.0
    """``c[0]``; 0 if nothing cancels."""


@inline
def _central(weight: Any, first: Any, second: Any, guard: Any) -> Any:
    """The second central moment, times the squared weight."""
    value = weight * second - first * first
    return select(value.real < guard * (weight * second).real, np.nan, value)


@inline
def mean(s: Any, c: Any) -> Any:
    return c[1] + c[2] * s[2] / s[1]


@inline
def total(s: Any, c: Any) -> Any:
    return c[1] * s[1] + c[2] * s[2]


@inline
def _scaled_variance(s: Any, c: Any) -> Any:
    factor = select(s[0] > c[5], 1.0 - c[5] / s[0], np.nan)
    return _central(s[1], s[2], s[3], c[0]) / (s[1] * s[1] * factor)


@inline
def variance(s: Any, c: Any) -> Any:
    return _scaled_variance(s, c) * c[2] * c[2]


@inline
def deviation(s: Any, c: Any) -> Any:
    return np.sqrt(_scaled_variance(s, c)) * c[2]


@inline
def variation(s: Any, c: Any) -> Any:
    return deviation(s, c) / mean(s, c)


@inline
def skewness(s: Any, c: Any) -> Any:
    w, m = s[1], s[2]
    second = _central(w, m, s[3], c[0])
    return (w * w * s[4] - m * (3.0 * w * s[3] - 2.0 * m * m)) / (second * np.sqrt(second))


@inline
def kurtosis(s: Any, c: Any) -> Any:
    w, m = s[1], s[2]
    second = _central(w, m, s[3], c[0])
    fourth = w * w * (w * s[5] - 4.0 * m * s[4]) + m * m * (6.0 * w * s[3] - 3.0 * m * m)
    return fourth / (second * second) - 3.0


@inline
def correlation(s: Any, c: Any) -> Any:
    spreads = _central(s[1], s[2], s[4], c[0]) * _central(s[1], s[3], s[5], c[0])
    r = (s[1] * s[6] - s[2] * s[3]) / np.sqrt(spreads)
    return select(r.real > 1.0, 1.0, select(r.real < -1.0, -1.0, r))


@inline
def covariance(s: Any, c: Any) -> Any:
    guards = 0.0 * (_central(s[1], s[2], s[4], c[0]) + _central(s[1], s[3], s[5], c[0]))
    product = (s[1] * s[6] - s[2] * s[3] + guards) / (s[1] * s[1])
    return product / (1.0 - c[5] / s[0]) * c[2] * c[4]


@inline
def ratio(s: Any, c: Any) -> Any:
    return (c[1] * s[1] + c[2] * s[2]) / (c[3] * s[1] + c[4] * s[3])


_TWO_POWERS = ((1,), (2,))
_PAIR_POWERS = ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1))

MEAN = Formula(mean, ((1,),))
SUM = Formula(total, ((1,),))
VARIANCE = Formula(variance, _TWO_POWERS, 2.0**-10)
DEVIATION = Formula(deviation, _TWO_POWERS, 2.0**-10)
VARIATION = Formula(variation, _TWO_POWERS, 2.0**-10)
SKEWNESS = Formula(skewness, (*_TWO_POWERS, (3,)), 2.0**-5)
KURTOSIS = Formula(kurtosis, (*_TWO_POWERS, (3,), (4,)), 2.0**-5)
CORRELATION = Formula(correlation, _PAIR_POWERS, 2.0**-10)
COVARIANCE = Formula(covariance, _PAIR_POWERS, 2.0**-10)
RATIO = Formula(ratio, ((1, 0), (0, 1)))
