"""Permutation tests, against SciPy's and against brute force."""

import itertools
import pickle
from collections import Counter

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse, stats
from sklearn import metrics
from sklearn.linear_model import LinearRegression

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot._permutation.shuffles import Shuffles
from skboot.exceptions import FailedResampleError, FailedResampleWarning
from skboot.statistics import Columns, Difference, Ratio, TrimmedMean, WithStandardError

pytestmark = [
    pytest.mark.filterwarnings("ignore::skboot.exceptions.DesignWarning"),
    pytest.mark.filterwarnings("ignore:.*resamples:skboot.exceptions.BootstrapWarning"),
]
RNG = np.random.default_rng(0)
A = RNG.normal(5, 1, 6)
B = RNG.normal(6, 2, 4)
ALTERNATIVES = ["two-sided", "less", "greater"]


def boot(statistic, n_resamples=999, **options):
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=0, **options)


def assert_as_scipy(fit, data, function, kind):
    for alternative in ALTERNATIVES:
        found = fit.permutation_test(alternative=alternative)
        expected = stats.permutation_test(
            data, function, permutation_type=kind, vectorized=False, alternative=alternative
        )
        assert np.ravel(found.pvalue).tolist() == [expected.pvalue]
    np.testing.assert_allclose(found.statistic, expected.statistic)
    assert_same_values(found.null_distribution, expected.null_distribution)
    assert np.array_equal(found.statistic, fit.estimate_)


def assert_same_values(found, expected):
    np.testing.assert_allclose(np.sort(np.ravel(found)), np.sort(expected), atol=1e-9)


ONE_SAMPLE = [
    ("mean", np.mean),
    ("sum", np.sum),
    ("median", np.median),
    ("max", np.max),
    ("std", lambda x: np.std(x, ddof=1)),
    (TrimmedMean(0.25), lambda x: stats.trim_mean(x, 0.25)),
    (np.ptp, np.ptp),
    (lambda x: np.log(x).mean(), lambda x: np.log(x).mean()),
]


@pytest.mark.parametrize(("statistic", "function"), ONE_SAMPLE)
def test_samples_and_levels_agree_with_scipy(statistic, function):
    def difference(a, b):
        return function(a) - function(b)

    fit = boot(Difference(statistic)).fit_samples(A, B)
    assert_as_scipy(fit, (A, B), difference, "independent")
    order = np.random.default_rng(1).permutation(10)
    fit = boot(statistic).fit(np.r_[A, B][order], by=np.repeat(["a", "b"], [6, 4])[order])
    assert_as_scipy(fit.contrast("b"), (A, B), difference, "independent")


def test_a_function_of_three_samples_agrees_with_scipy():
    def spread(*samples):
        return np.ptp([sample.mean() for sample in samples])

    data = A[:3], B[:2], A[3:]
    assert_as_scipy(boot(spread).fit_samples(*data), data, spread, "independent")
    fit = boot("mean").fit(np.concatenate(data), by=[0, 0, 0, 1, 1, 2, 2, 2])
    assert_as_scipy(fit.derive(lambda m: m.max() - m.min()), data, spread, "independent")


@pytest.mark.parametrize("n_models", [2, 3])
@pytest.mark.parametrize(
    "statistic", ["mean_squared_error", lambda y, p: np.mean((y - p) ** 2)], ids=["kernel", "loop"]
)
def test_models_agree_with_scipy(statistic, n_models):
    truth = A[: 6 if n_models == 2 else 3]
    guesses = truth + np.random.default_rng(1).normal(size=(n_models, len(truth)))
    fit = boot(statistic).fit(truth, dict(enumerate(guesses)))

    def gain(*guesses):
        return np.mean((truth - guesses[1]) ** 2) - np.mean((truth - guesses[0]) ** 2)

    assert_as_scipy(fit.derive(lambda s: s["1"] - s["0"]), guesses, gain, "samples")


@pytest.mark.parametrize(
    ("statistic", "function"),
    [
        ("corr", lambda x, y: np.corrcoef(x, y)[0, 1]),
        ("cov", lambda x, y: np.cov(x, y)[0, 1]),
        (lambda x, y: np.abs(x - y).max(), lambda x, y: np.abs(x - y).max()),
    ],
)
def test_pairings_agree_with_scipy(statistic, function):
    x = A[:5]
    y = np.r_[B, 3.0]
    assert_as_scipy(boot(statistic).fit(x, y), (y,), lambda y: function(x, y), "pairings")


