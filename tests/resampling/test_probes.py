"""A callable sees the data that the user means, or the user is told. Other warnings are errors."""

import pickle
import statistics
from functools import partial

import numba
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.metrics import log_loss

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import DesignWarning, FailedResampleError, StatisticWarning
from skboot.models import ModelParameters
from skboot.statistics import Difference

RNG = np.random.default_rng(0)
X, W = RNG.normal(size=60), RNG.exponential(size=60)
MASK = RNG.random(60) < 0.4
DAYS = pd.Series(X, pd.date_range("2024-01-01", periods=60))
PANEL = pd.DataFrame({"user": np.tile(np.arange(12) + 100, 5), "v": X})


def boot(statistic, **options):
    return MonteCarloBootstrap(statistic, **{"n_resamples": 49, "random_state": 0, **options})


def by_hand(fit, statistic, data):
    return [statistic(data.iloc[fit.resample_indices(b)]) for b in range(fit.n_resamples_)]


def best_group(s):
    return s.groupby(level=0).mean().max()


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (pd.Series([1, 2, 3, 10, 20, 30], list("aaabbb")), best_group),
        (DAYS, lambda s: s[s.index.day_of_week < 5].mean()),
        (DAYS.to_frame("v"), lambda d: d.sort_index().resample("MS").v.mean().max()),
        (pd.Series(X, range(1960, 2020)), lambda s: np.polyfit(s.index, s, 1)[1]),
        # On balanced data alone, this is the plain mean.
        (PANEL.set_index(["user", PANEL.index]).v, lambda s: s.groupby(level=0).mean().mean()),
        (DAYS, lambda s: np.average(s, weights=pd.Series(W, DAYS.index)[s.index])),
    ],
)
def test_a_statistic_that_reads_the_index_gets_it(data, statistic):
    fit = boot(statistic).fit(data)
    assert fit.estimate_ == statistic(data)
    np.testing.assert_allclose(fit.replicates_, by_hand(fit, statistic, data))


def test_the_index_follows_omitted_repeated_and_merged_rows():
    data = pd.Series([1, np.nan, 5, 5, 9], list("aaabb"))
    written = data.iloc[[0, 2, 2, 3, 4]]
    options = {"nan_policy": "omit", "weight_type": "frequency"}
    fit = boot(best_group, **options).fit(data, sample_weight=[1, 1, 2, 1, 1])
    np.testing.assert_allclose(fit.replicates_, by_hand(fit, best_group, data))
    exact = ExactBootstrap(best_group, **options).fit(data, sample_weight=[1, 1, 2, 1, 1])
    every = np.indices([5] * 5).reshape(5, -1).T
    values, is_b = written.to_numpy()[every], (written.index == "b")[every]
    means = [(values * m).sum(1) / np.maximum(m.sum(1), 1) for m in (is_b, ~is_b)]
    assert exact.estimate_ == 7
    assert exact.standard_error_ == pytest.approx(np.maximum(*means).std())
    opened = pickle.loads(pickle.dumps(exact))
    assert opened.confidence_interval(0.5, method="bc") == exact.confidence_interval(
        0.5, method="bc"
    )


@pytest.mark.parametrize(
    "statistic",
    [
        lambda s: s.loc[s.idxmax()],
        lambda s: sum(s[i] for i in range(len(s))),
        lambda s: (s * pd.Series(s.to_numpy())).mean(),
    ],
)
def test_others_keep_a_fresh_index_even_beside_one_that_reads_it(statistic):
    data = pd.Series(X, [f"id{i // 2}{'ab'[i % 2]}" for i in range(60)])
    reader = lambda s: s[s.index.str.endswith("a")].mean()  # noqa: E731
    fit = boot({"own": statistic, "reader": reader}).fit(data)
    np.testing.assert_array_equal(
        fit.replicates_[:, 0], boot(statistic).fit(pd.Series(X)).replicates_
    )
    np.testing.assert_allclose(fit.replicates_[:, 1], by_hand(fit, reader, data))


def test_a_window_of_dates_fails_with_the_reason():
    with pytest.raises(FailedResampleError, match=r"monotonic.*reads the index.*before the fit"):
        boot(lambda s: s.rolling("7D").mean().max()).fit(DAYS)


