"""Labels of every type and container name the same clusters, and odd data are read or refused."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from skboot import MonteCarloBootstrap
from skboot._sample import build_sample, copy_inputs, labels
from skboot.exceptions import DesignWarning

RNG = np.random.default_rng(0)
CODES = RNG.permutation(np.repeat(np.arange(12), 5))
X = RNG.normal(size=12)[CODES] + RNG.normal(size=60)
IDS = [11 - code for code in CODES.tolist()]
HUGE = [2**57 + i for i in IDS]


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, **{"n_resamples": 99, "random_state": 0, **options})


def levels(given):
    return labels.encode(labels.copy_of(given, "labels"))


SPELLINGS = {
    "text": lambda ids: [f"site {i}" for i in ids],
    "huge": lambda ids: [2**57 + i for i in ids],
    "decimal": lambda ids: [Decimal(10**20 + i) for i in ids],
    "lists": lambda ids: [["a"] * (1 + i % 2) + [str(i)] for i in ids],
    "lists of huge": lambda ids: [[2**57 + i, None] for i in ids],
    "records": lambda ids: [{"firm": 2**57 + i // 3, "part": i % 3} for i in ids],
}


@pytest.mark.parametrize("hold", [list, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("role", ["groups", "strata"])
@pytest.mark.filterwarnings("ignore:The strata are small")
def test_every_spelling_gives_the_same_resamples(role, spelling, hold):
    if spelling == "lists of huge" and hold is list:  # A table, whose second column is missing.
        hold = pd.Series
    found = sampled().fit(X, **{role: hold(SPELLINGS[spelling](IDS))}).replicates_
    np.testing.assert_array_equal(found, sampled().fit(X, **{role: CODES}).replicates_)


@pytest.mark.parametrize(
    "given",
    [
        lambda: [*HUGE, None],
        lambda: [*HUGE, np.nan],
        lambda: np.array([*HUGE, None]),
        lambda: np.ma.masked_equal([*HUGE, 0], 0),
        lambda: pd.array([*HUGE, None], "Int64"),
        lambda: pd.Index(pd.array([*HUGE, None], "Int64")),
        lambda: pd.Categorical(pd.array([*HUGE, None], "Int64")),
        lambda: pd.Series([*HUGE, None], dtype="int64[pyarrow]"),
        lambda: pd.Series(pd.arrays.SparseArray([*HUGE, 0])),
        lambda: pl.Series([*HUGE, None]),
        lambda: pl.Series([*IDS, None]).cast(pl.Datetime("ns")),
        lambda: pl.Series([[i] for i in [*HUGE, 0]], dtype=pl.Array(pl.Int64, 1)),
        lambda: pa.array([*HUGE, None]),
        lambda: pa.array([*HUGE, None]).dictionary_encode(),
        lambda: pa.record_batch({"a": [*HUGE, None], "b": [1] * 61}),
        lambda: pd.MultiIndex.from_arrays([[*HUGE, 0], ["a"] * 61]),
        lambda: [2**63 + i if i else -1 for i in [*IDS, 0]],
        lambda: [i if i % 2 else str(i) for i in [*IDS, 0]],
    ],
)
def test_labels_stay_exact_beside_a_row_that_is_omitted(given):
    found = sampled(nan_policy="omit").fit([*X, np.nan], groups=given()).replicates_
    np.testing.assert_array_equal(found, sampled().fit(X, groups=CODES).replicates_)


SIZES = pd.Categorical(["M", "S", None, "L", "S"], ["S", "M", "L", "XL"])


@pytest.mark.parametrize(
    "given",
    [
        SIZES,
        pd.DataFrame({"size": SIZES}),
        pl.Series(["M", "S", None, "L", "S"], dtype=pl.Enum(["S", "M", "L", "XL"])),
        pa.array(SIZES),
        pa.table({"size": SIZES}),
    ],
)
def test_levels_follow_a_categoricals_order(given):
    found = levels(given)
    assert found.keys == [("S",), ("M",), ("L",)]
    assert found.codes.tolist() == [1, 0, -1, 2, 0]


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.DataFrame, pa.table])
def test_levels_of_several_columns_are_those_of_a_groupby(hold):
    rng = np.random.default_rng(1)
    table = {"a": rng.choice([10, 9, None], 50).tolist(), "b": rng.choice(list("zyx"), 50).tolist()}
    found, grouped = levels(hold(table)), pd.DataFrame(table).groupby(["a", "b"])
    assert found.keys == grouped.size().index.tolist()
    np.testing.assert_array_equal(found.codes, grouped.ngroup().fillna(-1))


def test_levels_keep_their_labels_as_they_are():
    assert levels([1, "1", (2, 3), 1]).keys == [(1,), ("1",), ((2, 3),)]
    days = pd.Series(pd.to_datetime(["2024-02-01", None, "2024-01-01"]))
    assert list(map(repr, levels(days).columns[0])) == [repr(days[2]), repr(days[0])]
    assert levels([[None, 1], [2, None]]).codes.tolist() == [-1, -1]


@pytest.mark.parametrize("hold", [list, pd.Series, pl.Series, pa.array])
def test_a_missing_label_is_refused(hold):
    for given in ([*IDS[:-1], None], [*map(str, IDS[:-1]), None], [*map(float, IDS[:-1]), np.nan]):
        with pytest.raises(ValueError, match=r"1 missing label.*position 59"):
            sampled().fit(X, groups=hold(given))


@pytest.mark.parametrize("pair", [("north", "North "), (3, "3"), (3.0, "03"), ("a b", "a\xa0b")])
def test_look_alikes_stay_distinct_and_are_shown(pair):
    given = [pair[i] if i < 2 else f"site {i}" for i in IDS]
    with pytest.warns(DesignWarning, match="differ only in case, spaces or type") as caught:
        found = sampled().fit(X, groups=given).replicates_
    assert all(repr(label) in str(caught[0].message) for label in pair)
    np.testing.assert_array_equal(found, sampled().fit(X, groups=CODES).replicates_)


def test_generated_keys_and_codes_are_no_look_alikes():
    for names in (["aBc", "abC", *(f"x{i}Y" for i in range(10))], ["01", *map(str, range(1, 12))]):
        found = sampled().fit(X, groups=np.array(names)[CODES]).replicates_
        np.testing.assert_array_equal(found, sampled().fit(X, groups=CODES).replicates_)


@pytest.mark.parametrize(
    ("hold", "few"),
    [
        (lambda t: np.c_[*t.values()], r"groups\[:, 0\]"),
        (pd.DataFrame, "the column 'school'"),
        (pl.DataFrame, "the column 'school'"),
    ],
)
def test_a_column_of_few_labels_that_crosses_another_is_refused(hold, few):
    with pytest.raises(ValueError, match=f"{few} has only 3 labels.*numbered within the other"):
        sampled().fit(X, groups=hold({"school": CODES // 4, "class": CODES % 4}))


@pytest.mark.parametrize("hold", [pa.array, lambda c: pa.table({"x": c}), pd.Series])
def test_nulls_of_a_categorical_are_missing(hold):
    data = hold(pd.Categorical([10, 20, None, 10, 30, None]))
    assert np.ravel(sampled(nan_policy="omit").fit(data).estimate_) == pytest.approx([17.5])
    with pytest.raises(ValueError, match=r"2 row\(s\) hold a missing value"):
        sampled(nan_policy="raise").fit(data)


@pytest.mark.parametrize("hold", [list, np.array, lambda v: pd.Series(v, dtype=object)])
def test_durations_in_mixed_units_are_never_bare_numbers(hold):
    waits = [np.timedelta64(*one) for one in [(1, "h"), (30, "m"), (2, "h"), (45, "m")]]
    data = hold([*waits, None])
    with pytest.raises(ValueError, match=r"holds times.*seconds"):
        sampled(nan_policy="omit").fit(data)
    minutes = sampled(lambda w: np.mean(w / np.timedelta64(1, "m")), nan_policy="omit")
    assert minutes.fit(data).estimate_ == 63.75


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_a_blank_row_needs_no_weight(hold, weight_type):
    table = hold({"x": [*X, None], "w": [*(CODES + 1).tolist(), None]})
    estimator = sampled(nan_policy="omit", weight_type=weight_type)
    found = estimator.fit(table["x"], sample_weight=table["w"]).estimate_
    assert found == pytest.approx(np.average(X, weights=CODES + 1))
    with pytest.raises(ValueError, match="sample_weight must be finite"):
        estimator.fit([*X, 0], sample_weight=table["w"])


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_blank_column_is_named(hold):
    with pytest.raises(ValueError, match="column 'notes' of X is missing in 100%"):
        sampled(nan_policy="omit").fit(hold({"x": X, "notes": [None] * 60}))


def test_a_record_batch_is_a_table():
    fit = sampled().fit(pa.record_batch({"a": X, "b": CODES}))
    assert fit.statistic_names_ == ["a", "b"]
    np.testing.assert_array_equal(fit.replicates_, sampled().fit(np.c_[X, CODES]).replicates_)


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([{"a": x, "b": 1.0} for x in X]),
        pl.Series(np.c_[X, X]),
        pl.Series([[x] for x in X]),
        pa.chunked_array([[{"a": x} for x in X]]),
        pd.Series([[x, x] for x in X]),
    ],
)
def test_nested_columns_are_refused_by_built_ins_and_reach_a_callable(column):
    with pytest.raises((TypeError, ValueError), match=r"Numbers are needed.*statistic of your own"):
        sampled().fit(column)
    assert sampled(lambda rows: len(rows)).fit(column).estimate_ == 60


def test_a_frame_that_forbids_duplicate_labels():
    frame = pd.DataFrame({"x": X, "g": CODES}).set_flags(allows_duplicate_labels=False)
    found = sampled(lambda d: d.x.mean()).fit(frame, groups=frame.g).replicates_
    np.testing.assert_allclose(found, sampled().fit(X, groups=CODES).replicates_)
    assert not frame.flags.allows_duplicate_labels


def peak_megabytes(function):
    function()  # It may compile.
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_one_long_text_does_not_pad_the_others():
    texts = [f"text {i % 50}" for i in range(2000)] + ["x" * 50_000]
    estimator = sampled(lambda rows: np.mean([len(text) for text in rows]), n_resamples=5)
    assert peak_megabytes(lambda: estimator.fit(texts, groups=texts)) < 10
    assert estimator.estimate_ == np.mean(list(map(len, texts)))
    assert sampled(lambda rows: np.char.str_len(rows).mean()).fit(texts[:10]).estimate_ == 6


@pytest.mark.parametrize("hold", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_the_rows_that_share_a_value_are_counted_column_by_column(hold):
    rng = np.random.default_rng(2)
    table, copies = rng.integers(-2, 3, size=(30, 4)), rng.integers(1, 4, size=30)
    sample = build_sample(copy_inputs(hold(table), sample_weight=copies))
    for low, high in [(0, 0), (2, 2), (-1, 0.5), (5, 6)]:
        expected = (copies @ ((low <= table) & (table <= high))).max()
        assert sample.count_rows_within(low, high) == expected


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i4", "i8", "u8"])
@pytest.mark.parametrize("spread", ["ends", "low", "high"])
def test_integers_are_numbered_as_by_sorting(dtype, spread):
    low, high = (0, 1) if dtype == "?" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    pool = {"ends": [low, high, 1], "low": [low, low + 1], "high": [high - 1, high]}[spread]
    values = np.random.default_rng(0).choice(np.array(pool, dtype), 300)
    distinct, codes = np.unique(values, return_inverse=True)
    for column in values, pd.Series(values), pl.Series(values):
        found = labels.encode(column)
        np.testing.assert_array_equal(found.codes, codes)
        assert repr(found.columns) == repr([distinct.tolist()])
