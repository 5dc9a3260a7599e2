"""Checks for the cases in which no interval of a reasonable width has its nominal coverage.

``benchmarks/coverage_study.py`` measures their rates of detection and of false alarms.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from skboot._findings import Finding
from skboot._inference.jackknife import JackknifeSummary
from skboot._inference.marginal import Marginal
from skboot._inference.result import Result
from skboot._kinds import Constant, Counts, Events, Kind, Quantile, Share, Smooth
from skboot._sample import Dependence

_HEAVY_TAIL = ([100, 200], [0.9, 0.7])
"""Numbers of pieces, and the Hill index above which a tail is heavy at each.

The threshold is interpolated. Squared normal errors reach it in at most 4% of samples.
"""
_SKEWED = 0.2
"""Heavy tails are reported only if the absolute skewness of the estimate exceeds this."""
_DOMINANT = 0.9
"""Two pieces dominate if they give more than this share of the variance."""
_FEWEST_TO_DOMINATE = 8
"""With fewer pieces than this, it is no surprise that two of them dominate."""
_TOO_FEW = 3
"""A sample of this many rows or clusters, or fewer, is reported as too small."""
_LARGE_BIAS = 0.4
"""The bias, in standard errors, that is large for a smooth output."""
_UNSMOOTH_BIAS = 0.8
"""The bias, in standard errors, that is large for an output without a usable jackknife."""
_KINK_BIAS = 0.12
"""The bias, in standard errors, that is large if the jackknife shows none."""
_LINEAR = 0.02
"""A jackknife bias below this, in standard errors, counts as none."""
_BLOCKS_MISS = 1.5
"""The greatest usual ratio of the cosine variance to the block bootstrap's.

Blocks always lose some variance at their joins.
"""
_BIASES_TO_BOUND = 25
"""A bias matters to a null at a bound if the estimate lies within this many biases of it."""
_POLE_LEVELS = np.array([0.003, 0.25, 0.75, 0.997])
"""The levels of the quantiles that the check for a pole reads: two tails and the quartiles."""
_POLE_REACH = 8
"""Tails that lie this many interquartile ranges beyond the quartiles indicate a pole.

Student's t with 2 degrees of freedom reaches about that far at `_POLE_LEVELS`.
"""
_NORMAL_RANGE = 9
"""Replicates that span fewer standard deviations than this, as normal ones do, have no pole."""


def check_coverage(result: Result, j: int, method: str) -> Iterator[Finding]:
    """Find reasons why no method would cover output j.

    It asks for a jackknife, or for the examination of a callable, only if `method` has already
    needed it.
    """
    marginal = result.marginals[j]
    sd = marginal.moments.sd
    if not sd > 0:
        return
    is_examined = method in ("auto", "envelope", "cosine")
    has_jackknife = is_examined or method == "bca"
    is_at_pole = _passes_pole(marginal)
    may_be_biased = abs(marginal.moments.mean - result.reference[j]) > _LARGE_BIAS * sd
    if not (has_jackknife or is_at_pole or may_be_biased):
        return
    basis = result.outputs.basis(j)
    if basis.is_descriptive or basis.is_parametric or Dependence.RESIZED in basis.dependence:
        return
    kind = result.outputs.kind(j) if is_examined else result.outputs.declared(j)
    if isinstance(kind, Constant | Events | Quantile | Share):
        return
    is_serial = Dependence.SERIAL in basis.dependence
    has_jackknife &= isinstance(kind, Smooth) and Dependence.POOLED_ERRORS not in basis.dependence
    summary = JackknifeSummary()
    if has_jackknife and result.jackknives and (is_examined or not is_serial):
        summary = result.jackknives.summary(j)
    is_counted = is_examined and isinstance(kind, Counts) and basis.dependence.has_independent_rows
    if is_at_pole:
        yield Finding("pole", j)
    elif is_serial:
        ratio = (summary.error / sd) ** 2
        if ratio > _BLOCKS_MISS * special.chdtri(summary.df, 0.005) / summary.df:
            yield Finding("blocks_too_short", j, math.sqrt(ratio))
    elif summary.n_pieces and basis.fewest_units <= _TOO_FEW and not is_counted:
        yield Finding("few_rows", j, basis.fewest_units)
    elif result.path is None and _is_biased(result, j, summary, basis.is_iterative):
        yield Finding("large_bias", j, abs(result.bias[j]) / sd)
    elif not is_counted and not summary.is_two_tailed:
        yield from _check_influences(j, summary, kind)


def _check_influences(j: int, summary: JackknifeSummary, kind: Kind) -> Iterator[Finding]:
    """Find heavy tails in the influence values, and two pieces that dominate the variance."""
    n = summary.n_pieces
    is_skewed = abs(summary.skewness) > _SKEWED and math.isinf(kind.bounds[1] - kind.bounds[0])
    if is_skewed and summary.tail_index > np.interp(n, *_HEAVY_TAIL):
        yield Finding("heavy_tails", j, summary.tail_index)
    if n >= _FEWEST_TO_DOMINATE and summary.top_share > max(_DOMINANT, 1 - n / 200):
        yield Finding("few_decide", j, summary.top_share)


def _passes_pole(marginal: Marginal) -> bool:
    """Whether the replicates run far out on both sides, as a ratio's do near its pole."""
    moments = marginal.moments
    if moments.greatest - moments.least < _NORMAL_RANGE * moments.sd:
        return False
    low, first, third, high = marginal.rough_quantile(_POLE_LEVELS)
    reach = _POLE_REACH * (third - first)
    has_spread = marginal.ties.around(first)[1] < third
    return bool(has_spread and low < first - reach and high > third + reach)


