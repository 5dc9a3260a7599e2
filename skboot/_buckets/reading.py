"""Makes the passes over the rows that reduce them to the sums of buckets."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypedDict

import numpy as np

from skboot._buckets.cells import BucketCells
from skboot._buckets.inputs import Outline, RowSource
from skboot._buckets.passes import Assignment, Pass, PassSettings, Step
from skboot._buckets.reduction import Reduction, Stored
from skboot._common.typing import Array
from skboot._running.parallel import Runner


class Reduced(TypedDict):
    """What a bucketed fit keeps of its rows."""

    statistics: list[Stored]
    """What each leaf of the statistic stores, with its `BucketCells` as a dict."""
    levels: list[tuple[int, tuple[Any, ...]]]
    """The hash and the labels of each level, in order."""
    n_read: int
    n_kept: int
    bucket_of_row: Array | None
    """The bucket of each row, or -1 if it was dropped.

    It is kept only for data in memory, and only if a row's position does not determine its bucket.
    """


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
    if source.n_rows is not None and (is_clustered or may_drop):
        steps.append(Assignment(source.n_rows, outline["n_buckets"]))
    last = run(steps)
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
