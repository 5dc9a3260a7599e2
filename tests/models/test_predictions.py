"""The predictors, the splitter and the scores."""

import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.ensemble import StackingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from skboot import MonteCarloBootstrap
from skboot.exceptions import (
    BootstrapWarning,
    DesignWarning,
    FailedResampleError,
    FailedResampleWarning,
    MonteCarloWarning,
)
from skboot.models import BootstrapClassifier, BootstrapRegressor, BootstrapSplit, bootstrap_score

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2))
Y = X @ [1.0, -1.0] + RNG.normal(size=60)
GROUPS = np.arange(60) % 12


def resamples(count, n=60, **design):
    fit = MonteCarloBootstrap(n_resamples=count, random_state=0).fit(np.arange(n), **design)
    return [fit.resample_indices(b) for b in range(count)]


def regressor(model, n_resamples=40, **options):
    return BootstrapRegressor(model, n_resamples=n_resamples, **{"random_state": 0, **options})


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@parametrize_with_checks(
    [
        BootstrapRegressor(Ridge(), n_resamples=3),
        BootstrapClassifier(DecisionTreeClassifier(), n_resamples=3),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def expanded(refits, level, n, n_strata=1, scale=lambda x: x):
    """Percentiles, moved out from the median as far as Student's limits are beyond normal ones."""
    df = n - n_strata
    factor = np.sqrt(n / df) * stats.t.ppf(level, (df + 1) / 2) / stats.norm.ppf(level)
    low, middle, high = scale(np.quantile(refits, [1 - level, 0.5, level], 0, method="weibull"))
    return middle + factor * (np.array([low, high]) - middle)


@pytest.mark.parametrize("design", [{}, {"groups": GROUPS}, {"strata": Y > 0}])
def test_mean_interval_against_a_refit_loop(design):
    model = regressor(Ridge()).fit(X, Y, **design)
    refits = np.array([Ridge().fit(X[r], Y[r]).predict(X) for r in resamples(40, **design)])
    n = len(set(design.get("groups", range(60))))
    expected = expanded(refits, 0.9, n, 1 + ("strata" in design))
    assert_allclose(tuple(model.predict_interval(X, 0.8)), expected)
    assert_array_equal(model.predict(X), Ridge().fit(X, Y).predict(X))
    unseen = np.array([~np.isin(np.arange(60), r) for r in resamples(40, **design)])
    assert_allclose(model.oob_residuals_, Y - np.average(refits, axis=0, weights=unseen))


@pytest.mark.parametrize("model", [LinearRegression(), DecisionTreeRegressor()])
def test_observation_intervals_cover_held_out_rows(model):
    X, y = load_diabetes(return_X_y=True)
    covered = []
    for train, test in KFold(4, shuffle=True, random_state=0).split(X):
        fit = regressor(model).fit(X[train], y[train])
        low, high = fit.predict_interval(X[test], 0.9, kind="observation")
        covered += list((low <= y[test]) & (y[test] <= high))
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * (0.09 / 442) ** 0.5)


def test_observation_interval_widens_as_the_classical_one():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1000, 1))
    y, new = x[:, 0] + rng.normal(size=1000), np.array([[0.0], [50.0]])
    low, high = (
        regressor(LinearRegression(), 300).fit(x, y).predict_interval(new, 0.8, kind="observation")
    )
    classical = sm.OLS(y, sm.add_constant(x)).fit().get_prediction(sm.add_constant(new))
    assert_allclose(high - low, np.ptp(classical.conf_int(obs=True, alpha=0.2), axis=1), rtol=0.12)


@pytest.mark.parametrize("kind", ["mean", "observation"])
def test_monte_carlo_error_is_the_spread_across_seeds(kind):
    model = DecisionTreeRegressor(min_samples_leaf=3, random_state=0)
    fits = (regressor(model, random_state=seed).fit(X, Y) for seed in range(15))
    found = [fit.predict_interval(X, 0.8, kind=kind) for fit in fits]
    stated = np.mean([np.square(one.monte_carlo_error) for one in found])
    real = np.var([tuple(one) for one in found], axis=0, ddof=1).mean()
    assert 1 / 1.5 < (stated / real) ** 0.5 < 1.5


@pytest.mark.parametrize("kind", ["mean", "observation"])
def test_containers_and_several_targets(kind):
    expected = regressor(Ridge(solver="lsqr", tol=0)).fit(X, Y).predict_interval(X, 0.8, kind=kind)
    for make in (pd.DataFrame, pl.DataFrame, sparse.coo_matrix, np.ndarray.tolist):
        fit = regressor(Ridge(solver="lsqr", tol=0)).fit(make(X), np.column_stack([Y**2, Y]))
        low, high = fit.predict_interval(make(X), 0.8, kind=kind)
        assert_allclose((low[:, 1], high[:, 1]), tuple(expected), atol=1e-6)


