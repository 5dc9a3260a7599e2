"""Warnings where no interval covers at a fair width, and none on healthy data."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.stats import circmean
from sklearn.linear_model import LinearRegression, LogisticRegression

from skboot import MonteCarloBootstrap
from skboot.exceptions import BootstrapWarning, CoverageWarning, DegenerateWarning, NumericalWarning
from skboot.statistics import Difference


def sampled(statistic="mean", n_resamples=499, **options):
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=0, **options)


def rng():
    return np.random.default_rng(0)


def assert_finds(fit, check, words):
    """`diagnostics` lists it without a warning, and the interval warns in the same words."""
    table = fit.diagnostics()
    assert list(table.columns) == ["output", "check", "value", "advice"]
    assert list(table["check"]) == [check]
    with pytest.warns(CoverageWarning, match=words) as caught:
        fit.confidence_interval()
    assert str(caught[0].message) == table["advice"][0]


@pytest.mark.parametrize("statistic", ["mean", lambda x: x.mean()])
def test_heavy_tails(statistic):
    x = stats.pareto(1.3).ppf((np.arange(900) + 0.5) / 900)
    assert_finds(sampled(statistic).fit(x), "heavy_tails", "heavy tail")


def test_a_monotone_function_has_the_findings_of_its_output():
    heavy = sampled().fit(stats.pareto(1.3).ppf((np.arange(200) + 0.5) / 200))
    assert_finds(heavy.derive(np.log), "heavy_tails", "heavy tail")
    assert sampled().fit(10 * rng().normal(size=100)).derive(np.exp).diagnostics().empty


def test_the_greatest_of_equal_means():
    fit = sampled(lambda x: x.mean(axis=0).max()).fit(rng().normal(size=(120, 5)))
    assert_finds(fit, "large_bias", "count noise as signal")


def test_copies_on_both_sides_of_a_split():
    def nearest_neighbour_error(x):
        train, test = x[::2], x[1::2]
        return np.abs(test[:, 1] - train[np.abs(test[:, :1] - train[:, 0]).argmin(1), 1]).mean()

    with warnings.catch_warnings(action="ignore"):
        fit = sampled(nearest_neighbour_error).fit(rng().normal(size=(300, 2)))
    advice = " ".join(fit.diagnostics()["advice"])
    assert "on both sides" in advice
    assert "Raise n_resamples" not in advice and "PopulationBootstrap" not in advice


def test_one_cluster_that_decides():
    groups = np.repeat(np.arange(15), 4)
    x = rng().normal(size=60) * np.where(groups == 0, 100, 1)
    assert_finds(sampled().fit(x, groups=groups), "few_decide", "One or two rows or clusters")


def test_a_reference_level_of_two_rows_gets_wide_limits():
    level = np.repeat([0, 1], [2, 38])
    y = np.r_[-1, 1, rng().normal(size=38)]
    fit = sampled(LinearRegression()).fit(level[:, None], y, strata=level)
    with pytest.warns(CoverageWarning, match="merge a rare level"):
        low, high = fit.confidence_interval()
    welch = stats.ttest_ind(y[2:], y[:2], equal_var=False).confidence_interval()
    assert (high - low)[0] == pytest.approx(welch.high - welch.low, rel=0.15)


def test_volatility_is_more_dependent_than_returns():
    returns = rng().normal(size=1200) * np.exp(np.sin(np.arange(1200) / 40))
    fit = sampled("std", scheme="stationary").fit(returns)
    assert_finds(fit, "blocks_too_short", "longer block_length")


def spread_of_rates(a, b):
    return np.ptp(np.bincount(a, b > 0, 4) / np.bincount(a, minlength=4))


def cramers_v(a, b):
    table = np.bincount(3 * a + b, minlength=12).reshape(4, 3)
    expected = np.outer(table.sum(1), table.sum(0)) / len(a)
    return np.sqrt(((table - expected) ** 2 / expected).sum() / (2 * len(a)))


@pytest.mark.parametrize("statistic", [spread_of_rates, cramers_v])
def test_a_null_at_the_bound(statistic):
    a, b = rng().integers([4, 3], size=(400, 2)).T
    fit = sampled(statistic).fit(a, b)
    with pytest.warns(CoverageWarning) as caught:
        assert np.isnan(fit.p_value(0))
        assert np.isnan(fit.p_value(0, method="percentile"))
    assert sum("permutation_test" in str(one.message) for one in caught) == 2


def test_a_biased_association_that_could_be_negative_keeps_its_p_value():
    def log_odds_ratio(a, b):
        table = np.bincount(2 * a + b, minlength=4)
        if not table.all():
            raise ValueError("A cell is empty.")
        return np.log(table[0] * table[3] / (table[1] * table[2]))

    a, b = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [30, 5, 5, 30], axis=1)
    fit = sampled(log_odds_ratio, on_failure="ignore").fit(a, b)
    assert fit.bias_ > fit.estimate_ / 25
    assert fit.p_value(0) < 0.01


def test_positive_data_may_be_tested_against_zero():
    assert sampled().fit(rng().gamma(3, size=150)).p_value(0) < 0.01


def test_a_denominator_that_is_zero_but_for_rounding():
    with pytest.warns(NumericalWarning, match="few extreme resamples"):
        fit = sampled(lambda x: 1 / (x.sum() or 1)).fit([0.1, 0.2, -0.3, 0.7, 0.9, 0.6])
    assert fit.standard_error_ > 1e10
    # Here 4% of the replicates are near 1e17, and must not set the tolerance for ties.
    with pytest.warns(NumericalWarning, match="few extreme resamples"):
        fit = sampled("ratio", on_failure="ignore")
        fit.fit(np.arange(1, 9), [0.1, 0.2, -0.3, 0.1, 0.2, -0.3, 0.3, 0.1])
    assert fit.distribution_.cdf(1.0) == pytest.approx(np.mean(fit.replicates_ <= 1))


def test_healthy_logistic_regressions_and_squared_errors_seldom_warn():
    generator, warned = rng(), []
    for _ in range(6):
        X = generator.normal(size=(400, 10))
        y = generator.logistic(size=400) < X @ np.linspace(-0.8, 0.8, 10)
        assert sampled(LogisticRegression()).fit(X, y).diagnostics().empty
    for errors in generator.normal(size=(300, 100)):
        warned.append(len(sampled(n_resamples=199).fit(errors**2).diagnostics()))
    assert stats.binomtest(np.count_nonzero(warned), 300, 0.04, "greater").pvalue > 0.01


def test_an_infinite_default_limit_does_not_advise_the_default():
    fit = sampled(lambda x: 1 / x.sum() if x.any() else np.inf, on_failure="ignore")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert fit.fit([0.0] * 9 + [1, 2]).confidence_interval().high == np.inf
    (message,) = (str(one.message) for one in caught if one.category is DegenerateWarning)
    assert "statistic is infinite" in message and "auto" not in message


def test_a_contrast_with_a_share_that_never_varies():
    x = np.c_[np.ones(20), np.arange(20) < 15]
    difference = sampled(n_resamples=9999).fit(x).contrast("x0")
    # The 20 rows hold five losses and no gain. One more row is a loss or a gain, with equal chance.
    generator = rng()
    is_gain = generator.random(200_000) < 0.5
    losses, ties, gains = generator.standard_gamma([6 - is_gain, 15 + 0 * is_gain, is_gain])
    expected = np.quantile((gains - losses) / (losses + ties + gains), [0.025, 0.975])
    np.testing.assert_allclose(
        np.ravel(tuple(difference.confidence_interval())), expected, atol=0.005
    )
    with pytest.warns(DegenerateWarning) as caught:
        difference.confidence_interval(method="bca")
    assert any("adds no variation" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("statistic", "draw"),
    [
        ("mean", lambda r: r.exponential(size=100)),
        ("mean", lambda r: r.choice([-1, 0, 1], 300, p=[0.03, 0.94, 0.03])),
        ("std", lambda r: r.normal(size=15)),
        ("var", lambda r: r.normal(size=30)),
        ("corr", lambda r: r.normal(size=(50, 2))),
        ("median", lambda r: r.integers(1, 6, 60)),
    ],
)
def test_healthy_data_seldom_get_a_warning(statistic, draw):
    generator = rng()
    fits = (sampled(statistic, 999).fit(draw(generator)) for _ in range(50))
    assert sum(not fit.diagnostics().empty for fit in fits) <= 2


def checks_of(fit):
    return list(fit.diagnostics()["check"])


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_a_callable_ratio_whose_denominator_may_be_zero_has_a_pole():
    x, y = np.random.default_rng(0).normal(size=(2, 100))
    estimator = MonteCarloBootstrap(lambda x, y: x.sum() / y.sum(), random_state=0)
    assert "pole" in checks_of(estimator.fit(x + 1, y - y.mean() + 0.18))
    assert not checks_of(estimator.fit(x + 1, y + 1))


def test_an_angle_that_wraps_falls_in_clumps():
    angles = np.random.default_rng(0).normal(0, 25, 40)
    angles -= angles.mean()
    estimator = MonteCarloBootstrap(partial(circmean, high=360), n_resamples=999, random_state=0)
    with pytest.warns(BootstrapWarning, match="separate clumps"):
        estimator.fit((angles + 6) % 360)
    assert not checks_of(estimator.fit(angles + 180))


def test_blocks_move_rows_away_from_their_numbers():
    series = np.random.default_rng(0).normal(np.arange(200) / 100)
    estimator = MonteCarloBootstrap(n_resamples=199, scheme="moving_block", random_state=0)
    with pytest.warns(BootstrapWarning, match="Pass the time as a column"):
        estimator.set_params(statistic=lambda v: np.polyfit(np.arange(len(v)), v, 1)[0]).fit(series)
    estimator.set_params(statistic=lambda rows: np.polyfit(*rows.T, 1)[0])
    estimator.fit(np.c_[np.arange(200), series])


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
def test_a_large_bias_is_found_under_any_method(method):
    rows = np.random.default_rng(0).normal(size=(50, 40))
    fit = MonteCarloBootstrap(lambda x: x.mean(0).max(), n_resamples=999, random_state=0).fit(rows)
    with pytest.warns(BootstrapWarning, match="have a bias of"):
        fit.confidence_interval(method=method)


def test_two_similar_skewed_groups_seldom_get_a_warning():
    rng = np.random.default_rng(0)
    estimator = MonteCarloBootstrap(Difference("mean"), n_resamples=999, random_state=0)
    n_warned = 0
    for _ in range(30):
        samples = (rng.random((2, 2000)) < 0.1) * rng.lognormal(0, 1.5, (2, 2000))
        n_warned += bool(
            {"heavy_tails", "few_decide"} & {*checks_of(estimator.fit_samples(*samples))}
        )
    assert n_warned <= 2
