"""Reads the columns of any container as numbers, and describes those numbers."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from skboot._common.checks import check_memory
from skboot._common.typing import Array, Container
from skboot._sample.containers import column_names, columns, missing_cells, shape_of, stored_values


def numeric_blocks(data: Container) -> Iterator[Array]:
    """The `stored_values` that are numbers, as the rows of as few matrices as need no copy."""
    is_plain = isinstance(data, np.ndarray) and not data.dtype.names
    for block in [data] if is_plain else stored_values(data):
        if block.dtype.kind in "iuf" and block.size:
            yield block.reshape(len(block), -1).T


def named_columns(data: Container, name: str) -> Iterator[tuple[str, Array]]:
    """Each column, after the words by which a message names it."""
    labels = column_names(data)
    is_flat = len(shape_of(data)) == 1
    for j, column in enumerate(columns(data)):
        yield name if is_flat else f"column {labels[j] if labels else j!r} of {name}", column


def numeric_columns(data: Container, name: str) -> list[Array]:
    """Each column as contiguous floats, or an error that names the column and the value."""
    converted = []
    if sparse.issparse(data):
        check_memory(
            40.0 * data.shape[0] * data.shape[1],
            f"Making the sparse {name} of shape {data.shape} dense",
            "Choose fewer columns, or pass a function: it gets the sparse rows.",
        )
    for place, column in named_columns(data, name):
        if column.ndim > 1:
            raise ValueError(
                f"Numbers are needed, but {place} holds several values in each row. Give each a "
                "column of its own, as unnest does, or pass a statistic of your own."
            )
        if column.dtype.kind not in "biuf":
            absent = missing_cells(column)
            _check_numbers(column[~absent], place)
            column = np.where(absent, np.nan, column)
        converted.append(np.ascontiguousarray(column, dtype=float))
    return converted


def _check_numbers(values: Array, place: str) -> None:
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {place} holds complex numbers.")
    if values.dtype.kind in "mM" or {np.timedelta64, np.datetime64} & set(map(type, values)):
        raise ValueError(
            f"Numbers are needed, but {place} holds times, such as {values[:1]}. "
            "Convert them to a number of seconds or days."
        )
    text = [value for value in values.tolist() if isinstance(value, str | bytes)]
    if text:
        worst = next((value for value in text if not parses(value)), text[0])
        raise ValueError(
            f"Numbers are needed, but {place} holds text, such as {worst!r}. Convert it to "
            "numbers (mind decimal commas), drop it, or pass a statistic of your own."
        )
    for value in values:
        try:
            float(value.tolist() if isinstance(value, np.ndarray) else value)
        except (TypeError, ValueError) as error:
            hint = " Independent samples go to fit_samples." if np.ndim(value) > 0 else ""
            raise TypeError(
                f"Numbers are needed, but {place} holds {value!r:.60}: {error}. Convert it to "
                f"numbers, drop it, or pass a statistic of your own.{hint}"
            ) from error


def parses(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def tallies(X: Container, copies: Array) -> Array:
    """The numbers in X, ascending, each with its column and the observations that hold it."""
    parts = [np.empty((3, 0))]
    if sparse.issparse(X):
        cells = X.tocoo()
        every = np.arange(X.shape[1])
        zeros = copies.sum() - np.bincount(cells.col, copies[cells.row], len(every))
        parts += [
            np.array([cells.data, cells.col, copies[cells.row]]),
            np.array([0 * every, every, zeros]),
        ]
    else:
        for j, column in enumerate(columns(X)):
            if column.dtype.kind in "biuf" and column.ndim == 1:
                values, codes = np.unique(column, return_inverse=True)
                parts.append(
                    np.array([values, np.full(len(values), j), np.bincount(codes, copies)])
                )
    table = np.hstack(parts)
    return table[:, table[0].argsort()].copy(order="C")


def relative_rounding(blocks: Iterable[Array]) -> float:
    """The greatest rounding error in any column of some `numeric_blocks`, over its spread."""
    worst = 0.0
    eps = np.finfo(float).eps
    for block in blocks:
        values = block[:, :: 1 + block.shape[1] // 4096].astype(float)
        known = np.isfinite(values)
        first = values[np.arange(len(values)), known.argmax(axis=1), np.newaxis]
        np.copyto(values, first, where=~known)
        with np.errstate(all="ignore"):
            sizes = np.maximum(values.max(axis=1), -values.min(axis=1))
            is_exact = (sizes < 2**53) & (values == np.rint(values)).all(axis=1)
            values -= first
            spreads = np.abs(values, out=values).sum(axis=1) / known.sum(axis=1)
            own = max(np.finfo(block.dtype).eps, eps) if block.dtype.kind == "f" else eps
            errors = np.where(
                is_exact, eps * (sizes / spreads).clip(max=1e3), own * (sizes / spreads)
            )
        worst = errors.max(where=spreads > 0, initial=worst)
    return float(worst)
