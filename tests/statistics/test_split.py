"""by, a dict of predictions, Columns and column names, against hand-written callables."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracles import all_resamples, assert_same_distribution
from scipy.stats import rankdata
from sklearn.linear_model import LinearRegression
from sklearn.metrics import f1_score, recall_score, roc_auc_score

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import DesignWarning, FailedResampleWarning, StatisticWarning
from skboot.metrics import ClassificationReport, RocCurve
from skboot.statistics import Columns

RNG, N = np.random.default_rng(0), 240
FRAME = pd.DataFrame(
    {
        "user": RNG.integers(80, size=N),
        "arm": RNG.choice(["control", "b", "a"], N),
        "revenue": RNG.gamma(9, size=N),
        "clicks": RNG.poisson(3, N),
        "views": 10 + RNG.poisson(9, N),
        "copies": RNG.integers(1, 4, N),
    }
)
Y = RNG.random(N) < 0.4
SCORES = {"old": 1 / (1 + np.exp(0.5 - Y - RNG.normal(size=N)))}
SCORES["new"] = (SCORES["old"] + 1 / (1 + np.exp(1 - 2 * Y - RNG.normal(size=N)))) / 2
LEVELS = ["a", "b", "control"]
DESIGNS = {
    "rows": {},
    "clusters": {"groups": FRAME.user},
    "strata": {"strata": FRAME.user % 2},
    "frequencies": {"sample_weight": FRAME.copies},
}


def boot(statistic, **options):
    usual = {"n_resamples": 99, "random_state": 0, "weight_type": "frequency"}
    return MonteCarloBootstrap(statistic, **usual | options)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("statistic", "function"),
    [("mean", np.mean), ("median", np.median), ("var", lambda x: x.var(ddof=1)), (np.ptp, np.ptp)],
)
def test_levels_equal_the_hand_written_callable(statistic, function, design):
    x, arm = FRAME.revenue.to_numpy(), FRAME.arm.to_numpy(str)
    fit = boot(statistic).fit(x, by=arm, **DESIGNS[design])
    hand = boot(lambda x, arm: {a: function(x[arm == a]) for a in LEVELS}).fit(
        x, arm, **DESIGNS[design]
    )
    assert fit.statistic_names_ == LEVELS
    np.testing.assert_allclose(fit.estimate_, hand.estimate_)
    np.testing.assert_allclose(fit.replicates_, hand.replicates_)


def test_a_block_scheme_keeps_the_order_within_a_level():
    def steps(x):
        return np.abs(np.diff(x)).mean()

    x, arm = FRAME.revenue.to_numpy(), FRAME.arm.to_numpy(str)
    fit = boot(steps, scheme="stationary").fit(x, by=arm)
    rows = fit.resample_indices(3)
    np.testing.assert_allclose(fit.replicates_[3], [steps(x[rows][arm[rows] == a]) for a in LEVELS])


def test_levels_models_and_statistics_nest_in_that_order():
    predicted = {name: p > 0.5 for name, p in SCORES.items()}
    sex = pd.Series(
        pd.Categorical(np.where(FRAME.user < 40, "F", "M"), ["M", "X", "F"]), name="sex"
    )
    fit = boot({"recall": recall_score, "f1": "f1"}, n_resamples=999).fit(Y, predicted, by=sex)
    assert fit.statistic_names_[:3] == ["M[old[recall]]", "M[old[f1]]", "M[new[recall]]"]
    rows = fit.resample_indices(7)
    rows = rows[sex[rows] == "F"]
    assert fit.replicates_[7, -1] == pytest.approx(f1_score(Y[rows], predicted["new"][rows]))
    table = fit.summary(method="percentile")
    assert list(table.columns[-3:]) == ["sex", "model", "statistic"]
    assert table.iloc[-1, -3:].tolist() == ["F", "new", "f1"]
    gains = fit.contrast("old").summary(method="percentile", null_value=0)
    assert list(gains.index) == ["M[new[recall]]", "M[new[f1]]", "F[new[recall]]", "F[new[f1]]"]
    assert list(gains.columns[-4:]) == ["p_value", "sex", "model", "statistic"]


def test_a_taken_name_gets_a_prefix_and_a_scalar_adds_no_label():
    table = FRAME[["revenue", "arm"]].assign(method=FRAME.user % 2)
    fit = boot(Columns("mean", "revenue")).fit(table, by=["arm", "method"])
    assert fit.statistic_names_[:2] == ["a[0]", "a[1]"]
    assert list(fit.summary(0.5).columns[-2:]) == ["arm", "by_method"]


def test_the_paired_auc_difference_has_delongs_standard_error():
    def placements(scores):
        ranks = rankdata(scores)
        return (ranks[Y] - rankdata(scores[Y])) / (~Y).sum(), (
            ranks[~Y] - rankdata(scores[~Y])
        ) / Y.sum()

    gaps = map(np.subtract, placements(SCORES["new"]), placements(SCORES["old"]))
    delong = np.sqrt(sum(gap.var(ddof=1) / len(gap) for gap in gaps))
    gain = boot(roc_auc_score, n_resamples=9999).fit(Y, SCORES).contrast("old")
    assert gain.standard_error_[0] == pytest.approx(delong, rel=0.03)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_columns_and_their_names_in_any_frame(container):
    metrics = {"revenue": Columns("mean", "revenue"), "ctr": Columns("ratio", ["clicks", 4])}
    blank = FRAME.assign(notes=np.nan)
    fit = boot(metrics, nan_policy="raise").fit(container(blank), groups="user", by="arm")
    rows = FRAME.iloc[fit.resample_indices(0)].query("arm == 'b'")
    expected = [rows.revenue.mean(), rows.clicks.sum() / rows.views.sum()]
    np.testing.assert_allclose(fit.replicates_[0, 2:4], expected)
    np.testing.assert_array_equal(
        fit.resample_indices(0), boot("mean").fit(Y, groups=FRAME.user).resample_indices(0)
    )
    again = pickle.loads(pickle.dumps(fit.contrast("control", kind="ratio")))
    np.testing.assert_allclose(again.estimate_, fit.estimate_[:4] / np.tile(fit.estimate_[4:], 2))
    assert again.summary(0.5).arm.tolist() == ["a", "a", "b", "b"]


@pytest.mark.parametrize("scheme", ["iid", "wild"])
def test_built_ins_and_models_do_not_see_a_named_column(scheme):
    named = boot(LinearRegression(), scheme=scheme).fit(
        FRAME[["user", "views"]], FRAME.revenue, groups="user"
    )
    given = boot(LinearRegression(), scheme=scheme).fit(
        FRAME[["views"]], FRAME.revenue, groups=FRAME.user
    )
    assert named.statistic_names_ == ["views", "intercept"]
    np.testing.assert_array_equal(named.replicates_, given.replicates_)


def test_a_callable_sees_two_labels_for_a_cluster_drawn_twice():
    statistics = {"own": lambda d: d.groupby("user").revenue.mean().mean(), "built in": "mean"}
    fit = boot(statistics).fit(FRAME[["user", "revenue"]], groups="user")
    means = FRAME.groupby("user", sort=False).revenue.mean()
    assert fit.statistic_names_ == ["own", "built in[revenue]"]
    np.testing.assert_allclose(fit.replicates_[:, 0], boot("mean").fit(means).replicates_)


def test_an_exact_fit_tells_equal_rows_of_different_levels_apart():
    x, level = np.array([1.0, 1, 2, 1, 5]), np.array([0, 0, 0, 1, 1])
    with pytest.warns(FailedResampleWarning, match="lack a small level"):
        fit = ExactBootstrap("mean").fit(x, by=level)
    rows = all_resamples(5)
    with np.errstate(invalid="ignore"):
        means = [(x[rows] * (level[rows] == k)).sum(1) / (level[rows] == k).sum(1) for k in (0, 1)]
    assert_same_distribution(fit.distribution_[1], means[1])
    assert_same_distribution(fit.contrast(0).distribution_[0], means[1] - means[0])
    assert fit.failure_rate_ == pytest.approx([0.4**5, 0.6**5])


@pytest.mark.parametrize(
    "statistic", [roc_auc_score, "auc", RocCurve([0.2, 0.4]), ClassificationReport()]
)
@pytest.mark.filterwarnings("ignore:The statistic gave warnings", "ignore:Every resample gives")
def test_an_undefined_level_never_loses_the_others(statistic):
    level = np.where(~Y & (FRAME.user < 20), "healthy", "mixed")
    with pytest.warns(StatisticWarning, match="'healthy.* is NaN"):
        fit = boot(statistic, n_resamples=999).fit(Y, SCORES["new"], by=level)
    alone = boot(statistic).fit(Y[level == "mixed"], SCORES["new"][level == "mixed"])
    table = fit.summary(method="percentile")
    np.testing.assert_allclose(table.estimate[table.by == "mixed"], alone.estimate_)
    assert table.low[table.by == "mixed"].notna().all()
    assert table.low[table.estimate.isna()].isna().all()
    assert "undefined_level" in set(fit.diagnostics().check)


def test_a_level_of_one_row_has_an_estimate_and_no_interval():
    with pytest.warns(DesignWarning, match="only one row"):
        fit = boot("mean", n_resamples=999).fit(FRAME.revenue, by=np.arange(N) == 0)
    table = fit.summary(null_value=0)
    assert table.estimate.iloc[1] == FRAME.revenue[0]
    assert table[["low", "high", "p_value"]].isna().to_numpy().tolist() == [[False] * 3, [True] * 3]


@pytest.mark.parametrize(
    ("statistic", "arguments", "message"),
    [
        ("mean", {"X": FRAME, "by": "group"}, "by names the column 'group'.* 'user', 'arm'"),
        ("mean", {"X": FRAME, "groups": ["user", "day"]}, "groups names the column 'day'"),
        ("mean", {"X": Y, "by": [Y, Y]}, "as a frame"),
        ("mean", {"X": Y, "by": FRAME[["arm", "arm"]]}, "distinct names"),
        ("mean", {"X": Y, "strata": "arm"}, "no column names"),
        ("mean", {"X": FRAME[["arm"]], "by": "arm"}, "None is left"),
        (Columns("mean", "profit"), {"X": FRAME}, "'profit', which X lacks"),
        ("f1", {"X": Y, "y": {"a": Y, "b": Y[1:]}}, r"X and y\['b'\] have different lengths"),
        ("f1", {"X": Y, "y": {}}, "empty dict"),
        ("mean", {"X": Y, "y": SCORES}, "dict of predictions"),
        ("mean", {"X": Y, "by": FRAME.arm.where(FRAME.index != 5)}, "missing label.*position 5"),
        ("mean", {"X": Y, "by": FRAME.revenue}, "continuous column"),
        ("mean", {"X": Y, "by": FRAME.user, "groups": FRAME.user}, "1 cluster"),
    ],
)
def test_bad_input_names_its_cause(statistic, arguments, message):
    with pytest.raises(ValueError, match=message):
        boot(statistic).fit(**arguments)


@pytest.mark.parametrize("argument", [{"sample_weight": 1}, {"strata": True}])
def test_a_number_is_no_column_unless_one_has_that_name(argument):
    with pytest.raises(TypeError, match="one row per observation"):
        boot("mean").fit(FRAME[["revenue", "copies"]], **argument)


def test_a_fixed_design_refuses_levels():
    with pytest.raises(ValueError, match="cannot be combined with by"):
        boot(LinearRegression(), scheme="wild").fit(FRAME[["views"]], FRAME.revenue, by=FRAME.arm)


@pytest.mark.parametrize(
    ("statistic", "groups"),
    [("mean", None), ("median", None), (lambda x: x.std(), None), ("mean", FRAME.user)],
)
def test_a_level_has_the_method_and_the_jackknife_of_its_own_rows(statistic, groups):
    x, is_small = FRAME.revenue.to_numpy(), (FRAME.index < 30) & (FRAME.user < 60)
    fit = boot(statistic, n_resamples=9999).fit(x, by=is_small, groups=groups)
    own = None if groups is None else groups[is_small]
    alone = boot(statistic, n_resamples=9999).fit(x[is_small], groups=own)
    found, expected = fit.confidence_interval()["True"], alone.confidence_interval()
    assert found.method == expected.method
    np.testing.assert_allclose(tuple(found), tuple(expected), atol=0.4 * alone.standard_error_)
    summaries = fit._result.jackknives.summary(1), alone._result.jackknives.summary(0)
    np.testing.assert_allclose(*map(np.hstack, summaries), 1e-6, 1e-12)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_contrast_of_levels_equals_the_hand_written_difference(design):
    def gap(x, is_a):
        return x[is_a].mean() - x[~is_a].mean()

    x, is_a = FRAME.revenue.to_numpy(), (FRAME.arm == "a").to_numpy()
    found = boot("mean", n_resamples=999).fit(x, by=is_a, **DESIGNS[design]).contrast(False)
    hand = boot(gap, n_resamples=999).fit(x, is_a, **DESIGNS[design])
    for method in ("bca", "auto"):
        limits = (np.ravel(tuple(one.confidence_interval(method=method))) for one in (found, hand))
        np.testing.assert_allclose(*limits, atol=0.05 * hand.standard_error_)


def test_a_contrast_of_large_levels_calls_the_statistic_no_more():
    calls, x = [], np.random.default_rng(1).normal(size=1500)
    fit = boot(lambda x: calls.append(1) or x.mean(), n_resamples=199).fit(
        x, by=np.arange(1500) < 20
    )
    fit.summary(0.8)
    count = len(calls)
    fit.contrast(False).summary(0.8)
    fit.derive(lambda s: s["True"] - 2 * s["False"]).summary(0.8)
    assert len(calls) == count


def test_copies_of_a_user_stay_apart_in_a_level():
    def by_copy(d, groups):
        return d.revenue.groupby(groups).mean().mean()

    expected = boot(by_copy).fit(FRAME, groups="user", by="arm").replicates_
    for groups in ("user", FRAME.user):
        fit = boot(lambda d: d.groupby("user").revenue.mean().mean())
        np.testing.assert_allclose(fit.fit(FRAME, groups=groups, by="arm").replicates_, expected)


def test_a_level_whose_rows_are_all_omitted_is_named():
    x, by = np.r_[np.arange(40.0), np.full(5, np.nan)], np.repeat(list("abc"), [20, 20, 5])
    estimator = MonteCarloBootstrap("mean", nan_policy="omit", n_resamples=99, random_state=0)
    with pytest.warns(DesignWarning, match="no rows left, which the outputs lack: 'c'"):
        assert estimator.fit(x, by=by).statistic_names_ == ["a", "b"]


def test_rows_omitted_for_another_statistic_or_model_get_a_warning():
    data = FRAME.assign(clicks=FRAME.clicks.where(FRAME.revenue < 9))
    means = {name: Columns("mean", name) for name in ("revenue", "clicks")}
    with pytest.warns(DesignWarning, match=f"loses {100 * data.clicks.isna().mean():.3g}%"):
        boot(means, nan_policy="omit").fit(data)
    with pytest.warns(DesignWarning, match="all the statistics and models"):
        boot("r2", nan_policy="omit").fit(data.revenue, {"a": data.views, "b": data.clicks})
    boot(Columns("corr", ["revenue", "clicks"]), nan_policy="omit").fit(data)


def test_numpys_mean_does_not_average_the_labels():
    fit = boot(np.mean).fit(FRAME[["revenue", "copies"]], by="copies")
    np.testing.assert_allclose(fit.estimate_, FRAME.groupby("copies").revenue.mean())


@pytest.mark.parametrize("by", [["copies"], ["copies", "arm"]])
def test_a_value_for_each_level_is_matched_by_its_labels(by):
    fit = boot("mean", n_resamples=999).fit(FRAME[["revenue", *by]], by=by)
    means = FRAME.groupby(by).revenue.mean()
    np.testing.assert_array_equal(fit.p_value(means[::-1]), fit.p_value(means.to_numpy()))
    with pytest.raises(ValueError, match="not the names of the outputs"):
        fit.p_value(means.set_axis(np.arange(len(means)) + 7))
