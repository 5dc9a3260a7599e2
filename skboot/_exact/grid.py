"""Finds the evenly spaced grid that data lie on, if there is one."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._exact.route import Inapplicable
from skboot._inference.ties import EPS

_MOST_STEPS = 1 << 24
_MOST_MOVED = 1e-6
"""The greatest share of a step that can pass for rounding, however large the values are."""


class Grid(NamedTuple):
    """Value i is ``(origin + step * positions[i]) / denominator``."""

    positions: Array
    origin: float
    step: float
    denominator: float = 1.0

    def total(self, sums: Array, n: int, divisor: float | Array = 1.0) -> Array:
        """The total of `n` values whose positions add up to `sums`, over `divisor`."""
        return (n * self.origin + self.step * sums) / (self.denominator * divisor)


def find_grid(values: Array) -> Grid:
    """The coarsest grid from which `values` differ by floating-point rounding at most."""
    distinct, which = np.unique(values, return_inverse=True)
    grid = None
    if len(distinct) == 1:
        grid = Grid(np.zeros(1, np.int64), float(distinct[0]), 1.0)
    elif np.abs(distinct).max() < 1e290:
        # The second term allows for differences of larger numbers, such as 10.1 - 9.8.
        typical = np.median(np.abs(distinct - distinct[len(distinct) // 2]))
        tolerance = EPS * (4 * np.abs(distinct).max() + 128 * typical)
        grid = _decimal(distinct, tolerance) or _rational(distinct, tolerance)
    if grid is None:
        raise Inapplicable("needs data on an evenly spaced grid, such as integers or decimals")
    return grid._replace(positions=grid.positions[which])


def _decimal(values: Array, tolerance: float) -> Grid | None:
    some = values[:: 1 + len(values) // 64]
    for scale in 10.0 ** np.arange(23):
        if max(-values[0], values[-1]) * scale > 2**53:
            break
        if np.abs(np.rint(some * scale) / scale - some).max() > tolerance:
            continue
        whole = np.rint(values * scale)
        offsets = whole.astype(np.int64) - int(whole[0])
        step = int(np.gcd.reduce(offsets))
        moved = np.abs(whole / scale - values).max()
        is_near = moved <= min(tolerance, _MOST_MOVED * step / scale)
        if is_near and 0 < offsets[-1] <= _MOST_STEPS * step:
            return Grid(offsets // step, float(whole[0]), float(step), float(scale))
    return None


def _rational(values: Array, tolerance: float) -> Grid | None:
    """A grid of any step, such as a third: the range is cut until every value is on a cut."""
    span = values[-1] - values[0]
    steps = 1
    shares = (values - values[0]) / span
    while steps <= _MOST_STEPS:
        index = np.rint(shares * steps)
        moved = np.abs(index / steps - shares)
        if moved.max() <= min(tolerance / span, _MOST_MOVED / steps):
            return Grid(index.astype(np.int64), float(values[0]), float(span / steps))
        worst = Fraction(shares[moved.argmax()]).limit_denominator(1 << 20)
        if steps % worst.denominator == 0:
            break
        steps = math.lcm(steps, worst.denominator)
    return None
