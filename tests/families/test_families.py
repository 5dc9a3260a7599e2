"""Fits, draws and input checks of the families, against SciPy."""

import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skboot import ParametricBootstrap, PopulationBootstrap
from skboot._common.log import Log
from skboot.families import Mechanism
from skboot.families._base import Seeds
from skboot.families._names import BY_NAME, as_family

BOTH = [ParametricBootstrap, PopulationBootstrap]
X8 = np.array([9.8, 10.1, 10.4, 9.6, 10.0, 10.9, 9.9, 10.2])
LAWS = {
    "normal": (lambda mean, sd: stats.norm(mean, sd), {"mean": 3.0, "sd": 2.0}),
    "lognormal": (lambda m, s: stats.lognorm(s, scale=np.exp(m)), {"meanlog": 1.0, "sdlog": 0.7}),
    "exponential": (lambda rate: stats.expon(scale=1 / rate), {"rate": 0.4}),
    "uniform": (lambda low, high: stats.uniform(low, high - low), {"low": -1.0, "high": 4.0}),
    "pareto": (lambda a, b: stats.pareto(a, scale=b), {"shape": 2.5, "scale": 3.0}),
    "gamma": (lambda a, b: stats.gamma(a, scale=b), {"shape": 1.7, "scale": 3.0}),
    "weibull": (lambda a, b: stats.weibull_min(a, scale=b), {"shape": 1.6, "scale": 8.0}),
    "gumbel": (lambda loc, scale: stats.gumbel_r(loc, scale), {"loc": 5.0, "scale": 2.0}),
    "bernoulli": (stats.bernoulli, {"p": 0.3}),
    "poisson": (stats.poisson, {"rate": 4.2}),
}
HOLDINGS = [(name, None) for name in LAWS] + [
    (name, held) for name, (_, truth) in LAWS.items() if len(truth) == 2 for held in truth
]


def data(name, n=25, seed=0):
    law, truth = LAWS[name]
    return law(*truth.values()).rvs(n, random_state=seed).astype(float)


def waits(u, rate):
    return -np.log(u) / rate


def rate_of(x):
    return 1 / x.mean()


def test_the_ten_names():
    assert list(BY_NAME) == list(LAWS)


@pytest.mark.parametrize(("name", "held"), HOLDINGS)
def test_no_optimiser_finds_a_greater_likelihood(name, held):
    (law, truth), x = LAWS[name], data(name)
    fixed = {held: truth[held]} if held else {}
    fit = ParametricBootstrap(name, fixed=fixed, n_resamples=2).fit(x)
    free = [key for key in truth if key != held]
    assert fit.statistic_names_ == free
    assert np.shape(fit.estimate_) == ((2,) if len(free) == 2 else ())

    def cost(values):
        frozen = law(*{**truth, **dict(zip(free, values, strict=True))}.values())
        density = frozen.logpmf if name in ("bernoulli", "poisson") else frozen.logpdf
        return min(1e9, np.nan_to_num(-density(x).sum(), nan=1e9))

    with np.errstate(all="ignore"):
        best = optimize.minimize(cost, [truth[key] for key in free], method="Nelder-Mead")
    assert cost(np.ravel(fit.estimate_)) <= best.fun + 1e-9
    if name == "pareto" and held is None:  # The optimiser stalls at the edge of the support.
        best.x = stats.pareto.fit(x, floc=0)[::2]
    assert_allclose(fit.estimate_, best.x, rtol=2e-3)


@pytest.mark.parametrize("name", LAWS)
def test_draws_and_the_frozen_distribution_follow_scipy(name):
    (law, truth), family = LAWS[name], as_family(name, {})
    theta, levels = np.array([list(truth.values())]), np.linspace(0.001, 0.999, 101)
    expected = law(*theta[0])
    assert_allclose(family.quantiles(levels[np.newaxis], theta, Log())[0], expected.ppf(levels))
    assert_allclose(family.distribution(*theta[0]).ppf(levels), expected.ppf(levels))
    drawn, points = family.draw(Seeds(1, 0, 2000), theta, 50, Log()).ravel(), expected.ppf(levels)
    assert_allclose((drawn <= points[:, np.newaxis]).mean(axis=1), expected.cdf(points), atol=0.007)


@pytest.mark.parametrize("shape", [0.05, 0.9, 1.0, 40.0, 1e6])
def test_gamma_draws_and_fits_at_any_shape(shape):
    family = as_family("gamma", {})
    x = family.draw(Seeds(2, 0, 500), np.array([[shape, 2.0]]), 100, Log())
    assert stats.kstest(x.ravel(), stats.gamma(shape, scale=2).cdf).pvalue > 1e-4
    expected = [stats.gamma.fit(row, floc=0)[::2] for row in x[:20]]
    assert_allclose(family.fit(x[:20], None, Log()), expected, rtol=1e-7)


