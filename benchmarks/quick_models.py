"""Plain NumPy models for the study of cross-validated scores, which fits half a million of them.

They skip the checks of input on which scikit-learn's own spend most of a small fit.
"""

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin


def ridge(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The slopes and the intercept under a penalty of 1."""
    means = X.mean(axis=0)
    centred = X - means
    slopes = np.linalg.solve(centred.T @ centred + np.eye(X.shape[1]), centred.T @ y)
    return slopes, y.mean() - means @ slopes


class Ridge(RegressorMixin, BaseEstimator):
    """Ridge regression on the first `n_features` columns, or on all."""

    def __init__(self, n_features: int | None = None) -> None:
        self.n_features = n_features

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Ridge":
        self.coef_, self.intercept_ = ridge(X[:, : self.n_features], y)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X[:, : self.n_features] @ self.coef_ + self.intercept_


class SearchedRidge(RegressorMixin, BaseEstimator):
    """Ridge regression on the k best features, with k chosen by three inner folds."""

    def _select(self, X: np.ndarray, y: np.ndarray, k: int) -> tuple:
        columns = np.argsort(-np.abs((y - y.mean()) @ X))[:k]
        return columns, *ridge(X[:, columns], y)

    def _error(self, X: np.ndarray, y: np.ndarray, k: int) -> float:
        error = 0.0
        for fold in range(3):
            test = np.arange(len(y)) % 3 == fold
            columns, slopes, intercept = self._select(X[~test], y[~test], k)
            error += np.sum((X[test][:, columns] @ slopes + intercept - y[test]) ** 2)
        return error

    def fit(self, X: np.ndarray, y: np.ndarray) -> "SearchedRidge":
        best = min((2, 6, 20), key=lambda k: self._error(X, y, k))
        self.columns_, self.coef_, self.intercept_ = self._select(X, y, best)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X[:, self.columns_] @ self.coef_ + self.intercept_


class Logistic(ClassifierMixin, BaseEstimator):
    """Logistic regression of 0 and 1 under a penalty of 1, by Newton's method."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Logistic":
        design = np.column_stack([X, np.ones(len(X))])
        penalty = np.diag(np.r_[np.ones(X.shape[1]), 0.0])
        weights = np.zeros(design.shape[1])
        for _ in range(30):
            p = special.expit(design @ weights)
            hessian = (design.T * (p * (1 - p))) @ design + penalty
            step = np.linalg.solve(hessian, design.T @ (y - p) - penalty @ weights)
            weights += step
            if np.abs(step).max() < 1e-2:
                break
        self.coef_ = weights[:-1]
        self.intercept_ = weights[-1]
        self.classes_ = np.array([0, 1])
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return X @ self.coef_ + self.intercept_

    def predict(self, X: np.ndarray) -> np.ndarray:
        return (self.decision_function(X) > 0).astype(int)


class Neighbours(ClassifierMixin, BaseEstimator):
    """The majority, 0 or 1, of the `k` nearest rows."""

    def __init__(self, k: int) -> None:
        self.k = k

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Neighbours":
        self.X_ = X
        self.y_ = y
        self.classes_ = np.array([0, 1])
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        distances = (self.X_**2).sum(axis=1) - 2 * X @ self.X_.T
        nearest = np.argpartition(distances, self.k - 1, axis=1)[:, : self.k]
        return (self.y_[nearest].mean(axis=1) > 0.5).astype(int)
