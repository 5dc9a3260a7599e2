"""Independent draws of units from the counter-based random stream."""

import functools
import numbers
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._kernels import stream as kernels
from skboot._kernels.poisson import draw_poisson
from skboot._kernels.sums import sum_stream, sum_stream_by
from skboot._sample.batches import Batch, SumTable, aligned_zeros
from skboot._sample.sample import Rows, Sample

# A stratum that outgrows the cache is cut into segments that fit it. Both numbers are part of the
# definition of the stream.
_LARGE_STRATUM = 1 << 16
SEGMENT = 1 << 12
_MOST_SEGMENTS = 1 << 22


@functools.lru_cache(16)
def _key_of_seed(seed: int) -> int:
    return make_key(np.random.SeedSequence(seed))


def make_key(random_state: Any) -> int:
    """The key of a fit's random stream. A generator, by default NumPy's, is advanced once."""
    if random_state is None:
        random_state = check_random_state(None)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        random_state = int.from_bytes(random_state.bytes(16), "little")
    if isinstance(random_state, numbers.Integral) and int(random_state) >= 0:
        return _key_of_seed(int(random_state))
    if not isinstance(random_state, np.random.SeedSequence):
        raise ValueError(
            "random_state must be None, a non-negative int, a Generator or a RandomState; "
            f"got {random_state!r}."
        )
    return int(random_state.generate_state(1, np.uint64)[0])


def subkey(key: int, *path: int) -> int:
    """The key of an independent stream, named by the non-negative integers `path`."""
    return int(np.random.SeedSequence(key, spawn_key=path).generate_state(1, np.uint64)[0])


def uniforms(key: int, start: int, stop: int, size: int) -> Array:
    """`size` numbers strictly between 0 and 1 for each replicate from `start` to `stop`."""
    out = np.empty((stop - start, size))
    kernels.draw_uniforms(np.uint64(key), np.arange(start, stop), out)
    return out


class Stream:
    """Draws ``draws[c]`` units with replacement from each stratum, in proportion to `mass`.

    Units are drawn uniformly within *segments*. Usually a stratum is one segment. Where it is
    several, because it is large or its units have unequal chances, a multinomial first splits the
    draws among them.
    """

    def __init__(self, key: int, strata: Array, draws: Array, mass: Array | None = None) -> None:
        self.key = np.uint64(key)
        self.draws = draws
        self.n_units = int(strata[-1])
        self.mass = mass
        self.edges = strata
        self.shares: Array | None = None
        if mass is not None:
            self.edges = np.arange(self.n_units + 1)
        elif self.n_units > _LARGE_STRATUM:
            large = np.flatnonzero(np.diff(strata) > _LARGE_STRATUM)
            cuts = [np.arange(strata[c], strata[c + 1], SEGMENT) for c in large]
            self.edges = np.unique(np.concatenate([strata, *cuts]))
        if len(self.edges) > len(strata):
            self._cut(strata, self.edges, np.diff(self.edges) if mass is None else mass)

    @classmethod
    def of_segments(
        cls, key: int, strata: Array, draws: Array, edges: Array, sizes: Array
    ) -> "Stream":
        """With the given segments, which are drawn in proportion to their `sizes`."""
        stream = cls(key, strata, draws)
        stream._cut(strata, edges, sizes)
        return stream

    def _cut(self, strata: Array, edges: Array, sizes: Array) -> None:
        self.edges = edges
        self.firsts = np.searchsorted(edges, strata)
        parts = (sizes[a:b] for a, b in pairwise(self.firsts))
        left = np.concatenate([part[::-1].cumsum()[::-1] for part in parts])
        self.shares = np.divide(sizes, left, out=np.zeros(len(left)), where=left > 0)

    @property
    def block(self) -> int:
        """The most replicates to ask for at once."""
        return max(1, _MOST_SEGMENTS // len(self.edges))

    def draw(self, start: int, stop: int) -> Batch:
        """The replicates from `start` to `stop`."""
        return _StreamBatch(self, np.arange(start, stop))


class _StreamBatch(Batch):
    """Replicates that are drawn afresh, inside the kernel, for each form that is asked for."""

    def __init__(self, stream: Stream, replicates: Array) -> None:
        self._stream = stream
        self._replicates = replicates
        self.n_units = stream.n_units

    def __len__(self) -> int:
        return len(self._replicates)

    @cached_attribute
    def _draws(self) -> Array:
        """How many units each replicate draws from each segment. One row may serve for all."""
        stream = self._stream
        draws = stream.draws[np.newaxis]
        if stream.shares is not None:
            draws = np.empty((len(self), len(stream.shares)), np.int64)
            kernels.split_draws(
                stream.key, self._replicates, stream.firsts, stream.draws, stream.shares, draws
            )
        return draws

    @cached_attribute
    def _arguments(self) -> tuple[Any, ...]:
        stream = self._stream
        words = np.empty(kernels.BUFFER // 2, np.uint64)
        return stream.key, self._replicates, stream.edges, self._draws, words, words.view(np.uint32)

    @property
    def sizes(self) -> Array:
        return np.full(len(self), self._stream.draws.sum())

    @cached_attribute
    def counts(self) -> Array:
        out = np.zeros((len(self), self.n_units), np.int32)
        kernels.draw_counts(*self._arguments, out)
        return out

    @cached_attribute
    def indices(self) -> Array:
        stream = self._stream
        out = np.empty((len(self), stream.draws.sum()), np.uint32)
        kernels.draw_indices(*self._arguments, out)
        if stream.shares is not None:
            kernels.shuffle_strata(stream.key, self._replicates, stream.draws, out)
        return out

    def select(self, which: Array) -> Batch:
        return type(self)(self._stream, self._replicates[which])

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        sum_stream(*self._arguments, panel, lanes, out)

    def sums_by(self, table: SumTable, levels: Array, n_levels: int) -> Array:
        parts = [aligned_zeros(len(self), n_levels, panel.shape[1]) for panel in table.panels]
        for panel, out in zip(table.panels, parts, strict=True):
            sum_stream_by(*self._arguments, panel, (0,) * panel.shape[1], levels, out)
        return np.concatenate(parts, axis=2).transpose(1, 2, 0)


class PoissonStream(Stream):
    """Draws each unit a Poisson number of times, whose mean is its frequency.

    That is the same as a Poisson number of uniform draws from each segment, which is quicker.
    """

    def draw(self, start: int, stop: int) -> Batch:
        return _PoissonBatch(self, np.arange(start, stop))


class _PoissonBatch(_StreamBatch):
    @cached_attribute
    def _draws(self) -> Array:
        stream = self._stream
        means = np.diff(stream.edges) if stream.mass is None else stream.mass
        draws = np.empty((len(self), len(means)), np.int64)
        draw_poisson(stream.key, self._replicates, means.astype(float), draws)
        return draws

    @cached_attribute
    def sizes(self) -> Array:
        return self._draws.sum(axis=1)

    @cached_attribute
    def indices(self) -> Array:
        if (self.sizes != self.sizes[0]).any():
            raise ValueError("Resamples of different sizes have no index matrix.")
        out = np.empty((len(self), self.sizes[0]), np.uint32)
        kernels.draw_indices(*self._arguments, out)
        if self._stream.shares is not None:
            kernels.shuffle_strata(self._stream.key, self._replicates, self.sizes[:1], out)
        return out

    def resample(self, sample: Sample, b: int) -> Rows:
        return sample.resample(self.select(np.array([b])).indices[0])
