"""Picks the route to each part of a statistic, from costs that are estimated, never timed."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from skboot._exact.bivariate import plan_bivariate
from skboot._exact.difference import plan_listing, plan_sides, plan_tables
from skboot._exact.enumerate import Enumeration, cost_of, cost_per_vector
from skboot._exact.halves import plan_halves
from skboot._exact.lattice import FFT_HANDICAP, plan_lattice_sum
from skboot._exact.linear import as_linear, differenced
from skboot._exact.order import plan_order
from skboot._exact.route import Inapplicable, Plan, TooCostly
from skboot._exact.space import Space
from skboot._exact.table import TableSpace
from skboot.exceptions import TooManyResamplesError
from skboot.statistics._base import Code, Evaluator
from skboot.statistics._levels import Level

BUDGET_NANOSECONDS = 60e9
_BUDGET_BYTES = 2e9
_MOST_RANKED = 2**63 - 1
_TABLE_HANDICAP = 2e8
"""Nanoseconds added to a table's cost, so that routes which keep the far tails are preferred."""
_SLOW_CALL = 1e6
"""Nanoseconds for a callable that goes through pandas or scikit-learn."""
_WAYS_OUT = 'Use MonteCarloBootstrap or fallback="monte_carlo"'

Route = Callable[[Evaluator, Space], Plan]


class _Budget(NamedTuple):
    """What one part may cost."""

    max_resamples: float | None
    allows_tables: bool
    nanoseconds: float
    n_bytes: float


def _plan_lattice(part: Evaluator, space: Space) -> Plan:
    try:
        as_linear(part)
    except Inapplicable:
        return plan_bivariate(part, space)
    return plan_lattice_sum(part, space)


_ROUTES: dict[str, Route] = {
    "order": plan_order,
    "lattice": _plan_lattice,
    "fft": partial(plan_lattice_sum, by_transform=True),
    "meet_in_the_middle": plan_halves,
}
_ROUTES_OF_A_SIDE = {**_ROUTES, "meet_in_the_middle": plan_listing}
ALGORITHMS = ("auto", "enumerate", "table", *_ROUTES)


def _cap(part: Evaluator, space: Space, max_resamples: float | None) -> float:
    """The most count vectors to enumerate: by default about a minute's worth."""
    if max_resamples:
        return max_resamples
    return BUDGET_NANOSECONDS // cost_per_vector(part, space)


def can_enumerate(part: Evaluator, space: Space, max_resamples: float | None) -> bool:
    return space.estimated_size <= min(_cap(part, space, max_resamples), _MOST_RANKED)


def _plan_enumeration(name: str, part: Evaluator, space: Space) -> Plan:
    size = space.estimated_size
    n_bytes = 50 * min(size * part.layout.size, 4e6)
    return Plan(name, partial(Enumeration, part, space), cost_of(part, space), n_bytes, size)


def _affordable(one: Plan, budget: _Budget) -> Plan:
    if one.n_bytes > budget.n_bytes:
        raise TooCostly(f"would need about {one.n_bytes / 1e9:,.1f} GB, and may take 2")
    if one.nanoseconds > budget.nanoseconds:
        raise TooCostly(f"would need about {one.nanoseconds / 60e9:,.1f} minutes, and may take 1")
    if budget.max_resamples is not None and one.n_enumerated > budget.max_resamples:
        raise TooCostly(f"would list {one.n_enumerated:,} resamples, more than max_resamples")
    return one


def _cheapest(
    routes: Mapping[str, Route],
    algorithm: str,
    budget: _Budget,
    part: Evaluator,
    space: Space,
) -> Plan:
    plans = []
    obstacles = []
    for name in routes if algorithm == "auto" else [algorithm]:
        try:
            plans.append(_affordable(routes[name](part, space), budget))
        except Inapplicable as obstacle:
            obstacles.append(type(obstacle)(f'The "{name}" route {obstacle}.'))
    if not plans:
        raise max(obstacles, key=lambda obstacle: isinstance(obstacle, TooCostly))
    return min(plans, key=lambda one: one.nanoseconds)


def _as_own_sample(part: Evaluator, space: Space) -> tuple[Evaluator, Space]:
    """A level of ``by`` that has rows in every unit of its strata is a sample of its own."""
    if isinstance(part, Level) and not part.is_idle:
        whole = part.samples[0]
        own = Space.of(part.own.samples)
        strata = np.unique(whole.stratum_of_unit[part.units])
        is_whole = np.diff(whole.strata)[strata].sum() == len(part.units)
        if is_whole and np.array_equal(whole.draws[strata], own.draws):
            return part.own, own
    return part, space


