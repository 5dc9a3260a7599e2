"""A warm start draws only what it lacks, and gives the result of one uninterrupted fit."""

import pickle
import time
import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso

from skboot import MonteCarloBootstrap
from skboot.statistics import Columns, Quantile

RNG = np.random.default_rng(0)
X = RNG.normal(size=40)
TABLE = RNG.normal(size=(40, 4))
PROBES = 12
"""The calls that a fit makes beside those on its resamples."""


class Counted:
    """A mean that counts its calls, and is interrupted at one of them."""

    def __init__(self, interrupt_at=None, fails=False):
        self.calls = 0
        self.interrupt_at = interrupt_at
        self.fails = fails
        self.shift = 0

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        x = x.toarray() if sparse.issparse(x) else x
        mean = np.asarray(x["x"] if hasattr(x, "columns") else x).mean()
        if self.fails and mean < X.mean() - 0.2:
            raise ValueError(f"{mean} is too low")
        if self.fails and mean > X.mean() + 0.2:
            warnings.warn("It is high", stacklevel=1)
        return mean + self.shift


class CountedLasso(Lasso):
    fits = 0

    def fit(self, X, y):
        CountedLasso.fits += 1
        return super().fit(X, y)


def boot(statistic, **options):
    usual = {"n_resamples": 200, "random_state": 0, "warm_start": True}
    return MonteCarloBootstrap(statistic, **usual | options)


def calls_of(estimator, *data, **design):
    estimator.statistic.calls = 0
    estimator.fit(*data, **design)
    return estimator.statistic.calls


def assert_as_one_fit(fit, *data, **design):
    expected = clone(fit).set_params(warm_start=False).fit(*data, **design)
    assert_array_equal(fit.replicates_, expected.replicates_)
    pd.testing.assert_frame_equal(fit.summary(0.5), expected.summary(0.5))
    pd.testing.assert_frame_equal(fit.diagnostics(), expected.diagnostics())
    return expected


@pytest.mark.parametrize("was_warm", [False, True])
@pytest.mark.parametrize("reopen", [lambda fit: fit, lambda fit: pickle.loads(pickle.dumps(fit))])
@pytest.mark.parametrize(
    ("data", "design"),
    [
        (X, {"strata": ["a", "b"] * 20}),
        (
            pd.DataFrame({"x": X, "g": [*"abcdefghij"] * 4}, pd.date_range("2020", periods=40)),
            {"groups": "g"},
        ),
        (pl.DataFrame({"x": X, "g": [*"abcdefghij"] * 4}), {"groups": "g"}),
        (pa.table({"x": X}), {}),
        (sparse.csr_array(TABLE), {}),
    ],
)
def test_more_resamples_add_to_those_of_the_fit(data, design, reopen, was_warm):
    fit = boot(Counted(), warm_start=was_warm).fit(data, **design)
    fit.summary(0.5)
    fit = reopen(fit).set_params(n_resamples=300, warm_start=True, n_jobs=1)
    assert 100 < calls_of(fit, data, **design) <= 100 + PROBES
    assert_as_one_fit(fit, data, **design)
    assert b"skboot._" not in pickle.dumps(fit)


@pytest.mark.parametrize("size", [100, 200])
def test_as_many_or_fewer_need_none(size):
    fit = boot(Counted()).fit(X).set_params(n_resamples=size)
    assert calls_of(fit, X) <= PROBES
    assert_as_one_fit(fit, X)


@pytest.fixture
def short_chunks(monkeypatch):
    """A slow statistic gets one resample a chunk. So then does a quick one."""
    monkeypatch.setattr("skboot._running.parallel._PROCESS_CHUNK_SECONDS", 0)
    monkeypatch.setattr("skboot._running.parallel._THREAD_CHUNK_SECONDS", 0)
    monkeypatch.setattr("skboot._running.parallel._LONGEST_TO_DOUBLE", 0)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_an_interrupted_fit_carries_on_through_a_pickle(short_chunks, n_jobs):
    fit = boot(Counted(interrupt_at=150, fails=True), n_jobs=n_jobs)
    with joblib.parallel_config("threading"), pytest.raises(KeyboardInterrupt):
        fit.fit(X)
    with pytest.raises(NotFittedError):
        fit.summary()
    assert b"skboot._" not in pickle.dumps(fit)
    fit = pickle.loads(pickle.dumps(fit))
    fit.statistic.interrupt_at = None
    assert calls_of(fit, X) <= 200 - 148 + PROBES
    assert_as_one_fit(fit, X)
    assert {"failures", "warnings_on_resamples"} <= set(fit.diagnostics()["check"])


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
def test_after_an_interrupt_one_may_settle_for_fewer(short_chunks):
    fit = boot(Counted(interrupt_at=150, fails=True))
    with pytest.raises(KeyboardInterrupt):
        fit.fit(X)
    assert calls_of(fit.set_params(n_resamples=140), X) <= 6 + PROBES
    fit.statistic.interrupt_at = None
    assert_as_one_fit(fit, X)