def test_probabilities_are_aligned_by_label():
    y = np.array(["a"] * 2 + ["b", "c"] * 29)
    model = BootstrapClassifier(KNeighborsClassifier(), n_resamples=40, random_state=0).fit(X, y)
    tables = []
    for rows in resamples(40):
        refit = KNeighborsClassifier().fit(X[rows], y[rows])
        table = pd.DataFrame(refit.predict_proba(X), columns=refit.classes_)
        tables.append(table.reindex(columns=["a", "b", "c"], fill_value=0.0))
    with pytest.warns(DesignWarning, match=r"\['a'\].*strata"):
        found = model.predict_interval(X, 0.9)
    with np.errstate(invalid="ignore"):
        expected = special.expit(expanded(tables, 0.95, 60, scale=special.logit))
    has_logits = ~np.isnan(expected)
    assert has_logits[:, :, 1:].mean() > 0.9
    assert_allclose(np.array(tuple(found))[has_logits], expected[has_logits], atol=1e-12)
    assert (found.low[:, 0] == 0).all()
    assert (np.quantile(tables, 0.95, axis=0) <= found.high + 1e-12).all()
    assert (found.high <= 1).all()
    model.fit(X, y, strata=y).predict_interval(X, 0.9)


def test_unknown_category_fails_only_its_rows():
    kinds = np.array(["rare"] * 2 + ["p", "q"] * 29)[:, None]
    model = regressor(make_pipeline(OneHotEncoder(), Ridge())).fit(kinds, Y)
    with pytest.warns(FailedResampleWarning, match="cannot predict 1 of the rows"):
        low, _ = model.predict_interval(kinds[1:5], 0.8)
    assert np.isfinite(low).all()
    assert_array_equal(low[1:], model.predict_interval(kinds[2:5], 0.8).low)


def test_stored_predictor_names_nothing_private():
    inner = GridSearchCV(make_pipeline(StandardScaler(), LassoCV(cv=2)), {"lassocv__cv": [3]}, cv=2)
    model = regressor(inner, 8).fit(X, Y, groups=GROUPS)
    stored = pickle.dumps(model)
    assert stored.count(b"skboot") == stored.count(b"skboot.models") == 1
    assert b"skboot.models." not in stored
    assert model.estimators_[0].cv == 2
    opened = pickle.loads(stored)
    for kind in ("mean", "observation"):
        assert opened.predict_interval(X, 0.5, kind=kind) == model.predict_interval(
            X, 0.5, kind=kind
        )
    with pytest.raises(ValueError, match="format 999"):
        opened.__setstate__({**model.__getstate__(), "_format": 999})


def test_workers_change_nothing_and_the_data_are_kept():
    model, data = make_pipeline(StandardScaler(copy=False), DecisionTreeRegressor()), X.copy()
    expected = regressor(model).fit(data, Y).predict_interval(data, 0.8, kind="observation")
    score = bootstrap_score(model, data, Y, n_resamples=8, random_state=0)
    with joblib.parallel_config("loky"):
        spread = regressor(model, n_jobs=2).fit(data, Y)
        assert bootstrap_score(model, data, Y, n_resamples=8, random_state=0, n_jobs=2) == score
    assert spread.predict_interval(data, 0.8, kind="observation") == expected
    assert_array_equal(data, X)


def test_predictor_in_searches_pipelines_and_routing():
    grid = {"estimator__alpha": [1e-3, 1e4]}
    assert GridSearchCV(regressor(Ridge(), 2), grid).fit(X, Y).best_params_ == {
        "estimator__alpha": 1e-3
    }
    with sklearn.config_context(enable_metadata_routing=True):
        last = regressor(Ridge(), 5).set_fit_request(groups=True)
        piped = make_pipeline("passthrough", last).fit(X, Y, groups=GROUPS)
    rows = resamples(5, groups=GROUPS)[4]
    assert_allclose(piped[-1].estimators_[4].coef_, Ridge().fit(X[rows], Y[rows]).coef_)


def test_predictor_errors_name_the_cause():
    with pytest.raises(NotFittedError):
        regressor(Ridge()).predict_interval(X)
    with pytest.raises(TypeError, match="use BootstrapClassifier"):
        regressor(GaussianNB()).fit(X, Y > 0)
    with pytest.raises(TypeError, match="use BootstrapRegressor"):
        BootstrapClassifier(Ridge()).fit(X, Y)
    with pytest.raises(ValueError, match="never refitted"):
        regressor(FrozenEstimator(Ridge().fit(X, Y))).fit(X, Y)
    with pytest.raises(TypeError, match="a list of its splits"):
        regressor(LassoCV(cv=KFold().split(X))).fit(X, Y)
    with pytest.raises(TypeError, match="CalibratedClassifierCV"):
        BootstrapClassifier(LinearSVC(), n_resamples=2).fit(X, Y > 0).predict_interval(X)
    model = regressor(Ridge()).fit(X, Y)
    with pytest.raises(ValueError, match=r"Did you mean 0\.95"):
        model.predict_interval(X, 95)
    with pytest.raises(ValueError, match="features"):
        model.predict_interval(X[:, :1])
    with pytest.warns(MonteCarloWarning, match="at least 79"):
        model.predict_interval(X)
    with pytest.warns(DesignWarning, match="20 residuals"):
        regressor(Ridge(), 80).fit(X[:20], Y[:20]).predict_interval(X, kind="observation")


