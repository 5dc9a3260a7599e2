"""Quantiles that have few rows beyond them, extremes, and quantiles under other designs."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from skboot import MonteCarloBootstrap, ParametricBootstrap
from skboot import _kinds as kinds
from skboot._inference.order import order
from skboot.exceptions import EdgeWarning
from skboot.statistics import Quantile

sampled = partial(MonteCarloBootstrap, n_resamples=199, random_state=0)
X = np.random.default_rng(0).lognormal(size=600)


@pytest.mark.parametrize(("q", "n"), [(0.99, 100), (0.9, 12), (0.999, 400)])
def test_an_extrapolated_limit_has_its_level_in_an_exponential_tail(q, n):
    samples = np.sort(np.random.default_rng(0).exponential(size=(2500, n)))
    p = np.array([0.9, 0.975])
    quantiles = (kinds.Quantile(q=q, values=x, copies=np.ones(n)) for x in samples)
    limits = np.array([order(quantile).limits(p) for quantile in quantiles])
    assert (limits > samples[:, -1:]).all()
    errors = ((limits > -np.log(1 - q)).mean(axis=0) - p) / np.sqrt(p * (1 - p) / len(samples))
    assert (np.abs(errors) < 3).all()


@pytest.mark.parametrize("statistic", [Quantile(0.99), lambda x: np.percentile(x, 99) / 40 * 40])
def test_an_extrapolated_limit_is_said_to_be_so(statistic):
    fit = sampled(statistic).fit(X[:100])
    with pytest.warns(EdgeWarning, match="exponential tail"):
        low, high = fit.confidence_interval()
    assert low < fit.estimate_ < X[:100].max() < high < np.inf


@pytest.mark.filterwarnings("ignore::skboot.exceptions.EdgeWarning")
@pytest.mark.parametrize("statistic", [Quantile(0.99), Quantile(0.02), "max", "min"])
def test_p_values_invert_limits_beyond_the_data(statistic):
    fit = sampled(statistic, n_resamples=999).fit(X[:100])
    for level in (0.8, 0.95, 0.99):
        low, high = fit.confidence_interval(level)
        for null in np.add.outer([low, high], [-1e-7, 1e-7]).ravel():
            assert (fit.p_value(null) < 1 - level) != (low <= null <= high)


@pytest.mark.parametrize("statistic", ["max", lambda x: x.max()])
def test_a_maximum_gets_robson_and_whitlocks_limit(statistic):
    second, first = np.sort(X[:50])[-2:]
    with pytest.warns(EdgeWarning, match="extrapolated"):
        found = sampled(statistic).fit(X[:50]).confidence_interval(alternative="less")
    assert found.high == pytest.approx(first + 19 * (first - second))


def test_a_top_rating_is_not_passed():
    ratings = np.repeat([1, 2, 3, 4, 5], [3, 6, 12, 20, 19])
    assert sampled(Quantile(0.99)).fit(ratings).confidence_interval() == (5, 5)


@pytest.mark.parametrize("statistic", ["median", lambda x: np.median(x)])
def test_clusters_of_copies_count_once(statistic):
    found = sampled(statistic).fit(X[:120].repeat(5), groups=np.arange(600) // 5)
    expected = tuple(sampled("median").fit(X[:120]).confidence_interval())
    assert found.confidence_interval().method == "order"
    np.testing.assert_allclose(found.confidence_interval(), expected, atol=0.1 * np.ptp(expected))


@pytest.mark.filterwarnings("ignore::skboot.exceptions.EdgeWarning")
def test_a_tail_quantile_allows_for_extreme_clusters_that_the_sample_lacks():
    rng = np.random.default_rng(0)
    groups = np.arange(1000) // 50
    truth = stats.norm.ppf(0.99, scale=np.sqrt(2))
    is_covered = []
    for _ in range(200):
        x = rng.normal(size=20)[groups] + rng.normal(size=1000)
        low, high = sampled(Quantile(0.99)).fit(x, groups=groups).confidence_interval()
        is_covered.append(low <= truth <= high)
    assert 0.91 <= np.mean(is_covered) <= 0.99


def test_weights_give_woodruffs_limits():
    weights = np.random.default_rng(1).lognormal(0, 0.5, 600)
    fit = sampled("median", weight_type="sampling").fit(X, sample_weight=weights)
    error = np.sqrt((weights**2).sum() / 4) / weights.sum()
    order = np.argsort(X)
    shares = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    expected = np.interp(0.5 + error * stats.norm.ppf([0.025, 0.975]), shares, X[order])
    np.testing.assert_allclose(fit.confidence_interval(), expected, atol=0.05 * np.ptp(expected))


def test_the_ends_of_a_uniform_are_studentized():
    x = np.random.default_rng(0).uniform(size=10)
    found = ParametricBootstrap("uniform", random_state=0).fit(x).confidence_interval()
    assert list(found.method) == ["studentized"] * 2
    # The end lies over c ranges beyond the maximum with probability (1 + c) ** (1 - n).
    assert found.high[1] == pytest.approx(x.max() + np.ptp(x) * (0.025 ** (-1 / 9) - 1), rel=0.03)
