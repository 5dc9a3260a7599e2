"""The warnings that go with an interval or a p-value."""

import math
from dataclasses import replace

import numpy as np

from skboot._inference.evidence import Evidence
from skboot._inference.marginal import Marginal
from skboot._inference.rule import Rule
from skboot._log import warn
from skboot._typing import Array
from skboot.exceptions import DegenerateWarning, EdgeWarning, MonteCarloWarning

NOTABLE = 0.005
"""A one-sided p-value that must not pass for 0."""
_USUAL_TAIL = 0.025
"""That of a 95% interval, by which a p-value is judged, since it has no level of its own."""


def is_point(marginal: Marginal) -> bool:
    """Whether every resample gives the same value."""
    moments = marginal.moments
    reach = marginal.ties.around(np.array(moments.least))[1]
    return bool(moments.greatest <= reach) and not moments.infinite


def doubt_interval(
    evidence: Evidence, rules: list[tuple[Rule, Rule]], limits: Array, below: float, above: float
) -> None:
    """Warn about `limits`, which should miss with the probabilities `below` and `above`."""
    others = _warn_of_distribution(evidence)
    _warn_of_limits(evidence, rules, limits, below, above)
    sides = [(side, tail) for side, tail in enumerate((below, above)) if tail]
    blind = [
        j
        for j in others
        if any(_stops_at_end(evidence, j, side, limits[side, j], tail) for side, tail in sides)
    ]
    _warn_of_blind(evidence, blind)


def doubt_p_values(
    evidence: Evidence, rules: list[tuple[Rule, Rule]], nulls: Array, sides: dict[int, int]
) -> None:
    """Warn about p-values. `sides` says of the small ones whether the null is low (0) or high."""
    others = _warn_of_distribution(evidence)
    stuck, excluded, blind = [], [], []
    for j, side in sides.items():
        rule, level = rules[j][0], np.array([1 - NOTABLE if side else NOTABLE])
        if _is_stuck(rule, level):
            stuck.append(j)
        elif j in others and _stops_at_end(evidence, j, side, rule.limits(level)[0], _USUAL_TAIL):
            blind.append(j)
        if _is_excluded(rule, nulls[j]):
            excluded.append(j)
    _warn_of_stuck(evidence, stuck)
    _warn_of_blind(evidence, blind)
    if excluded:
        warn(
            EdgeWarning,
            f"The p-value of {evidence.layout.mention(excluded)} is small only because null_value "
            'is outside the range that method="auto" gives it, such as above 0 for positive data. '
            "If it can take that value, name a method.",
        )


def _warn_of_distribution(evidence: Evidence) -> list[int]:
    """Returns the outputs that have no such warning."""
    evidence.warn_of_caveats()
    points, edges = [], []
    for j, marginal in enumerate(evidence.marginals):
        moments = marginal.moments
        low, high = marginal.ties.around(evidence.reference[j : j + 1])
        if is_point(marginal):
            points.append(j)
        elif (low <= moments.least or high >= moments.greatest) and evidence.minds_edges:
            below, _, above = marginal.split(evidence.reference[j : j + 1])
            edges += [j] if not (below[0] and above[0]) else []
    if points:
        warn(
            DegenerateWarning,
            f"Every resample gives the same value of {evidence.layout.mention(points)}: the data "
            "are constant, or the statistic does not vary with them. The interval is a single "
            "point, which says nothing of the real uncertainty.",
        )
    if edges:
        warn(
            EdgeWarning,
            f"The estimate of {evidence.layout.mention(edges)} is at or beyond the edge of its "
            "bootstrap distribution, as for a minimum, a maximum or a count of distinct values. "
            "No bootstrap interval can be trusted there. For the bound of a parametric family, "
            "use PopulationBootstrap.",
        )
    if flat := [j for j in evidence.flat_outputs() if j not in points]:
        warn(
            DegenerateWarning,
            f"One of the samples behind {evidence.layout.mention(flat)} is constant, as when an "
            "arm has no events. It adds no variation, so the interval may be far too narrow, and "
            "a p-value too small. For counts, use an exact test such as scipy.stats.fisher_exact.",
        )
    return sorted(set(range(evidence.layout.size)) - {*points, *edges, *flat})


def _stops_at_end(evidence: Evidence, j: int, side: int, limit: float, tail: float) -> bool:
    """Whether a limit cannot pass the last value of all, although that holds more than `tail`."""
    marginal = evidence.marginals[j]
    moments = marginal.moments
    end = np.array([(moments.least, moments.greatest)[side]])
    low, high = marginal.ties.around(end)
    if moments.infinite > tail or not (limit <= high[0] if side else limit >= low[0]):
        return False
    # An exact `split` may cost a pass over all the resamples.
    if not low[0] <= marginal.rough_quantile(np.array([abs(side - tail)]))[0] <= high[0]:
        return False
    is_heavy = marginal.split(end)[1][0] > tail
    return bool(is_heavy and evidence.is_set_by_data(j, side, (low[0], high[0])))


