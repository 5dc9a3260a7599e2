"""The fitted values of a regression, and its residuals rescaled to the variance of its errors."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_regressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import Pipeline, make_pipeline

from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._findings import Finding, recording, report
from skboot._refit import trace
from skboot._refit.refitter import Refitter, refitting
from skboot._refit.responses import ResponseBatch
from skboot._sample import Sample, containers
from skboot._sample.numeric import numeric_columns
from skboot.statistics import WithStandardError
from skboot.statistics._callable import Function
from skboot.statistics._model import ModelParameters
from skboot.statistics._resolve import as_statistic

_FOLDS = 10
_LEAST_RATIO = 0.8
"""Residuals smaller than this share of the held-out errors are a sign of overfitting."""
_MOST_DRIFT = 1.0
"""How far the refits' mean fitted values may lie from the original's, in standard errors."""
_MOST_DENSE_CELLS = 1 << 25
_EXACT = 1e-8


class Target(NamedTuple):
    """The scale on which a model's errors add to its fitted values. Targets are the last axis."""

    transformers: tuple[Any, ...]

    @classmethod
    def of(cls, model: Any) -> "Target":
        parts = (place.model for place in trace.layers(trace.start(model, None)))
        return cls(
            tuple(p.transformer_ for p in parts if isinstance(p, TransformedTargetRegressor))
        )

    def forward(self, y: Array) -> Array:
        for transformer in self.transformers:
            y = np.asarray(transformer.transform(y), float).reshape(y.shape)
        return y

    def back(self, y: Array) -> Array:
        for transformer in reversed(self.transformers):
            with np.errstate(all="ignore"):  # A response that is not finite fails its refit.
                restored = transformer.inverse_transform(y.reshape(-1, y.shape[-1]))
            y = np.asarray(restored, float).reshape(y.shape)
        return y

    def predicted(self, model: Any, X: Any) -> Array:
        values = np.asarray(model.predict(X), float)
        return self.forward(values.reshape(len(values), -1))


class Decomposition(NamedTuple):
    """Fitted values and residuals, of shape (n_rows, n_targets), on the scale of `target`."""

    target: Target
    fitted: Array
    residuals: Array
    is_free: Array
    """Which rows have a residual, as opposed to those that the model must fit exactly."""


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


def _hat_basis(model: Any, sample: Sample) -> Array | None:
    """For least squares: orthonormal columns that span the weighted design."""
    place: Any = trace.start(model, None)
    while isinstance(place.model, Pipeline | TransformedTargetRegressor):
        place = trace.inner(place)
    last = place.model
    if not isinstance(last, LinearRegression | Ridge):
        return None
    # A step that looks at y spends degrees of freedom that the leverages do not show.
    if place.before and _use_y([step.model for step in place.before], sample):
        return None
    X = trace.design(place, sample.original().X)
    if sparse.issparse(X) and X.shape[0] * X.shape[1] > _MOST_DENSE_CELLS:
        return None
    X = np.asarray(X.toarray() if sparse.issparse(X) else X, float)
    roots = _roots(sample)
    if last.fit_intercept:
        X = X - X[0]
        X -= np.average(X, axis=0, weights=sample.weights)
    basis, values, _ = np.linalg.svd(X * roots, full_matrices=False)
    rank = (values > max(X.shape) * np.finfo(float).eps * values[0]).sum()
    rank = min(rank, getattr(last, "rank_", rank))
    basis = basis[:, :rank]
    if last.fit_intercept:
        basis = np.hstack([basis, roots / np.linalg.norm(roots)])
    # Where only the penalty leaves any residuals, Ridge is treated as any other model.
    return None if isinstance(last, Ridge) and basis.shape[1] >= len(X) else basis


def _roots(sample: Sample) -> Array:
    weights = np.ones(sample.n_rows) if sample.weights is None else sample.weights
    return np.sqrt(weights)[:, np.newaxis]


def _use_y(steps: list[Any], sample: Sample) -> bool:
    """Whether the features that `steps` make depend on y. Their tags say only if they demand it."""

    def features(y: Any) -> Any:
        pipeline = make_pipeline(*map(clone, steps))
        return trace.as_matrix(pipeline.fit_transform(sample.original().X, y))

    y = sample.original().y
    try:
        blind = features(np.full(containers.shape_of(y), np.nan))
        sighted = features(y)
    except Exception:  # A step that reads y may raise anything when all of it is missing.
        return True
    return blind.shape != sighted.shape or abs(blind - sighted).max() > _EXACT * abs(sighted).max()


