"""Draws that vary as much as the textbook says that a stratified sample does.

A resample has a place for each unit. In a stratum of m, one unit is first left out at random, as
in Hesterberg's (2004) bootknife. Each place then keeps its own unit or, with the chance p, takes
one of the m - 1 others. Half a random word decides both, so chances are exact to 2**-32.

A `plan` has four rows of 32-bit integers, with a column for each place: the first unit of its
stratum; how many units it draws from; the size of the stratum, or 0 if none is left out; and p as
the greatest 32 bits at which it draws, a row that is left off if p is always 1. As in `stream`,
changing what is drawn needs a new format number.
"""

from numpy import uint32, uint64

from skboot._common.typing import Array
from skboot._kernels.compile import helper, inline, kernel
from skboot._kernels.stream import BUFFER, word
from skboot._kernels.sums import add_rows, add_rows_by

Scratch = tuple[Array, Array, Array]
"""`BUFFER` random 32-bit integers, as words and as themselves, and room for as many units."""


@inline
def _scaled(bits: uint32, n: uint32) -> uint32:
    """An integer in ``range(n)``, from 32 random bits."""
    return uint32((uint64(bits) * uint64(n)) >> uint64(32))


@inline
def _hash(key: uint64, x: uint32) -> uint32:
    """MurmurHash3's finaliser, with half of `key` in each round. It is quicker than a `word`."""
    x = uint32(x + uint32(key))
    x = uint32(uint32(x ^ (x >> uint32(16))) * uint32(0x85EBCA6B))
    x = uint32(x + uint32(key >> uint64(32)))
    x = uint32(uint32(x ^ (x >> uint32(13))) * uint32(0xC2B2AE35))
    return uint32(x ^ (x >> uint32(16)))


@inline
def _left_out(key: uint64, first: uint32, size: uint32) -> uint32:
    """The rank that all the places of a stratum skip. For a size of 0 it wraps to beyond all."""
    return uint32(size - uint32(1) - _scaled(_hash(key, first), size))


@helper
def _fill(state: uint64, start: int, plan: Array, scratch: Scratch) -> int:
    """Find the units of some places, from `start` on, and give their number.

    The steps are loops of their own, because LLVM then vectorises each at its full width.
    """
    words, bits, units = scratch
    firsts = plan[0, start : start + BUFFER]
    spans = plan[1, start : start + BUFFER]
    sizes = plan[2, start : start + BUFFER]
    count = len(firsts)
    lane = word(state, 0)
    for k in range((count + 1) // 2):
        words[k] = word(lane, start // 2 + k)
    lane = word(state, 1)
    if firsts[0] == firsts[count - 1]:
        left_out = _left_out(lane, firsts[0], sizes[0])
        for i in range(count):
            units[i] = left_out
    else:
        for i in range(count):
            units[i] = _left_out(lane, firsts[i], sizes[i])
    for i in range(count):
        rank = _scaled(bits[i], spans[i])
        units[i] = uint32(firsts[i] + rank + uint32(rank >= units[i]))
    if len(plan) < 4:
        return count
    bounds = plan[3, start : start + BUFFER]
    for i in range(count):
        # The low half of the product is what `_scaled` left unused.
        stays = uint32(-uint32(uint32(bits[i] * spans[i]) > bounds[i]))
        units[i] ^= (units[i] ^ uint32(start + i)) & stays
    return count


@kernel
def draw_places(key: uint64, replicates: Array, plan: Array, scratch: Scratch, out: Array) -> None:
    """Put the unit of each place in ``out[b]``."""
    for start in range(0, out.shape[1], BUFFER):
        for b in range(len(replicates)):
            target = out[b, start:]
            for i in range(_fill(word(key, replicates[b]), start, plan, scratch)):
                target[i] = scratch[2][i]


@kernel
def count_places(key: uint64, replicates: Array, plan: Array, scratch: Scratch, out: Array) -> None:
    """Count into the zeroed ``out[b]`` the units that `draw_places` would draw."""
    for b in range(len(replicates)):
        for start in range(0, out.shape[1], BUFFER):
            for i in range(_fill(word(key, replicates[b]), start, plan, scratch)):
                out[b, scratch[2][i]] += 1


@kernel
def sum_places(
    key: uint64,
    replicates: Array,
    plan: Array,
    scratch: Scratch,
    table: Array,
    lanes: tuple[int, ...],
    out: Array,
) -> None:
    """Add to ``out[b]`` the rows that `draw_places` would draw."""
    for start in range(0, len(table), BUFFER):
        for b in range(len(replicates)):
            count = _fill(word(key, replicates[b]), start, plan, scratch)
            add_rows(table, scratch[2], 0, count, out, b, lanes)


@kernel
def sum_places_by(
    key: uint64,
    replicates: Array,
    plan: Array,
    scratch: Scratch,
    table: Array,
    lanes: tuple[int, ...],
    levels: Array,
    out: Array,
) -> None:
    """As `sum_places`, but row u is added to ``out[b, levels[u]]``."""
    for start in range(0, len(table), BUFFER):
        for b in range(len(replicates)):
            count = _fill(word(key, replicates[b]), start, plan, scratch)
            add_rows_by(table, scratch[2], count, levels, out, b * out.shape[1], lanes)
