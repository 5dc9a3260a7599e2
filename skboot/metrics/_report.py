"""All the usual metrics of a classifier, on the same resamples."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from skboot._common.checks import is_real
from skboot._common.layout import Key, Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._sample import Batch, CountBatch, Sample
from skboot.statistics._base import Evaluator, Options, Statistic, only_sample
from skboot.statistics._metrics import confusion, losses, thresholds
from skboot.statistics._metrics.confusion import (
    F1,
    PRECISION,
    RECALL,
    KindMaker,
    Table,
    class_output,
    table_output,
)
from skboot.statistics._metrics.predictions import Predictions, codes
from skboot.statistics._stack import Stack

_SCORES = {"precision": PRECISION, "recall": RECALL, "f1": F1}
_AVERAGES = ("macro", "weighted")
# For two classes: the score and the class that each name stands for.
_BINARY = {
    "precision": (PRECISION, 1),
    "recall": (RECALL, 1),
    "specificity": (RECALL, 0),
    "npv": (PRECISION, 0),
    "f1": (F1, 1),
}


def _overall(table: Table, undefined: float, middle: Sequence[Array]) -> list[Array]:
    accuracy = confusion.total(table.hits) / confusion.total(table.support)
    balanced = confusion.balanced(table, undefined)
    return [accuracy, balanced, *middle, confusion.matthews(table, undefined)]


def _of_two(table: Table, undefined: float) -> Array:
    middle = [confusion.by_class(costs, table, undefined)[k] for costs, k in _BINARY.values()]
    return np.array(_overall(table, undefined, middle))


def _of_more(table: Table, undefined: float) -> Array:
    each = np.stack([confusion.by_class(costs, table, undefined) for costs in _SCORES.values()], 1)
    middle = [
        confusion.averaged(c, a, table, undefined) for a in _AVERAGES for c in _SCORES.values()
    ]
    return np.vstack([*each, *_overall(table, undefined, middle)])


def _of_labels(sample: Sample, true: Array, predicted: Array, classes: list) -> Evaluator:
    each: dict[Key, KindMaker] = {}
    middle: dict[Key, KindMaker] = {}
    if len(classes) == 2:
        middle = {(name,): class_output(*score) for name, score in _BINARY.items()}
    else:
        for average, (name, costs) in itertools.product(_AVERAGES, _SCORES.items()):
            middle[f"{name}_{average}",] = table_output(partial(confusion.averaged, costs, average))
        for k, label in enumerate(classes):
            each |= {(label, name): class_output(costs, k) for name, costs in _SCORES.items()}
    outputs: dict[Key, KindMaker] = {
        **each,
        ("accuracy",): class_output(RECALL, None),
        ("balanced_accuracy",): table_output(confusion.balanced),
        **middle,
        ("matthews_corrcoef",): table_output(confusion.matthews, (-1.0, 1.0)),
    }
    score = _of_more if each else _of_two
    layout = Layout.flat(outputs)
    return confusion.tabulate(
        sample, true, predicted, len(classes), score, layout, [*outputs.values()]
    )


class _CountedOnce(Stack):
    """Each resample is drawn once, as counts, which the sums and the rankings all read."""

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        return super().evaluate([CountBatch(batches[0].counts, batches[0].sizes)], log)


@dataclass(frozen=True)
class ClassificationReport(Statistic):
    """The usual metrics of a classifier, from the truth and its labels or probabilities.

    For two classes, of which the greater label is the positive one, the outputs are ``accuracy``,
    ``balanced_accuracy``, ``precision``, ``recall``, ``specificity``, ``npv``, ``f1`` and
    ``matthews_corrcoef``. For more they are ``cat[precision]``, ``cat[recall]`` and ``cat[f1]``
    for each class, then ``accuracy``, ``balanced_accuracy``, those three with ``_macro`` and
    ``_weighted``, and ``matthews_corrcoef``.

    Probabilities add ``roc_auc``, ``average_precision``, ``log_loss`` and ``brier_score``. They
    are those of the greater label, or a matrix with a column for each class: in sorted order, or
    named for them. Predictions that are all labels of the truth are taken as labels.

    Parameters
    ----------
    threshold : float, default=0.5
        For two classes, the probability above which the greater label is predicted. With more
        classes, the most probable one is predicted.

    Examples
    --------
    >>> from skboot import MonteCarloBootstrap
    >>> from skboot.metrics import ClassificationReport
    >>> y, p = [0, 0, 1, 1, 1] * 20, [0.1, 0.6, 0.35, 0.8, 0.9] * 20
    >>> fit = MonteCarloBootstrap(ClassificationReport(), random_state=0).fit(y, p)
    >>> fit.summary().loc[["recall", "roc_auc"], "estimate"].round(3).tolist()
    [0.667, 0.833]
    """

    threshold: float = 0.5
    _counts_labels = True
    _response_methods = ("predict_proba", "predict")

    def __post_init__(self) -> None:
        if not (is_real(self.threshold) and 0 <= self.threshold <= 1):
            raise ValueError(f"threshold must be from 0 to 1; got {self.threshold!r}.")

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return True

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        sample = only_sample(samples, "ClassificationReport()")
        data = Predictions(sample, "ClassificationReport", options.whole).completed()
        if data.whole.are_labels:
            return _of_labels(sample, *data.coded(data.labels), data.labels)
        p = data.probabilities
        classes = data.classes
        scored = {
            "roc_auc": thresholds.area(data),
            "average_precision": thresholds.average_precision(
                data, pos_label=classes[-1] if p.ndim == 1 else 1
            ),
            "log_loss": losses.log_loss(data, labels=classes),
            "brier_score": losses.brier(data, pos_label=classes[-1], labels=classes),
        }
        for name, evaluator in scored.items():
            evaluator.layout = Layout.scalar(name)
        predicted = (p > self.threshold).astype(int) if p.ndim == 1 else p.argmax(axis=1)
        members = [
            _of_labels(sample, codes(data.truth, classes), predicted, classes),
            *scored.values(),
        ]
        return _CountedOnce(members, Layout.flat(key for one in members for key in one.layout.keys))
