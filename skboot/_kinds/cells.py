"""Outputs as functions of the counts in a few cells, of which the data may lack some."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skboot._common.typing import Array
from skboot._sample import Sample

N_DRAWS = 4096
"""The usual number of quasi-random draws for the pseudo-row's limits."""


def population_of(sample: Sample) -> int:
    """A number that is shared by the views of one sample, such as two models' predictions."""
    return id(sample.strata)


@dataclass(frozen=True, eq=False)
class Partition:
    """The rows of a sample, sorted into cells. Some cells may be empty."""

    population: int
    totals: Array
    """For each cell, the sum of its rows' weights and that of their squares: shape (2, n_cells)."""
    n_rows: float
    sample: Sample | None = None
    cell_of_row: Array | None = None
    """The cell of each row of `sample`, which shows how two partitions of it overlap."""

    @classmethod
    def of(cls, sample: Sample, cell_of_row: Array, n_cells: int) -> "Partition":
        copies, of_weights, of_squares = sample.row_totals()
        masses = np.bincount(cell_of_row, of_weights, n_cells)
        squares = masses if of_squares is copies else np.bincount(cell_of_row, of_squares, n_cells)
        totals = np.array([masses, squares])
        return cls(population_of(sample), totals, float(copies.sum()), sample, cell_of_row)

    @classmethod
    def crossed(cls, partitions: Sequence["Partition"]) -> tuple["Partition", list[Array]]:
        """The cells that several partitions of the same rows make, and the cell of each in each."""
        first = partitions[0]
        if len(partitions) == 1:
            return first, [np.arange(len(first.masses))]
        assert first.sample is not None
        codes = np.zeros(first.sample.n_rows, np.intp)
        cells = np.zeros((0, 1), np.intp)
        for partition in partitions:
            assert partition.cell_of_row is not None
            n_cells = len(partition.masses)
            codes = codes * n_cells + partition.cell_of_row
            is_seen = np.bincount(codes) > 0
            codes = (is_seen.cumsum() - 1)[codes]
            earlier, own = np.divmod(np.flatnonzero(is_seen), n_cells)
            cells = np.vstack([cells[:, earlier], own])
        return cls.of(first.sample, codes, cells.shape[1]), list(cells)

    def only(self, is_kept: Array) -> "Partition":
        """The partition without the empty cells for which `is_kept` is False."""
        if is_kept.all():
            return self
        numbers = is_kept.cumsum() - 1
        cell_of_row = None if self.cell_of_row is None else numbers[self.cell_of_row]
        return replace(self, totals=self.totals[:, is_kept], cell_of_row=cell_of_row)

    @property
    def masses(self) -> Array:
        return self.totals[0]

    @property
    def row_weight(self) -> float:
        """The weight of one more row."""
        return float(self.totals[1].sum() / self.masses.sum())


class Cells:
    """What one more row, in each of some cells, would do to an output.

    Outputs that share a `key` have the same cells in the same order.
    """

    def __init__(self, population: int, estimate: float, with_row: Array, key: Any = None) -> None:
        self.population = population
        self.estimate = estimate
        self.with_row = with_row
        self.key = self if key is None else key


class CellTable(Cells):
    """An output that is ``function(terms @ masses)``, for any masses of the cells, whole or not.

    `terms` has shape (n_sums, n_cells), and may be sparse. The last axis of the sums is that of
    the tables on which to evaluate it.
    """

    def __init__(
        self, partition: Partition, terms: Any, function: Callable[[Array], Array]
    ) -> None:
        self.population = partition.population
        self.key = self.partition = partition
        self.terms = terms
        self.function = function

    @cached_property
    def sums(self) -> Array:
        return np.asarray(self.terms @ self.partition.masses)

    @cached_property
    def estimate(self) -> float:  # type: ignore[override]
        return float(self.function(self.sums[:, np.newaxis])[0])

    @cached_property
    def _classes(self) -> tuple[Array, Array]:
        salts = np.random.default_rng(0).random(self.terms.shape[0])
        return np.unique(self.terms.T @ salts, return_index=True, return_inverse=True)[1:]

    @property
    def class_of_cell(self) -> Array:
        """A number for each cell, shared by those that the output cannot tell apart."""
        return self._classes[1]

    def terms_of(self, cells: Array) -> Array:
        some = self.terms[:, cells]
        return some if isinstance(some, np.ndarray) else some.toarray()

    @cached_property
    def with_row(self) -> Array:  # type: ignore[override]
        """The total weight stays as it is, so that a count behaves as a share does."""
        first, class_of_cell = self._classes
        weight = self.partition.row_weight
        total = self.partition.masses.sum()
        values = []
        for cells in np.array_split(first, 1 + len(first) * len(self.sums) // (1 << 20)):
            sums = self.sums[:, np.newaxis] + weight * self.terms_of(cells)
            values.append(self.function(sums * (total / (total + weight))))
        return np.concatenate(values)[class_of_cell]


def _first(values: Array) -> Array:
    return values[:, 0]


@dataclass(frozen=True, eq=False)
class CountModel:
    """An output as a function of some outputs of counts, with anything else held fixed."""

    inputs: Sequence[Cells]
    function: Callable[[Array], Array] = _first
    """Maps the inputs' values, of shape (n_points, n_inputs), to the output's."""
    n_draws: int = N_DRAWS
    """How many points the function can afford."""

    @classmethod
    def of(cls, cells: Cells) -> "CountModel":
        return cls([cells])

    @property
    def is_fractional(self) -> bool:
        """Whether it can be evaluated on counts that are not whole."""
        rows_of: dict[int, Any] = {}
        for one in self.inputs:
            if not isinstance(one, CellTable):
                return False
            # How the cells of two statistics overlap is not kept for buckets or Poisson counts.
            sample = one.partition.sample
            rows = one.partition if sample is None else sample.units if sample.n_buckets else None
            if rows_of.setdefault(one.population, rows) is not rows:
                return False
        return True

    @property
    def is_sensitive(self) -> bool:
        """Whether one more row can move the output."""
        estimates = np.array([one.estimate for one in self.inputs])
        points = [estimates[np.newaxis]]
        for i, one in enumerate(self.inputs):
            points.append(np.tile(estimates, (2, 1)))
            points[-1][:, i] = np.fmin.reduce(one.with_row), np.fmax.reduce(one.with_row)
        values = self.function(np.concatenate(points))
        return not np.allclose(values[~np.isnan(values)], values[0], 1e-12, 0)


def share_cells(
    sample: Sample, share: float, trials: float, ends: tuple[float, float] = (0.0, 1.0)
) -> CountModel:
    """The cells of a share whose rows are not known: one more failure, or one more success."""
    with_row = (share * trials + np.array(ends)) / (trials + 1)
    return CountModel.of(Cells(population_of(sample), share, with_row))
