"""Checks of scalar arguments, each with an error that names the argument."""

import contextlib
import difflib
import functools
import math
import numbers
import os
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skboot.exceptions import TooManyResamplesError

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def listing(labels: Sequence[Any], most: int = 20) -> str:
    """Some labels, for a message."""
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(repr, labels[:most])) + more


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` in lower case if it is one of `choices`."""
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(map(repr, choices))
    raise ValueError(f"Unknown {name} {value!r}: choose one of {listed}.{hint}")


def check_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool if it is Python's or NumPy's True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False; got {value!r}.")


def is_real(value: Any) -> bool:
    """Whether `value` is a real number, and neither a boolean nor NaN."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and bool(value == value)


def check_integer(name: str, value: Any, minimum: int) -> int:
    """Return `value` as an int. Whole floats such as ``1e6`` pass."""
    if is_real(value) and sys.float_info.max < value < math.inf:
        raise TooManyResamplesError(f"{name} is too large even for a float. Lower it.")
    if is_real(value) and minimum <= value < math.inf and value == int(value):
        return int(value)
    raise ValueError(f"{name} must be a whole number, {minimum} or more; got {value!r}.")


def check_positive(name: str, value: Any) -> float:
    """Return `value` as a float if it is finite and above zero."""
    if is_real(value) and 0 < value <= sys.float_info.max:
        return float(value)
    raise ValueError(f"{name} must be a positive number; got {value!r:.60}.")


def check_probability(name: str, value: Any) -> float:
    """Return `value` as a float if it is strictly between 0 and 1."""
    if is_real(value) and 0 < value < 1:
        return float(value)
    hint = f" Did you mean {value / 100:g}?" if is_real(value) and 1 < value < 100 else ""
    raise ValueError(f"{name} must be between 0 and 1, exclusive; got {value!r}.{hint}")


@functools.cache
def _memory_limit() -> float:
    """The bytes that this machine has, or the fewer that a container or ``ulimit -v`` allows."""
    if sys.platform == "win32":  # It has neither sysconf nor these limits.
        return 2**37
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):  # It is absent, or says "max".
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _cgroup_files() -> Iterator[Path]:
    """Where Linux may hold a limit for this process's control group, or for one around it."""
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else ():
        _, controller, path = line.split(":", 2)
        if name := {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller):
            group = Path(path.lstrip("/"))
            yield from (_CGROUPS / controller / one / name for one in (group, *group.parents))


def check_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Refuse an allocation that is larger than the memory that this process may use."""
    available = _memory_limit()
    if n_bytes > available:
        raise TooManyResamplesError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and there are "
            f"{available / 1e9:,.1f} GB. {way_out}"
        )
