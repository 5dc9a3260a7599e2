"""Finds the rules for the limits of a result's outputs, by the method that the user named."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from skboot._common.checks import check_choice
from skboot._findings import Finding, word
from skboot._inference import default, methods
from skboot._inference.members import MEMBERS, Output
from skboot._inference.monotone import MappedRule
from skboot._inference.providers import refusal
from skboot._inference.result import Result
from skboot._inference.rule import Envelope, Rule, Rules
from skboot._inference.trained import TrainedResult
from skboot._kinds import Constant, Counts, Smooth
from skboot._sample import Dependence
from skboot.exceptions import FailedResampleError, MethodUnavailableError

_CLASSICAL = ("percentile", "basic", "normal", "bc", "bca", "expanded", "studentized", "calibrated")
_SUITED_TO = {
    "envelope": "a statistic of independent rows or clusters",
    "cosine": "a smooth statistic under a block scheme",
    "mid_p": "a share, a Poisson count or a built-in function of counts, of independent rows",
    "order": "a quantile",
}
CLOSED_FORMS = ("cosine", "mid_p", "order")
"""The methods whose limits are no quantiles of the replicates."""
_NOTABLE_CORRECTION = 0.25
"""An iterated bias correction of over this many standard errors adds the normal interval."""
_FEW_FAILURES = 0.05
"""By this share, failures in later work may exceed those of the fit without a finding."""

T = TypeVar("T")


def find_rules(result: Result, method: str) -> list[Rules]:
    """The rules for the lower and the upper limit of each output."""
    extra = ["conservative"] if result.is_population else []
    name = check_choice("method", method, ["auto", *_CLASSICAL, *_SUITED_TO, *extra])
    if result.is_population and name not in ("auto", "percentile", *extra):
        raise MethodUnavailableError(
            f'The "{name}" interval corrects the sampling distribution of an estimate, but a '
            "population is a distribution of the parameter itself, and its quantiles are the "
            'interval. Use method="percentile", or ParametricBootstrap.'
        )
    with np.errstate(all="ignore"):
        return [rules_of(result, j, name) for j in range(result.layout.size)]


def rules_of(result: Result, j: int, name: str) -> Rules:
    """The rules of output j. A monotone function of another output takes its default limits."""
    is_inherited = name == ("conservative" if result.is_population else "auto")
    if is_inherited and (followed := result.followed(j)):
        return MappedRule.pair(rules_of(followed.result, followed.output, name), followed.function)
    if isinstance(result, TrainedResult):
        return result.widened(j, rules_of(result.first, j, name))
    is_infinite = math.isinf(result.estimate[j]) and not result.is_population
    if is_infinite and not (name in ("auto", "mid_p") and _has_finite_limit(result, j)):
        return methods.around_infinity(result.marginals[j], result.estimate[j])
    if name == "auto":
        if j not in result.defaults:
            result.defaults[j] = _default_rules(result, j)
        return result.defaults[j]
    if name == "conservative":
        lower, upper = _needed(result.outer_ends, name)(j)
        return Rule(name, lower), Rule(name, upper)
    if name in _SUITED_TO:
        return _suited_rules(result, j, name)
    rule = _with_failures(result, j, classical(result, j, name))
    return rule, rule


def _has_finite_limit(result: Result, j: int) -> bool:
    """Whether the pseudo-row gives output j a finite limit, even if it divides by no events."""
    kind = result.outputs.declared(j)
    return isinstance(kind, Counts) and default.suits_mid_p(kind, result.outputs.basis(j))


def _needed(provider: T | None, method: str) -> T:
    if provider is None:
        raise refusal(method)
    return provider


def _default_rules(result: Result, j: int) -> Rules:
    def has_pivot() -> bool:
        return result.pivots is not None and result.pivots.has_pivot(j)

    kind = result.outputs.kind(j)
    names = default.auto(kind, result.outputs.basis(j), has_pivot)
    if names[0] in _CLASSICAL and len(names) == 1:
        rule = classical(result, j, names[0])
        rule = replace(rule, bounds=kind.bounds, is_finite=names == ["studentized"])
        rule = _with_failures(result, j, rule)
        return rule, rule
    return _outermost(result, j, names)


def _suited_rules(result: Result, j: int, name: str) -> Rules:
    """The methods that keep within the range of the output, and suit only some outputs."""
    kind = result.outputs.kind(j)
    basis = result.outputs.basis(j)
    is_serial = Dependence.SERIAL in basis.dependence
    has_rows = not basis.is_parametric and Dependence.RESIZED not in basis.dependence
    if has_rows and (isinstance(kind, Constant) or basis.is_descriptive):
        return rules_of(result, j, "percentile")
    is_suited = {
        "envelope": not is_serial,
        "cosine": is_serial and isinstance(kind, Smooth),
        "mid_p": default.suits_mid_p(kind, basis),
        "order": default.suits_order(kind, basis),
    }
    if not (has_rows and is_suited[name]):
        output = result.layout.mention([j])
        raise refusal(name, f"is for {_SUITED_TO[name]}, which {output} is not")
    names = [name] if name in ("mid_p", "order") else default.envelope(kind, basis)
    return _outermost(result, j, names, name)


def _outermost(result: Result, j: int, names: list[str], label: str | None = None) -> Rules:
    """The outermost limits of several methods, within the output's range."""
    kind = result.outputs.kind(j)
    output = Output(
        result.estimate[j],
        result.marginals[j],
        kind,
        result.outputs.basis(j),
        _needed(result.jackknives, names[0]),
        j,
    )
    members: list[Rule] = []
    for name in names:
        members += MEMBERS[name](output) if name in MEMBERS else [classical(result, j, name)]
    if (
        result.path is not None
        and abs(result.bias[j]) > _NOTABLE_CORRECTION * result.standard_error[j]
    ):
        members.append(classical(result, j, "normal"))
    members = members or [classical(result, j, "percentile")]
    findings: tuple[Finding, ...] = ()
    if "bca" in names or "cosine" in names:
        findings = _with_failures(result, j, replace(members[0], method="bca")).findings
    if len(members) == 1 and members[0].method in ("expanded", "mid_p", "order", "percentile"):
        rule = replace(members[0], bounds=kind.bounds, findings=findings)
        rule = replace(rule, method=label) if label == "envelope" else rule
        return rule, rule
    lower, upper = Envelope.around(
        label or ("cosine" if "cosine" in names else "envelope"), *members
    )
    lower = replace(lower, bounds=kind.bounds, findings=findings)
    return lower, replace(upper, bounds=kind.bounds, findings=findings)


