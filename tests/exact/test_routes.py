"""Each route against enumeration, on random designs; and the planner."""

import pickle
import warnings
from functools import partial

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import X8, all_resamples, assert_same_distribution
from sklearn.base import clone

from skboot import ExactBootstrap
from skboot._exact import pairs
from skboot.exceptions import BootstrapWarning, EdgeWarning, TooManyResamplesError
from skboot.statistics import Difference, Quantile, Ratio, TrimmedMean, Variance

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.DesignWarning")

LEVELS = np.array([0, 1e-9, 0.001, 0.025, 0.25, 0.5, 0.75, 0.975, 0.999, 1 - 1e-9, 1])
ROWS = ["plain", "frequency", "probability", "resized"]
FIXED_SIZE = [*ROWS, "strata", "equal clusters", "clusters in strata"]
ALL = [*FIXED_SIZE, "clusters", "sampling"]


@pytest.fixture(params=["listed", "swept"])
def pair_form(request, monkeypatch):
    """Small laws of pairs are listed, so the sweep is tested by lowering that threshold."""
    if request.param == "swept":
        monkeypatch.setattr(pairs, "_FEW_PAIRS", 0)


def design(name, rng):
    """The number of rows, the estimator's parameters and the arguments of fit."""
    n = int(rng.integers(3, 8))
    size = {"resample_size": int(rng.integers(2, 10))}
    law = {**size, "weight_type": "probability"}
    return {
        "plain": (n, {}, {}),
        "frequency": (
            n,
            {"weight_type": "frequency"},
            {"sample_weight": np.r_[1, 2, rng.integers(0, 4, n - 2)]},
        ),
        "probability": (n, law, {"sample_weight": rng.random(n) ** 3}),
        "resized": (n, size, {}),
        "strata": (9, {}, {"strata": rng.permutation([0, 0, 1, 1, 1, 2, 2, 2, 2])}),
        "equal clusters": (2 * n, {}, {"groups": rng.permutation(2 * n) % n}),
        "clusters in strata": (
            12,
            {},
            {"groups": [0, 1, 2] * 2 + [3, 4] * 3, "strata": [1] * 6 + [0] * 6},
        ),
        "clusters": (11, {}, {"groups": rng.permutation([0, 0, 0, 0, 1, 2, 2, 3, 4, 4, 4])}),
        "sampling": (n, {"weight_type": "sampling"}, {"sample_weight": rng.integers(1, 6, n) / 2}),
    }[name]


def on_a_grid(rng, n):
    k = rng.permutation(np.r_[-4, 5, rng.integers(-4, 6, n - 2)])
    return [k, k / 10 + 10, k / 3, k * 2.5e-12, 7.0 * k + 1000][rng.integers(5)]


def reals(rng, n):
    return rng.choice(rng.lognormal(size=3 * n) - 1, n)


