"""The default rule, and the methods that only it needs. Any warning that is not expected fails."""

import numpy as np
import pytest
from scipy import optimize, signal, special, stats
from sklearn.linear_model import LinearRegression
from sklearn.metrics import recall_score

from skboot import ExactBootstrap, IteratedBiasCorrector, MonteCarloBootstrap, ParametricBootstrap
from skboot import _kinds as kinds
from skboot._inference.default import auto
from skboot._inference.order import order
from skboot._inference.providers import Basis
from skboot._sample import Dependence
from skboot.exceptions import DegenerateWarning, MethodUnavailableError
from skboot.metrics import RocCurve
from skboot.statistics import Quantile

RNG = np.random.default_rng(0)
SKEWED, NORMAL = RNG.gamma(2, size=700), RNG.normal(size=700)
SERIES = signal.lfilter([1], [1, -0.5], NORMAL[:300])
COINS = (SKEWED > 4).astype(int)
MEDIAN = kinds.Quantile(q=0.5, values=np.arange(3.0), copies=np.ones(3))
SHARE = kinds.Share(trials=20, cells=kinds.CountModel([kinds.Cells(0, 0.5, np.array([0.4, 0.6]))]))
STUDENT = ["bca", "jackknife_t", "small_strata"]


def sampled(statistic="mean", n_resamples=499, random_state=0, **options):
    return MonteCarloBootstrap(
        statistic, n_resamples=n_resamples, random_state=random_state, **options
    )


@pytest.mark.parametrize(
    ("kind", "basis", "has_pivot", "methods"),
    [
        (kinds.Constant(), Basis(), False, ["percentile"]),
        (kinds.Smooth(), Basis(is_descriptive=True), False, ["percentile"]),
        (kinds.Smooth(), Basis(is_parametric=True, is_one_sided=True), True, ["studentized"]),
        (kinds.Smooth(), Basis(is_parametric=True, is_one_sided=True), False, ["basic"]),
        (kinds.Smooth(), Basis(is_parametric=True), False, ["bca"]),
        (SHARE, Basis(Dependence.RESIZED), False, ["bca"]),
        (MEDIAN, Basis(Dependence.SERIAL), False, ["order"]),
        (SHARE, Basis(Dependence.STRATA), True, ["mid_p"]),
        (SHARE, Basis(Dependence.CLUSTERS), False, [*STUDENT, "pseudo_row"]),
        (SHARE.as_kind(kinds.Counts), Basis(), False, ["bca", "small_strata", "pseudo_row"]),
        (kinds.Smooth(), Basis(), True, ["studentized"]),
        (kinds.Smooth(), Basis(Dependence.SERIAL), True, ["cosine", "block_t"]),
        (kinds.Smooth(), Basis(), False, STUDENT),
        (kinds.Rough(), Basis(), False, ["expanded", "binomial", "tail_comparison"]),
    ],
)
def test_the_rule(kind, basis, has_pivot, methods):
    assert auto(kind, basis, lambda: has_pivot) == methods


def test_the_envelope_follows_its_formula():
    x, fit = SKEWED[:120], sampled().fit(SKEWED[:120])
    deviations, n = x - x.mean(), len(x)
    squares = (deviations**2).sum()
    t = stats.t.ppf(0.975, min(2 * squares**2 / ((deviations**4).sum() - squares**2 / n), n - 1))
    stretch = stats.skew(x) / np.sqrt(n) * (2 * t * t + 1) / 6
    low, high = x.mean() + stats.sem(x) * np.array([-stats.t.ppf(0.975, n - 1), t + stretch])
    bca, found = fit.confidence_interval(method="bca"), fit.confidence_interval()
    assert found.method == "envelope"
    np.testing.assert_allclose(found, (min(low, bca.low), max(high, bca.high)))


