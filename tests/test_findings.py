"""The wording of the findings."""

import re
from pathlib import Path

import pytest

from skboot import MonteCarloBootstrap
from skboot._findings import ADVICE
from skboot.exceptions import DesignWarning

DOCS = Path(__file__).parents[1] / "docs"


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)$", (DOCS / page).read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("place", sorted({advice.page for advice in ADVICE.values()}))
def test_each_finding_names_a_place_in_the_manual(place):
    page, _, anchor = place.partition("#")
    assert anchor in anchors_of(page) | {""}


@pytest.mark.parametrize("check", ADVICE)
def test_each_finding_takes_at_most_fifty_words(check):
    assert len(ADVICE[check].text.split()) <= 50


def test_a_warning_ends_with_its_page():
    with pytest.warns(DesignWarning, match=r"\. See docs/designs\.md#clusters-and-strata\.$"):
        MonteCarloBootstrap(n_resamples=99).fit([1, 2, 3, 4, 5, 6], groups=[0, 0, 1, 1, 2, 2])