def test_a_model_agrees_with_scipy():
    x = A[:4]
    slope = boot(LinearRegression(), 24).fit(x[:, None], B).derive(lambda s: s.iloc[0])
    assert_as_scipy(slope, (B,), lambda y: np.polyfit(x, y, 1)[0], "pairings")


@pytest.mark.parametrize(
    ("name", "function", "is_label"),
    [
        ("spearman", lambda x, y: stats.spearmanr(x, y).statistic, False),
        ("roc_auc", metrics.roc_auc_score, False),
        ("average_precision", metrics.average_precision_score, False),
        ("r2", metrics.r2_score, False),
        ("f1", metrics.f1_score, True),
        ("balanced_accuracy", metrics.balanced_accuracy_score, True),
    ],
)
@pytest.mark.parametrize("how", ["y", "by", "models", "clusters"])
def test_kernels_agree_with_the_loop_on_the_same_shuffles(name, function, is_label, how):
    rng = np.random.default_rng(2)
    cluster = np.repeat(np.arange(40), rng.integers(1, 5, 40))
    truth = (cluster % 2).astype(int)
    scores = truth + rng.normal(size=(2, len(truth)))
    y, other = (scores > 0.5).astype(int) if is_label else scores
    arguments = {
        "y": {"y": y, "strata": cluster // 20},
        "by": {"y": y, "by": cluster % 3, "groups": cluster},
        "models": {"y": {"a": y, "b": other}, "groups": cluster},
        "clusters": {"y": y, "groups": cluster},
    }[how]
    found, expected = (
        boot(statistic, 20).fit(truth, **arguments).permutation_test()
        for statistic in (name, lambda x, y: function(x, y))
    )
    np.testing.assert_allclose(found.null_distribution, expected.null_distribution, atol=1e-12)
    np.testing.assert_array_equal(found.pvalue, expected.pvalue)


def test_kernels_and_callables_in_one_statistic_all_see_the_shuffles():
    x, y = np.random.default_rng(3).normal(size=(2, 50))
    several = {
        "kernel": "corr",
        "loop": lambda x, y: np.corrcoef(x, y)[0, 1],
        "wrapped": WithStandardError("corr", lambda x, y: 0.1),
    }
    null = boot(several, 70).fit(x, y).permutation_test().null_distribution
    alone = boot("corr", 70).fit(x, y).permutation_test().null_distribution
    np.testing.assert_allclose(null, np.tile(alone[:, None], 3))


def test_clusters_move_whole_within_strata():
    cluster = np.repeat(np.arange(8), [1, 2, 3, 1, 2, 2, 3, 1])
    site = cluster % 2
    x = np.random.default_rng(4).normal(size=len(cluster))
    weights = np.random.default_rng(5).uniform(1, 2, len(x))
    expected = []
    for even, odd in itertools.product(itertools.combinations([0, 2, 4, 6], 2), [1, 3, 5, 7]):
        treated = np.isin(cluster, [*even, odd])
        means = [np.average(x[rows], weights=weights[rows]) for rows in (treated, ~treated)]
        expected.append(means[0] - means[1])
    arm = cluster < 3
    fit = boot("mean", weight_type="sampling")
    fit.fit(x, by=arm, groups=cluster, strata=site, sample_weight=weights)
    found = fit.contrast(False).permutation_test(alternative="greater")
    assert_same_values(found.null_distribution, expected)
    assert found.pvalue == np.mean(np.array(expected) >= expected[0])

    # Clusters' labels may restart in each sample. Strata are matched by their labels.
    rows = np.flatnonzero(arm), np.flatnonzero(~arm)[::-1]
    fit = boot(Difference("mean"), weight_type="sampling").fit_samples(
        *(x[some] for some in rows),
        groups=[cluster[rows[0]], cluster[rows[1]] - 3],
        strata=[site[rows[0]], site[rows[1]]],
        sample_weight=[weights[some] for some in rows],
    )
    assert_same_values(fit.permutation_test().null_distribution, expected)


@pytest.mark.parametrize("is_y_the_label", [True, False])
@pytest.mark.parametrize("statistic", ["cov", lambda x, y: np.cov(x, y)[0, 1]])
def test_the_side_that_labels_the_clusters_is_shuffled(statistic, is_y_the_label):
    cluster = np.array([2, 0, 0, 1, 2, 3, 3, 3])
    x = np.r_[A, 1, 2]
    data = (x, B[cluster]) if is_y_the_label else (B[cluster], x)
    found = boot(statistic).fit(*data, groups=cluster).permutation_test()
    expected = [np.cov(x, np.array(one)[cluster])[0, 1] for one in itertools.permutations(B)]
    assert_same_values(found.null_distribution, expected)


def test_frequencies_are_rows():
    counts = [2, 1, 3, 2]
    x, arm = np.array([0.0, 1, 0, 1]), np.array([0, 0, 1, 1])
    fit = boot("mean", weight_type="frequency").fit(x, by=arm, sample_weight=counts)
    found = fit.contrast(0).permutation_test(alternative="greater").pvalue
    assert found == pytest.approx(stats.fisher_exact([[2, 1], [3, 2]], "greater").pvalue)


@pytest.mark.parametrize("offset", [0, 1000])
def test_values_that_differ_by_rounding_are_ties(offset):
    a, b = np.array([1, 2, 7, 4, 6]), np.array([3, 3, 5, 4, 5])
    whole = stats.permutation_test((a, b), lambda a, b: a.sum() - b.sum(), alternative="less")
    fit = boot(Difference("mean")).fit_samples(offset + a / 10, offset + b / 10)
    assert fit.permutation_test(alternative="less").pvalue == whole.pvalue


def test_random_shuffles_count_the_data_as_one_more():
    x = np.arange(40.0)
    found = boot(Ratio("mean"), 99).fit_samples(x + 100, x).permutation_test(alternative="greater")
    assert found.pvalue == 1 / 100
    assert found.null_distribution.shape == (99,)


@pytest.mark.parametrize("seed", range(5))
def test_shuffles_are_uniform_over_the_enumerated_arrangements(seed):
    rng = np.random.default_rng(seed)
    labels = rng.permutation([0, 0, 0, 1, 1, 2, 2])
    strata = rng.integers(2, size=7)

    def labellings(shuffles, size):
        places = np.argsort(shuffles.draw(0, size), axis=1)
        return list(map(tuple, shuffles.labels[places].tolist()))

    possible = {
        tuple(labels[list(order)].tolist())
        for order in itertools.permutations(range(7))
        if (strata[list(order)] == strata).all()
    }
    every = Shuffles(labels, strata, seed, len(possible))
    assert every.is_exact
    assert sorted(labellings(every, every.size)) == sorted(possible)
    some = Shuffles(labels, strata, seed, len(possible) - 1)
    assert not some.is_exact
    counts = Counter(labellings(some, 20_000))
    assert counts.keys() == possible
    assert stats.chisquare(list(counts.values())).pvalue > 1e-4


@pytest.mark.parametrize("statistic", ["corr", lambda x, y: np.mean(x * y)])
@pytest.mark.parametrize("by", [None, np.arange(200) % 2])
def test_the_seed_fixes_the_result_for_any_n_jobs_and_through_a_pickle(statistic, by):
    x, y = np.random.default_rng(6).normal(size=(2, 200))
    fit = boot(statistic, 500).fit(x, y, by=by)
    expected = fit.permutation_test().null_distribution
    with joblib.parallel_config(backend="threading"):
        found = boot(statistic, 500, n_jobs=2).fit(x, y, by=by).permutation_test()
    np.testing.assert_array_equal(found.null_distribution, expected)
    if isinstance(statistic, str):
        again = pickle.loads(pickle.dumps(fit)).permutation_test()
        np.testing.assert_array_equal(again.null_distribution, expected)
    other = fit.set_params(random_state=1).fit(x, y, by=by).permutation_test()
    assert not np.array_equal(other.null_distribution, expected)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (list, pd.Series),
        (lambda x: pd.Series(x, name="a", index=x), lambda x: pd.Series(x, name="b")),
        (pl.Series, np.array),
        (pd.Series, pa.array),
        (lambda x: pl.DataFrame({"x": x}), lambda x: pd.DataFrame({"x": x})),
        (lambda x: pa.table({"x": x}), lambda x: pa.table({"x": x})),
        (lambda x: sparse.csr_array(x[:, None]), lambda x: x[:, None]),
        (lambda x: x[:, None], lambda x: sparse.csr_matrix(x[:, None])),
    ],
)
def test_samples_may_be_in_any_containers(first, second):
    whole = np.rint(10 * A).astype(int)
    expected = boot(Difference("mean")).fit_samples(whole, 10 * B).permutation_test()
    found = boot(Difference("mean")).fit_samples(first(whole), second(10 * B)).permutation_test()
    np.testing.assert_allclose(found.null_distribution.ravel(), expected.null_distribution)


