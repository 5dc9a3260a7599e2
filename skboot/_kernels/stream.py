"""The counter-based random stream.

Each random word is SplitMix64 of a counter, and the counter is made from the key, the replicate's
number, a lane and a position. No state passes from one replicate to the next, so any replicate can
be drawn on any worker in any order. Stored fits redraw their resamples from the key: changing
what these functions return needs a new format number.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from skboot._common.typing import Array
from skboot._kernels.compile import helper, inline, kernel

BUFFER = 1024
"""Draws made at a time: few enough to stay in the first-level cache, and a multiple of 32."""

_GOLDEN = 0x9E3779B97F4A7C15
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_SPLIT_LANE = -1
_SHUFFLE_LANE = -2

# Words made at a time, and the largest range of which half a word gives two draws. Both are part
# of the definition of the stream.
_WORDS = 8
_SMALL_RANGE = 1 << 12

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
_WORD_VECTOR = ir.VectorType(_I64, _WORDS)
_HALF_VECTOR = ir.VectorType(_I32, 2 * _WORDS)


def _mix(builder: Any, z: Any) -> Any:
    """Emit SplitMix64's output function, for a word or a vector of words."""
    z = builder.mul(builder.xor(z, builder.lshr(z, z.type(30))), z.type(0xBF58476D1CE4E5B9))
    z = builder.mul(builder.xor(z, builder.lshr(z, z.type(27))), z.type(0x94D049BB133111EB))
    return builder.xor(z, builder.lshr(z, z.type(31)))


def _counter(builder: Any, state: Any, position: Any) -> Any:
    """Emit the input of `_mix` at `position` of the stream `state`."""
    return builder.add(state, builder.mul(builder.add(position, _I64(1)), _I64(_GOLDEN)))


def splat(builder: Any, value: Any, vector: Any) -> Any:
    """Emit a vector of the type `vector` with `value` in each element."""
    single = builder.insert_element(vector(None), value, _I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_I32, vector.count)(None))


@intrinsic
def word(typing: Any, state: Any, position: Any) -> Any:
    """The 64 random bits at `position` of the stream `state`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _mix(builder, _counter(builder, *args))

    return types.uint64(types.uint64, types.int64), generate


@inline
def uniform(state: np.uint64, position: int) -> float:
    """A uniform number strictly between 0 and 1."""
    return (np.int64(word(state, position) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def below(state: np.uint64, position: int, n: int) -> int:
    """An unbiased integer in ``range(n)``, for n under 2**32, by Lemire's method."""
    bits = word(state, position)
    bound = np.uint64(n)
    while True:
        product = (bits >> _HALF) * bound
        if product & _LOW >= bound or product & _LOW >= (np.uint64(2**32) - bound) % bound:
            return int(np.int64(product >> _HALF))
        bits = word(bits, 0)


