"""Metrics of scores, from cumulative counts over rows that were sorted once."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kernels import thresholds as kernels
from skboot._kinds import UNIT, Kind, Share, Smooth, combine, share_cells
from skboot._sample import Batch, Sample
from skboot.statistics._base import Errors, Evaluator, Examine
from skboot.statistics._metrics.predictions import (
    MODELS,
    Declined,
    Predictions,
    may_lack,
    note_lack,
)
from skboot.statistics._ranks import AreaEvaluator, RankEvaluator, split_by_class
from skboot.statistics._stack import Combination

_NO_POSITIVES = "UserWarning: no row is positive, so average precision is 0"


class ThresholdEvaluator(RankEvaluator):
    """A kernel on (is_positive, scores), with a threshold at each score that a positive has."""

    errors = Errors.NONE

    @cached_property
    def _arguments(self) -> tuple[tuple, tuple]:
        """The kernels' `rows` and `thresholds`."""
        falling = -self.columns[1]
        order, rows, lower, upper = split_by_class(self.sample, self.columns[0], falling)
        last = np.flatnonzero(np.diff(falling[order[rows[2] :]], append=np.inf))
        return rows, ((last + 1).astype(np.uint32), lower[last], upper[last])

    def _run(self, kernel: Any, batch: Batch, *more: Array) -> Array:
        out = np.empty((len(batch), self.layout.size))
        scratch = np.empty(self.sample.n_rows + 2)
        kernel(batch.counts, *self._arguments, *more, scratch, out)
        return out


class AveragePrecisionEvaluator(ThresholdEvaluator):
    """The mean, over the positives, of the precision at their scores. `lacking` is for none."""

    def __init__(self, sample: Sample, columns: Sequence[Array], name: str, lacking: float) -> None:
        self.lacking = lacking
        self._warns = lacking == 0 and may_lack(sample, sample.by_unit(columns[0] * 1))
        super().__init__(sample, columns, name)

    def kinds(self, examine: Examine) -> list[Kind]:
        """A smooth kind, except with no positive row or a perfect order.

        Resamples then do not show how the score could vary, so it gets cells for the pseudo-row.
        """
        positives = self.sample.effective_size(self.columns[0])
        if positives and self.estimate[0] < 1:
            return [Smooth(bounds=UNIT)]
        cells = share_cells(self.sample, self.estimate[0], positives)
        return [Share(bounds=UNIT, trials=positives, cells=cells)]

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        values = self._run(kernels.average_precisions, batches[0])
        is_lacking = np.isnan(values[:, 0]) & (batches[0].sizes > 0)
        if self._warns and is_lacking.any():
            note_lack(log, _NO_POSITIVES, int(is_lacking.sum()), not self.columns[0].any())
        values[is_lacking] = self.lacking
        return values

    def leave_one_out(self, which: int) -> Array | None:
        """Thresholds above a row keep their terms, and those from its own down have a row less."""
        if self.sample.weights is not None or self.sample.is_clustered:
            return None
        (unit, _, n_negative), (ends, _, upper) = self._arguments
        own = self.sample.own_counts[unit]
        tp = np.cumsum(own[n_negative:], dtype=float)[ends - 1]
        called = tp + np.r_[0, own[:n_negative].cumsum()][upper]
        steps = np.diff(tp, prepend=0)
        fewer = (called - 1).clip(1)
        total = own[n_negative:].sum()

        def joined(below: Array) -> Array:
            return np.r_[0, (steps * tp / called).cumsum()] + np.r_[below[::-1].cumsum()[::-1], 0]

        negatives = joined(steps * tp / fewer) / total
        positives = (joined(steps * (tp - 1) / fewer)[:-1] - (tp - 1) / fewer) / (total - 1)
        values = np.empty(len(unit))
        values[unit[:n_negative]] = negatives.repeat(np.diff(np.r_[0, upper, n_negative]))
        values[unit[n_negative:]] = positives.repeat(np.diff(ends, prepend=0))
        return np.nan_to_num(values.clip(max=1), nan=self.lacking)[:, np.newaxis]


class _MacroAverage(Combination):
    """The mean of one evaluator for each class against the rest."""

    def __init__(self, members: Sequence[Evaluator]) -> None:
        super().__init__(members)
        self.samples = members[0].samples
        self.layout = members[0].layout
        self.estimate = self._mean([member.estimate for member in members])
        self.errors = Errors.NONE

    @staticmethod
    def _mean(values: Sequence[Any]) -> Any:
        return None if values[0] is None else sum(values) / len(values)

    def kinds(self, examine: Examine) -> list[Kind]:
        kinds = [member.kinds(examine)[0] for member in self.members]
        estimates = np.concatenate([member.estimate for member in self.members])
        return [combine(kinds, estimates, lambda values: values.mean(axis=1))]

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        return self._mean([member.evaluate(batches, log) for member in self.members])

    def leave_one_out(self, which: int) -> Array | None:
        return self._mean([member.leave_one_out(which) for member in self.members])


def _one_against_rest(data: Predictions) -> list[list[Array]]:
    if len(data.classes) == data.scores.shape[1] == 2:
        raise ValueError(
            f"{data.name} needs one score for two classes: predict_proba(X)[:, 1]. {MODELS}"
        )
    if not 2 < len(data.classes) == data.scores.shape[1]:
        raise Declined(
            f"{data.name} needs one column of scores for two classes, or one for each of more; "
            f"got {data.scores.shape[1]} for {len(data.classes)}. {MODELS}"
        )
    return [[data.truth == k, x] for k, x in zip(data.classes, data.scores.T, strict=True)]


def area(data: Predictions) -> Evaluator:
    """The area under the ROC curve; of more classes, the mean of each against the rest."""
    if data.scores.ndim == 1:
        return AreaEvaluator(data.sample, [data.truth == data.classes[-1], data.scores], data.name)
    return _MacroAverage(
        [AreaEvaluator(data.sample, x, data.name) for x in _one_against_rest(data)]
    )


def roc_auc(data: Predictions, *, average: Any = "macro", multi_class: Any = "raise") -> Evaluator:
    if average != "macro" or multi_class not in ("ovr", "raise"):
        raise Declined(f"average is {average!r}, and multi_class {multi_class!r}.")
    evaluator = area(data)
    scores = data.scores
    if scores.ndim > 1 and not (multi_class == "ovr" and np.allclose(1, scores.sum(axis=1))):
        raise Declined('More classes need multi_class="ovr", and rows that add up to 1.')
    return evaluator


def average_precision(
    data: Predictions, *, average: Any = "macro", pos_label: Any = 1
) -> Evaluator:
    if average != "macro" or (data.scores.ndim > 1 and pos_label != 1):
        raise Declined(f"average is {average!r}, and pos_label {pos_label!r}.")
    if data.scores.ndim == 1:
        columns = [data.truth == data.positive(pos_label, data.classes), data.scores]
        return AveragePrecisionEvaluator(data.sample, columns, data.name, 0.0)
    return _MacroAverage(
        [
            AveragePrecisionEvaluator(data.sample, columns, data.name, np.nan)
            for columns in _one_against_rest(data)
        ]
    )
