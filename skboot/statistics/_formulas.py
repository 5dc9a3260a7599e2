"""The built-in statistics that are functions of sums.

A formula takes a `Frame`, the number of rows, their total weight, and the weighted sum of each of
its terms. A term's name spells a product of the centred and scaled columns: ``xy`` is x times y.
It runs on NumPy arrays, on complex ones for its gradient, and on scalars inside the enumeration
kernel.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skboot._kernels.compile import inline
from skboot._kernels.enumeration import select


class Frame(NamedTuple):
    """The constants of a formula. The terms are made of ``(x - x_centre) / x_scale``, and so y."""

    guard: float = 0.0
    """Where cancellation leaves less than this share of a sum of squares, a formula gives NaN, and
    the resample is evaluated again about its own centre."""
    ddof: float = 1.0
    x_centre: Any = 0.0
    x_scale: Any = 1.0
    y_centre: Any = 0.0
    y_scale: Any = 1.0


class Formula(NamedTuple):
    """A function of sums, and its `Frame.guard`, which is 0 if nothing cancels."""

    function: Callable[..., Any]
    terms: tuple[str, ...]
    guard: float

    @classmethod
    def of(cls, function: Callable[..., Any], guard: float = 0.0) -> "Formula":
        """The terms are those that the function's parameters name."""
        return cls(function, tuple(inspect.signature(function).parameters)[3:], guard)


@inline
def _central(weight: Any, first: Any, second: Any, guard: Any) -> Any:
    """The second central moment, times the squared weight."""
    value = weight * second - first * first
    return select(value.real < guard * (weight * second).real, np.nan, value)


@inline
def mean(c: Frame, rows: Any, weight: Any, x: Any) -> Any:
    return c.x_centre + c.x_scale * x / weight


@inline
def total(c: Frame, rows: Any, weight: Any, x: Any) -> Any:
    return c.x_centre * weight + c.x_scale * x


@inline
def _scaled_variance(c: Frame, rows: Any, weight: Any, x: Any, xx: Any) -> Any:
    factor = select(rows > c.ddof, 1.0 - c.ddof / rows, np.nan)
    return _central(weight, x, xx, c.guard) / (weight * weight * factor)


@inline
def variance(c: Frame, rows: Any, weight: Any, x: Any, xx: Any) -> Any:
    return _scaled_variance(c, rows, weight, x, xx) * c.x_scale * c.x_scale


@inline
def deviation(c: Frame, rows: Any, weight: Any, x: Any, xx: Any) -> Any:
    return np.sqrt(_scaled_variance(c, rows, weight, x, xx)) * c.x_scale


@inline
def variation(c: Frame, rows: Any, weight: Any, x: Any, xx: Any) -> Any:
    return deviation(c, rows, weight, x, xx) / mean(c, rows, weight, x)


@inline
def skewness(c: Frame, rows: Any, w: Any, x: Any, xx: Any, xxx: Any) -> Any:
    second = _central(w, x, xx, c.guard)
    return (w * w * xxx - x * (3.0 * w * xx - 2.0 * x * x)) / (second * np.sqrt(second))


@inline
def kurtosis(c: Frame, rows: Any, w: Any, x: Any, xx: Any, xxx: Any, xxxx: Any) -> Any:
    second = _central(w, x, xx, c.guard)
    fourth = w * w * (w * xxxx - 4.0 * x * xxx) + x * x * (6.0 * w * xx - 3.0 * x * x)
    return fourth / (second * second) - 3.0


@inline
def correlation(c: Frame, rows: Any, w: Any, x: Any, y: Any, xx: Any, yy: Any, xy: Any) -> Any:
    r = (w * xy - x * y) / np.sqrt(_central(w, x, xx, c.guard) * _central(w, y, yy, c.guard))
    return select(r.real > 1.0, 1.0, select(r.real < -1.0, -1.0, r))


@inline
def covariance(c: Frame, rows: Any, w: Any, x: Any, y: Any, xx: Any, yy: Any, xy: Any) -> Any:
    guards = 0.0 * (_central(w, x, xx, c.guard) + _central(w, y, yy, c.guard))
    return (w * xy - x * y + guards) / (w * w) / (1.0 - c.ddof / rows) * c.x_scale * c.y_scale


@inline
def ratio(c: Frame, rows: Any, weight: Any, x: Any, y: Any) -> Any:
    return total(c, rows, weight, x) / (c.y_centre * weight + c.y_scale * y)


@inline
def determination(c: Frame, rows: Any, weight: Any, x: Any, xx: Any, y: Any) -> Any:
    """R² of the truth x and the squared errors y. For a constant truth it is 1 or 0."""
    spread = _central(weight, x, xx, c.guard) / weight * c.x_scale * c.x_scale
    errors = c.y_centre * weight + c.y_scale * y
    lost = select(errors.real > 0, select(spread == 0, 1.0, errors / spread), 0.0 * spread)
    return select(rows < 2, np.nan, 1.0 - lost)


MEAN = Formula.of(mean)
SUM = Formula.of(total)
RATIO = Formula.of(ratio)
VARIANCE = Formula.of(variance, 2.0**-10)
DEVIATION = Formula.of(deviation, 2.0**-10)
VARIATION = Formula.of(variation, 2.0**-10)
SKEWNESS = Formula.of(skewness, 2.0**-5)
KURTOSIS = Formula.of(kurtosis, 2.0**-5)
CORRELATION = Formula.of(correlation, 2.0**-10)
COVARIANCE = Formula.of(covariance, 2.0**-10)
DETERMINATION = Formula.of(determination, 2.0**-10)
