"""Resamples of crossed clusters, in which a cell appears as often as its two clusters' product.

``crossing[:, u]`` are the two clusters of cell u, and `multiples` say how often each is drawn.
"""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import kernel


@kernel
def count_cells(multiples: Array, crossing: Array, out: Array) -> None:
    """``multiples[b]`` are those of resample b."""
    for b in range(len(out)):
        own = multiples[b]
        counts = out[b]
        for u in range(len(counts)):
            counts[u] = own[crossing[0, u]] * own[crossing[1, u]]


@kernel
def sum_cells(
    multiples: Array, crossing: Array, table: Array, levels: Array, counts: Array, out: Array
) -> None:
    """Add each cell's row of `table` to ``out[levels[u], :-1]``, and 1 to ``out[levels[u], -1]``.

    The last axis of `multiples` and `out` is that of the resamples, so that the loops over them
    vectorise. `counts` is room for one cell's.
    """
    width = out.shape[1] - 1
    for u in range(len(table)):
        first = crossing[0, u]
        second = crossing[1, u]
        level = levels[u]
        for b in range(len(counts)):
            count = np.float64(np.int32(multiples[first, b]) * np.int32(multiples[second, b]))
            counts[b] = count
            out[level, width, b] += count
        for j in range(width):
            value = table[u, j]
            for b in range(len(counts)):
                out[level, j, b] += counts[b] * value
