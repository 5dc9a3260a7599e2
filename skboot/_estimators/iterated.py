"""IteratedBiasCorrector."""

import math
from typing import Any, Self

from skboot._common.checks import check_integer, check_memory, is_real
from skboot._estimators.base import Job
from skboot._estimators.docstrings import with_shared_docs
from skboot._estimators.exact import FallsBack
from skboot._inference.result import Result
from skboot._iterated.corrected import correct, plan_exact
from skboot._resampling.problem import pose
from skboot._sample import copy_inputs
from skboot.exceptions import TooManyResamplesError

_MOST_ITERATIONS = 10**6


@with_shared_docs
class IteratedBiasCorrector(FallsBack):
    """Removes the bias of a statistic by resampling resamples, exactly and to any depth.

    The statistic is evaluated once on each distinct resample, whatever the depth. It must be a
    plug-in one, which is unchanged when every row is doubled. Less bias usually costs more
    variance.

    Intervals are those of :class:`ExactBootstrap`, except that ``"normal"`` is centred on the
    corrected estimate. If the correction exceeds a quarter of the standard error, the default
    interval is widened to contain that one. ``standard_error_`` is that of the uncorrected
    estimate, and ``bias_`` is ``estimate_ - corrected_estimate_``.

    Parameters
    ----------
    $statistic
    n_iterations : int or numpy.inf, default=2
        0 gives the estimate, and 1 the usual bootstrap correction. ``np.inf`` is exactly unbiased
        for a polynomial statistic of degree up to the number of rows.
    max_resamples : int or "auto", default="auto"
        The greatest number of distinct resamples to enumerate. By default that is 15 rows for a
        built-in statistic and 12 for a plain callable, and more where few rows are distinct.
    fallback : {None, "monte_carlo"}, default=None
        Whether a job that is too large is refused, or done by simulating chains of resamples.
    n_resamples : int, default=9999
        The number of chains that the fallback draws. Each evaluates the statistic `n_iterations`
        times.
    $common

    Attributes
    ----------
    corrected_estimate_ : float or ndarray
        The result. It is NaN, with a warning, where failed resamples have a weight above 0.1 in
        it or rounding errors exceed the standard error.
    iteration_estimates_ : ndarray of shape (n_iterations + 1, ...)
        The result at each depth from 0. For ``np.inf``, the estimate and the limit.
    monte_carlo_error_ : float or ndarray
        The standard deviation of ``corrected_estimate_`` across seeds. Zero when exact.
    $attributes

    See Also
    --------
    ExactBootstrap : The ordinary bootstrap distribution, with no correction.

    References
    ----------
    Chan, K. Y. F. and Lee, S. M. S. An exact iterated bootstrap algorithm for small-sample bias
    reduction.

    Examples
    --------
    >>> import numpy as np
    >>> from skboot import IteratedBiasCorrector
    >>> x = [1, 2, 4, 7, 13]
    >>> IteratedBiasCorrector(np.var).fit(x).iteration_estimates_
    array([18.64  , 22.368 , 23.1136])
    >>> round(IteratedBiasCorrector(np.var, n_iterations=np.inf).fit(x).corrected_estimate_, 9)
    23.3
    """

    def __init__(
        self,
        statistic: Any = "mean",
        *,
        n_iterations: float = 2,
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
        self.n_iterations = n_iterations
        self.max_resamples = max_resamples
        self.fallback = fallback
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.vectorized = vectorized
        self.nan_policy = nan_policy
        self.on_failure = on_failure
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the corrected estimate and the first-level bootstrap distribution.

        Parameters
        ----------
        X : array-like, sparse matrix, frame or series of shape (n_rows,) or (n_rows, n_features)
            Rows are observations. The statistic gets the same kind of container.
        y : array-like of shape (n_rows, ...), optional
            Resampled together with X.

        Returns
        -------
        self
        """
        self._forget()
        return self._fit([copy_inputs(X, y)])

    def _compute(self, job: Job) -> Result:
        depth = self.n_iterations
        on_failure = self.on_failure.lower()
        if not (is_real(depth) and depth == math.inf):
            depth = check_integer("n_iterations, unless it is np.inf,", depth, 0)
        if _MOST_ITERATIONS < depth < math.inf:
            raise TooManyResamplesError(
                f"n_iterations may be at most {_MOST_ITERATIONS:,}. np.inf gives their limit."
            )
        problem = pose(
            self.statistic, job.inputs, job.options, job.runner, nan_policy=job.nan_policy
        )
        if depth < math.inf:
            n_bytes = depth * (300.0 + 40 * problem.evaluator.layout.size)
            check_memory(n_bytes, f"Keeping {depth:,} iterations", "np.inf gives their limit.")
        result = self._exact_or_sampled(
            job, problem, lambda cap: plan_exact(problem, depth, cap, job.memo)
        )
        return correct(result, depth, on_failure, job.log)

    def _describe(self, result: Result) -> None:
        super()._describe(result)
        assert result.path is not None and result.path_error is not None
        self.corrected_estimate_ = result.layout.restore(result.path[-1])
        self.iteration_estimates_ = result.layout.restore(result.path)
        self.monte_carlo_error_ = result.layout.restore(result.path_error)
