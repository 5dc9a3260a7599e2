"""A class of rows has no events, while the others have some: however that is asked, it may have."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.linear_model import LinearRegression, LogisticRegression

from skboot import MonteCarloBootstrap
from skboot.statistics import Columns, Difference, FromMeans

sampled = partial(MonteCarloBootstrap, n_resamples=999, random_state=0)
RNG = np.random.default_rng(0)
IS_TREATED = np.arange(2040) < 40
DATA = pd.DataFrame(
    {
        "treated": IS_TREATED,
        "age": RNG.normal(size=2040),
        "years": RNG.uniform(0.5, 1.5, 2040),
        "claims": ~IS_TREATED * RNG.choice(3, 2040, p=[0.95, 0.045, 0.005]),
    }
)
# The chance of no event in 40 rows at the others' rate. The two-sided mid-p value is just that.
CHANCE = (DATA["claims"][~IS_TREATED] == 0).mean() ** 40


@pytest.mark.parametrize(
    "statistic",
    [
        Columns("mean", "claims"),
        Columns("ratio", ["claims", "years"]),
        FromMeans(lambda d: (d.claims, d.years), lambda claims, years: claims / years),
        lambda d: d.claims.sum() / d.years.sum(),
    ],
)
@pytest.mark.parametrize("unit", [1, 250.0])
def test_a_level_of_counts_or_rates(statistic, unit):
    fit = sampled(statistic).fit(DATA.assign(claims=unit * DATA["claims"]), by="treated")
    assert fit.contrast(False).p_value(0) == pytest.approx(CHANCE, abs=0.05)


def test_a_level_in_buckets():
    fit = sampled(Columns("mean", "claims"), n_buckets=256).fit(DATA, by="treated")
    assert fit.contrast(False).p_value(0) == pytest.approx(CHANCE, abs=0.05)


@pytest.mark.parametrize("statistic", [Difference("mean"), lambda a, b: a.mean() - b.mean()])
def test_a_sample_of_counts(statistic):
    claims = DATA["claims"]
    fit = sampled(statistic).fit_samples(claims[IS_TREATED], claims[~IS_TREATED])
    assert fit.p_value(0) == pytest.approx(CHANCE, abs=0.05)


def least_squares(X, y):
    return np.linalg.lstsq(np.c_[X, np.ones(len(y))], y, rcond=None)[0]


@pytest.mark.parametrize("statistic", [LinearRegression(), LogisticRegression(), least_squares])
def test_a_class_in_a_regression(statistic):
    fit = sampled(statistic).fit(DATA[["treated", "age"]].astype(float), 1 * (DATA["claims"] > 0))
    assert fit.p_value(0)[0] == pytest.approx(CHANCE, abs=0.05)


def test_a_constant_in_the_midst_of_the_other_values_is_no_lack_of_events():
    x = np.where(IS_TREATED, 0, DATA["age"])
    with pytest.warns(UserWarning, match="constant"):
        sampled("mean").fit(x, by=IS_TREATED).contrast(False).confidence_interval()


@pytest.mark.filterwarnings("ignore:.*is infinite on")
@pytest.mark.parametrize(("first", "second"), [(30, 10), (10, 5), (10, 2)])
def test_a_ratio_of_poisson_counts_has_the_conditional_mid_p_limits(first, second):
    def level(share):
        law = stats.binom(first + second, share)
        return law.sf(first) + law.pmf(first) / 2

    shares = np.array([optimize.brentq(lambda s, p=p: level(s) - p, 0, 1) for p in (0.025, 0.975)])
    by = np.repeat(["a", "b"], [first, second])
    fit = sampled("sum", scheme="poisson").fit(np.ones(len(by)), by=by)
    found = fit.contrast("b", kind="ratio").confidence_interval()
    np.testing.assert_allclose(np.ravel(tuple(found)), shares / (1 - shares), rtol=0.02)
