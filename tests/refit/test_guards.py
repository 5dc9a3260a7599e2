"""What would make refits mislead is found at any depth of a model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import (
    ElasticNet,
    LassoCV,
    LinearRegression,
    LogisticRegression,
    Ridge,
    SGDRegressor,
)
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from skboot import MonteCarloBootstrap
from skboot.exceptions import DesignWarning, FailedResampleWarning
from skboot.models import BootstrapRegressor, ModelParameters, bootstrap_score

RNG = np.random.default_rng(0)
X = RNG.normal(size=(34, 2))
Y = X @ [1.0, 0.0] + RNG.normal(size=34)
W = np.linspace(0.2, 3, 34)


def boot(model, attributes=lambda m: m.predict(X[:1]), n_resamples=2, **options):
    statistic = ModelParameters(model, attributes)
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=0, **options)


@pytest.mark.filterwarnings("ignore")
def test_a_search_still_refuses_invalid_candidates():
    model = GridSearchCV(ElasticNet(0.3), {"l1_ratio": [1, 1.25]}, cv=2)
    assert (boot(model, lambda m: m.best_params_, 10).fit(X, Y).replicates_ == 1).all()


NOISY = GaussianProcessRegressor(alpha=W, optimizer=None)


@pytest.mark.parametrize(
    ("model", "data", "match"),
    [
        (TransformedTargetRegressor(KernelRidge(kernel="precomputed")), X @ X.T, "precomputed"),
        (VotingRegressor([("k", KernelRidge(kernel="precomputed"))]), X @ X.T, "precomputed"),
        (NOISY, X, "alpha has a value for each row"),
        (make_pipeline(StandardScaler(), TransformedTargetRegressor(NOISY)), X, "for each row"),
    ],
)
def test_what_belongs_to_the_rows_is_refused(model, data, match):
    for run in (
        lambda: bootstrap_score(model, data, Y, n_resamples=2),
        lambda: BootstrapRegressor(model, n_resamples=2).fit(data, Y),
        lambda: boot(model, lambda m: m.predict(data[:1])).fit(data, Y),
    ):
        with pytest.raises(ValueError, match=match):
            run()


@pytest.mark.filterwarnings("ignore::skboot.exceptions.DesignWarning")
def test_arrays_that_do_no_harm_pass():
    assert boot(LassoCV(alphas=W, cv=2)).fit(X, Y).failure_rate_ == 0
    assert boot(NOISY, scheme="wild").fit(X, Y).failure_rate_ == 0


class Tuned(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.model_ = LassoCV(cv=2).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


@pytest.mark.filterwarnings("ignore:.*was deprecated")
@pytest.mark.parametrize(
    ("model", "match"),
    [
        (StackingRegressor([("ridge", Ridge())], cv=2), "RidgeCV's leave-one-out"),
        (
            GridSearchCV(
                make_pipeline(SGDRegressor(tol=1)), {"sgdregressor__early_stopping": [True]}, cv=2
            ),
            "validation_fraction",
        ),
        (make_pipeline(SVC(probability=True)), "probability=True"),
        (Tuned(), "folds of LassoCV"),
    ],
)
def test_inner_hold_outs_are_reported(model, match):
    with pytest.warns(DesignWarning, match=match):
        boot(model).fit(X, Y > 0)


def test_a_plain_svc_holds_nothing_out():
    assert boot(SVC()).fit(X, Y > 0).failure_rate_ == 0


@pytest.mark.parametrize(
    ("model", "match"),
    [
        (
            make_pipeline(make_column_transformer((StandardScaler(), [0])), Ridge()),
            "StandardScaler in ColumnTransformer",
        ),
        (GridSearchCV(make_pipeline(Ridge()), {}, cv=2), "scorer of GridSearchCV"),
        (
            TransformedTargetRegressor(Ridge(), transformer=StandardScaler()),
            "StandardScaler in TransformedTargetRegressor",
        ),
    ],
)
def test_a_step_that_the_weights_miss_is_named(model, match):
    with pytest.warns(DesignWarning, match=match):
        boot(model, weight_type="sampling").fit(X, Y, sample_weight=W)


def test_weights_reach_the_members_of_a_vote():
    model = VotingRegressor([("a", Ridge()), ("b", Ridge(9))])
    fit = boot(model, weight_type="sampling").fit(X, Y, sample_weight=W)
    rows = fit.resample_indices(0)
    expected = clone(model).fit(X[rows], Y[rows], sample_weight=W[rows]).predict(X[:1])
    assert_allclose(fit.replicates_[0], expected)


def test_probabilities_are_not_scored_against_other_classes():
    y, seen = np.repeat([0, 1, 2], [30, 2, 2]), []

    def scoring(model, X, y):
        seen.append(model.predict_proba(X).shape[1])
        return 0.0

    options = {"n_resamples": 30, "random_state": 0, "method": "oob"}
    with pytest.warns(FailedResampleWarning):
        bootstrap_score(LogisticRegression(), X, y, scoring="neg_log_loss", **options)
    with pytest.warns(FailedResampleWarning, match="lacks a class.*strata"):
        bootstrap_score(LogisticRegression(), X, y, scoring=scoring, **options)
    assert set(seen) == {3}
    bootstrap_score(LogisticRegression(), X, np.repeat([0, 1, 2], [16, 16, 2]), **options)


def test_a_selector_that_refuses_weights_is_named_and_the_model_gets_them():
    model = make_pipeline(SequentialFeatureSelector(Ridge(), n_features_to_select=1), Ridge())
    with pytest.warns(DesignWarning, match="Ridge in SequentialFeatureSelector"):
        fit = boot(model, weight_type="sampling").fit(X, Y, sample_weight=W)
    assert_allclose(fit.estimate_, model.fit(X, Y, ridge__sample_weight=W).predict(X[:1]))


def test_weights_reach_the_regressor_that_a_wrapper_makes_by_default():
    model = TransformedTargetRegressor(func=np.log, inverse_func=np.exp)
    fit = boot(model, "coef_", weight_type="sampling").fit(X, np.exp(Y), sample_weight=W)
    rows = fit.resample_indices(0)
    assert_allclose(fit.replicates_[0], LinearRegression().fit(X[rows], Y[rows], W[rows]).coef_)


class Wrapper(RegressorMixin, BaseEstimator):
    def __init__(self, estimator, forwards):
        self.estimator = estimator
        self.forwards = forwards

    def fit(self, X, y, **params):
        self.estimator_ = clone(self.estimator).fit(X, y, **(params if self.forwards else {}))
        return self


def test_a_wrapper_that_drops_the_weights_is_refused():
    forwarding = boot(Wrapper(Ridge(), True), "coef_", weight_type="sampling")
    assert_allclose(forwarding.fit(X, Y, sample_weight=W).estimate_, Ridge().fit(X, Y, W).coef_)
    with pytest.raises(ValueError, match="this Wrapper does not"):
        boot(Wrapper(Ridge(), False), "coef_", weight_type="sampling").fit(X, Y, sample_weight=W)


def test_a_fault_of_the_data_is_not_blamed_on_the_weights():
    model = boot(Wrapper(Ridge(), True), "coef_", weight_type="sampling")
    with pytest.raises(ValueError, match="could not convert string"):
        model.fit(np.full((34, 1), "text"), Y, sample_weight=W)
