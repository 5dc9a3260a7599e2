"""What a callable's signature says about how to call it."""

import inspect
from collections.abc import Callable
from itertools import chain
from typing import Any

from skboot._common.parameters import parameters_of

_OPTIONS = ("groups", "origins", "sample_weight", "weights", "axis", "out")


def name_of(function: Any) -> str:
    name = getattr(getattr(function, "func", function), "__name__", "<")
    return "statistic" if name.startswith("<") else name


def _is_optional_data(parameter: inspect.Parameter) -> bool:
    return parameter.default is None and parameter.name not in _OPTIONS


class Signature:
    """The parameters of a callable. One that cannot be inspected takes just the data."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            found = parameters_of(getattr(function, "py_func", function))
        except (TypeError, ValueError):
            found = {}
        if isinstance(count := getattr(function, "nin", None), int):  # A ufunc makes its outputs.
            kind = inspect.Parameter.POSITIONAL_ONLY
            names = (f"x{i}" for i in range(count))
            found = {name: inspect.Parameter(name, kind) for name in names}
        self.parameters = dict(found)
        listed = list(found.values())
        self._is_open = not found or any(p.kind is p.VAR_POSITIONAL for p in listed)
        self._positional = [p for p in listed if p.kind <= p.POSITIONAL_OR_KEYWORD]

    def has(self, name: str) -> bool:
        """Whether `name` is a parameter other than the first."""
        return name in list(self.parameters)[1:]

    def requires(self, name: str) -> bool:
        return self.has(name) and self.parameters[name].default is inspect.Parameter.empty

    @property
    def weight_name(self) -> str | None:
        return next((name for name in ("sample_weight", "weights") if self.has(name)), None)

    @property
    def _required(self) -> list[inspect.Parameter]:
        return [p for p in self._positional[1:] if p.default is p.empty and p.name not in _OPTIONS]

    @property
    def y_parameter(self) -> inspect.Parameter | None:
        """The parameter that takes y."""
        predictions = [p for p in self._positional[1:2] if p.name.startswith("y_")]
        optional = filter(_is_optional_data, predictions)  # As log_loss's y_proba=None.
        return (
            self.parameters["y"] if self.has("y") else next(chain(self._required, optional), None)
        )

    @property
    def may_take_second(self) -> bool:
        """Whether the second parameter is optional data, as in ``spearmanr(a, b=None)``."""
        return any(map(_is_optional_data, self._positional[1:2]))

    def y_keyword(self) -> str | None:
        """The name under which to pass y, or None to pass it second."""
        y = self.y_parameter
        return None if y is None or y in self._positional[1:2] else y.name

    def needs_y(self) -> bool:
        return self.y_parameter is not None and self.requires(self.y_parameter.name)

    def takes_samples(self, count: int) -> bool:
        """Whether the first `count` arguments can all be data."""
        data = self._positional[1:count]
        if not all(p in self._required or p.name == "y" or _is_optional_data(p) for p in data):
            return False
        return self._is_open or len(data) == count - 1
