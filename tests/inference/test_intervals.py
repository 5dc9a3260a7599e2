"""Interval methods, p-values and Monte Carlo error."""

import pickle

import numpy as np
import pytest
from oracles import X8, all_resamples
from scipy import stats
from sklearn.metrics import r2_score

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot._resampling import sampled as sampling
from skboot.exceptions import (
    DegenerateWarning,
    EdgeWarning,
    MethodUnavailableError,
    MonteCarloWarning,
)
from skboot.statistics import WithStandardError

METHODS = [
    "auto",
    "percentile",
    "basic",
    "normal",
    "bc",
    "bca",
    "expanded",
    "studentized",
    "calibrated",
]
SKEWED = np.random.default_rng(0).lognormal(0, 0.6, size=25)


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, **{"n_resamples": 1999, "random_state": 0, **options})


both = pytest.mark.parametrize("make", [sampled, ExactBootstrap])


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_scipy_gives_the_same_limits_from_the_same_replicates(method, alternative):
    fit = sampled(np.std).fit(SKEWED)
    earlier = stats.bootstrap((SKEWED,), np.std, n_resamples=2, method="basic")
    earlier.bootstrap_distribution = fit.replicates_
    options = {"method": method, "alternative": alternative, "confidence_level": 0.9}
    expected = stats.bootstrap(
        (SKEWED,), np.std, n_resamples=0, bootstrap_result=earlier, **options
    )
    np.testing.assert_allclose(fit.confidence_interval(**options), expected.confidence_interval)
    assert fit.standard_error_ == pytest.approx(expected.standard_error)


def test_scipy_agrees_within_monte_carlo_error():
    found = sampled(n_resamples=20_000).fit(SKEWED).confidence_interval(method="bca")
    expected = stats.bootstrap((SKEWED,), np.mean, n_resamples=20_000, random_state=0)
    gaps = np.abs(np.subtract(found, expected.confidence_interval))
    assert (gaps < 4 * np.sqrt(2) * np.array(found.monte_carlo_error)).all()


def test_normal_and_expanded_follow_their_formulas():
    fit = sampled().fit(SKEWED)
    expected = stats.norm.interval(0.95, SKEWED.mean(), fit.replicates_.std(ddof=1))
    np.testing.assert_allclose(fit.confidence_interval(method="normal"), expected)
    tail = stats.norm.cdf(-np.sqrt(25 / 24) * stats.t.ppf(0.975, 24))
    expected = np.quantile(fit.replicates_, [tail, 1 - tail])
    np.testing.assert_allclose(fit.confidence_interval(method="expanded"), expected)


MEANS = ["mean", lambda x: x.mean(), WithStandardError(lambda x: x.mean(), stats.sem)]


@pytest.mark.parametrize("statistic", MEANS)
def test_studentized_follows_its_formula(statistic):
    fit = sampled(statistic).fit(SKEWED)
    resamples = SKEWED[[fit.resample_indices(b) for b in range(1999)]]
    t = (resamples.mean(axis=1) - SKEWED.mean()) / stats.sem(resamples, axis=1)
    expected = SKEWED.mean() - stats.sem(SKEWED) * np.quantile(t, [0.975, 0.025])
    np.testing.assert_allclose(fit.confidence_interval(method="studentized"), expected)
    if statistic is MEANS[2]:  # The default studentizes only by your own standard errors.
        np.testing.assert_allclose(fit.confidence_interval(), expected)


@pytest.mark.filterwarnings("ignore:Precision loss")
@pytest.mark.parametrize("statistic", MEANS)
def test_exact_studentized_equals_brute_force(statistic):
    x = np.array([0.3, 1.1, 1.1, 2.6, 4.9, 9.2])
    resamples = x[all_resamples(6)]
    errors = np.where(np.ptp(resamples, axis=1), resamples.std(axis=1, ddof=1), 0) / np.sqrt(6)
    with np.errstate(divide="ignore"):
        t = (resamples.mean(axis=1) - x.mean()) / errors
    expected = x.mean() - stats.sem(x) * np.quantile(t, [0.95, 0.05], method="inverted_cdf")
    found = ExactBootstrap(statistic).fit(x).confidence_interval(0.9, method="studentized")
    np.testing.assert_allclose(found, expected)


