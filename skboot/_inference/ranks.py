"""Confidence intervals for ranks, from simultaneous intervals for differences.

Mogstad, M., Romano, J. P., Shaikh, A. M. and Wilhelm, D. (2024). Inference for ranks with
applications to mobility across neighbourhoods and academic achievement across countries. Review of
Economic Studies 91, 476-518.
"""

from typing import NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._findings import Finding
from skboot._inference import diagnostics, interval
from skboot._inference.band import find_band
from skboot._inference.comparisons import Pairs
from skboot._inference.result import Result


class Ranks(NamedTuple):
    """For each output, among the outputs with which it is paired."""

    rank: Array
    """The rank of each estimate. Ties share the best of their places."""
    low: Array
    high: Array


def find_ranks(
    differences: Result,
    pairs: Pairs,
    n_outputs: int,
    alpha: float,
    ascending: bool,
    simultaneous: bool,
) -> tuple[Ranks, list[Finding]]:
    """The ranks of the outputs whose `pairs` have these `differences`.

    An output's best rank is 1 plus the number of others that are surely better. Its worst is their
    number plus 1, less those that are surely worse.
    """
    rules = interval.Question().on(differences)[0]
    families = [np.flatnonzero((pairs.own == j) | (pairs.base == j)) for j in range(n_outputs)]
    if simultaneous:
        alphas = [find_band(differences, rules, "two-sided").alpha_of_each(alpha)] * n_outputs
    else:
        bands = (find_band(differences, rules, "two-sided", family) for family in families)
        alphas = [band.alpha_of_each(alpha) for band in bands]

    # A difference that is zero but for rounding is a tie.
    zeros = np.array([_around_zero(differences, k) for k in range(len(rules))]).T
    signs = (differences.estimate > zeros[1]).astype(int) - (differences.estimate < zeros[0])
    ranks = Ranks(*np.ones((3, n_outputs), np.int64))
    for j, family in enumerate(families):
        tail = alphas[j] / 2
        (low, high), _ = interval.limits_and_errors([rules[k] for k in family], tail, tail)
        is_sure = np.where(signs[family] > 0, low > zeros[1, family], high < zeros[0, family])
        leads = signs[family] * np.where((pairs.own[family] == j) != ascending, 1, -1)
        ranks.rank[j] += np.count_nonzero(leads < 0)
        ranks.low[j] += np.count_nonzero(is_sure & (leads < 0))
        ranks.high[j] += len(family) - np.count_nonzero(is_sure & (leads > 0))

    strictest = interval.tails(min(alphas), "two-sided")
    limits = interval.limits_and_errors(rules, *strictest)[0]
    overall = interval.tails(alpha, "two-sided")
    findings = diagnostics.check_interval(differences, rules, limits, strictest, overall, True)
    # Two outputs that are always equal are simply tied.
    is_tied = (signs == 0) & [marginal.is_point for marginal in differences.marginals]
    return ranks, [one for one in findings if one.output is None or not is_tied[one.output]]


def _around_zero(differences: Result, k: int) -> tuple[float, float]:
    marginal = differences.marginals[k]
    return marginal.ties.around(0.0) if marginal.moments.failed < 1 else (0.0, 0.0)
