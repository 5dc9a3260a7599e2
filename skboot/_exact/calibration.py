"""The exact double bootstrap of a small sample."""

import math

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._exact.space import Space

MOST_VECTORS = 100_000
_MOST_PAIRS = 1.5e9
_CELLS = 1 << 20


def is_affordable(space: Space) -> bool:
    if space.size > MOST_VECTORS:
        return False
    pairs = 1
    for stratum in space.strata:  # Vectors on s units, times the vectors that they can lead to.
        n = stratum.draws
        k = len(stratum.shares)
        pairs *= sum(
            math.comb(k, s) * math.comb(n - 1, s - 1) * math.comb(n + s - 1, n)
            for s in range(1, min(n, k) + 1)
        )
    return pairs <= _MOST_PAIRS and space.size * space.n_units <= 2e7


def inner_means(space: Space, scores: Array) -> Array:
    """For each count vector, the mean of `scores` over its own resamples. NaN scores are left out.

    A resample of a resample uses only the units of the first, so vectors are taken by support.
    """
    counts = space.vectors(0, int(space.size))[0]
    draws = space.draws.repeat(np.diff(space.edges))
    log_ways = space.log_orders - special.gammaln(counts + 1).sum(axis=1)
    known = ~np.isnan(scores)
    terms = np.column_stack([np.where(known, scores, 0.0), known])
    supports, kind = np.unique(counts > 0, axis=0, return_inverse=True)
    order = np.argsort(kind.ravel(), kind="stable")
    members = np.split(order, np.bincount(kind.ravel()).cumsum()[:-1])
    means = np.empty(len(counts))
    for support, outer in zip(supports, members, strict=True):
        inner = np.concatenate([members[s] for s in np.flatnonzero(~supports[:, ~support].any(1))])
        exponents = counts[inner][:, support].T.astype(float)
        for rows in np.array_split(outer, min(len(outer), 1 + len(outer) * len(inner) // _CELLS)):
            log_shares = np.log(counts[rows][:, support] / draws[support])
            sums = np.exp(log_shares @ exponents + log_ways[inner]) @ terms[inner]
            means[rows] = sums[:, 0] / sums[:, 1]
    # Equal levels must stay equal, whatever the order in which they were summed.
    return means.round(13).clip(0, 1)
