"""Warnings for intervals that look plausible and cannot be right. Any other warning fails."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import DegenerateWarning, EdgeWarning
from skboot.statistics import Difference, Quantile, Ratio


def sampled(statistic="mean"):
    return MonteCarloBootstrap(statistic, random_state=0)


def waits(n):
    return np.random.default_rng(n).exponential(size=n)


def too_few():
    return pytest.warns(EdgeWarning, match="too few rows")


both = pytest.mark.parametrize("make", [sampled, ExactBootstrap])


class TestQuantileWithFewRowsBeyondIt:
    @pytest.mark.parametrize(("q", "n"), [(0.95, 71), (0.99, 367), (0.05, 71), (0.5, 5)])
    def test_the_last_size_that_warns(self, q, n):
        far = max(q, 1 - q)
        assert far**n > 0.025 > far ** (n + 1)  # The chance that the truth is beyond every row.
        with too_few():
            ExactBootstrap(Quantile(q)).fit(waits(n)).confidence_interval()
        ExactBootstrap(Quantile(q)).fit(waits(n + 1)).confidence_interval()

    @pytest.mark.parametrize("statistic", [Quantile(0.99), lambda x: np.percentile(x, 99)])
    @pytest.mark.parametrize("method", ["auto", "percentile", "bca"])
    def test_sampled(self, statistic, method):
        fit = sampled(statistic).fit(waits(50))
        with too_few():
            high = fit.confidence_interval(method=method).high
        assert high > waits(50).max() if method == "auto" else high == waits(50).max()

    @both
    def test_only_that_output_and_that_side(self, make):
        fit = make({"middle": "median", "top": Quantile(0.99)}).fit(waits(50))
        with too_few() as caught:
            fit.summary()
        assert "'top'" in str(caught[0].message) and "middle" not in str(caught[0].message)
        fit.confidence_interval(alternative="greater")

    @both
    def test_a_p_value(self, make):
        fit, x = make(Quantile(0.99)).fit(waits(50)), waits(50)
        with too_few():
            assert fit.p_value(1.01 * x.max(), method="percentile") < 0.001
        assert fit.p_value(1.01 * x.max()) > 0.5
        assert fit.p_value(np.median(x)) < 0.001


@both
@pytest.mark.parametrize("x", [[1.0, 2.0], [1.0, 2.0, 4.5]])
def test_a_mean_of_two_or_three(make, x):
    with too_few():
        make().fit(x).confidence_interval()


@both
@pytest.mark.parametrize("statistic", ["mean", lambda x: x.sum() / len(x)])
@pytest.mark.parametrize("rare", [0, 1])
def test_the_end_of_a_natural_range_is_no_cause(make, statistic, rare):
    fit = make(statistic).fit([rare] + [1 - rare] * 29)
    assert 1 - rare in fit.confidence_interval(method="percentile")
    assert fit.diagnostics().empty


@both
def test_nor_is_the_last_replicate_of_a_discrete_statistic(make):
    ratings = np.repeat([1, 2, 3, 4, 5], [3, 41, 12, 41, 3])
    assert make("median").fit(ratings).confidence_interval() == (2, 4)


@both
def test_nor_is_the_top_of_a_rating_scale(make):
    ratings = np.repeat([2, 3, 4, 5], [3, 4, 5, 7])
    assert make("median").fit(ratings).confidence_interval() == (3, 5)


class TestAnArmWithNoEvents:
    none, some = np.zeros(40), np.r_[np.ones(4), np.zeros(36)]

    @both
    @pytest.mark.parametrize("statistic", [Difference(), lambda a, b: a.mean() - b.mean()])
    def test_only_the_default_allows_for_it(self, make, statistic):
        fit = make(statistic).fit_samples(self.none, self.some)
        assert stats.fisher_exact([[0, 40], [4, 36]]).pvalue > 0.1
        assert fit.confidence_interval().high > 0
        assert fit.p_value(0) > 0.05
        with pytest.warns(DegenerateWarning, match="adds no variation"):
            assert fit.confidence_interval(method="bca").high < 0

    def test_names_only_that_column(self):
        a = pd.DataFrame({"bought": self.some, "spent": waits(40)})
        b = pd.DataFrame({"bought": self.none, "spent": waits(41)[1:]})
        with pytest.warns(DegenerateWarning, match="behind 'bought' is constant"):
            sampled(Difference()).fit_samples(a, b).summary(method="bca")

    def test_a_rate_with_no_events(self):
        a, b = (np.column_stack([events, 1 + waits(40)]) for events in (self.none, self.some))
        fit = sampled(Difference("ratio")).fit_samples(a, b)
        with pytest.warns(DegenerateWarning, match="adds no variation"):
            plain = fit.confidence_interval(method="bca")
        assert plain.high < 0 < fit.confidence_interval().high

    def test_a_constant_column_that_is_not_read_is_no_cause(self):
        a, b = (pd.DataFrame({"arm": n, "spent": waits(n)}) for n in (40, 41))
        fit = MonteCarloBootstrap(Ratio(lambda d: d["spent"].mean()), n_resamples=199)
        assert fit.fit_samples(a, b).confidence_interval(method="percentile").low > 0
