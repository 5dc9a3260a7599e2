"""How often limits hold the true mean or probability of a row: coverage_predictions.py [N]."""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from measure import table
from scipy import special
from sklearn.linear_model import LinearRegression, LogisticRegression

from skboot.models import BootstrapClassifier, BootstrapRegressor

N_NEW = 20


class Case(NamedTuple):
    """The truth is linear in normal features. With no `errors`, it is a logit."""

    name: str
    n_rows: int
    n_features: int
    errors: Callable[[np.random.Generator, np.ndarray], np.ndarray] | None
    cluster_size: int = 1


def normal(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return rng.normal(size=len(x))


CASES = [
    Case("A line, n=30", 30, 1, normal),
    Case("Three features, n=30", 30, 3, normal),
    Case("A line, skewed errors, n=30", 30, 1, lambda rng, x: rng.exponential(size=len(x)) - 1),
    Case("A line, unequal variances, n=30", 30, 1, lambda rng, x: normal(rng, x) * (0.3 + abs(x))),
    Case(
        "A line, 15 clusters of 6",
        90,
        1,
        lambda rng, x: normal(rng, x) + rng.normal(size=15).repeat(6),
        6,
    ),
    Case("Logistic probability, n=40", 40, 1, None),
]


def one_sample(case: Case, seed: int) -> list[float]:
    """The share of new rows that the interval covers, and that plain percentiles do."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(case.n_rows, case.n_features))
    new = rng.normal(size=(N_NEW, case.n_features))
    slopes = np.full(case.n_features, case.n_features**-0.5)
    groups = np.arange(case.n_rows) // case.cluster_size if case.cluster_size > 1 else None
    model: Any
    with warnings.catch_warnings(action="ignore"):
        if case.errors is None:
            y = rng.random(case.n_rows) < special.expit(X @ slopes)
            truth = special.expit(new @ slopes)
            model = BootstrapClassifier(LogisticRegression(C=100), random_state=seed).fit(X, y)
            limits = np.array(tuple(model.predict_interval(new)))[..., 1]
            refits = [one.predict_proba(new)[:, 1] for one in model.estimators_]
        else:
            y = X @ slopes + case.errors(rng, X[:, 0])
            truth = new @ slopes
            model = BootstrapRegressor(LinearRegression(), random_state=seed)
            limits = np.array(tuple(model.fit(X, y, groups=groups).predict_interval(new)))
            refits = [one.predict(new) for one in model.estimators_]
    percentiles = np.quantile(refits, [0.025, 0.975], axis=0)
    return [np.mean((low <= truth) & (truth <= high)) for low, high in (limits, percentiles)]


if __name__ == "__main__":
    size = int(sys.argv[1]) if sys.argv[1:] else 400
    with Parallel(n_jobs=-1) as parallel:

        def row(case: Case) -> list[str]:
            shares = parallel(delayed(one_sample)(case, seed) for seed in range(size))
            return [case.name, *(f"{100 * share:.1f}" for share in np.mean(shares, axis=0))]

        title = f"Nominal 95%, {size:,} samples, {N_NEW} new rows each"
        table(title, ["Case", "Covers", "Plain percentiles"], map(row, CASES))
