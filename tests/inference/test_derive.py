"""derive and contrast, against fits of the composed statistic on the same resamples."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import X8, all_resamples, assert_same_distribution
from scipy import stats
from sklearn.linear_model import LogisticRegression

import skboot
from skboot import (
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)
from skboot.exceptions import (
    DegenerateWarning,
    DesignWarning,
    FailedResampleError,
    FailedResampleWarning,
    MethodUnavailableError,
    TooManyResamplesError,
)
from skboot.metrics import RocCurve
from skboot.statistics import Difference, Quantile

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.gamma(9, size=(60, 3)), columns=list("abc"))
SEEDED = {"n_resamples": 999, "random_state": 0}
NAMED = ["percentile", "basic", "normal", "bc", "bca"]


def assert_same_limits(found, expected, methods, rtol=1e-9):
    for method in methods:
        pair = (tuple(one.confidence_interval(0.9, method=method)) for one in (found, expected))
        np.testing.assert_allclose(*pair, rtol=rtol, err_msg=method)


@pytest.mark.parametrize(
    "design", [{}, {"groups": np.arange(60) // 2}, {"strata": np.arange(60) < 25}]
)
def test_it_equals_the_composed_statistic(design):
    def function(s):
        return {"share": s["a"] / s.sum(), "gap": s["b"] - s["c"]}

    derived = MonteCarloBootstrap("mean", **SEEDED).fit(TABLE, **design).derive(function)
    composed = MonteCarloBootstrap(lambda d: function(d.mean()), **SEEDED).fit(TABLE, **design)
    assert isinstance(derived, skboot.DerivedResult)
    assert derived.statistic_names_ == ["share", "gap"]
    for name in ("estimate_", "bias_", "standard_error_", "replicates_", "covariance_"):
        np.testing.assert_allclose(getattr(derived, name), getattr(composed, name), atol=1e-12)
    assert_same_limits(derived, composed, [*NAMED, "expanded", "auto"])


def test_the_statistic_is_called_no_more_than_for_its_own_intervals():
    calls, x = [], np.random.default_rng(1).normal(5, size=(700, 2))

    def means(x):
        calls.append(1)
        return x.mean(axis=0)

    fit = MonteCarloBootstrap({"own": means, "built in": "median"}, **SEEDED).fit(x)
    before, count = fit.summary(), len(calls)
    derived = fit.derive(lambda s: s.iloc[0] / s.iloc[1])
    derived.summary(null_value=1)
    assert len(calls) == count
    pd.testing.assert_frame_equal(fit.summary(), before)
    for method in ("studentized", "calibrated"):
        with pytest.raises(MethodUnavailableError, match="composed statistic"):
            derived.confidence_interval(method=method)


@pytest.fixture(scope="module")
def logistic():
    y = TABLE.a / 3 - 3 + np.random.default_rng(2).logistic(size=60) > 0
    return MonteCarloBootstrap(LogisticRegression(), **SEEDED).fit(TABLE - 9, y)


@pytest.mark.parametrize("function", [np.exp, lambda s: np.exp(s), lambda s: -(s**3)])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_a_monotone_function_gets_that_function_of_the_limits(logistic, function, alternative):
    derived, falls = logistic.derive(function), function(1.0) < 0
    mirrored = "greater" if falls and alternative == "less" else alternative
    expected = function(np.array(tuple(logistic.confidence_interval(0.8, alternative=mirrored))))
    found = derived.confidence_interval(0.8, alternative=alternative)
    np.testing.assert_allclose(found.high, expected.max(axis=0))
    if alternative == "two-sided":
        np.testing.assert_allclose(found.low, expected.min(axis=0))
    np.testing.assert_allclose(
        derived.p_value(function(0.1), alternative=alternative),
        logistic.p_value(0.1, alternative=mirrored),
    )


def test_a_function_with_a_turn_among_the_replicates_is_not_taken_for_monotone():
    fit = MonteCarloBootstrap("mean", **SEEDED).fit(TABLE.a - TABLE.a.mean() + 0.6)
    assert fit.replicates_.min() < 0 < fit.estimate_
    low, high = fit.derive(lambda m: m * m).confidence_interval()
    assert 0 <= low < fit.estimate_**2 < high


def arms(control, treated):
    events = np.r_[np.arange(1000) < control, np.arange(1000) < treated]
    return MonteCarloBootstrap("mean", **SEEDED).fit(events, by=np.repeat(["c", "t"], 1000))


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize("function", [np.reciprocal, lambda d: 1 / d])
@pytest.mark.parametrize("treated", [70, 130])
def test_a_reciprocal_follows_its_source_up_to_the_pole(function, treated):
    gain = arms(100, treated).contrast("c")
    assert gain.replicates_.min() < 0 < gain.replicates_.max()
    needed, (low, high), p = gain.derive(function), gain.confidence_interval(), gain.p_value(0)[0]
    np.testing.assert_allclose(tuple(needed.confidence_interval()), (1 / high, 1 / low))
    assert np.isfinite(tuple(needed.confidence_interval(1 - 1.1 * p))).all()
    with pytest.warns(DegenerateWarning, match="pole"):
        assert np.isinf(tuple(needed.confidence_interval(1 - 0.9 * p))).all()
    for null in (-1e4, -40, 5, 40, 1e4):
        assert needed.p_value(null) == pytest.approx(max(p, gain.p_value(1 / null)[0]), rel=1e-3)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.FailedResampleWarning")
@pytest.mark.parametrize(("control", "treated"), [(10, 30), (30, 50), (100, 130), (60, 20)])
def test_a_ratio_has_about_the_same_limits_whichever_arm_is_the_reference(control, treated):
    fit = arms(control, treated)
    katz = np.sqrt(1 / control + 1 / treated - 2 / 1000)  # The standard error of the logarithm.
    expected = np.log(treated / control) + 1.96 * katz * np.array([-1, 1])
    ratio, inverse = (
        np.log(np.ravel(tuple(fit.contrast(arm, kind="ratio").confidence_interval())))
        for arm in "ct"
    )
    np.testing.assert_allclose([ratio, -inverse[::-1]], [expected] * 2, atol=0.7 * katz)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize("control", [2, 3, 5])
def test_a_ratio_over_few_events_keeps_a_clear_effect(control):
    exact = stats.binomtest(30, 30 + control).proportion_ci().low  # Given the total of events.
    low = arms(control, 30).contrast("c", kind="ratio").confidence_interval().low
    assert low == pytest.approx(exact / (1 - exact), rel=0.2)


def test_a_pole_in_a_function_of_two_outputs_gets_a_warning():
    fit = arms(100, 112)
    with warnings.catch_warnings(action="ignore"):
        needed = fit.derive(lambda s: 1 / (s.t - s.c))
    assert "pole" in set(needed.diagnostics()["check"])
    for function in (lambda s: s.t - s.c, lambda s: np.sign(s.t - s.c + 1e-9)):
        assert "pole" not in set(fit.derive(function).diagnostics()["check"])


def test_comparisons_of_a_quantile_with_few_rows_beyond_it_keep_its_warning():
    x = np.random.default_rng(0).lognormal(size=1100)
    fit = MonteCarloBootstrap(Quantile(0.99), **SEEDED).fit(x, by=np.arange(1100) < 100)
    both = MonteCarloBootstrap(Difference(Quantile(0.99)), **SEEDED).fit_samples(x[:100], x[100:])
    for result in (fit.contrast(False), both):
        assert list(result.diagnostics()["check"]) == ["limit_beyond_data"]
    assert list(fit.derive(np.log).diagnostics()["check"]) == ["limit_beyond_data"]


@pytest.mark.parametrize("scale", [1, 100])
def test_a_relative_change_has_the_limits_of_its_ratio(scale):
    fit = arms(12, 30)
    ratio = np.ravel(tuple(fit.contrast("c", kind="ratio").confidence_interval()))
    lift = fit.derive(lambda s: scale * (s.t / s.c - 1)).confidence_interval()
    np.testing.assert_allclose(tuple(lift), scale * (ratio - 1))


def test_messages_name_a_level_of_one_row_and_a_level_that_is_a_number():
    with pytest.warns(DesignWarning, match="only one row"):
        fit = MonteCarloBootstrap("mean", **SEEDED).fit(TABLE.a, by=[2020] * 59 + [2021])
    with pytest.raises(FailedResampleError, match="needs '2021', which has no replicates"):
        fit.contrast(2020)
    with pytest.raises(IndexError, match="as text: '2020'"):
        fit.confidence_interval()[2020]


def test_an_exact_result_is_exact_or_refused():
    x = X8[:5]
    derived = ExactBootstrap({"m": "mean", "top": "max"}).fit(x).derive(lambda s: s.top / s.m)
    resamples = x[all_resamples(5)]
    assert_same_distribution(derived.distribution_, resamples.max(axis=1) / resamples.mean(axis=1))
    median = ExactBootstrap("median").fit(TABLE.a)
    np.testing.assert_allclose(
        median.derive(np.log).distribution_.ppf(0.1), np.log(median.distribution_.ppf(0.1))
    )
    with pytest.raises(TooManyResamplesError, match="MonteCarloBootstrap"):
        ExactBootstrap("median").fit(TABLE).contrast("a")


def test_a_correction_does_not_carry_over():
    derived = IteratedBiasCorrector(np.var).fit(X8[:6]).derive(np.sqrt)
    assert_same_limits(derived, ExactBootstrap(np.std).fit(X8[:6]), NAMED, 1e-6)
    assert "corrected_estimate" not in derived.summary(method="normal")


@pytest.mark.parametrize(
    ("kind", "methods"),
    [(ParametricBootstrap, [*NAMED, "auto"]), (PopulationBootstrap, ["percentile", "auto"])],
)
@pytest.mark.filterwarnings("ignore::skboot.exceptions.MonteCarloWarning")
def test_a_function_of_parameters_equals_a_derived_quantity(kind, methods):
    quantity = {"mean": lambda d: d.mean()}
    both = kind("gamma", derived=quantity, **SEEDED).fit(TABLE.a[:15])
    derived = kind("gamma", **SEEDED).fit(TABLE.a[:15]).derive(lambda s: s["shape"] * s["scale"])
    assert derived.estimate_ == pytest.approx(both.estimate_[2])
    for method in methods:
        expected = both.confidence_interval(method=method)["mean"]
        np.testing.assert_allclose(
            tuple(derived.confidence_interval(method=method)), tuple(expected), 1e-5
        )


def test_contrast_changes_one_label():
    fit = MonteCarloBootstrap({"mean": "mean", "sd": "std"}, **SEEDED).fit(TABLE)
    ratios, values = fit.contrast("b", kind="ratio"), fit.replicates_
    assert ratios.statistic_names_ == ["mean[a]", "mean[c]", "sd[a]", "sd[c]"]
    np.testing.assert_array_equal(
        ratios.replicates_, values[:, [0, 2, 3, 5]] / values[:, [1, 1, 4, 4]]
    )
    again = fit.contrast("sd").contrast("a")
    assert again.statistic_names_ == ["mean[b]", "mean[c]"]
    gaps = values[:, :3] - values[:, 3:]
    np.testing.assert_array_equal(again.replicates_, gaps[:, 1:] - gaps[:, :1])


def test_a_bad_reference_or_function_is_explained():
    fit = MonteCarloBootstrap({"a": "mean", "sd": "std"}, **SEEDED).fit(TABLE)
    with pytest.raises(ValueError, match="The labels are 'a', 'sd', 'b', 'c'"):
        fit.contrast("d")
    with pytest.raises(ValueError, match="2 positions"):
        fit.contrast("a")
    with pytest.raises(ValueError, match="'difference', 'ratio'"):
        fit.contrast("b", kind="quotient")
    with pytest.raises(TypeError, match="needs a function"):
        fit.derive("exp")
    with pytest.raises(ValueError, match="NaN at the estimate"):
        fit.derive(lambda s: np.log(-s))


def test_failures_of_the_function_are_counted():
    fit = MonteCarloBootstrap("mean", **SEEDED).fit(TABLE.a - TABLE.a.mean() + 0.5)
    with pytest.warns(FailedResampleWarning):
        derived = fit.derive(np.log)
    assert derived.failure_rate_ == pytest.approx((fit.replicates_ < 0).mean())


def test_a_function_that_has_changed_is_refused():
    fit = MonteCarloBootstrap("mean", **SEEDED).fit(TABLE)
    results = [fit.derive(lambda s: s["a"] - k * s["b"]) for k in (1, 2)]  # noqa: B023
    with pytest.raises(ValueError, match="variable that has changed"):
        results[0].confidence_interval()


def test_it_pickles_and_outlives_a_new_fit():
    fit = MonteCarloBootstrap("mean", **SEEDED).fit(TABLE)
    derived = fit.derive(np.log).contrast("a")
    stored = pickle.dumps(derived)
    fit.fit(2 * TABLE)
    assert b"skboot._" not in stored
    pd.testing.assert_frame_equal(pickle.loads(stored).summary(), derived.summary())
    assert (
        pickle.loads(pickle.dumps(derived.distribution_["b"])).std() == derived.standard_error_[0]
    )


class TestOutputsThatNoResampleMoves:
    arm, truth = np.repeat(["a", "b"], 30), np.ones(60, int)

    def recalls(self, hits_a, hits_b):
        predicted = np.r_[np.arange(30) < hits_a, np.arange(30) < hits_b].astype(int)
        return MonteCarloBootstrap("recall", **SEEDED).fit(self.truth, predicted, by=self.arm)

    def test_two_perfect_scores_may_differ(self):
        gap = self.recalls(30, 30).contrast("a")
        # Newcombe's limits, which for two perfect scores are those of one by Wilson's method.
        reach = 1 - stats.binomtest(30, 30).proportion_ci(method="wilson").low
        np.testing.assert_allclose(np.ravel(gap.confidence_interval()), [-reach, reach], 0.35)
        assert gap.p_value(0) > 0.99 and gap.diagnostics().empty

    def test_no_events_against_few_is_not_significant(self):
        gap = self.recalls(0, 3).contrast("b")
        assert stats.fisher_exact([[0, 30], [3, 27]]).pvalue > 0.2
        assert gap.confidence_interval().high > 0 and gap.p_value(0) > 0.05
        with pytest.warns(DegenerateWarning, match="adds no variation"):
            gap.confidence_interval(method="percentile")

    def test_a_ratio_of_zero_allows_for_its_denominator(self):
        fit = self.recalls(0, 9)
        if_known = fit.confidence_interval()["a"].high / fit.estimate_[1]
        assert fit.contrast("b", kind="ratio").confidence_interval().high > 1.05 * if_known

    def test_a_constant_level_is_named(self):
        x = np.r_[np.full(30, 3.0), TABLE.a[:30]]
        gap = MonteCarloBootstrap("mean", **SEEDED).fit(x, by=self.arm).contrast("a")
        assert list(gap.diagnostics().check) == ["constant_sample"]

    def test_two_curves_compare_without_a_warning(self):
        y, noise = np.arange(200) % 2, np.random.default_rng(0).normal(size=(2, 200))
        scores = {"old": y + noise[0], "new": 3 * y + noise[1]}
        fit = MonteCarloBootstrap(RocCurve(11), **SEEDED).fit(y, scores)
        assert fit.standard_error_[-2] == 0 and fit.contrast("old").diagnostics().empty


def test_a_fallback_samples_what_cannot_be_listed():
    x, by = np.arange(400) % 3 == 0, np.arange(400) % 4
    exact = ExactBootstrap("mean", fallback="monte_carlo", **SEEDED).fit(x, by=by)
    sampled = MonteCarloBootstrap("mean", **SEEDED).fit(x, by=by)
    assert exact.algorithm_ == "table"
    for gap in exact.contrast(0), pickle.loads(pickle.dumps(exact.contrast(0))):
        np.testing.assert_allclose(gap.replicates_, sampled.contrast(0).replicates_, atol=1e-14)
        assert_same_limits(gap, sampled.contrast(0), ["percentile"])


def test_a_wrong_key_is_told_the_names():
    fit = MonteCarloBootstrap("mean", **SEEDED).fit(TABLE)
    with pytest.raises(KeyError, match="Series indexed by 'a', 'b', 'c'"):
        fit.derive(lambda s: s["d"])


@pytest.mark.parametrize("x", [TABLE.a, TABLE.a > 9])
def test_the_plots_of_a_monotone_function_follow_those_of_its_output(x):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = MonteCarloBootstrap("mean", **SEEDED).fit(x)
    own, mapped = (
        [line.get_ydata() for line in one.plot(kind="convergence").lines[:2]]
        for one in (fit, fit.derive(np.negative))
    )
    np.testing.assert_allclose(mapped, -np.array(own[::-1]))
    own, mapped = (
        one.plot(kind="influence").lines[0].get_ydata() for one in (fit, fit.derive(np.negative))
    )
    np.testing.assert_allclose(mapped, -own)
    pyplot.close("all")


@pytest.mark.parametrize("function", [np.linalg.norm, lambda m: m.iloc[0] ** 2, np.std])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_a_distance_is_not_taken_for_a_ratio_and_may_be_zero(function):
    options = {"n_resamples": 299, "random_state": 0}
    lows = [
        MonteCarloBootstrap(**options).fit(x).derive(function).confidence_interval().low
        for x in np.random.default_rng(0).normal(size=(20, 50, 2 + (function is np.std)))
    ]
    # Noise takes a distance in the plane past two standard errors 14% of the time.
    assert stats.binomtest(np.count_nonzero(lows), 20, 0.14, "greater").pvalue > 0.01


def test_a_difference_of_counts_is_not_taken_for_a_relative_change():
    counts = np.c_[np.r_[np.zeros(8), 3, 4], np.r_[np.ones(7), 0, 0, 0]]
    fit = MonteCarloBootstrap(lambda x: x[:, 0].mean() - x[:, 1].mean(), **SEEDED)
    once, twice = (tuple(fit.fit(k * counts).confidence_interval()) for k in (1, 2))
    np.testing.assert_allclose(twice, np.multiply(2, once))


@pytest.mark.filterwarnings("ignore::skboot.exceptions.EdgeWarning")
def test_a_null_beyond_the_range_of_a_monotone_function_is_rejected():
    fit = MonteCarloBootstrap("accuracy", **SEEDED).fit(np.ones(20), np.ones(20))
    errors = fit.derive(lambda share: 1 - share)
    assert errors.p_value(0) == pytest.approx(fit.p_value(1))
    assert errors.p_value(-0.05) == fit.p_value(1.05) < 0.01


def test_a_comparison_with_an_arm_of_two_rows_says_so():
    x = np.r_[0.1, 0.11, np.random.default_rng(0).normal(size=100)]
    levels = np.arange(102) < 2
    with warnings.catch_warnings(action="ignore"):
        fit = MonteCarloBootstrap(**SEEDED).fit(x, by=levels, strata=levels)
        both = MonteCarloBootstrap(Difference(), **SEEDED).fit_samples(x[:2], x[2:])
    for result in (fit.contrast(False), both):
        assert "few_rows" in set(result.diagnostics()["check"])


def test_a_resample_that_lacks_a_level_fails_although_pandas_would_skip_it():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=100), 29, 31]
    by = np.repeat(["a", "b", "c"], [50, 50, 2])
    fit = MonteCarloBootstrap("mean", on_failure="ignore", random_state=0).fit(x, by=by)
    derived = fit.derive(lambda means: means.mean())
    np.testing.assert_allclose(derived.replicates_, fit.replicates_.mean(axis=1))
    assert derived.failure_rate_ == pytest.approx((100 / 102) ** 102, abs=0.01)
    assert fit.derive(lambda means: means["a"] - means["b"]).failure_rate_ == 0
