"""Summaries of a stream of weighted values that is too long to keep."""

from typing import Any

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import inline, kernel
from skboot._kernels.enumeration import select

N_BINS = 1 << 12
"""Bins of a grid. Number 0 and ``N_BINS + 1`` take what is off it, and the last one NaN."""

_LANES = 256


@inline
def bin_number(value: Any, low: float, scale: float) -> Any:
    """The bin of `value`, before truncation. It never decreases with it, rounding included."""
    position = (value - low) * scale + 1.0
    position = select(position < 0.0, 0.0, select(position > N_BINS + 1.0, N_BINS + 1.0, position))
    return select(value == value, position, N_BINS + 2.0)


@kernel
def survey(
    values: Array,
    probabilities: Array,
    grid: tuple[float, float, float, float],
    bins: Array,
    totals: Array,
    is_wanted: Array,
    found: Array,
) -> int:
    """Add values to a histogram and to `totals`, and find those in the wanted bins.

    `grid` is the low end, the scale, and the centre and unit of the moments. `totals` holds the
    first and second moments of the finite values, the probability of the infinite ones, and the
    least and greatest finite values. It returns how many positions it wrote to `found`.
    """
    low = grid[0]
    scale = grid[1]
    centre = grid[2]
    shrink = 1.0 / grid[3]
    # Each lane has its own totals, so that the loop vectorises without reordering a sum.
    lanes = np.zeros(2 * _LANES)
    numbers = np.empty(_LANES, np.int32)
    n_found = 0
    least = totals[3]
    greatest = totals[4]
    for start in range(0, len(values), _LANES):
        first = np.uint64(start)
        count = min(_LANES, len(values) - start)
        n_extreme = 0
        for j in range(count):
            value = values[first + np.uint64(j)]
            p = probabilities[first + np.uint64(j)]
            numbers[j] = np.int32(bin_number(value, low, scale))
            n_extreme += (value < least) | (value > greatest)
            offset = (value - centre) * shrink if abs(value) < np.inf else 0.0
            lanes[j] += p * offset
            lanes[_LANES + j] += p * offset * offset
        for j in range(count):
            k = np.uint32(numbers[j])
            bins[k] += probabilities[first + np.uint64(j)]
            if is_wanted[k]:
                found[np.uint64(n_found)] = start + j
                n_found += 1
        for i in range(start, start + count if n_extreme else start):
            if abs(values[i]) == np.inf:
                totals[2] += probabilities[i]
            elif values[i] == values[i]:
                least = min(least, values[i])
                greatest = max(greatest, values[i])
    for j in range(_LANES):
        totals[0] += lanes[j]
        totals[1] += lanes[_LANES + j]
    totals[3] = least
    totals[4] = greatest
    return n_found


@kernel
def add_to_bins(values: Array, probabilities: Array, edges: Array, bins: Array) -> None:
    """Add each probability to ``bins[k]``, where k of the sorted `edges` are below its value."""
    for i in range(len(values)):
        value = values[i]
        k = 0
        size = len(edges)
        while size > 1:
            half = size >> 1
            k += half * (edges[np.uint64(k + half - 1)] < value)
            size -= half
        if value == value:
            bins[np.uint64(k + (edges[np.uint64(k)] < value))] += probabilities[i]
