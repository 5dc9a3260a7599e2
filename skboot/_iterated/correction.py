"""The iterated bias correction, from a chain that is solved or from chains that are simulated."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skboot._common.log import Log
from skboot._common.scale import deviation
from skboot._common.typing import Array
from skboot._inference.ties import EPS
from skboot._iterated.chain import Chain
from skboot._sample import IndexBatch
from skboot.schemes._design import Draws
from skboot.statistics._base import Evaluator


class Correction(NamedTuple):
    """The first two have a row for each depth from 0; all have a column for each output."""

    shifts: Array
    """What is added to the estimate."""
    failed: Array
    """The weight of the resamples where the statistic is not finite."""
    rounding_error: Array
    monte_carlo_error: Array


def _partial_sums(chain: Chain, v: Array, depth: float) -> Iterator[tuple[Array, Array]]:
    """For each depth j, the row of ``sum((I - P)**r for r <= j)`` at the start, and the sum on v.

    An infinite depth gives depth 0 and then the limit, which is the inverse of P.
    """
    P = chain.transitions
    start = np.arange(len(v)) == chain.start
    weights = start.astype(float)
    sums = v
    yield weights, sums
    if depth < math.inf:
        for _ in range(int(depth)):
            weights = start + (weights - weights @ P)
            sums = v + (sums - P @ sums)
            yield weights, sums
        return
    try:
        yield np.linalg.solve(P.T, weights), np.linalg.solve(P, v)
    except np.linalg.LinAlgError:
        yield np.full(len(v), np.nan), np.full_like(v, np.nan)


def solve_chain(chain: Chain, depth: float, n_rows: int) -> Correction:
    """Resamples that failed count as the mean of the first-level resamples that did not."""
    tallies = chain.tallies
    first = chain.transitions[chain.start]
    deviations, sizes, finite, failed = np.moveaxis(tallies, 2, 0) / tallies[..., 2:].sum(axis=2)
    v = deviations + failed * (first @ deviations) / (first @ finite)
    v[chain.start] = 0.0
    shifts = []
    shares = []
    for weights, sums in _partial_sums(chain, v, depth):
        shifts.append(sums[chain.start].copy())
        shares.append(np.abs(weights) @ failed)
    # First order in the rounding of the statistic's values and of the transitions.
    noise = 4 * EPS * (sizes + n_rows * (chain.transitions @ np.abs(sums)))
    error = np.where(v.any(axis=0), np.abs(weights) @ noise, 0.0)
    return Correction(np.array(shifts), np.array(shares), error, np.zeros(len(error)))


def descend(
    evaluator: Evaluator, layers: Sequence[Draws], start: int, stop: int, log: Log
) -> Array:
    """The statistic on each level of some simulated chains but the first.

    Each layer after the first picks positions in the resample before it.
    """
    units = layers[0].draw(start, stop).indices
    n_units = evaluator.samples[0].n_units
    levels = []
    for layer in layers[1:]:
        units = np.take_along_axis(units, layer.draw(start, stop).indices, axis=1)
        levels.append(evaluator.evaluate([IndexBatch(units, n_units)], log))
    return np.stack(levels, axis=1)


def average_chains(deviations: Array) -> Correction:
    """From the statistic less its estimate, of shape (n_chains, depth, n_outputs)."""
    n_chains, depth, _ = deviations.shape
    finite = np.isfinite(deviations)
    firsts = np.where(finite[:, 0], deviations[:, 0], 0.0)
    fill = firsts.sum(axis=0) / finite[:, 0].sum(axis=0)
    filled = np.where(finite, deviations, fill)
    levels = np.arange(1, depth + 1)
    weights = (-1.0) ** levels * special.comb(np.arange(1, depth + 2)[:, np.newaxis], levels + 1)
    failed = 1 - finite.mean(axis=0)
    # Each chain's influence on the result, which it also has through the value that is filled in.
    through_fill = (weights[-1] @ failed) / (1 - failed[0]) * (filled[:, 0] - fill)
    influence = np.einsum("l,blj->bj", weights[-1], filled) + through_fill
    rounding = EPS * np.abs(weights[-1]) @ np.abs(filled).mean(axis=0)
    error = deviation(influence.T, ddof=1) / math.sqrt(n_chains)
    return Correction(weights @ filled.mean(axis=0), np.abs(weights @ failed), rounding, error)
