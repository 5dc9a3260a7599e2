"""A fitted statistic as parts, each of which does further work only for its own outputs."""

import bisect
import operator
from collections.abc import Sequence
from functools import cached_property, reduce

from skboot._common.memo import Memo
from skboot._common.typing import Array
from skboot._inference.marginal import Marginal
from skboot._resampling.problem import Problem
from skboot._running.watch import Watch
from skboot._sample import Dependence
from skboot.schemes._classical import Independent
from skboot.schemes._design import Design
from skboot.statistics._base import Evaluator


class Parts:
    """A fit, seen as evaluators that can run separately, such as the entries of a dict.

    Throughout, `j` is the number of an output, `k` that of a part, and `i` a position in a part.
    """

    marginals: Sequence[Marginal]
    n_resamples: float

    def __init__(
        self, problem: Problem, estimate: Array, memo: Memo, designs: Sequence[Design] = ()
    ) -> None:
        """There is one of `designs` for each sample. By default units are drawn independently."""
        self.problem = problem
        self.estimate = estimate
        self.memo = memo
        self.watch = Watch(memo)
        self.layout = problem.evaluator.layout
        self.designs = designs or [Independent(sample, 0) for sample in problem.samples]
        self.dependence: Dependence = reduce(operator.or_, (one.dependence for one in self.designs))
        self.is_distribution = problem.samples[0].is_distribution

    @cached_property
    def parts(self) -> list[Evaluator]:
        return self.problem.evaluator.parts()

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """For each output, the number of its part and its position there."""
        return [(k, i) for k, part in enumerate(self.parts) for i in range(part.layout.size)]

    def outputs_of(self, k: int) -> list[int]:
        first = bisect.bisect_left(self.places, (k, 0))
        return list(range(first, first + self.parts[k].layout.size))

    def own(self, j: int) -> Evaluator:
        """The part that has output j, bound to just the rows that it reads."""
        return self.parts[self.places[j][0]].own

    def n_units(self, j: int) -> int:
        """The number of independent observations behind output j: rows, or clusters."""
        return int(sum(sample.stratum_sizes.sum() for sample in self.own(j).samples))

    def has_strata(self, j: int) -> bool:
        """Whether the rows behind output j lie in several strata of one sample."""
        return any(len(sample.draws) > 1 for sample in self.own(j).samples)
