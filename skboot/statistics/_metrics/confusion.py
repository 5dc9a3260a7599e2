"""Metrics of predicted labels, from each resample's counts of hits and errors by class."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from skboot._common.checks import is_real
from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kinds import UNIT, Bounds, Kind, Partition
from skboot._sample import Batch, Sample
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Errors, Evaluator
from skboot.statistics._metrics.cells import ConfusionCells, share, share_kind
from skboot.statistics._metrics.predictions import (
    Declined,
    Predictions,
    may_lack,
    note_lack,
)
from skboot.statistics._moments import MomentEvaluator
from skboot.statistics._sums import Describe, SumEvaluator, indicators

_UNDEFINED = (
    "UndefinedMetricWarning: a class has no true or no predicted rows, so its score is 0, or is "
    "left out of balanced accuracy"
)


class Table(NamedTuple):
    """Weighted counts, each of shape (n_classes, n_resamples)."""

    hits: Array
    false_positives: Array
    false_negatives: Array

    @property
    def support(self) -> Array:
        return self.hits + self.false_negatives

    @property
    def predicted(self) -> Array:
        return self.hits + self.false_positives


class Costs(NamedTuple):
    """A score is hits over hits and errors, and these are what each kind of error counts as."""

    false_positive: float
    false_negative: float

    def errors(self, false_positives: Any, false_negatives: Any) -> Any:
        return self.false_positive * false_positives + self.false_negative * false_negatives


PRECISION = Costs(1, 0)
RECALL = Costs(0, 1)
F1 = Costs(0.5, 0.5)
JACCARD = Costs(1, 1)


KindMaker = Callable[[ConfusionCells], Kind]
"""Gives the kind of one output of a confusion matrix."""


def class_output(costs: Costs, k: int | None) -> KindMaker:
    """The score of class k, or with None the micro average."""
    return methodcaller("of_class", costs, k)


def table_output(score: Callable[[Table, float], Array], bounds: Bounds = UNIT) -> KindMaker:
    """A single score of the whole table."""
    return partial(_table_kind, score, bounds)


def _table_kind(
    score: Callable[[Table, float], Array], bounds: Bounds, cells: ConfusionCells
) -> Kind:
    return cells.of_table(lambda *counts: score(Table(*counts), cells.undefined), bounds)


def _describe(
    true: Array, predicted: Array, n_classes: int, outputs: Sequence[KindMaker], evaluator: Any
) -> list[Kind]:
    cells = ConfusionCells(evaluator.sample, true, predicted, n_classes, evaluator.undefined)
    return [output(cells) for output in outputs]


def by_class(costs: Costs, table: Table, undefined: float) -> Array:
    return share(table.hits, costs.errors(*table[1:]), undefined)


def total(values: Array) -> Any:
    """The sum over the classes. NumPy's adds in an order that depends on the other axis."""
    return sum(values)


def _occurs(table: Table) -> Array:
    return table.support + table.false_positives > 0


def _each(costs: Costs, needed: Array, table: Table, undefined: float) -> Array:
    """The score of each class, or all NaN on a resample that lacks a `needed` class.

    scikit-learn's vector is then shorter, so its entries cannot be matched to the classes.
    """
    occurs = _occurs(table)
    return np.where(occurs & occurs[needed].all(axis=0), by_class(costs, table, undefined), np.nan)


def averaged(
    costs: Costs, average: str, table: Table, undefined: float, keeps_absent: bool = False
) -> Array:
    """The average of the classes' scores.

    Without `keeps_absent`, a class counts only where it is in the truth or the predictions.
    """
    scores = by_class(costs, table, undefined)
    counted = keeps_absent | _occurs(table)
    weights = counted & ~np.isnan(scores)
    if average == "weighted":
        supports = weights * table.support
        weights = np.where(supports.any(axis=0), supports, weights)
    return total(np.where(weights, scores, 0.0) * weights) / total(weights)


def balanced(table: Table, undefined: float, adjusted: bool = False) -> Array:
    """The mean recall of the classes in the truth. `undefined` is 0 but to detect the others."""
    value = averaged(RECALL, "macro", table, undefined or np.nan)
    size = total(table.support > 0)
    return (value - 1 / size) / (1 - 1 / size) if adjusted else value


def _agreement(table: Table) -> tuple[Array, Array]:
    """The observed and the chance share of errors, both times the squared weight."""
    n = total(table.support)
    return n * total(table.false_negatives), total(table.predicted * (n - table.support))


def matthews(table: Table, undefined: float) -> Array:
    observed, chance = _agreement(table)
    spreads = math.prod(total(n * (total(n) - n)) for n in (table.support, table.predicted))
    return np.where(spreads > 0, (chance - observed) / np.sqrt(spreads), 0.0).clip(-1, 1)


def _kappa(table: Table, undefined: float) -> Array:
    observed, chance = _agreement(table)
    return 1 - observed / chance


class CountEvaluator(SumEvaluator):
    """``score(*counts, undefined)``, where `undefined` stands for a share of no rows."""

    def __init__(
        self,
        sample: Sample,
        terms: Sequence[Any],
        score: Callable[..., Array],
        layout: Layout,
        describe: Describe,
        zero_division: Any = "warn",
    ) -> None:
        if not (zero_division in ("warn", 0, 1) or zero_division != zero_division):
            raise Declined(f"zero_division is {zero_division!r}.")
        self.score = score
        warns = zero_division == "warn"
        self.undefined = 0.0 if warns else float(zero_division)
        function = partial(_without_totals, score, self.undefined)
        super().__init__(sample, terms, function, layout, describe)
        self.errors = Errors.NONE  # A step in an absent class's count would make it present.
        self._warns = warns and may_lack(sample, self.features[self._places[-len(terms)]])

    def _count_undefined(self, arguments: Sequence[Any], values: Array) -> int:
        """How many resamples have a value that depends on what a share of no rows is taken for."""
        others = np.reshape(self.score(*arguments[2:], 0.5), values.T.shape)
        return int((np.abs(values.T - others) > 0).any(axis=0).sum())

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        arguments = self.arguments(self._sums(batches[0]), batches[0].sizes)
        values = self.values(arguments)
        if self._warns and (count := self._count_undefined(arguments, values)):
            in_data = self._count_undefined(self._own_sums(), self.estimate[np.newaxis])
            note_lack(log, _UNDEFINED, count, bool(in_data))
        return values


