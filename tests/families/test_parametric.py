"""ParametricBootstrap against exact sampling laws and textbook intervals."""

import numba
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skboot import ParametricBootstrap
from skboot._sample import make_key, uniforms
from skboot.exceptions import (
    EdgeWarning,
    FailedResampleError,
    FailedResampleWarning,
    MethodUnavailableError,
    MonteCarloWarning,
    NumericalWarning,
    StatisticWarning,
)
from skboot.families import Mechanism
from skboot.statistics import Quantile, TrimmedMean, WithStandardError

X = np.array([1.3, 4.1, 2.2, 7.9, 3.0, 1.1, 5.6, 2.7, 12.4, 1.8])
N, TAILS = len(X), np.array([0.025, 0.975])
STUDENT = stats.t(N - 1, X.mean(), stats.sem(X)).ppf(TAILS)
RATE = stats.gamma(N, scale=1 / X.sum()).ppf(TAILS)
WAITS = Mechanism(lambda u, rate: -np.log(u) / rate, {"rate": (0, np.inf)})


def fit(family, x=X, **parameters):
    return ParametricBootstrap(family, **{"random_state": 0, **parameters}).fit(x)


def assert_limits(interval, expected, j=()):
    """Within four of the interval's own Monte Carlo errors, which must be small."""
    limits, errors = (
        np.array([np.asarray(a)[j] for a in pair])
        for pair in (interval, interval.monte_carlo_error)
    )
    assert (errors < 0.04 * np.ptp(expected)).all()
    assert (np.abs(limits - expected) <= 4 * errors).all(), (limits, expected, errors)


def test_the_exponential_example():
    x = stats.expon.ppf((np.arange(300) + 0.5) / 300)
    found = fit("exponential", 2 * x / x.mean(), n_resamples=40_000)
    assert found.estimate_ == found.reference_value_ == pytest.approx(0.5)
    assert_limits(found.confidence_interval(method="basic"), [0.43822, 0.55208])
    assert_limits(found.confidence_interval(0.9, method="basic"), [0.44871, 0.54414])


@pytest.mark.parametrize("family", ["normal", stats.norm])
def test_the_default_for_a_normal_is_student_and_chi_squared(family):
    interval = fit(family, derived={"q": lambda d: d.ppf(0.9)}).confidence_interval()
    assert list(interval.method) == ["studentized"] * 3
    assert_limits(interval, STUDENT, 0)
    assert_limits(interval, np.sqrt(N * X.var() / stats.chi2.ppf(TAILS[::-1], N - 1)), 1)
    tolerance = stats.nct.ppf(TAILS, N - 1, special.ndtri(0.9) * np.sqrt(N))
    assert_limits(interval, X.mean() + tolerance * stats.sem(X), 2)


@pytest.mark.parametrize("method", ["auto", "studentized", "bca", "calibrated"])
def test_second_order_methods_give_the_exact_interval_of_a_rate(method):
    assert_limits(fit("exponential").confidence_interval(method=method), RATE)


@pytest.mark.parametrize("method", ["auto", "expanded"])
@pytest.mark.parametrize("statistic", ["mean", lambda x: x.mean()])
def test_a_normal_mean_as_a_statistic_is_student(statistic, method):
    assert_limits(fit("normal", statistic=statistic).confidence_interval(method=method), STUDENT)


def test_studentizing_without_a_likelihood_is_exact_for_a_scale():
    found = fit(WAITS, statistic=lambda x: 1 / x.mean(), derived={"mean": lambda p: 1 / p["rate"]})
    assert found.statistic_names_ == ["rate", "mean"]
    assert_limits(found.confidence_interval(), RATE, 0)
    assert_limits(found.confidence_interval(), 1 / RATE[::-1], 1)


def test_calibrating_a_shifted_statistic_is_exact_for_a_location():
    found = fit("gumbel", fixed={"scale": 2}, statistic="median", n_resamples=2000)
    medians = np.median(stats.gumbel_r(0, 2).rvs((100_000, N), random_state=0), axis=1)
    errors = np.quantile(medians - stats.gumbel_r(0, 2).median(), [0.9, 0.1])
    assert_limits(found.confidence_interval(0.8, method="calibrated"), np.median(X) - errors)


def test_calibration_says_when_it_cannot_reach_the_tail():
    with pytest.warns(MonteCarloWarning) as caught:
        fit("normal", X[:5], n_resamples=500).confidence_interval(method="calibrated")
    assert any("no inner replicate of 'mean', 'sd'" in str(warning.message) for warning in caught)


def test_gamma_intervals_invert_a_simulated_test():
    interval = fit("gamma").confidence_interval(0.9)
    observed, generator = np.log(X.mean()) - np.log(X).mean(), np.random.default_rng(0)
    for shape, level in (interval.low[0], 0.05), (interval.high[0], 0.95):
        x = generator.gamma(shape, size=(40_000, N))
        gaps = np.log(x.mean(axis=1)) - np.log(x).mean(axis=1)
        assert (gaps < observed).mean() == pytest.approx(level, abs=0.01)