def test_an_inner_bootstrap_studentizes_a_large_sample():
    x = np.random.default_rng(1).exponential(size=120)
    closed, inner = (
        sampled(s, n_resamples=999).fit(x).confidence_interval(0.9, method="studentized")
        for s in ("mean", np.average)
    )
    np.testing.assert_allclose(inner, closed, atol=0.2 * stats.sem(x))


def test_exact_calibration_equals_brute_force():
    x, rows = np.array([1.0, 2, 4, 8, 21]), all_resamples(5)
    resamples = x[rows]
    sums = resamples @ np.array([np.bincount(r, minlength=5) for r in rows]).T
    levels = ((sums < x.sum()).mean(axis=1) + (sums <= x.sum()).mean(axis=1)) / 2
    adjusted = np.quantile(levels, [0.21, 0.79], method="inverted_cdf")
    expected = np.quantile(resamples.mean(axis=1), adjusted, method="inverted_cdf")
    found = ExactBootstrap().fit(x).confidence_interval(0.58, method="calibrated")
    np.testing.assert_allclose(found, expected)


def test_sampled_calibration_approaches_the_exact_one():
    x = SKEWED[:9]
    exact = ExactBootstrap().fit(x).confidence_interval(0.8, method="calibrated")
    found = sampled(n_resamples=9999).fit(x).confidence_interval(0.8, method="calibrated")
    assert (np.abs(np.subtract(found, exact)) < 4 * np.array(found.monte_carlo_error)).all()


@pytest.mark.parametrize("method", ["studentized", "calibrated"])
def test_what_an_exact_fit_cannot_afford_is_refused(method):
    fit = ExactBootstrap().fit(np.sqrt(np.arange(14)))
    with pytest.raises(MethodUnavailableError, match="MonteCarloBootstrap"):
        fit.confidence_interval(method=method)
    assert fit.confidence_interval().method != method


@both
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [3.0, 0.1])
def test_constant_data(make, method, value):
    with pytest.warns(DegenerateWarning, match="constant") as caught:
        found = make().fit([value] * 12).confidence_interval(method=method)
    assert tuple(found) == (value, value)
    assert len(caught) == 1


@both
def test_a_flat_jackknife_gives_no_acceleration(make):
    fit = make("median").fit([1, 2, 2, 3, 3, 3, 3, 3, 4, 4, 5])
    assert tuple(fit.confidence_interval(method="bca")) == tuple(
        fit.confidence_interval(method="bc")
    )
    assert np.isfinite(fit.confidence_interval(method="bca")).all()


@both
@pytest.mark.parametrize("statistic", [lambda x: np.ptp(x), lambda x: len(np.unique(x))])
def test_an_estimate_at_the_edge_gets_a_warning_for_that_output_alone(make, statistic):
    fit = make({"edgy": statistic, "sound": "mean"}).fit(X8)
    with pytest.warns(EdgeWarning, match="of 'edgy' is at"):
        found = fit.confidence_interval()
    assert (found.low[1], found.high[1]) == tuple(make().fit(X8).confidence_interval())


@pytest.mark.parametrize(("size", "level", "needed"), [(2, 0.95, "79"), (200, 0.999, "3,999")])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.EdgeWarning")
def test_too_few_resamples_get_the_number_needed(size, level, needed):
    with pytest.warns(MonteCarloWarning, match=f"at least {needed}"):
        sampled(n_resamples=size).fit(X8).confidence_interval(level)


def test_an_adjusted_level_beyond_the_replicates_gets_a_warning():
    x = np.r_[np.linspace(1, 2, 9), 60]
    with pytest.warns(MonteCarloWarning, match="most extreme"):
        sampled(n_resamples=299).fit(x).confidence_interval(0.98, method="bca")


def test_zero_standard_errors_make_a_limit_infinite_but_not_the_default():
    fit = sampled().fit([1] * 19 + [0])
    with pytest.warns(DegenerateWarning, match="zero standard error"):
        assert fit.confidence_interval(method="studentized").low == -np.inf
    assert 0 < fit.confidence_interval().low < 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_correlation_written_by_hand_has_the_limits_of_the_built_in(seed):
    def by_hand(x, y):  # On copies of one row, rounding makes this huge or infinite, and not NaN.
        return ((x * y).mean() - x.mean() * y.mean()) / (x.std() * y.std())

    x, noise = np.random.default_rng(seed).normal(size=(2, 14))
    own, built_in = (sampled(s).fit(x, x + noise / 2) for s in (by_hand, "corr"))
    assert tuple(own.confidence_interval()) == pytest.approx(tuple(built_in.confidence_interval()))


