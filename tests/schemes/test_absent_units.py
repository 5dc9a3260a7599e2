"""Units that were sampled, but whose rows are missing or have a weight of 0."""

import pickle
from functools import partial

import numpy as np
import pytest

from skboot import MonteCarloBootstrap

sampled = partial(MonteCarloBootstrap, n_resamples=3999, random_state=0, nan_policy="omit")
surveyed = partial(sampled, weight_type="sampling")
RNG = np.random.default_rng(0)
X = RNG.normal(10, 1, 400)
STRATA = np.arange(400) // 100
IS_INSIDE = RNG.random(400) < 0.3
WITH_GAPS = np.where(IS_INSIDE, X + 10 * STRATA, np.nan)


def error_of_total(values, strata):
    """The textbook's, from each sampled unit's contribution."""
    parts = [values[strata == c] for c in np.unique(strata)]
    return np.sqrt(sum(len(part) * part.var(ddof=1) for part in parts))


def weighted_total(x, sample_weight):
    return x @ sample_weight


@pytest.mark.parametrize(
    ("statistic", "n_buckets"), [("sum", "auto"), (weighted_total, "auto"), ("sum", 4096)]
)
def test_the_total_of_a_domain_that_is_given_by_its_weights(statistic, n_buckets):
    weights = 50.0 * IS_INSIDE
    fit = surveyed(statistic, n_buckets=n_buckets).fit(X, sample_weight=weights)
    expected = error_of_total(weights * X, np.zeros(400))
    assert fit.standard_error_ == pytest.approx(expected, rel=0.05)
    assert np.ptp(tuple(fit.confidence_interval())) == pytest.approx(3.92 * expected, rel=0.1)


@pytest.mark.parametrize("statistic", ["mean", lambda x: float(np.mean(x))])
@pytest.mark.parametrize("method", ["auto", "studentized", "calibrated"])
def test_a_stratified_mean_with_gaps_has_the_linearised_error(statistic, method):
    fit = sampled(statistic, n_resamples=999).fit(WITH_GAPS, strata=STRATA)
    influences = np.nan_to_num(WITH_GAPS - np.nanmean(WITH_GAPS)) / IS_INSIDE.sum()
    expected = error_of_total(influences, STRATA)
    width = np.ptp(tuple(fit.confidence_interval(method=method)))
    assert width == pytest.approx(3.92 * expected, rel=0.2)


def test_a_cluster_with_no_weight_still_counts_in_its_stratum():
    clusters = np.arange(400) // 10
    weights = 50.0 * (np.arange(40) % 3 > 0)[clusters]
    groups = np.column_stack([clusters // 2, clusters % 2])
    fit = surveyed("sum").fit(X, sample_weight=weights, strata=clusters // 2, groups=groups)
    expected = error_of_total(np.bincount(clusters, weights * X), np.arange(40) // 2)
    assert fit.standard_error_ == pytest.approx(expected, rel=0.04)


def test_the_sampling_fraction_counts_the_absent_rows():
    fit = sampled("mean").fit(np.where(IS_INSIDE, X, np.nan), population_size=450)
    expected = X[IS_INSIDE].std(ddof=1) * np.sqrt((1 - 400 / 450) / IS_INSIDE.sum())
    assert fit.standard_error_ == pytest.approx(expected, rel=0.05)


def test_resamples_hold_only_the_rows_that_count_and_survive_a_pickle():
    fit = pickle.loads(pickle.dumps(sampled("mean", n_resamples=9).fit(WITH_GAPS, strata=STRATA)))
    resamples = [WITH_GAPS[fit.resample_indices(b)] for b in range(9)]
    np.testing.assert_allclose([rows.mean() for rows in resamples], fit.replicates_)
    assert len(set(map(len, resamples))) > 1


def test_a_frequency_of_0_is_no_sampled_row():
    fit = sampled("mean", weight_type="frequency").fit(X, sample_weight=IS_INSIDE, strata=STRATA)
    expected = sampled("mean").fit(X[IS_INSIDE], strata=STRATA[IS_INSIDE])
    np.testing.assert_allclose(fit.replicates_, expected.replicates_)
