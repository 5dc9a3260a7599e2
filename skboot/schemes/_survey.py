"""The design of small strata and finite populations."""

import copy
from typing import Any

import numpy as np

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._kernels import surveys as kernels
from skboot._kernels.stream import BUFFER
from skboot._sample import Batch, Dependence, Sample, SumTable
from skboot._sample.batches import aligned_zeros
from skboot._sample.survey import Survey
from skboot.schemes._classical import Independent
from skboot.schemes._design import Design, Draws

_MOST_REPLICATES = 1 << 20


def _plan(survey: Survey) -> Array:
    """The table of each place in a resample that `skboot._kernels.surveys` describes."""
    sizes = survey.sizes
    chances = survey.redraw_chances
    by_stratum = np.array(
        [
            sizes.cumsum() - sizes,
            sizes - survey.is_unbiased,
            sizes * survey.is_unbiased,
            np.ceil(chances * 2**32).clip(1) - 1,
        ],
        np.uint32,
    )
    plan = by_stratum[: 3 if (chances == 1).all() else 4].repeat(sizes, axis=1)
    # Each unit of a stratum that was taken whole draws from itself alone.
    whole = np.flatnonzero((chances == 0).repeat(sizes))
    plan[0, whole] = whole
    plan[1, whole] = 1
    plan[2, whole] = 0
    return plan


class Bootknife(Design):
    """Resamples under which the variance of each stratum's total is its unbiased estimate.

    This is the bootknife of Hesterberg (2004): one unit of the stratum is left out at random, and
    the resample is drawn from the others. For strata of two it is the method of Rao and Wu (1988).
    In a finite population, some of the units are also kept instead of being redrawn.
    """

    def __init__(self, sample: Sample, key: int) -> None:
        assert sample.survey is not None
        self.key = np.uint64(key)
        self.plan = _plan(sample.survey)
        self.dependence = Dependence.of(sample)

    @property
    def block(self) -> int:
        return _MOST_REPLICATES

    def draw(self, start: int, stop: int) -> Batch:
        return _PlacesBatch(self, np.arange(start, stop))

    def outer(self, sample: Sample, key: int) -> Design | None:
        """Studentized and calibrated intervals use classical resamples.

        The standard error of each resample already allows for the small strata. Studentizing the
        bootknife's wider resamples would allow for them twice.
        """
        return None if Dependence.FINITE in self.dependence else Independent(sample, key)

    def nested(self, key: int) -> Draws:
        inner = copy.copy(self)
        inner.key = np.uint64(key)
        return inner


class _PlacesBatch(Batch):
    """Replicates that are drawn afresh, inside the kernel, for each form that is asked for."""

    def __init__(self, design: Bootknife, replicates: Array) -> None:
        self._design = design
        self._replicates = replicates
        self.n_units = design.plan.shape[1]

    def __len__(self) -> int:
        return len(self._replicates)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        words = np.empty(BUFFER // 2, np.uint64)
        scratch = words, words.view(np.uint32), np.empty(BUFFER, np.uint32)
        return self._design.key, self._replicates, self._design.plan, scratch

    @property
    def sizes(self) -> Array:
        return np.full(len(self), self.n_units)

    @cached_attribute
    def counts(self) -> Array:
        out = np.zeros((len(self), self.n_units), np.int32)
        kernels.count_places(*self._arguments, out)
        return out

    @cached_attribute
    def indices(self) -> Array:
        out = np.empty((len(self), self.n_units), np.uint32)
        kernels.draw_places(*self._arguments, out)
        return out

    def select(self, which: Array) -> Batch:
        return _PlacesBatch(self._design, self._replicates[which])

    def _add_panel(self, panel: Array, lanes: tuple[int, ...], out: Array) -> None:
        kernels.sum_places(*self._arguments, panel, lanes, out)

    def sums_by(self, table: SumTable, levels: Array, n_levels: int) -> Array:
        parts = [aligned_zeros(len(self), n_levels, panel.shape[1]) for panel in table.panels]
        for panel, out in zip(table.panels, parts, strict=True):
            kernels.sum_places_by(*self._arguments, panel, (0,) * panel.shape[1], levels, out)
        return np.concatenate(parts, axis=2).transpose(1, 2, 0)
