"""The fixed-X schemes for models other than plain least squares."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.feature_selection import GenericUnivariateSelect, SelectKBest, f_regression
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler

from skboot import MonteCarloBootstrap
from skboot.exceptions import DesignWarning
from skboot.models import ModelParameters

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 2))
Y = X @ [1.0, 2.0] + RNG.normal(size=80)
SCHEMES = pytest.mark.parametrize("scheme", ["residual", "wild"])


def boot(model, scheme, n_resamples=5, **options):
    options = {"n_resamples": n_resamples, "random_state": 0, **options}
    return MonteCarloBootstrap(model, scheme=scheme, **options)


@SCHEMES
@pytest.mark.parametrize("inner", [LinearRegression(), Lasso(0.01)])
def test_errors_are_added_on_the_transformed_scale(scheme, inner):
    model = make_pipeline(TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp))
    expected = boot(inner, scheme).fit(X, Y).replicates_
    assert_allclose(boot(model, scheme).fit(X, np.exp(Y)).replicates_, expected)


@pytest.mark.parametrize(
    ("scheme", "covariance", "weights"),
    [
        ("residual", "nonrobust", None),
        ("wild", "HC2", None),
        ("wild", "HC2", np.linspace(0, 2, 80)),
    ],
)
def test_ridge_varies_about_its_estimate(scheme, covariance, weights):
    model = Ridge(80, fit_intercept=False)
    fit = boot(model, scheme, 19_999, weight_type="sampling").fit(X, Y, sample_weight=weights)
    w = np.ones(80) if weights is None else weights
    gram = X.T @ (X * w[:, None])
    shrink = np.linalg.solve(gram + 80 * np.eye(2), gram)  # Ridge is this times least squares.
    plain = sm.WLS(Y[w > 0], X[w > 0], w[w > 0]).fit(cov_type=covariance).cov_params()
    assert_allclose(fit.standard_error_, np.sqrt(np.diag(shrink @ plain @ shrink.T)), rtol=0.02)
    assert (np.abs(fit.bias_) < 4 * fit.standard_error_ / np.sqrt(19_999)).all()


@SCHEMES
def test_a_model_that_shrinks_twice_is_reported(scheme):
    with pytest.warns(DesignWarning, match="shrinks its own fitted values"):
        fit = boot(Lasso(0.4), scheme, 20).fit(X, Y)
    assert fit.bias_[1] < -fit.standard_error_[1]


class Correlated(TransformerMixin, BaseEstimator):
    """Keeps the ten columns that are most like y. Nothing in its tags or signature says so."""

    def fit(self, X, y=None):
        self.kept_ = np.argsort(np.abs(y @ X))[-10:]
        return self

    def transform(self, X):
        return X[:, self.kept_]


@pytest.mark.parametrize(
    "step",
    [
        SelectKBest(f_regression, k=10),
        GenericUnivariateSelect(f_regression, mode="k_best", param=10),
        make_column_transformer((SelectKBest(f_regression, k=10), slice(0, 300))),
        Correlated(),
    ],
)
def test_features_that_were_chosen_for_y_are_reported(step):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(40, 300))
    model = ModelParameters(make_pipeline(step, LinearRegression()), lambda m: m.predict(noise[:1]))
    with pytest.warns(DesignWarning, match="residuals"):
        fit = boot(model, "wild").fit(noise, rng.normal(size=40))
    assert "small_residuals" in set(fit.diagnostics().check)


def test_steps_that_ignore_y_keep_the_correction_for_leverage():
    scaled = boot(make_pipeline(MaxAbsScaler(), LinearRegression()), "wild").fit(X, Y)
    plain = boot(LinearRegression(), "wild").fit(X / np.abs(X).max(axis=0), Y)
    assert_allclose(scaled.replicates_, plain.replicates_)
