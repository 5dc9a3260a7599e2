"""Sorting count vectors by the partition of n that their counts form."""

import math

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import kernel


@kernel
def find_partitions(counts: Array, codes: Array, slots: Array, out: Array) -> None:
    """Each vector's partition: the entry of `slots` at the sum of its counts' `codes`."""
    for b in range(len(counts)):
        key = np.uint64(0)
        for u in range(counts.shape[1]):
            key += codes[np.uint64(counts[b, u])]
        out[b] = slots[key % np.uint64(len(slots))]


@kernel
def tally_states(states: Array, values: Array, centre: Array, out: Array) -> None:
    """Add to ``out[state, j]`` a value's deviation, its size and 1; or a failure, in place 3."""
    for b in range(len(states)):
        state = np.uint64(states[b])
        for j in range(values.shape[1]):
            value = values[b, j]
            if math.isfinite(value):
                out[state, j, 0] += value - centre[j]
                out[state, j, 1] += abs(value)
                out[state, j, 2] += 1.0
            else:
                out[state, j, 3] += 1.0
