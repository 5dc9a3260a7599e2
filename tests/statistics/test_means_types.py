"""The type in which numbers are stored does not change a function of their means."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skboot import MonteCarloBootstrap
from skboot.statistics import Columns, FromMeans

VARIANCE = FromMeans(lambda x: (x, x * x), lambda x, xx: xx - x * x)


def boot(statistic):
    return MonteCarloBootstrap(statistic, n_resamples=49, random_state=0)


@pytest.mark.parametrize(
    "hold", [np.asarray, pd.Series, pl.Series, lambda x: pd.Series(pd.array(x))]
)
@pytest.mark.parametrize(
    ("dtype", "greatest"),
    [("int8", 120), ("uint16", 60_000), ("int32", 90_000), ("int64", 10**11), ("float32", 1e25)],
)
def test_products_do_not_overflow(hold, dtype, greatest):
    x = np.linspace(0, greatest, 50).astype(dtype)
    fit = boot(VARIANCE).fit(hold(x))
    assert fit.estimate_ == pytest.approx(x.astype(float).var())
    np.testing.assert_allclose(fit.replicates_, boot(VARIANCE).fit(x.astype(float)).replicates_)


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_columns_of_a_frame_and_y_are_widened(hold):
    x = np.arange(0, 90_000, 1800, dtype=np.int32)
    data = hold({"x": x, "name": x.astype(str)})
    fit = boot(FromMeans(lambda d, y: np.asarray(d["x"]) * y)).fit(data, x)
    assert fit.estimate_ == pytest.approx(np.mean(x.astype(float) ** 2))


def test_integers_still_serve_as_positions():
    prices = np.array([1.5, 2.5, 10])
    codes = np.arange(30, dtype=np.int8) % 3
    assert boot(FromMeans(lambda x: prices[x])).fit(codes).estimate_ == pytest.approx(prices.mean())


@pytest.mark.parametrize("hold", [np.asarray, pd.Series, pl.Series])
def test_integers_that_floats_would_round_stay_exact(hold):
    start = 1_700_000_000_000_000_000
    assert boot(FromMeans(lambda t: t - start)).fit(hold(start + np.arange(21))).estimate_ == 10


def test_a_column_of_an_arrow_table_reaches_the_terms_as_numbers():
    values = np.random.default_rng(0).integers(90_000, size=100, dtype=np.int32)
    variance = Columns(FromMeans(lambda x: (x, x * x), lambda x, xx: xx - x * x), "v")
    fit = MonteCarloBootstrap(variance, n_resamples=9).fit(pa.table({"v": values}))
    assert fit.estimate_ == pytest.approx(values.var())
