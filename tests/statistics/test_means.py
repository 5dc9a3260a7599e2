"""Functions of any number of means, and blocks of columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot._sample import build_sample, copy_inputs
from skboot.statistics import FromMeans
from skboot.statistics._base import Options
from skboot.statistics._examine import examine
from skboot.statistics._resolve import as_statistic

RNG = np.random.default_rng(0)
X, Y = RNG.gamma(2, size=(2, 60))
DESIGNS = [
    {},
    {"groups": np.arange(60) % 17},
    {"sample_weight": RNG.uniform(0.5, 2, 60), "strata": np.arange(60) % 2},
]


def fit(statistic, *data, size=300, **design):
    estimator = MonteCarloBootstrap(
        statistic, n_resamples=size, random_state=0, weight_type="sampling"
    )
    return estimator.fit(*data, **design)


def assert_same_inference(ours, theirs, tolerance=1e-6):
    assert_allclose(ours.replicates_, theirs.replicates_, 1e-7)
    for method in ("bca", "studentized"):
        assert_allclose(*(f.confidence_interval(method=method) for f in (ours, theirs)), tolerance)


def products(x, y):
    return x, y, x * x, y * y, x * y


def correlation(x, y, xx, yy, xy):
    return (xy - x * y) / np.sqrt((xx - x * x) * (yy - y * y))


@pytest.mark.parametrize("design", DESIGNS)
def test_it_agrees_with_the_built_in_correlation(design):
    ours = fit(FromMeans(products, correlation, bounds=(-1, 1)), X, Y, **design)
    assert_same_inference(ours, fit("corr", X, Y, **design))
    assert list(ours.statistic_names_) == ["correlation"]


def test_standard_errors_survive_a_mean_far_from_zero_and_need_no_complex_numbers():
    def deviation(x, xx):
        assert x.dtype == xx.dtype == float
        return np.sqrt(np.abs(xx - x * x))

    ours = fit(FromMeans(lambda x: (x, x * x), deviation), X + 1000)
    assert_same_inference(ours, fit(np.std, X + 1000), 1e-4)


def test_many_terms_and_named_outputs():
    def terms(rows):
        return tuple(rows["x"] ** (k / 10) for k in range(20))

    statistic = FromMeans(terms, lambda *means: {"tenth": means[10], "ratio": means[10] / means[5]})
    ours = fit(statistic, pd.DataFrame({"x": X}))
    assert list(ours.statistic_names_) == ["tenth", "ratio"]
    assert_same_inference(
        ours, fit({"tenth": FromMeans(lambda x, y: x), "ratio": "ratio"}, X, X**0.5)
    )


def test_the_means_are_the_default_outputs():
    assert_same_inference(fit(FromMeans(lambda x, y: (x, y)), X, Y), fit("mean", np.c_[X, Y]))
    assert_same_inference(fit(FromMeans(np.log), X), fit("mean", np.log(X)))


@pytest.mark.parametrize("n", [6, 12])
def test_exact_enumeration(n):
    def nine(x, y):
        return (*products(x, y), x**3, y**3, x**4, y**4)

    statistic = FromMeans(nine, lambda *m: {"mean": m[0], "ratio": m[7] / m[1]})
    ours = ExactBootstrap(statistic).fit(X[:n], Y[:n])
    theirs = ExactBootstrap("mean").fit(X[:n]), ExactBootstrap("ratio").fit(X[:n] ** 4, Y[:n])
    assert_allclose(ours.standard_error_, [f.standard_error_ for f in theirs], 1e-9)
    limits = np.transpose([tuple(f.confidence_interval(method="bca")) for f in theirs])
    assert_allclose(ours.confidence_interval(method="bca"), limits, 1e-9)


@pytest.mark.parametrize(
    "terms",
    [
        lambda x: x - x.mean(),
        lambda x: (x, x / x.max()),
        lambda x: x > np.median(x),
        lambda x: x * Y,
        lambda x: x - np.roll(x, 1),
        np.cumsum,
        np.sort,
        np.argsort,
    ],
)
@pytest.mark.parametrize("x", [X, np.arange(60.0) % 5])
def test_terms_that_are_not_row_by_row_are_refused(terms, x):
    with pytest.raises(ValueError, match="row by row"):
        fit(FromMeans(terms), x)


def test_other_mistakes_are_named():
    with pytest.raises(ValueError, match="a number for each"):
        fit(FromMeans(np.mean), X)
    with pytest.raises(ValueError, match="y is None"):
        fit(FromMeans(products), X)
    for combine in (max, lambda a, b: np.max([a, b]), lambda a, b: a / b.sum()):
        with pytest.raises(ValueError, match="each element alone"):
            fit(FromMeans(lambda x, y: (x, y), combine), X, Y)
    with pytest.raises(ValueError, match="bounds"):
        FromMeans(np.log, bounds=(1, 0))


def test_a_function_that_changes_after_the_fit_is_noticed():
    power = [2]
    found = fit(FromMeans(np.log, lambda mean: mean ** power[0]), X)
    power[0] = 3
    with pytest.raises(ValueError, match="variable that has changed"):
        found.confidence_interval(method="bca")


@pytest.mark.parametrize("design", DESIGNS)
def test_its_range_is_probed_as_a_callables_is(design):
    def ratio(x, y, sample_weight=None):
        return np.average(x, weights=sample_weight) / np.average(y, weights=sample_weight)

    samples = [build_sample(copy_inputs(X, Y, **design), weight_type="sampling")]
    ours, theirs = (
        as_statistic(f)._bind(samples, Options()).kinds(lambda one: examine(one, {}))[0]
        for f in (FromMeans(lambda x, y: (x, y), np.divide), ratio)
    )
    assert_allclose(ours.extremes, theirs.extremes, 1e-12)


def test_it_leaves_the_data_alone_and_pickles():
    def in_place(x):
        x *= 2
        return x

    assert fit(FromMeans(in_place), X).estimate_ == pytest.approx(2 * X.mean())
    first = fit(FromMeans(np.log, np.exp), X)
    stored = pickle.dumps(first)
    assert b"statistics._" not in stored
    assert_same_inference(pickle.loads(stored), first)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("name", "width"), [("mean", 21), ("std", 3), ("kurtosis", 9)])
def test_a_block_of_columns_is_as_each_alone(name, width, design):
    table = np.random.default_rng(1).normal(size=(60, width)) + 10.0 ** (np.arange(width) % 7)
    block = fit(name, table, **design)
    limits = block.confidence_interval(method="studentized")
    for j in (0, 1, width - 1):
        alone = fit(name, table[:, j], **design)
        assert_allclose(block.replicates_[:, j], alone.replicates_, 1e-11)
        assert_allclose(
            np.array(limits)[:, j], alone.confidence_interval(method="studentized"), 1e-9
        )


def test_the_guard_against_cancellation_finds_its_column():
    table = np.c_[np.arange(5.0), [0, 1, 1e9, 1e9 + 1, 1e9 + 3]]
    found = fit("var", table)
    drawn = table[[found.resample_indices(b) for b in range(300)]]
    assert (drawn.max(axis=(1, 2)) < 5).any()
    assert_allclose(found.replicates_, drawn.var(axis=1, ddof=1), 1e-12)


def test_a_large_sparse_matrix_stays_sparse():
    rng = np.random.default_rng(2)
    where = rng.integers(100_000, size=10_000), rng.integers(10_000, size=10_000)
    matrix = sparse.csr_matrix((rng.normal(size=10_000), where), (100_000, 10_000))
    found = fit("mean", matrix, size=3)
    assert_allclose(found.estimate_, np.ravel(matrix.mean(axis=0)), atol=1e-18)
    drawn = matrix[found.resample_indices(2)]
    assert_allclose(found.replicates_[2], np.ravel(drawn.mean(axis=0)), atol=1e-18)


def test_terms_get_the_index_and_an_exact_fit_keeps_equal_rows_apart():
    data = pd.Series([2.0, 2, 5, 5], list("abab"))
    statistic = FromMeans(lambda s: s * s.index.isin(["a"]))
    found, expected = ExactBootstrap(statistic).fit(data), np.array([2.0, 0, 5, 0])
    assert_allclose([found.estimate_, found.standard_error_], [expected.mean(), expected.std() / 2])


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (FromMeans(lambda x: x, lambda m: m / m.max()), "each element alone"),
        (FromMeans(lambda x: x, lambda m: m / m.min()), "each element alone"),
        (FromMeans(lambda x: x, bounds=(0, 1)), "outside bounds"),
        (FromMeans(lambda x: np.log(x - 1), np.exp), "terms gave NaN"),
    ],
)
def test_what_would_mislead_is_refused(statistic, message):
    with pytest.raises(ValueError, match=message):
        fit(statistic, X)
