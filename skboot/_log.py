"""What went wrong while a statistic ran, and how the user is told."""

import contextlib
import os
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from skboot.exceptions import BootstrapWarning, StatisticWarning

_PACKAGE = os.path.dirname(__file__) + os.sep
_MOST_KINDS = 20


def warn(category: type[BootstrapWarning], message: str) -> None:
    """Warn at the first frame outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@dataclass
class Log:
    """The first error and the warnings that a statistic gave on resamples.

    With `strict`, an error propagates instead of being recorded.
    """

    strict: bool = False
    first_error: str | None = None
    warned: Counter[str] = field(default_factory=Counter)

    def fail(self, error: Exception) -> None:
        if self.strict:
            error.add_note('Raised on a resample. on_failure="warn" leaves such resamples out.')
            raise error
        if self.first_error is None:
            self.first_error = f"{type(error).__name__}: {error}"

    def note(self, text: str, count: int = 1) -> None:
        if text in self.warned or len(self.warned) < _MOST_KINDS:
            self.warned[text] += count

    def report_warnings(self, subject: str) -> None:
        """Give the user one warning for them all."""
        if commonest := self.warned.most_common(3):
            kinds = "; ".join(f"{text} ({count:,} times)" for text, count in commonest)
            warn(StatisticWarning, f"The {subject} gave warnings on resamples: {kinds}")

    def absorb(self, other: "Log") -> None:
        self.first_error = self.first_error or other.first_error
        for text, count in other.warned.items():
            self.note(text, count)


class _Gatherer:
    """Routes each thread's warnings to that thread's log.

    `warnings.catch_warnings` changes state that all threads share, so only the first thread in
    enters it and only the last one out leaves it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._logs: dict[int, list[Log]] = {}
        self._context = contextlib.ExitStack()
        self._show_elsewhere: Any = None

    def _show(self, message: Any, category: type, *where: Any) -> None:
        logs = self._logs.get(threading.get_ident())
        if logs:
            logs[-1].note(f"{category.__name__}: {str(message).strip()}".splitlines()[0])
        else:
            self._show_elsewhere(message, category, *where)

    @contextlib.contextmanager
    def __call__(self, log: Log) -> Iterator[None]:
        thread = threading.get_ident()
        with self._lock:
            if not self._logs:
                self._show_elsewhere = warnings.showwarning
                self._context.enter_context(warnings.catch_warnings(action="always"))
                warnings.showwarning = self._show  # type: ignore[assignment]
            self._logs.setdefault(thread, []).append(log)
        try:
            yield
        finally:
            with self._lock:
                self._logs[thread].pop()
                if not self._logs[thread]:
                    del self._logs[thread]
                if not self._logs:
                    self._context.close()


_GATHERER = _Gatherer()


def gather_warnings(log: Log) -> contextlib.AbstractContextManager[None]:
    """Record this thread's warnings in `log` instead of showing them."""
    return _GATHERER(log)
