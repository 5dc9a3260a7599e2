"""``selection_frequency_`` against a plain loop of refits."""

import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes, load_iris
from sklearn.feature_selection import RFE, SelectKBest, f_regression
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

from skboot import MonteCarloBootstrap
from skboot.exceptions import FailedResampleWarning
from skboot.models import ModelParameters
from skboot.statistics import Columns

X, Y = load_diabetes(return_X_y=True, as_frame=True)
BEST = make_pipeline(SelectKBest(f_regression, k=5), LinearRegression())
RARE = X[["bmi"]].assign(rare=np.arange(442) == 7, site=np.r_[["c"], ["a", "b", "b"] * 147])
ENCODER = make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough")


def boot(statistic, **options):
    usual = {"n_resamples": 30, "random_state": 0, "on_failure": "ignore"}
    return MonteCarloBootstrap(statistic, **usual | options)


def by_hand(fit, model, X, y):
    counts = Counter()
    for rows in map(fit.resample_indices, range(30)):
        last = clone(model).fit(X.iloc[rows], y.iloc[rows])
        names = X.columns
        if hasattr(last, "steps"):
            names, last = last[:-1].get_feature_names_out(), last[-1]
        elif hasattr(last, "support_"):
            names, last = last.get_feature_names_out(), last.estimator_
        weights = getattr(last, "coef_", getattr(last, "feature_importances_", np.ones(len(names))))
        counts.update(dict(zip(names, np.atleast_2d(weights).any(axis=0).tolist(), strict=True)))
    return {name: count / 30 for name, count in counts.items()}


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (BEST, (X, Y)),
        (Lasso(0.5), (X, Y)),
        (Lasso(50), (X, Y)),
        (make_pipeline(SelectKBest(f_regression, k=6), Lasso(0.5)), (X, Y)),
        (RFE(LinearRegression(), n_features_to_select=4), (X, Y)),
        (DecisionTreeRegressor(max_depth=2, random_state=0), (X, Y)),
        (LinearRegression(), (X, Y)),
        (Ridge(), (RARE[["bmi", "rare"]], Y)),
        (make_pipeline(StandardScaler(), LogisticRegression()), (RARE[["bmi", "rare"]], Y > 150)),
        (LogisticRegression(), (RARE[["bmi", "rare"]], Y > 150)),
        (make_pipeline(ENCODER, Ridge()), (RARE[["bmi", "site"]], Y)),
        (
            LinearSVC(C=0.01, penalty="l1", random_state=0, max_iter=100_000),
            load_iris(return_X_y=True, as_frame=True),
        ),
    ],
)
def test_it_is_the_share_of_the_refits_that_use_each_feature(model, data):
    fit = boot(model).fit(*data)
    assert fit.selection_frequency_.to_dict() == by_hand(fit, model, *data)


def test_a_feature_that_the_data_do_not_select_appears_and_the_advice_fits():
    with pytest.warns(FailedResampleWarning, match="selection_frequency_") as caught:
        fit = boot(BEST, on_failure="warn").fit(X, Y)
    assert "rare class" not in str(caught[0].message)
    assert "s6" not in fit.statistic_names_
    assert 0.1 < fit.selection_frequency_["s6"] < 0.7
    assert list(fit.selection_frequency_.index) == [c for c in X if c in fit.selection_frequency_]


@pytest.mark.parametrize("last", [Lasso(0.5), KNeighborsRegressor()])
def test_it_does_not_depend_on_what_is_read(last):
    model = make_pipeline(SelectKBest(f_regression, k=5), last)
    fit = boot(ModelParameters(model, lambda model: model.predict(X[:1]))).fit(X, Y)
    assert fit.selection_frequency_.to_dict() == by_hand(fit, model, X, Y)


def test_it_is_found_through_columns_and_a_search():
    search = GridSearchCV(BEST, {"selectkbest__k": [5]}, cv=2)
    found = boot(Columns(search, list(X))).fit(X.assign(other=1), Y).selection_frequency_
    pd.testing.assert_series_equal(found, boot(BEST).fit(X, Y).selection_frequency_)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_later_work_and_a_pickle_leave_it_as_it_was():
    fit = boot(Lasso(0.5)).fit(X[:60], Y[:60])
    expected = fit.selection_frequency_
    opened = pickle.loads(pickle.dumps(fit))
    opened.confidence_interval(0.8, method="bca")
    pd.testing.assert_series_equal(opened.selection_frequency_, expected)


def test_only_a_fit_of_one_model_has_it():
    fit = boot(Lasso(0.5))
    assert not hasattr(fit, "selection_frequency_")
    assert not hasattr(fit.fit(X, Y, by=X.sex > 0), "selection_frequency_")
    assert not hasattr(fit.fit(X, Y).set_params(statistic="mean").fit(X), "selection_frequency_")


class Unusual(BaseEstimator):
    def __init__(self, weights=None):
        self.weights = weights

    def fit(self, X, y):
        self.mean_ = y.mean()
        return self

    @property
    def feature_importances_(self):
        if self.weights is None:
            raise NotImplementedError
        return self.weights


@pytest.mark.parametrize("weights", [None, {"age": 1}, [[1, 2], [3]]])
def test_weights_that_cannot_be_read_fail_no_other_output(weights):
    fit = boot(ModelParameters(Unusual(weights), "mean_")).fit(X, Y)
    assert fit.failure_rate_ == 0
    assert not hasattr(fit, "selection_frequency_")


def test_a_model_need_not_record_its_number_of_features():
    fit = boot(Unusual(np.arange(10) % 2)).fit(X, Y)
    assert fit.selection_frequency_.to_dict() == dict(zip(X, [0, 1] * 5, strict=True))