def _emit_fill(builder: Any, digits: int, args: Any, target: Any) -> None:
    """Emit the loop of `fill` that takes `digits` draws from each half of a word.

    Lemire's method draws from ``range(n**digits)``, and the draws are that number's digits in base
    n. A word with a rejected half is replaced by the first word of the stream that it seeds.
    """
    state, done, count, first, n = args
    span = builder.trunc(n if digits == 1 else builder.mul(n, n), _I32)
    threshold = splat(builder, builder.urem(builder.neg(span), span), _HALF_VECTOR)
    span = splat(builder, span, _HALF_VECTOR)
    offset = splat(builder, builder.trunc(first, _I32), _HALF_VECTOR)
    low = _WORD_VECTOR(int(_LOW))
    half = _WORD_VECTOR(int(_HALF))
    bound = splat(builder, n, _WORD_VECTOR)

    start = _counter(builder, state, builder.udiv(done, _I64(2 * digits)))
    steps = _WORD_VECTOR([k * _GOLDEN % 2**64 for k in range(_WORDS)])
    start = builder.add(splat(builder, start, _WORD_VECTOR), steps)
    counters = cgutils.alloca_once_value(builder, start)
    inputs = cgutils.alloca_once(builder, _WORD_VECTOR)
    with cgutils.for_range_slice(builder, _I64(0), count, _I64(2 * _WORDS * digits)) as (i, _):
        current = builder.load(counters)
        builder.store(current, inputs)
        builder.store(builder.add(current, _WORD_VECTOR(_WORDS * _GOLDEN % 2**64)), counters)
        attempt, retry, accept = (builder.append_basic_block() for _ in range(3))
        builder.branch(attempt)

        builder.position_at_end(attempt)
        bits = _mix(builder, builder.load(inputs))
        rejected = builder.icmp_unsigned(
            "<", builder.mul(builder.bitcast(bits, _HALF_VECTOR), span), threshold
        )
        flags = builder.bitcast(rejected, ir.IntType(2 * _WORDS))
        branch = builder.cbranch(builder.icmp_unsigned("!=", flags, flags.type(0)), retry, accept)
        branch.set_weights([1, 1000])

        builder.position_at_end(retry)
        rejected = builder.bitcast(builder.sext(rejected, _HALF_VECTOR), _WORD_VECTOR)
        rejected = builder.icmp_unsigned("!=", rejected, _WORD_VECTOR(0))
        reseeded = builder.add(bits, _WORD_VECTOR(_GOLDEN))
        builder.store(builder.select(rejected, reseeded, builder.load(inputs)), inputs)
        builder.branch(attempt)

        builder.position_at_end(accept)
        x = bits
        y = builder.lshr(bits, half)
        for digit in range(digits):
            x, y = (builder.mul(builder.and_(z, low), builder.and_(bound, low)) for z in (x, y))
            pairs = builder.or_(builder.lshr(x, half), builder.and_(y, builder.not_(low)))
            drawn = builder.add(builder.bitcast(pairs, _HALF_VECTOR), offset)
            place = builder.gep(target, [builder.add(i, _I64(2 * _WORDS * digit))])
            builder.store(drawn, builder.bitcast(place, _HALF_VECTOR.as_pointer()), align=4)


@intrinsic
def fill(typing: Any, state: Any, done: Any, count: Any, first: Any, n: Any, words: Any) -> Any:
    """Write draws `done` to ``done + count`` from ``range(first, first + n)`` as 32-bit integers.

    `done` is a multiple of 32, and `words` has room for `count` rounded up likewise. Vectors are
    spelled out because LLVM does not vectorise a loop with rejection in it.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(words)(context, builder, args[5]).data
        target = builder.bitcast(data, _I32.as_pointer())
        with builder.if_else(builder.icmp_signed("<=", args[4], _I64(_SMALL_RANGE))) as branches:
            for digits, branch in zip((2, 1), branches, strict=True):
                with branch:
                    _emit_fill(builder, digits, args[:5], target)
        return context.get_dummy_value()

    return types.void(types.uint64, *[types.int64] * 4, words), generate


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
        state = word(key, replicates[b])
        row = b if len(draws) > 1 else 0
        position = 0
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
        state = word(key, replicates[b])
        row = b if len(draws) > 1 else 0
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
    odds = p / (1.0 - p)
    k = 0
    if n * p < 10.0:
        u = uniform(state, 0)
        mass = math.exp(n * math.log1p(-p))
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
        u = uniform(state, position) - 0.5
        v = uniform(state, position + 1)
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
        state = word(word(key, replicates[b]), _SHUFFLE_LANE)
        first = 0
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
        state = word(key, replicates[b])
        position = 0
        while position < size:
            row = below(state, 2 * position, n_starts)
            run = length
            if geometric and length > 1.0:
                run = 1.0 + math.log(uniform(state, 2 * position + 1)) / math.log1p(-1.0 / length)
            for _ in range(int(min(run, size - position))):
                out[b, position] = row
                row = row + 1 if row + 1 < n else 0
                position += 1
