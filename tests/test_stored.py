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
from sklearn.linear_model import LinearRegression
from stored_fits import FOLDER, METHODS, answers, fits

from skboot import MonteCarloBootstrap
from skboot._estimators.stored import FORMAT


def assert_same_answers(found, expected):
    for question, answer in expected.items():
        if answer is not None:  # What was refused may become possible.
            np.testing.assert_allclose(
                found[question], answer, rtol=1e-9, atol=1e-12, err_msg=question
            )


def recorded(number):
    return json.loads((FOLDER / f"format-{number}.json").read_text())


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_every_format_opens_with_its_answers(number):
    opened = pickle.loads((FOLDER / f"format-{number}.pickle").read_bytes())
    for name, expected in recorded(number).items():
        assert_same_answers(answers(opened[name]), expected)


def test_seeded_results_are_pinned():
    for name, fit in fits().items():
        assert_same_answers(answers(fit), recorded(FORMAT)[name])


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
    results = made["clusters"].confidence_interval(0.5)
    for fit in made.values():
        answers(fit)
    words = {argument for _, argument, _ in pickletools.genops(pickle.dumps([made, results]))}
    modules = {word for word in words if isinstance(word, str) and word.startswith("skboot")}
    assert modules == {"skboot", "skboot.schemes", "skboot.statistics"}


def test_a_newer_format_is_refused(made):
    state = made["exact"].__getstate__() | {"_format": FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade skboot"):
        type(made["exact"])().__setstate__(state)
