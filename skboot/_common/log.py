"""Records the errors and warnings that a statistic gives on resamples, in any thread."""

import contextlib
import os
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skboot._common.typing import Array
from skboot.exceptions import BootstrapWarning

_OURS = (os.path.dirname(os.path.dirname(__file__)) + os.sep, contextlib.__file__)
"""The files whose frames a warning skips: this package's, and contextlib, which wraps some calls.
"""
_MOST_KINDS = 20
FILTERS_ARE_LOCAL = bool(getattr(sys.flags, "context_aware_warnings", False))
"""Whether each thread has warning filters of its own, as in free-threaded Python."""


def current_filters() -> list[Any]:
    """The list of warning filters that is in force here. Python has no public name for it."""
    filters: Any = getattr(warnings, "_get_filters", lambda: warnings.filters)()
    return filters


def warn(category: type[BootstrapWarning], message: str) -> None:
    """Warn at the first frame outside the package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_OURS):
        frame = frame.f_back
        level = level + 1
    try:
        warnings.warn(message, category, stacklevel=level)
    except category:  # A filter made it an error, which it becomes only if it is reported.
        if (log := _LOG.get()) is None:
            raise
        log.note(f"{category.__name__}: {message}")


@dataclass
class Log:
    """The first error and the warnings that a statistic gave on resamples.

    With `strict`, an error propagates instead of being recorded.
    """

    strict: bool = False
    first_error: str | None = None
    warned: Counter[str] = field(default_factory=Counter)
    found: Counter[tuple[str, str]] = field(default_factory=Counter)
    """On how many resamples each check found something, keyed by the check and its subject."""
    way_out: str | None = None
    """Advice that fits the first error, in place of the usual one."""
    selected: Counter[str] = field(default_factory=Counter)
    """For each feature that a refit gave its final step, how many refits used it."""
    n_refits: int = 0
    """How many refits `selected` has counted."""
    counts: Any = 0
    """If `count` was called: how often each output failed, and how often it was tried."""

    @property
    def cause(self) -> str:
        error = self.first_error
        return f"The first error was {error.rstrip('.')}." if error else "It gave NaN there."

    def count(self, values: Array) -> Array:
        """Count the failures among `values`, of shape (n_calls, n_outputs), and return them."""
        failed = np.isnan(values).sum(axis=0)
        self.counts = self.counts + np.array([failed, np.full_like(failed, len(values))])
        return values

    def fail(self, error: Exception) -> None:
        """Record `error`. Running out of memory is not the statistic's failure, and propagates."""
        if isinstance(error, MemoryError):
            raise error
        if self.strict:
            error.add_note('Raised on a resample. on_failure="warn" leaves such resamples out.')
            raise error
        if self.first_error is None:
            self.first_error = ". ".join(
                [f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())]
            )

    def note(self, text: str, count: int = 1) -> None:
        """Count a warning. Only the first `_MOST_KINDS` different messages are kept."""
        if text in self.warned or len(self.warned) < _MOST_KINDS:
            self.warned[text] += count

    def select(self, uses: Mapping[str, int], n_refits: int = 1) -> None:
        """Count some refits, and how many of them used each feature that they had."""
        self.selected.update({name: int(count) for name, count in uses.items()})
        self.n_refits += n_refits

    def fields(self) -> dict[str, Any]:
        """What it has recorded, in the form in which that is stored."""
        return {name: value for name, value in vars(self).items() if name != "strict"}

    def absorb(self, other: "Log") -> None:
        """Add the records of another log, such as a worker's, to this one."""
        if self.first_error is None:
            self.first_error = other.first_error
            self.way_out = other.way_out
        self.selected.update(other.selected)
        self.n_refits += other.n_refits
        self.counts = self.counts + other.counts
        self.found.update(other.found)
        for text, count in other.warned.items():
            self.note(text, count)


class _Hook:
    """Stands in for `warnings.showwarning`, and sends a warning to its thread's log if it has one.

    All threads share that function, so the first one in takes it over and the last gives it back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = list[int]()
        self._show_elsewhere: Any = None
        self._filters: Any = None
        self._contents: list[Any] | None = None
        """What the caller's list of filters held, if it must be put back."""

    def __call__(self, message: Any, category: type, *where: Any, **more: Any) -> None:
        if (log := _LOG.get()) is None:
            return self._show_elsewhere(message, category, *where, **more)
        log.note(f"{category.__name__}: {str(message).strip()}".splitlines()[0])
        _forget_shown()  # So that a repeat is counted too.

    @contextlib.contextmanager
    def installed(self, filters: list[Any] | None) -> Iterator[None]:
        thread = threading.get_ident()
        with self._lock:
            if not self._inside:
                self._filters = warnings.filters
                self._contents = None
                if warnings.showwarning is not self:
                    self._show_elsewhere = warnings.showwarning
                    warnings.showwarning = self
            self._inside.append(thread)
            # scikit-learn and pandas use catch_warnings. Where two threads overlap in that, one
            # may leave the other's passing list in place, or add its filter to the caller's list.
            if self._contents is None and (self._inside[0] != thread or filters is not None):
                self._contents = list(self._filters)
                if filters is not None:
                    warnings.filters = filters
        try:
            yield
        finally:
            with self._lock:
                self._inside.remove(thread)
                if not self._inside:
                    self._give_back()

    def _give_back(self) -> None:
        if warnings.showwarning is self:
            warnings.showwarning = self._show_elsewhere
        if self._contents is not None:
            self._filters[:] = self._contents
            warnings.filters = self._filters
            _forget_shown()


_HOOK = _Hook()
_LOG = ContextVar[Log | None]("log", default=None)
# Without this private function, a warning that repeats would be counted only once.
_forget_shown = getattr(warnings, "_filters_mutated", lambda: None)


@contextlib.contextmanager
def guard_filters() -> Iterator[None]:
    """Keep threads that overlap in this context from spoiling the caller's warning filters."""
    with _HOOK.installed(None):
        yield


@contextlib.contextmanager
def _hooked(filters: list[Any] | None) -> Iterator[None]:
    """The hook, with any `filters` in force."""
    if filters is not None and FILTERS_ARE_LOCAL:
        with _HOOK.installed(None), warnings.catch_warnings():
            current_filters()[:] = filters
            yield
    else:
        with _HOOK.installed(filters):
            yield


@contextlib.contextmanager
def gather_warnings(log: Log, filters: list[Any] | None = None) -> Iterator[None]:
    """Record this thread's warnings in `log` instead of showing them.

    The caller's filters hold, so a warning may be ignored or raised. A worker is given `filters`.
    """
    token = _LOG.set(log)
    try:
        with _hooked(filters):
            _forget_shown()
            yield
    finally:
        _LOG.reset(token)
