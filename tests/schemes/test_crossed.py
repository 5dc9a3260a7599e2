"""Several columns of groups: nested, qualified by the strata, or crossed."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.models import BootstrapRegressor, BootstrapSplit, bootstrap_score
from skboot.statistics import Columns

WAYS = ["rater", "item"]


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, **{"n_resamples": 999, "random_state": 0, **options})


def ratings(n=300, raters=20, items=15, seed=0):
    """Some cells are empty, and some hold several rows."""
    rng = np.random.default_rng(seed)
    rater = rng.integers(raters, size=n)
    item = rng.integers(items, size=n)
    score = rng.normal(size=raters)[rater] + rng.normal(size=items)[item] + rng.normal(size=n)
    return pd.DataFrame({"rater": rater, "item": item, "score": score})


FRAME = ratings()
SCORES = FRAME.score.to_numpy()
ROWS = np.arange(300)
PUPILS = pd.DataFrame({"school": ROWS // 30, "pupil": ROWS // 3, "score": SCORES})


def test_a_total_has_the_variance_of_the_pigeonhole_bootstrap():
    """A cell's count is the product of two independent multinomial ones."""
    cells = FRAME.pivot_table("score", "rater", "item", "sum", fill_value=0).to_numpy()
    first, second = (np.eye(n) + 1 - 1 / n for n in cells.shape)
    expected = (cells * (first @ cells @ second)).sum() - cells.sum() ** 2
    fit = sampled("sum", n_resamples=50_000).fit(SCORES, groups=FRAME[WAYS])
    assert fit.standard_error_**2 == pytest.approx(expected, rel=0.03)
    assert abs(fit.bias_) < 0.02 * fit.standard_error_


def test_a_row_appears_as_often_as_the_product_of_its_clusters():
    cells = np.indices((9, 8)).reshape(2, -1).T
    fit = sampled(n_resamples=20).fit(SCORES[:72], groups=cells)
    for b in range(20):
        counts = np.bincount(fit.resample_indices(b), minlength=72).reshape(9, 8)
        assert_array_equal(counts, np.outer(counts.sum(1) / 8, counts.sum(0) / 9))


def test_the_errors_of_a_panel_are_near_those_of_statsmodels():
    rng = np.random.default_rng(0)
    firm, year = np.indices((100, 30)).reshape(2, -1)
    x, y = (rng.normal(size=100)[firm] + rng.normal(size=30)[year] for _ in range(2))
    firms = pd.DataFrame({"firm": firm, "year": year, "x": x, "y": x + y + rng.normal(size=3000)})
    groups = firms[["firm", "year"]].to_numpy()
    model = sm.OLS(firms.y, sm.add_constant(firms.x))
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse[["x", "const"]]
    fit = sampled(LinearRegression(), n_resamples=9999).fit(firms[["x"]], firms.y, groups=groups)
    ratios = fit.standard_error_ / expected.to_numpy()
    assert (ratios > 0.9).all()
    assert (ratios < 1.3).all()


WEIGHTS = 1 + ROWS % 4 / 2
LEVELS = ROWS % 3


def weighted_mean(x, sample_weight):
    return np.average(x, weights=sample_weight)


@pytest.mark.parametrize("statistic", ["mean", weighted_mean])
@pytest.mark.parametrize("by", [None, LEVELS, FRAME.rater % 3], ids=["all", "by row", "by rater"])
def test_every_replicate_is_the_statistic_of_its_rows(statistic, by):
    estimator = sampled(statistic, weight_type="sampling", n_resamples=150)
    fit = estimator.fit(SCORES, groups=FRAME[WAYS], sample_weight=WEIGHTS, by=by)
    fit = pickle.loads(pickle.dumps(fit))
    levels = np.zeros(300, int) if by is None else np.asarray(by)
    for b in (0, 1, 127, 128, 149):
        rows = fit.resample_indices(b)
        totals = np.bincount(levels[rows], (WEIGHTS * SCORES)[rows])
        assert_allclose(fit.replicates_[b], totals / np.bincount(levels[rows], WEIGHTS[rows]))


def test_medians_many_columns_and_models_are_those_of_the_rows():
    X = np.random.default_rng(0).normal(size=(300, 11))
    options = {"n_resamples": 5}
    median = sampled("median", **options).fit(SCORES, groups=FRAME[WAYS])
    means = sampled("mean", **options).fit(X, groups=FRAME[WAYS])
    model = sampled(LinearRegression(), **options).fit(X[:, :1], SCORES, groups=FRAME[WAYS])
    for b in range(5):
        rows = median.resample_indices(b)
        assert median.replicates_[b] == pytest.approx(np.median(SCORES[rows]))
        assert_allclose(means.replicates_[b], X[rows].mean(axis=0))
        assert_allclose(model.replicates_[b], np.polyfit(X[rows, 0], SCORES[rows], 1))


def test_the_replicates_depend_on_neither_the_workers_nor_the_labels():
    frame = ratings(20_000, 300, 200)
    expected = sampled().fit(frame, groups=WAYS).replicates_
    assert_array_equal(sampled(n_jobs=2).fit(frame, groups=WAYS).replicates_, expected)
    texts = pl.DataFrame({way: [f"n{-label}" for label in frame[way]] for way in WAYS})
    assert_array_equal(sampled().fit(frame[["score"]], groups=texts).replicates_, expected)


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("by", [None, "half"])
def test_a_callable_sees_each_copy_of_a_cluster_under_its_own_label(is_named, by):
    grid = pd.DataFrame(np.indices((9, 8, 2)).reshape(3, -1).T, columns=[*WAYS, "half"])
    grid["score"] = SCORES[:144]

    def spreads(frame):
        """On a full grid, as many raters and items as were drawn each have all their rows."""
        by_rater, by_item = (frame.groupby(way).score for way in WAYS)
        return by_rater.mean().std(), by_item.mean().std(), by_rater.ngroups, by_item.ngroups

    fit = sampled(spreads, n_resamples=10).fit(grid, groups=WAYS if is_named else grid[WAYS], by=by)
    assert (fit.replicates_.reshape(-1, 4)[:, 2:] == [9, 8]).all()