def assert_agree(fast, slow):
    a, b = fast.distribution_, slow.distribution_
    atol = 1e-11 * np.abs(b.values).max()
    assert_allclose(a.values, b.values, rtol=0, atol=atol)
    assert_allclose(a.probabilities, b.probabilities, rtol=1e-9, atol=1e-16)
    assert_allclose(a.ppf(LEVELS), b.ppf(LEVELS), rtol=0, atol=atol)
    assert_allclose([a.mean(), a.std()], [b.mean(), b.std()], rtol=0, atol=atol)
    points = np.r_[b.values[:: 1 + len(b.values) // 20], b.values[-1], slow.estimate_, -1e9, np.inf]
    assert_allclose(a.cdf(points), b.cdf(points), rtol=1e-9)
    assert_allclose(a.sf(points), b.sf(points), rtol=1e-9)
    answers = []
    for fit in fast, slow:
        with warnings.catch_warnings(record=True, action="always") as caught:
            limits = [*fit.confidence_interval(0.9, method="bca"), *fit.confidence_interval(0.9)]
            p = fit.p_value(points[len(points) // 3], method="percentile")
        answers.append((limits, p, {w.category for w in caught}))
    assert_allclose(answers[0][0], answers[1][0], rtol=1e-9, atol=atol)
    assert_allclose(answers[0][1], answers[1][1], rtol=1e-7, atol=1e-14)
    assert answers[0][2] == answers[1][2]


def check_route(algorithm, statistic, name, make, repeats=4):
    for seed in range(repeats):
        rng = np.random.default_rng([seed, ALL.index(name)])
        n, parameters, arguments = design(name, rng)
        x = make(rng, n)
        fast, slow = (
            ExactBootstrap(statistic, algorithm=route, **parameters).fit(x, **arguments)
            for route in (algorithm, "enumerate")
        )
        assert fast.algorithm_ == algorithm and fast.n_resamples_ == slow.n_resamples_
        assert_agree(fast, slow)


@pytest.mark.parametrize("name", ROWS)
@pytest.mark.parametrize("statistic", ["median", "min", "max", Quantile(0.3), Quantile(0.9)])
def test_order_agrees_with_enumeration(statistic, name):
    check_route("order", statistic, name, reals)
    check_route("order", statistic, name, on_a_grid, repeats=2)


@pytest.mark.parametrize("q", [0.1, 0.3, 0.9])
def test_an_interpolated_value_that_cancels_is_the_same_float(q):
    for n in range(2, 12):
        share = (n - 1) * q % 1
        x = [-share - 1e-7, 1 - share]
        a, b = (
            ExactBootstrap(Quantile(q), resample_size=n, algorithm=route).fit(x).distribution_
            for route in ("order", "enumerate")
        )
        assert_array_equal(a.values, b.values)


@pytest.mark.parametrize("statistic", ["min", "max"])
def test_extremes_ignore_sampling_weights(statistic):
    check_route("order", statistic, "sampling", reals)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("statistic", ["mean", "sum"])
def test_lattice_sums_agree_with_enumeration(statistic, name):
    check_route("lattice", statistic, name, on_a_grid)


@pytest.mark.parametrize("name", FIXED_SIZE)
@pytest.mark.parametrize("statistic", ["var", "std", Variance(0)])
def test_lattice_spreads_agree_with_enumeration(statistic, name):
    check_route("lattice", statistic, name, on_a_grid)


@pytest.mark.parametrize(
    ("statistic", "name"), [*(("mean", name) for name in FIXED_SIZE), *(("sum", n) for n in ALL)]
)
def test_meeting_in_the_middle_agrees_with_enumeration(statistic, name, pair_form):
    check_route("meet_in_the_middle", statistic, name, reals, repeats=3)
    check_route("meet_in_the_middle", statistic, name, on_a_grid, repeats=1)


@pytest.mark.parametrize(
    ("algorithm", "statistic", "make"),
    [
        ("lattice", "mean", on_a_grid),
        ("lattice", "var", on_a_grid),
        ("order", "median", reals),
        ("order", np.median, on_a_grid),
        ("meet_in_the_middle", "mean", reals),
        ("meet_in_the_middle", TrimmedMean(0.25), reals),
    ],
)
def test_differences_agree_with_enumeration(algorithm, statistic, make, pair_form):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        a, b = make(rng, 4 + seed % 2), 1.0 * make(np.random.default_rng(seed), 4)[::-1]
        b = b if make is reals else rng.choice(a, 4, replace=False)
        options = [{}, {"sample_weight": [None, [2, 1, 1, 3]]}, {}, {}][seed]
        if algorithm != "order" and seed == 2:
            options = {"groups": [[0, 1, 1, 0], None], "strata": [None, [0, 1, 0, 1]]}
        estimator = ExactBootstrap(Difference(statistic), weight_type="frequency")
        fast, slow = (
            clone(estimator).set_params(algorithm=route).fit_samples(a, b, **options)
            for route in (algorithm, "enumerate")
        )
        assert fast.algorithm_ == algorithm
        assert_agree(fast, slow)


@pytest.mark.parametrize(
    ("algorithm", "function"),
    [
        ("order", np.median),
        ("lattice", np.mean),
        ("fft", np.mean),
        ("meet_in_the_middle", np.mean),
        ("lattice", np.var),
        ("lattice", partial(np.std, ddof=1)),
    ],
)
def test_known_callables_match_brute_force(algorithm, function):
    fit = ExactBootstrap(function, algorithm=algorithm).fit(X8[:6])
    assert_same_distribution(fit.distribution_, function(X8[all_resamples(6)], axis=1))


@pytest.mark.parametrize("statistic", ["median", "max", Quantile(0.3)])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.FailedResampleWarning")
def test_order_with_infinite_data(statistic):
    x = [-np.inf, 1, 2, 3, 5, 7 if statistic == "max" else np.inf]
    a, b = (ExactBootstrap(statistic, algorithm=r).fit(x) for r in ("order", "enumerate"))
    assert_allclose(a.distribution_.values, b.distribution_.values)
    assert_allclose(a.distribution_.probabilities, b.distribution_.probabilities)
    assert_allclose([a.failure_rate_, a.bias_], [b.failure_rate_, b.bias_], atol=1e-14)


@pytest.mark.parametrize("algorithm", ["lattice", "meet_in_the_middle"])
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, -1e30)])
def test_shifted_and_scaled_data_give_the_shifted_and_scaled_answer(algorithm, shift, scale):
    plain = ExactBootstrap(algorithm="enumerate").fit(np.sign(scale) * X8)
    moved = ExactBootstrap(algorithm=algorithm).fit(X8 * scale + shift)
    back = (np.array(moved.confidence_interval(method="bca")) - shift) / abs(scale)
    assert_allclose(back, plain.confidence_interval(method="bca"), atol=1e-6)
    assert_allclose(moved.distribution_.probabilities, plain.distribution_.probabilities)


def test_ties_of_a_difference_survive_a_large_offset():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 5, 30), rng.integers(0, 5, 70)
    near, far = (ExactBootstrap(Difference()).fit_samples(a + c, b + c) for c in (0, 10**9))
    assert_allclose(far.distribution_.probabilities, near.distribution_.probabilities)
    assert_allclose(far.distribution_.cdf(far.estimate_), near.distribution_.cdf(near.estimate_))


