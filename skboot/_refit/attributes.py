"""Reads the attributes of fitted models as named outputs, aligned to those of the original fit."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from sklearn.decomposition import KernelPCA
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import normalize

from skboot._common.layout import Key, Layout
from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._refit import parts, selection, trace
from skboot._refit.features import dense
from skboot._refit.owner import RECODED, UNSELECTED, Owner, RefitOutputs
from skboot._refit.trace import Fit, Index, Place
from skboot._sample import containers

_USUAL = ("coef_", "feature_importances_", "components_")
_LINEAR = ("coef_", "intercept_")
_PER_FEATURE = ("feature_importances_", "mean_", "scale_", "var_")
_SIGNED = ("components_", "mean_")
_UNMATCHED = "The refit has other features, classes or numbers of parts than the model of the data."
_ABSENT = object()


class AttributeCells(NamedTuple):
    """The values of one fitted attribute, as a table with labelled rows and columns."""

    shape: tuple[int, ...]
    axes: tuple[Sequence[Any], Sequence[Any]]
    """What each row and each column of cells is, for matching them with the original's."""
    values: Array
    trouble: str | None = None
    findings: Sequence[tuple[str, str]] = ()

    def along(self, down: Index, across: Index) -> Array:
        """The values rearranged to the labels `down` and `across`, with NaN where there is none."""
        if not (down.is_unique and across.is_unique):
            raise ValueError("The features have repeated names, so they cannot be matched.")
        rows = down.positions(self.axes[0])
        columns = across.positions(self.axes[1])
        padded = np.full((len(down.labels) + 1, len(across.labels) + 1), np.nan)
        padded[rows[:, np.newaxis], columns] = self.values.reshape(len(rows), len(columns))
        return padded[:-1, :-1].ravel()


def _descend(place: Place, name: str, holder: Place) -> Place | None:
    """What one segment of a path names. `holder` is the last estimator on the way there."""
    model = place.model
    if isinstance(model, Pipeline):
        steps = trace.steps(place)
        if name == "named_steps":
            return place
        if name in steps:
            return steps[name]
        if name.lstrip("-").isdigit() and -len(steps) <= int(name) < len(steps):
            return list(steps.values())[int(name)]
    if isinstance(model, Mapping):
        found = model.get(name, _ABSENT)
    elif isinstance(model, list | tuple | np.ndarray) and name.lstrip("-").isdigit():
        found = model[int(name)]
    else:
        found = getattr(model, name, _ABSENT)
    if not hasattr(found, "fit"):
        return None if found is _ABSENT else trace.start(found, None)
    deeper = trace.inner(place)
    return deeper if deeper and deeper.model is found else trace.member(holder, found)


def _follow(top: Place, path: str) -> tuple[Place, str, Any]:
    """The owner, name and value of the attribute at `path`. Wrappers may be left out of it."""
    holder = owner = place = top
    for name in re.split(r"\.|__(?!_)", path):
        owner = place
        holder = owner if hasattr(owner.model, "fit") else holder
        while (found := _descend(owner, name, holder)) is None:
            deeper = trace.inner(owner)
            if deeper is None:
                raise ValueError(
                    f"The fitted {type(owner.model).__name__} has no {name!r}, which "
                    f"attributes={path!r} asks for. {_offer(owner.model)}"
                )
            holder = owner = deeper
        place = found
    return owner, name, place.model


def _offer(model: Any) -> str:
    fitted = [n for n in getattr(model, "__dict__", ()) if n.endswith("_") and n[0] != "_"]
    return (
        f"Its fitted attributes are {', '.join(fitted) or 'none'}. ModelParameters(estimator, "
        "attributes=...) takes a name, a list of names, or a function of the fitted model."
    )


def _usual(top: Place) -> list[tuple[Place, str, Any]]:
    place: Place | None = top
    while place is not None:
        model = place.model
        for name in () if isinstance(model, Pipeline) else _USUAL:
            if (value := getattr(model, name, None)) is not None:
                found = [(place, name, value)]
                has_intercept = name == "coef_" and getattr(model, "fit_intercept", True)
                if has_intercept and hasattr(model, "intercept_"):
                    found.append((place, "intercept_", model.intercept_))
                return found
        place = trace.inner(place)
    raise ValueError(
        f"The fitted {type(model).__name__} has no coef_, feature_importances_ or components_. "
        + _offer(model)
    )


