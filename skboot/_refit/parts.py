"""Gives the clusters, components and axes of a refit the order and signs of the original's."""

from typing import Any

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from skboot._common.typing import Array
from skboot._refit.owner import Owner

_POINTS = ("cluster_centers_", "subcluster_centers_", "means_")
"""Those with a row for each part and a column for each feature."""
_UNORDERED = {
    "cluster": ("cluster_centers_", "subcluster_centers_"),
    "mixture": ("weights_", "means_", "covariances_", "precisions_", "precisions_cholesky_"),
    "cross_decomposition": tuple(
        f"{side}_{kind}_" for side in "xy" for kind in ("weights", "loadings", "rotations")
    ),
    "discriminant_analysis": ("scalings_",),
    "decomposition": ("mixing_",),
}
"""By module of scikit-learn, the attributes whose parts come in any order or with either sign."""


def family_of(model: Any, name: str) -> str | None:
    """The key in `_UNORDERED` under which the model's attribute is listed, if it is."""
    paths = (kind.__module__.split(".") for kind in type(model).__mro__)
    modules = (path[1] for path in paths if path[0] == "sklearn" and len(path) > 1)
    if name == "scalings_" and not hasattr(model, "transform"):  # QDA's are eigenvalues.
        return None
    return next((module for module in modules if name in _UNORDERED.get(module, ())), None)


def _spreads(mixture: Any) -> Array:
    """The standard deviation of each feature within each component."""
    variances = mixture.covariances_
    if mixture.covariance_type in ("full", "tied"):
        variances = np.diagonal(variances, axis1=-2, axis2=-1)
    elif mixture.covariance_type == "spherical":
        variances = variances[:, np.newaxis]
    return np.sqrt(np.broadcast_to(variances, mixture.means_.shape))


def _in_original_features(owner: Owner, points: Array) -> Array:
    return points[:, owner.alignment.order] * owner.alignment.signs


def _order(owner: Owner, original: Any, name: str, family: str) -> Array:
    """For each of the original's clusters, its counterpart: the pairing of least squared distance.

    A mixture's components may differ in spread alone, and in features of any unit.
    """
    key = name if family == "cluster" else "means_"
    then = getattr(original, key)
    now = _in_original_features(owner, getattr(owner.model, key))
    if family == "mixture":
        units = np.tile(_spreads(original).mean(axis=0), 2)
        then = np.hstack([then, _spreads(original)]) / units
        now = np.hstack([now, _spreads(owner.model)[:, owner.alignment.order]]) / units
    return optimize.linear_sum_assignment(np.nan_to_num(cdist(then, now, "sqeuclidean")))[1]


def _directions(model: Any, family: str) -> Array:
    """A column for each axis, which changes sign with it and is free of the features' units."""
    if family == "discriminant_analysis":
        return (model.means_ - model.means_.mean(axis=0)) @ model.scalings_
    return model.x_weights_


def _keeps_features(owner: Owner) -> bool:
    columns = np.arange(1.0, 1 + owner.width)[np.newaxis]
    return np.array_equal(_in_original_features(owner, columns), columns)


def matched(owner: Owner, name: str, values: Array, family: str) -> Array | None:
    """The `values` of a refit's attribute in the original's terms, or None if they have none."""
    assert owner.original is not None
    original = owner.original.model
    if owner.names != owner.original.names or values.shape != np.shape(getattr(original, name)):
        return None
    if name in _POINTS:
        values = _in_original_features(owner, values)
    elif name != "weights_" and not _keeps_features(owner):
        return None
    if family in ("cluster", "mixture"):
        is_shared = name not in (*_POINTS, "weights_") and original.covariance_type == "tied"
        return values if is_shared else values[_order(owner, original, name, family)]
    if family == "decomposition":  # The original's unmixing turns them into a signed permutation.
        overlaps = original.components_ @ values
        order = optimize.linear_sum_assignment(abs(overlaps), maximize=True)[1]
        return values[:, order] * np.where(np.diagonal(overlaps[:, order]) < 0, -1, 1)
    if owner.classes != owner.original.classes:
        return None
    overlaps = (_directions(original, family) * _directions(owner.model, family)).sum(axis=0)
    return values * np.where(overlaps < 0, -1, 1)
