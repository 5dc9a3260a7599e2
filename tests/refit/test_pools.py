"""A refit that pools other rare levels than the data's model did has another feature."""

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder

from skboot import MonteCarloBootstrap


@pytest.mark.parametrize("options", [{"max_categories": 3}, {"min_frequency": 30}])
@pytest.mark.parametrize("counts", [[100, 31, 29, 8], [29, 100, 31, 8], [8, 29, 31, 100]])
def test_refits_with_another_pool_fail(options, counts):
    rng = np.random.default_rng(0)
    codes = np.repeat(np.arange(4), counts)
    X = np.c_[codes, rng.normal(size=len(codes))]
    y = np.array([0, 5, -5, 0])[codes] + X[:, 1] + rng.normal(size=len(codes))
    encoder = OrdinalEncoder(**options)
    steps = make_column_transformer((encoder, [0]), remainder="passthrough")
    model = make_pipeline(steps, LinearRegression())
    fit = MonteCarloBootstrap(model, n_resamples=40, random_state=0, on_failure="ignore").fit(X, y)

    def coding(rows):
        return encoder.fit(X[rows, :1]).transform(np.unique(codes[rows])[:, np.newaxis]).tolist()

    own = coding(np.arange(len(codes)))
    is_recoded = [coding(fit.resample_indices(b)) != own for b in range(40)]
    assert 5 < sum(is_recoded) < 35
    np.testing.assert_array_equal(np.isnan(fit.replicates_[:, 0]), is_recoded)
    assert np.isfinite(fit.replicates_[:, 1]).all()
