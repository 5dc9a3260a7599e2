"""Many strata, whose resamples vary less than samples do."""

import numpy as np
import pytest
from scipy import stats

from skboot import MonteCarloBootstrap

MEANS = pytest.mark.parametrize("mean", ["mean", lambda x: x.mean()], ids=["built-in", "callable"])


def textbook_half_width(x, strata):
    parts = [x[strata == label] for label in np.unique(strata)]
    error = np.sqrt(sum(len(part) * part.var(ddof=1) for part in parts)) / len(x)
    return stats.t.ppf(0.975, len(x) - len(parts)) * error


@MEANS
@pytest.mark.parametrize("method", ["auto", "expanded"])
@pytest.mark.parametrize("sizes", [[2] * 600, [3] * 400, [2, 3, 4, 9] * 70], ids=["2", "3", "mix"])
def test_the_width_is_that_of_the_stratified_t_interval(mean, method, sizes):
    strata = np.repeat(np.arange(len(sizes)), sizes)
    x = np.random.default_rng(0).normal(size=len(strata)) + strata % 7
    fit = MonteCarloBootstrap(mean, n_resamples=20_000, random_state=0).fit(x, strata=strata)
    low, high = fit.confidence_interval(method=method)
    assert (high - low) / 2 == pytest.approx(textbook_half_width(x, strata), rel=0.05)


@MEANS
@pytest.mark.parametrize("size", [10, 13, 300])
@pytest.mark.parametrize("copies", [None, 3000])
def test_shifting_one_stratum_leaves_the_acceleration(mean, size, copies):
    x, strata = np.random.default_rng(0).exponential(size=60 * 13), np.arange(60 * 13) // size
    weights = copies and np.full(len(x), copies)
    estimator = MonteCarloBootstrap(mean, n_resamples=2, random_state=0, weight_type="frequency")
    found = []
    for data in (x, x + 1000 * (strata == 0)):
        fit = estimator.fit(data, strata=strata, sample_weight=weights)
        found.append(fit._result.jackknives.acceleration(0))
    assert found[0] == pytest.approx(found[1], abs=2e-3 if copies is None else 1e-4)
