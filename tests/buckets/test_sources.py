"""Lazy data: every engine gives one result, reads only what it needs, and refuses early."""

import datetime
import os
import pickle
from decimal import Decimal

import dask
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from distributed import Client, LocalCluster
from sklearn.linear_model import LinearRegression, LogisticRegression

from skboot import ExactBootstrap, MonteCarloBootstrap, ParametricBootstrap
from skboot._buckets import hashing
from skboot.exceptions import DesignWarning
from skboot.statistics import Columns, FromMeans, TrimmedMean

N = 120_000


def make_frame():
    """The last level, and the last class, first appear in the last rows."""
    rng = np.random.default_rng(0)
    user = rng.integers(20_000, size=N)
    x = rng.normal(size=N)
    frame = pd.DataFrame(
        {
            "x": x,
            "gappy": np.where(rng.random(N) < 0.02, np.nan, x),
            "truth": (x + rng.normal(size=N) > 0).astype("int8"),
            "kind": np.array(["cat", "dog"])[rng.integers(2, size=N)],
            "called": np.array(["cat", "dog"])[rng.integers(2, size=N)],
            "user": user.astype("int32"),
            "email": [f"{'é' * (i % 9)}{i}" for i in user],
            "arm": np.where(user % 2, "test", "control"),
            "w": rng.exponential(size=N) * (rng.random(N) < 0.99),
        }
    )
    frame.loc[N - 500 :, "arm"] = "added"
    frame.loc[N - 100 :, ["kind", "called"]] = "bird"
    return frame


FRAME = make_frame()
ENGINES = {
    "polars": lambda folder: pl.scan_parquet(f"{folder}/*.parquet"),
    "duckdb": lambda folder: duckdb.read_parquet(f"{folder}/*.parquet"),
    "arrow": ds.dataset,
    "dask": lambda folder: dd.read_parquet(str(folder)),
}
STATISTIC = {
    "var": Columns("var", "gappy"),
    "median": Columns("median", "x"),
    "auc": Columns("auc", ["truth", "x"]),
    "f1": Columns("f1_macro", ["kind", "called"]),
    "own": Columns(FromMeans(lambda x: np.abs(np.asarray(x)), np.sqrt), "x"),
}
DESIGNS = [{"by": "arm"}, {"groups": "email", "sample_weight": "w"}]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("events")
    cuts = [0, 1, 1, 9000, 10_000, 11_000, 12_000, 13_000, 14_000, 90_000, N]
    for i in range(len(cuts) - 1):
        FRAME[cuts[i] : cuts[i + 1]].to_parquet(path / f"{i}.parquet", index=False)
    return path


def B(statistic, **options):
    settings = {"n_resamples": 49, "random_state": 0, "weight_type": "sampling"}
    return MonteCarloBootstrap(statistic, **settings | options)


@pytest.fixture(scope="module")
def in_memory():
    estimators = (B(STATISTIC, n_buckets=4096, nan_policy="omit") for _ in DESIGNS)
    return [one.fit(FRAME, **design) for one, design in zip(estimators, DESIGNS, strict=True)]


@pytest.mark.parametrize("design", range(len(DESIGNS)))
@pytest.mark.parametrize("engine", ENGINES)
def test_every_engine_gives_the_result_of_the_same_rows_in_memory(
    folder, in_memory, engine, design
):
    fit = B(STATISTIC, nan_policy="omit").fit(ENGINES[engine](folder), **DESIGNS[design])
    assert fit.statistic_names_ == in_memory[design].statistic_names_
    np.testing.assert_allclose(fit.estimate_, in_memory[design].estimate_, rtol=1e-11)
    np.testing.assert_allclose(fit.replicates_, in_memory[design].replicates_, rtol=1e-11)
    assert list(fit.feature_names_in_) == list(FRAME)


@pytest.mark.parametrize("engine", ENGINES)
def test_few_rows_are_collected_for_any_statistic(tmp_path, engine):
    FRAME[:300].to_parquet(tmp_path / "few.parquet")
    statistic = {"trimmed": Columns(TrimmedMean(), "x"), "rows": Columns(lambda x: len(x), 0)}
    fit = B(statistic).fit(ENGINES[engine](tmp_path), groups="email", strata="arm")
    expected = B(statistic).fit(FRAME[:300], groups="email", strata="arm")
    np.testing.assert_array_equal(fit.replicates_, expected.replicates_)


