"""Student's limits from the jackknife, adjusted for skewness, curvature and the output's range."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._inference.jackknife import JackknifeSummary
from skboot._inference.marginal import ClosedForm, Marginal
from skboot._inference.providers import Basis
from skboot._inference.rule import Link, Rule
from skboot._kinds import REAL, Bounds, Kind, Share
from skboot._sample import Dependence

_LEAST_LOGIT_DF = 8
"""The fewest degrees of freedom on the logit scale, if there are that many pieces.

Near a bound, skewness makes the influence values uneven, which lowers Satterthwaite's degrees of
freedom. The logit scale already allows for that skewness.
"""
_MEDIAN_BIAS_OF_NOISE = 0.12
"""A median bias below this, in standard errors, may be Monte Carlo noise at 999 resamples."""
_MEDIAN_BIAS_OF_RATIOS = 0.35
"""The median bias of a ratio stays below this, in standard errors, so any more always counts."""
_MOST_CURVATURE = 0.5
"""The cap on `Side.curvature`, which is a bias in standard errors."""
_UNCONFIRMED = 5
"""The replicates do not confirm a jackknife bias that is this many times their own bias."""
_ROUNDING = 1e-6
"""A pseudo-value smaller than this fraction of the estimate is taken to be 0."""


@dataclass(frozen=True)
class Side:
    """How far one limit lies from the estimate, in standard errors."""

    df: float
    skewness: float = 0.0
    """The skewness of the estimate if this is its long side. The short side gets 0."""
    curvature: float = 0.0
    """The limit lies at about ``t + curvature * t²``."""

    def distance(self, tail: Array) -> Array:
        """The distance of the limit that misses with the probability `tail`."""
        t = -special.stdtrit(self.df, tail.clip(1e-100))
        # Hall (1992), The Bootstrap and Edgeworth Expansion.
        t = t + self.skewness * (2 * t * t + 1) / 6
        k = self.curvature
        return t * (1 + k * t) if k > 0 else t / (1 - k * t)

    def tail(self, distance: float) -> float:
        """The inverse of `distance`: the tail probability of a limit at this distance."""
        k = self.curvature
        if math.isinf(distance) or k * distance <= -1:
            return 0.0
        t = _root(k, distance) if k > 0 else distance / (1 + k * distance)
        t = _root(self.skewness / 3, max(t - self.skewness / 6, 0.0))
        return float(special.stdtr(self.df, -t))


@dataclass(frozen=True, kw_only=True)
class Stopped(Rule):
    """A rule whose limits stay within `stops`, for any tail that is at least `least_tail`."""

    stops: Bounds
    least_tail: float

    def limits(self, p: Array) -> Array:
        limits = super().limits(p)
        return np.where(np.minimum(p, 1 - p) >= self.least_tail, limits.clip(*self.stops), limits)

    def reach(self, value: float) -> tuple[float, float]:
        first, last = super().reach(value)
        low, high = self.stops
        if value <= low:
            first = min(first, self.least_tail)
            last = min(last, self.least_tail) if value < low else last
        if value >= high:
            first = max(first, 1 - self.least_tail) if value > high else first
            last = max(last, 1 - self.least_tail)
        return first, last


def _root(a: float, x: float) -> float:
    """The positive t at which ``t + a t²`` is x."""
    return 2 * x / (1 + math.sqrt(1 + 4 * a * x))


def two_sided(estimate: float, error: float, lower: Side, upper: Side) -> Rule:
    """The rule whose limits lie the `lower` and `upper` distances from the estimate."""

    def quantile(p: Array) -> Array:
        tail = np.minimum(p, 1 - p)
        return np.where(
            p < 0.5, -lower.distance(tail), np.where(p > 0.5, upper.distance(tail), 0.0)
        )

    def levels(x: float) -> tuple[float, float]:
        level = lower.tail(-x) if x < 0 else 1 - upper.tail(x)
        return level, level

    return Rule("jackknife", ClosedForm(quantile, levels), origin=estimate, slope=error)


def logit_t(estimate: float, error: float, df: float, low: float, high: float) -> Rule:
    """Student's limits on the logit scale, which for a correlation is Fisher's z."""
    link = Link(low, high)
    derivative = (high - low) / ((estimate - low) * (high - estimate))
    centre = float(link.forward(np.array(estimate)))
    return replace(two_sided(centre, derivative * error, Side(df), Side(df)), link=link)


def jackknife_t(
    estimate: float,
    error: float,
    summary: JackknifeSummary,
    replicates: Marginal,
    kind: Kind,
    basis: Basis,
) -> Rule:
    """Student's limits with the standard `error`, on the scale that suits the output.

    An output with two finite bounds usually gets the logit scale. Otherwise each side gets its own
    degrees of freedom, skewness term and curvature, and an average stops at its most extreme row.
    See "Details of the envelope" in ``docs/internals.md``.
    """
    low, high = kind.bounds
    median_bias = _median_bias(estimate, summary, replicates)
    notable = _notable_median_bias(summary)
    avoids_bound = _avoids_bound(estimate, kind, median_bias, notable)
    if avoids_bound and math.isfinite(high - low):
        df = max(summary.df, min(summary.n_pieces - 1, _LEAST_LOGIT_DF))
        return logit_t(estimate, error, df, low, high)

    is_total = _is_total(estimate, summary, replicates)
    is_bias_reliable = not (basis.is_iterative or is_total)
    curvature = 0.0
    if is_bias_reliable and np.sign(summary.bias) * median_bias < notable:
        curvature = _curvature(estimate, summary, replicates, median_bias)
    # Deleting one of a denominator's few events nearly doubles a ratio, which inflates the error.
    if kind.is_average:
        inflation = 1 + max(-curvature * summary.skewness, 0)
        error = min(error, summary.error / inflation)

    def side(sign: int) -> Side:
        skewness = max(sign * summary.skewness, 0.0)
        # Curvature may shorten a side only for an average, whose bias surely comes from its scale.
        own = sign * curvature if kind.is_average else max(sign * curvature, 0.0)
        if avoids_bound:
            own = _with_log_scale(own, sign, estimate, error, kind)
        if is_total and Dependence.RANDOM_SIZE in basis.dependence and not skewness:
            # A smaller total of random size would also have had a smaller variance.
            own = min(own, -abs(summary.skewness) / 6)
        df = summary.df if skewness else _df_of_short_side(summary, kind, basis)
        return Side(df, skewness, own)

    rule = two_sided(estimate, error, side(-1), side(1))
    if not kind.is_average:
        return rule
    stops = _stops(estimate, summary, kind.extremes)
    least_tail = 0.5 ** min(basis.fewest_units, summary.n_moving)
    return Stopped(**vars(rule), stops=stops, least_tail=least_tail)


def _notable_median_bias(summary: JackknifeSummary) -> float:
    """The least median bias that counts, in standard errors: about half the jackknife's bias."""
    half_bias = abs(summary.bias) / summary.error / 2
    return min(max(half_bias, _MEDIAN_BIAS_OF_NOISE), _MEDIAN_BIAS_OF_RATIOS)