def test_a_callable_sees_the_shuffled_level_in_its_column():
    frame = pd.DataFrame({"x": np.r_[A, B], "dose": [1] * 6 + [2] * 4})
    before = frame.copy()
    found = boot(lambda d: (d.x / d.dose).mean(), 210).fit(frame, by="dose").permutation_test()
    plain = boot(Columns("mean", "x"), 210).fit(frame, by="dose").permutation_test()
    np.testing.assert_allclose(found.null_distribution, plain.null_distribution / [1, 2])
    pd.testing.assert_frame_equal(frame, before)


def test_omitted_rows_take_no_part():
    fit = boot("mean", nan_policy="omit").fit(np.r_[np.nan, A, B], by=[1] + [0] * 6 + [1] * 4)
    assert_as_scipy(fit.contrast(1), (A, B), lambda a, b: a.mean() - b.mean(), "independent")


def test_failed_shuffles_are_left_out_with_a_warning():
    truth = [1, 0, 0, 0, 1, 0, 0, 0]
    fit = boot("auc").fit(truth, [4, 1, 2, 3, 0, 5, 6, 7], by=[0] * 4 + [1] * 4).contrast(1)
    with pytest.warns(FailedResampleWarning, match="42.9% of the shuffles"):
        found = fit.permutation_test(alternative="greater")
    defined = found.null_distribution[~np.isnan(found.null_distribution)]
    assert found.pvalue == np.mean(defined >= 1)

    def apart(a, b):
        return 1.0 if a.max() < b.min() else np.nan

    with pytest.raises(FailedResampleError, match="shuffles"):
        boot(apart, on_failure="raise").fit_samples(A, B + 50).permutation_test()


