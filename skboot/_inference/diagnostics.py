"""Checks of a fit, of its intervals and of its p-values. Each returns findings."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._findings import Finding, on_resamples, where
from skboot._inference import coverage, order, tail_comparisons
from skboot._inference.marginal import Marginal, Sampled
from skboot._inference.result import Result
from skboot._inference.rule import Envelope, Rule, Rules
from skboot._inference.rules import CLOSED_FORMS
from skboot._kinds import Fixed, Quantile, Rough, Share
from skboot.exceptions import FailedResampleError

ON_FAILURE = ("warn", "raise", "ignore")
NOTABLE = 0.005
"""A one-sided p-value below this is checked, in case it only marks the end of the replicates."""
_USUAL_TAIL = 0.025
"""The tail of a 95% interval. The checks use it for a p-value, which has no level of its own."""
_AT_NOMINAL_LEVEL = ("percentile", "basic", "normal", "studentized")
"""The methods that do not adjust the level at which they read the replicates."""
_FAR_FROM_END = 0.25
"""A limit this many standard errors inside the most extreme replicate is not tied with it."""
_NEGLIGIBLE = 1e-6
"""Failures or infinities on a smaller share of the resamples are not reported."""
_FEW_ABSENCES = 1e-3
"""A level of ``by`` may be missing from this share of the resamples without a warning."""
_BULKS = np.array([0.05, 0.95, 0.2, 0.8])
"""The quantile levels that bound two bulks of the replicates: the central 90% and 60%."""
_DOMINATED = (20, 1e9)
"""A standard error this many times the width of each bulk is due to a few resamples."""
_GAP = 0.7
"""A gap that takes up this share of the replicates' range divides them into two clumps."""
_FEWEST_CONTINUOUS = 50
"""Replicates count as continuous only if they have more distinct values than this."""


def check_fit(result: Result, log: Log, on_failure: str) -> Iterator[Finding]:
    """Find failed, infinite or oddly spread replicates. Raise if `on_failure` forbids failures."""
    failed = result.failure_rate
    is_defined = ~np.isnan(result.estimate)
    infinite = np.array([marginal.moments.infinite for marginal in result.marginals])
    if (failed == 1).all():
        raise FailedResampleError(f"The statistic failed on every resample. {log.cause}")
    failed = failed * is_defined
    if result.layout.factors and not log.first_error:
        # Ignore a level that few resamples lack. A level that always fails has its own warning.
        failed = failed * (failed < 1) * (failed >= _FEW_ABSENCES * (on_failure == "warn"))
    if on_failure == "raise" and failed.any():
        raise FailedResampleError(
            f"{result.layout.mention(np.flatnonzero(failed))} is NaN on up to "
            f'{100 * failed.max():.3g}% of the resamples, and on_failure="raise". '
            'on_failure="warn" leaves them out.'
        )
    if on_failure == "warn":
        hint = log.way_out or result.failure_hint
        yield from where("failures", failed >= _NEGLIGIBLE, failed, cause=log.cause, hint=hint)
    if on_failure != "ignore":
        yield from where("infinite_replicates", infinite >= _NEGLIGIBLE, infinite)
    yield from on_resamples(log, result.n_resamples)
    for j, marginal in enumerate(result.marginals):
        yield from _check_shape(j, marginal)


def _check_shape(j: int, marginal: Marginal) -> Iterator[Finding]:
    """Find replicates that form two separate clumps, or whose variance a few of them dominate."""
    if isinstance(marginal, Sampled) and (share := _share_in_lesser_clump(marginal)):
        yield Finding("separate_clumps", j, share)
        return
    sd = marginal.moments.sd
    if not sd > 0:
        return
    bulks = marginal.rough_quantile(_BULKS).reshape(2, 2).tolist()
    for (low, high), factor in zip(bulks, _DOMINATED, strict=True):
        if sd > factor * (high - low) and marginal.ties.around(low)[1] < high:
            yield Finding("dominated_variance", j, sd / (high - low))
            return


def _share_in_lesser_clump(marginal: Sampled) -> float:
    """The share of the replicates in the smaller of two separate clumps, or 0 if there is one."""
    values = marginal.sorted
    least = marginal.moments.least
    greatest = marginal.moments.greatest
    if marginal.moments.infinite or not greatest > least:
        return 0.0
    split = int(values.searchsorted(least / 2 + greatest / 2))
    n_lesser = min(split, len(values) - split)
    if n_lesser < 2 or values[split] - values[split - 1] < _GAP * (greatest - least):
        return 0.0
    is_continuous = len(marginal.atoms()[0]) > max(len(values) / 2, _FEWEST_CONTINUOUS)
    return n_lesser / len(values) if is_continuous else 0.0


