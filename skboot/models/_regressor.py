"""BootstrapRegressor."""

import math
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin, is_classifier, is_regressor
from sklearn.utils.validation import check_is_fitted

from skboot._common.checks import check_choice
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._inference.confidence_interval import ConfidenceInterval
from skboot._refit.guards import check_refits
from skboot._refit.trace import Fit
from skboot._sample import containers
from skboot._sample.numeric import numeric_columns
from skboot.models import _limits
from skboot.models._ensemble import BootstrapPredictor, predict_rows
from skboot.models._refits import Refits, left_out


class BootstrapRegressor(RegressorMixin, BootstrapPredictor):
    """A regressor with intervals for its predictions.

    It predicts as `estimator` does, and keeps a refit for each resample. Put a whole pipeline
    inside it. If it is only the last step of a pipeline, its intervals leave out the uncertainty of
    the earlier steps.

    Parameters
    ----------
    estimator : regressor
        The model. Only clones of it are fitted. Any ``random_state`` in it that is None gets a seed
        from `random_state`.
    n_resamples : int, default=200
        The number of refits.
    random_state : int, Generator or RandomState, optional
        An int gives the resamples that :class:`~skboot.MonteCarloBootstrap` draws with it.
    on_failure : {"warn", "raise", "ignore"}, default="warn"
        What to do when a refit raises. Unless ``"raise"``, it is left out.
    n_jobs : int, optional
        The number of workers, -1 for all cores. Results do not depend on it.
    progress : bool or "auto", default="auto"
        Whether to show a bar. ``"auto"`` does for a long fit in a terminal or notebook.

    Attributes
    ----------
    estimator_ : regressor
        The model fitted to all the data.
    estimators_ : list of regressor
        The refits that did not fail.
    failure_rate_ : float
        The share of the refits that failed.
    oob_residuals_ : ndarray in the shape of y
        Each row's y minus the mean prediction of the refits that did not see that row. It is NaN
        for a row that every refit saw.
    n_features_in_, feature_names_in_
        Those of `estimator_`, if it has them.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot.models import BootstrapRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BootstrapRegressor(LinearRegression(), random_state=0).fit(X[:300], y[:300])
    >>> low, high = model.predict_interval(X[300:], 0.9, kind="observation")
    >>> round(float(((low <= y[300:]) & (y[300:] <= high)).mean()), 1)
    0.9
    """

    oob_residuals_: Array
    _partial_residuals_: Array

    def _check_estimator(self) -> None:
        check_refits(self.estimator)
        # A stacking model has no predict until it is fitted.
        if is_classifier(self.estimator) or not (
            hasattr(self.estimator, "predict") or is_regressor(self.estimator)
        ):
            raise TypeError(
                f"BootstrapRegressor needs a regressor; got {type(self.estimator).__name__}. For "
                "a classifier use BootstrapClassifier."
            )

    @staticmethod
    def _extra(fit: Fit) -> tuple[Array, Array]:
        """A refit's out-of-bag rows, and its predictions for them."""
        sample = fit.sample
        rows = left_out(sample, fit.rows.positions)
        shape = (containers.width_of(sample.y),)
        return rows, predict_rows(fit.model.predict, sample.X, rows, shape, Log())

    def _attributes(self, refits: Refits, extras: list[Any]) -> dict[str, Any]:
        y = np.column_stack(numeric_columns(refits.sample.y, "y"))
        sums, counts = np.zeros((2, _limits.N_GROUPS, *y.shape))
        for b, (rows, predicted) in enumerate(extras):
            known = np.isfinite(predicted)
            sums[b % _limits.N_GROUPS, rows] += np.where(known, y[rows] - predicted, 0.0)
            counts[b % _limits.N_GROUPS, rows] += known
        total = sums.sum(axis=0)
        count = counts.sum(axis=0)
        with np.errstate(all="ignore"):
            return {
                "oob_residuals_": (total / count).reshape(containers.shape_of(refits.sample.y)),
                "_partial_residuals_": np.where(
                    count > counts, (total - sums) / (count - counts), np.nan
                ),
            }

    def _response(self, model: Any, X: Any) -> Array:
        return model.predict(X)

    def predict_interval(
        self, X: Any, confidence_level: float = 0.95, *, kind: str = "mean"
    ) -> ConfidenceInterval:
        """An interval for each prediction.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_rows, n_features)
            As in :meth:`fit`.
        confidence_level : float, default=0.95
            The nominal coverage of each row's interval.
        kind : {"mean", "observation"}, default="mean"
            ``"mean"`` gives percentiles of the refits' predictions, expanded for the size of the
            sample. They show how the model varies between samples, and not its bias.
            ``"observation"`` covers a new y, by adding out-of-bag residuals to that variation. It
            assumes that the errors have the same distribution in all rows.

        Returns
        -------
        ConfidenceInterval
            It unpacks as ``(low, high)``, each in the shape of :meth:`predict`.
        """
        check_is_fitted(self)
        if check_choice("kind", kind, ("mean", "observation")) == "mean":
            limits = partial(_limits.mean_limits, size=self._size_)
            return self._interval(X, confidence_level, limits, "expanded")
        known = int((~np.isnan(self.oob_residuals_)).sum(axis=0).min())
        if known < 2:
            raise ValueError(
                f'kind="observation" needs out-of-bag residuals, and only {known} row(s) have one. '
                "Raise n_resamples, or use fewer strata."
            )
        found = self._interval(X, confidence_level, self._observation_limits, "out-of-bag")
        needed = math.ceil(round(2 / (1 - confidence_level), 6)) - 1
        if known < needed:
            details = {"level": 100 * confidence_level, "needed": needed}
            report([Finding("few_residuals", None, known, details)])
        return found

    def _observation_limits(
        self, centre: Array, values: Array, levels: Array
    ) -> tuple[Array, Array]:
        by_group = self._partial_residuals_
        residuals = np.concatenate([self.oob_residuals_.reshape(1, *by_group.shape[1:]), by_group])
        values = values.reshape(*values.shape[:2], -1)
        pairs = zip(values.transpose(2, 0, 1), residuals.transpose(2, 0, 1), strict=True)
        limits, errors = np.stack([_limits.error_limits(v, r, levels) for v, r in pairs], axis=-1)
        return centre + limits.reshape(-1, *centre.shape), errors.reshape(-1, *centre.shape)