X = np.arange(40.0) ** 0.5
ARM = np.arange(40) % 2
PAIR = np.arange(40) // 2


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: boot("mean").fit(X), "needs something to shuffle"),
        (lambda: boot("mean").fit(X, by=ARM, groups=PAIR), "varies within a cluster"),
        (lambda: boot("corr").fit(X, ARM, groups=PAIR), "vary within a cluster"),
        (lambda: boot("mean").fit(X, by=ARM, strata=ARM), "No shuffle changes"),
        (lambda: boot("r2").fit(X, {"only": X + ARM}), "No shuffle changes"),
        (lambda: boot("r2").fit(X, {"a": X, "b": -X}, by=ARM), "different hypotheses"),
        (lambda: boot("corr", scheme="stationary").fit(X, ARM), "dependence"),
        (lambda: boot(Difference()).fit_samples(X, X, groups=[PAIR, None]), "Only some"),
        (lambda: boot(lambda a, b: a.sum() - b.sum()).fit_samples(X, np.c_[X, X]), "columns"),
        (lambda: ExactBootstrap().fit([1, 2, 3]).derive(np.exp), "needs a fit of MonteCarlo"),
        (
            lambda: boot("corr", weight_type="probability", resample_size=30).fit(X, ARM),
            "no observations",
        ),
    ],
)
def test_what_has_no_null_is_refused(make, reason):
    fit = make()
    with pytest.raises(ValueError, match=reason):
        fit.permutation_test()


def test_each_pair_of_levels_is_tested_as_if_the_others_were_not_there():
    samples = {"a": A, "b": B, "c": A[:3] + 20}
    by = np.repeat(list(samples), [*map(len, samples.values())])
    fit = boot("mean").fit(np.concatenate([*samples.values()]), by=by)
    expected = [
        stats.permutation_test((own, base), lambda x, y: x.mean() - y.mean(), vectorized=False)
        for base, own in itertools.combinations(samples.values(), 2)
    ]
    found = fit.pairwise().permutation_test()
    np.testing.assert_allclose(found.pvalue, [one.pvalue for one in expected])
    for column, one in zip(found.null_distribution.T, expected, strict=True):
        np.testing.assert_allclose(
            np.sort(column[~np.isnan(column)]), np.sort(one.null_distribution), atol=1e-12
        )
    np.testing.assert_allclose(fit.contrast("a").permutation_test().pvalue, found.pvalue[:2])


def test_a_pair_of_models_is_tested_as_if_the_others_were_not_there():
    answers = dict(zip("abc", np.random.default_rng(0).normal(size=(3, 8)), strict=True))
    truth = np.zeros(8)
    three = boot("mean_absolute_error").fit(truth, answers).contrast("a").permutation_test()
    del answers["c"]
    two = boot("mean_absolute_error").fit(truth, answers).contrast("a").permutation_test()
    assert three.pvalue[0] == pytest.approx(two.pvalue[0])
