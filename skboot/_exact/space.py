"""The count vectors of a design, numbered so that any stretch of them can be built alone."""

import bisect
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._kernels.enumeration import step_count_vectors
from skboot._sample import CountBatch, Sample

_LOG_FACTORIALS = special.gammaln(np.arange(1.0, 1025.0))


class Stratum(NamedTuple):
    """A multinomial: `draws` from units of probabilities `shares`."""

    draws: int
    shares: Array

    @property
    def size(self) -> int:
        return math.comb(self.draws + len(self.shares) - 1, self.draws)

    @property
    def log_size(self) -> float:
        n = self.draws
        k = len(self.shares)
        return math.lgamma(n + k) - math.lgamma(n + 1) - math.lgamma(k)

    def vector(self, index: int) -> list[int]:
        """Count vector number `index`, in descending lexicographic order."""
        counts = []
        left = self.draws
        for later in range(len(self.shares) - 1, 0, -1):

            def before(rest: int, later: int = later) -> int:
                """How many vectors leave fewer than `rest` draws to the later units."""
                return math.comb(rest - 1 + later, later)

            rest = bisect.bisect_right(range(left + 1), index, key=before) - 1
            counts.append(left - rest)
            index = index - before(rest)
            left = rest
        return [*counts, left]


def strata_of(sample: Sample) -> list[Stratum]:
    mass = np.ones(sample.n_units) if sample.mass is None else sample.mass
    parts = np.split(mass, sample.strata[1:-1])
    return [Stratum(int(n), part / part.sum()) for n, part in zip(sample.draws, parts, strict=True)]


class Space:
    """The product of independent strata. The last turns fastest."""

    left_out = 0.0
    """A bound on the probability of the count vectors that it lacks."""

    def __init__(self, strata: Sequence[Stratum], samples: Sequence[Sample] = ()) -> None:
        self.strata = strata
        self._shapes = [(s.n_units, s.n_draws) for s in samples]
        self.edges = np.cumsum([0] + [len(stratum.shares) for stratum in strata])
        self.n_units = int(self.edges[-1])
        self.draws = np.array([one.draws for one in strata])

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "Space":
        return cls([stratum for sample in samples for stratum in strata_of(sample)], samples)

    @functools.cached_property
    def log_size(self) -> float:
        return sum(stratum.log_size for stratum in self.strata)

    @functools.cached_property
    def size(self) -> int | float:
        """The number of count vectors: an int, or infinity above 1e308."""
        return (
            math.prod(s.size for s in self.strata)
            if self.log_size < 308 * math.log(10)
            else math.inf
        )

    @property
    def estimated_size(self) -> float:
        return self.size

    @functools.cached_property
    def shares(self) -> Array:
        """The probability of each unit within its stratum."""
        return np.concatenate([stratum.shares for stratum in self.strata])

    @functools.cached_property
    def log_orders(self) -> float:
        """The logarithm of the number of orders in which each stratum's draws can come."""
        return sum(math.lgamma(stratum.draws + 1) for stratum in self.strata)

    def by_stratum(self, values: Array) -> Iterator[tuple[Stratum, Array]]:
        """Each stratum with its own of the `values`, of which there is one for each unit."""
        return zip(self.strata, np.split(values, self.edges[1:-1]), strict=True)

    def describe(self) -> str:
        """The number of count vectors, for a message."""
        digits = self.log_size / math.log(10)
        return f"{self.size:,}" if digits < 18 else f"about 1e{digits:.0f}"

    def vectors(self, start: int, stop: int) -> tuple[Array, Array]:
        """The count vectors from `start` to `stop`, and their probabilities."""
        state = list[int]()
        index = start
        for stratum in reversed(self.strata):
            index, own = divmod(index, stratum.size)
            state[:0] = stratum.vector(own)
        counts = np.empty((stop - start, self.n_units), np.int32)
        probabilities = np.empty(stop - start)
        step_count_vectors(
            np.array(state, np.int64),
            self.edges,
            np.log(self.shares),
            _LOG_FACTORIALS,
            self.log_orders,
            counts,
            probabilities,
        )
        return counts, probabilities

    def batches(self, counts: Array) -> list[CountBatch]:
        """Count vectors as one batch for each sample."""
        parts = np.split(
            counts, np.cumsum([width for width, _ in self._shapes[:-1]], dtype=int), axis=1
        )
        return [CountBatch(part, size) for part, (_, size) in zip(parts, self._shapes, strict=True)]
