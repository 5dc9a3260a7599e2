"""Checks that a user's function has not changed since the fit, and counts its later failures."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array

T = TypeVar("T")
Probe = Callable[[Log], Array]


class Watch:
    """Stores some values of the user's functions, and checks them again before later work."""

    def __init__(self, memo: Memo) -> None:
        self._memo = memo
        self._probes = dict[str, tuple[Probe, Array, Array]]()

    def add(self, name: str, probe: Probe, slack: Array, then: Array | None = None) -> None:
        """Watch the values that `probe` gives.

        A change counts only if it exceeds both rounding error and `slack`. `then` is the value at
        the time of the fit, if the caller already has it.
        """
        if then is None:
            then = self._memo.remember(f"{name} {Entry.AS_FITTED}", lambda: _quietly(probe))
        self._probes[name] = probe, then, np.nan_to_num(slack)

    def check(self) -> None:
        for name, (probe, then, slack) in self._probes.items():
            now = _quietly(probe)
            differs = ~is_close(now, then, slack) if now.shape == then.shape else ...
            # One that differs from call to call is random, not changed.
            if now[differs].size and np.array_equal(now[differs], _quietly(probe)[differs], True):
                raise ValueError(
                    f"The {name} gave {then[differs].flat[0]} when it was fitted, but now gives "
                    f"{now[differs].flat[0]}, so further work would not match the fit. Does it "
                    "read a variable that has changed, such as that of a loop? Then fix the value "
                    "with functools.partial. If so, or if another release stored it, fit again."
                )

    def remember(self, key: str, compute: Callable[[], T]) -> T:
        """`Memo.remember`, for work that may come after the fit."""
        if self._memo.get(key) is None:
            self.check()
        return self._memo.remember(key, compute)

    @contextlib.contextmanager
    def counting(self, method: str, k: int = 0) -> Iterator[Log]:
        """A log for the work that `method` needs of part k. What it counts is kept with the fit."""
        log = Log()
        key = f"{method} {Entry.FAILURES.of(k)}"
        with gather_warnings(log), np.errstate(all="ignore"):
            yield log
        if np.ndim(log.counts):
            counts, error = self._memo.get(key, (0, None))
            self._memo.put(key, (counts + log.counts, error or log.first_error))

    def failures(self, method: str, k: int, i: int) -> tuple[float, Log]:
        """The share of that work which failed for output i of the part, and its first error."""
        counts, error = self._memo.get(f"{method} {Entry.FAILURES.of(k)}", (None, None))
        return 0.0 if counts is None else counts[0, i] / counts[1, i], Log(first_error=error)


def _quietly(probe: Probe) -> Array:
    log = Log()
    with gather_warnings(log), np.errstate(all="ignore"):
        return probe(log)


def is_close(now: Array, then: Array, slack: Array | float) -> Array:
    with np.errstate(invalid="ignore"):  # NumPy 1 takes no array for `atol` beside infinities.
        return np.isclose(now, then, 1e-13, 0, equal_nan=True) | (np.abs(now - then) <= slack)
