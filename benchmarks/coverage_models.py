"""How often the default 95% interval of `CrossValidated` holds the score of the trained model.

The truth is the score, on 20,000 new rows, of the model that is fitted to the whole sample. It
differs from sample to sample. Each fit has 10 folds, 10 repeats and 999 resamples.

Rows alone
    The coverage of the default interval of the metric on one set of out-of-fold predictions.
Median width, Mean width
    Over the ideal: 3.92 times the root mean squared error of the estimate.
"""

import argparse
import re
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import joblib
import numpy as np
from measure import table
from quick_models import Logistic, Neighbours, Ridge, SearchedRidge
from scipy import special
from sklearn.base import clone, is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold, cross_val_predict
from sklearn.tree import DecisionTreeClassifier

from skboot import MonteCarloBootstrap
from skboot.exceptions import BootstrapWarning
from skboot.models import CrossValidated

N_RESAMPLES = 999
N_NEW_ROWS = 20_000
Law = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray, np.ndarray | None]]
"""Draws so many rows: X, y and any cluster labels."""


def slopes(n_features: int, n_useful: int, norm: float) -> np.ndarray:
    return np.r_[np.full(n_useful, norm / np.sqrt(n_useful)), np.zeros(n_features - n_useful)]


def linear(n_features: int, n_useful: int, norm: float = 1.0, cluster_size: int = 0) -> Law:
    """With clusters, half the variance of the features and of the noise is the cluster's."""

    def draw(rng: np.random.Generator, n: int) -> tuple:
        columns = rng.normal(size=(n, n_features + 1))
        groups = None
        if cluster_size:
            groups = np.arange(n) // cluster_size
            shared = rng.normal(size=(groups[-1] + 1, n_features + 1))
            columns = (columns + shared[groups]) / np.sqrt(2)
        X = columns[:, 1:]
        return X, X @ slopes(n_features, n_useful, norm) + columns[:, 0], groups

    return draw


def logistic(n_features: int, n_useful: int, norm: float, intercept: float = 0.0) -> Law:
    def draw(rng: np.random.Generator, n: int) -> tuple:
        X = rng.normal(size=(n, n_features))
        p = special.expit(X @ slopes(n_features, n_useful, norm) + intercept)
        return X, (rng.random(n) < p).astype(int), None

    return draw


def positive(law: Law) -> Law:
    def draw(rng: np.random.Generator, n: int) -> tuple:
        X, y, groups = law(rng, n)
        return X, (y > 0).astype(int), groups

    return draw


def patients(norm: float) -> Law:
    """Clusters of 8 rows that share their class, as the scans of one patient do."""

    def draw(rng: np.random.Generator, n: int) -> tuple:
        groups = np.arange(n) // 8
        y = (np.arange(groups[-1] + 1) % 5 < 2)[groups].astype(int)
        noise = rng.normal(size=(n, 5)) + rng.normal(size=(groups[-1] + 1, 5))[groups]
        return noise / np.sqrt(2) + np.outer(y, slopes(5, 2, norm)), y, groups

    return draw


class Case(NamedTuple):
    name: str
    law: Law
    n_rows: int
    scoring: str
    model: Any
    baseline: Any = None
    """If there is one, the interval is that of the model's score minus the baseline's."""

    @property
    def models(self) -> dict[str, Any]:
        return {"model": self.model} | ({"baseline": self.baseline} if self.baseline else {})


