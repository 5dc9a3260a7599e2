"""Nelder and Mead's minimiser, for many problems side by side.

It needs no derivatives, so it copes with kinks and with a support that moves with the parameters.
"""

import numpy as np

from skboot._common.typing import Array
from skboot.families._roots import RowFunction


def minimise(
    f: RowFunction, start: Array, size: float, tolerance: float, reach: Array
) -> tuple[Array, Array, Array]:
    """Each row's minimiser, its minimum, and whether it stopped beside an infinite value.

    The minimum is NaN for a row that does not settle, or goes further than `reach` on some axis.
    """
    count, k = start.shape
    rows = np.arange(len(start))
    points = start[:, np.newaxis] + size * np.eye(k + 1, k, -1)
    values = np.column_stack([f(points[:, i], rows) for i in range(k + 1)])
    best = start.copy()
    least = np.full(count, np.nan)
    is_walled = np.zeros(count, bool)
    for _ in range(250 * k):
        order = values.argsort(axis=1, kind="stable")
        values = np.take_along_axis(values, order, axis=1)
        points = np.take_along_axis(points, order[..., np.newaxis], axis=1)
        widths = np.abs(points - points[:, :1]).max(axis=(1, 2))
        best[rows] = points[:, 0]
        is_done = widths <= tolerance
        least[rows[is_done]] = values[is_done, 0]
        goes_on = ~is_done & (np.abs(points[:, 0] - start[rows]) <= reach).all(axis=1)
        rows, points, values, widths = (a[goes_on] for a in (rows, points, values, widths))
        if not len(rows):
            break

        centre = points[:, :-1].mean(axis=1)
        away = centre - points[:, -1]
        new = centre + away
        found = f(new, rows)
        is_walled[rows] |= np.isinf(found) & (widths < 100 * tolerance)
        expands = found < values[:, 0]
        contracts = found >= values[:, -2]
        again = np.flatnonzero(expands | contracts)
        shrinks = np.zeros(len(rows), bool)
        if len(again):
            factor = np.where(expands, 2.0, np.where(found < values[:, -1], 0.5, -0.5))
            second = (centre + factor[:, np.newaxis] * away)[again]
            other = f(second, rows[again])
            is_better = other < np.minimum(found, values[:, -1])[again]
            new[again[is_better]] = second[is_better]
            found[again[is_better]] = other[is_better]
            shrinks[again] = contracts[again] & ~is_better
        points[~shrinks, -1] = new[~shrinks]
        values[~shrinks, -1] = found[~shrinks]
        if shrinks.any():
            points[shrinks] = (points[shrinks] + points[shrinks, :1]) / 2
            for i in range(1, k + 1):
                values[shrinks, i] = f(points[shrinks, i], rows[shrinks])
    return best, np.where(np.isfinite(least), least, np.nan), is_walled