def check_interval(
    result: Result,
    rules: Sequence[Rules],
    limits: Array,
    tails: tuple[float, float],
    overall: tuple[float, float],
    is_default: bool,
) -> list[Finding]:
    """Find reasons to doubt the `limits` of an interval.

    `tails` are the probabilities with which each limit should miss, and 0 on an open side. In a
    simultaneous band they are less than the `overall` ones. Where a formula gives the far tails,
    the replicates need only resolve the overall ones.
    """
    findings = _check_distribution(result, rules, is_default)
    known = {finding.output for finding in findings}
    sides = np.flatnonzero(tails).tolist()
    for j, pair in enumerate(rules):
        resolved = overall if pair[0].has_own_tails else tails
        findings += _check_limits(result, j, pair, limits[:, j], resolved, j in known)
        if j not in known:
            ends = (_check_end(result, j, pair[s], s, limits[s, j], tails[s]) for s in sides)
            findings += next(filter(None, ends), [])
    return findings


def check_p_values(
    result: Result, rules: Sequence[Rules], sides: dict[int, int], is_default: bool
) -> list[Finding]:
    """Find reasons to doubt some p-values.

    `sides` maps each output with a small p-value to the side of its null: 0 below, 1 above.
    """
    findings = _check_distribution(result, rules, is_default)
    known = {finding.output for finding in findings}
    for j, side in sides.items():
        rule = rules[j][side]
        level = np.array([1 - NOTABLE if side else NOTABLE])
        if _is_stuck(rule, level):
            findings.append(Finding("calibration_at_edge", j))
        elif j not in known:
            findings += _check_end(result, j, rule, side, rule.limits(level)[0], _USUAL_TAIL)
    return findings


def _check_distribution(result: Result, rules: Sequence[Rules], is_default: bool) -> list[Finding]:
    """The findings that depend on neither the confidence level nor the null value."""
    methods = [lower.method for lower, _ in rules]
    findings = [
        finding
        for j, method in enumerate(methods)
        if result.marginals[j].is_point
        for finding in _check_point(result, j, method)
    ]
    findings += [finding for lower, _ in rules for finding in lower.findings]
    findings += result.outputs.findings(methods)
    for j in sorted(set(range(len(rules))) - {finding.output for finding in findings}):
        findings += _check_coverage(result, j, "auto" if is_default else methods[j])
    is_infinite = np.isinf(result.estimate) & (np.array(methods) != "mid_p")
    findings = [one for one in findings if one.output is None or not is_infinite[one.output]]
    return findings + where("infinite_estimate", is_infinite)


def _check_point(result: Result, j: int, method: str) -> list[Finding]:
    """The findings for an output that is the same on every resample."""
    if method not in ("mid_p", "order", "envelope"):
        is_fixed = isinstance(result.outputs.declared(j), Fixed)
        return [] if is_fixed else [Finding("constant", j)]
    if followed := result.followed(j):
        found = _check_point(followed.result, followed.output, method)
        return [finding._replace(output=j) for finding in found]
    kind = result.outputs.kind(j)
    if isinstance(kind, Quantile) and kind.values[0] == kind.values[-1]:
        return [Finding("constant", j)]
    if isinstance(kind, Share) and kind.is_assumed:
        return [Finding("assumed_share", j, kind.trials)]
    return []


def _check_coverage(result: Result, j: int, method: str) -> list[Finding]:
    """Run the coverage checks. A monotone function of an output gets that output's findings."""
    if method == "auto" and (followed := result.followed(j)):
        found = _check_coverage(followed.result, followed.output, method)
        return [finding._replace(output=j) for finding in found]
    if not math.isfinite(result.estimate[j]):
        return []
    return list(coverage.check_coverage(result, j, method))


@functools.lru_cache
def fewest_resamples(tail: float) -> int:
    """The fewest resamples for which a limit at `tail` lies inside the most extreme replicate."""
    return math.ceil(round(2 / tail, 6)) - 1


def _check_limits(
    result: Result, j: int, rules: Rules, limits: Array, tails: tuple[float, float], is_known: bool
) -> Iterator[Finding]:
    """Find limits that are infinite, collapsed, or beyond what the replicates resolve.

    `is_known` says that the output already has a finding, which more resamples would not cure.
    """
    marginal = result.marginals[j]
    sides = [s for s in (0, 1) if tails[s]]
    tail = max(tails)
    p = np.array([tails[0], 1 - tails[1]])
    method = rules[0].method
    if marginal.is_point or marginal.moments.failed == 1 or math.isinf(result.estimate[j]):
        return
    is_sampled = marginal.size and method not in CLOSED_FORMS
    if is_sampled and (marginal.size or 0) < (fewest := fewest_resamples(tail)):
        details = {"tail": tail, "fewest": fewest, "steady": math.ceil(round(25 / tail, 6))}
        yield Finding("few_resamples", j, marginal.size or 0, details)
    elif not all(math.isfinite(limits[side]) for side in sides):
        infinite = marginal.moments.infinite
        is_pole = infinite < tail and (method != "studentized" or result.followed(j))
        otherwise = "infinite_limit" if infinite else "infinite_pivot"
        yield Finding("pole" if is_pole else otherwise, j, infinite)
    elif limits[0] >= limits[1] and 2 * tail < 0.5 and method != "order":
        yield Finding("collapsed_interval", j)
    elif (
        is_sampled
        and not is_known
        and method not in _AT_NOMINAL_LEVEL
        and any(_is_outrun(rules[s], p[s : s + 1]) for s in sides)
    ):
        bias = abs(result.bias[j]) / result.standard_error[j]
        yield Finding("large_bias" if bias > 0.5 else "level_beyond_replicates", j, bias)
    elif method == "calibrated" and _is_stuck(rules[0], p[sides]):
        yield Finding("calibration_at_edge", j)


