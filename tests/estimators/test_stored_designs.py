"""A stored fit keeps its numbers and its resamples, though a new fit would draw others."""

import json
import lzma

import numpy as np
import pandas as pd
import pytest
from stored_designs import (
    ANSWERS,
    CASES,
    DERIVED,
    FITS,
    MODELS,
    POSITIONS,
    TREND,
    digest,
    limits,
    refit_predictions,
)

RECORDED = json.loads(ANSWERS.read_text())
WITH_ROWS = [name for name, case in CASES.items() if case.replicate]


@pytest.fixture(scope="module")
def opened():
    """pandas promises that its own reader opens the frames of its older versions."""
    return pd.read_pickle(FITS)


@pytest.fixture(params=["new", "asked"])
def fits(opened, request):
    return opened[request.param]


def assert_close(found, expected, label=""):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=label)


def assert_attributes(fit, expected):
    for name, value in expected.items():
        found = np.asarray(getattr(fit, name))
        if found.dtype.kind == "f":
            assert_close(found, value, name)
        else:
            assert found.tolist() == value, name


def test_the_file_names_nothing_private():
    assert b"skboot._" not in lzma.decompress(FITS.read_bytes())


@pytest.mark.parametrize("name", [*CASES, *DERIVED])
def test_the_limits_and_attributes_are_as_recorded(fits, name):
    for method, expected in RECORDED[name]["limits"].items():
        assert_close(limits(fits[name], method), expected, method)
    assert_attributes(fits[name], RECORDED[name]["attributes"])


@pytest.mark.parametrize("name", WITH_ROWS)
def test_the_resamples_are_as_recorded(fits, name):
    found = [digest(fits[name].resample_indices(b)) for b in POSITIONS]
    assert found == RECORDED[name]["digests"]


@pytest.mark.parametrize("name", WITH_ROWS)
def test_each_resample_gives_its_replicate(fits, name):
    fit = fits[name]
    for b, replicate in enumerate(fit.replicates_):
        assert_close(CASES[name].replicate(fit.resample_indices(b)), replicate, f"replicate {b}")


@pytest.mark.parametrize("name", DERIVED)
def test_derived_replicates_follow_those_of_their_fit(fits, name):
    parent = fits[DERIVED[name].parent]
    expected = DERIVED[name].replicate(parent.replicates_)
    assert_close(np.ravel(fits[name].replicates_), np.ravel(expected))


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize("name", DERIVED)
def test_a_result_derived_after_opening_is_as_recorded(fits, name):
    derived = DERIVED[name].make(fits[DERIVED[name].parent])
    assert_attributes(derived, RECORDED[name]["attributes"])


@pytest.mark.parametrize("name", MODELS)
def test_a_model_keeps_its_refits(opened, name):
    model = opened["models"][name]
    assert_attributes(model, RECORDED[name]["attributes"])
    assert_close(model.predict(TREND[[0, -1]]), RECORDED[name]["predictions"])
    assert_close(refit_predictions(model), RECORDED[name]["refits"])


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_limits_that_hold_the_middle_of_its_refits(opened, name):
    """The limits themselves may improve between releases."""
    interval = opened["models"][name].predict_interval(TREND[[0, -1]], 0.8)
    middle = np.median(RECORDED[name]["refits"], axis=0)
    assert np.all(interval.low < middle)
    assert np.all(middle < interval.high)
