"""The questions that users ask of a result."""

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
    """The public face of a `Result`."""

    @abstractmethod
    def _asked(self) -> contextlib.AbstractContextManager[Result]:
        """The result, and the setting in which further work on it must be done."""

    @property
    @abstractmethod
    def _memo(self) -> Memo: ...

    @property
    @abstractmethod
    def _on_failure(self) -> str: ...

    def __copy__(self) -> Self:
        """One that shares the work done, and outlives a new fit of this one."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_computed"}
        return migrations.stamp(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored.restore(self, state)

    def __dir__(self) -> list[str]:
        """Not the attributes that start work, since a notebook's display reads all it finds."""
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
        """The covariance of the outputs, in the order of ``statistic_names_``; or the variance."""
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
            what kind of quantity it is. It may improve between releases; name a method to pin it.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            ``"less"`` gives ``(-inf, high)``, and ``"greater"`` gives ``(low, inf)``.
        simultaneous : bool, default=False
            Whether all the outputs are to be inside their limits together with that probability.
            Each keeps its method, at one stricter level that is found from the joint replicates.
            An exact fit takes Bonferroni's level.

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
            2t - Q(1 - p), which takes the replicates' errors for the estimate's [1]_.
        ``"normal"``
            t + z se. No bias is subtracted, except by :class:`~skboot.IteratedBiasCorrector`.
        ``"bca"``, ``"bc"``
            Q(Φ(z0 + (z0 + z) / (1 - a (z0 + z)))). Φ(z0) is the share of the replicates below
            t, with half of those equal to it. The acceleration a is a sixth of the skewness of
            the jackknife's influence values, or of a family's score. For ``"bc"`` it is 0.
        ``"expanded"``
            Q(Φ(sqrt(n / (n - 1)) T(p))), with the quantile T of Student's t on n - 1 degrees of
            freedom, or on Welch's for strata and samples. The percentile interval of a small
            sample is narrower than Student's [2]_, and this makes up for it.
        ``"studentized"``
            t - s R(1 - p). R is the quantile function of each replicate's error over its own
            standard error, and s is the standard error of the data. Also called bootstrap-t.
        ``"calibrated"``
            Q(L(p)), where L is the quantile function of the level that t has among the
            resamples of each resample. Also called the double bootstrap.
        ``"envelope"``
            On each side, the wider of BCa and t + s (T + g (2 T² + 1) / 6). s is the jackknife's
            standard error, T is Student's on Satterthwaite's degrees of freedom, and the skewness
            g = 6a counts only on the side that it widens. Within a finite range Student's limits
            are taken on the logit scale instead, and for a ratio on a curved one.
        ``"cosine"``
            For a block scheme: the same Student's limits, with s from the slowest cosines in the
            series of influence values, or the bootstrap's standard error if that gives wider ones.
        ``"mid_p"``
            For a share of n rows: the value under which more successes than were observed, and
            half the chance of as many, have the binomial probability p. For another function of
            counts: its quantile when each count is a gamma variable, and one more row is added
            where it lowers or raises the function most.
        ``"order"``
            For a quantile: the order statistic of the data that the binomial distribution gives,
            interpolated between ranks as by Nyblom. Beyond the data it follows an exponential tail.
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
        """What puts the default 95% interval in doubt. It does not itself warn.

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
            a column for each ``by`` variable, ``model`` and ``statistic``, where there are such.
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
