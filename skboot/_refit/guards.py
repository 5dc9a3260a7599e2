"""Finds the parts of a model, at any depth, that would make its refits misleading."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import sklearn
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils import get_tags

from skboot._refit.trace import Part, is_estimator, parts_of

_ENCODER_TAKES_SPLITTER = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9)
PAIRWISE = (
    "A precomputed kernel or distance matrix has a column for each row, so its rows cannot be "
    "resampled alone. Pass the features, and a kernel or metric to apply."
)


def grids_of(params: Mapping[str, Any]) -> list[Any]:
    grids = params.get("param_grid", params.get("param_distributions")) or []
    return [grids] if isinstance(grids, Mapping) else list(grids)


def variants(parts: Iterable[Part]) -> Iterator[Part]:
    """Each of a model's parts, as it is and with each value that a search gives it."""
    for part, params in parts:
        yield part, params
        for grid in grids_of(params):
            tuned = {"": part.estimator, **part.estimator.get_params()}
            for key, values in grid.items():
                path, _, name = key.rpartition("__")
                for target in filter(is_estimator, grid.get(path, [tuned.get(path)])):
                    for value in [values] if hasattr(values, "rvs") else values:
                        variant = copy.copy(target)
                        vars(variant)[name] = value
                        yield variant, variant.get_params(deep=False)


def check_refits(estimator: Any, last_step_too: bool = True) -> None:
    """Refuse what is no estimator, or would not learn from a resample."""
    if not is_estimator(estimator):
        raise TypeError(
            "estimator must be an instance of a scikit-learn estimator, such as Ridge(); "
            f"got {estimator!r:.80}."
        )
    for part, params in parts_of(estimator):
        if isinstance(params.get("cv"), Iterator):
            raise TypeError(
                f"The cv of {type(part).__name__} is a generator, which one fit uses up. Pass the "
                "splitter itself, or a list of its splits."
            )
    while last_step_too and isinstance(estimator, Pipeline):
        estimator = estimator.steps[-1][1]
    if isinstance(estimator, FrozenEstimator):
        raise ValueError(
            "A FrozenEstimator is never refitted, so every resample would give the same model and "
            "an interval of zero width. Pass the estimator inside it (its .estimator)."
        )


def is_pairwise(estimator: Any) -> bool:
    return hasattr(estimator, "__sklearn_tags__") and get_tags(estimator).input_tags.pairwise


def arrays_of_length(parts: list[Part], length: int) -> Iterator[str]:
    """The parameters that may hold a value for each row."""
    for part, params in parts:
        for name, value in params.items() if not grids_of(params) else ():
            for item in value.values() if isinstance(value, Mapping) else [value]:
                shape = (len(item),) if isinstance(item, list) else getattr(item, "shape", None)
                if isinstance(shape, tuple) and shape[:1] == (length,):
                    yield f"{type(part).__name__}'s {name}"


def splits(estimator: Any, params: Mapping[str, Any]) -> bool:
    """Whether it cross-validates by a ``cv`` that may be a splitter."""
    if "cv" not in params or isinstance(params["cv"], str):
        return False
    if isinstance(estimator, TargetEncoder):
        return _ENCODER_TAKES_SPLITTER
    # For these, None means a closed-form leave-one-out, or no splitting.
    none_is_special = isinstance(estimator, RidgeCV | RidgeClassifierCV) or "order" in params
    return params["cv"] is not None or not none_is_special


def _unprotected(estimator: Any, params: Mapping[str, Any], n_rows: int) -> str | None:
    """A hold-out that takes no splitter, and the way round it."""
    name = type(estimator).__name__
    if isinstance(estimator, RidgeCV | RidgeClassifierCV) and params["cv"] is None:
        return f"{name}'s leave-one-out, so it penalises too little. Use {name}(cv=5) in its place"
    if isinstance(estimator, TargetEncoder) and not _ENCODER_TAKES_SPLITTER:
        return f"{name}'s cross fitting, so the target leaks. Upgrade to scikit-learn 1.9"
    if params.get("oob_score"):
        return f"{name}'s out-of-bag split, so its oob_score_ is too high. Use bootstrap_score"
    if np.array_equal(params.get("probability", False), True):
        return f"{name}'s probability=True, so it is overconfident. Use CalibratedClassifierCV"
    stops = params.get("early_stopping", params.get("n_iter_no_change") is not None)
    if params.get("validation_fraction") and (n_rows > 10_000 if stops == "auto" else stops):
        return f"{name}'s validation_fraction, so it stops too late. Turn early stopping off"
    return None


def hold_outs(given: list[Part], fitted: Any, n_rows: int) -> list[str]:
    """The hold-outs in which copies of a row cannot be kept together, and the ways round them."""
    # Only the fitted model shows the parts that it makes for itself.
    known = {type(part) for part, _ in given}
    made = [(part, params) for part, params in parts_of(fitted) if type(part) not in known]
    found = [_unprotected(part, params, n_rows) for part, params in given + made]
    found += [
        f"the folds of {type(part).__name__}, so it overfits. Make it a parameter of its owner"
        for part, params in made
        if splits(part, params)
    ]
    return list(dict.fromkeys(filter(None, found)))
