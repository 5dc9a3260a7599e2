"""Notices that a user's function no longer gives what it gave at the time of the fit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from skboot._log import Log, gather_warnings
from skboot._typing import Array
from skboot.families._base import seed_grid
from skboot.families._column import Column
from skboot.families._mechanism import MechanismFamily

_KEPT = 64


class Watch:
    """Keeps values of the user's functions with the fit, to compare before any later work."""

    def __init__(self, column: Column, theta: Array) -> None:
        self.column, self.probes = column, list[tuple[str, Callable[[Log], Array], Array]]()
        if isinstance(column.family, MechanismFamily):
            self.add("Mechanism", partial(self._sample, theta), np.array(column.x.std()))

    def _sample(self, theta: Array, log: Log) -> Array:
        return self.column.family.quantiles(seed_grid(len(self.column.x)), theta, log)[:, :_KEPT]

    def add(self, name: str, probe: Callable[[Log], Array], spreads: Array) -> None:
        """A change counts if it is more than rounding, beside `spreads`."""
        self.column.remember(f"{name} as fitted", lambda: _quietly(probe))
        self.probes.append((name, probe, np.nan_to_num(spreads)))

    def check(self) -> None:
        for name, probe, spreads in self.probes:
            then, now = self.column.memo[f"{name} as fitted"], _quietly(probe)
            differs = ~np.isclose(now, then, 1e-13, 1e-6 * spreads, equal_nan=True)
            # One that differs from call to call is random, not changed.
            if differs.any() and np.array_equal(now[differs], _quietly(probe)[differs], True):
                raise ValueError(
                    f"The {name} gave {then[differs][0]} when it was fitted, but now gives "
                    f"{now[differs][0]}, so further work would not match the fit. Does it read a "
                    "variable that has changed, such as that of a loop? Fix the value with "
                    "functools.partial, and fit again."
                )


def _quietly(probe: Callable[[Log], Array]) -> Array:
    log = Log()
    with gather_warnings(log):
        return probe(log)
