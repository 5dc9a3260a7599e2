"""Direct draws of counts and of order statistics are ordinary resamples."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import f1_score

from skboot import MonteCarloBootstrap
from skboot._sample import CountBatch, Stream, make_key
from skboot.schemes._ordered import Ordered
from skboot.schemes._tied import Tied
from skboot.statistics import Difference, Quantile

N = 25_000
RNG = np.random.default_rng(0)
REALS = RNG.normal(size=N)
EVENTS = RNG.random(N) < 0.1
GUESSES = RNG.random(N) < 0.2
REVENUE = RNG.exponential(size=N) * (RNG.random(N) < 0.3)
ARM = RNG.choice(3, N, p=[0.6, 0.3999, 0.0001]) % 2
LEVELS = np.r_[2, 2, 2, ARM[3:]]
REGION = RNG.integers(3, size=N)
Q = [0, 0.5, 0.50001, 0.9, 1]


def fitted(statistic, *data, size=40, options=None, **design):
    estimator = MonteCarloBootstrap(
        statistic, n_resamples=size, random_state=0, on_failure="ignore", **options or {}
    )
    return estimator.fit(*data, **design)


def design_of(fit):
    return type(fit._result.source.designs[0])


def by_level(function, x, levels):
    def each(rows):
        parts = [x[rows][levels[rows] == k] for k in np.unique(levels)]
        return np.ravel([function(part) if len(part) else np.nan for part in parts])

    return each


CASES = {
    "share": (Tied, "mean", [EVENTS], {}, lambda i: EVENTS[i].mean()),
    "zeros": (Tied, "var", [REVENUE], {}, lambda i: REVENUE[i].var(ddof=1)),
    "metric": (Tied, "f1", [EVENTS, GUESSES], {}, lambda i: f1_score(EVENTS[i], GUESSES[i])),
    "strata": (Tied, "mean", [REVENUE], {"strata": REGION}, lambda i: REVENUE[i].mean()),
    "levels": (Tied, "sum", [REVENUE], {"by": LEVELS}, by_level(np.sum, REVENUE, LEVELS)),
    "clusters": (
        Tied,
        "mean",
        [EVENTS],
        {"groups": np.arange(N) % 21_000},
        lambda i: EVENTS[i].mean(),
    ),
    "quantiles": (Ordered, Quantile(Q), [REALS], {}, lambda i: np.quantile(REALS[i], Q)),
    "tied median": (
        Ordered,
        "median",
        [REALS.round(2)],
        {},
        lambda i: np.median(REALS.round(2)[i]),
    ),
    "medians": (Ordered, "median", [REALS], {"by": LEVELS}, by_level(np.median, REALS, LEVELS)),
    "medians of strata": (
        Ordered,
        "median",
        [REALS],
        {"by": 2 * REGION + ARM, "strata": REGION},
        by_level(np.median, REALS, 2 * REGION + ARM),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_rows_of_a_resample_reproduce_its_replicate(case):
    kind, statistic, data, design, plain = CASES[case]
    fit = fitted(statistic, *data, **design)
    assert design_of(fit) is kind
    np.testing.assert_allclose(fit.estimate_, plain(np.arange(N)), rtol=1e-10)
    counts = np.zeros(N)
    for b in range(40):
        rows = fit.resample_indices(b)
        np.testing.assert_allclose(fit.replicates_[b], plain(rows), rtol=1e-10)
        counts += np.bincount(rows, minlength=N)
    if "strata" in design:
        np.testing.assert_array_equal(REGION[rows], REGION)
    # Every row is drawn as often as any other, and in no particular place.
    assert counts.var() == pytest.approx(40, rel=0.06)
    assert abs(stats.spearmanr(data[0][rows][1:], data[0][rows][:-1]).statistic) < 0.03
    fewer = fitted(statistic, *data, size=7, **design)
    np.testing.assert_array_equal(fewer.replicates_, fit.replicates_[:7])


def test_a_count_is_binomial():
    counts = fitted("sum", EVENTS, size=20_000).replicates_
    values = np.arange(2300, 2700)
    observed = (counts[:, np.newaxis] <= values).mean(axis=0)
    expected = stats.binom.cdf(values, N, EVENTS.mean())
    assert np.abs(observed - expected).max() < 1.95 / 20_000**0.5  # Kolmogorov's, at 0.1%.


@pytest.mark.parametrize("rank", [0, 3, 12_000, N - 1])
def test_an_order_statistic_has_its_exact_distribution(rank):
    drawn = fitted(Quantile([0.3, rank / (N - 1)]), np.arange(N), size=20_000).replicates_[:, 1]
    values = np.arange(max(rank - 400, 0), min(rank + 400, N))
    observed = (drawn.round()[:, np.newaxis] <= values).mean(axis=0)
    expected = stats.binom.sf(rank, N, (values + 1) / N)
    assert np.abs(observed - expected).max() < 1.95 / 20_000**0.5


def test_standard_errors_of_a_quantile_are_those_of_its_rows():
    source = fitted(Quantile([0.5, 0.9]), REALS)._result.source
    evaluator = source.problem.evaluator
    batch = source.designs[0].draw(0, 9)
    direct = evaluator.standard_errors([batch], None)
    np.testing.assert_allclose(direct, evaluator.standard_errors([CountBatch(batch.counts)], None))


def test_two_samples_each_get_their_own_draws():
    estimator = MonteCarloBootstrap(Difference("median"), n_resamples=9, random_state=0)
    fit = estimator.fit_samples(REALS, REVENUE[:100])
    a, b = fit.resample_indices(8)
    assert design_of(fit) is Ordered
    assert fit.replicates_[8] == pytest.approx(np.median(REALS[a]) - np.median(REVENUE[b]))


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_up_to_twenty_thousand_rows_keep_the_plain_stream(statistic):
    n = 20_000
    expected = Stream(make_key(0), np.array([0, n]), np.array([n])).draw(3, 4).indices[0]
    np.testing.assert_array_equal(fitted(statistic, EVENTS[:n]).resample_indices(3), expected)
