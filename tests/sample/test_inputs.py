"""Containers, missing values, failures and bad input."""

import warnings

import numba
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import X8
from scipy import sparse, stats

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import FailedResampleError, FailedResampleWarning, StatisticWarning


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, **{"n_resamples": 399, "random_state": 0, **options})


both = pytest.mark.parametrize("make", [sampled, ExactBootstrap])


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


@both
@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        lambda x: pd.Series(x, index=range(100, 108)),
        lambda x: pd.Series(x, dtype="Float64"),
        lambda x: pd.array(x, dtype="Float64"),
        pl.Series,
        np.ma.masked_array,
        read_only,
        lambda x: np.repeat(x, 2)[::2],
        lambda x: x[:, None],
        lambda x: x.astype(object),
        lambda x: x.astype(">f8"),
        lambda x: sparse.csr_array(x[:, None]),
    ],
)
def test_every_container_gives_the_same_numbers(make, convert):
    found = make().fit(convert(X8)).confidence_interval()
    np.testing.assert_array_equal(np.ravel(found), make().fit(X8).confidence_interval())


@both
@pytest.mark.parametrize("dtype", [np.uint8, np.int64, bool, np.float32])
def test_every_numeric_type_gives_the_same_numbers(make, dtype):
    x = np.array([0, 1, 1, 0, 1, 1, 0, 1]) * (1 if dtype is bool else 200)
    found = make().fit(x.astype(dtype)).confidence_interval()
    np.testing.assert_allclose(found, make().fit(x.astype(float)).confidence_interval())


@both
@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_stays_a_frame_and_names_are_kept(make, library):
    frame = library.DataFrame({"dose": X8[:5], "site": list("ababa")})
    if library is pd:
        frame.index += 100

    def statistic(rows):
        assert type(rows) is type(frame)
        assert library is pl or list(rows.index) == list(range(len(rows)))
        return {"dose": rows["dose"].mean(), "share": (rows["site"] == "a").mean()}

    fit = make(statistic, on_failure="raise").fit(frame)
    assert list(fit.summary(method="percentile").index) == ["dose", "share"]
    assert list(fit.feature_names_in_) == ["dose", "site"]
    assert fit.standard_error_[0] == pytest.approx(make().fit(X8[:5]).standard_error_)


def test_least_squares_gets_an_interval_for_each_coefficient():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    y = X @ [1, -2, 0] + rng.normal(size=200)
    low, high = (
        sampled(lambda X, y: np.linalg.lstsq(X, y, rcond=None)[0]).fit(X, y).confidence_interval()
    )
    np.testing.assert_allclose(high - low, 2 * 1.96 / np.sqrt(200), rtol=0.25)


@both
@pytest.mark.parametrize(
    "holed",
    [
        [*X8, np.nan],
        [*X8, None],
        [*X8, pd.NA],
        pd.Series([*X8, None], dtype="Float64"),
        pl.Series([*X8, None]),
        np.ma.masked_greater([*X8, 99], 50),
    ],
)
def test_missing_values(make, holed):
    for statistic in ("mean", "median"):
        with pytest.raises(ValueError, match=r"1 row.*missing.*nan_policy=\"omit\""):
            make(statistic).fit(holed)
    with pytest.raises(ValueError, match="position 8"):
        make(nan_policy="raise").fit(holed)
    assert make(nan_policy="omit").fit(holed).standard_error_ == make().fit(X8).standard_error_


def test_missing_values_can_reach_the_statistic():
    fit = sampled(np.nanmean).fit([*X8, np.nan])
    assert fit.estimate_ == pytest.approx(X8.mean())


def test_indices_refer_to_the_data_as_given():
    x = np.r_[np.nan, X8]
    fit = sampled(nan_policy="omit").fit(x)
    assert x[fit.resample_indices(5)].mean() == pytest.approx(fit.replicates_[5])


