"""The random stream: its definition, its distribution, and the agreement of its three forms."""

from itertools import pairwise

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skboot._kernels import stream as kernels
from skboot._sample.batches import CountBatch, IndexBatch, SumTable
from skboot._sample.stream import Stream, make_key, subkey, uniforms

# The chance that one statistical check fails on a perfect generator. There are about a hundred.
ALPHA = 1e-5
KEY = make_key(0)


def plain(n, size=None, key=KEY):
    return Stream(key, np.array([0, n]), np.array([n if size is None else size]))


def assert_fits(observed, expected):
    """Pearson's test, on both tails: counts that are too even are as wrong as uneven ones."""
    p = stats.chisquare(np.ravel(observed), np.ravel(expected)).pvalue
    assert ALPHA / 2 < p < 1 - ALPHA / 2


def assert_uniform(values, n):
    assert values.max() < n
    assert_fits(np.bincount(values.ravel(), minlength=n), np.full(n, values.size / n))


def assert_independent(first, second, n):
    """Pairs of draws from ``range(n)`` are uniform over the square."""
    assert_uniform(first.astype(np.int64) * n + second, n * n)


def assert_binomial(values, n, p):
    law = stats.binom(n, p)
    assert values.min() >= 0
    assert values.max() <= n
    levels = np.r_[0.001, np.linspace(0.02, 0.98, 49), 0.999]
    cuts = np.unique(np.r_[law.ppf(levels), law.ppf(levels) - 1])
    cuts = cuts[(law.cdf(cuts) * len(values) >= 10) & (law.sf(cuts) * len(values) >= 10)]
    observed = np.bincount(np.searchsorted(cuts, values), minlength=len(cuts) + 1)
    assert_fits(observed, len(values) * np.diff(np.r_[0, law.cdf(cuts), 1]))


