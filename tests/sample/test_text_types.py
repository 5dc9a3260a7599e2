"""NumPy's StringDType and Arrow's views give what plain text gives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from skboot import MonteCarloBootstrap

VALUES = np.random.default_rng(0).normal(size=60)
LABELS = list("abc") * 20
MEANS = VALUES.reshape(20, 3).mean(axis=0)
needs_strings = pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="NumPy 2 has it.")
needs_casts = pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 18, reason="It casts no view.")


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, n_resamples=20, random_state=0, **options)


@needs_strings
@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
@pytest.mark.parametrize("argument", ["by", "groups", "strata"])
def test_gaps_in_numpys_strings_are_missing_labels(gap, argument):
    labels = np.array([*LABELS[:58], gap, gap], np.dtypes.StringDType(na_object=gap))
    with pytest.raises(ValueError, match=r"2 missing label.*position 58"):
        sampled().fit(VALUES, **{argument: labels})


@needs_strings
@pytest.mark.parametrize("gap", [np.nan, None])
def test_gaps_in_numpys_strings_are_missing_data(gap):
    kind = np.dtypes.StringDType(na_object=gap)
    assert_allclose(sampled().fit(VALUES, by=np.array(LABELS, kind)).estimate_, MEANS)
    words = np.array([*LABELS[:58], gap, gap], kind)
    fit = sampled(lambda w: np.mean(w == "a"), nan_policy="omit").fit(words)
    assert fit.estimate_ == pytest.approx(20 / 58)


def views():
    return pa.array(LABELS, pa.string_view())


@needs_casts
@pytest.mark.parametrize(
    "make",
    [
        views,
        lambda: views().cast(pa.binary_view()),
        lambda: pa.chunked_array([views()[:7], views()[7:]]),
        lambda: pa.DictionaryArray.from_arrays(np.arange(60) % 3, views()[:3]),
        lambda: pa.ListArray.from_arrays(np.arange(61), views()),
        lambda: pa.StructArray.from_arrays([views()], ["name"]),
    ],
)
def test_arrows_views_are_labels(make):
    table = pa.table({"value": VALUES, "label": make()})
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    for labels in (make(), frame["label"]):
        assert_allclose(sampled().fit(VALUES, by=labels).estimate_, MEANS)
    for data in (table, table.to_batches()[0], frame):
        fit = sampled().fit(data, by="label", strata="label")
        assert_allclose(np.ravel(fit.estimate_)[0], VALUES[: len(data) : 3].mean())
    assert frame["label"].dtype.pyarrow_dtype == make().type


@needs_casts
def test_a_statistic_reads_arrows_views():
    table = pa.table({"value": VALUES, "label": views()})
    fit = sampled(lambda rows: rows["label"].to_pylist().count("a")).fit(table)
    assert fit.replicates_[0] == (fit.resample_indices(0) % 3 == 0).sum()
