"""Under ``nan_policy="omit"``, no output loses many rows in silence to a column that it ignores."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.linear_model import LinearRegression

from skboot import MonteCarloBootstrap
from skboot.exceptions import DesignWarning
from skboot.statistics import Columns, FromMeans

X = np.arange(200.0)
NOISE = np.random.default_rng(0).normal(size=200)


def boot(statistic):
    return MonteCarloBootstrap(statistic, n_resamples=49, random_state=0, nan_policy="omit")


def frame(n_known):
    return pd.DataFrame({"x": X, "note": np.r_[NOISE[:n_known], np.full(200 - n_known, np.nan)]})


def mean_of_x(d):
    return np.asarray(d["x"]).mean()


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize(
    "statistic",
    [mean_of_x, "mean", FromMeans(lambda d: np.asarray(d["x"]))],
    ids=["function", "built-in", "means"],
)
def test_a_mostly_missing_column_is_named(hold, statistic):
    with pytest.warns(DesignWarning, match="column 'note'.* 95% of its rows"):
        boot(statistic).fit(hold(frame(10)))


@pytest.mark.parametrize("hold", [np.asarray, sparse.csr_array])
def test_a_column_with_no_name_is_given_by_its_position(hold):
    with pytest.warns(DesignWarning, match="column (1|'x1')"):
        boot(lambda a: a[:, [0]].mean()).fit(hold(frame(10).to_numpy()))


def test_naming_the_columns_keeps_the_rows():
    assert boot(Columns(mean_of_x, ["x"])).fit(frame(10)).estimate_ == 99.5


def test_a_tenth_of_the_rows_may_go():
    assert boot(mean_of_x).fit(frame(180)).estimate_ == 89.5


@pytest.mark.parametrize(
    ("statistic", "data"),
    [
        ("corr", [frame(100)]),
        (np.ptp, [frame(100).note]),
        (lambda x, y: x.cov(y), [frame(100).x, frame(100).note]),
        (LinearRegression(), [frame(100), NOISE[::-1]]),
        (Columns(lambda d: d.x.cov(d.note), ["x", "note"]), [frame(100)]),
    ],
)
def test_a_statistic_that_needs_the_column_gets_no_warning(statistic, data):
    complete = [one[:100] for one in data]
    expected = boot(statistic).fit(*complete).replicates_
    np.testing.assert_allclose(boot(statistic).fit(*data).replicates_, expected)


@pytest.mark.parametrize("by", [None, "arm"])
def test_gaps_in_a_column_that_is_not_read_are_not_blamed(by):
    frame = pd.DataFrame({"x": np.arange(20.0), "k": 1.0, "arm": [0, 1] * 10, "note": np.nan})
    estimator = MonteCarloBootstrap(Columns("corr", ["x", "k"]), nan_policy="omit")
    with pytest.raises(ValueError, match="is a column constant"):
        estimator.fit(frame, by=by)
