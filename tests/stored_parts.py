"""Models and functions that the stored fixtures name, so none may be renamed or changed.

They stand in for scikit-learn's, whose pickles open only in the version that wrote them.
"""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin


class Line(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        slope, self.intercept_ = np.polyfit(X[:, 0], y, 1)
        self.coef_ = np.array([slope])
        return self

    def predict(self, X):
        return X @ self.coef_ + self.intercept_


class Shares(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_, counts = np.unique(y, return_counts=True)
        self.shares_ = counts / len(y)
        return self

    def predict_proba(self, X):
        return np.tile(self.shares_, (len(X), 1))

    def predict(self, X):
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


def exponential(u, rate):
    return -np.log(u) / rate


def rate(x):
    return 1 / x.mean()


def tail(distribution):
    return distribution.ppf(0.9)


def mean_value(rows):
    return rows["value"].mean()


def mean_of_item_means(rows):
    return rows.groupby("item")["value"].mean().mean()


def mean_of_pupil_means(rows):
    return rows.groupby("pupil")["value"].mean().mean()


def per_cent(x):
    return 100 * x.mean()
