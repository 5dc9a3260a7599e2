"""Cross-validation inside a refit, with the copies of a row kept in one fold."""

import copy
import math
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import model_selection
from sklearn.utils.metadata_routing import get_routing_for_object

from skboot._common.typing import Array
from skboot._sample import containers
from skboot._sample.labels import in_order_of_appearance, is_constant_within
from skboot._sample.row_codes import row_codes

_RELEASING = ContextVar("releasing", default=False)
_SIZES = ("train_size", "test_size", "max_train_size")
_MOST_COPIES = 4
"""Rows that occur more often than this on average are ties in the data, not copies."""


@dataclass(frozen=True)
class Origins:
    """Where each row of a resample came from."""

    rows: Array
    """Its position in the caller's data."""
    units: Array
    """Its row or cluster in the sample. A cluster drawn twice has one number."""
    n_rows: int
    n_groups: int
    """With `n_rows`, the size of the data, to which any fold sizes that the user gave refer."""


def is_precomputed(cv: Any) -> bool:
    """Whether `cv` names rows by their position."""
    return isinstance(cv, model_selection.PredefinedSplit | list | tuple)


def _counted_sizes(cv: Any) -> dict[str, int]:
    """The sizes of its folds that `cv` gives as counts rather than shares."""
    if not isinstance(cv, model_selection.BaseShuffleSplit | model_selection.TimeSeriesSplit):
        return {}
    sizes = {name: getattr(cv, name, None) for name in _SIZES}
    return {name: int(size) for name, size in sizes.items() if isinstance(size, int | np.integer)}


def fits_only_the_data(cv: Any) -> bool:
    """Whether `cv` names rows or counts them, and so means something else on any other rows."""
    return is_precomputed(cv) or bool(_counted_sizes(cv))


def takes_groups(cv: Any) -> bool:
    return bool(get_routing_for_object(cv).consumes("split", ["groups"]))


def _as_table(data: Any) -> Any:
    if sparse.issparse(data):
        return data.tocsr()
    return data if hasattr(data, "shape") else np.asarray(data)


def _equal_rows(X: Any, y: Any) -> Array:
    """Codes of the rows, in single precision because a transformer may round two copies apart."""
    is_float = (isinstance(X, np.ndarray) or sparse.issparse(X)) and X.dtype.kind == "f"
    if is_float:
        tables = [X.astype(np.float32)]
    elif sparse.issparse(X):
        tables = [X]
    else:
        tables = [c.astype(np.float32) if c.dtype.kind == "f" else c for c in containers.columns(X)]
    return row_codes(*tables, *([] if y is None else [y]))


class Folds:
    """Stands in for a ``cv`` parameter: it splits the distinct rows, and their copies follow.

    Given the whole resample, it knows each row's origin and cluster. Given part of it, as when it
    is nested in another search, it takes equal rows for copies.
    """

    def __init__(
        self, cv: Any, origins: Origins, classifies: bool, shuffle_seed: int | None = None
    ) -> None:
        self.cv = cv
        self.origins = origins
        self.classifies = classifies
        self.shuffle_seed = shuffle_seed

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self.cv if _RELEASING.get() else self

    def _splitter(self, y: Any) -> Any:
        if isinstance(self.cv, float):  # The share of one hold-out, in TunedThresholdClassifierCV.
            return model_selection.StratifiedShuffleSplit(
                1, test_size=self.cv, random_state=self.shuffle_seed
            )
        splitter = model_selection.check_cv(self.cv, y, classifier=self.classifies)
        if self.shuffle_seed is None or splitter is self.cv:
            return splitter
        return type(splitter)(splitter.n_splits, shuffle=True, random_state=self.shuffle_seed)

    def _is_whole(self, X: Any, y: Any) -> bool:
        rows = self.origins.rows
        if X.shape[0] != len(rows):
            return False
        # An ensemble may have drawn as many rows again, in an order of its own.
        return y is None or is_constant_within(row_codes(y), rows)

    def _labels(self, X: Any, y: Any) -> Array:
        if self._is_whole(X, y):
            return self.origins.units
        if len(np.unique(self.origins.units)) == len(self.origins.units):
            return np.arange(X.shape[0])
        codes = _equal_rows(X, y)
        if len(codes) <= _MOST_COPIES * (codes.max() + 1):
            return codes
        # Holding out every row of a kind would be another task. Copies are neighbours, since a
        # resample is sorted before it is fitted.
        return np.r_[0, np.cumsum(codes[1:] != codes[:-1])]

    def _resized(self, splitter: Any, X: Any, y: Any) -> Any:
        """`splitter`, with each count as the same share of what it splits as it was of the data."""
        sizes = _counted_sizes(splitter)
        if not sizes:
            return splitter
        origins = self.origins
        is_whole = self._is_whole(X, y)
        n_distinct = len(np.unique(origins.units if is_whole else origins.rows))
        n_data = origins.n_groups if is_whole and takes_groups(splitter) else origins.n_rows
        resized = copy.copy(splitter)
        for name, size in sizes.items():
            # A shuffle rounds its share for testing up, and that for training down.
            is_up = name == "test_size" and isinstance(splitter, model_selection.BaseShuffleSplit)
            rounded = (math.ceil if is_up else math.floor)(size * n_distinct / n_data)
            setattr(resized, name, max(1, rounded))
        return resized

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        X = _as_table(X)
        y = None if y is None else _as_table(y)
        if is_precomputed(self.cv):
            yield from self._follow_rows(X, y)
            return
        splitter = self._resized(self._splitter(y), X, y)
        codes = in_order_of_appearance(row_codes(self._labels(X, y)))
        if type(splitter) is model_selection.StratifiedKFold and not is_constant_within(
            row_codes(y), codes
        ):
            yield from model_selection.StratifiedGroupKFold(
                splitter.n_splits, shuffle=splitter.shuffle, random_state=splitter.random_state
            ).split(X, y, codes)
            return
        first = np.unique(codes, return_index=True)[1]
        distinct = containers.take(X, first), None if y is None else containers.take(y, first)
        labels = np.arange(len(first)) if takes_groups(splitter) else None
        for pair in splitter.split(*distinct, labels):
            train, test = (np.bincount(side, minlength=len(first))[codes] for side in pair)
            yield np.repeat(np.arange(len(codes)), train), np.repeat(np.arange(len(codes)), test)

    def _follow_rows(self, X: Any, y: Any) -> Iterator[tuple[Array, Array]]:
        if not self._is_whole(X, y):
            raise ValueError(
                "Precomputed splits name rows of the whole data, but this cv is given only part "
                "of them. Pass a number of folds or a splitter such as KFold."
            )
        every = np.arange(self.origins.rows.max() + 1)
        for pair in model_selection.check_cv(self.cv).split():
            sides = (np.flatnonzero(s) if np.asarray(s).dtype == bool else s for s in pair)
            train, test = (np.flatnonzero(np.isin(every, s)[self.origins.rows]) for s in sides)
            yield train, test

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        splitter = self._splitter(None)
        if X is None or hasattr(splitter, "n_splits"):
            return splitter.get_n_splits()
        return sum(1 for _ in self.split(X, y))


def released(model: Any) -> Any:
    """A copy of a fitted model in which each `Folds`, however deep, is the ``cv`` it stood for."""
    token = _RELEASING.set(True)
    try:
        return copy.deepcopy(model)
    finally:
        _RELEASING.reset(token)
