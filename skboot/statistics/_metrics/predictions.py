"""Reads the truth and the predictions as labels, scores or probabilities."""

import numbers
import re
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from skboot._common.log import Log
from skboot._common.typing import Array, Container
from skboot._sample import Sample, containers
from skboot._sample.labels import check_spelling
from skboot._sample.numeric import parses
from skboot.statistics._base import Whole

_ORDER = "The truth comes first, as in scikit-learn: fit(y_true, y_pred)."
MODELS = 'Several models go in a dict: fit(y_true, {"old": a, "new": b}).'
_FAMILIES = (str, (numbers.Real, np.bool_))
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*([eE][-+]?\d+)?")
_RARE = 14
"""Rows that are expected this often are all missed by under one resample in a million."""


class Declined(ValueError):
    """No kernel takes these data or options. A function of scikit-learn's is then called itself."""


def _values(data: Container) -> Array:
    """Numbers or text, of shape (n_rows,) or, for several columns, (n_rows, n_columns)."""
    if sparse.issparse(data) or len(containers.shape_of(data)) > 2:
        raise Declined("The truth and the predictions must be dense, and have at most 2 axes.")
    columns = list(containers.columns(data))
    values = columns[0] if len(columns) == 1 else np.column_stack(columns)
    if values.dtype.kind in "OT":
        kinds = set(map(type, values.flat))
        if any(all(issubclass(k, family) for k in kinds) for family in _FAMILIES):
            values = np.array(values.tolist())
    if values.dtype.kind in "biuU" or (values.dtype.kind == "f" and np.isfinite(values).all()):
        return values
    if missing := containers.missing_rows(data).sum():
        raise ValueError(
            f'{missing} row(s) hold a missing value (NaN); nan_policy="omit" drops them.'
        )
    if any(isinstance(value, str) for value in values.flat) and values.ndim == 1:
        raise ValueError(
            f"The truth and the predictions must each be all numbers or all text, but one holds "
            f"text, such as {_oddest(values)!r}, among other values. Convert it to one type."
        )
    raise Declined("The truth and the predictions must each be all finite numbers, or all text.")


def _oddest(values: Array) -> str:
    """The text that best shows why `values` were not read as numbers."""
    texts = [str(value) for value in values.flat if isinstance(value, str)]
    return next((text for text in texts if not parses(text)), texts[0])


def _written_fraction(labels: Sequence[Any]) -> str | None:
    """A label that is a fraction written as text, with a decimal point or a decimal comma."""
    texts = (label for label in labels if isinstance(label, str))
    return next((text for text in texts if _FRACTION.fullmatch(text.strip())), None)


def _fraction(values: Array) -> float | None:
    """A value that shows these to be scores rather than labels."""
    fractions = values[values != np.rint(values)] if values.dtype.kind == "f" else values[:0]
    return float(fractions[0]) if len(fractions) else None


def _add_up_to_one(p: Array) -> bool:
    """Whether each row does, but for rounding to two decimals."""
    return np.allclose(p.sum(axis=1), 1, 0, min(0.005 * p.shape[1], 0.05))


def _are_alike(labels: Sequence[Any]) -> bool:
    """Whether they are all text or all numbers."""
    return any(all(isinstance(label, family) for label in labels) for family in _FAMILIES)


