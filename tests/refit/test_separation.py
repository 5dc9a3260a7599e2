"""Separated coefficients are infinite, against counts in tables and a plain linear programme."""

import warnings

import numpy as np
import pytest
from looped import logistic
from numpy.testing import assert_array_equal
from scipy import optimize, sparse
from sklearn.linear_model import LogisticRegression, PoissonRegressor, TweedieRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler

from skboot import MonteCarloBootstrap
from skboot._refit.separation import infinite_coefficients
from skboot.exceptions import DegenerateWarning, FailedResampleWarning, StatisticWarning
from skboot.models import BootstrapClassifier, ModelParameters

FREE = logistic(0)


def boot(statistic, n_resamples=40):
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=0)


def table(events, exposed):
    """Beside 20 events in 40 other rows."""
    X = 1.0 * (np.arange(exposed + 40) < exposed)[:, np.newaxis]
    return X, 1 * np.r_[np.arange(exposed) < events, np.arange(40) % 2]


@pytest.mark.parametrize(
    ("statistic", "container"),
    [
        (FREE, np.array),
        (logistic(1e-9, tol=1e-8), np.array),
        (make_pipeline(MaxAbsScaler(), FREE), sparse.csr_matrix),
        (ModelParameters(FREE, lambda m: np.exp([m.coef_[0, 0], m.intercept_[0]])), np.array),
    ],
)
def test_separated_refits_are_infinite(statistic, container):
    X, y = table(10, 12)
    with (
        pytest.warns(FailedResampleWarning, match="is infinite on"),
        pytest.warns(StatisticWarning, match="separation"),
    ):
        fit = boot(statistic, 80).fit(container(X), y)
    lacks = [not np.isin(fit.resample_indices(b), [10, 11]).any() for b in range(80)]
    assert_array_equal(fit.replicates_ == np.inf, np.outer(lacks, [True, False]))
    assert fit.diagnostics().set_index("check").value["separated_refits"] == np.mean(lacks)
    with pytest.warns(DegenerateWarning, match="not finite"):
        assert fit.confidence_interval(0.9, method="percentile").high[0] == np.inf


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize(
    ("model", "events"),
    [
        (FREE, 5),
        (FREE, 0),
        (logistic(1e-5), 5),
        (PoissonRegressor(alpha=0), 0),
        (TweedieRegressor(power=1.5, alpha=0), 0),
    ],
)
def test_separated_data_give_no_limits(model, events):
    with pytest.warns(DegenerateWarning, match="data show separation"):
        fit = boot(model).fit(*table(events, 5))
    assert list(fit.diagnostics().check).count("separation") == 1
    assert fit.estimate_[0] == (np.inf if events else -np.inf)
    low, high = fit.confidence_interval()
    assert (low[0], high[0], fit.p_value(0)[0]) == (-np.inf, np.inf, 1)
    assert np.isfinite([low[1], high[1]]).all()


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_complete_separation():
    X = np.random.default_rng(0).normal(size=(40, 2))
    y = X[:, 0] > X[:, 1]
    with pytest.warns(DegenerateWarning, match="data show separation"):
        assert_array_equal(boot(FREE, 10).fit(X, y).estimate_[:2], [np.inf, -np.inf])
    with pytest.warns(DegenerateWarning, match="data show separation"):
        BootstrapClassifier(FREE, n_resamples=2).fit(X, y)


def test_no_alarm_with_a_penalty_or_with_overlap():
    assert np.isfinite(boot(LogisticRegression()).fit(*table(5, 5)).replicates_).all()
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    y = rng.logistic(size=600) < 12 * X[:, 0]
    model = make_pipeline(MaxAbsScaler(), FREE)
    assert np.isfinite(boot(model, 10).fit(X + 2000 * np.eye(2)[1], y).replicates_).all()


def is_separated(X, y):
    """Whether some coefficients never favour another class over a row's own, and not by ties."""
    X, classes = np.c_[X, np.ones(len(X))], np.eye(y.max() + 1)
    Z = np.array(
        [np.kron(classes[k] - other, x) for x, k in zip(X, y, strict=True) for other in classes]
    )
    return optimize.linprog(-Z.sum(axis=0), -Z, np.zeros(len(Z)), bounds=(-1, 1)).fun < -1e-7


@pytest.mark.parametrize("n_classes", [2, 3])
def test_detection_against_a_linear_programme(n_classes):
    rng, found = np.random.default_rng(n_classes), []
    for _ in range(60):
        n = rng.integers(8, 40)
        X = np.c_[rng.normal(size=n) * 10.0 ** rng.integers(-2, 3), rng.random((n, 2)) < 0.3]
        y = np.argsort(np.argsort(X[:, 0] / X[:, 0].std() + rng.normal(size=n))) * n_classes // n
        with warnings.catch_warnings(action="ignore"):  # Also where the solver stops far short.
            model = logistic(0, max_iter=rng.choice([2, 100])).fit(X, y)
        found.append((infinite_coefficients(model, X, y, None) is not None, is_separated(X, y)))
    ours, expected = np.transpose(found)
    assert_array_equal(ours, expected)
    assert 5 < expected.sum() < 55