def _nearer_bound(estimate: float, bounds: Bounds) -> tuple[int, float]:
    """The direction (-1 or 1) of the bound that is nearer to the estimate, and that bound."""
    low, high = bounds
    return (-1, low) if estimate - low < high - estimate else (1, high)


def _avoids_bound(estimate: float, kind: Kind, median_bias: float, notable: float) -> bool:
    """Whether to use a logit or log scale, on which no limit reaches the nearer bound.

    Such a scale is wrong if the truth may be the bound, as for a distance. The sign of that is a
    `notable` median bias away from the bound. A share of paired differences may even pass it.
    """
    low, high = kind.bounds
    direction, _ = _nearer_bound(estimate, kind.bounds)
    may_be_signed = isinstance(kind, Share) and kind.may_be_signed
    return low < estimate < high and -direction * median_bias < notable and not may_be_signed


def _with_log_scale(
    curvature: float, sign: int, estimate: float, error: float, kind: Kind
) -> float:
    """The `curvature` of side `sign`, made at least that of the log distance from a bound."""
    direction, bound = _nearer_bound(estimate, kind.bounds)
    if not math.isfinite(bound):
        return curvature
    logarithmic = error / abs(estimate - bound) / 2
    if sign == direction:
        return min(curvature, -logarithmic)
    # The standard error of a measure of spread grows in proportion to the spread.
    return curvature if kind.is_average else max(curvature, logarithmic)


def _is_total(estimate: float, summary: JackknifeSummary, replicates: Marginal) -> bool:
    """Whether the output behaves as a total, which shrinks whenever a row is deleted.

    The jackknife reports that loss as a large bias, and the replicates show no such bias.
    """
    replicated = abs(replicates.moments.mean - estimate)
    return abs(summary.bias) > max(summary.error / 2, _UNCONFIRMED * replicated)


def _df_of_short_side(summary: JackknifeSummary, kind: Kind, basis: Basis) -> float:
    """The degrees of freedom on the side away from the skew.

    A few dominant rows in an average indicate one long tail, so the other side can use Welch's
    degrees of freedom. Rows with large weights or leverage hide their own errors, so they lower the
    degrees of freedom on both sides.
    """
    if not kind.is_average:
        return summary.df
    return max(summary.df, summary.welch_df * basis.evenness)


def _median_bias(estimate: float, summary: JackknifeSummary, replicates: Marginal) -> float:
    """The replicates' median bias in standard errors, less the part that skewness explains.

    It comes from the share of replicates below the estimate, so a monotone change of scale does not
    remove it.
    """
    below, at, _ = replicates.split(np.array([estimate]))
    share_below = min(max(below[0] + at[0] / 2, 1e-9), 1 - 1e-9)
    return float(summary.skewness / 6 - special.ndtri(share_below))


def _curvature(
    estimate: float, summary: JackknifeSummary, replicates: Marginal, median_bias: float
) -> float:
    """The part of the jackknife's bias, in standard errors, that is due to a curved scale.

    Such a bias, as of a ratio, moves the mean of the replicates but not their median. It counts
    only as far as the gap between those two confirms it.
    """
    bias = summary.bias / summary.error
    sign = math.copysign(1.0, bias)
    confirmed = (replicates.moments.mean - estimate) / replicates.moments.sd - median_bias
    noise = 2 / math.sqrt(replicates.size or math.inf)
    return sign * min(abs(bias), max(sign * confirmed + noise, 0.0), _MOST_CURVATURE)


def _stops(estimate: float, summary: JackknifeSummary, extremes: Bounds) -> Bounds:
    """The values that the limits of an average may not pass.

    On its short side an average stops at the most extreme row or pseudo-value, which the sign test
    allows at any usual level. So the mean of positive values gets no negative limit, although
    nothing is assumed from their sign.
    """
    pseudo_values = estimate + np.array(summary.pseudo_range)
    pseudo_values[np.abs(pseudo_values) < _ROUNDING * abs(estimate)] = 0.0
    low, high = REAL
    for least, greatest in pseudo_values, extremes:
        if estimate - least <= greatest - estimate:
            low = max(low, least)
        else:
            high = min(high, greatest)
    return low, high
