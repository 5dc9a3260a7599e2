"""Chooses a quicker way to draw independent resamples of many rows, where the statistic has one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._sample import Sample
from skboot._sample.sample import MANY_ROWS
from skboot.schemes._classical import Independent
from skboot.schemes._design import Context, Design
from skboot.schemes._ordered import Ordered, Piece
from skboot.schemes._tied import Tied, find_kinds
from skboot.statistics._base import Evaluator
from skboot.statistics._composite import ComparisonEvaluator
from skboot.statistics._levels import Levels
from skboot.statistics._order import QuantileEvaluator
from skboot.statistics._stack import Stack
from skboot.statistics._sums import SumEvaluator

_FEWEST_IN_PIECE = 500
"""The least mean number of rows in a level for which drawing order statistics is quicker."""


def _leaves(evaluator: Evaluator, which: int) -> Iterator[Evaluator]:
    """The evaluators that are handed the batches of sample `which`."""
    if isinstance(evaluator, ComparisonEvaluator):
        yield from _leaves(evaluator.members[which], 0)
    elif isinstance(evaluator, Stack) and not isinstance(evaluator, Levels):
        for member in evaluator.members:
            yield from _leaves(member, which)
    else:
        yield evaluator


def _features(evaluator: Evaluator, which: int) -> list[Array] | None:
    """All that the statistic knows of each unit, if it is a function of a few sums."""
    if isinstance(evaluator, Levels):
        return evaluator.summed_features()
    leaves = list(_leaves(evaluator, which))
    sums = [leaf for leaf in leaves if isinstance(leaf, SumEvaluator) and leaf.is_streamed]
    return [row for leaf in sums for row in leaf.features] if len(sums) == len(leaves) else None


def _piece(evaluator: Evaluator, which: int, units: Array | None = None) -> Piece | None:
    """The column and levels of an evaluator that only takes quantiles of one column, or None."""
    leaves: list[Any] = list(_leaves(evaluator, which))
    if any(type(leaf) is not QuantileEvaluator for leaf in leaves):
        return None
    column = leaves[0].column
    if not all(leaf.column is column or np.array_equal(leaf.column, column) for leaf in leaves):
        return None
    return Piece(column, sorted({leaf.q for leaf in leaves}), units)


def _pieces(evaluator: Evaluator, which: int, sample: Sample) -> list[Piece] | None:
    if sample.is_clustered or sample.weights is not None:
        return None
    if not isinstance(evaluator, Levels):
        piece = _piece(evaluator, which) if len(sample.draws) == 1 else None
        return None if piece is None else [piece]
    if sample.n_rows < _FEWEST_IN_PIECE * len(evaluator.members):
        return None
    pieces = []
    for level in sorted(evaluator.members, key=lambda level: level.units[0]):
        piece = _piece(level.own, 0, level.units)
        own = level.own.samples[0]
        if piece is None or len(own.draws) > 1:
            return None
        # The column is in the order of the level's rows, and a piece's is in that of its units.
        pieces.append(piece._replace(column=own.by_unit(piece.column)))
    return pieces


def quickest(design: Design, context: Context, evaluator: Evaluator, which: int) -> Design:
    """A design with the same distribution as `design`, which is that of sample `which`."""
    sample = context.sample
    if type(design) is not Independent or sample.n_units <= MANY_ROWS or sample.mass is not None:
        return design
    if not context.remember(Entry.DIRECT_DRAWS, lambda: True):
        return design
    if pieces := _pieces(evaluator, which, sample):
        return Ordered(sample, context.key, pieces)
    if features := _features(evaluator, which):
        if len(sample.draws) > 1:
            features.append(sample.stratum_of_unit)
        if (kinds := find_kinds(features)) is not None:
            return Tied(sample, context.key, kinds)
    return design
