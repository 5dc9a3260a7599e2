"""The jackknife, which deletes what the design draws: rows, clusters or blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._inference.jackknife import Jackknife
from skboot._inference.ties import EPS
from skboot._resampling.run import on_counts
from skboot._running.parallel import Runner
from skboot._sample import Sample
from skboot._sample.row_codes import row_codes
from skboot.schemes._deletions import MOST_GROUPS, Deletions, of_runs
from skboot.schemes._design import Design
from skboot.statistics._base import Evaluator

MOST_DELETIONS = 500
"""The most units that are deleted one by one, at a call each. More are deleted in groups."""
_MOST_COMPILED_DELETIONS = 2000
"""The same limit for a cheap built-in on a small sample."""


@dataclass(frozen=True)
class _Without:
    """Builds the count vectors that lack piece `start` to `stop` of sample `which`."""

    samples: Sequence[Sample]
    which: int
    deletions: Deletions

    def __call__(self, start: int, stop: int) -> list[Array]:
        counts = [np.tile(sample.own_counts, (stop - start, 1)) for sample in self.samples]
        for i, row in enumerate(counts[self.which], start):
            self.deletions.remove(i, row)
        return counts


def most_deletions(evaluator: Evaluator, which: int) -> int:
    """The most units of a sample to delete one by one, where that has no short cut."""
    is_quick = evaluator.is_cheap and evaluator.samples[which].n_rows < 20_000
    return _MOST_COMPILED_DELETIONS if is_quick else MOST_DELETIONS


def delete(
    evaluator: Evaluator,
    which: int,
    design: Design,
    runner: Runner,
    log: Log,
    grouped: bool,
    most: int | None = None,
) -> Jackknife:
    """The jackknife of one sample: by a short cut, piece by piece, or in groups.

    Without a short cut it makes about `most` calls at most.
    """
    sample = evaluator.samples[which]
    most = most or most_deletions(evaluator, which)
    found: list[Jackknife] = []
    ways = design.deletions(sample, None)
    for way, deletions in enumerate(ways):
        budget = (most - sum(len(one.values) for one in found)) // (len(ways) - way)
        has_units = deletions.are_units and not grouped
        if has_units and (values := evaluator.leave_one_out(which)) is not None:
            found.append(deletions.jackknife(values))
            continue
        if grouped or len(deletions) > budget:
            deletions = design.deletions(sample, min(budget, MOST_GROUPS))[way]
        found.append(_evaluate(evaluator, which, deletions, runner, log))
    return Jackknife.join(found)


def delete_runs(
    evaluator: Evaluator, length: float, runner: Runner, log: Log, most: int = MOST_GROUPS
) -> Jackknife:
    """The jackknife of the first sample, without each run of about `length` rows."""
    runs = of_runs(evaluator.samples[0], length, min(most, MOST_GROUPS))
    return _evaluate(evaluator, 0, runs, runner, log)


def _evaluate(
    evaluator: Evaluator, which: int, deletions: Deletions, runner: Runner, log: Log
) -> Jackknife:
    counts = _Without(evaluator.samples, which, deletions)
    return deletions.jackknife(on_counts(evaluator, counts, len(deletions), runner, log))


def perturb(
    bind: Callable[[Sequence[Sample]], Array], samples: Sequence[Sample], which: int
) -> Jackknife:
    """The infinitesimal jackknife of a distribution, from a small change of each probability."""
    sample = samples[which]
    step = 1e-5
    assert sample.mass is not None
    units = np.arange(sample.n_units)
    shares = sample.mass
    if len(units) > MOST_DELETIONS:
        levels = (np.arange(MOST_DELETIONS) + 0.5) / MOST_DELETIONS
        units = shares.cumsum().searchsorted(levels)
        shares = np.full(len(levels), 1 / len(levels))
    estimate = bind(samples)
    slopes = []
    for unit in units:
        mass = sample.mass * (1 - step)
        mass[unit] += step
        moved = [*samples[:which], replace(sample, mass=mass), *samples[which + 1 :]]
        slopes.append((bind(moved) - estimate) / step)
    size = max(sample.n_draws, 2)
    values = estimate - np.array(slopes) / (size - 1)
    return Jackknife.of_units(values, shares * size, np.array([0, len(units)]))


def is_smooth(sample: Sample, jackknife: Jackknife, j: int) -> bool:
    """Whether the jackknife of output j takes many distinct values. A median's takes three."""
    values = np.sort(jackknife.values[:, j])
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return False
    if jackknife.is_grouped or sample.n_units > MOST_DELETIONS:
        return True
    steps = np.diff(values) > 1e-9 * (values[-1] - values[0]) + 16 * EPS * np.abs(values[1:])
    distinct = sample.n_units
    if not sample.is_clustered:
        distinct = row_codes(*(t for t in (sample.X, sample.y) if t is not None)).max() + 1
    return bool(steps.any() and steps.sum() + 1 > min(0.5 * distinct, 15))
