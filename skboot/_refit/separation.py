"""Separation: the likelihood rises without end along some direction of the coefficients.

Write Z for the design with each row signed by its outcome. The directions are the d with Z d >= 0
that are not zero in every row, and the solver's finite coefficients say only where it stopped.
"""

from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse
from sklearn.linear_model import LogisticRegression, PoissonRegressor, TweedieRegressor
from sklearn.utils.class_weight import compute_sample_weight

from skboot._common.typing import Array
from skboot._refit.features import dense
from skboot._refit.identify import MOST_FEATURES, is_unpenalised
from skboot._refit.objective import penalty_of

_NO_PENALTY = 1e-5
"""A logistic penalty this weak counts as none, since the solver stops before it has any effect."""
_MOST_CELLS = 1 << 25
_LEAST_FITTED = 1e-6
"""Any positive fitted values serve the tests, and smaller ones would be lost to rounding."""


def can_separate(model: Any) -> bool:
    if isinstance(model, LogisticRegression):
        penalty = penalty_of(model)
        is_free = penalty is not None and penalty <= _NO_PENALTY
        return is_free and model.n_features_in_ <= MOST_FEATURES
    if isinstance(model, TweedieRegressor):  # With these, zeros are as in Poisson's.
        return 1 <= model.power < 2 and model.link != "identity" and is_unpenalised(model)
    return isinstance(model, PoissonRegressor) and is_unpenalised(model)


def _outcomes(model: Any, y: Array, linear: Array, weights: Any) -> tuple[Array, Array]:
    """The observed and the fitted values, weighted: counts, or a row for each class."""
    if not isinstance(model, LogisticRegression):
        means = np.exp(linear).clip(_LEAST_FITTED * y.mean() or _LEAST_FITTED)
        weights = weights * means ** (1 - getattr(model, "power", 1))
        return weights * y, weights * means
    is_own = model.classes_[:, np.newaxis] == y
    if model.class_weight is not None:
        weights = weights * compute_sample_weight(model.class_weight, y)
    if len(linear) == 1:
        linear = np.vstack([0 * linear, linear])
    odds = np.maximum(np.exp(linear - linear.max(axis=0)), _LEAST_FITTED)
    return weights * is_own, odds * (weights / odds.sum(axis=0))


def _is_ruled_out(X: Array, observed: Array, fitted: Array) -> bool:
    """A quick test, which spares most refits the rest.

    Let g be the score of a class, and m each row's least residual. Along a direction of separation
    no term of the score is negative, so the roots of g' inv(X' m² X) g add up to at least 1.
    """
    residuals = observed - fitted
    weighted = X * abs(residuals).min(axis=0)
    gram = weighted @ weighted.T
    scores = X @ residuals[len(residuals) > 1 :].T
    factor, solved, failed = linalg.lapack.dposv(gram, scores)
    if failed or not (factor.diagonal() ** 2 > 1e-8 * gram.diagonal()).all():
        return False
    return np.sqrt(abs((scores * solved).sum(axis=0))).sum() < 0.9


def _signed_rows(X: Array, observed: Array, fitted: Array) -> tuple[Array, Array]:
    """The matrix Z, and weights such that the weighted sum of its rows is the fit's score."""
    if len(observed) == 1:
        is_fitted = fitted[0] > 0
        is_seen = observed[0] > 0
        Z = np.hstack([-X[:, is_fitted], X[:, is_seen]]).T
        return Z, np.r_[fitted[0, is_fitted], observed[0, is_seen]]
    # A row for each class that was not observed.
    is_own = observed > 0
    other, rows = np.nonzero(~is_own & is_own.any(axis=0))
    contrasts = is_own.take(rows, axis=1) - np.eye(len(is_own)).take(other, axis=1)
    if len(is_own) == 2:
        contrasts = contrasts[1:]
    Z = (contrasts[:, np.newaxis] * X.take(rows, axis=1)).reshape(-1, len(rows)).T
    return Z, fitted[other, rows]


def _overlapping(Z: Array, weights: Array) -> Array:
    """Rows that are certainly not separated, since a sum of them with positive weights is zero.

    The fit's score is nearly such a sum, and a Newton step makes it exact. This keeps the linear
    programme small.
    """
    kept = np.ones(len(Z), bool)
    weights = np.maximum(weights / (weights.max() or 1), 1e-6)
    while kept.any():
        weighted = Z.T * (roots := np.sqrt(weights * kept))
        hessian = weighted @ weighted.T
        hessian.flat[:: len(hessian) + 1] += 1e-14 * hessian.diagonal() + 1e-100
        step = np.linalg.solve(hessian, weighted @ roots)
        if not (suspects := kept & (Z @ step > 0.5)).any():
            break
        kept &= ~suspects
    return kept


def _null_space(Z: Array) -> Array:
    return linalg.null_space(np.linalg.qr(Z, mode="r"), 1e-10) if len(Z) else np.eye(Z.shape[1])


def infinite_coefficients(model: Any, X: Any, y: Array, weights: Array | None) -> Array | None:
    """For each row of ``coef_`` and its intercept, +-inf or 0. None if there is no separation."""
    fitted = np.column_stack([np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)])
    if len(y) * fitted.size * len(fitted) > _MOST_CELLS:
        return None
    if hasattr(model, "classes_") and not (model.classes_[:, np.newaxis] == y).any(axis=0).all():
        return None  # A wrapper has given it other labels.
    columns = np.full((fitted.shape[1], len(y)), float(model.fit_intercept))
    columns[:-1] = dense(X).T
    outcomes = _outcomes(model, y, fitted @ columns, 1.0 if weights is None else weights)
    if _is_ruled_out(columns if model.fit_intercept else columns[:-1], *outcomes):
        return None
    units = np.abs(columns).max(axis=1, keepdims=True)
    Z, score = _signed_rows(columns / np.where(units > 0, units, 1), *outcomes)
    # Of several classes, the first one's columns are minus the sum of the others'.
    is_overlapping = _overlapping(Z[:, len(columns) :] if len(fitted) > 1 else Z, score)
    if is_overlapping.all() or not (basis := _null_space(Z[is_overlapping])).size:
        return None

    # Maximise the sum of t under Z d >= t and 0 <= t <= 1, so that t is 1 in each separated row.
    suspects = np.unique(Z[~is_overlapping], axis=0)
    n = len(suspects)
    k = basis.shape[1]
    solution = optimize.linprog(
        np.r_[np.zeros(k), -np.ones(n)],
        sparse.hstack([sparse.csr_array(-suspects @ basis), sparse.identity(n)]),
        np.zeros(n),
        bounds=[(None, None)] * k + [(0, 1)] * n,
    )
    if not solution.success or not (is_separated := solution.x[k:] > 0.5).any():
        return None
    free = _null_space(np.vstack([Z[is_overlapping], suspects[~is_separated]]))
    # Of the directions that no row sees, as with a full set of dummies, the solver takes none.
    unseen = _null_space(Z)
    free, direction = (d - unseen @ (unseen.T @ d) for d in (free, basis @ solution.x[:k]))
    direction = np.where(abs(direction) > 1e-9 * abs(direction).max(), direction, fitted.ravel())
    diverges = np.linalg.norm(free, axis=1) > 1e-6
    return np.where(diverges, np.copysign(np.inf, direction), 0.0).reshape(fitted.shape)
