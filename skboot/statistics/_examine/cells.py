"""Finds the outputs of a callable that count kinds of row, and what one more row does to them.

A *cell* is one kind of row: a combination of values of the categorical columns.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._kinds import Cells, CountModel, Counts, Kind, Share
from skboot._kinds.cells import population_of
from skboot._sample import Rows
from skboot.statistics._categories import Category, ColumnKey, with_values
from skboot.statistics._count_kinds import are_few
from skboot.statistics._examine.calls import TINY, Calls, rows_at
from skboot.statistics._examine.columns import reads_only, shared_labels, without_unread
from skboot.statistics._examine.degenerate import Degenerate, tidy

_MOST_CELLS = 36
"""The most cells that get a further row, at one call each, over all the samples."""
_MOST_TRIED_ALONE = 8
"""In a table of up to this many cells, the callable is also tried on each cell alone."""
_MOST_PAIRED = 4
"""In a table of up to this many cells, it is also tried on each pair of cells."""
_SPARE_CALLS = 8
"""The number of calls that are left for the tests of a share and of a quantile."""
_ROUNDING = 1e-6
"""The tolerance for equal effects of a row, as a fraction of the range of those effects."""


class Cell(NamedTuple):
    """A row of the sample, with other values in some columns."""

    row: int
    changes: dict[ColumnKey, Any]


def _changed(rows: Rows, cell: Cell, copies: int) -> Rows:
    """The `rows`, with the last `copies` of them given the values of the `cell`."""
    last = np.arange(len(rows.positions) - copies, len(rows.positions))
    for place, value in cell.changes.items():
        rows = with_values(rows, place, last, [value] * copies)
    return rows


def with_further_rows(calls: Calls, which: int, cell: Cell, copies: int, name: str) -> Array:
    """The outputs when `copies` rows of a `cell` are added to sample `which`.

    Under clusters the new rows form one new cluster. Under weights each weighs Σw² / Σw.
    """

    def make() -> list[Rows]:
        every = [one.original() for one in calls.samples]
        own = every[which]
        positions = np.r_[own.positions, np.full(copies, cell.row)]
        groups = None
        if own.groups is not None:
            further = np.full((copies, *own.groups.shape[1:]), own.groups.max() + 1)
            groups = np.r_[own.groups, further]
        rows = _changed(rows_at(calls.samples[which], positions, groups), cell, copies)
        if own.weights is not None and rows.weights is not None:
            rows.weights[-copies:] = (own.weights**2).sum() / own.weights.sum()
        every[which] = rows
        return every

    return calls(name, make)


def with_cells(calls: Calls, degenerate: Degenerate, kinds: Sequence[Kind]) -> list[Kind]:
    """The `kinds`, with cells for outputs that read only categorical columns or never vary."""
    categories = [data.all() for data in calls.categories]
    if len(calls.samples) == 1:
        categories[0] |= shared_labels(calls)
    if not all(categories):
        return list(kinds)
    is_counted = reads_only(calls, categories)
    is_still = calls.is_still
    if not (is_counted | is_still).any():
        return list(kinds)
    if not all(are_few(own.values(), _MOST_TRIED_ALONE) for own in categories):
        categories = without_unread(calls, categories)
    most = min(_MOST_CELLS, calls.n_left - _SPARE_CALLS) // len(categories)
    # An output that never varies may still depend on a continuous column, as an AUC of 1 does.
    extreme_rows = degenerate.rows if (is_still & ~is_counted).any() else degenerate.rows[:0]
    tables = [
        _Table(calls, i, own, extreme_rows if i == 0 else extreme_rows[:0], most)
        for i, own in enumerate(categories)
    ]
    return [
        _with_tables(kind, tables, j, is_counted[j], is_still[j], degenerate.singles[:, j])
        if is_counted[j] or is_still[j]
        else kind
        for j, kind in enumerate(kinds)
    ]


@dataclass(frozen=True, eq=False)
class _Table:
    """The cells of sample `which`, and the outputs with a further row in each."""

    calls: Calls
    which: int
    categories: dict[ColumnKey, Category]
    extreme_rows: Array
    most: int
    """The greatest number of cells to try."""

    @cached_property
    def is_complete(self) -> bool:
        """Whether it has every combination of the columns' values."""
        return are_few(self.categories.values(), self.most) and not len(self.extreme_rows)

    @cached_property
    def _codes(self) -> list[Array]:
        columns = self.calls.categories[self.which].columns
        return [category.codes(columns[place]) for place, category in self.categories.items()]

    @cached_property
    def cells(self) -> list[Cell]:
        if not self.is_complete:
            return list(itertools.islice(self._near_seen_rows(), self.most))
        combinations = itertools.product(*(one.values for one in self.categories.values()))
        return [Cell(0, dict(zip(self.categories, one, strict=True))) for one in combinations]

    def _near_seen_rows(self) -> Iterator[Cell]:
        """Yield cells for a table that is too large to try in full.

        They are the extreme rows and then rows of the rarest classes, each as it is and with one
        column changed.
        """
        tallies = [np.unique(codes, return_index=True, return_counts=True) for codes in self._codes]
        firsts = np.concatenate([first for _, first, _ in tallies])
        sizes = np.concatenate([size for _, _, size in tallies])
        for row in dict.fromkeys([*self.extreme_rows, *firsts[np.argsort(sizes, kind="stable")]]):
            yield Cell(row, {})
            for (place, category), codes in zip(self.categories.items(), self._codes, strict=True):
                counts = np.bincount(codes, minlength=len(category.values))
                counts[codes[row]] = -1
                if len(counts) > 1:
                    yield Cell(row, {place: category.values[counts.argmax()]})

    @cached_property
    def shares(self) -> Array:
        """For a complete table, the share of the sample in each cell."""
        sample = self.calls.samples[self.which]
        shape = [len(category.values) for category in self.categories.values()]
        masses = sample.row_masses(sample.own_counts)
        cell_of_row = np.ravel_multi_index(self._codes, shape)
        return np.bincount(cell_of_row, masses, len(self.cells)) / masses.sum()

    def with_rows(self, c: int, copies: int) -> Array:
        """The outputs when `copies` rows of cell c are added."""
        name = f"cell {self.which} {c} {copies}"
        return with_further_rows(self.calls, self.which, self.cells[c], copies, name)

    @property
    def tries_cells_alone(self) -> bool:
        is_small = self.is_complete and len(self.cells) <= _MOST_TRIED_ALONE
        return is_small and len(self.calls.samples) == 1

    def on_few_kinds(self, j: int) -> list[float]:
        """Output j on the rows of each possible cell alone, and in a small table of each pair."""
        if not self.tries_cells_alone:
            return []
        possible = np.flatnonzero(~np.isnan(self.with_row[:, j])).tolist()
        pairs = itertools.combinations(possible, 2) if len(self.cells) <= _MOST_PAIRED else ()
        return [
            self._on_cells(*cells)[j] for cells in [*zip(possible, possible, strict=True), *pairs]
        ]

    def _on_cells(self, first: int, second: int) -> Array:
        def make() -> list[Rows]:
            rows = rows_at(self.calls.samples[0], np.zeros(TINY, int))
            rows = _changed(rows, self.cells[first], TINY)
            return [_changed(rows, self.cells[second], TINY // 2)]

        return self.calls(f"cells {first} {second}", make)

    @cached_property
    def with_row(self) -> Array:
        """The outputs with one more row in each cell: shape (n_cells, n_outputs).

        They are NaN for a cell that cannot occur. That is an empty cell whose rows alone make the
        output infinite, such as purchases without clicks.
        """
        values = np.array([self.with_rows(c, 1) for c in range(len(self.cells))])
        if self.tries_cells_alone:
            for c in np.flatnonzero(self.shares == 0).tolist():
                values[c, np.isinf(self._on_cells(c, c))] = np.nan
        return values

    def cells_of(self, j: int) -> Cells | None:
        """The effect of a row in each cell on output j, or None if the cell makes no difference."""
        estimate = self.calls.evaluator.estimate[j]
        values = self.with_row[:, j]
        known = values[np.isfinite(values)]
        if len(known) < 2 or np.ptp(known) <= 1e-12 * np.abs(known).max():
            return None
        if self.is_complete:  # Centre the effects, since a total grows with any added row.
            values = values - np.nansum(self.shares * (values - estimate))
        return Cells(population_of(self.calls.samples[self.which]), estimate, values, self.key)

    @cached_property
    def key(self) -> object:
        """An identity shared by the outputs of this table, whose cells therefore correspond."""
        return object()


def sum_of_effects(estimate: float, values: Array) -> Array:
    """The estimate plus the change in each input, for `values` of shape (n_points, n_inputs)."""
    return estimate + (values - estimate).sum(axis=1)


def _with_tables(
    kind: Kind, tables: Sequence[_Table], j: int, is_counted: bool, is_still: bool, singles: Array
) -> Kind:
    """The `kind` of output j with its cells, as a share or a function of counts if it is one."""
    estimate = tables[0].calls.evaluator.estimate[j]
    inputs = [cells for table in tables if (cells := table.cells_of(j))]
    if not inputs or not math.isfinite(estimate):
        return kind
    every = np.concatenate([cells.with_row for cells in inputs])
    kind = kind.allowing(np.nanmin(every), np.nanmax(every))
    kind = replace(kind, cells=CountModel(inputs, partial(sum_of_effects, estimate)))
    is_complete = is_counted and all(table.is_complete for table in tables)
    if len(tables) == 1 and (is_complete or is_still) and (share := _as_share(kind, tables[0], j)):
        return share
    if not is_complete:
        return kind
    # Samples of one or two cells show the range of the output, if every cell has been tried.
    if all(table.shares.all() or table.tries_cells_alone for table in tables):
        values = np.r_[singles, tables[0].on_few_kinds(j)]
        ends = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        if ends[0] < ends[1]:
            kind = replace(kind, bounds=ends).allowing(np.nanmin(every), np.nanmax(every))
    return kind.as_kind(Counts)


def _solve_trials(one: Array, many: Array, n: int) -> float | None:
    """The number of trials of a share that one more row moves by `one`, and n more by `many`.

    It is None unless all the entries give the same whole number, from 0 to n.
    """
    with np.errstate(all="ignore"):
        solutions = n * (many - one) / (n * one - many)
    trials = float(np.rint(solutions[0]))
    return trials if 0 <= trials <= n and np.allclose(solutions, trials, 1e-5, 1e-5) else None


def _as_share(kind: Kind, table: _Table, j: int) -> Share | None:
    """The kind of a share or a count of successes if output j is one, and otherwise None.

    Each row must be a success, a failure or no trial. Adding k alike rows to a share t of m trials
    moves it by ``k (end - t) / (m + k)``, where `end` is its value on such rows alone. So the
    effects of one row and of n rows give both `end` and m. A count moves in proportion to k
    instead.
    """
    (sample,) = table.calls.samples
    if sample.weights is not None and not sample.weights_are_copies:
        return None
    estimate = table.calls.evaluator.estimate[j]
    n = int((sample.own_counts[sample.units] * sample.copies).sum())
    effects = table.with_row[:, j] - estimate
    extreme = [int(np.nanargmin(effects)), int(np.nanargmax(effects))]
    one = effects[extreme]
    slack = _ROUNDING * np.ptp(one)
    is_extreme = (np.abs(effects[:, np.newaxis] - one) <= slack).any(axis=1)
    if not (is_extreme | ~(np.abs(effects) > slack)).all() or n < 2:
        return None
    moves = np.abs(one) > slack
    many = np.array(
        [
            table.with_rows(c, n)[j] - estimate if m else 0.0
            for c, m in zip(extreme, moves, strict=True)
        ]
    )
    if np.allclose(many, n * one, 0, n * slack):  # It is a count of successes.
        if not table.is_complete or not (is_extreme | np.isnan(effects)).all():
            return None
        trials = float(n)
        ends = estimate + n * (one - np.nansum(table.shares * effects))
    elif (solved := _solve_trials(one[moves], many[moves], n)) is not None:
        trials = solved
        ends = estimate + moves * one * (trials + 1)
    else:
        return None
    low, high = (tidy(end, np.ptp(ends)) for end in ends)
    successes = (estimate - low) / (high - low) * trials
    if not (low <= estimate <= high and math.isclose(successes, round(successes), abs_tol=1e-3)):
        return None
    category, *others = table.categories.values()
    is_alone = not others and len(table.calls.categories[0].columns) == 1
    zero = category.zero if is_alone else None
    return kind.as_kind(
        Share,
        bounds=(low, high),
        trials=trials * sample.effective_size(np.ones(sample.n_rows)) / n,
        ends=(high, low) if zero == extreme[1] else (low, high),
        may_be_signed=zero is not None,
        is_assumed=is_alone and category.is_assumed,
    )
