"""Censored data, against SciPy's fit, closed forms and statsmodels' Kaplan-Meier estimate."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from skboot import ParametricBootstrap, PopulationBootstrap
from skboot._common.log import Log
from skboot.exceptions import (
    BootstrapWarning,
    FailedResampleWarning,
    MethodUnavailableError,
)
from skboot.families import Mechanism
from skboot.families._base import Seeds
from skboot.families._censored import CensoredFamily, as_rows
from skboot.families._names import as_family

WEIBULL = stats.weibull_min(1.5, scale=8)
# A family and what is held; the truth; SciPy's held parameters; ours from SciPy's.
CASES = [
    ("normal", {}, stats.norm(3, 2), {}, lambda m, s: (m, s)),
    ("normal", {"sd": 2}, stats.norm(3, 2), {"fscale": 2}, lambda m, s: m),
    ("lognormal", {}, stats.lognorm(1), {"floc": 0}, lambda s, _, m: (np.log(m), s)),
    ("exponential", {}, stats.expon(scale=2), {"floc": 0}, lambda _, s: 1 / s),
    ("weibull", {}, WEIBULL, {"floc": 0}, lambda c, _, s: (c, s)),
    ("weibull", {"scale": 8}, WEIBULL, {"floc": 0, "fscale": 8}, lambda c, _, s: c),
    ("gumbel", {}, stats.gumbel_r(5, 2), {}, lambda m, s: (m, s)),
    ("gamma", {}, stats.gamma(2, scale=3), {"floc": 0}, lambda a, _, s: (a, s)),
    (stats.logistic, {}, stats.logistic(1, 2), {}, lambda m, s: (m, s)),
]


def censor(law, side=1, n=40, seed=0):
    """A third of the rows, at limits that differ from row to row."""
    rng = np.random.default_rng(seed)
    x, levels = law.rvs(n, random_state=rng), rng.uniform(1 / 3, 1, n)
    limits = law.ppf(levels if side > 0 else 1 - levels)
    is_censored = side * x > side * limits
    return np.where(is_censored, limits, x), is_censored


def data(values, is_censored, side=1):
    kind = stats.CensoredData.right_censored if side > 0 else stats.CensoredData.left_censored
    return kind(values, is_censored)


def fit(family, X, n_resamples=199, **options):
    return ParametricBootstrap(family, n_resamples=n_resamples, random_state=0, **options).fit(X)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("family", "fixed", "law", "held", "convert"), CASES)
def test_estimates_and_refits_are_scipys(family, fixed, law, held, convert, side):
    values, is_censored = censor(law, side)
    X = data(values, is_censored, side)
    found = fit(family, X, 2, fixed=fixed).estimate_
    np.testing.assert_allclose(found, convert(*law.dist.fit(X, **held)), rtol=2e-4, atol=2e-4)

    x = as_rows(values, is_censored)
    censored = CensoredFamily(as_family(family, fixed), x, side)
    theta = censored.complete(np.atleast_2d(found))
    drawn = censored.draw(Seeds(0, 0, 1), theta, len(x), Log())
    expected = law.dist.fit(data(drawn["value"][0], drawn["is_censored"][0], side), **held)
    refit = censored.fit(drawn, theta, Log())[0, censored.free]
    np.testing.assert_allclose(refit, convert(*expected), rtol=2e-4, atol=2e-4)


def test_closed_forms():
    values, is_censored = censor(stats.pareto(3, scale=2))
    X, events = data(values, is_censored), (~is_censored).sum()
    assert fit("exponential", X).estimate_ == pytest.approx(events / values.sum(), rel=1e-12)
    least = values[~is_censored].min()
    shape = events / np.log(values / least).clip(0).sum()
    np.testing.assert_allclose(fit("pareto", X, 2).estimate_, [shape, least], rtol=1e-5)
    # With one limit, the share beyond it is fitted exactly: 2 of 6 lie beyond 5.
    X = stats.CensoredData([1, 2, 3, 4.5], right=[5, 5])
    for family, expected in (("uniform", [1, 7]), (stats.uniform, [1, 6])):
        found = fit(family, X, 5, on_failure="ignore").estimate_
        np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("side", [1, -1])
def test_limits_are_kept_or_drawn_from_kaplan_meier_beyond_the_row(side):
    times = np.array([1, 2, 3, 3, 4, 5, 6, 7.0])
    is_censored = np.array([0, 1, 0, 1, 1, 0, 1, 0], bool)
    family = CensoredFamily(as_family("normal", {}), as_rows(side * times, is_censored), side)
    drawn = family.draw(Seeds(0, 0, 20_000), np.array([[side * 100.0, 1]]), 8, Log())
    limits = np.where(drawn["is_censored"], side * drawn["value"], np.inf)
    assert (limits[:, is_censored] == times[is_censored]).all()
    ordered = times - 0.01 * ~is_censored  # An event comes before a limit at the same time.
    curve = SurvfuncRight(ordered, is_censored)
    for row in np.flatnonzero(~is_censored):
        reached = curve.surv_prob[curve.surv_times < ordered[row]].min(initial=1)
        found = (limits[:, [row]] > curve.surv_times).mean(axis=0)
        np.testing.assert_allclose(found, np.minimum(curve.surv_prob / reached, 1), atol=0.012)


def test_every_method_is_near_the_large_sample_interval():
    values, is_censored = censor(stats.expon(scale=2), n=600)
    found = fit("exponential", data(values, is_censored), 999)
    error = found.estimate_ / np.sqrt((~is_censored).sum())
    expected = found.estimate_ + np.array([-1, 1]) * stats.norm.ppf(0.9) * error
    for method in ("percentile", "basic", "normal", "bc", "bca", "expanded", "studentized"):
        limits = tuple(found.confidence_interval(0.8, method=method))
        np.testing.assert_allclose(limits, expected, atol=0.25 * error, err_msg=method)


def test_the_default_covers_under_one_limit():
    rng, limit, hits = np.random.default_rng(0), WEIBULL.ppf(2 / 3), []
    for x in WEIBULL.rvs((250, 30), random_state=rng):
        X = data(np.minimum(x, limit), x > limit)
        with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
            low, high = fit("weibull", X).confidence_interval(0.8)
        hits.append((low < [1.5, 8]) & (high > [1.5, 8]))
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.8, atol=3 * np.sqrt(0.16 / 250))


def b10(distribution):
    return distribution.ppf(0.1)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.MonteCarloWarning")
def test_derived_pickles_workers_and_units():
    values, is_censored = censor(WEIBULL)
    found = fit("weibull", data(values, is_censored), derived={"b10": b10})
    shape, scale = found.replicates_.T[:2]
    np.testing.assert_allclose(found.replicates_[:, 2], stats.weibull_min.ppf(0.1, shape, 0, scale))
    stored = pickle.dumps(found)
    assert b"skboot._" not in stored and b"families._" not in stored and b"scipy" not in stored
    other = fit("weibull", data(values * 1e150, is_censored), derived={"b10": b10}, n_jobs=2)
    for method in ("auto", "bca", "calibrated"):
        expected = np.array(tuple(found.confidence_interval(0.5, method=method)))
        again = pickle.loads(stored).confidence_interval(0.5, method=method)
        np.testing.assert_array_equal(tuple(again), expected)
        scaled = tuple(other.confidence_interval(0.5, method=method))
        np.testing.assert_allclose(scaled, expected * [1, 1e150, 1e150], rtol=1e-8)


def test_rows_that_say_nothing_change_nothing():
    x = WEIBULL.rvs(20, random_state=0)
    plain = fit("weibull", x)
    np.testing.assert_array_equal(
        fit("weibull", stats.CensoredData(x)).replicates_, plain.replicates_
    )
    begun = fit("weibull", stats.CensoredData(x, right=[0, 0]))
    np.testing.assert_allclose(begun.estimate_, plain.estimate_, rtol=1e-9)
    assert fit("exponential", stats.CensoredData([0, 1, 2, 3, 1, 2], right=[3])).estimate_ == (
        pytest.approx(0.5)
    )


def test_a_limit_far_in_the_tail():
    X = stats.CensoredData(np.linspace(-1, 1, 20), right=[60])
    expected = stats.norm.fit(X, fscale=1)[0]
    assert fit("normal", X, 2, fixed={"sd": 1}).estimate_ == pytest.approx(expected, abs=1e-3)


def test_a_search_may_start_where_the_tail_underflows():
    X = stats.CensoredData(np.linspace(-1, 1, 20), right=[100] * 2)
    np.testing.assert_allclose(fit(stats.norm, X, 2).estimate_, stats.norm.fit(X), 1e-4)


def test_equal_rows_count_as_often_as_they_occur():
    X = stats.CensoredData([100, 350, 350, 420, 800, 950], right=[500] * 40 + [1000] * 300)
    expected = stats.fisk.fit(X, floc=0)[::2]
    np.testing.assert_allclose(fit(stats.fisk, X, 2, fixed={"loc": 0}).estimate_, expected, 1e-4)


def test_refits_with_nothing_observed_are_counted():
    X = stats.CensoredData([3, 7], right=[10] * 30)
    with pytest.warns(FailedResampleWarning, match="too few of its rows are observed"):
        found = fit("exponential", X, 4999)
    assert found.failure_rate_ == pytest.approx(np.exp(-320 * found.estimate_), abs=0.015)


def test_a_bound_cannot_be_calibrated():
    found = fit("pareto", data(*censor(stats.pareto(3, scale=2))), 39, fixed={"shape": 3})
    with pytest.raises(MethodUnavailableError, match="one side"):
        found.confidence_interval(method="calibrated")


SOME = [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("family", "parts", "options", "reason"),
    [
        ("weibull", {"uncensored": SOME, "interval": [[1, 2]]}, {}, "1 interval-censored"),
        ("weibull", {"uncensored": SOME, "left": [1], "right": [5]}, {}, "on one side"),
        ("weibull", {"right": SOME}, {}, "0 distinct value.*too few"),
        ("normal", {"uncensored": [2, 2], "left": SOME}, {}, "1 distinct value.*too few"),
        ("weibull", {"uncensored": SOME, "left": [0]}, {}, "outside the support"),
        ("weibull", {"uncensored": SOME, "right": [-1]}, {}, "outside the support"),
        ("poisson", {"uncensored": SOME, "right": [5]}, {}, "continuous family"),
        ("weibull", {"uncensored": SOME, "right": [5]}, {"statistic": "mean"}, "derived="),
        (
            Mechanism(lambda u, rate: -np.log(u) / rate, {"rate": (0, np.inf)}),
            {"uncensored": SOME, "right": [5]},
            {"statistic": "mean"},
            "a family with a likelihood",
        ),
    ],
)
def test_refusals(family, parts, options, reason):
    with pytest.raises(ValueError, match=reason):
        fit(family, stats.CensoredData(**parts), **options)


def test_the_population_points_to_the_parametric_bootstrap():
    with pytest.raises(TypeError, match="Use ParametricBootstrap"):
        PopulationBootstrap("weibull").fit(data(*censor(WEIBULL)))


@pytest.mark.parametrize("kind", [ParametricBootstrap, PopulationBootstrap])
def test_events_given_as_y_are_refused(kind):
    values, is_censored = censor(WEIBULL)
    frame, estimator = pd.DataFrame({"t": values}), kind("weibull", n_resamples=99, random_state=0)
    for events in (~is_censored, pd.Series(1.0 - is_censored), (1 - is_censored).tolist()):
        with pytest.raises(ValueError, match=r"CensoredData.right_censored\(times, y == 0\)"):
            estimator.fit(frame, events)
    expected = estimator.fit(frame).replicates_
    np.testing.assert_array_equal(estimator.fit(frame, values).replicates_, expected)
    with pytest.raises(ValueError, match="CensoredData"):
        estimator.fit(values, ~is_censored)
