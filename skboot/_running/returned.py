"""Reads whatever a callable returns as real numbers with labels, or refuses it."""

import datetime
import decimal
import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skboot._common.layout import Cell, Key, Layout, Position, RowNumber, is_unlabelled
from skboot._common.typing import Array
from skboot._sample import containers

_DURATIONS = (datetime.timedelta, np.timedelta64)
_PLAIN = (np.ndarray, np.generic, int)
_BY_NAME = "Return a dict, or a Series with the labels as its index, to have outputs matched."


@dataclass(frozen=True)
class _Reader:
    name: str = ""
    """That of numbers which have no labels."""
    is_first: bool = True

    def __call__(self, result: Any) -> tuple[Array, Layout, bool]:
        """The flat values, their layout, and whether the result has labels of its own."""
        if isinstance(result, tuple) and hasattr(result, "_fields"):
            result = dict(zip(result._fields, result, strict=False))
        if isinstance(result, Mapping):
            inner = _Reader("", self.is_first)
            entries = [(_label(key), *inner(value)[:2]) for key, value in result.items()]
            values = np.concatenate([np.empty(0), *(values for _, values, _ in entries)])
            return values, Layout.of_entries((key, layout) for key, _, layout in entries), True
        if isinstance(result, tuple | list) and (_is_ragged(result) or _has_labels(result)):
            values, layout, _ = self({Position((i,)): item for i, item in enumerate(result)})
            return values, Layout.flat(layout.under(self.name) if self.name else layout.keys), True
        if hasattr(result, "columns") and (keyed := self._by_keys(result)):
            return *keyed, True
        values = self.numbers(result)
        if containers.is_pandas(result):
            is_counted = is_unlabelled(result)
            rows = list(map(RowNumber if is_counted else _label, result.index))
            layout = Layout.vector(rows) if values.ndim == 1 else _cells(rows, result.columns)
            return values.ravel(), layout, True
        if values.shape[:1] == (1,) and hasattr(result, "columns"):  # One row of another frame.
            return values.ravel(), Layout.vector(containers.column_names(result) or ()), True
        return values.ravel(), Layout.numbered(self.name, values.shape), False

    def _by_keys(self, frame: Any) -> tuple[Array, Layout] | None:
        """A table of groups with no index, whose columns of text or dates label its rows."""
        index = frame.index if containers.is_pandas(frame) else None
        if index is not None and (index.name or index.dtype.kind != "i"):
            return None
        columns = list(containers.columns(frame))
        names = containers.column_names(frame) or []
        keys = [j for j, column in enumerate(columns) if containers.holds_labels(column)]
        rest = [j for j in range(len(columns)) if j not in keys]
        # One row is a summary of each column, unless other groups have gone from a resample.
        if not (keys and rest and len(frame) > self.is_first):
            return None
        labels = zip(*(columns[j] for j in keys), strict=True)
        rows = [_label(row if len(keys) > 1 else row[0]) for row in labels]
        order = np.argsort(list(map(str, rows)))  # polars gives groups in any order.
        values = np.column_stack([self.numbers(columns[j]) for j in rest])[order]
        return values.ravel(), _cells([rows[i] for i in order], [names[j] for j in rest])

    def numbers(self, result: Any) -> Array:
        if type(result) is np.ndarray and result.dtype.kind in "biuf":
            return result.astype(float)
        if hasattr(result, "as_py"):  # NumPy would read Arrow's text as its bytes.
            result = result.as_py()
        if np.ma.isMaskedArray(result):
            return np.ma.filled(result.astype(float), np.nan)
        if hasattr(result, "columns") and not containers.is_pandas(result):
            # Taken together, its durations would become numbers.
            return np.column_stack([self.numbers(one) for one in containers.columns(result)])
        array = np.asarray(result.toarray() if sparse.issparse(result) else result)
        if array.dtype.kind in "biuf":
            return array.astype(float)
        return np.reshape([self._number(value) for value in array.flat], array.shape)

    def _number(self, value: Any) -> float:
        value = value.as_py() if hasattr(value, "as_py") else value  # Arrow's scalars.
        is_duration = isinstance(value, _DURATIONS)
        if containers.is_missing(value) and not is_duration:
            return np.nan
        if isinstance(value, numbers.Real | decimal.Decimal | np.bool_) and not is_duration:
            return float(value)
        hint = " Convert durations with total_seconds()." if is_duration else ""
        raise TypeError(
            "The statistic must return real numbers: a scalar, an array, a tuple, a dict or a "
            f"Series. It returned {value!r:.80}.{hint}"
        )


