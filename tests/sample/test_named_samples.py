"""``fit_samples`` takes the names of columns, as ``fit`` does."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skboot import MonteCarloBootstrap
from skboot.statistics import Columns, Difference

RNG = np.random.default_rng(0)
A, B = (
    pd.DataFrame({"v": RNG.normal(size=n), "user": np.arange(n) // 3, "w": RNG.uniform(1, 2, n)})
    for n in (60, 45)
)


def boot(statistic):
    return MonteCarloBootstrap(statistic, n_resamples=49, random_state=0, weight_type="sampling")


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("names", [(["user", "user"], ["w", "w"]), ("user", "w")])
@pytest.mark.parametrize("statistic", ["mean", Columns("mean", "v")], ids=str)
def test_names_equal_the_values(hold, names, statistic):
    values = {"groups": [A.user, B.user], "sample_weight": [A.w, B.w]}
    expected = boot(Difference("mean")).fit_samples(A.v, B.v, **values)
    found = boot(Difference(statistic))
    found.fit_samples(hold(A), hold(B), groups=names[0], sample_weight=names[1])
    np.testing.assert_allclose(found.replicates_.ravel(), expected.replicates_)


def test_samples_may_differ_in_what_they_name():
    expected = boot(Difference("mean")).fit_samples(A.v, B.v, groups=[A.user, None])
    found = boot(Difference("mean")).fit_samples(A[["v", "user"]], B[["v"]], groups=["user", None])
    np.testing.assert_allclose(found.replicates_.ravel(), expected.replicates_)


def test_a_name_that_a_sample_lacks_is_refused():
    with pytest.raises(ValueError, match="groups names the column 'user', which X lacks"):
        boot(Difference("mean")).fit_samples(A, B[["v"]], groups="user")
