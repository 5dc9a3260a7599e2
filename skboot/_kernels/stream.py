"""The counter-based random stream.

Each random word is SplitMix64 of a counter, and the counter is made from the key, the replicate's
number, a lane and a position. No state passes from one replicate to the next, so any replicate can
be drawn on any worker in any order. Stored fits redraw their resamples from the key: changing
what these functions return needs a new format number.
"""

import math

import numpy as np

from skboot._kernels.compile import helper, inline, kernel
from skboot._typing import Array

BUFFER = 1024
"""Draws made at a time: few enough to stay in the first-level cache."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_SPLIT_LANE, _SHUFFLE_LANE = -1, -2


@inline
def word(state: np.uint64, position: int) -> np.uint64:
    """The 64 random bits at `position` of the stream `state`."""
    z = state + (np.uint64(position) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(state: np.uint64, position: int) -> float:
    """A uniform number strictly between 0 and 1."""
    return (np.int64(word(state, position) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def below(state: np.uint64, position: int, n: int) -> int:
    """An unbiased integer in ``range(n)``, for n under 2**32, by Lemire's method."""
    bits, bound = word(state, position), np.uint64(n)
    while True:
        product = (bits >> _HALF) * bound
        if product & _LOW >= bound or product & _LOW >= (np.uint64(2**32) - bound) % bound:
            return np.int64(product >> _HALF)
        bits = word(bits, 0)


@inline
def fill(state: np.uint64, done: int, count: int, first: int, n: int, words: Array) -> None:
    """Write draws `done` to ``done + count`` from ``range(first, first + n)``, two to a word.

    The loop has no branch, so that it vectorises. A word that Lemire's method rejects is rare,
    and is redrawn afterwards.
    """
    bound = np.uint64(n) & _LOW
    threshold = np.uint64(np.uint32(np.uint64(2**32) - bound) % np.uint32(bound))
    offset = np.uint64(first) | (np.uint64(first) << _HALF)
    rejected = np.uint64(0)
    for i in range((count + 1) >> 1):
        bits = word(state, (done >> 1) + i)
        low, high = (bits & _LOW) * bound, (bits >> _HALF) * bound
        rejected |= ((low & _LOW) - threshold) | ((high & _LOW) - threshold)
        words[i] = ((low >> _HALF) | (high & ~_LOW)) + offset
    if rejected >> np.uint64(63):
        for i in range((count + 1) >> 1):
            bits = word(state, (done >> 1) + i)
            while True:
                low, high = (bits & _LOW) * bound, (bits >> _HALF) * bound
                if low & _LOW >= threshold and high & _LOW >= threshold:
                    break
                bits = word(bits, 0)
            words[i] = ((low >> _HALF) | (high & ~_LOW)) + offset


@kernel
def draw_indices(
    key: np.uint64,
    replicates: Array,
    edges: Array,
    draws: Array,
    words: Array,
    buffer: Array,
    out: Array,
) -> None:
    """Draw ``draws[b, s]`` units from each segment ``edges[s]:edges[s + 1]`` into ``out[b]``.

    `draws` may have one row for all replicates. `buffer` is `words` seen as 32-bit integers.
    """
    for b in range(len(replicates)):
        state, row, position = word(key, replicates[b]), b if len(draws) > 1 else 0, 0
        for s in range(len(edges) - 1):
            for done in range(0, draws[row, s], BUFFER):
                count = min(BUFFER, draws[row, s] - done)
                fill(word(state, s), done, count, edges[s], edges[s + 1] - edges[s], words)
                for i in range(count):
                    out[b, np.uint64(position + i)] = buffer[i]
                position += count


@kernel
def draw_counts(
    key: np.uint64,
    replicates: Array,
    edges: Array,
    draws: Array,
    words: Array,
    buffer: Array,
    out: Array,
) -> None:
    """Count into the zeroed ``out[b]`` the units that `draw_indices` would draw."""
    for b in range(len(replicates)):
        state, row = word(key, replicates[b]), b if len(draws) > 1 else 0
        for s in range(len(edges) - 1):
            if edges[s + 1] - edges[s] == 1:
                out[b, edges[s]] = draws[row, s]
                continue
            for done in range(0, draws[row, s], BUFFER):
                count = min(BUFFER, draws[row, s] - done)
                fill(word(state, s), done, count, edges[s], edges[s + 1] - edges[s], words)
                for i in range(count):
                    out[b, buffer[i]] += 1


