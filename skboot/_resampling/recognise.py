"""Tells from a callable's jackknife whether it is a share, or at least smooth.

What the jackknife suggests is confirmed on a few resamples, whose `counts` and `values` are given.
"""

from dataclasses import replace

import numpy as np

from skboot._common.typing import Array
from skboot._inference.jackknife import Jackknife
from skboot._kinds import Kind, Share, share_cells
from skboot._sample import Sample
from skboot.statistics._examine.degenerate import tidy

_ROUNDING = 1e-6
"""The tolerance for equal values, as a fraction of the range of the jackknife values."""
_MOST_UNEXPLAINED = 0.3
"""The greatest error, in standard errors, of a smooth output's linear approximation.

That of a median is about 0.7.
"""


def has_two_steps(found: Jackknife, estimate: float) -> bool:
    """Whether deleting a row gives one of two values, or changes nothing."""
    values = found.values[:, 0]
    slack = _ROUNDING * np.ptp(values)
    known = np.array([values.min(), values.max(), estimate])
    return bool(slack > 0 and (np.abs(values[:, np.newaxis] - known) <= slack).any(axis=1).all())


def share_from_jackknife(
    kind: Kind, sample: Sample, found: Jackknife, estimate: float, counts: Array, values: Array
) -> Share | None:
    """The kind of a share if the output is one, and otherwise None.

    Deleting a success lowers a share and deleting a failure raises it. On the confirming resamples
    the output must then be linear in the share of successes.
    """
    without = found.values[:, 0]
    step = np.ptp(without)
    is_success = without <= without.min() + _ROUNDING * step
    is_failure = without >= without.max() - _ROUNDING * step
    successes = found.copies[is_success].sum()
    trials = successes + found.copies[is_failure].sum()
    with np.errstate(all="ignore"):
        drawn = counts @ is_success / (counts @ (is_success | is_failure))
    is_known = ~np.isnan(drawn)
    # A share moves by one part in trials - 1, and a count of successes by 1.
    for unit in step * (trials - 1), step * trials:
        low = estimate - unit * successes / trials
        gaps = np.abs(low + unit * drawn - values)[is_known]
        if len(gaps) > 1 and (gaps <= _ROUNDING * unit / trials).all():
            return _share(kind, sample, estimate, low, unit, trials)
    return None


def _share(
    kind: Kind, sample: Sample, estimate: float, low: float, unit: float, trials: float
) -> Share:
    ends = tidy(low, unit), tidy(low + unit, unit)
    share = kind.as_kind(Share, bounds=ends, extremes=ends, ends=ends, trials=float(trials))
    return replace(share, is_average=True, cells=share_cells(sample, estimate, trials, ends))


def is_linear(found: Jackknife, estimate: float, sd: float, counts: Array, values: Array) -> bool:
    """Whether the influences predict resamples, as they do for a mean of few distinct values."""
    influences, copies = found.influences(0)
    gaps = values - estimate - (counts - copies) @ influences
    gaps = gaps[np.isfinite(gaps)]
    return bool(len(gaps) > 1 and np.sqrt(np.mean(gaps**2)) < _MOST_UNEXPLAINED * sd)
