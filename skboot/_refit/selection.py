"""Which features a refit gives its final step, and which of them that step uses."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skboot._refit import trace
from skboot._refit.features import dense
from skboot._refit.trace import Fit, Place
from skboot._typing import Array

WEIGHTS = ("coef_", "feature_importances_")
"""The attributes that say how much a model uses each feature."""

Selection = dict[str, bool]
"""For each feature that reached the final step, whether that uses it."""


def of_weights(names: Sequence[str], weights: Any) -> Selection:
    """A feature is used if its weight is other than 0 for some class or target."""
    is_used: Array = (np.reshape(dense(weights), (-1, len(names))) != 0).any(axis=0)
    return dict(zip(names, is_used.tolist(), strict=True))


def of_fit(fit: Fit) -> Selection:
    """That of any model. One that has no `WEIGHTS` uses every feature that it gets."""
    sample = fit.sample
    columns = list(map(str, sample.column_labels)) if len(sample.shape) == 2 else None
    place = trace.layers(trace.start(fit.model, columns))[-1]
    for name in WEIGHTS:
        weights: Any = getattr(place.model, name, None)
        if np.ndim(weights):
            return of_weights(place.features(np.shape(weights)[-1]), weights)
    width = getattr(place.model, "n_features_in_", len(place.names or ()))
    return dict.fromkeys(place.features(width), True)


def _fitted_steps(place: Place) -> Iterator[Any]:
    return (part for part, _ in trace.parts_of([step.model for step in place.before]))


def follows_a_selector(place: Place) -> bool:
    """Whether some step before `place` selects features."""
    return any(hasattr(step, "get_support") for step in _fitted_steps(place))
