"""The area under the ROC curve, from a fine histogram and then each bucket's placement values.

A row's placement is the share of the other class that its score is correctly ordered against. The
area is the mean placement in either class, and to first order it varies as the sum of the two means
(DeLong, DeLong and Clarke-Pearson, 1988). A level with few rows keeps the scores themselves.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skboot._buckets.counts import read_classes, truth_and_predictions
from skboot._buckets.histogram import Bins, EdgeTable, bits_of, find_bins
from skboot._buckets.means import kinds_like, means_of
from skboot._buckets.passes import CountedRows
from skboot._buckets.reduction import (
    MISSING,
    LevelCells,
    Reduction,
    Steps,
    Stored,
    Summing,
    hash_classes,
)
from skboot._common.typing import Array
from skboot._sample.numbering import joined
from skboot._sample.numeric import numeric_columns
from skboot.statistics._base import Evaluator
from skboot.statistics._ranks import AreaEvaluator
from skboot.statistics._sums import SumEvaluator

_FEW_ROWS = 2000
_TOLERANCE = 0.05
"""Pairs in one bin count as ties. A bin is split if their share exceeds this many standard errors.
"""
_MOST_SPLIT = 512


def _placements(bins: Bins) -> Array:
    """The placement of a negative row, and of a positive row, in each bin: shape (2, n_bins)."""
    shares = bins.weight / bins.weight.sum(axis=1, keepdims=True)
    below = shares.cumsum(axis=1) - shares
    above = shares[:, ::-1].cumsum(axis=1)[:, ::-1] - shares
    # A row with all of the other class on one side gets exactly 0 or 1.
    placements = (below + shares / 2) / (below + shares + above)
    return np.array([1 - placements[1], placements[0]])


def _area(bins: Bins) -> float:
    return float((_placements(bins)[1] * bins.weight[1]).sum() / bins.weight[1].sum())


def _crowded(bins: Bins) -> Array:
    """Which bins hold so many pairs of a positive and a negative row that they must be split."""
    shares = bins.weight / bins.weight.sum(axis=1, keepdims=True)
    variances = (shares * (_placements(bins) - _area(bins)) ** 2).sum(axis=1)
    error = np.sqrt((variances / bins.rows.sum(axis=1)).sum())
    tied = shares.prod(axis=0) * (bins.low < bins.high)
    return (tied > _TOLERANCE * error) & (tied >= np.sort(tied)[-_MOST_SPLIT:][0])


def _of_placements(area: float, rows: Array, weight: Array, *sums: Array) -> Array:
    """The area on each resample, to first order, from its sums of centred placements."""
    negatives, positives, of_negatives, of_positives = sums
    return (area + of_negatives / negatives + of_positives / positives).clip(0, 1)


@dataclass(frozen=True)
class AreaReduction(Reduction):
    """The area under the ROC curve of labels and scores. The greater label is positive."""

    name: str

    def _read(self, chunk: CountedRows) -> tuple[Array, Array]:
        truth, scores = truth_and_predictions(self.view, chunk)
        (x,) = numeric_columns(scores, "the scores")
        if np.isnan(x).any():
            raise ValueError(MISSING)
        return x, hash_classes(truth)

    def _prepare(
        self, positive: Any, grid: EdgeTable, chunk: CountedRows
    ) -> tuple[Array, list[Array]]:
        x, classes = self._read(chunk)
        is_positive = classes == positive
        tags = is_positive.astype(np.uint64)
        values = grid.values.take(grid.find(chunk, x) + is_positive * len(grid.edges))
        kept = np.flatnonzero(np.isnan(values))
        values[kept] = x[kept]
        # The last bit of a tag is the class.
        tags[kept] += joined(bits_of(x[kept]), tags[kept]) << np.uint64(1)
        return tags, [values]

    def steps(self) -> Steps:
        census = read_classes(self.view, self.name, 2)
        bins, _, positive = yield from find_bins(self._read, _crowded, census)
        areas: dict[int, Any] = {}
        placements = {}
        with np.errstate(invalid="ignore"):
            for level, own in bins.items():
                if own.rows.sum() <= _FEW_ROWS:
                    placements[level] = np.full(own.rows.shape, np.nan)
                else:
                    areas[level] = _area(own)
                    placements[level] = np.nan_to_num(_placements(own))
        grid = EdgeTable({level: own.low for level, own in bins.items()}, placements)
        step = yield Summing(partial(self._prepare, positive, grid))
        return {"cells": step.cells, "areas": areas}

    def evaluator(self, level: LevelCells, stored: Stored) -> Evaluator:
        cells = level.cells
        is_positive = (cells.tag & np.uint64(1)).astype(bool)
        area = stored["areas"].get(level.hash)
        values = cells.low[0] if area is None else means_of(cells)[0]
        ordinary = AreaEvaluator(
            level.sample(is_positive, values), [is_positive, values], self.name
        )
        if area is None:
            return ordinary
        classes = [~is_positive, is_positive]
        terms = [*classes, *(own * (values - area) for own in classes)]
        ordinary.estimate = np.array([area])
        function = partial(_of_placements, area)
        return SumEvaluator(ordinary.sample, terms, function, ordinary.layout, kinds_like(ordinary))