def test_a_dask_series_is_one_column():
    for n, n_buckets in (500, "auto"), (N, 4096):
        fit = B("mean").fit(dd.from_pandas(FRAME.x[:n], npartitions=3))
        expected = B("mean", n_buckets=n_buckets).fit(FRAME.x[:n])
        np.testing.assert_allclose(fit.replicates_, expected.replicates_)


def test_only_the_columns_that_are_used_are_read():
    broken = pl.col("email").cast(pl.Int64).alias("broken")
    for n in 100, N:
        lazy = pl.from_pandas(FRAME[:n]).lazy().with_columns(broken)
        fit = B(Columns("mean", "x")).fit(lazy, groups="user")
        assert fit.estimate_ == pytest.approx(FRAME.x[:n].mean())


def test_a_stored_fit_holds_the_buckets_and_not_the_source(tmp_path):
    FRAME.to_parquet(path := tmp_path / "events.parquet")
    fit = B(Columns(LinearRegression(), ["w", "truth"]), n_resamples=999)
    stored = pickle.dumps(fit.fit(duckdb.read_parquet(str(path)), "x"))
    path.unlink()
    assert len(stored) < 1_000_000
    assert b"_buckets." not in stored
    opened = pickle.loads(stored)
    pd.testing.assert_frame_equal(opened.summary(), fit.summary())
    rows = FRAME.iloc[opened.resample_indices(3)]
    refit = LinearRegression().fit(rows[["w", "truth"]], rows.x)
    np.testing.assert_allclose(fit.replicates_[3, :2], refit.coef_)


def test_a_cluster_reduces_its_partitions_and_outlives_a_worker(folder, in_memory, tmp_path):
    def end_this_worker_once(frame, partition_info=None):
        if partition_info and partition_info["number"] == 8:
            try:
                (tmp_path / "lost").touch(exist_ok=False)
            except FileExistsError:
                return frame
            os._exit(1)
        return frame

    frame = ENGINES["dask"](folder)
    frame = frame.map_partitions(end_this_worker_once, meta=frame._meta)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **options) as local, Client(local):
        fit = B(STATISTIC, nan_policy="omit", n_buckets=4096).fit(frame, **DESIGNS[1])
    assert (tmp_path / "lost").exists()
    np.testing.assert_allclose(fit.replicates_, in_memory[1].replicates_, rtol=1e-11)


