"""BootstrapClassifier."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, is_classifier
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, column_or_1d

from skboot._common.checks import check_choice
from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._inference.confidence_interval import ConfidenceInterval
from skboot._refit.guards import check_refits
from skboot._sample import containers
from skboot.models import _limits
from skboot.models._ensemble import BootstrapPredictor
from skboot.models._refits import Refits


def _inner_has(method: str) -> Any:
    return available_if(lambda self: hasattr(getattr(self, "estimator_", self.estimator), method))


class BootstrapClassifier(ClassifierMixin, BootstrapPredictor):
    """A classifier with intervals for its class probabilities.

    It predicts as `estimator` does, and keeps a refit for each resample. Put a whole pipeline
    inside it. If it is only the last step of a pipeline, its intervals leave out the uncertainty of
    the earlier steps.

    Parameters
    ----------
    estimator : classifier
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
    estimator_ : classifier
        The model fitted to all the data.
    estimators_ : list of classifier
        The refits that did not fail.
    failure_rate_ : float
        The share of the refits that failed.
    classes_ : ndarray of shape (n_classes,)
        The labels, in the order of the probabilities' columns.
    n_features_in_, feature_names_in_
        Those of `estimator_`, if it has them.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from skboot.models import BootstrapClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = BootstrapClassifier(GaussianNB(), random_state=0).fit(X, y, strata=y)
    >>> low, high = model.predict_interval(X[:5])
    >>> low.shape
    (5, 3)
    """

    classes_: Array

    def _check_estimator(self) -> None:
        check_refits(self.estimator)
        if not is_classifier(self.estimator):
            raise TypeError(
                f"BootstrapClassifier needs a classifier; got {type(self.estimator).__name__}. For "
                "a regressor use BootstrapRegressor."
            )

    def _target(self, y: Any) -> Any:
        if not containers.is_pandas(y):  # A copy would lose the index, which is compared with X's.
            y = containers.copy_of(y, "y")
        shape = containers.shape_of(y)
        if shape[1:] not in ((), (1,)):
            raise ValueError(
                f"BootstrapClassifier takes one column of labels, but y has shape {shape}. Fit one "
                "for each column."
            )
        if not shape[1:]:
            return y
        labels = column_or_1d(y, warn=True)
        return y.iloc[:, 0] if containers.is_pandas(y) else labels

    def _attributes(self, refits: Refits, extras: list[Any]) -> dict[str, Any]:
        return {"classes_": refits.model.classes_}

    def _response(self, model: Any, X: Any) -> Array:
        own = model.predict_proba(X)
        column = {label: j for j, label in enumerate(self.classes_)}
        aligned = np.zeros((len(own), len(column)))
        aligned[:, [column[label] for label in model.classes_]] = own
        return aligned

    @_inner_has("predict_proba")
    def predict_proba(self, X: Any) -> Array:
        """The class probabilities of the model of all the data.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_rows, n_features)
            As in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        with self._as_fitted():
            return self.estimator_.predict_proba(X)

    @_inner_has("decision_function")
    def decision_function(self, X: Any) -> Array:
        """The decision function of the model of all the data.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_rows, n_features)
            As in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_classes)
        """
        with self._as_fitted():
            return self.estimator_.decision_function(X)

    def predict_interval(
        self, X: Any, confidence_level: float = 0.95, *, kind: str = "mean"
    ) -> ConfidenceInterval:
        """Percentiles of the refits' probabilities, expanded for the size of the sample.

        A refit that saw no row of a class gives it probability 0.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_rows, n_features)
            As in :meth:`fit`.
        confidence_level : float, default=0.95
            The nominal coverage of each interval.
        kind : {"mean"}, default="mean"
            A class probability is a mean response.

        Returns
        -------
        ConfidenceInterval
            It unpacks as ``(low, high)``, each of shape (n_rows, n_classes).
        """
        check_is_fitted(self)
        check_choice("kind", kind, ("mean",))
        if not hasattr(self.estimator_, "predict_proba"):
            raise TypeError(
                f"The intervals are for probabilities, and {type(self.estimator_).__name__} has "
                "no predict_proba. Wrap it in CalibratedClassifierCV."
            )
        limits = partial(_limits.mean_limits, size=self._size_, are_probabilities=True)
        found = self._interval(X, confidence_level, limits, "expanded")
        absent = np.mean([~np.isin(self.classes_, m.classes_) for m in self.estimators_], axis=0)
        is_rare = absent >= (1 - confidence_level) / 2
        if is_rare.any():
            details = {"classes": self.classes_[is_rare].tolist()}
            report([Finding("absent_class", None, absent.max(), details)])
        return found

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        if hasattr(self.estimator, "__sklearn_tags__") and is_classifier(self.estimator):
            tags.classifier_tags = replace(
                get_tags(self.estimator).classifier_tags, multi_label=False
            )
        return tags
