"""The methods that estimators and derived results share: intervals, p-values, tables and plots."""

import contextlib
import copy
import inspect
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skboot._common import html
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Shaped
from skboot._estimators import migrations, stored
from skboot._findings import as_rows, report
from skboot._inference import interval
from skboot._inference.confidence_interval import ConfidenceInterval
from skboot._inference.distribution import Distribution
from skboot._inference.interval import Question
from skboot._inference.result import Result

if TYPE_CHECKING:
    import pandas


class Answers(ABC):
    """The public methods and fitted attributes that are computed from a `Result`."""

    @abstractmethod
    def _asked(self) -> contextlib.AbstractContextManager[Result]:
        """A context that gives the result, and restores the fit's settings for further work."""

    @property
    @abstractmethod
    def _memo(self) -> Memo: ...

    @property
    @abstractmethod
    def _on_failure(self) -> str: ...

    def __copy__(self) -> Self:
        """A shallow copy. It shares the computed results, and keeps them if this is refitted."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_computed"}
        return migrations.stamp(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored.restore(self, state)

    def __dir__(self) -> list[str]:
        """Leave out properties that start computing, since a notebook reads every attribute."""
        lazy = dict(
            inspect.getmembers(type(self), lambda x: isinstance(x, property | cached_property))
        )
        return [name for name in object.__dir__(self) if name in vars(self) or name not in lazy]

    @property
    def _result(self) -> Result:
        with self._asked() as result:
            return result

    def _describe(self, result: Result) -> None:
        """Set the fitted attributes: arrays and built-in types only, since they are stored."""
        restore = result.layout.restore
        self.estimate_ = restore(result.estimate)
        self.bias_ = restore(result.bias)
        self.standard_error_ = restore(result.standard_error)
        self.failure_rate_ = restore(result.failure_rate)
        self.statistic_names_ = list(result.layout.names)
        if result.replicates is not None:
            self.replicates_ = restore(result.replicates)

    @property
    def distribution_(self) -> Distribution:
        """The bootstrap distribution."""
        result = self._result
        origin = getattr, (copy.copy(self), "distribution_")
        return Distribution(result.marginals, result.layout, origin)

    @property
    def covariance_(self) -> Shaped:
        """The covariance matrix of the outputs, in the order of ``statistic_names_``.

        For a scalar statistic it is the variance.
        """
        with self._asked() as result:
            covariance = self._memo.remember(Entry.COVARIANCE, result.covariance)
        return covariance.copy() if result.layout.shape else covariance.item()

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        method: str = "auto",
        alternative: str = "two-sided",
        simultaneous: bool = False,
    ) -> ConfidenceInterval:
        """A confidence interval for each output.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The nominal coverage, between 0 and 1.
        method : str, default="auto"
            One of the methods below, in any letter case. ``"auto"`` picks one for each output, by
            what kind of quantity it is. ``"auto"``, ``"envelope"``, ``"cosine"``, ``"mid_p"`` and
            ``"order"`` may improve between releases. The others keep their definitions.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            ``"less"`` gives ``(-inf, high)``, and ``"greater"`` gives ``(low, inf)``.
        simultaneous : bool, default=False
            Whether all the outputs are to be inside their limits together with that probability.
            Each output keeps its own method, and all use one stricter confidence level, which is
            found from their joint replicates. An exact fit uses Bonferroni's correction.

        Returns
        -------
        ConfidenceInterval
            It unpacks as ``(low, high)``.

        Warns
        -----
        BootstrapWarning
            If the data put the interval in doubt. :meth:`diagnostics` lists the reasons.

        See Also
        --------
        p_value : The test that inverts this interval.
        summary : The intervals in a table, with the estimates.
        scipy.stats.bootstrap : Has the percentile, basic and BCa intervals.

        Notes
        -----
        With the estimate t, the quantile function Q of the replicates, their standard deviation
        se, and z = Φ⁻¹(p), the limit that the truth lies below with probability p is:

        ``"percentile"``
            Q(p).
        ``"basic"``
            2t - Q(1 - p). It assumes that the estimate differs from the truth as the replicates
            differ from the estimate [1]_.
        ``"normal"``
            t + z se. No bias is subtracted, except by :class:`~skboot.IteratedBiasCorrector`.
        ``"bca"``, ``"bc"``
            Q(Φ(z0 + (z0 + z) / (1 - a (z0 + z)))). Φ(z0) is the share of the replicates below
            t, with half of those equal to it. The acceleration a is a sixth of the skewness of
            the jackknife's influence values, or of the score function in a parametric family.
            For ``"bc"`` it is 0.
        ``"expanded"``
            Q(Φ(sqrt(n / (n - 1)) T(p))), with the quantile T of Student's t on n - 1 degrees of
            freedom, or on Welch's if there are several strata or samples. This corrects the
            percentile interval, which in a small sample is narrower than Student's [2]_.
        ``"studentized"``
            t - s R(1 - p). R is the quantile function of each replicate's error over its own
            standard error, and s is the standard error of the data. Also called bootstrap-t.
        ``"calibrated"``
            Q(L(p)). Each resample is resampled again, to find the share of its own replicates
            that lie below t. L is the quantile function of those shares. Also called the double
            bootstrap.
        ``"envelope"``
            On each side, the wider of the BCa limit and a t limit, t + s (T + g (2 T² + 1) / 6).
            s is the jackknife's standard error, and T is Student's quantile on Satterthwaite's
            degrees of freedom. The skewness g = 6a is used only on the side that it widens. For a
            quantity with a finite range the t limits are computed on the logit scale, and for a
            ratio they allow for its curvature. A statistic that is not smooth starts from the
            ``"expanded"`` limits instead.
        ``"cosine"``
            For a block scheme: the same t limits, where s is estimated from the low-frequency
            cosine transforms of the series of influence values. The bootstrap's standard error is
            used instead if it gives wider limits.
        ``"mid_p"``
            For a proportion or a Poisson count: the mid-p limit. That is the true value under which
            the probability of more events than were observed, plus half the probability of just as
            many, is p. For another function of counts: its quantile when each count is replaced by
            a gamma variable, and one extra row is added to the count where it lowers the function
            most (for the lower limit) or raises it most (for the upper).
        ``"order"``
            For a quantile: the order statistic of the data whose rank the binomial distribution
            gives, with Nyblom's interpolation between ranks. A limit that lies beyond the data is
            extrapolated with an exponential tail.
        ``"conservative"``
            For :class:`~skboot.PopulationBootstrap` on counts: the Clopper-Pearson interval of a
            share, Garwood's of a rate, and their analogues.

        References
        ----------
        .. [1] MIT 18.05, Introduction to Probability and Statistics. Class notes, "Bootstrap
           confidence intervals".
        .. [2] Hesterberg, T. C. (2015). What teachers should know about the bootstrap. The
           American Statistician 69, 371-386.
        """
        with self._asked() as result:
            found, findings = interval.confidence_interval(
                result, confidence_level, Question(method, alternative, simultaneous)
            )
        report(findings, result.layout)
        return found

    def p_value(
        self,
        null_value: ArrayLike,
        *,
        method: str = "auto",
        alternative: str = "two-sided",
        simultaneous: bool = False,
    ) -> Shaped:
        """The p-value of each output, found by inverting :meth:`confidence_interval`.

        It is below alpha exactly when the ``1 - alpha`` interval leaves out `null_value`. For a
        sampled fit it is at least ``1 / (n_resamples + 1)`` for each side.

        There is one exception. No bootstrap can test a distance or a measure of association against
        its bound of 0, so that p-value is NaN, with a warning.

        Parameters
        ----------
        null_value : float or array-like
            The value under the null hypothesis, broadcast against the outputs. A dict or a Series
            is matched to them by name.
        method : str, default="auto"
            As for :meth:`confidence_interval`.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            With ``"less"`` the alternative is that the truth is below `null_value`.
        simultaneous : bool, default=False
            Whether to invert the simultaneous band, which allows for all the tests together.

        Returns
        -------
        float or ndarray

        Notes
        -----
        It tests the value of the statistic. Whether two samples have one distribution is another
        question, for :meth:`~skboot.MonteCarloBootstrap.permutation_test`.
        """
        with self._asked() as result:
            found, findings = interval.p_value(
                result, null_value, Question(method, alternative, simultaneous)
            )
        report(findings, result.layout)
        return found

    def diagnostics(self) -> "pandas.DataFrame":
        """The reasons to doubt the fit or its default 95% interval, as a table and not warnings.

        Returns
        -------
        pandas.DataFrame
            A row for each finding, and none for a healthy fit. The columns are ``output`` (None
            for a finding about the whole fit), ``check``, ``value`` (what the check measured, or
            NaN) and ``advice``.
        """
        import pandas

        with self._asked() as result:
            findings = interval.confidence_interval(result, 0.95, Question())[1]
        rows = [*self._memo.get(Entry.FINDINGS), *as_rows(findings, result.layout)]
        return pandas.DataFrame(rows, columns=["output", "check", "value", "advice"])

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        method: str = "auto",
        alternative: str = "two-sided",
        null_value: ArrayLike | None = None,
        simultaneous: bool = False,
    ) -> "pandas.DataFrame":
        """A table with a row for each output.

        Parameters
        ----------
        confidence_level, method, alternative, simultaneous
            As for :meth:`confidence_interval`.
        null_value : float or array-like, optional
            As for :meth:`p_value`. It adds the column ``p_value``.

        Returns
        -------
        pandas.DataFrame
            Its columns are ``estimate``, ``bias``, ``standard_error``, ``low``, ``high``,
            ``method``, ``monte_carlo_error`` (the greater of the two limits') and
            ``failure_rate``. After a fit with ``by`` or a dict y, the outputs' labels come last:
            a column for each ``by`` variable, and ``model`` and ``statistic`` if those vary.
            :class:`~skboot.IteratedBiasCorrector` adds ``corrected_estimate``.
        """
        import pandas

        question = Question(method, alternative, simultaneous)
        tested = {}
        with self._asked() as result:
            found, findings = interval.confidence_interval(result, confidence_level, question)
            if null_value is not None:
                tested["p_value"], more = interval.p_value(result, null_value, question)
                findings += more
        report(findings, result.layout)
        columns = {
            "estimate": result.estimate,
            **({} if result.path is None else {"corrected_estimate": result.path[-1]}),
            "bias": result.bias,
            "standard_error": result.standard_error,
            "low": found.low,
            "high": found.high,
            "method": found.method,
            "monte_carlo_error": np.maximum(*found.monte_carlo_error),
            "failure_rate": result.failure_rate,
            **tested,
        }
        table = {name: np.ravel(column) for name, column in columns.items()}
        return pandas.DataFrame(table | result.layout.label_columns(), index=found.names)

    def _table(self) -> str:
        """The estimates in HTML, from what is stored."""
        columns = {"estimate": self.estimate_, "standard_error": self.standard_error_}
        if hasattr(self, "corrected_estimate_"):
            columns["corrected_estimate"] = self.corrected_estimate_
        return html.table("Estimates", self.statistic_names_, columns)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str = "auto",
        output: int | str | list[int | str] | None = None,
        confidence_level: float = 0.95,
        method: str = "auto",
        simultaneous: bool = False,
        x: ArrayLike | None = None,
    ) -> Any:
        """Draw the distribution or a diagnostic. It needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default in a new figure.
        kind : str, default="auto"
            ``"distribution"`` (the default for one output), ``"forest"`` (for several),
            ``"band"`` (for a curve, or outputs labelled by a numeric grid), ``"cdf"``, ``"qq"``,
            ``"convergence"`` (the limits against the number of resamples), ``"influence"`` (of
            each row), ``"path"`` (of a bias correction) or ``"joint"``.
        output : int, str or list of them, optional
            The outputs to draw, by name or position. A kind that shows only one or two outputs
            takes the first of them.
        confidence_level, method, simultaneous
            As for :meth:`confidence_interval`.
        x : array-like, optional
            For a band, the position of each point of a curve along the axis. By default the
            outputs' labels if they are numbers, or else their positions.

        Returns
        -------
        matplotlib.axes.Axes
        """
        layout = self._result.layout
        try:
            from skboot import _plotting
        except ImportError as error:
            raise ImportError('plot needs matplotlib: install skboot\'s "plot" extra.') from error
        keys = range(layout.size) if output is None else output
        outputs = list(map(layout.position, keys if isinstance(keys, list | range) else [keys]))
        if not outputs:
            raise ValueError("output is empty, so there is nothing to draw.")
        with self._asked() as result:
            if kind in ("convergence", "joint") and result.sampled:
                result = result.sampled()
            question = Question(method, simultaneous=simultaneous)
            view = _plotting.View(result, outputs, confidence_level, question, x)
            return _plotting.plot(view, ax, kind)
