"""The value of a statistic under a distribution, from ever larger grids of its quantiles."""

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot.families._base import Family, seed_grid
from skboot.families._rows import RowStatistic

_FIRST = 1 << 8
_LAST = 1 << 18
# In spreads of the replicates: a change that ends the search, and one that matters to no interval.
_TINY = 1e-3
_SMALL = 0.03


def on_grid(family: Family, statistic: RowStatistic, theta: Array, size: int) -> Array:
    """The statistic of `size` evenly spread quantiles, for each row of `theta`."""
    log = Log()
    with gather_warnings(log):
        return statistic(family.quantiles(seed_grid(size), theta, log), log)


def reference_value(family: Family, statistic: RowStatistic, theta: Array, spreads: Array) -> Array:
    """The limit of each output as the grid grows, or NaN where it has none."""
    n = len(statistic.x)
    values = list[Array]()
    size = n * -(-_FIRST // n) if n < _LAST // 16 else n // 4
    last = _LAST if family.compiled else _LAST // 8
    while len(values) < 3 or size <= max(last, min(16 * n, 1 << 23)):
        try:
            values.append(on_grid(family, statistic, theta, size)[0])
        except MemoryError:
            break
        size *= 4
        changes = np.abs(np.diff(values[-3:], axis=0))
        # A callable may cost the square of the size.
        if len(values) >= 3 and not statistic.is_built_in and not (changes > _TINY * spreads).any():
            break
    if len(values) < 3:
        return np.full(len(spreads), np.nan)

    before, change = np.diff(values[-3:], axis=0)
    ratio = change / before
    is_shrinking = (ratio > 0) & (ratio < 0.75)
    limit = values[-1] + np.where(is_shrinking, change * ratio / (1 - ratio), 0.0)  # Aitken's.
    is_still = np.maximum(np.abs(change), np.abs(before) / 4) <= _SMALL * spreads
    # Rounding must not move the reference off an estimate that it equals, as ties would be lost.
    is_estimate = np.abs(limit - statistic.estimate) <= np.minimum(
        np.maximum(np.abs(change), np.abs(before)) + 1e-9 * spreads, 4 * _TINY * spreads
    )
    return np.where(
        is_still | is_shrinking, np.where(is_estimate, statistic.estimate, limit), np.nan
    )
