"""The source of a result whose resamples are sampled."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from skboot._common.log import Log
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array
from skboot._findings import report, where
from skboot._inference.interval import limits_and_errors
from skboot._inference.marginal import Marginal, Sampled
from skboot._inference.providers import refusal
from skboot._inference.result import Result
from skboot._inference.rule import Rule
from skboot._inference.rules import rules_of
from skboot._kinds import Opaque, Smooth
from skboot._resampling import nested
from skboot._resampling.designs import bind_designs
from skboot._resampling.probes import check_callables, check_positions
from skboot._resampling.problem import Problem
from skboot._resampling.run import Evaluate, on_draws
from skboot._resampling.source import ResampledSource, Studentized
from skboot._sample import Dependence, subkey
from skboot.schemes._base import Scheme
from skboot.schemes._design import Design, Draws
from skboot.statistics._base import Errors, Evaluator, unexamined

FIRST_RESAMPLES = 2_000
"""The number of resamples from which a fit starts when it draws until a tolerance is met."""
MOST_RESAMPLES = 1_024_000
"""Where ``n_resamples="auto"`` starts, and where it stops doubling."""

_MOST_JACKKNIFED = 100
"""The most units for which each resample's standard error comes from its own jackknife."""
_INNER_FOR_ERROR = 50
"""The number of inner resamples that otherwise give each resample's standard error."""
_SLAB = 1 << 16
"""The number of resamples that are jackknifed at a time."""
_ERRORS = 1
"""The label of the random stream for the inner resamples of the studentized interval."""
_LEVELS = 2
"""The label of the random stream for the inner resamples of the calibrated interval."""
_OUTER = 3
"""Name the streams of nested resamples. 0 names those of further samples."""


