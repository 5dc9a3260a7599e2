"""Finds the outputs of a callable that are a quantile of one column, in any units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._kinds import Kind
from skboot.statistics._examine.calls import N_RESAMPLES, Calls, rows_at
from skboot.statistics._examine.degenerate import Degenerate
from skboot.statistics._order import quantile_kind

_MOST_CANDIDATES = 3
"""The most columns that are tried for each output."""
_RANK_SLACK = 1e-3
"""The tolerance for an interpolated position among the sorted rows, in ranks."""
_LEVEL_SLACK = 1e-6
"""The tolerance for the level of a quantile, so that 0, 0.5 and 1 are recognised exactly."""


class _Seen(NamedTuple):
    """An output's `value` on some `rows` of the sample."""

    rows: Array
    value: float


def as_quantiles(calls: Calls, degenerate: Degenerate, kinds: Sequence[Kind]) -> list[Kind]:
    """The `kinds`, with each output that is a quantile of one column marked as such.

    On single rows such an output is linear in its column. On the data and on resamples it keeps the
    same rank in that column.
    """
    found = list(kinds)
    columns = [c for c in calls.categories[0].columns.values() if c.dtype.kind in "biuf"]
    columns = [column for column in columns if column.ndim == 1]
    # A perfect recall equals the maximum of the truth on these data, but not with one more row.
    is_alone = len(calls.categories[0].columns) == 1
    averages = [
        j for j, kind in enumerate(kinds) if kind.is_average and (is_alone or not kind.cells)
    ]
    if len(calls.samples) > 1 or not columns or not averages:
        return found
    (sample,) = calls.samples
    on_rows = np.array([column[degenerate.rows] for column in columns], float)
    with np.errstate(all="ignore"):
        correlations = _standardised(degenerate.singles.T[averages]) @ _standardised(on_rows).T
    rows = [
        sample.original().positions,
        *(calls.resample(b)[0].positions for b in range(N_RESAMPLES)),
    ]
    values = np.array([calls.evaluator.estimate, *map(calls.on_resample, range(N_RESAMPLES))])
    for j, own in zip(averages, correlations, strict=True):
        for c in np.flatnonzero(np.abs(own) > 1 - 1e-10)[:_MOST_CANDIDATES]:
            column = _in_units_of(degenerate.singles[:, j], on_rows[c], columns[c])
            seen = [*map(_Seen, rows, values[:, j])]
            q = _level(calls, j, c, column, seen)
            if q is not None:
                order = np.argsort(column)
                found[j] = quantile_kind(sample, column, column[order], q)
                break
    return found


def _standardised(rows: Array) -> Array:
    centred = rows - rows.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max(axis=1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def _in_units_of(singles: Array, on_rows: Array, column: Array) -> Array:
    """The column in the output's units, by the line that maps `on_rows` to `singles`."""
    if np.array_equal(singles, on_rows):
        return column.astype(float)
    low = on_rows.argmin()
    high = on_rows.argmax()
    slope = (singles[high] - singles[low]) / (on_rows[high] - on_rows[low])
    return singles[low] + slope * (column.astype(float) - on_rows[low])


def _level(calls: Calls, j: int, c: int, column: Array, seen: list[_Seen]) -> float | None:
    """The level of the quantile of `column` that gives all that was `seen`, if there is one."""
    (sample,) = calls.samples
    weights = None if sample.weights_are_copies else sample.weights
    levels = _common_levels(column, weights, seen)
    distinct = np.unique(column, return_index=True)[1]
    # Tied values fit many levels, perhaps by chance, so also try rows with other ties or none.
    if levels and len(distinct) < len(seen[0].rows):
        lopsided = np.r_[distinct, distinct[:1].repeat(2 * len(distinct))]
        for name, rows in ("distinct", distinct), ("lopsided", lopsided):
            value = calls(f"{name} {c}", lambda rows=rows: [rows_at(sample, rows)])[j]  # type: ignore[misc]
            seen = [*seen, _Seen(rows, value)]
        levels = _common_levels(column, weights, seen)
    if not levels:
        return None
    low, high = levels
    return next((q for q in (0.5, 0.0, 1.0) if low <= q <= high), round((low + high) / 2, 12))


def _common_levels(
    column: Array, weights: Array | None, seen: Sequence[_Seen]
) -> tuple[float, float] | None:
    """The range of quantile levels that fit all that was `seen`, or None if there is none.

    Levels follow NumPy's default method. An output that never interpolates may be one rank off.
    """
    ranks = np.array([_ranks(column, weights, one) for one in seen])
    first, last, n = ranks.T
    is_picked = bool((last >= first).all() and (ranks[:, :2] % 1 == 0).all()) or weights is not None
    for slack in (_RANK_SLACK, 1.0) if is_picked else (_RANK_SLACK,):
        with np.errstate(all="ignore"):
            if ((first - slack) / (n - 1)).max() <= ((last + slack) / (n - 1)).min():
                low, high = sorted([(first / (n - 1)).max(), (last / (n - 1)).min()])
                return low - _LEVEL_SLACK, high + _LEVEL_SLACK
    return None


def _ranks(column: Array, weights: Array | None, seen: _Seen) -> tuple[float, float, float]:
    """The first and last position of the value among the sorted rows, and the number of rows.

    Positions count from 0. For a value between two rows both are the interpolated position, or NaN
    under weights.
    """
    values = column[seen.rows]
    masses = np.ones(len(values)) if weights is None else weights[seen.rows]
    masses = masses / masses.mean()
    slack = 1e-12 * (np.ptp(values) + abs(seen.value))
    is_below = values < seen.value - slack
    is_above = values > seen.value + slack
    n_below = masses[is_below].sum()
    n_at = masses[~is_below & ~is_above].sum()
    if n_at and np.isfinite(seen.value):
        return n_below, max(n_below + n_at - 1, n_below), len(values)
    if weights is not None or not (is_below.any() and is_above.any()):
        return np.nan, np.nan, len(values)
    below = values[is_below].max()
    position = n_below - 1 + (seen.value - below) / (values[is_above].min() - below)
    return position, position, len(values)
