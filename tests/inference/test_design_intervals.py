"""The default interval under surveys, two-way clusters and samples of random size."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.linear_model import LinearRegression

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import MethodUnavailableError
from skboot.statistics import Difference, Ratio, WithStandardError

MEANS = pytest.mark.parametrize("mean", ["mean", lambda x: x.mean()], ids=["built-in", "callable"])


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, **{"n_resamples": 4999, "random_state": 0, **options})


def half_width(fit, output=0, **options):
    low, high = fit.confidence_interval(**options)
    return np.ravel(high - low)[output] / 2


def error_of_total(x, strata, population=np.inf):
    by_stratum = pd.Series(x).groupby(strata)
    sizes = by_stratum.size()
    return np.sqrt(((1 - sizes / population) * sizes * by_stratum.var()).sum())


PAIRS = np.arange(400) // 2
NOISE = np.random.default_rng(0).normal(size=400)
VALUES = NOISE + PAIRS % 7


@pytest.mark.parametrize("method", ["auto", "expanded", "studentized", "calibrated", "bca"])
def test_no_method_allows_for_small_strata_twice(method):
    fit = sampled().fit(VALUES, strata=PAIRS)
    expected = 1.97 * error_of_total(VALUES, PAIRS) / 400
    assert half_width(fit, method=method) == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("n", [96, 120], ids=["by the jackknife", "by a second layer"])
def test_nor_does_studentizing_a_callable(n):
    fit = sampled(lambda x: x.mean(), n_resamples=999).fit(VALUES[:n], strata=PAIRS[:n])
    found = half_width(fit, method="studentized")
    assert found == pytest.approx(2 * fit.standard_error_, rel=0.15)


def test_nor_does_a_standard_error_of_the_users_own():
    def error(x):
        return np.sqrt((np.diff(x.reshape(-1, 2)) ** 2).sum()) / len(x)

    fit = sampled(WithStandardError("mean", error)).fit(VALUES, strata=PAIRS)
    assert half_width(fit) == pytest.approx(1.97 * error(VALUES), rel=0.06)


@pytest.mark.parametrize("size", [2, 3, 50])
def test_a_share_of_small_strata_is_not_taken_for_more_trials_than_it_has(size):
    strata = np.arange(600) // size
    x = np.random.default_rng(1).random(600) < np.linspace(0.1, 0.9, 600)
    interval = sampled().fit(x, strata=strata).confidence_interval()
    expected = 1.96 * error_of_total(1.0 * x, strata) / 600
    assert interval.method == "mid_p"
    assert (interval.high - interval.low) / 2 == pytest.approx(expected, rel=0.03)


@pytest.mark.filterwarnings("ignore:The strata are small")
def test_nor_is_it_in_an_exact_fit():
    x = np.random.default_rng(1).random(200) < np.linspace(0.1, 0.9, 200)
    fit = ExactBootstrap().fit(x, strata=PAIRS[:200])
    expected = 1.96 * error_of_total(1.0 * x, PAIRS[:200]) / 200
    assert half_width(fit) == pytest.approx(expected, rel=0.04)


def test_a_median_of_small_strata_has_the_width_of_its_replicates():
    fit = sampled("median").fit(NOISE, strata=PAIRS)
    assert half_width(fit) == pytest.approx(half_width(sampled("median").fit(NOISE)), rel=0.2)


@pytest.mark.parametrize("population", [None, 3])
def test_a_domain_counts_the_units_outside_it(population):
    """Most strata hold one row of the domain or none, and their levels differ."""
    domain = np.random.default_rng(2).random(400) < 0.4
    fit = sampled().fit(VALUES, strata=PAIRS, by=domain, population_size=population)
    outside, inside = (own * (VALUES - VALUES[own].mean()) / own.sum() for own in (~domain, domain))
    errors = [error_of_total(z, PAIRS, population or np.inf) for z in (inside, inside - outside)]
    found = [fit._result.jackknives.summary(1), fit.contrast(False)._result.jackknives.summary(0)]
    assert_allclose([summary.error for summary in found], errors, rtol=0.01)
    widths = [half_width(fit, 1), half_width(fit.contrast(False))]
    assert_allclose(widths, 2 * np.array(errors), rtol=0.06)


@MEANS
@pytest.mark.parametrize("population", [210, 250, 1000])
def test_the_default_interval_follows_the_finite_population_correction(mean, population):
    x = NOISE[:200]
    fit = sampled(mean).fit(x, population_size=population)
    expected = stats.t.ppf(0.975, 199) * stats.sem(x) * (1 - 200 / population) ** 0.5
    assert half_width(fit) == pytest.approx(expected, rel=0.05)
    assert half_width(fit, method="expanded") == pytest.approx(expected, rel=0.05)


@MEANS
def test_so_do_those_of_a_share_and_of_many_strata(mean):
    share = sampled(mean).fit(np.arange(200) < 60, population_size=250)
    assert half_width(share) == pytest.approx(1.96 * (0.2 * 0.21 / 199) ** 0.5, rel=0.08)

    strata = np.arange(1200) // 4
    populations = np.where(np.arange(300) % 3, 8, 4)
    x = np.random.default_rng(0).normal(size=1200) * np.where(populations == 4, 30, 1)[strata]
    fit = sampled(mean).fit(x, strata=strata, population_size=populations[strata])
    expected = 1.97 * error_of_total(x, strata, populations) / 1200
    assert half_width(fit) == pytest.approx(expected, rel=0.12)


def test_a_quantile_of_a_finite_population_is_known_more_closely():
    x = stats.norm.ppf(np.arange(0.5, 400) / 400)
    finite = half_width(sampled("median").fit(x, population_size=500))
    assert finite == pytest.approx(0.2**0.5 * half_width(sampled("median").fit(x)), rel=0.1)


@pytest.mark.parametrize("statistic", ["mean", "median", lambda x: x.std()])
def test_a_census_has_no_uncertainty_and_no_warning(statistic):
    fit = sampled(statistic, n_resamples=99).fit(NOISE, population_size=400)
    assert_allclose(tuple(fit.confidence_interval()), fit.estimate_, rtol=1e-12)
    assert fit.standard_error_ == 0


def test_nor_has_a_level_that_was_taken_whole():
    strata = np.repeat([0, 1, 2], [1, 9, 90])
    populations = np.array([1, 9, 1000])[strata]
    fit = sampled().fit(NOISE[:100], strata=strata, by=strata, population_size=populations)
    low, high = fit.confidence_interval()
    assert_allclose([low[:2], high[:2]], [fit.estimate_[:2]] * 2, rtol=1e-12)
    assert half_width(fit.contrast(1), -1) == pytest.approx(half_width(fit, 2), rel=0.02)


def two_way_data(filled, effect):
    rng = np.random.default_rng(3)
    cells = np.argwhere(rng.random((20, 15)) < filled)
    x, y = (
        effect * (rng.normal(size=20)[cells[:, 0]] + rng.normal(size=15)[cells[:, 1]])
        + rng.normal(size=len(cells))
        for _ in range(2)
    )
    return x, x + y, cells


def two_way_half_width(statistic, cells):
    """By brute force. `statistic` takes a mask of the rows."""
    variances = []
    for labels in (*cells.T, np.arange(len(cells))):
        values = np.array([statistic(labels != label) for label in np.unique(labels)])
        variances.append((len(values) - 1) * values.var())
    first, second, both = variances
    return stats.t.ppf(0.975, 14) * max(first + second - both, first, second) ** 0.5


@pytest.mark.parametrize(("filled", "effect"), [(1, 1), (0.4, 1), (1, 0)])
def test_two_way_limits_are_students_with_the_two_way_jackknife(filled, effect):
    x, y, cells = two_way_data(filled, effect)
    expected = two_way_half_width(lambda rows: y[rows].mean(), cells)
    for mean in ("mean", lambda y: y.mean()):
        fit = sampled(mean, n_resamples=999).fit(y, groups=cells)
        assert_allclose(tuple(fit.confidence_interval()), y.mean() + np.array([-1, 1]) * expected)

    fit = sampled(LinearRegression(), n_resamples=999).fit(x[:, np.newaxis], y, groups=cells)
    expected = two_way_half_width(lambda rows: np.polyfit(x[rows], y[rows], 1)[0], cells)
    assert half_width(fit) == pytest.approx(expected)
    assert half_width(pickle.loads(pickle.dumps(fit))) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["levels", "columns", "mixed"])
def test_a_contrast_has_the_two_way_jackknife_too(kind):
    x, y, cells = two_way_data(1, 1)
    arm = x > 0
    if kind == "levels":
        fit = sampled().fit(y, groups=cells, by=arm).contrast(False)
        expected = two_way_half_width(lambda r: y[r & arm].mean() - y[r & ~arm].mean(), cells)
    elif kind == "columns":
        fit = sampled().fit(np.c_[x, y], groups=cells).derive(lambda means: means.x1 - means.x0)
        expected = two_way_half_width(lambda rows: (y - x)[rows].mean(), cells)
    else:
        both = sampled({"a": "mean", "b": lambda y: 3 * y.mean()}, n_resamples=200)
        fit = both.fit(y, groups=cells).contrast("a")
        expected = two_way_half_width(lambda rows: 2 * y[rows].mean(), cells)
    assert half_width(fit) == pytest.approx(expected, rel=0.03)


def poisson_mid_p(count):
    def level(mean):
        return stats.poisson.sf(count, mean) + stats.poisson.pmf(count, mean) / 2

    high = optimize.brentq(lambda mean: level(mean) - 0.975, 0, 1e4)
    return [optimize.brentq(lambda mean: level(mean) - 0.025, 0, 1e4) if count else 0, high]


def random_size(statistic, **options):
    return sampled(statistic, scheme="poisson", **options)


@pytest.mark.parametrize("count", [0, 1, 4, 30])
def test_a_count_gets_poissons_mid_p_limits(count):
    interval = random_size("sum").fit(np.arange(30) < count).confidence_interval()
    assert interval.method == "mid_p"
    assert_allclose(tuple(interval), poisson_mid_p(count), rtol=1e-8)


@pytest.mark.parametrize("n", [60, 1500])
def test_so_does_each_bin_of_a_histogram_in_any_units(n):
    x = np.random.default_rng(0).exponential(size=n)
    bins = [0, 1, 3, 4, 20, 30]
    expected = np.transpose([poisson_mid_p(count) for count in np.histogram(x, bins)[0]])
    fit = random_size(lambda x: np.histogram(x, bins)[0] / 7, n_resamples=999).fit(x)
    assert_allclose(tuple(fit.confidence_interval()), expected / 7, rtol=1e-8)
    left = random_size(lambda x: 5000 - 2 * len(x), n_resamples=999).fit(x)
    assert_allclose(tuple(left.confidence_interval()), 5000 - 2 * np.flip(poisson_mid_p(n)))


def test_so_do_the_counts_of_levels():
    levels = np.repeat([0, 1, 2], [1, 3, 40])
    fit = random_size("sum").fit(np.ones(44), by=levels)
    expected = np.transpose([poisson_mid_p(count) for count in (1, 3, 40)])
    assert_allclose(tuple(fit.confidence_interval()), expected, rtol=1e-8)
    assert fit.p_value(expected[0])[1] == pytest.approx(0.05)
    contrast = random_size("sum").fit(np.ones(100), by=np.arange(100) < 30).contrast(False)
    assert half_width(contrast) == pytest.approx(1.96 * 100**0.5, rel=0.06)


@pytest.mark.parametrize("total", ["sum", lambda x: x.sum()], ids=["built-in", "callable"])
@pytest.mark.parametrize("n", [400, 3000])
def test_the_jackknife_of_a_total_of_random_size_is_not_centred(total, n):
    x = np.resize(NOISE, n) + 10
    fit = random_size(total).fit(x)
    assert half_width(fit) == pytest.approx(1.96 * np.sqrt(x @ x), rel=0.05)
    many = random_size("sum", weight_type="frequency").fit(x, sample_weight=np.full(n, 3000))
    assert half_width(many) == pytest.approx(1.96 * np.sqrt(3000 * x @ x), rel=0.05)
    acceleration = (x**3).sum() / (x @ x) ** 1.5 / 6
    if n == 400:
        assert fit._result.jackknives.acceleration(0) == pytest.approx(acceleration)


@pytest.mark.parametrize("scheme", ["iid", "poisson"])
def test_the_loss_of_a_row_from_a_total_is_not_taken_for_a_bias(scheme):
    x = np.random.default_rng(0).exponential(size=200)
    fit = sampled("sum", scheme=scheme, n_resamples=999).fit(x)
    scores = x - x.mean() * (scheme == "iid")
    error = np.sqrt(scores @ scores)
    skewness = (scores**3).sum() / error**3
    least = 1.96 + skewness * (2 * 1.96**2 + 1) / 6
    assert fit.confidence_interval().high > x.sum() + least * error


@pytest.mark.parametrize("ratio", [Ratio("sum"), lambda a, b: len(a) / len(b)])
def test_a_ratio_of_two_samples_counts_varies_with_their_sizes(ratio):
    fit = random_size(ratio).fit_samples(np.ones(200), np.ones(100))
    woolf = 2 * np.exp(np.array([-1.96, 1.96]) * np.sqrt(1 / 200 + 1 / 100))
    assert_allclose(tuple(fit.confidence_interval()), woolf, rtol=0.03)


def test_so_does_a_difference_of_equal_counts():
    fit = random_size(Difference("sum")).fit_samples(np.arange(100) < 90, np.arange(100) < 90)
    assert half_width(fit) == pytest.approx(1.96 * 180**0.5, rel=0.06)


@pytest.mark.parametrize("total", ["sum", lambda x, sample_weight: x @ sample_weight])
@pytest.mark.parametrize("strata", [None, PAIRS // 50])
def test_a_weighted_count_varies_with_the_weights(total, strata):
    trait = np.arange(400) % 10 > 0
    weights = np.exp(NOISE / 2)
    fit = sampled(total, weight_type="sampling").fit(trait, sample_weight=weights, strata=strata)
    error = error_of_total(trait * weights, np.zeros(400) if strata is None else strata)
    assert half_width(fit) == pytest.approx(1.96 * error, rel=0.08)


def test_a_count_in_a_level_varies_with_its_size_from_any_origin():
    trait = np.arange(400) % 10 > 0
    fit = sampled(lambda x: 10_000 + x.sum(), n_resamples=999).fit(trait, by=PAIRS < 100)
    assert half_width(fit) == pytest.approx(1.96 * np.sqrt(400 * 0.45 * 0.55), rel=0.08)


def test_a_total_of_few_positive_values_gets_no_negative_limit():
    assert random_size("sum").fit([1, 2, 1, 3, 1, 2, 40]).confidence_interval().low >= 0


@pytest.mark.parametrize("statistic", ["mean", "median", "std"])
def test_other_statistics_have_much_the_limits_that_they_have_for_a_fixed_size(statistic):
    expected = half_width(sampled(statistic).fit(NOISE))
    assert half_width(random_size(statistic).fit(NOISE)) == pytest.approx(expected, rel=0.04)


@MEANS
def test_a_share_stays_a_share(mean):
    x = np.arange(100) < 3
    found = random_size(mean).fit(x).confidence_interval()
    assert_allclose(tuple(found), tuple(sampled().fit(x).confidence_interval()), rtol=0.01)


@pytest.mark.parametrize("method", ["studentized", "calibrated"])
@pytest.mark.parametrize(
    ("options", "design"),
    [
        ({"scheme": "poisson"}, {}),
        ({}, {"population_size": 500}),
        ({}, {"groups": np.indices((20, 20)).reshape(2, -1).T}),
    ],
    ids=["poisson", "finite", "two-way"],
)
def test_a_second_layer_of_resampling_is_refused(method, options, design):
    fit = sampled(n_resamples=99, **options).fit(NOISE, **design)
    with pytest.raises(MethodUnavailableError, match="this design cannot do"):
        fit.confidence_interval(method=method)
