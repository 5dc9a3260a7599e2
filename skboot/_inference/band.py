"""The common, stricter level at which the intervals of all the outputs hold together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._inference.result import Result
from skboot._inference.rule import Rule, Rules
from skboot._kinds import CountModel


class Band(NamedTuple):
    """The chance that some output misses, against the chance that each one does. Both rise."""

    each: Array
    some: Array

    def alpha_of_each(self, alpha: float) -> float:
        return float(np.interp(alpha, self.some, self.each))

    def adjust(self, p_values: Array) -> Array:
        """The least alpha at which the band leaves out what has these p-values alone."""
        return np.fmax(np.interp(p_values, self.each, self.some), p_values)


POINTWISE = Band(np.array([0.0, 1.0]), np.array([0.0, 1.0]))


def _counted(result: Result, j: int, rule: Rule) -> CountModel | None:
    """The count model, if the limits come from one and so vary more than the replicates do."""
    return result.outputs.kind(j).cells if rule.method in ("mid_p", "envelope") else None


def find_band(
    result: Result, rules: Sequence[Rules], alternative: str, among: Array | None = None
) -> Band:
    """The simultaneous band, from how deep in a tail each replicate's most extreme output lies.

    The band is for the outputs `among`, by default all. An exact fit has no replicates, and takes
    Bonferroni's bound.
    """
    varying = [
        j
        for j in (range(result.layout.size) if among is None else among.tolist())
        if result.marginals[j].moments.failed < 1
        and (not result.marginals[j].is_point or _counted(result, j, rules[j][0]))
    ]
    if len(varying) < 2:
        return POINTWISE
    if result.replicates is None:
        return Band(np.array([0.0, 1 / len(varying)]), np.array([0.0, 1.0]))
    least = np.ones(len(result.replicates))
    orders: dict[int, Array] = {}
    for j in varying:
        size = result.marginals[j].size or 0
        # Ties keep the order of the replicates, so that identical outputs have identical ranks.
        # Where they hide a pseudo-row, each level or sample has an order of its own.
        start = np.arange(len(least))
        if cells := _counted(result, j, rules[j][0]):
            population = cells.inputs[0].population
            if population not in orders:
                orders[population] = np.random.default_rng(len(orders)).permutation(len(least))
            start = orders[population]
        order = start[_stable_order(result.replicates[:, j].take(start))[:size]]
        below = np.arange(1, size + 1) / size
        tails = {
            "less": below,
            "greater": below[::-1],
            "two-sided": 2 * np.fmin(below, below[::-1]),
        }
        least[order] = np.fmin(least[order], tails[alternative])
    each, counts = np.unique(least, return_counts=True)
    some = counts.cumsum() / counts.sum()
    each = np.fmin(each, some)
    # The replicates say nothing beyond the most extreme of them. There Bonferroni's bound holds.
    return Band(np.r_[0.0, min(some[0] / len(varying), each[0]), each], np.r_[0.0, some[0], some])


def _stable_order(values: Array) -> Array:
    """A stable argsort, made of two of NumPy's vectorised sorts, which together are quicker."""
    order = np.argsort(values)
    ordered = values[order]
    tie = np.r_[0, (ordered[1:] != ordered[:-1]).cumsum()]
    return np.sort(tie << 32 | order) & 0xFFFFFFFF
