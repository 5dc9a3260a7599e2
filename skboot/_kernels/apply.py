"""Loops that call a user's compiled function on each resample of a batch."""

from typing import Any

from numba import types
from numba.extending import overload

from skboot._common.typing import Array
from skboot._kernels.compile import uncached_kernel


def _store(out: Array, b: int, result: Any) -> None:
    """``out[b] = result``, flattened and never broadcast."""
    raise TypeError("Only compiled code can call _store.")


@overload(_store)
def _compile_store(out, b, result):  # type: ignore[no-untyped-def]
    def number(out, b, result):  # type: ignore[no-untyped-def]
        out[b, 0] = result

    def sequence(out, b, result):  # type: ignore[no-untyped-def]
        if len(result) != out.shape[1]:
            raise ValueError("The number of outputs changed.")
        for j in range(len(result)):
            out[b, j] = result[j]

    def array(out, b, result):  # type: ignore[no-untyped-def]
        _store(out, b, result.ravel())

    if isinstance(result, types.Array) and result.ndim != 1:
        return array
    return number if isinstance(result, types.Number | types.Boolean) else sequence


@uncached_kernel
def apply_to_one(function: Any, first: Array, out: Array) -> None:
    for b in range(len(out)):
        _store(out, b, function(first[b]))


@uncached_kernel
def apply_to_two(function: Any, first: Array, second: Array, out: Array) -> None:
    for b in range(len(out)):
        _store(out, b, function(first[b], second[b]))
