"""Numbered shuffles of units among labels, within strata."""

import math

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._kernels import shuffle as kernels


class Shuffles:
    """The ways to exchange the labels of units within each stratum.

    There is a *place* for each unit, with a fixed stratum and a fixed label. An *arrangement* says
    which unit is in each place. If there are no more than `most` arrangements they are enumerated,
    and otherwise `most` are drawn at random. Arrangement b depends only on `key` and b.
    """

    def __init__(self, labels: Array, strata: Array, key: int, most: int) -> None:
        # The commonest label comes last in each stratum, where it needs no draws.
        order = np.lexsort((labels, np.bincount(labels)[labels], strata))
        self.own = order.astype(np.uint32)
        """The arrangement of the data."""
        self.labels = labels[order]
        """The label of each place."""
        self._key = np.uint64(key)
        self._most = most
        self._stratum_of_place = strata[order]

        starts_stratum = np.diff(strata[order], prepend=-1, append=-1) != 0
        starts_run = starts_stratum | (np.diff(self.labels, prepend=-1, append=-1) != 0)
        self._strata = np.flatnonzero(starts_stratum)
        self._runs = np.flatnonzero(starts_run)
        run_edges = self._runs.searchsorted(self._strata)
        self._stops = self._runs[run_edges[1:] - 1]

        # A stratum's number of arrangements is a multinomial coefficient.
        log_of_runs = np.add.reduceat(special.gammaln(np.diff(self._runs) + 1), run_edges[:-1])
        log_totals = special.gammaln(np.diff(self._strata) + 1) - log_of_runs
        self.size = most
        self.is_exact = False
        if log_totals.sum() < math.log(2 * most):
            self._totals = np.ones(len(log_totals), np.int64)
            for c in np.flatnonzero(np.diff(run_edges) > 1):
                self._totals[c] = _multinomial(self._runs[run_edges[c] : run_edges[c + 1] + 1])
            self.is_exact = bool(self._totals.prod() <= most)
            self.size = min(int(self._totals.prod()), most)

    def between(self, first: int, second: int) -> tuple["Shuffles", Array]:
        """The shuffles of two labels alone, as 0 and 1, and the numbers here of their units."""
        places = np.flatnonzero(np.isin(self.labels, [first, second]))
        labels = (self.labels[places] == second).astype(np.intp)
        strata = self._stratum_of_place[places]
        return Shuffles(labels, strata, int(self._key), self._most), self.own[places]

    def draw(self, start: int, stop: int) -> Array:
        """The arrangements from `start` to `stop`: shape (stop - start, n_units)."""
        out = np.empty((stop - start, len(self.own)), np.uint32)
        if self.is_exact:
            filled = np.empty(len(self._runs), np.int64)
            kernels.unrank(start, self.own, self._strata, self._runs, self._totals, filled, out)
        else:
            kernels.shuffle(self._key, start, self.own, self._strata, self._stops, out)
        return out


def _multinomial(edges: Array) -> int:
    """The ways to share units among the runs of places between these `edges`."""
    ends = (edges[1:] - edges[0]).tolist()
    return math.prod(map(math.comb, ends, np.diff(edges).tolist()))
