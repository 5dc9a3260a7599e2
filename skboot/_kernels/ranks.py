"""Draws chosen order statistics of n uniform numbers, without drawing the others.

The spacings of sorted uniform numbers are exponential variates over their sum, so a run of k
spacings is a Gamma(k) variate over that sum (Devroye, 1986, chapter V). That holds too between
two order statistics that are already known.
"""

import math

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import helper, kernel
from skboot._kernels.families import _normal
from skboot._kernels.stream import uniform, word


@helper
def _gamma(state: np.uint64, shape: int) -> float:
    """For a whole shape, by Marsaglia and Tsang's rejection."""
    if shape <= 1:
        return -math.log(uniform(state, 0)) if shape else 0.0
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    position = 0
    while True:
        z = _normal(word(state, position))
        u = uniform(state, position + 1)
        position += 2
        root = 1.0 + c * z
        v = root * root * root
        if root > 0.0 and (
            u < 1.0 - 0.0331 * z**4 or math.log(u) < 0.5 * z * z + d * (1.0 - v + math.log(v))
        ):
            return d * v


@kernel
def draw_between(
    key: np.uint64, replicates: Array, known_ranks: Array, known: Array, ranks: Array, out: Array
) -> None:
    """Draw the order statistics ``ranks[b]``, given that ``known_ranks[b]`` are ``known[b]``.

    Both ascend. The first known rank is below all the `ranks`, and the last is above them.
    """
    for b in range(len(replicates)):
        state = word(key, replicates[b])
        j = 0
        for k in range(1, known.shape[1]):
            first = j
            rank = known_ranks[b, k - 1]
            total = 0.0
            while j < ranks.shape[1] and ranks[b, j] < known_ranks[b, k]:
                total += _gamma(word(state, j), ranks[b, j] - rank)
                rank = ranks[b, j]
                out[b, j] = total
                j += 1
            if j > first:
                total += _gamma(word(state, -k), known_ranks[b, k] - rank)
            low = known[b, k - 1]
            for i in range(first, j):
                out[b, i] = min(low + (known[b, k] - low) * out[b, i] / total, known[b, k])


@kernel
def look_up(known_ranks: Array, known: Array, ranks: Array, out: Array) -> bool:
    """Copy the order statistics ``ranks[b]`` from those known. Return whether all were there."""
    for b in range(len(ranks)):
        for j in range(ranks.shape[1]):
            k = 0
            while k < known.shape[1] - 1 and known_ranks[b, k] < ranks[b, j]:
                k += 1
            if known_ranks[b, k] != ranks[b, j]:
                return False
            out[b, j] = known[b, k]
    return True