def three_groups(keys, sizes=(20, 20, 20)):
    return {"g": np.repeat(keys, sizes), "v": X + np.repeat([0, 5, 10], sizes)}


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (X, partial(np.average, weights=W)),
        (X, lambda a: a[MASK].mean()),
        (X, lambda a: np.random.default_rng(0).choice(a[MASK], 30).mean()),
        (DAYS, lambda s: s[MASK].mean()),
        (pd.Series(X), lambda s: (s * pd.Series(W)).mean()),
        (X.cumsum(), lambda a: np.corrcoef(a[1:], a[:-1])[0, 1]),
        (
            pd.DataFrame(three_groups([*"abc"])),
            lambda d: d.groupby("g", sort=False).v.mean().values,
        ),
        (pl.DataFrame(three_groups([*"abc"])), lambda d: d.group_by("g").mean()["v"]),
        (pl.DataFrame(three_groups([1, 2, 3])), lambda d: d.group_by("g").mean()),
        (pa.table(three_groups([1, 2, 3])), lambda d: d.group_by("g").aggregate([("v", "mean")])),
    ],
)
def test_a_statistic_of_positions_gets_a_warning(data, statistic):
    with pytest.warns(StatisticWarning, match="order of the rows"):
        boot(statistic).fit(data)


@pytest.mark.filterwarnings("ignore:The replicates of .* fall in separate clumps")
def test_outputs_that_swap_only_on_rare_resamples():
    is_rare = np.isin(np.arange(300), np.arange(100, 106))
    data = pd.DataFrame({"g": is_rare, "v": np.resize(X, 300) + 10 * is_rare})
    with pytest.warns(StatisticWarning, match="order of the rows"):
        boot(
            lambda d: d.groupby("g", sort=False).v.mean().values,
            n_resamples=299,
            on_failure="ignore",
        ).fit(data)


def test_only_the_outputs_concerned_are_named():
    with pytest.warns(StatisticWarning, match=r"^'b\[first\]' depends"):
        boot({"a": "mean", "b": lambda a: {"all": a.sum(), "first": a[0]}}).fit(X)


@pytest.mark.parametrize("data", [X, DAYS])
@pytest.mark.parametrize("seed", range(3))
def test_legitimate_statistics_raise_no_alarm(data, seed):
    generator = np.random.default_rng(seed)
    boot(lambda a: np.diff(a).std(), scheme="circular_block").fit(data)
    boot(lambda a: a[MASK].mean() - a[~MASK].mean()).fit(data, strata=MASK)
    rounded = {
        "single": lambda a: np.float32(a).cumsum()[-1],
        "zero": lambda a: (a - a.mean()).sum(),
        "one": lambda a: (np.abs(a) / np.abs(a).sum()).sum(),
    }
    for make in (boot, ExactBootstrap):
        make(rounded).fit(data[:5])
    boot(rounded).fit(data.astype("float32") * 1e4)
    random = {
        "half": lambda a: generator.choice(a, 30).mean(),
        "share": lambda a: (generator.choice(a, 30) > 0).mean(),
        "jitter": lambda a: a.mean() + generator.normal(0, 0.01, 2),
    }
    boot(random).fit(data)


@pytest.mark.parametrize("data", [PANEL, PANEL.set_index("user", drop=False)])
@pytest.mark.parametrize("groups", [None, PANEL.user.to_numpy()])
@pytest.mark.parametrize(
    "statistic",
    [
        lambda d: [d.v.mean(), d.v.std()],
        lambda d: d.v.iloc[0],
        lambda d: d.v.groupby(level=0).max().mean(),
        lambda d: d.v.mean() + RNG.normal(),
    ],
)
@pytest.mark.filterwarnings("ignore::skboot.exceptions.StatisticWarning")
def test_probes_add_at_most_ten_calls(data, groups, statistic):
    calls = []
    boot(lambda d: calls.append(1) or statistic(d), n_resamples=9).fit(data, groups=groups)
    assert 10 < len(calls) <= 20


def test_an_exact_fit_is_probed_as_briefly_and_a_model_not_at_all():
    calls = []
    fit = ExactBootstrap(lambda s: calls.append(1) or s.mean()).fit(DAYS[:4])
    assert len(calls) <= fit.n_resamples_ + 2 + 10  # The data are read as given, and merged.
    calls.clear()
    slope = ModelParameters(LinearRegression(), lambda model: calls.append(1) or model.coef_)
    boot(slope, n_resamples=9).fit(DAYS.to_frame("x"), W)
    assert len(calls) == 10


