"""The p-values of a permutation test."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array, Shaped
from skboot._inference.marginal import Marginal, Sampled
from skboot._inference.transform import Transform


@dataclass(frozen=True, eq=False)
class PermutationTestResult:
    """What ``permutation_test`` gives, under the names of SciPy's result."""

    statistic: Shaped
    pvalue: Shaped
    null_distribution: Array = field(repr=False)


class Shuffled(NamedTuple):
    """The outputs on the observed data and on the shuffles, both computed by the same code."""

    observed: Array
    """Shape (n_outputs,)."""
    null: Array
    """Shape (n_shuffles, n_outputs). NaN where the statistic failed."""
    is_exact: Array
    """For each output, whether these are all the possible shuffles, including the observed one."""
    sizes: Array
    """For each output, the number of its shuffles. Any further rows of `null` are NaN."""

    @classmethod
    def of(cls, observed: Array, null: Array, is_exact: bool) -> "Shuffled":
        """For outputs that share their shuffles."""
        n_shuffles, n_outputs = null.shape
        return cls(observed, null, np.full(n_outputs, is_exact), np.full(n_outputs, n_shuffles))

    def map(self, function: Transform, log: Log) -> "Shuffled":
        """A function of outputs that share their shuffles."""
        observed = function(self.observed[np.newaxis], log)[0]
        return Shuffled.of(observed, function(self.null, log), bool(self.is_exact[0]))

    @property
    def failure_rates(self) -> Array:
        return 1 - (~np.isnan(self.null)).sum(axis=0) / self.sizes


def p_values(shuffled: Shuffled, marginals: Sequence[Marginal], alternative: str) -> Array:
    """The share of the shuffles that are at least as extreme as the data, as in SciPy.

    Among random shuffles the data count as one more (Phipson and Smyth 2010). Values that differ
    only by rounding are ties, and the fit's `marginals` know the rounding of each output.
    """
    found = np.full(len(marginals), np.nan)
    for j, observed in enumerate(shuffled.observed):
        null = Sampled(shuffled.null[:, j])
        if np.isnan(observed) or not null.size:
            continue
        extra = 0 if shuffled.is_exact[j] else 1
        reach = [null.ties.around(observed)]
        if marginals[j].moments.failed < 1:
            reach.append(marginals[j].ties.around(observed))
        less = (np.count_nonzero(null.sorted <= np.max(reach)) + extra) / (null.size + extra)
        greater = (np.count_nonzero(null.sorted >= np.min(reach)) + extra) / (null.size + extra)
        sides = {"less": less, "greater": greater, "two-sided": min(1.0, 2 * min(less, greater))}
        found[j] = sides[alternative]
    return found