@pytest.mark.parametrize("groups", [None, GROUPS])
def test_split_is_a_resample_and_its_complement(groups):
    splits = list(BootstrapSplit(5, random_state=0).split(X, groups=groups))
    for (train, test), rows in zip(splits, resamples(5, groups=groups), strict=True):
        assert_array_equal(train, rows)
        assert_array_equal(test, np.setdiff1d(np.arange(60), rows))
    cv = BootstrapSplit(5, random_state=0)
    expected = [Ridge().fit(X[a], Y[a]).score(X[b], Y[b]) for a, b in splits]
    assert_allclose(cross_val_score(Ridge(), X, Y, cv=cv, groups=groups), expected)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(cross_val_score(Ridge(), X, Y, cv=cv, params={"groups": groups}), expected)


def test_split_always_leaves_a_row_out():
    assert [len(test) for _, test in BootstrapSplit(20, random_state=0).split([1, 2])] == [1] * 20
    with pytest.raises(ValueError, match="at least 2"):
        next(BootstrapSplit().split([1]))
    with pytest.raises(ValueError, match="n_splits"):
        BootstrapSplit(0)


def test_scores_against_efron_and_tibshirani():
    model = DecisionTreeRegressor(max_depth=3, random_state=0)

    def error(fit, rows):
        return np.mean((fit.predict(X[rows]) - Y[rows]) ** 2)

    every, whole = np.arange(60), clone(model).fit(X, Y)
    refits = [(clone(model).fit(X[r], Y[r]), r) for r in resamples(20, groups=GROUPS)]
    apparent = error(whole, every)
    unseen = np.mean([error(fit, np.setdiff1d(every, r)) for fit, r in refits])
    chance = np.mean((whole.predict(X)[:, None] - Y) ** 2)
    weight = 0.632 / (1 - 0.368 * (unseen - apparent) / (chance - apparent))
    for method, expected, tolerance in [
        ("oob", unseen, 1e-12),
        (".632", 0.368 * apparent + 0.632 * unseen, 1e-12),
        (".632+", (1 - weight) * apparent + weight * unseen, 0.01),  # Chance is from shuffles.
        ("optimism", apparent + np.mean([error(f, every) - error(f, r) for f, r in refits]), 1e-12),
    ]:
        options = {"scoring": "neg_mean_squared_error", "n_resamples": 20, "random_state": 0}
        found = bootstrap_score(model, X, Y, method=method, groups=GROUPS, **options)
        assert -found == pytest.approx(expected, rel=tolerance)


def test_632_plus_sees_through_a_model_that_memorises_noise():
    rng = np.random.default_rng(0)
    X, y, model = rng.normal(size=(600, 2)), rng.integers(2, size=600), KNeighborsClassifier(1)
    plus, plain = (
        bootstrap_score(model, X, y, method=method, n_resamples=10, random_state=0)
        for method in (".632+", ".632")
    )
    assert plus == pytest.approx(0.5, abs=0.06)
    assert plain == pytest.approx(0.684, abs=0.04)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.StatisticWarning")
def test_score_failures_are_counted():
    y, options = np.arange(60) < 3, {"scoring": "roc_auc", "n_resamples": 20, "random_state": 0}
    with pytest.warns(FailedResampleWarning, match="% of the resamples"):
        assert 0 <= bootstrap_score(GaussianNB(), X, y, method="oob", **options) <= 1
    with pytest.raises(ValueError, match="on a resample"):
        bootstrap_score(GaussianNB(), X, y, on_failure="raise", **options)
    with pytest.raises(FailedResampleError, match="none is left"), pytest.warns(DesignWarning):
        bootstrap_score(Ridge(), X, Y, strata=np.arange(60), n_resamples=2)
    with pytest.raises(ValueError, match="Unknown method"):
        bootstrap_score(Ridge(), X, Y, method="loo")
    with pytest.raises(TypeError, match="one name"):
        bootstrap_score(Ridge(), X, Y, scoring=["r2"])


def test_a_model_that_hides_predict_until_fitted_is_a_regressor():
    X = np.arange(30.0)[:, np.newaxis]
    y = X[:, 0] + np.sin(X[:, 0])
    model = StackingRegressor([("line", LinearRegression())], cv=2)
    with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
        fit = BootstrapRegressor(model, n_resamples=5, random_state=0).fit(X, y)
    np.testing.assert_allclose(fit.predict(X), model.fit(X, y).predict(X))
