"""Evaluates any statistic on simulated samples, which are the rows of a matrix."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array, Container
from skboot._resampling.problem import check_estimate
from skboot._running.calls import fill_rows
from skboot._sample import IndexBatch, Sample
from skboot.statistics import Columns, WithStandardError
from skboot.statistics._base import Code, Evaluator, Options
from skboot.statistics._callable import FunctionEvaluator
from skboot.statistics._resolve import as_statistic

_POOLED_CELLS = 1 << 16


def _leaves(given: Any) -> Iterator[Any]:
    if isinstance(given, Mapping):
        for member in given.values():
            yield from _leaves(member)
    elif isinstance(given, WithStandardError):
        yield from _leaves(given.statistic)
    else:
        yield given


class RowStatistic:
    """A statistic of one column `x`. `wrap` puts a sample in the kind of container given."""

    def __init__(
        self, given: Any, x: Array, wrap: Callable[[Array], Container], options: Options
    ) -> None:
        self.x = x
        self.wrap = wrap
        self.options = options
        if any(isinstance(leaf, Columns) for leaf in _leaves(given)):
            raise TypeError(
                "A family models each column of X apart, and its statistic gets one at a time, so "
                "Columns has nothing to choose. Pass the statistic itself, and just those columns."
            )
        samples = [Sample.plain(wrap(x))]
        whole = as_statistic(given)._bind(samples, options)
        check_estimate(whole)
        self.layout = whole.layout
        self.estimate = whole.estimate
        self.leaves = [
            (
                as_statistic(leaf),
                whole if leaf is given else as_statistic(leaf)._bind(samples, options),
            )
            for leaf in _leaves(given)
        ]
        self.compiled = all(evaluator.compiled for _, evaluator in self.leaves)
        self.is_built_in = not any(Code.CALLABLE in evaluator.runs for _, evaluator in self.leaves)

    def __call__(self, x: Array, log: Log) -> Array:
        """Shape (len(x), n_outputs). It is NaN for a sample that is not finite throughout."""
        out = np.full((len(x), self.layout.size), np.nan)
        is_finite = np.isfinite(x).all(axis=1)
        if is_finite.any():
            rows = x if is_finite.all() else x[is_finite]
            out[is_finite] = np.hstack([self._leaf(*leaf, rows, log) for leaf in self.leaves])
        return out

    def _leaf(self, statistic: Any, evaluator: Evaluator, x: Array, log: Log) -> Array:
        if Code.CALLABLE not in evaluator.runs:
            return self._pooled(statistic, x, log)
        if isinstance(evaluator, FunctionEvaluator):
            return evaluator.on_rows(x, self.wrap, log)

        def refit(row: Array) -> Array:
            return statistic._bind([Sample.plain(self.wrap(row.copy()))], self.options).estimate

        return fill_rows((len(x), evaluator.layout.size), refit, x, log)

    def _pooled(self, statistic: Any, x: Array, log: Log) -> Array:
        """A built-in's kernels, on a few samples as if they were resamples of their union."""
        n = x.shape[1]
        together = max(1, math.isqrt(_POOLED_CELLS // n))
        parts = []
        # The kernels centre and scale the union, so only samples of one magnitude share it.
        sizes = np.frexp(np.abs(x).max(axis=1))[1] // 8
        order = np.argsort(sizes, kind="stable")
        for alike in np.split(x[order], np.flatnonzero(np.diff(sizes[order])) + 1):
            for first in range(0, len(alike), together):
                pool = alike[first : first + together].ravel()
                batch = IndexBatch(np.arange(len(pool)).reshape(-1, n), len(pool))
                parts.append(
                    statistic._bind([Sample.plain(pool)], self.options).evaluate([batch], log)
                )
        return np.concatenate(parts)[np.argsort(order)]
