"""Brings a stored state from each format to the next. Nothing else knows a format's number.

A migration is a pure function of the state, which is the dict of an estimator's attributes. It
names things as its own format did, in plain strings, and computes nothing from the statistic.

To change what is stored, raise `FORMAT`, add a migration, and run ``make fixtures``. A format that
has no fixtures yet may still change, and its migration with it.
"""

import math
import re
from collections.abc import Callable
from typing import Any

from skboot._sample.containers import shape_of
from skboot._sample.labels import encode

State = dict[str, Any]

FORMAT = 3

_WORK_OF_FORMAT_2 = re.compile(
    r"(jackknife|jackknife values|serial jackknife|trials|probes|errors|jackknife errors"
    r"|inner errors|levels|wild limits|\w+ failures|refits|extremes|responses|inverted"
    r"|error slopes|score skewness|jackknife skewness)( \d+)?"
)
"""The memo entries that were computed after the fit. They are dropped, and recomputed on demand."""


def _from_1(state: State) -> State:
    """Format 2 recorded the route and scikit-learn's configuration, and numbered parts anew."""
    if "_recipe" not in state:
        return state
    recipe = state["_recipe"]
    memo = {key: value for key, value in recipe["memo"].items() if " of part " not in key}
    added = {"format": 1, "algorithm": state["algorithm_"], "config": {}, "memo": memo}
    return state | {"_recipe": recipe | added}


def _without_work(memo: dict[str, Any]) -> dict[str, Any]:
    """Drop the `_WORK_OF_FORMAT_2`, also from the memo that a family keeps for each column."""
    return {
        key: _without_work(value) if key.startswith("column ") else value
        for key, value in memo.items()
        if not _WORK_OF_FORMAT_2.fullmatch(key)
    }


def _design_choices(state: State) -> dict[str, Any]:
    """The choices that format 2 did not store, and that newer rules might make differently."""
    lengths = state.get("block_length_", ())
    lengths = lengths if isinstance(lengths, tuple) else (lengths,)
    choices = {f"block length {i}": length for i, length in enumerate(lengths)}
    return choices | {f"direct draws {i}": False for i in range(len(state["_recipe"]["inputs"]))}


def _without_events(inputs: State) -> State:
    """Drop the y that a family ignored beside a 2-D X, since y now marks the censored values."""
    is_table = len(getattr(inputs["X"], "shape", ())) == 2
    return inputs | {"y": None} if is_table else inputs


def _with_classical_draws(inputs: State) -> State:
    """Keep the old design: classical draws in all strata, and several groups columns as one."""
    inputs = inputs | {"draws": "classical"}
    groups = inputs["groups"]
    if groups is None or len(shape_of(groups)) == 1:
        return inputs
    return inputs | {"groups": encode(groups).codes}


def _size_of_model(state: State) -> tuple[float, float]:
    """The ``_size_`` of a stored model, as far as its state shows it.

    A regressor's rows are assumed to be independent. A classifier did not store its number of rows,
    so its limits are not expanded.
    """
    if "oob_residuals_" not in state:
        return 1.0, math.inf
    n = len(state["oob_residuals_"])
    return n / (n - 1), n - 1.0


def _from_2(state: State) -> State:
    """In format 3 a fit no longer follows the code of the release that made it."""
    if "estimators_" in state:  # A model with its refits. Early ones recorded no configuration.
        return {"_config_": {}} | state | {"_size_": _size_of_model(state)}
    if "_recipe" not in state:  # A derived result.
        return state
    recipe = {name: value for name, value in state["_recipe"].items() if name != "format"}
    recipe["memo"] = _without_work(recipe["memo"]) | _design_choices(state)
    if "family" in recipe["params"]:
        recipe["inputs"] = [_without_events(inputs) for inputs in recipe["inputs"]]
    else:
        recipe["inputs"] = [_with_classical_draws(inputs) for inputs in recipe["inputs"]]
    return state | {"_recipe": recipe}


_MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_1, 2: _from_2}


def stamp(state: State) -> State:
    """`state`, marked as being in today's format."""
    return state | {"_format": FORMAT}


def migrate(stamped: State, kind: str) -> State:
    """A stored state of the class named `kind`, in today's format and without its mark."""
    state = dict(stamped)
    found = state.pop("_format", None)
    if not isinstance(found, int) or not 1 <= found <= FORMAT:
        raise ValueError(
            f"This {kind} was saved in format {found}, but this version of skboot reads formats "
            f"up to {FORMAT}. Upgrade skboot to open it."
        )
    for number in range(found, FORMAT):
        state = _MIGRATIONS[number](state)
    return state
