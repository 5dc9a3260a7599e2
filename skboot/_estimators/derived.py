"""The results that are derived from another, and the methods that make them."""

import contextlib
import copy
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from skboot._common.checks import check_flag, check_memory, check_probability, listing
from skboot._common.log import Log
from skboot._common.memo import Entry, Memo
from skboot._estimators.answers import Answers
from skboot._estimators.permutation import Shufflable
from skboot._findings import recording, report, report_warnings
from skboot._inference import transform
from skboot._inference.comparisons import all_pairs
from skboot._inference.diagnostics import check_fit
from skboot._inference.mapped import map_result
from skboot._inference.ranks import find_ranks
from skboot._inference.result import Result
from skboot._permutation import Shuffled
from skboot._running.watch import Watch
from skboot.exceptions import FailedResampleError, TooManyResamplesError

if TYPE_CHECKING:
    import pandas


class Comparable(Answers):
    """A result from which others can be derived."""

    def derive(self, function: Callable[[Any], Any]) -> "DerivedResult":
        """A function of the outputs, with intervals from the same resamples.

        Parameters
        ----------
        function : callable
            It gets a float for a scalar statistic, and otherwise a pandas Series indexed by
            ``statistic_names_``. It may return whatever a statistic may.

        Returns
        -------
        DerivedResult

        See Also
        --------
        contrast, pairwise : The usual comparisons.
        ranks : Intervals for ranks. Those from ``derive`` would be too narrow.

        Notes
        -----
        A derived result reuses this fit's resamples and jackknife, so ``"studentized"`` and
        ``"calibrated"`` are refused where they would need further calls of the statistic. Under
        ``"auto"``, the limits of a monotone function of a single output are that function of the
        output's own limits.
        """
        return DerivedResult(self, "derive", (function,))

    def contrast(self, reference: Hashable, *, kind: str = "difference") -> "DerivedResult":
        """Compare each level, model or other label with a reference.

        Each output is compared with the one that has the reference label and otherwise the same
        labels, and keeps its name. Outputs with no such partner are dropped, as are the references.

        Parameters
        ----------
        reference : label
            A level of ``by``, a key of a dict y, or any other label in the outputs' names.
        kind : {"difference", "ratio", "relative"}, default="difference"
            How to compare. ``"relative"`` is the ratio minus 1, so 0.03 is a lift of 3%.

        Returns
        -------
        DerivedResult
        """
        return DerivedResult(self, "contrast", (reference, kind))

    def pairwise(self, *, over: Hashable = None, kind: str = "difference") -> "DerivedResult":
        """Compare every two models, levels or statistics, once.

        Of each pair, the later output is compared with the earlier, under a label such as
        ``"new - old"``. To correct for multiple comparisons, pass ``simultaneous=True`` to the
        result's intervals, p-values or summary.

        Parameters
        ----------
        over : str, optional
            What is compared: ``"model"``, ``"statistic"`` or the name of a ``by`` variable, as in
            the columns of :meth:`summary`. It is needed only if the outputs differ in several
            kinds of label. The other labels are held fixed.
        kind : {"difference", "ratio", "relative"}, default="difference"
            As for :meth:`contrast`.

        Returns
        -------
        DerivedResult

        See Also
        --------
        contrast : Compares with one reference.
        ranks : Sums up the pairs as a range of ranks for each output.
        """
        return DerivedResult(self, "pairwise", (over, kind))

    def ranks(
        self,
        confidence_level: float = 0.95,
        *,
        over: Hashable = None,
        ascending: bool = False,
        simultaneous: bool = False,
    ) -> "pandas.DataFrame":
        """The rank of each output, with a confidence interval for its true rank.

        Parameters
        ----------
        confidence_level : float, default=0.95
            Each interval holds the true rank with at least this probability.
        over : str, optional
            What is ranked, as for :meth:`pairwise`. Each value of the other labels has a ranking
            of its own.
        ascending : bool, default=False
            Whether rank 1 goes to the smallest value, as suits an error rate. By default it goes to
            the largest.
        simultaneous : bool, default=False
            Whether all the intervals are to hold together with that probability. Use it to pick
            outputs by their intervals, such as all that may be the best.

        Returns
        -------
        pandas.DataFrame
            A row for each output, with the whole numbers ``rank``, ``low`` and ``high``. Tied
            estimates share the best of their ranks. An output that is NaN has a missing ``rank``,
            and may lie anywhere among the others.

        Notes
        -----
        Percentiles of the replicates' ranks cover badly among near ties, so they are not used.
        Instead, each output gets simultaneous intervals for its differences from all the others.
        Its best possible rank is 1 plus the number of others that those intervals show to be
        better, and its worst is found in the same way [1]_.

        References
        ----------
        .. [1] Mogstad, M., Romano, J. P., Shaikh, A. M. and Wilhelm, D. (2024). Inference for
           ranks with applications to mobility across neighbourhoods and academic achievement
           across countries. Review of Economic Studies 91, 476-518.
        """
        import pandas

        alpha = 1 - check_probability("confidence_level", confidence_level)
        check_flag("ascending", ascending)
        check_flag("simultaneous", simultaneous)
        with self._asked() as result, self.pairwise(over=over)._asked() as differences:
            layout = result.layout
            pairs = all_pairs(layout, over, "difference")
            found, findings = find_ranks(
                differences, pairs, layout.size, alpha, ascending, simultaneous
            )
        report(findings, differences.layout)
        table = pandas.DataFrame(found._asdict(), index=list(layout.names))
        if (is_undefined := np.isnan(result.estimate)).any():
            table["rank"] = table["rank"].astype("Int64").mask(is_undefined)
        return table