@pytest.mark.parametrize(
    "x",
    [
        np.sqrt([2, 3, 5, 7, 11]),
        [1, 2, 3, 4, 5 + 1e-9],
        [1, 2, 3, 4, 5 + 1e-12],
        1e-20 * np.sqrt([2, 3, 5, 7, 11]),
        1e12 + np.array([0, 1e-3, 1e5, 3e5, 4e5]),
        [0, 1, 2, 3, 1e15],
    ],
)
@pytest.mark.parametrize("statistic", ["mean", "var"])
def test_data_off_a_grid_are_never_rounded(x, statistic):
    with pytest.raises(ValueError, match="evenly spaced grid"):
        ExactBootstrap(statistic, algorithm="lattice").fit(x)


def test_differences_of_decimals_are_on_their_grid():
    before, after = np.random.default_rng(0).integers(900, 1100, (2, 60))
    fit = ExactBootstrap().fit(after / 10 - before / 10)
    assert fit.algorithm_ == "lattice"
    whole = ExactBootstrap().fit(after - before)
    assert_allclose(10 * np.array(fit.confidence_interval()), whole.confidence_interval())


@pytest.mark.parametrize(
    ("algorithm", "statistic", "arguments", "message"),
    [
        ("order", "mean", {}, "is for a median"),
        ("order", "median", {"strata": [0, 1] * 4}, "no clusters, strata"),
        ("order", "median", {"groups": [0, 1, 2, 3] * 2}, "no clusters, strata"),
        ("lattice", "skew", {}, "is for a mean, a sum, a variance"),
        ("lattice", lambda x: x.mean(), {}, "is for a mean"),
        ("lattice", "var", {"groups": [0, 0, 0, 1, 1, 2, 3, 3]}, "unequal sizes"),
        ("meet_in_the_middle", "mean", {"groups": [0, 0, 0, 1, 1, 2, 3, 3]}, "same total weight"),
        ("fft", "var", {}, "is for a mean or a sum"),
    ],
)
def test_a_route_that_does_not_apply_says_why(algorithm, statistic, arguments, message):
    forced = ExactBootstrap(statistic, algorithm=algorithm, fallback="monte_carlo")
    with pytest.raises(ValueError, match=message):
        forced.fit(X8, **arguments)
    found = forced.set_params(algorithm="auto").fit(X8, **arguments)
    assert found.is_exact_ and found.algorithm_ != algorithm


