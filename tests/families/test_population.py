"""Populations against their exact laws, and the general solver against the closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skboot import PopulationBootstrap
from skboot._sample import make_key, uniforms
from skboot.exceptions import (
    FailedResampleError,
    FailedResampleWarning,
    MethodUnavailableError,
    StatisticWarning,
)
from skboot.families import Mechanism

X = np.array([1.3, 4.1, 2.2, 7.9, 3.0, 1.1, 5.6, 2.7, 12.4, 1.8])
M, POSITIVE, REAL = len(X), (0, np.inf), (-np.inf, np.inf)


def fit(family, x=X, **parameters):
    return PopulationBootstrap(family, **{"random_state": 0, **parameters}).fit(x)


def assert_follows(values, cdf):
    assert stats.kstest(values, cdf).pvalue > 1e-3


def test_exponential_rate_is_gamma():
    found, law = fit("exponential"), stats.gamma(M, scale=1 / X.sum())
    assert_follows(found.replicates_, law.cdf)
    assert found.estimate_ == np.median(found.replicates_)
    interval = found.confidence_interval()
    assert interval.method == "percentile"
    errors = np.subtract(tuple(interval), law.ppf([0.025, 0.975]))
    assert (np.abs(errors) < 4 * np.array(interval.monte_carlo_error)).all()


def test_uniform_bounds():
    assert_follows(fit("uniform", fixed={"low": 0}).replicates_, lambda a: 1 - (X.max() / a) ** M)
    assert_follows(fit("uniform", -X, fixed={"high": 0}).replicates_, lambda a: (X.max() / -a) ** M)
    low, high = fit("uniform").replicates_.T
    assert_follows(np.ptp(X) / (high - low), stats.beta(M - 1, 2).cdf)
    assert_follows((X.min() - low) / (high - low), stats.beta(1, M).cdf)


def test_pareto_is_chi_squared():
    shape, scale = fit("pareto").replicates_.T
    assert_follows(2 * shape * np.log(X / X.min()).sum(), stats.chi2(2 * M - 2).cdf)
    assert_follows(M * shape * np.log(X.min() / scale), stats.expon.cdf)


@pytest.mark.parametrize(
    ("family", "y"), [("normal", X), (stats.norm, X), ("lognormal", np.log(X))]
)
def test_normal_is_student_and_chi_squared(family, y):
    mean, sd = fit(family, n_resamples=3000).replicates_.T
    assert_follows(mean, stats.t(M - 1, y.mean(), stats.sem(y)).cdf)
    assert_follows(M * y.var() / sd**2, stats.chi2(M - 1).cdf)


@pytest.mark.parametrize("held", [None, "shape", "scale"])
@pytest.mark.parametrize(
    ("family", "law"), [("gamma", stats.gamma), ("weibull", stats.weibull_min)]
)
def test_each_solution_gives_back_the_datas_fit(family, law, held):
    fixed = {held: 2.0} if held else {}
    keywords = {"floc": 0, **{None: {}, "shape": {"f0": 2}, "scale": {"fscale": 2}}[held]}
    found = fit(family, fixed=fixed, n_resamples=4)
    if (family, held) == ("gamma", "shape"):
        scales = fit(family, fixed=fixed).replicates_
        assert_follows(X.sum() / scales, stats.gamma(2 * M).cdf)
        return
    for row, u in zip(found.replicates_, uniforms(make_key(0), 0, 4, M), strict=True):
        theta = {**fixed, **dict(zip(found.statistic_names_, np.ravel(row), strict=True))}
        x = law.ppf(u, theta["shape"], scale=theta["scale"])
        assert_allclose(law.fit(x, **keywords), law.fit(X, **keywords), rtol=2e-4)


@pytest.mark.filterwarnings("ignore:A few extreme resamples dominate")
@pytest.mark.parametrize("x", [[1e-30, 1e-8, 2.0], [1.0, 3.0], [1e6, 1e6 + 1, 1e6 + 3]])
def test_gamma_solves_every_seed_of_extreme_data(x):
    found = fit("gamma", x, n_resamples=300, on_failure="ignore")
    assert not found.failure_rate_.any()
    shapes = found.replicates_[:, 0]
    assert shapes.min() < stats.gamma.fit(x, floc=0)[0] < shapes.max()


def test_gamma_with_a_huge_shape_is_normal():
    shape, scale = fit("gamma", X + 1e9, n_resamples=300).replicates_.T
    assert_allclose(np.sqrt(shape) * scale, fit("normal", n_resamples=300).replicates_[:, 1], 1e-4)


@pytest.mark.parametrize("successes", [0, 3, 12])
def test_bernoulli_is_a_mixture_with_clopper_pearson_ends(successes):
    found = fit("bernoulli", np.arange(12) < successes, n_resamples=40_000)
    expected = stats.binomtest(successes, 12).proportion_ci()
    interval = found.confidence_interval(method="conservative")
    assert_allclose(tuple(interval), expected, rtol=1e-9)
    assert interval.method == "conservative"
    p = np.linspace(0.02, 0.98, 20)
    mid = stats.binom.sf(successes, 12, p) + stats.binom.pmf(successes, 12, p) / 2
    assert_allclose(found.distribution_.cdf(p), mid, atol=0.01)
    exact = min(
        1, 2 * stats.binom.cdf(successes, 12, 0.45), 2 * stats.binom.sf(successes - 1, 12, 0.45)
    )
    assert found.p_value(0.45, method="conservative") == pytest.approx(exact)


@pytest.mark.parametrize("x", [[0, 0, 0, 0], [2, 0, 4, 1]])
@pytest.mark.parametrize(
    ("parameters", "tolerance"),
    [
        ({"family": "poisson", "n_resamples": 40_000}, 1e-9),
        ({"family": stats.poisson, "statistic": "sum", "n_resamples": 3000}, 0.1),
    ],
)
def test_poisson_ends_are_garwoods(x, parameters, tolerance):
    found, total = fit(x=x, derived={"none": lambda d: d.pmf(0)}, **parameters), sum(x)
    low, high = interval = found.confidence_interval(method="conservative")
    expected = [
        stats.chi2.ppf(0.025, 2 * total) if total else 0,
        stats.chi2.ppf(0.975, 2 * total + 2),
    ]
    assert_allclose([low[0], high[0]], np.divide(expected, 8), rtol=tolerance)
    errors = np.array(interval.monte_carlo_error)[::-1, 1]
    assert (np.abs([high[1], low[1]] - np.exp(np.divide(expected, -8))) <= 4 * errors).all()


def one_at_a_time(u, rate):
    return np.array([-np.log1p(-seed) / float(rate) for seed in u])


@pytest.mark.parametrize(
    ("name", "family", "parameters"),
    [
        ("exponential", Mechanism(one_at_a_time, {"rate": POSITIVE}), {"statistic": np.sum}),
        ("exponential", "exponential", {"statistic": "mean"}),
        (
            "normal",
            Mechanism(lambda u, a, b: a + b * special.ndtri(u), {"a": REAL, "b": POSITIVE}),
            {"statistic": {"mean": "mean", "var": "var"}},
        ),
        (
            "pareto",
            Mechanism(lambda u, a, k: k * (1 - u) ** (-1 / a), {"a": POSITIVE, "k": POSITIVE}),
            {"statistic": lambda x: (np.log(x).sum(), x.min())},
        ),
        (
            "gamma",
            stats.gamma,
            {"statistic": lambda x: (x.mean(), np.log(x).mean()), "fixed": {"loc": 0}},
        ),
    ],
)
@pytest.mark.parametrize("factor", [1.0, 1e-6, 1e7])
def test_the_general_solver_finds_the_closed_forms(name, family, parameters, factor):
    found = fit(family, X * factor, n_resamples=200, **parameters)
    assert_allclose(
        found.replicates_, fit(name, X * factor, n_resamples=200).replicates_, rtol=1e-5
    )


def test_the_general_solver_far_from_zero():
    family = Mechanism(lambda u, a, b: a + b * special.ndtri(u), {"a": REAL, "b": POSITIVE})
    found = fit(family, X + 1e6, statistic={"mean": "mean", "sd": "std"}, n_resamples=200)
    assert_allclose(
        found.replicates_ - [1e6, 0], fit("normal", n_resamples=200).replicates_, atol=1e-5
    )


def test_a_seed_with_no_solution_within_the_bounds_is_counted():
    family = Mechanism(lambda u, rate: -np.log1p(-u) / rate, {"rate": (0, 0.3)})
    with pytest.warns(FailedResampleWarning, match="no solution"):
        found = fit(family, statistic="sum", n_resamples=500)
    free = fit("exponential", n_resamples=500).replicates_
    assert_allclose(found.replicates_, np.where(free < 0.3, free, np.nan), rtol=1e-6)
    assert found.failure_rate_ == pytest.approx((free >= 0.3).mean())
    with pytest.raises(FailedResampleError):
        fit(family, statistic="sum", n_resamples=500, on_failure="raise")


def test_equations_that_determine_nothing_are_refused():
    with pytest.raises(ValueError, match="does not determine"):
        fit("normal", statistic={"mean": "mean", "sum": "sum"})
    with pytest.raises(ValueError, match="No parameters"):
        fit("normal", statistic="std", fixed={"sd": 1})
    with pytest.raises(ValueError, match="No parameters"):
        fit(Mechanism(lambda u, a: a * u, {"a": POSITIVE}), -X, statistic="mean")
    with pytest.raises(ValueError, match="need a statistic"):
        fit(stats.genextreme)
    with pytest.raises(ValueError, match=r"1 output\(s\).*2 free"):
        fit("normal", statistic="mean")
    with pytest.raises(ValueError, match="one parameter only"):
        fit(stats.nbinom, X.round(), statistic={"mean": "mean", "var": "var"})


def test_two_roots_are_reported():
    with pytest.warns(StatisticWarning, match="not monotone"):
        fit(Mechanism(lambda u, a: a * a * u, {"a": REAL}), statistic="mean", n_resamples=50)


@pytest.mark.parametrize(
    "method", ["basic", "normal", "bc", "bca", "expanded", "studentized", "calibrated"]
)
def test_methods_for_estimates_are_refused(method):
    with pytest.raises(MethodUnavailableError, match="distribution of the parameter itself"):
        fit("normal", n_resamples=99).confidence_interval(method=method)


def test_conservative_is_refused_for_continuous_data():
    with pytest.raises(MethodUnavailableError, match="discrete"):
        fit("normal", n_resamples=99).confidence_interval(method="conservative")


def test_joint_cdf():
    found, total = fit("pareto", n_resamples=40_000), np.log(X / X.min()).sum()
    # Given the shape, P(scale <= k) is (k / min x) ** (m * shape), which tilts a gamma law.
    tilted = total + M * np.log(X.min() / 1.0)
    expected = (total / tilted) ** (M - 1) * stats.gamma.cdf(0.9 * tilted, M - 1)
    assert found.joint_cdf([0.9, 1.0]) == pytest.approx(expected, abs=0.01)
    assert found.joint_cdf([0.9, np.inf]) == pytest.approx(found.distribution_["shape"].cdf(0.9))
    assert found.joint_cdf({"scale": 1.0, "shape": 0.9}) == found.joint_cdf([0.9, 1.0])
    assert found.joint_cdf(np.ones((3, 4, 2))).shape == (3, 4)
    assert_allclose(fit("exponential").joint_cdf([0, np.inf, np.nan]), [0, 1, np.nan])
    with pytest.raises(ValueError, match="last axis of 2"):
        found.joint_cdf([1, 2, 3])


def test_samples_follow_the_predictive_law():
    predictive = stats.t(M - 1, X.mean(), X.std(ddof=1) * np.sqrt(1 + 1 / M))
    assert_follows(fit("normal").sample(20_000, random_state=0), predictive.cdf)
    family = Mechanism(lambda u, rate: np.sort(-np.log(u)) / rate, {"rate": POSITIVE})
    drawn = fit(family, statistic="sum", n_resamples=3000).sample(5000, random_state=1)
    assert_follows(drawn, stats.lomax(M, scale=X.sum()).cdf)
    counts = fit("poisson", np.column_stack([X, 100 * X]).round()).sample(2000, random_state=2)
    assert_allclose(counts.mean(axis=0), [4.25, 421], rtol=0.05)
