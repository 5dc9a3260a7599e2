"""The rule behind ``method="auto"``. ``benchmarks/coverage.py`` measures it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from skboot._inference import methods
from skboot._inference.interval import is_point
from skboot._inference.rule import Link, Rule

if TYPE_CHECKING:
    from skboot._resampling.evidence import ResampledEvidence

_LARGE = 1000
"""With more observations than this, BCa covers as well as studentizing, for less."""
_MOST_INFINITE = 0.005
"""The greatest share of resamples with a zero standard error at which to studentize."""


def choose(evidence: "ResampledEvidence", j: int) -> Rule:
    marginal, part = evidence.marginals[j], evidence.parts[evidence.places[j][0]]
    if evidence.is_law or is_point(marginal) or marginal.moments.failed == 1:
        return methods.percentile(evidence, j)
    if evidence.is_resized:
        return methods.bca(evidence, j)
    if evidence.block_lengths[0] or not evidence.is_smooth(j):
        return methods.expanded(evidence, j)
    if evidence.n_units <= _LARGE and evidence.affords_studentizing(part):
        rule = _studentized(evidence, j)
        if rule is not None:
            return rule
    return methods.bca(evidence, j)


def _studentized(evidence: "ResampledEvidence", j: int) -> Rule | None:
    low, high = bounds = evidence.bounds(j)
    estimate = evidence.estimate[j]
    link = Link(low, high) if math.isfinite(high - low) and low < estimate < high else Link()
    pivot, error = evidence.pivot(j, link)
    if not (
        0 < error < math.inf
        and pivot.moments.infinite + pivot.moments.failed
        <= _MOST_INFINITE + evidence.marginals[j].moments.failed
    ):
        return None
    rule = Rule("studentized", pivot, origin=float(link.forward(estimate)), slope=-error, link=link)
    return replace(rule, bounds=bounds, is_finite=True)
