"""Which coefficients of a least-squares fit its rows leave open."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.linear_model import LinearRegression, Ridge

from skboot._typing import Array

_EPS = np.finfo(float).eps


class Slack(NamedTuple):
    """The directions in which the coefficients can move without changing the fit."""

    dimension: int
    shares: Array
    """The squared length of each coefficient, then the intercept, along them. 0 if it is fixed."""


def is_least_squares(model: Any) -> bool:
    """Whether `model` has no penalty to settle what the data leave open."""
    is_unpenalised = isinstance(model, Ridge) and not np.any(model.alpha)
    return isinstance(model, LinearRegression) or is_unpenalised


def least_singular_value(model: Any) -> float:
    """That of the centred design, if the fit found full rank; otherwise 0."""
    is_full = getattr(model, "rank_", -1) == model.n_features_in_
    return float(model.singular_[-1]) if is_full else 0.0


def _dense_directions(model: Any, X: Array) -> tuple[Array, Array, Array]:
    n, p = X.shape
    centred = X
    if model.fit_intercept:
        centred = X - X[0]  # So that a constant column is exactly zero.
        centred -= centred.mean(axis=0)
    _, values, vectors = np.linalg.svd(centred, full_matrices=n < p)
    rank = int((values > max(n, p) * _EPS * values[0]).sum())
    rank = min(rank, int(getattr(model, "rank_", rank)))
    return vectors[rank:].T, np.linalg.norm(centred, axis=0), X.mean(axis=0)


def _sparse_directions(model: Any, X: Any) -> tuple[Array, Array, Array]:
    gram, means = (X.T @ X).toarray(), np.asarray(X.mean(axis=0)).ravel()
    scales = np.sqrt(gram.diagonal())
    if model.fit_intercept:
        gram -= X.shape[0] * np.outer(means, means)
    units = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(units, units))
    return np.linalg.qr(vectors[:, values < 1e-11] / units[:, np.newaxis])[0], scales, means


def slack(model: Any, X: Any) -> Slack:
    """What is left open when `model` is fitted to the design `X`."""
    if sparse.issparse(X):
        directions, scales, means = _sparse_directions(model, X.astype(float))
    else:
        directions, scales, means = _dense_directions(model, np.asarray(X, float))
    shares = np.zeros(len(scales) + 1)
    if directions.size:
        # Whether a column takes part is judged by its effect, whatever its units.
        scales = np.where(scales > 0, scales, scales.max() or 1.0)
        effects = np.linalg.qr(directions * scales[:, np.newaxis])[0]
        is_open = np.linalg.norm(effects, axis=1) > 1e-5
        directions, means = directions[is_open], means[is_open]
        shares[:-1][is_open] = (directions**2).sum(axis=1)
        moved = np.linalg.norm(means @ directions)
        typical = scales[is_open].min() / np.sqrt(X.shape[0])
        if model.fit_intercept and moved > 1e-6 * (np.linalg.norm(means) + typical):
            shares[-1] = moved**2
    return Slack(directions.shape[1], shares)
