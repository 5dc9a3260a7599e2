"""Labels of rows, such as those of clusters and strata, compared exactly whatever their type."""

import re
import sys
from collections.abc import Hashable, Iterator, Mapping, Set
from decimal import Decimal
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np

from skboot._common.optional import loaded
from skboot._common.typing import Array, Container
from skboot._findings import Finding, report
from skboot._sample import containers
from skboot._sample.numeric import parses
from skboot._sample.row_codes import row_codes

_STRETCH = 1 << 15
"""Rows are numbered this many at a time, so that no index array is as long as the data."""
_MIXED_CASE = re.compile(r"[a-z]\d*[A-Z]")
MISSING_AS_TEXT = frozenset(["", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
"""What R, pandas, spreadsheets and databases write for a missing value."""
GAPS_IN_LABELS = MISSING_AS_TEXT - {"NA"}
"""Among regions or countries, "NA" is North America or Namibia."""
_Encoded = tuple[Array, list[Any]]
"""One column's codes, and its distinct labels."""


class Labels(NamedTuple):
    """The distinct labels of some rows, sorted or in a categorical's order."""

    codes: Array
    """Each row's level, or -1 where a label is missing."""
    columns: list[list[Any]]
    """For each column of labels, its value at each level."""

    @property
    def keys(self) -> list[tuple[Any, ...]]:
        """The labels of each level."""
        return list(zip(*self.columns, strict=True))


def copy_of(labels: Any, name: str) -> Container:
    """A private copy of one or several columns of labels, none of which passes through a float."""
    pandas = loaded("pandas")
    if pandas and isinstance(labels, pandas.Index):
        labels = labels.to_frame() if labels.nlevels > 1 else labels.to_series()
    elif pandas and isinstance(labels, pandas.api.extensions.ExtensionArray):
        labels = pandas.Series(labels)
    elif isinstance(labels, list | tuple):
        return containers.as_objects(labels)
    elif np.ma.is_masked(labels):
        return containers.as_objects(labels.tolist())
    elif isinstance(labels, np.ndarray) and labels.dtype == object and labels.ndim:
        return np.array(labels)
    return containers.copy_of(containers.chunked(labels), name)


def encode(labels: Container) -> Labels:
    """The levels of one or several columns. Only combinations that occur are levels."""
    return _combine([encode_column(column) for column in split(labels)])


def _combine(parts: list[_Encoded]) -> Labels:
    if len(parts) == 1:
        return Labels(parts[0][0], [parts[0][1]])
    table = np.column_stack([codes for codes, _ in parts])
    known = (table >= 0).all(axis=1)
    codes = np.full(len(table), -1)
    if not known.any():
        return Labels(codes, [[] for _ in parts])
    codes[known] = row_codes(table[known])
    first = np.flatnonzero(known)[_first_rows(codes[known])]
    return Labels(codes, [[values[i] for i in some[first].tolist()] for some, values in parts])


def _checked_parts(labels: Container, name: str, rows: Array | None) -> list[_Encoded]:
    if 0 in containers.shape_of(labels):
        raise ValueError(f"{name} has no columns. Pass None if there are no {name}.")
    kept = labels if rows is None else containers.take(labels, rows)
    parts = [encode_column(column) for column in split(kept)]
    missing = np.flatnonzero(np.logical_or.reduce([codes < 0 for codes, _ in parts]))
    if len(missing):
        raise ValueError(
            f"{name} has {len(missing)} missing label(s), the first at position "
            f"{missing[0] if rows is None else rows[missing[0]]}. Label those rows or drop them."
        )
    check_spelling([values for _, values in parts], name, GAPS_IN_LABELS)
    return parts


def checked(labels: Container, name: str, rows: Array | None = None) -> Labels:
    """The levels of the `rows` that count. Refuse missing labels, and warn of look-alikes."""
    return _combine(_checked_parts(labels, name, rows))


def checked_columns(labels: Container, name: str, rows: Array | None) -> list[Array]:
    """As `checked`, but the codes of each column on its own."""
    return [codes for codes, _ in _checked_parts(labels, name, rows)]


def check_spelling(columns: list[list[Any]], name: str, gaps: Set[str] = MISSING_AS_TEXT) -> None:
    """Warn of distinct labels that are probably one, and of any that is a gap written as text."""
    columns = [one for one in columns if any(issubclass(k, str) for k in set(map(type, one)))]
    if pair := next(filter(None, map(_look_alikes, columns)), None):
        report([Finding("look_alike_labels", details={"name": name, "pair": pair})])
    if found := sorted(gap for column in columns for gap in gaps & set(column)):
        report([Finding("missing_as_text", details={"name": name, "label": found[0]})])


def in_order_of_appearance(codes: Array) -> Array:
    """Renumber `codes`, which run from 0, so that no spelling of the labels changes a resample."""
    order = np.argsort(_first_rows(codes))
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order))
    return numbers.take(codes)


