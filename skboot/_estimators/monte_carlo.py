"""MonteCarloBootstrap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from skboot._buckets.inputs import in_buckets, lazy_inputs
from skboot._buckets.plan import refuse
from skboot._buckets.problem import BucketSample, pose_buckets
from skboot._buckets.sources import as_lazy
from skboot._common.checks import check_integer, check_positive
from skboot._common.log import Log
from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._estimators.base import Job
from skboot._estimators.designs import DesignBootstrap, meaning_of_weights
from skboot._estimators.docstrings import with_shared_docs
from skboot._estimators.outdated import Outdated
from skboot._estimators.permutation import Shufflable
from skboot._estimators.warm import StartsWarm
from skboot._inference.result import Result
from skboot._inference.transform import Transform
from skboot._permutation import Shuffled, shuffle
from skboot._resampling.problem import Problem
from skboot._resampling.repeats import Trained, with_repeats
from skboot._resampling.sampled import SampledSource
from skboot._sample import Inputs
from skboot._sample.inputs import is_bucketed
from skboot.schemes import IID, Scheme
from skboot.schemes._names import as_scheme

_MOST_BUCKETS = 1 << 24


def _source_of(result: Result) -> SampledSource:
    """What drew the replicates. A stored fit that cannot be reproduced has none, and raises."""
    if isinstance(result.source, Outdated):
        result.source.refuse()
    assert isinstance(result.source, SampledSource)
    return result.source


class ShowsResamples(DesignBootstrap):
    """An estimator whose sampled resamples can be looked at."""

    @property
    def _sampled(self) -> Result:
        return self._result

    def resample_indices(self, b: int) -> Array | tuple[Array, ...]:
        """The rows of the resample that gave replicate b, for example to see why it failed.

        Parameters
        ----------
        b : int
            A position in ``replicates_``.

        Returns
        -------
        ndarray, or tuple of ndarray after :meth:`fit_samples`
            Positions in the data as they were given.
        """
        source = _source_of(self._sampled)
        count = len(source.replicates)
        if not isinstance(b, int | np.integer) or not -count <= b < count:
            raise IndexError(f"b must be a position among the {count} replicates; got {b!r}.")
        found = []
        for sample, design in zip(source.problem.samples, source.designs, strict=True):
            batch = design.draw(b % count, b % count + 1)
            if isinstance(sample, BucketSample):
                return sample.rows_of(batch.indices[0])
            sample.check_can_write_out()
            rows = batch.resample(sample, 0).positions
            found.append(sample.given_positions(rows).astype(np.intp))
        return found[0] if len(found) == 1 else tuple(found)


@with_shared_docs
class MonteCarloBootstrap(StartsWarm, ShowsResamples, Shufflable):
    """The bootstrap distribution of any statistic, from random resamples.

    This is the usual bootstrap, and the estimator to start with. It takes any amount of data, with
    weights, clusters, strata, several samples or a time series.

    Parameters
    ----------
    $statistic
    n_resamples : int or "auto", default=9999
        The number of resamples. ``"auto"`` starts with 2,000 and doubles them until `tol` is met,
        up to 1,024,000.
    tol : float, default=0.02
        For ``n_resamples="auto"``: how much the default 95% limits may vary between seeds, in
        standard errors of the statistic.
    $design
    scheme : str or Scheme, default="iid"
        ``"iid"``; ``"poisson"`` if the number of rows is itself random; ``"moving_block"``,
        ``"circular_block"`` or ``"stationary"`` for a time series; ``"residual"`` or ``"wild"`` for
        a regression with fixed X; or an object from :mod:`skboot.schemes`.
    n_buckets : int or "auto", default="auto"
        For large data. Rows, or clusters, are assigned at random to this many buckets, and whole
        buckets are resampled, so that the cost of a resample does not depend on the number of rows.
        ``"auto"`` uses 4,096 buckets for a lazy X of over 100,000 rows, and otherwise none. Buckets
        work for functions of means, quantiles, the AUC and least squares.
    $common
    warm_start : bool, default=False
        If True, another ``fit`` on the same data computes only the replicates that are missing,
        after `n_resamples` was raised or after an interrupt. The result equals that of one
        uninterrupted fit. It starts afresh if the data have changed, if another parameter that
        affects the replicates has changed, or if it uses buckets.

    Attributes
    ----------
    $attributes
    block_length_ : float or tuple of float
        Only with a block scheme: the length used, for each sample if there are several.
    selection_frequency_ : Series
        Only when the statistic is one model, and there is no `by`. For each feature that any refit
        passed to the model's final step, the share of the refits in which that feature was present
        with a coefficient or an importance other than 0.

    See Also
    --------
    ExactBootstrap : The same distribution with no sampling error.
    ParametricBootstrap : Draws from a fitted family instead of the rows.
    skboot.models.CrossValidated : A statistic for the score of a model on new data.

    Examples
    --------
    >>> from skboot import MonteCarloBootstrap
    >>> x = [30, 37, 36, 43, 42, 43, 43, 46, 41, 42]
    >>> fit = MonteCarloBootstrap("mean", random_state=0).fit(x)
    >>> low, high = fit.confidence_interval(0.8, method="percentile")
    >>> round(low), round(high)
    (38, 42)
    """

    def __init__(
        self,
        statistic: Any = "mean",
        *,
        n_resamples: int | str = 9999,
        tol: float = 0.02,
        resample_size: int | Sequence[int | None] | None = None,
        weight_type: str | None = None,
        scheme: str | Scheme = "iid",
        n_buckets: int | str = "auto",
        random_state: Any = None,
        vectorized: bool | None = None,
        nan_policy: str = "propagate",
        on_failure: str = "warn",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        warm_start: bool = False,
    ) -> None:
        self.statistic = statistic
        self.n_resamples = n_resamples
        self.tol = tol
        self.resample_size = resample_size
        self.weight_type = weight_type
        self.scheme = scheme
        self.n_buckets = n_buckets
        self.random_state = random_state
        self.vectorized = vectorized
        self.nan_policy = nan_policy
        self.on_failure = on_failure
        self.n_jobs = n_jobs
        self.progress = progress
        self.warm_start = warm_start

    def _bucket_count(self) -> int | None:
        if isinstance(self.n_buckets, str) and self.n_buckets == "auto":
            return None
        count = check_integer('n_buckets, unless it is "auto",', self.n_buckets, 2)
        if count > _MOST_BUCKETS:
            raise ValueError(f"n_buckets must be at most {_MOST_BUCKETS:,}; 4,096 is enough.")
        return count

    def _inputs_of(self, X: Any, y: Any, design: dict[str, Any]) -> Inputs:
        n_buckets = self._bucket_count()
        if lazy := as_lazy(X):
            return lazy_inputs(lazy, y, design, self.statistic, n_buckets)
        inputs = super()._inputs_of(X, y, design)
        return inputs if n_buckets is None else in_buckets(inputs, n_buckets)

    def _pose_buckets(self, job: Job, scheme: Scheme) -> Problem:
        if not is_bucketed(job.inputs[0]):
            refuse("fit_samples", "Label the samples in one frame, and use by= and contrast.")
        (inputs,) = job.inputs
        if type(scheme) is not IID:
            refuse(f"the scheme {scheme!r}", "For a series, name periods of time as groups.")
        if self.resample_size is not None:
            refuse("resample_size")
        is_weighted = inputs["outline"]["is_weighted"]
        meaning = meaning_of_weights(self.weight_type, is_weighted)
        if meaning == "probability" or (is_weighted and meaning == "frequency"):
            refuse(f"{meaning} weights", 'Survey weights work, with weight_type="sampling".')
        return pose_buckets(
            self.statistic, inputs, job.options, job.runner, job.memo, job.nan_policy
        )

    def _compute(self, job: Job) -> Result:
        scheme = as_scheme(self.scheme)
        tol = check_positive("tol", self.tol)
        size = (
            None
            if self.n_resamples == "auto"
            else check_integer("n_resamples", self.n_resamples, 2)
        )
        trained = self.statistic if isinstance(self.statistic, Trained) else None
        if trained is not None:
            trained._check_fit(job.inputs, scheme)
        if is_bucketed(job.inputs[0]) or self._bucket_count():
            problem = self._pose_buckets(job, scheme)
        else:
            job = job._replace(inputs=[scheme._prepare(inputs) for inputs in job.inputs])
            train = None if trained is None else partial(trained._train, memo=job.memo)
            problem = self._pose(job, expand=True, train=train)
        source = SampledSource(problem, scheme, self.statistic, job.memo)
        result = self._draw(source, size, tol, job)
        if shares := problem.evaluator.selection_frequencies(job.log):
            job.memo.put(Entry.SELECTION, shares)
        if trained is None:
            return result
        return with_repeats(replace(result, on_failure=self.on_failure.lower()), trained, source)

    @property
    def selection_frequency_(self) -> Any:
        """For a model, the share of the refits that used each feature, as a Series."""
        if not (self.__sklearn_is_fitted__() and self._memo.get(Entry.SELECTION)):
            raise AttributeError(
                "selection_frequency_ needs a fit without by, of one model with a coefficient or "
                "an importance for each feature. If an earlier release stored it, fit it again."
            )
        import pandas

        shares = pandas.Series(self._memo.get(Entry.SELECTION), name="selection_frequency")
        return shares.rename_axis("feature")

    def _shuffled(self, log: Log, function: Transform | None = None) -> Shuffled:
        if isinstance(self._recipe["params"]["statistic"], Trained):
            raise ValueError(
                "A permutation test of CrossValidated would have to train every model again on "
                "each shuffle. Use p_value, or sklearn.model_selection.permutation_test_score."
            )
        source = _source_of(self._result)
        if is_bucketed(self._recipe["inputs"][0]):
            refuse("permutation_test, which shuffles rows", "Use p_value of a contrast.")
        return shuffle(source, self._recipe["inputs"], int(self.n_resamples_), log, function)

    def _describe(self, result: Result) -> None:
        super()._describe(result)
        lengths = [design.block_length for design in cast(SampledSource, result.source).designs]
        if lengths[0] is not None:
            self.block_length_ = lengths[0] if len(lengths) == 1 else tuple(lengths)
