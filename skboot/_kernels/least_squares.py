"""Least squares on resamples, from the Gram matrix of whitened rows.

A row is q whitened columns followed by the residual of each target. The *products* of a row are
``row[i] * row[j]`` for ``i < q`` and ``j >= i``, in that order.
"""

import math

import numpy as np

from skboot._kernels.compile import helper, kernel
from skboot._typing import Array


@kernel
def sum_products(masses: Array, rows: Array, q: int, out: Array) -> None:
    """Add the products of each row, ``masses[b]`` times, to ``out[b]``."""
    width = rows.shape[1]
    for b in range(len(masses)):
        for r in range(len(rows)):
            if masses[b, r] == 0:
                continue
            first = 0
            for i in range(q):
                factor = masses[b, r] * rows[r, i]
                for j in range(width - i):
                    out[b, np.uint64(first + j)] += factor * rows[r, np.uint64(i + j)]
                first += width - i


@helper
def _greatest_row_sum(system: Array, q: int) -> float:
    """A bound on the greatest eigenvalue of the symmetric matrix in the upper triangle."""
    greatest = 0.0
    for i in range(q):
        total = 0.0
        for j in range(q):
            total += abs(system[min(i, j), max(i, j)])
        greatest = max(greatest, total)
    return greatest


@helper
def _eliminate(system: Array, q: int) -> bool:
    """Cholesky's elimination of ``[G, rest]`` to ``[U, inv(U').rest]``, if G is positive."""
    width = system.shape[1]
    for i in range(q):
        if not system[i, i] > 0:
            return False
        scale = 1 / math.sqrt(system[i, i])
        for j in range(i, width):
            system[i, np.uint64(j)] *= scale
        for k in range(i + 1, q):
            factor = system[i, k]
            for j in range(k, width - q + i + 1):  # The identity's later columns are still zero.
                system[k, np.uint64(j)] -= factor * system[i, np.uint64(j)]
    return True


@kernel
def solve(sums: Array, penalty: Array, back: Array, limit: float, out: Array) -> None:
    """Solve the normal equations ``sums[b] + penalty``, and put ``back @ solution`` in ``out[b]``.

    `out` has shape (n_resamples, n_targets, q). It is left as it is for a resample whose
    condition number may pass `limit`.
    """
    targets, q = out.shape[1], out.shape[2]
    system, solution = np.empty((q, q + targets + q)), np.empty(q)
    for b in range(len(sums)):
        position = 0
        for i in range(q):
            for j in range(i, q + targets):
                system[i, j] = sums[b, position] + penalty[position]
                position += 1
            for j in range(q):
                system[i, q + targets + j] = 1.0 if i == j else 0.0
        greatest = _greatest_row_sum(system, q)
        if not _eliminate(system, q):
            continue
        trace = 0.0  # Of the inverse, so at least one over the least eigenvalue.
        for i in range(q):
            for j in range(i + 1):
                trace += system[i, q + targets + j] ** 2
        if not max(greatest, 1.0) * trace < limit:
            continue
        for t in range(targets):
            for j in range(q):
                total = 0.0
                for i in range(j, q):
                    total += system[i, q + targets + j] * system[i, q + t]
                solution[j] = total
            for i in range(q):
                total = 0.0
                for j in range(q):
                    total += back[i, j] * solution[j]
                out[b, t, i] = total


@kernel
def project(responses: Array, observed: Array, effects: Array, out: Array) -> None:
    """Add ``effects[r]`` to ``out[b, t]`` for each unit by which a response has moved."""
    for b in range(len(responses)):
        for t in range(responses.shape[2]):
            for r in range(len(effects)):
                moved = responses[b, r, t] - observed[r, t]
                for i in range(effects.shape[1]):
                    out[b, t, i] += moved * effects[r, i]
