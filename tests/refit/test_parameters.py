"""Model parameters against hand-written refit loops: names, alignment, seeds and errors."""

import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import KMeans
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA, FastICA
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import RFE, SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge, SGDRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    OneHotEncoder,
    OrdinalEncoder,
    PolynomialFeatures,
    StandardScaler,
)
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor
from threadpoolctl import threadpool_info

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import FailedResampleError, FailedResampleWarning, StatisticWarning
from skboot.models import ModelParameters


def boot(statistic, n_resamples=20, **options):
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=0, **options)


def resamples(fit):
    return [fit.resample_indices(b) for b in range(fit.n_resamples_)]


def failures(fit):
    return dict(zip(fit.statistic_names_, np.isnan(fit.replicates_).T, strict=True))


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 3)), columns=["a", "b", "c"], index=range(100, 160))
    return X, X.to_numpy() @ [2.0, -1.0, 0.0] + rng.normal(size=60)


def with_rare(level):
    """A category with 2 rows in 90, and which resamples of a fit lack it."""
    rng = np.random.default_rng(1)
    kind = np.array([level] * 2 + ["m", "n"] * 44)
    X = pd.DataFrame({"kind": kind, "x": rng.normal(size=90)})
    y = X.x + 5 * (kind == level) + (kind == "n") + rng.normal(size=90)
    return X, y, lambda fit: np.array([rows.min() >= 2 for rows in resamples(fit)])


def encoded(encoder, *steps):
    columns = make_column_transformer(
        (encoder, ["kind"]), remainder="passthrough", verbose_feature_names_out=False
    )
    return make_pipeline(columns, *steps)


def test_whole_pipeline_is_refitted(data):
    X, y = data
    model = make_pipeline(StandardScaler(), PolynomialFeatures(include_bias=False), Lasso(0.05))
    fit = boot(model).fit(X, y)
    assert fit.statistic_names_ == [
        *clone(model).fit(X, y)[:-1].get_feature_names_out(),
        "intercept",
    ]
    for rows, found in zip(resamples(fit), fit.replicates_, strict=True):
        last = clone(model).fit(X.iloc[rows], y[rows])[-1]
        assert_allclose(found, [*last.coef_, last.intercept_], atol=1e-12)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (Ridge(fit_intercept=False), ["a", "b", "c"]),
        (DecisionTreeRegressor(max_depth=3), ["a", "b", "c"]),
        (PCA(1), ["component0[a]", "component0[b]", "component0[c]"]),
        (RFE(Ridge(), n_features_to_select=2), ["a", "b", "intercept"]),
        (
            GridSearchCV(make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": [1, 2]}, cv=2),
            ["a", "b", "c", "intercept"],
        ),
        (
            TransformedTargetRegressor(Ridge(), transformer=StandardScaler()),
            ["a", "b", "c", "intercept"],
        ),
        (make_pipeline(StandardScaler(), "passthrough", Ridge()), ["a", "b", "c", "intercept"]),
    ],
)
def test_names_come_through_wrappers(data, model, names):
    fit = boot(model, 4).fit(*data)
    assert fit.statistic_names_ == names
    assert np.isfinite(fit.replicates_).all()


def test_paths_and_functions(data):
    X, y = data
    model = make_pipeline(StandardScaler(), Lasso(0.1))
    plain = clone(model).fit(X, y)
    for path in ["coef_", "lasso.coef_", "lasso__coef_", "named_steps.lasso.coef_", "-1.coef_"]:
        fit = boot(ModelParameters(model, path), 2).fit(X, y)
        assert fit.statistic_names_ == ["a", "b", "c"]
        assert_allclose(fit.estimate_, plain[-1].coef_)
    fit = boot(ModelParameters(model, ["coef_", "standardscaler.mean_", "n_iter_"]), 2).fit(X, y)
    assert fit.statistic_names_[3:] == [*(f"standardscaler.mean_[{c}]" for c in "abc"), "n_iter_"]
    assert_allclose(fit.estimate_[3:6], X.mean())
    fit = boot(ModelParameters(model, lambda m: {"first": m.predict(X[:1])[0]}), 2).fit(X, y)
    assert fit.statistic_names_ == ["first"]
    assert_allclose(fit.estimate_, plain.predict(X[:1]))
    assert isinstance(boot(ModelParameters(model, "intercept_"), 2).fit(X, y).estimate_, float)


def test_classes_and_targets_are_named(data):
    X, y = load_iris(return_X_y=True)
    labels = np.array(["p", "q", "r"])[y]
    fit = boot(LogisticRegression(max_iter=500), 2).fit(X[:, :2], labels)
    assert fit.statistic_names_ == [f"{c}[x{j}]" for c in "pqr" for j in (0, 1)] + [
        f"{c}[intercept]" for c in "pqr"
    ]
    assert boot(SVC(kernel="linear"), 2).fit(X, labels).statistic_names_[4] == "p vs r[x0]"
    frame = data[0]
    names = boot(Ridge(), 2).fit(frame[["a"]], frame[["b", "c"]]).statistic_names_
    assert names == ["b[a]", "c[a]", "b[intercept]", "c[intercept]"]


