"""Columns of X that are chosen by name or by position."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse

from skboot._common.checks import is_real, listing
from skboot._common.typing import Container
from skboot._sample import containers


def position(X: Container, column: Hashable, asker: str) -> int:
    """Where the column of that name is, or else the one at that position."""
    shape = containers.shape_of(X)
    names = containers.column_names(X) if len(shape) == 2 else None
    if names is not None and names.count(column) > 1:
        raise ValueError(f"{asker} names {column!r}, but X has several such columns. Rename them.")
    if names is not None and column in names:
        return names.index(column)
    if (
        len(shape) == 2
        and isinstance(column, numbers.Integral)
        and -shape[1] <= int(column) < shape[1]
    ):
        return int(column) % shape[1]
    if names is None:
        raise ValueError(
            f"{asker} names the column {column!r}, but X has shape {shape} and no column names. "
            "Pass a data frame."
        )
    raise ValueError(
        f"{asker} names the column {column!r}, which X lacks. It has {listing(names)}."
    )


def select(X: Container, columns: Any, asker: str) -> Container:
    """One column as 1-D, or a list of them as a table."""
    if isinstance(columns, list):
        return at(X, [position(X, column, asker) for column in columns])
    return at(X, position(X, columns, asker))


def at(X: Container, positions: int | list[int]) -> Container:
    """The column at one position as 1-D, or those at a list of them as a table."""
    is_list = isinstance(positions, list)
    if containers.is_pandas(X):
        return X.iloc[:, positions]
    if sparse.issparse(X):
        return X[:, positions] if is_list else X[:, [positions]].toarray().ravel()
    if isinstance(X, np.ndarray):
        return np.ascontiguousarray(X[:, positions])
    if containers.is_polars(X):
        chosen = [X.to_series(j) for j in np.ravel(positions).tolist()]
        return type(X)(chosen) if is_list else chosen[0]
    frame = nw.from_native(X)
    names = np.array(frame.columns)[positions].tolist()
    return (frame.select(names) if is_list else frame.get_column(names)).to_native()


def named_by(given: Any, X: Container) -> list[Hashable]:
    """The columns that an argument of ``fit`` names; none if it holds the values themselves."""
    names = (containers.column_names(X) if hasattr(X, "columns") else None) or []
    if isinstance(given, str) or (is_real(given) and given in names):
        return [given]
    if not (names and isinstance(given, list)) or len(given) == len(X):
        return []
    # Labels of the wrong length must not be taken for a long list of unknown columns.
    are_names = len(given) <= len(names) and all(
        isinstance(name, str) or (isinstance(name, Hashable) and name in names) for name in given
    )
    return given if are_names else []


def others(X: Container, hidden: Sequence[Hashable]) -> list[Hashable]:
    """The rest of the columns."""
    rest = [name for name in containers.column_names(X) or () if name not in hidden]
    if not rest:
        raise ValueError(
            f"Every column of X is named as weights or labels: {listing(hidden)}. None is left "
            "for the statistic. Pass the labels themselves, or use skboot.statistics.Columns."
        )
    return rest