def test_processes_finish_in_any_order():
    def slow_at_times(x):
        time.sleep(0.02 * (x[0] > 1))
        return x.mean()

    fit = boot(slow_at_times, n_resamples=60, n_jobs=2)
    with joblib.parallel_config("loky"):
        fit.fit(X).set_params(n_resamples=100).fit(X)
    assert_as_one_fit(fit.set_params(n_jobs=1), X)


@pytest.mark.parametrize("make", [lambda: None, np.random.default_rng, np.random.RandomState])
def test_it_keeps_the_resamples_of_a_generator(make):
    fit = boot(Counted(), random_state=make()).fit(X)
    first = fit.replicates_
    fit = pickle.loads(pickle.dumps(fit)).set_params(n_resamples=250)
    assert calls_of(fit, X) <= 50 + PROBES
    assert_array_equal(fit.replicates_[:200], first)
    assert fit.replicates_[-1] == X[fit.resample_indices(-1)].mean()


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize(
    ("params", "data", "design"),
    [
        ({}, X[::-1], {}),
        ({}, X, {"groups": np.arange(40) // 2}),
        ({}, X, {"strata": np.arange(40) % 2}),
        ({"random_state": 1}, X, {}),
        ({"resample_size": 20}, X, {}),
        ({"scheme": "circular_block"}, X, {}),
        ({"warm_start": False}, X, {}),
    ],
)
def test_a_change_starts_afresh(params, data, design):
    fit = boot(Counted()).fit(X).set_params(**params)
    assert calls_of(fit, data, **design) > 200
    assert_as_one_fit(fit, data, **design)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda x: x.mean(), lambda x: 2 * x.mean() - X.mean()),
        (partial(np.quantile, q=0.4), partial(np.quantile, q=0.6)),
        (Quantile(0.41), Quantile(0.4)),
    ],
)
def test_another_statistic_starts_afresh(first, second):
    assert_as_one_fit(boot(first).fit(X).set_params(statistic=second).fit(X), X)


def test_a_function_whose_result_has_changed_starts_afresh():
    fit = boot(Counted()).fit(X)
    fit.statistic.shift = 1
    assert_as_one_fit(fit.fit(X), X)


def test_a_random_function_carries_on():
    noise = np.random.default_rng(0)
    fit = boot(lambda x: x.mean() + noise.normal(0, 1e-3)).fit(X)
    first = fit.replicates_
    assert_array_equal(fit.set_params(n_resamples=250).fit(X).replicates_[:200], first)


def test_a_model_carries_on_unless_a_parameter_has_changed():
    y = TABLE[:, 0] + X
    fit = boot(Columns(CountedLasso(0.2), [0, 1, 2]), n_resamples=30).fit(TABLE, y)
    fit = pickle.loads(pickle.dumps(fit))
    CountedLasso.fits = 0
    fit.set_params(n_resamples=40).fit(TABLE, y)
    assert CountedLasso.fits <= 12
    for params in ({}, {"statistic__statistic__alpha": 0.1}, {"n_resamples": 20}):
        fit.set_params(**params).fit(TABLE, y)
        expected = clone(fit).set_params(warm_start=False).fit(TABLE, y)
        assert_array_equal(fit.replicates_, expected.replicates_)
        pd.testing.assert_series_equal(fit.selection_frequency_, expected.selection_frequency_)


@pytest.mark.parametrize(("before", "after"), [(3000, "auto"), ("auto", 9000)])
def test_an_automatic_number_of_resamples(before, after):
    fit = boot("median", n_resamples=before, tol=0.03).fit(TABLE)
    assert_as_one_fit(fit.set_params(n_resamples=after).fit(TABLE), TABLE)


def test_a_refused_fit_loses_nothing():
    fit = boot(Counted()).fit(X)
    with pytest.raises(ValueError, match="n_resamples"):
        fit.set_params(n_resamples=-1).fit(X)
    assert calls_of(fit.set_params(n_resamples=200), X) <= PROBES


def test_a_kept_failure_is_raised_when_that_is_asked_for():
    with warnings.catch_warnings(action="ignore"):
        fit = boot(Counted(fails=True)).fit(X)
    with pytest.raises(ValueError, match="too low"):
        fit.set_params(on_failure="raise").fit(X)


def test_it_must_be_a_bool():
    with pytest.raises(ValueError, match="warm_start must be True or False"):
        boot("mean", warm_start="yes").fit(X)


@pytest.mark.parametrize("hold", [pl.DataFrame, pl.LazyFrame])
def test_buckets_are_read_again_since_the_fit_holds_no_rows(hold):
    x = np.random.default_rng(0).normal(size=2000)
    fit = boot("mean", n_buckets=64).fit(hold({"x": x})).set_params(n_resamples=300)
    for rows in (x, x[::-1], x.mean() + 2 * (x - x.mean())):
        assert_as_one_fit(fit.fit(hold({"x": rows})), hold({"x": rows}))


def test_a_refused_bucketed_fit_does_not_keep_its_source():
    estimator = MonteCarloBootstrap(n_buckets=8, scheme="poisson", warm_start=True)
    with pytest.raises(ValueError, match="Buckets cannot take"):
        estimator.fit(X)
    assert pickle.loads(pickle.dumps(estimator)).get_params() == estimator.get_params()
