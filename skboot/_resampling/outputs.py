"""Describes the outputs of a resampled statistic, for the default rule and the checks."""

import itertools
from collections.abc import Sequence

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._findings import Finding
from skboot._inference.order import CEILING_ROWS, is_well_inside
from skboot._inference.providers import Basis, Outputs
from skboot._inference.rules import CLOSED_FORMS
from skboot._kinds import Constant, Counts, Fixed, Kind, Opaque, Quantile, Rough, Share, Smooth
from skboot._resampling import recognise
from skboot._resampling.jackknives import ResampledJackknives
from skboot._resampling.parts import Parts
from skboot._resampling.run import evaluate_counts
from skboot._resampling.totals import Totals
from skboot._resampling.woodruff import with_design_effect
from skboot._sample import Dependence, Sample
from skboot.statistics._base import Code, Evaluator, unexamined
from skboot.statistics._examine import examine
from skboot.statistics._examine.calls import random_units

_NOISY = 2.5
"""A jackknife standard error over this many times the bootstrap's marks an output as rough.

For a smooth output, one dominant unit can make the ratio as large as 2.1.
"""
_N_CONFIRMING = 4
"""The number of resamples that confirm what a callable's jackknife suggests."""


def _evenness(sample: Sample) -> float:
    """Satterthwaite's degrees of freedom of a weighted mean, as a share of the number of units.

    It assumes that the units have equal variances, and is 1 if they also have equal weights.
    """
    if sample.weights is None and not sample.is_clustered:
        return 1.0
    masses = sample.by_unit(np.ones(sample.n_rows) if sample.weights is None else sample.weights)
    squares = (masses / masses.max()) ** 2
    return float(squares.mean() ** 2 / (squares**2).mean())


def _confirming_counts(sample: Sample, which: int) -> Array:
    """The count of each unit in a few fixed resamples of sample number `which`."""
    resamples = (random_units(sample, 100 * (which + 1) + b) for b in range(_N_CONFIRMING))
    return np.array([np.bincount(units, minlength=sample.n_units) for units in resamples])


