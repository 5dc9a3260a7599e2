"""Outputs that grow with the number of rows, where that number or their weight varies."""

import math

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._kinds import REAL, CellTable, CountModel, Counts, Events, Kind, Partition, Smooth
from skboot._kinds.cells import population_of
from skboot._resampling.jackknives import ResampledJackknives
from skboot._resampling.parts import Parts
from skboot._resampling.run import evaluate_counts
from skboot._sample import Sample
from skboot.statistics._base import Code
from skboot.statistics._examine.degenerate import tidy
from skboot.statistics._levels import Level
from skboot.statistics._sums import SumEvaluator

_ROUNDING = 1e-4
"""In steps of a count."""
_NOT_DRAWN = 1e12
_NOISE = 4
"""In standard errors of the variance of the replicates."""


def _events(sample: Sample, count: float, origin: float, unit: float) -> Events:
    """The events are one cell of a table, whose other cell is the countless rows not drawn."""
    bounds = (origin, math.inf) if unit > 0 else (-math.inf, origin)
    totals = np.tile([count, _NOT_DRAWN], (2, 1))
    partition = Partition(population_of(sample), totals, count)
    table = CellTable(partition, np.array([[1.0, 0.0]]), lambda sums: origin + unit * sums[0])
    cells = CountModel.of(table)
    return Events(
        count=count, origin=origin, unit=unit, bounds=bounds, extremes=bounds, cells=cells
    )


class Totals:
    """Tells totals from other outputs by doubling each sample, at one call for each."""

    def __init__(self, fit: Parts, jackknives: ResampledJackknives) -> None:
        self.fit = fit
        self.jackknives = jackknives
        self._doubled: dict[int, Array] = {}

    def _growths(self, j: int) -> Array:
        """How much output j gains if every row of one sample occurs twice, for each sample."""
        k, i = self.fit.places[j]
        part = self.fit.own(j)

        def compute() -> Array:
            with gather_warnings(log := Log()):
                factors = 1 + np.eye(len(part.samples), dtype=int)
                pairs = zip(factors, part.samples, strict=True)
                counts = [np.outer(factor, sample.own_counts) for factor, sample in pairs]
                return evaluate_counts(part, counts, log)

        if k not in self._doubled:
            remember = self.fit.watch.remember
            self._doubled[k] = (
                compute() if part.is_cheap else remember(Entry.DOUBLED.of(k), compute)
            )
        return self._doubled[k][:, i] - self.fit.estimate[j]

    def _is_total(self, j: int) -> bool:
        """A ratio of two samples' totals grows with each of them, although not with both."""
        return bool((np.abs(self._growths(j)) > self.fit.marginals[j].moments.sd / 2).any())

    def _has_fixed_mass(self, j: int) -> bool:
        """Whether the rows behind output j have the same number and weight in every resample."""
        part = self.fit.parts[self.fit.places[j][0]]
        if isinstance(part, Level) and not part.has_fixed_size:
            return False
        return not any(
            sample.has_random_size
            or sample.absent is not None
            or (sample.weights is not None and not sample.weights_are_copies)
            for sample in self.fit.own(j).samples
        )

    def varies_with_mass(self, j: int) -> bool:
        """Whether it is a total that varies even if its rows are all alike."""
        return (
            not self._has_fixed_mass(j)
            and Code.MODEL not in self.fit.own(j).runs
            and self._is_total(j)
        )

    def of_count(self, kind: Counts, j: int) -> Kind | None:
        """A count is no share of its rows if their own number or weight varies."""
        if not self.varies_with_mass(j):
            return None
        low = 0.0 if kind.bounds[0] == 0 else -math.inf
        high = 0.0 if kind.bounds[1] == 0 else math.inf
        return kind.as_kind(Smooth, bounds=(low, high), extremes=(low, high))

    def kind(self, kind: Kind, j: int) -> Kind | None:
        """That of a total or a count in a sample of random size. None for any other output."""
        marginal = self.fit.marginals[j]
        if Code.MODEL in self.fit.own(j).runs:
            return None
        if marginal.is_point:
            return self._of_no_events(kind, j)
        if events := self._as_events(j):
            return events
        if not self._is_total(j):
            return None
        # The range that it has for this number of rows does not hold for others.
        return Smooth(is_average=True, extremes=REAL)

    def _as_events(self, j: int) -> Events | None:
        """The replicates of a count lie on a lattice, and vary by as many steps as it has."""
        marginal = self.fit.marginals[j]
        estimate = self.fit.estimate[j]
        growth = float(self._growths(j).sum())
        values = marginal.atoms()[0]
        if len(values) < 2 or not np.isfinite([*values, growth]).all():
            return None
        count = np.rint(abs(growth) / np.diff(values).min())
        if not count:
            return None
        unit = growth / count
        steps = (values - estimate) / unit
        if np.abs(steps - np.rint(steps)).max() > _ROUNDING:
            return None

        found = self.jackknives.of_own_units(j)
        if found.is_grouped:
            noise = math.sqrt((2 + 1 / count) / (marginal.size or math.inf))
            is_count = abs((marginal.moments.sd / unit) ** 2 / count - 1) < _NOISE * noise
        else:
            losses = (estimate - found.values[:, 0]) / unit
            is_count = np.minimum(abs(losses), abs(losses - 1)).max() < _ROUNDING
        sample = self.fit.own(j).samples[0]
        origin = tidy(estimate - growth, abs(unit))
        return _events(sample, count, origin, unit) if is_count else None

    def _of_no_events(self, kind: Kind, j: int) -> Events | None:
        """A sum of 0s has no events. So has an output that is 0 beside counts, as an empty bin."""
        if self.fit.estimate[j] != 0:
            return None
        part = self.fit.own(j)
        if isinstance(part, SumEvaluator) and part.is_total:
            (sample,) = part.samples
            is_plain = kind.cells and sample.weights is None and not sample.is_clustered
            return _events(sample, 0, 0.0, 1.0) if is_plain else None
        others = self.fit.outputs_of(self.fit.places[j][0])
        varying = (i for i in others if not self.fit.marginals[i].is_point)
        counts = [self._as_events(i) for i in varying]
        units = [events.unit for events in counts if events and events.origin == 0]
        if not counts or len(units) < len(counts) or not np.allclose(units, units[0], _ROUNDING, 0):
            return None
        return _events(part.samples[0], 0, 0.0, units[0])
