"""Hashes rows into buckets and cells, and sums them there.

The hash is the stream's `word`. Changing what it gives changes which rows share a bucket, and so
the seeded results and ``resample_indices`` of stored fits.
"""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import inline, kernel
from skboot._kernels.stream import word

_HALF = np.uint64(32)
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)
_TOGETHER = 256
"""Binary searches that take their steps in turn, so that none waits for its own last load."""


@inline
def _joined(first: np.uint64, second: np.uint64) -> np.uint64:
    return word(word(first, 0), np.int64(second))


@kernel
def join_hashes(first: Array, second: Array, out: Array) -> None:
    """The hash of each ordered pair of hashes."""
    for i in range(len(out)):
        out[i] = _joined(first[i], second[i])


@inline
def _packed(data: Array, start: int, stop: int) -> np.uint64:
    """Up to eight bytes as a little-endian number."""
    value = np.uint64(0)
    for i in range(start, stop):
        value |= np.uint64(data[np.uint64(i)]) << np.uint64(8 * (i - start))
    return value


@kernel
def hash_texts(data: Array, offsets: Array, out: Array) -> None:
    """Hash each run of bytes ``data[offsets[i]:offsets[i + 1]]``.

    The first two words hold the length and twelve bytes, as Arrow's view of a short text does.
    """
    for i in range(len(out)):
        start = offsets[i]
        stop = offsets[i + 1]
        head = np.uint64(stop - start) | _packed(data, start, min(start + 4, stop)) << _HALF
        value = _joined(head, _packed(data, start + 4, min(start + 12, stop)))
        for place in range(start + 12, stop, 8):
            value = _joined(value, _packed(data, place, min(place + 8, stop)))
        out[i] = value


@kernel
def hash_views(views: Array, out: Array) -> np.uint64:
    """As `hash_texts`, from Arrow's views as pairs of words. Return the greatest length."""
    longest = np.uint64(0)
    for i in range(len(out)):
        longest = max(longest, views[2 * i] & np.uint64(0xFFFFFFFF))
        out[i] = _joined(views[2 * i], views[2 * i + 1])
    return longest


@kernel
def choose_buckets(key: np.uint64, hashes: Array, n_buckets: int, out: Array) -> None:
    """The bucket of each hash, under the fit's `key`."""
    for i in range(len(out)):
        out[i] = (word(key, np.int64(hashes[i])) >> _HALF) * np.uint64(n_buckets) >> _HALF


@kernel
def name_cells(levels: Array, buckets: Array, tags: Array | None, out: Array) -> None:
    """One hash for each triple."""
    for i in range(len(out)):
        value = word(levels[i], np.int64(buckets[i]))
        out[i] = value if tags is None else value + tags[i] * np.uint64(0xD1342543DE82EF95)


@kernel
def number_keys(
    keys: Array, start: int, table: Array, known: Array, count: int, out: Array
) -> tuple[int, int]:
    """Give ``keys[start:]`` their positions in `known`, to whose `count` keys new ones are added.

    `table` is a hash table of those positions, with linear probing and -1 for an empty place. Its
    size is a power of two. Return the row reached, which is the last unless `known` is full, and
    the new count.
    """
    size = np.uint64(len(table))
    for i in range(start, len(keys)):
        key = keys[i]
        place = (key * _FIBONACCI >> _HALF) * size >> _HALF
        number = table[place]
        while number >= 0 and known[np.uint32(number)] != key:
            place = (place + np.uint64(1)) & (size - np.uint64(1))
            number = table[place]
        if number < 0:
            if count == len(known):
                return i, count
            number = table[place] = count
            known[count] = key
            count += 1
        out[i] = number
    return len(keys), count


@kernel
def first_rows(numbers: Array, first: int, out: Array) -> None:
    """Where each number from `first` on appears first. They appear in ascending order."""
    found = 0
    for i in range(len(numbers)):
        if found == len(out):
            break
        if numbers[i] == first + found:
            out[found] = i
            found += 1


@kernel
def add_to_cells(cells: Array, first: Array | None, second: Array | None, out: Array) -> None:
    """Add ``first[i] * second[i]`` to ``out[cells[i]]``. None stands for ones."""
    for i in range(len(cells)):
        value = 1.0 if first is None else first[i]
        out[cells[i]] += value if second is None else value * second[i]


@kernel
def add_column(
    cells: Array, x: Array, weights: Array | None, records: Array, out: Array | None
) -> None:
    """Add x's deviations from each cell's origin to its sum, and write them to `out`.

    ``records[c]`` holds the origin of cell c, its least and greatest value, which NaN makes NaN,
    and that sum.
    """
    for i in range(len(cells)):
        cell = cells[i]
        value = np.float64(x[i])
        deviation = value - records[cell, 0]
        records[cell, 3] += deviation if weights is None else deviation * weights[i]
        if out is not None:
            out[i] = deviation
        if not (records[cell, 1] <= value) & (value <= records[cell, 2]):
            records[cell, 1] = np.minimum(records[cell, 1], value)
            records[cell, 2] = np.maximum(records[cell, 2], value)


@kernel
def recall_cells(levels: Array, buckets: Array, known: Array, out: Array) -> bool:
    """Look up each row's ``known[level, bucket]``. Return whether none of them is -1."""
    least = 0
    for i in range(len(out)):
        cell = known[levels[i], buckets[i]]
        least = min(least, cell)
        out[i] = cell
    return least == 0


@kernel
def locate(x: Array, levels: Array, starts: Array, edges: Array, out: Array) -> None:
    """The position of the last edge of each row's level that is not above x, or else the first.

    Level k has the ascending ``edges[starts[k]:starts[k + 1]]``.
    """
    longest = 0
    for k in range(len(starts) - 1):
        longest = max(longest, starts[k + 1] - starts[k])
    sizes = np.empty(_TOGETHER, np.uint64)
    for start in range(0, len(x), _TOGETHER):
        count = min(_TOGETHER, len(x) - start)
        for j in range(count):
            i = np.uint64(start + j)
            out[i] = starts[levels[i]]
            sizes[j] = starts[levels[i] + np.uint32(1)] - out[i]
        left = longest
        while left > 1:
            for j in range(count):
                i = np.uint64(start + j)
                half = sizes[j] >> np.uint64(1)
                first = np.uint64(out[i])
                out[i] = first + half * np.uint64(edges[first + half] <= x[i])
                sizes[j] -= half
            left -= left // 2
