"""Reads a lazy table in chunks, from polars, DuckDB, Arrow or Dask.

The engine does the reading and filtering. Importing this module imports no engine: if a table comes
from one, then that one is already in ``sys.modules``.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from operator import methodcaller
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from skboot._common.typing import Container
from skboot._sample import containers
from skboot._sample.arrow import without_views

CHUNK_ROWS = 1 << 17
"""Enough to hide the fixed cost of a chunk."""
CHANGED = (
    "The data changed between two passes over them. Write them to a file first, or make the query "
    "give the same rows each time: no random sample, and no files that are still being written."
)
_FAN_IN = 8

Advance = Callable[[int], Any]
"""Moves the progress bar."""


class Accumulator(Protocol):
    """What one pass over the rows gathers."""

    needs_positions: bool

    def add(self, frame: Container, position: int) -> None:
        """Take the rows that start at `position` of the source."""

    def merge(self, other: Self) -> None:
        """Take what was gathered from later rows."""


F = TypeVar("F", bound=Accumulator)


def rows_of(data: Container, start: int, stop: int) -> Container:
    """Consecutive rows, without a copy."""
    if containers.is_pandas(data):
        return data.iloc[start:stop]
    return data[start:stop]


def _feed(accumulator: F, frames: Iterable[Container], position: int, advance: Advance) -> F:
    for frame in frames:
        for start in range(0, len(frame), CHUNK_ROWS):
            chunk = rows_of(frame, start, start + CHUNK_ROWS)
            accumulator.add(chunk, position)
            position += len(chunk)
            advance(len(chunk))
    return accumulator


class LazyTable(ABC):
    """A table whose rows have not been read."""

    unit = "rows"
    """What the progress bar counts."""
    is_series = False
    as_collected: Callable[[Container], Container] | None = None
    """Turns a chunk into the kind of frame that `collect` gives, if it is another."""

    def __init__(self, native: Any) -> None:
        self.native = native

    @property
    @abstractmethod
    def names(self) -> list[Hashable]:
        """The names of the columns."""

    @abstractmethod
    def collect(self, names: list[Any], most: int) -> Container | None:
        """Some columns as a frame, or None as soon as they show more than `most` rows."""

    @abstractmethod
    def scan(self, names: list[Any], start: Callable[[], F], advance: Advance) -> F:
        """Pass over all the rows of some columns."""


class _Polars(LazyTable):
    @property
    def names(self) -> list[Hashable]:
        return self.native.collect_schema().names()

    def _select(self, names: list[Any]) -> Any:
        """By position, since polars takes some names for patterns."""
        return self.native.select(sys.modules["polars"].nth(*map(self.names.index, names)))

    def collect(self, names: list[Any], most: int) -> Container | None:
        frame = self._select(names).head(most + 1).collect(engine="streaming")
        return frame if len(frame) <= most else None

    def scan(self, names: list[Any], start: Callable[[], F], advance: Advance) -> F:
        if not hasattr(self.native, "collect_batches"):
            raise TypeError("A large LazyFrame is read in batches, which needs polars 1.34.")
        return _feed(start(), self._select(names).collect_batches(), 0, advance)


def _tables(batches: Iterable[Any]) -> Iterator[Container]:
    """Arrow's batches as tables. Short ones are joined, since each chunk has a fixed cost."""
    table = sys.modules["pyarrow"].Table.from_batches
    held = []
    n_rows = 0
    for batch in batches:
        held.append(batch)
        n_rows += len(batch)
        if n_rows >= CHUNK_ROWS // 2:
            yield without_views(table(held))
            held = []
            n_rows = 0
    if held:
        yield without_views(table(held))


class _Arrow(LazyTable):
    @property
    def names(self) -> list[Hashable]:
        return self.native.schema.names

    def _options(self, names: list[Any]) -> dict[str, Any]:
        """By default Arrow reads far ahead, and holds what we have not yet taken."""
        dataset = sys.modules["pyarrow.dataset"]
        options = {"columns": names, "batch_readahead": 1, "fragment_readahead": 1}
        if isinstance(getattr(self.native, "format", None), dataset.ParquetFileFormat):
            options["fragment_scan_options"] = dataset.ParquetFragmentScanOptions(pre_buffer=False)
        return options | {"use_threads": False}

    def collect(self, names: list[Any], most: int) -> Container | None:
        table = self.native.head(most + 1, **self._options(names))
        return table if len(table) <= most else None

    def scan(self, names: list[Any], start: Callable[[], F], advance: Advance) -> F:
        return _feed(start(), _tables(self.native.to_batches(**self._options(names))), 0, advance)


