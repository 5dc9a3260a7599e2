"""Row-wise operations on arrays, sparse matrices, and pandas, polars and Arrow data."""

import numbers
import sys
from collections.abc import Iterator, Mapping, Set
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse

from skboot._typing import Array, Container


def is_pandas(data: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def _as_narwhals(data: Any) -> Any:
    """`data` as a narwhals frame or series, or None."""
    if isinstance(data, np.ndarray | list | tuple) or sparse.issparse(data):
        return None
    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("A lazy frame has no rows to draw. Collect it first.")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def _is_missing(value: Any) -> bool:
    if value is None or value is np.ma.masked:
        return True
    if value is getattr(sys.modules.get("pandas"), "NA", None):
        return True
    return (value != value) is True or (value != value) is np.True_


def copy_of(data: Any, name: str) -> Container:
    """A private copy of `data`, in a container of the same kind that can be drawn from."""
    if is_pandas(data):
        return data.reset_index(drop=True).copy()
    if sparse.issparse(data):
        return data.tocsr(copy=True) if data.ndim == 2 else data.toarray()
    wrapped = _as_narwhals(data)
    if wrapped is not None:  # A clone, or rows taken in order, may share a NumPy array's memory.
        backwards = np.arange(len(wrapped))[::-1]
        return take(take(data, backwards), backwards) if len(wrapped) else data
    if isinstance(data, Mapping | Set | Iterator | str | numbers.Number | None):
        raise TypeError(
            f"{name} must be an array, a list or a data frame with one row per observation; "
            f"got {type(data).__name__}."
        )
    try:
        array = np.array(np.asarray(data), order="C")
    except ValueError as error:
        raise ValueError(
            f"The rows of {name} differ in length. Pass independent samples to fit_samples."
        ) from error
    if array.ndim == 0:
        raise TypeError(f"{name} must have one row per observation; got the single value {data!r}.")
    if array.dtype.kind in "US" and isinstance(data, list | tuple):
        mixed = np.array(data, dtype=object)  # NumPy writes numbers beside text as text.
        array = array if all(isinstance(v, str | bytes) for v in mixed.flat) else mixed
    if np.ma.is_masked(data):
        array = array.astype(float if array.dtype.kind in "biuf" else object)
        array[np.ma.getmaskarray(data)] = np.nan
    if array.dtype == object:
        absent = _missing_cells(array)
        if all(isinstance(value, numbers.Real) for value in array[~absent]) and absent.any():
            return np.where(absent, np.nan, array).astype(float)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def shape_of(data: Container) -> tuple[int, ...]:
    return tuple(data.shape) if hasattr(data, "shape") else (len(data),)


def column_names(data: Container) -> list[Any] | None:
    """The column labels of a frame."""
    if isinstance(data, np.ndarray) or sparse.issparse(data) or len(shape_of(data)) != 2:
        return None
    return list(data.columns if is_pandas(data) else _as_narwhals(data).columns)


def in_column_order(data: Container, model: Container) -> Container:
    """`data` with its columns in the order of those of `model`, if they have the same names."""
    own, names = column_names(data) or [], column_names(model) or []
    if own == names or set(own) != set(names) or not len(own) == len(names) == len(set(own)):
        return data
    if is_pandas(data):
        return data.iloc[:, [own.index(name) for name in names]]
    return _as_narwhals(data).select(names).to_native()


def take(data: Container, rows: Array) -> Container:
    """A copy of the `rows` of `data`, with a fresh index."""
    if isinstance(data, np.ndarray):
        return data.take(rows, axis=0)
    if is_pandas(data):
        taken = data.take(rows)
        taken.index = sys.modules["pandas"].RangeIndex(len(rows))
        return taken
    if sparse.issparse(data):
        return data[rows]
    return _as_narwhals(data)[rows.astype(np.intp)].to_native()


def columns(data: Container) -> Iterator[Array]:
    """Each column as a NumPy array. Nullable numbers become floats with NaN."""
    if isinstance(data, np.ndarray):
        if data.dtype.names:
            yield from (column for field in data.dtype.names for column in columns(data[field]))
        else:
            yield from data.reshape(len(data), -1).T
    elif sparse.issparse(data):
        by_column = data.tocsc()
        yield from (by_column[:, [j]].toarray().ravel() for j in range(data.shape[1]))
    elif is_pandas(data):
        for series in [data] if data.ndim == 1 else (s for _, s in data.items()):
            if isinstance(series.dtype, np.dtype) or series.dtype.kind not in "biuf":
                yield series.to_numpy()
            elif series.hasnans:
                yield series.to_numpy(dtype=float, na_value=np.nan)
            else:
                yield np.asarray(series.array, dtype=getattr(series.dtype, "numpy_dtype", float))
    else:
        wrapped = _as_narwhals(data)
        for series in [wrapped] if isinstance(wrapped, nw.Series) else wrapped.iter_columns():
            yield series.to_numpy()


def _missing_cells(values: Array) -> Array:
    if values.dtype == object:
        return np.fromiter(map(_is_missing, values.flat), bool, values.size).reshape(values.shape)
    return np.isnan(values) if values.dtype.kind in "fcmM" else np.zeros(values.shape, bool)


def missing_rows(data: Container) -> Array:
    """Which rows hold NaN, None, NA, NaT or a null."""
    missing = np.zeros(shape_of(data)[0], bool)
    if sparse.issparse(data):
        entries = data.tocoo()
        missing[entries.row[_missing_cells(entries.data)]] = True
    else:
        for column in columns(data):
            missing |= _missing_cells(column).reshape(len(missing), -1).any(axis=1)
    return missing


def stored_values(data: Container) -> Iterator[Array]:
    """The columns, or for a sparse matrix all the stored entries as one."""
    return iter([data.data]) if sparse.issparse(data) else columns(data)


def numeric_columns(data: Container, name: str) -> list[Array]:
    """Each column as contiguous floats, or an error that names the column and the value."""
    labels, converted = column_names(data), []
    for j, column in enumerate(columns(data)):
        place = name if len(shape_of(data)) == 1 else f"column {labels[j] if labels else j!r}"
        if column.dtype.kind not in "biuf":
            absent = _missing_cells(column)
            _check_numbers(column[~absent], place)
            column = np.where(absent, np.nan, column)
        converted.append(np.ascontiguousarray(column, dtype=float))
    return converted


def _check_numbers(values: Array, place: str) -> None:
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {place} holds complex numbers.")
    if values.dtype.kind in "mM":
        raise ValueError(
            f"Numbers are needed, but {place} holds times, such as {values[:1]}. "
            "Convert them to a number of seconds or days."
        )
    text = [value for value in values.tolist() if isinstance(value, str | bytes)]
    if text:
        worst = next((value for value in text if not _parses(value)), text[0])
        raise ValueError(
            f"Numbers are needed, but {place} holds text, such as {worst!r}. Convert it to "
            "numbers (mind decimal commas), drop it, or pass a statistic of your own."
        )
    for value in values:
        try:
            float(value)
        except (TypeError, ValueError) as error:
            raise TypeError(f"Numbers are needed, but {place} holds {value!r}: {error}") from error


def _parses(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _value_codes(values: Array) -> Array:
    if values.dtype != object:
        return np.unique(values, return_inverse=True, axis=0 if values.ndim > 1 else None)[1]
    seen: dict[Any, int] = {}

    def code(position: int, value: Any) -> int:
        try:
            return seen.setdefault(None if _is_missing(value) else value, position)
        except TypeError:  # What cannot be hashed is never taken for a tie.
            return position

    return np.fromiter(map(code, range(len(values)), values), np.intp, len(values))


def row_codes(*tables: Container) -> Array:
    """Number the rows from 0, so that rows equal in all the `tables` share a number."""
    codes, size = np.zeros(shape_of(tables[0])[0], np.int64), 1
    for table in tables:
        if sparse.issparse(table):
            tidy = sparse.csr_array(table, copy=True)
            tidy.sum_duplicates()
            tidy.eliminate_zeros()
            parts = (np.split(part, tidy.indptr[1:-1]) for part in (tidy.indices, tidy.data))
            rows = [i.tobytes() + v.tobytes() for i, v in zip(*parts, strict=True)]
            table = np.array(rows, dtype=object)
        for column in columns(table):
            if size == len(codes):
                return codes
            more = _value_codes(column).ravel()
            if size > 1 or column.dtype == object:
                more = _value_codes(codes * (more.max() + 1) + more)
            codes, size = more, more.max() + 1
    return codes


def label_codes(labels: Container) -> Array:
    """Number the distinct labels from 0 in order of appearance, whatever their type."""
    codes = row_codes(labels)
    first = np.full(codes.max() + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return np.argsort(np.argsort(first))[codes]
