"""A cross-validated score with its interval, against `cross_val_score` on as many folds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from measure import best_times, duration, peak_megabytes, table
from sklearn.base import is_classifier
from sklearn.datasets import load_breast_cancer, load_diabetes, make_classification, make_regression
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import RepeatedKFold, RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from skboot import MonteCarloBootstrap
from skboot.models import CrossValidated

TARGET = 1.25


def workloads() -> Iterator[tuple[str, Any, str, tuple]]:
    scaled = make_pipeline(StandardScaler(), LogisticRegression())
    cancer = load_breast_cancer(return_X_y=True)
    yield "Ridge, 442 × 10", Ridge(0.1), "r2", load_diabetes(return_X_y=True)
    yield "Scaled logistic, 569 × 30", scaled, "roc_auc", cancer
    yield "A tree, 569 × 30", DecisionTreeClassifier(random_state=0), "f1", cancer
    for n in (2_000, 20_000):
        classes = make_classification(n, 20, random_state=0)
        numbers = make_regression(n, 20, noise=100, random_state=0)
        yield f"Logistic, {n:,} × 20", LogisticRegression(), "accuracy", classes
        yield f"Logistic, {n:,} × 20", LogisticRegression(), "roc_auc", classes
        yield f"Ridge, {n:,} × 20", Ridge(), "neg_mean_squared_error", numbers


def row(name: str, model: Any, scoring: str, data: tuple) -> list[str]:
    bootstrap = MonteCarloBootstrap(CrossValidated(model, scoring), random_state=0)
    splitter = RepeatedStratifiedKFold if is_classifier(model) else RepeatedKFold
    folds = splitter(n_splits=10, n_repeats=10, random_state=0)

    def ours() -> Any:
        return bootstrap.fit(*data).summary()

    def peer() -> np.ndarray:
        return cross_val_score(model, *data, scoring=scoring, cv=folds)

    found = ours().iloc[0]
    if not found["low"] < peer().mean() < found["high"]:
        raise SystemExit(f"{name}: the score differs from that of cross_val_score.")
    mine, theirs = best_times(ours, peer)
    verdict = f"{TARGET}" + ("" if mine / theirs <= TARGET else ", missed")
    memory = f"{peak_megabytes(ours):.0f} MB"
    ratio = f"**{mine / theirs:.2f}**"
    return [name, f"`{scoring}`", duration(mine), memory, duration(theirs), ratio, verdict]


def main() -> None:
    table(
        "Cross-validated scores: fit and `summary()`, with 100 fits and 9,999 resamples",
        ["Model", "Scoring", "skboot", "Peak", "`cross_val_score`", "Ours over it", "At most"],
        (row(*workload) for workload in workloads()),
    )
