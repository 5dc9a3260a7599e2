"""Calls the user's code, which may raise."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array


def attempt(log: Log, function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, or None if it raises."""
    try:
        return function(*arguments)
    except Exception as error:
        log.fail(error)
        return None


def fill_rows(
    shape: tuple[int, ...],
    function: Callable[[Any], Any],
    items: Iterable[Any],
    log: Log,
    at_once: Callable[[], Array | None] | None = None,
) -> Array:
    """A row of ``function(item)`` for each item. It is NaN where that raises or gives None.

    `at_once` is tried first, and gives all the rows unless it raises or gives None.
    """
    if at_once and (rows := attempt(Log(), at_once)) is not None:
        return rows
    out = np.full(shape, np.nan)
    target = out[:, 0] if shape[1] == 1 else out  # A number is stored faster than a row.
    for i, item in enumerate(items):
        try:  # As `attempt`, whose call would cost as much as a cheap statistic.
            row = function(item)
        except Exception as error:
            log.fail(error)
            continue
        if isinstance(row, float):
            target[i] = row
        elif row is not None:
            out[i] = row
    return out
