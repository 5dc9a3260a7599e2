"""Finds the corrected estimates of a result, and checks them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from skboot._common.checks import check_memory
from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array
from skboot._exact.enumerate import Enumeration
from skboot._exact.plan import BUDGET_NANOSECONDS
from skboot._exact.source import ExactSource
from skboot._exact.tiles import PairTiles
from skboot._findings import Finding, report, where
from skboot._inference.result import Result
from skboot._iterated import chain
from skboot._iterated.correction import Correction, average_chains, descend, solve_chain
from skboot._resampling.probes import central_widths
from skboot._resampling.problem import Problem
from skboot._resampling.run import InBlocks, collect, count_block
from skboot._resampling.sampled import SampledSource
from skboot._sample import CountBatch, Stream, subkey
from skboot.exceptions import FailedResampleError, TooManyResamplesError
from skboot.statistics._base import Evaluator
from skboot.statistics._sums import SumEvaluator

_NOTABLE_FAILURE = 1e-6
_MOST_FAILURE = 0.1
"""The weights of failed resamples at which to warn, and past which to give no result."""
_NOTABLE_ROUNDING = 1e-3
_MOST_ROUNDING = 1.0
_NOTABLE_NOISE = 0.25
"""Errors of the result, in standard errors of the estimate."""
_MOST_SIMULATED_DEPTH = 200
_TALLY_NANOSECONDS = 60.0
_CHAIN_STREAM = 100
"""The random stream of the resamples below the first level."""


def plan_exact(problem: Problem, depth: float, cap: float | None, memo: Memo) -> ExactSource:
    """It raises `TooManyResamplesError` if the job is too large."""
    source = ExactSource(problem, cap, memo)
    try:
        source.plan("auto", allows_tables=_states(source) is None)  # A chain needs every vector.
    except TooManyResamplesError as error:
        if depth < math.inf:
            raise
        raise TooManyResamplesError(f"{error} A fallback needs finite n_iterations.") from None
    if depth > 1 and _states(source) is None and memo.get(Entry.CORRECTION) is None:
        n = problem.samples[0].n_draws
        most = chain.rows_apart(chain.MOST_ROWS).size
        raise TooManyResamplesError(
            f"The iterated correction of {n:,} rows has {chain.rows_apart(n).describe()} "
            f"distinct resamples, and the limit for it is {min(_cap(source), most):,.0f}. "
            f'Use fallback="monte_carlo"{" with a finite n_iterations" * (depth == math.inf)}, '
            f"or n_iterations=1{', or raise max_resamples' * (n <= chain.MOST_ROWS)}."
        )
    return source


def _cap(source: ExactSource) -> float:
    """The most count vectors to tally."""
    cost = _TALLY_NANOSECONDS + max(part.cost if part.compiled else 200 for part in source.parts)
    return BUDGET_NANOSECONDS // cost if source.max_resamples is None else source.max_resamples


def _states(source: ExactSource) -> str | None:
    """The states of the cheapest chain that is affordable."""
    n = source.problem.samples[0].n_draws
    size = source.space.size
    cap = _cap(source)
    apart = chain.rows_apart(n).size
    on_partitions = n <= chain.MOST_ROWS and apart <= cap
    if size <= min(cap, chain.MOST_STATES) and (not on_partitions or size**2 < apart):
        return "vectors"
    return "partitions" if on_partitions else None


def _outputs(source: ExactSource) -> Iterator[chain.PartValues]:
    """Each part, in the form that is quickest to tally."""
    sample = source.problem.samples[0]
    parts = source.parts
    rows = chain.rows_apart(sample.n_draws)
    if any(PairTiles.suits(part, rows) for part in parts):
        parts = source.problem.on([sample.expanded()]).evaluator.parts()
    for k, part in enumerate(parts):
        if isinstance(part, SumEvaluator) and part.layout.size == 1 and PairTiles.suits(part, rows):
            yield PairTiles(part, rows, 0)
        else:
            yield _on_distinct_rows(source, k)


def _on_distinct_rows(source: ExactSource, k: int) -> Evaluator | Array:
    """Part k, in a form that calls a costly statistic no more."""
    solution = source.solutions[k]
    part = source.parts[k]
    space = source.space
    if not isinstance(solution, Enumeration) or (part.compiled and solution.kept is None):
        return part
    if solution.kept is not None:
        return solution.kept[0]
    what = f"The values of {part.layout.size:,} outputs on {space.describe()} resamples"
    check_memory(16.0 * space.size * part.layout.size, what, "Return fewer outputs.")
    return np.concatenate([values for values, _ in solution.chunks()])


def _solve(source: ExactSource, depth: float) -> Correction:
    sample = source.problem.samples[0]
    parts = range(len(source.parts))
    estimate = source.estimate
    if _states(source) == "vectors":
        values = np.hstack([source.values(k, source.space)[0] for k in parts])
        found = chain.chain_on_vectors(source.space, values, sample.own_counts, estimate)
    elif _states(source) == "partitions":
        copies = sample.own_counts
        runner = source.problem.runner
        tallies = [
            chain.tally_partitions(part, copies, estimate[source.outputs_of(k)], runner)
            for k, part in enumerate(_outputs(source))
        ]
        found = chain.Chain(chain.partition_transitions(sample.n_draws), 0, np.hstack(tallies))
    else:  # One iteration needs only the mean of the first level, which any route gives.
        moments = [m.moments for m in source.marginals]
        zeros = np.zeros(len(estimate))
        shift = estimate - [m.mean for m in moments]
        failed = [m.failed + (1 - m.failed) * m.infinite for m in moments]
        return Correction(np.array([zeros, shift]), np.array([zeros, failed]), zeros, zeros)
    return solve_chain(found, depth, sample.n_draws)


def _simulate(source: SampledSource, depth: float, log: Log) -> Correction:
    """Each replicate starts a chain of resamples of resamples."""
    if depth > _MOST_SIMULATED_DEPTH:
        raise TooManyResamplesError(
            f"The data are too many for the exact correction, and n_iterations={depth:g} cannot be "
            "simulated: the Monte Carlo error about doubles with each iteration. Use a few "
            "iterations, such as 2."
        )
    evaluator = source.problem.evaluator
    sample = source.problem.samples[0]
    keys = (subkey(source.key, _CHAIN_STREAM, level) for level in range(1, int(depth)))
    deeper = [Stream(key, sample.strata, sample.draws, None) for key in keys]
    levels = source.replicates[:, np.newaxis]
    if deeper:
        block = count_block(evaluator)
        task = InBlocks(partial(descend, evaluator, [source.designs[0], *deeper]), block)
        shape = (len(levels), len(deeper), source.layout.size)
        step = block if evaluator.step > 1 else 1
        more = collect(task, shape, source.problem.runner, log, evaluator.compiled, step)
        levels = np.concatenate([levels, more], axis=1)
    return average_chains(levels - source.estimate)


def correct(result: Result, depth: float, on_failure: str, log: Log) -> Result:
    """The result with its corrected estimates. Those that cannot be trusted at all are NaN."""
    source = result.source
    estimate = result.estimate
    assert isinstance(source, ExactSource | SampledSource)
    if depth == 0:
        return replace(result, path=estimate[np.newaxis], path_error=np.zeros(len(estimate)))

    def compute() -> tuple[Array, ...]:
        if isinstance(source, ExactSource):
            return tuple(_solve(source, depth))
        return tuple(_simulate(source, depth, log))

    with np.errstate(all="ignore"):
        correction = Correction(*source.memo.remember(Entry.CORRECTION, compute))
    # Standard errors, but not those that a few wild resamples have inflated.
    widths = central_widths(result.marginals)
    scales = np.where(widths > 0, np.fmin(result.standard_error, widths), result.standard_error)
    findings = [
        *_check_plug_in(source.problem.evaluator, result, scales),
        *_check_errors(correction, scales),
        *_check_failures(result, correction.failed[-1], depth, on_failure),
    ]
    report(findings, result.layout)
    path = estimate + correction.shifts
    path[0] = estimate
    path[correction.failed > _MOST_FAILURE] = np.nan
    for finding in findings:
        if finding.check == "correction_lost_to_rounding":
            path[-1, finding.output] = np.nan
    return replace(result, path=path, path_error=correction.monte_carlo_error, depth=depth)


def _check_plug_in(evaluator: Evaluator, result: Result, scales: Array) -> list[Finding]:
    twice = CountBatch(2 * evaluator.samples[0].own_counts[np.newaxis])
    with gather_warnings(Log()), np.errstate(all="ignore"):
        change = np.abs(evaluator.evaluate([twice], Log())[0] - evaluator.estimate)
    ties = [m.ties.around(t)[1] - t for m, t in zip(result.marginals, result.estimate, strict=True)]
    return where("not_plug_in", change > 1e-4 * scales + ties, change)


def _check_errors(correction: Correction, scales: Array) -> Iterator[Finding]:
    rounding = correction.rounding_error
    noise = correction.monte_carlo_error
    is_noisy = noise > _NOTABLE_NOISE * scales
    is_notable = ~(rounding <= _NOTABLE_ROUNDING * scales) & (scales > 0) & ~is_noisy
    is_lost = is_notable & ~(rounding <= _MOST_ROUNDING * scales)
    yield from where("correction_lost_to_rounding", is_lost, rounding)
    yield from where("correction_rounding", is_notable & ~is_lost, rounding)
    yield from where("correction_noise", is_noisy, noise)


def _check_failures(
    result: Result, weights: Array, depth: float, on_failure: str
) -> Iterator[Finding]:
    if on_failure == "raise" and (weights > 0).any():
        raise FailedResampleError(
            f"Resamples on which {result.layout.mention(np.flatnonzero(weights > 0))} is undefined "
            f"or infinite have a weight of {weights.max():.2g} in the corrected estimate, and "
            'on_failure="raise".'
        )
    is_lost = weights > _MOST_FAILURE
    yield from where("correction_lost_to_failures", is_lost, weights, most=_MOST_FAILURE)
    # At depth 1 the weight is their probability, of which every estimator warns.
    if on_failure == "warn" and depth > 1:
        yield from where("correction_failures", (weights >= _NOTABLE_FAILURE) & ~is_lost, weights)