def test_a_correlation_is_no_narrower_than_the_jackknife_on_fishers_scale():
    x, y = NORMAL[:9], NORMAL[:9] + NORMAL[9:18]
    values = [np.corrcoef(np.delete(x, i), np.delete(y, i))[0, 1] for i in range(9)]
    r, fit = np.corrcoef(x, y)[0, 1], ExactBootstrap("corr").fit(x, y)
    half = stats.t.ppf(0.975, 8) * np.sqrt(8 * np.var(values)) / (1 - r * r)
    low, high = np.tanh(np.arctanh(r) + np.array([-half, half]))
    bca = fit.confidence_interval(method="bca")
    np.testing.assert_allclose(fit.confidence_interval(), (min(low, bca.low), max(high, bca.high)))


@pytest.mark.parametrize(("k", "n"), [(19, 20), (7, 30), (40, 700)])
def test_mid_p_limits_solve_the_binomial_equation(k, n):
    def tail(p, target):
        return stats.binom.sf(k, n, p) + stats.binom.pmf(k, n, p) / 2 - target

    expected = [optimize.brentq(tail, 0, 1, args=(target,)) for target in (0.025, 0.975)]
    for statistic in ("mean", lambda x: x.sum() / len(x)):
        found = sampled(statistic, 99).fit(np.arange(n) < k).confidence_interval()
        assert found.method == "mid_p"
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("statistic", [recall_score, lambda y, p: p[y == 1].mean()])
def test_a_recall_of_20_out_of_20(statistic):
    y, predicted = (np.arange(100) < 20).astype(int), (np.arange(100) < 30).astype(int)
    found = sampled(statistic, 99).fit(y, predicted).confidence_interval()
    np.testing.assert_allclose(found, (0.05 ** (1 / 20), 1))


def test_a_recall_of_many_rows_is_known_through_the_grouped_jackknife():
    y, predicted = np.arange(900) % 3 == 0, np.arange(900) % 129 > 0
    found, expected = (
        sampled(s, 99).fit(y, predicted).confidence_interval()
        for s in (lambda y, p: p[y].mean(), recall_score)
    )
    assert found == expected


def test_constant_data_are_taken_for_a_share_only_if_they_can_be_one():
    with pytest.warns(DegenerateWarning, match="share of 20 trials"):
        found = sampled().fit(np.zeros(20)).confidence_interval()
    np.testing.assert_allclose(found, (0, 1 - 0.05 ** (1 / 20)))
    for statistic in ("var", lambda x: x.var()):
        with pytest.warns(DegenerateWarning, match="single point"):
            assert sampled(statistic).fit(np.full(20, 5.0)).confidence_interval() == (0, 0)


def test_a_mean_of_counts_is_no_share():
    counts = np.repeat([0, 1, 2], [100, 15, 5])
    assert sampled().fit(counts).confidence_interval().method == "envelope"


def test_four_rows_to_none_are_no_evidence():
    old, new = np.arange(200) >= 50, np.arange(200) >= 46
    mcnemar = stats.binomtest(4, 4).pvalue
    assert sampled().fit(new * 1.0 - old).p_value(0) == pytest.approx(mcnemar)
    assert sampled().fit(old * 1.0 - new).p_value(0) > 0.05
    assert sampled().fit(np.c_[old, new]).contrast("x0").p_value(0) > 0.05


def test_a_curve_that_these_data_make_constant_gets_limits():
    y = np.arange(100) < 20
    low, high = sampled(RocCurve(5), 99).fit(y, y + NORMAL[:100] / 10).confidence_interval()
    np.testing.assert_allclose(low, [0, *[0.05 ** (1 / 20)] * 3, 1])
    np.testing.assert_array_equal(high, [0, 1, 1, 1, 1])


