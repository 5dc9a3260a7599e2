"""Rearrangements of units among places.

The places ``strata[c]:strata[c + 1]`` are those of stratum c, and ``units`` holds the unit that the
data have in each. ``out[b, i]`` becomes the unit that arrangement b puts in place i.
"""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import kernel
from skboot._kernels.stream import below, word


@kernel
def shuffle(
    key: np.uint64, first: int, units: Array, strata: Array, stops: Array, out: Array
) -> None:
    """Fisher and Yates's shuffle within each stratum, for the replicates from `first` on.

    Only the places of stratum c before ``stops[c]`` are drawn. The others get what is left.
    """
    for b in range(len(out)):
        state = word(key, first + b)
        row = out[b]
        for i in range(len(units)):
            row[i] = units[i]
        for c in range(len(stops)):
            end = strata[c + 1]
            for i in range(strata[c], stops[c]):
                here = np.uint64(i)
                there = np.uint64(i + below(state, i, end - i))
                unit = row[there]
                row[there] = row[here]
                row[here] = unit


@kernel
def unrank(
    first: int,
    units: Array,
    strata: Array,
    runs: Array,
    totals: Array,
    filled: Array,
    out: Array,
) -> None:
    """The arrangements from number `first` on, in lexicographic order. Number 0 is the data's.

    The places ``runs[r]:runs[r + 1]`` have one label, so their order does not count. Stratum c has
    ``totals[c]`` arrangements. `filled` is scratch space, with an element for each run.
    """
    for b in range(len(out)):
        number = first + b
        filled[:] = 0
        first_run = 0
        for c in range(len(totals)):
            rank = number % totals[c]
            number //= totals[c]
            ways = totals[c]
            while runs[first_run] < strata[c]:
                first_run += 1
            for i in range(strata[c], strata[c + 1]):
                # Of the ways to place the rest, each run takes unit i in proportion to its room.
                run = first_run
                while True:
                    room = runs[run + 1] - runs[run] - filled[run]
                    with_run = ways * room // (strata[c + 1] - i)
                    if rank < with_run:
                        break
                    rank -= with_run
                    run += 1
                out[b, runs[run] + filled[run]] = units[i]
                filled[run] += 1
                ways = with_run
