"""What a table costs for a slow callable, and for a level of `by`."""

import numpy as np
import pytest
from sklearn.metrics import f1_score

from skboot import ExactBootstrap
from skboot.exceptions import StatisticWarning, TooManyResamplesError

RNG = np.random.default_rng(0)
TRUTH = RNG.integers(0, 2, 10_000)
PREDICTED, LEVEL = TRUTH ^ (RNG.random(10_000) < 0.2), RNG.integers(0, 2, 10_000)


@pytest.mark.parametrize(
    "statistic",
    [lambda y, p: f1_score(y, p), lambda y, p: sum(a * b for a, b in zip(y, p, strict=True))],
)
def test_a_callable_that_may_be_slow_is_sampled_if_it_may_be(statistic):
    estimator = ExactBootstrap(statistic, fallback="monte_carlo", n_resamples=9)
    assert estimator.fit(TRUTH[:400], PREDICTED[:400]).algorithm_ == "monte_carlo"


def test_a_callable_keeps_a_table_of_few_calls_despite_a_fallback():
    fit = ExactBootstrap(lambda x: x.mean(), fallback="monte_carlo").fit(np.arange(90) % 3)
    assert fit.algorithm_ in ("table", "enumerate")
    assert fit.standard_error_ == pytest.approx(np.sqrt(2 / 3 / 90))


def test_a_table_of_too_many_calls_is_refused():
    with pytest.raises(TooManyResamplesError, match='"table" would list'):
        ExactBootstrap(lambda y, p: f1_score(y, p)).fit(TRUTH, PREDICTED)


def test_a_level_costs_no_more_than_the_rows_that_count():
    fit = ExactBootstrap("recall", max_resamples=1_000_000).fit(TRUTH, PREDICTED, by=LEVEL)
    # Given the number of positives drawn, which is near its mean, the hits are binomial.
    positives, recall = np.bincount(LEVEL, TRUTH), fit.estimate_
    np.testing.assert_allclose(fit.standard_error_**2, recall * (1 - recall) / positives, 1e-3)


def test_a_level_has_the_distribution_of_full_enumeration():
    counts = [30, 20, 8, 12]
    y, p, by = np.repeat([[1, 1, 0, 1], [1, 0, 0, 1], [0, 0, 0, 1]], counts, axis=1)
    found, expected = (
        ExactBootstrap("recall", algorithm=name).fit(y, p, by=by) for name in ("table", "enumerate")
    )
    np.testing.assert_allclose(found.standard_error_, expected.standard_error_, 1e-9, 1e-12)
    np.testing.assert_allclose(found.bias_, expected.bias_, atol=1e-12)


@pytest.mark.parametrize(
    ("statistic", "x", "route"),
    [("median", RNG.random(300), "order"), ("std", RNG.integers(1, 9, 300), "lattice")],
)
def test_a_level_that_is_a_stratum_takes_the_routes_of_its_own_rows(statistic, x, route):
    arm = LEVEL[:300]
    fit = ExactBootstrap(statistic).fit(x, by=arm, strata=arm)
    alone = [ExactBootstrap(statistic).fit(x[arm == level]) for level in (0, 1)]
    assert fit.algorithm_ == route
    expected = np.transpose([tuple(one.confidence_interval(method="bca")) for one in alone])
    np.testing.assert_allclose(tuple(fit.confidence_interval(method="bca")), expected)
    with pytest.raises(TooManyResamplesError, match="Difference or Ratio with fit_samples"):
        fit.contrast(0)


def test_a_level_that_is_part_of_a_stratum_does_not():
    with pytest.raises(ValueError, match="cannot do"):
        ExactBootstrap("median", algorithm="order").fit(np.arange(8), by=[0, 1] * 4)


@pytest.mark.parametrize(("size", "algorithm"), [(200, "auto"), (3, "enumerate")])
def test_an_undefined_level_loses_no_other(size, algorithm, monkeypatch):
    monkeypatch.setattr("skboot._exact.enumerate._MOST_KEPT_VALUES", 0)
    x, by = np.r_[np.nan, np.arange(size) ** 0.5, TRUTH[:100]], np.arange(size + 101) > size
    with pytest.warns(StatisticWarning, match="undefined on the rows"):
        fit = ExactBootstrap(algorithm=algorithm).fit(x, by=by, strata=by)
    errors = fit.summary(null_value=0.5)["standard_error"]
    np.testing.assert_allclose(errors, [np.nan, TRUTH[:100].std() / 10])
