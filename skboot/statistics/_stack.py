"""Several evaluators side by side, on the same resamples."""

import math
import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kinds import Kind
from skboot._sample import Batch
from skboot._sample.row_codes import row_codes
from skboot.statistics._base import Evaluator, Examine, Precision


class Combination(Evaluator):
    """An evaluator made of others. It can do what all of them can."""

    def __init__(self, members: Sequence[Evaluator]) -> None:
        self.members = members
        self.compiled = all(member.compiled for member in members)
        self.runs = reduce(operator.or_, (member.runs for member in members))
        self.errors = min(member.errors for member in members)
        self._block = min(member.block for member in members)
        self.step = math.gcd(max(member.step for member in members), self._block)

    @property
    def cost(self) -> float:
        return sum(member.cost for member in self.members)

    @property
    def block(self) -> int:
        return self._block


def leaves_of(evaluator: Evaluator, through: type[Combination] = Combination) -> list[Evaluator]:
    """The evaluators that remain when each combination of the type `through` is taken apart."""
    if isinstance(evaluator, through):
        return [leaf for member in evaluator.members for leaf in leaves_of(member, through)]
    return [evaluator]


class Stack(Combination):
    """The outputs of several evaluators of the same samples."""

    def __init__(self, members: Sequence[Evaluator], layout: Layout) -> None:
        super().__init__(members)
        self.samples = members[0].samples
        self.layout = layout
        self.estimate = np.concatenate([member.estimate for member in members])

    def kinds(self, examine: Examine) -> list[Kind]:
        return [kind for member in self.members for kind in member.kinds(examine)]

    @property
    def precisions(self) -> list[Precision]:
        return [one for member in self.members for one in member.precisions]

    def parts(self) -> list[Evaluator]:
        return [part for member in self.members for part in member.parts()]

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        return np.hstack([member.evaluate(batches, log) for member in self.members])

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        return np.hstack([member.standard_errors(batches, log) for member in self.members])

    def leave_one_out(self, which: int) -> Array | None:
        values = [member.leave_one_out(which) for member in self.members]
        known = [value for value in values if value is not None]
        return np.hstack(known) if len(known) == len(values) else None

    def categories(self, which: int) -> Array | None:
        codes = [member.categories(which) for member in self.members]
        return None if any(one is None for one in codes) else row_codes(*codes)
