"""The interval methods. Each turns the evidence on one output into a `Rule`."""

import math

import numpy as np
from scipy import special

from skboot._inference.evidence import Evidence, Method
from skboot._inference.marginal import Sampled, StandardNormal
from skboot._inference.rule import Rule
from skboot._typing import Array


def percentile(evidence: Evidence, j: int) -> Rule:
    shift = evidence.estimate[j] - evidence.reference[j]
    return Rule("percentile", evidence.marginals[j], origin=shift)


def basic(evidence: Evidence, j: int) -> Rule:
    origin = evidence.estimate[j] + evidence.reference[j]
    return Rule("basic", evidence.marginals[j], origin=origin, slope=-1.0)


def normal(evidence: Evidence, j: int) -> Rule:
    marginal, error = evidence.marginals[j], 0.0
    sd = marginal.moments.sd
    if isinstance(marginal, Sampled) and sd > 0:
        scores = (marginal.sorted[np.isfinite(marginal.sorted)] - marginal.moments.mean) / sd
        error = (scores**2).std() / (2 * math.sqrt(len(scores)))
    return Rule("normal", StandardNormal(), origin=evidence.centre[j], slope=sd, slope_error=error)


def _bias_corrected(evidence: Evidence, j: int, name: str, a: float) -> Rule:
    marginal = evidence.marginals[j]
    below, at, _ = marginal.split(evidence.reference[j : j + 1])
    # With the estimate beyond all the replicates z0 would be infinite, and the interval a point.
    least = 0.5 / marginal.size if marginal.size else 1e-15
    share = float(np.clip(below[0] + at[0] / 2, least, 1 - least))

    def level(p: Array, share: float = share) -> Array:
        z0 = special.ndtri(share)
        z = z0 + special.ndtri(p).clip(-40, 40)
        stretch = 1 - a * z
        return special.ndtr(np.where(stretch > 0, z0 + z / stretch, np.copysign(np.inf, z)))

    def level_variance(p: Array) -> Array:
        """z0 comes from the same replicates as the quantile, so their errors partly cancel."""
        if not marginal.size:
            return np.zeros(len(p))
        q, step = level(p), 1e-4 * min(share, 1 - share)
        slope = (level(p, share + step) - level(p, share - step)) / (2 * step)
        shared = (np.minimum(q, below[0]) + np.minimum(q, below[0] + at[0])) / 2 - q * share
        own = max(share * (1 - share) - at[0] / 4, 0.0)
        return (slope**2 * own - 2 * slope * shared) / marginal.size

    shift = evidence.estimate[j] - evidence.reference[j]
    return Rule(name, marginal, level, shift, level_variance=level_variance)


def bc(evidence: Evidence, j: int) -> Rule:
    return _bias_corrected(evidence, j, "bc", 0.0)


def bca(evidence: Evidence, j: int) -> Rule:
    return _bias_corrected(evidence, j, "bca", evidence.acceleration(j))


def expanded(evidence: Evidence, j: int) -> Rule:
    freedom, shortfall = evidence.freedom(j)

    def level(p: Array) -> Array:
        t = special.stdtrit(freedom, np.minimum(p, 1 - p).clip(1e-100))
        return special.ndtr(math.sqrt(shortfall) * np.where(p < 0.5, t, -t))

    shift = evidence.estimate[j] - evidence.reference[j]
    return Rule("expanded", evidence.marginals[j], level, shift)


def studentized(evidence: Evidence, j: int) -> Rule:
    pivot, error = evidence.pivot(j)
    return Rule("studentized", pivot, origin=evidence.estimate[j], slope=-error)


def calibrated(evidence: Evidence, j: int) -> Rule:
    levels = evidence.calibration(j)

    def level_variance(p: Array) -> Array:
        return Rule("calibrated", levels).errors(p) ** 2

    shift = evidence.estimate[j] - evidence.reference[j]
    marginal = evidence.marginals[j]
    return Rule("calibrated", marginal, levels.quantile, shift, level_variance=level_variance)


METHODS: dict[str, Method] = {
    method.__name__: method
    for method in (percentile, basic, normal, bc, bca, expanded, studentized, calibrated)
}
