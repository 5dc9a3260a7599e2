"""What BootstrapRegressor and BootstrapClassifier share."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import sklearn
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from skboot._common.checks import check_probability
from skboot._common.log import Log, gather_warnings, guard_filters
from skboot._common.typing import Array
from skboot._estimators import migrations, stored
from skboot._findings import Finding, report, report_warnings
from skboot._inference.confidence_interval import ConfidenceInterval
from skboot._inference.diagnostics import fewest_resamples
from skboot._refit import estimable
from skboot._refit.owner import Owner
from skboot._refit.refitter import Refitter, refitting
from skboot._refit.trace import Fit
from skboot._sample import containers
from skboot.exceptions import FailedResampleError
from skboot.models._refits import Refits, Use

_BATCH_CELLS = 1 << 22

Limits = Callable[[Array, Array, Array], tuple[Array, Array]]
"""Takes the predictions, the refits' predictions and levels; gives limits and Monte Carlo errors.
"""


def predict_rows(
    predict: Callable[[Any], Array], X: Any, rows: Array, shape: tuple[int, ...], log: Log
) -> Array:
    """Predictions for `rows`, with NaN for just those rows on which the model raises.

    A refit may raise on a category that its resample lacked. The rows are halved until those are
    found, so that a row's result does not depend on which others are predicted with it.
    """
    try:
        return np.asarray(predict(containers.take(X, rows)), float).reshape(len(rows), *shape)
    except ValueError as error:
        if len(rows) <= 1:
            log.fail(error)
            return np.full((len(rows), *shape), np.nan)
    return np.concatenate(
        [predict_rows(predict, X, r, shape, log) for r in np.array_split(rows, 2)]
    )


class Kept(NamedTuple):
    """What a predictor keeps of one resample."""

    model: Any
    direction: Array | None
    """A direction in which the coefficients can move without changing the fit to the resample."""
    extra: Any


def _keep(refitter: Refitter, original: Owner | None, extra: Use, fit: Fit) -> Kept:
    direction = estimable.new_direction(original and estimable.linear_owner(fit, original))
    return Kept(refitter.storable(fit.model), direction, extra(fit))


class BootstrapPredictor(MetaEstimatorMixin, BaseEstimator, ABC):
    """A model of all the data, and its refits on resamples."""

    estimator_: Any
    estimators_: list[Any]
    _directions_: list[Array | None]
    _config_: dict[str, Any]
    """scikit-learn's configuration at the time of the fit."""
    _size_: tuple[float, float]
    """The factor by which resampling understates a variance, and its degrees of freedom."""

    def __init__(
        self,
        estimator: Any,
        *,
        n_resamples: int = 200,
        random_state: Any = None,
        on_failure: str = "warn",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.estimator = estimator
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.on_failure = on_failure
        self.n_jobs = n_jobs
        self.progress = progress

    @abstractmethod
    def _check_estimator(self) -> None: ...

    def _target(self, y: Any) -> Any:
        return y

    @staticmethod
    def _extra(fit: Fit) -> Any:
        """What else to take from each refit."""
        return None

    @abstractmethod
    def _attributes(self, refits: Refits, extras: list[Any]) -> dict[str, Any]:
        """The fitted attributes of this kind of predictor."""

    @abstractmethod
    def _response(self, model: Any, X: Any) -> Array:
        """The predictions of `model` that the intervals are for: values or class probabilities."""

    @guard_filters()
    def fit(self, X: Any, y: Any, *, groups: Any = None, strata: Any = None) -> Self:
        """Fit the estimator to the data, and to each resample.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_rows, n_features)
            The estimator gets the same kind of container.
        y : array-like of shape (n_rows,) or (n_rows, n_targets)
            The target.
        groups : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Cluster labels, as in :meth:`skboot.MonteCarloBootstrap.fit`. Whole clusters are drawn.
        strata : array-like of shape (n_rows,), optional
            Stratum labels. Rows or clusters are drawn within each stratum.

        Returns
        -------
        self
        """
        # A failed fit must not leave the results of an earlier one.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._check_estimator()
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        options = self.get_params(deep=False)
        refits = Refits(
            options.pop("estimator"),
            (X, self._target(y), groups, strata),
            draws="as sampled",
            **options,
        )
        original = estimable.original_owner(refits.original)
        kept = refits.map(partial(_keep, refits.refitter, original, self._extra))
        fitted = self._attributes(refits, [one.extra for one in kept])
        fitted["estimators_"] = [one.model for one in kept]
        fitted["_directions_"] = [one.direction for one in kept]
        fitted["_size_"] = refits.size
        fitted["_config_"] = sklearn.get_config()
        fitted["failure_rate_"] = 1 - len(kept) / refits.n_resamples
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(refits.model, name):
                fitted[name] = getattr(refits.model, name)
        self.__dict__.update(fitted, estimator_=refits.refitter.storable(refits.model))
        return self

    def _as_fitted(self) -> contextlib.AbstractContextManager[None]:
        check_is_fitted(self)
        return stored.configured(self._config_)

    def predict(self, X: Any) -> Array:
        """The predictions of the model of all the data.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_rows, n_features)
            As in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_targets)
        """
        with self._as_fitted():
            return self.estimator_.predict(X)

    def _refit_response(
        self, b: int, X: Any, rows: Array, shape: tuple[int, ...], log: Log
    ) -> Array:
        """The response of refit `b`, with NaN where it raises or is not estimable."""
        model = self.estimators_[b]
        direction = self._directions_[b]
        values = predict_rows(partial(self._response, model), X, rows, shape, log)
        if direction is None:
            return values
        cells = estimable.is_non_estimable(
            lambda one: predict_rows(partial(self._response, one), X, rows, shape, Log()),
            model,
            direction,
        )
        # A probability of 0 may stay put while the others of its row move.
        is_lost = cells.reshape(len(rows), -1).any(axis=1)
        if is_lost.any():
            log.fail(FailedResampleError(estimable.NON_ESTIMABLE))
            values[is_lost] = np.nan
        return values

    def _interval(
        self, X: Any, confidence_level: float, limits: Limits, method: str
    ) -> ConfidenceInterval:
        tail = (1 - check_probability("confidence_level", confidence_level)) / 2
        X = containers.copy_of(X, "X")
        log = Log()
        models = self.estimators_
        every = np.arange(containers.shape_of(X)[0])
        with self._as_fitted():
            centre = np.asarray(self._response(self.estimator_, containers.take(X, every)), float)
        shape = centre.shape[1:]
        found = np.empty((2, 2, *centre.shape))
        counts = np.empty(len(every), int)
        is_fixed = True
        size = max(1, _BATCH_CELLS // (len(models) * math.prod(shape)))
        with self._as_fitted(), gather_warnings(log), refitting(), np.errstate(all="ignore"):
            for rows in np.split(every, every[size::size]):
                values = np.empty((len(models), len(rows), *shape))
                for b in range(len(models)):
                    values[b] = self._refit_response(b, X, rows, shape, log)
                values[~np.isfinite(values)] = np.nan
                is_lost = np.isnan(values).reshape(len(models), len(rows), -1).any(axis=2)
                counts[rows] = len(models) - is_lost.sum(axis=0)
                is_fixed &= bool((values == values[0]).all())
                found[:, :, rows] = limits(centre[rows], values, np.array([tail, 1 - tail]))
        report_warnings(log, "model")
        self._warn_of_refits(counts, tail, log)
        if is_fixed and (found[0, 0] == found[0, 1]).all():
            report([Finding("constant_predictions")])
        (low, high), errors = found
        return ConfidenceInterval(low, high, float(confidence_level), method, tuple(errors))

    def _warn_of_refits(self, counts: Array, tail: float, log: Log) -> None:
        total = len(self.estimators_)
        if (counts < total).any() and self.on_failure.lower() != "ignore":
            cause = (
                f"The first error was {log.first_error}" if log.first_error else "They gave NaN."
            )
            message = (
                f"Up to {100 * (1 - counts.min() / total):.3g}% of the refits cannot predict "
                f"{(counts < total).sum()} of the rows, the first at position "
                f"{(counts < total).argmax()}"
            )
            if self.on_failure.lower() == "raise":
                raise FailedResampleError(f'{message}, and on_failure="raise". {cause}')
            report([Finding("failed_predictions", details={"what": message, "cause": cause})])
        if counts.min() < fewest_resamples(tail):
            details = {"tail": tail, "fewest": fewest_resamples(tail)}
            report([Finding("few_refits", None, counts.min(), details)])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            inner = get_tags(self.estimator)
            tags.input_tags = replace(inner.input_tags, pairwise=False)
            tags.target_tags = replace(inner.target_tags, required=True)
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return migrations.stamp(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored.restore(self, state)
