"""Samples whose number of rows is random."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

from skboot import MonteCarloBootstrap
from skboot._kernels.poisson import draw_poisson
from skboot.schemes import Poisson
from skboot.statistics import Difference

X = np.random.default_rng(0).lognormal(size=200)
ROWS = np.arange(200)


def sampled(statistic="sum", **options):
    options = {"scheme": "poisson", "n_resamples": 999, "random_state": 0, **options}
    return MonteCarloBootstrap(statistic, **options)


def assert_poisson(counts, mean):
    cuts = np.unique(stats.poisson.ppf(np.linspace(0.001, 0.999, 40), mean))
    expected = np.diff([0, *stats.poisson.cdf(cuts, mean), 1]) * counts.size
    found = np.bincount(cuts.searchsorted(counts.ravel()), minlength=len(expected))
    assert stats.chisquare(found, expected).pvalue > 1e-3


@pytest.mark.parametrize("mean", [0.3, 1, 9.9, 10, 37, 4096, 1e9])
def test_the_variates_are_poisson(mean):
    out = np.empty((200_000, 2), np.int64)
    draw_poisson(np.uint64(1), np.arange(len(out)), np.full(2, float(mean)), out)
    assert_poisson(out, mean)


def test_each_row_appears_a_poisson_number_of_times_on_its_own():
    fit = sampled(lambda x: np.bincount(x, minlength=20), n_resamples=40_000).fit(np.arange(20))
    assert_poisson(fit.replicates_, 1)
    assert_allclose(np.cov(fit.replicates_.T), np.eye(20), atol=0.04)


@pytest.mark.parametrize("n", [2, 200, 70_000])
def test_the_error_of_a_total_is_the_root_of_the_sum_of_squares(n):
    x = np.resize(X, n) + 5
    fit = sampled(n_resamples=9999).fit(x)
    assert fit.standard_error_ == pytest.approx(np.sqrt(x @ x), rel=0.025)
    assert fit.failure_rate_ == 0
    assert fit.replicates_[7] == pytest.approx(x[fit.resample_indices(7)].sum())


def test_clusters_weights_and_frequencies_count_as_they_should():
    options = {"n_resamples": 9999}
    weights = 1 + ROWS % 3
    clustered = sampled(**options).fit(X, groups=ROWS // 4)
    weighted = sampled(weight_type="sampling", **options).fit(X, sample_weight=weights)
    repeated = sampled(weight_type="frequency", **options).fit(X, sample_weight=weights)
    many = sampled(weight_type="frequency", **options).fit(X, sample_weight=10_000 * weights)
    two = sampled(Difference("sum"), **options).fit_samples(X[:50], X[50:])
    expected = [
        (np.bincount(ROWS // 4, X) ** 2).sum(),
        ((weights * X) ** 2).sum(),
        weights @ X**2,
        10_000 * weights @ X**2,
        X @ X,
    ]
    found = [fit.standard_error_ for fit in (clustered, weighted, repeated, many, two)]
    assert_allclose(found, np.sqrt(expected), rtol=0.025)


BINS = [0, 0.5, 1, 2, 4, 7, np.inf]
COUNTS = np.histogram(X, BINS)[0]


def test_the_bins_of_a_histogram_get_the_root_of_their_counts():
    fit = sampled(lambda x: np.histogram(x, BINS)[0], n_resamples=9999).fit(X)
    assert_allclose(fit.standard_error_, np.sqrt(COUNTS), rtol=0.03)


@pytest.mark.parametrize("statistic", ["sum", len])
def test_a_level_with_no_rows_has_a_total_of_zero(statistic):
    levels = np.repeat([0, 1, 2], [1, 2, 30])
    fit = sampled(statistic, n_resamples=9999).fit(np.ones(33), by=levels)
    assert not fit.failure_rate_.any()
    assert_allclose(fit.standard_error_, np.sqrt([1, 2, 30]), rtol=0.03)


@pytest.mark.parametrize("statistic", ["mean", "var", "median", "max", lambda x: x.max()])
def test_other_statistics_fail_on_no_rows(statistic):
    fit = sampled(statistic, n_resamples=200, on_failure="ignore").fit(X[:3])
    is_empty = np.array([len(fit.resample_indices(b)) == 0 for b in range(200)])
    assert is_empty.any()
    assert np.isnan(fit.replicates_[is_empty]).all()


def vectorized_square(x, axis):
    return (x**2).sum(axis=axis)


@pytest.mark.parametrize(
    ("statistic", "function"),
    [
        ("median", np.median),
        (vectorized_square, lambda x: x @ x),
        ({"a": "sum", "b": np.ptp}, lambda x: [x.sum(), np.ptp(x)]),
    ],
)
@pytest.mark.parametrize("by", [None, ROWS % 2])
def test_every_replicate_is_the_statistic_of_its_rows(statistic, function, by):
    fit = pickle.loads(pickle.dumps(sampled(statistic, n_resamples=60).fit(X, by=by)))
    for b, replicate in enumerate(fit.replicates_):
        rows = fit.resample_indices(b)
        parts = [rows] if by is None else [rows[by[rows] == level] for level in (0, 1)]
        assert_allclose(replicate, np.ravel([function(X[part]) for part in parts]).squeeze())


def test_a_model_is_refitted_on_the_rows():
    fit = sampled(LinearRegression(), n_resamples=5).fit(ROWS[:, np.newaxis], X)
    rows = fit.resample_indices(3)
    assert_allclose(fit.replicates_[3], np.polyfit(rows, X[rows], 1))


@pytest.mark.parametrize("statistic", ["sum", vectorized_square])
def test_the_replicates_do_not_depend_on_the_workers(statistic):
    one, two = (sampled(statistic, scheme=Poisson(), n_jobs=n).fit(X) for n in (1, 2))
    assert_array_equal(one.replicates_, two.replicates_)


@pytest.mark.parametrize(
    ("options", "design", "message"),
    [
        ({}, {"strata": ROWS % 2}, "strata fix it"),
        ({"resample_size": 50}, {}, "resample_size fixes it"),
        ({"resample_size": 200, "weight_type": "probability"}, {}, "probability weights"),
    ],
)
def test_what_fixes_the_size_is_refused(options, design, message):
    with pytest.raises(ValueError, match=message):
        sampled(**options).fit(X, **design)