def test_gamma_draws_have_the_right_tails():
    x = as_family("gamma", {}).draw(Seeds(3, 0, 4000), np.array([[1e4, 1.0]]), 1000, Log())
    tails = np.array([0, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.2, 0.3, 0.4])
    levels = np.r_[tails, 0.5, 1 - tails[::-1]]
    counts = np.histogram(x, stats.gamma.ppf(levels, 1e4))[0]
    assert stats.chisquare(counts, np.diff(levels) * x.size).pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.2, 1.5, 30.0])
def test_weibull_fits_are_scipys(shape):
    x = stats.weibull_min(shape, scale=3).rvs((4, 30), random_state=0)
    expected = [stats.weibull_min.fit(row, shape, floc=0, scale=3)[::2] for row in x]
    assert_allclose(as_family("weibull", {}).fit(x, None, Log()), expected, rtol=2e-4)


@pytest.mark.parametrize("rate", [0.01, 30.0, 1e5, 1e9])
def test_poisson_quantiles_at_any_rate(rate):
    u = np.random.default_rng(0).random((2, 10))
    found = as_family("poisson", {}).quantiles(u, np.array([[rate]]), Log())
    assert (stats.poisson.cdf(found - 1, rate) < u).all()
    assert (stats.poisson.cdf(found, rate) >= u).all()


@pytest.mark.parametrize(
    ("law", "theta"),
    [(stats.nbinom, (3, 0.2, 0)), (stats.logser, (0.6, 0)), (stats.exponnorm, (2, 1, 3))],
)
def test_many_scipy_quantiles_at_once(law, theta):
    u = np.random.default_rng(0).random((30, 30))
    found = as_family(law, {}).quantiles(u, np.array([theta], float), Log())
    assert_allclose(found[0], law.ppf(u[0], *theta), atol=1e-4)


