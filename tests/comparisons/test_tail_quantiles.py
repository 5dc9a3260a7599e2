"""Comparisons of quantiles that have few rows beyond them."""

import numpy as np
import pytest

from skboot import MonteCarloBootstrap
from skboot.exceptions import BootstrapWarning
from skboot.statistics import Difference, Quantile

RNG = np.random.default_rng(0)
FEW = RNG.exponential(size=100)
MANY = RNG.exponential(size=200_000)


def boot(statistic):
    return MonteCarloBootstrap(statistic, n_resamples=999, random_state=0)


def test_against_a_known_quantile_it_has_the_limits_of_the_small_sample():
    known = np.quantile(MANY, 0.99)
    arm = np.repeat(["few", "many"], [len(FEW), len(MANY)])
    levels = boot(Quantile(0.99)).fit(np.r_[FEW, MANY], by=arm)
    with pytest.warns(BootstrapWarning, match="beyond"):
        expected = boot(Quantile(0.99)).fit(FEW).confidence_interval().high
    assert expected > FEW.max()
    cases = [
        (boot(Difference(Quantile(0.99))).fit_samples(FEW, MANY), expected - known),
        (levels.contrast("many"), expected - known),
        (levels.contrast("many", kind="ratio"), expected / known),
    ]
    for fit, limit in cases:
        with pytest.warns(BootstrapWarning, match="beyond"):
            high = fit.confidence_interval().high
        assert high == pytest.approx(limit, rel=0.02)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_quantiles_of_the_same_rows_or_with_many_rows_beyond_keep_their_replicates():
    paired = boot(Quantile(0.99)).fit(np.c_[FEW, FEW + RNG.normal(0, 0.01, 100)]).pairwise()
    medians = boot(Difference("median")).fit_samples(FEW, MANY[:100])
    for fit in (paired, medians):
        assert tuple(fit.confidence_interval()) == tuple(fit.confidence_interval(method="expanded"))


@pytest.mark.filterwarnings("error")
def test_medians_of_ratings_are_not_taken_for_extremes():
    ratings = np.tile(np.repeat([1, 2, 3, 4, 5], [4, 6, 22, 20, 8]), 2)
    fit = MonteCarloBootstrap("median", random_state=0).fit(ratings, by=np.arange(120) < 60)
    assert np.ravel(tuple(fit.contrast(False).confidence_interval())).tolist() == [-1, 1]
