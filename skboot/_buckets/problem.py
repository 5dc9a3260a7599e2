"""The problem of a bucketed fit: its statistic, on a sample whose units are the buckets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from skboot._buckets.cells import BucketCells
from skboot._buckets.inputs import Outline
from skboot._buckets.means import Total
from skboot._buckets.passes import ColumnView, buckets_of
from skboot._buckets.plan import Joined, Planner
from skboot._buckets.reading import Reduced, reduce_rows
from skboot._buckets.reduction import MISSING, LevelCells, Reduction, Stored
from skboot._common.checks import check_memory
from skboot._common.layout import Layout
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array
from skboot._findings import report
from skboot._resampling.problem import Problem, check_estimate, drop_unused_y
from skboot._running.parallel import Runner
from skboot._sample import Sample, build, containers, labels, subkey
from skboot._sample.levels import check_level_sizes, report_emptied
from skboot.statistics._base import Evaluator, Options, Statistic, Whole
from skboot.statistics._columns import hide
from skboot.statistics._levels import Levels
from skboot.statistics._resolve import as_statistic
from skboot.statistics._split import ByLevel, nested_layout

_HASHING_STREAM = 97
"""Names the random stream that deals the rows."""


@dataclass(frozen=True, eq=False)
class BucketSample(Sample):
    """A sample whose units are buckets.

    It has one row for each bucket of each level of ``by``, and X holds the number of that level.
    """

    buckets: Array = field(kw_only=True)
    """The number of each unit among all the fit's buckets, of which some may be empty."""
    outline: Outline = field(kw_only=True)
    reduced: Reduced = field(kw_only=True)
    key: int = field(kw_only=True)

    def rows_of(self, units: Array) -> Array:
        """The positions in the data of the rows in the drawn `units`."""
        reduced = self.reduced
        n = reduced["n_read"]
        bucket_of_row = reduced["bucket_of_row"]
        if bucket_of_row is None:
            if self.outline["is_clustered"] or reduced["n_kept"] < n:
                raise ValueError(
                    "This fit kept only the buckets of a lazy X, and with groups or dropped rows "
                    "those do not tell which rows they hold. Fit the collected data with "
                    f"n_buckets={self.outline['n_buckets']} and the same random_state."
                )
            check_memory(40.0 * n, f"A resample of {n:,} rows", "Look into a smaller fit.")
            bucket_of_row = buckets_of(self.key, np.arange(n), self.outline["n_buckets"])
        # The last count, which is 0, is that of the rows that were dropped.
        counts = np.bincount(self.buckets[units], minlength=self.outline["n_buckets"] + 1)
        return np.repeat(np.arange(n), counts[bucket_of_row])


@dataclass(frozen=True)
class _Reduced(Statistic):
    """One leaf of the statistic. Bound to the rows of a level, it evaluates that level's cells."""

    reduction: Reduction
    stored: Stored
    levels: Sequence[LevelCells]

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        return self.reduction.evaluator(self.levels[samples[0].X[0]], self.stored)


def _as_models(names: Sequence[Any], layouts: list[Layout]) -> Layout:
    return nested_layout(
        ["model"], [((name,), one) for name, one in zip(names, layouts, strict=True)]
    )


def _plan(given: Any, inputs: Any, stand_in: Callable[[Reduction], Statistic]) -> Statistic:
    """The statistic for each model, with a `stand_in` for each of its leaves."""
    outline: Outline = inputs["outline"]
    given, (X,) = hide(given, [inputs["X"]], [inputs["named"] or {}])
    statistic = as_statistic(given)
    widths = outline["y_widths"]
    if widths:
        shown = inputs | {"X": X, "y": True, "predictions": outline["models"]}
        widths = widths if drop_unused_y(shown, statistic._takes_y(X.shape))["y"] else []
    columns = containers.column_names(X) or (list(range(X.shape[1])) if X.ndim > 1 else None)
    names = [f"y[{name!r}]" for name in outline["models"]] or ["y"]
    design = outline["is_clustered"], outline["is_weighted"], outline["n_buckets"]
    members = []
    for model, width in enumerate(widths or [0]):
        view = ColumnView(columns, model if width else None, names[model])
        planner = Planner(X, view, width, *design, stand_in)
        members.append(planner.plan(statistic))
    if not outline["models"]:
        return members[0]
    return Joined(members, partial(_as_models, outline["models"]))


def _reductions_of(given: Any, inputs: Any) -> list[Reduction]:
    """The reduction of each leaf of the statistic. It raises if buckets cannot serve one."""
    found = []

    def note(reduction: Reduction) -> Any:
        found.append(reduction)
        return reduction

    _plan(given, inputs, note)
    return found


def _units(own: Array, occupied: Array, n_buckets: int, has_total: bool) -> Array:
    """The buckets that are a level's units: usually its `own`, in which it has rows.

    The total of a large level takes all the `occupied` ones, since `Total` also corrects for the
    sizes of the buckets in which the level has no rows.
    """
    return occupied if has_total and len(own) > max(n_buckets / 20, 20) else own