@both
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_the_default_respects_the_range(make, seed):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=7)
    pairs, flags = np.c_[x, x + rng.normal(0, 0.5, 7)], rng.permutation([1] * 19 + [0])

    def own_correlation(pairs):
        return np.corrcoef(pairs.T)[0, 1]

    cases = [
        (["var", lambda x: x.var(), "cv"], x, 0, np.inf),
        (["corr", own_correlation], pairs, -1, 1),
        (["mean", lambda x: x.mean()], flags, 0, 1),
    ]
    for statistics, data, least, most in cases:
        for statistic in statistics:
            low, high = make(statistic).fit(data).confidence_interval(0.99)
            assert least <= low < high <= most
            assert np.isfinite(high)


def test_a_variance_below_one_is_not_taken_for_a_proportion():
    x = SKEWED[:10] / SKEWED[:10].std() * 0.65
    small, large = (sampled(lambda x: x.var()).fit(k * x).confidence_interval(0.99) for k in (1, 3))
    assert small.high == pytest.approx(large.high / 9)
    assert small.high > 1


@pytest.mark.parametrize("n", [12, 60, 3000])
def test_the_default_calls_only_for_the_jackknife_and_the_range(n):
    calls = []

    def counted(x):
        calls.append(1)
        return x.mean()

    fit = sampled(counted, n_resamples=9999).fit(np.random.default_rng(0).normal(size=n))
    calls.clear()
    fit.confidence_interval(method="bca")
    assert len(calls) == 1 + (n if n < 500 else 200)
    fit.confidence_interval()
    assert 0 < len(calls) - min(n, 200) <= 100


def test_the_grouped_jackknife_approaches_the_full_one():
    x = np.random.default_rng(0).lognormal(0, 1.5, size=2000)
    full, grouped = (sampled(s).fit(x) for s in ("mean", lambda x: x.mean()))
    found, expected = (fit.confidence_interval(method="bca") for fit in (grouped, full))
    np.testing.assert_allclose(found, expected, atol=0.1 * full.standard_error_)


@both
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_p_values_and_intervals_never_disagree(make, method, alternative):
    for statistic, data in (("mean", X8), ("median", X8), ("std", SKEWED[:8])):
        fit, options = make(statistic).fit(data), {"method": method, "alternative": alternative}
        intervals = [fit.confidence_interval(level, **options) for level in (0.612, 0.903, 0.981)]
        limits = [x for interval in intervals for x in interval if np.isfinite(x)]
        for null in np.add.outer(limits, [-1e-7, 1e-7]).ravel():
            p = fit.p_value(null, **options)
            for found in intervals:
                assert (p < 1 - found.confidence_level) != (found.low <= null <= found.high)


@pytest.mark.parametrize("method", METHODS)
def test_a_sampled_p_value_is_never_zero(method):
    assert sampled(n_resamples=199).fit(X8).p_value(0, method=method) == pytest.approx(2 / 200)


@pytest.mark.parametrize("method", METHODS[1:])  # That of the envelope has a test of its own.
def test_monte_carlo_error_matches_the_spread_across_seeds(method):
    fits = (sampled(n_resamples=999, random_state=seed).fit(SKEWED) for seed in range(500))
    found = [fit.confidence_interval(0.8, method=method) for fit in fits]
    stated = np.mean([interval.monte_carlo_error for interval in found], axis=0)
    np.testing.assert_allclose(stated, np.std(found, axis=0, ddof=1), rtol=0.15)


