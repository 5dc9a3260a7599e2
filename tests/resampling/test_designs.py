"""Clusters, strata, several samples and blocks."""

import itertools
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from arch.bootstrap import optimal_block_length
from oracles import X8, all_resamples, assert_same_distribution
from scipy import signal, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import CoverageWarning, DesignWarning, FailedResampleWarning
from skboot.schemes import CircularBlock, MovingBlock, Scheme, Stationary
from skboot.statistics import Difference, Ratio

few_clusters = pytest.mark.filterwarnings("ignore:There are only")
FUNCTIONS = {"mean": np.mean, "median": np.median, "var": lambda x: np.var(x, ddof=1)}


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, **{"n_resamples": 999, "random_state": 0, **options})


def autoregression(rng, n, coefficient=0.8):
    return signal.lfilter([1], [1, -coefficient], rng.normal(size=n + 100))[100:]


@few_clusters
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("is_built_in", [True, False])
def test_exact_clusters_within_strata_equal_brute_force(name, is_built_in):
    x = np.array([3.1, 0.2, 5.5, 1.0, 9.7, 4.4, 4.4, 2.0, 7.3, 6.1, 8.8])
    groups = np.array(list("abacbbddefe"))
    strata = np.isin(groups, list("ce"))
    pools = [[x[groups == label] for label in labels] for labels in ("abdf", "ce")]
    choices = [pool for pool in pools for _ in pool]
    expected = [FUNCTIONS[name](np.concatenate(drawn)) for drawn in itertools.product(*choices)]
    statistic = name if is_built_in else lambda x: FUNCTIONS[name](x)
    fit = ExactBootstrap(statistic).fit(x, groups=groups, strata=strata)
    assert fit.n_resamples_ == 35 * 3
    assert_same_distribution(fit.distribution_, expected)


def test_eight_clusters_are_6435_resamples_however_many_rows():
    x = np.random.default_rng(0).normal(size=20_000)
    fit = ExactBootstrap().fit(x, groups=np.arange(20_000) % 8)
    assert fit.n_resamples_ == 6435
    assert fit.standard_error_ == pytest.approx(x.reshape(-1, 8).mean(axis=0).std() / np.sqrt(8))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_exact_two_samples_equal_brute_force(name):
    a, b = np.array([1.5, 2.25, 2.25, 7.0]), np.array([0.5, 3.0, np.pi])
    first, second = ([FUNCTIONS[name](x[r]) for r in all_resamples(len(x))] for x in (a, b))
    expected = np.subtract.outer(first, second).ravel()
    for statistic in (Difference(name), lambda a, b: FUNCTIONS[name](a) - FUNCTIONS[name](b)):
        assert_same_distribution(
            ExactBootstrap(statistic).fit_samples(a, b).distribution_, expected
        )


