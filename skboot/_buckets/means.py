"""Functions of means: moments, ratios, totals, `FromMeans`, and the means of losses.

If the statistic depends only on the cells' means, its ordinary evaluator is bound to those, with
each cell as one weighted row. Columns that take only two values get a cell for each value, so that
a proportion is still recognised as one and gets a binomial interval.
"""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self, cast

import numpy as np

from skboot._buckets.cells import BucketCells, Monomial, Tally
from skboot._buckets.counts import read_classes
from skboot._buckets.passes import CountedRows
from skboot._buckets.reduction import (
    LevelCells,
    Prepare,
    Reduction,
    Steps,
    Stored,
    Summing,
)
from skboot._common.scale import power_of_two
from skboot._common.typing import Array
from skboot._kinds import Kind, Smooth
from skboot._sample import Sample, containers
from skboot._sample.numbering import Numbering, joined
from skboot._sample.numeric import numeric_columns
from skboot.statistics._base import Evaluator, Options, Statistic, unexamined
from skboot.statistics._formulas import Formula, Frame
from skboot.statistics._means import FromMeans
from skboot.statistics._metrics.predictions import Predictions
from skboot.statistics._metrics.recognise import Metric
from skboot.statistics._moments import MomentEvaluator
from skboot.statistics._sums import Describe, SumEvaluator, smooth

_MOST_TAGGED = 4
"""With up to this many columns, each combination of their two values may get its own cell."""
_GLANCE = 1024
"""This many rows are checked first, since they usually show that the columns have many values."""


def numbers_of(sample: Sample) -> list[Array]:
    """The columns of X, and then those of y. The commonest types need no copy as floats."""
    found = []
    for name, table in zip("Xy", sample.tables, strict=False):
        given = list(containers.columns(table))
        are_plain = all(x.dtype in (np.int64, np.float64, bool) and x.ndim == 1 for x in given)
        found += given if are_plain else numeric_columns(table, name)
    return found


class _SummingPatterns(Summing):
    """As `Summing`, but a level with few distinct rows (*patterns*) has separate cells for each.

    Few means no more than there could be if every column had two values.
    """

    def __init__(self, prepare: Prepare, products: Sequence[Monomial] = ()) -> None:
        super().__init__(prepare, products)
        self.are_boolean: Any = True
        """For each column."""
        self._patterns = Numbering()
        self._n_patterns = np.zeros(0, int)
        """For each level's number. It stops counting once they are too many."""

    def _prepared(self, chunk: CountedRows) -> tuple[Array | None, Sequence[Array]]:
        _, columns = self.prepare(chunk)
        self.are_boolean &= np.array([x.dtype == bool for x in columns])
        if len(columns) > _MOST_TAGGED:
            return None, columns
        if len(self._n_patterns) < chunk.n_levels:
            self._n_patterns = np.pad(self._n_patterns, (0, chunk.n_levels - len(self._n_patterns)))
        for rows in slice(_GLANCE), slice(None):
            if self._n_patterns.min() > 2 ** len(columns):
                return None, columns
            tags = reduce(joined, [x[rows] + 0.0 for x in columns], chunk.level[rows])
            if self._n_patterns.max() > 2 ** len(columns):
                is_open = self._n_patterns <= 2 ** len(columns)
                tags = tags * is_open.take(chunk.level_number[rows])
            new = self._patterns.add(tags)[1]
            np.add.at(self._n_patterns, chunk.level_number[new], 1)
        return tags * (self._n_patterns <= 2 ** len(columns)).take(chunk.level_number), columns

    def merge(self, other: Self) -> None:
        super().merge(other)
        self.are_boolean &= other.are_boolean

    @property
    def stored(self) -> Stored:
        """What the fit keeps, with the cells pooled in any level that has too many patterns."""
        cells = self.cells
        firsts = np.unique(cells.tag, return_index=True)[1]
        levels, n_patterns = np.unique(cells.level[firsts], return_counts=True)
        mixed = np.r_[levels[n_patterns > 2 ** len(cells.origin)], cells.level[cells.tag == 0]]
        tags = cells.tag * ~np.isin(cells.level, mixed)
        if (tags != cells.tag).any():
            pooled = Tally(True, len(cells.origin), self.products)
            pooled.merge(cells._replace(tag=tags))
            cells = pooled.cells
        return {"cells": cells, "are_boolean": self.are_boolean}


def _monomial(term: str) -> Monomial:
    return tuple(map("xy".index, term))


def _products(formula: Formula) -> list[Monomial]:
    return [_monomial(term) for term in formula.terms if len(term) > 1]


