"""How often an interval calls the statistic, and how much memory a derived result needs."""

import tracemalloc

import numpy as np
import pytest

from skboot import MonteCarloBootstrap
from skboot._common import checks
from skboot.exceptions import TooManyResamplesError

RNG = np.random.default_rng(0)


class Counted:
    def __init__(self, function):
        self.function = function
        self.calls = 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize("n_resamples", [100, 400])
@pytest.mark.parametrize("scheme", ["iid", "stationary"])
@pytest.mark.parametrize(
    "x", [RNG.normal(size=500), RNG.normal(size=(100, 3)), RNG.random((5000, 9)) < 0.1]
)
def test_a_default_interval_calls_no_more_than_the_fit_or_200_times(x, scheme, n_resamples):
    statistic = Counted(np.std)
    fit = MonteCarloBootstrap(statistic, n_resamples=n_resamples, scheme=scheme).fit(x)
    statistic.calls = 0
    fit.summary(null_value=0.5)
    assert 0 < statistic.calls <= max(n_resamples, 200)
    statistic.calls = 0
    fit.summary(0.9)
    assert statistic.calls == 0


def test_percentiles_of_a_derived_result_need_no_call():
    statistic = Counted(np.mean)
    fit = MonteCarloBootstrap(statistic, n_resamples=199, random_state=0).fit(RNG.normal(size=500))
    statistic.calls = 0
    fit.derive(np.exp).confidence_interval(method="percentile")
    fit.derive(lambda mean: 2 * mean).confidence_interval(method="percentile")
    assert statistic.calls == 0


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_the_memory_of_a_contrast_is_linear_in_the_levels():
    def peak(n_levels):
        by = np.arange(20 * n_levels) // 20
        fit = MonteCarloBootstrap("mean", n_resamples=99).fit(RNG.normal(size=len(by)), by=by)
        tracemalloc.start()
        fit.contrast(0).confidence_interval()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(160) < 6 * peak(40)


def test_a_jackknife_that_would_not_fit_is_refused(monkeypatch):
    fit = MonteCarloBootstrap("mean", n_resamples=99).fit(RNG.normal(size=10_000))
    monkeypatch.setattr(checks, "_memory_limit", lambda: 500_000)
    with pytest.raises(TooManyResamplesError, match="percentile"):
        fit.confidence_interval()
    assert np.isfinite(fit.confidence_interval(0.9, method="percentile").low)