def _check_end(
    result: Result, j: int, rule: Rule, side: int, limit: float, tail: float
) -> list[Finding]:
    """Find a limit that is extrapolated beyond the data, or is cut short by their extreme."""
    if rule.method == "mid_p":
        return []
    if rule.method == "order":
        return [Finding("limit_beyond_data", j)] if _is_beyond_data(result, j, side, tail) else []
    if rule.method == "envelope" and result.outputs.kind(j).is_average:
        # The sign test lets an average stop at its most extreme row.
        is_short = 0.5 ** result.outputs.basis(j).fewest_units > tail
        is_stopped = is_short and _stops_at_end(result, j, side, limit, tail)
        return [Finding("limit_at_extreme", j)] if is_stopped else []
    if rule.method == "envelope" and tail_comparisons.lacks_rows(result.outputs.kind(j), tail):
        return [Finding("limit_beyond_data", j)]
    kind = result.outputs.declared(j) if rule.method == "expanded" else None
    quantiles = kind.quantiles if isinstance(kind, Rough) else ()
    lacks_rows = any(order.lacks_rows_beyond(one, s, tail) for one in quantiles for s in (0, 1))
    is_stopped = lacks_rows or _stops_at_end(result, j, side, limit, tail)
    return [Finding("limit_at_extreme", j)] if is_stopped else []


def _is_beyond_data(result: Result, j: int, side: int, tail: float) -> bool:
    """Whether a quantile's limit on that side is extrapolated."""
    if followed := result.followed(j):
        side = side if followed.function.sign > 0 else 1 - side
        return _is_beyond_data(followed.result, followed.output, side, tail)
    kind = result.outputs.kind(j)
    assert isinstance(kind, Quantile)
    limit = order.order(kind).limits(np.array([abs(side - tail)]))[0]
    return bool(limit > kind.values[-1] if side else limit < kind.values[0])


def _stops_at_end(result: Result, j: int, side: int, limit: float, tail: float) -> bool:
    """Whether a limit sits at the most extreme value that a resample can give.

    It counts only if that value has a probability above `tail`, and the truth could lie beyond it.
    """
    marginal = result.marginals[j]
    moments = marginal.moments
    end = float((moments.least, moments.greatest)[side])
    if (end - limit if side else limit - end) > _FAR_FROM_END * moments.sd > 0:
        return False
    low, high = marginal.ties.around(end)
    if moments.infinite > tail or not (limit <= high if side else limit >= low):
        return False
    if isinstance(marginal, Sampled) and marginal.count_within(low, high) <= tail * marginal.size:
        return False
    # An exact `split` may cost a pass over all the resamples.
    if not low <= marginal.rough_quantile(np.array([abs(side - tail)]))[0] <= high:
        return False
    is_heavy = marginal.split(np.array([end]))[1][0] > tail
    return bool(is_heavy and result.outputs.is_set_by_data(j, side, (low, high)))


def _is_stuck(rule: Rule, p: Array) -> bool:
    """Whether calibration finds that even the end of the distribution misses too often."""
    return rule.method == "calibrated" and bool((np.abs(rule.level(p) - 0.5) > 0.5 - 1e-12).any())


def _is_outrun(rule: Rule, p: Array) -> bool:
    """Whether the member of `rule` that sets the limit needs a level beyond the replicates."""
    if isinstance(rule, Envelope) and not any(_is_outrun(one, p) for one in rule.members):
        return False
    return _outruns_replicates(rule.deciding(p[0]), p)


def _outruns_replicates(rule: Rule, p: Array) -> bool:
    """Whether a method has moved a level beyond the last replicate, and that one is not tied."""
    values = rule.distribution
    # More replicates would not help a calibration, which `_is_stuck` judges.
    if not values.size or rule.method == "calibrated":
        return False
    with np.errstate(all="ignore"):
        levels = rule.level(p)
    ends = np.rint([q for q in levels.tolist() if min(q, 1 - q) * (values.size + 1) < 1])
    return bool(len(ends) and (values.split(values.quantile(ends))[1] * values.size < 1.5).any())
