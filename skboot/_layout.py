"""The shape and names of a statistic's outputs.

Inside the package outputs are always a flat last axis. A `Layout` restores what the user sees.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skboot._typing import Array, Result


@dataclass(frozen=True)
class Layout:
    """The shape of a statistic's value, and one name for each element of it."""

    shape: tuple[int, ...]
    names: tuple[str, ...]

    @classmethod
    def scalar(cls, name: str) -> "Layout":
        return cls((), (name,))

    @classmethod
    def vector(cls, names: Iterable[object]) -> "Layout":
        labels = tuple(map(str, names))
        return cls((len(labels),), labels)

    @classmethod
    def numbered(cls, name: str, shape: tuple[int, ...]) -> "Layout":
        if not shape:
            return cls.scalar(name)
        return cls(shape, tuple(f"{name}{list(index)}" for index in np.ndindex(shape)))

    @property
    def size(self) -> int:
        return len(self.names)

    def prefixed(self, prefix: object) -> list[str]:
        """The names of these outputs as one entry of a dict of statistics."""
        return [f"{prefix}[{name}]" for name in self.names] if self.shape else [str(prefix)]

    def restore(self, flat: Array) -> Result:
        """A copy of `flat` whose last axis has the statistic's shape; a float if none is left."""
        shaped = np.array(flat).reshape(np.shape(flat)[:-1] + self.shape)
        return shaped.item() if shaped.ndim == 0 else shaped

    def align(self, values: Any) -> Any:
        """A dict, or a Series labelled with text, as an array of the outputs. Others pass."""
        labels = list(values.keys()) if hasattr(values, "keys") else []
        if not (isinstance(values, Mapping) or any(isinstance(one, str) for one in labels)):
            return values
        if sorted(map(str, labels)) != sorted(self.names):
            raise ValueError(
                f"The labels {labels} are not the names of the outputs, which are "
                f"{self.mention(range(self.size))}. Use those, or an array in their order."
            )
        by_name = {str(label): value for label, value in values.items()}
        return np.reshape([by_name[name] for name in self.names], self.shape)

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
        names = [repr(self.names[i]) for i in outputs]
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        return ", ".join(names[:5]) + more
