"""The routes where enumeration cannot follow: published values, closed forms, whole numbers."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skboot import ExactBootstrap
from skboot.datasets import load_old_faithful
from skboot.exceptions import TooManyResamplesError
from skboot.statistics import Difference, Quantile

TABLE_1 = [10, 50, 180, 253, 40, 127, 210, 100, 20, 10]


def percentile(fit, level=0.95):
    return tuple(fit.confidence_interval(level, method="percentile"))


@pytest.mark.parametrize(
    ("statistic", "n", "mean", "sd", "limits", "atoms"),
    [
        ("mean", 20, 5.174, 0.44663878022, (4.30, 6.05, 4.05, 6.35), 181),
        ("mean", 30, 5.174, 0.36467903696, (4.4666667, 5.9, 4.2666667, 6.1333333), 271),
        ("var", 20, 3.989724, 0.91789960735, (2.3684211, 5.9578947, 1.9578947, 6.6947368), 1705),
        ("var", 30, 3.989724, 0.73650099924, (2.6712644, 5.5505747, 2.3264368, 6.1195402), 3477),
    ],
)
def test_kisielinska_table_1(statistic, n, mean, sd, limits, atoms):
    fit = ExactBootstrap(statistic, weight_type="probability", resample_size=n)
    fit.fit(np.arange(1, 11), sample_weight=TABLE_1)
    assert fit.algorithm_ == "lattice" and len(fit.distribution_.values) == atoms
    assert_allclose([fit.distribution_.mean(), fit.standard_error_], [mean, sd], rtol=1e-10)
    assert_allclose(percentile(fit) + percentile(fit, 0.99), limits, rtol=0, atol=1e-7)


def test_old_faithful():
    x = load_old_faithful().eruption_seconds
    median, mean = ExactBootstrap("median").fit(x), ExactBootstrap("mean").fit(x)
    assert (median.algorithm_, mean.algorithm_) == ("order", "lattice")
    assert median.confidence_interval(0.9, method="basic") == (234.5, 250)
    assert_allclose(median.standard_error_, 4.7772138808, rtol=1e-10)
    assert_allclose(mean.error_probability(5), 0.2276914511, rtol=1e-9)


def test_mean_of_twenty_reals():
    primes = [p for p in range(2, 72) if all(p % q for q in range(2, p))]
    fit = ExactBootstrap().fit(np.sqrt(primes))
    law = fit.distribution_
    assert (fit.algorithm_, fit.n_resamples_) == ("meet_in_the_middle", math.comb(39, 20))
    assert_allclose(percentile(fit), (4.2664958624, 6.1561105964), rtol=1e-10)
    assert_allclose(law.ppf([0, 1]), np.sqrt([2, 71]))
    # The most extreme resamples: one value 20 times, and 19 times with its neighbour once.
    assert_allclose(law.cdf(2**0.5), 20.0**-20)
    assert_allclose(law.sf(71**0.5 - 0.015), 21 * 20.0**-20)
    with pytest.raises(TooManyResamplesError, match="too many values to list"):
        law.values  # noqa: B018


def test_meeting_in_the_middle_agrees_with_convolution_on_many_tied_rows():
    x = np.repeat([0, 37, 101, 350, 351, 733], [30, 5, 12, 1, 20, 2])
    a, b = (ExactBootstrap(algorithm=r).fit(x) for r in ("meet_in_the_middle", "lattice"))
    q = np.array([1e-30, 1e-12, 0.01, 0.4, 0.5, 0.9, 1 - 1e-12])
    points = b.distribution_.ppf(q)
    assert_allclose(a.distribution_.ppf(q), points, atol=1e-11)
    assert_allclose(a.distribution_.cdf(points), b.distribution_.cdf(points), rtol=1e-10)
    assert_allclose(a.distribution_.sf(points), b.distribution_.sf(points), rtol=1e-10)


def test_convolution_matches_whole_numbers_in_every_atom():
    counts, n = [7, 0, 60, 3, 30], 100
    ways = np.ones(1, object)
    for _ in range(n):
        ways = np.convolve(ways, np.array(counts, object))
    law = (
        ExactBootstrap("sum", weight_type="frequency")
        .fit(range(5), sample_weight=counts)
        .distribution_
    )
    assert_array_equal(law.values, np.flatnonzero(ways))
    assert_allclose(law.probabilities, [w / n**n for w in ways if w], rtol=1e-12)


@pytest.mark.parametrize("n", [100_000, 5_000_000])
def test_ratings_of_a_binomial_law_keep_their_far_tails(n):
    fit = ExactBootstrap("sum", weight_type="probability", resample_size=n, algorithm="lattice")
    if n > 10**6:
        fit.set_params(algorithm="fft")
    law = fit.fit(range(5), sample_weight=[1, 4, 6, 4, 1]).distribution_
    truth = stats.binom(4 * n, 0.5)
    points = np.rint(2 * n + truth.std() * np.array([-35, -20, -6, -2, 0, 3, 7, 30]))
    rtol, atol = (1e-11, 0) if fit.algorithm_ == "lattice" else (0, 1e-12)
    assert_allclose(law.cdf(points), truth.cdf(points), rtol, atol)
    assert_allclose(law.sf(points), truth.sf(points), rtol, atol)
    assert_array_equal(law.ppf([0, 0.025, 0.975, 1]), [0, *truth.ppf([0.025, 0.975]), 4 * n])
    assert (law.probabilities >= 0).all()


@pytest.mark.parametrize("zeros", [0, 0.97])
def test_transform_agrees_with_direct_convolution(zeros):
    rng = np.random.default_rng(0)
    x = rng.lognormal(3, 1, 300).round() * (rng.random(300) >= zeros) * (1 + 20 * zeros) // 1
    a, b = (ExactBootstrap(algorithm=r).fit(x).distribution_ for r in ("fft", "lattice"))
    assert_allclose(a.cdf(b.values), b.cdf(b.values), rtol=0, atol=1e-12)
    assert np.isin(a.values, b.values).all()


def test_neighbours_on_a_grid_stay_apart_beside_a_large_offset():
    counts = [30_000, 50_000, 20_000]
    near, far = (
        ExactBootstrap(weight_type="frequency").fit(np.arange(3) + c, sample_weight=counts)
        for c in (0, 10**9)
    )
    assert_allclose(far.distribution_.cdf(far.estimate_), near.distribution_.cdf(near.estimate_))


def test_variance_of_many_rows_has_its_closed_moments_and_extremes():
    n = 500
    x = np.repeat([0, 1, 3], [1, 489, 10])
    fit = ExactBootstrap("var", algorithm="lattice").fit(x)
    m2, m4 = stats.moment(x, [2, 4])
    assert_allclose(fit.distribution_.mean(), m2, rtol=1e-12)
    assert_allclose(fit.standard_error_**2, (m4 - m2**2 * (n - 3) / (n - 1)) / n, rtol=1e-11)
    # The greatest has a probability far below the least float.
    assert_allclose(fit.distribution_.ppf([0, 1]), [0, np.var([0, 3] * 250, ddof=1)])


def test_odd_median_and_maximum_follow_their_laws():
    n = 100_001
    x, k = np.arange(1.0, n + 1), np.array([45_000, 49_000, 50_000, 50_700, 55_000])
    law = ExactBootstrap("median").fit(x).distribution_
    assert_allclose(law.cdf(k), stats.binom.sf(n // 2, n, k / n), rtol=1e-10)
    assert_allclose(law.sf(k), stats.binom.cdf(n // 2, n, k / n), rtol=1e-10)
    assert_array_equal(law.ppf([0, 1]), [1, n])
    k = n - np.array([1, 5, 300])
    assert_allclose(ExactBootstrap("max").fit(x).distribution_.cdf(k), (k / n) ** n, rtol=1e-10)


def test_even_median_matches_rational_arithmetic():
    x, counts, n = [0, 1, 4, 16, 64], [10, 70, 3, 100, 17], 200
    F = [Fraction(int(c), n) for c in np.r_[0, np.cumsum(counts)]]

    def jointly_at_most(i, j):
        """P(the 100th draw is among the first i values, and the 101st among the first j)."""
        i = min(i, j)
        more = sum(math.comb(n, c) * F[i] ** c * (1 - F[i]) ** (n - c) for c in range(101, n + 1))
        return more + math.comb(n, 100) * F[i] ** 100 * ((1 - F[i]) ** 100 - (1 - F[j]) ** 100)

    G = np.array([[jointly_at_most(i, j) for j in range(6)] for i in range(6)])
    table = np.diff(np.diff(G, axis=0), axis=1)
    atoms = sorted(((x[i] + x[j]) / 2, float(table[i, j])) for j in range(5) for i in range(j + 1))
    law = (
        ExactBootstrap("median", weight_type="frequency").fit(x, sample_weight=counts).distribution_
    )
    assert_allclose(np.c_[law.values, law.probabilities], atoms, rtol=1e-11)


@pytest.mark.parametrize("q", [0.5, 0.9])
def test_interpolated_quantile_of_many_values_has_the_mean_of_its_order_statistics(q):
    n = 10_000
    x, edges = np.sort(np.random.default_rng(0).lognormal(size=n)), np.arange(n + 1) / n
    whole, share = divmod((n - 1) * q, 1)
    means = [np.diff(stats.beta.cdf(edges, r, n - r + 1)) @ x for r in (whole + 1, whole + 2)]
    fit = ExactBootstrap(Quantile(q)).fit(x)
    assert fit.algorithm_ == "order" and fit.n_resamples_ == math.inf
    assert_allclose(fit.distribution_.mean(), (1 - share) * means[0] + share * means[1], rtol=1e-12)


def test_difference_of_proportions_matches_two_binomials():
    m, n = 30_000, 20_011
    fit = ExactBootstrap(Difference()).fit_samples(np.arange(m) < 3300, np.arange(n) < 2000)
    assert fit.algorithm_ == "lattice"
    k = np.arange(n + 1)
    chances = stats.binom.pmf(k, n, 2000 / n)
    at_most_zero = chances @ stats.binom.cdf(k * m // n, m, 3300 / m)
    assert_allclose(fit.distribution_.cdf(0), at_most_zero, rtol=1e-10)
    assert_allclose(fit.p_value(0, method="percentile"), 2 * at_most_zero, rtol=1e-8)
    low = percentile(fit)[0]
    tails = [chances @ stats.binom.cdf((low + e + k / n) * m, m, 0.11) for e in (-1e-12, 1e-12)]
    assert tails[0] < 0.025 <= tails[1]


def test_difference_of_a_median_with_itself_is_symmetric():
    x = np.random.default_rng(0).normal(size=400)
    fit = ExactBootstrap(Difference("median")).fit_samples(x, x)
    low, high = percentile(fit)
    single = ExactBootstrap("median").fit(x)
    tied = (single.distribution_.probabilities**2).sum()
    assert fit.algorithm_ == "order" and low == -high
    assert_allclose(fit.distribution_.cdf(0), (1 + tied) / 2)
    assert_allclose(fit.standard_error_, 2**0.5 * single.standard_error_)
