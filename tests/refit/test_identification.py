"""A value that a resample does not determine is a failure there, wherever it is asked for."""

import pickle

import numpy as np
import pytest
from looped import logistic
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.ensemble import BaggingRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skboot import MonteCarloBootstrap
from skboot.exceptions import FailedResampleWarning, MonteCarloWarning
from skboot.models import BootstrapClassifier, BootstrapRegressor, ModelParameters
from skboot.models._limits import mean_limits

RNG = np.random.default_rng(0)
X = np.column_stack([RNG.normal(size=60), np.arange(60) < 2])
Y = X @ [1.0, 10.0] + RNG.normal(size=60)
ENCODER = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
OPTIONS = {"n_resamples": 40, "random_state": 0}
ROWS = [
    fit.resample_indices(b) for fit in [MonteCarloBootstrap(**OPTIONS).fit(Y)] for b in range(40)
]
ABSENT = np.array([rows.min() >= 2 for rows in ROWS])


@pytest.mark.filterwarnings("ignore:.*(separation|is infinite on)")
@pytest.mark.parametrize("model", [logistic(0), PoissonRegressor(alpha=0)])
def test_other_models_without_a_penalty(model):
    with pytest.warns(FailedResampleWarning, match="cannot identify"):
        fit = MonteCarloBootstrap(model, **OPTIONS).fit(X, np.arange(60) % 2)
    assert_array_equal(np.isnan(fit.replicates_), np.outer(ABSENT, [0, 1, 0]))


def test_function_fails_in_the_outputs_that_rest_on_the_coefficient():
    statistic = ModelParameters(LinearRegression(), lambda m: [*m.coef_, *m.predict(X[1:3])])
    with pytest.warns(FailedResampleWarning, match="cannot identify"):
        fit = MonteCarloBootstrap(statistic, **OPTIONS).fit(X, Y)
    assert_array_equal(np.isnan(fit.replicates_), np.outer(ABSENT, [0, 1, 1, 0]))


@pytest.mark.filterwarnings("ignore:The data show separation")
@pytest.mark.parametrize(
    ("model", "data", "y"),
    [
        (LinearRegression(), X, Y),
        (LinearRegression(), sparse.csr_matrix(X), Y),
        (LinearRegression(), 1 - X, np.column_stack([Y, -Y])),
        (make_pipeline(StandardScaler(), LinearRegression()), X, Y),
        (make_pipeline(ENCODER, LinearRegression()), X[:, 1:], Y),
        (logistic(0), X, np.arange(60) % 3),
    ],
)
def test_prediction_leaves_out_the_refits_that_know_nothing_of_its_row(model, data, y):
    classifies = hasattr(model, "predict_proba")
    fit = (BootstrapClassifier if classifies else BootstrapRegressor)(model, **OPTIONS).fit(data, y)
    with pytest.warns(FailedResampleWarning, match="1 of the rows.*cannot identify"):
        found = pickle.loads(pickle.dumps(fit)).predict_interval(data[1:3], 0.8)
    method = "predict_proba" if classifies else "predict"
    values = np.array([getattr(clone(model).fit(data[r], y[r]), method)(data[1:3]) for r in ROWS])
    values[ABSENT, 0] = np.nan
    options = {"size": fit._size_, "are_probabilities": hasattr(fit, "classes_")}
    expected, _ = mean_limits(values[0], values, np.array([0.1, 0.9]), **options)
    assert_allclose(tuple(found), expected, atol=1e-9)


def test_rounding_in_single_precision_is_not_taken_for_a_gap():
    data = (1 - X).astype(np.float32)
    fit = BootstrapRegressor(LinearRegression(), **OPTIONS).fit(data, Y - 1)
    near_zero = np.column_stack([np.linspace(-3, 3, 2000), np.ones(2000)]).astype(np.float32)
    assert np.isfinite(tuple(fit.predict_interval(near_zero, 0.8))).all()


@pytest.mark.parametrize("kind", ["mean", "observation"])
def test_more_columns_than_distinct_rows_give_no_interval(kind):
    wide = np.random.default_rng(1).normal(size=(61, 55))
    fit = BootstrapRegressor(LinearRegression(), **OPTIONS).fit(wide[:60], Y)
    with pytest.warns(FailedResampleWarning, match="100%"), pytest.warns(MonteCarloWarning):
        assert np.isnan(tuple(fit.predict_interval(wide[60:], 0.5, kind=kind))).all()


def test_an_ensemble_is_not_taken_for_its_unfitted_pattern():
    model = BaggingRegressor(LinearRegression(), n_estimators=2)
    with pytest.raises(ValueError, match="BaggingRegressor has no coef_"):
        MonteCarloBootstrap(model).fit(X, Y)
    assert len(BootstrapRegressor(model, n_resamples=2).fit(X, Y).estimators_) == 2
    predictor = BootstrapRegressor(LinearRegression(), n_resamples=2)
    fit = MonteCarloBootstrap(predictor, n_resamples=2).fit(X[:, :1], Y)
    assert fit.statistic_names_ == ["x0", "intercept"]