class SampledSource(ResampledSource):
    """Replicates from one design for each sample. `memo` may already hold them."""

    replicates: Array
    supply: Callable[[int], Array] | None = None
    """Gives the first so many replicates, if some are kept from an earlier fit."""

    def __init__(self, problem: Problem, scheme: Scheme, given: Any, memo: Memo) -> None:
        designs = bind_designs(problem, scheme, given, memo)
        super().__init__(problem, problem.evaluator.estimate, memo, designs)
        self.key = problem.options.key

    def draw(self, size: int, log: Log) -> Result:
        """The result of `size` replicates. Only those that are missing are drawn."""
        evaluator = self.problem.evaluator
        is_new = self.memo.get(Entry.REPLICATES) is None
        if self.supply:
            self.memo.put(Entry.REPLICATES, self.supply(size))
        self.replicates = self._extend(
            Entry.REPLICATES, evaluator, evaluator.evaluate, self.designs, size, log
        )
        self.settle(Sampled.of_columns(self.replicates, self.problem.roundings()), size)
        if is_new and (self.dependence & ~Dependence.CROSSED).has_independent_units:
            found = check_callables(
                self.problem,
                self.estimate,
                self.marginals,
                lambda k: (self.replicates[:, self.outputs_of(k)], None),
                lambda b: [design.draw(b, b + 1).indices[0] for design in self.designs],
            )
            report(found, self.layout)
        elif is_new and Dependence.SERIAL in self.dependence:
            report(check_positions(self.problem, self.marginals), self.layout)
        return self.result("monte_carlo", self.replicates)

    def _extend(
        self,
        key: str,
        part: Evaluator,
        function: Evaluate,
        designs: Sequence[Design],
        size: int,
        log: Log,
    ) -> Array:
        known = self.memo.get(key, np.empty((0, part.layout.size)))
        if len(known) < size:
            span = (len(known), size)
            runner = self.problem.runner
            more = on_draws(part, function, designs, span, runner, log)
            known = self.memo.put(key, np.concatenate([known, more]) if len(known) else more)
        return known[:size]

    def draw_until(self, tol: float, log: Log) -> Result:
        """Double the replicates until the default limits vary by under `tol` standard errors."""
        if (stored := self.memo.get(Entry.REPLICATES)) is not None:
            return self.draw(len(stored), log)
        size = FIRST_RESAMPLES
        while True:
            result = self.draw(size, log)
            with np.errstate(all="ignore"):
                errors = np.array(
                    [self._relative_error(result, j) for j in range(self.layout.size)]
                )
            rough = where("tolerance_not_met", errors >= tol, errors, size=size, tol=tol)
            if not rough or size >= MOST_RESAMPLES:
                report(rough, self.layout)
                return result
            size *= 2

    def _relative_error(self, result: Result, j: int) -> float:
        marginal = self.marginals[j]
        if marginal.is_point or not marginal.size:
            return 0.0
        errors = limits_and_errors([rules_of(result, j, "auto")], 0.025, 0.025)[1]
        return errors.max() / np.float64(marginal.moments.sd)

    @cached_property
    def _outer(self) -> list[Design]:
        """The designs whose resamples are studentized or resampled again. Empty if one has none."""
        pairs = enumerate(zip(self.designs, self.problem.samples, strict=True))
        outer = [one.outer(sample, subkey(self.key, _OUTER, i)) for i, (one, sample) in pairs]
        return [] if None in outer else cast(list[Design], outer)

    def _has_closed_errors(self, part: Evaluator) -> bool:
        are_valid = self.dependence.is_classical or part.errors == Errors.USERS
        return part.errors != Errors.NONE and are_valid and bool(self._outer)

    def _can_jackknife(self) -> bool:
        n_units = sum(sample.n_units for sample in self.problem.samples)
        return self.dependence.is_classical and n_units <= _MOST_JACKKNIFED

    def affords_studentizing(self, part: Evaluator) -> bool:
        return self._has_closed_errors(part)

    def _is_smooth(self, j: int) -> bool:
        k, i = self.places[j]
        kind = self.parts[k].kinds(unexamined)[i]
        return (
            self.jackknives.is_many_valued(j)
            if isinstance(kind, Opaque)
            else isinstance(kind, Smooth)
        )

    def _layers(self, method: str, purpose: int) -> tuple[Sequence[Draws], Sequence[Draws]]:
        inner = [s.nested(subkey(self.key, purpose, i)) for i, s in enumerate(self.designs)]
        if None in inner or not self._outer:
            raise refusal(method, "resamples each resample, which this design cannot do")
        return self._outer, [draws for draws in inner if draws is not None]

    def studentized(self, j: int) -> Rule:
        evaluator = self.problem.evaluator
        if not self.dependence.has_signed_errors:
            return super().studentized(j)
        from skboot._resampling import wild  # It loads scikit-learn's models, which is slow.

        if not wild.can_impose_null(evaluator):
            return super().studentized(j)
        size = len(self.replicates)
        compute = partial(wild.confidence_distribution, evaluator, self.designs[0], j, size)
        return Rule("studentized", Sampled(self.memo.remember(Entry.WILD_LIMITS.of(j), compute)))

    def studentize(self, k: int, log: Log) -> Studentized:
        part = self.parts[k]
        runner = self.problem.runner
        outputs = self.outputs_of(k)
        size = len(self.replicates)
        values = self.replicates[:, outputs]
        if self._outer and self._outer != list(self.designs):
            key = Entry.OUTER_REPLICATES.of(k)
            values = self._extend(key, part, part.evaluate, self._outer, size, log)

        if self._has_closed_errors(part):
            errors = self._extend(
                Entry.STANDARD_ERRORS.of(k), part, part.standard_errors, self._outer, size, log
            )
            return Studentized(values, errors, part.standard_errors(part.own_batches(), Log())[0])

        if self._can_jackknife() and all(map(self._is_smooth, outputs)):
            key = Entry.JACKKNIFE_ERRORS.of(k)
            known = self.memo.get(key, np.empty((0, len(outputs))))
            for start in range(len(known), size, _SLAB):
                batches = [s.draw(start, min(start + _SLAB, size)) for s in self._outer]
                more = nested.jackknife_errors(
                    part, [batch.counts for batch in batches], runner, log
                )
                known = self.memo.put(key, np.concatenate([known, more]))
            own = [batch.counts for batch in part.own_batches()]
            return Studentized(
                values, known[:size], nested.jackknife_errors(part, own, runner, log)[0]
            )

        layers = self._layers("studentized", _ERRORS)
        sizes = (size, _INNER_FOR_ERROR)
        errors = self.memo.remember(
            Entry.INNER_ERRORS.of(k),
            lambda: nested.inner_bootstrap(part, layers, sizes, nested.finite_std, runner, log),
        )
        return Studentized(
            values, errors, nested.finite_std(self.replicates[np.newaxis, :, outputs])[0]
        )

    def calibration(self, j: int) -> Marginal:
        k, i = self.places[j]
        part = self.parts[k]
        total = len(self.replicates)

        def compute() -> Array:
            outputs = self.outputs_of(k)
            around = [self.marginals[j].ties.around(self.estimate[j]) for j in outputs]
            most = (2000, 999) if part.compiled else (1000, 199)
            sizes = min(total, most[0]), min(max(total // 5, 99), most[1])
            layers = self._layers("calibrated", _LEVELS)
            level = nested.MidLevel(*np.array(around).T)
            with self.watch.counting("calibrated", k) as log:
                return nested.inner_bootstrap(part, layers, sizes, level, self.problem.runner, log)

        return Sampled(self.watch.remember(Entry.CALIBRATION_LEVELS.of(k), compute)[:, i])