def test_a_scipy_family_agrees_with_the_named_one():
    general = fit(stats.weibull_min, fixed={"loc": 0}, n_resamples=999)
    named = fit("weibull", n_resamples=999)
    assert general.statistic_names_ == ["c", "scale"]
    assert_allclose(general.replicates_, named.replicates_, rtol=1e-5)
    assert_allclose(tuple(general.confidence_interval()), tuple(named.confidence_interval()), 2e-3)


def test_a_family_with_no_quantile_function_is_drawn_by_its_sampler():
    x = stats.logser(0.6).rvs(200, random_state=0)
    found = fit(
        stats.logser, x, statistic="mean", n_resamples=400, derived={"sd": lambda d: d.std()}
    )
    assert found.reference_value_[0] == pytest.approx(x.mean(), rel=1e-3)
    assert found.standard_error_[0] == pytest.approx(found.estimate_[1] / np.sqrt(200), rel=0.12)


def test_a_discrete_scipy_family_reaches_its_bound():
    x = [0, 0, 1, 0, 0, 0, 1, 0]
    general, named = (fit(family, x, n_resamples=300) for family in (stats.poisson, "poisson"))
    assert (named.replicates_ == 0).any()
    assert_allclose(general.replicates_, named.replicates_, rtol=1e-5)
    limits = [tuple(one.confidence_interval(method="bc")) for one in (general, named)]
    assert_allclose(*limits, rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "x", "acceleration"),
    [
        ("exponential", X, -1 / (3 * np.sqrt(N))),
        ("poisson", X.round(), 1 / (6 * np.sqrt(X.round().sum()))),
        ("bernoulli", X > 5, 0.4 / (6 * np.sqrt(N * 0.21))),
    ],
)
def test_the_acceleration_is_the_scores_skewness(family, x, acceleration):
    assert fit(family, x)._result.source.acceleration(0) == pytest.approx(acceleration, rel=5e-3)


def test_the_acceleration_of_a_statistic_is_the_jackknifes():
    expected = stats.skew(X) / (6 * np.sqrt(N))
    assert fit("gamma", statistic="mean")._result.source.acceleration(0) == pytest.approx(expected)


class TestBounds:
    def test_the_basic_interval_points_to_the_population(self):
        with pytest.warns(EdgeWarning, match="PopulationBootstrap") as caught:
            interval = fit("uniform", fixed={"low": 0}).confidence_interval(method="basic")
        assert len(caught) == 1
        assert interval.method == "basic"
        assert_limits(interval, X.max() * (2 - TAILS[::-1] ** (1 / N)))

    def test_the_default_is_studentized_and_exact(self):
        interval = fit("uniform", fixed={"low": 0}).confidence_interval()
        assert interval.method == "studentized"
        assert_limits(interval, X.max() / TAILS[::-1] ** (1 / N))

    def test_a_pareto_scale_stays_positive(self):
        with pytest.warns(NumericalWarning, match="dominate the variance of 'scale'"):
            found = fit("pareto", [1, 50, 4000])
        interval = found.confidence_interval()
        assert list(interval.method) == ["studentized", "studentized"]
        assert (interval.low >= 0).all()

    def test_calibrated_is_refused(self):
        with pytest.raises(MethodUnavailableError, match="one side"):
            fit("uniform").confidence_interval(method="calibrated")


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_rare_counts_give_finite_limits_in_range(family):
    low, high = fit(family, [0] * 19 + [1]).confidence_interval()
    assert 0 <= low < 0.05 < high < 0.4
    with pytest.raises(ValueError, match=r"constant.*PopulationBootstrap"):
        fit(family, [0] * 20)


@pytest.mark.parametrize(
    "parameters",
    [
        {"family": "weibull", "derived": {"p": lambda d: d.sf(15)}},
        {"family": stats.fisk, "fixed": {"loc": 0}, "derived": {"p": lambda d: d.sf(15)}},
        {"family": "gamma", "statistic": lambda x: (x > 8).mean()},
    ],
)
def test_a_probability_stays_within_0_and_1(parameters):
    found = fit(n_resamples=999, **parameters)
    low, high = (np.ravel(limit)[-1] for limit in found.confidence_interval(0.99))
    assert 0 <= low < np.ravel(found.estimate_)[-1] < high <= 1


def test_p_values_invert_the_interval():
    found = fit("gamma")
    for method in "auto", "bca", "expanded":
        assert_allclose(
            found.p_value(found.confidence_interval(0.9, method=method).low, method=method),
            0.1,
            1e-3,
        )