def value_of_each(values: Array, codes: Array) -> Array | None:
    """The value that the rows of each code share, or None if the rows of some code differ."""
    shared = np.empty(int(codes.max(initial=0)) + 1, values.dtype)
    shared[codes] = values
    return shared if np.array_equal(shared[codes], values) else None


def is_constant_within(values: Array, codes: Array) -> bool:
    """Whether all the rows that have the same code also have the same value."""
    return value_of_each(values, codes) is not None


def _first_rows(codes: Array) -> Array:
    first = np.full(codes.max(initial=-1) + 1, len(codes))
    for start in range(0, len(codes), _STRETCH):
        some = codes[start : start + _STRETCH]
        np.minimum.at(first, some, np.arange(start, start + len(some)))
    return first


def split(labels: Container) -> Iterator[Any]:
    """Each column as an array, or as a pandas or narwhals series."""
    if containers.is_pandas(labels):
        return iter([labels]) if labels.ndim == 1 else (series for _, series in labels.items())
    wrapped = containers.as_narwhals(labels)
    if wrapped is None:
        return containers.columns(labels)
    return iter([wrapped]) if isinstance(wrapped, nw.Series) else wrapped.iter_columns()


def encode_column(column: Any) -> tuple[Array, list[Any]]:
    """Each row's code, or -1, and the distinct labels."""
    if isinstance(column, nw.Series):
        if column.dtype == nw.String or column.dtype in (nw.Categorical, nw.Enum):
            return _encode_texts(column)
        is_plain = column.dtype.is_integer() or column.dtype == nw.Boolean
        if is_plain and column.dtype not in (nw.Int128, nw.UInt128) and not column.null_count():
            column = column.to_numpy()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind not in "OT":
        if column.dtype.kind in "biu" and len(column):
            return _encode_integers(np.asarray(column))
        values, codes = np.unique(np.asarray(column), return_inverse=True)
        count = (~containers.missing_cells(values)).sum()  # Missing values sort last.
        return np.where(codes < count, codes, -1), _cells(column.take(_first_rows(codes)[:count]))
    if containers.is_pandas(column) and column.dtype.name in ("category", "str", "string"):
        rows, distinct = column.factorize(use_na_sentinel=False)
        codes, labels = _encode_objects(distinct)
        return codes[rows], labels
    return _encode_objects(column)


def _encode_integers(values: Array) -> tuple[Array, list[Any]]:
    """With no sort of the rows: by a table of the range if it is short, or else by hashing."""
    least = int(values.min())
    span = int(values.max()) - least + 1
    if span <= 2 * len(values) and least + span < 2**63:
        offsets = np.subtract(values, least, dtype=np.int64, casting="unsafe")
        occurs = np.zeros(span, bool)
        occurs[offsets] = True
        distinct = (least + np.flatnonzero(occurs)).astype(values.dtype)
        codes = offsets if len(distinct) == span else (occurs.cumsum() - 1).take(offsets)
        return codes, distinct.tolist()
    import pandas

    codes, distinct = pandas.factorize(values, sort=True)
    return codes, distinct.tolist()


