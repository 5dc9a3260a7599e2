"""Every built-in against NumPy, SciPy or scikit-learn on the same resamples, under each design."""

import functools

import numpy as np
import pandas as pd
import pytest
from oracles import X8, all_resamples, assert_same_distribution
from scipy import stats
from sklearn.metrics import roc_auc_score

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.schemes import Stationary
from skboot.statistics import Difference, Quantile, Ratio, TrimmedMean, Variance

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.FailedResampleWarning")


def unless_constant(function):
    return lambda *columns: np.nan if min(map(np.ptp, columns)) == 0 else function(*columns)


def pairwise_auc(labels, scores):
    gaps = scores[labels == 1][:, None] - scores[labels == 0]
    return (np.sign(gaps).mean() + 1) / 2 if gaps.size else np.nan


def standard_moment(x, k):
    return np.mean(((x - x.mean()) / x.std()) ** k)


SINGLE = {
    "mean": lambda x: x.mean(),
    "sum": lambda x: x.sum(),
    "var": lambda x: x.var(ddof=1),
    "std": lambda x: x.std(ddof=1),
    "cv": lambda x: x.std(ddof=1) / x.mean(),
    "skew": unless_constant(lambda x: standard_moment(x, 3)),
    "kurtosis": unless_constant(lambda x: standard_moment(x, 4) - 3),
    "median": lambda x: np.median(x),
    "min": lambda x: x.min(),
    "max": lambda x: x.max(),
    Quantile(0.3): lambda x: np.quantile(x, 0.3),
    TrimmedMean(0.2): lambda x: np.sort(x)[len(x) // 5 : len(x) - len(x) // 5].mean(),
    Variance(0): lambda x: x.var(),
}
PAIRED = {
    "corr": unless_constant(lambda x, y: np.corrcoef(x, y)[0, 1]),
    "spearman": unless_constant(lambda x, y: np.corrcoef(stats.rankdata([x, y], axis=1))[0, 1]),
    "cov": lambda x, y: np.cov(x, y)[0, 1],
    "ratio": lambda x, y: x.sum() / y.sum(),
    "auc": pairwise_auc,
}
ORACLES = SINGLE | PAIRED
every_built_in = pytest.mark.parametrize("statistic", ORACLES, ids=str)


def columns_for(statistic, n, seed=0):
    """Positive data with ties."""
    rng = np.random.default_rng(seed)
    x, y = rng.choice(rng.lognormal(size=n + 2), (2, n))
    x[:2], y[:2] = (0.3, 0.7), (1.9, 0.2)
    if statistic == "auc":
        x = np.arange(n) % 2.0
    return (x, y) if statistic in PAIRED else (x,)


def on_rows(statistic, columns, resamples):
    return np.array([ORACLES[statistic](*(c[rows] for c in columns)) for rows in resamples])


@every_built_in
@pytest.mark.parametrize(("counts", "size"), [([1] * 5, None), ([2, 1, 0, 2], None), ([1] * 6, 4)])
def test_enumeration_equals_brute_force(statistic, counts, size):
    columns = columns_for(statistic, len(counts))
    estimator = ExactBootstrap(
        statistic, algorithm="enumerate", resample_size=size, weight_type="frequency"
    )
    fit = estimator.fit(*columns, sample_weight=counts)
    rows = np.repeat(np.arange(len(counts)), counts)
    expected = on_rows(statistic, columns, rows[all_resamples(len(rows), size)])
    assert fit.estimate_ == pytest.approx(on_rows(statistic, columns, [rows])[0])
    assert fit.failure_rate_ == pytest.approx(np.isnan(expected).mean())
    assert_same_distribution(fit.distribution_, expected)


DESIGNS = {
    "rows": ({}, {}),
    "frequencies": ({"weight_type": "frequency"}, {"sample_weight": np.arange(40) % 4}),
    "clusters": ({}, {"groups": np.arange(40) ** 2 // 70}),
    "strata": ({}, {"strata": np.arange(40) % 3}),
    "both": ({}, {"groups": np.arange(40) // 3, "strata": np.arange(40) // 3 % 2}),
    "blocks": ({"scheme": Stationary(4)}, {}),
    "resized": ({"resample_size": 17}, {}),
}


@every_built_in
@pytest.mark.parametrize("design", DESIGNS)
def test_kernels_equal_the_oracle_on_the_same_resamples(statistic, design):
    columns, (parameters, arguments) = columns_for(statistic, 40), DESIGNS[design]
    estimator = MonteCarloBootstrap(statistic, n_resamples=30, random_state=1, **parameters)
    fit = estimator.fit(*columns, **arguments)
    expected = on_rows(statistic, columns, map(fit.resample_indices, range(30)))
    np.testing.assert_allclose(fit.replicates_, expected, rtol=1e-10, atol=1e-12)


@every_built_in
@pytest.mark.parametrize("design", ["rows", "frequencies", "clusters", "strata"])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.EdgeWarning")
@pytest.mark.filterwarnings("ignore::skboot.exceptions.DegenerateWarning")
@pytest.mark.filterwarnings("ignore::skboot.exceptions.MonteCarloWarning")
@pytest.mark.filterwarnings("ignore::skboot.exceptions.CoverageWarning")
def test_short_cut_jackknives_equal_the_general_one(statistic, design):
    columns, arguments = columns_for(statistic, 40, seed=3), DESIGNS[design][1]
    options = {"n_resamples": 199, "random_state": 2, "weight_type": "frequency"}
    built_in, plain = (
        MonteCarloBootstrap(s, **options).fit(*columns, **arguments)
        for s in (statistic, with_arity(ORACLES[statistic], len(columns)))
    )
    np.testing.assert_allclose(
        built_in.confidence_interval(0.8, method="bca"),
        plain.confidence_interval(0.8, method="bca"),
    )


def with_arity(function, count):
    return (lambda x: function(x)) if count == 1 else (lambda x, y: function(x, y))


WEIGHTED = {
    "mean": lambda x, weights: np.average(x, weights=weights),
    "sum": lambda x, weights: x @ weights,
    "var": lambda x, weights: np.cov(x, aweights=weights, ddof=0) * len(x) / (len(x) - 1),
    "corr": lambda x, y, weights: (
        (c := np.cov(x, y, aweights=weights))[0, 1] / np.sqrt(c[0, 0] * c[1, 1])
    ),
    "ratio": lambda x, y, weights: (x @ weights) / (y @ weights),
    "auc": lambda x, y, weights: roc_auc_score(x, y, sample_weight=weights),
}


@pytest.mark.parametrize("statistic", WEIGHTED)
def test_rows_carry_their_sampling_weights(statistic):
    columns, weights = columns_for(statistic, 40), np.random.default_rng(4).uniform(0.2, 5, 40)
    built_in, plain = (
        MonteCarloBootstrap(s, n_resamples=40, weight_type="sampling", random_state=0).fit(
            *columns, sample_weight=weights
        )
        for s in (statistic, WEIGHTED[statistic])
    )
    assert built_in.estimate_ == pytest.approx(plain.estimate_)
    np.testing.assert_allclose(built_in.replicates_, plain.replicates_)


@pytest.mark.parametrize("statistic", [s for s in ORACLES if s != "sum"], ids=str)
def test_equal_sampling_weights_change_nothing(statistic):
    columns = columns_for(statistic, 25)
    estimator = MonteCarloBootstrap(statistic, n_resamples=50, random_state=0)
    expected = estimator.fit(*columns).replicates_
    estimator.set_params(weight_type="sampling").fit(*columns, sample_weight=np.full(25, 0.37))
    np.testing.assert_allclose(estimator.replicates_, expected, atol=1e-12)


@pytest.mark.parametrize("statistic", ["mean", "var", "cv", "corr", "ratio", "auc", "spearman"])
def test_closed_form_standard_errors_approach_the_jackknife(statistic):
    rng = np.random.default_rng(5)
    x = rng.normal(5, 1, 90)
    columns = (x, x + rng.normal(size=90)) if statistic in PAIRED else (x,)
    if statistic == "auc":
        columns = (1.0 * (x > 5), columns[1])
    built_in, plain = (
        MonteCarloBootstrap(s, n_resamples=79, random_state=0).fit(*columns)
        for s in (statistic, with_arity(ORACLES[statistic], len(columns)))
    )
    found, expected = (f.confidence_interval(0.8, method="studentized") for f in (built_in, plain))
    np.testing.assert_allclose(found, expected, atol=0.05 * built_in.standard_error_)


def test_scipy_defines_the_shape_statistics():
    x = columns_for("skew", 30)[0]
    fit = MonteCarloBootstrap({"s": "skew", "k": "kurtosis", "t": TrimmedMean(0.1)}).fit(x)
    expected = [stats.skew(x), stats.kurtosis(x), stats.trim_mean(x, 0.1)]
    np.testing.assert_allclose(fit.estimate_, expected)


@pytest.mark.parametrize("statistic", ["var", "std", "skew", "kurtosis", "corr", "cov"])
def test_far_apart_clumps_do_not_cancel(statistic):
    x = np.array([0.11, 0.23, 0.47, 1e8 + 0.25, 1e8 + 1.5])
    columns = (x, x[::-1] * 1.5) if statistic in PAIRED else (x,)
    fit = MonteCarloBootstrap(statistic, n_resamples=300, random_state=0).fit(*columns)
    resamples = [fit.resample_indices(b) for b in range(300)]
    expected = [ORACLES[statistic](*(c[r] - c[r[0]] for c in columns)) for r in resamples]
    np.testing.assert_allclose(fit.replicates_, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    "function",
    [np.mean, np.median, np.var, np.std, functools.partial(np.std, ddof=1), np.ptp],
    ids=["mean", "median", "var", "std", "partial", "ptp"],
)
@pytest.mark.parametrize("data", [X8, np.c_[X8, X8[::-1] ** 2]], ids=["vector", "matrix"])
def test_numpy_functions_keep_their_meaning(function, data):
    fit = MonteCarloBootstrap(function, n_resamples=25, random_state=0).fit(data)
    assert fit.estimate_ == pytest.approx(function(data))
    expected = [function(data[fit.resample_indices(b)]) for b in range(25)]
    np.testing.assert_allclose(fit.replicates_, expected)


def test_recognised_callables_reach_the_kernels():
    """A plain callable on 14 distinct rows is refused; a kernel does it."""
    x = np.sqrt(np.arange(14))
    fit = ExactBootstrap(np.var, algorithm="enumerate").fit(x)
    assert fit.estimate_ + fit.bias_ == pytest.approx(x.var() * 13 / 14, rel=1e-12)


def test_roc_auc_score_takes_labels_and_scores():
    labels, scores = columns_for("auc", 50)
    fit = MonteCarloBootstrap(roc_auc_score, n_resamples=20, random_state=0).fit(labels, scores)
    rows = map(fit.resample_indices, range(20))
    np.testing.assert_allclose(fit.replicates_, [roc_auc_score(labels[r], scores[r]) for r in rows])


def test_columns_and_levels_are_named():
    frame = pd.DataFrame({"a": X8, "b": -X8})
    fit = MonteCarloBootstrap(Quantile([0.25, 0.75]), n_resamples=9).fit(frame)
    assert fit.statistic_names_ == ["a[q0.25]", "a[q0.75]", "b[q0.25]", "b[q0.75]"]
    np.testing.assert_allclose(fit.estimate_, np.quantile(frame, [0.25, 0.75], axis=0).T)
    assert MonteCarloBootstrap(n_resamples=9).fit(frame).statistic_names_ == ["a", "b"]


def test_statistics_can_be_called():
    assert Difference(Quantile(0.9))(X8, X8[:5]) == pytest.approx(
        np.quantile(X8, 0.9) - np.quantile(X8[:5], 0.9)
    )
    assert Ratio("var")(X8, 2 * X8) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Quantile(90), "0.9 for 90%"),
        (lambda: TrimmedMean(0.5), "each end"),
        (lambda: Variance(-1), "ddof"),
        (lambda: Difference("meen"), "Did you mean 'mean'"),
        (lambda: MonteCarloBootstrap("corr").fit(X8), "two columns"),
        (lambda: MonteCarloBootstrap("auc").fit(X8, X8 > 10), "exactly two labels"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("size", [None, 1000])
def test_order_statistics_of_large_data(size):
    x = np.random.default_rng(0).normal(size=300_001)
    statistic = {"q": Quantile(0.7), "t": TrimmedMean(0.2)}
    fit = MonteCarloBootstrap(statistic, n_resamples=3, resample_size=size, random_state=0).fit(x)
    resamples = [x[fit.resample_indices(b)] for b in range(3)]
    expected = [(np.quantile(r, 0.7), stats.trim_mean(r, 0.2)) for r in resamples]
    np.testing.assert_allclose(fit.replicates_, expected, atol=1e-12)