def counting_source(change=lambda frame, reads: frame, n_partitions=12):
    """A Dask frame, and a list with an entry for each reading of a partition."""
    reads = []

    def read(i):
        reads.append(i)
        part = FRAME[i * N // n_partitions : (i + 1) * N // n_partitions]
        return change(part, reads.count(i))

    parts = [dask.delayed(read, pure=False)(i) for i in range(n_partitions)]
    return dd.from_delayed(parts, meta=FRAME[:0], verify_meta=False), reads


@pytest.mark.parametrize(
    "change",
    [
        lambda frame, reads: frame.assign(x=frame.x + 1e-9 * reads),
        lambda frame, reads: frame[reads:],
        lambda frame, reads: frame.assign(arm=frame.arm + "x" * reads),
    ],
)
def test_a_source_that_changes_between_passes_is_an_error(change):
    with pytest.raises(ValueError, match="changed between two passes"):
        B(Columns("median", "x"), n_buckets=64).fit(counting_source(change)[0], by="arm")


def test_clusters_may_come_in_any_order():
    shuffled = counting_source(lambda frame, reads: frame.sample(frac=1, random_state=reads))[0]
    estimator = B(Columns("median", "x"), n_buckets=64)
    replicates = estimator.fit(shuffled, groups="user").replicates_
    np.testing.assert_array_equal(replicates, estimator.fit(FRAME, groups="user").replicates_)


@pytest.mark.parametrize(
    ("statistic", "n_passes"),
    [(Columns("mean", "x"), 1), (Columns("median", "x"), 2), (Columns("auc", ["truth", "x"]), 2)],
)
def test_the_number_of_passes(statistic, n_passes):
    source, reads = counting_source()
    B(statistic, n_buckets=4096).fit(source, groups="user")
    assert len(reads) == 12 * n_passes


MEAN = Columns("mean", "x")


@pytest.mark.parametrize(
    ("statistic", "options", "arguments", "message"),
    [
        (Columns(TrimmedMean(), "x"), {}, {}, "TrimmedMean.*FromMeans"),
        (lambda frame: frame.x.mean(), {}, {}, "function.*FromMeans"),
        (Columns("spearman", ["x", "w"]), {}, {}, "spearman"),
        (Columns("average_precision", "truth"), {}, {"y": "x"}, "average_precision"),
        (Columns(LogisticRegression(), ["x"]), {}, {"y": "truth"}, "LogisticRegression"),
        (Columns("sum", "x"), {}, {"groups": "user"}, "a total under groups"),
        (MEAN, {}, {"strata": "arm"}, "strata"),
        (MEAN, {}, {"groups": ["user", "kind"]}, "several columns"),
        (MEAN, {"weight_type": "frequency"}, {"sample_weight": "w"}, "frequency weights"),
        (MEAN, {"weight_type": None}, {"sample_weight": "w"}, "needs a weight_type"),
        (MEAN, {"scheme": "stationary"}, {}, "scheme"),
        (MEAN, {"resample_size": 10}, {}, "resample_size"),
        (MEAN, {}, {"groups": np.arange(N)}, "must name"),
        (MEAN, {}, {"by": "army"}, "which X lacks"),
        (MEAN, {"n_buckets": 1}, {}, "n_buckets"),
        (MEAN, {"n_buckets": "many"}, {}, "n_buckets"),
    ],
)
def test_what_buckets_cannot_serve_is_refused_before_any_reading(
    statistic, options, arguments, message
):
    source, reads = counting_source()
    with pytest.raises((TypeError, ValueError), match=message):
        B(statistic, **{"n_buckets": 4096} | options).fit(source, **arguments)
    assert not reads


def test_the_size_of_a_source_is_found_from_its_first_rows():
    source, reads = counting_source(lambda frame, _: FRAME[:60_000])
    with pytest.raises(ValueError, match="collect the data"):
        B(Columns(TrimmedMean(), "x")).fit(source)
    assert len(reads) == 3


@pytest.mark.parametrize(
    ("statistic", "options", "arguments", "message"),
    [
        (Columns("mean", "gappy"), {}, {}, 'nan_policy="omit"'),
        (Columns("median", "gappy"), {}, {}, 'nan_policy="omit"'),
        (Columns("auc", ["truth", "gappy"]), {}, {}, 'nan_policy="omit"'),
        (Columns("mean", "gappy"), {"nan_policy": "raise"}, {}, 'nan_policy="raise"'),
        (Columns("mean", "arm"), {}, {}, "holds text"),
        (Columns("accuracy", ["truth", "x"]), {}, {}, "needs predicted labels"),
        (Columns("roc_auc", ["x", "truth"]), {}, {}, "truth comes first"),
        (Columns("roc_auc", ["kind", "x"]), {}, {}, "two classes"),
        (Columns(FromMeans(lambda x: x - x.mean()), "x"), {}, {}, "row by row"),
        (Columns(LinearRegression(), ["x", "x"]), {}, {"y": "w"}, "collinear|several such"),
        (MEAN, {}, {"groups": "gappy"}, "groups has missing"),
        (MEAN, {}, {"by": "w"}, "continuous"),
        (MEAN, {}, {"sample_weight": "gappy"}, "sample_weight must be finite"),
    ],
)
def test_bad_rows_are_refused_with_their_cause(statistic, options, arguments, message):
    with pytest.raises(ValueError, match=message):
        B(statistic, n_buckets=64, **options).fit(FRAME, **arguments)


def test_dropped_rows_are_reported():
    frame = FRAME.assign(gappy=FRAME.x.where(FRAME.arm != "test"))
    estimator = B({"a": MEAN, "b": Columns("mean", "gappy")}, n_buckets=64, nan_policy="omit")
    with pytest.warns(DesignWarning) as caught:
        estimator.fit(frame, by="arm")
    assert ["gappy" in str(caught[0].message), "test" in str(caught[1].message)] == [True, True]


def test_what_needs_the_rows_says_so(folder):
    lazy = ENGINES["polars"](folder)
    fit = B(MEAN).fit(lazy, groups="user", by="arm")
    with pytest.raises(ValueError, match="kept only the buckets"):
        fit.resample_indices(0)
    with pytest.raises(ValueError, match="permutation_test"):
        fit.permutation_test()
    with pytest.raises(ValueError, match="fit_samples"):
        B("mean", n_buckets=64).fit_samples(FRAME.x)
    for call in ExactBootstrap().fit, ParametricBootstrap("normal").fit, B("mean").fit_samples:
        with pytest.raises(TypeError, match="Collect it first"):
            call(lazy)
    with pytest.raises(ValueError, match="empty"):
        B(MEAN, n_buckets=64).fit(lazy.head(0))


@pytest.mark.parametrize(("engine", "unit"), [("polars", "rows"), ("dask", "partitions")])
def test_a_pass_shows_progress(folder, capsys, engine, unit):
    B(MEAN, progress=True).fit(ENGINES[engine](folder))
    assert unit in capsys.readouterr().err


DAY = datetime.date(2020, 2, 29)
TEXTS = ["", "a", "abcd", "twelve bytes", "thirteen byte", "é" * 30, "b\0"]


@pytest.mark.parametrize(
    "columns",
    [
        [
            *(np.array([3, 0, 100], dtype) for dtype in ("i1", "u2", "i8", "f4", "O")),
            pd.Series([3, 0, 100], dtype="Int32"),
            pd.Series([3, 0, 100], dtype="category"),
            pd.Series([3, 0, 100], dtype="int64[pyarrow]"),
            pl.Series([3, 0, 100], dtype=pl.Int128),
            pa.chunked_array([[Decimal(3)], [Decimal(0), Decimal(100)]], pa.decimal128(5, 1)),
        ],
        *(
            [
                *(pd.Series(texts, dtype=dtype) for dtype in ("O", "string[pyarrow]", "category")),
                *(pl.Series(texts, dtype=dtype) for dtype in (pl.String, pl.Categorical)),
                pl.Series(["cut", *texts])[1:],
                pa.chunked_array([["cut", *texts]])[1:],
                pa.chunked_array([texts]).dictionary_encode(),
            ]
            for texts in (TEXTS, TEXTS[:4])
        ),
        [
            np.array([DAY], "M8[D]"),
            pd.Series([DAY]),
            pd.Series([DAY], dtype="M8[us]"),
            pl.Series([DAY]),
            pl.Series([DAY]).cast(pl.Datetime),
            pa.chunked_array([[DAY]]),
        ],
    ],
)
def test_a_label_has_one_hash_in_every_container(columns):
    hashes = {tuple(hashing.hash_rows(column)[0].tolist()) for column in columns}
    assert len(hashes) == 1
    assert len(set(*hashes)) == len(columns[0])


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_y_may_name_a_column_of_any_frame(wrap):
    frame = FRAME[["x", "w", "truth"]][:50]
    expected = B(LinearRegression()).fit(frame[["w", "truth"]], frame.x)
    fit = B(LinearRegression()).fit(wrap(frame), "x")
    np.testing.assert_allclose(fit.replicates_, expected.replicates_)
    # A function does not see y among the columns of X, but Columns may still choose it.
    statistic = {"width": lambda X, y: X.shape[1], "mean": Columns("mean", "x")}
    assert B(statistic).fit(wrap(frame), "x").estimate_ == pytest.approx([2, frame.x.mean()])
    errors = B("mean_absolute_error").fit(wrap(frame), {"a": "w", "b": "truth"}).estimate_
    assert errors == pytest.approx(
        [(frame.x - frame[name]).abs().mean() for name in ("w", "truth")]
    )


def test_a_warm_start_does_not_take_other_rows_for_the_same():
    estimator = B("mean", n_buckets=64, warm_start=True)
    first = estimator.fit(FRAME.x).replicates_
    np.testing.assert_allclose(estimator.fit(FRAME.x + 1).replicates_, first + 1)


def test_an_expression_is_no_name_of_a_column():
    frame = pl.LazyFrame({"v": [1.0, 2.0, 3.0, 4.0], "arm": [0, 0, 1, 1]})
    with pytest.raises(TypeError, match="by must name one of its columns; got Expr"):
        MonteCarloBootstrap(Columns("mean", "v")).fit(frame, by=pl.col("arm"))
