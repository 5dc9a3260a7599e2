"""The cells of a confusion matrix, seen or not, and the kinds of the scores that count them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from skboot._common.typing import Array
from skboot._kinds import UNIT, Bounds, CellTable, CountModel, Counts, Kind, Partition, Share
from skboot._sample import Sample
from skboot.statistics._categories import MOST_CLASSES

_MOST_CROSSED = 16
"""With more classes than this, an unseen error is tried only to and from the commonest class."""


def share(hits: Array, errors: Array, undefined: float) -> Array:
    rows = hits + errors
    return np.where(rows > 0, hits / rows, undefined)


def _share_of_sums(undefined: float, sums: Array) -> Array:
    with np.errstate(all="ignore"):
        return share(sums[0], sums[1], undefined)


def share_kind(
    partition: Partition, terms: Any, trials: float | None, undefined: float = np.nan
) -> Kind:
    """The kind of hits / (hits + errors), from those two `terms`.

    It is a share if it has `trials`.
    """
    cells = CountModel.of(CellTable(partition, terms, partial(_share_of_sums, undefined)))
    kind = Counts(bounds=UNIT, cells=cells)
    return kind if trials is None else kind.as_kind(Share, trials=trials, is_average=True)


class ConfusionCells:
    """Pairs of a true and a predicted class number. -1 stands for all the classes not scored."""

    def __init__(
        self, sample: Sample, true: Array, predicted: Array, n_classes: int, undefined: float
    ) -> None:
        self.sample = sample
        self.n_classes = n_classes
        self.undefined = undefined
        has_other = n_classes == 1 or min(true.min(), predicted.min()) < 0
        width = n_classes + has_other
        seen = true % width * width + predicted % width
        candidates = _candidates(np.bincount(true % width, minlength=width))
        pairs, cell_of_row = np.unique(np.r_[seen, candidates], return_inverse=True)
        self.true, self.predicted = np.divmod(pairs, width)
        self.cell_of_row = cell_of_row[: len(seen)]
        self.partition = Partition.of(sample, self.cell_of_row, len(pairs))

    @cached_property
    def _terms(self) -> Any:
        """What each cell adds to each class's hits, false positives and false negatives."""
        is_hit = self.true == self.predicted
        blocks = []
        for is_counted, classes in (
            (is_hit, self.true),
            (~is_hit, self.predicted),
            (~is_hit, self.true),
        ):
            cells = np.flatnonzero(is_counted & (classes < self.n_classes))
            shape = self.n_classes, len(is_hit)
            blocks.append(sparse.csc_array((np.ones(len(cells)), (classes[cells], cells)), shape))
        terms = sparse.csc_array(sparse.vstack(blocks))
        return terms.toarray() if self.n_classes <= _MOST_CROSSED else terms

    def of_table(self, score: Callable[[Array, Array, Array], Array], bounds: Bounds) -> Kind:
        """The kind of a `score` of all the classes' hits, false positives and false negatives."""

        def function(sums: Array) -> Array:
            with np.errstate(all="ignore"):
                return score(*np.split(sums, 3))

        table = CellTable(self.partition, self._terms, function)
        return Counts(bounds=bounds, cells=CountModel.of(table))

    def of_class(self, costs: tuple[float, float], k: int | None) -> Kind:
        """The kind of class k's score, or with None that of all the classes together.

        `costs` are what a false positive and a false negative count as.
        """
        is_true = self.true < self.n_classes if k is None else self.true == k
        is_predicted = self.predicted < self.n_classes if k is None else self.predicted == k
        is_hit = self.true == self.predicted
        errors = ~is_hit * (costs[0] * is_predicted + costs[1] * is_true)
        terms = np.array([is_hit & is_true, errors], float)
        trials = None
        if np.isin(errors, (0, 1)).all():
            trials = self.sample.effective_size(terms.sum(axis=0)[self.cell_of_row])
        return share_kind(self.partition, sparse.csc_array(terms), trials, self.undefined)


def _candidates(supports: Array) -> Array:
    """The cells that may hold a row although the data do not, as ``true * width + predicted``."""
    width = len(supports)
    if width <= _MOST_CROSSED:
        return np.arange(width * width)
    order = np.argsort(supports, kind="stable")
    rare = order[:-1][:MOST_CLASSES]
    commonest = order[-1]
    return np.r_[rare * width + rare, rare * width + commonest, commonest * width + rare]
