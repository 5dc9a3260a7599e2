"""Draws and fits of parametric families that NumPy cannot do in a few array operations."""

import math

import numpy as np

from skboot._kernels.compile import helper, kernel
from skboot._kernels.stream import uniform, word
from skboot._typing import Array


@kernel
def draw_gamma(key: np.uint64, first: int, shapes: Array, out: Array) -> None:
    """Fill ``out[b]`` with gamma variates of unit scale, by Marsaglia and Tsang's rejection."""
    for b in range(len(out)):
        state, position, shape = word(key, first + b), 0, shapes[b]
        if not 0.0 < shape < math.inf:
            for i in range(out.shape[1]):
                out[b, i] = math.nan
            continue
        d = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
        c, i, spare, has_spare = 1.0 / math.sqrt(9.0 * d), 0, 0.0, False
        while i < out.shape[1]:
            z = spare
            if not has_spare:  # The polar method gives two normal variates at a time.
                p, q = 2 * uniform(state, position) - 1, 2 * uniform(state, position + 1) - 1
                position += 2
                square = p * p + q * q
                if square >= 1.0:
                    continue
                factor = math.sqrt(-2.0 * math.log(square) / square)
                z, spare = p * factor, q * factor
            has_spare = not has_spare
            root, u = 1.0 + c * z, uniform(state, position)
            position += 1
            v = root * root * root
            if root > 0.0 and (
                u < 1.0 - 0.0331 * (z * z) * (z * z)
                or math.log(u) < 0.5 * z * z + d * (1.0 - v + math.log(v))
            ):
                out[b, i] = d * v
                i += 1
        if shape < 1.0:
            for i in range(out.shape[1]):
                out[b, i] *= math.exp(math.log(uniform(state, position + i)) / shape)


@helper
def _gumbel_rate(y: Array, is_centred: bool) -> float:
    """Newton's method within a bracket. The log-likelihood is concave in the rate."""
    n, mean, least = len(y), 0.0, 0.0
    for value in y:
        mean += value / n
        least = min(least, value) if is_centred else 0.0
    rate, low, high = 1.28, 0.0, math.inf
    for _ in range(200):
        total, first, second = 0.0, 0.0, 0.0
        for value in y:
            weight = math.exp(-rate * (value - least))
            total += weight
            first += weight * value
            second += weight * value * value
        first, second = first / (total if is_centred else n), second / (total if is_centred else n)
        score = 1.0 / rate - mean + first
        step = score / (1.0 / (rate * rate) + second - (first * first if is_centred else 0.0))
        if abs(step) <= 1e-8 * rate:
            return rate + step
        low, high = (rate, high) if score > 0.0 else (low, rate)
        rate = rate + step if low < rate + step < high else (low + high) / 2
    return math.nan


@kernel
def gumbel_rates(y: Array, is_centred: bool, out: Array) -> None:
    """The maximum-likelihood 1 / scale of each row of `y`, which has a mean square of 1.

    The location is free if the rows are centred, and otherwise held at 0.
    """
    for b in range(len(y)):
        out[b] = _gumbel_rate(y[b], is_centred)