def _matched(vectors: Array, names: Sequence[str], original: Owner) -> tuple[Array, Array]:
    """For each component, the number of its counterpart, and the sign that aligns the two."""
    vectors = np.nan_to_num(vectors)
    others = dense(original.model.components_)
    if names != original.names:
        _, i, j = np.intersect1d(names, original.names, return_indices=True)
        vectors = vectors[:, i]
        others = others[:, j]
    cosines = normalize(vectors) @ normalize(others).T
    numbers = np.arange(len(vectors))
    cosines = np.pad(cosines, ((0, 0), (0, max(len(vectors) - len(others), 0))))
    if not hasattr(original.model, "explained_variance_"):  # As in ICA or NMF, order means nothing.
        numbers = optimize.linear_sum_assignment(np.abs(cosines), maximize=True)[1]
    return numbers, np.where(cosines[np.arange(len(vectors)), numbers] < 0, -1.0, 1.0)


def _as_numbers(owner: Owner, name: str, value: Any) -> Array:
    """The `value` of an attribute as floats. It raises if refits could not be compared on it."""
    try:
        values = np.array(dense(value), float)
        if value is None or isinstance(value, str):
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(
            f"The attribute {name!r} must hold numbers, but it is {value!r:.80}. Name an "
            "attribute within it, or pass a function of the fitted model."
        ) from None
    if name == "eigenvectors_" and isinstance(owner.model, KernelPCA):
        raise ValueError(
            "KernelPCA's eigenvectors_ have an entry for each row, and a resample has other "
            "rows. Ask for eigenvalues_, or pass a function of the fitted model."
        )
    return values


def _linear_values(owner: Owner, name: str, values: Array) -> tuple[Array, str | None]:
    """As `Owner.linear`, but also NaN for each coefficient that the resample cannot identify."""
    values, trouble = owner.linear(name, values)
    lost = owner.non_estimable
    if lost is None:
        return values, trouble
    lost = lost[-1:] if name == "intercept_" else lost[:-1][owner.alignment.order]
    if lost.any():
        values[:, lost] = np.nan
        trouble = trouble or (
            "The resample cannot identify every coefficient: a column is constant there, or "
            "columns are collinear."
        )
    return values, trouble


