"""Standard deviations of numbers so large or small that their squares would overflow or vanish.

A statistic such as a likelihood can be 1e-200. Dividing by a power of two first is exact, so
ordinary numbers give the very same results.
"""

from typing import Any

import numpy as np

from skboot._common.typing import Array


def power_of_two(size: Any) -> Any:
    """The greatest power of two up to `size`; a half if that is 0 or not finite."""
    return np.ldexp(1.0, np.frexp(size)[1] - 1)


def unit_of(values: Array, axis: int | None = None) -> Any:
    """A power of two near the largest finite magnitude."""
    sizes = np.abs(values)
    return power_of_two(sizes.max(axis=axis, where=sizes < np.inf, initial=0.0))


def deviation(values: Array, ddof: int = 0) -> Array:
    """The standard deviation along the last axis, without overflow or underflow."""
    n = values.shape[-1]
    unit = unit_of(values, axis=-1)
    scaled = values / unit[..., np.newaxis]
    centred = scaled - scaled.sum(axis=-1, keepdims=True) / n
    return np.sqrt((centred * centred).sum(axis=-1) / (n - ddof)) * unit
