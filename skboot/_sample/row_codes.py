"""Finds the equal rows of any containers."""

from typing import Any

import numpy as np
from scipy import sparse

from skboot._common.typing import Array, Container
from skboot._sample.containers import columns, is_missing, shape_of


def _value_codes(values: Array) -> Array:
    if values.dtype.kind not in "OT":
        return np.unique(values, return_inverse=True, axis=0 if values.ndim > 1 else None)[1]
    seen: dict[Any, int] = {}

    def code(position: int, value: Any) -> int:
        try:
            return seen.setdefault(None if is_missing(value) else value, position)
        except TypeError:  # What cannot be hashed is never taken for a tie.
            return position

    return np.fromiter(map(code, range(len(values)), values), np.intp, len(values))


def row_codes(*tables: Container) -> Array:
    """Number the rows from 0, so that rows equal in all the `tables` share a number."""
    codes = np.zeros(shape_of(tables[0])[0], np.int64)
    size = 1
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
            if size > 1 or column.dtype.kind in "OT":
                more = _value_codes(codes * (more.max() + 1) + more)
            codes = more
            size = more.max() + 1
    return codes
