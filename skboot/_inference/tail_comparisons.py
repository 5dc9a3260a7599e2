"""Limits for a comparison of quantiles, of which one has few rows beyond it.

No resample passes the most extreme row, so the replicates understate how far such a quantile may
lie. The order limits of each quantile, at all levels, form a confidence distribution that goes on
beyond the data. Samples are independent, so a draw from each gives a draw of their comparison.
"""

import numpy as np
from scipy import special

from skboot._inference import order, pseudo_row
from skboot._inference.rule import Rule
from skboot._kinds import Kind, Rough
from skboot._kinds.cells import N_DRAWS

_SCORES = np.linspace(-4, 4, 65)
"""The normal scores at which limits are computed. Draws are interpolated between them."""


def lacks_rows(kind: Kind, tail: float = 1 / N_DRAWS) -> bool:
    """Whether it compares quantiles, and one is beyond the data with a chance above `tail`.

    By default, whether any draw lies there.
    """
    if not (isinstance(kind, Rough) and kind.of_quantiles):
        return False
    return any(order.lacks_rows_beyond(one, s, tail) for one in kind.quantiles for s in (0, 1))


def extended(rule: Rule, kind: Rough) -> Rule:
    """The limits of `rule`, moved by as much as the draws beyond the data move theirs.

    That fades to nothing as the samples grow.
    """
    from scipy.stats import qmc

    assert kind.of_quantiles is not None
    points = qmc.Sobol(len(kind.quantiles), scramble=False).random(N_DRAWS) + 0.5 / N_DRAWS
    draws = np.empty_like(points)
    within_data = np.empty_like(points)
    for i, quantile in enumerate(kind.quantiles):
        limits = order.order(quantile).limits(special.ndtr(_SCORES)).clip(*quantile.bounds)
        draws[:, i] = np.interp(special.ndtri(points[:, i]), _SCORES, limits)
        within_data[:, i] = draws[:, i].clip(quantile.values[0], quantile.values[-1])
    extension = np.sort(kind.of_quantiles(draws)) - np.sort(kind.of_quantiles(within_data))
    levels = (np.arange(N_DRAWS) + 0.5) / N_DRAWS
    ordinary = np.interp(special.ndtri(levels), _SCORES, rule.limits(special.ndtr(_SCORES)))
    return Rule("order", pseudo_row.of_draws(ordinary + extension))