class Reader:
    """The outputs of the model of the data, and of refits in the same order."""

    def __init__(self, attributes: str | Sequence[str], fit: Fit) -> None:
        sample = fit.sample
        self._paths = None if attributes == "auto" else np.atleast_1d(attributes).tolist()
        self._columns = list(map(str, sample.column_labels)) if len(sample.shape) == 2 else None
        self._targets = None if sample.y is None else containers.column_names(sample.y)
        self.owners: list[Owner] = []
        self.attributes: list[str] = []
        self._axes: list[list[Index]] = []
        cells: list[AttributeCells] = []
        names: list[Key] = []
        for i, (owner, name, value) in enumerate(self._locate(fit, None)):
            path = name if self._paths is None else self._paths[i]
            found = self._cells(owner, name, value)
            labels = self._labels(name, path, found)
            if set(labels) & set(names):
                labels = Layout(found.shape, tuple(labels)).under(path)
            names += labels
            self.owners.append(owner)
            self.attributes.append(name)
            self._axes.append([Index(axis) for axis in found.axes])
            cells.append(found)
        self._selects = any(selection.follows_a_selector(owner.place) for owner in self.owners)
        self.estimate = np.concatenate([found.values for found in cells])
        is_single = isinstance(attributes, str) and self._paths is not None
        self.layout = Layout(cells[0].shape if is_single else (len(names),), tuple(names))
        report(self._findings())
        for owner in dict.fromkeys(self.owners):
            owner.settle("null_space", "features")

    def _locate(self, fit: Fit, originals: Sequence[Owner] | None) -> list[tuple[Owner, str, Any]]:
        top = trace.start(fit.model, self._columns)
        owners = dict[int, Owner]()
        located = []
        places = _usual(top) if self._paths is None else [_follow(top, p) for p in self._paths]
        if originals is not None and len(places) != len(originals):
            raise ValueError("The refit is another kind of model than the fit on the data.")
        for i, (place, name, value) in enumerate(places):
            owner = Owner(place, fit, originals[i] if originals else None)
            located.append((owners.setdefault(id(place.model), owner), name, value))
        return located

    def _findings(self) -> Iterator[Finding]:
        for owner, name in zip(self.owners, self.attributes, strict=True):
            if name == "coef_" and owner.null_space.dimension:
                layout = Layout.vector([*owner.names, "intercept"])
                details = {"names": layout.mention(np.flatnonzero(owner.null_space.shares))}
                yield Finding("collinear_features", None, owner.null_space.dimension, details)

    def _rows(self, owner: Owner, count: int) -> Sequence[str | None]:
        """What each row of ``coef_`` is for: a class, a pair of classes, or a target."""
        if count == 1:
            return [None]
        if hasattr(owner.model, "support_vectors_"):
            return [f"{a} vs {b}" for a, b in itertools.combinations(owner.classes, 2)]
        for labels in (owner.classes, self._targets):
            if labels and len(labels) == count:
                return list(map(str, labels))
        return [f"y{i}" for i in range(count)]

    def _cells(self, owner: Owner, name: str, value: Any) -> AttributeCells:
        values = _as_numbers(owner, name, value)
        shape = values.shape
        original = owner.original
        trouble = None
        is_linear = name in _LINEAR and hasattr(owner.model, "coef_")
        is_per_feature = name in _PER_FEATURE and shape == (owner.width,)
        if not (is_linear or is_per_feature or (name == "components_" and len(shape) == 2)):
            if original is not None and (family := parts.family_of(owner.model, name)):
                found = parts.matched(owner, name, values, family)
                values = values * np.nan if found is None else found
                trouble = _UNMATCHED if found is None else RECODED
            return AttributeCells(shape, ([shape], range(values.size)), values.ravel(), trouble)

        is_intercept = name == "intercept_"
        features = ("intercept",) if is_intercept else owner.names
        values = values.reshape(-1, len(features))
        order, signs, keeps_intercept, _ = owner.alignment
        findings = [] if is_intercept else owner.drift
        if is_linear:
            rows = self._rows(owner, len(values))
            values, trouble = _linear_values(owner, name, values)
            findings += owner.separation
        else:
            values = values[:, order] * (signs if name in _SIGNED else np.abs(signs))
            rows = [None]
            trouble = None if keeps_intercept else RECODED
        if name == "components_":
            numbers = np.arange(len(values))
            flips = np.ones(len(values))
            if original is not None:
                numbers, flips = _matched(values, features, original)
            rows = [f"component{i}" for i in numbers]
            values = values * flips[:, np.newaxis]
        return AttributeCells(shape, (rows, features), values.ravel(), trouble, findings)

    @staticmethod
    def _labels(name: str, path: str, found: AttributeCells) -> list[Key]:
        keys = list(itertools.product(*found.axes))
        if not keys or isinstance(keys[0][1], int):
            return list(Layout.numbered(path, found.shape).keys)
        return [(feature,) if row is None else (row, feature) for row, feature in keys]

    def read(self, fit: Fit) -> RefitOutputs:
        pieces = []
        trouble = None
        findings = list[tuple[str, str]]()
        located = self._locate(fit, self.owners)
        for (owner, name, value), (down, across), wanted in zip(
            located, self._axes, self.attributes, strict=True
        ):
            if name != wanted:
                raise ValueError(f"The refit has {name} where the fit on the data has {wanted}.")
            found = self._cells(owner, name, value)
            values = found.values
            cause = found.trouble
            if found.axes != (down.labels, across.labels):
                values = found.along(down, across)
                if self._selects and cause in (None, RECODED):
                    cause = UNSELECTED
                cause = cause or (
                    f"The refit's {name} lacks some outputs, as when a category is absent from "
                    "the resample."
                )
            pieces.append(values)
            if trouble is None and cause and np.isnan(values).any():
                trouble = cause
            findings += found.findings
        owner, name, value = located[0]
        used = None
        if self._paths is None and name in selection.WEIGHTS:
            used = selection.of_weights(owner.place, value)
        return RefitOutputs(np.concatenate(pieces), trouble, findings, used)
