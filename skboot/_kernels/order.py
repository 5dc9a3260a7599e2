"""Statistics of resamples, from counts over data that were sorted once.

In each kernel sorted row i occurs ``counts[b, unit[i]]`` times in resample b. It carries
``weight[i]``, or 1 if `weight` is None.
"""

import math

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import kernel

_RUN = 8
"""Rows that `window_means` takes at a time, away from the ends of the window."""


@kernel
def window_means(
    counts: Array, unit: Array, weight: Array | None, x: Array, low: Array, high: Array, out: Array
) -> None:
    """The mean of sorted resample b between cumulative weights ``low[b]`` and ``high[b]``.

    A window one row wide is an interpolated quantile; a wider one is a trimmed mean.
    """
    n = np.uint64(len(x))
    one = np.uint64(1)
    run = np.uint64(_RUN)
    for b in range(len(counts)):
        i = np.uint64(0)
        start = low[b]
        stop = high[b]
        position = 0.0
        sliver = 0.0 if weight is None else 1e-14 * stop
        while i + run < n:
            whole = 0
            mass = 0.0
            for k in range(_RUN):
                row = i + np.uint64(k)
                if weight is None:
                    whole += counts[b, np.uint64(unit[row])]
                else:
                    mass += counts[b, np.uint64(unit[row])] * weight[row]
            after = position + (whole if weight is None else mass)
            if after > start:
                break
            position = after
            i += run
        # Deviations from the first value inside make a window within one value exact.
        origin = 0.0
        total = 0.0
        inside = False
        runs_fit = True
        while i < n and position < stop:
            while inside and runs_fit and i + run < n:
                mass = 0.0
                part = 0.0
                for k in range(_RUN):
                    row = i + np.uint64(k)
                    share = float(counts[b, np.uint64(unit[row])])
                    if weight is not None:
                        share *= weight[row]
                    mass += share
                    part += share * (x[row] - origin)
                # An infinite value needs the row-by-row path, which skips it if it is not drawn.
                runs_fit = position + mass < stop - sliver and math.isfinite(part)
                if runs_fit:
                    position += mass
                    total += part
                    i += run
            mass = float(counts[b, np.uint64(unit[i])])
            if weight is not None:
                mass *= weight[i]
            overlap = min(position + mass, stop) - max(position, start)
            if not inside and overlap > sliver:
                origin = x[i] if math.isfinite(x[i]) else 0.0
                inside = True
            total += overlap * (x[i] - origin) if overlap > sliver else 0.0
            position += mass
            i += one
        out[b] = origin + total / (stop - start) if inside else np.nan


@kernel
def count_marked(counts: Array, marks: Array, out: Array) -> None:
    """``out[b] = counts[b] @ marks``."""
    for b in range(len(counts)):
        total = 0
        for u in range(len(marks)):
            total += counts[b, u] * marks[u]
        out[b] = total


@kernel
def areas_under_curve(
    counts: Array,
    unit: Array,
    weight: Array | None,
    n_negative: int,
    lower: Array,
    upper: Array,
    cumulative: Array,
    out: Array,
) -> None:
    """The AUC of each resample. The first `n_negative` rows are the negatives, sorted by score.

    Positive j outscores ``lower[j]`` negatives and is not outscored by ``upper[j]`` of them.
    """
    for b in range(len(counts)):
        negatives = 0.0
        positives = 0.0
        wins = 0.0
        cumulative[0] = 0.0
        for i in range(n_negative):
            mass = float(counts[b, np.uint64(unit[i])])
            negatives += mass if weight is None else mass * weight[i]
            cumulative[i + 1] = negatives
        for j in range(len(lower)):
            row = np.uint64(n_negative + j)
            mass = float(counts[b, np.uint64(unit[row])])
            if weight is not None:
                mass *= weight[row]
            positives += mass
            wins += mass * (cumulative[np.uint64(lower[j])] + cumulative[np.uint64(upper[j])])
        out[b] = min(wins / (2.0 * negatives * positives), 1.0) if negatives * positives else np.nan


@kernel
def mid_cumulative(
    values: Array, order: Array, lower: Array, upper: Array, cumulative: Array, out: Array
) -> None:
    """For each row, the sum of ``values[b]`` over the rows below it, and half that over its ties.

    Row i's ties stand at ``lower[i]:upper[i]`` in `order`. With counts as values it is a mid-rank.
    """
    for b in range(len(values)):
        total = 0.0
        cumulative[0] = 0.0
        for i in range(len(order)):
            total += values[b, np.uint64(order[i])]
            cumulative[i + 1] = total
        for i in range(len(order)):
            out[b, i] = 0.5 * (cumulative[np.uint64(lower[i])] + cumulative[np.uint64(upper[i])])


@kernel
def rank_correlations(mass: Array, first: Array, second: Array, out: Array) -> None:
    """The correlation of the mid-ranks ``first[b]`` and ``second[b]``, weighted by ``mass[b]``."""
    for b in range(len(mass)):
        total = 0.0
        for i in range(mass.shape[1]):
            total += mass[b, i]
        xx = 0.0
        yy = 0.0
        xy = 0.0
        for i in range(mass.shape[1]):
            x = first[b, i] - 0.5 * total
            y = second[b, i] - 0.5 * total
            xx += mass[b, i] * x * x
            yy += mass[b, i] * y * y
            xy += mass[b, i] * x * y
        constant = min(xx, yy) <= 1e-24 * total**3
        out[b] = np.nan if constant else min(max(xy / math.sqrt(xx * yy), -1.0), 1.0)
