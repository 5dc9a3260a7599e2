"""A bucketed fit against the ordinary bootstrap, and against the statistic on its own resamples."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import LinearRegression

from skboot import MonteCarloBootstrap
from skboot._buckets import inputs
from skboot.metrics import ClassificationReport
from skboot.statistics import Columns, FromMeans, Quantile, Variance

N = 70_000


@pytest.fixture(autouse=True)
def several_chunks(monkeypatch):
    monkeypatch.setattr(inputs, "CHUNK_ROWS", 30_000)


def make_frame(n, seed=0):
    rng = np.random.default_rng(seed)
    user = rng.integers(n // 8, size=n)
    x = rng.normal(size=n) + rng.normal(size=n // 8)[user]
    p = 1 / (1 + np.exp(-x))
    truth = (rng.random(n) < p).astype(int)
    kind = rng.integers(3, size=n)
    views = 1 + rng.poisson(3, n)
    return pd.DataFrame(
        {
            "x": x,
            "z": 3 + x + rng.normal(size=n),
            "u": rng.exponential(size=n),
            "p": p,
            "truth": truth,
            "guess": (p > 0.5).astype(int),
            "kind": np.array(list("abc"))[kind],
            "called": np.array(list("abc"))[np.where(rng.random(n) < 0.7, kind, 0)],
            "views": views,
            "clicks": rng.binomial(views, p / 2),
            "user": user,
            "arm": np.where(user % 3 == 0, "control", "test"),
            "w": rng.lognormal(0, 0.5, n),
        }
    )


FRAME = make_frame(N)


def least_squares(d):
    model = LinearRegression().fit(d[["x", "u"]], d.z)
    return [*model.coef_, model.intercept_]


def of_pair(metric, first, second):
    return Columns(metric, [first, second]), lambda d: metric(d[first], d[second])


CASES = {
    "mean": (Columns("mean", ["x", "truth"]), lambda d: d[["x", "truth"]].mean()),
    "np.mean": (Columns(np.mean, "x"), lambda d: d.x.mean()),
    "var": (Columns(Variance(0), "z"), lambda d: d.z.var(ddof=0)),
    "std of 0/1": (Columns("std", "truth"), lambda d: d.truth.std()),
    "cv": (Columns("cv", "u"), lambda d: d.u.std() / d.u.mean()),
    "skew": (Columns("skew", "u"), lambda d: stats.skew(d.u)),
    "kurtosis": (Columns("kurtosis", "z"), lambda d: stats.kurtosis(d.z)),
    "corr": (Columns("corr", ["x", "z"]), lambda d: d.x.corr(d.z)),
    "cov": (Columns("cov", ["x", "z"]), lambda d: d.x.cov(d.z)),
    "ratio": (Columns("ratio", ["clicks", "views"]), lambda d: d.clicks.sum() / d.views.sum()),
    "geometric": (Columns(FromMeans(np.log, np.exp), "u"), lambda d: stats.gmean(d.u)),
    "median": (Columns("median", "x"), lambda d: d.x.median()),
    "rounded": (Columns(Quantile([0.1, 0.99]), "views"), lambda d: d.views.quantile([0.1, 0.99])),
    "tail": (Columns(Quantile(0.999), "u"), lambda d: d.u.quantile(0.999)),
    "max": (Columns("max", "u"), lambda d: d.u.max()),
    "accuracy": of_pair(metrics.accuracy_score, "truth", "guess"),
    "f1": of_pair(metrics.f1_score, "truth", "guess"),
    "f1_macro": of_pair(partial(metrics.f1_score, average="macro"), "kind", "called"),
    "matthews": of_pair(metrics.matthews_corrcoef, "kind", "called"),
    "log_loss": of_pair(metrics.log_loss, "truth", "p"),
    "brier": of_pair(metrics.brier_score_loss, "truth", "p"),
    "rmse": of_pair(metrics.root_mean_squared_error, "z", "x"),
    "r2": of_pair(metrics.r2_score, "z", "x"),
    "median error": of_pair(metrics.median_absolute_error, "z", "x"),
}


def bucketed(statistic, n_resamples=199, n_buckets=4096, **options):
    return MonteCarloBootstrap(
        statistic, n_resamples=n_resamples, n_buckets=n_buckets, random_state=0, **options
    )


@pytest.mark.parametrize("case", CASES)
def test_estimates_and_replicates_are_those_of_the_rows(case):
    statistic, plain = CASES[case]
    fit = bucketed(statistic).fit(FRAME)
    np.testing.assert_allclose(fit.estimate_, plain(FRAME), rtol=1e-10)
    rows = FRAME.iloc[fit.resample_indices(5)]
    np.testing.assert_allclose(fit.replicates_[5], plain(rows), rtol=1e-10)


@pytest.mark.parametrize("intercept", [True, False])
def test_least_squares_is_that_of_the_rows(intercept):
    frame = FRAME[["x", "u", "z", "user", "w"]].assign(u=FRAME.u + 1e4 * intercept)
    model = LinearRegression(fit_intercept=intercept)
    fit = bucketed(model, weight_type="sampling").fit(frame, "z", groups="user", sample_weight="w")
    assert fit.statistic_names_ == ["x", "u", "intercept"][: 2 + intercept]
    for values, d in (
        (fit.estimate_, frame),
        (fit.replicates_[0], frame.iloc[fit.resample_indices(0)]),
    ):
        model.fit(d[["x", "u"]], d.z, d.w)
        np.testing.assert_allclose(values, [*model.coef_, model.intercept_][: 2 + intercept], 1e-8)


DESIGNS = {
    "rows": {},
    "clusters by arm": {"groups": "user", "by": "arm"},
    "weights": {"sample_weight": "w"},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_standard_errors_are_the_ordinary_bootstrap_s(design):
    names = ["mean", "var", "ratio", "median", "f1_macro", "log_loss", "r2"]
    statistic = {name: CASES[name][0] for name in names}
    statistic["auc"] = Columns("auc", ["truth", "p"])
    if "groups" not in DESIGNS[design]:
        statistic["sum"] = Columns("sum", "z")
    frame = FRAME[:12_000]
    estimator = bucketed(statistic, 3000, weight_type="sampling")
    errors = estimator.fit(frame, **DESIGNS[design]).standard_error_
    estimate = estimator.estimate_
    names = estimator.statistic_names_
    ordinary = estimator.set_params(n_buckets="auto").fit(frame, **DESIGNS[design])
    assert names == ordinary.statistic_names_
    np.testing.assert_allclose(estimate, ordinary.estimate_, rtol=1e-6)
    # The noise of the buckets is 1.1%, and that of each set of resamples 1.3%: 2.1% in all.
    np.testing.assert_allclose(errors, ordinary.standard_error_, rtol=4 * 0.021)


@pytest.mark.parametrize("shares", [[1], [0.5, 0.5], [0.8, 0.15, 0.0497, 0.0003]])
def test_a_total_does_not_vary_with_the_sizes_of_the_buckets(shares):
    rng = np.random.default_rng(0)
    x = rng.normal(100, 1, N)
    level = rng.choice(len(shares), N, p=shares)
    fit = bucketed("sum", 4000).fit(x, by=level)
    terms = x[:, np.newaxis] * (level[:, np.newaxis] == np.arange(len(shares)))
    np.testing.assert_allclose(fit.estimate_, terms.sum(axis=0), rtol=1e-12)
    np.testing.assert_allclose(fit.standard_error_, N**0.5 * terms.std(axis=0), rtol=0.06)
    assert fit.replicates_.sum(axis=1).std() < 1.05 * N**0.5 * np.hypot(1, 100 * 0.0003**0.5)


@pytest.mark.parametrize("x", [np.arange(N, dtype=float), np.arange(N) % 2, np.arange(N) % 4096])
def test_trends_and_cycles_do_not_reach_the_buckets(x):
    assert bucketed("mean", 4000).fit(x).standard_error_ == pytest.approx(x.std() / N**0.5, 0.06)


def test_powers_do_not_cancel_far_from_zero():
    level = np.arange(N) % 2
    x = FRAME.x.to_numpy() + 1e9 * level
    fit = bucketed({"var": "var", "kurtosis": "kurtosis"}).fit(x, by=level)
    parts = [x[level == k] - 1e9 * k for k in (0, 1)]
    expected = [f(part) for part in parts for f in (partial(np.var, ddof=1), stats.kurtosis)]
    np.testing.assert_allclose(fit.estimate_, expected, rtol=1e-8)


HARD = {
    "crowded": lambda r: np.where(
        r.random(2 * N) < 0.6, 1 + 1e-9 * r.random(2 * N), r.normal(size=2 * N) * 9
    ),
    "offset": lambda r: 1e9 + r.normal(size=N),
    "mostly zero": lambda r: r.exponential(size=N) * (r.random(N) < 0.5) * r.choice([-1, 1], N),
    "infinite": lambda r: np.r_[r.normal(size=N), np.inf, -np.inf, np.inf],
    "two values": lambda r: np.arange(N) % 2,
    "few": lambda r: r.normal(size=7),
}


@pytest.mark.parametrize("data", HARD)
def test_a_quantile_is_exact_however_the_values_lie(data):
    x = HARD[data](np.random.default_rng(0))
    q = [0.2, 0.5, 0.77]
    fit = bucketed(Quantile(q)).fit(x)
    np.testing.assert_allclose(fit.estimate_, np.quantile(x, q), rtol=1e-14)
    np.testing.assert_allclose(
        fit.replicates_[1], np.quantile(x[fit.resample_indices(1)], q), 1e-14
    )


def test_a_median_follows_clusters_far_beyond_the_window():
    rng = np.random.default_rng(0)
    cluster = rng.integers(40, size=N)
    x = rng.normal(size=40)[cluster] + rng.normal(size=N)
    fit = bucketed("median").fit(x, groups=cluster)
    medians = np.array([np.median(x[fit.resample_indices(b)]) for b in range(40)])
    assert fit.estimate_ == np.median(x)
    assert np.all(np.abs(fit.replicates_[:40] - medians) <= 0.07 * np.abs(medians - fit.estimate_))


@pytest.mark.parametrize("scores", ["plain", "rounded", "saturated", "separated", "few"])
def test_the_area_is_that_of_the_rows(scores):
    x = FRAME.x.to_numpy()
    truth = FRAME.truth.to_numpy()
    x = {
        "plain": x,
        "rounded": x.round(),
        "saturated": 1 / (1 + np.exp(-8 * x)),
        "separated": FRAME.p.to_numpy() + truth * (1 - 1e-3),
        "few": x[:300],
    }[scores]
    truth = truth[: len(x)]
    fit = bucketed("roc_auc").fit(np.array(["no", "yes"])[truth], x)
    slack = 0.02 * fit.standard_error_ + 1e-15
    assert fit.estimate_ == pytest.approx(metrics.roc_auc_score(truth, x), rel=0, abs=slack)
    rows = fit.resample_indices(2)
    area = metrics.roc_auc_score(truth[rows], x[rows])
    assert fit.replicates_[2] == pytest.approx(area, rel=0, abs=5 * slack)


def test_models_levels_and_missing_values_are_as_without_buckets():
    frame = FRAME[["truth", "guess", "arm", "kind"]].assign(new=(FRAME.x > 0.3) * 1.0)
    frame.loc[::17, "new"] = np.nan
    frame["arm"] = pd.Categorical(frame.arm, ["test", "control"])
    arguments = {"y": {"old": "guess", "new": "new"}, "by": ["arm", "kind"]}
    estimator = bucketed(ClassificationReport(), 20, nan_policy="omit")
    estimate = estimator.fit(frame, **arguments).estimate_
    names = estimator.statistic_names_
    assert (estimator.resample_indices(0) % 17).all()
    estimator.set_params(n_buckets="auto").fit(frame, **arguments)
    assert names == estimator.statistic_names_
    np.testing.assert_allclose(estimate, estimator.estimate_, rtol=1e-12)


def test_an_area_of_one_is_exactly_one():
    assert bucketed("auc").fit(FRAME.x > 0.123, FRAME.x).replicates_.tolist() == [1.0] * 199