def _short_cut(part: Evaluator, space: Space, algorithm: str, budget: _Budget) -> Plan:
    """The cheapest route other than enumeration."""
    part, space = _as_own_sample(part, space)
    if not (sides := differenced(part)):
        return _cheapest(_ROUTES, algorithm, budget, part, space)
    routes = (
        _cheapest(_ROUTES_OF_A_SIDE, algorithm, budget, s, Space.of(s.samples)) for s in sides
    )
    return plan_sides(sides, routes)


def _on_tables(part: Evaluator, space: Space, table: TableSpace, budget: _Budget) -> Iterator[Plan]:
    with contextlib.suppress(Inapplicable):
        yield _affordable(plan_tables(part), budget)
    if any(can_enumerate(part, one, budget.max_resamples) for one in (space, table)):
        yield _plan_enumeration("table", part, table)


def _plan(part: Evaluator, space: Space, algorithm: str, budget: _Budget) -> Plan:
    subject = part.layout.mention(range(part.layout.size))
    plans = []
    remark = ""
    if algorithm not in ("enumerate", "table"):
        try:
            plans.append(_short_cut(part, space, algorithm, budget))
        except Inapplicable as obstacle:
            is_costly = isinstance(obstacle, TooCostly)
            if algorithm != "auto":
                raise (TooManyResamplesError if is_costly else ValueError)(
                    f'algorithm="{algorithm}" cannot do {subject}. {obstacle} algorithm="auto" '
                    "picks a route that can, if there is one."
                ) from None
            remark = f" {obstacle}" if is_costly else ""

    # A short cut also reaches the far tails, and gives them up no sooner than to a transform.
    handicap = FFT_HANDICAP if plans else _TABLE_HANDICAP
    counted = space
    if algorithm in ("auto", "enumerate") and can_enumerate(part, space, budget.max_resamples):
        plans.append(_plan_enumeration("enumerate", part, space))
    is_slow = all(one.nanoseconds > handicap for one in plans)
    if algorithm == "table" or (algorithm == "auto" and budget.allows_tables and is_slow):
        table = TableSpace(part)
        for one in _on_tables(part, space, table, budget):
            plans.append(one._replace(nanoseconds=one.nanoseconds + handicap))
        counted = table if algorithm == "table" or table.estimated_size < space.size / 2 else space
    if not plans:
        likely = "" if counted is space else f', of which "table" would list {counted.describe()}'
        cap = min(_cap(part, counted, budget.max_resamples), _MOST_RANKED)
        can_raise = counted.estimated_size <= _MOST_RANKED
        raise TooManyResamplesError(
            f"The exact bootstrap of {subject} has {space.describe()} distinct resamples{likely}, "
            f"and the limit for it is {cap:,.0f}.{remark} "
            f"{_WAYS_OUT}{', or raise max_resamples' * can_raise}."
        )
    return min(plans, key=lambda one: one.nanoseconds)


def _check_together(plans: Sequence[Plan], max_resamples: float | None) -> None:
    """Refuse outputs that are affordable one by one, but not all at once."""
    minutes = sum(one.nanoseconds for one in plans) / 60e9
    gigabytes = sum(one.n_bytes for one in plans if one.n_enumerated) / 1e9  # Only those keep it.
    if max_resamples is None and len(plans) > 1 and (minutes > 5 or gigabytes > 4):
        raise TooManyResamplesError(
            f"Together the {len(plans):,} outputs would need about {minutes:,.1f} minutes and "
            f"{gigabytes:,.1f} GB, and may take 5 and 4. {_WAYS_OUT}, fit fewer at a time, or "
            "give max_resamples."
        )


def may_be_slow(parts: Sequence[Evaluator], plans: Sequence[Plan]) -> bool:
    """Whether a table would overrun the budget if its callable were a slow one.

    A table brings many calls within reach of large data, and nothing tells what a call costs.
    """
    calls = sum(
        one.n_enumerated
        for part, one in zip(parts, plans, strict=True)
        if one.algorithm == "table"
        and part.step == 1
        and not (part.compiled or Code.MODEL in part.runs)
    )
    return calls * _SLOW_CALL > BUDGET_NANOSECONDS


def plan(
    parts: Sequence[Evaluator],
    space: Space,
    algorithm: str,
    max_resamples: float | None,
    is_reopened: bool,
    allows_tables: bool,
) -> list[Plan]:
    """For each part, the cheapest route that `algorithm` allows.

    It raises `TooManyResamplesError` if the job is too large, and a plain `ValueError` if a route
    that was asked for does not suit it. A stored fit that `is_reopened` is never refused for its
    cost, which another release may have estimated differently.
    """

    def within(budget: _Budget) -> list[Plan]:
        plans = [_plan(part, space, algorithm, budget) for part in parts]
        _check_together(plans, budget.max_resamples)
        return plans

    try:
        return within(_Budget(max_resamples, allows_tables, BUDGET_NANOSECONDS, _BUDGET_BYTES))
    except TooManyResamplesError:
        if not is_reopened:
            raise
    return within(_Budget(math.inf, allows_tables, math.inf, math.inf))