def test_a_cluster_drawn_twice_is_two_clusters():
    labels = [("site", i // 3) for i in range(30)]

    def statistic(x, groups):
        return len(np.unique(groups)), np.ptp(np.bincount(groups)), len(x)

    fit = sampled(statistic).fit(np.arange(30.0), groups=pd.Series(labels))
    np.testing.assert_array_equal(np.unique(fit.replicates_, axis=0), [[10, 0, 30]])


def test_pairs_stay_together():
    rng = np.random.default_rng(0)
    before = rng.normal(0, 10, 15)
    after = before + rng.normal(1, 1, 15)
    fit = sampled(lambda x, y: np.mean(y - x)).fit(before, after)
    assert fit.standard_error_ == pytest.approx(np.std(after - before) / np.sqrt(15), rel=0.1)


def test_rare_positives_need_strata():
    labels, scores = np.arange(30) < 2, np.random.default_rng(0).normal(size=30)
    with pytest.warns(FailedResampleWarning, match="strata="):
        fit = sampled("auc").fit(labels, scores)
    assert fit.failure_rate_ == pytest.approx((28 / 30) ** 30, abs=0.04)
    fit = sampled("auc").fit(labels, scores, strata=labels)
    assert fit.failure_rate_ == 0
    assert np.isfinite(fit.confidence_interval()).all()


@pytest.mark.parametrize("is_built_in", [True, False])
def test_two_sample_bca_equals_scipy_on_the_same_replicates(is_built_in):
    rng = np.random.default_rng(1)
    a, b = rng.lognormal(size=15), rng.exponential(size=9)

    def ratio(a, b):
        return a.mean() / b.mean()

    fit = sampled(Ratio("mean") if is_built_in else ratio).fit_samples(a, b)
    earlier = stats.bootstrap((a, b), ratio, n_resamples=2, method="basic")
    earlier.bootstrap_distribution = fit.replicates_
    expected = stats.bootstrap((a, b), ratio, n_resamples=0, bootstrap_result=earlier)
    np.testing.assert_allclose(fit.confidence_interval(method="bca"), expected.confidence_interval)
    rows = fit.resample_indices(7)
    assert ratio(a[rows[0]], b[rows[1]]) == pytest.approx(fit.replicates_[7])


def test_equal_samples_are_drawn_independently():
    fit = sampled(Difference("mean"), n_resamples=9999).fit_samples(X8, X8)
    assert fit.standard_error_ == pytest.approx(X8.std() / 2, rel=0.03)


def test_each_sample_has_its_own_clusters_and_weights():
    fit = ExactBootstrap(Difference("mean"), weight_type="frequency").fit_samples(
        np.repeat(X8, 3),
        pd.Series([1, 2]),
        groups=[np.arange(24) // 3, None],
        sample_weight=[None, [3, 1]],
    )
    assert fit.estimate_ == pytest.approx(X8.mean() - 1.25)
    assert fit.standard_error_**2 == pytest.approx(X8.var() / 8 + 3 / 16 / 4)


def test_columns_are_compared_by_name():
    a = pd.DataFrame({"u": X8, "v": 10 * X8})
    fit = sampled(Difference("mean")).fit_samples(a, a[["v", "u"]] - 1)
    np.testing.assert_allclose(fit.estimate_, [1, 1])


@pytest.mark.parametrize("statistic", ["mean", np.mean, lambda x: x.mean()])
def test_a_statistic_of_one_sample_is_pointed_to_difference(statistic):
    with pytest.raises(ValueError, match="Difference"):
        sampled(statistic).fit_samples(X8, X8)


def test_bad_designs():
    with pytest.raises(ValueError, match="missing label"):
        sampled().fit(X8, groups=[*"abcdefg", None])
    with pytest.raises(ValueError, match="two strata"):
        sampled().fit(X8, groups=list("aabbccdd"), strata=list("xxxyyyyy"))
    with pytest.raises(ValueError, match="fit_samples"):
        sampled(Difference("mean")).fit(X8, X8)
    with pytest.raises(ValueError, match="an entry for each"):
        sampled(Difference("mean")).fit_samples(X8, X8, groups=np.arange(8))
    with pytest.raises(ValueError, match="groups, strata"):
        sampled(scheme="stationary").fit(X8, groups=np.arange(8))
    with pytest.warns(DesignWarning, match="only 4 clusters"):
        sampled().fit(X8, groups=list("aabbccdd"))
    with pytest.warns(DesignWarning, match="single row"):
        sampled().fit(X8, strata=list("xxxxxxxy"))


def test_groups_and_strata_are_routed_through_a_pipeline():
    X, design = (
        np.arange(40.0)[:, None],
        {"groups": np.arange(40) // 4, "strata": np.arange(40) < 20},
    )
    with sklearn.config_context(enable_metadata_routing=True):
        last = sampled().set_fit_request(groups=True, strata=True)
        make_pipeline(FunctionTransformer(), last).fit(X, **design)
    np.testing.assert_array_equal(last.replicates_, sampled().fit(X, **design).replicates_)


def covers(fits, truth=0):
    return np.mean([low <= truth <= high for low, high in (f.confidence_interval() for f in fits)])


def test_thirty_correlated_clusters_cover():
    rng = np.random.default_rng(0)

    def draw():
        groups = np.repeat(np.arange(30), rng.integers(3, 15, 30))
        return rng.normal(size=30)[groups] + rng.normal(size=len(groups)), groups

    samples = [draw() for _ in range(600)]
    estimator = sampled(n_resamples=399)
    assert covers(estimator.fit(x, groups=g) for x, g in samples) == pytest.approx(0.95, abs=0.027)
    assert covers(estimator.fit(x) for x, _ in samples[:100]) < 0.75


@pytest.mark.filterwarnings("ignore::skboot.exceptions.DesignWarning")
@pytest.mark.parametrize("scheme", ["moving_block", "circular_block", "stationary"])
def test_blocks_cover_an_autoregression(scheme):
    rng, estimator = np.random.default_rng(0), sampled(scheme=scheme, n_resamples=399)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoverageWarning)
        assert covers(estimator.fit(autoregression(rng, 300)) for _ in range(600)) >= 0.85
    assert len(caught) <= 0.05 * 600


@pytest.mark.filterwarnings("ignore::skboot.exceptions.DesignWarning")
@pytest.mark.parametrize("coefficient", [0.3, 0.6, 0.8, -0.5])
def test_the_block_length_agrees_with_arch(coefficient):
    rng, ratios = np.random.default_rng(2), []
    for _ in range(20):
        x = autoregression(rng, 1000, coefficient)
        expected = optimal_block_length(x).iloc[0]
        found = [
            sampled(scheme=s, n_resamples=2).fit(x).block_length_
            for s in ("stationary", "circular_block")
        ]
        ratios.append(np.divide(found, [expected["stationary"], np.ceil(expected["circular"])]))
    # arch scales autocorrelations a little differently, which now and then moves the bandwidth.
    assert np.isclose(ratios, 1, rtol=1e-9).all(axis=1).mean() >= 0.8


def test_blocks_are_runs_of_rows():
    def rows(scheme):
        fit = sampled(scheme=scheme, n_resamples=300).fit(np.arange(60.0))
        return np.array([fit.resample_indices(b) for b in range(300)])

    moving, circular = (
        np.diff(rows(s(6)).reshape(300, 10, 6)) for s in (MovingBlock, CircularBlock)
    )
    assert set(moving.ravel()) == {1}
    assert set(circular.ravel()) == {1, -59}
    breaks = np.diff(rows(Stationary(6))) % 60 != 1
    assert breaks.mean() == pytest.approx(59 / 60 / 6, abs=0.01)


def test_the_block_jackknife_deletes_blocks():
    x = np.exp(autoregression(np.random.default_rng(3), 60, 0.5))
    fit = sampled(scheme=CircularBlock(6)).fit(x)
    u = x.reshape(10, 6).mean(axis=1) - x.mean()
    a = (u**3).sum() / (6 * (u**2).sum() ** 1.5)
    z0 = stats.norm.ppf(stats.percentileofscore(fit.replicates_, x.mean(), "mean") / 100)
    z = z0 + stats.norm.ppf([0.05, 0.95])
    expected = np.quantile(fit.replicates_, stats.norm.cdf(z0 + z / (1 - a * z)))
    np.testing.assert_allclose(fit.confidence_interval(0.9, method="bca"), expected)


class Halves(Scheme):
    def __init__(self, shift=0):
        self.shift = shift

    def draw(self, n, size, rng):
        return rng.integers(n // 2, size=size) * 2 + self.shift


def test_a_scheme_of_ones_own_overrides_one_method():
    fit = sampled(scheme=Halves()).fit(X8)
    assert fit.replicates_.mean() == pytest.approx(X8[::2].mean(), abs=0.01)
    assert X8[fit.resample_indices(3)].mean() == pytest.approx(fit.replicates_[3])
    with pytest.raises(ValueError, match="from 0 to 7"):
        sampled(scheme=Halves(2)).fit(X8)


@pytest.mark.parametrize("algorithm", ["auto", "enumerate"])
def test_a_difference_keeps_its_ties_beside_a_large_offset(algorithm):
    a, b = np.array([0, 1, 2, 4, 4, 1]), np.array([0, 1, 3])
    estimator = ExactBootstrap(Difference("mean"), algorithm=algorithm)
    near, far = (estimator.fit_samples(a + c, b + c).distribution_ for c in (0, 10**9))
    np.testing.assert_allclose(far.probabilities, near.probabilities)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("kind", [sampled, ExactBootstrap])
def test_a_comparison_matches_columns_by_name(frame, kind):
    a, b = {"top": X8[:5], "bottom": X8[3:] ** 2}, {"top": X8[2:7], "bottom": X8[:5] ** 2}
    expected = kind(Ratio("ratio")).fit_samples(frame(a), frame(b)).summary()
    found = kind(Ratio("ratio")).fit_samples(frame(a), frame(dict(reversed(b.items())))).summary()
    pd.testing.assert_frame_equal(found, expected)


def test_a_small_sample_sets_the_degrees_of_freedom_beside_a_large_one():
    x = np.random.default_rng(0).exponential(size=2010)
    fit = sampled(Difference("mean")).fit_samples(x[:10], x[10:])
    welch = stats.ttest_ind(x[:10], x[10:], equal_var=False).confidence_interval()
    low, high = fit.confidence_interval()
    assert low <= welch.low + 1e-3 and high >= welch.high
