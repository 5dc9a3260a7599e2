"""The source of a result that resamples the data, whether by enumeration or by sampling."""

import bisect
import itertools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple, cast

import numpy as np

from skboot._findings import Finding
from skboot._inference import closed, methods
from skboot._inference.default import Facts
from skboot._inference.jackknife import Jackknife, JackknifeSummary, cosines_for
from skboot._inference.marginal import Atoms, Marginal, Sampled
from skboot._inference.result import Result
from skboot._inference.rule import Rule
from skboot._inference.source import Source, refusal
from skboot._log import Log
from skboot._memo import Entry, Memo
from skboot._resampling import jackknife
from skboot._resampling.facts import find_facts, is_set_by_data
from skboot._resampling.problem import Problem
from skboot._sample import Dependence, Sample
from skboot._typing import Array
from skboot._watch import Watch, is_close
from skboot.schemes._design import Design
from skboot.schemes._iid import Independent
from skboot.statistics._base import Evaluator
from skboot.statistics._levels import Level, Levels


class Studentized(NamedTuple):
    """Replicates of one part of a statistic, with their standard errors and the data's."""

    values: Array
    errors: Array
    own_errors: Array
    probabilities: Array | None = None


class ResampledSource(Source, ABC):
    """Does further work on first use, and only for the part `k` of the statistic that needs it."""

    marginals: Sequence[Marginal]

    def __init__(
        self, problem: Problem, estimate: Array, memo: Memo, designs: Sequence[Design] = ()
    ) -> None:
        """There is one of `designs` for each sample. By default units are drawn independently."""
        self.problem, self.memo, self.watch = problem, memo, Watch(memo)
        evaluator, samples = problem.evaluator, problem.samples
        self.layout, self.traits = evaluator.layout, evaluator.traits
        self.estimate = estimate
        self.designs = designs or [Independent(sample, 0) for sample in samples]
        self.dependence = reduce(operator.or_, (design.dependence for design in self.designs))
        self.is_distribution = samples[0].is_distribution
        if len(samples) == len(samples[0].draws) == 1:
            self.failure_hint = (
                "If they lack a rare class or level, its few rows decide the result, so merge it "
                "or get more of them. strata= keeps it in every resample, but adds no information."
            )
        if isinstance(evaluator, Levels):
            self.failure_hint = (
                "A resample may lack a small level of by, or a class within it. Passing those "
                "labels as strata= too keeps their numbers fixed."
            )
        self._studentized: dict[int, Studentized] = {}
        self._facts: dict[int, Facts] = {}
        self._summaries: dict[int, JackknifeSummary] = {}
        self._recent: tuple[int, list[Jackknife]] = (-1, [])

    @cached_property
    def parts(self) -> list[Evaluator]:
        return self.problem.evaluator.parts()

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """For each output, the number of its part and its position there."""
        return [(k, i) for k, part in enumerate(self.parts) for i in range(part.layout.size)]

    def settle(self, marginals: Sequence[Marginal]) -> None:
        """Take the distributions, and keep the estimates with the fit or take a stored fit's."""
        problem, evaluator, self.marginals = self.problem, self.problem.evaluator, marginals
        self._studentized.clear()
        self._facts.clear()
        now = np.array([self.estimate, evaluator.estimate])
        self.estimate, then = kept = self.memo.remember(Entry.ESTIMATES, lambda: now)
        if not np.array_equal(kept, now, equal_nan=True):
            self._check_kernels(then)
        if evaluator.may_change and not evaluator.sees_order:
            own = partial(evaluator.evaluate, evaluator.own_batches())
            self.watch.add("statistic", own, 1e-9 * np.abs(then))
        if evaluator.sees_order:
            slack = self._slack(then)
            self.watch.add(
                "statistic", lambda _: problem.bind(problem.samples).estimate, slack, then
            )
            for k, part in enumerate(self.parts):
                if part.trusts_standard_errors:
                    probe = partial(part.standard_errors, part.own_batches())
                    self.watch.add(f"standard error of part {k}", probe, slack[self.outputs_of(k)])

    def _slack(self, estimate: Array) -> Array:
        """How far each output of `estimate` may move, and still be that of the same statistic."""
        # Another version of a model's solver may stop elsewhere.
        share = 0.1 if self.problem.evaluator.is_costly else 1e-6
        errors = np.array([marginal.moments.sd for marginal in self.marginals])
        return np.fmax(share * errors, 1e-9 * np.abs(estimate))

    def _check_kernels(self, then: Array) -> None:
        """Raise if a kernel disagrees with a stored estimate. The watch checks the callables."""
        now = self.problem.evaluator.estimate
        if not len(now) == len(then) == len(self.marginals):
            raise ValueError(f"The statistic had {len(then)} outputs, but now has {len(now)}.")
        for j in np.flatnonzero(~is_close(now, then, self._slack(then))):
            if not self.parts[self.places[j][0]].sees_order:
                raise ValueError(
                    f"The statistic gave {then[j]} when it was fitted, but now gives {now[j]}."
                )

    def result(self, algorithm: str, size: float, replicates: Array | None = None) -> Result:
        estimate, marginals = self.estimate, self.marginals
        return Result(self.layout, estimate, estimate, marginals, self, algorithm, size, replicates)

    def outputs_of(self, k: int) -> list[int]:
        first = bisect.bisect_left(self.places, (k, 0))
        return list(range(first, first + self.parts[k].layout.size))

    def own(self, j: int) -> Evaluator:
        """The part with output j, on the rows that it reads. Its inference follows those."""
        return self.parts[self.places[j][0]].own

    def n_units(self, j: int) -> int:
        """The number of independent observations behind output j: rows, or clusters."""
        return int(sum(sample.stratum_sizes.sum() for sample in self.own(j).samples))

    def _delete(self, k: int, which: int, grouped: bool = False, whole: bool = False) -> Jackknife:
        """Pieces of the part's own rows, unless they must be those of the `whole` sample."""
        problem = self.problem
        design = self.designs[which]
        part = self.parts[k] if whole or Dependence.SERIAL in self.dependence else self.parts[k].own

        def estimate(samples: Sequence[Sample]) -> Array:
            return problem.bind(samples).parts()[k].estimate

        with self.watch.counting("bca", k) as log:
            if self.is_distribution:
                found = jackknife.perturb(estimate, problem.samples, which)
            else:
                found = jackknife.delete(part, which, design, problem.runner, log, grouped)
            log.count(found.values)
        return found

    def failures(self, method: str, j: int) -> tuple[float, Log]:
        if method in ("percentile", "basic", "normal", "bc"):  # These need no work, nor the parts.
            return 0.0, Log()
        return self.watch.failures(method, *self.places[j])

    def jackknives_of(self, k: int) -> list[Jackknife]:
        """One for each sample."""
        samples = range(len(self.problem.samples))
        if self.parts[k].is_cheap:
            if (recent := self._recent)[0] != k:
                if self.parts[k].may_change:
                    self.watch.check()
                recent = self._recent = k, [self._delete(k, which) for which in samples]
            return recent[1]
        stored = self.watch.remember(
            Entry.JACKKNIFE_VALUES.of(k), lambda: [tuple(self._delete(k, i)) for i in samples]
        )
        return [Jackknife(*fields) for fields in stored]

    def jackknife(self, most: float) -> Jackknife:
        evaluator, parts = self.problem.evaluator, range(len(self.parts))
        if (
            not isinstance(evaluator, Levels)
            or Dependence.SERIAL in self.dependence
            or self.is_distribution
        ):
            return self._together(parts, most)
        if not evaluator.are_disjoint:
            return self._together(parts, most, whole=True)
        by_level = itertools.groupby(parts, lambda k: id(cast(Level, self.parts[k]).units))
        most = max(most / len(evaluator.members), jackknife.MOST_DELETIONS)
        found = [self._together(list(some), most) for _, some in by_level]
        return Jackknife.side_by_side(found, self.estimate)

    def _together(self, parts: Sequence[int], most: float, whole: bool = False) -> Jackknife:
        """Some parts on the same pieces. With `whole`, they are levels that share clusters."""
        joined = []
        for which, found in enumerate(zip(*map(self.jackknives_of, parts), strict=True)):
            pairs, sample = list(zip(parts, found, strict=True)), self.problem.samples[which]
            size = sample.n_units if whole else len(found[0].values)
            if size > most or any(one.is_grouped for one in found):
                found = tuple(
                    one if one.is_grouped and not whole else self._delete(k, which, True, whole)
                    for k, one in pairs
                )
            elif whole:
                values = (
                    cast(Level, self.parts[k]).spread(one.values, self.parts[k].estimate)
                    for k, one in pairs
                )
                found = tuple(
                    Jackknife.of_units(one, sample.own_counts, sample.strata) for one in values
                )
            joined.append(found[0]._replace(values=np.hstack([one.values for one in found])))
        return Jackknife.join(joined)

    def _series_of(self, k: int) -> Jackknife:
        """Runs of rows, since deleting one row would make neighbours of two that are not."""
        part, runner = self.parts[k], self.problem.runner

        def compute() -> tuple[Array, ...]:
            n = part.samples[0].n_units
            with self.watch.counting("bca", k) as log:
                found = jackknife.delete_runs(part, max(n // (3 * cosines_for(n)), 2), runner, log)
                log.count(found.values)
            return tuple(found)

        return Jackknife(*self.watch.remember(Entry.SERIAL_JACKKNIFE.of(k), compute))

    def series(self) -> tuple[Jackknife, int]:
        found = [self._series_of(k) for k in range(len(self.parts))]
        return found[0]._replace(
            values=np.hstack([one.values for one in found])
        ), self.problem.samples[0].n_units

    def jackknife_summary(self, j: int) -> JackknifeSummary:
        if j not in self._summaries:
            k, i = self.places[j]
            if Dependence.SERIAL in self.dependence:
                found, sd = self._series_of(k), self.marginals[j].moments.sd
                self._summaries[j] = found.serial_summary(i, self.n_units(j), self.estimate[j], sd)
            else:
                self._summaries[j] = Jackknife.join(self.jackknives_of(k)).summary(
                    i, self.estimate[j]
                )
        return self._summaries[j]

    def _for_named_methods(self, j: int) -> Array:
        """The acceleration, the degrees of freedom, the shortfall, and whether it is smooth."""
        k, i = self.places[j]

        def compute() -> Array:
            by_sample = self.jackknives_of(k)
            pairs, whole = (
                list(zip(self.own(j).samples, by_sample, strict=True)),
                Jackknife.join(by_sample),
            )
            rows = []
            for i in range(self.parts[k].layout.size):
                is_smooth = any(jackknife.is_smooth(sample, one, i) for sample, one in pairs)
                rows.append([whole.acceleration(i), *whole.degrees_of_freedom(i), is_smooth])
            return np.array(rows)

        return self.memo.remember(Entry.JACKKNIFE_SUMMARY.of(k), compute)[i]

    def acceleration(self, j: int) -> float:
        return self._for_named_methods(j)[0]

    def degrees_of_freedom(self, j: int) -> tuple[float, float]:
        if len(samples := self.own(j).samples) == len(samples[0].draws) == 1:
            n = max(self.n_units(j) / (self.designs[0].block_length or 1), 2)
            return n - 1, n / (n - 1)
        df, shortfall = self._for_named_methods(j)[1:3]
        if self.keeps_places(j):  # As for strata of equal variances.
            n, n_strata = self.n_units(j), sum(len(sample.draws) for sample in samples)
            return max(n - n_strata, 1), n / max(n - n_strata, 1)
        return df, shortfall

    def keeps_places(self, j: int) -> bool:
        """Whether a callable of strata has no jackknife, as when it reads a mask from outside."""
        part = self.own(j)
        if not part.sees_order or len(part.samples[0].draws) == 1:
            return False
        k, i = self.places[j]
        return all(np.isnan(one.values[:, i]).all() for one in self.jackknives_of(k))

    def is_smooth(self, j: int) -> bool:
        declared = self.traits[j].smooth
        return bool(self._for_named_methods(j)[3]) if declared is None else declared

    def facts(self, j: int) -> Facts:
        if j not in self._facts:
            self._facts[j] = find_facts(self, j)
        return self._facts[j]

    def findings(self, methods: Sequence[str]) -> list[Finding]:
        samples = self.problem.samples
        is_flat = len(samples) > 1 and any(sample.is_constant for sample in samples)
        findings = [Finding("resample_size")] if Dependence.RESIZED in self.dependence else []
        for j, (marginal, trait) in enumerate(zip(self.marginals, self.traits, strict=True)):
            if marginal.is_point:
                findings += self._check_point(j, methods[j])
                continue
            findings += self._check_edge(j, methods[j])
            if len(samples) > 1 and not self.is_distribution and (is_flat or trait.is_flat):
                findings.append(Finding("constant_sample", j))
        return findings

    def _check_edge(self, j: int, method: str) -> list[Finding]:
        marginal, estimate = self.marginals[j], self.estimate[j : j + 1]
        if method in closed.NAMES or not marginal.is_at_edge(estimate[0]):
            return []
        if not marginal.split(estimate)[1][0]:
            return [Finding("estimate_outside", j)]
        has_own_limits = method == "envelope" and self.traits[j].trials
        return [] if has_own_limits else [Finding("estimate_at_edge", j)]

    def _check_point(self, j: int, method: str) -> list[Finding]:
        """What is left to say of an output that never varies, but has limits of its own."""
        trait = self.traits[j]
        if method == "order" and trait.is_flat:
            return [Finding("constant", j)]
        # Where some rows give another value, the output is not just a constant.
        if method == "mid_p" and trait.trials is None and self.facts(j).trials >= self.n_units(j):
            return [Finding("assumed_share", j, self.n_units(j))]
        return []

    def quantiles_behind(self, j: int) -> list[tuple[Array, Array, float]]:
        return [
            one.order
            for one in self.traits[j].compared
            if one.order and self.dependence.has_independent_units
        ]

    def is_fixed(self, j: int) -> bool:
        return self.traits[j].is_fixed

    def is_set_by_data(self, j: int, side: int, end: tuple[float, float]) -> bool:
        return is_set_by_data(self, j, side, end)

    def influence(self) -> tuple[Array, Jackknife]:
        whole = isinstance(self.problem.evaluator, Levels) and not self.is_distribution
        found, positions, first = self._together(range(len(self.parts)), math.inf, whole), [], 0
        if found.is_grouped:
            raise ValueError(
                "The jackknife deletes groups of rows here, because of the scheme or the size "
                "of the data, so single rows have no influence to show."
            )
        for sample in self.problem.samples:
            rows = np.unique(sample.units, return_index=True)[1]
            positions.append(first + (rows if sample.origin is None else sample.origin[rows]))
            first = positions[-1].max() + 1
        return np.concatenate(positions), found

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
                if self.parts[k].trusts_standard_errors:
                    log.count(self._studentized[k].errors)
        found, estimate = self._studentized[k], self.estimate[j : j + 1]
        values, errors, own = found.values[:, i], found.errors[:, i], found.own_errors[i]
        if self.parts[k].trusts_standard_errors:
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
