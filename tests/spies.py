"""Models that record how they were fitted, and the data for them."""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from skboot import MonteCarloBootstrap
from skboot.models import CrossValidated

RNG = np.random.default_rng(0)
N = 120
X = np.column_stack([np.arange(N), RNG.normal(size=(N, 12))])
"""The first column numbers the rows, and the spies do not learn from it."""
FEATURES = X[:, 1:4]
Y = X[:, 1] + X[:, 2] + RNG.normal(size=N)
LABELS = (Y > 0).astype(int)


def validated(model, scoring=None, n_splits=3, n_repeats=2, **options):
    statistic = CrossValidated(model, scoring, n_splits=n_splits, n_repeats=n_repeats)
    return MonteCarloBootstrap(statistic, **{"n_resamples": 999, "random_state": 0, **options})


class Record(list):
    """A list that clones share."""

    def __sklearn_clone__(self):
        return self


class Spy(RegressorMixin, BaseEstimator):
    """Least squares on some columns. It records each fit's rows, weights and predictions."""

    def __init__(self, record, width=12):
        self.record = record
        self.width = width

    def _design(self, X):
        return np.column_stack([np.ones(len(X)), np.asarray(X, float)[:, 1 : 1 + self.width]])

    def fit(self, X, y, sample_weight=None):
        self.entry_ = {"train": np.asarray(X)[:, 0].astype(int), "weights": sample_weight}
        self.record.append(self.entry_)
        self.coef_ = np.linalg.lstsq(self._design(X), y, rcond=None)[0]
        return self

    def predict(self, X):
        predicted = self._design(X) @ self.coef_
        self.entry_.update(test=np.asarray(X)[:, 0].astype(int), predicted=predicted)
        return predicted


class ClassifierSpy(ClassifierMixin, Spy):
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return super().fit(X, y)

    def predict(self, X):
        return self.classes_[(super().predict(X) > 0.5).astype(int)]


def out_of_fold(record, n_splits):
    """The recorded predictions: shape (n_repeats, n_rows)."""
    predictions = np.full((len(record) // n_splits, N), np.nan)
    for number, entry in enumerate(record):
        predictions[number // n_splits, entry["test"]] = entry["predicted"]
    return predictions