def _check_levels(reduced: Reduced, units: dict[int, Array], unit: str) -> None:
    keys = [key for _, key in reduced["levels"]]
    labels.check_spelling(list(map(list, zip(*keys, strict=True))), "by", labels.GAPS_IN_LABELS)
    kept = [key for level, key in reduced["levels"] if level in units]
    check_level_sizes(np.array(list(map(len, units.values()))), kept, unit)
    report_emptied([key for level, key in reduced["levels"] if level not in units])


def _check_finite(evaluator: Evaluator, reduced: Reduced) -> None:
    """Refuse an estimate that is not finite, and name the likely cause."""
    bad = np.flatnonzero(~np.isfinite(evaluator.estimate))
    cells = (stored["cells"] for stored in reduced["statistics"])
    ends = np.concatenate([np.r_[one["low"], one["high"]].ravel() for one in cells])
    if len(bad) and not np.isfinite(ends).all():
        cause = MISSING
        if not np.isnan(ends).any():
            cause = 'The data hold infinite values. Make them NaN, and use nan_policy="omit".'
        raise ValueError(f"The estimate of {evaluator.layout.mention(bad)} is not finite. {cause}")
    check_estimate(evaluator)


def _options_for(reduction: Reduction, stored: Stored) -> Options:
    """Options that show a statistic the values or classes that occur in any of the levels."""
    rows = reduction.whole(BucketCells(**stored["cells"]), stored)
    if rows is None:
        return Options()
    whole = Whole(rows)
    return Options(whole=whole, peers=(whole,))


def _bucket_sample(
    units_of_levels: list[Array], occupied: Array, outline: Outline, reduced: Reduced, key: int
) -> BucketSample:
    sizes = [len(units) for units in units_of_levels]
    return BucketSample(
        X=np.repeat(np.arange(len(sizes)), sizes),
        y=None,
        strata=np.array([0, len(occupied)]),
        draws=np.array([len(occupied)]),
        unit_of_row=occupied.searchsorted(np.concatenate(units_of_levels)),
        is_clustered=True,
        n_buckets=outline["n_buckets"],
        are_rows_independent=not outline["is_clustered"],
        buckets=occupied.astype(np.intp),
        outline=outline,
        reduced=reduced,
        key=key,
    )


def pose_buckets(
    given: Any, inputs: Any, options: Options, runner: Runner, memo: Memo, nan_policy: str
) -> Problem:
    """Reduce the rows, unless the `memo` has their buckets, and bind the statistic to those."""
    outline: Outline = inputs["outline"]
    n_buckets = outline["n_buckets"]
    is_clustered = outline["is_clustered"]
    key = subkey(options.key, _HASHING_STREAM)
    reductions = _reductions_of(given, inputs)
    source = inputs.pop("source", None)  # The stored fit must not hold it.
    reduced: Reduced = memo.remember(
        Entry.BUCKETS, lambda: reduce_rows(source, reductions, outline, key, nan_policy, runner)
    )

    # All the leaves count the same rows, so the first one's cells show which buckets hold any.
    leaf_cells = [BucketCells(**stored["cells"]) for stored in reduced["statistics"]]
    bucket_rows = np.bincount(leaf_cells[0].bucket.astype(np.intp), leaf_cells[0].rows, n_buckets)
    occupied = np.flatnonzero(bucket_rows).astype(np.uint64)
    build.check_enough_units(len(occupied), is_clustered)
    build.check_sizes(np.array([len(occupied)]), is_clustered)

    by_level = [dict(cells.by_level()) for cells in leaf_cells]
    units = {level: np.unique(cells.bucket) for level, cells in by_level[0].items()}
    if inputs["factors"]:
        _check_levels(reduced, units, "cluster" if is_clustered else "row")
    has_total = any(isinstance(reduction, Total) for reduction in reductions)
    if has_total and outline["is_weighted"] and reduced["n_kept"] < reduced["n_read"]:
        # How many rows count is random, which only the empty buckets let the resamples show.
        occupied = np.arange(n_buckets, dtype=np.uint64)
        units = dict.fromkeys(units, occupied)
    units = {level: _units(own, occupied, n_buckets, has_total) for level, own in units.items()}
    levels = {level: label for level, label in reduced["levels"] or [(0, ())] if level in units}
    strata = {level: np.array([0, len(own)]) for level, own in units.items()}
    leaves = iter(zip(reduced["statistics"], by_level, strict=True))

    def stand_in(reduction: Reduction) -> Statistic:
        stored, cells = next(leaves)
        design = bucket_rows, reduced["n_read"], is_clustered, outline["is_weighted"]
        shared = _options_for(reduction, stored), *design
        own = [LevelCells(one, cells[one], units[one], strata[one], *shared) for one in levels]
        return _Reduced(reduction, stored, own)

    statistic = _plan(given, inputs, stand_in)
    sample = _bucket_sample([units[level] for level in levels], occupied, outline, reduced, key)
    if inputs["factors"]:
        statistic = ByLevel(statistic, inputs["factors"], sample.X, list(levels.values()))
    with np.errstate(all="ignore"):
        evaluator = statistic._bind([sample], options)
    if isinstance(evaluator, Levels) and not np.isnan(evaluator.estimate).all():
        report(evaluator.findings(), evaluator.layout)
    else:
        _check_finite(evaluator, reduced)
    return Problem(statistic, [sample], evaluator, options, runner, given)
