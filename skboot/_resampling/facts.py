"""Establishes what the default rule goes by, for a statistic of resampled data."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from skboot._inference.bounds import infer_bounds
from skboot._inference.closed import CEILING_ROWS
from skboot._inference.default import Facts
from skboot._memo import Entry
from skboot._resampling import recognise
from skboot._sample import Dependence
from skboot._typing import Array

if TYPE_CHECKING:
    from skboot._resampling.source import ResampledSource

_SMALL = 100
"""Below this many rows or clusters, a built-in's own standard errors beat the envelope."""
_NOISY = 2.5
"""A jackknife error this many times the bootstrap's is noise: one unit can make it 2.1 times."""
_MOST_LOST = 0.005
"""The greatest share of resamples without a usable standard error at which to studentize."""
_LEAST_ERROR = 0.8
"""The least ratio of the data's own standard error to the bootstrap's that is believed."""
_MOST_LEVEL_UNITS = 200_000
_UNIT = (0.0, 1.0)
_SHARE_UNITS = (1.0, -1.0, 100.0, -100.0)


def find_facts(source: "ResampledSource", j: int) -> Facts:
    marginal, trait, (k, i) = source.marginals[j], source.traits[j], source.places[j]
    if source.is_distribution or marginal.moments.failed == 1 or trait.is_fixed:
        return Facts(needs_no_correction=True)
    if (
        source.dependence.has_independent_units
        and Dependence.RESIZED not in source.dependence
        and (facts := _at_boundary(source, j))
    ):
        return facts
    if Dependence.RESIZED in source.dependence or (
        marginal.is_point and not (trait.order and source.dependence.has_independent_units)
    ):
        return Facts(
            needs_no_correction=marginal.is_point,
            is_resized=Dependence.RESIZED in source.dependence,
        )
    trusts_jackknife = (
        trait.smooth is not False and Dependence.POOLED_ERRORS not in source.dependence
    )
    trusts_jackknife = trusts_jackknife and not source.keeps_places(j)
    facts = Facts(
        bounds=_bounds(source, j),
        is_smooth=trusts_jackknife,
        trusts_jackknife=trusts_jackknife,
        fewest_units=min(sample.stratum_sizes.sum() for sample in source.own(j).samples),
        is_iterative=source.parts[k].is_costly,
    )
    if Dependence.SERIAL in source.dependence:
        trusts_jackknife &= len(source.problem.samples) == 1
        return replace(
            facts,
            is_serial=True,
            trusts_jackknife=trusts_jackknife and source.jackknife_summary(j).error > 0,
        )
    if not trusts_jackknife:
        order = trait.order if source.dependence.has_independent_units else None
        return replace(facts, trials=trait.trials or 0.0, order=order, floor=trait.floor)
    facts = replace(facts, unseen=trait.unseen if source.dependence.has_independent_units else ())
    if source.dependence.has_independent_units and len(source.problem.samples) == 1:
        part, (found,) = source.own(j), source.jackknives_of(k)
        sizes = [trait.trials or 0, source.n_units(j)]
        for unit in _SHARE_UNITS:
            is_bounded = facts.bounds == (0, unit) == _UNIT
            if trials := found.trials(i, source.estimate[j], unit, sizes, is_bounded):
                return replace(
                    facts,
                    bounds=(min(unit, 0.0), max(unit, 0.0)),
                    trials=trials,
                    share_unit=unit,
                    may_be_signed=not trait.trials,
                )
        if trait.smooth is None and not part.is_costly:
            order = recognise.quantile(part.samples[0], found, i, source.estimate[j])
            facts = replace(facts, order=order)
    is_noisy = (
        source.dependence.has_independent_units
        and source.jackknife_summary(j).error > _NOISY * marginal.moments.sd
    )
    facts = replace(facts, is_smooth=source.is_smooth(j), trusts_jackknife=not is_noisy)
    return replace(
        facts,
        has_pivot=facts.is_smooth and not facts.order and _has_pivot(source, j, facts.bounds),
    )


