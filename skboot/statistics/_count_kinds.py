"""The kinds of a function of sums whose rows fall into a few cells."""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skboot._common.typing import Array
from skboot._kinds import CellTable, CountModel, Counts, Kind, Partition, Share
from skboot._sample import Sample
from skboot.statistics._categories import Category

_MOST_CELLS = 64
"""The most combinations of the columns' values for which a built-in is treated as counts."""


@dataclass(frozen=True)
class _FunctionOfSums:
    """One output of ``function(rows, weight, *sums)``, from one array of weight and sums."""

    function: Callable[..., Array]
    n_rows: float
    j: int

    def __call__(self, sums: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self.function(np.full(sums.shape[1], self.n_rows), *sums)
        return np.reshape(values, (-1, sums.shape[1]))[self.j]


def are_few(categories: Collection[Category], most: int = _MOST_CELLS) -> bool:
    """Whether there are some, and all the combinations of their values can be tried."""
    return bool(categories) and math.prod(len(one.values) for one in categories) <= most


def cell_values(categories: Sequence[Category]) -> list[list]:
    """For each column, its value in every combination of the columns' values."""
    cells = itertools.product(*(category.values for category in categories))
    return [list(values) for values in zip(*cells, strict=True)]


def count_kinds(
    sample: Sample,
    kinds: Sequence[Kind],
    columns: Sequence[tuple[Array, Category]],
    cell_terms: Sequence[Any],
    function: Callable[..., Array],
) -> list[Kind]:
    """`kinds`, as those of ``function(rows, weight, *sums)`` on categorical `columns`.

    `cell_terms` has the value of each term in each cell of `cell_values`.
    """
    categories = [category for _, category in columns]
    shape = [len(category.values) for category in categories]
    codes = [category.codes(column) for column, category in columns]
    cell_of_row = np.ravel_multi_index(codes, shape)
    terms = np.array([np.ones(np.prod(shape)), *cell_terms], float)
    whole = Partition.of(sample, np.asarray(cell_of_row), terms.shape[1])
    found: list[Kind] = []
    for j, kind in enumerate(kinds):
        output = _FunctionOfSums(function, whole.n_rows, j)
        alone = output(terms * whole.masses.sum())
        # A cell on which alone the output is infinite cannot occur, as purchases without clicks.
        is_possible = (whole.masses > 0) | (np.isfinite(terms).all(axis=0) & ~np.isinf(alone))
        table = CellTable(whole.only(is_possible), terms[:, is_possible], output)
        if len(alone) == 2 and _is_linear(output, terms * whole.masses.sum(), alone):
            found.append(_as_share(kind, table, alone, categories[0], sample))
        else:
            found.append(kind.as_kind(Counts, cells=CountModel.of(table)))
    return found


def _is_linear(output: _FunctionOfSums, sums: Array, ends: Array) -> bool:
    """Whether the output moves in proportion between its `ends`, the values at two `sums`."""
    mixtures = np.array([[0.75, 0.4], [0.25, 0.6]])
    gaps = np.abs(output(sums @ mixtures) - ends @ mixtures)
    return bool((gaps < 1e-9 * np.ptp(ends)).all())


def _as_share(
    kind: Kind, table: CellTable, ends: Array, category: Category, sample: Sample
) -> Kind:
    failure, success = ends[::-1].tolist() if category.zero == 1 else ends.tolist()
    return kind.as_kind(
        Share,
        bounds=(min(failure, success), max(failure, success)),
        extremes=(min(failure, success), max(failure, success)),
        is_average=True,
        cells=CountModel.of(table),
        trials=sample.effective_size(np.ones(sample.n_rows)),
        ends=(failure, success),
        may_be_signed=category.zero is not None,
        is_assumed=category.is_assumed,
    )
