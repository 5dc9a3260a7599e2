"""Poisson variates from the counter-based random stream."""

import math

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import helper, kernel
from skboot._kernels.stream import uniform, word

_SIZE_LANE = -3


@helper
def poisson(state: np.uint64, mean: float) -> int:
    """By inversion for a small mean, and else by Hörmann's (1993) transformed rejection."""
    if mean < 10.0:
        u = uniform(state, 0)
        mass = math.exp(-mean)
        k = 0
        while u > mass and mass > 0.0:
            u -= mass
            k += 1
            mass *= mean / k
        return k

    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    position = 0
    while True:
        u = uniform(state, position) - 0.5
        v = uniform(state, position + 1)
        position += 2
        margin = 0.5 - abs(u)
        candidate = (2.0 * a / margin + b) * u + mean + 0.43
        if candidate < 0.0 or (margin < 0.013 and v > margin):
            continue
        k = int(candidate)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return k
        envelope = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
        if math.log(envelope) <= k * math.log(mean) - mean - math.lgamma(k + 1.0):
            return k


@kernel
def draw_poisson(key: np.uint64, replicates: Array, means: Array, out: Array) -> None:
    """Make ``out[b, s]`` a Poisson variate with the mean ``means[s]``."""
    for b in range(len(replicates)):
        state = word(word(key, replicates[b]), _SIZE_LANE)
        for s in range(len(means)):
            out[b, s] = poisson(word(state, s), means[s])
