"""Which values are equal but for rounding."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skboot._common.typing import Array

EPS = float(np.finfo(float).eps)
_MOST_NOISE = 1e-4
"""The greatest width of the central replicates that wide tails can make pass for rounding.

Tails may be arbitrarily wide, since they can come from dividing by a rounding error.
"""


@dataclass(frozen=True)
class Rounding:
    """A statistic's rounding error, before the scale of its distribution is known."""

    of_value: float = 8 * EPS
    of_spread: float = 2048 * EPS
    most: float = math.inf
    least: float = 0.0

    def at(self, quantiles: Array) -> "Ties":
        """The tolerance for a distribution with these `quantiles` at `SPREAD_LEVELS`."""
        middle = len(quantiles) // 2
        values = quantiles.tolist()
        pairs = zip(values[middle:], values[middle - 1 :: -1], strict=True)
        widths = [high - low for high, low in pairs if math.isfinite(high - low)]
        spread = 0.0
        # The innermost width that is not itself rounding, so that outliers do not set the scale.
        for width, wider in zip(widths, [*widths[1:], 0.0], strict=False):
            spread = 4 * width
            noise = min(1e-14 * wider, _MOST_NOISE)
            if width > max(1e3 * self.of_value * abs(values[middle]), noise):
                break
        return Ties(self.of_value, max(min(self.of_spread * spread, self.most), self.least))


SPREAD_LEVELS = np.array([1e-4, 0.02, 0.25, 0.75, 0.98, 1 - 1e-4])
"""The levels of the nested pairs of quantiles that measure a distribution's spread."""


@dataclass(frozen=True)
class Ties:
    """Values within ``relative * abs(value) + absolute`` of each other are one."""

    relative: float = 8 * EPS
    absolute: float = 0.0

    def around(self, x: Any) -> tuple[Any, Any]:
        """The least and greatest values that count as `x`, which is a float or an array."""
        is_plain = isinstance(x, float) and math.isfinite(x)
        size = abs(x) if is_plain else np.where(np.isfinite(x), np.abs(x), 0.0)
        slack = self.relative * size + self.absolute
        return x - slack, x + slack

    def merge(self, values: Array, probabilities: Array) -> tuple[Array, Array]:
        """Distinct atoms of sorted `values`, each represented by its likeliest member."""
        if not len(values):
            return values, probabilities
        reach = self.around(values)[1]
        starts = np.r_[True, values[1:] > reach[:-1]]
        # Where values are denser than the tolerance, a chain of ties is cut into short pieces.
        first = np.maximum.accumulate(np.where(starts, np.arange(len(values)), 0))
        with np.errstate(all="ignore"):
            piece = np.nan_to_num((values - values[first]) // (2 * (reach - values)[first]))
        starts[1:] |= piece[1:] > piece[:-1]
        where = np.flatnonzero(starts)
        atom = starts.cumsum() - 1
        likeliest = np.flatnonzero(probabilities == np.maximum.reduceat(probabilities, where)[atom])
        chosen = likeliest[np.searchsorted(atom[likeliest], np.arange(len(where)))]
        return values[chosen], np.add.reduceat(probabilities, where)
