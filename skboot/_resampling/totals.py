"""Recognises totals and counts, which need other limits if the number or weight of rows varies."""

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
"""The tolerance for lying on the lattice of a count, as a fraction of one step."""
_NOT_DRAWN = 1e12
"""The number of rows that stands for the infinite population of a Poisson sample."""
_NOISE = 4
"""A count's replicates must have the Poisson variance to within this many Monte Carlo errors."""


def _events(sample: Sample, count: float, origin: float, unit: float) -> Events:
    """The kind of a Poisson count, whose value is ``origin + unit * count``.

    The pseudo-row needs a table, so the events are one cell and the rows not drawn are another.
    """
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
        """Whether doubling some sample moves output j by over half its standard error.

        Samples are doubled one at a time, since doubling both leaves a ratio of totals unchanged.
        """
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
        """Whether output j is a total whose rows vary in number or weight between resamples.

        Such a total varies even if its rows are all alike.
        """
        return (
            not self._has_fixed_mass(j)
            and Code.MODEL not in self.fit.own(j).runs
            and self._is_total(j)
        )

    def of_count(self, kind: Counts, j: int) -> Kind | None:
        """A smooth kind for a count whose rows vary in number or weight, and otherwise None.

        Such a count is not a share of a fixed number of trials, and keeps only a bound of 0.
        """
        if not self.varies_with_mass(j):
            return None
        low = 0.0 if kind.bounds[0] == 0 else -math.inf
        high = 0.0 if kind.bounds[1] == 0 else math.inf
        return kind.as_kind(Smooth, bounds=(low, high), extremes=(low, high))

    def kind(self, kind: Kind, j: int) -> Kind | None:
        """The kind of a total or a count in a sample of random size, or None for other outputs."""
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
        """The kind of output j if it is a Poisson count, and otherwise None.

        The replicates must lie on a lattice, and deleting a row must remove one step or none. If
        rows are deleted in groups, the variance in steps must equal the count instead.
        """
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
        """The kind of a Poisson count of 0, if that is what the constant output j is.

        It is so if it is a built-in sum of zeros, or if the outputs of its part that vary are all
        counts in one unit, as for an empty bin of a histogram.
        """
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