def test_absent_class_fails_the_coefficients():
    X, y = np.random.default_rng(0).normal(size=(40, 2)), np.array([0] * 2 + [1, 2] * 19)
    with pytest.warns(FailedResampleWarning, match="class is absent.*strata"):
        fit = boot(LogisticRegression(), 40).fit(X, y)
    absent = np.array([rows.min() >= 2 for rows in resamples(fit)])
    assert (np.isnan(fit.replicates_) == absent[:, None]).all()


@pytest.mark.parametrize(
    ("level", "encoder", "last", "lost"),
    [
        ("a", OneHotEncoder(), Ridge(), {"kind_a"}),
        ("z", OneHotEncoder(drop="first"), LinearRegression(), {"kind_z"}),
        ("a", OneHotEncoder(drop="first"), LinearRegression(), {"kind_m", "kind_n", "intercept"}),
        ("a", OrdinalEncoder(), Ridge(), {"kind", "intercept"}),
    ],
)
def test_absent_category_fails_just_the_outputs_it_changes(level, encoder, last, lost):
    X, y, lacks = with_rare(level)
    model = encoded(encoder, last)
    with pytest.warns(FailedResampleWarning):
        fit = boot(model, 30).fit(X, y)
    absent = lacks(fit)
    for name, failed in failures(fit).items():
        assert_array_equal(failed, absent & (name in lost), name)
    rows = fit.resample_indices(int(absent.argmax()))
    refit = clone(model).fit(X.iloc[rows], y.iloc[rows])
    found = dict(zip(fit.statistic_names_, fit.replicates_[absent.argmax()], strict=True))
    for name, value in zip(refit[:-1].get_feature_names_out(), refit[-1].coef_, strict=True):
        assert name in lost or found[name] == pytest.approx(value)


@pytest.mark.parametrize(
    "between", [PolynomialFeatures(interaction_only=True), FunctionTransformer(np.asarray)]
)
def test_changed_reference_fails_everything_behind_a_mixing_step(between):
    X, y, lacks = with_rare("a")
    with pytest.warns(FailedResampleWarning):
        fit = boot(encoded(OneHotEncoder(drop="first"), between, Ridge()), 30).fit(X, y)
    assert (np.isnan(fit.replicates_) == lacks(fit)[:, None]).all()


def test_full_set_of_dummies_is_reported_and_fails_when_it_changes():
    X, y, lacks = with_rare("a")
    with pytest.warns(FailedResampleWarning), pytest.warns(StatisticWarning, match="not identify"):
        fit = boot(encoded(OneHotEncoder(), LinearRegression()), 30).fit(X, y)
    for name, failed in failures(fit).items():
        assert_array_equal(failed, lacks(fit) & (name != "x"), name)


def test_selected_features_are_matched_by_name(data):
    X, y = data
    model = make_pipeline(SelectKBest(f_regression, k=1), Ridge())
    X = X.assign(c=X.a + 0.2 * X.c)
    with pytest.warns(FailedResampleWarning, match="not selected"):
        fit = boot(model, 30).fit(X, y)
    chosen = [
        clone(model).fit(X.iloc[r], y[r])[0].get_feature_names_out()[0] for r in resamples(fit)
    ]
    name = fit.statistic_names_[0]
    assert_array_equal(failures(fit)[name], np.array(chosen) != name)


def test_component_signs_follow_the_original():
    rng = np.random.default_rng(0)
    z = rng.normal(size=100)
    X = np.column_stack([z, -z]) + 0.2 * rng.normal(size=(100, 2))
    X /= X.std(axis=0)  # PCA makes the larger loading positive, and now either may be larger.
    fit = boot(PCA(1), 40).fit(X)
    raw = np.array([PCA(1).fit(X[rows]).components_[0] for rows in resamples(fit)])
    assert np.ptp(np.sign(raw[:, 0])) == 2
    assert_allclose(fit.replicates_, raw * np.sign(raw @ fit.estimate_)[:, None])
    slopes = boot(make_pipeline(PCA(1), StandardScaler(), LinearRegression()), 40).fit(X, z)
    assert (slopes.replicates_[:, 0] * slopes.estimate_[0] > 0).all()


