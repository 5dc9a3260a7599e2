"""The jackknives of a resampled statistic: found part by part, kept, and joined on demand."""

import itertools
import math
from collections import OrderedDict
from collections.abc import Sequence
from typing import cast

import numpy as np

from skboot._common.checks import check_memory
from skboot._common.log import Log
from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._inference.influences import cosines_for
from skboot._inference.jackknife import Jackknife, JackknifeSummary
from skboot._inference.providers import Jackknives
from skboot._resampling import jackknife
from skboot._resampling.domains import is_domain, with_absent_units
from skboot._resampling.parts import Parts
from skboot._sample import Dependence, Sample
from skboot.schemes._deletions import of_some_units
from skboot.statistics._base import Code, Evaluator
from skboot.statistics._examine import MOST_CALLS, MOST_EVENTS
from skboot.statistics._levels import Level, Levels

_LEAST_BUDGET = 200
"""The calls that a default interval may make: as many as the fit made, but at least this."""
_CHECKS = 10
"""The calls set aside to check that a function is unchanged, and to confirm its jackknife."""
_MOST_KEPT = 1 << 22
"""How many values of the recent jackknives of built-ins are kept."""
_BYTES_PER_UNIT = 100
"""The rough memory that a jackknife needs for each unit, in bytes."""


