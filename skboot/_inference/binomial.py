"""Limits for a binomial share, and for a Poisson count."""

import math

import numpy as np
from scipy import optimize, special

from skboot._inference.marginal import ClosedForm
from skboot._inference.rule import Rule


def mid_p(share: float, trials: float, may_be_signed: bool = False) -> Rule:
    """The binomial's exact limits, but counting half the probability of the count observed.

    If each success `may_be_signed`, and so could have been -1, the interval holds 0 until the sign
    test rejects it. For paired outcomes that is McNemar's exact test.

    Lancaster (1961), Significance tests in discrete distributions, JASA 56, 223-234.
    """
    k = min(max(share, 0.0), 1.0) * trials
    at_zero = 0.5**k if may_be_signed and 0 < 2 * k < trials else 0.0

    def level(x: float) -> float:
        more = special.betainc(k + 1, trials - k, x) if k < trials else 0.0
        as_many = special.betainc(k, trials - k + 1, x) if k > 0 else 1.0
        return max(float(more + as_many) / 2, at_zero)

    def limit(p: float) -> float:
        if not level(0.0) < p < level(1.0):
            return float(p > level(0.0))
        return optimize.brentq(lambda x: level(x) - p, 0.0, 1.0, xtol=1e-300, maxiter=2000)

    def levels(x: float) -> tuple[float, float]:
        return (level(x) if 0 <= x <= 1 else float(x > 1),) * 2

    return Rule(
        "mid_p", ClosedForm(lambda p: np.array([*map(limit, p)]), levels), bounds=(0.0, 1.0)
    )


def poisson_mid_p(count: float) -> Rule:
    """Mid-p limits for the mean of a Poisson count, the limiting case of many trials."""

    def level(x: float) -> float:
        if x < 0:
            return 0.0
        as_many = special.gammainc(count, x) if count > 0 else 1.0
        return float(special.gammainc(count + 1, x) + as_many) / 2

    def limit(p: float) -> float:
        if not level(0.0) < p < 1:
            return math.inf if p >= 1 else 0.0
        exact = special.gammaincinv(count + 1, p)
        return optimize.brentq(lambda x: level(x) - p, 0.0, 2 * exact, xtol=1e-300, maxiter=2000)

    limits = ClosedForm(lambda p: np.array([*map(limit, p)]), lambda x: (level(x), level(x)))
    return Rule("mid_p", limits, bounds=(0.0, math.inf))
