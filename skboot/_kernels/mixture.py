"""The distribution of a residual plus one of a row of deviations, in which NaN is absent.

The residuals' CDF is linear between them, and a new one is as likely to fall in any of the n + 1
gaps. ``starts[k]`` is the last residual before the k-th of even steps across their range.
"""

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import helper, kernel

_CELLS = 1 << 24
"""A quantile is the middle of one of this many cells across the deviations' range."""


@helper
def _cdf(x: float, deviations: Array, residuals: Array, starts: Array) -> tuple[float, float]:
    """The CDF and the density."""
    n = len(residuals)
    least = residuals[0]
    greatest = residuals[-1]
    scale = (len(starts) - 1) / (greatest - least) if greatest > least else 0.0
    total = 0.0
    density = 0.0
    count = 0
    for deviation in deviations:
        value = x - deviation
        count += value == value
        if value >= greatest:
            total += n + (value > greatest)
        elif value >= least:
            i = starts[int((value - least) * scale)]
            while residuals[i + 1] <= value:
                i += 1
            slope = 1 / (residuals[i + 1] - residuals[i])
            total = total + i + 1 + (value - residuals[i]) * slope
            density = density + slope
    return total / (count * (n + 1)), density / (count * (n + 1))


@kernel
def cdfs(x: Array, deviations: Array, residuals: Array, starts: Array, out: Array) -> None:
    for row in range(len(x)):
        out[row] = _cdf(x[row], deviations[row], residuals, starts)[0]


@kernel
def quantiles(
    level: float, ends: Array, deviations: Array, residuals: Array, starts: Array, out: Array
) -> None:
    """Newton's method within each row's `ends`, and bisection where that strays or is slow."""
    for row in range(len(out)):
        first = ends[0, row]
        width = ends[1, row] - ends[0, row]
        low = 0.0
        high = 1.0
        share = 0.5
        for step in range(40):
            reached, density = _cdf(first + share * width, deviations[row], residuals, starts)
            low, high = (share, high) if reached < level else (low, share)
            move = (level - reached) / (density * width) if density * width > 0 else np.inf
            if abs(move) < 1e-3 / _CELLS or not width > 0:
                break
            share = share + move if step < 10 and low < share + move < high else (low + high) / 2
        out[row] = first + width * (min(int(share * _CELLS), _CELLS - 1) + 0.5) / _CELLS
