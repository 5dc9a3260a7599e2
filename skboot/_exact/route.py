"""What every route to an exact distribution offers the planner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._inference.marginal import Atoms, Marginal, Moments
from skboot._inference.ties import Rounding
from skboot._running.parallel import Runner


class Inapplicable(Exception):
    """A route cannot do this job. The message says why, for the planner to pass on."""


class TooCostly(Inapplicable):
    """A route suits this job, but not its size."""


@dataclass(eq=False)
class Solution:
    """The distribution of each output of a part."""

    marginals: list[Marginal]


class Plan(NamedTuple):
    """A way to the exact distribution of one part."""

    algorithm: str
    solve: Callable[[Sequence[Rounding], Runner, Log], Solution]
    nanoseconds: float = 0.0
    n_bytes: float = 0.0
    n_enumerated: float = 0.0
    """The count vectors, whole or in part, that it lists."""


def plan_of(algorithm: str, find: Callable[[Rounding, Runner], Marginal], *needs: float) -> Plan:
    """The plan of a route that finds one marginal and never calls the statistic."""
    return Plan(algorithm, lambda each, runner, _: Solution([find(each[0], runner)]), *needs)


class KnownAtoms(Atoms):
    """Atoms whose moments have a closed form."""

    def __init__(
        self, values: Array, probabilities: Array, rounding: Rounding, moments: Moments
    ) -> None:
        super().__init__(values, probabilities, rounding)
        self.moments = moments._replace(least=self.values[0], greatest=self.values[-1])
