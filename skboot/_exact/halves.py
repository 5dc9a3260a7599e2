"""The sum or mean of arbitrary reals, by meeting in the middle.

A count vector is cut after the first unit at which its head has about as many alternatives as its
tail. Vectors with the same cut and the same draws before it form a block of every head with every
tail, so the tables hold little more than the square root of the number of vectors.

Independent Poisson counts, given their total, are multinomial. So each head and tail is weighted
by a product of Poisson probabilities, and the whole is normalised at the end.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._exact.linear import as_linear
from skboot._exact.pairs import Block, sum_of_pairs
from skboot._exact.route import Plan, TooCostly, plan_of
from skboot._exact.space import Space, Stratum
from skboot._exact.unlisted import distinct
from skboot._inference.marginal import Marginal
from skboot._inference.ties import Rounding
from skboot._running.parallel import Runner
from skboot.statistics._base import Evaluator

_MOST_DRAWS = 5000
"""Up to here Poisson probabilities are good to 1e-11."""
_MOST_LOG_SIZE = 45.0
_HEAD_COST = 3
"""Heads recur in several blocks, so they are kept this many times fewer than tails."""


class _HalfTable(NamedTuple):
    """Count vectors of some units, in ascending order of their draws."""

    draws: Array
    sums: Array
    weights: Array

    def filled(self, n: int, value: float, chances: Array) -> tuple[Array, Array]:
        """Sums and weights, when one more unit takes what is left of `n` draws."""
        stop = self.draws.searchsorted(n, "right")
        left = n - self.draws[:stop]
        return self.sums[:stop] + left * value, self.weights[:stop] * chances[left]

    def extended(self, most: int, value: float, chances: Array) -> "_HalfTable":
        """The table with one more unit, and up to `most` draws."""
        sums, weights = zip(*(self.filled(n, value, chances) for n in range(most + 1)), strict=True)
        draws = np.repeat(np.arange(most + 1, dtype=np.int16), [len(some) for some in sums])
        return _HalfTable(draws, np.concatenate(sums), np.concatenate(weights))


_NO_UNITS = _HalfTable(np.zeros(1, np.int16), np.zeros(1), np.ones(1))


def _chances(stratum: Stratum) -> Array:
    n, shares = stratum
    return stats.poisson.pmf(np.arange(n + 1), n * shares[:, np.newaxis])


def _sorted(sums: Array, weights: Array) -> tuple[Array, Array]:
    order = np.argsort(sums)
    return sums[order], weights[order]


def _thresholds(n: int, k: int) -> list[int]:
    """For each unit but the last, the draws up to and with it at which a vector is cut there."""

    def threshold(u: int) -> int:
        def is_past(d: int) -> bool:
            return _HEAD_COST * math.comb(d + u, u) >= math.comb(n - d + k - u - 2, k - u - 2)

        return bisect.bisect_left(range(n + 1), True, key=is_past)

    thresholds = [threshold(u) for u in range(k - 1)]
    return thresholds[: thresholds.index(0) + 1]


def _cut_stratum(stratum: Stratum, values: Array, runner: Runner) -> list[Block]:
    """The block of each cut: a unit u, and the draws d up to and with it.

    ``heads[u]`` has the units before u, and ``tails[u]`` those after the next.
    """
    n = stratum.draws
    k = len(values)
    chances = _chances(stratum)
    thresholds = _thresholds(n, k)
    heads = [_NO_UNITS]
    for u, threshold in enumerate(thresholds[:-1]):
        heads.append(heads[-1].extended(threshold - 1, values[u], chances[u]))
    tails = {k - 2: _NO_UNITS}
    for u in range(k - 3, -1, -1):
        most = n - thresholds[u] if u < len(thresholds) else n
        tails[u] = tails[u + 1].extended(most, values[u + 2], chances[u + 2])
    cuts = [(u, d) for u, threshold in enumerate(thresholds) for d in range(threshold, n + 1)]

    def build(start: int, stop: int, log: Log) -> list[Block]:
        blocks = []
        for u, d in cuts[start:stop]:
            head = heads[u].filled(d, values[u], chances[u])
            tail = tails[u].filled(n - d, values[u + 1], chances[u + 1])
            blocks.append(Block(*_sorted(*head), *_sorted(*tail)))
        return blocks

    chunks = runner.map(build, len(cuts), Log(), compiled=True)
    return [block for _, _, blocks in chunks for block in blocks]


def _cut_size(stratum: Stratum) -> tuple[int, int]:
    """The entries in all the blocks of a stratum, and the number of blocks."""
    n = stratum.draws
    k = len(stratum.shares)
    entries = 0
    blocks = 0
    thresholds = _thresholds(n, k)
    for u, (threshold, earlier) in enumerate(zip(thresholds, [1, *thresholds], strict=False)):
        for d in range(threshold, n + 1):
            entries += math.comb(min(d, earlier - 1) + u, u) + math.comb(n - d + k - u - 2, n - d)
            blocks += 1
    return entries, blocks


def _whole_strata(strata: Sequence[tuple[Stratum, Array]]) -> tuple[Array, Array]:
    """The sorted sums over every count vector of some independent strata."""
    sums = np.zeros(1)
    weights = np.ones(1)
    for stratum, values in strata:
        table = _NO_UNITS
        chances = _chances(stratum)
        for value, row in zip(values[:-1], chances, strict=False):
            table = table.extended(stratum.draws, value, row)
        own, own_weights = table.filled(stratum.draws, values[-1], chances[-1])
        sums, weights = Block(sums, weights, own, own_weights / own_weights.sum()).formed()
    return _sorted(sums, weights)


def plan_halves(part: Evaluator, space: Space) -> Plan:
    linear = as_linear(part)
    # Units with equal totals are one, as when only another column tells them apart.
    strata = []
    offset = 0.0
    log_size = 0.0
    for stratum, totals in space.by_stratum(linear.totals):
        values, shares = distinct(totals, stratum.shares)
        merged = Stratum(stratum.draws, shares)
        centre = values[merged.shares.cumsum().searchsorted(0.5)]
        offset += centre * (stratum.draws / linear.divisor)
        log_size += merged.log_size
        if log_size > _MOST_LOG_SIZE or max(stratum.draws, len(values)) > _MOST_DRAWS:
            raise TooCostly("reaches about 23 distinct values, or more rows if they are tied")
        if len(values) > 1:
            strata.append((merged, (values - centre) / linear.divisor))

    sides: tuple[list[tuple[Stratum, Array]], ...] = [], []
    for one in sorted(strata, key=lambda one: -one[0].log_size):
        min(sides, key=lambda side: sum(stratum.log_size for stratum, _ in side)).append(one)
    if len(strata) == 1:
        entries, n_blocks = _cut_size(strata[0][0])
    else:
        entries = sum(math.prod(stratum.size for stratum, _ in side) for side in sides)
        n_blocks = 1

    def find(rounding: Rounding, runner: Runner) -> Marginal:
        if len(strata) == 1:
            blocks = _cut_stratum(*strata[0], runner)
        else:
            blocks = [Block(*_whole_strata(sides[0]), *_whole_strata(sides[1]))]
        blocks = [block._replace(left=np.add(block.left, offset, block.left)) for block in blocks]
        return sum_of_pairs(blocks, rounding, linear.moments(space))

    work = 3e6 + 300.0 * entries + 1e5 * n_blocks
    n_bytes = (24.0 if len(strata) == 1 else 48.0) * entries
    return plan_of("meet_in_the_middle", find, work, n_bytes, entries)
