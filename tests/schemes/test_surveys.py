"""Small strata and finite populations vary as the textbook says."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot._sample import Stream
from skboot._sample.survey import Survey
from skboot.exceptions import DesignWarning
from skboot.models import BootstrapRegressor
from skboot.statistics import Columns, Difference


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, **{"n_resamples": 999, "random_state": 0, **options})


def stratified(sizes, seed=0):
    """Skewed values and their strata, which differ in level and lie in no order."""
    rng = np.random.default_rng(seed)
    strata = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return rng.exponential(size=len(strata)) + strata % 7, strata


def variance_of_total(x, strata, populations=np.inf):
    """Cochran's (1977) theorem 5.3, for values that already carry their weights."""
    by_stratum = pd.Series(x).groupby(strata)
    sizes = by_stratum.size()
    return ((1 - sizes / populations) * sizes * by_stratum.var()).sum()


def survey(n_strata=15, seed=0):
    """Two clusters of unequal sizes in each stratum, numbered 1 and 2 as in NHANES."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(2 * n_strata), rng.integers(10, 30, 2 * n_strata))
    n = len(cluster)
    return pd.DataFrame(
        {
            "stratum": cluster // 2,
            "psu": 1 + cluster % 2,
            "w": rng.lognormal(0, 0.5, n),
            "sex": rng.choice(["f", "m"], n),
            "bmi": rng.normal(27, 1, 2 * n_strata)[cluster] + rng.normal(0, 4, n),
        }
    )


def linearised_error(frame, scores):
    totals = scores.groupby([frame.stratum, frame.psu]).sum()
    return variance_of_total(totals.to_numpy(), totals.index.get_level_values(0)) ** 0.5


def mean_scores(frame, domain):
    weights = frame.w * domain
    return weights * (frame.bmi - np.average(frame.bmi, weights=weights)) / weights.sum()


def mean_square(x):
    return (x**2).mean()


DESIGN = {"sample_weight": "w", "strata": "stratum", "groups": ["stratum", "psu"]}


@pytest.mark.parametrize("m", [2, 3, 4])
@pytest.mark.parametrize("fraction", [0, 0.1, 0.5, 0.99, 1])
def test_the_chance_of_a_redraw_gives_the_textbook_variance_by_enumeration(m, fraction):
    x = np.array([1.0, 4, 2, 9])[:m]
    (p,) = Survey(np.array([m]), np.array([float(fraction)]), np.array([True])).redraw_chances
    variance = 0.0
    for left_out in range(m):
        others = [(value, p / (m - 1)) for value in np.delete(x, left_out)]
        for places in itertools.product(*([(own, 1 - p), *others] for own in x)):
            values, chances = np.transpose(places)
            variance += chances.prod() / m * (values.sum() - x.sum()) ** 2
    assert variance == pytest.approx((1 - fraction) * m * x.var(ddof=1), abs=1e-12)


@pytest.mark.parametrize("sizes", [[2] * 4, [2] * 700, [3] * 400, [20] * 4, [2, 3, 4, 9, 17] * 70])
def test_a_total_of_small_strata_has_the_textbook_variance(sizes):
    x, strata = stratified(sizes)
    fit = sampled("sum", n_resamples=50_000).fit(x, strata=strata)
    assert fit.standard_error_**2 == pytest.approx(variance_of_total(x, strata), rel=0.025)
    assert abs(fit.bias_) < 0.02 * fit.standard_error_


@pytest.mark.parametrize("size", [2, 3, 7, 21, 1500])
@pytest.mark.parametrize("fraction", [1e-6, 0.2, 0.5, 0.9])
def test_a_finite_population_has_the_textbook_variance(size, fraction):
    x, strata = stratified([size] * 3)
    population = size / fraction
    fit = sampled("sum", n_resamples=50_000).fit(x, strata=strata, population_size=population)
    expected = variance_of_total(x, strata, population)
    assert fit.standard_error_**2 == pytest.approx(expected, rel=0.05)
    assert abs(fit.bias_) < 0.02 * fit.standard_error_


def test_strata_leave_their_units_out_independently():
    fit = sampled(lambda x: np.bincount(x, minlength=80)[::2] // 2, n_resamples=4000)
    sides = fit.fit(np.arange(80), strata=np.arange(80) // 2).replicates_.astype(int)
    for lag in (1, 2, 16):
        cells = sides[:, : -2 * lag] + 2 * sides[:, lag:-lag] + 4 * sides[:, 2 * lag :]
        assert stats.chisquare(np.bincount(cells[:, 0])).pvalue > 1e-3
    correlations = np.corrcoef(sides.T)[np.triu_indices(40, 1)]
    assert stats.kstest(correlations * 4000**0.5, "norm").pvalue > 1e-3


@pytest.mark.parametrize("sizes", [[21, 30, 25, 40], [5, 8, 20]])
def test_large_or_few_strata_keep_the_classical_draws(sizes):
    x = np.arange(sum(sizes), dtype=float)
    fit = sampled().fit(x, strata=np.repeat(np.arange(len(sizes)), sizes))
    stream = Stream(fit._recipe["key"], np.cumsum([0, *sizes]), np.array(sizes))
    assert_array_equal(fit.resample_indices(5), stream.draw(5, 6).indices[0])


def test_a_large_stratum_beside_small_ones_is_drawn_in_the_classical_way():
    strata = np.repeat(np.arange(4), [2, 21, 2, 2])
    x = np.where(strata == 1, np.arange(27.0), 0)
    fit = sampled("sum", n_resamples=200_000).fit(x, strata=strata)
    assert fit.standard_error_**2 == pytest.approx(21 * x[strata == 1].var(), rel=0.012)


def test_an_exact_fit_keeps_the_classical_distribution_and_warns():
    x, strata = stratified([2] * 5)
    with pytest.warns(DesignWarning, match="about 29% too small"):
        fit = ExactBootstrap("sum").fit(x, strata=strata)
    assert fit.standard_error_**2 == pytest.approx(variance_of_total(x, strata) / 2)


def test_weighted_means_domains_and_contrasts_agree_with_linearisation():
    frame = survey()
    estimator = sampled(Columns("mean", "bmi"), weight_type="sampling", n_resamples=9999)
    expected = linearised_error(frame, mean_scores(frame, True))
    assert estimator.fit(frame, **DESIGN).standard_error_ == pytest.approx(expected, rel=0.05)

    fit = estimator.fit(frame, by="sex", **DESIGN)
    women, men = (mean_scores(frame, frame.sex == sex) for sex in "fm")
    expected = [linearised_error(frame, scores) for scores in (women, men, men - women)]
    found = [*fit.standard_error_, *np.ravel(fit.contrast("f").standard_error_)]
    assert_allclose(found, expected, rtol=0.05)


def test_a_stratum_that_was_taken_whole_adds_nothing_and_gets_no_warning():
    x, strata = stratified([1, 6, 30, 12])
    x[strata < 2] *= 1000
    populations = np.array([1, 6, 100, 40])
    fit = sampled("sum", n_resamples=20_000)
    fit.fit(x, strata=strata, population_size=populations[strata])
    expected = variance_of_total(x, strata, populations)
    assert fit.standard_error_**2 == pytest.approx(expected, rel=0.04)
    whole = np.flatnonzero(strata < 2)
    assert_array_equal(fit.resample_indices(3)[whole], whole)


def test_the_population_of_a_cluster_sample_counts_clusters():
    x = np.random.default_rng(0).normal(size=120)
    groups = np.arange(120) % 12
    fit = sampled("sum", n_resamples=20_000).fit(x, groups=groups, population_size=16)
    expected = variance_of_total(np.bincount(groups, x), np.zeros(12), 16)
    assert fit.standard_error_**2 == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_a_population_size_is_a_number_an_array_or_a_column(make):
    x, strata = stratified([5, 9])
    expected = sampled().fit(x, strata=strata, population_size=12).replicates_
    as_array = sampled().fit(x, strata=strata, population_size=np.full(14, 12))
    frame = make({"x": x, "h": strata, "N": np.full(14, 12)})
    as_column = sampled().fit(frame, strata="h", population_size="N")
    assert_array_equal(as_array.replicates_, expected)
    assert_array_equal(as_column.replicates_.ravel(), expected)


def test_frequencies_are_rows_and_omitted_rows_need_no_population_size():
    x = np.array([1.0, np.nan, 4, 2, 9])
    fit = sampled(weight_type="frequency", nan_policy="omit")
    fit.fit(x, sample_weight=[2, 1, 3, 1, 2], population_size=[10, np.nan, 10, 10, 10])
    expected = sampled(nan_policy="omit")
    expected.fit([1, 1, np.nan, 4, 4, 4, 2, 9, 9], population_size=10)
    assert_allclose(fit.replicates_, expected.replicates_)


def test_each_sample_has_its_own_population():
    a, b = np.random.default_rng(0).normal(size=(2, 40))
    fit = sampled(Difference("mean"), n_resamples=20_000)
    fit.fit_samples(a, b, population_size=[50, np.inf])
    expected = (0.2 * a.var(ddof=1) + b.var(ddof=1)) / 40
    assert fit.standard_error_**2 == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("population", [None, 60])
@pytest.mark.parametrize("name", ["mean", "median", "callable", "levels", "slope"])
def test_every_replicate_is_the_statistic_of_its_rows(name, population):
    x, strata = stratified([2, 3, 5, 20, 45] * 16)
    design = {"strata": strata, "population_size": population}
    level = np.arange(len(x)) % 2
    functions = {
        "mean": lambda rows: x[rows].mean(),
        "median": lambda rows: np.median(x[rows]),
        "callable": lambda rows: mean_square(x[rows]),
        "levels": lambda rows: [x[rows][level[rows] == k].mean() for k in (0, 1)],
        "slope": lambda rows: np.polyfit(strata[rows], x[rows], 1),
    }
    if name == "slope":
        fit = sampled(LinearRegression(), n_resamples=20).fit(strata[:, np.newaxis], x, **design)
    elif name == "levels":
        fit = sampled(n_resamples=20).fit(x, by=level, **design)
    else:
        statistic = mean_square if name == "callable" else name
        fit = sampled(statistic, n_resamples=20).fit(x, **design)
    fit = pickle.loads(pickle.dumps(fit))
    for b, replicate in enumerate(fit.replicates_):
        rows = fit.resample_indices(b)
        assert_array_equal(strata[rows], strata)
        assert_allclose(replicate, functions[name](rows), rtol=1e-9)


def test_the_replicates_do_not_depend_on_the_workers():
    x, strata = stratified([2, 3, 5, 20, 45] * 160)
    one, two = (sampled(n_jobs=n).fit(x, strata=strata, population_size=60) for n in (1, 2))
    assert_array_equal(one.replicates_, two.replicates_)


def test_the_limits_of_a_prediction_allow_for_small_strata_once():
    strata = np.arange(400) // 2
    y = np.random.default_rng(0).normal(size=400) + strata % 7
    model = BootstrapRegressor(DummyRegressor(), n_resamples=2000, random_state=0)
    low, high = model.fit(y[:, np.newaxis], y, strata=strata).predict_interval([[0]])
    error = variance_of_total(y, strata) ** 0.5 / 400
    assert (high - low)[0] / 2 == pytest.approx(1.97 * error, rel=0.07)


X, STRATA = np.arange(10.0), np.arange(10) // 5


@pytest.mark.parametrize(
    ("estimator", "design", "message"),
    [
        (sampled(), {"population_size": 9}, "is 9, but the sample alone holds 10 rows"),
        (sampled(), {"population_size": 0.1}, "not a sampling fraction"),
        (sampled(), {"population_size": 4, "strata": STRATA}, "stratum of row 0 alone holds 5"),
        (sampled(), {"population_size": 4, "groups": X // 2}, "holds 5 clusters"),
        (sampled(), {"population_size": 20 + STRATA}, "20 in row 0, and 21 in row 5.*strata"),
        (sampled(), {"population_size": np.where(X == 3, np.nan, 20)}, "missing for row 3"),
        (sampled(), {"population_size": np.nan}, "missing for row 0"),
        (sampled(), {"population_size": [20, 30], "strata": STRATA}, "different lengths"),
        (sampled(), {"population_size": {0: 20, 1: 30}}, "population_size must be"),
        (sampled(), {"population_size": np.ones((10, 2))}, "must be 1-D"),
        (sampled(), {"population_size": "N"}, "no column names"),
        (sampled(resample_size=5), {"population_size": 20}, "another resample_size"),
        (sampled(scheme="stationary"), {"population_size": 20}, 'with scheme="iid"'),
        (sampled(scheme="poisson"), {"population_size": 20}, "a fixed size"),
        (ExactBootstrap(), {"population_size": 20}, "needs MonteCarloBootstrap"),
        (
            sampled(weight_type="frequency"),
            {"population_size": 1e9, "sample_weight": np.full(10, 1e6)},
            "over a million",
        ),
    ],
)
def test_a_population_that_cannot_be_is_refused(estimator, design, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator.fit(X, **design)
