"""Follows a model's parts, and the names and values of its features, through its wrappers."""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skboot._common.typing import Array
from skboot._sample import Rows, Sample, containers

_WRAPPED = ("best_estimator_", "regressor_", "estimator_")

Part = tuple[Any, dict[str, Any]]
"""An estimator within a model, and its own parameters."""


def is_estimator(given: Any) -> bool:
    return hasattr(given, "fit") and hasattr(given, "get_params") and not isinstance(given, type)


def parts_of(value: Any, owners: tuple[int, ...] = ()) -> Iterator[Part]:
    """Every estimator that `value` may fit or has fitted, including the candidates of a search."""
    if isinstance(value, str | int | float | None | FrozenEstimator) or id(value) in owners:
        return
    if is_estimator(value):
        yield value, (params := value.get_params(deep=False))
        fitted = [item for name, item in vars(value).items() if name.endswith("_")]
        owners = (*owners, id(value))
        value = [params, fitted]
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from parts_of(item, owners)


class Place(NamedTuple):
    """A fitted estimator within a model, and what reaches it."""

    model: Any
    names: tuple[str, ...] | None
    """The names of its input columns, if they are known."""
    before: tuple["Place", ...] = ()
    """The transformers that the data pass through first."""
    hidden: tuple[Any, ...] = ()
    """The names that went into steps that do not name their outputs."""
    is_searched: bool = False
    """Whether it is inside a search, which may have chosen the steps before it."""
    is_X_known: bool = True
    """Whether the steps `before` are all that lies between the data and it."""
    is_y_known: bool = True
    """Whether it was fitted to the data's own y."""

    def features(self, width: int) -> tuple[str, ...]:
        """One name for each of `width` input columns."""
        if self.names is not None and len(self.names) == width:
            return self.names
        return tuple(f"x{j}" for j in range(width))


class Index:
    """Some labels of the original fit, among which those of each refit are looked up."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self.labels = labels
        self._numbers = dict(zip(labels, itertools.count()))
        self.is_unique = len(self._numbers) == len(labels)

    def positions(self, labels: Sequence[Hashable]) -> Array:
        """The position of each of `labels` among the original ones, or -1 if it is new."""
        return np.fromiter(map(self._numbers.get, labels, itertools.repeat(-1)), int, len(labels))


def _arriving(model: Any, names: Sequence[str] | None) -> tuple[str, ...] | None:
    own = vars(model).get("feature_names_in_") if hasattr(model, "__dict__") else None
    if own is not None:
        return tuple(own)
    return None if names is None else tuple(names)


def start(model: Any, names: Sequence[str] | None) -> Place:
    return Place(model, _arriving(model, names))


def names_out(place: Place) -> tuple[str, ...] | None:
    """The names of a transformer's output columns, if it gives them."""
    model = getattr(place.model, "best_estimator_", place.model)
    for given in (place.names, None):
        try:
            return tuple(map(str, model.get_feature_names_out(given)))
        except (AttributeError, TypeError, ValueError):
            continue
    return None


def _after(place: Place, model: Any) -> Place:
    """The place of `model`, which takes the output of the transformer at `place`."""
    names = names_out(place)
    hidden = place.hidden if names is not None else (*place.hidden, place.names)
    before = (*place.before, place)
    return place._replace(model=model, names=_arriving(model, names), before=before, hidden=hidden)


def steps(place: Place) -> dict[str, Place]:
    """The steps of a pipeline."""
    found: dict[str, Place] = {}
    previous = None
    for name, step in place.model.steps:
        if is_estimator(step):
            first = place._replace(model=step, names=_arriving(step, place.names))
            found[name] = previous = first if previous is None else _after(previous, step)
    return found


def _is_fitted(model: Any) -> bool:
    try:
        check_is_fitted(model)
    except NotFittedError:
        return False
    return True


def inner(place: Place) -> Place | None:
    """The last step of a pipeline, or the fitted model in a wrapper."""
    model = place.model
    if isinstance(model, Pipeline):
        return next(reversed(steps(place).values()), None)
    for name in _WRAPPED:
        wrapped = getattr(model, name, None)
        # In an ensemble, estimator_ may be the unfitted pattern of the members.
        if is_estimator(wrapped) and (not hasattr(model, "estimators_") or _is_fitted(wrapped)):
            width = getattr(wrapped, "n_features_in_", None)
            selects = hasattr(model, "get_support") and width != model.n_features_in_
            place = place._replace(
                is_searched=place.is_searched or name == "best_estimator_",
                is_y_known=place.is_y_known and name != "regressor_",
            )
            return _after(place, wrapped) if selects else place._replace(model=wrapped)
    return None


def member(holder: Place, model: Any) -> Place:
    """The place of an estimator that another holds, as a vote or a one-vs-rest classifier does."""
    outer = holder.model
    takes_same_X = (
        getattr(model, "n_features_in_", None) == getattr(outer, "n_features_in_", -1)
        and not hasattr(outer, "transformers_")
        and model is not getattr(outer, "final_estimator_", None)
    )
    if not (holder.is_X_known and takes_same_X):
        return start(model, None)._replace(is_X_known=False, is_y_known=False)
    names = _arriving(model, None)
    hidden = holder.hidden if names is not None else (*holder.hidden, holder.names)
    return holder._replace(model=model, names=names, hidden=hidden, is_y_known=False)


def layers(place: Place) -> list[Place]:
    """A model and those inside it, from the outermost wrapper in."""
    deeper = inner(place)
    return [place] if deeper is None else [place, *layers(deeper)]


def design(place: Place, X: Any) -> Any:
    """`X` as it reaches the estimator at `place`."""
    for step in place.before:
        if hasattr(step.model, "transform"):  # A sampler acts only in a fit.
            X = step.model.transform(X)
    return X


def as_matrix(X: Any) -> Any:
    """A copy of a design as finite floats, in CSR if sparse. None if it is no table of numbers."""
    if sparse.issparse(X):
        X = sparse.csr_array(X, dtype=float, copy=True)
        X.sum_duplicates()
        values = X.data
    else:
        try:
            X = values = np.asarray(X).astype(float)
        except (TypeError, ValueError):
            return None
    if not (is_finite := np.isfinite(values)).all():
        values[~is_finite] = 0.0
    return X if X.ndim == 2 else None


class Fit(NamedTuple):
    """A fitted model, and the rows behind it. The fit may have overwritten their X."""

    model: Any
    sample: Sample
    rows: Rows
    last_design: Any = None
    """What reached the last step of a pipeline, if it was kept."""

    def design(self, place: Place, which: Array | None = None, as_fitted: bool = True) -> Any:
        """The ascending rows `which`, or all, as they reach `place`, by `as_matrix`."""
        if not place.is_X_known:
            return None
        if as_fitted and self.last_design is not None and place.model is self.model.steps[-1][1]:
            if which is None or len(which) == self.last_design.shape[0]:
                return self.last_design
            return containers.take(self.last_design, which)
        rows = self.rows.positions if which is None else self.rows.positions[which]
        return as_matrix(design(place, containers.take(self.sample.X, rows)))
