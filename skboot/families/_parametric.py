"""The result of simulating a fitted family."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._findings import Finding, where
from skboot._inference import methods
from skboot._inference.jackknife import Jackknife
from skboot._inference.marginal import Marginal, Sampled
from skboot._inference.providers import Basis, Jackknives, Outputs, Pivots, refusal
from skboot._inference.result import Result
from skboot._inference.rule import Link, Rule
from skboot._kinds import REAL, Constant, Kind, Smooth
from skboot.exceptions import MethodUnavailableError
from skboot.families._censored import CensoredFamily
from skboot.families._column import Column, side_by_side
from skboot.families._goodness import check_fits
from skboot.families._simulation import FEWEST_TO_JUDGE, Simulation

_MOST_LOST = 0.02
"""The share of the replicates that studentizing may lose to failed refits."""


def simulate(
    columns: Sequence[Column], labels: Sequence[str] | None, size: int, log: Log
) -> Result:
    parts = [Simulation(column, size, log) for column in columns]
    source = ParametricSource(parts, labels)
    replicates = np.hstack([p.replicates for p in parts])
    return Result(
        source.layout,
        np.concatenate([part.estimate for part in parts]),
        np.concatenate([part.reference for part in parts]),
        source.marginals,
        source,
        "parametric",
        size,
        replicates,
        jackknives=source,
        pivots=source,
        calibration=source.calibration,
        failures=source.failures,
        failure_hint=source.failure_hint,
        source=source,
    )


class ParametricSource(Outputs, Jackknives, Pivots):
    """The simulations of all the columns."""

    failure_hint = ""

    def __init__(self, parts: Sequence[Simulation], labels: Sequence[str] | None) -> None:
        self.places = [(part, i) for part in parts for i in range(part.layout.size)]
        self.layout = side_by_side([part.layout for part in parts], labels)
        self.marginals = [Sampled(part.replicates[:, i]) for part, i in self.places]
        outputs = range(self.layout.size)
        self._is_at_edge = [self._has_one_side(j) for j in outputs]
        self._caveats = [
            *where("no_true_value", [not part.is_settled[i] for part, i in self.places]),
            *where("not_an_estimator", [part.is_astray(i) for part, i in self.places]),
            *where("far_from_true_value", [self._is_biased(j) for j in outputs]),
        ]
        if isinstance(parts[0].family, CensoredFamily):
            self.failure_hint = (
                "A refit fails if too few of its rows are observed, or its likelihood has no "
                "maximum, so the intervals leave out the most extreme samples."
            )
        elif parts[0].column.statistic is None:
            self.failure_hint = (
                "A refit fails if its likelihood has no maximum or a parameter runs away, so the "
                "intervals leave out the most extreme samples. Holding a parameter, such as "
                "fixed={'loc': 0}, may help."
            )

    def _is_biased(self, j: int) -> bool:
        part, i = self.places[j]
        has_truth = part.is_statistic(i) and part.is_settled[i]
        return has_truth and not self.marginals[j].is_point and part.is_far(i, Link())

    def _has_one_side(self, j: int) -> bool:
        marginal = self.marginals[j]
        part, i = self.places[j]
        is_judged = marginal.size >= FEWEST_TO_JUDGE and part.is_settled[i]
        return is_judged and not marginal.is_point and marginal.is_at_edge(part.reference[i])

    def findings(self, methods: Sequence[str]) -> list[Finding]:
        findings = self._caveats + check_fits([part.column for part, _ in self.places])
        for j, ((part, i), method) in enumerate(zip(self.places, methods, strict=True)):
            if self._is_at_edge[j] and method != "studentized":
                findings.append(Finding("bound_of_support", j))
            if method == "calibrated":
                levels = Sampled(part.levels(i)).sorted
                step = 1 / (part.calibration_sizes[1] + 1)
                share = max((levels < step).sum(), (levels > 1 - step).sum()) / max(len(levels), 1)
                findings += [Finding("few_inner_resamples", j, share)] if share >= 0.025 else []
        return findings

    def kind(self, j: int) -> Kind:
        part, i = self.places[j]
        bounds = part.bounds(i) if part.is_settled[i] else REAL
        is_constant = self.marginals[j].is_point or not self.marginals[j].size
        return Constant(bounds=bounds) if is_constant else Smooth(bounds=bounds)

    def basis(self, j: int) -> Basis:
        part, i = self.places[j]
        is_continuous = part.is_parameter(i) or not part.family.is_discrete
        return Basis(
            is_descriptive=not part.is_settled[i],
            is_parametric=bool(part.is_settled[i]),
            is_one_sided=self._is_at_edge[j] and is_continuous,
        )

    def has_pivot(self, j: int) -> bool:
        family = self.places[j][0].family
        marginal = self.marginals[j]
        # A statistic of counts can have no spread, which leaves its pivot infinite.
        is_coarse = not family.has_pivots and 2 * len(marginal.atoms()[0]) < marginal.size
        # Under censoring an extrapolated standard error covers less than BCa.
        is_rough = not family.has_pivots and isinstance(family, CensoredFamily)
        if family.is_discrete or is_coarse or is_rough:
            return False
        try:
            limits = self.studentized(j).limits(np.array([0.001, 0.999]))
        except MethodUnavailableError:
            return False
        return bool(np.isfinite(limits).all())

    def failures(self, method: str, j: int) -> tuple[float, Log]:
        part, i = self.places[j]
        return part.watch.failures(method, 0, i)

    def acceleration(self, j: int) -> float:
        part, i = self.places[j]
        return part.acceleration(i)

    @cached_property
    def _jackknife(self) -> Jackknife:
        """The columns are independent samples."""
        columns = dict.fromkeys(part for part, _ in self.places)
        estimate = np.concatenate([column.estimate for column in columns])
        return Jackknife.side_by_side([column.jackknife() for column in columns], estimate)

    def of(self, outputs: Sequence[int], most: float = math.inf) -> Jackknife:
        return self._jackknife.select(outputs)

    def inverted(self) -> Array | None:
        if not all(part.family.has_pivots and not part.statistic for part, _ in self.places):
            return None
        return np.column_stack([part.inverted(i) for part, i in self.places])

    def degrees_of_freedom(self, j: int) -> tuple[float, float]:
        n = self.places[j][0].column.n_observed
        return n - 1, n / (n - 1)

    def _settled(self, method: str, j: int) -> tuple[Simulation, int]:
        part, i = self.places[j]
        if not part.is_settled[i]:
            name = self.layout.mention([j])
            raise refusal(method, f"needs a true value of {name}, which does not settle")
        return part, i

    def calibration(self, j: int) -> Marginal:
        part, i = self._settled("calibrated", j)
        if self._is_at_edge[j]:
            raise refusal(
                "calibrated",
                f"adjusts the level of a percentile interval, but no level reaches "
                f"{self.layout.mention([j])}, as all its replicates lie on one side",
            )
        return Sampled(part.levels(i))

    def studentized(self, j: int) -> Rule:
        part, i = self._settled("studentized", j)
        if part.family.has_pivots and not part.is_statistic(i):
            rule = Rule("studentized", Sampled(part.inverted(i)))
        else:
            link = part.link(i)
            errors = link.forward(part.replicates[:, i]) - link.forward(part.reference[i])
            pivots = np.where(errors == 0, 0.0, errors / part.relative_errors(i))
            rule = methods.studentized(Sampled(pivots), part.estimate[i], 1.0, link)
        if (rule.distribution.size or 0) < (1 - _MOST_LOST) * self.marginals[j].size:
            raise refusal(
                "studentized",
                f"needs a standard error of {self.layout.mention([j])} under each refit, and too "
                "many of them fail or have no spread",
            )
        return rule
