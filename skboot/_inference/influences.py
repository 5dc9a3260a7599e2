"""Measures of influence values: their moments, their tails, and their variance in a series.

The functions take plain arrays. `copies` says how many identical pieces each value stands for.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from skboot._common.typing import Array

_HEAVY_KURTOSIS = 15
"""Influence values with a greater kurtosis are called kurtotic. That of normal values is 3."""
_FEW_VALUES = 8
"""A tail needs this many steps between distinct values to count as continuous."""
_MOST_CORRELATION = 0.9
"""The cap on the AR(1) coefficient, since the correction for it diverges at 1."""


class StratumSums(NamedTuple):
    """Sums over the pieces of each stratum. Every field has one value for each stratum."""

    n: Array
    """The number of pieces, including the absent ones."""
    present: Array
    """The number of pieces that are in the data."""
    second: Array
    """The sum of the squared influence values."""
    fourth: Array
    """The sum of their fourth powers."""

    @property
    def variances(self) -> Array:
        """Each stratum's part of the jackknife variance."""
        return self.second * self.n / (self.n - 1)

    @property
    def df(self) -> Array:
        """The degrees of freedom of each variance: 2 n / (kurtosis - 1), or n - 1 at most."""
        most = np.maximum(self.present - 1, 1)
        inverse = (self.fourth / self.second**2 - 1 / self.n) / 2
        return 1 / np.maximum(inverse, 1 / most)

    def is_kurtotic(self, c: int) -> bool:
        """Whether the influence values of stratum c have a high kurtosis."""
        return bool(self.present[c] * self.fourth[c] >= _HEAVY_KURTOSIS * self.second[c] ** 2)


def hill_index(influences: Array) -> float:
    """Hill's tail index, from the √n greatest absolute values, or 0 if those are discrete."""
    top = np.sort(np.abs(influences))[-1 - math.isqrt(len(influences)) :]
    n_steps = np.count_nonzero(np.diff(top) > 1e-6 * top[1:])
    if top[0] == 0 or n_steps < min(_FEW_VALUES, len(top) - 1):
        return 0.0
    return float(np.log(top[1:] / top[0]).mean())


def is_two_tailed(influences: Array, copies: Array) -> bool:
    """Whether each side is kurtotic, even without its own most influential piece."""
    for side in (influences, -influences):
        beyond = np.maximum(side, 0)
        beyond[beyond.argmax()] = 0
        squares = copies * beyond**2
        if copies.sum() * (squares * beyond**2).sum() <= _HEAVY_KURTOSIS * squares.sum() ** 2:
            return False
    return True


def cosines_for(n: int) -> int:
    """The number of cosines that estimate the variance of a series of n rows."""
    return max(int(0.4 * n ** (2 / 3)), 2)


def cosine_variance(influences: Array, n_cosines: int) -> float:
    """The variance of the sum of a series, from its cosine transform at the lowest frequencies.

    Under positive autocorrelation the spectrum is lower at those frequencies than at 0, where it
    is needed. Each term is therefore multiplied by the ratio of the two under an AR(1) fit.

    Lazarus, Lewis, Stock and Watson (2018), HAR inference: recommendations for practice.
    """
    m = len(influences)
    rho = (influences[1:] * influences[:-1]).sum() / (influences * influences).sum()
    rho = np.clip(rho, -0.5, _MOST_CORRELATION)
    frequencies = np.pi * np.arange(1, n_cosines + 1) / m
    ratios = (1 - 2 * rho * np.cos(frequencies) + rho**2) / (1 - rho) ** 2
    coefficients = fft.dct(influences, norm="ortho")[1 : n_cosines + 1]
    return m * (coefficients**2 * ratios).mean()
