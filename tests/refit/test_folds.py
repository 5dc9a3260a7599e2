"""No inner fold has copies of a row, or rows of a cluster, on both sides."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor, StackingRegressor
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge, RidgeCV
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    LeaveOneOut,
    PredefinedSplit,
    ShuffleSplit,
    TimeSeriesSplit,
    TunedThresholdClassifierCV,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from skboot import MonteCarloBootstrap
from skboot.exceptions import DesignWarning
from skboot.models import BootstrapSplit, ModelParameters

N = 30
X = np.column_stack([np.arange(N), np.arange(N) % 10]).astype(float)
Y = np.random.default_rng(0).normal(size=N)


class Spy(BaseEstimator):
    """Raises when it is scored on a value of one column that it was fitted to."""

    def __init__(self, column=0):
        self.column = column

    def fit(self, X, y):
        self.seen_, self.classes_ = X[:, self.column], np.unique(y)
        return self

    def predict(self, X):
        return np.zeros(len(X))

    def score(self, X, y):
        distances = np.abs(X[:, self.column, None] - self.seen_)
        assert distances.min() > 1e-9, "leak"
        return 0.0


class SpyRegressor(RegressorMixin, Spy):
    score = Spy.score


class SpyClassifier(ClassifierMixin, Spy):
    score = Spy.score


def search(model, cv, grid=None):
    return GridSearchCV(
        model,
        grid or {},
        cv=cv,
        error_score="raise",
        scoring=lambda m, X, y: 0.0 if isinstance(m, GridSearchCV) else m.score(X, y),
    )


def boot(model, attributes="best_score_", n_resamples=4, **options):
    statistic = ModelParameters(model, attributes)
    options = {"random_state": 0, "on_failure": "raise", **options}
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, **options)


def test_spy_sees_the_leak_of_a_plain_loop():
    rows = np.random.default_rng(0).integers(N, size=N)
    with pytest.raises(AssertionError, match="leak"):
        search(SpyRegressor(), 3).fit(X[rows], Y[rows])


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "cv",
    [
        None,
        KFold(3, shuffle=True),
        ShuffleSplit(2),
        LeaveOneOut(),
        TimeSeriesSplit(2),
        BootstrapSplit(2),
        PredefinedSplit(np.arange(N) % 3),
        list(KFold(3).split(X)),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_copies_share_a_fold(cv, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        boot(search(SpyRegressor(), cv)).fit(X, Y)


def test_copies_share_a_fold_when_nested():
    shuffled = KFold(3, shuffle=True)
    inner = search(SpyRegressor(), shuffled)
    boot(search(inner, shuffled)).fit(X, Y)
    boot(search(inner, 2, {"cv": [2, shuffled]})).fit(X, Y)
    piped = GridSearchCV(make_pipeline(PCA(), inner), {}, scoring="r2", cv=2, error_score="raise")
    boot(piped).fit(X, Y)
    stack = StackingRegressor([("inner", inner)], Ridge(), cv=2)
    boot(stack, "final_estimator_.intercept_").fit(X, Y)


@pytest.mark.parametrize("cv", [3, KFold(3, shuffle=True), GroupKFold(3)])
def test_clusters_share_a_fold(cv):
    boot(search(SpyRegressor(1), cv)).fit(X, Y, groups=X[:, 1])
    boot(search(SpyClassifier(1), cv)).fit(X, np.arange(N) // 10 % 2, groups=X[:, 1])


def test_folds_stay_stratified():
    def share(model, X, y):
        return y[np.unique(X[:, 0], return_index=True)[1]].mean()

    model = GridSearchCV(SpyClassifier(), {}, cv=3, scoring=share)
    fit = boot(model, lambda m: m.cv_results_["std_test_score"][0]).fit(X, np.arange(N) >= 15)
    assert fit.replicates_.max() < 0.15  # Unstratified folds of these sorted labels give 0.4.


def test_tied_rows_are_not_taken_for_copies():
    binary = np.random.default_rng(0).integers(2, size=(80, 2))
    model = GridSearchCV(RidgeCV([1.0], cv=5), {}, cv=2, error_score="raise")
    assert np.isfinite(
        boot(model, n_resamples=2).fit(binary[:, :1], binary[:, 1]).replicates_
    ).all()


def test_search_on_noise_finds_no_signal():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(80, 20)), rng.normal(size=80)
    model = GridSearchCV(KNeighborsRegressor(weights="distance"), {"n_neighbors": [3, 9]})
    fit = boot(model, n_resamples=10).fit(X, y)
    assert fit.estimate_ == model.fit(X, y).best_score_
    rows = fit.resample_indices(0)
    assert fit.replicates_.mean() < 0 < model.fit(X[rows], y[rows]).best_score_


def test_lasso_cv_against_hand_made_folds():
    fit = boot(LassoCV(cv=3), "auto").fit(X, Y + X[:, 1])
    rows = np.sort(fit.resample_indices(1))
    distinct = np.unique(rows)
    folds = [
        (np.flatnonzero(np.isin(rows, distinct[a])), np.flatnonzero(np.isin(rows, distinct[b])))
        for a, b in KFold(3).split(distinct)
    ]
    assert_allclose(
        fit.replicates_[1, :2], LassoCV(cv=folds).fit(X[rows], (Y + X[:, 1])[rows]).coef_
    )


def test_other_estimators_accept_the_folds_and_repeat():
    shuffled = KFold(3, shuffle=True)
    for model, attributes, y in [
        (RFECV(Ridge(), cv=shuffled), "n_features_", Y),
        (RidgeCV(cv=shuffled), "best_score_", Y),
        (TunedThresholdClassifierCV(LogisticRegression(), cv=0.4), "best_threshold_", Y > 0),
        (
            CalibratedClassifierCV(LogisticRegression(), cv=2),
            lambda m: m.predict_proba(X[:1]),
            Y > 0,
        ),
    ]:
        first, second = (boot(model, attributes, 2).fit(X, y) for _ in range(2))
        assert_array_equal(first.replicates_, second.replicates_)


def test_target_encoder_does_not_leak():
    if tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9):
        pytest.skip("TargetEncoder takes no splitter")
    rng = np.random.default_rng(0)
    ids, y = np.arange(200)[:, None], rng.normal(size=200)
    model = make_pipeline(TargetEncoder(), Ridge(10))
    first, second = (boot(model, "coef_").fit(ids, y) for _ in range(2))
    assert_array_equal(first.replicates_, second.replicates_)
    rows = first.resample_indices(0)
    assert first.replicates_.max() <= 0 < 0.5 < model.fit(ids[rows], y[rows])[-1].coef_[0]


@pytest.mark.parametrize(
    ("model", "match"),
    [
        (RidgeCV(), "leave-one-out"),
        (RandomForestRegressor(25, oob_score=True), "oob_score_ is too high"),
        (GradientBoostingRegressor(n_estimators=3, n_iter_no_change=1), "validation_fraction"),
    ],
)
def test_unprotected_hold_outs_warn_once(model, match):
    with pytest.warns(DesignWarning, match=match) as caught:
        fit = boot(model, "auto").fit(X, Y)
    assert len(caught) == 1
    assert "inner_hold_out" in set(fit.diagnostics().check)


@pytest.mark.parametrize("groups", [None, X[:, 1]])
@pytest.mark.parametrize(
    ("counted", "shares"),
    [
        (ShuffleSplit(2, train_size=15, test_size=15), ShuffleSplit(2, train_size=0.5)),
        (ShuffleSplit(2, train_size=24, test_size=6), ShuffleSplit(2, train_size=0.8)),
    ],
)
def test_sizes_of_folds_are_shares_of_the_data(counted, shares, groups):
    def trained_on(cv):
        model = GridSearchCV(SpyRegressor(), {}, cv=cv, scoring=lambda m, X, y: len(m.seen_))
        return boot(model, n_resamples=20).fit(X, Y, groups=groups)

    fit = trained_on(counted)
    assert fit.estimate_ == counted.train_size
    assert_array_equal(fit.replicates_, trained_on(shares).replicates_)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.MonteCarloWarning")
@pytest.mark.parametrize(
    "cv", [ShuffleSplit(2, train_size=24, test_size=6), TimeSeriesSplit(2, test_size=12)]
)
def test_counted_folds_serve_the_jackknife_too(cv):
    fit = boot(GridSearchCV(Ridge(), {}, cv=cv), "coef_", 39).fit(X, Y)
    assert np.isfinite(tuple(fit.confidence_interval(0.5, method="bca"))).all()


def test_sizes_of_a_group_splitter_count_clusters():
    cv = GroupShuffleSplit(2, train_size=8, test_size=2)
    model = GridSearchCV(SpyRegressor(1), {}, cv=cv, scoring=lambda m, X, y: len(set(m.seen_)))
    fit = boot(model).fit(X, Y, groups=X[:, 1])
    drawn = [len(set(X[fit.resample_indices(b), 1])) for b in range(4)]
    assert fit.estimate_ == 8
    assert_array_equal(fit.replicates_, np.floor(0.8 * np.array(drawn)))


def test_a_group_splitter_takes_groups_of_one_row_but_needs_some():
    model = GridSearchCV(Ridge(), {}, cv=GroupKFold(3))
    fit = boot(model).fit(X, Y, groups=np.arange(N))
    assert fit.estimate_ == pytest.approx(model.fit(X, Y, groups=np.arange(N)).best_score_)
    with pytest.raises(ValueError, match="'groups' parameter should not be None"):
        boot(model).fit(X, Y)
