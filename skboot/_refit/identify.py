"""The null space of an unpenalised linear model's design: what its rows cannot estimate."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.linear_model import LinearRegression

from skboot._common.typing import Array
from skboot._refit.objective import penalty_of

_EPS = np.finfo(float).eps
MOST_FEATURES = 1000
"""Beyond this, finding the null space may cost far more than the fit."""


class NullSpace(NamedTuple):
    """The directions in which the coefficients can move without changing the fit."""

    dimension: int
    shares: Array
    """For each coefficient and then the intercept, its squared projection on those directions.

    It is 0 for one that the data identify.
    """
    direction: Array | None = None
    """One generic direction in that space, for the coefficients and then the intercept."""


def is_unpenalised(model: Any) -> bool:
    """Whether `model` is linear, with no penalty to settle what the data do not."""
    if penalty_of(model) != 0:
        return False
    return isinstance(model, LinearRegression) or model.n_features_in_ <= MOST_FEATURES


def least_singular_value(model: Any) -> float:
    """The least singular value of the centred design, or 0 unless the fit found full rank."""
    is_full = getattr(model, "rank_", -1) == model.n_features_in_
    return float(model.singular_[-1]) if is_full else 0.0


def _centred(model: Any, X: Array) -> Array:
    if not model.fit_intercept:
        return X
    X = X - X[0]  # So that a constant column is exactly zero.
    return X - np.ones(len(X)) @ X / len(X)


def _has_full_rank(model: Any, X: Array) -> bool:
    """A quick test that the design clearly has full rank, for which a few rows often suffice."""
    n, p = X.shape
    for rows in (X[: 4 * p], X) if getattr(model, "rank_", p) == p < n else ():
        centred = _centred(model, rows)
        squares = np.linalg.eigvalsh(centred.T @ centred)
        if squares[0] > 1e-10 * squares[-1]:
            return True
    return False


def _dense_directions(model: Any, X: Array) -> tuple[Array, Array, Array]:
    n, p = X.shape
    centred = _centred(model, X)
    _, values, vectors = np.linalg.svd(centred, full_matrices=n < p)
    rank = int((values > max(n, p) * _EPS * values[0]).sum())
    rank = min(rank, int(getattr(model, "rank_", rank)))
    return vectors[rank:].T, np.linalg.norm(centred, axis=0), X.mean(axis=0)


def _sparse_directions(model: Any, X: Any) -> tuple[Array, Array, Array]:
    gram = (X.T @ X).toarray()
    means = np.asarray(X.mean(axis=0)).ravel()
    scales = np.sqrt(gram.diagonal())
    if model.fit_intercept:
        gram -= X.shape[0] * np.outer(means, means)
    units = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(units, units))
    return np.linalg.qr(vectors[:, values < 1e-11] / units[:, np.newaxis])[0], scales, means


def null_space(model: Any, X: Any) -> NullSpace:
    """The null space of the design `X`, to which `model` was fitted."""
    shares = np.zeros(X.shape[1] + 1)
    is_sparse = sparse.issparse(X)
    if not is_sparse and _has_full_rank(model, X):
        return NullSpace(0, shares)
    directions, scales, means = (_sparse_directions if is_sparse else _dense_directions)(model, X)
    if not directions.size:
        return NullSpace(0, shares)
    # Whether a column takes part is judged by its effect, whatever its units.
    scales = np.where(scales > 0, scales, scales.max() or 1.0)
    effects = np.linalg.qr(directions * scales[:, np.newaxis])[0]
    is_aliased = np.linalg.norm(effects, axis=1) > 1e-5
    directions = directions[is_aliased]
    means = means[is_aliased]
    shares[:-1][is_aliased] = (directions**2).sum(axis=1)
    direction = np.zeros(len(shares))
    # The projection of a fixed vector does not depend on the basis that LAPACK chose.
    mix = np.random.default_rng(0).normal(size=len(directions))
    direction[:-1][is_aliased] = directions @ (directions.T @ mix)
    moved = np.linalg.norm(means @ directions)
    typical = scales[is_aliased].min() / np.sqrt(X.shape[0])
    if model.fit_intercept and moved > 1e-6 * (np.linalg.norm(means) + typical):
        shares[-1] = moved**2
        direction[-1] = -means @ direction[:-1][is_aliased]
    return NullSpace(directions.shape[1], shares, direction)