def opposed():
    """Two columns whose first component takes either sign, and the refits that reverse it."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=100)
    X = np.column_stack([z, -z]) + 0.2 * rng.normal(size=(100, 2))
    X /= X.std(axis=0) * [1, 1.001]
    first = [PCA(1).fit(X[rows]).components_[0] for rows in resamples(boot("mean", 12).fit(X))]
    is_reversed = first @ PCA(1).fit(X).components_[0] < 0
    assert 0 < is_reversed.sum() < 12
    return X, z, is_reversed


def test_components_are_aligned_inside_a_searched_step():
    X, y, _ = opposed()
    searched = GridSearchCV(PCA(), {"n_components": [1]}, cv=2)
    fit, plain = (boot(make_pipeline(step, Ridge()), 12).fit(X, y) for step in (searched, PCA(1)))
    assert fit.statistic_names_ == ["pca0", "intercept"]
    assert_allclose(fit.replicates_, plain.replicates_)


def test_reversed_component_fails_only_where_it_moves_the_intercept():
    X, y, is_reversed = opposed()
    with pytest.warns(FailedResampleWarning, match="reversed"):
        fit = boot(make_pipeline(PCA(1), MinMaxScaler(), Ridge()), 12).fit(X, y)
    assert (np.isnan(fit.replicates_) == is_reversed[:, None]).all()
    size = FunctionTransformer(np.abs, feature_names_out="one-to-one")
    assert not boot(make_pipeline(PCA(1), size, Ridge()), 12).fit(X, y).failure_rate_.any()


def test_coefficients_in_the_units_of_another_scaler_fail(data):
    grid = {"standardscaler": ["passthrough", StandardScaler()]}
    model = GridSearchCV(make_pipeline(StandardScaler(), Ridge(1e-3)), grid, cv=2)
    X, y = data[0].to_numpy() * [1, 1, 100], data[1]
    with pytest.warns(FailedResampleWarning, match="another scaler"):
        fit = boot(model, 12).fit(X, y)
    choice = boot(ModelParameters(model, "best_index_"), 12).fit(X, y)
    assert_array_equal(np.isnan(fit.replicates_[:, 0]), choice.replicates_ != choice.estimate_)


@pytest.mark.parametrize("before", ["passthrough", PCA()])
def test_unranked_components_are_matched(before):
    sources = np.random.default_rng(0).uniform(-1, 1, size=(400, 3))
    y = sources @ [10, 20, 30]
    model = make_pipeline(before, FastICA(3, random_state=0), LinearRegression())
    fit, scores = boot(model, 10).fit(sources, y), clone(model)[:-1].fit_transform(sources)
    for rows, found in zip(resamples(fit), fit.replicates_, strict=True):
        refit = clone(model).fit(sources[rows], y[rows])
        matching = np.corrcoef(scores.T, refit[:-1].transform(sources).T)[:3, 3:].round()
        assert_allclose(found[:3], matching @ refit[-1].coef_)


def test_features_without_an_identity_are_reported(data):
    with pytest.warns(StatisticWarning, match="KMeans learns cannot be matched"):
        boot(make_pipeline(KMeans(2), Ridge()), 2).fit(*data)
    frozen = FrozenEstimator(KMeans(2, random_state=0).fit(data[0]))
    assert boot(make_pipeline(frozen, Ridge()), 2).fit(*data).statistic_names_[0] == "kmeans0"


class Probe(BaseEstimator):
    """Reports what its fit was given."""

    def __init__(self, kind=object):
        self.kind = kind

    def fit(self, X, y=None):
        blas = max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        self.seen_ = [isinstance(X, self.kind), blas]
        return self


@pytest.mark.parametrize("make", [np.array, pd.DataFrame, pl.DataFrame, sparse.csr_matrix])
def test_containers_arrive_as_given_on_one_blas_thread(data, make):
    X, before = make(data[0].to_numpy()), threadpool_info()
    assert (boot(ModelParameters(Probe(type(X)), "seen_"), 2).fit(X).replicates_ == 1).all()
    assert threadpool_info() == before
    expected = boot(Lasso(0.1, tol=1e-12), 3).fit(*data).replicates_
    assert_allclose(boot(Lasso(0.1, tol=1e-12), 3).fit(X, data[1]).replicates_, expected, atol=1e-9)


def test_text_is_matched_by_word():
    texts, y = ["good film", "bad film", "good plot", "bad plot"] * 8, [1, 0] * 16
    fit = boot(make_pipeline(CountVectorizer(), LogisticRegression()), 5).fit(texts, y)
    assert fit.statistic_names_ == ["bad", "film", "good", "plot", "intercept"]


def test_unseeded_model_is_seeded_and_nothing_given_changes(data):
    X, y = data
    model = make_pipeline(StandardScaler(copy=False), SGDRegressor(max_iter=5, tol=None))
    values, state = X.to_numpy(copy=True), pickle.dumps(model)
    first = boot(model, 6).fit(values, y)
    with joblib.parallel_config("loky"):
        assert_array_equal(boot(model, 6, n_jobs=2).fit(values, y).replicates_, first.replicates_)
    other = clone(first).set_params(random_state=1).fit(values, y)
    assert (other.estimate_ != first.estimate_).all()
    assert pickle.dumps(model) == state
    assert_array_equal(values, X)


def test_nested_parameters_and_stored_fit(data):
    fit = boot(ModelParameters(Ridge()), 200).set_params(statistic__estimator__alpha=30).fit(*data)
    assert_allclose(fit.estimate_[:3], Ridge(30).fit(*data).coef_)
    stored = pickle.dumps(fit)
    assert b"skboot._" not in stored and b"skboot.statistics._" not in stored
    assert pickle.loads(stored).confidence_interval() == fit.confidence_interval()


def test_warnings_of_refits_are_gathered(data):
    with pytest.warns(Warning) as caught:
        boot(Lasso(1e-4, max_iter=1), 9).fit(*data)
    gathered = [str(w.message) for w in caught if w.category is StatisticWarning]
    assert len(gathered) == 1 and "ConvergenceWarning" in gathered[0]
    assert len(caught) == 2  # The other is from the fit on the data.


def test_weights_reach_each_step(data):
    X, y = data
    w, model = np.linspace(0.2, 3, 60), make_pipeline(StandardScaler(), Lasso(0.1))
    fit = boot(model, 3, weight_type="sampling").fit(X, y, sample_weight=w)
    rows = fit.resample_indices(0)
    keywords = {"standardscaler__sample_weight": w[rows], "lasso__sample_weight": w[rows]}
    expected = clone(model).fit(X.iloc[rows], y[rows], **keywords)[-1].coef_
    assert_allclose(fit.replicates_[0, :3], expected)
    with sklearn.config_context(enable_metadata_routing=True):
        for step in model:
            step.set_fit_request(sample_weight=True)
        routed = boot(model, 3, weight_type="sampling").fit(X, y, sample_weight=w)
    assert_allclose(routed.replicates_, fit.replicates_)
    with pytest.raises(ValueError, match="takes sample_weight"):
        boot(KNeighborsRegressor(), weight_type="sampling").fit(X, y, sample_weight=w)


def test_exact_bootstrap_of_a_model_is_the_mean_over_all_resamples():
    X, y = np.array([[0.0], [1.0], [3.0], [4.0]]), np.array([1.0, 0.0, 4.0, 9.0])
    every = np.array(list(np.ndindex(4, 4, 4, 4)))
    slopes = [Ridge().fit(X[rows], y[rows]).coef_[0] for rows in every]
    fit = ExactBootstrap(ModelParameters(make_pipeline(Ridge()), "coef_")).fit(X, y)
    assert_allclose(fit.standard_error_, np.std(slopes))


def test_errors_name_the_cause(data):
    X, y = data
    frozen = FrozenEstimator(Ridge().fit(X, y))
    for statistic, error, match in [
        (frozen, ValueError, "never refitted"),
        (make_pipeline(frozen), ValueError, "never refitted"),
        (KNeighborsRegressor(), ValueError, "no coef_.*attributes="),
        (ModelParameters(Ridge(), "slope_"), ValueError, "no 'slope_'.*coef_"),
        (ModelParameters(Ridge(), "solver_"), TypeError, "must hold numbers"),
        (ModelParameters(Ridge(), []), TypeError, "attributes must be"),
        (ModelParameters(np.mean), TypeError, "scikit-learn estimator"),
        (SVC(kernel="precomputed"), ValueError, "precomputed kernel"),
        (Ridge(alpha=-1), ValueError, "alpha"),
    ]:
        with pytest.raises(error, match=match):
            boot(statistic).fit(X, y)
    with pytest.raises(ValueError, match="needs a target"):
        boot(Ridge()).fit(X)
    with pytest.raises(ValueError, match="nan_policy"):
        boot(Ridge()).fit(X.where(X < 2), y)
    with pytest.raises(FailedResampleError, match="category is absent"):
        boot(encoded(OneHotEncoder(), Ridge()), 30, on_failure="raise").fit(*with_rare("a")[:2])


def test_importing_skboot_leaves_the_models_unloaded():
    code = "import sys, skboot; sys.exit('sklearn.linear_model' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("scaler", [StandardScaler, MinMaxScaler])
def test_a_step_that_works_in_place_leaves_the_rows_alone(scaler):
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.normal(50, 10, (60, 2)), columns=["a", "b"]), rng.normal(size=60)
    in_place, copying = (
        MonteCarloBootstrap(model, n_resamples=10, random_state=0).fit(X, y).replicates_
        for model in (make_pipeline(scaler(copy=copy), Ridge()) for copy in (False, True))
    )
    assert_allclose(in_place, copying)