def _without_totals(score: Callable[..., Array], undefined: float, *arguments: Any) -> Array:
    return score(*arguments[2:], undefined)


def _as_table(hits: Array, false_positives: Array, false_negatives: Array | None = None) -> Table:
    """Of two classes, the false positives of one are the false negatives of the other."""
    given = false_positives[::-1] if false_negatives is None else false_negatives
    return Table(hits, false_positives, given)


def _on_table(score: Callable[[Table, float], Array], *arguments: Any) -> Array:
    return score(_as_table(*arguments[:-1]), arguments[-1])


def tabulate(
    sample: Sample,
    true: Array,
    predicted: Array,
    n_classes: int,
    score: Callable[[Table, float], Array],
    layout: Layout,
    outputs: Sequence[KindMaker],
    zero_division: Any = "warn",
) -> Evaluator:
    """A `score` of the `Table` of the class numbers `true` and `predicted`. -1 is no class."""
    is_hit = true == predicted
    kinds = [np.where(is_hit, true, -1), np.where(is_hit, -1, predicted)]
    if n_classes != 2 or min(true.min(), predicted.min()) < 0:
        kinds.append(np.where(is_hit, -1, true))
    terms = [indicators(kind, n_classes) for kind in kinds]
    describe = partial(_describe, true, predicted, n_classes, outputs)
    return CountEvaluator(sample, terms, partial(_on_table, score), layout, describe, zero_division)


def _of_table(
    data: Predictions, score: Callable[[Table, float], Array], bounds: tuple[float, float]
) -> Evaluator:
    layout = Layout.scalar(data.name)
    return tabulate(
        data.sample,
        *data.coded(data.labels),
        len(data.labels),
        score,
        layout,
        [table_output(score, bounds)],
    )


def _describe_accuracy(evaluator: Any) -> list[Kind]:
    sample = evaluator.sample
    partition = Partition.of(sample, evaluator.columns[0].astype(np.intp), 2)
    trials = sample.effective_size(np.ones(sample.n_rows))
    return [share_kind(partition, np.eye(2)[::-1], trials)]


def accuracy(data: Predictions, is_loss: bool = False) -> Evaluator:
    true, predicted = data.coded(data.labels)
    column = ((true == predicted) != is_loss).astype(float)
    evaluator = MomentEvaluator(data.sample, [column], data.name, formulas.MEAN, UNIT)
    evaluator.describe = _describe_accuracy
    return evaluator


def balanced_accuracy(data: Predictions, *, adjusted: bool = False) -> Evaluator:
    return _of_table(data, partial(balanced, adjusted=adjusted), (-1.0, 1.0) if adjusted else UNIT)


matthews_corrcoef = partial(_of_table, score=matthews, bounds=(-1.0, 1.0))
cohen_kappa = partial(_of_table, score=_kappa, bounds=(-1.0, 1.0))


def f_score(
    data: Predictions,
    costs: Costs = F1,
    *,
    beta: Any = None,
    labels: Any = None,
    pos_label: Any = 1,
    average: str | None = "binary",
    zero_division: Any = "warn",
) -> Evaluator:
    """Precision, recall, an F-score or Jaccard's index."""
    sample = data.sample
    classes = data.labels
    layout = Layout.scalar(data.name)
    if beta is not None:
        if not (is_real(beta) and beta >= 0):
            raise Declined(f"beta is {beta!r}.")
        costs = Costs(cost := 1 / (1 + float(beta) ** 2), 1 - cost)
    if average == "binary":
        if len(classes) > 2:
            raise ValueError(
                f"The labels are multiclass, with {len(classes)} values, but {data.name} has "
                "average='binary'. Choose another average, as the name 'f1_macro' does."
            )
        classes = [data.positive(pos_label, classes)]
    elif average not in (None, "micro", "macro", "weighted") or pos_label not in (None, 1):
        raise Declined(f"average is {average!r}, and pos_label {pos_label!r}.")
    elif labels is not None:
        classes = data.chosen(labels)
    true, predicted = data.coded(classes)

    if average in ("binary", "micro"):  # Two counts are enough, so exact routes have fewer cells.
        is_hit = true == predicted
        hits = is_hit & (true >= 0)
        errors = costs.errors(~is_hit & (predicted >= 0), ~is_hit & (true >= 0))
        describe = partial(_describe, true, predicted, len(classes), [class_output(costs, None)])
        return CountEvaluator(sample, [hits, errors], share, layout, describe, zero_division)
    if average is None:
        layout = Layout.numbered(data.name, (len(classes),))
        outputs = [class_output(costs, k) for k in range(len(classes))]
        own = np.union1d(true, predicted)
        score = partial(_each, costs, own) if labels is None else partial(by_class, costs)
    else:
        score = partial(averaged, costs, average, keeps_absent=labels is not None)
        outputs = [table_output(score)]
    return tabulate(sample, true, predicted, len(classes), score, layout, outputs, zero_division)
