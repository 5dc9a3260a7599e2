"""Metrics of predicted labels. A cell holds the rows with one true and one predicted label."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from skboot._buckets.cells import BucketCells, Tally
from skboot._buckets.hashing import Registry
from skboot._buckets.passes import ColumnView, CountedRows, Step
from skboot._buckets.reduction import (
    LabelCensus,
    LevelCells,
    Reduction,
    Steps,
    Stored,
    hash_classes,
)
from skboot._common.typing import Array, Container
from skboot._sample import Sample, columns, containers
from skboot._sample.numbering import joined
from skboot.statistics._base import Evaluator, Statistic
from skboot.statistics._metrics.predictions import Predictions
from skboot.statistics._metrics.recognise import Metric


def truth_and_predictions(view: ColumnView, chunk: CountedRows) -> list[Container]:
    """X and y, or the two columns of an X with no y."""
    tables = chunk.arguments.tables(view)
    return tables if len(tables) == 2 else [columns.at(tables[0], j) for j in range(2)]


def _truth(view: ColumnView, chunk: CountedRows) -> Container:
    return truth_and_predictions(view, chunk)[0]


def _plain(truth: list[Any], predicted: list[Any]) -> Sample:
    return Sample.plain(*(containers.copy_of(labels, "labels") for labels in (truth, predicted)))


def _check_classes(name: str, most: float, labels: list[Any]) -> None:
    if len(Predictions(_plain(labels, labels), name).classes) > most:
        raise ValueError(
            f"With buckets, {name} takes two classes as the truth and then one column of scores, "
            f"but the truth has {len(labels):,} or more labels. Score each class against the rest."
        )


def read_classes(view: ColumnView, name: str, most: float = np.inf) -> LabelCensus:
    """The step that finds the classes of the truth."""
    return LabelCensus(partial(_truth, view), partial(_check_classes, name, most))


class _Pairs(Step):
    """Counts the rows of each pair of a true and a predicted label."""

    is_last = True

    def __init__(self, view: ColumnView, check: Callable[[list[Any], list[Any]], None]) -> None:
        self.view = view
        self.check = check
        self.pairs = Registry()
        self.tally: Tally | None = None

    def fresh(self) -> Self:
        return type(self)(self.view, self.check)

    def add(self, chunk: CountedRows) -> None:
        tables = truth_and_predictions(self.view, chunk)
        hashes = list(map(hash_classes, tables))
        tags = joined(*hashes)
        firsts = self.pairs.numbering.add(tags)[1]
        if len(firsts):
            new = [_labels_at(table, firsts) for table in tables]
            self.check(*new)
            self.pairs.keys += zip(*new, strict=True)
        if self.tally is None:
            self.tally = Tally(chunk.weights is not None)
        self.tally.add(self.tally.find(chunk.level, chunk.bucket, tags), chunk.weights)

    def merge(self, other: Self) -> None:
        self.pairs.merge(other.pairs)
        if other.tally is not None:
            if self.tally is None:
                self.tally = Tally(other.tally.is_weighted)
            self.tally.merge(other.tally.cells)


def _labels_at(table: Container, rows: Array) -> list[Any]:
    return next(containers.columns(containers.take(table, rows))).tolist()


@dataclass(frozen=True)
class Confusion(Reduction):
    """A `statistic` of the counts of hits and errors, called `name`."""

    statistic: Statistic
    name: str

    def _check(self, truth: list[Any], predicted: list[Any]) -> None:
        """Refuse scores at once, since each would get a cell."""
        data = Predictions(_plain(truth, predicted), self.name)
        if not isinstance(self.statistic, Metric) and _has_fraction(data):
            raise ValueError(
                f"With buckets, {self.name} takes predicted labels only. For probabilities, add "
                '"roc_auc", "log_loss" or "brier_score" in a dict of statistics.'
            )
        data.labels  # noqa: B018 (it raises)

    def steps(self) -> Steps:
        step = yield _Pairs(self.view, self._check)
        tags = step.pairs.numbering.known
        order = np.argsort(tags)
        pairs = [step.pairs.keys[i] for i in order.tolist()]
        truth, predicted = map(list, zip(*pairs, strict=True))
        return {"cells": step.tally.cells, "tags": tags[order], "X": truth, "y": predicted}

    def whole(self, cells: BucketCells, stored: Stored) -> Sample:
        return _plain(stored["X"], stored["y"])

    def evaluator(self, level: LevelCells, stored: Stored) -> Evaluator:
        assert level.options.whole is not None
        whole = level.options.whole.sample
        pair = stored["tags"].searchsorted(level.cells.tag)
        sample = level.sample(containers.take(whole.X, pair), containers.take(whole.y, pair))
        if not isinstance(self.statistic, Metric):
            return self.statistic._bind([sample], level.options)
        data = Predictions(sample, self.name, level.options.whole)
        return self.statistic.kernel(data, **self.statistic.keywords)


def _has_fraction(data: Predictions) -> bool:
    return data.predicted.dtype.kind == "f" and bool((data.predicted % 1).any())
