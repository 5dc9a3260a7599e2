"""An A/B test of revenue per visit, on simulated users.

Users are the independent units, and the metric is a ratio of two sums over them.
"""

import numpy as np

from skboot import MonteCarloBootstrap
from skboot.statistics import Ratio

rng = np.random.default_rng(0)


def arm(n_users, lift):
    visits = 1 + rng.poisson(3, n_users)
    purchases = rng.binomial(visits, 0.05 * lift)
    return np.column_stack([rng.gamma(2 * purchases, 20), visits])


treated, control = arm(200_000, lift=1.03), arm(200_000, lift=1.0)
test = MonteCarloBootstrap(Ratio("ratio"), n_resamples=1999, random_state=0, n_jobs=-1)
low, high = test.fit_samples(treated, control).confidence_interval()
print(f"Lift in revenue per visit: {test.estimate_ - 1:+.1%} (the truth is +3.0%)")
print(f"95% interval: {low - 1:+.1%} to {high - 1:+.1%}; p = {test.p_value(1):.3f}")
