"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array. Shapes and dtypes are given in the docstrings."""

Container: TypeAlias = Any
"""Rows of data: an array, a sparse matrix, or a frame or series of any supported library."""

Shaped: TypeAlias = Any
"""A float for a scalar statistic, otherwise an array of the statistic's shape."""
