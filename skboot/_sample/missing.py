"""Which rows ``nan_policy`` drops, and what that costs each statistic."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skboot._common.typing import Array, Container
from skboot._findings import Finding, report
from skboot._sample import containers
from skboot._sample.inputs import Inputs
from skboot._sample.numeric import named_columns

MANY_LOST = 0.1

Gaps = dict[str, Array]
"""For each column, which rows lack a value. The keys are the names that messages use."""


class ColumnsRead(NamedTuple):
    """What one member of the statistic reads of X."""

    positions: Sequence[int] | None = None
    """The positions of the columns that it reads, or None for all of them."""
    needs_all: bool = True
    """False if an output may depend on just one of those columns, as the mean of each does."""


def _gaps_by_column(table: Container, name: str) -> Iterator[tuple[int, str, Array]]:
    """The position, the name and the gaps of each column that has any."""
    if sparse.issparse(table):
        entries = table.tocoo()
        is_gap = containers.missing_cells(entries.data)
        for j in np.unique(entries.col[is_gap]).tolist():
            rows = entries.row[is_gap & (entries.col == j)]
            yield j, f"column {j} of {name}", np.bincount(rows, minlength=table.shape[0]) > 0
        return
    for j, (place, column) in enumerate(named_columns(table, name)):
        rows = containers.missing_cells(column).reshape(len(column), -1).any(axis=1)
        if rows.any():
            yield j, place, np.asarray(rows)


def _needs_of_X(X: Container, readers: Sequence[ColumnsRead]) -> list[Gaps]:
    """For each set of columns that some output may rest on, the gaps in them."""
    found = list(_gaps_by_column(X, "X"))
    shape = containers.shape_of(X)
    width = len(getattr(getattr(X, "dtype", None), "names", None) or ()) or np.prod(shape[1:])
    needs = []
    for positions, needs_all in readers:
        gaps = {place: rows for j, place, rows in found if positions is None or j in positions}
        if needs_all:
            needs.append(gaps)
            continue
        needs += [{place: rows} for place, rows in gaps.items()]
        if len(gaps) < (width if positions is None else len(set(positions))):
            needs.append({})
    return needs


def _needs_of_y(inputs: Inputs) -> list[Gaps]:
    """The gaps in y, or in each model's predictions."""
    tables = {f"y[{model!r}]": y for model, y in inputs.get("predictions", {}).items()}
    if not tables and inputs["y"] is not None:
        tables = {"y": inputs["y"]}
    needs = [
        {place: rows for _, place, rows in _gaps_by_column(table, name)}
        for name, table in tables.items()
    ]
    return needs or [{}]


def rows_to_omit(inputs: Inputs, readers: Sequence[ColumnsRead], nan_policy: str) -> Array:
    """Which rows have a missing value in a column that the statistic reads.

    All the outputs are computed on the same rows. It warns if an output thereby loses many rows
    that it could have used on its own.
    """
    n = containers.shape_of(inputs["X"])[0]

    def union(gaps: Gaps) -> Array:
        return np.logical_or.reduce([np.zeros(n, bool), *gaps.values()])

    if nan_policy == "propagate":
        return union({})
    of_y = _needs_of_y(inputs)
    needs = [of_X | one for of_X in _needs_of_X(inputs["X"], readers) for one in of_y]
    gaps = {place: rows for need in needs for place, rows in need.items()}
    missing = union(gaps)
    if nan_policy == "raise" or not gaps:
        return missing
    if missing.all():
        place = max(gaps, key=lambda place: gaps[place].sum())
        raise ValueError(
            f'Every row has a missing value, so nan_policy="omit" leaves none: {place} is missing '
            f"in {gaps[place].mean():.0%} of the rows. Drop it, or fill it in."
        )
    usable = ~min(map(union, needs), key=np.count_nonzero)
    lost = missing[usable].mean()
    if lost > MANY_LOST:
        place = max(gaps, key=lambda place: gaps[place][usable].sum())
        report([Finding("omitted_for_others", None, lost, {"column": place})])
    return missing