class _DuckDB(LazyTable):
    as_collected = methodcaller("to_pandas")

    @property
    def names(self) -> list[Hashable]:
        return self.native.columns

    def _select(self, names: list[Any]) -> Any:
        """Decimals become doubles, as they do in pandas."""
        types = dict(zip(self.names, map(str, self.native.types), strict=True))
        selected = []
        for name in names:
            quoted = '"' + name.replace('"', '""') + '"'
            is_fraction = types[name].startswith("DECIMAL") and not types[name].endswith(",0)")
            selected.append(f"{quoted}::DOUBLE AS {quoted}" if is_fraction else quoted)
        return self.native.project(", ".join(selected))

    def collect(self, names: list[Any], most: int) -> Container | None:
        frame = self._select(names).limit(most + 1).df()
        return frame if len(frame) <= most else None

    def scan(self, names: list[Any], start: Callable[[], F], advance: Advance) -> F:
        relation = self._select(names)
        # A relation takes any unknown attribute for a column, so its class is asked.
        is_new = hasattr(type(relation), "to_arrow_reader")
        read = relation.to_arrow_reader if is_new else relation.fetch_arrow_reader
        return _feed(start(), _tables(read(CHUNK_ROWS)), 0, advance)


def _scan_partition(frame: Any, start: Callable[[], F], position: int, length: int | None) -> F:
    if length not in (None, len(frame)):
        raise ValueError(CHANGED)
    return _feed(start(), [frame], position, bool)


def _merge(start: Callable[[], F], *parts: F) -> F:
    """Merge into a new accumulator, since Dask may run a task again on the same inputs."""
    merged = start()
    for part in parts:
        merged.merge(part)
    return merged


class _Dask(LazyTable):
    """Each partition is reduced where it lies, and the workers merge the results in a tree."""

    unit = "partitions"

    def __init__(self, native: Any) -> None:
        self.is_series = native.ndim == 1
        super().__init__(native.to_frame() if self.is_series else native)

    @property
    def names(self) -> list[Hashable]:
        return list(self.native.columns)

    def collect(self, names: list[Any], most: int) -> Container | None:
        frame = self.native[names]
        n_rows = done = 0
        while done < frame.npartitions:
            stop = min(2 * done + 1, frame.npartitions)
            n_rows += frame.partitions[done:stop].map_partitions(len).compute().sum()
            if n_rows > most:
                return None
            done = stop
        return (frame[names[0]] if self.is_series else frame).compute()

    def scan(self, names: list[Any], start: Callable[[], F], advance: Advance) -> F:
        dask = sys.modules["dask"]
        partitions = self.native[names].to_delayed()
        lengths: Any = [None] * len(partitions)
        positions = [0] * len(partitions)
        if start().needs_positions:
            lengths = _compute([dask.delayed(len)(one) for one in partitions], [], advance)
            positions = np.cumsum([0, *lengths[:-1]]).tolist()
        shared = dask.delayed(start, traverse=False)
        parts = leaves = [
            dask.delayed(_scan_partition)(partition, shared, position, length)
            for partition, position, length in zip(partitions, positions, lengths, strict=True)
        ]
        while len(parts) > 1:
            firsts = range(0, len(parts), _FAN_IN)
            parts = [dask.delayed(_merge)(shared, *parts[i : i + _FAN_IN]) for i in firsts]
        return _compute(parts, [dask.delayed(bool)(leaf) for leaf in leaves], advance)[0]


def _compute(wanted: list[Any], marks: list[Any], advance: Advance) -> list[Any]:
    """Compute the `wanted` values on Dask's current scheduler.

    The progress bar advances as each of the `marks` finishes or, if there are none, each wanted
    value.
    """
    from dask.base import compute, get_scheduler
    from dask.callbacks import Callback

    client = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "gather"):
        keys = {mark.key for mark in marks or wanted}
        with Callback(posttask=lambda key, *_: advance(key in keys)):
            return list(compute(*wanted, *marks)[: len(wanted)])
    from distributed import as_completed

    futures = client.compute(wanted + marks)  # type: ignore[union-attr]
    for future in as_completed(futures[len(wanted) :] or futures):
        if future.status == "error":
            future.result()
        advance(1)
    return client.gather(futures[: len(wanted)])  # type: ignore[union-attr]


_ENGINES: dict[str, type[LazyTable]] = {
    "polars": _Polars,
    "duckdb": _DuckDB,
    "pyarrow": _Arrow,
    "dask": _Dask,
}


def as_lazy(X: Any) -> LazyTable | None:
    """X as a source of rows, if it is lazy."""
    engine = containers.lazy_engine(X)
    return None if engine is None else _ENGINES[engine](X)
