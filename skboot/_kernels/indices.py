"""Conversions between indices, counts and drawn values."""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import kernel


@kernel
def count_indices(indices: Array, out: Array) -> None:
    """Count ``indices[b]`` into the zeroed ``out[b]``."""
    for b in range(len(indices)):
        for i in range(indices.shape[1]):
            out[b, indices[b, i]] += 1


@kernel
def expand_counts(counts: Array, out: Array) -> None:
    """Write unit u into ``out[b]`` ``counts[b, u]`` times."""
    size = out.shape[1]
    for b in range(len(counts)):
        position = 0
        for u in range(counts.shape[1]):
            count = counts[b, u]
            # Four copies whatever the count avoid a branch; later units overwrite the surplus.
            if count <= 4 and position + 4 <= size:
                for k in range(4):
                    out[b, np.uint64(position + k)] = u
            else:
                for k in range(count):
                    out[b, np.uint64(position + k)] = u
            position += count


@kernel
def gather(values: Array, indices: Array, out: Array) -> None:
    """``out[i] = values[indices[i]]``, without NumPy's cast and bounds check of the indices."""
    for i in range(len(indices)):
        out[i] = values[indices[i]]


@kernel
def split_counts(
    counts: Array, units: Array, edges: Array, rows: Array, out: Array, sizes: Array
) -> None:
    """Fill `rows` of each level's matrix of counts, and their sums in `sizes`.

    Level k has ``units[edges[k]:edges[k + 1]]``. The matrices lie end to end in `out`.
    """
    for b in range(len(rows)):
        row = counts[b]
        for k in range(len(sizes)):
            own = units[edges[k] : edges[k + 1]]
            total = 0
            target = out[sizes.shape[1] * edges[k] + rows[b] * len(own) :]
            for i in range(len(own)):
                target[i] = count = row[own[i]]
                total += count
            sizes[k, rows[b]] = total


@kernel
def compose(outer: Array, positions: Array) -> None:
    """Turn `positions` within outer resamples into units. Each has an equal run of the rows."""
    each = len(positions) // len(outer)
    for b in range(len(positions)):
        parent = b // each
        for i in range(positions.shape[1]):
            positions[b, i] = outer[parent, positions[b, i]]
