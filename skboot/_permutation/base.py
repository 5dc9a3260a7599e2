"""The base class of the null hypotheses that a permutation test can have."""

from abc import ABC, abstractmethod

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._permutation.shuffles import Shuffles
from skboot._resampling.run import InBlocks, collect
from skboot._running.parallel import Runner

BATCH_CELLS = 1 << 17


class Null(ABC):
    """A null hypothesis: a set of shuffles, and a way to evaluate the statistic on them.

    It is pickled for the workers.
    """

    shuffles: Shuffles
    block: int
    """How many arrangements to evaluate at once. Batches start at its multiples."""
    compiled: bool

    @abstractmethod
    def evaluate(self, arrangements: Array, log: Log) -> Array:
        """The outputs on each arrangement: shape (n_arrangements, n_outputs)."""

    def _task(self, start: int, stop: int, log: Log) -> Array:
        return self.evaluate(self.shuffles.draw(start, stop), log)

    def distribution(self, n_outputs: int, runner: Runner, log: Log) -> Array:
        """The outputs on all the shuffles."""
        shape = self.shuffles.size, n_outputs
        task = InBlocks(self._task, self.block)
        return collect(task, shape, runner, log, self.compiled, self.block)
