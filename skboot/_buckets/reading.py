"""Decides whether a fit uses buckets, and reduces its data to them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, TypedDict

import numpy as np

from skboot._buckets.cells import BucketCells
from skboot._buckets.means import FromMeansReduction
from skboot._buckets.passes import Arguments, Assignment, Pass, PassSettings, Step
from skboot._buckets.plan import refuse
from skboot._buckets.reduction import Reduction, Stored
from skboot._buckets.sources import CHUNK_ROWS, Advance, LazyTable, rows_of
from skboot._common.layout import check_dict_keys
from skboot._common.typing import Array, Container
from skboot._running.parallel import Runner
from skboot._sample import Inputs, columns, containers
from skboot._sample.inputs import copy_arguments, factors_of
from skboot.statistics._columns import Columns, _leaves, hide, read_by

MOST_COLLECTED = 100_000
"""A lazy X with no more rows than this is simply collected."""
LAZY_BUCKETS = 4096


class Outline(TypedDict):
    """What a bucketed fit keeps of its arguments, beside one made-up row of X."""

    n_buckets: int
    models: list[Hashable]
    """The keys of a dict y."""
    y_widths: list[int]
    """The number of columns of y, or of each entry of a dict."""
    is_clustered: bool
    is_weighted: bool


class Reduced(TypedDict):
    """What a bucketed fit keeps of its rows."""

    statistics: list[Stored]
    """For each leaf of the statistic. Their cells are dicts."""
    levels: list[tuple[int, tuple[Any, ...]]]
    """The hash and the labels of each level, in order."""
    n_read: int
    n_kept: int
    bucket_of_row: Array | None
    """For data in memory of which the position does not tell it. It is -1 if a row was dropped."""


@dataclass(frozen=True)
class RowSource:
    """The rows of a bucketed fit. It is dropped once they have been read."""

    scan: Callable[[Sequence[Reduction], Callable[[], Pass], Advance], Pass]
    arguments: Callable[[Sequence[Reduction]], Callable[[Any], Arguments]]
    unit: str = "rows"
    n_rows: int | None = None


def _template(names: Sequence[Hashable]) -> Container:
    import pandas

    return pandas.DataFrame([[0.0] * len(names)], columns=names)


def _blank(X: Container, outline: Outline, source: RowSource, **known: Any) -> Inputs:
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
    return _blank(template, outline, source, **known)


def _names_in(template: Container, argument: str, given: Any) -> list[Hashable]:
    names = list(template.columns)
    listed = given if isinstance(given, list) else [given]
    if not listed or not all(
        isinstance(one, str) or (isinstance(one, Hashable) and one in names) for one in listed
    ):
        raise TypeError(
            f"X is lazy, so {argument} must name one of its columns; got {type(given).__name__}. "
            "Add the values to X as a column, or collect X."
        )
    return [names[columns.position(template, name, argument)] for name in listed]


@dataclass(frozen=True)
class _Naming:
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
    for chosen in (reduction.view.columns for reduction in reductions):
        used.update(
            lazy.names if chosen is None else chosen if isinstance(chosen, list) else [chosen]
        )
    return lazy.scan([name for name in lazy.names if name in used], start, advance)


def _collect(lazy: LazyTable, template: Container, given: Any, named: dict[str, Any]) -> Any:
    """The columns that may be read as a frame, if the rows are few."""
    names = lazy.names
    readers = read_by(hide(given, [template], [named])[0], template)
    used = {name for some in named.values() for name in some}
    for reader in readers:
        used.update(names if reader.positions is None else (names[j] for j in reader.positions))
    frame = lazy.collect([name for name in names if name in used], MOST_COLLECTED)
    chosen = (leaf.columns for leaf in _leaves(given) if isinstance(leaf, Columns))
    if frame is None or all(
        name in names for one in chosen for name in (one if isinstance(one, list) else [one])
    ):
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

    def arguments(reductions: Sequence[Reduction]) -> _Naming:
        calls_user = any(isinstance(reduction, FromMeansReduction) for reduction in reductions)
        return _Naming(of_design, ys, lazy.as_collected if calls_user else None, lazy.is_series)

    scan = partial(_scan_lazy, lazy, [name for names in named.values() for name in names])
    X = np.zeros(1) if lazy.is_series else template
    factors = factors_of(named["by"]) if "by" in named else None
    return _blank(X, outline, RowSource(scan, arguments, lazy.unit), named=named, factors=factors)


def reduce_rows(
    source: RowSource,
    reductions: Sequence[Reduction],
    outline: Outline,
    key: int,
    nan_policy: str,
    runner: Runner,
) -> Reduced:
    """Pass over the rows as often as the most demanding statistic needs."""
    is_clustered = outline["is_clustered"]
    views = [reduction.view for reduction in reductions]
    arguments = source.arguments(reductions)
    settings = PassSettings(arguments, views, key, outline["n_buckets"], is_clustered, nan_policy)
    generators = [reduction.steps() for reduction in reductions]
    steps: list[Step] = [next(generator) for generator in generators]
    is_checked = not all(step.is_last for step in steps)
    first: Pass | None = None

    def run(some: Sequence[Step]) -> Pass:
        nonlocal first
        with runner.bar(source.n_rows, source.unit) as advance:
            done = source.scan(reductions, partial(Pass, settings, some, is_checked), advance)
        first = first or done
        done.check_same_rows(first)
        done.check_usable()
        return done

    while early := [i for i, step in enumerate(steps) if not step.is_last]:
        for i, step in zip(early, run([steps[i] for i in early]).steps, strict=True):
            steps[i] = generators[i].send(step)
    may_drop = outline["is_weighted"] or nan_policy == "omit"
    assigns = source.n_rows is not None and (is_clustered or may_drop)
    last = run([*steps, *[Assignment(source.n_rows or 0, outline["n_buckets"])] * assigns])
    last.check_omitted()
    statistics = []
    for generator, step in zip(generators, last.steps, strict=False):
        try:
            generator.send(step)
        except StopIteration as stop:
            cells = BucketCells(*map(np.array, stop.value["cells"]))
            statistics.append(stop.value | {"cells": cells._asdict()})
    hashes = last.levels.numbering.known.tolist()
    return Reduced(
        statistics=statistics,
        levels=[(hashes[i], last.levels.keys[i]) for i in last.levels.in_order()],
        n_read=last.n_read,
        n_kept=last.n_kept,
        bucket_of_row=getattr(last.steps[-1], "bucket_of_row", None),
    )
