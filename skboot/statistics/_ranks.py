"""Evaluates the AUC and Spearman's correlation, from counts over data that were sorted once."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kernels import order as kernels
from skboot._kinds import UNIT, Kind, Share, Smooth, share_cells
from skboot._sample import Batch, Sample
from skboot.statistics._base import COUNT_CELLS, Errors, Evaluator, Examine
from skboot.statistics._sums import influence_errors


class _Ranking:
    """The order and the ties of one column."""

    def __init__(self, column: Array) -> None:
        self.order = np.argsort(column).astype(np.uint32)
        ordered = column[self.order]
        self.ties = [ordered.searchsorted(column, side).astype(np.uint32) for side in _SIDES]

    def mid_sums(self, values: Array) -> Array:
        """For each row, the sum of `values` over the rows below it and half that over its ties."""
        out = np.empty(values.shape)
        scratch = np.empty(len(self.order) + 1)
        kernels.mid_cumulative(np.ascontiguousarray(values), self.order, *self.ties, scratch, out)
        return out


_SIDES: tuple = ("left", "right")


def split_by_class(sample: Sample, is_positive: Array, scores: Array) -> tuple:
    """The order that has the negative rows and then the positive ones, each by rising score.

    Then the units and weights in that order with the number of negatives; and for each positive
    how many negatives lie below it, and how many not above.
    """
    order = np.argsort(scores)
    negatives = order[~is_positive[order]]
    positives = order[is_positive[order]]
    ties = (scores[negatives].searchsorted(scores[positives], side) for side in _SIDES)
    order = np.r_[negatives, positives]
    weights = None if sample.weights is None else sample.weights[order]
    rows = sample.units[order].astype(np.uint32), weights, len(negatives)
    return order, rows, *(positions.astype(np.uint32) for positions in ties)


class RankEvaluator(Evaluator):
    """A statistic of the order of the rows in its `columns`."""

    compiled = True
    errors = Errors.BUILT_IN

    def __init__(self, sample: Sample, columns: Sequence[Array], name: str | Layout) -> None:
        self.samples = (sample,)
        self.sample = sample
        self.columns = columns
        self.layout = Layout.scalar(name) if isinstance(name, str) else name
        if any(np.isnan(column).any() for column in columns):
            self.estimate = np.array([np.nan])
        elif sample.is_distribution:
            weighted = copy.copy(self)
            weighted.sample = sample.as_weighted()
            self.estimate = weighted.evaluate(self.own_batches(), Log())[0]
        else:
            self.estimate = self.evaluate(self.own_batches(), Log())[0]

    @property
    def cost(self) -> float:
        return 40.0 + 15.0 * self.sample.n_rows

    @property
    def block(self) -> int:
        return max(1, COUNT_CELLS // self.sample.n_rows)

    def _errors(self, batch: Batch, influence: Array) -> Array:
        sample = self.sample
        weighted = influence if sample.weights is None else influence * sample.weights
        return influence_errors(sample, batch.counts, sample.by_unit(weighted))[:, np.newaxis]


class AreaEvaluator(RankEvaluator):
    """The area under the ROC curve of (labels, scores). The greater label is the positive one."""

    def kinds(self, examine: Examine) -> list[Kind]:
        """An area of 1 wins all of the disjoint pairs that the smaller class allows."""
        area = self.estimate[0]
        if area not in UNIT:
            return [Smooth(bounds=UNIT)]
        pairs = min(map(self.sample.effective_size, (self._positive, ~self._positive)))
        return [Share(bounds=UNIT, trials=pairs, cells=share_cells(self.sample, area, pairs))]

    @cached_property
    def _positive(self) -> Array:
        return self.columns[0] == self.columns[0].max()

    @cached_property
    def _arguments(self) -> tuple:
        _, rows, lower, upper = split_by_class(self.sample, self._positive, self.columns[1])
        return *rows, lower, upper

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        out = np.empty(len(batches[0]))
        scratch = np.empty(self._arguments[2] + 1)
        kernels.areas_under_curve(batches[0].counts, *self._arguments, scratch, out)
        return out[:, np.newaxis]

    def leave_one_out(self, which: int) -> Array | None:
        """A row takes with it its wins over the other class, or that class's over it."""
        if self.sample.is_clustered:
            return None
        unit, weight, n_negative, lower, upper = self._arguments
        one = np.ones(len(unit)) if weight is None else weight
        negatives, positives = np.split(self.sample.own_counts[unit] * one, [n_negative])
        below = np.r_[0, negatives.cumsum()]
        wins = (below[lower] + below[upper]) / 2
        starts = np.bincount(np.r_[lower, upper], np.tile(positives / 2, 2), n_negative + 1)
        losses = starts[:0:-1].cumsum()[::-1]
        is_positive = np.arange(len(unit)) >= n_negative
        values = np.empty((len(unit), 1))
        pairs = (below[-1] - one * ~is_positive) * (positives.sum() - one * is_positive)
        left = (positives * wins).sum() - one * np.r_[losses, wins]
        values[unit, 0] = np.where(pairs > 0, left / pairs, np.nan).clip(0, 1)
        return values

    @cached_property
    def _ranking(self) -> _Ranking:
        return _Ranking(self.columns[1])

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        """DeLong's standard errors, from each row's share of wins."""
        masses = self.sample.row_masses(batches[0].counts)
        area = self.evaluate(batches, log)
        classes = masses * self._positive, masses * ~self._positive
        positives, negatives = (mass.sum(axis=1, keepdims=True) for mass in classes)
        influence = np.where(
            self._positive,
            (self._ranking.mid_sums(classes[1]) / negatives - area) / positives,
            (1 - self._ranking.mid_sums(classes[0]) / positives - area) / negatives,
        )
        return self._errors(batches[0], influence)


class SpearmanEvaluator(RankEvaluator):
    """The correlation of the mid-ranks within each resample."""

    def kinds(self, examine: Examine) -> list[Kind]:
        return [Smooth(bounds=(-1.0, 1.0))]

    @cached_property
    def _rankings(self) -> list[_Ranking]:
        return [_Ranking(column) for column in self.columns]

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        masses = self.sample.row_masses(batches[0].counts)
        out = np.empty(len(batches[0]))
        kernels.rank_correlations(masses, *(r.mid_sums(masses) for r in self._rankings), out)
        return out[:, np.newaxis]

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        """Standard errors from each row's influence on its own ranks and on the others'."""
        masses = self.sample.row_masses(batches[0].counts)
        r = self.evaluate(batches, log)
        total = masses.sum(axis=1, keepdims=True)
        shares = masses / total
        ranks = [ranking.mid_sums(shares) - 0.5 for ranking in self._rankings]
        sds = [np.sqrt((shares * rank**2).sum(axis=1, keepdims=True)) for rank in ranks]
        x = ranks[0] / sds[0]
        y = ranks[1] / sds[1]
        influence = x * y - r / 2 * (x * x + y * y)
        for ranking, sd, residual in zip(self._rankings, sds, (y - r * x, x - r * y), strict=True):
            influence -= ranking.mid_sums(shares * residual) / sd
        influence -= (shares * influence).sum(axis=1, keepdims=True)
        return self._errors(batches[0], influence / total)
