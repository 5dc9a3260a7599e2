"""The public form of an interval."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skboot._common import html
from skboot._common.layout import Layout
from skboot._common.typing import Shaped


# Pickles hold these fields by name, so none may go, and a new one needs a default.
@dataclass(frozen=True, eq=False)
class ConfidenceInterval:
    """A confidence interval for each output. It unpacks as ``(low, high)``.

    Attributes
    ----------
    low, high : float or ndarray
        The limits, in the shape of the statistic.
    confidence_level : float
        The nominal coverage.
    method : str or ndarray of str
        The method that was used for each output.
    monte_carlo_error : tuple of (float or ndarray)
        The standard deviations of `low` and of `high` across seeds. Zeros when exact.
    names : list of str or None
        The name of each output. ``interval["age"]`` is the interval of that output, while
        ``interval[0]`` and ``interval[1]`` are `low` and `high`.

    Examples
    --------
    >>> from skboot import ExactBootstrap
    >>> fit = ExactBootstrap({"mean": "mean", "median": "median"}).fit([1, 2, 4, 8, 9, 12])
    >>> f"{fit.confidence_interval(0.8, method='percentile')['median']:.1f}"
    '(2.0, 9.0)'
    """

    low: Shaped
    high: Shaped
    confidence_level: float
    method: Any
    monte_carlo_error: tuple[Shaped, Shaped]
    names: list[str] | None = field(default=None, repr=False)

    def __iter__(self) -> Iterator[Shaped]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: Any) -> Shaped:
        if isinstance(index, int | np.integer) and not -2 <= index < 2:
            raise IndexError(
                f"An integer picks low (0) or high (1). Give an output's name as text: '{index}'."
            )
        if not isinstance(index, str):
            return (self.low, self.high)[index]
        j = Layout.vector(self.names or ()).position(index)
        low, high, *errors = (float(np.ravel(x)[j]) for x in (*self, *self.monte_carlo_error))
        method = str(np.ravel(self.method)[j])
        return ConfidenceInterval(
            low, high, self.confidence_level, method, (errors[0], errors[1]), [index]
        )

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        pairs = [
            f"({low:{spec}}, {high:{spec}})" for low, high in zip(*map(np.ravel, self), strict=True)
        ]
        if self.names and np.ndim(self.low):
            pairs = [f"{name}: {pair}" for name, pair in zip(self.names, pairs, strict=True)]
        return "\n".join(pairs)

    def _repr_html_(self) -> str:
        methods = np.broadcast_to(self.method, np.shape(self.low))
        columns = {"low": self.low, "high": self.high, "method": methods}
        return html.table(f"{100 * self.confidence_level:g}% interval", self.names, columns)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ConfidenceInterval):
            same = self.confidence_level == other.confidence_level
            return same and np.array_equal(self.method, other.method) and self == tuple(other)
        if isinstance(other, tuple):
            return np.array_equal(tuple(self), other, equal_nan=True)
        return NotImplemented

    __hash__ = None  # type: ignore[assignment]
