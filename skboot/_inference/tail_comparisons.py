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

_SCORES = np.linspace(-4, 4, 33)
_RARELY = 1e-4
"""A quantile that lies beyond all the data less often than this has about 9 rows beyond it, and
the replicates then do as well."""


def lacks_rows(kind: Kind, tail: float = _RARELY) -> bool:
    """Whether it compares quantiles, and one is beyond the data with a chance above `tail`."""
    if not (isinstance(kind, Rough) and kind.of_quantiles):
        return False
    return any(order.lacks_rows_beyond(one, s, tail) for one in kind.quantiles for s in (0, 1))


def from_order_limits(kind: Rough) -> Rule:
    from scipy.stats import qmc

    assert kind.of_quantiles is not None
    points = qmc.Sobol(len(kind.quantiles), scramble=False).random(N_DRAWS) + 0.5 / N_DRAWS
    draws = np.empty_like(points)
    for i, quantile in enumerate(kind.quantiles):
        limits = order.order(quantile).limits(special.ndtr(_SCORES)).clip(*quantile.bounds)
        draws[:, i] = np.interp(special.ndtri(points[:, i]), _SCORES, limits)
    return Rule("order", pseudo_row.of_draws(kind.of_quantiles(draws)))