def _encode_texts(column: Any) -> tuple[Array, list[Any]]:
    """polars or Arrow finds the distinct texts, so that Python sees only those."""
    native = column.to_native()
    if column.implementation.is_polars():
        distinct = native.drop_nulls().unique()
        kind = sys.modules["polars"].Enum(distinct.cast(str))
        rows = native.cast(str).cast(kind).to_physical().cast(int).fill_null(-1).to_numpy()
    elif column.implementation.is_pyarrow() and column.dtype == nw.String:
        encoded = native.combine_chunks().dictionary_encode()
        distinct = containers.chunked(encoded.dictionary)
        rows = encoded.indices.fill_null(-1).to_numpy()
    else:
        return _encode_objects(column)
    codes, labels = _encode_objects(nw.from_native(distinct, series_only=True))
    return np.r_[codes, -1].take(rows), labels


def _encode_objects(column: Any) -> tuple[Array, list[Any]]:
    cells = _cells(column)
    try:
        code_of = dict.fromkeys(cells, -1)
    except TypeError:
        cells = list(map(_hashable, cells))
        code_of = dict.fromkeys(cells, -1)
    distinct = [label for label in code_of if not containers.is_missing(label)]
    try:
        distinct = sorted(distinct, key=category_order(column))
    except TypeError:
        distinct = sorted(distinct, key=lambda label: (type(label).__name__, str(label)))
    code_of.update(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(code_of.__getitem__, cells), np.intp, len(cells)), distinct


def _cells(column: Any) -> list[Any]:
    if not isinstance(column, np.ndarray):
        # Python's own times stop at microseconds, and polars would round to them.
        is_fine = isinstance(column, nw.Series) and getattr(column.dtype, "time_unit", "") == "ns"
        return list(column.to_numpy()) if is_fine else column.to_list()
    return list(column) if column.dtype.kind in "mM" else column.tolist()


def category_order(column: Any) -> Any:
    """A key that sorts labels as a categorical does, or None. polars' Categorical has no order."""
    if not isinstance(column, nw.Series):
        categories = getattr(column.dtype, "categories", None)
    elif column.dtype == nw.Enum:
        categories = column.to_native().dtype.categories
    elif column.dtype == nw.Categorical and column.implementation.is_pyarrow():
        categories = column.to_native().combine_chunks().dictionary.to_pylist()
    else:
        categories = None
    return None if categories is None else {label: i for i, label in enumerate(categories)}.get


def _hashable(label: Any) -> Hashable:
    """Lists and arrays as tuples, records as tuples of pairs, and sets as frozen ones."""
    if containers.is_missing(label):
        return None
    if isinstance(label, Mapping):
        return tuple(sorted(map(_hashable, label.items()), key=repr))
    if isinstance(label, list | tuple | np.ndarray):
        return tuple(map(_hashable, label.tolist() if isinstance(label, np.ndarray) else label))
    if isinstance(label, Set):
        return frozenset(label)
    if not isinstance(label, Hashable):
        raise TypeError(f"The label {label!r:.60} cannot be compared. Use numbers or text.")
    return label


def _look_alikes(labels: list[Any]) -> tuple[Any, Any] | None:
    """Two labels that are probably one, misspelled or read in two ways."""
    texts = [label for label in labels if isinstance(label, str)]
    # In generated keys, such as "aB3x", case is meant to matter.
    are_keys = 4 * sum(bool(_MIXED_CASE.search(text)) for text in texts[:1000]) > len(texts[:1000])
    others = {label: label for label in labels if not isinstance(label, str)}
    seen = {str(label).casefold(): label for label in others}
    for text in texts:
        plain = " ".join((text if are_keys else text.casefold()).split())
        twin = seen.setdefault(plain, text)
        if others and parses(text):
            twin = others.get(Decimal(plain), twin)
        if twin != text:
            return twin, text
    return None
