"""What a statistic is, before and after it meets data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Flag, IntEnum, auto
from typing import Any, NamedTuple, TypeVar

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kinds import Kind, Opaque
from skboot._sample import Batch, OwnBatch, Sample
from skboot.statistics._copies import Relabelling

BATCH_CELLS = 1 << 16
"""Counts or indices held at a time: few enough to stay in the second-level cache."""
COUNT_CELLS = 1 << 19
"""The counts held at a time by kernels that pass over them once.

Larger batches hold the GIL for a smaller share of the time.
"""

T = TypeVar("T")


class Whole:
    """The sample of all the levels of ``by``, with a cache of what the levels derive from it."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._made = dict[Hashable, Any]()

    def once(self, key: Hashable, make: Callable[[Sample], T]) -> T:
        if key not in self._made:
            self._made[key] = make(self.sample)
        return self._made[key]

    def seen(self, key: Hashable, view: Callable[[Sample], Sample]) -> "Whole":
        """All the levels as a member of the statistic sees them."""
        return self.once(key, lambda sample: Whole(view(sample)))


@dataclass(frozen=True)
class Reading:
    """What a callable reads beside the values of its rows."""

    index: bool = False
    """pandas' index."""
    origins: bool = False
    """Which rows are copies of one row."""
    relabelling: Relabelling = field(default_factory=Relabelling)
    """Where it finds the labels of clusters, of which it reads only which rows share one."""
    calls: int = 0
    """How many calls it took to find out."""


@dataclass(frozen=True)
class Options:
    """What a statistic may need from the estimator, beside the data."""

    vectorized: bool | None = None
    key: int = 0
    """The fit's random key, for a statistic that needs a seed."""
    whole: Whole | None = None
    """For a statistic of one level of ``by``, all the levels."""
    peers: tuple[Whole, ...] = ()
    """All the levels or samples that it is compared across, which show what a column can hold."""
    is_y_taken: bool = False
    """Whether some member of the statistic needs y, so that the others need not take it."""
    readings: dict[int, Reading] = field(default_factory=dict, compare=False)
    """What each callable reads, keyed by its id. It is found when the callable is first bound."""

    @property
    def uses_index(self) -> bool:
        return any(reading.index for reading in self.readings.values())

    @property
    def uses_origins(self) -> bool:
        return any(reading.origins for reading in self.readings.values())


class Precision(NamedTuple):
    """What is known of the rounding error of one output."""

    resolution: float = math.inf
    """Values further apart than this are not equal but for rounding."""
    cancelled: float = 0.0
    """The size of the terms that it is a difference of, whose rounding error it keeps."""


Examine = Callable[["Evaluator"], list[Kind]]
"""Finds the kinds of a callable's outputs, by calling it."""


def unexamined(evaluator: "Evaluator") -> list[Kind]:
    """The kinds of a callable's outputs, as far as they are known without a call."""
    return [Opaque()] * evaluator.layout.size


class Statistic(ABC):
    """A statistic that has not met data. It is immutable, and is what gets pickled."""

    _counts_labels = False
    """Whether, given predicted labels, it needs only the count of each pair of labels."""

    @abstractmethod
    def _bind(self, samples: Sequence[Sample], options: Options) -> "Evaluator":
        """Check the data, prepare them, and compute the estimate."""

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        """Whether it would use a y beside an X of this shape."""
        return False

    def _takes_copies(self) -> bool:
        """Whether it heeds `Sample.copies`, so that frequencies need not be written out."""
        return True


class Code(Flag):
    """Whose code an evaluator runs. That of a combination is the union of its members'."""

    BUILT_IN = 0
    FORMULA = auto()
    """A user's function of means. It sees no rows, but may change after the fit."""
    CALLABLE = auto()
    """A user's function, or a model's own ``fit``, on the rows. It could depend on their order."""
    MODEL = auto()
    """A model's solver, in a kernel or not. It is too dear for any call beyond the jackknife."""


class Errors(IntEnum):
    """Where `Evaluator.standard_errors` come from. A combination has the least of its members'."""

    NONE = 0
    BUILT_IN = 1
    """A formula for independent rows or clusters."""
    USERS = 2
    """The user's own function, which holds under any scheme."""


class Evaluator(ABC):
    """A statistic bound to its samples. It is read-only, so threads and workers can share it."""

    samples: tuple[Sample, ...]
    layout: Layout
    estimate: Array
    """The value on the data: shape (n_outputs,)."""

    compiled = False
    """Whether it runs on kernels that release the GIL."""
    runs = Code.BUILT_IN
    errors = Errors.NONE
    step = 1
    """Chunks of work start at multiples of this many resamples."""

    @abstractmethod
    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        """The value on each resample, given one batch per sample: shape (n_resamples, n_outputs).

        It is NaN where the statistic fails.
        """

    @property
    @abstractmethod
    def cost(self) -> float:
        """Rough nanoseconds per count vector. Never measured, so that plans are reproducible."""

    @property
    def is_cheap(self) -> bool:
        """Whether work on it is better done again than stored."""
        return self.compiled and Code.MODEL not in self.runs

    @property
    def block(self) -> int:
        """The most resamples to pass to `evaluate` at once. A multiple of `step`."""
        cells = sum(max(sample.n_rows, min(sample.n_draws, 1 << 20)) for sample in self.samples)
        return max(1, BATCH_CELLS // cells)

    def kinds(self, examine: Examine) -> list[Kind]:
        """What each output is, for the default interval. A callable leaves that to `examine`."""
        return unexamined(self)

    @property
    def precisions(self) -> list[Precision]:
        return [Precision()] * self.layout.size

    @property
    def own(self) -> "Evaluator":
        """This evaluator on just the rows that it reads: those of its level, or else all."""
        return self

    def parts(self) -> list["Evaluator"]:
        """Evaluators that can run separately, and whose concatenated outputs are this one's."""
        return [self]

    def leave_one_out(self, which: int) -> Array | None:
        """The value without one copy of each unit of sample `which`, if there is a short cut.

        The shape is (n_units, n_outputs).
        """
        return None

    def categories(self, which: int) -> Array | None:
        """A number for each unit of sample `which`, shared by units that it cannot tell apart."""
        return None

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        """Each resample's estimate of its own standard error, if it has `errors`."""
        raise NotImplementedError

    def selection_frequencies(self, log: Log) -> dict[str, float]:
        """For a model, the share of the refits in `log` that used each feature."""
        return {}

    def own_batches(self) -> list[Batch]:
        """The samples themselves, as batches of one resample."""
        return [OwnBatch(sample) for sample in self.samples]


def only_sample(samples: Sequence[Sample], name: str) -> Sample:
    """The sample of a one-sample statistic."""
    if len(samples) != 1:
        raise ValueError(
            f"{name} is a statistic of one sample, but fit_samples got {len(samples)}. To compare "
            f"two, use Difference({name}) or Ratio({name}) from skboot.statistics, or a function "
            "with one argument per sample."
        )
    return samples[0]


def in_blocks(batch: Batch, which: Array, cells: int) -> Iterator[tuple[Array, Batch]]:
    """The resamples `which`, in batches small enough for arrays of `cells` per resample."""
    size = max(1, BATCH_CELLS // cells)
    pieces = (which[a : a + size] for a in range(0, len(which), size))
    return ((piece, batch.select(piece)) for piece in pieces)
