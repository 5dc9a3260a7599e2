"""What a callable returns is read as real numbers, and matched by its labels."""

import datetime as dt
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from sklearn.linear_model import Ridge

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import FailedResampleWarning, StatisticWarning
from skboot.models import CrossValidated
from skboot.statistics import Difference


def fit(statistic, *data, n=99, **keywords):
    return MonteCarloBootstrap(statistic, n_resamples=n, random_state=0).fit(*data, **keywords)


def groups(*sizes):
    g = np.repeat(list("abc"), sizes)
    noise = np.random.default_rng(0).normal(0, 0.5, len(g))
    return pd.DataFrame({"g": g, "v": np.repeat([0, 5, 10], sizes) + noise})


RARE = groups(2, 14, 14)
DIGITS = {"v": ["1", "2", "10", "7", "25"], "w": [1, 2, 3, 4, 5]}
WAITS = {"g": list("aabb"), "wait": [dt.timedelta(hours=h) for h in (1, 2, 3, 5)]}


def by_hand(found, statistic, data):
    return np.array([statistic(data.iloc[found.resample_indices(b)]) for b in range(99)])


def group_means(d):
    return d.groupby("g").v.mean().reindex(list("abc"))


@pytest.mark.parametrize(
    ("make", "statistic"),
    [
        (pd.DataFrame, lambda d: d.max()),
        (pd.DataFrame, lambda d: d[["v"]].max()),
        (pd.DataFrame, lambda d: d.agg(["min", "max"])),
        (pd.DataFrame, lambda d: {"top": d.v.astype("category").head(1)}),
        (pl.DataFrame, lambda d: d.max()),
        (pl.DataFrame, lambda d: d["v"].head(2)),
        (pa.table, lambda d: pc.max(d["v"])),
        (pd.DataFrame, lambda d: pd.Series([1j, 2])),
        (pd.DataFrame, lambda d: pd.Series(pd.to_datetime(d.w))),
        (pd.DataFrame, lambda d: None),
    ],
)
def test_what_is_no_real_number_is_refused(make, statistic):
    with pytest.raises(TypeError, match="must return real numbers"):
        fit(statistic, make(DIGITS))


@pytest.mark.parametrize(
    ("make", "statistic"),
    [
        (pd.DataFrame, lambda d: d.groupby("g").wait.mean()),
        (pd.DataFrame, lambda d: d.groupby("g").agg(mean=("wait", "mean"), n=("wait", "size"))),
        (pd.DataFrame, lambda d: d.wait.mean()),
        (pd.DataFrame, lambda d: (d.wait.to_numpy().mean(), 1)),
        (pl.DataFrame, lambda d: d.group_by("g").agg(pl.col("wait").mean(), pl.len())),
        (pl.DataFrame, lambda d: d.select(pl.col("wait").mean(), pl.len())),
        (pa.table, lambda d: d["wait"][0]),
    ],
)
def test_durations_are_refused_with_a_way_out(make, statistic):
    with pytest.raises(TypeError, match="total_seconds"):
        fit(statistic, make(WAITS))


@pytest.mark.parametrize(
    "statistic",
    [
        lambda d: d.groupby("g", as_index=False).v.mean().v,
        lambda d: d.groupby("g", as_index=False).v.mean()[["v"]],
        lambda d: {"means": d.groupby("g").v.mean().reset_index(drop=True)},
    ],
)
def test_a_range_index_is_no_name(statistic):
    with pytest.warns(FailedResampleWarning, match="RangeIndex is no name"):
        found = fit(statistic, RARE)
    expected = by_hand(found, group_means, RARE)
    expected[np.isnan(expected).any(axis=1)] = np.nan
    np.testing.assert_allclose(found.replicates_.reshape(99, 3), expected)


@pytest.mark.parametrize(
    ("make", "statistic"),
    [
        (pd.DataFrame, lambda d: d.groupby("g", as_index=False, sort=False).v.mean()),
        (pl.DataFrame, lambda d: d.group_by("g").mean()),
        (pl.DataFrame, lambda d: d.cast({"g": pl.Categorical}).group_by("g").mean()),
        (pa.table, lambda d: d.group_by("g").aggregate([("v", "mean")])),
        (pd.DataFrame, lambda d: (d.groupby("g", sort=False).v.mean(),)),
    ],
)
def test_a_table_of_groups_is_matched_by_its_keys(make, statistic):
    with pytest.warns(FailedResampleWarning):
        found = fit(statistic, make(RARE.to_dict("list")))
    np.testing.assert_allclose(found.replicates_.reshape(99, 3), by_hand(found, group_means, RARE))


@pytest.mark.parametrize("levels", [[0, 1, 2], [2, 1, 0], [1, "1", 2], [np.nan, 1.0, 2.0]])
def test_labels_are_compared_as_they_are(levels):
    codes = np.repeat([0, 1, 2], [20, 9, 1])
    data = pd.Series([levels[code] for code in codes])
    with pytest.warns(FailedResampleWarning):
        found = fit(lambda s: {"share": s.value_counts(normalize=True, dropna=False)}, data)
    shares = by_hand(found, lambda s: np.bincount(s, minlength=3) / 30, pd.Series(codes))
    np.testing.assert_allclose(found.replicates_, np.where(shares, shares, np.nan))


