"""The named methods give what release 0.1.0 gave, on its stored fits and on new ones."""

import json
import pickle

import numpy as np
import pytest
from release_fits import CASES, FOLDER, answers

RECORDED = json.loads((FOLDER / "release-answers.json").read_text())
MAY_IMPROVE = {"long": ["bca"], "f1": {"bca"}}
"""Where a closed form, or other groups, may replace the grouped jackknife of that release."""


def assert_as_recorded(fit, name):
    found = answers(fit, CASES[name][1])
    for question, expected in RECORDED[name].items():
        # A refusal may be lifted.
        if expected is not None and question not in MAY_IMPROVE.get(name, ()):
            np.testing.assert_allclose(found[question], expected, 1e-7, 1e-10, err_msg=question)


@pytest.fixture(scope="module")
def opened():
    return pickle.loads((FOLDER / "release-fits.pickle").read_bytes())


@pytest.mark.parametrize("name", CASES)
def test_a_stored_fit_answers_questions_first_asked_after_opening(opened, name):
    assert_as_recorded(opened[name], name)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.BootstrapWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_seed_keeps_its_results(name):
    assert_as_recorded(CASES[name][0](), name)
