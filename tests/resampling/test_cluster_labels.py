"""A callable that groups by the clusters' labels sees each copy of a cluster as another cluster."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import StatisticWarning

RNG = np.random.default_rng(0)
USER = np.tile(np.arange(12) + 100, 5)
PANEL = pd.DataFrame({"user": USER, "v": RNG.normal(size=60)})
AGES = RNG.uniform(20, 60, 12)[USER - 100]


def boot(statistic):
    return MonteCarloBootstrap(statistic, n_resamples=29, random_state=0)


def by_hand(fit, function):
    return [function(fit.resample_indices(b)) for b in range(fit.n_resamples_)]


def maxima(rows):
    """Each drawn cluster has five rows."""
    return PANEL.v.to_numpy()[rows].reshape(-1, 5).max(axis=1)


def of_values(v, user):
    return pd.Series(np.asarray(v, float)).groupby(np.asarray(user)).max().mean()


def of_frame(d):
    return of_values(d["v"], d["user"])


def of_pandas(d):
    return d.groupby("user").v.max().mean()


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        ([PANEL], of_pandas),
        ([PANEL.astype({"user": str})], of_pandas),
        ([PANEL.astype({"user": float})], of_pandas),
        ([PANEL.astype({"user": "category"})], lambda d: of_frame(d)),
        ([PANEL.assign(age=AGES).iloc[:, ::-1]], of_pandas),
        ([PANEL.assign(a=USER + 1, b=-USER, c=USER * 2).iloc[:, ::-1]], of_pandas),
        (
            [PANEL.assign(site=USER % 3, user=USER % 4)],
            lambda d: d.groupby(["site", "user"]).v.max().mean(),
        ),
        ([PANEL.set_index("user")], of_pandas),
        ([PANEL.assign(day=np.arange(60) // 12).set_index(["day", "user"])], of_pandas),
        ([pl.from_pandas(PANEL)], lambda d: d.group_by("user").max()["v"].mean()),
        ([pa.table(PANEL)], of_frame),
        ([PANEL.to_records()], of_frame),
        ([PANEL.to_numpy()], lambda a: of_values(a[:, 1], a[:, 0])),
        ([PANEL.v, PANEL.user], of_values),
        ([pl.Series(PANEL.v), pl.Series(USER)], of_values),
        ([PANEL.v.to_numpy(), np.array([*"abcdefghijkl"] * 5)], of_values),
    ],
)
def test_copies_stay_apart_wherever_the_labels_are(data, statistic):
    fit = boot(statistic).fit(*data, groups=USER)
    assert fit.estimate_ == pytest.approx(of_pandas(PANEL))
    assert_allclose(fit.replicates_, by_hand(fit, lambda rows: maxima(rows).mean()))


@pytest.mark.parametrize("n_users", range(8, 18))
@pytest.mark.parametrize(
    "summary", [np.median, lambda m: np.quantile(m, 0.9, method="lower"), np.std]
)
def test_values_give_what_the_name_gives(n_users, summary):
    rng = np.random.default_rng(n_users)
    users = rng.permutation(4 * n_users) % n_users
    data = pd.DataFrame({"user": users, "v": rng.normal(size=len(users))})
    expected = boot(lambda d, groups: summary(d.v.groupby(groups).mean())).fit(data, groups=users)
    estimator = boot(lambda d: summary(d.groupby("user").v.mean()))
    for groups in ("user", data.user):
        assert_allclose(estimator.fit(data, groups=groups).replicates_, expected.replicates_)


def test_the_labels_may_be_another_column_than_the_named_one():
    fit = boot(of_pandas).fit(PANEL.assign(id=USER + 1), groups="id")
    assert_allclose(fit.replicates_, by_hand(fit, lambda rows: maxima(rows).mean()))


@pytest.mark.parametrize("groups", ["user", USER])
@pytest.mark.parametrize(
    "statistic",
    [
        lambda d: d.v.corr(d.user),
        lambda d: d.v.corr(d.user, method="spearman"),
        lambda d: d.v.corr(d.age, method="spearman"),
        lambda d: d.v[d.user < 111].max(),
        lambda d: d.v[d.user > 100].max(),
        lambda d: d.groupby("site").v.mean().max(),
    ],
)
def test_a_variable_keeps_its_values(statistic, groups):
    data = PANEL.assign(age=AGES, site=USER % 3)
    fit = boot(statistic).fit(data, groups=groups)
    assert_allclose(fit.replicates_, by_hand(fit, lambda rows: statistic(data.iloc[rows])))


@pytest.mark.parametrize("groups", ["user", USER])
def test_one_output_may_group_by_what_another_reads(groups):
    fit = boot(lambda d: {"max": of_pandas(d), "year": d.user.mean()}).fit(PANEL, groups=groups)
    expected = by_hand(fit, lambda rows: [maxima(rows).mean(), USER[rows].mean()])
    assert_allclose(fit.replicates_, expected)


def test_a_random_function_gets_the_named_column_relabelled():
    noise = np.random.default_rng(0)
    fit = boot(lambda d: d.user.nunique() + noise.uniform(0, 0.9)).fit(PANEL, groups="user")
    assert (np.floor(fit.replicates_) == 12).all()


def test_two_samples_share_no_label():
    other = PANEL.assign(user=USER + 50, v=-PANEL.v)
    fit = boot(lambda a, b: pd.concat([a, b]).user.nunique() + a.v.mean())
    fit.fit_samples(PANEL, other, groups=[PANEL.user, other.user])
    assert_allclose(fit.replicates_, by_hand(fit, lambda rows: 24 + PANEL.v[rows[0]].mean()))


@pytest.mark.filterwarnings("ignore:There are only 4 clusters")
def test_an_exact_fit_keeps_them_apart():
    data = PANEL[USER < 104]
    fit = ExactBootstrap(of_pandas).fit(data, groups=data.user)
    assert fit.standard_error_ == pytest.approx(data.groupby("user").v.max().std(ddof=0) / 2)


def test_the_data_are_not_changed():
    data = PANEL.copy()
    boot(of_pandas).fit(data, groups=data.user)
    pd.testing.assert_frame_equal(data, PANEL)


def clustered(seed, n_users=30):
    rng = np.random.default_rng(seed)
    users = np.arange(6 * n_users) // 6
    values = 10 + rng.normal(size=n_users)[users] + rng.normal(size=len(users))
    ages = rng.integers(20, 60, n_users)[users]
    visits = np.arange(len(users)) // 3
    return pd.DataFrame(
        {"user": users, "visit": visits, "age": ages, "site": users % 5, "v": values}
    )


@pytest.mark.parametrize(
    "statistic",
    [
        lambda d: np.corrcoef(d.age, d.v)[0, 1],
        lambda d: d.age.std(),
        lambda d: d.groupby("site").v.mean().median(),
        lambda d: d.v[d.user >= d.user.median()].max(),
        lambda d: d.v[d.user % 2 == 1].median(),
        lambda d: d.v[d.user % 2 == 1].max(),
    ],
)
def test_no_variable_is_taken_for_labels_by_chance(statistic):
    for seed in range(60):
        data = clustered(seed)
        fit = MonteCarloBootstrap(statistic, n_resamples=2, random_state=0).fit(data, groups="user")
        expected = [statistic(data.iloc[fit.resample_indices(b)]) for b in range(2)]
        assert_allclose(fit.replicates_, expected)


@pytest.mark.parametrize("groups", ["user", ["user", "visit"]])
def test_copies_of_units_within_the_clusters_stay_apart(groups):
    estimator = boot(lambda d: d.groupby("visit").v.mean().median())
    for seed in range(10):
        data = clustered(seed)
        fit = estimator.fit(data, groups=groups)
        drawn = [data.v.to_numpy()[fit.resample_indices(b)] for b in range(fit.n_resamples_)]
        assert_allclose(fit.replicates_, [np.median(v.reshape(-1, 3).mean(axis=1)) for v in drawn])


def test_a_function_that_refuses_repeated_labels_gets_none():
    def statistic(d):
        return d.pivot(index="user", columns="day", values="v").max(axis=1).mean()

    fit = boot(statistic).fit(PANEL.assign(day=np.arange(60) // 12), groups="user")
    assert_allclose(fit.replicates_, by_hand(fit, lambda rows: maxima(rows).mean()))


@pytest.mark.parametrize("summary", ["sum", "mean"])
def test_grouping_by_labels_that_are_also_looked_up_warns(summary):
    arm = pd.Series(np.arange(30) % 2)

    def lift(totals):
        means = totals.groupby(arm).mean()
        return means[1] - means[0]

    data = clustered(0)
    with pytest.warns(StatisticWarning, match="copies of a cluster merge"):
        boot(lambda d: lift(d.groupby("user").v.agg(summary))).fit(data, groups="user")

    def by_copy(d, groups):
        copies = d.assign(arm=d.user.map(arm)).groupby(groups).agg({"v": summary, "arm": "first"})
        return copies.groupby("arm").v.mean().diff()[1]

    assert not boot(by_copy).fit(data, groups="user").failure_rate_