class TestOrderStatistics:
    @pytest.mark.parametrize(("q", "r"), [(0.5, 9), (0.8, 19)])
    def test_are_the_limits_at_the_binomial_levels(self, q, r):
        x, level = SKEWED[:30], stats.binom.sf(r - 1, 30, q)
        fit = ExactBootstrap(Quantile(q)).fit(x)
        found = fit.confidence_interval(level, alternative="greater")
        assert (found.method, found.low) == ("order", pytest.approx(np.sort(x)[r - 1]))

    @pytest.mark.parametrize("q", [0.5, 0.9])
    def test_cover_at_the_levels_between(self, q):
        samples = np.sort(np.random.default_rng(0).exponential(size=(1500, 45)))
        p = np.array([0.05, 0.95])
        quantiles = (kinds.Quantile(q=q, values=x, copies=np.ones(45)) for x in samples)
        limits = np.array([order(quantile).limits(p) for quantile in quantiles])
        np.testing.assert_allclose((limits > -np.log(1 - q)).mean(axis=0), p, atol=0.017)

    def test_count_frequencies(self):
        x, counts = SKEWED[:12], 1 + np.arange(12) % 3
        found = (
            ExactBootstrap("median", weight_type="frequency")
            .fit(x, sample_weight=counts)
            .confidence_interval()
        )
        assert found == sampled("median").fit(x.repeat(counts)).confidence_interval()

    def test_are_not_for_a_statistic_that_only_looks_like_a_quantile(self):
        fit = sampled(lambda x: np.median(np.abs(x - np.median(x)))).fit(NORMAL[:101])
        assert fit.confidence_interval().method == "expanded"

    def test_do_not_warn_of_a_rating_that_most_rows_share(self):
        ratings = np.repeat([1, 2, 3, 4, 5], [3, 6, 12, 60, 19])
        assert sampled("median").fit(ratings).confidence_interval() == (4, 4)


@pytest.mark.parametrize("n", [100, 700])
@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("mean", lambda x: x.mean()),
        ("cv", lambda x: x.std(ddof=1) / x.mean()),
        ("median", lambda x: np.median(x)),
        (Quantile(0.95), lambda x: np.quantile(x, 0.95)),
    ],
)
@pytest.mark.filterwarnings("ignore::skboot.exceptions.CoverageWarning")
def test_spelling_does_not_decide_the_interval(name, function, n):
    found, expected = (sampled(s).fit(SKEWED[:n]).confidence_interval() for s in (function, name))
    assert found.method == expected.method
    np.testing.assert_allclose(found, expected, atol=0.07 * (expected.high - expected.low))


def test_the_cosine_interval_has_about_the_true_width():
    rng, widths = np.random.default_rng(0), []
    for _ in range(40):
        x = signal.lfilter([1], [1, -0.5], rng.normal(size=500))
        found = sampled(n_resamples=99, scheme="stationary").fit(x).confidence_interval()
        widths.append(found.high - found.low)
    assert found.method == "cosine"
    assert np.mean(widths) == pytest.approx(2 * stats.t.ppf(0.975, 25) * 2 / np.sqrt(500), rel=0.1)


def test_the_joins_between_blocks_do_not_shift_an_autocorrelation():
    x = signal.lfilter([1], [1, -0.8], NORMAL[:500])
    fit = sampled(lambda v: np.corrcoef(v[1:], v[:-1])[0, 1], 199, scheme="stationary").fit(x)
    low, high = fit.confidence_interval()
    assert fit.bias_ < -fit.standard_error_
    assert (low + high) / 2 == pytest.approx(fit.estimate_, abs=0.01)
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt((1 - 0.8**2) / 500), rel=0.35)


@pytest.mark.filterwarnings("ignore:One or two rows or clusters")
def test_a_few_large_firms_leave_few_degrees_of_freedom():
    groups = np.repeat(np.arange(10), 20)
    x = NORMAL[:200] * np.where(groups < 2, 12, 1)
    y = x * NORMAL[200:210][groups] + NORMAL[300:500]
    fit = sampled(LinearRegression(), scheme="wild").fit(x[:, None], y, groups=groups)
    slopes = [np.polyfit(x[groups != g], y[groups != g], 1)[0] for g in range(10)]
    assert np.ptp(fit.confidence_interval(method="envelope"), axis=0)[0] > (
        2 * stats.t.ppf(0.975, 9) * min(np.sqrt(9 * np.var(slopes)), 1.5 * fit.standard_error_[0])
    )


@pytest.mark.filterwarnings("ignore::skboot.exceptions.EdgeWarning")
def test_the_default_allows_for_a_correction():
    def entropy(x):
        return special.entr(np.bincount(x) / len(x)).sum()

    fit = IteratedBiasCorrector(entropy).fit(np.array([0, 0, 1, 1, 2, 3, 4]))
    low, high = fit.confidence_interval()
    assert low < fit.estimate_ < fit.corrected_estimate_ < high - fit.standard_error_


