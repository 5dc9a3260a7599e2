"""Fits of format 2, kept in ``tests/stored/designs*``, whose inputs later releases treat otherwise.

A new fit of these inputs may draw other resamples, or be refused. A stored one keeps its numbers.
Commit 3d91e63 ran this file, with the oldest supported NumPy and pandas, to write them. It never
overwrites a fixture, and the data here may not change.
"""

import hashlib
import json
import lzma
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from stored_parts import (
    Line,
    Shares,
    mean_of_item_means,
    mean_of_pupil_means,
    mean_value,
    per_cent,
)

from skboot import ExactBootstrap, MonteCarloBootstrap, ParametricBootstrap, PopulationBootstrap
from skboot.exceptions import BootstrapWarning, MethodUnavailableError
from skboot.models import BootstrapClassifier, BootstrapRegressor
from skboot.statistics import Columns, Difference

FITS = Path(__file__).parent / "stored" / "designs.pickle.xz"
ANSWERS = Path(__file__).parent / "stored" / "designs.json"
METHODS = ["percentile", "basic", "normal", "bc"]
"""The methods that need only the replicates."""
OPTIONS = {"n_resamples": 39, "random_state": 2}
POSITIONS = [0, 1, 17, 38]
"""The replicates whose rows are recorded."""

ROWS = np.arange(120)
VALUES = np.exp(np.sin(ROWS**2.0))
TREND = ROWS[:, np.newaxis] / 50
RESPONSE = VALUES + ROWS / 50
WEIGHTS = 0.5 + ROWS % 7 / 4
COUNTS = 1 + ROWS**2 % 5
ARMS = np.where(ROWS % 5 < 2, "control", "treated")

STRATA = np.repeat(np.arange(10), [2, 2, 3, 5, 8, 12, 18, 20, 20, 30])
"""All are small but the last."""
PAIRS = ROWS // 2
CLUSTERS = np.repeat(np.arange(30), [2, 3, 7] * 10)
CLUSTER_STRATA = np.repeat(np.arange(6), [2, 2, 3, 5, 8, 10])[CLUSTERS]

