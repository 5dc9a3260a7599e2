"""Resampling a resample as a Markov chain, after Chan and Lee.

The states are the partitions of n, each standing for the count vectors that permute it. Where tied
rows leave few distinct count vectors, those are the states instead, and n can be much larger.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._exact.space import Space, Stratum
from skboot._exact.tiles import PairTiles
from skboot._kernels.partitions import find_partitions, tally_states
from skboot._resampling.run import count_block
from skboot._running.parallel import Runner
from skboot._sample import CountBatch
from skboot.statistics._base import Evaluator

MOST_ROWS = 24
MOST_STATES = 2000
"""`MOST_ROWS` limits the chain on partitions, and this limits the chain on count vectors."""
_CHUNK = 1 << 16
_BLOCK = 1 << 12

IntegerPartition = tuple[int, ...]
PartValues = Evaluator | Array | PairTiles
"""Some outputs: their evaluator, their values on every count vector of the distinct rows, or tiles
of a function of sums over `rows_apart`."""


class Chain(NamedTuple):
    """All that the correction needs, at any depth."""

    transitions: Array
    start: int
    tallies: Array
    """Shape (n_states, n_outputs, 4), as `tally_states` fills it."""


def _partitions(n: int, most: int) -> Iterator[IntegerPartition]:
    """The partitions of n into parts up to `most`, starting with n ones."""
    if n == 0:
        yield ()
    for first in range(1, min(n, most) + 1):
        yield from ((first, *rest) for rest in _partitions(n - first, first))


@functools.cache
def partition_transitions(n: int) -> Array:
    """The probability that a resample of each partition has each partition, from whole numbers."""

    @functools.cache
    def monomials(parent: IntegerPartition, target: IntegerPartition) -> int:
        """The sum of ``prod(parent ** counts)`` over the placings of `target` on `parent`."""
        if not target or len(target) > len(parent):
            return int(not target)
        total = monomials(parent[1:], target)
        for count in set(target):
            i = target.index(count)
            total += parent[0] ** count * monomials(parent[1:], target[:i] + target[i + 1 :])
        return total

    states = list(_partitions(n, n))
    orders = {t: math.factorial(n) // math.prod(map(math.factorial, t)) for t in states}
    return np.array([[orders[t] * monomials(s, t) / n**n for t in states] for s in states])


@functools.cache
def _partition_hash(n: int) -> tuple[Array, Array]:
    """A code for each count, and a table in which no two partitions' sums of codes collide."""
    codes = [0, 1]
    for count in range(1, n):  # Digits in a mixed radix: a count occurs at most n // count times.
        codes.append(codes[-1] * (n // count + 1))
    keys = np.array([sum(codes[count] for count in state) for state in _partitions(n, n)])
    size = next(m for m in itertools.count(len(keys) ** 2) if len(set(keys % m)) == len(keys))
    slots = np.zeros(size, np.int16)
    slots[keys % size] = np.arange(len(keys))
    return np.array(codes, np.uint64), slots


def _ranks(counts: Array, n: int) -> Array:
    """The numbers that `Space` gives to these count vectors."""
    later = np.arange(counts.shape[1] - 1, 0, -1)
    before = np.array([[math.comb(r - 1 + k, k) for k in later] for r in range(n + 1)], np.int64)
    return before[n - counts[:, :-1].cumsum(axis=1), np.arange(len(later))].sum(axis=1)


def rows_apart(n: int) -> Space:
    """The count vectors of n rows, whether tied or not."""
    return Space([Stratum(n, np.full(n, 1 / n))])


@dataclass(frozen=True)
class _Tally:
    """Tallies one chunk of the count vectors of `rows_apart` by partition."""

    part: PartValues
    copies: Array
    centre: Array

    def __call__(self, chunk: int, _: int, log: Log) -> Array:
        part = self.part
        n = int(self.copies.sum())
        total = np.zeros((len(partition_transitions(n)), len(self.centre), 4))
        for states, values in (
            _by_halves(part, n, chunk)
            if isinstance(part, PairTiles)
            else self._whole(part, n, chunk, log)
        ):
            own = np.zeros_like(total)
            tally_states(states, np.ascontiguousarray(values), self.centre, own)
            total += own
        return total

    def _whole(
        self, part: Evaluator | Array, n: int, chunk: int, log: Log
    ) -> Iterator[tuple[Array, Array]]:
        space = rows_apart(n)
        has_ties = len(self.copies) < n
        block = min(count_block(part), _BLOCK) if isinstance(part, Evaluator) else _BLOCK
        end = min((chunk + 1) * _CHUNK, int(space.size))
        for start in range(chunk * _CHUNK, end, block):
            stop = min(start + block, end)
            counts = space.vectors(start, stop)[0]
            states = np.empty(stop - start, np.int16)
            find_partitions(counts, *_partition_hash(n), states)
            if has_ties:
                counts = np.add.reduceat(counts, self.copies.cumsum() - self.copies, axis=1)
            if isinstance(part, Evaluator):
                yield states, part.evaluate([CountBatch(counts, n)], log)
            else:
                yield states, part[_ranks(counts, n)] if has_ties else part[start:stop]


def _by_halves(tiles: PairTiles, n: int, chunk: int) -> Iterator[tuple[Array, Array]]:
    """The partitions and values of one chunk. Those of its two halves decide a partition."""
    codes, slots = _partition_hash(n)
    left, right, pieces = tiles.pairs(chunk)
    keys, kinds = np.unique(codes[left].sum(axis=1), return_inverse=True)
    states = slots[np.add.outer(keys, codes[right].sum(axis=1)) % np.uint64(len(slots))]
    for values, _ in pieces:
        some, kinds = np.split(kinds, [len(values) // len(right)])
        yield states[some].ravel(), values[:, np.newaxis]


def tally_partitions(part: PartValues, copies: Array, centre: Array, runner: Runner) -> Array:
    """The tallies of a chain on partitions. `copies` says how often each distinct row occurs."""
    size = int(rows_apart(int(copies.sum())).size)
    n_chunks = part.n_chunks if isinstance(part, PairTiles) else -(-size // _CHUNK)
    if isinstance(part, np.ndarray):  # Looking a value up is quicker than sending it to a worker.
        runner = Runner(1, runner.progress)
    chunks = runner.map(_Tally(part, copies, centre), n_chunks, Log(), compiled=True, fixed=True)
    return sum((some for _, _, some in chunks), np.zeros(1))


def chain_on_vectors(space: Space, values: Array, copies: Array, centre: Array) -> Chain:
    counts = space.vectors(0, len(values))[0]
    # A row that is absent cannot be drawn: its logarithm need only be low enough to underflow.
    log_shares = np.where(counts > 0, np.log(counts.clip(1) / copies.sum()), -1e6)
    logs = log_shares @ counts.T - special.gammaln(counts + 1).sum(axis=1)
    transitions = np.exp(logs - logs.max(axis=1, keepdims=True))
    transitions /= transitions.sum(axis=1, keepdims=True)
    transitions[transitions < 1e-100] = 0.0
    tallies = np.zeros((*values.shape, 4))
    tally_states(
        np.arange(len(values), dtype=np.int16), np.ascontiguousarray(values), centre, tallies
    )
    return Chain(transitions, int((counts == copies).all(axis=1).argmax()), tallies)
