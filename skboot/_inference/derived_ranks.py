"""Finds the outputs of a user's function that are ranks in effect."""

import numpy as np

from skboot._common.typing import Array
from skboot._inference.inputs import ParentOutputs

_FEW_POINTS = 16
"""The rough number of replicates at which a function is tested for being flat."""
_MANY_POINTS = 256
"""The most replicates on which an output is tested for reading further inputs."""
_STEP = 1e-6
"""The size of the step that tests whether a function is flat, in standard errors."""


def ranks_among(inputs: ParentOutputs, arguments: Array, values: Array) -> list[int]:
    """The derived outputs that look like ranks.

    Those depend on several outputs, jump between a few values, and are flat elsewhere. The function
    gave `values` for the `arguments`. A rank among n has at most 2n - 1 values, if ties share
    theirs. The ranks of a population are draws of the true ones, and need no warning.
    """
    parent = inputs.parent
    if inputs.transform.inputs is not None or parent.is_population or parent.layout.size < 2:
        return []
    counts = [len(np.unique(column[~np.isnan(column)])) for column in values.T]
    suspects = [j for j, count in enumerate(counts) if 1 < count < 2 * parent.layout.size]
    if not suspects:
        return []
    # The first step leaves any tie between the arguments, and the second shows the slope.
    direction = np.random.default_rng(0).uniform(1, 2, parent.layout.size)
    step = _STEP * direction * np.nan_to_num(parent.standard_error)
    points = arguments[:: 1 + len(arguments) // _FEW_POINTS]
    near = inputs.transform(points + step)
    further = inputs.transform(points + 2 * step)
    return [
        j
        for j in suspects
        if np.array_equal(near[:, j], further[:, j], equal_nan=True)
        and _reads_several(inputs, j, arguments, values[:, j])
    ]


def _reads_several(inputs: ParentOutputs, j: int, arguments: Array, values: Array) -> bool:
    """A rank that is nearly settled may seem to read one output, since no other moves it alone."""
    read = inputs.of(j)
    if len(read) > 1:
        return True
    is_unusual = (values != np.nanmedian(values)) & ~np.isnan(values)
    rows = np.flatnonzero(is_unusual)[:_MANY_POINTS]
    return not np.array_equal(inputs.function(j)(arguments[np.ix_(rows, read)]), values[rows])
