"""MonteCarloBootstrap."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from skboot._checks import check_integer, check_positive
from skboot._estimators.base import Job
from skboot._estimators.designs import DesignBootstrap
from skboot._estimators.docstrings import with_shared_docs
from skboot._estimators.outdated import Outdated
from skboot._estimators.permutation import Shufflable
from skboot._inference.result import Result
from skboot._log import Log
from skboot._permutation import Shuffled, shuffle
from skboot._resampling.sampled import SampledSource
from skboot._typing import Array
from skboot.schemes import Scheme
from skboot.schemes._names import as_scheme


class ShowsResamples(DesignBootstrap):
    """An estimator whose sampled resamples can be looked at."""

    @property
    def _sampled(self) -> Result:
        return self._result

    def resample_indices(self, b: int) -> Array | tuple[Array, ...]:
        """The rows behind replicate b, for looking into a failure.

        Parameters
        ----------
        b : int
            A position in ``replicates_``.

        Returns
        -------
        ndarray, or tuple of ndarray after :meth:`fit_samples`
            Positions in the data as they were given.
        """
        source = self._sampled.source
        if isinstance(source, Outdated):
            source.refuse()
        assert isinstance(source, SampledSource)
        count = len(source.replicates)
        if not isinstance(b, int | np.integer) or not -count <= b < count:
            raise IndexError(f"b must be a position among the {count} replicates; got {b!r}.")
        found = []
        for sample, design in zip(source.problem.samples, source.designs, strict=True):
            sample.check_can_write_out()
            rows = design.draw(b % count, b % count + 1).resample(sample, 0).positions
            found.append((rows if sample.origin is None else sample.origin[rows]).astype(np.intp))
        return found[0] if len(found) == 1 else tuple(found)


@with_shared_docs
class MonteCarloBootstrap(ShowsResamples, Shufflable):
    """The bootstrap distribution of any statistic, from random resamples.

    Use it when the data are too many for :class:`ExactBootstrap`, and for time series.

    Parameters
    ----------
    $statistic
    n_resamples : int or "auto", default=9999
        ``"auto"`` doubles from 2,000 until `tol` is met, up to 1,024,000.
    tol : float, default=0.02
        For ``n_resamples="auto"``: how much the default 95% limits may vary between seeds, in
        standard errors of the statistic.
    $design
    scheme : str or Scheme, default="iid"
        ``"iid"``; ``"moving_block"``, ``"circular_block"`` or ``"stationary"`` for a time series;
        ``"residual"`` or ``"wild"`` for a regression with fixed X; or an object from
        :mod:`skboot.schemes`.
    $common

    Attributes
    ----------
    $attributes
    block_length_ : float or tuple of float
        Only with a block scheme: the length used, for each sample if there are several.

    See Also
    --------
    ExactBootstrap : The same distribution with no sampling error.
    ParametricBootstrap : Draws from a fitted family instead of the rows.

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
        random_state: Any = None,
        vectorized: bool | None = None,
        nan_policy: str = "propagate",
        on_failure: str = "warn",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.statistic = statistic
        self.n_resamples = n_resamples
        self.tol = tol
        self.resample_size = resample_size
        self.weight_type = weight_type
        self.scheme = scheme
        self.random_state = random_state
        self.vectorized = vectorized
        self.nan_policy = nan_policy
        self.on_failure = on_failure
        self.n_jobs = n_jobs
        self.progress = progress

    def _compute(self, job: Job) -> Result:
        scheme, tol = as_scheme(self.scheme), check_positive("tol", self.tol)
        size = (
            None
            if self.n_resamples == "auto"
            else check_integer("n_resamples", self.n_resamples, 2)
        )
        scheme._check_inputs(job.inputs[0])
        source = SampledSource(self._pose(job, expand=True), scheme, self.statistic, job.memo)
        return source.draw_until(tol, job.log) if size is None else source.draw(size, job.log)

    def _shuffled(self, log: Log) -> Shuffled:
        source = self._result.source
        if isinstance(source, Outdated):
            source.refuse()
        assert isinstance(source, SampledSource)
        return shuffle(source, self._recipe["inputs"], int(self.n_resamples_), log)

    def _describe(self, result: Result) -> None:
        super()._describe(result)
        lengths = [design.block_length for design in cast(SampledSource, result.source).designs]
        if lengths[0] is not None:
            self.block_length_ = lengths[0] if len(lengths) == 1 else tuple(lengths)
