"""Is one model's AUC better than another's, when each patient has several scans?

The scans are simulated. Those of one patient are alike, so drawing scans overstates the evidence.
"""

import numpy as np
from scipy.stats import rankdata

from skboot import MonteCarloBootstrap

rng = np.random.default_rng(0)
patient = np.repeat(np.arange(80), rng.integers(2, 12, 80))
is_ill = (rng.random(80) < 0.4)[patient]
looks_ill = rng.normal(size=80)[patient]


def scores(skill):
    quirks = rng.normal(0, 0.4, 80)[patient] + rng.normal(0, 0.3, len(patient))
    return skill * is_ill + looks_ill + quirks


def auc(y, score):
    n_ill = y.sum()
    return (rankdata(score)[y].mean() - (n_ill + 1) / 2) / (len(y) - n_ill)


def gain(X, y):
    """Both models are scored on the same resample, so their errors partly cancel."""
    return auc(y, X[:, 1]) - auc(y, X[:, 0])


old, new = scores(1.0), scores(1.5)

for unit, design in [("scans", {}), ("patients", {"groups": patient})]:
    fit = MonteCarloBootstrap(gain, n_resamples=1999, random_state=0)
    fit.fit(np.column_stack([old, new]), is_ill, strata=is_ill, **design)
    low, high = fit.confidence_interval()
    print(
        f"Drawing {unit}: AUC gain {fit.estimate_:+.3f}, 95% interval {low:+.3f} to {high:+.3f}, "
        f"p = {fit.p_value(0):.3f}"
    )
