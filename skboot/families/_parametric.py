"""Evidence from simulating a fitted family, and its default interval."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skboot._inference import methods
from skboot._inference.doubts import is_point
from skboot._inference.evidence import Evidence, Memo, Method
from skboot._inference.marginal import Marginal, Sampled
from skboot._inference.rule import Link, Rule
from skboot._log import Log, warn
from skboot._typing import Array
from skboot.exceptions import (
    EdgeWarning,
    MethodUnavailableError,
    MonteCarloWarning,
    StatisticWarning,
)
from skboot.families._column import Column, side_by_side
from skboot.families._simulation import FEWEST_TO_JUDGE, Simulation

_MOST_LOST = 0.02
"""The share of the replicates that studentizing may lose to failed refits."""


class ParametricEvidence(Evidence):
    """The simulations of all the columns."""

    algorithm = "parametric"
    minds_edges = False  # Whether an edge matters depends on the method; see `rules`.
    replicates: Array

    def __init__(
        self,
        columns: Sequence[Column],
        labels: Sequence[str] | None,
        size: int,
        memo: Memo,
        log: Log,
    ) -> None:
        super().__init__(memo, log)
        parts = [Simulation(column, size, log) for column in columns]
        self.places = [(part, i) for part in parts for i in range(part.layout.size)]
        self.layout = side_by_side([part.layout for part in parts], labels)
        self.estimate = np.concatenate([part.estimate for part in parts])
        self._reference = np.concatenate([part.reference for part in parts])
        self.replicates = np.hstack([part.replicates for part in parts])
        self.n_resamples, self.marginals = size, [Sampled(column) for column in self.replicates.T]
        self.edges = [j for j in range(self.layout.size) if self._is_at_edge(j)]
        self._auto: dict[int, Rule] = {}
        if columns[0].statistic is None:
            self.failure_hint = (
                "A refit fails if its likelihood has no maximum or a parameter runs away, so the "
                "intervals leave out the most extreme samples. Holding a parameter, such as "
                "fixed={'loc': 0}, may help."
            )
        self._add_caveat(
            [not part.is_settled[i] for part, i in self.places],
            "{} does not settle as the sample grows, as a sum or a maximum does not, so it has no "
            "true value under the fitted distribution. The interval describes how it varies "
            "between samples of this size, and is not a confidence interval.",
        )
        self._add_caveat(
            [part.is_astray(i) for part, i in self.places],
            "The statistic does not seem to estimate {}: on samples from the Mechanism it does not "
            "follow the value that made them, so no interval can be trusted. Pass an estimator of "
            "the parameters, in their order, or use PopulationBootstrap, which needs none.",
        )
        self._add_caveat(
            [self._is_biased(j) for j in range(self.layout.size)],
            "In samples of this size {} lies far from its value under the fitted distribution. The "
            "interval takes that gap as known, and may be far too narrow. Ask for the quantity "
            "with derived= instead.",
        )

    def _add_caveat(self, concerns: Sequence[bool], message: str) -> None:
        if any(concerns):
            outputs = self.layout.mention(np.flatnonzero(concerns))
            self.caveats.append((StatisticWarning, message.format(outputs)))

    def _is_biased(self, j: int) -> bool:
        part, i = self.places[j]
        has_truth = part.is_statistic(i) and part.is_settled[i]
        return has_truth and not is_point(self.marginals[j]) and part.is_far(i, Link())

    @property
    def reference(self) -> Array:
        return self._reference

    def _is_at_edge(self, j: int) -> bool:
        marginal, (part, i) = self.marginals[j], self.places[j]
        if (marginal.size or 0) < FEWEST_TO_JUDGE or not part.is_settled[i] or is_point(marginal):
            return False
        below, _, above = marginal.split(self.reference[j : j + 1])
        return not (below[0] and above[0])

    def acceleration(self, j: int) -> float:
        part, i = self.places[j]
        return part.acceleration(i)

    def freedom(self, j: int) -> tuple[float, float]:
        n = self.places[j][0].n
        return n - 1, n / (n - 1)

    def _check_settled(self, method: str, j: int) -> None:
        part, i = self.places[j]
        if not part.is_settled[i]:
            raise self.refusal(
                method, f"needs a true value of {self.layout.mention([j])}, which does not settle"
            )

    def calibration(self, j: int) -> Marginal:
        self._check_settled("calibrated", j)
        if j in self.edges:
            raise self.refusal(
                "calibrated",
                f"adjusts the level of a percentile interval, but no level reaches "
                f"{self.layout.mention([j])}, as all its replicates lie on one side",
            )
        part, i = self.places[j]
        levels = Sampled(part.levels(i))
        step = 1 / (part.calibration_sizes[1] + 1)
        share = max((levels.sorted < step).sum(), (levels.sorted > 1 - step).sum()) / max(
            levels.size, 1
        )
        if share >= 0.025:
            warn(
                MonteCarloWarning,
                f"For {share:.0%} of the refits no inner replicate of {self.layout.mention([j])} "
                f"reaches the truth, so calibrated limits with a tail below {share:.2f} are too "
                'narrow. Use method="auto".',
            )
        return levels

    def _studentized(self, j: int) -> Rule:
        self._check_settled("studentized", j)
        part, i = self.places[j]
        if part.family.has_pivots and not part.is_statistic(i):
            rule = Rule("studentized", Sampled(part.inverted(i)))
        else:
            link = part.link(i)
            errors = link.forward(self.replicates[:, j]) - link.forward(self.reference[j])
            pivots = np.where(errors == 0, 0.0, errors / part.relative_errors(i))
            origin = float(link.forward(self.estimate[j]))
            rule = Rule("studentized", Sampled(pivots), origin=origin, slope=-1.0, link=link)
        if (rule.source.size or 0) < (1 - _MOST_LOST) * (self.marginals[j].size or 0):
            raise self.refusal(
                "studentized",
                f"needs a standard error of {self.layout.mention([j])} under each refit, and too "
                "many of them fail or have no spread",
            )
        return rule

    def _choose(self, j: int) -> Rule:
        (part, i), marginal = self.places[j], self.marginals[j]
        if not part.is_settled[i] or is_point(marginal) or not marginal.size:
            return methods.percentile(self, j)
        if j in self.edges and part.is_parameter(i):
            return methods.basic(self, j)
        # A statistic of counts can have no spread, which leaves its pivot infinite.
        is_coarse = not part.family.has_pivots and 2 * len(marginal.atoms()[0]) < marginal.size
        if not (part.family.is_discrete or is_coarse):
            try:
                rule = self._studentized(j)
            except MethodUnavailableError:
                pass
            else:
                if np.isfinite(rule.limits(np.array([0.001, 0.999]))).all():
                    return replace(rule, is_finite=True)
        is_bound = j in self.edges and not part.family.is_discrete
        return (methods.basic if is_bound else methods.bca)(self, j)

    def auto(self, j: int) -> Rule:
        if j not in self._auto:
            part, i = self.places[j]
            rule = self._choose(j)
            # A quantile of values that the output takes cannot leave its range.
            is_inside = rule.origin == 0 and rule.slope == 1 and not part.is_parameter(i)
            self._auto[j] = rule if is_inside else replace(rule, bounds=part.bounds(i))
        return self._auto[j]

    def rules(self, name: str, method: Method | None, j: int) -> tuple[Rule, Rule]:
        rule = self._studentized(j) if name == "studentized" else super().rules(name, method, j)[0]
        if j == self.layout.size - 1 and name != "studentized":
            self._warn_of_edges(name)
        return rule, rule

    def _warn_of_edges(self, name: str) -> None:
        edges = [j for j in self.edges if name != "auto" or self.auto(j).method != "studentized"]
        if edges:
            warn(
                EdgeWarning,
                f"Every replicate of {self.layout.mention(edges)} lies on one side of the truth, "
                "as for a bound of the support. The basic interval, which is the default there, "
                "covers too little in small samples, and the percentile, BC and BCa intervals "
                'never cover. Use PopulationBootstrap, or method="studentized".',
            )
