"""Limits for many predictions at once. Arrays have one row per refit, with NaN where it failed."""

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._kernels import mixture

_SCORES = special.ndtri((np.arange(16) + 0.5) / 16)
_SCORES /= _SCORES.std()
N_GROUPS = 10
"""Refit b is in group ``b % N_GROUPS``. Leaving out each in turn shows the Monte Carlo error."""


def expansion(level: float, shortfall: float, df: float) -> float:
    """The factor by which to widen percentile limits at `level`, to allow for a small sample.

    Percentile limits behave like a normal interval whose variance is too small by the factor
    `shortfall`. This widens them to Student's limits, as the expanded percentile interval of
    Hesterberg (2015) does.

    The degrees of freedom are Satterthwaite's, 2 df / (k - 1), where k is the kurtosis of the rows'
    influences on a prediction. An influence is a leverage times a residual. For normal data k runs
    from 3, at the centre of X, to 9 far from it, and k = 5 is used.
    """
    return float(np.sqrt(shortfall) * special.stdtrit((df + 1) / 2, level) / special.ndtri(level))


def _expanded(limits: Array, median: Array, factor: float) -> Array:
    return median + factor * (limits - median)


def _expanded_probabilities(limits: Array, median: Array, factor: float) -> Array:
    """On the logit scale, which keeps them between 0 and 1, unless the median has no logit."""
    logits = _expanded(special.logit(limits), special.logit(median), factor)
    plain = _expanded(limits, median, factor).clip(0, 1)
    return np.where((median > 0) & (median < 1) & (limits != median), special.expit(logits), plain)


def mean_limits(
    centre: Array,
    values: Array,
    levels: Array,
    *,
    size: tuple[float, float],
    are_probabilities: bool = False,
) -> tuple[Array, Array]:
    """Limits for each prediction, and their standard deviations across seeds.

    They are quantiles of the refits' predictions, moved away from the median by the `expansion` for
    the sample's `size`. Moving the levels instead would need thousands of refits.
    """
    factor = expansion(levels[-1], *size)
    expand = _expanded_probabilities if are_probabilities else _expanded
    ordered = np.sort(np.moveaxis(values, 0, -1))
    counts = (~np.isnan(values)).sum(axis=0)
    limits, errors = np.full((2, len(levels), *centre.shape), np.nan)
    for count in np.unique(counts[counts > 0]):  # np.nanquantile would loop over the predictions.
        known = ordered[counts == count, :count]
        shaken = levels + np.outer(np.r_[0, _SCORES], np.sqrt(levels * (1 - levels) / count))
        # The k-th least of B refits has k / (B + 1) of their distribution below it, on average.
        quantiles = np.quantile(known, shaken.clip(0, 1), axis=1, method="weibull")
        found = expand(quantiles, np.median(known, axis=1), factor)
        limits[:, counts == count] = found[0]
        errors[:, counts == count] = found[1:].std(axis=0)
    return limits, errors


def _mean(values: Array) -> Array:
    known = ~np.isnan(values)
    return values.sum(axis=0, where=known) / known.sum(axis=0)


def _table(residuals: Array) -> tuple[Array, Array]:
    """The residuals as the kernels take them."""
    ordered = np.sort(residuals[~np.isnan(residuals)])
    steps = np.linspace(ordered[0], ordered[-1], 8 * len(ordered))
    return ordered, (np.searchsorted(ordered, steps) - 1).clip(0)


def error_limits(values: Array, residuals: Array, levels: Array) -> tuple[Array, Array]:
    """Quantiles of a new observation's error in each column, and their deviations across seeds.

    That error is an out-of-bag residual plus a refit's deviation from the mean of the refits.
    ``residuals[0]`` are from all the refits, and ``residuals[1 + g]`` from all but group g.
    """
    deviations = (values - _mean(values)).T.copy()
    table = _table(residuals[0])
    ends = np.array([np.fmin.reduce(deviations, axis=1), np.fmax.reduce(deviations, axis=1)])

    def quantile(level: float) -> Array:
        centre = np.quantile(table[0], level, method="weibull")
        out = np.empty(len(deviations))
        mixture.quantiles(level, centre + ends, deviations, *table, out)
        return out

    steps = np.minimum(levels, 1 - levels) / 2
    limits, above, below = (np.array(list(map(quantile, levels + k * steps))) for k in (0, 1, -1))
    reached = np.full((N_GROUPS, *limits.shape), np.nan)
    for g, others in enumerate(residuals[1 : 1 + len(values)]):
        if not np.isnan(others).all():
            rest = deviations.compress(np.arange(len(values)) % N_GROUPS != g, axis=1)
            for x, out in zip(limits + _mean(rest.T), reached[g], strict=True):
                mixture.cdfs(x, rest, *_table(others), out)
    groups = (~np.isnan(reached)).any(axis=(1, 2)).sum()
    spread = np.sqrt((groups - 1) * _mean((reached - _mean(reached)) ** 2))
    return limits, spread * (above - below) / (2 * steps[:, np.newaxis])