class Predictions:
    """The truth X and the predictions y, or the two columns of an X with no y.

    For a level of ``by``, `whole` is all the levels, so that outputs mean the same in each.
    """

    def __init__(self, sample: Sample, name: str, whole: Whole | None = None) -> None:
        self.sample = sample
        self.name = name
        self.whole: Predictions = (
            whole.once(name, partial(Predictions, name=name)) if whole else self
        )
        self._names = list[str]()
        if sample.y is not None:
            self.truth = _values(sample.X)
            self.predicted = _values(sample.y)
            self._names = list(map(str, containers.column_names(sample.y) or ()))
        elif sample.shape[1:] == (2,) and not sparse.issparse(sample.X):
            self.truth, self.predicted = map(_values, containers.columns(sample.X))
        else:
            raise Declined(
                f"{name} needs the truth and the predictions, but y is None. Call "
                "fit(y_true, y_pred), or pass an X with those two columns."
            )

    @cached_property
    def classes(self) -> list[Any]:
        """The labels of the truth, sorted."""
        if (found := _fraction(self.truth)) is not None:
            raise ValueError(
                f"{self.name} needs class labels as the truth, but got scores such as "
                f"{found:.3g}. {_ORDER}"
            )
        if self.truth.ndim > 1:
            raise Declined(f"{self.name} needs one column of labels as the truth. {_ORDER}")
        return np.unique(self.truth).tolist()

    def completed(self) -> "Predictions":
        """With both classes known if only one occurs, and one column of scores for two classes.

        Columns that are named for the classes are put in their order.
        """
        whole = self if self.whole is self else self.whole.completed()
        self.classes = [0, 1] if whole.classes in ([0], [1]) else whole.classes
        if self.whole is self and self.predicted.dtype.kind != "U":  # Or else `labels` checks.
            check_spelling([self.classes], "The truth")
        if len(self.classes) == 1:
            raise ValueError(f"{self.name} needs two classes, but all are {self.classes[0]!r}.")
        wanted = list(map(str, self.classes))
        if sorted(self._names) == sorted(wanted):
            self.predicted = self.predicted[:, list(map(self._names.index, wanted))]
        self._names = []
        if len(self.classes) == 2 and self.predicted.shape[1:] == (2,):
            if self.predicted.dtype.kind == "U" or not _add_up_to_one(self.predicted):
                raise ValueError(
                    f"{self.name} got two columns that do not add up to 1, so they are not the "
                    f"classes' probabilities. Pass one column, for the greater label. {MODELS}"
                )
            self.predicted = self.predicted[:, 1]
        return self

    @cached_property
    def are_labels(self) -> bool:
        """Whether the predictions are labels, where they might be probabilities."""
        given = self.predicted
        classes = self.classes
        if given.ndim > 1 or _fraction(given) is not None:
            return False
        return given.dtype.kind == "U" or len(classes) > 2 or bool(np.isin(given, classes).all())

    @cached_property
    def labels(self) -> list[Any]:
        """The labels of the truth and of the predictions, sorted."""
        if self.whole is not self:
            return self.whole.labels
        classes = self.classes
        found = _fraction(self.predicted)
        if found is not None:
            raise ValueError(
                f"{self.name} needs predicted labels, but got scores such as {found:.3g}. Pass "
                "model.predict(X) or scores > threshold, or use a metric of scores, such as "
                '"roc_auc".'
            )
        if self.predicted.ndim > 1:
            raise Declined(f"{self.name} needs one column of predicted labels. {MODELS}")
        predicted = np.unique(self.predicted).tolist()
        if (written := _written_fraction(predicted)) and not _written_fraction(classes):
            raise ValueError(
                f"{self.name} needs predicted labels, but got text such as {written!r}, which "
                "looks like a score. Convert the predictions to numbers, and then pass "
                'scores > threshold, or use a metric of scores, such as "roc_auc".'
            )
        if not _are_alike(classes + predicted):
            text = _oddest(self.truth if self.truth.dtype.kind == "U" else self.predicted)
            raise ValueError(
                "The truth and the predicted labels must both be numbers, or both text, but only "
                f"one of them holds text, such as {text!r}. Convert it to numbers."
            )
        labels = sorted(set(classes + predicted))
        check_spelling([labels], "The truth or the prediction")
        return labels

    def coded(self, labels: Sequence[Any]) -> tuple[Array, Array]:
        """The `codes` of the truth and of the predicted labels."""
        return codes(self.truth, labels), codes(self.predicted, labels)

    def chosen(self, labels: Any) -> list[Any]:
        """A ``labels`` option as a list."""
        listed = np.asarray(labels, object).tolist() if np.ndim(labels) == 1 else []
        if not (listed and _are_alike(self.classes + listed) and len(set(listed)) == len(listed)):
            raise Declined(f"The labels {labels!r} must be distinct, and of the truth's type.")
        return listed

    def positive(self, label: Any, among: Sequence[Any]) -> Any:
        """A ``pos_label`` option, of which `among` must be one class and at most another."""
        if len(set(among) | set(self.chosen([label]))) > 2:
            raise Declined(f"{self.name} needs two classes, of which {label!r} is one.")
        return label

    @cached_property
    def numbers(self) -> Array:
        """The predictions as floats, in their own precision."""
        if self.predicted.dtype.kind == "U":
            raise ValueError(
                f"{self.name} needs numbers as predictions, but got text, such as "
                f"{_oddest(self.predicted)!r}. Convert it to numbers, with a missing value as "
                f"null or NaN. {_ORDER}"
            )
        if self.predicted.dtype.kind in "iu" and np.abs(self.predicted).max() > 2**53:
            raise Declined("The predictions are integers too great for floats to tell apart.")
        return self.predicted if self.predicted.dtype.kind == "f" else self.predicted.astype(float)

    @cached_property
    def scores(self) -> Array:
        """The score of the greater of two classes, or a column for each class."""
        if len(self.classes) > 2 and self.predicted.ndim == 1:
            raise ValueError(
                f"{self.name} got one column of scores, which is for two classes, but the truth "
                f"has {len(self.classes):,} distinct values. {_ORDER}"
            )
        return self.numbers

    @cached_property
    def probabilities(self) -> Array:
        """The same as `scores`, if they are probabilities."""
        p = self.scores
        if p.min() < 0 or p.max() > 1:
            raise Declined(
                f"{self.name} needs probabilities, but the predictions run from {p.min():.3g} to "
                f"{p.max():.3g}. Pass predict_proba's, not decision_function's."
            )
        if p.ndim > 1 and not _add_up_to_one(p):
            raise Declined(f"{self.name} needs probabilities that add up to 1 in each row.")
        return p

    @cached_property
    def sorted_probabilities(self) -> Array:
        return np.sort(self.probabilities).astype(float)


def codes(values: Array, labels: Sequence[Any]) -> Array:
    """The position of each value among `labels`; -1 if it is none of them."""
    order = np.argsort(labels)
    known = np.sort(labels)
    found = known.searchsorted(values).clip(max=len(known) - 1)
    return np.where(known[found] == values, order[found], -1)


def note_lack(log: Log, warning: str, count: int, is_in_data: bool) -> None:
    """Record scikit-learn's `warning` of a class that resamples lack, with the way out."""
    advice = "strata=y_true keeps each true class in every resample"
    if is_in_data:
        advice = (
            "That is so in the data themselves, or in a level of by, so the value is a convention "
            "and its interval says nothing. Merge or drop that level or class"
        )
    log.note(f"{warning}. {advice}", count)


def may_lack(sample: Sample, marks: Any) -> bool:
    """Whether resamples with none of the units that a row of `marks` has are worth a warning."""
    held = sample.own_counts if sample.mass is None else sample.mass
    return bool(np.min((marks > 0) @ held) / held.sum() * sample.n_draws < _RARE)
