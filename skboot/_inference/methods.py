"""The interval methods. Each is a plain function from the numbers it needs to a `Rule`.

The `reference` is the truth in the bootstrap world, and `shift` is the estimate less that. They are
the estimate and 0, unless a family was fitted for the sake of another statistic.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._inference.marginal import ClosedForm, Marginal, Sampled
from skboot._inference.rule import Link, Rule

_IDENTITY = Link()


def percentile(replicates: Marginal, shift: float = 0.0) -> Rule:
    return Rule("percentile", replicates, origin=shift)


def around_infinity(replicates: Marginal, estimate: float) -> tuple[Rule, Rule]:
    """Percentile limits, the only ones that need no distance from the estimate.

    Replicates that share its infinity do not show that the truth does. So the other limit stops at
    the last finite replicate, and is open if there is none.
    """
    moments = replicates.moments
    rule = percentile(replicates)
    if estimate > 0:
        return replace(rule, bounds=(-math.inf, np.fmax(moments.greatest, -math.inf))), rule
    return rule, replace(rule, bounds=(np.fmin(moments.least, math.inf), math.inf))


def basic(replicates: Marginal, estimate: float, reference: float) -> Rule:
    return Rule("basic", replicates, origin=estimate + reference, slope=-1.0)


def normal(replicates: Marginal, centre: float, centre_error: float = 0.0) -> Rule:
    """`centre_error` is the Monte Carlo error of a centre that was sampled."""
    mean, sd, *_ = replicates.moments
    error = 0.0
    if isinstance(replicates, Sampled) and sd > 0:
        scores = (replicates.sorted[np.isfinite(replicates.sorted)] - mean) / sd
        error = (scores**2).std() / (2 * math.sqrt(len(scores)))
    z = ClosedForm(special.ndtri, lambda x: (float(special.ndtr(x)),) * 2)
    return Rule("normal", z, origin=centre, slope=sd, slope_error=error, origin_error=centre_error)


def bca(replicates: Marginal, reference: float, acceleration: float, shift: float = 0.0) -> Rule:
    """Efron and Tibshirani (1993), An Introduction to the Bootstrap, equations 14.10 and 14.14.

    With no acceleration it is the BC interval.
    """
    below, at, _ = replicates.split(np.array([reference]))
    # With the estimate beyond all the replicates z0 would be infinite, and the interval a point.
    least = 0.5 / replicates.size if replicates.size else 1e-15
    share_below = min(max(float(below[0] + at[0] / 2), least), 1 - least)

    def level(p: Array, share_below: Array | float = share_below) -> Array:
        z0_hat = special.ndtri(share_below)
        z = z0_hat + special.ndtri(p).clip(-40, 40)
        denominator = 1 - acceleration * z
        # Past the pole of the formula, the limit is the end of the distribution.
        adjusted = np.where(denominator > 0, z0_hat + z / denominator, np.copysign(np.inf, z))
        return special.ndtr(adjusted)

    def level_variance(p: Array) -> Array:
        """z0 comes from the same replicates as the quantile, so their errors partly cancel."""
        if not replicates.size:
            return np.zeros(len(p))
        step = 1e-4 * min(share_below, 1 - share_below)
        q, above, under = level(p, share_below + np.array([[0.0], [step], [-step]]))
        slope = (above - under) / (2 * step)
        below_both = (np.minimum(q, below[0]) + np.minimum(q, below[0] + at[0])) / 2
        covariance = below_both - q * share_below
        variance = max(share_below * (1 - share_below) - at[0] / 4, 0.0)
        return (slope**2 * variance - 2 * slope * covariance) / replicates.size

    return Rule("bca", replicates, level, shift, level_variance=level_variance)


def expanded(replicates: Marginal, df: float, shortfall: float, shift: float = 0.0) -> Rule:
    """Hesterberg (2015), What teachers should know about the bootstrap.

    `shortfall` is the ratio of the unbiased variance to the bootstrap's: n / (n - 1).
    """
    return Rule("expanded", replicates, partial(expanded_level, df, shortfall), shift)


def expanded_level(df: float, shortfall: float, p: Array) -> Array:
    """The level at which a normal limit is as far out as Student's is at p."""
    t = special.stdtrit(df, np.minimum(p, 1 - p).clip(1e-100))
    return special.ndtr(math.sqrt(shortfall) * np.where(p < 0.5, t, -t))


def studentized(pivot: Marginal, estimate: float, error: float, link: Link = _IDENTITY) -> Rule:
    """`pivot` is ``(replicate - reference) / standard error``, on the scale of `link`."""
    origin = float(link.forward(np.array(estimate)))
    return Rule("studentized", pivot, origin=origin, slope=-error, link=link)


def calibrated(replicates: Marginal, levels: Marginal, shift: float = 0.0) -> Rule:
    """`levels` is the level of the reference among the resamples of each resample."""

    def level_variance(p: Array) -> Array:
        return percentile(levels).errors(p) ** 2

    return Rule("calibrated", replicates, levels.quantile, shift, level_variance=level_variance)
