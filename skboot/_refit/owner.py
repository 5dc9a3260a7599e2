"""The estimator whose attributes are read, and how its coefficients compare with the original's."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._refit import identify, separation
from skboot._refit.features import SAME, Alignment, Features
from skboot._refit.selection import Selection
from skboot._refit.trace import Fit, Place

RECODED = (
    "A step of the pipeline coded the resample in another way, as when a reference level is "
    "absent, a component is reversed or a search picks another scaler."
)
CLASS_ABSENT = "A class is absent, which changes what all the coefficients compare."
UNSELECTED = "Some features are not selected, or absent."
WAYS_OUT = {
    RECODED: "Merge rare levels, or wrap the fitted step in FrozenEstimator to hold its coding.",
    UNSELECTED: (
        "Each interval describes only the refits that had its feature; selection_frequency_ gives "
        "their share."
    ),
}
"""Advice for the causes of failure that the usual advice, on rare classes, does not fit."""


class RefitOutputs(NamedTuple):
    """The outputs of a refit."""

    values: Array
    trouble: str | None
    """The reason why some of the values are NaN, if any are."""
    found: list[tuple[str, str]]
    """As in `Log.found`."""
    selection: Selection | None = None
    """Which features the final step used, if reading the outputs has already shown that."""


class Owner:
    """A fitted estimator within a model, and its counterpart in the original fit."""

    def __init__(self, place: Place, fit: Fit, original: "Owner | None") -> None:
        self.place = place
        self.model = place.model
        self.original = original
        self._fit = fit

    def settle(self, *names: str) -> None:
        """Compute the named properties, for refits to be compared with, and release the data."""
        for name in names:
            getattr(self, name)
        del self._fit
        vars(self).pop("design", None)

    @cached_property
    def design(self) -> Any:
        """The rows as the estimator was fitted to them, if that is known."""
        fit = self._fit
        X = fit.design(self.place)
        if X is not None and X.shape[0] != len(fit.rows.positions):  # A sampler drew other rows.
            X = fit.design(self.place, as_fitted=False)
        return X if X is not None and X.shape[1] == self.width else None

    @cached_property
    def width(self) -> int:
        for name in ("coef_", "components_"):
            if hasattr(self.model, name):
                return np.shape(getattr(self.model, name))[-1]
        return getattr(self.model, "n_features_in_", 0)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.place.features(self.width)

    @cached_property
    def features(self) -> Features | None:
        """None if the data reach the estimator as they are, in every refit."""
        if self.place.before or self.place.is_searched:
            return Features(self.place, self.width, self._fit)
        return None

    @cached_property
    def alignment(self) -> Alignment:
        if self.original is None or self.original.features is None:
            return SAME
        if not (self.place.before or self.original.place.before):
            return SAME
        return self.original.features.align(self.place, self.width, self._fit)

    @cached_property
    def null_space(self) -> identify.NullSpace:
        if identify.is_unpenalised(self.model):
            # Far from the original's least singular value, full rank may be mere rounding.
            floor = self.original and identify.least_singular_value(self.original.model)
            is_doubtful = not floor or identify.least_singular_value(self.model) < 1e-2 * floor
            if is_doubtful and self.design is not None:
                return identify.null_space(self.model, self.design)
        return identify.NullSpace(0, np.zeros(self.width + 1))

    @cached_property
    def non_estimable(self) -> Array | None:
        """Which coefficients, and then the intercept, cannot be compared with the original's.

        If the data themselves are collinear, the solution that the solver chose counts as long as a
        resample has the same null space. The coefficient of a constant column never counts.
        """
        own = self.null_space
        original = self.original
        if original is None or not (own.dimension or original.null_space.dimension):
            return None
        names = self.names
        before = original.names
        is_void = np.r_[own.shares[:-1] > 1 - 1e-6, False]
        if own.dimension == original.null_space.dimension and names == before:
            return is_void
        shares = dict(zip((*before, None), original.null_space.shares, strict=True))
        expected = [shares.get(name, 0.0) for name in (*names, None)]
        return is_void | ~np.isclose(own.shares, expected, rtol=1e-6, atol=0)

    @cached_property
    def classes(self) -> list[str]:
        classes = getattr(self.model, "classes_", None)
        return list(map(str, classes)) if isinstance(classes, np.ndarray) else []

    @cached_property
    def infinite(self) -> Array | None:
        """Under separation, the infinities to add to each row of coefficients and intercept."""
        if not (self.place.is_y_known and separation.can_separate(self.model)):
            return None
        rows = self._fit.rows
        X = self.design
        y = np.asarray(rows.y).ravel()
        if X is None or X.shape[0] != len(y):
            return None
        found = separation.infinite_coefficients(self.model, X, y, rows.weights)
        if found is not None and self.original is None:
            report([Finding("separation")])
        return found

    @property
    def separation(self) -> list[tuple[str, str]]:
        """The finding that a refit is separated, unless the data are too."""
        is_new = self.original is not None and self.original.infinite is None
        return [("separated_refits", "")] if is_new and self.infinite is not None else []

    @property
    def drift(self) -> list[tuple[str, str]]:
        """The finding that some features are unlike the original's, if they are."""
        if not self.alignment.has_drifted:
            return []
        steps = " or ".join(type(step.model).__name__ for step in self.place.before)
        return [("drifting_features", steps)]

    def linear(self, name: str, values: Array) -> tuple[Array, str | None]:
        """``coef_`` or ``intercept_``, as rows, in the original's terms; and why any is NaN."""
        order, signs, keeps_intercept, _ = self.alignment
        if self.original is not None and self.classes != self.original.classes:
            return values * np.nan, CLASS_ABSENT
        if is_intercept := name == "intercept_":
            order = slice(None)
            signs = 1.0 if keeps_intercept else np.nan
        if self.infinite is not None:
            values = values + (self.infinite[:, -1:] if is_intercept else self.infinite[:, :-1])
        return values[:, order] * signs, None if keeps_intercept else RECODED
