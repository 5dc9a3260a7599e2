"""Stepping through the likely count vectors of a table.

A multinomial is a chain of binomials: each category takes its share of the draws that are left.
"""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import helper, kernel

_NEGLIGIBLE = 1e-24
"""Where a binomial's terms stop, as a share of its greatest."""


@helper
def _binomial(n: int, odds: float, row: Array) -> tuple[int, int, int, float]:
    """Write a binomial's terms outwards from its mode, as ``row[count + shift]``.

    Returns the shift, the least and greatest counts, and the terms' sum. Ratios of neighbours keep
    the digits that logarithms of factorials would lose.
    """
    low = high = min(int((n + 1) * odds / (1 + odds)), n)
    shift = len(row) // 2 - low
    term = 1.0
    total = 1.0
    row[low + shift] = term
    while high < n and term > _NEGLIGIBLE:
        term *= odds * (n - high) / (high + 1)
        high += 1
        row[high + shift] = term
        total = total + term
    term = 1.0
    while low > 0 and term > _NEGLIGIBLE:
        term *= low / (odds * (n - low + 1))
        low -= 1
        row[low + shift] = term
        total = total + term
    return shift, low, high, total


@kernel
def step_likely_vectors(
    draws: Array,
    odds: Array,
    least: float,
    rows: Array,
    start: Array,
    skip: int,
    step: int,
    counts: Array,
    probabilities: Array,
) -> tuple[int, float]:
    """Write count vectors of probability `least` or more, in lexicographic order.

    It passes over `skip` of them from `start`, and then writes one in each `step` until `counts` is
    full. A stratum's `draws` stand at its first category. The `odds` of a category are against the
    later ones of its stratum. Returns how many vectors it met, and the probability left out.
    """
    k = len(odds)
    vector = np.zeros(k, np.int64)
    last = np.zeros(k, np.int64)
    shifts = np.zeros(k, np.int64)
    lefts = np.zeros(k, np.int64)
    scales = np.zeros(k)
    u = 0
    left = 0
    mass = 1.0
    met = 0
    written = 0
    left_out = 0.0
    while written < len(counts):
        if u == k:
            if met == skip + written * step:
                for v in range(k):
                    counts[written, v] = vector[v]
                probabilities[written] = mass
                written += 1
            met = met + 1
            u = u - 1
        elif odds[u] == np.inf:  # The last category of a stratum takes what is left.
            vector[u] = last[u] = left + draws[u]
            u = u + 1
            left = 0
            continue
        else:
            lefts[u] = left + draws[u]
            shift, low, high, total = _binomial(lefts[u], odds[u], rows[u])
            shifts[u] = shift
            scales[u] = mass / total
            while low <= high and rows[u, low + shift] * scales[u] < least:
                left_out = left_out + rows[u, low + shift] * scales[u]
                low = low + 1
            while low <= high and rows[u, high + shift] * scales[u] < least:
                left_out = left_out + rows[u, high + shift] * scales[u]
                high = high - 1
            vector[u] = (low if met else max(low, start[u])) - 1
            last[u] = high
        while u >= 0 and vector[u] >= last[u]:
            u -= 1
        if u < 0:
            break
        vector[u] += 1
        left = lefts[u] - vector[u]
        mass = rows[u, vector[u] + shifts[u]] * scales[u]
        u += 1
    return met, left_out
