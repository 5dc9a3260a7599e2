"""The shape and labels of a statistic's outputs.

Inside the package outputs are always a flat last axis. A `Layout` restores what the user sees.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Number
from typing import Any, TypeAlias

import narwhals.stable.v1 as nw
import numpy as np

from skboot._common.checks import listing
from skboot._common.typing import Array, Shaped

Key: TypeAlias = tuple[Hashable, ...]
"""The labels of one output, outermost first."""


@dataclass(frozen=True)
class Position:
    """The label of an element of an array, which has no name but its index."""

    index: tuple[int, ...]

    def __str__(self) -> str:
        return str(list(self.index))


class RowNumber(int):
    """A label from pandas' default index, which only counts the rows."""


class GridLabel(str):
    """A name, such as "q0.9", of an output that lies at a `point` of a numeric `axis`."""

    axis: str
    point: float

    @classmethod
    def on(cls, axis: str, point: float, name: str) -> "GridLabel":
        label = cls(name)
        label.axis = axis
        label.point = point
        return label


def is_unlabelled(data: Any) -> bool:
    """Whether a Series or a frame has pandas' default index."""
    index = data.index
    is_range = type(index).__name__ == "RangeIndex" and index.name is None
    return is_range and (index.start, index.step) == (0, 1)


@dataclass(frozen=True)
class Cell:
    """The label of a cell of a table."""

    row: Hashable
    column: Hashable

    def __str__(self) -> str:
        return f"{self.row}, {self.column}"


def name_of_key(key: Key) -> str:
    """``("F", "new", "recall")`` is ``F[new[recall]]``. Names are for display, never parsed."""
    first, *rest = key
    if rest and isinstance(rest[0], Position):
        return name_of_key((f"{first}{rest[0]}", *rest[1:]))
    return f"{first}[{name_of_key(tuple(rest))}]" if rest else str(first)


def check_dict_keys(labels: Iterable[Hashable]) -> None:
    """Refuse the keys of a dict if two of them would give outputs the same name."""
    by_name: dict[str, Hashable] = {}
    for label in labels:
        first = by_name.setdefault(str(label), label)
        if first is not label:
            raise ValueError(
                f"The keys {first!r} and {label!r} of a dict would give two outputs the same "
                "name. Rename one of them."
            )


