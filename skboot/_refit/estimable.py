"""Whether what is computed from a refit is estimable from its resample.

A non-estimable value changes when the coefficients move to another solution that fits equally well.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from skboot._common.typing import Array
from skboot._refit import identify, trace
from skboot._refit.owner import Owner, RefitOutputs
from skboot._refit.trace import Fit
from skboot._running import returned

_RESPONSES = ("predict", "predict_proba", "predict_log_proba", "decision_function", "score")
NON_ESTIMABLE = (
    "The value rests on a coefficient that the resample cannot identify: a column is constant "
    "there, or columns are collinear."
)


def _core(model: Any) -> trace.Place:
    return trace.layers(trace.start(model, None))[-1]


def linear_owner(fit: Fit, original: Owner | None) -> Owner | None:
    """The innermost estimator of a model, if it has coefficients."""
    place = _core(fit.model)
    is_linear = isinstance(vars(place.model).get("coef_"), np.ndarray)
    return Owner(place, fit, original) if is_linear else None


def original_owner(fit: Fit, *needs: str) -> Owner | None:
    """The `linear_owner` of the model fitted to the data, prepared for comparison with refits."""
    if (owner := linear_owner(fit, None)) is not None:
        owner.settle("infinite", *needs, *["null_space"] * (owner.width <= identify.MOST_FEATURES))
    return owner


def new_direction(owner: Owner | None) -> Array | None:
    """A direction of the coefficients that the data identify but a refit's resample does not."""
    if owner is None or owner.original is None or owner.original.width > identify.MOST_FEATURES:
        return None
    own, original = ((one.width, one.null_space.dimension) for one in (owner, owner.original))
    return None if own == original else owner.null_space.direction


def with_attributes(estimator: Any, **attributes: Any) -> Any:
    """A copy of a fitted estimator that predicts as before, though it shows other attributes."""
    twin = copy.copy(estimator)
    responses = {name: getattr(estimator, name) for name in _RESPONSES if hasattr(estimator, name)}
    vars(twin).update(responses, **attributes)
    return twin


def _moved(model: Any, direction: Array) -> Any:
    """A copy of a fitted model with its coefficients moved along `direction`."""
    model = copy.deepcopy(model)
    core = _core(model).model
    size = np.abs(core.coef_).max() + np.abs(core.intercept_).max() or 1.0
    steps: Any = size
    if np.ndim(core.coef_) == 2:  # One move for all classes would leave their odds as they are.
        steps = size * np.arange(1, len(core.coef_) + 1)
    core.coef_ = core.coef_ + np.multiply.outer(steps, direction[:-1])
    core.intercept_ = core.intercept_ + steps * direction[-1]
    return model


def is_non_estimable(function: Callable[[Any], Array], model: Any, direction: Array) -> Array:
    """Which values of a function of the model change along `direction`."""
    # A move of zero puts a model of single precision in double, as the other move does.
    here, there = (function(_moved(model, step * direction)) for step in (0, 1))
    return ~np.isnan(here) & ~np.isclose(here, there, rtol=1e-6, atol=0)


class FunctionReader:
    """The outputs of a user's function of the fitted model.

    The function gets a model whose coefficients are aligned with those of the original fit, as they
    would be reported. Its predictions are the refit's own, since they do not depend on how the
    features are coded.
    """

    def __init__(self, function: Callable[[Any], Any], name: str, fit: Fit) -> None:
        self.function = function
        self._model = fit.model
        self._original = owner = original_owner(fit, "features")
        shown = fit.model
        if owner is not None and owner.infinite is not None:
            shown = _showing(fit.model, _coefficients(owner)[0])
        self.outputs = returned.read(function(shown), name)
        self.estimate = self.outputs.values
        self.layout = self.outputs.layout

    def _values(self, model: Any) -> Array:
        return np.full(self.layout.size, self.outputs.align(self.function(model)))

    def read(self, fit: Fit) -> RefitOutputs:
        values, trouble, found, _ = RefitOutputs(self._values(fit.model), None, [])
        owner = self._original and linear_owner(fit, self._original)
        if owner is not None:
            values, trouble, found, _ = self._aligned(values, owner, fit.model)
        if (direction := new_direction(owner)) is not None:
            is_lost = is_non_estimable(self._values, fit.model, direction)
            values[is_lost] = np.nan
            trouble = NON_ESTIMABLE if is_lost.any() else trouble
        return RefitOutputs(values, trouble, found)

    def _aligned(self, values: Array, owner: Owner, model: Any) -> RefitOutputs:
        assert owner.original is not None
        attributes, trouble = _coefficients(owner)
        order, signs = owner.alignment[:2]
        if found := owner.drift:
            doubled = _showing(model, {"coef_": 2 * owner.model.coef_})
            if np.array_equal(self._values(doubled), values, equal_nan=True):
                found = []  # The function does not read the coefficients.
        if all(np.array_equal(getattr(owner.model, k), v) for k, v in attributes.items()):
            return RefitOutputs(values, None, found)
        shown = self._values(_showing(model, attributes))
        if not np.array_equal(shown, values, equal_nan=True):
            found += owner.separation
        if np.any(signs < 0) or (np.diff(np.arange(owner.width)[order]) < 0).any():
            # An output that also reads the steps, as one that undoes a PCA does, was right before.
            columns = dict(zip(owner.names, attributes["coef_"].T, strict=True))
            absent = attributes["coef_"].T[0] * np.nan
            coef = np.array([columns.get(name, absent) for name in owner.original.names]).T
            alone = self._values(_showing(self._model, {**attributes, "coef_": coef}))
            shown = np.where(np.isclose(shown, alone, 1e-9, 0) | ~np.isfinite(shown), shown, values)
        is_lost = (np.isnan(shown) > np.isnan(values)).any()
        return RefitOutputs(shown, trouble if is_lost else None, found)


def _coefficients(owner: Owner) -> tuple[dict[str, Array], str | None]:
    found = {}
    trouble = None
    for name, width in (("intercept_", 1), ("coef_", owner.width)):
        if (value := getattr(owner.model, name, None)) is not None:
            values, trouble = owner.linear(name, np.reshape(value, (-1, width)))
            found[name] = values.reshape(np.shape(value))[()]
    return found, trouble


def _showing(model: Any, attributes: dict[str, Array]) -> Any:
    core = _core(model).model
    return copy.deepcopy(model, {id(core): with_attributes(core, **attributes)})
