"""Which features a refit gives its final step, and which of them that step uses."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._refit import trace
from skboot._refit.features import dense
from skboot._refit.trace import Fit, Place
from skboot._running.calls import attempt

WEIGHTS = ("coef_", "feature_importances_")
"""The attributes that say how much a model uses each feature."""

Selection = dict[str, bool]
"""For each feature that reached the final step, whether that uses it."""


def of_weights(place: Place, weights: Any) -> Selection:
    """A feature is used if its weight is other than 0 for some class or target."""
    table = np.atleast_2d(np.asarray(dense(weights), float))
    is_used: Array = (table != 0).any(axis=tuple(range(table.ndim - 1)))
    return dict(zip(place.features(len(is_used)), is_used.tolist(), strict=True))


def _of_final_step(fit: Fit) -> Selection:
    sample = fit.sample
    columns = list(map(str, sample.column_labels)) if len(sample.shape) == 2 else None
    place = trace.layers(trace.start(fit.model, columns))[-1]
    for name in WEIGHTS:
        if (weights := getattr(place.model, name, None)) is not None:
            return of_weights(place, weights)
    width = getattr(place.model, "n_features_in_", len(place.names or ()))
    return dict.fromkeys(place.features(width), True)


def of_fit(fit: Fit) -> Selection:
    """The selection of any fitted model. One that has no `WEIGHTS` uses every feature that it gets.

    It is empty if the features cannot be read, so that outputs which do not need them still work.
    """
    return attempt(Log(), _of_final_step, fit) or {}


def _fitted_steps(place: Place) -> Iterator[Any]:
    return (part for part, _ in trace.parts_of([step.model for step in place.before]))


def follows_a_selector(place: Place) -> bool:
    """Whether some step before `place` selects features."""
    return any(hasattr(step, "get_support") for step in _fitted_steps(place))