class ResampledJackknives(Jackknives):
    def __init__(self, fit: Parts) -> None:
        self.fit = fit
        self._kept = OrderedDict[tuple[int, bool, bool], list[Jackknife]]()
        self._n_kept = 0
        self._summaries: dict[int, JackknifeSummary] = {}
        self._degrees: dict[int, tuple[float, float]] = {}
        self._accelerations: dict[int, float] = {}

    def _most_calls(self, part: Evaluator) -> int | None:
        """The most deletions that `part` can afford in each sample, or None if it is cheap."""
        if part.is_cheap:
            return None
        budget = max(self.fit.n_resamples, _LEAST_BUDGET) - _CHECKS
        budget -= MOST_EVENTS if Code.MODEL in part.runs else MOST_CALLS
        return int(min(budget // len(part.samples), jackknife.MOST_DELETIONS))

    def _delete(self, k: int, which: int, grouped: bool, whole: bool) -> Jackknife:
        """Compute the jackknife of part k on sample `which`.

        A level deletes pieces of its own rows, unless they must be pieces of the `whole` sample.
        """
        fit = self.fit
        part = fit.parts[k] if whole or Dependence.SERIAL in fit.dependence else fit.parts[k].own

        def estimate(samples: Sequence[Sample]) -> Array:
            return fit.problem.bind(samples).parts()[k].estimate

        n_units = part.samples[which].n_units
        way_out = 'method="percentile" needs none.'
        check_memory(_BYTES_PER_UNIT * n_units, f"The jackknife of {n_units:,} rows", way_out)
        with fit.watch.counting("bca", k) as log:
            if fit.is_distribution:
                found = jackknife.perturb(estimate, fit.problem.samples, which)
            else:
                design = fit.designs[which]
                most = self._most_calls(part)
                found = jackknife.delete(
                    part, which, design, fit.problem.runner, log, grouped, most
                )
            log.count(found.values)
        return found

    def of_part(self, k: int, grouped: bool = False, whole: bool = False) -> list[Jackknife]:
        """The jackknife of part k on each sample. A callable's or a model's is stored with the fit.

        A built-in's is cheap to compute again, so only the most recent ones are kept.
        """
        fit = self.fit
        part = fit.parts[k]

        def compute() -> list[Jackknife]:
            return [self._delete(k, which, grouped, whole) for which in range(len(fit.designs))]

        if not part.is_cheap:
            name = f"{Entry.JACKKNIFE_VALUES.of(k)}{' grouped' * grouped}{' whole' * whole}"
            stored = fit.watch.remember(name, lambda: [*map(tuple, compute())])
            return [Jackknife(*fields) for fields in stored]
        key = k, grouped, whole
        found = self._kept.pop(key, None)
        if found is None:
            if Code.FORMULA in part.runs:
                fit.watch.check()
            found = compute()
            self._n_kept += sum(one.values.size for one in found)
        while self._kept and self._n_kept > _MOST_KEPT:
            self._n_kept -= sum(one.values.size for one in self._kept.popitem(last=False)[1])
        self._kept[key] = found
        return found

    def of_own_units(self, j: int) -> Jackknife:
        """The jackknife of output j on its own rows, without any piece for absent units."""
        k, i = self.fit.places[j]
        return Jackknife.join([one.select([i]) for one in self.of_part(k)])

    def of_output(self, j: int) -> Jackknife:
        """The jackknife that gives the variance of output j, with absent units included."""
        k = self.fit.places[j][0]
        return self._together([j], math.inf, whole=is_domain(self.fit.parts[k]))

    def of(self, outputs: Sequence[int], most: float = math.inf) -> Jackknife:
        fit = self.fit
        evaluator = fit.problem.evaluator
        is_split = isinstance(evaluator, Levels) and not fit.is_distribution
        if not is_split or Dependence.SERIAL in fit.dependence:
            return self._together(outputs, most)
        # Levels of independent rows are independent, although they share buckets.
        are_apart = (
            cast(Levels, evaluator).are_disjoint or evaluator.samples[0].are_rows_independent
        )
        by_level = itertools.groupby(outputs, lambda j: id(self._level(j).units))
        levels = [list(some) for _, some in by_level]
        if (
            not are_apart
            or (Dependence.CROSSED in fit.dependence and len(levels) > 1)
            or any(is_domain(self._level(some[0])) for some in levels)
        ):
            return self._together(outputs, most, whole=True)
        most = max(most / len(levels), jackknife.MOST_DELETIONS)
        found = [self._together(some, most) for some in levels]
        return Jackknife.side_by_side(found, fit.estimate[list(outputs)])

    def _level(self, j: int) -> Level:
        return cast(Level, self.fit.parts[self.fit.places[j][0]])

    def _by_part(self, outputs: Sequence[int]) -> list[tuple[int, list[int]]]:
        """Group the `outputs` by part: the number of each part, and their positions in it."""
        places = (self.fit.places[j] for j in outputs)
        return [(k, [i for _, i in some]) for k, some in itertools.groupby(places, lambda p: p[0])]

    def _together(self, outputs: Sequence[int], most: float, whole: bool = False) -> Jackknife:
        """The jackknife of some outputs on the same pieces, which are groups if over `most`.

        With `whole`, the outputs are levels and the pieces are those of the whole sample.
        """
        parts = self._by_part(outputs)
        numbers = [k for k, _ in parts]
        own = [self.of_part(k) for k in numbers]
        estimate = self.fit.estimate[list(outputs)]
        joined = []
        for which, sample in enumerate(self.fit.problem.samples):
            found = [one[which] for one in own]
            units = None
            if whole and (sample.survey or len(sample.draws) > 1):
                units = np.unique(np.concatenate([self._level(j).units for j in outputs]))
            elif whole:
                units = np.arange(sample.n_units)
            size = max(len(one.values) for one in found) if units is None else len(units)
            if size > most or any(one.is_grouped for one in found):
                found = self._in_groups(numbers, which, found, whole, size > most)
                units = None
            elif units is not None:
                found = [self._spread(k, one, units) for k, one in zip(numbers, found, strict=True)]
            values = [one.select(some).values for one, (_, some) in zip(found, parts, strict=True)]
            together = found[0]._replace(values=np.hstack(values) if len(values) > 1 else values[0])
            joined.append(with_absent_units(together, estimate, sample, units))
        return Jackknife.join(joined)

    def _in_groups(
        self,
        parts: Sequence[int],
        which: int,
        found: Sequence[Jackknife],
        whole: bool,
        are_many: bool,
    ) -> list[Jackknife]:
        """The jackknives of some `parts` on the same groups, as many as all can afford."""
        limits = [self._most_calls(self.fit.parts[k]) for k in parts]
        most = min(filter(None, limits), default=None)
        are_alike = not (whole or are_many) and len({len(one.values) for one in found}) == 1
        if are_alike and Dependence.CROSSED in self.fit.dependence:
            return list(found)
        grouped = []
        for k, limit, one in zip(parts, limits, found, strict=True):
            if limit != most and most is not None:
                part = self.fit.parts[k] if whole else self.fit.parts[k].own
                runner = self.fit.problem.runner
                design = self.fit.designs[which]
                one = jackknife.delete(part, which, design, runner, Log(), True, most)
            elif whole or not one.is_grouped or Dependence.CROSSED in self.fit.dependence:
                one = self.of_part(k, True, whole)[which]
            grouped.append(one)
        return grouped

    def _spread(self, k: int, own: Jackknife, units: Array) -> Jackknife:
        """A level's jackknife on some `units` of the whole sample, which include its own."""
        level = cast(Level, self.fit.parts[k])
        values = np.tile(level.estimate, (len(units), 1))
        values[units.searchsorted(level.units)] = own.values
        return of_some_units(level.samples[0], units).jackknife(values)

    def runs_of(self, evaluator: Evaluator, log: Log) -> Jackknife:
        """The jackknife that deletes short runs of a series.

        Each deletion joins two rows that were not neighbours, so single rows are not deleted.
        """
        n = evaluator.samples[0].n_units
        length = max(n // (3 * cosines_for(n)), 2)
        most = min(filter(None, map(self._most_calls, [self.fit.problem.evaluator])), default=n)
        return jackknife.delete_runs(evaluator, length, self.fit.problem.runner, log, most)

    def _runs_of_part(self, k: int) -> Jackknife:
        def compute() -> tuple[Array, ...]:
            with self.fit.watch.counting("bca", k) as log:
                found = self.runs_of(self.fit.parts[k], log)
                log.count(found.values)
            return tuple(found)

        return Jackknife(*self.fit.watch.remember(Entry.SERIAL_JACKKNIFE.of(k), compute))

    def runs(self, outputs: Sequence[int]) -> tuple[Jackknife, int]:
        found = [self._runs_of_part(k).select(some) for k, some in self._by_part(outputs)]
        values = np.hstack([one.values for one in found])
        return found[0]._replace(values=values), self.fit.problem.samples[0].n_units

    def by_row(self, outputs: Sequence[int]) -> tuple[Array, Jackknife]:
        fit = self.fit
        if fit.problem.samples[0].n_buckets:
            raise ValueError("This fit kept only buckets, so it has no influence of rows to show.")
        whole = isinstance(fit.problem.evaluator, Levels) and not fit.is_distribution
        parts = self._by_part(outputs)
        own = [self.of_part(k) for k, _ in parts]
        if any(one.is_grouped for by_sample in own for one in by_sample):
            raise ValueError(
                "The jackknife deletes groups of rows here, because of the design, the size of the "
                "data or a small n_resamples, so single rows have no influence to show."
            )
        every = np.arange(fit.problem.samples[0].n_units)
        by_part = []
        for (k, some), by_sample in zip(parts, own, strict=True):
            one = self._spread(k, by_sample[0], every) if whole else Jackknife.join(by_sample)
            by_part.append(one.select(some))
        found = by_part[0]._replace(values=np.hstack([one.values for one in by_part]))
        positions = []
        first = 0
        for sample in fit.problem.samples:
            rows = np.unique(sample.units, return_index=True)[1]
            positions.append(first + sample.given_positions(rows))
            first += sample.n_given
        return np.concatenate(positions), found

    def summary(self, j: int) -> JackknifeSummary:
        fit = self.fit
        if j not in self._summaries:
            if Dependence.SERIAL in fit.dependence:
                sd = fit.marginals[j].moments.sd
                found = self.runs([j])[0].serial_summary(0, fit.n_units(j), fit.estimate[j], sd)
            elif fit.has_strata(j):
                sd = fit.marginals[j].moments.sd
                found = self.of_output(j).stratified_summary(0, fit.estimate[j], sd)
            else:
                found = self.of_output(j).summary(0, fit.estimate[j])
                if Dependence.CROSSED not in fit.dependence:  # This spares BCa a second pass.
                    self._accelerations[j] = found.skewness / 6
            self._summaries[j] = found
        return self._summaries[j]

    def acceleration(self, j: int) -> float:
        if j not in self._accelerations:
            self._accelerations[j] = self.of_output(j).acceleration(0)
        return self._accelerations[j]

    def degrees_of_freedom(self, j: int) -> tuple[float, float]:
        if j not in self._degrees:
            self._degrees[j] = self._degrees_of_freedom(j)
        return self._degrees[j]

    def _degrees_of_freedom(self, j: int) -> tuple[float, float]:
        n = self.fit.n_units(j)
        samples = self.fit.own(j).samples
        n_strata = sum(len(sample.draws) for sample in samples)
        is_unbiased = all(sample.survey or sample.has_random_size for sample in samples)
        if n_strata == 1 and Dependence.CROSSED not in self.fit.dependence:
            n_pieces = max(n / (self.fit.designs[0].block_length or 1), 2)
            return n_pieces - 1, 1.0 if is_unbiased else n_pieces / (n_pieces - 1)
        if self.keeps_places(j):  # As for strata of equal variances.
            df = max(n - n_strata, 1)
            return df, 1.0 if is_unbiased else n / df
        return self.of_output(j).degrees_of_freedom(0)

    def keeps_places(self, j: int) -> bool:
        """Whether a callable of stratified rows fails on every deletion, and has no jackknife.

        That happens if it relies on the positions of rows, as when it applies a fixed mask.
        """
        part = self.fit.own(j)
        if Code.CALLABLE not in part.runs or len(part.samples[0].draws) == 1:
            return False
        return bool(np.isnan(self.of_own_units(j).values).all())

    def is_many_valued(self, j: int) -> bool:
        """Whether the jackknife of output j takes many distinct values in some sample."""
        k, i = self.fit.places[j]
        pairs = zip(self.fit.own(j).samples, self.of_part(k), strict=True)
        return any(jackknife.is_smooth(sample, one, i) for sample, one in pairs)