@pytest.mark.parametrize("function", [stats.spearmanr, stats.entropy, log_loss])
def test_an_optional_second_parameter_takes_y(function):
    x, y = MASK * 1.0, W / 10
    fit = boot(function).fit(x, y)
    np.testing.assert_allclose(fit.estimate_, function(x, y))
    np.testing.assert_allclose(
        fit.replicates_[0], function(*np.c_[x, y][fit.resample_indices(0)].T)
    )


def test_an_option_does_not_take_a_y_meant_for_another_statistic():
    several = {"r": "corr", "rho": stats.spearmanr, "own": lambda x, scale=None: scale is None}
    assert boot(several).fit(X, W).estimate_[[1, 3]] == pytest.approx([stats.spearmanr(X, W)[0], 1])
    with pytest.raises(ValueError, match="would ignore y"):
        boot(lambda x, q=0.5: np.quantile(x, q)).fit(X, W)


def test_a_generalised_ufunc_of_one_sample():
    @numba.guvectorize(["f8[:], f8[:]"], "(n)->()")
    def total(x, out):
        out[0] = x.sum()

    np.testing.assert_allclose(boot(total).fit(X).replicates_, boot("sum").fit(X).replicates_)


@pytest.mark.parametrize("make", [np.column_stack, lambda c: pl.DataFrame(c, ["y", "score"])])
def test_samples_that_share_a_column_get_a_warning(make):
    truth, estimator = MASK * 1.0, boot(Difference("auc"))
    with pytest.warns(DesignWarning, match="share a whole column.*contrast"):
        estimator.fit_samples(make([truth, X]), make([truth, W]))
    estimator.fit_samples(make([truth, X]), make([1 - truth, W]))
    boot(Difference("mean")).fit_samples(make([0 * X, X]), make([0 * X, W]))


@pytest.mark.parametrize("make", [list, pd.Series, pl.Series, lambda v: pa.chunked_array([v])])
@pytest.mark.parametrize("token", ["word", 7])
def test_lists_of_tokens_are_rows(make, token):
    lengths = [3, 1, 4, 1, 5, 9, 2, 6]
    fit = boot(lambda texts: np.mean([len(text) for text in texts]))
    fit.fit(make([[token] * n for n in lengths]))
    np.testing.assert_allclose(fit.replicates_, boot("mean").fit(lengths).replicates_)


@pytest.mark.parametrize("statistic", ["mean", np.mean])
def test_samples_given_as_rows_are_pointed_to_fit_samples(statistic):
    with pytest.raises((TypeError, ValueError), match="fit_samples"):
        boot(statistic).fit([X, X[:5], X[:7]])


@pytest.mark.parametrize("seed", range(4))
def test_every_container_gives_the_same_replicates(seed):
    generator = np.random.default_rng(seed)
    n = generator.integers(30, 60)
    table = {"a": generator.normal(size=n), "b": generator.integers(5, size=n)}
    design = [{}, {"strata": np.arange(n) % 2}, {"groups": np.arange(n) % 11}]
    design = [*design, {"sample_weight": generator.integers(3, size=n)}][seed]
    frame, array = pd.DataFrame(table), np.column_stack(list(table.values()))
    others = [array.tolist(), frame, frame.convert_dtypes(), pl.DataFrame(table), pa.table(table)]
    others += [frame.set_axis(generator.integers(9, size=n)), frame.set_axis(DAYS.index[:n])]
    statistic = {"r": "corr", "m": "median", "own": lambda d: np.asarray(d, float).prod(1).mean()}
    estimator = boot(statistic, weight_type="frequency")
    expected = estimator.fit(array, **design).replicates_
    for data in others:
        np.testing.assert_allclose(estimator.fit(data, **design).replicates_, expected, 1e-12)


@pytest.mark.parametrize("x", [[1, 10, 2, 20, 4, 40], [1, 10, 1, 20, 4, 20]])
def test_an_exact_fit_keeps_the_places_of_interleaved_strata(x):
    x, mask = np.array(x, float), np.arange(6) % 2 == 0
    fit = ExactBootstrap(lambda a: a[mask].mean() - a[~mask].mean()).fit(x, strata=mask)
    assert fit.standard_error_ == pytest.approx(np.sqrt((x[mask].var() + x[~mask].var()) / 3))
    assert fit.bias_ == pytest.approx(0, abs=1e-12)


def test_a_tolerance_too_large_for_a_float_is_refused():
    with pytest.raises(ValueError, match="tol must be a positive number"):
        boot("mean", tol=10**400).fit([1, 2, 4])


