"""The distribution of a sum or product of two tables, queried without listing the pairs."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._exact.route import KnownAtoms
from skboot._exact.unlisted import MOST_LISTED, Unlisted, Values, distinct
from skboot._inference.marginal import CDF_SLACK, Marginal, Moments
from skboot._inference.ties import Rounding
from skboot._kernels.pairs import sweep_pairs

_FEW_PAIRS = 1 << 16
_MOST_FORMED = 1 << 27
_PILOT = 20_000


class Block(NamedTuple):
    """Each sum of a left and a right value, with the product of their weights. Both ascend."""

    left: Array
    left_p: Array
    right: Array
    right_p: Array
    is_product: bool = False
    """Whether the values, which are then not negative, are multiplied instead."""

    @property
    def combine(self) -> np.ufunc:
        return np.multiply if self.is_product else np.add

    @property
    def size(self) -> int:
        return len(self.left) * len(self.right)

    def formed(self, rows: slice = slice(None)) -> tuple[Array, Array]:
        values = self.combine.outer(self.left[rows], self.right)
        return values.ravel(), np.outer(self.left_p[rows], self.right_p).ravel()


def sum_of_pairs(blocks: Sequence[Block], rounding: Rounding, moments: Moments) -> Marginal:
    """The distribution of all the sums in `blocks`, whose mean and variance are known."""
    if sum(block.size for block in blocks) > _FEW_PAIRS:
        return PairedTables(blocks, rounding, moments)
    values, p = map(np.concatenate, zip(*(block.formed() for block in blocks), strict=True))
    return KnownAtoms(values, p, rounding, moments)


class PairedTables(Unlisted):
    """A tail probability takes one pass over the tables, and a quantile about twenty."""

    def __init__(self, blocks: Sequence[Block], rounding: Rounding, moments: Moments) -> None:
        super().__init__(rounding)
        self._blocks = blocks
        self._masses = np.array([block.left_p.sum() * block.right_p.sum() for block in blocks])
        self._moments = moments._replace(
            least=float(min(b.combine(b.left[0], b.right[0]) for b in blocks)),
            greatest=float(max(b.combine(b.left[-1], b.right[-1]) for b in blocks)),
        )

    @property
    def moments(self) -> Moments:
        return self._moments

    @cached_property
    def _pilot(self) -> Array:  # type: ignore[override]
        generator = np.random.default_rng(0)
        parts = []

        def draw(values: Array, p: Array, count: int) -> Array:
            cumulative = p.cumsum()
            return values[cumulative.searchsorted(generator.random(count) * cumulative[-1])]

        counts = generator.multinomial(_PILOT, self._masses / self._masses.sum())
        for block, count in zip(self._blocks, counts, strict=True):
            if count:
                parts.append(block.combine(draw(*block[:2], count), draw(*block[2:4], count)))
        return np.sort(np.concatenate(parts))

    def _tail(self, sign: float, x: float) -> tuple[float, float, float]:
        """The probability that ``sign * value <= x``, and the signed values on each side of x."""
        found = np.array([sweep_pairs(*block, sign, float(x)) for block in self._blocks])
        mass = min(found[:, 0].sum() / self._masses.sum(), 1.0)
        return float(mass), float(found[:, 1].max()), float(found[:, 2].min())

    def _search(self, sign: float, target: float) -> float:
        """The least signed value whose tail exceeds `target`.

        It lies between two values that occur, and each probe moves one of them. Probes follow the
        secant on the normal scale (the Illinois rule), or halve the gap where that stalls.
        """
        ends = sorted(sign * x for x in (self.moments.least, self.moments.greatest))
        goal = special.ndtri(target)
        misses = [-math.inf, math.inf]
        last = -1
        margin = 4 * math.sqrt(target / _PILOT)
        levels = np.array([target - margin, target + margin]).clip(0, 1)
        guesses = list(sign * self.rough_quantile(levels if sign > 0 else 1 - levels))
        gaps = [math.inf] * 4
        while ends[0] < ends[1]:
            low, high = ends
            share = 0.5
            rise = misses[1] - misses[0]
            if 0 < rise < math.inf and high - low < gaps[-4] / 2:
                share = -misses[0] / rise
            gaps.append(high - low)
            x = guesses.pop() if guesses else low + share * (high - low)
            mass, inside, outside = self._tail(sign, min(max(x, low), np.nextafter(high, low)))
            side = int(mass > target)
            ends[side] = inside if side else outside
            misses[side] = special.ndtri(mass) - goal
            if side == last:
                misses[1 - side] /= 2
            last = side
        return sign * ends[1]

    def _quantile(self, q: float) -> float:
        if q in (0, 1):
            return self.moments.greatest if q else self.moments.least
        if q <= 0.5:
            return self._search(1.0, q * (1 - CDF_SLACK))
        return self._search(-1.0, (1 - q) * (1 + CDF_SLACK) + 2e-16)

    def _find_quantiles(self, q: Array) -> list[tuple[float, float]]:
        return [(level, self._quantile(level)) for level in q.tolist()]

    def _split(self, x: float) -> tuple[float, float, float]:
        sign = 1.0 if x <= self._pilot[_PILOT // 2] else -1.0
        near, far = self.ties.around(np.array(sign * x))
        through, inside, outside = self._tail(sign, float(far))
        before = through if inside < near else self._tail(sign, math.nextafter(near, -math.inf))[0]
        beyond = 1 - through
        if outside == math.inf:
            beyond = 0.0
        elif beyond < 0.01:
            beyond = self._tail(-sign, -outside)[0]
        at = max(through - before, 0.0)
        return (before, at, beyond) if sign > 0 else (beyond, at, before)

    def _find_splits(self, x: Array) -> list[tuple[float, tuple[float, float, float]]]:
        return [(point, self._split(point)) for point in x.tolist()]

    def _list(self) -> Values | None:
        if sum(block.size for block in self._blocks) > _MOST_FORMED:
            return None
        values = np.empty(0)
        p = np.empty(0)
        for block in self._blocks:
            step = max(1, MOST_LISTED // len(block.right))
            for start in range(0, len(block.left), step):
                more, more_p = block.formed(slice(start, start + step))
                values, p = distinct(np.r_[values, more], np.r_[p, more_p])
                if len(values) > MOST_LISTED:
                    return None
        return values, p / p.sum()