def _restored(residuals: Array, root: Array, sample: Sample) -> tuple[Array, Array]:
    """Undo the shrinkage of the residuals, whose covariance is ``I - root @ root.T``.

    Row by row this gives the HC2 variance, and cluster by cluster CR2.
    """
    if not sample.is_clustered:
        left = 1 - (root**2).sum(axis=1)
        is_free = left > _EXACT
        return residuals * (is_free / np.sqrt(left.clip(_EXACT)))[:, np.newaxis], is_free
    scale = _roots(sample)
    residuals = residuals * scale
    order = np.argsort(sample.units, kind="stable")
    is_free = np.ones(len(order), bool)
    for rows in np.split(order, np.bincount(sample.units).cumsum()[:-1]):
        vectors, values, _ = np.linalg.svd(root[rows], full_matrices=False)
        left = 1 - values**2
        gains = (left > _EXACT) / np.sqrt(left.clip(_EXACT)) - 1
        residuals[rows] += (vectors * gains) @ (vectors.T @ residuals[rows])
        is_free[rows] = (left > _EXACT).all()
    return residuals / scale, is_free


def _held_out_ratio(refitter: Refitter, target: Target, y: Array, residuals: Array) -> float:
    """The size of the residuals over that of cross-validated errors, for the worst target."""
    sample = refitter.sample
    errors = np.full(y.shape, np.nan)
    fold = np.random.default_rng(0).permutation(sample.n_units) % _FOLDS
    for k in range(min(_FOLDS, sample.n_units)):
        held = np.flatnonzero(fold[sample.units] == k)
        try:
            model = refitter.fit(sample.resample(np.flatnonzero(fold != k))).model
            errors[held] = y[held] - target.predicted(model, containers.take(sample.X, held))
        except ValueError:  # Such as a category that only this fold holds.
            continue
    known = ~np.isnan(errors).any(axis=1)
    with np.errstate(all="ignore"):
        ratios = np.linalg.norm(residuals[known], axis=0) / np.linalg.norm(errors[known], axis=0)
    return float(np.fmin.reduce(ratios))


def _drift(refitter: Refitter, target: Target, fitted: Array, residuals: Array) -> float:
    """How far refits are centred from the fitted values, over the size of one residual."""
    sample = refitter.sample
    errors = np.random.default_rng(0).choice([-1.0, 1.0], (len(fitted), 1)) * residuals
    pair = ResponseBatch(target.back(np.stack([fitted + errors, fitted - errors])), sample.n_units)
    try:
        refits = [refitter.fit(pair.resample(sample, b)).model for b in range(2)]
    except ValueError:  # The resamples will fail too, and be counted.
        return 0.0
    centre = np.mean([target.predicted(refit, sample.original().X) for refit in refits], axis=0)
    # Residuals that are mere rounding are no yardstick.
    sizes = np.sqrt(np.mean(residuals**2, axis=0)) + _EXACT * np.abs(fitted).max(axis=0)
    with np.errstate(all="ignore"):
        return float(np.fmax.reduce(np.linalg.norm(centre - fitted, axis=0) / sizes))


def _check(
    scheme: str, refitter: Refitter, target: Target, y: Array, fitted: Array
) -> list[Finding]:
    """Why a model's own fitted values and residuals would mislead."""
    if (ratio := _held_out_ratio(refitter, target, y, y - fitted)) < _LEAST_RATIO:
        return [Finding("small_residuals", None, ratio, {"scheme": scheme})]
    if (drift := _drift(refitter, target, fitted, y - fitted)) > _MOST_DRIFT:
        return [Finding("shrunk_twice", None, drift, {"scheme": scheme})]
    return []


def decompose(scheme: str, given: Any, sample: Sample, key: int) -> Decomposition:
    """The mean and the errors from which the resamples of `scheme` are made."""
    estimator = _regressor(scheme, given, sample)
    findings = []
    with gather_warnings(Log()), recording():  # The estimate has already given these.
        refitter = Refitter(estimator, sample, key)
        model = refitter.fit_original().model
        target = Target.of(model)
        y = target.forward(np.column_stack(numeric_columns(sample.y, "y")))
        fitted = target.predicted(model, sample.original().X)
        with refitting():
            basis = _hat_basis(model, sample)
            if basis is None:
                findings = _check(scheme, refitter, target, y, fitted)
                residuals = y - fitted
                is_free = np.ones(len(y), bool)
            else:
                # Give back what a penalty took, or each refit would be shrunk a second time.
                roots = _roots(sample)
                fitted = fitted + basis @ (basis.T @ ((y - fitted) * roots)) / roots
                residuals, is_free = _restored(y - fitted, basis, sample)
    if not is_free.any() and not sample.is_clustered:
        raise ValueError(
            f'The model fits every row exactly, so scheme="{scheme}" has no residuals to draw. '
            'Use fewer features, or scheme="iid" and a penalty.'
        )
    report(findings)
    return Decomposition(target, fitted, residuals, is_free)
