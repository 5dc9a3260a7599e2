"""The null hypothesis that y is independent of X, so that all their pairings are equally likely."""

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._permutation import pooling
from skboot._permutation.base import BATCH_CELLS, Null
from skboot._permutation.shuffles import Shuffles
from skboot._resampling.problem import Problem
from skboot._sample import IndexBatch, Rows, Sample, containers, labels
from skboot._sample.row_codes import row_codes
from skboot.statistics._base import Code, Evaluator
from skboot.statistics._stack import leaves_of

_MOST_COPIES = 32
"""Of the rows, in the sample to which a kernel is bound."""
_MOST_CELLS = 1 << 22


class Pairing(Null):
    """Each unit keeps one side of its rows, and takes the other `side` from a *donor* unit.

    `side` is ``"X"`` or ``"y"``, and must be constant within each cluster. `codes` has a number for
    each unit, which is equal for units that have the same value on that side.
    """

    def __init__(self, problem: Problem, side: str, codes: Array, shuffles: Shuffles) -> None:
        (sample,) = problem.samples
        self.sample = pooling.of_rows(sample, np.arange(sample.n_rows), pooling.clusters_of(sample))
        self.statistic = problem.statistic
        self.options = problem.options
        self.side = side
        self.codes = codes
        self.shuffles = shuffles
        self.compiled = problem.evaluator.compiled
        self.first_rows = np.unique(self.sample.units, return_index=True)[1]
        self._place_of_unit = np.argsort(shuffles.own)

    def donors(self, arrangements: Array) -> Array:
        """The donor of each unit, in each arrangement."""
        return arrangements.take(self._place_of_unit, axis=1)

    def given_by(self, donors: Array) -> dict[str, object]:
        """The side that moves, for rows that have these `donors`."""
        table = getattr(self.sample, self.side)
        return {self.side: containers.take(table, self.first_rows[donors])}

    def bind_copies(self, donors: Array, own: Array) -> Evaluator:
        """Bind the statistic to stacked copies of the sample, one for each row of `donors`.

        `own` are the units, among those of all the copies, that make up the observed data.
        """
        sample = self.sample
        clusters = None
        if sample.is_clustered:
            clusters = np.add.outer(sample.n_units * np.arange(len(donors)), sample.units).ravel()
        rows = np.tile(np.arange(sample.n_rows), len(donors))
        moved = self.given_by(donors[:, sample.units].ravel())
        copies = pooling.of_rows(sample, rows, clusters, **moved)
        return self.statistic._bind([pooling.with_observed(copies, own)], self.options)


class FewValues(Pairing):
    """For kernels, if the side that moves has few distinct values.

    Every unit is paired with every value once, so that each shuffle is a choice among those pairs.
    """

    def __init__(self, problem: Problem, side: str, codes: Array, shuffles: Shuffles) -> None:
        super().__init__(problem, side, codes, shuffles)
        n = len(codes)
        examples = np.unique(codes, return_index=True)[1]
        self._n_pairs = n * len(examples)
        self._offsets = (n * codes).astype(np.uint32)
        self._units = np.arange(n, dtype=np.uint32)
        donors = np.repeat(examples[:, np.newaxis], n, axis=1)
        self.evaluator = self.bind_copies(donors, self._offsets + self._units)
        self.block = min(max(1, BATCH_CELLS // n), self.evaluator.block)

    def evaluate(self, arrangements: Array, log: Log) -> Array:
        pairs = self._offsets.take(self.donors(arrangements)) + self._units
        return self.evaluator.evaluate([IndexBatch(pairs, self._n_pairs)], log)


class ManyValues(Pairing):
    """For kernels, if it has many values. Each batch of shuffles is written out and bound anew."""

    def __init__(self, problem: Problem, side: str, codes: Array, shuffles: Shuffles) -> None:
        super().__init__(problem, side, codes, shuffles)
        self.block = max(1, min(_MOST_COPIES, BATCH_CELLS // 8 // self.sample.n_rows))

    def evaluate(self, arrangements: Array, log: Log) -> Array:
        own = np.arange(self.sample.n_units)
        donors = np.vstack([own, self.donors(arrangements)])
        units = np.arange(donors.size).reshape(donors.shape)[1:]
        return self.bind_copies(donors, own).evaluate([IndexBatch(units, donors.size)], log)


class Looped(Pairing):
    """For callables and models, which are simply called on the rows of each shuffle."""

    def __init__(self, problem: Problem, side: str, codes: Array, shuffles: Shuffles) -> None:
        super().__init__(problem, side, codes, shuffles)
        self.evaluator = problem.evaluator
        self.compiled = False
        self.block = 1

    def evaluate(self, arrangements: Array, log: Log) -> Array:
        return self.evaluator.evaluate([_PairedBatch(self, self.donors(arrangements))], log)


class _PairedBatch(IndexBatch):
    """Every unit once, with one side of its rows from a donor."""

    alters_rows = True

    def __init__(self, pairing: Pairing, donors: Array) -> None:
        n_units = donors.shape[1]
        super().__init__(np.broadcast_to(np.arange(n_units), donors.shape), n_units)
        self._pairing = pairing
        self._donors = donors

    def resample(self, sample: Sample, b: int) -> Rows:
        """`sample` is the fit's, or some of its columns."""
        rows = sample.original()
        side = self._pairing.side
        units = self._pairing.sample.units[rows.positions]
        given = self._pairing.first_rows[self._donors[b, units]]
        return rows._replace(**{side: containers.take(getattr(sample, side), given)})


def _movable_sides(sample: Sample) -> dict[str, Array]:
    """The sides that are constant within each cluster, with a code for each unit's value."""
    sides = {}
    for side in ("y", "X"):
        codes: Array | None = row_codes(getattr(sample, side))
        if sample.is_clustered:
            codes = labels.value_of_each(np.asarray(codes), sample.units)
        if codes is not None:
            sides[side] = codes
    return sides


def of_y_against_x(problem: Problem, key: int, most: int) -> Null:
    """Rows or clusters exchange their y or, which is the same null, their X."""
    (sample,) = problem.samples
    sides = _movable_sides(sample)
    if not sides:
        raise ValueError(
            "Both X and y vary within a cluster, but a permutation test moves whole clusters, so "
            "one of them must be a label of the cluster. To test for an association within "
            "clusters, pass them as strata instead of groups. Otherwise use p_value."
        )
    side = next(iter(sides))
    codes = sides[side]
    shuffles = Shuffles(np.arange(len(codes)), pooling.strata_of(sample), key, most)
    leaves = leaves_of(problem.evaluator)
    if all(Code.CALLABLE in leaf.runs or Code.MODEL in leaf.runs for leaf in leaves):
        return Looped(problem, side, codes, shuffles)
    most_values = min(_MOST_COPIES, max(2, _MOST_CELLS // sample.n_rows))
    if codes.max() < most_values:
        return FewValues(problem, side, codes, shuffles)
    return ManyValues(problem, side, codes, shuffles)
