"""Copies and checks the arguments of ``fit``."""

from collections.abc import Callable, Hashable, Mapping
from itertools import combinations
from numbers import Real
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np

from skboot._common.layout import check_dict_keys, is_unlabelled
from skboot._common.typing import Array, Container
from skboot._sample import columns, containers, labels

_SUMMARY_COLUMNS = {
    *("estimate", "bias", "standard_error", "low", "high", "method", "monte_carlo_error"),
    *("failure_rate", "p_value", "model", "statistic"),
}
"""The columns of a summary. A ``by`` variable with one of these names is given a prefix."""


class Inputs(TypedDict):
    """Private copies of what the caller passed for one sample."""

    X: Container
    y: Container | None
    sample_weight: Container | None
    groups: Container | None
    strata: Container | None
    index: NotRequired[Any]
    """pandas' index of X or y, if it is not the default. The copies have a fresh one."""
    by: NotRequired[Container | None]
    factors: NotRequired[list[Any]]
    """The name of each column of `by`."""
    predictions: NotRequired[dict[Hashable, Container]]
    """For a dict y, the predictions of each model. `y` is then the first of them."""
    named: NotRequired[dict[str, list[Hashable]]]
    """For each argument, the columns of X that it names."""
    outline: NotRequired[Any]
    """Present only if the fit uses buckets: see `_buckets.inputs.Outline`. X is then a dummy row.
    """
    population_size: NotRequired[float | Container | None]
    draws: NotRequired[Literal["classical", "as sampled", "poisson"]]
    """How the scheme draws units.

    "classical", the default, allows for strata and clusters only. "as sampled" also allows for
    small strata, a finite population and two-way clusters. "poisson" draws a random number of
    units.
    """


def is_bucketed(inputs: Inputs) -> bool:
    """Whether the fit keeps only the buckets of these data, and not their rows."""
    return "outline" in inputs


def copy_inputs(
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    groups: Any = None,
    strata: Any = None,
    by: Any = None,
    predictions: Mapping[Hashable, Any] | None = None,
    population_size: Any = None,
) -> Inputs:
    """Copy the data, and check that they have rows and agree in length."""
    indexes = {"X": X.index} if containers.is_pandas(X) else {}
    labelled = (one for one in (X, y) if containers.is_pandas(one) and not is_unlabelled(one))
    index = next((one.index.copy(deep=True) for one in labelled), None)
    X = containers.copy_of(X, "X")
    shape = containers.shape_of(X)
    if shape[0] == 0:
        raise ValueError("X is empty: it has 0 rows, and the bootstrap needs at least 2.")
    if 0 in shape:
        raise ValueError(f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")

    def beside(name: str, given: Any, copy_of: Callable[[Any, str], Container]) -> Container:
        copy = copy_of(given, name)
        length = containers.shape_of(copy)[0]
        if length != shape[0]:
            hint = " For independent samples use fit_samples(a, b)." if name == "y" else ""
            if copy_of is labels.copy_of and length < 10:
                hint = " Give several columns of labels as a frame, or as a list of their names."
            raise ValueError(
                f"X and {name} have different lengths: {shape[0]} and {length} rows.{hint}"
            )
        if containers.is_pandas(given):
            indexes[name] = given.index
        return copy

    def optional(name: str, given: Any, copy_of: Callable[[Any, str], Container]) -> Container:
        return None if given is None else beside(name, given, copy_of)

    predictions = {
        model: beside(f"y[{model!r}]", one, containers.copy_of)
        for model, one in (predictions or {}).items()
    }
    inputs = Inputs(
        X=X,
        y=next(iter(predictions.values()), optional("y", y, containers.copy_of)),
        sample_weight=optional("sample_weight", sample_weight, containers.copy_of),
        groups=optional("groups", groups, labels.copy_of),
        strata=optional("strata", strata, labels.copy_of),
        by=optional("by", by, labels.copy_of),
        predictions=predictions,
        index=index,
    )
    if isinstance(population_size, Real):
        inputs["population_size"] = float(population_size)
    elif population_size is not None:
        inputs["population_size"] = beside("population_size", population_size, containers.copy_of)
    _check_indexes(indexes)
    return inputs


def _check_indexes(indexes: Mapping[str, Any]) -> None:
    """Refuse arguments whose pandas indexes suggest that their rows are in different orders."""
    for first, second in combinations(indexes, 2):
        if indexes[first].equals(indexes[second]):
            continue
        codes = np.split(indexes[first].append(indexes[second]).factorize()[0], 2)
        if _is_reordered(*codes):
            raise ValueError(
                f"The indexes of {first} and {second} hold the same labels in another order, so it "
                f"is unclear which rows belong together. To pair them by label, pass "
                f"{second}.loc[{first}.index]. To pair them by position, pass {second}.to_numpy()."
            )
        # An index that only counts its rows says nothing about which they are.
        positions = np.arange(len(indexes[first]))
        is_counted = any(np.array_equal(indexes[name], positions) for name in (first, second))
        if not is_counted and _is_out_of_step(*codes):
            raise ValueError(
                f"The indexes of {first} and {second} share labels at different positions, as when "
                "each has lost some rows. To pair them by label, first call "
                f'{first}.align({second}, join="inner", axis=0). To pair them by position, pass '
                f"{second}.to_numpy()."
            )


def _is_reordered(first: Array, second: Array) -> bool:
    """Whether two arrays hold the same codes in another order."""
    return np.array_equal(np.sort(first), np.sort(second)) and not np.array_equal(first, second)


def _is_out_of_step(first: Array, second: Array) -> bool:
    """Whether two arrays of distinct codes share some, and not all at one lag."""
    if any(len(np.unique(codes)) < len(codes) for codes in (first, second)):
        return False
    _, in_first, in_second = np.intersect1d(first, second, return_indices=True)
    return len(np.unique(in_first - in_second)) > 1


def copy_arguments(X: Any, y: Any, **design: Any) -> Inputs:
    """As `copy_inputs`, where y may be a dict, and y and the `design` may name columns of X."""
    containers.check_in_memory(X)
    X = containers.chunked(X) if hasattr(X, "columns") else X
    named: dict[str, list[Hashable]] = {}

    def values_of(name: str, given: Any) -> Any:
        is_number = name == "population_size" and isinstance(given, Real)
        if is_number or not (found := columns.named_by(given, X)):
            return given
        named.setdefault(name, []).extend(found)
        return columns.select(X, found if len(found) > 1 else found[0], name)

    design = {name: values_of(name, given) for name, given in design.items()}
    if not isinstance(y, Mapping):
        inputs = copy_inputs(X, values_of("y", y), **design)
    elif y:
        check_dict_keys(y)
        predictions = {model: values_of("y", one) for model, one in y.items()}
        inputs = copy_inputs(X, predictions=predictions, **design)
    else:
        raise ValueError("y is an empty dict. It should hold the predictions of each model.")
    inputs["named"] = named
    if inputs["by"] is not None:
        inputs["factors"] = factors_of(named.get("by") or _names(inputs["by"]))
    return inputs


def factors_of(names: list[Any]) -> list[Any]:
    """What a summary calls the columns of ``by``."""
    if len(set(names)) < len(names):
        raise ValueError(f"The columns of by must have distinct names; got {names}.")
    return [f"by_{name}" if name in _SUMMARY_COLUMNS else name for name in names]


def _names(by: Container) -> list[Any]:
    shape = containers.shape_of(by)
    if len(shape) == 1:
        return [getattr(by, "name", None) or "by"]
    return containers.column_names(by) or (
        ["by"] if shape[1] == 1 else [f"by_{j}" for j in range(shape[1])]
    )