@dataclass(frozen=True)
class Layout:
    """The shape of a statistic's value, and the key of each element of it."""

    shape: tuple[int, ...]
    keys: tuple[Key, ...]
    factors: tuple[str, ...] = ()
    """The names of the leading labels of every key: each ``by`` variable, and then "model"."""
    axes: tuple[str, str] | None = None
    """For curves, the names of the two axes. The last label of each output is then its x."""
    is_ratio: bool = False
    """Whether the outputs are ratios, which are drawn about 1 on a logarithmic axis."""
    comparison: str = ""
    """For contrasts, what they are in words, such as "ratio to control"."""
    statistic: str = field(default="", compare=False)
    """The statistic's name, if all the outputs share it and the keys do not contain it."""

    @classmethod
    def scalar(cls, label: Hashable) -> "Layout":
        return cls((), ((label,),))

    @classmethod
    def vector(cls, labels: Iterable[Hashable]) -> "Layout":
        return cls.flat((label,) for label in labels)

    @classmethod
    def flat(cls, keys: Iterable[Key]) -> "Layout":
        listed = tuple(keys)
        return cls((len(listed),), listed)

    @classmethod
    def numbered(cls, name: str, shape: tuple[int, ...]) -> "Layout":
        if not shape:
            return cls.scalar(name)
        return cls(shape, tuple((name, Position(index)) for index in np.ndindex(shape)))

    @classmethod
    def of_entries(cls, entries: Iterable[tuple[Hashable, "Layout"]]) -> "Layout":
        """The outputs of a dict. An array takes its entry's label in place of its own name."""
        entries = list(entries)
        check_dict_keys(label for label, _ in entries)
        keys: list[Key] = []
        for label, one in entries:
            keys += [(label, key[1]) for key in one.keys] if one.is_numbered else one.under(label)
        return cls.flat(keys)

    @property
    def size(self) -> int:
        return len(self.keys)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(map(name_of_key, self.keys))

    @property
    def is_numbered(self) -> bool:
        """Whether the outputs are the elements of one array."""
        is_array = bool(self.keys and self.shape)
        return is_array and self.keys == self.numbered(str(self.keys[0][0]), self.shape).keys

    @property
    def common_name(self) -> str:
        """What to call the statistic, when it is repeated for each column, level or model."""
        return self.statistic if self.shape else self.names[0]

    def under(self, label: Hashable) -> list[Key]:
        """The keys with `label` put in front of each. A scalar gets that label as its whole key."""
        return [(label, *key) for key in self.keys] if self.shape else [(label,)]

    def find(self, keys: Sequence[Key]) -> list[int] | None:
        """The position of each of `keys`, if they are this layout's own in some order."""
        if tuple(keys) == self.keys:
            return list(range(self.size))
        positions = {key: j for j, key in enumerate(self.keys)}
        is_same = len(keys) == len(positions) == self.size and positions.keys() == set(keys)
        return [positions[key] for key in keys] if is_same else None

    def label_columns(self) -> dict[str, list[Any]]:
        """A column for each factor, and one for the rest of the keys, if there are factors."""
        columns = {name: [key[i] for key in self.keys] for i, name in enumerate(self.factors)}
        rests = [key[len(self.factors) :] for key in self.keys]
        if self.factors and any(rests):
            is_plain = [
                len(rest) == 1 and not isinstance(rest[0], Position | Cell | GridLabel)
                for rest in rests
            ]
            pairs = zip(rests, is_plain, strict=True)
            columns["statistic"] = [
                rest[0] if plain else name_of_key(rest or ("",)) for rest, plain in pairs
            ]
        return columns

    def restore(self, flat: Array) -> Shaped:
        """Reshape the last axis of `flat` to the statistic's shape, as a copy or as a scalar."""
        shaped = np.array(flat).reshape(np.shape(flat)[:-1] + self.shape)
        return shaped.item() if shaped.ndim == 0 else shaped

    def align(self, values: Any) -> Any:
        """Put labelled `values`, such as a dict or a Series, in the order of the outputs.

        The labels may be the outputs' keys, their names or their levels. Values without labels are
        returned unchanged. So is a Series with a default index, and one whose labels are of another
        type than the outputs', unless the outputs have levels.
        """
        if not (pairs := _labelled(values)):
            return values
        labels = [label for label, _ in pairs]
        keys = [key[0] if len(key) == 1 else key for key in self.keys]
        levels = [
            key[0] if len(self.factors) == 1 else key[: len(self.factors)] for key in self.keys
        ]
        ways = (keys, labels), (self.names, list(map(str, labels))), (levels, labels)
        for own, given in ways:
            found = dict(zip(given, (value for _, value in pairs), strict=True))
            if len(found) == len(pairs) == self.size and found.keys() == set(own):
                return np.reshape([found[label] for label in own], self.shape)
        if hasattr(values, "index") and values.ndim == 1 + (len(self.shape) > 1):
            kinds = {_kind(key[-1]) for key in self.keys} | {str}
            is_bare = is_unlabelled(values) and values.ndim == 1
            is_foreign = kinds.isdisjoint(_kind(one) for axis in values.axes for one in axis)
            if is_bare or (is_foreign and not self.factors):
                return values
        raise ValueError(
            f"The labels {labels!s:.200} are not the names of the outputs, which are "
            f"{self.mention(range(self.size))}. Use those, or an array in their order."
        )

    def position(self, key: object) -> int:
        """The number of the output that `key` names: by name, flat position or index."""
        if isinstance(key, str):
            if key not in self.names:
                raise KeyError(
                    f"No output is named {key!r}; there are {self.mention(range(self.size))}."
                )
            return self.names.index(key)
        if isinstance(key, int | np.integer):
            if not -self.size <= key < self.size:
                raise IndexError(f"There is no output {key}; there are {self.size}.")
            return int(key) % self.size
        if isinstance(key, tuple) and len(key) == len(self.shape):
            return int(np.arange(self.size).reshape(self.shape)[key])
        raise TypeError(f"Choose one output by its position or its name; got {key!r}.")

    def mention(self, outputs: Iterable[int]) -> str:
        """Name some outputs in a message."""
        return listing([self.names[i] for i in outputs], 5)


def _labelled(values: Any) -> list[tuple[Any, Any]]:
    """The labels and values of a dict, a Series, a pandas frame, or one row of any frame."""
    frame = nw.from_native(values, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return list(values.items()) if hasattr(values, "items") else []
    if len(frame) == 1 and (not hasattr(values, "index") or is_unlabelled(values)):
        return list(zip(frame.columns, frame.rows()[0], strict=True))
    columns = values.items() if hasattr(values, "items") else ()
    return [(Cell(row, name), value) for name, column in columns for row, value in column.items()]


def _kind(label: Hashable) -> type:
    return Number if isinstance(label, Number) else type(label)
