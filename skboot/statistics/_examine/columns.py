"""Finds out which columns a callable reads, and whether it takes them for classes."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from skboot._common.typing import Array
from skboot._sample import Rows, containers
from skboot.statistics._categories import MOST_CLASSES, Category, ColumnKey, with_values
from skboot.statistics._examine.calls import Calls, rows_at

_MOST_HALVINGS = 24
"""The most calls that are spent on finding which columns are not read."""


def shared_labels(calls: Calls) -> dict[ColumnKey, Category]:
    """The classes of two columns of labels, such as a truth and a prediction, or else nothing.

    Both columns get the classes of either. Whole numbers count as labels if exchanging them for
    each other only reorders the outputs.
    """
    columns = calls.categories[0].columns
    if len(columns) != 2 or any(column.ndim > 1 for column in columns.values()):
        return {}
    own = calls.categories[0].all()
    if len(own) == 2 and all(isinstance(one.values[0], str) for one in own.values()):
        first, second = (one.values for one in own.values())
        labels = list(dict.fromkeys(first + second))
        return dict.fromkeys(own, Category(labels)) if len(labels) < len(first + second) else {}
    if any(column.dtype.kind not in "iu" for column in columns.values()):
        return {}
    classes = np.unique(np.concatenate(list(columns.values())))
    if not 2 < len(classes) <= MOST_CLASSES:
        return {}

    def exchanged(b: int, new_classes: Array) -> list[Rows]:
        (rows,) = calls.resample(b)
        for place, column in columns.items():
            values = new_classes[classes.searchsorted(column[rows.positions])]
            rows = with_values(rows, place, np.arange(len(values)), values.tolist())
        return [rows]

    for b, new_classes in enumerate([np.roll(classes, 1), classes[::-1], np.roll(classes, -1)]):
        values = calls(f"exchanged {b}", partial(exchanged, b, new_classes))
        if not np.allclose(np.sort(values), np.sort(calls.on_resample(b)), 1e-9, 0):
            return {}
    return dict.fromkeys(columns, Category(classes.tolist()))


def reads_only(calls: Calls, categories: Sequence[dict[ColumnKey, Category]]) -> Array:
    """Whether each output is unchanged when the columns outside `categories` are made constant."""
    is_same = np.ones(calls.evaluator.layout.size, bool)
    pairs = list(zip(calls.categories, categories, strict=True))
    if all(len(data.columns) == len(own) for data, own in pairs):
        return is_same

    def flattened(b: int) -> Iterator[Rows]:
        for rows, (data, own) in zip(calls.resample(b), pairs, strict=True):
            other: Any = next((c for place, c in data.columns.items() if place not in own), None)
            is_number = other is not None and other.dtype.kind in "iuf" and other.ndim == 1
            donor = (np.argmin, np.argmax)[b](other) if is_number else b % data.sample.n_rows
            flat = rows_at(data.sample, np.full(len(rows.positions), donor))
            for field, j in own:
                table = containers.with_column(getattr(flat, field), j, getattr(rows, field))
                flat = flat._replace(**{field: table})
            yield rows._replace(X=flat.X, y=flat.y)

    for b in range(2):
        values = calls(f"flattened {b}", partial(lambda b: list(flattened(b)), b))
        is_same &= np.isclose(values, calls.on_resample(b), 1e-9, 0)
    return is_same


def without_unread(
    calls: Calls, categories: Sequence[dict[ColumnKey, Category]]
) -> list[dict[ColumnKey, Category]]:
    """The `categories` without the columns that the callable ignores, found by bisection."""

    def changed(places: Sequence[ColumnKey]) -> list[Rows]:
        resamples = calls.resample(0)
        generator = np.random.default_rng(0)
        for i, (data, own) in enumerate(zip(calls.categories, categories, strict=True)):
            for place in filter(own.__contains__, places):
                values = own[place].values
                counts = np.bincount(own[place].codes(data.columns[place]), minlength=len(values))
                half = np.flatnonzero(generator.random(len(resamples[i].positions)) < 0.5)
                rarest = [values[counts.argmin()]] * len(half)
                resamples[i] = with_values(resamples[i], place, half, rarest)
        return resamples

    suspects = [list(categories[0])]
    unread: set[ColumnKey] = set()
    for attempt in range(_MOST_HALVINGS):
        if not suspects:
            break
        places = suspects.pop()
        values = calls(f"changed {attempt}", partial(changed, places))
        if np.allclose(values, calls.on_resample(0), 1e-12, 0):
            unread.update(places)
        elif len(places) > 1:
            suspects += [places[len(places) // 2 :], places[: len(places) // 2]]
    kept = [{place: one for place, one in own.items() if place not in unread} for own in categories]
    return kept if all(kept) else list(categories)
