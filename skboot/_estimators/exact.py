"""ExactBootstrap."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

from skboot._common.checks import check_choice, check_integer
from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Memo
from skboot._common.typing import Array
from skboot._estimators.base import BaseBootstrap, Job
from skboot._estimators.docstrings import with_shared_docs
from skboot._estimators.monte_carlo import ShowsResamples
from skboot._exact.plan import ALGORITHMS, may_be_slow
from skboot._exact.source import ExactSource
from skboot._inference.result import Result
from skboot._resampling.problem import Problem
from skboot._resampling.sampled import SampledSource
from skboot.exceptions import TooManyResamplesError
from skboot.schemes import IID


class FallsBack(BaseBootstrap):
    """An estimator that is exact where it can be, and otherwise may sample."""

    statistic: Any
    max_resamples: float | str
    fallback: str | None
    n_resamples: int

    def _exact_or_sampled(
        self,
        job: Job,
        problem: Problem,
        plan: Callable[[float | None], ExactSource],
        is_forced: bool = False,
    ) -> Result:
        """Compute the exact result or, if that is too costly and there is a fallback, sample.

        `plan` takes ``max_resamples`` (None for "auto") and plans the exact computation.
        `is_forced` says that the user named the algorithm, which is then used even if it may be
        slow.
        """
        if self.fallback is not None:
            check_choice("fallback", self.fallback, ["monte_carlo"])
        size = check_integer("n_resamples", self.n_resamples, 2)
        cap = cast(Any, self.max_resamples)
        if cap not in ("auto", math.inf):
            cap = check_integer("max_resamples", cap, 1)

        def sample(memo: Memo, log: Log) -> Result:
            rows = problem.on([sample.expanded() for sample in problem.samples])
            return SampledSource(rows, IID(), self.statistic, memo).draw(size, log)

        if job.algorithm == "monte_carlo":  # A stored fit keeps its route.
            return sample(job.memo, job.log)
        try:
            source = plan(None if cap == "auto" else cap)
        except TooManyResamplesError:
            if self.fallback is None or job.algorithm:
                raise
            return sample(job.memo, job.log)
        is_free = job.algorithm is None and cap == "auto" and not is_forced
        if self.fallback and is_free and may_be_slow(source.parts, source.plans):
            return sample(job.memo, job.log)

        @functools.cache
        def sample_later() -> Result:
            source.watch.check()
            with gather_warnings(Log()):
                return sample(Memo({}), Log())

        source.sampled = sample_later if self.fallback else None
        return source.solve(job.log)

    @property
    def _sampled(self) -> Result:
        with self._asked() as result:
            if result.replicates is None and result.sampled is None:
                raise AttributeError(
                    'An exact fit has no replicates. With fallback="monte_carlo" it draws them '
                    "when they are first asked for."
                )
            return result.sampled() if result.sampled else result

    @functools.cached_property
    def replicates_(self) -> Array:  # type: ignore[override]
        """With a fallback, the sampled values. An exact fit draws them on first use."""
        return self._sampled.layout.restore(cast(Array, self._sampled.replicates))


@with_shared_docs
class ExactBootstrap(FallsBack, ShowsResamples):
    """The bootstrap distribution of any statistic over all resamples, with no sampling error.

    Equal rows are merged, and each distinct resample counts with its multinomial probability. The
    statistic must not depend on the order of the rows.

    Parameters
    ----------
    $statistic
    $design
    algorithm : str, default="auto"
        How to compute the distribution. By default the cheapest way is chosen. ``"enumerate"``
        takes any statistic. ``"order"`` takes quantiles at any size. For evenly spaced values, such
        as integers, ``"lattice"`` takes means, sums, variances and standard deviations, and
        ``"fft"`` larger means and sums, without their far tails. ``"meet_in_the_middle"`` takes the
        mean or sum of about 23 arbitrary reals. ``"table"`` takes any statistic of data with few
        distinct rows, such as a confusion matrix, and leaves out resamples whose total probability
        is under 1e-15.
    max_resamples : int or "auto", default="auto"
        The greatest number of distinct resamples to enumerate. By default about a minute's worth: 3
        million for a plain callable, and billions for a built-in function of sums. It does not
        limit ``"order"``, ``"lattice"`` or ``"fft"``.
    fallback : {None, "monte_carlo"}, default=None
        What to do if there are too many resamples: raise an error, or draw random ones. With a
        fallback, even an exact fit has ``replicates_`` and :meth:`resample_indices`, which are
        drawn on first use. It also uses those for any interval that it cannot compute exactly.
    n_resamples : int, default=9999
        The number of resamples that the fallback draws.
    $common

    Attributes
    ----------
    $attributes

    See Also
    --------
    MonteCarloBootstrap : Samples the same distribution, at any size.

    Notes
    -----
    With k distinct rows of shares p, a resample of n rows is a vector c of counts, of probability
    ``n! prod(p**c / c!)``. There are ``comb(n + k - 1, k - 1)`` of them.

    References
    ----------
    Kisielinska, J. (2013). The exact bootstrap method shown on the example of the mean and
    variance estimation. Computational Statistics 28.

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
        weight_type: str | None = None,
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

    def _compute(self, job: Job) -> Result:
        algorithm = check_choice("algorithm", self.algorithm, ALGORITHMS)
        problem = self._pose(job)
        return self._exact_or_sampled(
            job,
            problem,
            lambda cap: ExactSource(problem, cap, job.memo).plan(algorithm),
            algorithm != "auto",
        )