class DerivedResult(Comparable, Shufflable):
    """A function of a fit's outputs, as ``derive``, ``contrast`` and ``pairwise`` give it.

    It answers the same questions as the estimator, but has no ``fit``, and you do not construct it
    yourself. It can be pickled if its function can.

    Attributes
    ----------
    estimate_, bias_, standard_error_, failure_rate_ : float or ndarray
        As for :class:`MonteCarloBootstrap`.
    statistic_names_ : list of str
        One name for each output.
    replicates_ : ndarray of shape (n_resamples, ...)
        The function of each replicate, or NaN where it or the statistic failed. An exact result
        has none.

    Examples
    --------
    >>> from skboot import ExactBootstrap
    >>> fit = ExactBootstrap({"mean": "mean", "median": "median"}).fit([1, 2, 4, 8, 15])
    >>> fit.derive(lambda s: s["mean"] - s["median"]).estimate_
    2.0
    """

    def __init__(self, parent: Answers, how: str, arguments: tuple[Any, ...]) -> None:
        self._parent = copy.copy(parent)
        self._how = how
        self._arguments = arguments
        self._stored: dict[str, Any] = {}
        with self._parent._asked() as result, recording() as rows:
            log = Log(strict=parent._on_failure == "raise")
            self._computed = self._map(result, log)
            derived, _ = self._computed
            if np.isnan(derived.estimate).all():
                raise ValueError(
                    f"The derived quantity is NaN at the estimate, {parent.estimate_}. Is a "
                    "divisor zero, or a logarithm or a root taken of a negative value?"
                )
            lacking = np.flatnonzero(result.failure_rate == 1)
            if len(lacking) and (derived.failure_rate == 1).all():
                raise FailedResampleError(
                    f"The derived quantity needs {result.layout.mention(lacking)}, which has no "
                    "replicates, as with a level of one row. The fit's diagnostics() says why."
                )
            self._report(derived, result, log)
        self._memo.put(Entry.FINDINGS, [*parent._memo.get(Entry.FINDINGS), *rows])
        self._describe(derived)

    def _transform(self, parent: Result) -> transform.Transform:
        if self._how == "contrast":
            reference, kind = self._arguments
            return transform.of_contrast(reference, kind, parent.layout)
        if self._how == "pairwise":
            over, kind = self._arguments
            if parent.replicates is not None:
                n_pairs = all_pairs(parent.layout, over, kind).layout.size
                check_memory(
                    32.0 * n_pairs * len(parent.replicates),
                    f"{len(parent.replicates):,} resamples of {n_pairs:,} pairs",
                    "Lower n_resamples, or use contrast to compare with one reference.",
                )
            return transform.of_pairwise(over, kind, parent.layout)
        return transform.of_function(self._arguments[0], parent.layout, parent.estimate)

    def _shuffled(self, log: Log, function: transform.Transform | None = None) -> Shuffled:
        if not isinstance(self._parent, Shufflable):
            raise ValueError(
                "permutation_test needs a fit of MonteCarloBootstrap, but this result comes from "
                f"{type(self._parent).__name__}. MonteCarloBootstrap enumerates the shuffles too, "
                "if there are no more than n_resamples."
            )
        own = self._transform(self._parent._result)
        if function is None:
            return self._parent._shuffled(log, own)
        # A further function may read several comparisons, which must then share their shuffles.
        return self._parent._shuffled(log, own.then(function))

    def _map(self, parent: Result, log: Log) -> tuple[Result, Watch]:
        function = self._transform(parent)
        try:
            result = map_result(parent, function, log)
        except TooManyResamplesError:
            if parent.sampled is None:
                raise
            result = map_result(parent.sampled(), function, log)
        watch = Watch(self._memo)
        probe = partial(function, parent.estimate[np.newaxis])
        watch.add("derived function", probe, 1e-6 * result.standard_error)
        return result, watch

    def _report(self, result: Result, parent: Result, log: Log) -> None:
        """Report the failures that the function adds to those that the fit has already reported."""
        known = sum(m.moments.failed + m.moments.infinite for m in parent.marginals)
        is_new = [m.moments.failed + m.moments.infinite > known + 1e-9 for m in result.marginals]
        findings = check_fit(result, log, self._on_failure)
        report((one for one in findings if is_new[one.output or 0]), result.layout)
        report_warnings(log, "derived function")

    @contextlib.contextmanager
    def _asked(self) -> Iterator[Result]:
        with self._parent._asked() as parent:
            if "_computed" not in vars(self):
                self._computed = self._map(parent, Log())
            result, watch = self._computed
            watch.check()
            yield result

    @property
    def _memo(self) -> Memo:
        return Memo(self._stored)

    @property
    def _on_failure(self) -> str:
        return self._parent._on_failure

    def __repr__(self) -> str:
        return f"<DerivedResult of {listing(self.statistic_names_, 5)}>"

    def _repr_html_(self) -> str:
        return self._table()
