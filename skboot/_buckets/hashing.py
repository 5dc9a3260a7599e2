"""A 64-bit hash for each label, which is the same for any engine, container or integer type.

The engines' own hashes differ from each other, and between their versions.
"""

import datetime
import importlib.util
import numbers
import sys
from collections.abc import Sequence
from decimal import Decimal
from functools import reduce
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np

from skboot._common.typing import Array, Container
from skboot._kernels import buckets as kernels
from skboot._sample import containers, labels
from skboot._sample.numbering import Numbering, frozen, joined, words

_LONGEST_IN_VIEW = 12
_HAS_ARROW = importlib.util.find_spec("pyarrow") is not None


def hash_rows(table: Container) -> tuple[Array, Array | None]:
    """The hash of each row of one or several columns, and which rows lack a label, if any do."""
    if containers.is_polars(table) and len(table.shape) == 1 and not table.null_count():
        if table.dtype == sys.modules["polars"].String:
            return words(_hash_engine_texts(table)), None
        if containers.holds_plain_numbers(table):
            table = table.to_numpy()
    hashes, gaps = zip(*map(_hash_column, labels.split(table)), strict=True)
    found = [gap for gap in gaps if gap is not None and gap.any()]
    return words(reduce(joined, hashes)), np.logical_or.reduce(found) if found else None


def _hash_column(column: Any) -> tuple[Array, Array | None]:
    if getattr(column.dtype, "storage", "") == "pyarrow":  # pandas keeps it in Arrow.
        column = containers.as_narwhals(containers.chunked(sys.modules["pyarrow"].array(column)))
    if isinstance(column, nw.Series):
        dtype = column.dtype
        is_whole = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
        gaps = column.is_null().to_numpy() if column.null_count() else None
        if dtype == nw.String:
            texts = column if gaps is None else column.fill_null("")
            return _hash_engine_texts(texts.to_native()), gaps
        if is_whole and gaps is not None:
            return _hash_array(column.fill_null(0).to_numpy())[0], gaps
        if (is_whole or dtype.is_float() or dtype in (nw.Boolean, nw.Date)) and gaps is None:
            return _hash_array(column.to_numpy())
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        return _hash_array(np.asarray(column))
    codes, distinct = labels.encode_column(column)
    return np.r_[_hash_objects(distinct), np.uint64(0)].take(codes), codes < 0


def _hash_array(values: Array) -> tuple[Array, Array | None]:
    """The hashes of numbers or times, and which of them are missing.

    An integer is its own hash, even if it is stored as a float. The hash of a time is its number of
    nanoseconds.
    """
    if values.dtype.kind in "mM":
        return words(values.astype(f"{values.dtype.kind}8[ns]")), np.isnat(values)
    if values.dtype.kind != "f":
        return words(values.astype(np.int64, copy=False)), None
    values = values.astype(float, copy=False)
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return np.where(whole == values, words(whole), joined(values, values)), np.isnan(values)


def _hash_bytes(data: Any, offsets: Array) -> Array:
    out = np.empty(len(offsets) - 1, np.uint64)
    kernels.hash_texts(frozen(np.frombuffer(data or b"", np.uint8)), offsets.astype(np.int64), out)
    return out


def _hash_engine_texts(native: Any) -> Array:
    """Hash the strings of a polars or Arrow column with no nulls, straight from its buffers."""
    if containers.is_polars(native):
        polars = sys.modules["polars"]
        if _HAS_ARROW:
            views = native.rechunk().to_arrow(compat_level=polars.CompatLevel.newest())
            pairs = np.frombuffer(views.buffers()[1], np.uint64)[2 * views.offset :]
            out = np.empty(len(views), np.uint64)
            if kernels.hash_views(words(pairs), out) <= _LONGEST_IN_VIEW:
                return out
        offsets = np.r_[0, native.str.len_bytes().to_numpy().cumsum(dtype=np.int64)]
        return _hash_bytes(native.str.join("").cast(polars.Binary).item(), offsets)
    texts = native.cast(sys.modules["pyarrow"].large_string()).combine_chunks()
    _, offsets, data = texts.buffers()
    return _hash_bytes(data, np.frombuffer(offsets, np.int64)[texts.offset :][: len(texts) + 1])


def _hash_objects(distinct: Sequence[Any]) -> Array:
    """Hash numbers and times as `_hash_array` does, and any other label by its text."""
    out = np.empty(len(distinct), np.uint64)
    places = []
    texts = []
    for i, label in enumerate(distinct):
        if (value := _as_array(label)) is not None:
            out[i] = _hash_array(value)[0][0]
        else:
            places.append(i)
            texts.append(label if isinstance(label, bytes) else str(label).encode(errors="replace"))
    out[places] = _hash_bytes(b"".join(texts), np.cumsum([0, *map(len, texts)]))
    return out


def _as_array(label: Any) -> Array | None:
    """A number or a time as an array of one, if an array holds it exactly."""
    if isinstance(label, str):
        return None
    if isinstance(label, np.datetime64 | np.timedelta64):
        return np.array([label])
    if isinstance(label, datetime.date | datetime.timedelta):
        import pandas

        kind = pandas.Timestamp if isinstance(label, datetime.date) else pandas.Timedelta
        return np.array([kind(label).asm8])
    if issubclass(type(label), numbers.Real | Decimal | np.bool_):
        if -(2**63) <= label < 2**64 and label == int(label):
            return np.array([int(label) % 2**64], np.uint64)
        if float(label) == label:
            return np.array([float(label)])
    return None


class Registry:
    """The distinct labels of one or several columns, as they are met chunk by chunk."""

    def __init__(self) -> None:
        self.numbering = Numbering()
        self.keys: list[tuple[Any, ...]] = []
        """The labels of each number."""
        self._categories: list[Any] | None = None

    def add(self, table: Container, hashes: Array) -> Array:
        """The number of each row, whose `hashes` are those of `hash_rows`."""
        found, firsts = self.numbering.add(hashes)
        if len(firsts):
            new = labels.encode(containers.take(table, firsts))
            keys = new.keys
            self.keys += [keys[code] for code in new.codes.tolist()]
            if self._categories is None:
                self._categories = list(map(labels.category_order, labels.split(table)))
        return found

    def merge(self, other: "Registry") -> None:
        firsts = self.numbering.add(other.numbering.known)[1]
        self.keys += [other.keys[i] for i in firsts.tolist()]
        self._categories = self._categories or other._categories

    def in_order(self) -> list[int]:
        """The labels' numbers in sorted order, or in a categorical's order if it lists them all."""
        ranks: list[Any] = []
        for j, order in enumerate(self._categories or ()):
            column = [key[j] for key in self.keys]
            if order is not None and None not in map(order, column):
                ranks.append(list(map(order, column)))
            else:
                ranks.append(labels.encode_column(np.fromiter(column, object))[0])
        return np.lexsort(ranks[::-1]).tolist() if ranks else []