@helper
def binomial(state: np.uint64, n: int, p: float) -> int:
    """A binomial variate: by inversion for a small mean, else by Hörmann's BTRS rejection."""
    flipped = p > 0.5
    p = 1.0 - p if flipped else p
    odds, k = p / (1.0 - p), 0
    if n * p < 10.0:
        u, mass = uniform(state, 0), math.exp(n * math.log1p(-p))
        while u > mass and k < n and mass > 0.0:
            u -= mass
            k += 1
            mass *= odds * (n - k + 1) / k
        return n - k if flipped else k

    sd = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    position = 0
    while True:
        u, v = uniform(state, position) - 0.5, uniform(state, position + 1)
        position += 2
        margin = 0.5 - abs(u)
        candidate = (2.0 * a / margin + b) * u + n * p + 0.5
        if not 0.0 <= candidate < n + 1.0:
            continue
        k = int(candidate)
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            break
        mode = float(int((n + 1) * p))
        log_ratio = math.lgamma(mode + 1.0) - math.lgamma(k + 1.0) + (k - mode) * math.log(odds)
        log_ratio += math.lgamma(n - mode + 1.0) - math.lgamma(n - k + 1.0)
        if math.log(v * (2.83 + 5.1 / b) * sd / (a / (margin * margin) + b)) <= log_ratio:
            break
    return n - k if flipped else k


@kernel
def split_draws(
    key: np.uint64, replicates: Array, firsts: Array, totals: Array, shares: Array, out: Array
) -> None:
    """Split stratum c's ``totals[c]`` draws among its segments ``firsts[c]:firsts[c + 1]``.

    ``shares[s]`` is the chance of segment s, given that a draw falls in it or a later one.
    """
    for b in range(len(replicates)):
        state = word(word(key, replicates[b]), _SPLIT_LANE)
        for c in range(len(totals)):
            left = totals[c]
            for s in range(firsts[c], firsts[c + 1]):
                out[b, s] = binomial(word(state, s), left, shares[s]) if left else 0
                left -= out[b, s]


@kernel
def shuffle_strata(key: np.uint64, replicates: Array, totals: Array, out: Array) -> None:
    """Put each stratum's draws in random order, after they were drawn segment by segment."""
    for b in range(len(replicates)):
        state, first = word(word(key, replicates[b]), _SHUFFLE_LANE), 0
        for total in totals:
            for i in range(first + 1, first + total):
                j = first + below(state, i, i - first + 1)
                out[b, i], out[b, j] = out[b, j], out[b, i]
            first += total


@kernel
def draw_uniforms(key: np.uint64, replicates: Array, out: Array) -> None:
    """Fill ``out[b]`` with the uniform numbers of replicate ``replicates[b]``."""
    for b in range(len(replicates)):
        state = word(key, replicates[b])
        for i in range(out.shape[1]):
            out[b, i] = uniform(state, i)


@kernel
def draw_blocks(
    key: np.uint64,
    replicates: Array,
    n: int,
    n_starts: int,
    length: float,
    geometric: bool,
    out: Array,
) -> None:
    """Fill ``out[b]`` with runs of consecutive rows, which wrap around after row ``n - 1``.

    A run starts in ``range(n_starts)``. It has `length` rows, on average if `geometric`.
    """
    size = out.shape[1]
    for b in range(len(replicates)):
        state, position = word(key, replicates[b]), 0
        while position < size:
            row, run = below(state, 2 * position, n_starts), length
            if geometric and length > 1.0:
                run = 1.0 + math.log(uniform(state, 2 * position + 1)) / math.log1p(-1.0 / length)
            for _ in range(int(min(run, size - position))):
                out[b, position] = row
                row = row + 1 if row + 1 < n else 0
                position += 1
