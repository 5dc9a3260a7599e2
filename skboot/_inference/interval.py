"""Finds the limits and the p-values of a result."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from skboot._common.checks import check_choice, check_flag, check_probability
from skboot._common.typing import Array, Shaped
from skboot._findings import Finding, where
from skboot._inference import coverage, diagnostics
from skboot._inference.band import POINTWISE, Band, find_band
from skboot._inference.confidence_interval import ConfidenceInterval
from skboot._inference.marginal import SideBySide
from skboot._inference.result import Result
from skboot._inference.rule import Envelope, Rule, Rules
from skboot._inference.rules import find_rules
from skboot._inference.trained import TrainedResult
from skboot._sample import Dependence

_ALTERNATIVES = ("two-sided", "less", "greater")


def tails(alpha: float, alternative: str) -> tuple[float, float]:
    """The probability of a miss below and above; 0 on the open side of a one-sided interval."""
    sides = {"two-sided": (alpha / 2, alpha / 2), "less": (0.0, alpha), "greater": (alpha, 0.0)}
    return sides[alternative]


class Question(NamedTuple):
    """The options that intervals and p-values share."""

    method: str = "auto"
    alternative: str = "two-sided"
    simultaneous: bool = False

    @property
    def is_default(self) -> bool:
        return self.method.lower() == "auto"

    def on(self, result: Result) -> tuple[list[Rules], str, Band]:
        """Check the options, and return each output's rules, the alternative and the band."""
        alternative = check_choice("alternative", self.alternative, _ALTERNATIVES)
        simultaneous = check_flag("simultaneous", self.simultaneous)
        found = find_rules(result, self.method)
        band = find_band(result, found, alternative) if simultaneous else POINTWISE
        return found, alternative, band


def _gather_alike(rules: Sequence[Rules]) -> Iterator[tuple[slice, Rules]]:
    """Runs of outputs whose rules differ only in their replicates, each as one pair of rules."""

    def settings(j: int) -> object:
        rule = rules[j][0]
        size = rules[j][0].distribution.size
        is_plain = type(rule) is Rule and rule is rules[j][1] and size and not rule.is_finite
        return vars(rule) | {"distribution": size} if is_plain else j

    for _, (first, *rest) in itertools.groupby(range(len(rules)), settings):
        outputs = slice(first, first + 1 + len(rest))
        pair = rules[first]
        if rest:
            members: list[Any] = [rule.distribution for rule, _ in rules[outputs]]
            pair = (replace(pair[0], distribution=SideBySide(members)),) * 2
        yield outputs, pair


def limits_and_errors(rules: Sequence[Rules], below: float, above: float) -> tuple[Array, Array]:
    """The limits and their Monte Carlo errors, each of shape (2, n_outputs)."""
    limits = np.repeat([[-np.inf], [np.inf]], len(rules), axis=1)
    errors = np.zeros_like(limits)
    p = np.array([below, 1 - above])
    sides = np.flatnonzero([below, above])
    with np.errstate(all="ignore"):
        for outputs, pair in _gather_alike(rules):
            lower, upper = pair
            if isinstance(lower, Envelope) and lower.is_mirrored_by(upper):
                signs = np.array([lower.sign, cast(Envelope, upper).sign])[sides]
                found = lower.limits_and_errors(p[sides], signs)
                limits.T[outputs, sides], errors.T[outputs, sides] = found
                continue
            for some in [sides] if pair[0] is pair[1] else sides[:, np.newaxis]:
                limits.T[outputs, some] = pair[some[0]].limits(p[some])
                errors.T[outputs, some] = pair[some[0]].errors(p[some])
    return limits, errors


def _bucket_errors(result: Result, rules: Sequence[Rules], limits: Array) -> Array:
    """The error in each limit that comes from the random assignment of rows to buckets.

    A standard error from K buckets has the relative error of one from K normal values.
    """
    assert result.n_buckets is not None
    distances = np.where(np.isfinite(limits), np.abs(limits - result.estimate), 0.0)
    for j, (lower, _) in enumerate(rules):
        basis = result.outputs.basis(j)
        is_counted = lower.method == "mid_p" or (lower.method == "order" and not basis.is_weighted)
        if is_counted and basis.dependence == Dependence.ROWS:
            distances[:, j] = 0.0
    return distances / np.sqrt(2 * result.n_buckets)


def confidence_interval(
    result: Result, confidence_level: float, question: Question
) -> tuple[ConfidenceInterval, list[Finding]]:
    alpha = 1 - check_probability("confidence_level", confidence_level)
    rules, alternative, band = question.on(result)
    restore = result.layout.restore
    misses = tails(band.alpha_of_each(alpha), alternative)
    limits, errors = limits_and_errors(rules, *misses)
    if result.n_buckets:
        errors = np.hypot(errors, _bucket_errors(result, rules, limits))
    interval = ConfidenceInterval(
        restore(limits[0]),
        restore(limits[1]),
        float(confidence_level),
        restore(np.array([lower.method for lower, _ in rules])),
        (restore(errors[0]), restore(errors[1])),
        list(result.layout.names),
    )
    if isinstance(result, TrainedResult):  # The checks look at the resamples, and their own limits.
        result = result.first
        rules = find_rules(result, question.method)
        limits = limits_and_errors(rules, *misses)[0]
    overall = tails(alpha, alternative)
    findings = diagnostics.check_interval(
        result, rules, limits, misses, overall, question.is_default
    )
    return interval, findings


def _of_sides(less: float, greater: float, alternative: str) -> float:
    """The p-value, from the two one-sided ones."""
    sides = {"two-sided": min(1.0, 2 * min(greater, less)), "less": less, "greater": greater}
    return sides[alternative]


def p_value(result: Result, null_value: Any, question: Question) -> tuple[Shaped, list[Finding]]:
    """The least ``1 - confidence_level`` at which the interval leaves out `null_value`."""
    layout = result.layout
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
    rules, alternative, band = question.on(result)
    values = np.full(layout.size, np.nan)
    small = {}
    adjustable = values.copy()
    for j, (lower, upper) in enumerate(rules):
        with np.errstate(all="ignore"):
            if not lower.is_defined:
                continue
            first, last = lower.reach(nulls[j])
            first = first if upper is lower else upper.reach(nulls[j])[0]
        size = lower.distribution.size or result.marginals[j].size
        floor = 1 / (size + 1) if size else 0.0
        greater = max(last, floor)
        less = max(1 - first, floor)
        values[j] = max(_of_sides(less, greater, alternative), result.marginals[j].left_out)
        # Multiplied by a great number of tests, the floor would hide what the band leaves out.
        unfloored = _of_sides(1 - first, last, alternative)
        adjustable[j] = unfloored if size and lower.has_own_tails else values[j]
        if values[j] < 2 * diagnostics.NOTABLE:
            small[j] = int(less <= greater)
    if isinstance(result, TrainedResult):
        result = result.first
        rules = find_rules(result, question.method)
    findings = diagnostics.check_p_values(result, rules, small, question.is_default)
    with np.errstate(all="ignore"):
        is_at_bound = [coverage.is_null_at_bound(result, j, null) for j, null in enumerate(nulls)]
    values[is_at_bound] = np.nan
    findings += where("null_at_bound", is_at_bound, nulls)
    return layout.restore(np.maximum(band.adjust(adjustable), values)), findings
