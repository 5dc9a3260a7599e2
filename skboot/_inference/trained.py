"""The result of a cross-validated score: that of its first repeat, with the training term added."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from skboot._common.typing import Array
from skboot._inference.marginal import Sampled
from skboot._inference.result import Result
from skboot._inference.rule import Rules
from skboot._inference.training import Components, Training, Widened
from skboot._kinds import Bounds


def _range(result: Result, j: int) -> Bounds:
    """The values that output j can take, as far as that is known without calling the statistic."""
    with np.errstate(all="ignore"):
        return result.outputs.declared(j).bounds


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainedResult(Result):
    """Its replicates are for display. Limits and their checks start from the `first` repeat."""

    first: Result
    training: Training
    components: Sequence[Components]

    @cached_property
    def standard_error(self) -> Array:
        return np.sqrt([one.total for one in self.components])

    def covariance(self) -> Array:
        """The correlations are those of the rows alone."""
        errors = self.first.standard_error
        stretch = np.divide(self.standard_error, errors, out=np.ones(len(errors)), where=errors > 0)
        covariance = self.first.covariance() * np.outer(stretch, stretch)
        np.fill_diagonal(covariance, self.standard_error**2)
        return covariance

    def widened(self, j: int, plain: Rules) -> Rules:
        """The rules of output j, from the `plain` ones of the first repeat."""
        low, high = _range(self.first, j)
        lower, upper = (
            Widened(
                rule.method,
                rule.distribution,
                origin=self.estimate[j] - self.first.estimate[j],
                bounds=(max(low, rule.bounds[0]), min(high, rule.bounds[1])),
                plain=rule,
                components=self.components[j],
            )
            for rule in plain
        )
        return lower, lower if plain[0] is plain[1] else upper


def add_training(first: Result, training: Training, estimate: Array) -> TrainedResult:
    """The replicates move to the `estimate` and spread to the whole variance, within the range."""
    assert first.replicates is not None
    components = training.components(first.standard_error**2)
    replicates = first.replicates.copy()
    for j, column in enumerate(replicates.T):
        shift = estimate[j] - first.estimate[j]
        if not (np.isfinite(shift) and components[j].split > 0):
            continue
        marginal = first.marginals[j]
        if not marginal.is_point:
            stretch = np.sqrt(components[j].total / components[j].first)
            column[:] = marginal.moments.mean + stretch * (column - marginal.moments.mean)
        column[:] = (column + shift).clip(*_range(first, j))
    roundings = [cast(Sampled, marginal).rounding for marginal in first.marginals]
    return TrainedResult(
        first.layout,
        estimate,
        estimate,
        Sampled.of_columns(replicates, roundings),
        first.outputs,
        first.algorithm,
        first.n_resamples,
        replicates,
        jackknives=first.jackknives,
        on_failure=first.on_failure,
        failure_hint=first.failure_hint,
        source=first.source,
        first=first,
        training=training,
        components=components,
    )
