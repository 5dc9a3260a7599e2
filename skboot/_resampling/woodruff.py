"""The design effect of a quantile, which is that of the share of rows below it (Woodruff 1952).

The design effect is the variance under the design over the variance for independent rows.
"""

import math
from dataclasses import replace
from typing import cast

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._inference.providers import Basis
from skboot._kinds import Quantile
from skboot._resampling import jackknife
from skboot._resampling.domains import is_domain, with_absent_units
from skboot._resampling.jackknives import ResampledJackknives
from skboot._resampling.parts import Parts
from skboot._sample import Dependence
from skboot.statistics import _formulas as formulas
from skboot.statistics._levels import Level
from skboot.statistics._moments import MomentEvaluator


def with_design_effect(
    kind: Quantile, fit: Parts, jackknives: ResampledJackknives, basis: Basis, j: int
) -> Quantile:
    """The `kind` of output j, with its design effect and degrees of freedom filled in."""
    dependence = basis.dependence
    is_plain = dependence == Dependence.ROWS and not basis.is_weighted
    if is_plain or kind.q in (0, 1) or Dependence.FIXED_X in dependence:
        return kind
    (sample,) = fit.own(j).samples
    estimate = fit.estimate[j]
    effect, df = _design_effect(kind, estimate, fit, jackknives, dependence, j)
    is_dependent = sample.has_clusters or Dependence.SERIAL in dependence
    if is_dependent:
        # The few rows beyond a tail quantile show little of how extremes come together.
        inner = _start_of_tail(kind, estimate)
        if inner != estimate:
            effect = max(effect, _design_effect(kind, inner, fit, jackknives, dependence, j)[0])
    if basis.is_weighted or is_dependent:
        # The few rows in a tail may have small weights, or lie in different clusters, by chance.
        # So only a finite population correction may take the design effect below 1.
        least = 1.0 if sample.survey is None else 1 - sample.survey.fractions.min()
        effect = max(effect, least)
    return replace(kind, design_effect=effect, df=df)


def _start_of_tail(kind: Quantile, estimate: float) -> float:
    """The estimate, moved inwards if need be until √n rows lie beyond it."""
    through = kind.copies.cumsum()
    n = through[-1]
    n_beyond = min(math.sqrt(n), n / 2)
    least, greatest = kind.values[through.searchsorted([n_beyond, n - n_beyond])]
    return min(max(estimate, least), greatest)


def _design_effect(
    kind: Quantile,
    threshold: float,
    fit: Parts,
    jackknives: ResampledJackknives,
    dependence: Dependence,
    j: int,
) -> tuple[float, float]:
    """The design effect of the share of rows below `threshold`, and its degrees of freedom."""
    (sample,) = fit.own(j).samples
    column = cast(Array, kind.column)
    is_below = 1.0 * (column <= threshold if threshold < kind.values[-1] else column < threshold)
    below = MomentEvaluator(sample, [is_below], "share", formulas.MEAN)
    (share,) = below.estimate
    df = math.inf
    if Dependence.SERIAL in dependence:
        runs = jackknives.runs_of(below, Log())
        summary = runs.serial_summary(0, sample.n_units, share, math.inf)
        df = summary.df
    else:
        found = jackknife.delete(below, 0, fit.designs[0], fit.problem.runner, Log(), False)
        level = fit.parts[fit.places[j][0]]
        units = None
        if is_domain(level) and not found.is_grouped:
            units = cast(Level, level).units
        found = with_absent_units(found, below.estimate, level.samples[0], units)
        summary = found.marked(is_pooled=fit.has_strata(j)).summary(0, share)
        df = found.degrees_of_freedom(0)[0] if sample.has_clusters else df

    weights = 1.0 if kind.weights is None else kind.weights
    kish = (kind.copies * weights).sum() ** 2 / (kind.copies * weights**2).sum()
    independent_variance = share * (1 - share) / max(kish - 1, 1)
    # Few rows lie beyond a tail quantile. Adding one row's variance keeps the ratio near 1 there.
    one_row = kish**-2
    return (summary.error**2 + one_row) / (independent_variance + one_row), df