def _is_biased(result: Result, j: int, summary: JackknifeSummary, is_iterative: bool) -> bool:
    """Whether the bias of the replicates is too large for an interval to allow for.

    `summary` is empty if the output is not smooth, or has had no jackknife.
    """
    marginal = result.marginals[j]
    sd = marginal.moments.sd
    bias = abs(marginal.moments.mean - result.reference[j]) / sd
    noise = 1 / math.sqrt(marginal.size or math.inf)
    if not summary.n_pieces:
        return bias > _UNSMOOTH_BIAS + 2 * noise and not marginal.is_at_edge(result.estimate[j])
    # A smooth statistic has a bias of about 1 / √n standard errors, and BCa allows for that.
    usual = 1 / math.sqrt(summary.n_pieces)
    # A bias that the jackknife does not see comes from a kink nearby, as in a maximum of means.
    if abs(summary.bias) < _LINEAR * sd and not is_iterative:
        return bias > max(_KINK_BIAS, 1.5 * usual + noise, 3.5 * noise)
    return bias > _LARGE_BIAS + usual + noise


def is_null_at_bound(result: Result, j: int, null: float) -> bool:
    """Whether the null is an end of the range, and a bias pushes the replicates away from it.

    A distance, or a measure of association, is then above its bound on every resample, even if the
    truth is at it. If the output keeps one sign even on degenerate resamples, 0 is taken for a
    bound. That guess is safe here, because it only withholds a p-value.
    """
    moments = result.marginals[j].moments
    gap = result.estimate[j] - null
    bias = moments.mean - result.reference[j]
    noise = moments.sd / math.sqrt(result.marginals[j].size or math.inf)
    is_pushed = (gap > 0) == (bias > 0) and abs(bias) > max(abs(gap) / _BIASES_TO_BOUND, 3 * noise)
    slack = 1e-9 * abs(gap)
    if not is_pushed or moments.least + slack < null < moments.greatest - slack:
        return False
    kind = result.outputs.kind(j)
    if isinstance(kind, Quantile | Share):
        return False
    least, greatest = kind.probed or kind.bounds
    keeps_sign = least > -slack if gap > 0 else greatest < slack
    return null in kind.bounds or (null == 0 and keeps_sign)
