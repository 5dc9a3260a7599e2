"""Finds classes of rows that have no events, and what one event would do to each output.

No resample has an event in such a class, so a regression or a comparison takes its rate as known.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from skboot._common.typing import Array
from skboot._kinds import REAL, Cells, CountModel, Kind, Opaque
from skboot._kinds.cells import population_of
from skboot.statistics._categories import Categories, ColumnKey, typical_event
from skboot.statistics._examine.calls import Calls
from skboot.statistics._examine.cells import Cell, sum_of_effects, with_further_rows

MOST_EVENTS = 36
"""The most classes that are given an event, at one call each."""
_ROUNDING = 1e-9
"""An event must move an output by more than this fraction of the estimate to count."""


def with_unseen_events(calls: Calls, kinds: Sequence[Kind]) -> list[Kind]:
    """The `kinds`, with cells for the outputs that have none yet and that an unseen event moves."""
    estimates = calls.evaluator.estimate
    is_open = np.array([isinstance(kind, Opaque) and not kind.cells for kind in kinds])
    is_open &= np.isfinite(estimates)
    if not is_open.any():
        return list(kinds)
    lacking = [_first_lacking(calls, which) for which in range(len(calls.samples))]
    tables = [_with_events(calls, which, cells, 1) for which, cells in enumerate(lacking)]
    keys = [object() for _ in tables]
    found = list(kinds)
    for j in np.flatnonzero(is_open).tolist():
        inputs = [
            Cells(population_of(sample), estimates[j], table[:, j], key)
            for sample, table, key in zip(calls.samples, tables, keys, strict=True)
            if (np.abs(table[:, j] - estimates[j]) > _ROUNDING * abs(estimates[j])).any()
        ]
        if inputs:
            model = CountModel(inputs, partial(sum_of_effects, estimates[j]))
            found[j] = _without_false_bounds(calls, lacking, j, replace(kinds[j], cells=model))
    return found


def _without_false_bounds(calls: Calls, lacking: Sequence[list[Cell]], j: int, kind: Kind) -> Kind:
    """The `kind`, without any bound that output j passes when many events are added.

    Rows without events all give a slope of 0, which makes 0 look like a bound.
    """
    for which, cells in enumerate(lacking):
        if kind.bounds != REAL:
            values = _with_events(calls, which, cells, calls.samples[which].n_rows)[:, j]
            kind = kind.allowing(np.nanmin(values), np.nanmax(values))
    return kind


def _with_events(calls: Calls, which: int, cells: Sequence[Cell], copies: int) -> Array:
    """The outputs as they are, and then with further rows in each of the `cells` of a sample."""
    values = [
        with_further_rows(calls, which, cell, copies, f"event {which} {c} {copies}")
        for c, cell in enumerate(cells)
    ]
    return np.array([calls.evaluator.estimate, *values])


def _first_lacking(calls: Calls, which: int) -> list[Cell]:
    """An event for each class that lacks one. Those likeliest to lack it by chance come first."""
    classes = sorted(_lacking_events(calls.categories[which]), key=lambda one: one[0])
    return [cell for _, cell in classes[: MOST_EVENTS // len(calls.samples)]]


def _lacking_events(data: Categories) -> Iterator[tuple[float, Cell]]:
    """Yield the expected number of events of each class that has none, and a row with an event.

    The events are in y if there is one, and otherwise in any column.
    """
    field = "X" if data.sample.y is None else "y"
    outcomes = {place: column for place, column in data.columns.items() if place[0] == field}
    varying: dict[ColumnKey, Array] = {}
    for place, column in outcomes.items():
        category = data.at(place)
        is_binary = category is not None and len(category.values) == 2
        if category and is_binary and (column == column[0]).all():
            # The whole sample lacks the events of the other samples or levels.
            (event,) = (value for value in category.values if value != column[0])
            if not category.is_assumed:
                yield 0.0, Cell(0, {place: event})
        elif is_binary or (column.dtype.kind in "iuf" and column.ndim == 1):
            varying[place] = column
    if varying:
        yield from _lacking_in_classes(data, varying)


def _lacking_in_classes(
    data: Categories, outcomes: dict[ColumnKey, Array]
) -> Iterator[tuple[float, Cell]]:
    """Yield what `_lacking_events` does, for the classes of each categorical column."""
    for own, category in data.all().items():
        codes = category.codes(data.columns[own])
        for code in range(len(category.values)):
            rows = np.flatnonzero(codes == code)
            if len(rows) < 2:
                continue
            for place, column in outcomes.items():
                value = column[rows[0]]
                if place == own or (column[rows] != value).any():
                    continue
                event = typical_event(value, column)
                if event is not None:
                    expected = len(rows) * np.mean(column != value)
                    yield float(expected), Cell(int(rows[0]), {place: event})
