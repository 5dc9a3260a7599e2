"""The source of a result that covers all the resamples."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from skboot._common.log import Log
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array
from skboot._exact import calibration
from skboot._exact.enumerate import Enumeration
from skboot._exact.linear import linear_covariance
from skboot._exact.plan import can_enumerate, plan
from skboot._exact.space import Space
from skboot._exact.table import TableSpace
from skboot._exact.tiles import Walk
from skboot._findings import report
from skboot._inference.marginal import Atoms, Marginal
from skboot._inference.providers import Chunks, Joint, refusal
from skboot._inference.result import Result
from skboot._resampling import nested
from skboot._resampling.probes import check_callables
from skboot._resampling.problem import Problem
from skboot._resampling.source import ResampledSource, Studentized
from skboot.exceptions import TooManyResamplesError
from skboot.statistics._base import Errors, Evaluator

_MOST_STUDENTIZED = 6_000_000
_MOST_JACKKNIFED = 400_000
_MOST_STUDENTIZED_UNASKED = 400_000
_MOST_CALLS_UNASKED = 100_000
_SAMPLE_INSTEAD = 'Use MonteCarloBootstrap for it, or method="bca" or "expanded" here'


def merge_ties(problem: Problem) -> tuple[Problem, Array]:
    """The problem with equal rows as one unit, and the estimate from the rows as given."""
    if problem.options.uses_origins:  # The statistic tells equal rows apart.
        rows = problem.on([sample.expanded() for sample in problem.samples])
        return rows, rows.evaluator.estimate
    by_index = problem.options.uses_index
    merged = problem.on([sample.merged(by_index) for sample in problem.samples])
    keys = merged.evaluator.layout.keys
    given = problem.evaluator
    if len(keys) != given.layout.size:
        raise ValueError("The number of the statistic's outputs depends on the order of rows.")
    return merged, given.estimate[given.layout.find(keys) or slice(None)]


class ExactSource(ResampledSource, Joint):
    """The exact distribution of each part of a statistic, each by its own route."""

    def __init__(self, problem: Problem, max_resamples: float | None, memo: Memo) -> None:
        super().__init__(*merge_ties(problem), memo)
        self.max_resamples = max_resamples
        self.space = Space.of(self.problem.samples)
        self.is_reopened = memo.get(Entry.ESTIMATES) is not None
        self._calibrations: dict[int, Marginal] = {}

    def plan(self, algorithm: str, allows_tables: bool = True) -> Self:
        """Choose the routes, or raise `TooManyResamplesError` if a part has none."""
        self._allows_tables = allows_tables
        self.plans = plan(
            self.parts,
            self.space,
            algorithm,
            self.max_resamples,
            self.is_reopened,
            self._allows_tables,
        )
        return self

    def solve(self, log: Log) -> Result:
        roundings = iter(self.problem.roundings())
        self.solutions = []
        for part, one in zip(self.parts, self.plans, strict=True):
            own = [next(roundings) for _ in range(part.layout.size)]
            self.solutions.append(one.solve(own, self.problem.runner, log))
        marginals = [marginal for solution in self.solutions for marginal in solution.marginals]
        self.settle(marginals, self.space.size)
        if self.is_reopened:
            self.watch.check()
        else:
            found = check_callables(
                self.problem,
                self.estimate,
                self.marginals,
                lambda k: self.values(k, self.space_of(k)),
            )
            report(found, self.layout)
        routes = (name for one in self.plans for name in one.algorithm.split("+"))
        return self.result("+".join(dict.fromkeys(routes)), joint=self)

    def covariance(self) -> Array | None:
        closed = linear_covariance(self.parts, self.space)
        if closed is None and self.sampled and self._joint_space is None:
            return self.sampled().covariance()
        return closed

    def space_of(self, k: int) -> Space:
        """The count vectors of part k: its table, or else all of them."""
        solution = self.solutions[k]
        return solution.walk.space if isinstance(solution, Enumeration) else self.space

    @cached_property
    def _joint_space(self) -> Space | None:
        """The count vectors on which to have all the outputs, if any are affordable."""
        evaluator = self.problem.evaluator
        spaces = set(map(self.space_of, range(len(self.parts))))
        if len(spaces) == 1 and all(isinstance(one, Enumeration) for one in self.solutions):
            return spaces.pop()
        choices = [self.space, TableSpace(evaluator)] if self._allows_tables else [self.space]
        space = min(choices, key=lambda one: one.estimated_size)
        return space if can_enumerate(evaluator, space, self.max_resamples) else None

    @property
    def left_out(self) -> float:
        return max(
            (self._joint_space or self.space).left_out, *(m.left_out for m in self.marginals)
        )

    def chunks(self, most: float) -> Chunks:
        evaluator = self.problem.evaluator
        space = self._joint_space
        if space is None or space.estimated_size > most:
            raise TooManyResamplesError(
                f"The outputs have {(space or self.space).describe()} distinct resamples "
                "together, which are too many to list."
            )
        found = [s for s in self.solutions if isinstance(s, Enumeration) and s.walk.space is space]
        if len(self.solutions) == len(found) == 1:
            return found[0].chunks()
        kept = [solution.kept for solution in found if solution.kept is not None]
        if len(kept) == len(self.solutions):
            return [(np.hstack([values for values, _ in kept]), kept[0][1])]
        return Walk(evaluator, space, evaluator.evaluate).chunks(self.problem.runner)

    def values(self, k: int, space: Space) -> tuple[Array, Array]:
        """Part k on every count vector of `space`, and their probabilities."""
        solution = self.solutions[k]
        part = self.parts[k]
        if isinstance(solution, Enumeration) and solution.kept and solution.walk.space is space:
            return solution.kept
        return Walk(part, space, part.evaluate).all(self.problem.runner, Log())

    def _fits(self, space: Space, most: float) -> bool:
        cap = min(most, self.max_resamples or math.inf)
        return space.size <= cap and space.size * self.space.n_units <= 40 * most

    def affords_studentizing(self, part: Evaluator) -> bool:
        most = _MOST_STUDENTIZED_UNASKED if part.compiled else _MOST_CALLS_UNASKED
        return self._fits(self.space, min(most, _MOST_STUDENTIZED // part.layout.size))

    def studentize(self, k: int, log: Log) -> Studentized:
        part = self.parts[k]
        space = self.space_of(k)
        runner = self.problem.runner
        most = (
            _MOST_STUDENTIZED // part.layout.size
            if part.errors != Errors.NONE
            else _MOST_JACKKNIFED
        )
        if not self._fits(space, most):
            if self.sampled:
                return self.sampled().source.studentize(k, log)
            raise refusal(
                "studentized",
                f"needs a standard error on each of {space.describe()} resamples, and the "
                f"limit is {min(most, self.max_resamples or most):,.0f}. {_SAMPLE_INSTEAD}",
            )
        values, probabilities = self.values(k, space)
        if part.errors != Errors.NONE:
            errors = Walk(part, space, part.standard_errors).all(runner, log)[0]
            own = part.standard_errors(part.own_batches(), Log())
        else:
            every = space.batches(space.vectors(0, len(values))[0])
            errors, own = (
                nested.jackknife_errors(part, [batch.counts for batch in batches], runner, log)
                for batches in (every, part.own_batches())
            )
        return Studentized(values, errors, own[0], probabilities)

    def calibration(self, j: int) -> Marginal:
        if not (
            calibration.is_affordable(self.space)
            and self._fits(self.space, calibration.MOST_VECTORS)
        ):
            if self.sampled:
                return self.sampled().source.calibration(j)
            raise refusal(
                "calibrated",
                f"needs every resample of each of {self.space.describe()} resamples, which is "
                f"affordable up to 10 distinct rows. {_SAMPLE_INSTEAD}",
            )
        if j not in self._calibrations:
            k, i = self.places[j]
            values, probabilities = self.values(k, self.space)
            low, high = self.marginals[j].ties.around(self.estimate[j])
            scores = ((values[:, i] < low) * 1.0 + (values[:, i] <= high)) / 2
            scores[np.isnan(values[:, i])] = np.nan
            levels = calibration.inner_means(self.space, scores)
            # A level is often exactly a step of the CDF, and belongs to the value below it.
            levels = (levels - 1e-13).clip(0)
            self._calibrations[j] = Atoms(levels, probabilities)
        return self._calibrations[j]
