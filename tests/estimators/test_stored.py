"""Stored fits keep opening, and seeds keep their results."""

import json
import os
import pickle
import pickletools
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from oracles import X8
from sklearn.linear_model import LinearRegression
from stored_fits import (
    FOLDER,
    METHODS,
    answers,
    fits,
    fits_since_format_2,
    fits_since_format_3,
    fixture,
    other_answers,
    others,
)

from skboot import ExactBootstrap, IteratedBiasCorrector, MonteCarloBootstrap
from skboot._estimators.migrations import FORMAT
from skboot._exact import plan
from skboot._iterated import corrected


def assert_same_answers(found, expected):
    for question, answer in expected.items():
        if answer is not None:  # What was refused may become possible.
            np.testing.assert_allclose(
                found[question], answer, rtol=1e-9, atol=1e-12, err_msg=question
            )


def recorded(number):
    return fixture(f"format-{number}")[1]


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_every_format_opens_with_its_answers(number):
    opened = pickle.loads(fixture(f"format-{number}")[0])
    for name, expected in recorded(number)["fits"].items():
        assert_same_answers(answers(opened["new"][name]), expected)
        assert_same_answers(answers(opened["asked"][name]), expected)
    assert_same_answers(other_answers(opened["others"]), recorded(number)["others"])


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_seeded_results_are_pinned(number):
    made = fits()
    for name, expected in recorded(number)["fits"].items():
        assert_same_answers(answers(made[name]), expected)
    assert_same_answers(other_answers(others()), recorded(number)["others"])


@pytest.mark.parametrize("number", range(2, FORMAT + 1))
def test_levels_metrics_and_derived_results_open_and_are_pinned(number):
    stored = fixture(f"format-{number}-more")[0]
    assert b"skboot._" not in stored
    for found in (*pickle.loads(stored).values(), fits_since_format_2()):
        for name, expected in recorded(f"{number}-more")["fits"].items():
            assert_same_answers(answers(found[name]), expected)


@pytest.mark.parametrize("number", range(3, FORMAT + 1))
def test_surveys_buckets_and_scores_open_and_are_pinned(number):
    stored, record = fixture(f"format-{number}-designs")
    assert b"skboot._" not in stored
    for found in (*pickle.loads(stored).values(), fits_since_format_3()):
        for name, expected in record["fits"].items():
            assert_same_answers(answers(found[name]), expected)


@pytest.fixture(scope="module")
def made():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), columns=list("aby"))
    model = MonteCarloBootstrap(LinearRegression(), n_resamples=99, on_failure="ignore")
    return {
        **fits(),
        "unseeded model": model.fit(frame[["a", "b"]], frame["y"]),
        "automatic": MonteCarloBootstrap(n_resamples="auto", tol=0.06).fit(frame["a"]),
    }


def test_a_new_process_gives_the_same_intervals(made, tmp_path):
    joblib.dump(made, tmp_path / "fits.joblib")
    code = (
        "import json, sys, joblib; from stored_fits import METHODS, answers\n"
        "fits = joblib.load(sys.argv[1])\n"
        "print(json.dumps({name: answers(fit, ['auto', *METHODS]) for name, fit in fits.items()}))"
    )
    paths = os.pathsep.join([str(FOLDER.parent), os.environ.get("PYTHONPATH", ".")])
    command = [sys.executable, "-c", code, tmp_path / "fits.joblib"]
    printed = subprocess.check_output(command, env={**os.environ, "PYTHONPATH": paths})
    expected = {name: answers(fit, ["auto", *METHODS]) for name, fit in made.items()}
    np.testing.assert_equal(json.loads(printed), expected)


def test_the_state_names_nothing_private(made):
    for fit in made.values():
        answers(fit)
    words = [argument for _, argument, _ in pickletools.genops(pickle.dumps([made, others()]))]
    modules = {word for word in words if isinstance(word, str) and word.startswith("skboot")}
    assert modules == {
        "skboot",
        "skboot.families",
        "skboot.models",
        "skboot.schemes",
        "skboot.statistics",
    }


def test_a_newer_format_is_refused(made):
    state = made["exact"].__getstate__() | {"_format": FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade skboot"):
        type(made["exact"])().__setstate__(state)


@pytest.mark.parametrize("fallback", [None, "monte_carlo"])
@pytest.mark.parametrize(
    ("kind", "statistic"),
    [(ExactBootstrap, "cv"), (ExactBootstrap, "median"), (IteratedBiasCorrector, np.var)],
)
def test_an_exact_fit_opens_under_a_tighter_budget(kind, statistic, fallback, monkeypatch):
    fit = kind(statistic, fallback=fallback).fit(X8[:7])
    saved, expected = pickle.dumps(fit), answers(fit, ["normal", "bca"])
    for module in (plan, corrected):
        monkeypatch.setattr(module, "BUDGET_NANOSECONDS", 1.0)
    assert not kind(statistic, fallback="monte_carlo").fit(X8[:7]).is_exact_
    assert_same_answers(answers(pickle.loads(saved), ["normal", "bca"]), expected)


def test_a_parameter_added_later_takes_its_default(made):
    for fit in (made["exact"], others()["regressor"]):
        state, opened = fit.__getstate__(), object.__new__(type(fit))
        del state["progress"]
        opened.__setstate__(state)
        assert opened.get_params()["progress"] == "auto"


def test_a_distribution_outlives_a_new_fit_of_its_estimator():
    estimator = ExactBootstrap("mean")
    distribution = estimator.fit([0, 1]).distribution_
    estimator.fit([5, 6, 7])
    assert pickle.loads(pickle.dumps(distribution)).values.tolist() == [0, 0.5, 1]
