"""DerivedResult."""

import contextlib
import copy
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from skboot._common.checks import check_memory, listing
from skboot._common.log import Log
from skboot._common.memo import Entry, Memo
from skboot._estimators.answers import Answers
from skboot._estimators.permutation import Shufflable
from skboot._findings import recording, report, report_warnings
from skboot._inference import transform
from skboot._inference.comparisons import all_pairs
from skboot._inference.diagnostics import check_fit
from skboot._inference.mapped import map_result
from skboot._inference.result import Result
from skboot._permutation import Shuffled
from skboot._running.watch import Watch
from skboot.exceptions import FailedResampleError, TooManyResamplesError


class DerivedResult(Shufflable):
    """A function of a fit's outputs, as ``derive``, ``contrast`` and ``pairwise`` give it.

    It answers the same questions as the estimator, but has no ``fit``, and you do not construct it
    yourself. It can be pickled if its function can.

    Attributes
    ----------
    estimate_, bias_, standard_error_, failure_rate_ : float or ndarray
        As those of an estimator.
    statistic_names_ : list of str
        One name for each output.
    replicates_ : ndarray of shape (n_resamples, ...)
        Only when sampled. NaN where the function or the statistic failed.

    Examples
    --------
    >>> from skboot import ExactBootstrap
    >>> fit = ExactBootstrap({"mean": "mean", "median": "median"}).fit([1, 2, 4, 8, 15])
    >>> fit.derive(lambda s: s["mean"] - s["median"]).estimate_
    2.0
    """

    def __init__(self, parent: Answers, how: str, arguments: tuple[Any, ...]) -> None:
        self._parent, self._how, self._arguments = copy.copy(parent), how, arguments
        self._stored: dict[str, Any] = {}
        with self._parent._asked() as result, recording() as rows:
            log = Log(strict=parent._on_failure == "raise")
            self._computed = self._map(result, log)
            if np.isnan(self._computed[0].estimate).all():
                raise ValueError(
                    f"The derived quantity is NaN at the estimate, {parent.estimate_}. Is a "
                    "divisor zero, or a logarithm or a root taken of a negative value?"
                )
            lacking = np.flatnonzero(result.failure_rate == 1)
            if len(lacking) and (self._computed[0].failure_rate == 1).all():
                raise FailedResampleError(
                    f"The derived quantity needs {result.layout.mention(lacking)}, which has no "
                    "replicates, as with a level of one row. The fit's diagnostics() says why."
                )
            self._report(self._computed[0], result, log)
        self._memo.put(Entry.FINDINGS, [*parent._memo.get(Entry.FINDINGS), *rows])
        self._describe(self._computed[0])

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

    def _shuffled(self, log: Log) -> Shuffled:
        if not isinstance(self._parent, Shufflable):
            raise ValueError(
                "permutation_test needs a fit of MonteCarloBootstrap, but this result comes from "
                f"{type(self._parent).__name__}. MonteCarloBootstrap enumerates the shuffles too, "
                "if there are no more than n_resamples."
            )
        observed, null, is_exact = self._parent._shuffled(log)
        function = self._transform(self._parent._result)
        return Shuffled(function(observed[np.newaxis], log)[0], function(null, log), is_exact)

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
        """Failures that the function adds to those of which the fit has already told."""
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
