"""Frequencies too great to write out reach a linear model as weights."""

import tracemalloc

import numpy as np
import pytest
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skboot import MonteCarloBootstrap
from skboot.exceptions import TooManyResamplesError

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 2))
Y = X @ [1, -1] + 2 * RNG.normal(size=40)
COUNTS = RNG.integers(1, 5, 40)


def boot(model, **options):
    options = {"n_resamples": 5, "random_state": 0, "weight_type": "frequency", **options}
    return MonteCarloBootstrap(model, **options)


@pytest.mark.parametrize("groups", [None, np.arange(40) // 2])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (LinearRegression(), Y),
        (make_pipeline(StandardScaler(), Ridge(30)), Y),
        (make_pipeline(StandardScaler(), Lasso(0.1, tol=1e-12)), Y),
        (LogisticRegression(tol=1e-10), Y > 0),
    ],
)
def test_they_equal_the_rows_written_out(model, y, groups, monkeypatch):
    for module in ("_sample.build", "_sample.sample", "_refit.refitter"):
        monkeypatch.setattr(f"skboot.{module}.MOST_EXPANDED_ROWS", 0)
    fit = boot(model).fit(X, y, sample_weight=COUNTS, groups=groups)
    resamples = [np.arange(40).repeat(COUNTS), *map(fit.resample_indices, range(5))]
    for rows, found in zip(resamples, [fit.estimate_, *fit.replicates_], strict=True):
        last = model.fit(X[rows], y[rows])
        last = last[-1] if hasattr(last, "steps") else last
        expected = np.append(last.coef_, last.intercept_)
        np.testing.assert_allclose(np.ravel(found), expected, atol=1e-4)


def test_millions_take_no_memory():
    boot(LinearRegression(), n_resamples=999).fit(X, Y).summary()  # It compiles.
    tracemalloc.start()
    try:
        fit = boot(LinearRegression(), n_resamples=999).fit(X, Y, sample_weight=np.full(40, 10**6))
        fit.summary()
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()
    design = np.c_[X, np.ones(40)]
    influence = np.linalg.pinv(design) * (Y - design @ fit.estimate_)
    sandwich = np.sqrt((influence**2).sum(axis=1) / 10**6)
    np.testing.assert_allclose(fit.standard_error_, sandwich, rtol=0.1)


@pytest.mark.parametrize("scheme", ["wild", "residual"])
def test_a_scheme_that_needs_each_row_refuses_them(scheme):
    with pytest.raises(ValueError, match="frequenc"):
        boot(LinearRegression(), scheme=scheme).fit(X, Y, sample_weight=np.full(40, 10**6))


def test_another_model_is_refused_before_it_allocates(monkeypatch):
    monkeypatch.setattr("skboot._common.checks._memory_limit", lambda: 6e9)
    with pytest.raises(TooManyResamplesError, match="plain linear models need no copies"):
        boot(DecisionTreeRegressor()).fit(X, Y, sample_weight=np.full(40, 10**6))