class ResampledOutputs(Outputs):
    """Finds the kind and the basis of each output on first use, and keeps them.

    A kind is found in three stages: `declared` by the statistic, refined by test calls of a
    callable in `_after_calls`, and checked against the replicates and the jackknife in `kind`.
    """

    def __init__(self, fit: Parts, jackknives: ResampledJackknives) -> None:
        self.fit = fit
        self.jackknives = jackknives
        self._totals = Totals(fit, jackknives)
        self._declared: dict[int, list[Kind]] = {}
        self._examined: dict[int, list[Kind]] = {}
        self._kinds: dict[int, Kind] = {}
        self._bases: dict[int, Basis] = {}

    def basis(self, j: int) -> Basis:
        k = self.fit.places[j][0]
        if k not in self._bases:
            part = self.fit.own(j)
            dependence = self.fit.dependence
            if not self.fit.has_strata(j):
                dependence &= ~Dependence.STRATA
            self._bases[k] = Basis(
                dependence,
                min(sample.stratum_sizes.sum() for sample in part.samples),
                any(s.weights is not None and not s.weights_are_copies for s in part.samples),
                evenness=min(map(_evenness, part.samples)),
                is_iterative=Code.MODEL in part.runs,
                is_descriptive=self.fit.is_distribution,
            )
        return self._bases[k]

    def declared(self, j: int) -> Kind:
        k, i = self.fit.places[j]
        if self.fit.is_distribution:
            return Opaque()
        if all(sample.is_census for sample in self.fit.own(j).samples):
            return Fixed()
        if k not in self._declared:
            with np.errstate(all="ignore"):
                self._declared[k] = self.fit.parts[k].kinds(unexamined)
        return self._declared[k][i]

    def _after_calls(self, j: int) -> Kind:
        """The declared kind or, for a callable, the kind that test calls reveal."""
        k, i = self.fit.places[j]
        if not isinstance(self.declared(j), Opaque) or self.fit.is_distribution:
            return self.declared(j)
        numbers = itertools.count()

        def examine_next(evaluator: Evaluator) -> list[Kind]:
            key = f"{Entry.EXAMINATION.of(k)} {next(numbers)}"
            return examine(evaluator, self.fit.watch.remember(key, dict))

        if k not in self._examined:
            with np.errstate(all="ignore"):
                self._examined[k] = self.fit.parts[k].kinds(examine_next)
        return self._examined[k][i]

    def kind(self, j: int) -> Kind:
        if j not in self._kinds:
            with np.errstate(all="ignore"):
                self._kinds[j] = self._find_kind(j)
        return self._kinds[j]

    def _find_kind(self, j: int) -> Kind:
        """The kind that the statistic reports, checked against the replicates and the design."""
        fit = self.fit
        marginal = fit.marginals[j]
        dependence = self.basis(j).dependence
        if marginal.moments.failed == 1:
            return Constant()
        if fit.is_distribution or Dependence.RESIZED in dependence:
            return Constant() if marginal.is_point else Opaque()
        kind = self._after_calls(j)
        if isinstance(kind, Constant):
            return kind
        if isinstance(kind, Quantile):
            return with_design_effect(kind, fit, self.jackknives, self.basis(j), j)
        if Dependence.RANDOM_SIZE in dependence and (total := self._totals.kind(kind, j)):
            return total
        if marginal.is_point:
            # Only the pseudo-row can give limits to an output that never varies.
            is_independent = (dependence & ~Dependence.CROSSED).has_independent_units
            has_limits = is_independent and kind.cells and kind.cells.is_sensitive
            return kind if has_limits else Constant()
        return self._of_varying(kind, j)

    def _of_varying(self, kind: Kind, j: int) -> Kind:
        """The kind of an output that varies, corrected by its replicates and its jackknife."""
        marginal = self.fit.marginals[j]
        dependence = self.basis(j).dependence
        kind = kind.allowing(marginal.moments.least, marginal.moments.greatest)
        if isinstance(kind, Share) and kind.is_assumed:
            kind = kind.as_kind(Opaque, cells=None)
        if Dependence.POOLED_ERRORS in dependence:
            return kind.as_kind(Rough, cells=None)
        if Dependence.SERIAL in dependence:
            return self._in_series(kind, j)
        if isinstance(self.declared(j), Opaque) and not isinstance(kind, Share | Rough):
            kind = self._by_jackknife(kind, j)
        if isinstance(kind, Counts):
            return self._totals.of_count(kind, j) or kind
        has_jackknife = isinstance(kind, Smooth) and dependence.has_independent_units
        if has_jackknife and self.jackknives.summary(j).error > _NOISY * marginal.moments.sd:
            return kind.as_kind(Rough)
        return kind

    def _in_series(self, kind: Kind, j: int) -> Kind:
        """The kind under a block scheme: rough unless the output has a cosine standard error."""
        if isinstance(kind, Rough):
            return kind
        if len(self.fit.problem.samples) > 1 or not self.jackknives.summary(j).error > 0:
            return kind.as_kind(Rough)
        return kind.as_kind(Smooth) if isinstance(kind, Opaque) else kind

    def _confirming(self, j: int) -> tuple[Array, Array]:
        """The counts of a few resamples of all the samples, and output j on each."""
        k, i = self.fit.places[j]
        part = self.fit.own(j)
        counts = [_confirming_counts(sample, which) for which, sample in enumerate(part.samples)]

        def compute() -> Array:
            with gather_warnings(log := Log()):
                return evaluate_counts(part, counts, log)

        values = self.fit.watch.remember(Entry.CONFIRMATION.of(k), compute)
        return np.hstack(counts), values[:, i]

    def _by_jackknife(self, kind: Kind, j: int) -> Kind:
        """Decide from its jackknife whether a callable or a model is a share, smooth or rough."""
        fit = self.fit
        if self.jackknives.keeps_places(j):
            return kind.as_kind(Rough)
        found = self.jackknives.of_own_units(j)
        estimate = fit.estimate[j]
        basis = self.basis(j)
        sample, *others = fit.own(j).samples
        share = None
        is_plain = not (others or basis.is_weighted or basis.is_iterative or found.is_grouped)
        has_rows = is_plain and basis.dependence.has_independent_rows
        if has_rows and recognise.has_two_steps(found, estimate):
            confirming = self._confirming(j)
            share = recognise.share_from_jackknife(kind, sample, found, estimate, *confirming)
        if share or isinstance(kind, Counts):
            return share or kind
        is_smooth = self.jackknives.is_many_valued(j)
        if not is_smooth and not found.is_grouped and not basis.is_iterative:
            sd = fit.marginals[j].moments.sd
            is_smooth = recognise.is_linear(found, estimate, sd, *self._confirming(j))
        return kind.as_kind(Smooth if is_smooth else Rough)

    def findings(self, methods: Sequence[str]) -> list[Finding]:
        """Find resized resamples, estimates at the edge of the replicates, and constant samples."""
        fit = self.fit
        samples = fit.problem.samples
        is_compared = len(samples) > 1 and not fit.is_distribution
        has_constant = is_compared and any(sample.is_constant for sample in samples)
        findings = [Finding("resample_size")] if Dependence.RESIZED in fit.dependence else []
        for j, (marginal, method) in enumerate(zip(fit.marginals, methods, strict=True)):
            if (
                marginal.is_point
                or method == "mid_p"
                or (method == "envelope" and self.kind(j).cells)
            ):
                continue
            is_at_edge = method not in CLOSED_FORMS and marginal.is_at_edge(fit.estimate[j])
            # A median of ratings lies at the edge only because of ties.
            if is_at_edge and not is_well_inside(self.declared(j)):
                is_reached = marginal.split(fit.estimate[j : j + 1])[1][0]
                findings.append(
                    Finding("estimate_at_edge" if is_reached else "estimate_outside", j)
                )
            is_still = is_compared and (has_constant or self._has_still_sample(j, method))
            if is_still and not self._totals.varies_with_mass(j):
                findings.append(Finding("constant_sample", j))
        return findings

    def _has_still_sample(self, j: int, method: str) -> bool:
        """Whether no row of one sample moves the output, as when none passes a threshold."""
        if method != "envelope" or not isinstance(self.declared(j), Opaque):
            return self.declared(j).has_constant_sample
        k, i = self.fit.places[j]
        return any(np.ptp(one.values[:, i]) == 0 for one in self.jackknives.of_part(k))

    def is_set_by_data(self, j: int, side: int, end: tuple[float, float]) -> bool:
        fit = self.fit
        part = fit.own(j)
        if fit.is_distribution or Dependence.RESIZED in fit.dependence or Code.MODEL in part.runs:
            return False
        if any(sample.count_rows_within(*end) >= CEILING_ROWS for sample in part.samples):
            return False
        kind = self.kind(j)
        low = end[0] - 1e-9 * abs(end[0])
        high = end[1] + 1e-9 * abs(end[1])
        if low <= kind.bounds[side] <= high:
            return False
        # The most extreme replicate need not be the most extreme value that a resample can give.
        if isinstance(kind, Quantile):
            last = kind.values[-side]
        else:
            last = (kind.probed or kind.extremes)[side]
        is_passed = last > high if side else last < low
        return fit.marginals[j].size is None or not is_passed
