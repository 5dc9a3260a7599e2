"""The "table" route, against full enumeration and SciPy's laws."""

import pickle
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skboot import ExactBootstrap, IteratedBiasCorrector, MonteCarloBootstrap
from skboot._exact.table import TableSpace
from skboot.exceptions import MethodUnavailableError, TooManyResamplesError
from skboot.statistics import Difference, FromMeans, Ratio

LEVELS = np.array([1e-9, 0.001, 0.025, 0.3, 0.5, 0.9, 0.975, 1 - 1e-9])
F1_ROWS = np.repeat([[2.0, 2], [0, 1], [0, 0]], [2100, 1400, 6500], axis=0)
"""F1 is the ratio of the sums of these columns."""


def events(count, size):
    return np.arange(size) < count


def weighted_growth(v, weights=None):
    return np.average(np.exp(v), weights=weights)


def assert_same_answers(found, expected):
    assert_allclose(found.distribution_.ppf(LEVELS), expected.distribution_.ppf(LEVELS), 1e-11)
    for name in ("bias_", "standard_error_", "failure_rate_"):
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-9, 1e-12)
    for method in ("percentile", "basic", "normal", "bc", "bca", "expanded"):
        limits = [tuple(fit.confidence_interval(method=method)) for fit in (found, expected)]
        assert_allclose(*limits, 1e-9, 1e-12)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.DesignWarning")
