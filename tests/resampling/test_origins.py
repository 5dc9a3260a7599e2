"""``origins`` tells a callable which rows are copies of one row, or of one cluster."""

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor

from skboot import ExactBootstrap, MonteCarloBootstrap, ParametricBootstrap

ROWS = np.arange(40)


def boot(statistic, **options):
    return MonteCarloBootstrap(statistic, n_resamples=29, random_state=0, **options)


def same_partition(a, b):
    return len(set(a)) == len(set(b)) == len(set(zip(a, b, strict=True)))


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ({}, {}),
        ({}, {"strata": ROWS % 3}),
        ({}, {"by": ROWS % 2}),
        ({}, {"groups": ROWS % 10}),
        ({}, {"groups": ROWS % 10, "strata": ROWS % 2}),
        ({"scheme": "circular_block"}, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*blocks of")
def test_copies_share_a_label_and_nothing_else_does(options, design):
    units = design.get("groups", ROWS)

    def statistic(rows, origins):
        assert same_partition(units[rows], origins)
        return rows.mean()

    fit = boot(statistic, on_failure="raise", **options).fit(ROWS, **design)
    assert np.all(fit.failure_rate_ == 0)


def test_it_is_not_mistaken_for_y():
    def distinct(x, origins=None, axis=-1):
        return len(set(origins))

    fit = boot(distinct).fit(ROWS % 2)
    assert fit.estimate_ == 40
    assert list(fit.replicates_) == [len(set(fit.resample_indices(b))) for b in range(29)]


def test_two_samples_share_no_label():
    fit = boot(lambda a, b, origins: len(set(np.concatenate(origins)))).fit_samples(ROWS, ROWS)
    assert fit.estimate_ == 80
    assert fit.replicates_[0] == sum(len(set(rows)) for rows in fit.resample_indices(0))


@pytest.mark.parametrize(("data", "weights"), [([1, 1, 1, 2, 2], None), ([1, 2], [3, 2])])
def test_an_exact_fit_tells_equal_rows_apart(data, weights):
    fit = ExactBootstrap(lambda x, origins: len(set(origins)), weight_type="frequency")
    fit.fit(data, sample_weight=weights)
    assert fit.estimate_ == 5
    assert fit.distribution_.mean() == pytest.approx(5 * (1 - 0.8**5))


def test_the_rows_that_a_family_draws_are_all_new():
    def scaled_mean(x, origins):
        return x.mean() * len(set(origins)) / len(x)

    options = {"n_resamples": 29, "random_state": 0}
    found = ParametricBootstrap("normal", statistic=scaled_mean, **options).fit(ROWS)
    expected = ParametricBootstrap("normal", statistic=lambda x: x.mean(), **options).fit(ROWS)
    np.testing.assert_allclose(found.replicates_, expected.replicates_)


def test_cross_validation_no_longer_leaks():
    def score(X, y, origins):
        return cross_val_score(KNeighborsRegressor(1), X, y, groups=origins, cv=GroupKFold()).mean()

    fit = boot(score).fit(*load_diabetes(return_X_y=True))
    assert abs(fit.bias_) < fit.standard_error_
    assert fit.replicates_.max() < 0.3  # Where the leaking replicates begin.