def _with_failures(result: Result, j: int, rule: Rule) -> Rule:
    """Treat failures in the jackknife or the nested resamples of `rule` as those of the fit."""
    share, log = result.failures(rule.method, j)
    # A few more are no news after a fit that had some, and small samples always have a few
    # nested resamples on which the statistic is undefined.
    is_news = not result.failure_rate[j] and (log.first_error or rule.method == "bca")
    if share <= result.failure_rate[j] + (0 if is_news else _FEW_FAILURES):
        return rule
    check = "jackknife_failures" if rule.method == "bca" else "nested_failures"
    finding = Finding(check, j, share, {"cause": log.cause})
    if result.on_failure == "raise":
        raise FailedResampleError(f'on_failure="raise". {word([finding], result.layout)}')
    method = "bc" if rule.method == "bca" and share == 1 else rule.method
    return replace(rule, method=method, findings=(finding,) * (result.on_failure == "warn"))


def classical(result: Result, j: int, name: str) -> Rule:
    """The rule of a method that does not ask what the output is."""
    replicates = result.marginals[j]
    estimate = result.estimate[j]
    reference = result.reference[j]
    shift = estimate - reference
    match name:
        case "percentile":
            return methods.percentile(replicates, shift)
        case "basic":
            return methods.basic(replicates, estimate, reference)
        case "normal" if result.path is not None and result.path_error is not None:
            return methods.normal(replicates, result.path[-1, j], result.path_error[j])
        case "normal":
            return methods.normal(replicates, estimate)
        case "bc":
            return replace(methods.bca(replicates, reference, 0.0, shift), method=name)
        case "bca":
            acceleration = _needed(result.jackknives, name).acceleration(j)
            return methods.bca(replicates, reference, acceleration, shift)
        case "expanded":
            df, shortfall = _needed(result.jackknives, name).degrees_of_freedom(j)
            return methods.expanded(replicates, df, shortfall, shift)
        case "calibrated":
            return methods.calibrated(replicates, _needed(result.calibration, name)(j), shift)
    return _needed(result.pivots, name).studentized(j)
