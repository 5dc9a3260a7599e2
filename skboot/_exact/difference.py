"""A difference or ratio of independent samples, from the distribution of each side alone."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from skboot._common.log import Log
from skboot._exact.pairs import Block, sum_of_pairs
from skboot._exact.route import Inapplicable, Plan, Solution, TooCostly
from skboot._exact.space import Space
from skboot._exact.table import TableSpace
from skboot._exact.tiles import Walk
from skboot._inference.marginal import Atoms, Moments
from skboot._inference.ties import Rounding
from skboot._kinds import Quantile
from skboot._running.parallel import Runner
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Evaluator, unexamined
from skboot.statistics._composite import ComparisonEvaluator, Ratio
from skboot.statistics._metrics.confusion import CountEvaluator
from skboot.statistics._moments import MomentEvaluator
from skboot.statistics._order import WindowEvaluator
from skboot.statistics._sums import SumEvaluator

_MOST_LISTED = 6_000_000
_ALWAYS_DRAWN = 60
"""A category that is expected this often is in every count vector of a table that can be listed."""


def _is_never_infinite(side: Evaluator) -> bool:
    if isinstance(side, WindowEvaluator):
        return bool(np.abs(side.sorted).max() < 1e140)
    if isinstance(side, CountEvaluator):
        return bool(np.isfinite(side.kinds(unexamined)[0].bounds).all())
    if not (isinstance(side, MomentEvaluator) and np.abs(side.columns[0]).max() < 1e70):
        return False
    if side.formula in (formulas.VARIANCE, formulas.DEVIATION):
        return side.sample.n_draws > side.ddof
    if side.formula == formulas.RATIO:  # A rate: no row has events without exposure.
        events, exposure = side.columns
        return bool(((exposure > 1e-70) | ((exposure == 0) & (events == 0))).all())
    return side.formula in (formulas.MEAN, formulas.SUM)


def _is_positive(side: Evaluator, table: TableSpace) -> bool:
    """Whether it is far from 0 on the whole table: a rate is so while no category is absent."""
    is_present = all(
        stratum.draws * stratum.shares.min() >= _ALWAYS_DRAWN for stratum in table.strata
    )
    return isinstance(side, SumEvaluator) and is_present and side.estimate[0] > 1e-70


def plan_listing(side: Evaluator, space: Space) -> Plan:
    """Enumerate one side, and keep its values."""
    size = space.estimated_size
    if size > _MOST_LISTED:
        raise TooCostly(f"lists at most {_MOST_LISTED:,} distinct resamples of each sample")

    def solve(roundings: Sequence[Rounding], runner: Runner, log: Log) -> Solution:
        values, p = Walk(side, space, side.evaluate).all(runner, log)
        return Solution([Atoms(values[:, 0], p, roundings[0], space.left_out)])

    name = "table" if isinstance(space, TableSpace) else "meet_in_the_middle"
    return Plan(name, solve, 1e6 + size * (side.cost + 200), 60 * size, size)


def _difference(a: Atoms, b: Atoms) -> tuple[Block, float, float]:
    """The pairs, their mean and their standard deviation."""
    block = Block(a.values, a.probabilities, -b.values[::-1], b.probabilities[::-1].copy())
    return block, a.moments.mean - b.moments.mean, float(np.hypot(a.moments.sd, b.moments.sd))


def _ratio(a: Atoms, b: Atoms) -> tuple[Block, float, float]:
    inverse = Atoms(1 / b.values, b.probabilities)
    block = Block(a.values, a.probabilities, inverse.values, inverse.probabilities, True)
    mean, sd, *_ = a.moments
    other_mean, other_sd, *_ = inverse.moments
    return block, mean * other_mean, math.hypot(sd * other_sd, sd * other_mean, mean * other_sd)


def _may_be_negative(side: Evaluator) -> bool:
    (kind,) = side.kinds(unexamined)
    return (
        max(kind.bounds[0], kind.values[0] if isinstance(kind, Quantile) else kind.extremes[0]) < 0
    )


def plan_tables(part: Evaluator) -> Plan:
    """A comparison from the table of each side."""
    if not (isinstance(part, ComparisonEvaluator) and part.layout.size == 1):
        raise Inapplicable("is for a comparison with one output")
    sides = [member.parts()[0] for member in part.members]
    tables = list(map(TableSpace, sides))
    is_ratio = isinstance(part.comparison, Ratio)
    is_signed = any(map(_may_be_negative, sides))
    if is_ratio and (is_signed or not _is_positive(sides[1], tables[1])):
        raise Inapplicable("needs a positive denominator")
    return plan_sides(sides, map(plan_listing, sides, tables), _ratio if is_ratio else _difference)


def plan_sides(
    sides: Sequence[Evaluator],
    routes: Iterable[Plan],
    compare: Callable[[Atoms, Atoms], tuple[Block, float, float]] = _difference,
) -> Plan:
    """Each of the `routes`, one for a side, must give a marginal that is `Atoms`."""
    if not all(map(_is_never_infinite, sides)):
        raise Inapplicable(
            "A difference has a short cut only for means, sums, variances, standard deviations, "
            "quantiles and trimmed means of finite data, and for rates."
        )
    plans = list(routes)

    def solve(roundings: Sequence[Rounding], runner: Runner, log: Log) -> Solution:
        a, b = (one.solve(roundings, runner, log).marginals[0] for one in plans)
        assert isinstance(a, Atoms) and isinstance(b, Atoms)
        block, mean, sd = compare(a, b)
        failed = a.moments.failed + (1 - a.moments.failed) * b.moments.failed
        # The pairs know their own extremes.
        marginal = sum_of_pairs(
            [block], roundings[0], Moments(mean, sd, math.nan, math.nan, failed)
        )
        marginal.left_out = max(a.left_out, b.left_out)
        return Solution([marginal])

    return Plan(
        "+".join(dict.fromkeys(one.algorithm for one in plans)),
        solve,
        1e6 + sum(one.nanoseconds for one in plans),
        max(one.n_bytes for one in plans) + min(one.n_bytes for one in plans) / 4,
        sum(one.n_enumerated for one in plans),
    )
