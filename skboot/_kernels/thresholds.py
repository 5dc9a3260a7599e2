"""Precision, recall and false positive rates of resamples, at thresholds on a score.

`rows` are ``(unit, weight, n_negative)``, as in `order`: the negatives by falling score, then the
positives likewise. `thresholds` are ``(ends, lower, upper)``: threshold t is reached by ``ends[t]``
positives and ``upper[t]`` negatives, and passed by ``lower[t]`` negatives. `scratch` has room for
two more numbers than there are rows. A resample that lacks a class that is needed gives NaN.
"""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import helper, kernel

_SLACK = 1e-12
"""A rate this near a point of the grid is at it: 7 / 100 is not 7 * 0.01 in floats."""


@helper
def _cumulate(counts: Array, unit: Array, weight: Array | None, first: int, out: Array) -> Array:
    """Make ``out[i]`` the weight of the i rows from `first` on."""
    whole = 0
    total = 0.0
    out[0] = 0.0
    for i in range(len(out) - 1):
        row = np.uint64(first + i)
        if weight is None:  # Integers are added sooner.
            whole += counts[np.uint64(unit[row])]
            total = float(whole)
        else:
            total += counts[np.uint64(unit[row])] * weight[row]
        out[np.uint64(i + 1)] = total
    return out


@helper
def _classes(counts: Array, rows: tuple, scratch: Array) -> tuple[Array, Array]:
    """The cumulative weights of the negatives and of the positives."""
    unit, weight, n_negative = rows
    return (
        _cumulate(counts, unit, weight, 0, scratch[: n_negative + 1]),
        _cumulate(counts, unit, weight, n_negative, scratch[n_negative + 1 :]),
    )


@kernel
def average_precisions(
    counts: Array, rows: tuple, thresholds: tuple, scratch: Array, out: Array
) -> None:
    """The sum over thresholds of the precision times the gain in recall."""
    ends, _, upper = thresholds
    for b in range(len(counts)):
        fp, tp = _classes(counts[b], rows, scratch)
        total = 0.0
        before = 0.0
        for t in range(len(ends)):
            found = tp[np.uint64(ends[t])]
            total += (found - before) * (found / (found + fp[np.uint64(upper[t])] + 1e-300))
            before = found
        out[b, 0] = min(total / before, 1.0) if before else np.nan


@kernel
def roc_curves(
    counts: Array, rows: tuple, thresholds: tuple, grid: Array, scratch: Array, out: Array
) -> None:
    """The true positive rate at each false positive rate of the rising `grid`."""
    ends, lower, upper = thresholds
    for b in range(len(counts)):
        fp, tp = _classes(counts[b], rows, scratch)
        t = 0
        found = 0.0
        for g in range(len(grid)):
            allowed = grid[g] * fp[-1]
            tied = 0.0
            while t < len(ends) and fp[upper[t]] <= allowed * (1 + _SLACK):
                found = tp[ends[t]]
                t = t + 1
            if t < len(ends) and fp[lower[t]] < allowed:
                along = (allowed - fp[lower[t]]) / (fp[upper[t]] - fp[lower[t]])
                tied = along * (tp[ends[t]] - found)
            rate = (found + tied) / tp[-1] if grid[g] else 0.0
            out[b, g] = rate if fp[-1] and tp[-1] else np.nan


@kernel
def precision_curves(
    counts: Array, rows: tuple, thresholds: tuple, grid: Array, scratch: Array, out: Array
) -> None:
    """The best precision at each recall of the rising `grid` or more."""
    ends, _, upper = thresholds
    for b in range(len(counts)):
        fp, tp = _classes(counts[b], rows, scratch)
        t = len(ends) - 1
        best = 0.0
        for g in range(len(grid) - 1, -1, -1):
            while t >= 0 and tp[ends[t]] > grid[g] * tp[-1] * (1 - _SLACK):
                best = max(best, tp[ends[t]] / (tp[ends[t]] + fp[upper[t]]))
                t = t - 1
            out[b, g] = (best if grid[g] else 1.0) if tp[-1] else np.nan
