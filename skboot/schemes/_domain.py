"""The design of a sample in which some of the sampled units have no row that counts."""

import copy

import numpy as np

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._sample import Batch, CountBatch, Sample, SumTable
from skboot._sample.batches import aligned_zeros
from skboot.schemes._design import Design, Draws, batch_limit


def frame_of(sample: Sample) -> Sample:
    """All the units that were sampled, without their data. In each stratum the absent come last."""
    sizes = sample.sampled_sizes
    return Sample(
        np.empty((sizes.sum(), 0)),
        None,
        strata=np.r_[0, sizes.cumsum()],
        draws=sizes,
        is_clustered=sample.is_clustered,
        survey=sample.survey,
    )


class Domain(Design):
    """Draws from all the sampled units, and keeps those that have rows.

    Survey analysis treats a subpopulation, or the respondents to a question, in the same way.
    """

    def __init__(self, whole: Design, frame: Sample, sample: Sample) -> None:
        """`whole` is the design of the `frame` of the `sample`."""
        self.whole = whole
        self.frame = frame
        self.dependence = whole.dependence
        absent_before = frame.strata[:-1] - sample.strata[:-1]
        self.units = np.arange(sample.n_units) + absent_before[sample.stratum_of_unit]

    @property
    def block(self) -> int:
        return min(self.whole.block, 16 * batch_limit(self.frame))

    def draw(self, start: int, stop: int) -> Batch:
        return _Present(self.whole.draw(start, stop), self.units)

    def nested(self, key: int) -> Draws | None:
        return self.whole.nested(key)

    def outer(self, sample: Sample, key: int) -> Design | None:
        whole = self.whole.outer(self.frame, key)
        if whole is None:
            return None
        outer = copy.copy(self)
        outer.whole = whole
        return outer


class _Present(CountBatch):
    """The `units` of some resamples of the whole frame."""

    def __init__(self, whole: Batch, units: Array) -> None:
        self._whole = whole
        self._units = units
        self.n_units = len(units)

    def __len__(self) -> int:
        return len(self._whole)

    @cached_attribute
    def counts(self) -> Array:
        return self._whole.counts.take(self._units, axis=1)

    @cached_attribute
    def sizes(self) -> Array:
        return self.sums(SumTable(np.ones((1, self.n_units))))[0].astype(np.int64)

    def select(self, which: Array) -> Batch:
        return _Present(self._whole.select(which), self._units)

    def within(self, positions: Batch) -> Batch:
        return _Present(self._whole.within(positions), self._units)

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        padded = aligned_zeros(self._whole.n_units, panel.shape[1])
        padded[self._units] = panel
        self._whole._add_panel(padded, lanes, out)
