"""A statistic, its samples and the means to run it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from skboot._common.typing import Array, Container
from skboot._findings import Finding, report
from skboot._inference.ties import EPS, Rounding
from skboot._kinds import Counts
from skboot._running.parallel import Runner
from skboot._sample import Inputs, Sample, build_sample, containers
from skboot._sample.levels import find_levels
from skboot._sample.row_codes import row_codes
from skboot.statistics._base import Code, Evaluator, Options, Statistic, unexamined
from skboot.statistics._columns import hide, read_by
from skboot.statistics._levels import Levels
from skboot.statistics._resolve import as_statistic
from skboot.statistics._split import ByLevel, ByModel

Train = Callable[[Sample, int, Runner], tuple[Statistic, Sample]]
"""Fits models to a sample with a random key. It gives a statistic and a sample to use instead."""


@dataclass(frozen=True)
class Problem:
    """A statistic bound to the data, and how to bind it to other versions of them."""

    statistic: Statistic
    samples: Sequence[Sample]
    evaluator: Evaluator
    options: Options
    runner: Runner
    given: Any = None
    """The ``statistic`` parameter, with the columns that name the design hidden from it."""

    def bind(self, samples: Sequence[Sample]) -> Evaluator:
        with np.errstate(all="ignore"):
            return self.statistic._bind(samples, self.options)

    def on(self, samples: Sequence[Sample]) -> "Problem":
        """The same problem on another form of the samples."""
        if all(new is old for new, old in zip(samples, self.samples, strict=True)):
            return self
        return replace(self, samples=samples, evaluator=self.bind(samples))

    def roundings(self) -> list[Rounding]:
        """The rounding error of each output: that of the arithmetic and that of the data."""
        n = sum(sample.resample_rows for sample in self.samples)
        of_data = min(4 * max(sample.input_rounding for sample in self.samples), 1e-3)
        of_spread = EPS * (min(n, 1e5) + 2048) + of_data
        of_value = EPS * (8 + min(n, 1e4) ** 0.5)
        # Resamples without an outlier differ on the scale of the other rows, or of its square.
        scale = min(map(_scale_beside_outliers, self.samples))
        cap = 100 * of_spread * min(scale, scale * scale)
        roundings = []
        for resolution, cancelled in self.evaluator.precisions:
            least = 2 * EPS * float(cancelled) if math.isfinite(cancelled) else 0.0
            roundings.append(Rounding(of_value, of_spread, min(resolution, cap), min(least, cap)))
        return roundings


def _scale_beside_outliers(sample: Sample) -> float:
    """The least typical deviation of a column that has gross outliers, such as a sentinel."""
    scale = math.inf
    for block in sample.numeric_blocks():
        values = np.sort(np.array(block[:, :: 1 + block.shape[1] // 256], float, order="C"))
        with np.errstate(all="ignore"):
            ranges = np.fmax.reduce(block, axis=1) - np.fmin.reduce(block, axis=1).astype(float)
            gaps = values[:, 1:] - values[:, :-1]
        values[:, 1:][gaps == 0] = np.nan
        values[np.isinf(values)] = np.nan
        sizes = (~np.isnan(values)).sum(axis=1)
        middle = np.arange(len(values)), sizes // 2
        typical = np.sort(np.abs(values - np.sort(values)[middle][:, np.newaxis]))[middle]
        scale = typical.min(where=(sizes > 2) & (ranges / 1e4 > typical), initial=scale)
    return float(scale)


def pose(
    given: Any,
    inputs: Sequence[Inputs],
    options: Options,
    runner: Runner,
    *,
    nan_policy: str,
    weight_type: str = "frequency",
    resample_sizes: Sequence[int | None] | None = None,
    expand: bool = False,
    allows_infinite: bool = False,
    train: Train | None = None,
) -> Problem:
    """Build the samples, and bind the statistic `given` to them.

    With `expand`, frequencies are written out as rows where they are not too many.
    """
    first = inputs[0]
    samples = []
    named = [one.get("named", {}) for one in inputs]
    given, tables = hide(given, [one["X"] for one in inputs], named)
    inputs = [{**one, "X": X} for one, X in zip(inputs, tables, strict=True)]
    statistic = as_statistic(given)
    for one, size in zip(inputs, resample_sizes or [None] * len(inputs), strict=True):
        sample = build_sample(
            drop_unused_y(one, statistic._takes_y(containers.shape_of(one["X"]))),
            nan_policy=nan_policy,
            weight_type=weight_type,
            resample_size=size,
            readers=() if nan_policy == "propagate" else read_by(given, one["X"]),
            takes_copies=statistic._takes_copies(),
        )
        samples.append(sample.expanded() if expand else sample)
    if train is not None:
        statistic, samples[0] = train(samples[0], options.key, runner)
    if _share_a_column(samples):
        report([Finding("shared_column")])
    # Beside a table, y goes only to what needs it.
    options = replace(options, is_y_taken=statistic._takes_y((samples[0].n_rows, 1)))
    statistic, samples[0] = _split(statistic, first, samples[0])
    with np.errstate(all="ignore"):
        evaluator = statistic._bind(samples, options)
    if isinstance(evaluator, Levels) and not np.isnan(evaluator.estimate).all():
        report(evaluator.findings(), evaluator.layout)
    else:
        check_estimate(evaluator, allows_infinite, may_be_missing=nan_policy == "propagate")
    runner = replace(runner, runs_user_code=Code.CALLABLE in evaluator.runs)
    return Problem(statistic, samples, evaluator, options, runner, given)


def _split(statistic: Statistic, inputs: Inputs, sample: Sample) -> tuple[Statistic, Sample]:
    """The statistic for each model and level, and a sample that tells their rows apart."""
    if predictions := inputs.get("predictions"):
        statistic = ByModel(statistic, predictions)
        sample = replace(sample, beside=tuple(predictions.values()))
    if (by := inputs.get("by")) is not None:
        levels = find_levels(by, sample)
        statistic = ByLevel(statistic, inputs["factors"], levels.codes, levels.keys)
        sample = replace(sample, beside=(*sample.beside, levels.codes))
    return statistic, sample


def _share_a_column(samples: Sequence[Sample]) -> bool:
    """Whether two samples have a column in common that varies, and is too long for chance.

    Each must also have one of its own: an arm with no events has nothing to pair.
    """
    sizes = [sample.n_rows for sample in samples]
    varying = []
    for sample in samples:
        if sample.n_rows >= 10 and sizes.count(sample.n_rows) > 1:
            columns = (c for c in containers.stored_values(sample.X) if c.ndim == 1)
            varying.append({_fingerprint(c) for c in columns if _varies(c)})
    return any(a & b and a - b and b - a for a, b in combinations(varying, 2))


def _varies(column: Array) -> bool:
    if column.dtype == object:
        return bool(row_codes(column).any())
    return bool((column[1:] != column[:1]).any())


def _fingerprint(column: Array) -> int:
    is_number = column.dtype.kind in "biuf"
    return hash(column.astype(float).tobytes() if is_number else repr(column.tolist()))


def drop_unused_y(inputs: Inputs, is_used: bool) -> Inputs:
    """A y that nothing uses is ignored beside a table, as Pipeline needs, and else a mistake."""
    if inputs["y"] is None or is_used:
        return inputs
    if inputs.get("predictions"):
        raise ValueError(
            "y is a dict of predictions, but the statistic takes one sample and would ignore them. "
            "Pass a metric of (truth, predictions), such as 'f1' or roc_auc_score."
        )
    if len(containers.shape_of(inputs["X"])) == 1:
        raise ValueError(
            "fit got a 1-D X and a y, but the statistic takes one sample and would ignore y. To "
            "compare independent samples use fit_samples(a, b) with "
            "skboot.statistics.Difference or Ratio. For paired data use a statistic of (x, y)."
        )
    return {**inputs, "y": None}


def _text_columns(X: Container) -> list[Any]:
    pairs = zip(containers.column_names(X) or (), containers.columns(X), strict=False)
    return [name for name, column in pairs if containers.holds_labels(column)]


def check_estimate(
    evaluator: Evaluator, allows_infinite: bool = False, *, may_be_missing: bool = True
) -> None:
    """Refuse an estimate that is not finite, and name the likely cause.

    With `allows_infinite`, a function or a model may make an infinity of finite data, and so may
    a ratio of counts with no events below the line. `may_be_missing` is false once the rows with
    missing values have been dropped: a NaN that remains is then in a column which is not read.
    """
    bad = np.flatnonzero(~np.isfinite(evaluator.estimate))
    if not len(bad):
        return
    samples = evaluator.samples
    n_missing = sum(containers.missing_rows(table).sum() for s in samples for table in s.tables)
    floats = (column for s in samples for column in s.stored_values() if column.dtype.kind == "f")
    n_infinite = sum(np.isinf(column).sum() for column in floats)
    if allows_infinite and not n_infinite:
        is_own = [
            Code.CALLABLE in part.runs or isinstance(kind, Counts)
            for part in evaluator.parts()
            for kind in part.kinds(unexamined)
        ]
        bad = bad[np.isnan(evaluator.estimate[bad]) | ~np.array(is_own)[bad]]
        if not len(bad):
            return
    last = {evaluator.layout.keys[j][-1] for j in bad}
    if texts := [name for name in _text_columns(samples[0].X) if name in last]:
        cause = f"The column {texts[0]!r} does not hold numbers. Leave it out of the result."
    elif n_missing and may_be_missing:
        cause = f'{n_missing} row(s) hold a missing value (NaN); nan_policy="omit" drops them.'
    elif n_infinite:
        cause = (
            f"The data hold {n_infinite} infinite value(s) (inf). Remove them, or make them NaN "
            'and use nan_policy="omit".'
        )
    else:
        cause = "The statistic is undefined on these data: is a column constant, or a divisor zero?"
    found = "NaN" if np.isnan(evaluator.estimate[bad]).any() else "infinite"
    raise ValueError(f"The estimate of {evaluator.layout.mention(bad)} is {found}. {cause}")