@pytest.mark.filterwarnings("ignore:The replicates of .* have a bias")
@pytest.mark.parametrize("seed", range(24))
def test_agrees_with_full_enumeration(seed):
    rng = np.random.default_rng(seed)
    design = ["rows", "frequencies", "strata", "samples", "probabilities", "resized"][seed % 6]
    statistic, options = ["mean", "std", "cv", weighted_growth][seed // 6], {}
    k, most = (2, 30) if design in ("strata", "samples") else (3, 30 if seed >= 18 else 150)
    values, counts = rng.uniform(1, 3, (2, k)), rng.integers(2, most, (2, k))
    first, second = map(np.repeat, values, counts)
    if design == "probabilities":
        options = {"weight_type": "probability", "resample_size": 70}
    elif design == "resized":
        options = {"resample_size": 60}

    def fit(algorithm):
        usual = {"weight_type": "frequency"}
        bootstrap = ExactBootstrap(statistic, algorithm=algorithm, **usual | options)
        if design == "samples":
            return bootstrap.set_params(statistic=Difference(statistic)).fit_samples(first, second)
        if design == "strata":
            strata = np.repeat(["a", "b"], k)
            return bootstrap.fit(values.ravel(), sample_weight=counts.ravel(), strata=strata)
        if design == "rows":
            return bootstrap.fit(first)
        return bootstrap.fit(values[0], sample_weight=counts[0])

    table = fit("table")
    assert table.algorithm_ == "table" and table.is_exact_
    assert_same_answers(table, fit("enumerate"))


@pytest.mark.parametrize("counts", [[40, 30, 50], [1, 1, 200], [200, 2, 1], [9, 8, 7, 6], [700, 1]])
def test_lists_the_likeliest_vectors_once_each(counts):
    counts, x = np.array(counts), np.arange(len(counts)) ** 0.5
    fit = ExactBootstrap("mean", algorithm="table", weight_type="frequency").fit(
        x, sample_weight=counts
    )
    source = fit._result.source
    table, whole = TableSpace(source.parts[0]), source.space.vectors(0, source.space.size)[0]
    cuts = sorted({0, 1, table.size // 3, table.size // 2, table.size})
    vectors, probabilities = map(
        np.concatenate, zip(*map(table.vectors, cuts, cuts[1:]), strict=True)
    )
    vectors, law = (
        table.batches(vectors)[0].counts,
        stats.multinomial(counts.sum(), counts / counts.sum()),
    )
    assert_allclose(probabilities, law.pmf(vectors), 1e-10)
    listed = set(map(tuple, vectors))
    rest = law.pmf(whole)[[tuple(vector) not in listed for vector in whole]]
    assert len(listed) == len(vectors) == len(whole) - len(rest)
    assert 0 < rest.sum() < 2.5e-16
    assert rest.max() <= probabilities.min() * (1 + 1e-9)


def test_f1_of_ten_thousand_rows_is_a_sum_over_two_binomials():
    fit = ExactBootstrap("ratio").fit(F1_ROWS)
    assert fit.algorithm_ == "table"
    assert_allclose(fit.distribution_.mean(), 0.74996650775, 0, 1e-11)
    assert_allclose(fit.standard_error_, 0.00647089032, 0, 1e-11)
    limits = tuple(fit.confidence_interval(method="percentile"))
    assert_allclose(limits, (0.7371666969, 0.7625334523), 0, 1e-10)
    hits = np.arange(10_001)
    for x in (0.7123457, 0.7401237, 0.7654321):
        enough = stats.binom.sf(np.floor(2 * hits * (1 - x) / x), 10_000 - hits, 1400 / 7900)
        expected = stats.binom.pmf(hits, 10_000, 0.21) @ enough
        assert_allclose(fit.distribution_.cdf(x), expected, 1e-11, 1e-15)


@pytest.mark.parametrize("comparison", [Ratio, Difference])
def test_two_rates_of_a_hundred_thousand_rows(comparison):
    n, counts = 100_000, np.arange(1, 4000)
    fit = ExactBootstrap(comparison("mean"), algorithm="table")
    fit.fit_samples(events(2100, n), events(1900, n))
    for x in fit.estimate_ + np.array([-5.01, -0.31, 2.01]) * fit.standard_error_:
        most = np.floor(x * counts if comparison is Ratio else x * n + counts)
        expected = stats.binom.pmf(counts, n, 0.019) @ stats.binom.cdf(most, n, 0.021)
        assert_allclose(fit.distribution_.cdf(x), expected, 1e-11, 1e-15)


def labels(*counts):
    """Truth and prediction, from the true and false positives and negatives."""
    return np.repeat([[1, 1], [0, 1], [0, 0], [1, 0]], counts, axis=0)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.StatisticWarning")
@pytest.mark.parametrize("name", ["accuracy", "recall", "f1", "balanced_accuracy", "f1_macro"])
@pytest.mark.parametrize("is_stratified", [False, True])
def test_metrics_merge_what_they_cannot_tell_apart(name, is_stratified):
    y, predicted = labels(25, 6, 30, 9).T
    table, whole = (
        ExactBootstrap(name, algorithm=algorithm).fit(
            y, predicted, strata=y if is_stratified else None
        )
        for algorithm in ("table", "enumerate")
    )
    assert_same_answers(table, whole)


def test_rows_that_are_all_distinct_can_be_few_categories():
    y, predicted = labels(2100, 800, 6500, 600).T
    scores = predicted + np.linspace(0, 0.4, len(y))
    f1 = FromMeans(lambda y, s: (2 * y * (s > 0.5), y + (s > 0.5)), np.divide)
    assert_same_answers(ExactBootstrap(f1).fit(y, scores), ExactBootstrap("ratio").fit(F1_ROWS))


def test_clusters_with_equal_totals_are_one_category():
    groups, x = np.repeat(np.arange(3000), [1, 2, 2] * 1000), np.tile([1, 0, 0, 1, np.pi], 1000)
    fit = ExactBootstrap("mean").fit(x, groups=groups)
    totals = ExactBootstrap("ratio", weight_type="frequency").fit(
        [[1, 1], [0, 2], [1 + np.pi, 2]], sample_weight=[1000] * 3
    )
    assert fit.algorithm_ == "table"
    assert_same_answers(fit, totals)


@pytest.mark.parametrize(("comparison", "x"), [(Difference, 0.1312345), (Ratio, 1.1312345)])
def test_a_comparison_of_rates_adds_the_costs_of_its_sides(comparison, x):
    samples = labels(900, 50, 3000, 100), labels(280, 10, 5000, 70)
    rates = ExactBootstrap(comparison("recall")).fit_samples(*samples)
    first, second = (ExactBootstrap("recall").fit(sample).distribution_ for sample in samples)
    assert rates.algorithm_ == "table" and rates.p_value(-0.9, method="percentile") == 1e-15
    most = second.values * x if comparison is Ratio else second.values + x
    assert_allclose(rates.distribution_.cdf(x), second.probabilities @ first.cdf(most), 1e-11)


@pytest.mark.parametrize("count", [0, 2, 70, 500])
def test_a_ratio_from_its_sides_agrees_with_enumeration(count):
    samples = events(count, 700), events(90, 600)
    fits = (
        ExactBootstrap(Ratio("mean"), algorithm=name).fit_samples(
            1.0 * samples[0], 3.0 * samples[1]
        )
        for name in ("table", "enumerate")
    )
    with warnings.catch_warnings(action="error" if count > 2 else "ignore"):
        assert_same_answers(*fits)


@pytest.mark.parametrize("algorithm", ["table", "meet_in_the_middle"])
@pytest.mark.filterwarnings("ignore:There are too few rows for a limit")
def test_a_difference_fails_where_either_rate_does(algorithm):
    a, b = (np.repeat([[1, 1], [0, 2], [0, 0]], c, axis=0) for c in ([2, 1, 9], [1, 3, 7]))
    fits = (
        ExactBootstrap(Difference("ratio"), algorithm=name, on_failure="ignore").fit_samples(a, b)
        for name in (algorithm, "enumerate")
    )
    assert_same_answers(*fits)


def test_a_billion_rows_lose_no_digits():
    n, count = 10**9, 3_000_000
    fit = ExactBootstrap("mean", algorithm="table", weight_type="frequency").fit(
        [1, 0], sample_weight=[count, n - count]
    )
    assert_array_equal(
        np.rint(fit.distribution_.ppf(LEVELS) * n), stats.binom.ppf(LEVELS, n, 0.003)
    )
    assert_allclose(fit.standard_error_, stats.binom.std(n, 0.003) / n, 1e-11)


def test_a_rare_denominator_is_infinite_as_often_as_it_is_absent():
    fit = ExactBootstrap(Ratio("mean"), on_failure="ignore")
    fit.fit_samples(events(2, 100_000), events(3, 100_000))
    first, second = stats.binom.pmf(0, 100_000, [2e-5, 3e-5])
    assert fit.algorithm_ == "table"
    assert_allclose(fit.failure_rate_, first * second, 1e-10)
    assert_allclose(fit.distribution_.sf(1e9), (1 - first) * second / (1 - first * second), 1e-10)


def test_a_callable_reaches_hundreds_of_rows_with_few_calls():
    calls = []

    def share(v):
        calls.append(len(v))
        return np.mean(v == "a")

    fit = ExactBootstrap(share).fit(np.repeat(["a", "b", "c"], [20, 5, 575]))
    assert fit.algorithm_ == "table"
    assert len(calls) < fit.n_resamples_ / 50
    assert_allclose(fit.distribution_.ppf(LEVELS) * 600, stats.binom.ppf(LEVELS, 600, 20 / 600))


@pytest.mark.parametrize("method", ["percentile", "basic", "normal", "bc", "bca", "expanded"])
def test_a_p_value_stops_at_what_was_left_out(method):
    fit = ExactBootstrap("ratio").fit(F1_ROWS[::2])
    for null, alternative in [(0.5, "two-sided"), (0.5, "greater"), (0.99, "less")]:
        found = fit.p_value(null, method=method, alternative=alternative)
        assert 1e-15 <= found < 2e-15 if method == "bca" else found == 1e-15
    assert 1e-15 < fit.p_value(0.7, method=method) < 1e-5


@pytest.mark.parametrize("sign", [1, -1])
def test_that_bound_is_on_the_level_that_a_method_adjusts(sign):
    x = sign * events(1, 80)
    table, whole = (ExactBootstrap(algorithm=name).fit(x) for name in ("table", "enumerate"))
    found, expected = (fit.p_value(sign * 0.61, method="bca") for fit in (table, whole))
    # The mean is 0.61 or more with probability 4e-72, which an acceleration of 0.16 makes 1e-5.
    assert 1e-6 < expected <= found < 0.01


def test_a_p_value_near_that_bound_is_not_rounding():
    fit = ExactBootstrap("ratio").fit(F1_ROWS)
    for null in np.linspace(0.68, 0.82, 29) + 1e-7:
        tail = min(fit.distribution_.cdf(null), fit.distribution_.sf(null))
        assert_allclose(fit.p_value(null, method="percentile"), max(2 * tail, 1e-15), 1e-9, 5e-16)


def test_a_quick_route_keeps_its_far_tails():
    assert ExactBootstrap("cv").fit(np.repeat([1, 2, 5], 40)).algorithm_ == "enumerate"
    fit = ExactBootstrap("mean").fit(events(300_000, 1_000_000))
    assert 0 < fit.distribution_.cdf(0.29) < 1e-100


@pytest.mark.parametrize("algorithm", ["auto", "table"])
@pytest.mark.parametrize("x", [np.arange(60_000) % 7, np.arange(300.0) ** 0.5])
def test_too_large_a_table_is_refused_uncounted(x, algorithm, monkeypatch):
    monkeypatch.delattr(TableSpace, "_index")
    with pytest.raises(TooManyResamplesError, match="MonteCarloBootstrap"):
        ExactBootstrap("cv", algorithm=algorithm).fit(x)


def test_max_resamples_caps_a_table():
    with pytest.raises(TooManyResamplesError, match=r'"table" would list about 320,000.*100,000'):
        ExactBootstrap("ratio", max_resamples=100_000).fit(F1_ROWS)


def test_covariance_and_studentizing_match_enumeration():
    x, statistics = np.repeat([1, 2, 4.5], [60, 30, 9]), {"mean": "mean", "cv": "cv"}
    table, whole = (ExactBootstrap(statistics, algorithm=a).fit(x) for a in ("table", "enumerate"))
    assert_allclose(table.covariance_, whole.covariance_, 1e-10)
    limits = [tuple(fit.confidence_interval(method="studentized")) for fit in (table, whole)]
    assert_allclose(*limits, 1e-9)


def test_derive_runs_over_the_table_of_all_the_parts():
    data = labels(60, 25, 160, 25).T
    fit = ExactBootstrap({"p": "precision", "r": "recall"}).fit(*data)
    gap = fit.contrast("r")
    composed = FromMeans(lambda y, p: (y * p, p, y), lambda hit, p, y: hit / p - hit / y)
    expected = ExactBootstrap(composed, algorithm="enumerate").fit(*data)
    assert_allclose(
        gap.distribution_.ppf(LEVELS).ravel(), expected.distribution_.ppf(LEVELS), 1e-11
    )
    assert_allclose(gap.standard_error_, expected.standard_error_, 1e-11)
    assert gap.p_value(0.9, method="percentile") == 1e-15


@pytest.mark.parametrize("groups", [None, np.arange(24) // 2])
def test_levels_have_tables_of_their_own_and_one_together(groups):
    x, by = np.tile([0, 1, 1, 1, 0, 0, 1, 1], 3), np.arange(24) % 6 < 4
    table, whole = (
        ExactBootstrap(algorithm=name, on_failure="ignore").fit(x, by=by, groups=groups)
        for name in ("table", "enumerate")
    )
    assert_same_answers(table, whole)
    assert_allclose(table.covariance_, whole.covariance_, 1e-9, 1e-14)


def test_workers_and_pickling_change_nothing():
    bootstrap, data = (
        ExactBootstrap(Ratio("mean")),
        (events(9000, 30_000) - 0.1, events(8000, 30_000)),
    )
    fit = bootstrap.fit_samples(*data)
    expected = fit.algorithm_, fit.standard_error_, fit.confidence_interval(0.9)
    reopened = pickle.loads(pickle.dumps(fit))
    with joblib.parallel_config("threading"):
        shared = bootstrap.set_params(n_jobs=2).fit_samples(*data)
    for one in (reopened, shared):
        assert (one.algorithm_, one.standard_error_, one.confidence_interval(0.9)) == expected


def test_one_correction_has_the_reach_of_a_table():
    fit = IteratedBiasCorrector("ratio", n_iterations=1).fit(F1_ROWS)
    assert_allclose(fit.corrected_estimate_, 2 * 0.75 - 0.74996650775, 0, 1e-11)


class TestFallback:
    def fits(self, statistic, X, **design):
        options = {"n_resamples": 500, "random_state": 3, "weight_type": "frequency"}
        exact = ExactBootstrap(statistic, fallback="monte_carlo", **options)
        return exact.fit(X, **design), MonteCarloBootstrap(statistic, **options).fit(X, **design)

    @pytest.mark.parametrize(
        ("algorithm", "statistic", "X", "design"),
        [
            ("table", "ratio", F1_ROWS[::-1], {}),
            ("table", "ratio", F1_ROWS[[0, 3000, -1]], {"sample_weight": [900, 700, 3000]}),
            ("order", "median", np.arange(40.0), {}),
            ("enumerate", "cv", [3, 1, 4, 1, 5, 9], {"strata": [0, 1] * 3}),
            ("monte_carlo", "cv", np.arange(1, 60) ** 0.5, {}),
        ],
    )
    def test_replicates_are_those_of_sampling(self, algorithm, statistic, X, design):
        exact, sampled = self.fits(statistic, X, **design)
        assert exact.algorithm_ == algorithm
        assert ("replicates_" in vars(exact)) == (algorithm == "monte_carlo")
        for fit in (pickle.loads(pickle.dumps(exact)), exact, pickle.loads(pickle.dumps(exact))):
            assert_array_equal(fit.replicates_, sampled.replicates_)
            assert_array_equal(fit.resample_indices(7), sampled.resample_indices(7))
        assert pickle.loads(pickle.dumps(exact))._result.algorithm == algorithm

    def test_a_new_fit_forgets_them(self):
        exact, sampled = self.fits("mean", [1, 2, 4])
        assert exact.replicates_.max() == 4
        assert_allclose(exact.fit([2, 4, 8]).replicates_, 2 * sampled.replicates_)
        assert not hasattr(exact.set_params(fallback=None).fit([1, 2, 4]), "replicates_")

    def test_a_changed_function_is_refused(self):
        power = 1
        exact, _ = self.fits(lambda v: np.mean(v**power), [1, 2, 4])
        power = 2
        with pytest.raises(ValueError, match="now gives"):
            exact.resample_indices(0)

    def test_what_cannot_be_enumerated_is_sampled(self):
        x = np.random.default_rng(0).integers(0, 20, 60)
        exact, sampled = self.fits({"mean": "mean", "median": "median"}, x)
        assert exact.is_exact_
        assert_array_equal(exact.covariance_, sampled.covariance_)
        exact, sampled = self.fits("mean", x)
        found = exact.confidence_interval(method="studentized")
        assert found == sampled.confidence_interval(method="studentized")
        found = exact.confidence_interval(0.8, method="calibrated")
        expected = sampled.confidence_interval(0.8, method="calibrated")
        assert min(found.monte_carlo_error) > 0
        assert_allclose(tuple(found), tuple(expected), 0, 3 * max(expected.monte_carlo_error))
        with pytest.raises(MethodUnavailableError):
            ExactBootstrap("mean").fit(x).confidence_interval(method="studentized")
