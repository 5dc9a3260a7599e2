"""The block length of Politis and White (2004), as corrected by Patton and the two (2009)."""

import math

import numpy as np

from skboot._common.typing import Array


def optimal_block_length(series: Array, geometric: bool) -> float:
    """The length that minimises the error of the variance of the mean. It may be below 1."""
    n = len(series)
    x = series - series.mean()
    x = x / (np.abs(x).max() or 1.0)
    run = max(5, int(math.log10(n)))
    most_lags = min(math.ceil(math.sqrt(n)) + run, n - 1)
    size = 1 << (n + most_lags).bit_length()
    covariances = np.fft.irfft(np.abs(np.fft.rfft(x, size)) ** 2, size)[: most_lags + 1] / n
    if covariances[0] <= 0:
        return 0.0

    # The bandwidth is twice the first lag that starts a run of insignificant autocorrelations.
    quiet = np.abs(covariances / covariances[0]) < 2 * math.sqrt(math.log10(n) / n)
    starts = (m for m in range(1, most_lags - run + 1) if quiet[m : m + run].all())
    bandwidth = min(2 * next(starts, most_lags), most_lags)

    lags = np.arange(1, bandwidth + 1)
    tapered = np.minimum(1.0, 2 * (1 - lags / bandwidth)) * covariances[lags]
    slope = 2 * (lags * tapered).sum()
    long_run = covariances[0] + 2 * tapered.sum()
    longest = math.ceil(min(3 * math.sqrt(n), n / 3))
    if long_run == 0:
        return float(longest)
    constant = (2.0 if geometric else 4 / 3) * long_run**2
    return float(min((2 * slope**2 / constant * n) ** (1 / 3), longest))
