"""Hashes of 64 bits, and numbers for the distinct ones, in time linear in the rows."""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels import buckets as kernels


def frozen(values: Array) -> Array:
    """A contiguous, read-only view, so that a kernel is compiled for one form of array."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


def words(values: Array) -> Array:
    """Any 8-byte values, viewed as the unsigned integers that the hashing kernels take."""
    return frozen(values).view(np.uint64)


def joined(first: Array, second: Array) -> Array:
    """The hash of each ordered pair."""
    out = np.empty(len(first), np.uint64)
    kernels.join_hashes(words(first), words(second), out)
    return words(out)


def first_rows(numbers: Array, start: int, stop: int) -> Array:
    """Where each number from `start` to `stop` first appears among those of a `Numbering`."""
    out = np.empty(stop - start, np.intp)
    kernels.first_rows(numbers, start, out)
    return out


class Numbering:
    """Numbers distinct hashes from 0, in the order in which they come."""

    def __init__(self) -> None:
        self.count = 0
        self._known = np.empty(16, np.uint64)
        self._table = np.full(4 * len(self._known), -1, np.int32)

    @property
    def known(self) -> Array:
        """The hash of each number."""
        return self._known[: self.count]

    def add(self, hashes: Array) -> tuple[Array, Array]:
        """The number of each hash, and the first position of each hash that is new."""
        before = self.count
        found = np.empty(len(hashes), np.uint32)
        done = self._fill(hashes, 0, found)
        while done < len(hashes):
            self._grow()
            done = self._fill(hashes, done, found)
        return found, first_rows(found, before, self.count)

    def _fill(self, hashes: Array, start: int, out: Array) -> int:
        done, self.count = kernels.number_keys(
            words(hashes), start, self._table, self._known, self.count, out
        )
        return done

    def _grow(self) -> None:
        known = self.known
        self.count = 0
        self._known = np.empty(2 * len(known), np.uint64)
        self._table = np.full(4 * len(self._known), -1, np.int32)
        self._fill(known, 0, np.empty(len(known), np.uint32))
