"""The permutation test of a fit, and of the results that are derived from it."""

from abc import abstractmethod

import numpy as np

from skboot._common.checks import check_choice
from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._estimators.answers import Answers
from skboot._findings import report, report_warnings, where
from skboot._inference.transform import Transform
from skboot._permutation import PermutationTestResult, Shuffled, p_values
from skboot._running.watch import is_close
from skboot.exceptions import FailedResampleError


class Shufflable(Answers):
    """A result whose outputs can be computed on shuffles of the data."""

    @abstractmethod
    def _shuffled(self, log: Log, function: Transform | None = None) -> Shuffled:
        """The outputs on the shuffles, or a `function` of them. They are the same on every call."""

    def permutation_test(self, *, alternative: str = "two-sided") -> PermutationTestResult:
        """Test whether there is any difference or association at all, by shuffling the data.

        What is shuffled follows from how the data were fitted:

        ``fit(X, by=labels)``
            The rows exchange their levels.
        ``fit_samples(a, b, ...)``
            The samples exchange their rows.
        ``fit(y, {"old": a, "new": b})``
            Within each row, the models exchange their predictions.
        ``fit(X, y)``
            y is shuffled against X.

        For a :meth:`contrast` or :meth:`pairwise` of a fit, each comparison shuffles only its own
        two levels or models.

        Under ``groups`` whole clusters move, and under ``strata`` they stay within their stratum.
        It draws ``n_resamples`` random shuffles. If there are no more distinct shuffles than that,
        it enumerates them, and the test is exact.

        Parameters
        ----------
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            With ``"greater"``, only large values of the statistic count against the null. Use it
            for a distance, a gap, a score or a measure of association. ``"two-sided"`` is twice
            the lesser of the one-sided p-values.

        Returns
        -------
        PermutationTestResult
            An object with the same attributes as SciPy's result. ``statistic`` and ``pvalue`` have
            the shape of ``estimate_``. ``null_distribution`` holds the statistic on each shuffle,
            along its first axis.

        Raises
        ------
        ValueError
            If the data cannot be shuffled in any of these ways: for example one sample alone,
            labels that vary within a cluster, or a time series. A fit with buckets, or of
            :class:`~skboot.models.CrossValidated`, is refused too.

        See Also
        --------
        p_value : Tests the value of the statistic, and assumes nothing else to be equal.
        scipy.stats.permutation_test : Has the same conventions for the p-value.

        Notes
        -----
        The null hypothesis is that the things shuffled are exchangeable. That is stronger than
        equal means: groups with the same mean and different variances are not exchangeable. With
        random shuffles the observed data count as one more shuffle, so the p-value is never 0 [1]_.

        References
        ----------
        .. [1] Phipson, B. and Smyth, G. K. (2010). Permutation p-values should never be zero.
           Statistical Applications in Genetics and Molecular Biology 9, article 39.
        """
        alternative = check_choice("alternative", alternative, ["two-sided", "less", "greater"])
        with self._asked() as result:
            log = Log(strict=self._on_failure == "raise")
            shuffled = self._shuffled(log)
        layout = result.layout
        is_defined = ~np.isnan(result.estimate)
        self._report_failures(shuffled, is_defined, layout, log)

        # The value that was tested may not be the estimate: a principal component may change sign.
        is_repeated = is_close(shuffled.observed, result.estimate, 0.01 * result.standard_error)
        statistic = np.where(is_repeated | ~is_defined, result.estimate, shuffled.observed)
        found = np.where(is_defined, p_values(shuffled, result.marginals, alternative), np.nan)
        return PermutationTestResult(
            layout.restore(statistic), layout.restore(found), layout.restore(shuffled.null)
        )

    def _report_failures(
        self, shuffled: Shuffled, is_defined: Array, layout: Layout, log: Log
    ) -> None:
        """Warn or raise, as ``on_failure`` says, if a defined output failed on some shuffles."""
        failed = shuffled.failure_rates * is_defined
        failed[np.isnan(shuffled.observed) & is_defined] = 1.0
        if failed.any() and (self._on_failure == "raise" or (failed[is_defined] == 1).all()):
            raise FailedResampleError(
                f"The statistic failed for {layout.mention(np.flatnonzero(failed))} on up to "
                f"{100 * failed.max():.3g}% of the shuffles. {log.cause}"
            )
        if self._on_failure == "warn":
            report(where("failed_shuffles", failed > 0, failed, cause=log.cause), layout)
        report_warnings(log, "statistic")