def test_automatic_resamples_meet_the_tolerance_reproducibly(monkeypatch):
    data = np.random.default_rng(0).normal(size=300)  # So that BCa, which is sampled, sets a limit.
    fit = sampled(n_resamples="auto", tol=0.01).fit(data)
    assert max(fit.confidence_interval().monte_carlo_error) < 0.01 * fit.standard_error_
    fewer = sampled(n_resamples=fit.n_resamples_ // 2).fit(data)
    assert max(fewer.confidence_interval().monte_carlo_error) >= 0.01 * fewer.standard_error_
    same = sampled(n_resamples=fit.n_resamples_).fit(data)
    assert same.confidence_interval() == fit.confidence_interval()
    monkeypatch.setattr(sampling, "MOST_RESAMPLES", 4000)
    with pytest.warns(MonteCarloWarning, match="cap of 4,000"):
        sampled(n_resamples="auto", tol=1e-4).fit(data)


def test_answers_do_not_depend_on_the_order_of_questions():
    first, second = (sampled(lambda x: x.std(), n_resamples=3999).fit(SKEWED) for _ in range(2))
    methods = METHODS[:-1]
    forward = [first.confidence_interval(method=method) for method in methods]
    assert forward == [second.confidence_interval(method=m) for m in methods[::-1]][::-1]


def test_error_probability_counts_strictly_larger_errors():
    x = np.array([0.1, 0.2, 0.3, 0.6])
    expected = (np.abs(np.rint(10 * x)[all_resamples(4)].sum(axis=1) - 12) > 4).mean()
    assert ExactBootstrap().fit(x).error_probability(0.1) == pytest.approx(expected)


def test_the_summary_holds_the_attributes():
    fit = sampled({"centre": "mean", "spread": "std"}).fit(SKEWED)
    table, found = fit.summary(0.9), fit.confidence_interval(0.9)
    assert list(table.index) == fit.statistic_names_ == ["centre", "spread"]
    np.testing.assert_array_equal(table[["low", "high"]].T, found)
    np.testing.assert_allclose(table["bias"], fit.replicates_.mean(axis=0) - fit.estimate_)
    np.testing.assert_allclose(fit.covariance_, np.cov(fit.replicates_.T))
    np.testing.assert_array_equal(
        table["monte_carlo_error"], np.max(found.monte_carlo_error, axis=0)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence_level": 95}, "Did you mean 0.95"),
        ({"method": "studentised"}, "Did you mean 'studentized'"),
        ({"alternative": "both"}, "two-sided"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sampled().fit(X8).confidence_interval(**options)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.CoverageWarning")
def test_a_dominant_weight_does_not_collapse_the_default():
    rng, estimator = np.random.default_rng(0), sampled(n_resamples=399, weight_type="sampling")
    fits = (estimator.fit(rng.normal(size=30), sample_weight=[100] + [1] * 29) for _ in range(200))
    assert np.mean([fit.p_value(0) > 0.05 for fit in fits]) > 0.88


@pytest.mark.parametrize("n", [599, 1001])
@pytest.mark.parametrize("strata", [0, 6, "many"])
def test_groups_of_the_jackknife_invent_no_skew(n, strata):
    labels = np.arange(n) % 60 if strata == "many" else np.arange(n) < strata
    x = np.random.default_rng(0).normal(100, 1, n) + 100 * (labels == 1) * (strata != "many")
    full, grouped = (sampled(s).fit(x, strata=labels) for s in ("sum", lambda x: x.sum()))
    found, expected = (fit.confidence_interval(method="bca") for fit in (grouped, full))
    np.testing.assert_allclose(found, expected, atol=0.06 * full.standard_error_)


@pytest.mark.filterwarnings("ignore:A calibrated limit")
@pytest.mark.parametrize("method", ["calibrated", "expanded", "bca", "percentile"])
@pytest.mark.parametrize("null", [-1e6, 1e6])
def test_a_null_beyond_every_resample_has_an_exact_p_value_of_zero(method, null):
    assert ExactBootstrap().fit([1, 2, 3, 4, 5, 60]).p_value(null, method=method) == 0


def test_the_default_keeps_r_squared_below_one():
    rng = np.random.default_rng(1)
    y = rng.normal(size=10)
    fit = sampled(r2_score, n_resamples=199).fit(y, y + 0.3 * rng.normal(size=10))
    assert fit.confidence_interval().high <= 1


class Column:
    j = 0

    def __call__(self, rows):
        return rows[:, self.j].mean()


@both
def test_a_callable_that_changes_after_the_fit_is_refused(make):
    fit = make(Column()).fit(np.c_[X8, X8**2])
    fit.statistic.j = 1
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.raises(ValueError, match="variable that has changed"):
            one.confidence_interval(method="bca")


def jittered(x):
    return x.mean() + np.random.default_rng().normal(0, 0.01)


def test_a_random_statistic_keeps_its_estimate():
    fit = sampled(jittered, n_resamples=199).fit(X8)
    expected = fit.confidence_interval(0.8, method="basic")
    assert np.isfinite(fit.confidence_interval(0.8, method="bca")).all()
    assert pickle.loads(pickle.dumps(fit)).confidence_interval(0.8, method="basic") == expected
