"""Sources of (value, probability) for every count vector, in chunks that can run anywhere."""

import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._exact.space import Space, Stratum
from skboot._kernels.enumeration import add_sums, pair_kernel
from skboot._resampling.run import Evaluate
from skboot._running.parallel import Runner
from skboot.exceptions import TooManyResamplesError
from skboot.statistics._base import COUNT_CELLS, Evaluator
from skboot.statistics._moments import MomentEvaluator
from skboot.statistics._sums import SumEvaluator

_TILE = 1 << 18
_NUMPY_TILE = 1 << 14
_LEFT = 1 << 10
_RIGHT = 1 << 14
_CHUNK = 1 << 17
_CHUNKS_WANTED = 20
_own = threading.local()


def scratch(name: str, size: int, dtype: Any = float) -> Array:
    """A buffer that this thread reuses under `name`. A new one would cost a sixth of a pass."""
    if size > _TILE:
        return np.empty(size, dtype)
    if name not in vars(_own):
        setattr(_own, name, np.empty(_TILE, dtype))
    return getattr(_own, name)[:size]


class Tiles(Protocol):
    """The values of one output with their probabilities."""

    @property
    def n_chunks(self) -> int: ...

    def tiles(self, chunk: int, log: Log) -> Iterator[tuple[Array, Array]]:
        """Values and probabilities, which the next tile may overwrite."""


