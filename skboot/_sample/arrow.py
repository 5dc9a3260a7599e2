"""Replaces Arrow's view types, whose rows Arrow cannot take, with those that hold the same data."""

import sys
from typing import Any

from skboot._common.optional import loaded


def _plain(kind: Any) -> Any:
    """The type `kind`, with no view at any depth."""
    arrow = sys.modules["pyarrow"]
    types = arrow.types
    if types.is_string_view(kind):
        return arrow.large_string()
    if types.is_binary_view(kind):
        return arrow.large_binary()
    if types.is_dictionary(kind):
        return arrow.dictionary(kind.index_type, _plain(kind.value_type), kind.ordered)
    if types.is_struct(kind):
        return arrow.struct(map(_plain_field, kind))
    if types.is_list(kind):
        return arrow.list_(_plain_field(kind.value_field))
    if types.is_large_list(kind):
        return arrow.large_list(_plain_field(kind.value_field))
    if types.is_fixed_size_list(kind):
        return arrow.list_(_plain_field(kind.value_field), kind.list_size)
    return kind


def _plain_field(field: Any) -> Any:
    return field.with_type(_plain(field.type))


def _plain_column(column: Any) -> Any:
    """An Arrow array, or a chunked one. Before version 18, pyarrow cannot cast a view."""
    kind = _plain(column.type)
    if kind == column.type:
        return column
    arrow = sys.modules["pyarrow"]
    if int(arrow.__version__.partition(".")[0]) < 18:
        raise TypeError(f"A column of the type {column.type} needs pyarrow 18. Upgrade it.")
    return column.cast(kind)


def _has_views(dtype: Any) -> bool:
    """Whether a dtype of pandas is one of Arrow's with a view in it."""
    is_arrow = isinstance(dtype, sys.modules["pandas"].ArrowDtype)
    return is_arrow and _plain(dtype.pyarrow_dtype) != dtype.pyarrow_dtype


def _plain_series(series: Any) -> Any:
    pandas = sys.modules["pandas"]
    if not _has_views(series.dtype):
        return series
    column = _plain_column(sys.modules["pyarrow"].array(series))
    return pandas.Series(pandas.arrays.ArrowExtensionArray(column), series.index, name=series.name)


def without_views(data: Any) -> Any:
    """`data`, which is left as it is, with plain types in any columns that Arrow holds."""
    arrow = loaded("pyarrow")
    pandas = loaded("pandas")
    if arrow is None or not hasattr(arrow, "string_view"):  # Views came with version 16.
        return data
    if isinstance(data, arrow.Array | arrow.ChunkedArray):
        return _plain_column(data)
    if isinstance(data, arrow.Table | arrow.RecordBatch):
        schema = arrow.schema(map(_plain_field, data.schema), data.schema.metadata)
        return type(data).from_arrays(list(map(_plain_column, data.columns)), schema=schema)
    if pandas and isinstance(data, pandas.Series):
        return _plain_series(data)
    if pandas and isinstance(data, pandas.DataFrame):
        for j, dtype in enumerate(data.dtypes):
            if _has_views(dtype):
                data = data.copy(deep=False)
                data.isetitem(j, _plain_series(data.iloc[:, j]).array)
    return data
