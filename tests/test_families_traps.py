"""Inputs on which a family could give a plausible wrong answer, or an obscure error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skboot import ParametricBootstrap

X = np.array([1.3, 4.1, 2.2, 7.9, 3.0, 1.1, 5.6, 2.7, 12.4, 1.8])


def fit(kind, family, x=X, **parameters):
    return kind(family, **{"n_resamples": 199, "random_state": 0, **parameters}).fit(x)


@pytest.mark.parametrize("name", ["logistic", "rayleigh", "halfcauchy", "gumbel_r"])
@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1.0), (0.0, 1e-12)])
@pytest.mark.parametrize("held", [{}, {"loc": 0.5}, {"scale": 3.0}])
def test_scipy_fits_move_with_the_data(name, shift, unit, held):
    law, shifts = getattr(stats, name), {"loc": shift, "scale": 0.0}
    fixed = {key: value * unit + shifts[key] for key, value in held.items()}
    plain = fit(ParametricBootstrap, law, fixed=held, n_resamples=5)
    moved = fit(ParametricBootstrap, law, X * unit + shift, fixed=fixed, n_resamples=5)
    origin = np.squeeze([shifts[key] for key in moved.statistic_names_])
    assert_allclose((moved.estimate_ - origin) / unit, plain.estimate_, atol=1e-5)
    assert_allclose((moved.replicates_ - origin) / unit, plain.replicates_, atol=1e-5)
