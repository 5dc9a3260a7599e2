"""The decorators that every kernel is compiled with.

There is no ``fastmath`` and no BLAS, so that results do not depend on the CPU or the chunking.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable


class _Cache:
    """numba's cache, for which a damaged file or a full disk only means compiling again."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *key: Any) -> Any:
        try:
            return self._cache.load_overload(*key)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *entry: Any) -> None:
        with contextlib.suppress(Exception):  # It reads the index too.
            self._cache.save_overload(*entry)


def _refuse(*arguments: Any) -> None:
    raise RuntimeError(
        "skboot's kernels run only when compiled, but NUMBA_DISABLE_JIT is set. Unset it. To debug "
        "a numba statistic, pass its py_func."
    )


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
    compiled = uncached_kernel(function)
    if compiled is _refuse:
        return compiled
    with contextlib.suppress(OSError, RuntimeError):  # No readable source, or no writable folder.
        digest = _fingerprint(*(other.__code__.co_filename for other in inlined))
        names = [function.__name__, *(other.__name__ for other in inlined), digest]
        function.__qualname__ = "_".join(names)
        compiled.enable_caching()
        if hasattr(compiled, "_cache"):  # numba has no public way to forgive a damaged file.
            compiled._cache = _Cache(compiled._cache)
    return compiled


def uncached_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that takes a compiled function, which numba's cache never recognises."""
    if numba.config.DISABLE_JIT:
        return _refuse
    return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Any:
    """Let kernels call `function`."""
    return register_jitable(error_model="numpy")(function)


def inline(function: Callable[..., Any]) -> Any:
    """Let kernels call `function` in a loop that must vectorise."""
    return register_jitable(error_model="numpy", forceinline=True)(function)
