"""What the default interval must not depend on: units, spelling, or the number of rows."""

import numpy as np
import pytest
from scipy import stats

from skboot import MonteCarloBootstrap
from skboot.statistics import Difference, FromMeans, Quantile, Ratio

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")

LAWS = {
    "normal": lambda rng, n: rng.normal(1, 1, n),
    "skewed": lambda rng, n: rng.lognormal(0, 1, n),
    "counts": lambda rng, n: rng.permutation(np.r_[0, 1, 2, rng.poisson(2, n - 3)]),
    "rare": lambda rng, n: rng.permutation(np.r_[True, False, rng.random(n - 2) < 0.05]),
}
VARIED = ["normal", "skewed", "counts"]
SEEDS = range(5)


def draw(law, seed, n_columns=1):
    """Columns of one length, which grows with the seed from 8 to 300."""
    rng = np.random.default_rng([seed, list(LAWS).index(law)])
    n = [8, 15, 40, 100, 300][seed % 5]
    return [LAWS[law](rng, n) for _ in range(n_columns)]


def sampled(statistic, n_resamples=999):
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=0)


def limits(fit):
    return np.ravel(tuple(fit.confidence_interval()))


def assert_close(found, expected, share):
    """Each limit is within a share of the width."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.ptp(expected))


def mean(x, axis=None):
    return x.mean(axis)


def variance(x, axis=None):
    return x.var(axis, ddof=1)


def deviation(x, axis=None):
    return x.std(axis, ddof=1)


def upper_quartile(x, axis=None):
    return np.quantile(x * 1.0, 0.75, axis)


def correlation(x, y):
    x = x - x.mean()
    y = y - y.mean()
    return x @ y / np.sqrt((x @ x) * (y @ y))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("law", LAWS)
class TestUnits:
    @pytest.mark.parametrize("function", [mean, variance, upper_quartile])
    def test_of_a_callable(self, function, law, seed):
        (x,) = draw(law, seed)
        fit = sampled(function).fit(x)
        if fit.standard_error_ == 0:  # What never varies has no units to find.
            return
        for a, b in [(100, 0), (-0.025, 7)]:
            expected = np.sort(a * limits(fit) + b)
            other = sampled(lambda x, axis=None, a=a, b=b: a * function(x, axis) + b).fit(x)
            assert_close(limits(other), expected, 1e-5)
            assert_close(limits(fit.derive(lambda v, a=a, b=b: a * v + b)), expected, 1e-5)

    def test_of_a_derived_difference(self, law, seed):
        fit = sampled("mean", 199).fit(np.column_stack(draw(law, seed, 2)))
        plain = fit.derive(lambda v: v.iloc[0] - v.iloc[1])
        other = fit.derive(lambda v: 3 - 40 * (v.iloc[0] - v.iloc[1]))
        assert_close(limits(other), np.sort(3 - 40 * limits(plain)), 1e-5)

    @pytest.mark.parametrize("statistic", ["mean", "median"])
    def test_of_the_data(self, statistic, law, seed):
        # Shifted, since the numbers 0 and 1 may be paired differences, and get wider limits.
        x = draw(law, seed)[0] + 1.5
        expected = limits(sampled(statistic).fit(x))
        for a, b in [(1 / x.max(), 0), (-1000, 0), (0.5, -20)]:
            found = limits(sampled(statistic).fit(a * x + b))
            np.testing.assert_allclose(
                np.sort((found - b) / a), expected, rtol=1e-9, atol=1e-6 * np.ptp(expected)
            )


ONE_COLUMN = {
    "mean": (0.1, ["mean", mean, FromMeans(lambda x: x), FromMeans(lambda x: x, lambda m: m)]),
    "sum": (0.1, ["sum", lambda x, axis=None: x.sum(axis)]),
    "quartile": (0.1, [Quantile(0.75), upper_quartile]),
    "variance": (0.25, ["var", variance, FromMeans(lambda x: (x, x * x), lambda m, s: s - m * m)]),
    "deviation": (0.25, ["std", deviation]),
}


@pytest.mark.parametrize("seed", SEEDS)
class TestSpelling:
    @pytest.mark.parametrize("law", LAWS)
    @pytest.mark.parametrize("name", ONE_COLUMN)
    def test_of_a_statistic_of_one_column(self, name, law, seed):
        (x,) = draw(law, seed)
        share, (built_in, *others) = ONE_COLUMN[name]
        expected = limits(sampled(built_in).fit(x))
        for other in others:
            found = limits(sampled(other).fit(x))
            if name == "variance" and isinstance(other, FromMeans):  # It divides by n.
                found *= len(x) / (len(x) - 1)
            if law == "rare" and name in ("variance", "deviation"):  # A callable may be wider.
                found = found.clip(*expected)
            assert_close(found, expected, share)

    @pytest.mark.parametrize("law", VARIED)
    def test_of_a_correlation(self, law, seed):
        x, noise = draw(law, seed, 2)
        expected = limits(sampled("corr").fit(x, x + noise))
        of_means = FromMeans(
            lambda x, y: (x, y, x * x, y * y, x * y),
            lambda x, y, xx, yy, xy: (xy - x * y) / np.sqrt((xx - x * x) * (yy - y * y)),
        )
        for other in (correlation, of_means):
            assert_close(limits(sampled(other).fit(x, x + noise)), expected, 0.25)

    @pytest.mark.parametrize("law", VARIED)
    def test_of_a_ratio(self, law, seed):
        x, y = draw(law, seed, 2)
        y = np.abs(y) + 1
        expected = limits(sampled("ratio").fit(x, y))
        for fit in [
            sampled(lambda x, y: x.sum() / y.sum()).fit(x, y),
            sampled(FromMeans(lambda x, y: (x, y), np.divide)).fit(x, y),
            sampled("mean").fit(np.c_[x, y]).contrast("x1", kind="ratio"),
        ]:
            assert_close(limits(fit), expected, 0.1)

    @pytest.mark.parametrize("law", VARIED)
    def test_of_a_paired_difference(self, law, seed):
        a, b = draw(law, seed, 2)
        expected = limits(sampled("mean").fit(b - a))
        for fit in [
            sampled("mean").fit(np.c_[a, b]).contrast("x0"),
            sampled(lambda a, b: (b - a).mean()).fit(a, b),
            sampled(FromMeans(lambda a, b: (a, b), lambda a, b: b - a)).fit(a, b),
        ]:
            assert_close(limits(fit), expected, 0.1)

    @pytest.mark.parametrize("law", LAWS)
    @pytest.mark.parametrize(("comparison", "kind"), [(Difference, "difference"), (Ratio, "ratio")])
    def test_of_a_comparison_of_two_samples(self, comparison, kind, law, seed):
        a, b = draw(law, seed, 2)
        if comparison is Ratio and law != "rare":
            b = np.abs(b) + 1
        labels = np.repeat(["a", "b"], len(a))
        expected = limits(sampled(comparison("mean"), 9999).fit_samples(a, b))
        levels = sampled("mean", 9999).fit(np.r_[a, b], by=labels, strata=labels)
        fits = [levels.contrast("b", kind=kind)]
        if law != "rare":
            combine = np.subtract if comparison is Difference else np.divide
            function = sampled(lambda a, b, axis=None: combine(a.mean(axis), b.mean(axis)), 9999)
            fits.append(function.fit_samples(a, b))
        for fit in fits:
            if np.isinf(expected[1]):
                np.testing.assert_allclose(limits(fit), expected, rtol=0.1)
            else:
                assert_close(limits(fit), expected, 0.1)


class TestNoCliffs:
    @pytest.mark.parametrize("statistic", ["mean", "var", "median", variance])
    def test_in_the_number_of_rows(self, statistic):
        x = np.random.default_rng(1).exponential(size=600)
        fits = {n: sampled(statistic, 1999).fit(x[:n]) for n in (8, 99, 100, 500, 501)}
        assert len({fit.confidence_interval().method for fit in fits.values()}) == 1
        if statistic != "median":  # One more row may well move its limits by a whole rank.
            assert_close(limits(fits[99]), limits(fits[100]), 0.1)
            assert_close(limits(fits[500]), limits(fits[501]), 0.1)

    @pytest.mark.parametrize("law", LAWS)
    @pytest.mark.parametrize("statistic", ["mean", "var", "median"])
    def test_in_the_size_of_other_levels(self, statistic, law):
        rng = np.random.default_rng(0)
        own = LAWS[law](rng, 30)
        expected = limits(sampled(statistic, 3999).fit(own))
        for size in (20, 7000):
            labels = np.repeat(["own", "rest"], [30, size])
            x = np.r_[own, LAWS[law](rng, size)]
            fit = sampled(statistic, 3999).fit(x, by=labels, strata=labels)
            assert_close(tuple(fit.confidence_interval()["own"]), expected, 0.1)

    def test_at_a_null_value_of_zero(self):
        fit = sampled("mean").fit([0.2, 0.4, 1.1, 3.0, 6.5])
        assert fit.p_value(-0.01) == pytest.approx(fit.p_value(0), abs=0.005)


class TestRanges:
    @pytest.mark.parametrize("seed", range(20))
    def test_of_a_callable_hold(self, seed):
        x, noise = np.random.default_rng(seed).lognormal(size=(2, 8))
        assert sampled(variance).fit(x).confidence_interval(0.999).low >= 0
        low, high = sampled(correlation, 199).fit(x, x + noise).confidence_interval(0.99)
        assert -1 <= low < high <= 1

    @pytest.mark.parametrize("seed", range(20))
    def test_of_ten_skewed_positive_values_have_no_negative_limit(self, seed):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(0, 2, 10)
        for statistic in ("mean", mean, FromMeans(lambda x: x)):
            assert sampled(statistic).fit(x).confidence_interval().low >= 0
        weighted = sampled("mean").set_params(weight_type="sampling")
        assert weighted.fit(x, sample_weight=rng.lognormal(size=10)).confidence_interval().low >= 0

    def test_are_not_guessed_from_the_sign_of_the_data(self):
        """The sign test cannot reject 0 at 95% on five rows, so Student's limit stands."""
        x = np.array([0.2, 0.4, 1.1, 3.0, 6.5])
        expected = stats.ttest_1samp(x, 0).confidence_interval().low
        assert sampled("mean").fit(x).confidence_interval().low == pytest.approx(expected)
