"""Statistics that are a fixed multiple of a sum over the units drawn, and their moments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skboot._common.scale import unit_of
from skboot._common.typing import Array
from skboot._exact.route import Inapplicable
from skboot._exact.space import Space
from skboot._inference.marginal import Moments
from skboot._sample import Sample
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Evaluator
from skboot.statistics._composite import ComparisonEvaluator, Difference
from skboot.statistics._moments import MomentEvaluator


class Linear(NamedTuple):
    """The statistic is ``counts @ totals / divisor``."""

    totals: Array
    divisor: float

    def moments(self, space: Space) -> Moments:
        draws = space.draws
        starts = space.edges[:-1]
        means, scores = _standardised(self.totals, space)
        mean, least, greatest = (
            float((draws / self.divisor * by_stratum).sum())
            for by_stratum in (
                means,
                np.minimum.reduceat(self.totals, starts),
                np.maximum.reduceat(self.totals, starts),
            )
        )
        unit = unit_of(scores)
        sd = np.sqrt(((scores / unit) ** 2).sum()) * unit / abs(self.divisor)
        return Moments(mean, float(sd), least, greatest)


def _standardised(totals: Array, space: Space) -> tuple[Array, Array]:
    """The mean of each stratum, and for each unit a score whose squares add up to the variance."""
    starts = space.edges[:-1]
    widths = np.diff(space.edges)
    shares = space.shares
    rough = np.add.reduceat(shares * totals, starts)
    rough = rough.clip(np.minimum.reduceat(totals, starts), np.maximum.reduceat(totals, starts))
    deviations = totals - rough.repeat(widths)
    shifts = np.add.reduceat(shares * deviations, starts)
    draws = space.draws.repeat(widths)
    return rough + shifts, np.sqrt(draws * shares) * (deviations - shifts.repeat(widths))


def unit_weights(sample: Sample) -> Array:
    """The weight that each unit brings to a mean: its number of rows, unless they carry weights."""
    return sample.by_unit(np.ones(sample.n_rows) if sample.weights is None else sample.weights)


def unit_totals(part: MomentEvaluator) -> Array:
    sample = part.sample
    column = part.columns[0]
    return sample.by_unit(column if sample.weights is None else column * sample.weights)


def fixed_weight(sample: Sample) -> float | None:
    """The total weight of a resample, if it is the same for all of them."""
    weights = unit_weights(sample)
    firsts = weights[sample.strata[:-1]]
    is_fixed = (weights == firsts[sample.stratum_of_unit]).all()
    return float((firsts * sample.draws).sum()) if is_fixed else None


def as_linear(part: Evaluator) -> Linear:
    if not (isinstance(part, MomentEvaluator) and part.formula in (formulas.MEAN, formulas.SUM)):
        raise Inapplicable("is for a mean or a sum")
    divisor = fixed_weight(part.sample) if part.formula == formulas.MEAN else 1.0
    if divisor is None:
        raise Inapplicable(
            "needs the same total weight in every resample, which clusters of unequal sizes and "
            "sampling weights do not give"
        )
    totals = unit_totals(part)
    if not np.abs(totals).max() < 1e140:
        raise Inapplicable("needs values below 1e140")
    return Linear(totals, divisor)


def differenced(part: Evaluator) -> Sequence[Evaluator]:
    """The two sides of a difference with one output; otherwise nothing."""
    if isinstance(part, ComparisonEvaluator) and isinstance(part.comparison, Difference):
        sides = [member.parts()[0] for member in part.members]
        return sides if part.layout.size == 1 else ()
    return ()


def linear_covariance(parts: Sequence[Evaluator], space: Space) -> Array | None:
    """The covariance of means, sums and their differences. None if any part is something else."""
    rows = []
    for part in parts:
        try:
            sides = [as_linear(side) for side in differenced(part) or [part]]
        except Inapplicable:
            return None
        scores = _standardised(np.concatenate([side.totals for side in sides]), space)[1]
        divisors = [sign * side.divisor for sign, side in zip((1, -1), sides, strict=False)]
        rows.append(scores / np.repeat(divisors, [len(side.totals) for side in sides]))
    return np.array(rows) @ np.array(rows).T
