"""Which of a result's outputs each derived output reads, and how it depends on them."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from skboot._common.typing import Array
from skboot._inference.result import Result
from skboot._inference.transform import Transform

_FEW_POINTS = 8
"""Calls of the transform on up to this many points are cached."""
_MOST_KEPT = 1 << 22
"""The most values in that cache. The outputs of one function all try the same few points."""


class ParentOutputs:
    """Links new outputs, numbered `j`, to the outputs of the `parent`, numbered `i`."""

    def __init__(self, parent: Result, transform: Transform) -> None:
        self.parent = parent
        self.transform = transform
        self._kept: dict[int, Array] = {}

    def of(self, j: int) -> Array:
        """The outputs that j reads."""
        if self.transform.inputs is not None:
            return self.transform.inputs[j]
        return np.flatnonzero(self._reads[j])

    def function(self, j: int) -> Callable[[Array], Array]:
        """Output j, from the values of those that it reads: shape (n_points, n_inputs)."""
        return partial(self._operate if self.transform.operation else self._call, j)

    def _operate(self, j: int, values: Array) -> Array:
        assert self.transform.operation is not None
        with np.errstate(all="ignore"):
            return self.transform.operation(*values.T) + 0.0

    def _call(self, j: int, values: Array) -> Array:
        points = np.tile(self.parent.estimate, (len(values), 1))
        points[:, self.of(j)] = values
        if len(points) > _FEW_POINTS:
            return self.transform(points)[:, j]
        key = hash(points.tobytes())
        if key not in self._kept:
            if len(self._kept) * _FEW_POINTS * self.transform.layout.size > _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = self.transform(points)
        return self._kept[key][:, j]

    @cached_property
    def _reads(self) -> Array:
        """Which outputs move each new one over their range: shape (n_outputs, n_inputs)."""
        estimate = self.parent.estimate
        ends = np.array([(m.moments.least, m.moments.greatest) for m in self.parent.marginals])
        is_still = ~(ends[:, 0] < ends[:, 1])
        step = np.abs(estimate[is_still]) / 2 + 0.25
        ends[is_still] = np.column_stack([estimate[is_still] - step, estimate[is_still] + step])
        reads = np.zeros((self.transform.layout.size, len(estimate)), bool)
        # At the estimate alone, a factor of 0 would hide the other factors.
        for others in estimate, np.where(np.isfinite(estimate), ends @ [0.4, 0.6], estimate):
            unmoved = self.transform(others[np.newaxis])
            for i, values in enumerate(ends):
                points = np.tile(others, (2, 1))
                points[:, i] = values
                is_same = np.isclose(self.transform(points), unmoved, 0, 0, equal_nan=True)
                reads[:, i] |= ~is_same.all(axis=0)
        # What no output moves alone, such as the greatest of several equal ones, may read them all.
        return (reads | ~reads.any(axis=1, keepdims=True)) & ~np.isnan(estimate)
