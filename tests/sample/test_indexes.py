"""Rows are paired by position, unless pandas' indexes say that they belong in another order."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.models import BootstrapClassifier, BootstrapRegressor, bootstrap_score

X = np.random.default_rng(0).normal(size=60)
DAYS = pd.date_range("2024-01-01", periods=60)
BOTH_WAYS = r"y\.loc\[X\.index\].*y\.to_numpy\(\)"


def boot(statistic):
    return MonteCarloBootstrap(statistic, n_resamples=49, random_state=0, weight_type="frequency")


@pytest.mark.parametrize("name", ["y", "sample_weight", "groups", "strata", "by"])
@pytest.mark.parametrize("index", [range(60), np.arange(60) // 2, DAYS])
def test_the_same_labels_in_another_order_are_refused(name, index):
    values = 1 + np.arange(60) % (3 if name in ("strata", "by") else 9)
    frame = pd.DataFrame({"x": X, "other": values}, index)
    other = frame.other.sort_values()
    estimator = boot("corr" if name == "y" else "mean")
    with pytest.raises(ValueError, match=f"indexes of X and {name} hold the same labels"):
        estimator.fit(frame.x, **{name: other})
    expected = estimator.fit(X, **{name: other.to_numpy()}).replicates_
    for unambiguous in (other.to_numpy(), other.set_axis(index), other.set_axis(range(100, 160))):
        found = estimator.fit(frame.x, **{name: unambiguous}).replicates_
        np.testing.assert_array_equal(found, expected)


def test_both_ways_out_work():
    x = pd.Series(X, DAYS)
    y = x[::-1]
    with pytest.raises(ValueError, match=BOTH_WAYS):
        boot("cov").fit(x, y)
    assert boot("cov").fit(x, y.loc[x.index]).estimate_ == pytest.approx(X.var(ddof=1))
    assert boot("cov").fit(x, y.to_numpy()).estimate_ == pytest.approx(np.cov(X, X[::-1])[0, 1])


@pytest.mark.parametrize(
    "fit",
    [
        ExactBootstrap("corr").fit,
        BootstrapRegressor(LinearRegression()).fit,
        BootstrapClassifier(LogisticRegression()).fit,
        lambda X, y: bootstrap_score(LogisticRegression(), X, y),
    ],
)
def test_every_way_in_refuses_them(fit):
    frame = pd.DataFrame({"x": X, "y": np.arange(60) % 2})
    with pytest.raises(ValueError, match=BOTH_WAYS):
        fit(frame[["x"]], frame.y.sort_values())


def test_the_predictions_of_each_model_are_compared():
    truth = pd.Series(X)
    with pytest.raises(ValueError, match=r"X and y\['new'\]"):
        boot("r2").fit(truth, {"old": truth / 2, "new": truth.sort_values()})


def test_series_that_lost_different_rows_are_refused():
    a = pd.Series(X).drop([3, 20])
    b = pd.Series(2 * X).drop([10, 41])
    with pytest.raises(ValueError, match=r"share labels at different positions.*X\.align\(y"):
        boot("corr").fit(a, b)
    assert boot("corr").fit(*a.align(b, join="inner", axis=0)).estimate_ == pytest.approx(1)


@pytest.mark.parametrize("index", [range(60), DAYS])
def test_a_lag_is_paired_by_position(index):
    x = pd.Series(X, index)
    expected = np.corrcoef(X[1:], X[:-1])[0, 1]
    assert boot("corr").fit(x.iloc[1:], x.iloc[:-1]).estimate_ == pytest.approx(expected)


def test_a_fresh_index_goes_with_any_other():
    truth = pd.Series(X).sample(40, random_state=0)
    assert boot("r2").fit(truth, pd.Series(truth.to_numpy())).estimate_ == 1
