"""The route that suits any statistic: evaluate it on every count vector."""

from collections.abc import Iterator, Sequence

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._exact.route import Solution
from skboot._exact.space import Space
from skboot._exact.streamed import Streamed
from skboot._exact.table import TableSpace
from skboot._exact.tiles import OutputTiles, PairTiles, Spill, Tiles, Walk
from skboot._inference.marginal import Atoms
from skboot._inference.ties import Rounding
from skboot._resampling.run import on_draws
from skboot._running.parallel import Runner
from skboot._sample import Stream
from skboot.statistics._base import Evaluator
from skboot.statistics._levels import Level
from skboot.statistics._stack import Combination
from skboot.statistics._sums import SumEvaluator

_MOST_KEPT_VALUES = 4_000_000
_MOST_KEPT_COMPILED = 400_000
_FEWEST_PILOTS = 2000
_MOST_PILOTS = 200_000


def _is_paired(part: Evaluator, space: Space) -> bool:
    return not isinstance(space, TableSpace) and PairTiles.suits(part, space)


def _cost(part: Evaluator, space: Space) -> float:
    """Rough nanoseconds for one evaluation. On a table, sums run over categories and not units."""
    if not isinstance(space, TableSpace) or isinstance(part, Level):  # A level picks its own units.
        return part.cost
    if isinstance(part, Combination):
        return sum(_cost(member, space) for member in part.members)
    if isinstance(part, SumEvaluator) and part.is_streamed:
        return part.cost * min(1, (4 + space.n_units) / (4 + part.sample.n_units))
    return part.cost


def cost_per_vector(part: Evaluator, space: Space) -> float:
    """Rough nanoseconds for the passes of a fit and an interval."""
    if _is_paired(part, space):
        return PairTiles.cost(part)
    return (2 * part.layout.size if part.compiled else 1) * _cost(part, space)


def cost_of(part: Evaluator, space: Space) -> float:
    """Rough nanoseconds for the whole job, including sorting and building the tables of halves."""
    size = space.estimated_size
    halvings = max(space.strata, key=lambda stratum: stratum.log_size).draws
    overhead = 200 * min(size, _MOST_KEPT_COMPILED) + 4e5 * halvings * _is_paired(part, space)
    return size * cost_per_vector(part, space) + overhead


def _pilot(part: Evaluator, space: Space) -> Array:
    """The statistic on a fixed sample of the resamples."""
    size = int(min(max(space.size // 500, _FEWEST_PILOTS), _MOST_PILOTS))
    if isinstance(space, TableSpace):
        counts = space.pilot(size)
        block = Walk(part, space, part.evaluate).block
        batches = (space.batches(counts[a : a + block]) for a in range(0, size, block))
        with gather_warnings(Log()), np.errstate(all="ignore"):
            return np.concatenate([part.evaluate(some, Log()) for some in batches])
    masses = (None if s.mass is None or np.ptp(s.mass) == 0 else s.mass for s in part.samples)
    designs = enumerate(zip(part.samples, masses, strict=True))
    streams = [Stream(i, s.strata, s.draws, mass) for i, (s, mass) in designs]
    return on_draws(part, part.evaluate, streams, (0, size), Runner(), Log())


class Enumeration(Solution):
    """The marginals of one part of a statistic. Values are kept if few, and else streamed."""

    def __init__(
        self, part: Evaluator, space: Space, roundings: Sequence[Rounding], runner: Runner, log: Log
    ) -> None:
        self.walk = Walk(part, space, part.evaluate)
        self.runner = runner
        self.kept: tuple[Array, Array] | None = None
        self._spill: Spill | None = None
        is_few = space.size * part.layout.size <= _MOST_KEPT_VALUES
        is_quick = _is_paired(part, space) or (isinstance(space, TableSpace) and part.compiled)
        if is_few and (space.size <= _MOST_KEPT_COMPILED or not is_quick):
            values, probabilities = self.kept = self.walk.all(runner, log)
            pairs = zip(values.T, roundings, strict=True)
            self.marginals = [Atoms(column, probabilities, rounding) for column, rounding in pairs]
        else:
            if not part.compiled:
                self._spill = Spill(self.walk, runner, log)
                runner = Runner()
            each = enumerate(zip(_pilot(part, space).T, part.estimate, roundings, strict=True))
            self.marginals = [Streamed(self._tiles(i), *own, runner, log) for i, own in each]
        for marginal in self.marginals:
            marginal.left_out = space.left_out

    def _tiles(self, output: int) -> Tiles:
        part = self.walk.evaluator
        space = self.walk.space
        if isinstance(part, SumEvaluator) and _is_paired(part, space):
            return PairTiles(part, space, output)
        return OutputTiles(self._spill or self.walk, output)

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        """All the outputs with their probabilities, without calling a costly statistic again."""
        if self.kept is not None:
            return iter([self.kept])
        if spill := self._spill:
            return (one for chunk in range(spill.n_chunks) for one in spill.read(chunk, Log()))
        return self.walk.chunks(self.runner)
