"""Every pair, and intervals for ranks."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import CoverageWarning
from skboot.metrics import RocCurve

RNG = np.random.default_rng(0)
TRUTH = RNG.normal(size=300)
SCALES = {"a": 1.0, "b": 1.02, "c": 1.2, "d": 3.0}
GUESSES = {name: TRUTH + RNG.normal(0, scale, 300) for name, scale in SCALES.items()}
SEX = pd.Series(RNG.choice(["F", "M"], 300), name="sex")


def boot(statistic="mean", n_resamples=1999):
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=0)


@pytest.fixture(scope="module")
def errors():
    return boot("mean_absolute_error").fit(TRUTH, GUESSES)


@pytest.mark.parametrize("kind", ["difference", "ratio", "relative"])
def test_pairs_are_the_contrasts_with_each_earlier_output(errors, kind):
    pairs = errors.pairwise(kind=kind)
    contrasts = [errors.contrast(name, kind=kind).summary()[j:] for j, name in enumerate("abc")]
    columns = ["estimate", "standard_error", "low", "high"]
    np.testing.assert_allclose(pairs.summary()[columns], pd.concat(contrasts)[columns])
    again = pickle.loads(pickle.dumps(pairs))
    pd.testing.assert_frame_equal(again.summary(), pairs.summary())


@pytest.mark.parametrize("is_share", [False, True])
def test_relative_is_the_ratio_minus_one(is_share):
    x = np.random.default_rng(1).gamma(2, size=300)
    fit = boot().fit(x > 4 if is_share else x, by=SEX)
    ratio = fit.contrast("F", kind="ratio")
    relative = fit.contrast("F", kind="relative")
    np.testing.assert_allclose(relative.replicates_, ratio.replicates_ - 1)
    expected = np.subtract(list(ratio.confidence_interval()), 1)
    np.testing.assert_allclose(list(relative.confidence_interval()), expected)
    np.testing.assert_allclose(relative.p_value(0), ratio.p_value(1))


def test_over_holds_the_other_labels_fixed():
    statistics = {"mae": "mean_absolute_error", "mse": "mean_squared_error"}
    fit = boot(statistics, 99).fit(TRUTH, {name: GUESSES[name] for name in "ab"}, by=SEX)
    table = fit.estimate_.reshape(2, 2, 2)
    firsts = {"sex": "M - F[a[mae]]", "model": "F[b - a[mae]]", "statistic": "F[a[mse - mae]]"}
    for axis, (over, first) in enumerate(firsts.items()):
        pairs = fit.pairwise(over=over)
        assert pairs.statistic_names_[0] == first
        np.testing.assert_array_equal(pairs.estimate_, np.diff(table, axis=axis).ravel())
    with pytest.raises(ValueError, match="several kinds of label: 'sex', 'model', 'statistic'"):
        fit.pairwise()
    with pytest.raises(ValueError, match="over must name one kind"):
        fit.ranks(over="age")
    assert fit.contrast("a").contrast("mae").pairwise().statistic_names_ == ["M - F[b[mse]]"]


def test_pairs_of_curves_are_curves():
    fit = boot(RocCurve([0.2, 0.4]), 99).fit(TRUTH > 0, GUESSES)
    assert fit.pairwise(over="model").statistic_names_[:2] == ["b - a[0.2]", "b - a[0.4]"]


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda fit: boot().fit(TRUTH).pairwise(), "no pairs"),
        (lambda fit: boot().fit(TRUTH).ranks(), "no pairs"),
        (lambda fit: fit.pairwise(kind="percent"), "relative"),
        (lambda fit: fit.pairwise(over=["model"]), "over must name"),
        (lambda fit: fit.ranks(95), "confidence_level"),
        (lambda fit: fit.ranks(ascending="yes"), "ascending"),
    ],
)
def test_bad_questions_are_refused(errors, ask, reason):
    with pytest.raises(ValueError, match=reason):
        ask(errors)


def test_each_interval_counts_what_its_own_contrasts_are_sure_of(errors):
    found = errors.ranks(0.9, ascending=True)
    assert list(found) == ["rank", "low", "high"]
    assert set(found.dtypes) == {np.dtype("int64")}
    assert found["rank"].tolist() == stats.rankdata(errors.estimate_).tolist()
    for name in GUESSES:
        low, high = errors.contrast(name).confidence_interval(0.9, simultaneous=True)
        assert found.loc[name, ["low", "high"]].tolist() == [1 + sum(high < 0), 4 - sum(low > 0)]
    assert found.loc["d"].tolist() == [4, 4, 4]
    assert (found.low < found.high).any()
    np.testing.assert_array_equal(errors.ranks(0.9), 5 - found[["rank", "high", "low"]])


@pytest.mark.parametrize("seed", range(4))
def test_simultaneous_ranks_count_what_all_the_pairs_are_sure_of(seed):
    X = np.random.default_rng(seed).normal(0.15 * np.arange(6), size=(100, 6))
    fit = boot(n_resamples=3999).fit(X)
    low, high = fit.pairwise().confidence_interval(0.8, simultaneous=True)
    beats = np.zeros((6, 6), bool)
    for k, (base, own) in enumerate(itertools.combinations(range(6), 2)):
        beats[own, base] = low[k] > 0
        beats[base, own] = high[k] < 0
    together = fit.ranks(0.8, simultaneous=True)
    np.testing.assert_array_equal(together.low, 1 + beats.sum(axis=0))
    np.testing.assert_array_equal(together.high, 6 - beats.sum(axis=1))
    each = fit.ranks(0.8)
    assert ((together.low <= each.low) & (each.high <= together.high)).all()


def test_each_level_has_its_own_ranking():
    fit = boot("r2").fit(TRUTH, {name: GUESSES[name] for name in "ad"}, by=SEX)
    found = fit.ranks(over="model")
    assert found.index.tolist() == fit.statistic_names_
    assert found.to_numpy().tolist() == [[1, 1, 1], [2, 2, 2]] * 2


def test_identical_models_are_tied_without_a_warning():
    guesses = {"a": GUESSES["a"], "copy": GUESSES["a"], "d": GUESSES["d"]}
    found = boot("r2").fit(TRUTH, guesses).ranks()
    assert found.to_numpy().tolist() == [[1, 1, 2], [1, 1, 2], [3, 3, 3]]


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_an_undefined_level_may_lie_anywhere():
    level = np.arange(300) % 3
    x = TRUTH + 5 * level
    x[1] = np.nan
    found = boot().fit(x, by=level).ranks()
    assert found["rank"].tolist() == [2, pd.NA, 1]
    assert found[["low", "high"]].to_numpy().tolist() == [[2, 3], [1, 3], [1, 2]]


def test_an_exact_fit_has_ranks():
    X = np.random.default_rng(2).normal([0, 0, 20], size=(7, 3))
    found = ExactBootstrap().fit(X).ranks()
    assert found[["low", "high"]].to_numpy().tolist() == [[2, 3], [2, 3], [1, 1]]


def test_a_function_of_the_pairs_shuffles_all_the_models(errors):
    found = errors.pairwise().derive(lambda pairs: pairs.max()).permutation_test()
    own = errors.permutation_test().null_distribution
    differences = [own[:, b] - own[:, a] for a in range(4) for b in range(a + 1, 4)]
    np.testing.assert_array_equal(found.null_distribution, np.max(differences, axis=0))
    assert errors.pairwise().permutation_test().pvalue[-1] == 2 / 2000


NEAR_TIES = np.random.default_rng(3).random((200, 5)) < 0.7


@pytest.mark.parametrize("X", [NEAR_TIES, RNG.normal(size=(100, 5))], ids=["shares", "means"])
@pytest.mark.parametrize(
    "function",
    [
        lambda s: s.rank(),
        lambda s: s.abs().rank(pct=True),
        lambda s: stats.rankdata(-s, "min")[0],
        lambda s: s.argmax(),
        lambda s: s.iloc[0] > s.iloc[1],
    ],
)
def test_a_derived_rank_points_to_ranks_and_stays_among_them(X, function):
    derived = boot(n_resamples=199).fit(X).derive(function)
    with pytest.warns(CoverageWarning, match=r"Use ranks\(\)"):
        low, high = derived.confidence_interval()
    assert np.min(low) >= np.min(derived.replicates_)
    assert np.max(high) <= np.max(derived.replicates_)


def test_every_derived_rank_that_varies_is_found():
    X = np.random.default_rng(5).random((500, 8)) < 0.5 + 0.04 * np.arange(8)
    derived = boot(n_resamples=999).fit(X).derive(lambda s: s.rank())
    found = derived.diagnostics().query("check == 'derived_rank'")
    assert found.output.tolist() == derived.statistic_names_


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize(
    "function",
    [
        lambda s: s.iloc[0] - s.iloc[1],
        lambda s: s.max(),
        lambda s: round(s.iloc[0] - s.iloc[1]),
        lambda s: s.iloc[0] > 140,
    ],
)
def test_other_whole_numbers_are_no_ranks(function):
    derived = boot("sum", 199).fit(NEAR_TIES).derive(function)
    assert "derived_rank" not in set(derived.diagnostics().check)


@pytest.mark.parametrize("statistic", ["accuracy", "mean_absolute_error"])
def test_many_pairs_need_no_more_resamples_and_their_p_values_agree(statistic):
    rng = np.random.default_rng(4)
    truth = rng.integers(3, size=600)
    is_wrong = rng.random((20, 600)) < np.linspace(0.1, 0.5, 20)[:, np.newaxis]
    pairs = boot(statistic, 999).fit(truth, dict(enumerate((truth + is_wrong) % 3))).pairwise()
    table = pairs.summary(null_value=0, simultaneous=True)
    excludes = (table.low > 0) | (table.high < 0)
    assert 0 < excludes.mean() < 1
    np.testing.assert_array_equal(table.p_value < 0.05, excludes)
    assert table.p_value.min() == 2 / 1000
    # So far out, the level is Bonferroni's.
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(table.low, pairs.confidence_interval(1 - 0.05 / 190).low)