FITS = {
    "envelope": lambda **options: sampled("std", **options).fit(NORMAL[:150]),
    "mid_p": lambda **options: sampled(**options).fit(COINS[:150]),
    "order": lambda **options: sampled(Quantile(0.3), **options).fit(SKEWED[:50].round(1)),
    "cosine": lambda **options: sampled("var", scheme="moving_block", **options).fit(SERIES),
}


@pytest.mark.parametrize("method", FITS)
def test_a_method_can_be_asked_for_by_its_name(method):
    fit = FITS[method]()
    assert fit.confidence_interval(method=method) == fit.confidence_interval()
    for other in (*set(FITS) - {method, "envelope"}, *["envelope"] * (method == "cosine")):
        with pytest.raises(MethodUnavailableError, match=f'"{other}" interval is for'):
            fit.confidence_interval(method=other)
    with pytest.raises(MethodUnavailableError):
        ParametricBootstrap("normal", n_resamples=99).fit(NORMAL).confidence_interval(method=method)


@pytest.mark.parametrize("method", [*FITS, "logit"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_p_values_invert_the_interval(method, alternative):
    fit = FITS[method]() if method in FITS else sampled("corr").fit(NORMAL[:40], SKEWED[:40])
    for level in (0.2, 0.6, 0.95):
        low, high = fit.confidence_interval(level, alternative=alternative)
        for null in np.add.outer([x for x in (low, high) if np.isfinite(x)], [-1e-7, 1e-7]).ravel():
            assert (fit.p_value(null, alternative=alternative) < 1 - level) != (low <= null <= high)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_the_monte_carlo_error_is_the_spread_across_seeds():
    found = [FITS["envelope"](random_state=seed).confidence_interval() for seed in range(150)]
    stated = np.mean([one.monte_carlo_error for one in found], axis=0)
    spread = np.std([tuple(one) for one in found], axis=0)
    np.testing.assert_allclose(stated, spread, atol=0.3 * spread.max())


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_a_derived_result_keeps_within_its_range():
    x = np.c_[[0.1, 0.2, 0.1, 9, 0.3, 0.2], SKEWED[:6]]
    assert sampled().fit(x).contrast("x1", kind="ratio").confidence_interval().low >= 0
    assert sampled().fit(x + np.array([9, 0])).contrast("x1").confidence_interval(0.9999).low < 0


@pytest.mark.parametrize("start", [270, 200])
def test_a_period_of_a_series_has_at_least_the_width_of_independent_rows(start):
    is_late, ratios = np.arange(300) >= start, []
    for x in np.random.default_rng(0).normal(size=(12, 300)):
        fit = sampled(scheme="stationary").fit(x, by=is_late)
        for found, classical in [
            (fit.confidence_interval()["True"], stats.ttest_1samp(x[start:], 0)),
            (fit.contrast(False).confidence_interval(), stats.ttest_ind(x[start:], x[:start])),
        ]:
            ratios.append(np.ptp(tuple(found)) / np.ptp(classical.confidence_interval()))
    assert min(ratios) > 0.7 and np.median(ratios) < 1.4


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_the_mean_of_a_few_rows_among_many_has_their_degrees_of_freedom():
    x = np.r_[1.0, 2.0, 4.0, 7.0, 12.0, NORMAL[:200]]
    rows = np.c_[x, np.arange(205) < 5]

    def of_subgroup(rows):
        return rows[:, 0] @ rows[:, 1] / rows[:, 1].sum()

    found = sampled(of_subgroup, 1999, on_failure="ignore").fit(rows).confidence_interval()
    assert found.low <= stats.ttest_1samp(x[:5], 0).confidence_interval().low


def test_the_variance_of_normal_rows_has_about_the_chi_squared_limits():
    x = stats.norm.ppf((np.arange(30) + 0.5) / 30)
    expected = 29 * x.var(ddof=1) / stats.chi2.ppf([0.975, 0.025], 29)
    np.testing.assert_allclose(sampled("var", 1999).fit(x).confidence_interval(), expected, 0.12)
