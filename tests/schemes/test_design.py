"""What each scheme says of itself once it is bound, and what it chooses from the data."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.linear_model import LinearRegression

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot._sample import Dependence
from skboot.schemes import Scheme, Stationary
from skboot.statistics import Columns, Difference

ROWS = np.arange(200)
NOISE = np.random.default_rng(0).normal(size=200)
SERIES = signal.lfilter([1], [1, -0.6], NOISE)
FRAME = pd.DataFrame({"time": ROWS, "noise": NOISE, "series": SERIES, "half": ROWS // 100})


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, n_resamples=99, random_state=0, **options)


class Uniform(Scheme):
    def draw(self, n, size, rng):
        return rng.integers(n, size=size)


def regression(scheme):
    return sampled(LinearRegression(), scheme=scheme).fit(ROWS[:, np.newaxis], NOISE)


FITS = {
    Dependence.ROWS: lambda: sampled().fit(NOISE),
    Dependence.STRATA: lambda: ExactBootstrap().fit(ROWS[:8], strata=ROWS[:8] % 2),
    Dependence.CLUSTERS: lambda: sampled().fit(NOISE, groups=ROWS // 5),
    Dependence.STRATA | Dependence.CLUSTERS: lambda: sampled(Difference("mean")).fit_samples(
        NOISE, SERIES, strata=[ROWS % 2, None], groups=[None, ROWS // 5]
    ),
    Dependence.RESIZED: lambda: sampled(resample_size=50).fit(NOISE),
    Dependence.SERIAL: lambda: sampled(scheme="stationary").fit(SERIES),
    Dependence.FIXED_X: lambda: regression("wild"),
    Dependence.FIXED_X | Dependence.POOLED_ERRORS: lambda: regression("residual"),
    Dependence.UNKNOWN: lambda: sampled(scheme=Uniform()).fit(NOISE),
}


@pytest.mark.parametrize("expected", FITS, ids=str)
def test_a_fit_knows_the_dependence_that_it_allows_for(expected):
    assert FITS[expected]()._result.source.dependence == expected


def block_length(statistic, X, **design):
    return sampled(statistic, scheme="stationary").fit(X, **design).block_length_


def test_the_block_length_comes_from_the_columns_that_are_read():
    of_noise = block_length("median", NOISE)
    of_series = block_length("median", SERIES)
    assert of_noise < of_series < block_length("median", ROWS)
    assert block_length(Columns("median", "noise"), FRAME) == of_noise
    both = {"a": Columns("mean", "noise"), "b": Columns(np.std, "series")}
    assert block_length(both, FRAME) == of_series


@pytest.mark.filterwarnings("ignore::skboot.exceptions.FailedResampleWarning")
def test_a_column_that_only_names_the_levels_does_not_set_the_block_length():
    statistic = {"all": "mean", "one": Columns("median", "noise")}
    found = block_length(statistic, FRAME[["noise", "half"]], by="half")
    assert found == block_length("mean", NOISE)


def test_a_stored_fit_keeps_the_block_length_that_another_column_gave_it():
    fit = sampled(Columns("median", "noise"), scheme=Stationary(20.5)).fit(FRAME)
    state = copy.deepcopy(fit.__getstate__()) | {"_format": 2}
    state["_recipe"]["params"]["scheme"] = "stationary"
    opened = object.__new__(MonteCarloBootstrap)
    opened.__setstate__(state)
    assert np.median(NOISE[opened.resample_indices(7)]) == fit.replicates_[7]
    assert opened.resample_indices(7).tolist() == fit.resample_indices(7).tolist()
