"""The fitted values of a regression, and residuals that are as large as its errors."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_regressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import Pipeline

from skboot._log import Log, gather_warnings, warn
from skboot._sample import Sample, containers
from skboot._typing import Array
from skboot.exceptions import DesignWarning
from skboot.statistics import WithStandardError, _trace
from skboot.statistics._callable import Function
from skboot.statistics._model import ModelParameters
from skboot.statistics._refit import Refitter, refitting
from skboot.statistics._resolve import as_statistic

_FOLDS = 10
_LEAST_RATIO = 0.8
"""Residuals smaller than this share of the held-out errors are a sign of overfitting."""
_MOST_DENSE_CELLS = 1 << 25
_EXACT = 1e-8


def _regressor(scheme: str, given: Any, sample: Sample) -> Any:
    """The model behind the statistic. Any other statistic would not know the fitted values."""
    statistic = as_statistic(given)
    if isinstance(statistic, WithStandardError):
        error = as_statistic(statistic.standard_error)
        if isinstance(error, Function | ModelParameters) and error._takes_y(sample.shape):
            statistic = as_statistic(statistic.statistic)
    estimator = statistic.estimator if isinstance(statistic, ModelParameters) else None
    if estimator is not None and sample.y is not None and is_regressor(estimator):
        return estimator
    raise ValueError(
        f'scheme="{scheme}" adds new errors to the fitted values of a regression, so it needs '
        f"fit(X, y) and one scikit-learn regressor as the statistic; got {given!r:.80}. For a "
        "function of the fit use ModelParameters(regressor, attributes=function), and for "
        'anything else scheme="iid".'
    )


def _hat_basis(model: Any, sample: Sample) -> tuple[Array, Array] | None:
    """For least squares: orthonormal columns, and the share of each that the residuals lose."""
    place: Any = _trace.start(model, None)
    while isinstance(place.model, Pipeline):
        place = _trace.inner(place)
    last = place.model
    if not isinstance(last, LinearRegression | Ridge) or np.ndim(getattr(last, "alpha", 0)):
        return None
    # A step that looks at y spends degrees of freedom that the leverages do not show.
    leaves = (leaf.model for step in place.before for _, leaf in _trace.leaves(step))
    if any(_uses_y(leaf) for leaf in leaves):
        return None
    X = _trace.design(place, sample.original().X)
    if sparse.issparse(X) and X.shape[0] * X.shape[1] > _MOST_DENSE_CELLS:
        return None
    X = np.asarray(X.toarray() if sparse.issparse(X) else X, float)
    weights = np.ones(len(X)) if sample.weights is None else sample.weights
    roots = np.sqrt(weights)[:, np.newaxis]
    if last.fit_intercept:
        X = X - X[0]
        X -= np.average(X, axis=0, weights=weights)
    basis, values, _ = np.linalg.svd(X * roots, full_matrices=False)
    rank = (values > max(X.shape) * np.finfo(float).eps * values[0]).sum()
    rank = min(rank, getattr(last, "rank_", rank))
    basis, squares = basis[:, :rank], values[:rank] ** 2
    lost = 1 - (1 - squares / (squares + getattr(last, "alpha", 0.0))) ** 2
    if last.fit_intercept:
        return np.hstack([basis, roots / np.linalg.norm(roots)]), np.r_[lost, 1.0]
    return basis, lost


def _uses_y(step: Any) -> bool:
    tags = getattr(step, "__sklearn_tags__", None)
    return tags is None or tags().target_tags.required or hasattr(step, "estimator_")


def _restored(residuals: Array, root: Array, sample: Sample) -> tuple[Array, Array]:
    """Undo the shrinkage of the residuals, whose covariance is ``I - root @ root.T``.

    Row by row this gives the HC2 variance, and cluster by cluster CR2.
    """
    if not sample.is_clustered:
        left = 1 - (root**2).sum(axis=1)
        is_free = left > _EXACT
        return residuals * (is_free / np.sqrt(left.clip(_EXACT)))[:, np.newaxis], is_free
    scale = 1.0 if sample.weights is None else np.sqrt(sample.weights)[:, np.newaxis]
    residuals, order = residuals * scale, np.argsort(sample.units, kind="stable")
    is_free = np.ones(len(order), bool)
    for rows in np.split(order, np.bincount(sample.units).cumsum()[:-1]):
        vectors, values, _ = np.linalg.svd(root[rows], full_matrices=False)
        left = 1 - values**2
        gains = (left > _EXACT) / np.sqrt(left.clip(_EXACT)) - 1
        residuals[rows] += (vectors * gains) @ (vectors.T @ residuals[rows])
        is_free[rows] = (left > _EXACT).all()
    return residuals / scale, is_free


def _held_out_ratio(refitter: Refitter, y: Array, residuals: Array) -> float:
    """The size of the residuals over that of cross-validated errors, for the worst target."""
    sample, errors = refitter.sample, np.full(y.shape, np.nan)
    fold = np.random.default_rng(0).permutation(sample.n_units) % _FOLDS
    for k in range(min(_FOLDS, sample.n_units)):
        held = np.flatnonzero(fold[sample.units] == k)
        try:
            model = refitter.fit(sample.resample(np.flatnonzero(fold != k)))
            predicted = model.predict(containers.take(sample.X, held))
            errors[held] = y[held] - np.reshape(predicted, (len(held), -1))
        except ValueError:  # Such as a category that only this fold holds.
            continue
    known = ~np.isnan(errors).any(axis=1)
    with np.errstate(all="ignore"):
        ratios = np.linalg.norm(residuals[known], axis=0) / np.linalg.norm(errors[known], axis=0)
    return float(np.fmin.reduce(ratios))


def fit_residuals(scheme: str, given: Any, sample: Sample, key: int) -> tuple[Array, Array, Array]:
    """Fitted values and residuals, of shape (n_rows, n_targets), and which rows show an error."""
    estimator = _regressor(scheme, given, sample)
    y = np.column_stack(containers.numeric_columns(sample.y, "y"))
    with gather_warnings(Log()):  # The estimate has already given these.
        refitter = Refitter(estimator, sample, key)
        model = refitter.fit_original()
        fitted = np.asarray(model.predict(sample.original().X), float).reshape(y.shape)
        with refitting():
            hat = _hat_basis(model, sample)
            if hat is None:
                ratio = _held_out_ratio(refitter, y, y - fitted)
            else:
                residuals, is_free = _restored(y - fitted, hat[0] * np.sqrt(hat[1]), sample)
    if hat is not None:
        if not is_free.any() and not sample.is_clustered:
            raise ValueError(
                f'The model fits every row exactly, so scheme="{scheme}" has no residuals to '
                "draw. Use fewer features, or a penalty."
            )
        return fitted, residuals, is_free
    if ratio < _LEAST_RATIO:
        warn(
            DesignWarning,
            f"The model's residuals are only {ratio:.0%} of the size of its errors on held-out "
            f'rows, so scheme="{scheme}" gives intervals that are too narrow. Use scheme="iid".',
        )
    return fitted, y - fitted, np.ones(len(y), bool)
