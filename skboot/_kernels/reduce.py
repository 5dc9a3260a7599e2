"""Summaries of a stream of weighted values that is too long to keep."""

import numpy as np

from skboot._kernels.compile import inline, kernel
from skboot._typing import Array


@inline
def bin_position(value: float, low: float, scale: float) -> float:
    """Where `value` falls on a grid. It never decreases with `value`, rounding included."""
    return (value - low) * scale


@kernel
def survey(
    values: Array,
    probabilities: Array,
    centre: float,
    low: float,
    scale: float,
    bins: Array,
    totals: Array,
) -> None:
    """Add values to a histogram whose first and last bins take all that is off the grid.

    `totals` holds the first and second moments of the finite values about `centre`, the
    probabilities of NaN, -inf and inf, and the least and greatest finite values.
    """
    first, second, least, greatest = 0.0, 0.0, totals[5], totals[6]
    n_bins = float(len(bins) - 2)
    for i in range(len(values)):
        value, p = values[i], probabilities[i]
        position = bin_position(value, low, scale)
        if position >= 0.0 and position < n_bins:
            bins[np.uint64(np.int64(position) + 1)] += p
        elif value != value:
            totals[2] += p
            continue
        else:
            bins[0 if position < 0.0 else len(bins) - 1] += p
            if abs(value) == np.inf:
                totals[3 if value < 0.0 else 4] += p
                continue
        moment = p * (value - centre)
        first += moment
        second += moment * (value - centre)
        least = value if value < least else least
        greatest = value if value > greatest else greatest
    totals[0] += first
    totals[1] += second
    totals[5], totals[6] = least, greatest


@kernel
def find_between(values: Array, low: float, high: float, out: Array) -> int:
    """Write the positions of the values in ``[low, high]``, and return how many there are."""
    found = 0
    for start in range(0, len(values), 64):
        stop, hits = min(start + 64, len(values)), 0
        for i in range(np.uint64(start), np.uint64(stop)):  # Vectorises, and is mostly all.
            hits += (values[i] >= low) & (values[i] <= high)
        if hits:
            for i in range(np.uint64(start), np.uint64(stop)):
                if values[i] >= low and values[i] <= high:
                    out[found] = i
                    found += 1
    return found


@kernel
def add_to_bins(values: Array, probabilities: Array, edges: Array, bins: Array) -> None:
    """Add each probability to ``bins[k]``, where k of the sorted `edges` are below its value."""
    for i in range(len(values)):
        value, k, size = values[i], 0, len(edges)
        while size > 1:
            half = size >> 1
            k += half * (edges[np.uint64(k + half - 1)] < value)
            size -= half
        if value == value:
            bins[np.uint64(k + (edges[np.uint64(k)] < value))] += probabilities[i]
