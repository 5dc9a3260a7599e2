"""Picks the route to each part of a statistic, from costs that are estimated, never timed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from skboot._exact.enumerate import Enumeration, cost_per_vector
from skboot._exact.space import Space
from skboot._inference.marginal import Marginal
from skboot._inference.ties import Rounding
from skboot._log import Log
from skboot._parallel import Runner
from skboot.exceptions import TooManyResamplesError
from skboot.statistics._base import Evaluator

ALGORITHMS = ("auto", "enumerate")
_BUDGET_NANOSECONDS = 60e9


class Solution(Protocol):
    marginals: list[Marginal]


class Plan(NamedTuple):
    """A way to the exact distribution of one part."""

    algorithm: str
    solve: Callable[[Sequence[Rounding], Runner, Log], Solution]


def enumeration_limit(part: Evaluator, space: Space, max_resamples: float | None) -> float:
    """The most count vectors to enumerate: by default about a minute's worth."""
    return (
        _BUDGET_NANOSECONDS // cost_per_vector(part, space)
        if max_resamples is None
        else max_resamples
    )


def plan(part: Evaluator, space: Space, algorithm: str, max_resamples: float | None) -> Plan:
    """The cheapest route that `algorithm` allows, or `TooManyResamplesError`."""
    limit = enumeration_limit(part, space, max_resamples)
    if space.size > limit or space.size >= 2**63:
        raise TooManyResamplesError(
            f"The exact bootstrap of {part.layout.mention(range(part.layout.size))} has "
            f"{space.describe()} distinct resamples, and the limit for it is {limit:,.0f}. Use "
            'MonteCarloBootstrap or fallback="monte_carlo", or raise max_resamples.'
        )
    return Plan("enumerate", lambda *rest: Enumeration(part, space, *rest))