def test_a_callable_keeps_the_values_of_a_way_that_it_reads():
    def trend(frame):
        by_rater = frame.groupby("rater").score.transform("mean")
        return np.polyfit(frame.item, frame.score - by_rater, 1)[0]

    fit = sampled(trend, n_resamples=5).fit(FRAME, groups=WAYS)
    assert fit.replicates_[2] == pytest.approx(trend(FRAME.iloc[fit.resample_indices(2)]))


def test_a_callable_with_a_groups_parameter_gets_both_ways():
    def counts(x, groups):
        return len(x), len(np.unique(groups, axis=0)), *(len(np.unique(way)) for way in groups.T)

    cells = np.indices((9, 8)).reshape(2, -1).T
    fit = sampled(counts, n_resamples=10).fit(SCORES[:72], groups=cells)
    assert fit.estimate_.tolist() == [72, 72, 9, 8]
    assert (fit.replicates_ == fit.estimate_).all()


@pytest.mark.parametrize("columns", [["school", "pupil"], ["pupil", "school"], ["school"] * 2])
def test_of_nested_columns_the_coarser_counts(columns):
    expected = sampled().fit(SCORES, groups=PUPILS.school).replicates_
    found = sampled().fit(SCORES, groups=PUPILS[columns].to_numpy()).replicates_
    assert_array_equal(found, expected)


def test_a_callable_tells_the_copies_of_a_nested_column_apart():
    def total_of_means(frame):
        return frame.groupby("pupil").score.mean().sum()

    fit = sampled(total_of_means, n_resamples=20).fit(PUPILS, groups=["school", "pupil"])
    expected = sampled("sum", n_resamples=20).fit(SCORES / 3, groups=PUPILS.school)
    assert_allclose(fit.replicates_, expected.replicates_)


def test_a_column_that_is_constant_in_each_stratum_qualifies_the_other():
    renumbered = PUPILS.assign(pupil=PUPILS.pupil % 10)
    found = sampled().fit(renumbered, groups=["school", "pupil"], strata="school")
    expected = sampled().fit(PUPILS, groups="pupil", strata="school")
    assert_array_equal(found.replicates_, expected.replicates_)


def test_a_third_column_that_is_nested_changes_nothing():
    expected = sampled().fit(FRAME, groups=WAYS).replicates_
    found = sampled().fit(FRAME.assign(row=ROWS), groups=["row", *WAYS]).replicates_
    assert_array_equal(found, expected)


def test_a_predictor_is_refitted_on_the_same_resamples():
    X = ROWS[:, np.newaxis] % 11
    fit = sampled(LinearRegression(), n_resamples=2).fit(X, SCORES, groups=FRAME[WAYS])
    model = BootstrapRegressor(LinearRegression(), n_resamples=2, random_state=0)
    model.fit(X, SCORES, groups=FRAME[WAYS])
    assert_allclose([refit.coef_[0] for refit in model.estimators_], fit.replicates_[:, 0])
    bags = [FRAME.iloc[fit.resample_indices(b)] for b in range(2)]
    unseen = [~FRAME.rater.isin(bag.rater) & ~FRAME.item.isin(bag.item) for bag in bags]
    assert_array_equal(np.isfinite(model.oob_residuals_), unseen[0] | unseen[1])


MORE = FRAME.assign(day=ROWS % 11, arm=ROWS % 7, panel=FRAME.rater % 2)
SCORE = Columns("mean", "score")


@pytest.mark.parametrize(
    ("estimator", "design", "message"),
    [
        (sampled(SCORE), {"groups": [*WAYS, "day"]}, "at most two-way.*one label"),
        (sampled(SCORE), {"groups": ["arm", "item"]}, "'arm'.*only 7.*one label.*only .*'item'"),
        (sampled(SCORE), {"strata": "panel"}, "cannot be drawn within strata"),
        (sampled(SCORE), {"population_size": 1000}, "two populations"),
        (sampled(SCORE, resample_size=50), {}, "Leave resample_size out"),
        (sampled(SCORE, scheme="poisson"), {}, 'Use scheme="iid" for two-way'),
        (sampled(SCORE, scheme="stationary"), {}, "Use MonteCarloBootstrap"),
        (ExactBootstrap(SCORE, fallback="monte_carlo"), {}, "Use MonteCarloBootstrap.*one column"),
    ],
)
def test_what_has_no_meaning_with_two_ways_is_refused(estimator, design, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(MORE, **{"groups": WAYS, **design})


def test_the_wild_scheme_the_splitter_and_shuffles_refuse_two_ways():
    with pytest.raises(ValueError, match="two-way clustering"):
        sampled(LinearRegression(), scheme="wild").fit(MORE[["day"]], SCORES, groups=FRAME[WAYS])
    with pytest.raises(ValueError, match="two-way clustering"):
        next(BootstrapSplit().split(SCORES, groups=FRAME[WAYS]))
    with pytest.raises(ValueError, match="two-way clustering"):
        bootstrap_score(LinearRegression(), MORE[["day"]], SCORES, groups=FRAME[WAYS])
    with pytest.raises(ValueError, match="two-way"):
        sampled(SCORE).fit(MORE, groups=WAYS, by="panel").permutation_test()
