"""The decorators that every kernel is compiled with.

There is no ``fastmath`` and no BLAS, so that results do not depend on the CPU or the chunking.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable


@functools.cache
def _fingerprint(*others: str) -> str:
    paths = [*sorted(Path(__file__).parent.glob("*.py")), *map(Path, others)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:10]


def kernel(function: Callable[..., Any], *inlined: Callable[..., Any]) -> Any:
    """Compile `function` on its first call, and cache it on disk if there is a place to.

    numba notices a change only in the file that defines a function, not in those of its helpers.
    So the name of the cache file carries a hash of all the kernels, and of the files that define
    the `inlined` functions from elsewhere.
    """
    try:
        digest = _fingerprint(*(other.__code__.co_filename for other in inlined))
        names = [function.__name__, *(other.__name__ for other in inlined), digest]
        function.__qualname__ = "_".join(names)
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except (OSError, RuntimeError):  # No readable source, or no writable folder.
        return uncached_kernel(function)


def uncached_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that takes a compiled function, which numba's cache never recognises."""
    return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Any:
    """Let kernels call `function`."""
    return register_jitable(error_model="numpy")(function)


def inline(function: Callable[..., Any]) -> Any:
    """Let kernels call `function` in a loop that must vectorise."""
    return register_jitable(error_model="numpy", forceinline=True)(function)
