"""Calls a statistic on rows that are made up for a test, within a budget."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._running.calls import attempt
from skboot._sample import IndexBatch, Rows, Sample
from skboot.statistics._base import Evaluator, Whole
from skboot.statistics._categories import Categories

N_RESAMPLES = 3
"""The number of ordinary resamples that the tests share."""
TINY = 4
"""The number of rows in a degenerate resample. A power of two gives copies an exact mean."""


class _Given(IndexBatch):
    """One resample whose rows are given."""

    alters_rows = True

    def __init__(self, rows: Rows) -> None:
        super().__init__(np.zeros((1, 1)), 1)
        self.rows = rows

    def resample(self, sample: Sample, b: int) -> Rows:
        return self.rows


def rows_at(sample: Sample, positions: Array, groups: Array | None = None) -> Rows:
    """The rows at some `positions`. Under clusters each is its own, unless `groups` are given."""
    if groups is None and sample.is_clustered:
        groups = np.arange(len(positions))
        groups = groups if sample.crossing is None else np.column_stack([groups, groups])
    rows = sample.rows_at(positions, groups)
    return rows._replace(weights=None) if sample.weights_are_copies else rows


def random_units(sample: Sample, seed: int) -> Array:
    """The units of an ordinary resample, drawn with `seed` and not with the fit's key."""
    every = sample.own_units
    sizes = sample.stratum_sizes.astype(int)
    stops = sizes.cumsum()
    return every[
        np.random.default_rng(seed).integers((stops - sizes).repeat(sizes), stops.repeat(sizes))
    ]


class Calls:
    """Makes named test calls of an evaluator, and keeps their values in `answers`.

    No call is made twice. After `most` different calls, any further one gives NaN.
    """

    def __init__(self, evaluator: Evaluator, answers: dict[str, Array], most: int) -> None:
        self.evaluator = evaluator
        self.samples = evaluator.samples
        self._answers = answers
        self._most = most
        self._asked: set[str] = set()

    @property
    def n_left(self) -> int:
        return self._most - len(self._asked)

    def __call__(self, name: str, make: Callable[[], Sequence[Rows]]) -> Array:
        """The outputs on the rows of each sample that `make` gives; NaN where anything fails."""
        failed = np.full(self.evaluator.layout.size, np.nan)
        if name not in self._asked and not self.n_left:
            return failed
        self._asked.add(name)
        if name not in self._answers:
            with gather_warnings(log := Log()), np.errstate(all="ignore"):
                values = attempt(log, lambda: self.evaluator.evaluate([*map(_Given, make())], log))
            self._answers[name] = failed if values is None else values[0]
        return self._answers[name]

    def on_single(self, rows: Sequence[int]) -> Array:
        """The outputs on copies of one row of each sample."""
        pairs = list(zip(self.samples, rows, strict=True))
        name = f"row {' '.join(map(str, rows))}"
        return self(name, lambda: [rows_at(sample, np.full(TINY, row)) for sample, row in pairs])

    def resample(self, b: int) -> list[Rows]:
        """The rows of each sample in test resample b."""
        return [
            sample.resample(random_units(sample, b + 1000 * i))
            for i, sample in enumerate(self.samples)
        ]

    def on_resample(self, b: int) -> Array:
        return self(f"resample {b}", lambda: self.resample(b))

    @cached_property
    def is_still(self) -> Array:
        """Which outputs keep their estimate on a few resamples."""
        values = np.array([self.on_resample(b) for b in range(N_RESAMPLES)])
        is_same = np.isclose(values, self.evaluator.estimate, 1e-12, 0)
        return (is_same | np.isnan(values)).all(axis=0) & is_same.any(axis=0)

    @cached_property
    def categories(self) -> list[Categories]:
        """The columns of each sample, with the values that the categorical ones can take."""
        peers = getattr(self.evaluator, "peers", ())
        if len(self.samples) > 1:
            peers = [Whole(sample) for sample in self.samples]
        return [Categories(sample, peers) for sample in self.samples]
