"""Resamples that keep every row of X and give it a new y."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._sample import Batch, Rows, Sample, containers


class ResponseBatch(Batch):
    """`responses` has shape (n_resamples, n_rows, n_targets)."""

    def __init__(self, responses: Array, n_units: int) -> None:
        self.responses = responses
        self.n_units = n_units

    def __len__(self) -> int:
        return len(self.responses)

    @property
    def alters_rows(self) -> bool:
        return True

    @property
    def counts(self) -> Array:
        return np.ones((len(self), self.n_units), np.int32)

    @property
    def indices(self) -> Array:
        return np.tile(np.arange(self.n_units, dtype=np.uint32), (len(self), 1))

    @property
    def sizes(self) -> Array:
        return np.full(len(self), self.n_units)

    def select(self, which: Array) -> Batch:
        return ResponseBatch(self.responses[which], self.n_units)

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        raise TypeError("Sums over the rows of the data would ignore the new responses.")

    def _response(self, b: int) -> Array:
        return self.responses[b]

    def resample(self, sample: Sample, b: int) -> Rows:
        rows = sample.original()
        y: Any = self._response(b).reshape(containers.shape_of(sample.y)).copy()
        if containers.is_pandas(rows.y):
            like: Any = rows.y
            labels = {"name": like.name} if y.ndim == 1 else {"columns": like.columns}
            y = type(like)(y, **labels)
        return rows._replace(y=y)


class Regression(NamedTuple):
    """What new responses are made of."""

    fitted: Array
    residuals: Array
    """Both have shape (n_rows, n_targets)."""
    back: Callable[[Array], Array]
    """From their scale to that of y."""


class WildBatch(ResponseBatch):
    """Wild resamples, stored as a sign for each unit. Least squares needs only those signs."""

    def __init__(self, signs: Array, parts: Regression, units: Array) -> None:
        self.signs = signs
        self.parts = parts
        self.units = units
        self.n_units = signs.shape[1]

    def __len__(self) -> int:
        return len(self.signs)

    def select(self, which: Array) -> Batch:
        return WildBatch(self.signs[which], self.parts, self.units)

    def _response(self, b: int) -> Array:
        fitted, residuals, back = self.parts
        return back(fitted + self.signs[b, self.units, np.newaxis] * residuals)