@pytest.mark.parametrize("nothing", [None, pd.NA, pa.scalar(None, pa.float64())])
@pytest.mark.parametrize("pack", [dict, pd.Series, lambda pairs: tuple(pairs.values())])
def test_a_missing_output_fails_alone(nothing, pack):
    def statistic(x):
        return pack({"rare": 1.0 if 0 in x else nothing, "all": x.mean()})

    with pytest.warns(FailedResampleWarning):
        found = fit(statistic, np.arange(10))
    assert found.failure_rate_[0] > 0.2 and found.failure_rate_[1] == 0


def dummy_coefficients(d):
    means = d.groupby("g").v.mean()
    return {"Intercept": means.iloc[0], **(means.iloc[1:] - means.iloc[0])}


@pytest.mark.filterwarnings("ignore:The replicates of .* fall in separate clumps")
def test_a_vanished_reference_level_gets_a_warning():
    import statsmodels.formula.api as smf

    message = r"'g\[T.c\]' takes markedly.*lack 'g\[T.b\]'"
    with pytest.warns(FailedResampleWarning), pytest.warns(StatisticWarning, match=message):
        fit(lambda d: smf.ols("v ~ g", d).fit().params, RARE, n=59)
    fit(dummy_coefficients, RARE, strata=RARE.g)
    with pytest.warns(FailedResampleWarning), pytest.warns(StatisticWarning, match="markedly"):
        ExactBootstrap(dummy_coefficients).fit(groups(1, 2, 2).assign(v=[0, 5, 5, 10, 10.1]))


def test_a_vanished_level_that_is_no_reference_gets_none():
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(dummy_coefficients, groups(14, 14, 2))
    assert [w.category for w in caught] == [FailedResampleWarning]


YEARS = pd.DataFrame(np.random.default_rng(0).normal([0, 100], 1, (30, 2)), columns=[2024, 2023])


@pytest.mark.parametrize("statistic", ["mean", lambda d: d.mean()])
@pytest.mark.parametrize(
    "given",
    [
        pd.Series({2023: 100, 2024: 0}),
        {2023: 100, 2024: 0},
        {"2023": 100, "2024": 0},
        pd.DataFrame({2023: [100], 2024: [0]}),
        pl.DataFrame({"2023": [100], "2024": [0]}),
        pa.table({"2023": [100], "2024": [0]}),
        pd.Series([0, 100]),
    ],
)
def test_values_for_each_output_are_matched_by_label(statistic, given):
    found = fit(statistic, YEARS)
    assert found.statistic_names_ == ["2024", "2023"]
    for ask in (
        partial(found.p_value, method="basic"),
        found.distribution_.cdf,
        found.error_probability,
    ):
        np.testing.assert_array_equal(ask(given), ask([0, 100]))


@pytest.mark.parametrize("given", [pd.Series({2023: 1, 2025: 0}), pd.Series({7: 1, 8: 0}), {0: 1}])
def test_labels_of_no_output_are_refused(given):
    with pytest.raises(ValueError, match="not the names of the outputs"):
        fit("mean", YEARS).p_value(given)


@pytest.mark.parametrize(
    ("statistic", "X", "y"),
    [
        ({1: "mean", "1": "median"}, np.arange(20.0), None),
        (lambda v: {1: v.mean(), "1": v.std()}, np.arange(20.0), None),
        ("accuracy", np.arange(20) % 2, {1: np.ones(20), "1": np.zeros(20)}),
        ("accuracy", pl.LazyFrame({"t": [0, 1], "p": [1, 1]}), {1: "p", "1": "p"}),
        (CrossValidated({1: Ridge(), "1": Ridge(2)}), np.eye(20), np.arange(20.0)),
    ],
)
def test_keys_of_a_dict_that_read_alike_are_refused(statistic, X, y):
    with pytest.raises(ValueError, match=r"keys 1 and '1' .* the same name"):
        fit(statistic, X, y)


def test_labels_that_read_alike_and_cells_of_a_table():
    found = fit(lambda v: pd.Series({1: v.mean(), "1": v.mean() + 50}), YEARS[2024].to_numpy())
    ask = found.distribution_.cdf
    np.testing.assert_array_equal(ask({"1": 50, 1: 0}), ask([0, 50]))
    ask = fit(lambda d: d.agg(["mean", "std"]), YEARS, n=19).distribution_.cdf
    points = pd.DataFrame([[0, 100], [1, 0.9]], ["mean", "std"], YEARS.columns)
    np.testing.assert_array_equal(ask(points.iloc[::-1, ::-1]), ask(points.values))


def test_the_error_for_paired_scores_offers_the_paired_form():
    with pytest.raises(ValueError, match=r'fit\(y, \{"old": a, "new": b\}\).contrast\("old"\)'):
        fit(Difference("auc"), [0, 1, 0, 1], [0.1, 0.4, 0.5, 0.9])
