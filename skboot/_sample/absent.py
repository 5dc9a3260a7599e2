"""Counts the units that were sampled, but whose rows are all missing or have a weight of 0.

How many rows count is then random. That matters for a total, and for the mix of the strata.
"""

import numpy as np

from skboot._common.typing import Array, Container
from skboot._sample import containers, labels
from skboot._sample.inputs import Inputs
from skboot._sample.numeric import numeric_columns
from skboot._sample.row_codes import row_codes


def count_absent(
    inputs: Inputs,
    rows: Array,
    stratum_of_row: Array,
    unit_of_row: Array | None,
    are_frequencies: bool,
) -> Array | None:
    """Their number in each stratum of the `rows` that count, or None if there are none.

    A row whose stratum or cluster is missing cannot be placed, and is left out.
    """
    n = containers.shape_of(inputs["X"])[0]
    copies = np.ones(n)
    if are_frequencies and inputs["sample_weight"] is not None:
        (given,) = numeric_columns(inputs["sample_weight"], "sample_weight")
        copies = np.where(np.isnan(given), 1.0, given)
    copies[rows] = 0

    strata = np.zeros(n, np.intp)
    if inputs["strata"] is not None:
        strata = _number_as(_codes(inputs["strata"]), rows, stratum_of_row)
    is_absent = (copies > 0) & (strata >= 0)
    if inputs["groups"] is not None:
        assert unit_of_row is not None
        # Finer columns, which are nested in the clusters, do not name them.
        columns = _codes(inputs["groups"])
        naming = [codes for codes in columns if labels.is_constant_within(codes[rows], unit_of_row)]
        clusters = row_codes(np.column_stack([strata, *naming]))
        is_absent &= (np.min(naming, axis=0) >= 0) & ~np.isin(clusters, clusters[rows])
        candidates = np.flatnonzero(is_absent)
        firsts = candidates[np.unique(clusters[candidates], return_index=True)[1]]
        copies = np.zeros(n)
        copies[firsts] = 1
    counts = np.bincount(strata[is_absent], copies[is_absent], stratum_of_row.max() + 1)
    return np.rint(counts).astype(np.int64) if counts.any() else None


def _codes(given: Container) -> list[Array]:
    """Those of each column of labels, with -1 for a missing one."""
    return [labels.encode_column(column)[0] for column in labels.split(given)]


def _number_as(columns: list[Array], rows: Array, numbers: Array) -> Array:
    """For every row, the number that its labels have among the `rows`, or -1 if they have none."""
    codes = row_codes(np.column_stack(columns))
    table = np.full(codes.max() + 1, -1)
    table[codes[rows]] = numbers
    return table[codes]
