"""Row-wise operations on arrays, sparse matrices, and pandas, polars and Arrow data."""

import copy
import datetime
import math
import numbers
import sys
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse

from skboot._common.optional import loaded
from skboot._common.typing import Array, Container
from skboot._sample.arrow import without_views

_MOST_PADDING = 1 << 22
"""The most characters of padding that a list of texts may gain as an array of one width."""
_LAZY = [
    ("polars", "LazyFrame"),
    ("duckdb", "DuckDBPyRelation"),
    ("pyarrow.dataset", "Dataset"),
    ("dask.dataframe", "DataFrame"),
    ("dask.dataframe", "Series"),
]


def is_pandas(data: Any) -> bool:
    pandas = loaded("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def is_polars(data: Any) -> bool:
    """Asked where narwhals, which takes 0.1 ms to wrap a frame, would be most of the cost."""
    polars = loaded("polars")
    return polars is not None and isinstance(data, polars.DataFrame | polars.Series)


def holds_plain_numbers(series: Any) -> bool:
    """Whether NumPy has the type of a polars series."""
    dtype = series.dtype
    if dtype == sys.modules["polars"].Boolean:
        return not series.null_count()
    return (dtype.is_integer() or dtype.is_float()) and "128" not in str(dtype)


def lazy_engine(data: Any) -> str | None:
    """The package whose lazy table `data` is, if it is one that can be read in batches."""
    for module, name in () if isinstance(data, np.ndarray | None) else _LAZY:
        if isinstance(data, getattr(loaded(module), name, ())):
            return module.partition(".")[0]
    return None


def check_in_memory(data: Any) -> None:
    if lazy_engine(data):
        raise TypeError(
            f"This {type(data).__name__} is lazy, and only the X of MonteCarloBootstrap.fit may "
            "be. Collect it first."
        )


def as_narwhals(data: Any) -> Any:
    """`data` as a narwhals frame or series, or None."""
    if isinstance(data, np.ndarray | list | tuple) or sparse.issparse(data):
        return None
    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("A lazy frame has no rows to draw. Collect it first.")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def is_missing(value: Any) -> bool:
    if value is None or value is np.ma.masked:
        return True
    if value is getattr(loaded("pandas"), "NA", None):
        return True
    return (value != value) is True or (value != value) is np.True_


def chunked(data: Any) -> Any:
    """An Arrow batch or array as the table or column that narwhals knows."""
    arrow = loaded("pyarrow")
    if arrow and isinstance(data, arrow.RecordBatch):
        return arrow.Table.from_batches([data])
    return arrow.chunked_array([data]) if arrow and isinstance(data, arrow.Array) else data


def as_objects(rows: Sequence[Any]) -> Array:
    """A list as an array of its own objects: a table, or a column if its rows differ in length."""
    try:
        return np.array(rows, dtype=object)
    except ValueError:
        return np.fromiter(rows, object, len(rows))


def _from_list(rows: Sequence[Any]) -> Array:
    """NumPy would write numbers beside text as text, and pad every text to the longest."""
    kinds = set(map(type, rows))
    if kinds == {float}:
        return np.fromiter(rows, float, len(rows))
    if not kinds <= {int, float, np.ndarray}:
        cells = as_objects(rows)
        is_text = [issubclass(kind, str | bytes) for kind in set(map(type, cells.flat))]
        if any(is_text):
            if not all(is_text):
                return cells
            lengths = np.fromiter(map(len, cells.flat), int)
            if lengths.max() * cells.size > _MOST_PADDING + 8 * lengths.sum():
                return cells
    return np.array(rows, order="C")


def _with_gaps(cells: Array) -> Array:
    """Objects that are numbers, or NumPy's times, with some missing: as such, with NaN or NaT."""
    absent = missing_cells(cells)
    kinds = set(map(type, cells[~absent]))
    if kinds in ({np.timedelta64}, {np.datetime64}):
        known = np.array(cells[~absent].tolist())
        times = np.full(cells.shape, "NaT", known.dtype)
        times[~absent] = known
        return times
    are_numbers = np.timedelta64 not in kinds and all(issubclass(k, numbers.Real) for k in kinds)
    return np.where(absent, np.nan, cells).astype(float) if are_numbers and absent.any() else cells


def copy_of(data: Any, name: str) -> Container:
    """A private copy of `data`, in a container of the same kind that can be drawn from."""
    check_in_memory(data)
    data = without_views(data)
    if is_pandas(data):
        return data.reset_index(drop=True).copy().set_flags(allows_duplicate_labels=True)
    if sparse.issparse(data):
        return data.tocsr(copy=True) if data.ndim == 2 else data.toarray()
    if (arrow := chunked(data)) is not data:
        data = arrow if hasattr(arrow, "columns") else next(columns(arrow))
    wrapped = as_narwhals(data)
    if wrapped is not None:  # A clone, or rows taken in order, may share a NumPy array's memory.
        backwards = np.arange(len(wrapped))[::-1]
        return take(take(data, backwards), backwards) if len(wrapped) else data
    if isinstance(data, Mapping | Set | Iterator | str | numbers.Number | None):
        raise TypeError(
            f"{name} must be an array, a list or a data frame with one row per observation; "
            f"got {type(data).__name__}."
        )
    try:
        is_list = isinstance(data, list | tuple)
        array = _from_list(data) if is_list else np.array(np.asarray(data), order="C")
    except ValueError as error:
        if len(data) > 2:  # Such as lists of tokens.
            return np.fromiter(map(copy.copy, data), object, len(data))
        raise ValueError(
            f"The rows of {name} differ in length. Pass independent samples to fit_samples."
        ) from error
    if array.ndim == 0:
        hint = " Censored data go to ParametricBootstrap." * hasattr(data, "num_censored")
        raise TypeError(
            f"{name} must have one row per observation; got the single value {data!r:.40}.{hint}"
        )
    if np.ma.is_masked(data):
        array = array.astype(float if array.dtype.kind in "biuf" else object)
        array[np.ma.getmaskarray(data)] = np.nan
    if array.dtype == object:
        return _with_gaps(array)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def shape_of(data: Container) -> tuple[int, ...]:
    return tuple(data.shape) if hasattr(data, "shape") else (len(data),)


def width_of(data: Container) -> int:
    """The number of values in each row, which is 1 for 1-D data."""
    return math.prod(shape_of(data)[1:])


def column_names(data: Container) -> list[Any] | None:
    """The column labels of a frame."""
    if isinstance(data, np.ndarray) or sparse.issparse(data) or len(shape_of(data)) != 2:
        return None
    return list(data.columns if is_pandas(data) or is_polars(data) else as_narwhals(data).columns)


def in_column_order(data: Container, model: Container) -> Container:
    """`data` with its columns in the order of those of `model`, if they have the same names."""
    own = column_names(data) or []
    names = column_names(model) or []
    if own == names or set(own) != set(names) or not len(own) == len(names) == len(set(own)):
        return data
    if is_pandas(data):
        return data.iloc[:, [own.index(name) for name in names]]
    return as_narwhals(data).select(names).to_native()


def take(data: Container, rows: Array) -> Container:
    """A copy of the `rows` of `data`, with a fresh index."""
    if isinstance(data, np.ndarray):
        return data.take(rows, axis=0)
    if is_pandas(data):
        # pandas shares the memory of all the rows in order, and scikit-learn may write to it.
        is_whole = np.array_equal(rows, np.arange(len(data)))
        taken = data.copy() if is_whole else data.take(rows)
        taken.index = sys.modules["pandas"].RangeIndex(len(rows))
        return taken
    if sparse.issparse(data):
        return data[rows]
    return as_narwhals(data)[rows.astype(np.intp)].to_native()


def with_column(data: Container, j: int, other: Container) -> Container:
    """`data`, which may be changed, with column j of `other`: a container of the same form."""
    if isinstance(data, np.ndarray):
        list(columns(data))[j][:] = list(columns(other))[j]
    elif len(shape_of(data)) == 1:
        return other
    elif is_pandas(data):
        data.isetitem(j, other.iloc[:, j])
    else:
        return as_narwhals(data).with_columns(as_narwhals(other)[:, j]).to_native()
    return data


def with_labels(data: Container, j: int, labels: Array) -> Container:
    """`data`, which may be changed, with the integer `labels` as its column j."""
    if isinstance(data, np.ndarray):
        if data.dtype.kind in "biuSU":
            data = data.astype(np.promote_types(data.dtype, labels.dtype), copy=False)
        data = np.require(data, requirements="C")  # Its columns are then views.
        list(columns(data))[j][:] = labels
        return data
    if is_pandas(data) and data.ndim == 1:
        return type(data)(labels, index=data.index, name=data.name)
    if is_pandas(data):
        data.isetitem(j, labels)
        return data
    wrapped = as_narwhals(data)
    name = wrapped.name if isinstance(wrapped, nw.Series) else wrapped.columns[j]
    series = nw.new_series(name, labels, native_namespace=nw.get_native_namespace(wrapped))
    return (series if isinstance(wrapped, nw.Series) else wrapped.with_columns(series)).to_native()


def _polars_columns(data: Container) -> list[Any]:
    return data.get_columns() if len(data.shape) == 2 else [data]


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
    elif is_polars(data) and all(map(holds_plain_numbers, listed := _polars_columns(data))):
        yield from (series.to_numpy() for series in listed)
    else:
        wrapped = as_narwhals(data)
        for series in [wrapped] if isinstance(wrapped, nw.Series) else wrapped.iter_columns():
            values = series.to_numpy()
            if series.dtype == nw.Categorical and series.null_count():  # Arrow fills those in.
                values = _with_gaps(as_objects(series.to_list()))
            yield values


def widened(data: Container, integers: str) -> Container:
    """`data` with its floats in double precision, and its integers as "Float64" or "Int64"."""

    def wide(dtype: Any) -> Any:
        if getattr(dtype, "names", None):
            return np.dtype(
                [(name, wide(dtype[name].base), dtype[name].shape) for name in dtype.names]
            )
        if dtype.kind not in "iuf" or (integers == "Int64" and dtype.itemsize == 8):
            return dtype
        name = "Float64" if dtype.kind == "f" else integers
        return np.dtype(name.lower()) if isinstance(dtype, np.dtype) else name

    if isinstance(data, np.ndarray) or sparse.issparse(data):
        return data.astype(wide(data.dtype), copy=False)
    if is_pandas(data) and data.ndim == 1:
        return data.astype(wide(data.dtype))
    if is_pandas(data):
        data = data.copy(deep=False)
        for j, dtype in enumerate(data.dtypes):
            data.isetitem(j, data.iloc[:, j].astype(wide(dtype)))
        return data

    def cast(series: Any) -> Any:
        if series.dtype.is_integer():
            return series.cast(getattr(nw, integers))
        return series.cast(nw.Float64) if series.dtype.is_float() else series

    wrapped = as_narwhals(data)
    if isinstance(wrapped, nw.Series):
        # An Arrow column has no arithmetic of its own.
        series = cast(wrapped)
        return series.to_numpy() if series.implementation.is_pyarrow() else series.to_native()
    return wrapped.with_columns(*map(cast, wrapped.iter_columns())).to_native()


def holds_labels(column: Array) -> bool:
    """Whether it holds text or dates."""
    return column.dtype.kind in "MTU" or (
        column.dtype == object and any(isinstance(value, str | datetime.date) for value in column)
    )


def missing_cells(values: Array) -> Array:
    if values.dtype.kind in "OT":  # NumPy's StringDType may hold any object for a gap.
        return np.fromiter(map(is_missing, values.flat), bool, values.size).reshape(values.shape)
    return np.isnan(values) if values.dtype.kind in "fcmM" else np.zeros(values.shape, bool)


def missing_rows(data: Container) -> Array:
    """Which rows hold NaN, None, NA, NaT or a null."""
    missing = np.zeros(shape_of(data)[0], bool)
    if sparse.issparse(data):
        entries = data.tocoo()
        missing[entries.row[missing_cells(entries.data)]] = True
    else:
        for column in columns(data):
            missing |= missing_cells(column).reshape(len(missing), -1).any(axis=1)
    return missing


def stored_values(data: Container) -> Iterator[Array]:
    """The columns, or for a sparse matrix all the stored entries as one."""
    return iter([data.data]) if sparse.issparse(data) else columns(data)