def means_of(cells: BucketCells) -> Array:
    """Each column's mean in each cell."""
    mean_deviations = cells.sums[: len(cells.origin)] / cells.weight
    return (cells.origin + mean_deviations).clip(cells.low, cells.high)


def _columns(cells: BucketCells, stored: Stored) -> list[Array]:
    """The cells' means. Those of booleans are booleans if they are nothing but 0 and 1."""
    pairs = zip(means_of(cells), stored["are_boolean"], strict=True)
    return [
        x.astype(bool) if is_boolean and np.isin(x, (0, 1)).all() else x for x, is_boolean in pairs
    ]


def _kinds_of(evaluator: Evaluator, _: Evaluator) -> list[Kind]:
    return evaluator.kinds(unexamined)


def kinds_like(evaluator: Evaluator) -> Describe:
    """A `Describe` that gives an evaluator the same kinds of output as this one."""
    return partial(_kinds_of, evaluator)


def _with_powers(cells: BucketCells, ordinary: MomentEvaluator) -> SumEvaluator:
    """Evaluate the formula of `ordinary` on the cells' sums of powers and products.

    `ordinary` is bound to the cells' means, and so would miss the variation within the cells.
    """
    formula = ordinary.formula
    products = _products(formula)
    means = np.sort(means_of(cells))
    centres = means[:, means.shape[1] // 2]
    scales = power_of_two(np.maximum(cells.high.max(1) - centres, centres - cells.low.min(1)))
    sums = cells.moved(centres[:, np.newaxis], products).by_monomial(products)
    terms = []
    for monomial in map(_monomial, formula.terms):
        terms.append(sums[monomial] / cells.weight / scales[list(monomial)].prod())
    frame = Frame(0.0, ordinary.ddof, centres[0], scales[0], centres[-1], scales[-1])
    function = partial(formula.function, frame)
    return SumEvaluator(ordinary.sample, terms, function, ordinary.layout, ordinary.describe)


class _OfMeans(Reduction):
    """A statistic whose ordinary evaluator can be bound to the cells' means."""

    @abstractmethod
    def bind(self, level: LevelCells, columns: list[Array], stored: Stored) -> SumEvaluator:
        """The ordinary evaluator, on a sample that has one row of the `columns` for each cell."""

    def evaluator(self, level: LevelCells, stored: Stored) -> Evaluator:
        cells = level.cells
        evaluator = self.bind(level, _columns(cells, stored), stored)
        if (cells.low == cells.high).all():
            return evaluator
        if isinstance(evaluator, MomentEvaluator) and _products(evaluator.formula):
            evaluator = _with_powers(cells, evaluator)
        evaluator.describe = partial(self._describe, level, stored)
        return evaluator

    def _describe(self, level: LevelCells, stored: Stored, evaluator: SumEvaluator) -> list[Kind]:
        """The kinds of the outputs, with the range that the rows allow.

        The cells' means vary less than the rows do, so the range is found from every combination of
        each cell's least and greatest values.
        """
        cells = level.cells
        corners = np.hstack(list(itertools.product(*zip(cells.low, cells.high, strict=True))))
        copies = 2 ** len(cells.low)
        repeated = cells.take(np.tile(np.arange(len(cells.rows)), copies))
        repeated = repeated._replace(weight=repeated.weight / copies)
        found = self.bind(level._replace(cells=repeated), list(corners), stored).kinds(unexamined)
        return [kind.as_kind(Smooth, cells=None) for kind in found]


@dataclass(frozen=True)
class MomentReduction(_OfMeans):
    """A built-in `statistic` of one column or two, which is a `formula` of their sums."""

    statistic: Statistic
    formula: Formula

    def prepare(self, chunk: CountedRows) -> tuple[Array | None, Sequence[Array]]:
        return None, numbers_of(chunk.sample(self.view))

    def steps(self) -> Steps:
        step = yield _SummingPatterns(self.prepare, _products(self.formula))
        return step.stored

    def whole(self, cells: BucketCells, stored: Stored) -> Sample:
        """The cells' least and greatest values, since their means may be those of no row."""
        pairs = zip(np.hstack([cells.low, cells.high]), stored["are_boolean"], strict=True)
        return Sample.plain(*(x.astype(bool) if is_boolean else x for x, is_boolean in pairs))

    def bind(self, level: LevelCells, columns: list[Array], stored: Stored) -> SumEvaluator:
        return cast(SumEvaluator, self.statistic._bind([level.sample(*columns)], level.options))


class Total(MomentReduction):
    """A sum.

    A resample of buckets has a varying number of rows, whereas an ordinary resample always has as
    many as the data. To remove that extra variance, each bucket's sum is reduced by the mean per
    row times the number of rows that it has beyond the average.
    """

    def evaluator(self, level: LevelCells, stored: Stored) -> Evaluator:
        uncorrected = super().evaluator(level, stored)
        sample = uncorrected.samples[0]
        sums = sample.by_unit(means_of(level.cells)[0] * level.cells.weight)
        rows = level.bucket_rows[level.buckets]
        n_kept = level.bucket_rows.sum()
        # In a survey the number of rows that count is random, so part of its variance stays.
        stays = np.sqrt(1 - n_kept / level.n_read) if level.is_weighted else 0.0
        sums -= (1 - stays) * (rows - rows.mean()) * sums.sum() / n_kept
        evaluator = cast(SumEvaluator, self.statistic._bind([Sample.plain(sums)], Options()))
        evaluator.describe = smooth() if level.is_weighted else kinds_like(uncorrected)
        return evaluator


@dataclass(frozen=True)
class FromMeansReduction(_OfMeans):
    """A `FromMeans`, whose terms are computed, and checked, on each chunk."""

    statistic: FromMeans

    def prepare(self, chunk: CountedRows) -> tuple[Array | None, Sequence[Array]]:
        terms = self.statistic._checked_terms(chunk.sample(self.view))
        return None, [term.astype(float, copy=False) for term in terms]

    def steps(self) -> Steps:
        step = yield _SummingPatterns(self.prepare)
        return step.stored

    def bind(self, level: LevelCells, columns: list[Array], stored: Stored) -> SumEvaluator:
        evaluator = self.statistic._of_terms(level.sample(np.column_stack(columns)), columns)
        evaluator.describe = partial(self._describe_counts, columns)
        return evaluator

    def _describe_counts(self, terms: list[Array], evaluator: SumEvaluator) -> list[Kind]:
        kinds = self._describe(None, {}, evaluator)
        return self.statistic._of_counted_terms(evaluator.sample, kinds, terms)

    def _describe(self, level: Any, stored: Stored, evaluator: SumEvaluator) -> list[Kind]:
        """Only given bounds are used, since the terms' extremes need not occur in the same row."""
        bounds = self.statistic.bounds
        kind = Smooth(bounds=bounds, are_bounds_given=True) if bounds else Smooth()
        return [kind] * evaluator.layout.size


@dataclass(frozen=True)
class Loss(_OfMeans):
    """A `metric` that is a function of the means of a loss for each row."""

    metric: Metric
    width: int
    """The number of columns of predictions."""
    needs_classes: bool
    classes: list[Any] | None = None

    def _on_rows(self, sample: Sample) -> SumEvaluator:
        """The ordinary evaluator, told of the classes that these rows may lack."""
        data = Predictions(sample, self.metric.name)
        keywords = dict(self.metric.keywords)
        if self.classes is not None:
            data.classes = self.classes
            if keywords.get("labels") is None:
                keywords["labels"] = self.classes
        evaluator = self.metric.kernel(data, **keywords)
        assert isinstance(evaluator, SumEvaluator)
        return evaluator

    def prepare(self, chunk: CountedRows) -> tuple[None, Sequence[Array]]:
        evaluator = self._on_rows(chunk.sample(self.view))
        if isinstance(evaluator, MomentEvaluator):
            return None, evaluator.columns
        return None, list(evaluator.features)

    def _on_made_up_rows(self) -> SumEvaluator:
        """The metric's evaluator on dummy data, from which its formula and layout are copied."""
        truth = np.array(self.classes or [1.0, 2.0])
        predicted = np.full((len(truth), self.width), 1 / max(self.width, 2))
        return self._on_rows(Sample.plain(truth, predicted))

    def steps(self) -> Steps:
        classes = None
        if self.needs_classes:
            classes = (yield read_classes(self.view, self.metric.name)).labels
        told = replace(self, classes=classes)
        form = told._on_made_up_rows()
        products = _products(form.formula) if isinstance(form, MomentEvaluator) else []
        step = yield _SummingPatterns(told.prepare, products)
        return step.stored | {"classes": classes}

    def bind(self, level: LevelCells, columns: list[Array], stored: Stored) -> SumEvaluator:
        form = replace(self, classes=stored["classes"])._on_made_up_rows()
        sample = level.sample(np.column_stack(columns))
        if not isinstance(form, MomentEvaluator):
            return SumEvaluator(sample, columns, form.function, form.layout, form.describe)
        return MomentEvaluator(sample, columns, form.layout, form.formula, form.bounds)