def _is_ragged(items: Any) -> bool:
    return len({np.shape(item) for item in items}) > 1


def _has_labels(items: Any) -> bool:
    return any(map(containers.is_pandas, items))


def _label(label: Any) -> Hashable:
    """The label itself, with one object for every NaN, so that they match."""
    if type(label) is tuple:
        return tuple(map(_label, label))
    return np.nan if isinstance(label, float | np.floating) and label != label else label


def _cells(rows: list[Any], columns: Any) -> Layout:
    keys = tuple((Cell(row, _label(column)),) for row in rows for column in columns)
    return Layout((len(rows), len(columns)), keys)


@dataclass(frozen=True)
class Returned:
    """One result of a function, to which its other results are matched."""

    values: Array
    """Flat."""
    layout: Layout
    is_named: bool
    """Whether the function chose the labels itself."""
    _matched: Layout
    _read: _Reader

    def align(self, result: Any) -> Array | float:
        """The flat values of another `result`, in this order. An absent label gives NaN.

        A float stands for every output.
        """
        layout = self._matched
        if result is None:
            return np.nan
        if isinstance(result, float) and not layout.shape:
            return result
        if not self.is_named and isinstance(result, _PLAIN):
            values = self._read.numbers(result)
            shape = values.shape
        else:
            values, found, is_named = self._read(result)
            shape = found.shape
            if self.is_named and is_named and found.keys != layout.keys:
                return _by_name(values, found, layout)
        if shape not in (layout.shape, self.layout.shape):
            raise ValueError(
                f"The statistic returned shape {shape} on a resample but {layout.shape} on the "
                f"data. {_BY_NAME}"
            )
        return values.ravel()


def read(result: Any, name: str) -> Returned:
    """Any result as real numbers with labels. Those that have none are called `name`."""
    if result is None:
        raise TypeError("The statistic must return real numbers, but it returned None.")
    values, layout, is_named = _Reader(name)(result)
    shown = layout
    if isinstance(result, list | tuple) and not (hasattr(result, "_fields") or _is_ragged(result)):
        shown = Layout.numbered(name, np.shape(result))  # An array, even if its rows have labels.
    return Returned(values, shown, is_named, layout, _Reader(name, is_first=False))


def _by_name(values: Array, found: Layout, layout: Layout) -> Array:
    lookup = dict(zip(found.keys, values, strict=True))
    if len(lookup) < found.size or len(set(layout.keys)) < layout.size:
        raise ValueError("The statistic's outputs have repeated names, so they cannot be matched.")
    # An array that has changed its length no longer says which element is which.
    changed = {key[:-1] for key in set(lookup) ^ set(layout.keys) if _is_numbered(key)}
    changed &= {key[:-1] for key in lookup if _is_numbered(key)}
    lost = {key for key in layout.keys if _is_numbered(key) and key[:-1] in changed}
    if len(lost) == layout.size:
        raise ValueError(
            f"The statistic returned {found.size} numbers on a resample but {layout.size} on the "
            f"data, and a position or a RangeIndex is no name. {_BY_NAME}"
        )
    return np.array([np.nan if key in lost else lookup.get(key, np.nan) for key in layout.keys])


def _is_numbered(key: Key) -> bool:
    label = key[-1]
    return isinstance(label.row if isinstance(label, Cell) else label, Position | RowNumber)