def test_other_comparisons_are_enumerated():
    for statistic in Ratio("mean"), Difference("cv"), Difference(lambda x: x.mean()):
        assert ExactBootstrap(statistic).fit_samples(X8[:4], X8[4:]).algorithm_ == "enumerate"
        with pytest.raises(ValueError, match="cannot do"):
            ExactBootstrap(statistic, algorithm="lattice").fit_samples(X8[:4], X8[4:])


def test_jobs_beyond_every_route_are_refused_or_sampled():
    x = np.random.default_rng(0).normal(size=26)
    with pytest.raises(TooManyResamplesError, match=r"247,959,266,474,052.*GB.*fallback"):
        ExactBootstrap().fit(x)
    with pytest.raises(TooManyResamplesError, match='"lattice" route would need'):
        ExactBootstrap("var").fit(np.arange(500))
    assert not ExactBootstrap(fallback="monte_carlo", n_resamples=50).fit(x).is_exact_


def test_max_resamples_caps_only_what_is_enumerated():
    for statistic in "mean", "var", "median":
        assert ExactBootstrap(statistic, max_resamples=1).fit(X8).is_exact_
    with pytest.raises(TooManyResamplesError, match="max_resamples"):
        ExactBootstrap(max_resamples=10).fit(np.sqrt(X8))


def test_each_column_and_member_takes_its_own_route():
    X = np.random.default_rng(0).integers(0, 6, (60, 2))
    statistics = {"a": "mean", "b": Quantile([0.25, 0.5]), "c": "std"}
    fit = ExactBootstrap(statistics).fit(X)
    assert fit.algorithm_ == "lattice+order"
    singles = [
        ExactBootstrap(statistic).fit(column).standard_error_
        for group in (["mean"], [Quantile(0.25), "median"], ["std"])
        for column in X.T
        for statistic in group
    ]
    assert_allclose(fit.standard_error_, singles)
    with pytest.warns(BootstrapWarning, match="NaN off the diagonal"):
        assert np.isnan(fit.covariance_[0, -1])


def test_covariance_of_means_and_sums_has_its_closed_form():
    rng = np.random.default_rng(0)
    X, Y = rng.integers(0, 9, (80, 2)) @ [[1, 1], [0, 1]], rng.integers(0, 9, (50, 2))
    fit, own = ExactBootstrap({"m": "mean", "s": "sum"}).fit(X), np.cov(X.T, ddof=0)
    assert_allclose(fit.covariance_, np.kron([[1 / 80, 1], [1, 80]], own))
    both = ExactBootstrap(Difference()).fit_samples(X, Y)
    assert both.algorithm_ == "lattice"
    assert_allclose(both.covariance_, own / 80 + np.cov(Y.T, ddof=0) / 50)


@pytest.mark.parametrize("name", FIXED_SIZE)
def test_closed_covariance_agrees_with_a_callable(name):
    def means(X, weights=None):
        return np.average(X, axis=0, weights=weights)

    rng = np.random.default_rng(0)
    n, parameters, arguments = design(name, rng)
    X = rng.normal(size=(n, 2))
    a, b = (ExactBootstrap(s, **parameters).fit(X, **arguments) for s in ("mean", means))
    assert_allclose(a.covariance_, b.covariance_)


def test_an_extreme_at_any_size_gets_the_edge_warning():
    with pytest.warns(EdgeWarning):
        ExactBootstrap("max").fit(np.arange(5000.0)).confidence_interval()


@pytest.mark.parametrize("x", [np.sqrt(np.arange(2.0, 16.0)), np.arange(400) % 150])
def test_results_are_identical_for_any_n_jobs_and_after_pickling(x):
    alone = ExactBootstrap().fit(x)
    with joblib.parallel_config(backend="threading"):
        shared = ExactBootstrap(n_jobs=2).fit(x)
    for other in shared, pickle.loads(pickle.dumps(alone)):
        assert_array_equal(other.distribution_.ppf(LEVELS), alone.distribution_.ppf(LEVELS))
        assert other.p_value(x.mean() * 0.9) == alone.p_value(x.mean() * 0.9)
