"""The default interval of a bucketed fit is that of the rows, and every question works on it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from skboot import MonteCarloBootstrap
from skboot.statistics import Columns, FromMeans, Quantile

N = 30_000
RNG = np.random.default_rng(0)
X = RNG.normal(size=N)
RARE = np.arange(N) % 10_000 == 7
USER = RNG.integers(10_000, size=N)
WEIGHTS = RNG.lognormal(0, 0.5, N)
LEVEL = np.where(np.arange(N) < 15, "few", "many")
TRUTH = RNG.random(N) < 0.001
GUESS = TRUTH ^ (RNG.random(N) < 0.0002)


def both(statistic, *data, n_resamples=999, **design):
    options = {"n_resamples": n_resamples, "random_state": 0, "weight_type": "sampling"}
    estimators = (MonteCarloBootstrap(statistic, n_buckets=k, **options) for k in (4096, "auto"))
    return [estimator.fit(*data, **design) for estimator in estimators]


@pytest.mark.parametrize(
    ("statistic", "data", "design"),
    [
        ("mean", [RARE], {}),
        ("mean", [RARE * 1], {}),
        ("mean", [RARE * 100 + 1], {}),
        ("mean", [np.zeros(N, bool)], {}),
        ("mean", [RARE], {"sample_weight": WEIGHTS}),
        ("mean", [RARE * 1.0], {"by": LEVEL}),
        ("sum", [RARE], {}),
        ("ratio", [RARE, X > -9], {}),
        (FromMeans(lambda x: x > 3.7), [X], {}),
        ("recall", [TRUTH, GUESS], {}),
        ("matthews_corrcoef", [TRUTH, GUESS], {}),
        ("auc", [X > 3, X], {}),
        ("median", [X], {"by": LEVEL}),
        ("median", [X.round(2)], {}),
        (Quantile(0.999), [X], {}),
    ],
)
def test_limits_that_need_no_resamples_are_exactly_those_of_the_rows(statistic, data, design):
    ours, ordinary = (fit.confidence_interval() for fit in both(statistic, *data, **design))
    np.testing.assert_array_equal(ours.method, ordinary.method)
    np.testing.assert_allclose(tuple(ours), tuple(ordinary), rtol=1e-7, atol=1e-13)
    assert not np.any(ours.monte_carlo_error)


@pytest.mark.parametrize(
    ("statistic", "data", "design"),
    [
        ("mean", [X], {"by": LEVEL}),
        ("var", [X], {"by": LEVEL}),
        ("sum", [X + 1], {"by": LEVEL}),
        ("sum", [X > -1], {"by": USER % 2}),
        ("mean", [X], {"by": USER < 9, "groups": USER}),
        ("mean", [X > 1], {"groups": USER}),
        ("mean", [RARE], {"groups": USER}),
        ("mean", [np.zeros(N, bool)], {"groups": USER}),
        ("median", [X], {"groups": USER}),
        ("median", [X], {"sample_weight": WEIGHTS}),
        ("auc", [X + WEIGHTS > 1, X], {"by": np.arange(N) < 60}),
    ],
)
def test_other_limits_are_close_to_those_of_the_rows(statistic, data, design):
    fits = both(statistic, *data, n_resamples=4999 if statistic == "var" else 999, **design)
    ours, ordinary = (np.array([*fit.confidence_interval()]) for fit in fits)
    assert np.all(np.abs(ours - ordinary) < 0.1 * (ordinary[1] - ordinary[0]))


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_a_contrast_with_a_level_of_few_rows_has_its_degrees_of_freedom(statistic):
    fits = both(statistic, X, by=LEVEL, n_resamples=2999)
    ours, ordinary = (np.ravel([*fit.contrast("many").confidence_interval()]) for fit in fits)
    np.testing.assert_allclose(ours, ordinary, atol=0.06 * np.ptp(ordinary))


def test_two_models_are_compared_on_the_same_rows():
    guesses = {"old": X > 0.1, "new": X > 0.11}
    fits = both("accuracy", X + WEIGHTS > 1, guesses, n_resamples=2999)
    ours, ordinary = (np.ravel([*fit.contrast("old").confidence_interval()]) for fit in fits)
    np.testing.assert_allclose(ours, ordinary, atol=0.08 * np.ptp(ordinary))


def test_the_monte_carlo_error_is_the_spread_between_seeds():
    fits = [
        MonteCarloBootstrap("mean", n_buckets=64, n_resamples=4000, random_state=seed).fit(X[:3000])
        for seed in range(60)
    ]
    intervals = [fit.derive(np.negative).confidence_interval(method="normal") for fit in fits]
    stated = np.mean([interval.monte_carlo_error[0] for interval in intervals])
    assert np.std([interval.low for interval in intervals]) == pytest.approx(stated, rel=0.3)


def test_every_question_works():
    frame = pd.DataFrame({"x": X, "w": WEIGHTS, "event": X + WEIGHTS > 2, "arm": USER % 3})
    statistic = {
        "mean": Columns("mean", "w"),
        "sum": Columns("sum", "w"),
        "median": Columns("median", "w"),
        "std": Columns("std", "w"),
        "auc": Columns("auc", ["event", "x"]),
        "line": Columns(LinearRegression(), ["x"]),
    }
    estimator = MonteCarloBootstrap(statistic, n_resamples=999, n_buckets=256, random_state=0)
    fit = estimator.fit(frame, "w", by="arm")
    for method in "auto", "percentile", "basic", "normal", "bca", "expanded", "studentized":
        low, high = fit.confidence_interval(method=method)
        assert np.all((low < fit.estimate_) & (fit.estimate_ < high))
        np.testing.assert_allclose(high - low, 3.92 * fit.standard_error_, rtol=0.4)
    assert fit.contrast(0).p_value(0, simultaneous=True).min() > 0.01
    assert len(fit.pairwise(over="arm").summary()) == len(fit.ranks(over="arm")) == 21
    assert fit.diagnostics().empty
    assert fit.plot() is not None
    with pytest.raises(ValueError, match="only buckets"):
        fit.plot(kind="influence")
    assert estimator.set_params(statistic=statistic["mean"], n_resamples="auto").fit(frame)


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_weights_whose_squares_vanish_are_refused(statistic):
    estimator = MonteCarloBootstrap(statistic, n_buckets=64, weight_type="sampling")
    with pytest.raises(ValueError, match="overflow or vanish"):
        estimator.fit(X, sample_weight=1e-200 * WEIGHTS)
