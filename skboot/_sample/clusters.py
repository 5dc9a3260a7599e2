"""What several columns of ``groups`` mean: qualified labels, nested clusters or crossed ones."""

from typing import NamedTuple

import numpy as np

from skboot._common.typing import Array, Container
from skboot._sample import containers, labels
from skboot._sample.row_codes import row_codes

FEW_CLUSTERS = 8
_AS_ONE_LABEL = "combine them into one label, as with frame.groupby(columns).ngroup()"


class Clusters(NamedTuple):
    """Each row's cluster, numbered in order of appearance."""

    codes: Array
    """Under two-way clustering, its cell: the rows that agree in both."""
    crossing: Array | None = None
    """Under two-way clustering, each cell's two clusters: shape (2, n_cells)."""
    finer: tuple[Array, ...] = ()
    """Each row's code in the columns that are nested in others, such as its pupil in a school."""


def _intersect(*columns: Array) -> Array:
    codes = columns[0] if len(columns) == 1 else row_codes(np.column_stack(columns))
    return labels.in_order_of_appearance(codes)


def _coarsest(columns: dict[int, Array]) -> dict[int, Array]:
    """The columns that are not nested in any other. Of equivalent columns, the last is kept."""
    kept = dict(columns)
    for j, codes in columns.items():
        if any(labels.is_constant_within(other, codes) for k, other in kept.items() if k != j):
            del kept[j]
    return kept


def find_clusters(groups: Container, rows: Array | None, strata: Array | None) -> Clusters:
    """The clusters of the `rows` that count, whose strata have the codes `strata`."""
    columns = labels.checked_columns(groups, "groups", rows)
    if len(columns) == 1:
        return Clusters(_intersect(*columns))

    # A column that is constant within each stratum only qualifies the labels of the others.
    stratum = np.zeros(len(columns[0]), np.intp) if strata is None else strata
    varying = [
        j for j, codes in enumerate(columns) if not labels.is_constant_within(codes, stratum)
    ]
    qualifiers = [codes for j, codes in enumerate(columns) if j not in varying]
    if not varying:
        return Clusters(_intersect(*qualifiers))
    qualified = {j: _intersect(columns[j], *qualifiers) for j in varying}
    ways = _coarsest(qualified)
    finer = tuple(codes for j, codes in qualified.items() if j not in ways)
    if len(ways) == 1:
        (codes,) = ways.values()
        return Clusters(codes, None, finer)

    mentions = _mentions(groups, len(columns))
    _check_crossing({mentions[j]: int(codes.max()) + 1 for j, codes in ways.items()})
    cells = _intersect(*ways.values())
    crossing = np.empty((2, cells.max() + 1), np.uint32)
    crossing[:, cells] = list(ways.values())
    return Clusters(cells, crossing, finer)


def _mentions(groups: Container, n_columns: int) -> list[str]:
    """What a message calls each column."""
    if names := containers.column_names(groups):
        return [f"the column {name!r}" for name in names]
    return [f"groups[:, {j}]" for j in range(n_columns)]


def _check_crossing(n_labels: dict[str, int]) -> None:
    if len(n_labels) > 2:
        raise ValueError(
            f"In groups, {' and '.join(n_labels)} all cross, but clustering can be at most "
            "two-way. Pass the two within which rows depend most. If they only name a cluster "
            f"together, {_AS_ONE_LABEL}."
        )
    few, many = sorted(n_labels, key=n_labels.__getitem__)
    if n_labels[few] < FEW_CLUSTERS:
        raise ValueError(
            f"Two columns of groups cross, but {few} has only {n_labels[few]} labels, and two-way "
            f"clustering needs at least {FEW_CLUSTERS} in each. If one is numbered within the "
            f"other, {_AS_ONE_LABEL}. If they do cross, pass only {many}, which treats {few} as "
            "fixed."
        )
