"""The limits of predictions: against a root of their definition, and their coverage."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from stored_designs import FITS, MODELS, TREND

from skboot.models._limits import error_limits, mean_limits


@pytest.mark.parametrize(("scale", "digits"), [(0, 9), (0.01, 9), (1, 9), (1, 0), (100, 9)])
def test_quantiles_of_a_residual_plus_a_deviation(scale, digits):
    rng = np.random.default_rng(0)
    values, residuals = scale * rng.normal(size=(47, 5)), rng.standard_t(2, 150).round(digits)
    values[::4, 0], values[:, 4], levels = np.nan, np.nan, np.array([0.05, 0.95])
    with np.errstate(all="ignore"):
        limits, _ = error_limits(values, np.tile(residuals, (11, 1)), levels)
    assert np.isnan(limits[:, 4]).all()

    def excess(x, deviations, level):
        steps = np.arange(1, 151) / 151
        return np.interp(x - deviations, np.sort(residuals), steps, 0, 1).mean() - level

    for column, found in zip(values.T[:4], limits.T, strict=False):
        deviations = column[~np.isnan(column)] - np.nanmean(column)
        expected = [optimize.bisect(excess, -1e4, 1e4, (deviations, level)) for level in levels]
        assert_allclose(found, expected, atol=1e-6 * scale + 1e-10)


def test_limits_of_a_line_through_30_rows_cover():
    """Plain percentiles cover 91.5%. The standard error of the share here is 0.5 points."""
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(1000):
        X = np.c_[np.ones(30), rng.normal(size=30)]
        new = np.c_[np.ones(10), rng.normal(size=10)]
        counts = rng.multinomial(30, np.full(30, 1 / 30), 200)
        weighted = counts[:, np.newaxis] * X.T
        refits = np.linalg.solve(weighted @ X, weighted @ rng.normal(size=(30, 1)))[..., 0] @ new.T
        levels = np.array([0.025, 0.975])
        (low, high), _ = mean_limits(np.zeros(10), refits, levels, size=(30 / 29, 29))
        covered.append((low < 0) & (high > 0))
    assert 0.93 < np.mean(covered) < 0.97


def test_a_stored_regressor_allows_for_its_size():
    stored = pd.read_pickle(FITS)["models"]["regressor"]
    expected = MODELS["regressor"]().predict_interval(TREND[:3], 0.8)
    assert_allclose(tuple(stored.predict_interval(TREND[:3], 0.8)), tuple(expected))
