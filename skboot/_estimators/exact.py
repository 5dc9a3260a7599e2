"""ExactBootstrap."""

import math
from collections.abc import Sequence
from typing import Any

from skboot._checks import check_choice, check_integer
from skboot._estimators.designs import DesignBootstrap
from skboot._estimators.docstrings import with_shared_docs
from skboot._exact.evidence import ExactEvidence
from skboot._exact.plan import ALGORITHMS
from skboot._inference.evidence import Evidence, Memo
from skboot._log import Log
from skboot._resampling.sampled import SampledEvidence
from skboot._sample import Inputs
from skboot.exceptions import TooManyResamplesError
from skboot.schemes import IID


def check_limits(max_resamples: Any, fallback: Any, n_resamples: Any) -> tuple[float | None, int]:
    """The cap on count vectors, or None for the default, and the resamples of a fallback."""
    if fallback is not None:
        check_choice("fallback", fallback, ["monte_carlo"])
    size = check_integer("n_resamples", n_resamples, 2)
    if max_resamples == "auto":
        return None, size
    if max_resamples == math.inf:
        return math.inf, size
    return check_integer("max_resamples", max_resamples, 1), size


@with_shared_docs
class ExactBootstrap(DesignBootstrap):
    """The bootstrap distribution of any statistic over all resamples, with no sampling error.

    Equal rows are merged, and each distinct resample counts with its multinomial probability. The
    statistic must not depend on the order of the rows.

    Parameters
    ----------
    $statistic
    $design
    algorithm : str, default="auto"
        The route; by default the cheapest. ``"enumerate"`` takes any statistic. ``"order"`` takes
        quantiles at any size. For data on a grid, ``"lattice"`` takes means, sums, variances and
        standard deviations, and ``"fft"`` larger means and sums, without their far tails.
        ``"meet_in_the_middle"`` takes the mean or sum of about 23 arbitrary reals.
    max_resamples : int or "auto", default="auto"
        The most count vectors to enumerate. By default about a minute's worth: 3 million for a
        plain callable, and billions for a built-in function of sums. It does not limit what a
        closed form covers.
    fallback : {None, "monte_carlo"}, default=None
        Whether a job that is too large is refused or sampled.
    n_resamples : int, default=9999
        The resamples of the fallback.
    $common

    Attributes
    ----------
    $attributes

    Examples
    --------
    >>> from skboot import ExactBootstrap
    >>> x = [30, 37, 36, 43, 42, 43, 43, 46, 41, 42]
    >>> low, high = ExactBootstrap("mean").fit(x).confidence_interval(0.8, method="percentile")
    >>> round(low, 6), round(high, 6)
    (38.4, 42.0)
    """

    def __init__(
        self,
        statistic: Any = "mean",
        *,
        resample_size: int | Sequence[int | None] | None = None,
        weight_type: str = "frequency",
        algorithm: str = "auto",
        max_resamples: float | str = "auto",
        fallback: str | None = None,
        n_resamples: int = 9999,
        random_state: Any = None,
        vectorized: bool | None = None,
        nan_policy: str = "propagate",
        on_failure: str = "warn",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.statistic = statistic
        self.resample_size = resample_size
        self.weight_type = weight_type
        self.algorithm = algorithm
        self.max_resamples = max_resamples
        self.fallback = fallback
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.vectorized = vectorized
        self.nan_policy = nan_policy
        self.on_failure = on_failure
        self.n_jobs = n_jobs
        self.progress = progress

    def _compute(self, inputs: Sequence[Inputs], key: int, memo: Memo, log: Log) -> Evidence:
        algorithm = check_choice("algorithm", self.algorithm, ALGORITHMS)
        limit, size = check_limits(self.max_resamples, self.fallback, self.n_resamples)
        problem = self._pose(inputs, key)
        if "replicates" not in memo:  # A stored fit that fell back stays as it was.
            try:
                planned = ExactEvidence(problem, algorithm, limit, memo, log)
            except TooManyResamplesError:
                if self.fallback is None or memo:  # So does one that did not.
                    raise
            else:
                return planned.solve()
        problem = problem.on([sample.expanded() for sample in problem.samples])
        return SampledEvidence(problem, IID(), self.statistic, memo, log).draw(size)
