"""Quantities derived from the parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._running import returned
from skboot._running.calls import fill_rows
from skboot.families._base import Family
from skboot.statistics._base import Options

_CHECKED = 3


class Derived:
    """The user's functions of the distribution. An error at `theta`, one row, propagates."""

    def __init__(
        self,
        functions: Mapping[str, Callable[[Any], Any]],
        family: Family,
        theta: Array,
        options: Options,
    ) -> None:
        self.functions = functions
        self.family = family
        self.vectorized = options.vectorized
        self.found = {
            name: returned.read(function(family.distribution(*theta[0])), "")
            for name, function in functions.items()
        }
        self.layout = Layout.of_entries((name, one.layout) for name, one in self.found.items())
        self.estimate = np.concatenate([np.empty(0), *(one.values for one in self.found.values())])

    def __call__(self, theta: Array, log: Log) -> Array:
        """Shape (len(theta), n_outputs). Equal rows, as counts give, are evaluated once."""
        out = np.full((len(theta), self.layout.size), np.nan)
        is_known = ~np.isnan(theta).any(axis=1)
        if self.functions and is_known.any():
            rows = theta[is_known]
            same = np.arange(is_known.sum())
            if self.family.is_discrete:
                rows, inverse = np.unique(rows, axis=0, return_inverse=True)
                same = inverse.ravel()
            out[is_known] = np.hstack([self._values(name, rows, log) for name in self.found])[same]
        return out

    def _values(self, name: str, theta: Array, log: Log) -> Array:
        function = self.functions[name]
        outputs = self.found[name]
        return fill_rows(
            (len(theta), outputs.layout.size),
            lambda row: outputs.align(function(self.family.distribution(*row))),
            theta,
            log,
            at_once=lambda: self._at_once(name, theta),
        )

    def _at_once(self, name: str, theta: Array) -> Array | None:
        """One call on arrays of parameters, if single calls at a few spread-out rows agree."""
        if self.vectorized is False or len(theta) <= _CHECKED:
            return None
        layout = self.found[name].layout
        columns = theta.T.copy().reshape(theta.shape[1], -1, *[1] * len(layout.shape))
        with gather_warnings(Log()):
            values = np.array(self.functions[name](self.family.distribution(*columns)), float)
            if values.shape != (len(theta), *layout.shape):
                return None
            values = values.reshape(len(theta), -1)
            rows = np.array([len(theta) // 2, values[:, 0].argmin(), values[:, 0].argmax()])
            expected = self._values(name, theta[rows], Log())
        return values if np.allclose(values[rows], expected, 1e-9, 0, equal_nan=True) else None