def test_a_mask_that_matches_the_strata_gets_a_quiet_default_interval():
    a, mask = np.random.default_rng(0).normal(size=60), np.arange(60) % 2 == 0
    fit = MonteCarloBootstrap(lambda a: a[mask].mean() - a[~mask].mean(), random_state=0)
    found = fit.fit(a, strata=mask).confidence_interval()
    student = stats.ttest_ind(a[mask], a[~mask]).confidence_interval()
    assert found.method == "expanded"
    np.testing.assert_allclose(tuple(found), student, atol=0.1 * fit.standard_error_)


@pytest.mark.parametrize("y", [None, {"old": X, "new": W}])
@pytest.mark.parametrize("data", [PANEL, PANEL.set_axis(DAYS.index)])
def test_probes_add_ten_calls_however_many_levels_and_models(data, y):
    calls = []
    fit = boot(lambda d, y=None: calls.append(1) or d.v.mean(), n_resamples=9)
    fit.fit(data, y, groups="user", by=np.arange(60) // 12)
    assert len(calls) <= fit.replicates_.size + fit.estimate_.size + 10


def test_what_the_greatest_level_shows_holds_for_all():
    level = np.arange(60) < 20
    with pytest.warns(StatisticWarning, match="'False', 'True' depends on the order"):
        boot(lambda a: a[:5].mean()).fit(X, by=level)
    data = pd.Series(X, np.r_[["a"] * 20, ["a", "b"] * 20])
    assert boot(best_group).fit(data, by=~level).estimate_[1] == best_group(data[20:])


def test_a_choice_by_a_fixed_seed_is_one_of_positions_and_the_warning_says_so():
    with pytest.warns(StatisticWarning, match="order of the rows.*fixed seed"):
        boot(lambda a: np.random.default_rng(1).choice(a, 30).mean()).fit(X)


def test_a_tie_that_order_breaks_raises_no_alarm():
    boot(statistics.mode).fit(np.repeat([1, 2, 3], [250, 250, 100]))


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("first", [0, 2000])
def test_a_named_cluster_column_that_is_a_variable_keeps_its_values(container, first):
    def trend(d):
        return np.polyfit(np.asarray(d["user"]), np.asarray(d["v"]), 1)

    data = PANEL.assign(user=PANEL.user - 100 + first)
    fit = boot(trend).fit(container(data), groups="user")
    np.testing.assert_allclose(fit.replicates_, by_hand(fit, trend, data))


@pytest.mark.parametrize("names", [["user", "site"], ["site", "user"]])
def test_of_several_cluster_columns_the_finest_tells_copies_apart(names):
    data = PANEL.assign(site=PANEL.user % 2)
    fit = boot(lambda d: {"n": d.user.nunique(), "v": d.v[d.site == 1].mean()})
    fit.fit(data, groups=names, strata="site")
    assert (fit.replicates_[:, 0] == 12).all()
    expected = by_hand(fit, lambda d: d.v[d.site == 1].mean(), data)
    np.testing.assert_allclose(fit.replicates_[:, 1], expected)


@pytest.mark.parametrize("name", ["mean", "variance", "pvariance", "stdev", "pstdev"])
def test_pythons_statistics_do_not_round_on_a_list_of_integers(name):
    data, function = [1, 2, 2, 3, 5, 8], getattr(statistics, name)
    fit = boot(function).fit(data)
    assert fit.estimate_ == pytest.approx(function(data))
    assert fit.replicates_[0] == pytest.approx(function([data[i] for i in fit.resample_indices(0)]))


def test_predictions_with_a_default_are_passed_beside_a_table():
    truth, p = np.eye(2)[MASK * 1], np.c_[1 - W / 10, W / 10]
    for function in (log_loss, partial(log_loss, normalize=False)):
        assert boot(function, n_resamples=2).fit(truth, p).estimate_ == function(truth, p)


def test_the_mean_of_a_text_column_is_blamed_on_that_column():
    with pytest.raises(ValueError, match="column 'g' does not hold numbers"):
        boot(lambda d: d.mean()).fit(pl.DataFrame(three_groups([*"abc"])))


def test_a_sorted_table_of_groups_is_matched_by_its_keys():
    data = pd.DataFrame({"g": MASK.astype(str), "v": X})
    fit = boot(lambda d: d.groupby("g", as_index=False).v.mean().sort_values("v")).fit(data)
    expected = by_hand(fit, lambda d: d.groupby("g").v.mean(), data)
    np.testing.assert_allclose(fit.replicates_[:, :, 0], expected)
