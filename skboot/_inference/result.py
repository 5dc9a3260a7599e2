"""What a fit knows of its outputs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._inference.marginal import Marginal
from skboot._inference.monotone import Monotone
from skboot._inference.providers import Chunks, Jackknives, Joint, Outputs, Pivots
from skboot._inference.rule import Rules
from skboot.exceptions import TooManyResamplesError


class Followed(NamedTuple):
    """Another result's output, of which one is a monotone `function`."""

    result: "Result"
    output: int
    function: Monotone


def _no_failures(method: str, j: int) -> tuple[float, Log]:
    return 0.0, Log()


def _follows_nothing(j: int) -> None:
    return None


@dataclass(frozen=True, eq=False)
class Result:
    """The estimate and the bootstrap distribution of each output. `j` is the number of one.

    Anything more comes from a provider. A method whose provider is None is refused.
    """

    layout: Layout
    estimate: Array
    reference: Array
    """The truth in the bootstrap world."""
    marginals: Sequence[Marginal]
    outputs: Outputs
    algorithm: str
    n_resamples: int | float
    replicates: Array | None = None
    """Shape (n_resamples, n_outputs), if the distribution is sampled."""
    path: Array | None = None
    """The estimate after each iteration of a bias correction: shape (n_depths, n_outputs)."""
    path_error: Array | None = None
    """The Monte Carlo error of the last."""
    depth: float = 0
    """The number of iterations. If it is infinite, `path` has only its two ends."""
    n_buckets: int | None = None
    """The number of buckets, if buckets were resampled."""

    jackknives: Jackknives | None = None
    pivots: Pivots | None = None
    joint: Joint | None = None
    calibration: Callable[[int], Marginal] | None = None
    """The distribution of the reference's level among the resamples of a resample."""
    outer_ends: Callable[[int], Sequence[Marginal]] | None = None
    """For a population of discrete data: the least and the greatest value that fit a seed."""
    failures: Callable[[str, int], tuple[float, Log]] = _no_failures
    """The share of the further calls for a method that have failed so far, and their log."""
    followed: Callable[[int], Followed | None] = _follows_nothing
    sampled: "Callable[[], Result] | None" = None
    """For an exact fit that may fall back: the result that it would then have had."""

    on_failure: str = "warn"
    failure_hint: str = ""
    """What may help when the statistic fails on resamples."""
    source: Any = None
    """What made it. That is for its estimator, and nothing in this package reads it."""
    defaults: dict[int, Rules] = field(default_factory=dict, init=False, repr=False)
    """The default rules that have been found so far."""

    @property
    def is_population(self) -> bool:
        """Whether it is a distribution of the quantity itself, and not of an estimate."""
        return self.algorithm == "population"

    @property
    def bias(self) -> Array:
        if self.path is not None:
            return self.estimate - self.path[-1]
        return np.array([marginal.moments.mean for marginal in self.marginals]) - self.reference

    @cached_property
    def standard_error(self) -> Array:
        return np.array([marginal.moments.sd for marginal in self.marginals])

    @cached_property
    def failure_rate(self) -> Array:
        return np.array([marginal.moments.failed for marginal in self.marginals])

    def chunks(self, most: float = math.inf) -> Chunks:
        """The outputs together. An exact fit refuses to give over `most` rows."""
        if self.replicates is not None:
            return [(self.replicates, None)]
        assert self.joint is not None
        return self.joint.chunks(most)

    def covariance(self) -> Array:
        """The covariance of each two outputs, over the resamples where both are finite."""
        covariance = np.full((self.layout.size,) * 2, np.nan)
        if self.layout.size > 1:
            if self.joint and (closed := self.joint.covariance()) is not None:
                return closed
            try:
                covariance = _covariance(self.chunks(), [m.moments.mean for m in self.marginals])
            except TooManyResamplesError:
                report([Finding("no_joint_distribution")])
        np.fill_diagonal(covariance, [marginal.moments.variance for marginal in self.marginals])
        return covariance


def _covariance(chunks: Chunks, means: Sequence[float]) -> Array:
    (mass, first, second) = np.zeros((3, len(means), len(means)))
    ddof = 0
    with np.errstate(all="ignore"):
        for values, probabilities in chunks:
            finite = np.isfinite(values)
            deviations = np.where(finite, values - means, 0.0)
            weights = finite * (1.0 if probabilities is None else probabilities[:, np.newaxis])
            mass += weights.T @ finite
            first += deviations.T @ weights
            second += (deviations * weights).T @ deviations
            ddof = int(probabilities is None)
        covariance = (second - first * first.T / mass) / (mass - ddof)
    return (covariance + covariance.T) / 2