@pytest.mark.parametrize(
    ("law", "truth", "fixed"),
    [
        (stats.genextreme, (-0.2, 500, 150), {}),
        (stats.genpareto, (0.2, 0, 3e-6), {"loc": 0}),
        (stats.t, (3, 1e6, 2), {}),
        (stats.beta, (2, 5, 0, 1), {"loc": 0, "scale": 1}),
        (stats.weibull_min, (2.5, 10, 4), {}),
        (stats.cauchy, (-40, 0.1), {}),
        (stats.laplace, (3, 2), {}),
        (stats.nbinom, (3, 0.2, 0), {"loc": 0}),
        (stats.binom, (12, 0.3, 0), {"n": 12, "loc": 0}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_scipy_fits_match_an_optimiser_started_at_the_truth(law, truth, fixed):
    x, family = law(*truth).rvs(80, random_state=1).astype(float), as_family(law, fixed)
    density = law.logpmf if family.is_discrete else law.logpdf

    def cost(free):
        theta = family.complete(np.array([free]))[0]
        return min(1e9, np.nan_to_num(-density(x, *theta).sum(), nan=1e9))

    with np.errstate(all="ignore"):
        best = optimize.minimize(cost, np.array(truth, float)[family.free], method="Nelder-Mead")
        cold = family.estimate(x, "X")
        warm = family.fit(x[np.newaxis], np.array([truth], float), Log())
    assert max(cost(cold[0, family.free]), cost(warm[0, family.free])) <= best.fun + 1e-6


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize(
    ("parameters", "x", "message"),
    [
        ({"family": "gama"}, X8, "Did you mean 'gamma'"),
        ({"family": stats.norm(0, 1)}, X8, "frozen"),
        ({"family": 3}, X8, "family must be"),
        ({"fixed": {"loc": 0}}, X8, "unknown parameter 'loc'.*'mean', 'sd'"),
        ({"fixed": {"sd": -1}}, X8, "between 0 and inf"),
        ({"fixed": {"mean": 0, "sd": 1}}, X8, "nothing is left"),
        ({"fixed": [0]}, X8, "fixed must be a dict"),
        ({"derived": {"q": 0.9}}, X8, "dict of functions"),
        ({"derived": {"sd": lambda d: d.std()}}, X8, "repeats the name 'sd'"),
        ({"n_resamples": "auto"}, X8, "n_resamples"),
        ({"family": "gamma"}, [1, -2, 3], "Negative values in data.*-2"),
        ({"family": "weibull"}, [1, 0, 3], "above 0"),
        ({"family": "poisson"}, [1, 2.5], "whole numbers"),
        ({"family": "bernoulli"}, [0, 1, 2], "0 or 1"),
        ({"family": "uniform", "fixed": {"high": 10}}, X8, "outside the support"),
        ({"family": "pareto", "fixed": {"scale": 10}}, X8, "at least the fixed scale"),
        ({"family": stats.expon, "fixed": {"loc": 0}}, [1, -2, 3], "Negative values in data"),
        ({"family": stats.beta, "fixed": {"loc": 0, "scale": 1}}, X8, "from 0 to 1"),
        ({"family": stats.binom}, [1, 2, 3], "whole number cannot be fitted"),
        ({"family": Mechanism(waits, {"rate": (0, np.inf)})}, X8, "needs a statistic"),
        (
            {"family": Mechanism(waits, {"rate": (0, np.inf)}), "statistic": lambda x: x[:2]},
            X8,
            r"2 output\(s\).*1 free",
        ),
        (
            {"family": Mechanism(lambda u, a: a * u[1:], {"a": (0, 99)}), "statistic": "mean"},
            X8,
            "one observation for each seed",
        ),
        (
            {
                "family": Mechanism(
                    lambda u, a: np.random.default_rng().gamma(a + u), {"a": (0, 99)}
                ),
                "statistic": "mean",
            },
            X8,
            "different data for the same seeds",
        ),
        ({}, [1, np.nan, 3], "missing value.*nan_policy"),
        ({}, [1, np.inf, 3], "infinite value"),
        ({}, [1.0], "1 sample"),
        ({}, pd.DataFrame({"a": X8, "b": 0.1}), "Column 'b' is constant"),
    ],
)
def test_bad_input_is_named(estimator, parameters, x, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator(**parameters).fit(x)


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize(
    "family", ["normal", "lognormal", "uniform", "pareto", "gamma", "weibull", "gumbel", stats.norm]
)
def test_constant_data_are_refused(estimator, family):
    with pytest.raises(ValueError, match="constant"):
        estimator(family).fit([0.1] * 12)


@pytest.mark.parametrize("bounds", [{}, {"a": (1, 0)}, {"a": 1}, [(0, 1)]])
def test_a_mechanism_checks_its_bounds(bounds):
    with pytest.raises(ValueError, match="bounds must"):
        Mechanism(waits, bounds)


@pytest.mark.parametrize("estimator", BOTH)
class TestBothEstimators:
    def test_a_y_beside_one_sample_is_refused(self, estimator):
        with pytest.raises(ValueError, match="fit_samples"):
            estimator().fit(X8, X8)

    @pytest.mark.parametrize("family", ["normal", "gumbel"])
    @pytest.mark.parametrize(("shift", "factor"), [(1e9, 1.0), (0.0, 1e-12), (0.0, 1e200)])
    def test_intervals_move_with_the_data(self, estimator, family, shift, factor):
        model = estimator(family, n_resamples=499, random_state=0)
        expected = np.array(tuple(model.fit(X8).confidence_interval()))
        found = np.array(tuple(model.fit(X8 * factor + shift).confidence_interval()))
        assert_allclose((found - [shift, 0]) / factor, expected, rtol=1e-5)

    @pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
    def test_columns_are_fitted_apart(self, estimator, frame):
        model = estimator("gamma", n_resamples=499, random_state=0, nan_policy="omit")
        alone = model.fit(X8).replicates_
        fit = model.fit(frame({"a": np.r_[X8, 3.0], "b": np.r_[X8, np.nan]}))
        assert fit.statistic_names_ == ["a[shape]", "a[scale]", "b[shape]", "b[scale]"]
        assert_array_equal(fit.replicates_[:, 0], alone)
        assert abs(stats.spearmanr(*fit.replicates_[:, :, 0].T)[0]) < 0.2

    def test_one_seed_gives_one_result_on_any_backend(self, estimator):
        statistic = {"mean": "mean", "spread": lambda x: np.ptp(x)}
        model = estimator(statistic=statistic, derived={"q": lambda d: d.ppf(0.9)}, random_state=3)
        x = data("normal", 200)
        expected = model.set_params(n_resamples=700).fit(x).replicates_
        for backend in "threading", "loky":
            with joblib.parallel_config(backend=backend):
                assert_array_equal(model.set_params(n_jobs=2).fit(x).replicates_, expected)
        assert (model.set_params(random_state=4).fit(x).replicates_ != expected).all()

    @pytest.mark.parametrize(
        "parameters",
        [
            {"family": "weibull"},
            {"family": stats.laplace},
            {"family": Mechanism(waits, {"rate": (0, np.inf)}), "statistic": rate_of},
        ],
    )
    def test_a_stored_fit_names_nothing_private(self, estimator, parameters):
        fit = estimator(**parameters, n_resamples=199).fit(X8)
        expected, stored = fit.confidence_interval(), pickle.dumps(fit)
        texts = [text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)]
        assert not [text for text in texts if text.startswith("skboot") and "._" in text]
        assert pickle.loads(stored).confidence_interval() == expected

    def test_derived_takes_arrays_only_where_that_gives_the_same(self, estimator):
        calls = []

        def counted(d):
            calls.append(d)
            return d.ppf([0.1, 0.5, 0.9])

        derived = {"q": counted, "trap": lambda d: d.mean() / np.max(d.std())}
        fit = estimator(derived=derived, n_resamples=120, random_state=0).fit(X8)
        mean, sd = fit.replicates_[:, :1], fit.replicates_[:, 1:2]
        assert fit.statistic_names_ == ["mean", "sd", "q[0]", "q[1]", "q[2]", "trap"]
        assert_allclose(fit.replicates_[:, 2:5], mean + sd * stats.norm.ppf([0.1, 0.5, 0.9]))
        assert_allclose(fit.replicates_[:, 5:], mean / sd)
        assert len(calls) < 10


@parametrize_with_checks(
    [
        estimator(family, n_resamples=20)
        for estimator in BOTH
        for family in ("normal", "exponential")
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
