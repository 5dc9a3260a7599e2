"""Parameters within a statistic or a scheme are read and set as in a scikit-learn search."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skboot import MonteCarloBootstrap
from skboot.schemes import Stationary
from skboot.statistics import Columns, Difference, Quantile

X = np.random.default_rng(0).normal(size=(40, 3))


def test_a_model_is_set_through_columns():
    estimator = MonteCarloBootstrap(Columns(Ridge(), [0, 1]), n_resamples=9)
    found = clone(estimator).set_params(statistic__statistic__alpha=30).fit(X, X[:, 2])
    np.testing.assert_allclose(found.estimate_[:2], Ridge(30).fit(X[:, :2], X[:, 2]).coef_)
    assert estimator.statistic.statistic.alpha == 1


@pytest.mark.parametrize(
    ("given", "path", "value"),
    [
        ({"statistic": Difference(Quantile(0.5))}, "statistic__statistic__q", 0.9),
        ({"statistic": {"tail": Columns(Quantile(0.5), 0)}}, "statistic__tail__columns", 1),
        ({"statistic": Columns(make_pipeline(Ridge()), 0)}, "statistic__statistic__ridge__tol", 1),
        ({"scheme": Stationary(5)}, "scheme__block_length", 8),
    ],
)
def test_what_is_set_is_read_back(given, path, value):
    estimator = MonteCarloBootstrap(**given)
    assert estimator.get_params()[path] != value
    assert estimator.set_params(**{path: value}).get_params()[path] == value


def test_a_statistic_that_others_share_is_not_changed():
    shared = {"tail": Quantile(0.5)}
    MonteCarloBootstrap(shared).set_params(statistic__tail__q=0.9)
    assert shared == {"tail": Quantile(0.5)}


def test_a_new_statistic_is_set_before_its_parameters():
    estimator = MonteCarloBootstrap().set_params(statistic__q=0.9, statistic=Quantile(0.5))
    assert estimator.statistic == Quantile(0.9)


@pytest.mark.parametrize("path", ["statistic__alpha", "alpha__q", "n_jobs__alpha", "alpha"])
def test_an_unknown_name_is_refused(path):
    with pytest.raises(ValueError, match="Invalid parameter 'alpha'"):
        MonteCarloBootstrap(Quantile(0.5)).set_params(**{path: 1})
