"""Great frequencies within clusters give what the written-out rows give, without their memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot._sample import build
from skboot.metrics import ClassificationReport, RocCurve
from skboot.statistics import Columns, Difference, FromMeans, Quantile, TrimmedMean

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")

RNG = np.random.default_rng(0)
X, SCORES, TRUTH = RNG.gamma(3, size=24), RNG.uniform(size=24), np.arange(24) % 3 == 0
COPIES, GROUPS = RNG.integers(0, 5, size=24), np.arange(24) // 4


@pytest.mark.parametrize("make", [MonteCarloBootstrap, ExactBootstrap])
@pytest.mark.parametrize(
    ("statistic", "data"),
    [
        (["mean", "sum", "var", "skew", "median", "max", Quantile(0.3), TrimmedMean()], [X]),
        ("std", [np.c_[X + 1e9 * (GROUPS == 0), SCORES]]),
        (["corr", "cov", "ratio", "spearman"], [X, SCORES]),
        (["r2", "mean_absolute_error"], [X, SCORES]),
        (["auc", "average_precision"], [TRUTH, SCORES]),
        (FromMeans(np.log, np.exp), [X]),
        (ClassificationReport(), [TRUTH, SCORES]),
        (RocCurve(5), [TRUTH, SCORES]),
        (["mean", np.median, np.ptp], [X]),
    ],
)
def test_they_equal_the_rows_written_out(make, statistic, data, monkeypatch):
    monkeypatch.setattr(build, "MOST_EXPANDED_ROWS", 0)
    statistic = {str(one): one for one in statistic} if isinstance(statistic, list) else statistic
    estimator = make(statistic, n_resamples=99, random_state=0, weight_type="frequency")
    rows = np.arange(24).repeat(COPIES)

    def answers(fit):
        limits = [fit.confidence_interval(0.8, method=m) for m in ("bca", "studentized")]
        return [fit.estimate_, fit.standard_error_, *limits[0], *limits[1]]

    found = answers(estimator.fit(*data, sample_weight=COPIES, groups=GROUPS))
    expected = answers(estimator.fit(*(one[rows] for one in data), groups=GROUPS[rows]))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_they_follow_the_rows_into_levels_and_columns(monkeypatch):
    monkeypatch.setattr(build, "MOST_EXPANDED_ROWS", 0)
    frame = pd.DataFrame({"x": X, "n": COPIES, "cluster": GROUPS, "arm": TRUTH})
    statistic = {name: Columns(name, "x") for name in ("var", "median")}
    estimator = MonteCarloBootstrap(
        statistic, n_resamples=99, random_state=0, weight_type="frequency"
    )
    found = estimator.fit(frame, sample_weight="n", groups="cluster", by="arm").replicates_
    expected = estimator.fit(frame.loc[frame.index.repeat(COPIES)], groups="cluster", by="arm")
    np.testing.assert_allclose(found, expected.replicates_, atol=1e-12)


def test_indices_repeat_the_rows(monkeypatch):
    monkeypatch.setattr(build, "MOST_EXPANDED_ROWS", 0)
    estimator = MonteCarloBootstrap(n_resamples=9, weight_type="frequency")
    fit = estimator.fit(X, sample_weight=COPIES, groups=GROUPS)
    assert X[fit.resample_indices(3)].mean() == pytest.approx(fit.replicates_[3])


def test_millions_take_no_memory():
    estimator = MonteCarloBootstrap(Difference("mean"), random_state=0, weight_type="frequency")

    def fit(scale):
        options = {"sample_weight": [COPIES * scale] * 2, "groups": [GROUPS] * 2}
        return estimator.fit_samples(X, SCORES, **options).confidence_interval(method="bca")

    expected = fit(1)
    tracemalloc.start()
    try:
        np.testing.assert_allclose(fit(10**6), expected)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
