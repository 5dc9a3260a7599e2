"""Evaluates a statistic on many resamples, in chunks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skboot._common.checks import check_memory
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._running.parallel import Runner, Task
from skboot._sample import Batch, CountBatch
from skboot.schemes._design import Draws, batch_limit
from skboot.statistics._base import Code, Evaluator

_BRIEF_NANOSECONDS = 1e7
"""Work that is estimated to take less than this is not first timed in small chunks."""

Evaluate = Callable[[Sequence[Batch], Log], Array]


def check_replicates(shape: tuple[int, ...]) -> None:
    """Refuse more of them than the memory holds."""
    check_memory(
        24.0 * math.prod(shape),
        f"{shape[0]:,} resamples of {math.prod(shape[1:]):,} output(s)",
        "Lower n_resamples.",
    )


def collect(
    task: Task[Array],
    shape: tuple[int, ...],
    runner: Runner,
    log: Log,
    compiled: bool,
    step: int = 1,
    first: int = 1,
) -> Array:
    """Fill an array of `shape` with the rows that `task` gives."""
    check_replicates(shape)
    out = np.empty(shape)
    chunks = runner.map(task, shape[0], log, compiled=compiled, step=step, first=first)
    for start, stop, rows in chunks:
        out[start:stop] = rows
    return out


@dataclass(frozen=True)
class InBlocks:
    """A task that runs another on at most `block` rows at a time, which bounds its memory."""

    task: Task[Array]
    block: int

    def __call__(self, start: int, stop: int, log: Log) -> Array:
        firsts = range(start, stop, self.block)
        return np.concatenate([self.task(a, min(a + self.block, stop), log) for a in firsts])


def _alike_in_size(sizes: Sequence[Array]) -> list[Array]:
    """The positions of the resamples, in sets that agree in their `sizes` for every sample."""
    table = np.column_stack(sizes)
    if (table == table[0]).all():
        return [np.arange(len(table))]
    kinds = np.unique(table, axis=0, return_inverse=True)[1].ravel()
    return np.split(np.argsort(kinds, kind="stable"), np.bincount(kinds).cumsum()[:-1])


def on_batches(
    evaluator: Evaluator, function: Evaluate, batches: Sequence[Batch], log: Log
) -> Array:
    """A callable reads resamples as a matrix of indices, so it gets those of one size at a time."""
    if Code.CALLABLE not in evaluator.runs:
        return function(batches, log)
    sets = _alike_in_size([batch.sizes for batch in batches])
    if len(sets) == 1:
        return function(batches, log)
    values = [function([batch.select(alike) for batch in batches], log) for alike in sets]
    return np.concatenate(values)[np.argsort(np.concatenate(sets))]


def task_on_draws(
    evaluator: Evaluator, function: Evaluate, draws: Sequence[Draws], first: int = 0
) -> tuple[Task[Array], int]:
    """The task of `on_draws`, which counts from replicate `first`, and the step of its chunks."""
    block = min(one.block for one in draws)
    if not all(getattr(one, "is_direct", False) for one in draws):
        block = min(block, evaluator.block)

    def task(start: int, stop: int, log: Log) -> Array:
        batches = [one.draw(first + start, first + stop) for one in draws]
        return on_batches(evaluator, function, batches, log)

    return InBlocks(task, block), evaluator.step if block % evaluator.step == 0 else block


def on_draws(
    evaluator: Evaluator,
    function: Evaluate,
    draws: Sequence[Draws],
    span: tuple[int, int],
    runner: Runner,
    log: Log,
) -> Array:
    """A method of `evaluator` on the replicates ``range(*span)``, with `draws` for each sample."""
    first, last = span
    task, step = task_on_draws(evaluator, function, draws, first)
    shape = last - first, evaluator.layout.size
    # What is sure to take a few milliseconds at most need not be timed in small chunks first.
    brief = int(_BRIEF_NANOSECONDS / evaluator.cost) if evaluator.is_cheap else 1
    return collect(task, shape, runner, log, evaluator.compiled, step, brief)


def count_block(evaluator: Evaluator) -> int:
    """The most resamples to evaluate at once when they are held as counts or indices."""
    return min(evaluator.block, *map(batch_limit, evaluator.samples))


def evaluate_counts(evaluator: Evaluator, counts: Sequence[Array], log: Log) -> Array:
    """The statistic on count vectors, a matrix for each sample, whose sizes may differ."""
    out = np.empty((len(counts[0]), evaluator.layout.size))
    block = count_block(evaluator)
    sizes = [matrix.sum(axis=1) for matrix in counts]
    for alike in _alike_in_size(sizes):
        for a in range(0, len(alike), block):
            rows = alike[a : a + block]
            pairs = zip(counts, sizes, strict=True)
            out[rows] = evaluator.evaluate(
                [CountBatch(m[rows], size[rows[0]]) for m, size in pairs], log
            )
    return out


def on_counts(
    evaluator: Evaluator,
    make: Callable[[int, int], Sequence[Array]],
    total: int,
    runner: Runner,
    log: Log,
) -> Array:
    """The statistic on the count vectors that ``make(start, stop)`` builds. Failures are NaN."""
    block = count_block(evaluator)
    task = InBlocks(lambda a, b, log: evaluate_counts(evaluator, make(a, b), log), block)
    step = block if evaluator.step > 1 else 1
    return collect(task, (total, evaluator.layout.size), runner, log, evaluator.compiled, step)
