"""The columns whose rows are of a few kinds, and rows of kinds that the data lack."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skboot._common.typing import Array, Container
from skboot._sample import Rows, Sample, containers
from skboot._sample.row_codes import row_codes
from skboot.statistics._base import Whole

MOST_CLASSES = 64
"""The most distinct labels that a categorical column may have."""
_FEWEST_ROWS = 8
"""The fewest rows from which two distinct numbers, other than 0 and 1, count as binary."""
_GLANCE = 64
"""Most columns show a third value within this many rows."""

ColumnKey = tuple[str, int]
"""A column: the field ``"X"`` or ``"y"``, and a position in it."""


class Category(NamedTuple):
    """The values that one column can take."""

    values: list[Any]
    is_number: bool = False
    """Whether they are two numbers, and not booleans or labels."""
    is_assumed: bool = False
    """Whether the column is all 0 or all 1, which need not mean that it has no other values."""

    @property
    def zero(self) -> int | None:
        """The position of the number 0, if the other value may be a paired difference."""
        return self.values.index(0) if self.is_number and 0 in self.values else None

    def codes(self, column: Array) -> Array:
        codes = np.zeros(len(column), np.intp)
        for code, value in enumerate(self.values[1:], 1):
            codes[column == value] = code
        return codes


def few_values(column: Array) -> list[Any] | None:
    """The distinct values of a column, if it has at most two numbers, or a few labels."""
    if column.ndim > 1 or column.dtype.kind not in "biufOSTU":
        return None
    if column.dtype.kind in "biuf":
        if len(set(column[:_GLANCE].tolist())) > 2:
            return None
        low = column.min()
        high = column.max()
        is_two_valued = ((column == low) | (column == high)).all() and np.isfinite(
            [low, high]
        ).all()
        return sorted({low.item(), high.item()}) if is_two_valued else None
    if containers.missing_cells(column).any():
        return None
    first = np.unique(row_codes(column), return_index=True)[1]
    if len(first) > MOST_CLASSES:
        return None
    values = column[np.sort(first)].tolist()
    are_labels = all(isinstance(value, str | bytes) for value in values)
    are_two = len(values) <= 2 and all(map(np.isscalar, values))
    return values if are_labels or are_two else None


def category_of(column: Array, n_observed: float, others: Sequence[Any] = ()) -> Category | None:
    """`others` are the `few_values` of the same column in other levels or samples.

    A column that is constant here takes its other value from those.
    """
    values = few_values(column)
    if values is None:
        return None
    if isinstance(values[0], bool | np.bool_):
        return Category([False, True])
    is_number = not isinstance(values[0], str | bytes)
    if len(values) == 1 or not is_number:
        if None in others:
            return None if is_number else Category(values)
        values = list(dict.fromkeys([*values, *(value for some in others for value in some)]))
    if not is_number:
        return Category(values)
    if set(values) <= {0, 1}:
        return Category([0, 1], is_number=True, is_assumed=len(values) == 1)
    # A few ratings or counts often have two values by chance, unless the other levels have no more.
    is_confirmed = bool(others) and all(some and set(some) <= set(values) for some in others)
    is_binary = len(values) == 2 and (n_observed >= _FEWEST_ROWS or is_confirmed)
    return Category(sorted(values), is_number=True) if is_binary else None


def typical_event(value: Any, column: Array) -> Any:
    """The typical one of the other values in `column`, if `value` is at one end of them.

    So 0 stands for no event among counts or amounts. A value in their midst gives None.
    """
    others = column[column != value]
    if column.dtype.kind not in "iuf":
        return others[:1].tolist()[0] if len(others) else None
    others = others[np.isfinite(others)]
    if not len(others) or others.min() < value < others.max():
        return None
    return others[np.abs(others - others.mean()).argmin()].item()


def _events_in(place: ColumnKey, value: Any, sample: Sample) -> tuple[int, Any]:
    """How many rows have `value` in a numeric column, and the typical event of the other rows."""
    column = columns_of(sample).get(place)
    if column is None or column.ndim > 1 or column.dtype.kind not in "iuf":
        return 0, None
    return int(np.count_nonzero(column == value)), typical_event(value, column)


def columns_of(sample: Sample) -> dict[ColumnKey, Array]:
    """The columns of X and y, or none if either is sparse or has more than two dimensions."""
    tables = dict(zip("Xy", sample.tables, strict=False))
    if any(sparse.issparse(t) or len(containers.shape_of(t)) > 2 for t in tables.values()):
        return {}
    return {
        (field, j): column
        for field, table in tables.items()
        for j, column in enumerate(containers.columns(table))
    }


class Categories:
    """The categorical columns of a sample. `peers` hold the other levels or samples."""

    def __init__(self, sample: Sample, peers: Sequence[Whole] = ()) -> None:
        self.sample = sample
        self.peers = peers

    @cached_property
    def columns(self) -> dict[ColumnKey, Array]:
        return columns_of(self.sample)

    def _elsewhere(self, place: ColumnKey) -> list[Any]:
        def read(peer: Whole) -> Any:
            column = peer.once("columns", columns_of).get(place)
            return [] if column is None else peer.once(place, lambda _: few_values(column))

        return [read(peer) for peer in self.peers]

    def at(self, place: ColumnKey, column: Array | None = None) -> Category | None:
        """`column` stands in for one of a sparse table."""
        column = self.columns.get(place, column)
        if column is None or few_values(column) is None:
            return None
        found = category_of(column, self.sample.stratum_sizes.sum(), self._elsewhere(place))
        return found or self._without_events(place, column)

    def _without_events(self, place: ColumnKey, column: Array) -> Category | None:
        """The category of a constant column, if the peers have both its value and some events."""
        if column.dtype.kind not in "iuf" or column.min() != column.max():
            return None
        value = column[0].item()
        found = [
            peer.once((place, value), partial(_events_in, place, value)) for peer in self.peers
        ]
        # The peers include this sample's own rows.
        is_shared = sum(count for count, _ in found) > len(column)
        events = [event for _, event in found if event is not None]
        return Category(sorted([value, events[0]])) if is_shared and events else None

    def all(self) -> dict[ColumnKey, Category]:
        found = {place: self.at(place) for place in self.columns}
        return {place: category for place, category in found.items() if category}


def with_values(rows: Rows, place: ColumnKey, where: Array, values: Sequence[Any]) -> Rows:
    """`rows`, which may be changed, with `values` at the positions `where` in one column."""
    field, j = place
    table: Container = getattr(rows, field)
    if isinstance(table, np.ndarray):
        list(containers.columns(table))[j][where] = values
    elif containers.is_pandas(table):
        column = table if table.ndim == 1 else table.iloc[:, j]
        typed = type(column)(values, dtype=column.dtype).array
        table.iloc[where if table.ndim == 1 else (where, j)] = typed
    else:
        wrapped = containers.as_narwhals(table)
        is_series = len(containers.shape_of(table)) == 1
        column = wrapped if is_series else wrapped[:, j]
        column = column.scatter(where.tolist(), list(values))
        table = (column if is_series else wrapped.with_columns(column)).to_native()
    return rows._replace(**{field: table})
