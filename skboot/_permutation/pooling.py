"""Samples that hold every row that a shuffle may give to the statistic.

A shuffle is then a choice of units, as a resample is, and any evaluator can take it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse

from skboot._common.typing import Array, Container
from skboot._sample import Sample, containers


def of_rows(sample: Sample, rows: Array, units: Array | None, **changes: Any) -> Sample:
    """The `rows` of `sample`, which may repeat, as one stratum. `units` are their clusters."""
    size = len(rows) if units is None else units.max() + 1
    taken = sample.rows_at(rows)
    fields = {
        "X": taken.X,
        "y": taken.y,
        "weights": taken.weights,
        "origin": sample.given_positions(rows),
        "strata": np.array([0, size]),
        "draws": np.array([size]),
        "unit_of_row": units,
    }
    return replace(sample, **(fields | changes))


def with_observed(pooled: Sample, units: Array) -> Sample:
    """`pooled`, with only `units` marked as observed, so that a statistic's estimate uses those."""
    mass = np.bincount(units, minlength=pooled.n_units)
    return replace(pooled, mass=mass, draws=np.array([len(units)]))


def clusters_of(sample: Sample) -> Array | None:
    return sample.units if sample.is_clustered else None


def strata_of(sample: Sample) -> Array:
    """The stratum of each cluster or, if there are none, of each row."""
    return sample.stratum_of_unit if sample.is_clustered else sample.stratum_of_unit[sample.units]


def concatenate(tables: Sequence[Container], like: Container, what: str) -> Container:
    """The rows of all the `tables`, in the kind of container of `like`. `what` names them."""
    tables = [containers.in_column_order(table, like) for table in tables]
    shapes = {containers.shape_of(table)[1:] for table in tables}
    names = {tuple(own) for own in map(containers.column_names, tables) if own}
    if len(shapes) > 1 or len(names) > 1:
        raise ValueError(
            f"A permutation test exchanges rows between {what}, but they have different columns. "
            "Give them the same columns, or use p_value."
        )
    if sparse.issparse(like):
        return type(like)(sparse.vstack([type(like)(table) for table in tables]))
    is_alike = all(type(table) is type(like) for table in tables)
    if is_alike and isinstance(like, np.ndarray):
        return _joined(tables, what)
    if is_alike and containers.is_pandas(like):
        import pandas

        pooled = pandas.concat(tables, ignore_index=True)
        return pooled.rename(like.name) if pooled.ndim == 1 else pooled
    return _from_columns(tables, like, what)


def _joined(arrays: Sequence[Array], what: str) -> Array:
    if len({containers.holds_labels(array.ravel()) for array in arrays}) > 1:
        raise ValueError(
            f"A permutation test exchanges rows between {what}, but some hold text where others "
            "hold numbers. Give them one type, or use p_value."
        )
    return np.concatenate(arrays)


def _from_columns(tables: Sequence[Container], like: Container, what: str) -> Container:
    by_column = zip(*map(containers.columns, tables), strict=True)
    columns = [_joined(pieces, what) for pieces in by_column]
    if isinstance(like, np.ndarray):
        return np.column_stack(columns).reshape(-1, *like.shape[1:])
    wrapped = containers.as_narwhals(like)
    library = nw.get_native_namespace(wrapped)
    if isinstance(wrapped, nw.Series):
        return nw.new_series(wrapped.name, columns[0], native_namespace=library).to_native()
    named = dict(zip(wrapped.columns, columns, strict=True))
    return nw.from_dict(named, native_namespace=library).to_native()