RATINGS = pd.DataFrame({"value": VALUES, "rater": ROWS // 12, "item": ROWS % 9})
"""Raters and items are crossed, with one or two rows in each cell."""
PUPILS = pd.DataFrame({"value": VALUES, "school": CLUSTERS // 3, "pupil": CLUSTERS})
"""Pupils are nested in schools."""
RENUMBERED = PUPILS.assign(pupil=CLUSTERS % 3)
"""The same pupils, numbered within each school."""
CROSSED = ["rater", "item"]
NESTED = ["school", "pupil"]

MANY = np.arange(24_000)
EVENTS = (MANY % 37 < 3).astype(np.int8)
PREDICTED = ((MANY % 37 < 2) | (MANY % 50 == 0)).astype(np.int8)
SPENDING = np.where(MANY % 20 == 0, 1 + MANY // 20 % 97, 0).astype(np.int8)
DURATIONS = (MANY * 7 % 6007).astype(np.int16)
SIDES = (MANY % 3 == 0).astype(np.int8)

LIFETIMES = VALUES[:30, np.newaxis]
HAS_FAILED = (ROWS[:30] % 4 > 0).astype(int)


class Case(NamedTuple):
    make: Callable[[], Any]
    replicate: Callable[[Any], Any] | None = None
    """A replicate by brute force, from the rows of its resample. None if it has no rows."""


def sampled(statistic="mean", **options):
    return MonteCarloBootstrap(statistic, **OPTIONS, **options)


def fallback(statistic):
    return ExactBootstrap(statistic, fallback="monte_carlo", **OPTIONS)


def backwards(values):
    """A series whose index has the default labels in another order."""
    return pd.Series(values, index=ROWS[::-1])


def mean(rows):
    return VALUES[rows].mean()


def median(rows):
    return np.median(VALUES[rows])


def cv(rows):
    return VALUES[rows].std(ddof=1) / mean(rows)


def weighted_mean(rows):
    return np.average(VALUES[rows], weights=WEIGHTS[rows])


def correlation(rows):
    return np.corrcoef(VALUES[rows], RESPONSE[rows])[0, 1]


def level_means(values, levels):
    return lambda rows: [values[rows][levels[rows] == level].mean() for level in np.unique(levels)]


def mean_of_copies(frame, columns):
    """The mean of the clusters' means, in which a cluster that is drawn twice counts twice."""
    sizes = frame.groupby(columns)["value"].transform("size").to_numpy()
    return lambda rows: np.average(VALUES[rows], weights=1 / sizes[rows])


def f1(rows):
    return 2 * (EVENTS & PREDICTED)[rows].sum() / (EVENTS[rows].sum() + PREDICTED[rows].sum())


SMALL_STRATA = {
    "small strata": Case(lambda: sampled().fit(VALUES, strata=STRATA), mean),
    "strata of two": Case(lambda: sampled().fit(VALUES, strata=PAIRS), mean),
    "small strata, median": Case(lambda: sampled("median").fit(VALUES, strata=STRATA), median),
    "small strata, callable": Case(
        lambda: sampled(per_cent).fit(VALUES, strata=STRATA), lambda rows: 100 * mean(rows)
    ),
    "small strata, levels": Case(
        lambda: sampled().fit(VALUES, strata=STRATA, by=ARMS), level_means(VALUES, ARMS)
    ),
    "small strata, two samples": Case(
        lambda: sampled(Difference("mean")).fit_samples(VALUES, RESPONSE, strata=[STRATA, PAIRS]),
        lambda rows: mean(rows[0]) - RESPONSE[rows[1]].mean(),
    ),
    "small strata, sampling weights": Case(
        lambda: sampled(weight_type="sampling").fit(VALUES, sample_weight=WEIGHTS, strata=STRATA),
        weighted_mean,
    ),
    "small strata of clusters": Case(
        lambda: sampled().fit(VALUES, groups=CLUSTERS, strata=CLUSTER_STRATA), mean
    ),
    "small strata of clusters, sampling weights": Case(
        lambda: sampled(weight_type="sampling").fit(
            VALUES, sample_weight=WEIGHTS, groups=CLUSTERS, strata=CLUSTER_STRATA
        ),
        weighted_mean,
    ),
    "small strata, fallback": Case(lambda: fallback("cv").fit(VALUES, strata=STRATA), cv),
    "small strata, exact with a fallback": Case(
        lambda: fallback("mean").fit(VALUES[:8], strata=PAIRS[:8]), mean
    ),
}
TWO_COLUMNS = {
    "crossed, names": Case(lambda: sampled().fit(RATINGS, groups=CROSSED), mean),
    "crossed, frame": Case(lambda: sampled().fit(VALUES, groups=RATINGS[CROSSED]), mean),
    "crossed, array": Case(lambda: sampled().fit(VALUES, groups=RATINGS[CROSSED].to_numpy()), mean),
    "crossed, levels": Case(
        lambda: sampled().fit(VALUES, groups=RATINGS[CROSSED], by=ARMS), level_means(VALUES, ARMS)
    ),
    "crossed, callable": Case(lambda: sampled(mean_value).fit(RATINGS, groups=CROSSED), mean),
    "crossed, callable that groups": Case(
        lambda: sampled(mean_of_item_means).fit(RATINGS, groups=CROSSED),
        lambda rows: mean_of_item_means(RATINGS.iloc[rows]),
    ),
    "crossed, fallback": Case(lambda: fallback("cv").fit(VALUES, groups=RATINGS[CROSSED]), cv),
    "nested, names": Case(
        lambda: sampled(Columns("median", "value")).fit(PUPILS, groups=NESTED), median
    ),
    "nested, frame": Case(lambda: sampled().fit(VALUES, groups=PUPILS[NESTED]), mean),
    "nested, callable that groups": Case(
        lambda: sampled(mean_of_pupil_means).fit(PUPILS, groups=NESTED),
        mean_of_copies(PUPILS, NESTED),
    ),
    "numbered within, names": Case(lambda: sampled().fit(RENUMBERED, groups=NESTED), mean),
    "numbered within strata": Case(
        lambda: sampled().fit(RENUMBERED, groups=NESTED, strata="school"), mean
    ),
}
TIED_ROWS = {
    "many events": Case(lambda: sampled().fit(EVENTS), lambda rows: EVENTS[rows].mean()),
    "many events, callable": Case(
        lambda: sampled(per_cent).fit(EVENTS), lambda rows: 100 * EVENTS[rows].mean()
    ),
    "many events, levels": Case(
        lambda: sampled().fit(EVENTS, by=SIDES), level_means(EVENTS, SIDES)
    ),
    "many predictions": Case(lambda: sampled("f1").fit(EVENTS, PREDICTED), f1),
    "mostly zeros": Case(lambda: sampled().fit(SPENDING), lambda rows: SPENDING[rows].mean()),
    "mostly zeros, two samples": Case(
        lambda: sampled(Difference("mean")).fit_samples(SPENDING, EVENTS),
        lambda rows: SPENDING[rows[0]].mean() - EVENTS[rows[1]].mean(),
    ),
    "median of many": Case(
        lambda: sampled("median").fit(DURATIONS), lambda rows: np.median(DURATIONS[rows])
    ),
}
CHANGED_DEFAULTS = {
    "weights of no type": Case(lambda: sampled().fit(VALUES, sample_weight=COUNTS), mean),
    "weights of no type, fallback": Case(
        lambda: fallback("cv").fit(VALUES, sample_weight=COUNTS), cv
    ),
    "weights of no type, exact": Case(
        lambda: ExactBootstrap().fit(VALUES[:4], sample_weight=COUNTS[:4])
    ),
    "reordered index of y": Case(
        lambda: sampled("corr").fit(pd.Series(VALUES), backwards(RESPONSE)), correlation
    ),
    "reordered index of groups": Case(
        lambda: sampled().fit(pd.Series(VALUES), groups=backwards(CLUSTERS)), mean
    ),
    "groups as a column's values": Case(
        lambda: sampled(mean_of_pupil_means).fit(PUPILS, groups=PUPILS["pupil"]),
        lambda rows: mean_of_pupil_means(PUPILS.iloc[rows]),
    ),
    "family beside events": Case(
        lambda: ParametricBootstrap("weibull", **OPTIONS).fit(LIFETIMES, HAS_FAILED)
    ),
    "population beside events": Case(
        lambda: PopulationBootstrap("exponential", **OPTIONS).fit(LIFETIMES, HAS_FAILED)
    ),
}
CASES = SMALL_STRATA | TWO_COLUMNS | TIED_ROWS | CHANGED_DEFAULTS


class Derived(NamedTuple):
    parent: str
    make: Callable[[Any], Any]
    replicate: Callable[[Any], Any]
    """A replicate by brute force, from the parent's."""


def logarithm(parent):
    return Derived(parent, lambda fit: fit.derive(np.log), np.log)


def difference(parent, reference):
    return Derived(parent, lambda fit: fit.contrast(reference), np.diff)


DERIVED = {
    "logarithm, small strata": logarithm("small strata of clusters, sampling weights"),
    "logarithm, fallback": logarithm("small strata, fallback"),
    "logarithm, nested": logarithm("nested, callable that groups"),
    "logarithm, mostly zeros": logarithm("mostly zeros"),
    "logarithm, weights of no type": logarithm("weights of no type"),
    "logarithm, groups as a column's values": logarithm("groups as a column's values"),
    "logarithm, family beside events": logarithm("family beside events"),
    "contrast, small strata": difference("small strata, levels", "control"),
    "contrast, crossed": difference("crossed, levels", "control"),
    "contrast, many events": difference("many events, levels", 0),
}


def regressor(X=TREND, y=RESPONSE, **design):
    return BootstrapRegressor(Line(), **OPTIONS).fit(X, y, **design)


def classifier(**design):
    return BootstrapClassifier(Shares(), **OPTIONS).fit(TREND, VALUES > 1, **design)


MODELS = {
    "regressor": lambda: regressor(TREND[:30], RESPONSE[:30]),
    "regressor, small strata": lambda: regressor(strata=STRATA),
    "regressor, crossed": lambda: regressor(groups=RATINGS[CROSSED]),
    "classifier": classifier,
    "classifier, small strata": lambda: classifier(groups=CLUSTERS, strata=CLUSTER_STRATA),
    "classifier, nested": lambda: classifier(groups=PUPILS[NESTED]),
}


def attributes(fit):
    """The fitted attributes that are numbers or text, as lists."""
    names = [name for name in vars(fit) if name.endswith("_") and not name.startswith("_")]
    found = {name: getattr(fit, name) for name in names if not name.startswith("estimator")}
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def digest(rows):
    """A fingerprint of the rows of one resample, or of a tuple of them."""
    joined = np.concatenate(rows if isinstance(rows, tuple) else [rows])
    return hashlib.sha256(joined.astype("<i8").tobytes()).hexdigest()[:16]


def limits(fit, method):
    with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
        return np.ravel(fit.confidence_interval(0.8, method=method)).tolist()


def refit_predictions(model):
    """What each refit predicts for two rows."""
    method = "predict_proba" if isinstance(model, BootstrapClassifier) else "predict"
    return [getattr(refit, method)(TREND[[0, -1]]).tolist() for refit in model.estimators_]


def record(fit, has_rows=False):
    found = {"attributes": attributes(fit), "limits": {}}
    for method in METHODS:
        try:
            found["limits"][method] = limits(fit, method)
        except MethodUnavailableError:
            continue
    if has_rows:
        found["attributes"]["replicates_"] = fit.replicates_.tolist()
        found["digests"] = [digest(fit.resample_indices(b)) for b in POSITIONS]
    return found


def record_model(model):
    return {
        "attributes": attributes(model),
        "predictions": model.predict(TREND[[0, -1]]).tolist(),
        "refits": refit_predictions(model),
    }


def make_fits():
    fits = {name: case.make() for name, case in CASES.items()}
    return fits | {name: one.make(fits[one.parent]) for name, one in DERIVED.items()}


def write():
    """A fit that has been asked holds more than a new one, so both are kept."""
    new = make_fits()
    asked = make_fits()
    models = {name: make() for name, make in MODELS.items()}
    records = {name: record(asked[name], bool(case.replicate)) for name, case in CASES.items()}
    records |= {name: record(asked[name]) for name in DERIVED}
    records |= {name: record_model(model) for name, model in models.items()}
    for fit in asked.values():
        limits(fit, "auto")
    with lzma.open(FITS, "xb") as file:
        pickle.dump({"new": new, "asked": asked, "models": models}, file, protocol=4)
    lines = [f"{json.dumps(name)}: {json.dumps(one)}" for name, one in records.items()]
    with ANSWERS.open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
        write()
