"""The source of a result that resamples the data, whether by enumeration or by sampling."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from skboot._common.log import Log
from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._inference import methods
from skboot._inference.marginal import Atoms, Marginal, Sampled
from skboot._inference.providers import Joint, Pivots, refusal
from skboot._inference.result import Result
from skboot._inference.rule import Rule
from skboot._resampling.jackknives import ResampledJackknives
from skboot._resampling.outputs import ResampledOutputs
from skboot._resampling.parts import Parts
from skboot._running.watch import is_close
from skboot.statistics._base import Code, Errors, Evaluator
from skboot.statistics._levels import Levels

_MOST_LOST = 0.005
"""The greatest share of resamples without a usable standard error at which to studentize."""


class Studentized(NamedTuple):
    """Replicates of one part of a statistic, with their standard errors and the data's."""

    values: Array
    errors: Array
    own_errors: Array
    probabilities: Array | None = None


class ResampledSource(Parts, Pivots):
    """Makes the result, and does the further resampling that some methods need."""

    sampled: Callable[[], Result] | None = None
    """For an exact fit that may fall back: the result that it would then have had."""

    def settle(self, marginals: Sequence[Marginal], n_resamples: float) -> None:
        """Take the distributions, and keep the estimates with the fit or take a stored fit's."""
        problem = self.problem
        evaluator = problem.evaluator
        self.marginals = marginals
        self.n_resamples = n_resamples
        self.jackknives = ResampledJackknives(self)
        self._studentized: dict[int, Studentized] = {}
        now = np.array([self.estimate, evaluator.estimate])
        self.estimate, then = kept = self.memo.remember(Entry.ESTIMATES, lambda: now)
        if not np.array_equal(kept, now, equal_nan=True):
            self._check_kernels(then)
        if Code.FORMULA in evaluator.runs and Code.CALLABLE not in evaluator.runs:
            own = partial(evaluator.evaluate, evaluator.own_batches())
            self.watch.add("statistic", own, 1e-9 * np.abs(then))
        if Code.CALLABLE in evaluator.runs:
            slack = self._slack(then)
            self.watch.add(
                "statistic", lambda _: problem.bind(problem.samples).estimate, slack, then
            )
            for k, part in enumerate(self.parts):
                if part.errors == Errors.USERS:
                    probe = partial(part.standard_errors, part.own_batches())
                    self.watch.add(f"standard error of part {k}", probe, slack[self.outputs_of(k)])

    def _slack(self, estimate: Array) -> Array:
        """How far each output of `estimate` may move, and still be that of the same statistic."""
        # Another version of a model's solver may stop elsewhere.
        share = 0.1 if Code.MODEL in self.problem.evaluator.runs else 1e-6
        errors = np.array([marginal.moments.sd for marginal in self.marginals])
        return np.fmax(share * errors, 1e-9 * np.abs(estimate))

    def _check_kernels(self, then: Array) -> None:
        """Raise if a kernel disagrees with a stored estimate. The watch checks the callables."""
        now = self.problem.evaluator.estimate
        if not len(now) == len(then) == len(self.marginals):
            raise ValueError(f"The statistic had {len(then)} outputs, but now has {len(now)}.")
        for j in np.flatnonzero(~is_close(now, then, self._slack(then))):
            if Code.CALLABLE not in self.parts[self.places[j][0]].runs:
                raise ValueError(
                    f"The statistic gave {then[j]} when it was fitted, but now gives {now[j]}."
                )

    def result(
        self, algorithm: str, replicates: Array | None = None, joint: Joint | None = None
    ) -> Result:
        return Result(
            self.layout,
            self.estimate,
            self.estimate,
            self.marginals,
            ResampledOutputs(self, self.jackknives),
            algorithm,
            self.n_resamples,
            replicates,
            n_buckets=self.problem.samples[0].n_buckets,
            jackknives=self.jackknives,
            pivots=self,
            joint=joint,
            calibration=self.calibration,
            failures=self.failures,
            sampled=self.sampled,
            failure_hint=self._failure_hint(),
            source=self,
        )

    def _failure_hint(self) -> str:
        samples = self.problem.samples
        if not self.dependence.has_independent_units:
            return ""
        if samples[0].n_buckets:
            return "A resample may lack a small level of by, or a rare class. Merge or drop it."
        if isinstance(self.problem.evaluator, Levels):
            return (
                "A resample may lack a small level of by, or a class within it. Passing those "
                "labels as strata= too keeps their numbers fixed."
            )
        if len(samples) == len(samples[0].draws) == 1:
            return (
                "If they lack a rare class or level, its few rows decide the result, so merge it "
                "or get more of them. strata= keeps it in every resample, but adds no information."
            )
        return ""

    def failures(self, method: str, j: int) -> tuple[float, Log]:
        if method in ("percentile", "basic", "normal", "bc"):  # These need no work, nor the parts.
            return 0.0, Log()
        return self.watch.failures(method, *self.places[j])

    def has_pivot(self, j: int) -> bool:
        """Only the user's own standard errors count. The envelope does as well as a built-in's."""
        part = self.parts[self.places[j][0]]
        if not (part.errors == Errors.USERS and self.affords_studentizing(part)):
            return False
        rule = self.studentized(j)
        pivots = rule.distribution.moments
        lost = pivots.infinite + pivots.failed - self.marginals[j].moments.failed
        return 0 < -rule.slope < math.inf and lost <= _MOST_LOST

    @abstractmethod
    def calibration(self, j: int) -> Marginal:
        """The distribution of the estimate's level among the resamples of a resample."""

    @abstractmethod
    def affords_studentizing(self, part: Evaluator) -> bool:
        """Whether the default rule may studentize `part`, which has standard errors of its own."""

    @abstractmethod
    def studentize(self, k: int, log: Log) -> Studentized:
        """Part k's replicates with their standard errors."""

    def studentized(self, j: int) -> Rule:
        if self.is_distribution:
            raise refusal(
                "studentized", "needs observations, not the probabilities of a distribution"
            )
        k, i = self.places[j]
        if k not in self._studentized:
            self.watch.check()
            with self.watch.counting("studentized", k) as log:
                self._studentized[k] = self.studentize(k, log)
                if self.parts[k].errors == Errors.USERS:
                    log.count(self._studentized[k].errors)
        found = self._studentized[k]
        estimate = self.estimate[j : j + 1]
        values = found.values[:, i]
        errors = found.errors[:, i]
        own = found.own_errors[i]
        if self.parts[k].errors == Errors.USERS:
            errors = np.where(errors >= 0, errors, np.nan)
        else:
            errors = np.nan_to_num(errors, nan=0.0, posinf=np.inf)
        # A resample with no spread is infinitely far from the estimate, unless it equals it.
        errors = np.where(errors <= 1e-7 * own, 0.0, errors)
        pivots = (values - estimate) / errors
        low, high = self.marginals[j].ties.around(estimate)
        pivots[(low <= values) & (values <= high)] = 0.0
        marginal = (
            Sampled(pivots) if found.probabilities is None else Atoms(pivots, found.probabilities)
        )
        return methods.studentized(marginal, self.estimate[j], float(own))