ERROR = "neg_mean_squared_error"
FIVE = logistic(5, 3, 1.5)
CLUSTERED = linear(10, 5, cluster_size=8)
TREE = DecisionTreeClassifier(random_state=0)
CASES = [
    Case("Ridge, R², 200 × 10", linear(10, 5), 200, "r2", Ridge()),
    Case("Ridge, squared error, 100 × 30", linear(30, 5), 100, ERROR, Ridge()),
    Case("Logistic, AUC, 150 × 20", logistic(20, 5, 1.5), 150, "roc_auc", Logistic()),
    Case("Logistic, AUC, 80 × 60 of pure noise", logistic(60, 1, 0), 80, "roc_auc", Logistic()),
    Case("Logistic, AUC, 1,000 × 10", logistic(10, 5, 1.5), 1000, "roc_auc", Logistic()),
    Case("One neighbour, accuracy, n=200", FIVE, 200, "accuracy", Neighbours(1)),
    Case("A full tree, accuracy, n=200", FIVE, 200, "accuracy", TREE),
    Case(
        "Logistic minus five neighbours, accuracy", FIVE, 200, "accuracy", Logistic(), Neighbours(5)
    ),
    Case(
        "Ridge with five useless features minus without, R²",
        linear(10, 5),
        200,
        "r2",
        Ridge(),
        Ridge(5),
    ),
    Case("Ridge, squared error, 30 clusters of 8", CLUSTERED, 240, ERROR, Ridge()),
    Case("Logistic, AUC, 30 clusters of 8", positive(CLUSTERED), 240, "roc_auc", Logistic()),
    Case("Logistic, AUC, 30 patients of one class each", patients(1), 240, "roc_auc", Logistic()),
    Case("Logistic, AUC, 30 such patients, pure noise", patients(0), 240, "roc_auc", Logistic()),
    Case(
        "Useless features, squared error, 30 clusters of 8",
        CLUSTERED,
        240,
        ERROR,
        Ridge(),
        Ridge(5),
    ),
    Case(
        "Logistic, AUC, 5% positives, n=500", logistic(10, 5, 1.5, -3.9), 500, "roc_auc", Logistic()
    ),
    Case("Logistic, F1, 8% positives, n=400", logistic(5, 3, 2.5, -4.2), 400, "f1", Logistic()),
    Case(
        "A search for the number of features, R², 150 × 20",
        linear(20, 5),
        150,
        "r2",
        SearchedRidge(),
    ),
    Case("That search minus ridge, R²", linear(20, 5), 150, "r2", SearchedRidge(), Ridge()),
]


def limits(case: Case, fit: Any) -> tuple[float, float, float]:
    """The estimate and its interval."""
    result = fit.contrast("baseline") if case.baseline else fit
    interval = result.confidence_interval()
    return result.estimate_[0], interval.low[0], interval.high[0]


def rows_alone(case: Case, X: Any, y: Any, groups: Any, seed: int) -> tuple[float, float]:
    splitter = StratifiedKFold if is_classifier(case.model) else KFold
    folds = (splitter if groups is None else GroupKFold)(10, shuffle=True, random_state=seed)
    method = "decision_function" if case.scoring == "roc_auc" else "predict"
    predictions = {
        label: cross_val_predict(model, X, y, groups=groups, cv=folds, method=method)
        for label, model in case.models.items()
    }
    metric = case.scoring.removeprefix("neg_")
    bootstrap = MonteCarloBootstrap(metric, n_resamples=N_RESAMPLES, random_state=seed)
    _, low, high = limits(case, bootstrap.fit(y, predictions, groups=groups))
    return (low, high) if metric == case.scoring else (-high, -low)


def one_sample(case: Case, number: int) -> list[float]:
    """The truth, the estimate, its limits, and those of the rows alone."""
    rng = np.random.default_rng([zlib.crc32(case.name.encode()), number])
    X, y, groups = case.law(rng, case.n_rows)
    while is_classifier(case.model) and y.sum() < 10:  # Fewer positives than folds are refused.
        X, y, groups = case.law(rng, case.n_rows)
    new_X, new_y, _ = case.law(rng, N_NEW_ROWS)
    scorer = get_scorer(case.scoring)
    scores = [scorer(clone(model).fit(X, y), new_X, new_y) for model in case.models.values()]
    statistic = CrossValidated(case.models, case.scoring)
    bootstrap = MonteCarloBootstrap(statistic, n_resamples=N_RESAMPLES, random_state=number)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BootstrapWarning)
        found = limits(case, bootstrap.fit(X, y, groups=groups))
        return [scores[0] - sum(scores[1:]), *found, *rows_alone(case, X, y, groups, number)]


def study(case: Case, n_samples: int, n_jobs: int) -> list[str]:
    tasks = (joblib.delayed(one_sample)(case, number) for number in range(n_samples))
    truth, estimate, low, high, plain_low, plain_high = np.transpose(joblib.Parallel(n_jobs)(tasks))
    shares = [
        (low <= truth) & (truth <= high),
        truth < low,
        truth > high,
        (plain_low <= truth) & (truth <= plain_high),
    ]
    ideal = 3.92 * np.sqrt(np.mean((estimate - truth) ** 2))
    percents = [f"{100 * share.mean():.1f}" for share in shares]
    widths = [f"{average(high - low) / ideal:.2f}" for average in (np.median, np.mean)]
    return [case.name, *percents, *widths]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--only", default="", help="a pattern for the names of the cases")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    chosen = [case for case in CASES if re.search(arguments.only, case.name)]
    table(
        f"Cross-validated scores, {arguments.samples} samples each",
        [
            "Case",
            "Covers",
            "Truth below",
            "Truth above",
            "Rows alone",
            "Median width",
            "Mean width",
        ],
        (study(case, arguments.samples, arguments.jobs) for case in chosen),
    )
