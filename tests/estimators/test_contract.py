"""What all five estimators promise alike."""

import numpy as np
import pandas as pd
import pytest
from oracles import X8
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skboot import (
    ConfidenceInterval,
    Distribution,
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)

OPTIONS = {"n_resamples": 199, "random_state": 0}
ESTIMATORS = [
    ExactBootstrap(
        fallback="monte_carlo", max_resamples=10_000, weight_type="frequency", **OPTIONS
    ),
    MonteCarloBootstrap(weight_type="frequency", **OPTIONS),
    ParametricBootstrap(**OPTIONS),
    PopulationBootstrap(**OPTIONS),
    IteratedBiasCorrector(fallback="monte_carlo", max_resamples=10_000, **OPTIONS),
]


@pytest.fixture(params=ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def estimator(request):
    return clone(request.param)


@parametrize_with_checks(ESTIMATORS)
@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_the_fitted_attributes_agree_in_shape(estimator):
    fit = estimator.fit(pd.DataFrame({"a": X8, "b": X8[::-1] ** 2}))
    shape, found = fit.estimate_.shape, fit.confidence_interval(0.8)
    assert isinstance(found, ConfidenceInterval)
    assert isinstance(fit.distribution_, Distribution)
    for value in (fit.bias_, fit.standard_error_, fit.failure_rate_, *found, fit.p_value(1)):
        assert value.shape == shape
    assert list(fit.summary(0.8).index) == fit.statistic_names_
    np.testing.assert_allclose(np.diag(fit.covariance_), fit.standard_error_.ravel() ** 2)
    np.testing.assert_allclose(fit.distribution_.std(), fit.standard_error_)
    assert (found.low < fit.estimate_).all()
    assert (fit.estimate_ < found.high).all()


def test_it_is_the_last_step_of_a_pipeline(estimator):
    X = np.c_[X8, X8[::-1] ** 2]
    expected = clone(estimator).fit(MinMaxScaler().fit_transform(X)).confidence_interval(0.8)
    pipeline = make_pipeline(MinMaxScaler(), estimator).fit(X, np.arange(8))
    assert pipeline[-1].confidence_interval(0.8) == expected


def test_nothing_is_answered_before_or_after_a_failed_fit(estimator):
    with pytest.raises(NotFittedError):
        estimator.confidence_interval()
    with pytest.raises(ValueError, match="nan_policy"):
        estimator.fit(X8).fit([*X8, np.nan])
    assert not hasattr(estimator, "estimate_")
    assert not hasattr(estimator, "distribution_")


def test_changing_what_is_returned_changes_no_later_answer(estimator):
    fit = estimator.fit(np.c_[X8, X8**2])
    expected = fit.confidence_interval(0.8)
    fit.estimate_[:] = 0
    getattr(fit, "replicates_", fit.bias_)[:] = 0
    assert fit.confidence_interval(0.8) == expected


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, int])
def test_every_kind_of_seed_is_reproducible(make):
    first, second, other = (
        MonteCarloBootstrap(n_resamples=50, random_state=make(seed)).fit(X8).replicates_
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, second)
    assert not np.array_equal(first, other)


def test_one_seed_gives_the_same_resamples_for_any_statistic_and_count():
    mean = MonteCarloBootstrap("mean", n_resamples=300, random_state=5).fit(X8)
    total = MonteCarloBootstrap(lambda x: x.sum(), n_resamples=100, random_state=5).fit(X8)
    np.testing.assert_allclose(total.replicates_, 8 * mean.replicates_[:100])
