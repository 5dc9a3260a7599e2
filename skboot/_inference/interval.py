"""Confidence intervals and p-values, and the warnings that go with them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skboot._checks import check_choice, check_probability
from skboot._inference.evidence import Evidence
from skboot._inference.marginal import Marginal
from skboot._inference.methods import METHODS
from skboot._inference.rule import Rule
from skboot._log import warn
from skboot._typing import Array, Result
from skboot.exceptions import DegenerateWarning, EdgeWarning, MonteCarloWarning

_ALTERNATIVES = ("two-sided", "less", "greater")
_NOTABLE = 0.005
"""A one-sided p-value that must not pass for 0."""


# Pickles hold these fields by name, so none may go, and a new one needs a default.
@dataclass(frozen=True, eq=False)
class ConfidenceInterval:
    """A confidence interval for each output. It unpacks as ``(low, high)``.

    Attributes
    ----------
    low, high : float or ndarray
        The limits, in the shape of the statistic.
    confidence_level : float
        The nominal coverage.
    method : str or ndarray of str
        The method that was used for each output.
    monte_carlo_error : tuple of (float or ndarray)
        The standard deviations of `low` and of `high` across seeds. Zeros when exact.
    """

    low: Result
    high: Result
    confidence_level: float
    method: Any
    monte_carlo_error: tuple[Result, Result]

    def __iter__(self) -> Iterator[Result]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: Any) -> Result:
        return (self.low, self.high)[index]

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ConfidenceInterval):
            same = self.confidence_level == other.confidence_level
            return same and np.array_equal(self.method, other.method) and self == tuple(other)
        if isinstance(other, tuple):
            return np.array_equal(tuple(self), other, equal_nan=True)
        return NotImplemented

    __hash__ = None  # type: ignore[assignment]


def is_point(marginal: Marginal) -> bool:
    """Whether every resample gives the same value."""
    moments = marginal.moments
    reach = marginal.ties.around(np.array(moments.least))[1]
    return bool(moments.greatest <= reach) and not moments.infinite


def find_rules(evidence: Evidence, method: str) -> list[tuple[Rule, Rule]]:
    """The rules for the lower and upper limits of each output."""
    name = check_choice("method", method, ["auto", *METHODS, *evidence.extra_methods])
    with np.errstate(all="ignore"):
        return [evidence.rules(name, METHODS.get(name), j) for j in range(evidence.layout.size)]


def tails(confidence_level: float, alternative: str) -> tuple[float, float]:
    """The probability of a miss below and above; 0 on the open side of a one-sided interval."""
    alpha = 1 - check_probability("confidence_level", confidence_level)
    sides = {"two-sided": (alpha / 2, alpha / 2), "less": (0.0, alpha), "greater": (alpha, 0.0)}
    return sides[check_choice("alternative", alternative, _ALTERNATIVES)]


def limits_and_errors(
    rules: list[tuple[Rule, Rule]], below: float, above: float
) -> tuple[Array, Array]:
    """Two arrays of shape (2, n_outputs)."""
    limits = np.repeat([[-np.inf], [np.inf]], len(rules), axis=1)
    errors, p = np.zeros_like(limits), np.array([below, 1 - above])
    sides = np.flatnonzero([below, above])
    with np.errstate(all="ignore"):
        for j, pair in enumerate(rules):
            for some in [sides] if pair[0] is pair[1] else sides[:, np.newaxis]:
                limits[some, j] = pair[some[0]].limits(p[some])
                errors[some, j] = pair[some[0]].errors(p[some])
    return limits, errors


def confidence_interval(
    evidence: Evidence, confidence_level: float, method: str, alternative: str
) -> ConfidenceInterval:
    below, above = tails(confidence_level, alternative)
    rules, restore = find_rules(evidence, method), evidence.layout.restore
    limits, errors = limits_and_errors(rules, below, above)
    _warn_of_distribution(evidence)
    _warn_of_limits(evidence, rules, limits, below, above)
    return ConfidenceInterval(
        restore(limits[0]),
        restore(limits[1]),
        float(confidence_level),
        restore(np.array([lower.method for lower, _ in rules])),
        (restore(errors[0]), restore(errors[1])),
    )


def p_value(evidence: Evidence, null_value: Any, method: str, alternative: str) -> Result:
    """The least ``1 - confidence_level`` at which the interval leaves out `null_value`."""
    alternative, layout = check_choice("alternative", alternative, _ALTERNATIVES), evidence.layout
    null_value = layout.align(null_value)
    try:
        nulls = np.broadcast_to(np.asarray(null_value, float), layout.shape).ravel()
    except (TypeError, ValueError):
        nulls = np.array([np.nan])
    if not np.isfinite(nulls).all():
        raise ValueError(
            f"null_value must be a finite number, or an array of shape {layout.shape}; "
            f"got {null_value!r}."
        )
    values, stuck, excluded = np.full(layout.size, np.nan), [], []
    for j, (lower, upper) in enumerate(find_rules(evidence, method)):
        with np.errstate(all="ignore"):
            if np.isnan(lower.origin + lower.slope) or lower.source.moments.failed == 1:
                continue
            first, last = lower.reach(nulls[j])
            first = first if upper is lower else upper.reach(nulls[j])[0]
        size = lower.source.size or evidence.marginals[j].size
        floor = 1 / (size + 1) if size else 0.0
        greater, less = max(last, floor), max(1 - first, floor)
        sides = {"two-sided": min(1.0, 2 * min(greater, less)), "less": less, "greater": greater}
        values[j] = sides[alternative]
        if values[j] < 2 * _NOTABLE:
            if _is_stuck(lower, np.array([_NOTABLE if greater < less else 1 - _NOTABLE])):
                stuck.append(j)
            if _is_excluded(lower, nulls[j]):
                excluded.append(j)
    _warn_of_distribution(evidence)
    _warn_of_stuck(evidence, stuck)
    if excluded:
        warn(
            EdgeWarning,
            f"The p-value of {layout.mention(excluded)} is small only because null_value is "
            'outside the range that method="auto" gives it, such as above 0 for positive data. If '
            "it can take that value, name a method.",
        )
    return layout.restore(values)


def _warn_of_distribution(evidence: Evidence) -> None:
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


def _is_excluded(rule: Rule, value: float) -> bool:
    """Whether only the bounds of a rule keep its limits from `value`."""
    if rule.bounds[0] <= value <= rule.bounds[1]:
        return False
    with np.errstate(all="ignore"):
        first, last = replace(rule, bounds=(-math.inf, math.inf)).reach(value)
    return min(last, 1 - first) > _NOTABLE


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