def _at_boundary(source: "ResampledSource", j: int) -> Facts | None:
    """For a share of 0 or 1, or a perfect score, whose resamples do not show its uncertainty."""
    trait, (k, i), is_point = source.traits[j], source.places[j], source.marginals[j].is_point
    part, trials = source.own(j), trait.trials
    if is_point and trait.unseen:
        return Facts(bounds=trait.bounds or (-math.inf, math.inf), unseen=trait.unseen)
    # A resample with none of a share's rows may move it, by a convention such as 0 / 0 = 0.
    is_still = is_point or (trait.smooth and trials is not None)
    if source.estimate[j] not in _UNIT or len(part.samples) > 1 or not is_still:
        return None
    if trials == 0:
        return Facts(bounds=_UNIT, floor=(0.0, 0.0))
    may_be_share = trait.smooth is not False and trait.bounds in (None, _UNIT, (0, 0))
    if trials is None and may_be_share and not part.is_costly:
        count = partial(recognise.trials, part, source.problem.runner)
        trials = source.watch.remember(Entry.TRIALS.of(k), count)[i]
    return Facts(bounds=_UNIT, trials=trials, trusts_jackknife=True) if trials else None


def _has_pivot(source: "ResampledSource", j: int, bounds: tuple[float, float]) -> bool:
    part, moments = source.parts[source.places[j][0]], source.marginals[j].moments
    is_own = part.trusts_standard_errors
    # A standard error that shrinks towards both ends of a range makes an erratic pivot.
    is_suited = part.is_cheap and source.n_units(j) < _SMALL and math.isinf(bounds[1] - bounds[0])
    if not (part.has_standard_errors and (is_own or is_suited)):
        return False
    # Each level takes a pass of its own over the resamples of the whole sample.
    is_dear = (
        part.samples[0].n_units * len(source.parts) > _MOST_LEVEL_UNITS and part.own is not part
    )
    if (is_dear and not is_own) or not source.affords_studentizing(part):
        return False
    rule = source.studentized(j)
    pivots, error = rule.distribution.moments, -rule.slope
    # One row or cluster that dominates the estimate hides its own residual.
    least = 0 if is_own else _LEAST_ERROR * moments.sd
    lost = pivots.infinite + pivots.failed - moments.failed
    return least < error < math.inf and lost <= _MOST_LOST


def _bounds(source: "ResampledSource", j: int) -> tuple[float, float]:
    """The range of output j: as declared, or as the most extreme resamples show it."""
    if declared := source.traits[j].bounds:
        return declared
    moments = source.marginals[j].moments
    if source.parts[source.places[j][0]].is_costly:  # Only refits that stop at 0 show a bound.
        return 0.0 if moments.least == 0 else -math.inf, math.inf
    return infer_bounds(_probed(source, j), moments)


def _probed(source: "ResampledSource", j: int) -> Array:
    k, i = source.places[j]
    probe = partial(recognise.extremes, source.own(j), source.problem.runner)
    return source.watch.remember(Entry.RANGE_PROBES.of(k), probe)[:, i]


def is_set_by_data(source: "ResampledSource", j: int, side: int, end: tuple[float, float]) -> bool:
    if (
        source.is_distribution
        or Dependence.RESIZED in source.dependence
        or source.parts[source.places[j][0]].is_costly
    ):
        return False
    if any(sample.count_rows_within(*end) >= CEILING_ROWS for sample in source.own(j).samples):
        return False
    (low, high), bound = end, _bounds(source, j)[side]
    if low - 1e-9 * abs(low) <= bound <= high + 1e-9 * abs(high):
        return False
    # The last replicate need not be the last value of all.
    extreme = low if source.marginals[j].size is None else _probed(source, j)[side]
    return not (extreme > high if side else extreme < low)
