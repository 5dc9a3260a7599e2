"""The wild bootstrap-t with the null imposed, against refits and against wildboottest."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from wildboottest.wildboottest import wildboottest

from skboot import MonteCarloBootstrap
from skboot.exceptions import BootstrapWarning, DesignWarning, MethodUnavailableError
from skboot.models import ModelParameters

pytestmark = pytest.mark.filterwarnings("ignore:There are only . clusters")


def boot(model=None, n_resamples=999, random_state=0, **options):
    options = {"n_resamples": n_resamples, "random_state": random_state, **options}
    return MonteCarloBootstrap(model or LinearRegression(), scheme="wild", **options)


def clustered(n_clusters, seed=0):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat(np.arange(n_clusters), rng.integers(3, 20, n_clusters)))
    both = rng.normal(size=(len(groups), 3)) + rng.normal(size=(n_clusters, 3))[groups]
    return both[:, :2], 1 + 0.3 * both[:, 0] + both[:, 2], groups


def refitted_p_value(fit, X, y, weights, j, null):
    """From a refit and a sandwich for each replicate, with the fit's own signs."""
    batch, roots = fit._result.source.designs[0].draw(0, 999), np.sqrt(weights)
    A = sm.add_constant(X, prepend=False) * roots[:, None]
    others, z = np.delete(A, j, axis=1), y * roots - null * A[:, j]
    fitted, solver = others @ np.linalg.pinv(others) @ z, np.linalg.pinv(A)
    responses = np.vstack([z, fitted + batch.signs[:, batch.units] * (z - fitted)])
    coefficients = responses @ solver.T
    scores = ((responses - coefficients @ A.T) * solver[j]) @ np.eye(batch.n_units)[batch.units]
    t = np.abs(coefficients[:, j]) / np.linalg.norm(scores, axis=1)
    return np.mean(t[1:] >= t[0] * (1 - 1e-9))


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("n_clusters", [7, 20, None])
def test_p_values_against_refits(n_clusters, is_weighted):
    X, y, groups = clustered(n_clusters or 4)
    weights = np.linspace(0.2, 3, len(y)) if is_weighted else np.ones(len(y))
    given = {"sample_weight": weights, "groups": groups if n_clusters else None}
    fit = boot(weight_type="sampling").fit(X, y, **given)
    for away in (-3, -1.5, 0.4, 2):
        found = fit.p_value(fit.estimate_ + away * fit.standard_error_, method="studentized")
        for j in range(3):
            # An interval has no holes, so a null takes the greatest p-value from it outwards.
            nulls = fit.estimate_[j] + away * fit.standard_error_[j] * np.geomspace(1, 100, 200)
            expected = (refitted_p_value(fit, X, y, weights, j, null) for null in nulls)
            first = next(p for p in expected if p > found[j] - 2 / 999)
            assert first < found[j] + 2 / 999


def test_grunfeld_against_wildboottest():
    data = sm.datasets.grunfeld.load_pandas().data.query("firm != 'American Steel'")
    X, firms = data[["value", "capital"]], data.firm.factorize()[0]
    fit = boot(n_resamples=9999).fit(X, data.invest, groups=firms)
    model = sm.OLS(data.invest, sm.add_constant(X))
    with pytest.warns(UserWarning, match="enumeration"):
        peer = wildboottest(model, 9999, cluster=firms, param="capital", parallel=False, show=False)
    # It lists all 1,024 sign vectors, and may or may not count the two that tie with the data.
    expected, found = peer["p-value"].iloc[0], fit.p_value(0, method="studentized")[1]
    assert abs(found - expected) < 2 / 1024 + 3 * np.sqrt(expected / 9999)
    assert found > 0.02


def test_limits_invert_the_test_and_are_stored():
    X, y, groups = clustered(12)
    fit = boot().fit(X, y, groups=groups)
    interval = fit.confidence_interval(0.9, method="studentized")
    for limit in interval:
        assert_allclose(fit.p_value(limit, method="studentized"), 0.1, atol=0.004)
    high = fit.confidence_interval(0.95, method="studentized", alternative="less").high
    assert_allclose(high, interval.high)
    assert (
        pickle.loads(pickle.dumps(fit)).confidence_interval(0.9, method="studentized") == interval
    )


def test_monte_carlo_error_is_the_spread_between_seeds():
    X, y, groups = clustered(25)
    fits = (boot(None, 399, seed).fit(X, y, groups=groups) for seed in range(30))
    found = [fit.confidence_interval(0.8, method="studentized") for fit in fits]
    spreads = np.std([tuple(one) for one in found], axis=0, ddof=1)
    assert 0.75 < np.mean(spreads / np.mean([one.monte_carlo_error for one in found], 0)) < 1.3


def test_scalers_targets_and_attributes_are_followed():
    X, y, groups = clustered(12)
    expected = boot().fit(X / X.std(axis=0), y, groups=groups)
    model = ModelParameters(make_pipeline(StandardScaler(), LinearRegression()), "coef_")
    fit = boot(model).fit(X, np.column_stack([y**2, y]), groups=groups)
    found, expected = (one.confidence_interval(method="studentized") for one in (fit, expected))
    assert_allclose(found.low[1], expected.low[:2])


def test_five_clusters_cannot_reject_at_five_per_cent():
    X, y, groups = clustered(5)
    fit = boot().fit(X, y, groups=groups)
    assert (fit.p_value(1e3, method="studentized") > 0.05).all()
    with pytest.warns(BootstrapWarning, match="too few clusters"):
        assert np.isinf(tuple(fit.confidence_interval(method="studentized"))).all()


def test_a_coefficient_that_no_cluster_can_test_has_no_limits():
    _, y, groups = clustered(8)
    with pytest.warns(DesignWarning, match="exactly"):
        fit = boot().fit(np.eye(8)[groups][:, 1:], y, groups=groups)
    with pytest.warns(BootstrapWarning):
        assert_array_equal(fit.confidence_interval(method="studentized").high, np.inf)


def test_a_penalty_is_refused():
    X, y, groups = clustered(8)
    with pytest.raises(MethodUnavailableError):
        boot(Ridge()).fit(X, y, groups=groups).confidence_interval(method="studentized")