class TestStatistic:
    def test_every_kind_sees_the_same_samples(self):
        statistic = {
            "var": "var",
            "q": Quantile([0.2, 0.9]),
            "trimmed": TrimmedMean(0.1),
            "known": np.median,
            "batched": stats.skew,
            "named": lambda x: {"iqr": stats.iqr(x)},
            "compiled": numba.njit(lambda x: (x * x).mean()),
            "paired": WithStandardError(np.mean, stats.sem),
        }
        found = fit("exponential", statistic=statistic, n_resamples=150)
        x = -np.log1p(-uniforms(make_key(0), 0, 150, N)).T * X.mean()
        expected = [x.var(0, ddof=1), *np.quantile(x, [0.2, 0.9], axis=0), stats.trim_mean(x, 0.1)]
        expected += [np.median(x, 0), stats.skew(x), stats.iqr(x, 0), (x * x).mean(0), x.mean(0)]
        assert_allclose(found.replicates_.T, expected, rtol=1e-9)

    @pytest.mark.parametrize("series", [pd.Series, pl.Series])
    def test_a_callable_gets_the_container_given(self, series):
        found = fit("normal", series(X), statistic=lambda s: s.median(), n_resamples=50)
        assert_allclose(
            found.replicates_, fit("normal", statistic="median", n_resamples=50).replicates_
        )

    def test_a_callable_cannot_change_the_data(self):
        def spoil(x):
            value = x.mean()
            x[:] = 0
            return value

        x = X.copy()
        found = fit("normal", x, statistic={"a": spoil, "b": "mean"}, n_resamples=50)
        assert_array_equal(x, X)
        assert_allclose(*found.replicates_.T)
        assert_allclose(found.estimate_, X.mean())
        assert_allclose(found.reference_value_, X.mean())

    def test_the_reference_is_the_value_under_the_fit(self):
        statistic = {"median": "median", "var": "var", "skew": "skew", "own": lambda x: x.std()}
        found, mean = fit("exponential", statistic=statistic), X.mean()
        assert_allclose(found.reference_value_, [np.log(2) * mean, mean**2, 2, mean], rtol=1e-3)
        shift = found.estimate_ - found.reference_value_
        expected = np.quantile(found.replicates_, TAILS, axis=0) + shift
        assert_allclose(tuple(found.confidence_interval(method="percentile")), expected)
        assert_allclose(found.bias_, found.replicates_.mean(axis=0) - found.reference_value_)

    @pytest.mark.parametrize("family", ["normal", "weibull", "poisson"])
    @pytest.mark.parametrize("statistic", ["sum", "max"])
    @pytest.mark.filterwarnings("ignore:The counts behind")
    def test_what_does_not_settle_is_not_shifted(self, family, statistic):
        found = fit(family, X.round(), statistic=statistic, n_resamples=999)
        assert found.reference_value_ == found.estimate_
        with pytest.warns(StatisticWarning, match="does not settle"):
            interval = found.confidence_interval()
        assert_allclose(tuple(interval), np.quantile(found.replicates_, TAILS))
        with pytest.raises(MethodUnavailableError, match="does not settle"):
            found.confidence_interval(method="studentized")

    def test_failures_are_counted(self):
        def fussy(x):
            if x[0] < 0 and len(x) == N:
                raise ArithmeticError("negative")
            return x.mean()

        with pytest.warns(FailedResampleWarning, match="ArithmeticError: negative"):
            found = fit("normal", statistic=fussy, n_resamples=2000)
        assert found.failure_rate_ == pytest.approx(stats.norm.cdf(0, X.mean(), X.std()), abs=0.025)
        with pytest.raises(ArithmeticError):
            fit("normal", statistic=fussy, on_failure="raise")


def test_a_mechanisms_estimates_are_matched_by_name():
    bounds = {"a": (-np.inf, np.inf), "b": (0, np.inf)}
    family = Mechanism(lambda u, a, b: a + b * special.ndtri(u), bounds)
    found = fit(family, statistic={"b": np.std, "a": "mean"}, n_resamples=99)
    assert_allclose(found.replicates_, fit("normal", n_resamples=99).replicates_)
    with pytest.raises(ValueError, match="outside its bounds"):
        fit(family, -X, statistic=lambda x: (x.std(), x.mean()))


def test_a_statistic_that_is_no_estimator_is_reported():
    found = fit(WAITS, np.linspace(1, 2, 200), statistic="mean")
    with pytest.warns(StatisticWarning, match="not seem to estimate"):
        found.confidence_interval()


def test_an_extreme_value_quantile_is_in_the_thousands():
    x = stats.genextreme(-0.2, 500, 150).rvs(30, random_state=0)
    derived = {"q99": lambda d: d.ppf(0.99)}
    found = fit(stats.genextreme, x, derived=derived, n_resamples=300, on_failure="ignore")
    assert 1000 < found.estimate_[-1] < 3000
    assert found.failure_rate_.max() < 0.02
    assert np.nanmax(found.replicates_[:, -1]) < 1e5


def test_runaway_refits_are_counted():
    x = stats.gamma(3).rvs(20, random_state=0)
    with pytest.warns(FailedResampleWarning, match="runs away"):
        found = fit(stats.gamma, x, n_resamples=60)
    assert np.nanmin(found.replicates_[:, 0]) >= 1  # Below 1 the likelihood has a pole.
    with pytest.raises(FailedResampleError):
        fit(stats.gamma, x, n_resamples=60, on_failure="raise")
    with pytest.raises(ValueError, match=r"no maximum.*'loc' brings"):
        fit(stats.gamma, stats.gamma(0.3).rvs(20, random_state=0))