@dataclass(frozen=True)
class Walk:
    """A method of an evaluator on a stretch of count vectors."""

    evaluator: Evaluator
    space: Space
    function: Evaluate

    @property
    def block(self) -> int:
        return min(self.evaluator.block, max(1, COUNT_CELLS // self.space.n_units))

    def pieces(self, start: int, stop: int, log: Log) -> Iterator[tuple[Array, Array]]:
        for a in range(start, stop, self.block):
            counts, probabilities = self.space.vectors(a, min(a + self.block, stop))
            yield self.function(self.space.batches(counts), log), probabilities

    @property
    def n_chunks(self) -> int:
        return -(-int(self.space.size) // _CHUNK)

    def read(self, chunk: int, log: Log) -> Iterator[tuple[Array, Array]]:
        return self.pieces(chunk * _CHUNK, min((chunk + 1) * _CHUNK, int(self.space.size)), log)

    def __call__(self, start: int, stop: int, log: Log) -> tuple[Array, Array]:
        values, probabilities = zip(*self.pieces(start, stop, log), strict=True)
        return np.concatenate(values), np.concatenate(probabilities)

    def run(self, runner: Runner, log: Log) -> Iterator[tuple[int, int, tuple[Array, Array]]]:
        """Every count vector, in order."""
        step = self.block if self.evaluator.step > 1 else 1
        return runner.map(
            self, int(self.space.size), log, compiled=self.evaluator.compiled, step=step
        )

    def chunks(self, runner: Runner) -> Iterator[tuple[Array, Array]]:
        """The same in chunks of a fixed length, so that sums over them are repeatable."""
        compiled = self.evaluator.compiled
        size = int(self.space.size)
        step = self.block * (8 if compiled else 1)
        found = runner.map(self, size, Log(), compiled=compiled, step=step, fixed=True)
        return (chunk for _, _, chunk in found)

    def all(self, runner: Runner, log: Log) -> tuple[Array, Array]:
        """The values, of shape (n_vectors, n_outputs), and the probabilities."""
        size = int(self.space.size)
        values = np.empty((size, self.evaluator.layout.size))
        probabilities = np.empty(size)
        for start, stop, chunk in self.run(runner, log):
            values[start:stop], probabilities[start:stop] = chunk
        return values, probabilities


class Spill:
    """The values of a costly statistic, evaluated once and kept in a temporary file."""

    def __init__(self, walk: Walk, runner: Runner, log: Log) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the fit)
        weakref.finalize(self, self._file.close)
        self.size = int(walk.space.size)
        self.width = walk.evaluator.layout.size + 1
        if (n_bytes := 8 * self.size * self.width) > shutil.disk_usage(tempfile.gettempdir()).free:
            raise TooManyResamplesError(
                f"Keeping {self.size:,} resamples would need {n_bytes / 1e9:,.0f} GB of temporary "
                'disk space. Use MonteCarloBootstrap, or fallback="monte_carlo" with a lower '
                "max_resamples."
            )
        self.rows = max(1, 8 * _CHUNK // self.width)
        self.n_chunks = -(-self.size // self.rows)
        for _, _, (values, probabilities) in walk.run(runner, log):
            self._file.write(np.column_stack([values, probabilities]).tobytes())

    def read(self, chunk: int, log: Log) -> Iterator[tuple[Array, Array]]:
        """Only in this process, and by one thread."""
        self._file.seek(8 * self.width * self.rows * chunk)
        table = np.frombuffer(self._file.read(8 * self.width * self.rows)).reshape(-1, self.width)
        yield table[:, :-1], table[:, -1].copy()


@dataclass(frozen=True)
class OutputTiles:
    """One output of a statistic, evaluated afresh on each pass or read back."""

    source: Walk | Spill
    output: int

    @property
    def n_chunks(self) -> int:
        return self.source.n_chunks

    def tiles(self, chunk: int, log: Log) -> Iterator[tuple[Array, Array]]:
        for values, probabilities in self.source.read(chunk, log):
            yield np.ascontiguousarray(values[:, self.output]), probabilities


class _Half(NamedTuple):
    space: Space
    units: Array
    n_draws: int


class _Share(NamedTuple):
    """The pairs in which the first half of the split stratum takes `draws`, as a grid of chunks."""

    draws: int
    left: _Half
    right: _Half
    rows: int
    columns: int


class PairTiles:
    """A function of sums, on each pair of a count vector of half the units and one of the rest.

    The sums of each half are tabulated, so a count vector costs a few additions and the formula.
    """

    def __init__(self, evaluator: SumEvaluator, space: Space, output: int) -> None:
        self.evaluator = evaluator
        self.space = space
        self.output = output
        strata = space.strata
        self._split = max(range(len(strata)), key=lambda c: strata[c].log_size)
        self._sides: tuple[list[int], list[int]] = [], []
        for c in sorted(set(range(len(strata))) - {self._split}, key=lambda c: -strata[c].log_size):
            min(self._sides, key=lambda side: sum(strata[d].log_size for d in side)).append(c)
        # The largest come first, because the first chunks decide whether workers are worth it.
        self._shares = sorted(
            map(self._share, range(strata[self._split].draws + 1)),
            key=lambda share: -share.left.space.size * share.right.space.size,
        )
        self._firsts = np.cumsum([0, *(share.rows * share.columns for share in self._shares)])
        self.n_chunks = int(self._firsts[-1])

    @staticmethod
    def suits(evaluator: Evaluator, space: Space) -> bool:
        """Whether there are enough pairs for each table to pay for building it."""
        largest = max(space.strata, key=lambda stratum: stratum.log_size)
        is_wide = len(largest.shares) > 1 and space.size >= 2000 * (largest.draws + 1)
        is_of_sums = isinstance(evaluator, SumEvaluator) and evaluator.is_streamed
        return is_of_sums and is_wide and largest.draws > 2

    @staticmethod
    def cost(evaluator: Evaluator) -> float:
        """Rough nanoseconds for each count vector. Only a built-in's formula is compiled."""
        return 8.0 if isinstance(evaluator, MomentEvaluator) else 40.0 * evaluator.layout.size

    def _share(self, draws: int) -> _Share:
        left, right = self._halve(draws)
        pairs = max(int(self.space.size) // _CHUNKS_WANTED, _LEFT * _LEFT)
        width = min(pairs // min(int(left.space.size), _LEFT), _RIGHT)
        rows = -(-int(left.space.size) // _LEFT)
        columns = -(-int(right.space.size) // width)
        return _Share(draws, left, right, rows, columns)

    def _halve(self, share: int) -> list[_Half]:
        """The two halves, the smaller first, when the first takes `share` draws."""
        strata = self.space.strata
        edges = self.space.edges
        halves = []
        whole = strata[self._split]
        pieces = np.split(np.arange(len(whole.shares)), [len(whole.shares) // 2])
        for side, piece, draws in zip(
            self._sides, pieces, (share, whole.draws - share), strict=True
        ):
            own = [
                *(strata[c] for c in side),
                Stratum(draws, whole.shares[piece] / whole.shares[piece].sum()),
            ]
            units = [*(np.arange(edges[c], edges[c + 1]) for c in side), edges[self._split] + piece]
            halves.append(_Half(Space(own), np.concatenate(units), sum(c.draws for c in own)))
        return sorted(halves, key=lambda half: half.space.size)

    @cached_property
    def _chances(self) -> Array:
        whole = self.space.strata[self._split]
        d = np.arange(whole.draws + 1)
        first, second = (part.sum() for part in np.split(whole.shares, [len(whole.shares) // 2]))
        ways = math.lgamma(whole.draws + 1) - special.gammaln(d + 1) - special.gammaln(d[::-1] + 1)
        return np.exp(ways + d * math.log(first) + d[::-1] * math.log(second))

    def _table(self, name: str, half: _Half, piece: int, n_pieces: int) -> tuple[Array, Array]:
        start, stop = (int(half.space.size) * k // n_pieces for k in (piece, piece + 1))
        counts, probabilities = half.space.vectors(start, stop)
        features = self.evaluator.features.take(half.units, axis=1)
        implied = self.evaluator.n_implied
        table = scratch(name, (implied + len(features) + 1) * len(counts)).reshape(-1, len(counts))
        table[:implied] = half.n_draws
        table[implied:] = 0.0
        table[-1] = probabilities
        add_sums(counts, features, table[implied:])
        return counts, table

    def tiles(self, chunk: int, log: Log) -> Iterator[tuple[Array, Array]]:
        return self.pairs(chunk)[2]

    def pairs(self, chunk: int) -> tuple[Array, Array, Iterator[tuple[Array, Array]]]:
        """The left and the right count vectors, and tiles of some left ones with all the right."""
        place = int(self._firsts.searchsorted(chunk, "right")) - 1
        share = self._shares[place]
        row, column = divmod(chunk - int(self._firsts[place]), share.columns)
        left_counts, left = self._table("left", share.left, row, share.rows)
        right_counts, right = self._table("right", share.right, column, share.columns)
        left[-1] *= self._chances[share.draws]
        return left_counts, right_counts, self._tiles(share, left_counts, left, right_counts, right)

    def _tiles(
        self, share: _Share, left_counts: Array, left: Array, right_counts: Array, right: Array
    ) -> Iterator[tuple[Array, Array]]:
        evaluator = self.evaluator
        if not isinstance(evaluator, MomentEvaluator):
            yield from self._tiles_by_numpy(left, right)
            return
        on_pairs = pair_kernel(evaluator.formula.function)
        width = right.shape[1]
        zeros = (0.0,) * (len(left) - 1)
        height = _TILE // width
        buffers = (scratch("values", _TILE), scratch("masses", _TILE))
        for start in range(0, left.shape[1], height):
            stop = min(start + height, left.shape[1])
            values, probabilities = (buffer[: (stop - start) * width] for buffer in buffers)
            undefined = on_pairs(left, right, start, stop, evaluator.frame, zeros, *buffers)
            if undefined and evaluator.formula.guard:
                doubtful = np.flatnonzero(np.isnan(values))
                counts = np.empty((undefined, self.space.n_units), np.int32)
                counts[:, share.left.units] = left_counts[start + doubtful // width]
                counts[:, share.right.units] = right_counts[doubtful % width]
                values[doubtful] = evaluator.about_own_centre(counts)
            yield values, probabilities

    def _tiles_by_numpy(self, left: Array, right: Array) -> Iterator[tuple[Array, Array]]:
        evaluator = self.evaluator
        height = max(1, _NUMPY_TILE // right.shape[1])
        for start in range(0, left.shape[1], height):
            some = left[:, start : start + height, np.newaxis]
            sums = (some[:-1] + right[:-1, np.newaxis]).reshape(len(some) - 1, -1)
            values = evaluator.values(evaluator.arguments(sums[evaluator.n_implied :], sums[0]))
            yield np.ascontiguousarray(values[:, self.output]), (some[-1] * right[-1]).ravel()
