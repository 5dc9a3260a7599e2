"""A `Design` is a scheme applied to one sample: it draws resamples and jackknife deletions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from skboot._common.memo import Entry
from skboot._common.typing import Container
from skboot._sample import Batch, Dependence, Sample
from skboot.schemes import _deletions
from skboot.schemes._deletions import Deletions

BATCH_CELLS = 1 << 18


class Context(NamedTuple):
    """What a scheme may use to make the design of one sample."""

    sample: Sample
    key: int
    """The key of the sample's random stream."""
    statistic: object
    """The ``statistic`` parameter."""
    read: Callable[[], Sequence[Container]]
    """Gives the columns of the sample that the statistic may read, as tables."""
    remember: Callable[[Entry, Callable[[], Any]], Any]
    """Makes a choice once and stores it, so that a reopened fit draws the same resamples."""


class Draws(Protocol):
    """Numbered resamples of one sample. Replicate b is the same whenever it is asked for."""

    @property
    def block(self) -> int:
        """The most replicates to ask for at once."""

    def draw(self, start: int, stop: int) -> Batch:
        """The replicates from `start` to `stop`."""


class Design(ABC):
    """How one sample is resampled, resampled again, and jackknifed.

    It is sent to workers, so it holds no more of the sample than it needs.
    """

    dependence: Dependence
    is_direct = False
    """Whether the statistic can be evaluated on its batches without an array of every unit."""

    @property
    def block_length(self) -> float | None:
        """The length of the runs of rows that stay together, if there are any."""
        return None

    @property
    @abstractmethod
    def block(self) -> int:
        """The most replicates to ask for at once."""

    @abstractmethod
    def draw(self, start: int, stop: int) -> Batch:
        """The replicates from `start` to `stop`."""

    def nested(self, key: int) -> Draws | None:
        """How to resample one of these resamples, or None if the design has no such way."""
        return None

    def outer(self, sample: Sample, key: int) -> "Design | None":
        """The design of the resamples that are studentized, or resampled again, if there is one."""
        return self

    def deletions(self, sample: Sample, n_groups: int | None) -> list[Deletions]:
        """What the jackknife deletes from `sample`: the design's own sample, or one level of it.

        The list has one entry for each way of dividing the sample, and most designs have just one.
        Each has about `n_groups` pieces. If that is None, the pieces are as small as the design
        allows.
        """
        if n_groups is None:
            return [_deletions.of_units(sample)]
        return [_deletions.of_groups(sample, n_groups)]


def batch_limit(sample: Sample) -> int:
    """How many resamples of `sample` to hold as indices or counts at once."""
    return max(1, BATCH_CELLS // max(sample.n_units, min(sample.n_draws, BATCH_CELLS)))
