"""The interval methods that the default rule combines, each as a function of one `Output`.

`default.auto` chooses their names, and the interval takes the outermost of their limits.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

from skboot._inference import binomial, methods, order, pseudo_row, student, tail_comparisons
from skboot._inference.jackknife import JackknifeSummary
from skboot._inference.marginal import Marginal
from skboot._inference.providers import Basis, Jackknives
from skboot._inference.rule import Rule
from skboot._kinds import Counts, Events, Kind, Quantile, Rough, Share
from skboot._sample import Dependence

_MANY_STRATA = 3.5
"""The number of strata above which the bootstrap's variance counts as too small.

It is compared with ``(shortfall - 1) * df``, which is the number of strata if they are alike.
"""
_EXCESS = 4.0
"""The jackknife's standard error may exceed the bootstrap's by the fraction `_EXCESS / df`.

A real excess comes from a few dominant pieces, and so with few degrees of freedom. Any more is
noise from a solver, from deleting rows in groups, or from a statistic that jumps.
"""


@dataclass(frozen=True)
class Output:
    """What the methods know of one output. `j` is its number among the `jackknives`."""

    estimate: float
    replicates: Marginal
    kind: Kind
    basis: Basis
    jackknives: Jackknives
    j: int

    @property
    def summary(self) -> JackknifeSummary:
        return self.jackknives.summary(self.j)

    @property
    def degrees_of_freedom(self) -> tuple[float, float]:
        """The degrees of freedom, and the factor by which the bootstrap's variance is short."""
        return self.jackknives.degrees_of_freedom(self.j)

    @property
    def design_variance(self) -> float | None:
        """The jackknife variance, or None if rows are independent or the output never varies."""
        if self.basis.dependence == Dependence.ROWS or self.replicates.is_point:
            return None
        return self.summary.error**2


def _student(output: Output, error: float, summary: JackknifeSummary) -> Rule:
    return student.jackknife_t(
        output.estimate, error, summary, output.replicates, output.kind, output.basis
    )


def _with_sampled_error(rule: Rule, output: Output) -> Rule:
    """Add its Monte Carlo error to a rule whose standard error comes from the replicates."""
    normal = methods.normal(output.replicates, output.estimate)
    return replace(rule, slope_error=normal.slope_error)


def _jackknife_t(output: Output) -> Sequence[Rule]:
    """Student's limits with the jackknife's standard error, capped near the bootstrap's."""
    summary = output.summary
    if not summary.error or not output.replicates.moments.sd > 0:
        return []
    noise = 2 / math.sqrt(output.replicates.size or math.inf)
    _, shortfall = output.degrees_of_freedom
    unbiased = output.replicates.moments.sd * math.sqrt(shortfall)
    most = unbiased * (1 + noise + _EXCESS / summary.df)
    rule = _student(output, min(summary.error, most), summary)
    is_sampled = summary.is_sampled or most < summary.error
    return [_with_sampled_error(rule, output) if is_sampled else rule]


def _small_strata(output: Output) -> Sequence[Rule]:
    """The expanded percentile interval, if many small strata make the resamples vary too little."""
    df, shortfall = output.degrees_of_freedom
    is_short = (shortfall - 1) * df > _MANY_STRATA
    return [methods.expanded(output.replicates, df, shortfall)] if is_short else []


def _cosine(output: Output) -> Sequence[Rule]:
    """Student's limits for a series, with the standard error from its cosine transform."""
    return [_student(output, output.summary.error, output.summary)]


def _block_t(output: Output) -> Sequence[Rule]:
    """Student's limits for a series, with the standard error of the block bootstrap.

    The cosines miss the variance that a short stretch of the series adds, and the blocks do not.
    """
    df, shortfall = output.degrees_of_freedom
    error = output.replicates.moments.sd * math.sqrt(shortfall)
    if not error > 0:
        return []
    rule = _student(output, error, JackknifeSummary(error, df, welch_df=df))
    return [_with_sampled_error(rule, output)]


def _of_share(output: Output, share: Share, design_variance: float | None) -> Rule:
    """Binomial mid-p limits in the output's units.

    A `design_variance` below that of independent rows raises the effective number of trials.
    """
    failure, success = share.ends
    unit = success - failure
    proportion = (output.estimate - failure) / unit
    trials = share.trials
    if design_variance is not None and trials > 1:
        independent = proportion * (1 - proportion) / (trials - 1)
        trials /= pseudo_row.design_effect(design_variance / unit**2, independent, 1 / (trials + 1))
    rule = binomial.mid_p(proportion, trials, share.may_be_signed)
    return replace(rule, origin=failure, slope=unit, bounds=share.bounds)


def _mid_p(output: Output) -> Sequence[Rule]:
    """Mid-p limits: in closed form for a Poisson count or a plain share, else by the pseudo-row."""
    kind = output.kind
    if isinstance(kind, Events):
        rule = binomial.poisson_mid_p(kind.count)
        return [replace(rule, origin=kind.origin, slope=kind.unit, bounds=kind.bounds)]
    if isinstance(kind, Share):
        is_fractional = kind.cells and kind.cells.is_fractional
        if not (output.basis.is_weighted and is_fractional and kind.trials):
            return [_of_share(output, kind, output.design_variance)]
    return _pseudo_row(output)


def _pseudo_row(output: Output) -> Sequence[Rule]:
    """Limits that allow for one more row, which may be of a kind that the data lack."""
    kind = output.kind
    assert kind.cells is not None
    is_clustered = Dependence.CLUSTERS in output.basis.dependence
    if isinstance(kind, Share) and is_clustered and output.replicates.is_point:
        # With no event at all nothing shows how events cluster, so each cluster is one trial.
        return [_of_share(output, kind, None)]
    if isinstance(kind, Counts) and kind.cells.is_fractional:
        rule = pseudo_row.fractional(kind.cells, output.design_variance)
    else:
        sd = output.replicates.moments.sd
        is_too_wide = Dependence.CROSSED in output.basis.dependence and sd > 0
        spread = min(output.summary.error / sd, 1.0) if is_too_wide else 1.0
        rule = pseudo_row.additive(
            kind.cells, output.estimate, output.replicates, kind.bounds, spread
        )
    return [rule] if rule else []


def _binomial(output: Output) -> Sequence[Rule]:
    """The binomial limits of each share that a rough output's interval must include."""
    shares = output.kind.shares if isinstance(output.kind, Rough) else ()
    return [binomial.mid_p(share, trials) for share, trials in shares]


def _order(output: Output) -> Sequence[Rule]:
    """Limits for a quantile from the order statistics."""
    return [order.order(cast(Quantile, output.kind))]


def _tail_comparison(output: Output) -> Sequence[Rule]:
    """Limits for a comparison of quantiles, if one of them may lie beyond the data."""
    if not tail_comparisons.lacks_rows(output.kind):
        return []
    expanded = methods.expanded(output.replicates, *output.degrees_of_freedom)
    return [tail_comparisons.extended(expanded, cast(Rough, output.kind))]


MEMBERS: dict[str, Callable[[Output], Sequence[Rule]]] = {
    "jackknife_t": _jackknife_t,
    "small_strata": _small_strata,
    "cosine": _cosine,
    "block_t": _block_t,
    "mid_p": _mid_p,
    "pseudo_row": _pseudo_row,
    "binomial": _binomial,
    "order": _order,
    "tail_comparison": _tail_comparison,
}
"""The methods by name. Each returns its rules, or none if it has nothing to add."""
