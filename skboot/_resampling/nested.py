"""A second layer of resampling: the jackknife or the bootstrap of each resample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skboot._common.checks import check_memory
from skboot._common.log import Log
from skboot._common.scale import power_of_two, unit_of
from skboot._common.typing import Array
from skboot._resampling.run import collect, count_block, on_batches, on_counts
from skboot._running.parallel import Runner
from skboot.schemes._design import Draws
from skboot.statistics._base import Evaluator


@dataclass(frozen=True)
class _Inner:
    evaluator: Evaluator
    outer: Sequence[Draws]
    inner: Sequence[Draws]
    n_inner: int
    reduce: Callable[[Array], Array]

    @property
    def together(self) -> int:
        """How many outer resamples have their inner ones evaluated as one batch."""
        return max(1, count_block(self.evaluator) // self.n_inner)

    def __call__(self, start: int, stop: int, log: Log) -> Array:
        block = max(count_block(self.evaluator), 1)
        results = []
        for a in range(start, stop, self.together):
            b = min(a + self.together, stop)
            parents = [draws.draw(a, b) for draws in self.outer]
            values = []
            for first in range(a * self.n_inner, b * self.n_inner, block):
                span = first, min(first + block, b * self.n_inner)
                pairs = zip(parents, self.inner, strict=True)
                children = [parent.within(draws.draw(*span)) for parent, draws in pairs]
                found = on_batches(self.evaluator, self.evaluator.evaluate, children, log)
                values.append(log.count(found))
            results.append(self.reduce(np.concatenate(values).reshape(b - a, self.n_inner, -1)))
        return np.concatenate(results)


def inner_bootstrap(
    evaluator: Evaluator,
    layers: tuple[Sequence[Draws], Sequence[Draws]],
    sizes: tuple[int, int],
    reduce: Callable[[Array], Array],
    runner: Runner,
    log: Log,
) -> Array:
    """Reduce axis 1 of the statistic on (outer, inner) resamples: shape (n_outer, n_outputs)."""
    rows = sum(sample.n_draws for sample in evaluator.samples)
    check_memory(64.0 * rows, f"Resampling a resample of {rows:,} rows", 'Use method="bca".')
    task = _Inner(evaluator, *layers, sizes[1], reduce)
    shape = sizes[0], evaluator.layout.size
    return collect(task, shape, runner, log, evaluator.compiled, task.together)


def finite_std(values: Array) -> Array:
    """The standard deviation of the finite values along axis 1."""
    known = np.isfinite(values)
    first = np.take_along_axis(values, known.argmax(axis=1)[:, np.newaxis], axis=1)
    offsets = np.where(known, values - first, 0.0)
    count = known.sum(axis=1)
    deviations = known * (offsets - (offsets.sum(axis=1) / count)[:, np.newaxis])
    units = unit_of(deviations, axis=1)
    return np.sqrt(((deviations / units[:, np.newaxis]) ** 2).sum(axis=1) / (count - 1)) * units


@dataclass(frozen=True)
class MidLevel:
    """The mid-level of a value, between `low` and `high` by rounding, along axis 1."""

    low: Array
    high: Array

    def __call__(self, values: Array) -> Array:
        count = (values == values).sum(axis=1)
        below = ((values < self.low).sum(axis=1) + (values <= self.high).sum(axis=1)) / 2
        return below / count


@dataclass(frozen=True)
class _Lacking:
    """Builds the rows `parents` of the counts, each without one copy of a unit."""

    counts: Array
    parents: Array
    units: Array
    cuts: Array

    def __call__(self, start: int, stop: int) -> list[Array]:
        counts = self.counts[self.parents[start:stop]]
        counts[np.arange(stop - start), self.units[start:stop]] -= 1
        return np.split(counts, self.cuts, axis=1)


def jackknife_errors(
    evaluator: Evaluator, counts: Sequence[Array], runner: Runner, log: Log
) -> Array:
    """The jackknife's standard error on each count vector: shape (n_resamples, n_outputs).

    Small samples give the same shortened resample many times over. Each is evaluated once.
    """
    samples = evaluator.samples
    joined = np.hstack(counts)
    offsets = np.cumsum([0] + [sample.n_units for sample in samples])
    parents, units = np.nonzero(joined)
    # Two vectors share a random 64-bit hash about once in 1e19 pairs.
    salts = np.asarray(np.random.PCG64(0).random_raw(joined.shape[1]))
    hashes = (joined.astype(np.uint64) * salts).sum(axis=1)[parents] - salts[units]
    _, first, same = np.unique(hashes, return_index=True, return_inverse=True)
    make = _Lacking(joined, parents[first], units[first], offsets[1:-1])
    values = log.count(on_counts(evaluator, make, len(first), runner, log)[same])

    edges = np.concatenate([s.strata[:-1] + a for s, a in zip(samples, offsets, strict=False)])
    cell = parents * len(edges) + edges.searchsorted(units, "right") - 1
    starts = np.flatnonzero(np.r_[True, cell[1:] != cell[:-1]])
    lengths = np.diff(np.r_[starts, len(cell)])
    known = np.isfinite(values)
    copies = joined[parents, units][:, np.newaxis] * known
    origins = np.fmin.reduceat(np.where(known, values, np.nan), starts)
    shifts = np.where(known, values - np.repeat(origins, lengths, axis=0), 0.0)
    sizes = np.add.reduceat(copies, starts).clip(1)
    shifts -= np.repeat(np.add.reduceat(copies * shifts, starts) / sizes, lengths, axis=0)
    scales = power_of_two(np.maximum.reduceat(np.abs(shifts), starts[:: len(edges)]))
    shifts /= scales[parents]
    variances = np.add.reduceat(copies * shifts**2, starts) * (sizes - 1) / sizes
    return np.sqrt(variances.reshape(len(joined), len(edges), -1).sum(axis=1)) * scales