@both
@pytest.mark.parametrize(
    ("options", "arguments", "keywords", "message"),
    [
        ({}, [[]], {}, "empty"),
        ({}, [[4.0]], {}, "only one row"),
        ({}, [[1, 2, np.inf]], {}, "1 infinite"),
        ({"statistic": "corr"}, [X8, X8[:5]], {}, "different lengths: 8 and 5"),
        ({"statistic": "corr"}, [X8, np.ones(8)], {}, "constant"),
        ({}, [X8, X8], {}, "fit_samples"),
        ({"statistic": np.mean}, [X8, X8], {}, "fit_samples"),
        ({"statistic": lambda x, y: 0}, [X8], {}, "y is None"),
        ({}, [pd.DataFrame({"a": [1, 2], "b": ["9.1", "9,8"]})], {}, "column 'b'.*'9,8'"),
        ({}, [X8], {"sample_weight": np.full(8, 900)}, "sampling.*frequency.*probability"),
        ({"weight_type": "frequency"}, [X8], {"sample_weight": X8}, "sampling.*probability"),
        ({"weight_type": "frequency"}, [X8], {"sample_weight": -np.ones(8)}, "negative"),
        ({"weight_type": "probability"}, [X8], {"sample_weight": X8}, "resample_size"),
        ({"weight_type": "sampling", "statistic": np.ptp}, [X8], {"sample_weight": X8}, "weighted"),
        ({"n_resamples": 0}, [X8], {}, "n_resamples"),
        ({"resample_size": 0}, [X8], {}, "resample_size"),
        ({"random_state": -1}, [X8], {}, "random_state"),
        ({"on_failure": "skip"}, [X8], {}, "on_failure"),
        ({"n_jobs": 0}, [X8], {}, "n_jobs"),
    ],
)
def test_bad_input_is_named(make, options, arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(**options).fit(*arguments, **keywords)


def test_an_impossible_request_is_refused_before_it_allocates():
    with pytest.raises(ValueError, match="GB of memory"):
        sampled(n_resamples=10**13).fit(X8)


@both
@pytest.mark.parametrize("method", ["auto", "bca", "basic", "studentized"])
@pytest.mark.parametrize(
    ("statistic", "power"), [("mean", 1), ("var", 2), ("std", 1), ("median", 1)]
)
def test_shifted_and_scaled_data(make, method, statistic, power):
    def limits(x):
        return np.array(make(statistic).fit(x).confidence_interval(0.8, method=method))

    expected, shift = limits(X8), 1e9 * (statistic in ("mean", "median"))
    np.testing.assert_allclose(limits(X8 + 1e9) - shift, expected, atol=2e-6)
    np.testing.assert_allclose(limits(X8 * 1e-12), expected * 1e-12**power, rtol=1e-9)


def vandal(x):
    x.sort()
    value = x[-2] + x.mean()
    x[:] = 0
    return value


@both
@pytest.mark.parametrize("statistic", [vandal, numba.njit(vandal)])
def test_a_statistic_that_overwrites_its_argument_harms_nothing(make, statistic):
    x = X8.copy()
    fit = make({"a": statistic, "b": statistic}).fit(x)
    np.testing.assert_array_equal(x, X8)
    clean = make(lambda x: np.sort(x)[-2] + x.mean()).fit(X8)
    np.testing.assert_allclose(fit.standard_error_, clean.standard_error_)


@both
def test_later_changes_to_data_and_parameters_do_not_reach_the_fit(make):
    x, expected = X8.copy(), make().fit(X8).confidence_interval(method="bca")
    fit = make().fit(x)
    x[:] = 0
    assert fit.set_params(statistic="var").confidence_interval(method="bca") == expected


def test_a_short_result_is_a_failure_and_never_broadcast():
    x = np.r_[0, 0, np.ones(28)]
    with pytest.warns(FailedResampleWarning, match=r"shape \(1,\)"):
        fit = sampled(lambda x: np.unique(x, return_counts=True)[1] / len(x)).fit(x)
    lacking = [x[fit.resample_indices(b)].all() for b in range(399)]
    np.testing.assert_array_equal(np.isnan(fit.replicates_), np.c_[lacking, lacking])


def test_named_outputs_are_aligned_and_fail_one_by_one():
    x = pd.Series(list("aabbbbbbbbccccccccc"))
    with pytest.warns(FailedResampleWarning, match="for 'a' on"):
        fit = sampled(lambda x: x.value_counts(normalize=True)).fit(x)
    assert fit.statistic_names_ == ["c", "b", "a"]
    expected = [(x[fit.resample_indices(b)] == "b").mean() for b in range(399)]
    np.testing.assert_allclose(fit.replicates_[:, 1], expected)


@both
def test_frequencies_equal_the_expanded_rows(make):
    values, counts = [1, 2, 3, 10], [50, 30, 15, 5]
    weighted = make(weight_type="frequency").fit(values, sample_weight=counts).confidence_interval()
    np.testing.assert_allclose(
        weighted, make().fit(np.repeat(values, counts)).confidence_interval()
    )


def test_huge_frequencies_are_not_written_out():
    fit = sampled(weight_type="frequency").fit([0, 1], sample_weight=[3e8, 1e8])
    assert fit.standard_error_ == pytest.approx(np.sqrt(0.25 * 0.75 / 4e8), rel=0.15)
    assert fit.confidence_interval().low < 0.25


def flaky(x):
    if x.mean() > 10.45:
        raise ArithmeticError("too high")
    return x.mean()


def test_failures_are_counted_and_reported_once():
    with pytest.warns(FailedResampleWarning, match="ArithmeticError: too high") as caught:
        fit = sampled(flaky, n_resamples=2000).fit(X8)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert fit.failure_rate_ == pytest.approx(
        (sampled(n_resamples=2000).fit(X8).replicates_ > 10.45).mean(), abs=0.002
    )
    assert np.isfinite(fit.confidence_interval()).all()
    assert sampled(flaky, on_failure="ignore").fit(X8).failure_rate_ > 0


@both
def test_failures_can_stop_the_fit(make):
    with pytest.raises(ArithmeticError, match="too high"):
        make(flaky, on_failure="raise").fit(X8)
    with pytest.raises(ArithmeticError, match="too high"):
        make(flaky, on_failure="ignore").fit(X8 + 1)
    with pytest.raises(FailedResampleError):
        make("skew", on_failure="raise").fit([1, 2, 4])


def test_warnings_of_the_statistic_are_gathered():
    def noisy(x):
        if x.mean() > 10.2:
            warnings.warn("high", UserWarning, stacklevel=1)
        return x.mean()

    with pytest.warns(StatisticWarning, match=r"UserWarning: high \(\d+ times") as caught:
        sampled(noisy).fit(X8)
    assert len(caught) == 1


def test_an_axis_parameter_is_used_only_if_it_is_honoured():
    def liar(x, axis=None):
        return (x - x.mean()).max(axis=axis)

    shapes = []

    def honest(x, axis=None):
        shapes.append(x.ndim)
        return stats.gmean(x, axis=-1)

    expected = sampled(lambda x: liar(x)).fit(X8).replicates_
    np.testing.assert_array_equal(sampled(liar).fit(X8).replicates_, expected)
    with pytest.raises(ValueError, match="vectorized=False"):
        sampled(liar, vectorized=True).fit(X8)
    batched = sampled(honest).fit(X8).replicates_
    assert len(shapes) < 30  # A trial of single calls, and then all 399 at once.
    np.testing.assert_allclose(batched, sampled(honest, vectorized=False).fit(X8).replicates_)


def test_batches_of_vector_outputs_are_not_transposed():
    def quartiles(x, axis=None):
        return np.quantile(x, [0.25, 0.5, 0.75], axis=axis)

    found, expected = (
        sampled(quartiles, n_resamples=3, vectorized=v).fit(X8) for v in (True, False)
    )
    np.testing.assert_array_equal(found.replicates_, expected.replicates_)


def test_a_function_that_mixes_the_resamples_of_a_batch_is_not_batched():
    def relative(x, axis=-1):
        return np.mean(x / x.max(), axis=axis)

    for seed in range(40):
        x = np.random.default_rng(seed).exponential(size=20)
        found, expected = (
            sampled(relative, n_resamples=30, vectorized=v).fit(x) for v in (None, False)
        )
        np.testing.assert_array_equal(found.replicates_, expected.replicates_)
