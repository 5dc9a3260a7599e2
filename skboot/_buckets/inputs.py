"""Decides whether a fit uses buckets, and prepares the inputs of one that does."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, TypedDict

import numpy as np

from skboot._buckets.means import FromMeansReduction
from skboot._buckets.passes import Arguments, Pass
from skboot._buckets.plan import refuse
from skboot._buckets.reduction import Reduction
from skboot._buckets.sources import CHUNK_ROWS, Advance, LazyTable, rows_of
from skboot._common.layout import check_dict_keys
from skboot._common.typing import Container
from skboot._sample import Inputs, columns, containers
from skboot._sample.inputs import copy_arguments, factors_of
from skboot.statistics._columns import Columns, hide, leaf_statistics, read_by

MOST_COLLECTED = 100_000
"""A lazy X with no more rows than this is simply collected."""
LAZY_BUCKETS = 4096


class Outline(TypedDict):
    """What a bucketed fit stores about its arguments. In place of X it stores one dummy row."""

    n_buckets: int
    models: list[Hashable]
    """The keys of a dict y."""
    y_widths: list[int]
    """The number of columns of y, or of each entry of a dict."""
    is_clustered: bool
    is_weighted: bool


@dataclass(frozen=True)
class RowSource:
    """The rows of a bucketed fit. It is dropped once they have been read."""

    scan: Callable[[Sequence[Reduction], Callable[[], Pass], Advance], Pass]
    """Makes one pass, given the reductions, a function that starts a `Pass`, and the progress bar.
    """
    arguments: Callable[[Sequence[Reduction]], Callable[[Any], Arguments]]
    """For the reductions, gives the function that picks the arguments of ``fit`` out of a chunk."""
    unit: str = "rows"
    n_rows: int | None = None


def _as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _template(names: Sequence[Hashable]) -> Container:
    import pandas

    return pandas.DataFrame([[0.0] * len(names)], columns=names)


def _bucketed_inputs(X: Container, outline: Outline, source: RowSource, **known: Any) -> Inputs:
    blank: Any = dict.fromkeys(["y", "sample_weight", "groups", "strata"])
    return blank | {"X": X, "outline": outline, "source": source, **known}


def _check_design(design: Mapping[str, Any], n_group_columns: int) -> None:
    for name, given in design.items():
        if given is not None and name not in ("sample_weight", "groups", "by"):
            refuse(name, f"Leaving {name} out gives wider intervals, which still cover.")
    if n_group_columns > 1:
        refuse("several columns as groups", "If they are nested, name the coarsest alone.")


def _scan_in_memory(given: Arguments, _: Any, start: Callable[[], Pass], advance: Advance) -> Pass:
    one_pass = start()
    n = containers.shape_of(given.X)[0]
    for first in range(0, n, CHUNK_ROWS):
        one_pass.add(given.map(partial(rows_of, start=first, stop=first + CHUNK_ROWS)), first)
        advance(min(CHUNK_ROWS, n - first))
    return one_pass


def in_buckets(inputs: Inputs, n_buckets: int) -> Inputs:
    """The inputs of a fit that reduces data in memory to buckets."""
    X = inputs["X"]
    shape = containers.shape_of(X)
    groups = inputs["groups"]
    design = {name: inputs.get(name) for name in ("strata", "population_size")}
    _check_design(design, 0 if groups is None else containers.width_of(groups))
    if len(shape) > 2 or getattr(getattr(X, "dtype", None), "names", None):
        refuse("an X that is neither a column nor a table", "Pass a 2-D array or a frame.")
    predictions = inputs.get("predictions") or {}
    ys = list(predictions.values()) or [y for y in [inputs["y"]] if y is not None]
    given = Arguments(X, ys, inputs["sample_weight"], groups, inputs.get("by"))
    outline = Outline(
        n_buckets=n_buckets,
        models=list(predictions),
        y_widths=list(map(containers.width_of, ys)),
        is_clustered=groups is not None,
        is_weighted=given.sample_weight is not None,
    )
    source = RowSource(partial(_scan_in_memory, given), lambda _: lambda one: one, n_rows=shape[0])
    names = containers.column_names(X)
    template = np.zeros((1, *shape[1:])) if names is None else _template(names)
    known = {name: inputs.get(name) for name in ("named", "factors")}
    return _bucketed_inputs(template, outline, source, **known)


def _names_in(template: Container, argument: str, given: Any) -> list[Hashable]:
    names = list(template.columns)
    listed = _as_list(given)
    if not listed or not all(
        isinstance(one, str) or (isinstance(one, Real | tuple) and one in names) for one in listed
    ):
        raise TypeError(
            f"X is lazy, so {argument} must name one of its columns; got {type(given).__name__}. "
            "Add the values to X as a column, or collect X."
        )
    return [names[columns.position(template, name, argument)] for name in listed]


@dataclass(frozen=True)
class _ArgumentPicker:
    """Picks the arguments of ``fit`` out of a frame."""

    design: Mapping[str, list[Hashable]]
    ys: Sequence[list[Hashable]]
    convert: Callable[[Container], Container] | None = None
    is_series: bool = False

    def __call__(self, frame: Container) -> Arguments:
        if self.convert:
            frame = self.convert(frame)

        def pick(names: list[Hashable] | None) -> Container | None:
            return names and columns.select(frame, names if len(names) > 1 else names[0], "fit")

        design = (pick(self.design.get(name)) for name in ("sample_weight", "groups", "by"))
        X = columns.at(frame, 0) if self.is_series else frame
        return Arguments(X, list(map(pick, self.ys)), *design)


def _scan_lazy(
    lazy: LazyTable,
    named: list[Hashable],
    reductions: Sequence[Reduction],
    start: Callable[[], Pass],
    advance: Advance,
) -> Pass:
    used = set(named)
    for reduction in reductions:
        chosen = reduction.view.columns
        used.update(lazy.names if chosen is None else _as_list(chosen))
    return lazy.scan([name for name in lazy.names if name in used], start, advance)


def _collect(lazy: LazyTable, template: Container, given: Any, named: dict[str, Any]) -> Any:
    """Collect the columns that the fit may read, or return None if there are too many rows."""
    names = lazy.names
    readers = read_by(hide(given, [template], [named])[0], template)
    used = {name for some in named.values() for name in some}
    for reader in readers:
        used.update(names if reader.positions is None else (names[j] for j in reader.positions))
    frame = lazy.collect([name for name in names if name in used], MOST_COLLECTED)
    choices = [
        _as_list(leaf.columns) for leaf in leaf_statistics(given) if isinstance(leaf, Columns)
    ]
    are_names = all(column in names for choice in choices for column in choice)
    if frame is None or are_names:
        return frame
    return lazy.collect(names, MOST_COLLECTED)  # Positions count all the columns.


def lazy_inputs(
    lazy: LazyTable, y: Any, design: Mapping[str, Any], given: Any, n_buckets: int | None
) -> Inputs:
    """The inputs of a fit to a lazy X, for the ``statistic`` parameter `given`."""
    template = _template(lazy.names)
    models = y if isinstance(y, Mapping) else {}
    check_dict_keys(models)
    ys = [_names_in(template, "y", one) for one in (models.values() or [y]) if one is not None]
    of_design = {
        name: _names_in(template, name, one)
        for name, one in design.items()
        if one is not None and not (name == "population_size" and isinstance(one, Real))
    }
    named = of_design | ({"y": [name for names in ys for name in names]} if ys else {})
    if n_buckets is None and (frame := _collect(lazy, template, given, named)) is not None:
        return copy_arguments(frame, y, **design)
    _check_design(design, len(of_design.get("groups", ())))
    outline = Outline(
        n_buckets=n_buckets or LAZY_BUCKETS,
        models=list(models),
        y_widths=list(map(len, ys)),
        is_clustered="groups" in named,
        is_weighted="sample_weight" in named,
    )

    def arguments(reductions: Sequence[Reduction]) -> _ArgumentPicker:
        calls_user = any(isinstance(reduction, FromMeansReduction) for reduction in reductions)
        return _ArgumentPicker(
            of_design, ys, lazy.as_collected if calls_user else None, lazy.is_series
        )

    scan = partial(_scan_lazy, lazy, [name for names in named.values() for name in names])
    X = np.zeros(1) if lazy.is_series else template
    factors = factors_of(named["by"]) if "by" in named else None
    return _bucketed_inputs(
        X, outline, RowSource(scan, arguments, lazy.unit), named=named, factors=factors
    )