def splitmix(state, position):
    z = np.atleast_1d(np.uint64(position)) + np.uint64(1)
    z = np.uint64(state) + z * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def reference_draws(replicate, n, size):
    """The definition of the stream in NumPy. Also returns how many words were rejected."""
    digits = 2 if n <= 4096 else 1
    span, rejections = n**digits, 0
    state = splitmix(splitmix(KEY, replicate), 0)[0]
    words = splitmix(state, np.arange(-(-size // (16 * digits)) * 8))
    while True:
        products = words.view(np.uint32).astype(np.int64) * span
        rejected = (products % 2**32 < 2**32 % span).reshape(-1, 2).any(axis=1)
        if not rejected.any():
            break
        rejections += rejected.sum()
        words[rejected] = splitmix(words[rejected], 0)
    numbers = (products >> 32).reshape(-1, 16)
    return np.hstack(divmod(numbers, n) if digits == 2 else [numbers]).ravel()[:size], rejections


def test_reference_is_splitmix64():
    assert splitmix(0, np.arange(2)).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


@pytest.mark.parametrize("n", [1, 2, 7, 1000, 4096, 4097, 65536])
@pytest.mark.parametrize("size", [1, 33, 1024, 2501])
def test_draws_follow_the_definition(n, size):
    assert_array_equal(plain(n, size).draw(5, 6).indices[0], reference_draws(5, n, size)[0])


@pytest.mark.parametrize("n", [4000, 65000])
def test_rejected_words_are_redrawn(n):
    """The bias that rejection removes is too small for a chi-square test to see."""
    expected, rejections = reference_draws(0, n, 2_000_000)
    assert rejections > 0
    assert_array_equal(plain(n, len(expected)).draw(0, 1).indices[0], expected)


@pytest.mark.parametrize("n", [2, 3, 7, 100, 1001, 4095, 4096, 4097, 65535, 65537, 200_003])
def test_draws_are_uniform(n):
    assert_uniform(plain(n).draw(0, min(20_000, 3_000_000 // n)).indices, n)


@pytest.mark.parametrize("n", [3, 4])
def test_every_resample_is_equally_likely(n):
    assert_uniform(plain(n).draw(0, 50_000).indices @ n ** np.arange(n), n**n)


@pytest.mark.parametrize("lag", [1, 2, 16, 32, 1024])
@pytest.mark.parametrize("n", [31, 4000, 5000, 70_000])
def test_draws_within_a_replicate_are_independent(n, lag):
    """Lag 1 pairs the halves of a word, lag 16 the digits of a half, and lag 1024 two buffers."""
    cells = 31 if n == 31 else 20
    pairs = plain(n, 4096).draw(0, 100).indices.reshape(-1, 2, lag)
    assert_independent(pairs[:, 0] % cells, pairs[:, 1] // (n // cells), cells)


def test_segments_of_a_large_stratum_get_binomial_shares():
    n, size = 70_001, 500
    stream = plain(n, size)
    assert len(stream.edges) > 2
    indices = stream.draw(0, 5000).indices
    for first, stop in [(0, 4096), (3000, 40_000), (stream.edges[-2], n)]:
        inside = ((first <= indices) & (indices < stop)).sum(axis=1)
        assert_binomial(inside, size, (stop - first) / n)


@pytest.mark.parametrize("position", [0, 4, -1])
def test_a_large_stratum_is_drawn_in_random_order(position):
    assert_uniform(plain(70_000, 9).draw(0, 20_000).indices[:, position] // 1000, 70)


def test_strata_are_drawn_apart_and_independently():
    stream = Stream(KEY, np.array([0, 7, 8, 15, 70_015]), np.array([7, 2, 7, 5]))
    first, single, second, large = np.split(stream.draw(0, 10_000).indices, [7, 9, 16], axis=1)
    assert (single == 7).all()
    assert_independent(first, second - 8, 7)
    assert_uniform((large - 15) // 100, 700)


def test_draws_follow_unequal_mass():
    mass = np.array([5.0, 0.1, 1.0, 30.0, 2.0, 1.0, 3.0, 0.5])
    batch = Stream(KEY, np.array([0, 5, 8]), np.array([60, 9]), mass).draw(0, 20_000)
    for units, size, position in [(slice(0, 5), 60, 0), (slice(5, 8), 9, -1)]:
        chances, counts = mass[units] / mass[units].sum(), batch.counts[:, units]
        assert (counts.sum(axis=1) == size).all()
        for column, chance in zip(counts.T, chances, strict=True):
            assert_binomial(column, size, chance)
        drawn = np.bincount(batch.indices[:, position], minlength=8)[units]
        assert_fits(drawn, len(batch) * chances)


def test_units_without_mass_are_never_drawn():
    mass = np.array([0.0, 1.0, 0.0, 3.0, 0.0, 0.0])
    counts = Stream(KEY, np.array([0, 6]), np.array([6]), mass).draw(0, 5000).counts
    assert not counts[:, mass == 0].any()
    assert_binomial(counts[:, 1], 6, 0.25)


@pytest.mark.parametrize("lag", [1, 2, 1024])
def test_replicates_are_independent(lag):
    pairs = plain(20).draw(0, 16_384).indices.reshape(-1, 2, lag, 20)
    assert_independent(pairs[:, 0], pairs[:, 1], 20)


@pytest.mark.parametrize("shift", [-1, 0, 1])
@pytest.mark.parametrize("keys", [make_key, lambda k: subkey(KEY, k)], ids=["seeds", "subkeys"])
def test_neighbouring_keys_are_independent(keys, shift):
    """With a shift, replicate b of one key meets a neighbouring replicate of the next."""
    first = [plain(20, key=keys(k)).draw(1, 21).indices for k in range(0, 200, 2)]
    second = [plain(20, key=keys(k)).draw(1 + shift, 21 + shift).indices for k in range(1, 200, 2)]
    assert_independent(np.array(first), np.array(second), 20)


def test_uniforms():
    values = uniforms(KEY, 0, 2000, 50)
    assert values.min() > 0
    assert values.max() < 1
    assert_array_equal(uniforms(KEY, 7, 9, 50), values[7:9])
    cells = (20 * values).astype(np.int64)
    assert_independent(cells[::2], cells[1::2], 20)
    assert_independent(cells[:, ::2], cells[:, 1::2], 20)


@numba.njit
def binomials(key, n, p, size):
    out = np.empty(size, np.int64)
    for i in range(size):
        out[i] = kernels.binomial(kernels.word(key, i), n, p)
    return out


@pytest.mark.parametrize(
    ("n", "p"),
    [
        # Inversion, up to a mean of 10.
        *[(1, 0.3), (5, 0.5), (19, 0.5), (40, 0.9), (1000, 0.0099), (10**9, 2e-9)],
        # Rejection.
        *[(20, 0.5), (1000, 0.01), (100, 0.85), (4097, 0.3), (10**7, 4e-4), (10**9, 0.6)],
    ],
)
def test_binomial_matches_scipy(n, p):
    assert_binomial(binomials(np.uint64(KEY), n, p, 400_000), n, p)


@pytest.mark.parametrize(("n", "p", "value"), [(50, 0.0, 0), (50, 1.0, 50), (0, 0.4, 0)])
def test_binomial_without_chance(n, p, value):
    assert (binomials(np.uint64(KEY), n, p, 100) == value).all()


DESIGNS = {
    "one unit": ([0, 1], [3], None),
    "small": ([0, 7], [7], None),
    "several buffers": ([0, 2501], [2501], None),
    "one draw to a half word": ([0, 5001], [3001], None),
    "strata": ([0, 3, 4, 40, 1100], [5, 2, 0, 1060], None),
    "segments": ([0, 5, 70_006], [5, 70_001], None),
    "mass": ([0, 30, 50], [30, 41], np.arange(1.0, 51.0)),
}


@pytest.fixture(params=DESIGNS)
def stream(request):
    strata, draws, mass = DESIGNS[request.param]
    return Stream(KEY, np.array(strata), np.array(draws), mass)


@pytest.mark.parametrize("n_features", [1, 2, 3, 11])
def test_sums_counts_and_indices_describe_one_resample(stream, n_features):
    # Whole numbers, whose sums are exact in any order.
    features = np.random.default_rng(0).integers(-(10**6), 10**6, (n_features, stream.n_units))
    batch = stream.draw(3, 12)
    counts = np.array([np.bincount(row, minlength=stream.n_units) for row in batch.indices])
    for form in [batch, IndexBatch(batch.indices, stream.n_units), CountBatch(counts)]:
        assert_array_equal(form.counts, counts)
        assert_array_equal(form.sizes, counts.sum(axis=1))
        assert_array_equal(np.sort(form.indices), np.sort(batch.indices))
        assert_array_equal(form.sums(SumTable(features)), features @ counts.T)


@pytest.mark.parametrize("cuts", [range(13), [0, 5, 6, 12], [0, 11, 12]])
def test_batching_changes_no_bit(stream, cuts):
    features = np.random.default_rng(0).normal(size=(3, stream.n_units))
    table, whole = SumTable(features), stream.draw(0, 12)
    sums = whole.sums(table)
    assert_allclose(sums, features @ whole.counts.T, rtol=0, atol=1e-9)
    parts = [(stream.draw(a, b), np.arange(a, b)) for a, b in pairwise(cuts)]
    picked = np.array([9, 2, 2, 11])
    for part, which in [*parts, (whole.select(picked), picked)]:
        assert_array_equal(part.indices, whole.indices[which])
        assert_array_equal(part.counts, whole.counts[which])
        assert_array_equal(part.sums(table), sums[:, which])


def test_a_sum_does_not_depend_on_the_other_features(stream):
    features = np.random.default_rng(0).normal(size=(5, stream.n_units))
    batch = stream.draw(0, 4)
    assert_array_equal(batch.sums(SumTable(features))[:1], batch.sums(SumTable(features[:1])))