def _warn_of_blind(evidence: Evidence, outputs: list[int]) -> None:
    if outputs:
        warn(
            EdgeWarning,
            f"There are too few rows for a limit of {evidence.layout.mention(outputs)}: it stops "
            "at the most extreme value that any resample gives, as for a quantile with few rows "
            "beyond it. Unless the truth cannot lie further out, the interval is too narrow, and "
            "a p-value too small. Get more data, or use a family with ParametricBootstrap.",
        )


def _is_excluded(rule: Rule, value: float) -> bool:
    """Whether only the bounds of a rule keep its limits from `value`."""
    if rule.bounds[0] <= value <= rule.bounds[1]:
        return False
    with np.errstate(all="ignore"):
        first, last = replace(rule, bounds=(-math.inf, math.inf)).reach(value)
    return min(last, 1 - first) > NOTABLE


def _is_stuck(rule: Rule, p: Array) -> bool:
    """Whether calibration finds that even the end of the distribution misses too often."""
    return rule.method == "calibrated" and bool((np.abs(rule.level(p) - 0.5) > 0.5 - 1e-12).any())


def _warn_of_stuck(evidence: Evidence, outputs: list[int]) -> None:
    if outputs:
        warn(
            EdgeWarning,
            f"A calibrated limit of {evidence.layout.mention(outputs)} stops at the edge of the "
            "bootstrap distribution, short of its level. The interval may be too narrow, and a "
            'p-value too small. method="studentized" can pass the edge.',
        )


def _outruns_replicates(rule: Rule, p: Array) -> bool:
    """Whether a method has moved a level beyond the last replicate, which stands alone."""
    source = rule.source
    # More replicates would not help a calibration, which `_is_stuck` judges.
    if not source.size or rule.method == "calibrated":
        return False
    with np.errstate(all="ignore"):
        levels = rule.level(p)
    ends = np.rint(levels[np.minimum(levels, 1 - levels) * (source.size + 1) < 1])
    return bool(len(ends) and (source.split(source.quantile(ends))[1] * source.size < 1.5).any())


def fewest_resamples(tail: float) -> int:
    """The fewest for which a limit lies short of the most extreme replicate."""
    return math.ceil(round(2 / tail, 6)) - 1


def _warn_of_limits(
    evidence: Evidence, rules: list[tuple[Rule, Rule]], limits: Array, below: float, above: float
) -> None:
    mention, sides = evidence.layout.mention, np.flatnonzero([below, above])
    tail, p = max(below, above), np.array([below, 1 - above])[sides]
    short, outrun, unbounded, collapsed, stuck = [], [], [], [], []
    for j, marginal in enumerate(evidence.marginals):
        if is_point(marginal) or marginal.moments.failed == 1:
            continue
        if marginal.size and marginal.size < fewest_resamples(tail):
            short.append(j)
        elif not np.isfinite(limits[sides, j]).all():
            unbounded.append(j)
        elif limits[0, j] >= limits[1, j] and 2 * tail < 0.5:
            collapsed.append(j)
        elif _outruns_replicates(rules[j][0], p):
            outrun.append(j)
        elif _is_stuck(rules[j][0], p):
            stuck.append(j)
    _warn_of_stuck(evidence, stuck)
    if short:
        sizes = [evidence.marginals[j].size or 0 for j in short]
        warn(
            MonteCarloWarning,
            f"Too few resamples ({min(sizes):,}) for a tail of {tail:.3g} of {mention(short)}: "
            f"the limits are just the most extreme ones. n_resamples must be at least "
            f"{fewest_resamples(tail):,}, and {math.ceil(round(25 / tail, 6)):,} "
            "gives steady limits.",
        )
    if outrun:
        warn(
            MonteCarloWarning,
            f"The method needs a quantile of {mention(outrun)} that lies beyond the replicates, "
            "so a limit is just the most extreme one, and the interval is too narrow. Raise "
            "n_resamples, or lower confidence_level.",
        )
    if unbounded:
        warn(
            DegenerateWarning,
            f"The interval of {mention(unbounded)} has a limit that is not finite: too many "
            "resamples give an infinite value or a zero standard error. For the latter, "
            'method="auto" or "bca" gives finite limits.',
        )
    if collapsed:
        warn(
            DegenerateWarning,
            f"The interval of {mention(collapsed)} is a single point, because nearly all "
            "resamples give one value. It understates the uncertainty.",
        )
