"""Finds out, with a few calls, whether a callable reads something that resampling changes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from skboot._common.layout import Key
from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._findings import Finding, where
from skboot._inference.marginal import Marginal
from skboot._resampling.problem import Problem
from skboot._sample import Batch, IndexBatch
from skboot.statistics._base import Code, Evaluator

_MOST_CALLS = 10
"""The budget of extra calls that `fit` makes to find out what a callable reads."""
_MOST_DRAWS = 1 << 20
"""The order of the rows is probed only for resamples of up to this many rows or clusters."""
_NOTABLE = 0.03
"""The least change from reordering the rows that a sampled fit reports.

It is a fraction of the width of the central 90% of the replicates, and about a tenth of a standard
error.
"""
_TRACE = 1e-4
"""The least change that an exact fit reports, in the same units: just above rounding."""
_LEAST_SHARE = 0.005
"""An output must be absent from this share of the resamples for its absence to be checked."""
_MARKED = 4.0
"""The shift of an output when another is absent, in standard deviations, that is reported."""
_MOST_ABSENT = 32
"""The most outputs whose absence is checked, starting with the most often absent."""
_N_PORTIONS = 8
"""The number of portions of the clusters that are doubled, and deleted, in turn."""
_PILED = 3.0
"""Doubling clusters may move a sound statistic up to this many times as far as deleting them."""

Units = list[Array]
"""One resample of each sample."""


def central_widths(marginals: Sequence[Marginal]) -> Array:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num([np.ptp(m.rough_quantile(np.array([0.05, 0.95]))) for m in marginals])


def check_callables(
    problem: Problem,
    estimate: Array,
    marginals: Sequence[Marginal],
    values: Callable[[int], tuple[Array, Array | None]],
    drawn: Callable[[int], Units] | None = None,
) -> list[Finding]:
    """Probe each callable, in its greatest level, under independent draws of rows or clusters.

    `values` gives a part's replicates and their probabilities, and `drawn` the resample behind a
    replicate. An exact fit has none.
    """
    findings = list[Finding]()
    readings = problem.options.readings.values()
    spent = max((reading.calls for reading in readings), default=0)
    readers = {key for reading in readings for key in reading.relabelling.readers}
    with gather_warnings(Log()), np.errstate(all="ignore"):
        for alike in _callables(problem.evaluator):
            k, part, own = max(alike, key=lambda one: one.evaluator.own.samples[0].n_rows)
            found = []
            if sum(max(s.n_draws, s.own_counts.sum()) for s in part.samples) <= _MOST_DRAWS:
                widths = central_widths(marginals[own])
                wildest = None
                if drawn:
                    wildest = drawn(np.nansum(abs(values(k)[0] - estimate[own]), axis=1).argmax())
                probe = _Probe(part, estimate[own], widths, _MOST_CALLS - spent)
                found = probe.order(wildest)
                found += _check_copies(part, [key in readers for key in part.own.layout.keys])
            by_key = {part.layout.keys[one.output or 0]: one for one in found}
            for k, part, own in alike:
                keys = enumerate(part.layout.keys)
                found = [by_key[key]._replace(output=i) for i, key in keys if key in by_key]
                failed = np.array([marginal.moments.failed for marginal in marginals[own]])
                if np.ptp(failed) >= _LEAST_SHARE:
                    found += _check_absences(part, failed, *values(k))
                findings += [one._replace(output=own.start + (one.output or 0)) for one in found]
    return findings


def check_positions(problem: Problem, marginals: Sequence[Marginal]) -> list[Finding]:
    """Under a block scheme, find the biased outputs that change when the series is rotated.

    A rotation keeps all but one pair of neighbours, so it moves only what reads the row number.
    """
    evaluator = problem.evaluator
    errors = np.array([marginal.moments.sd for marginal in marginals])
    biases = np.array([marginal.moments.mean for marginal in marginals]) - evaluator.estimate
    is_biased = np.abs(biases) > errors
    if not (Code.CALLABLE in evaluator.runs and is_biased.any()):
        return []
    sizes = [sample.n_units for sample in problem.samples]
    rotated = [IndexBatch(np.roll(np.arange(n), n // 2)[np.newaxis], n) for n in sizes]
    with gather_warnings(Log()), np.errstate(all="ignore"):
        changes = evaluator.evaluate(rotated, Log())[0] - evaluator.estimate
        # The blocks' joins bias a statistic of neighbours far more than one more join does.
        is_moved = np.abs(changes) > np.abs(biases) / 2
        return where("blocks_move_rows", is_biased & is_moved, np.abs(biases) / errors)


class _Part(NamedTuple):
    number: int
    evaluator: Evaluator
    outputs: slice


def _callables(evaluator: Evaluator) -> list[list[_Part]]:
    """For each callable that is cheap enough to probe, its part in each level and model."""
    layout = evaluator.layout
    stop = 0
    by_labels = defaultdict[Key, list[_Part]](list)
    for k, part in enumerate(evaluator.parts() if Code.CALLABLE in evaluator.runs else ()):
        own = slice(stop, stop := stop + part.layout.size)
        if Code.CALLABLE in part.runs and Code.MODEL not in part.runs:
            by_labels[layout.keys[own.start][: len(layout.factors)]].append(_Part(k, part, own))
    return [list(filter(None, alike)) for alike in zip_longest(*by_labels.values())]


class _Probe:
    """Compares the values of one part on the same rows, put differently. It has `calls` left."""

    def __init__(self, part: Evaluator, estimate: Array, widths: Array, calls: int) -> None:
        self.part = part
        self.samples = part.samples
        self.estimate = estimate
        self.widths = widths
        self.calls = calls
        self.generator = np.random.default_rng(0)
        floats = [c for s in self.samples for c in s.stored_values() if c.dtype.kind == "f"]
        self.rounding = max([1e-12, *(16 * float(np.finfo(c.dtype).eps) for c in floats)])
        # An output that is nothing but rounding, such as a mean of residuals, has no scale.
        noise = self.rounding * max([0.0, *(np.nanmax(abs(c), initial=0.0) for c in floats)])
        self.noise = np.where(widths < noise, noise, 0.0)

    def _on(self, batches: Sequence[Batch]) -> Array:
        self.calls -= 1
        return self.part.evaluate(batches, Log())[0]

    def _value(self, units: Units) -> Array:
        pairs = zip(units, self.samples, strict=True)
        return self._on([IndexBatch(one[np.newaxis], sample.n_units) for one, sample in pairs])

    def _differs(self, first: Array, second: Array, share: float) -> Array:
        return abs(first - second) > share * self.widths + self.rounding * abs(first) + self.noise

    def _draw(self) -> Units:
        edges = (np.repeat([s.strata[:-1], s.strata[1:]], s.draws, axis=1) for s in self.samples)
        return [self.generator.integers(*one) for one in edges]

    def _shuffled(self, units: Array) -> Array:
        return self.generator.random(len(units))

    def _sorted(self, units: Units, key: Callable[[Array], Array]) -> Units:
        """Within each stratum, whose rows keep their places in every resample."""
        pairs = zip(units, self.samples, strict=True)
        return [one[np.lexsort([key(one), s.stratum_of_unit[one]])] for one, s in pairs]

    def _orders(
        self, own: Units, usual: Array, wildest: Units | None
    ) -> Iterator[tuple[Array, Array]]:
        """Pairs of values on the same rows in two orders. Some calls are left for what follows."""
        may_swap = len(usual) > 1 and not any(sample.is_clustered for sample in self.samples)
        half = (self.calls + 1) // 2
        kept = self.calls - 2 if wildest is None else 2 if may_swap else half
        if not self.samples[0].is_distribution:
            yield usual, self.estimate
        yield usual, self._value(self._sorted(own, np.negative))
        if wildest and may_swap:
            # Outputs may swap only on rare resamples, whose ties may fairly be broken by order.
            pair = self._value(wildest), self._value(self._sorted(wildest, abs))
            if self._is_swap(*pair):
                yield pair
        while self.calls > kept:
            yield usual, self._value(self._sorted(own, self._shuffled))
        while wildest is None and self.calls >= 2:
            some = self._draw()
            yield self._value(some), self._value(self._sorted(some, abs))

    def _is_swap(self, first: Array, second: Array) -> bool:
        return np.allclose(np.sort(first), np.sort(second), 1e3 * self.rounding, 0, equal_nan=True)

    def _is_confirmed(self, suspects: Array) -> Array | bool:
        """Whether a dependence on order is more than the breaking of a tie.

        A mask from outside fits only one number of rows, and other rows seldom have a tie too.
        """
        if self.calls < 3:
            return True
        fewer = [units[:-1] for units in self._draw()]
        value = self._value(fewer)
        if np.isnan(value).all():
            return np.isnan(value)
        differs = np.isnan(value)
        for key in (abs, np.negative, self._shuffled, self._shuffled)[: self.calls - 1]:
            differs |= self._differs(value, self._value(self._sorted(fewer, key)), _TRACE)
            if differs[suspects].all():
                break
        return differs

    def order(self, wildest: Units | None) -> list[Finding]:
        """Outputs that depend on the rows' positions. `wildest` is None for an exact fit."""
        own = [sample.own_units for sample in self.samples]
        own = self._draw() if self.samples[0].is_distribution else own
        usual = self._value(own)
        for first, second in self._orders(own, usual, wildest):
            differs = self._differs(first, second, _TRACE if wildest is None else _NOTABLE)
            if not differs.any():
                continue
            if wildest is None:
                return where("order_dependence", differs)
            if not (is_swap := self._is_swap(first, second)):
                differs &= self._is_confirmed(differs)
            while self.calls > 0 and differs.any():  # Randomness of its own is no fault.
                again = self._value(own)
                if not (is_swap and self._is_swap(again, usual)):
                    differs &= abs(again - usual) < abs(first - second) / 30
            return where("position_dependence", differs)
        return []


def _check_copies(part: Evaluator, reads_labels: Sequence[bool]) -> list[Finding]:
    """Find the outputs that read the clusters' labels, and seem to merge the copies of a cluster.

    Doubling some clusters moves a sound statistic about as far as deleting them does. If it groups
    by the labels, the copies either leave each group's mean as it was, or pile up in its total.
    """
    if not any(reads_labels) or any(s.crossing is not None for s in part.samples):
        return []
    generator = np.random.default_rng(0)
    owns = [sample.own_units for sample in part.samples]
    portions = [generator.permutation(len(own)) % _N_PORTIONS for own in owns]

    def value(portion: int, copies: int) -> Array:
        batches = [
            IndexBatch(own.repeat(np.where(of_unit == portion, copies, 1))[np.newaxis], s.n_units)
            for own, of_unit, s in zip(owns, portions, part.samples, strict=True)
        ]
        return part.evaluate(batches, Log())[0]

    usual = value(0, 1)

    def changes(copies: int) -> Array:
        values = np.array([value(portion, copies) for portion in range(_N_PORTIONS)])
        return np.where(np.isclose(values, usual, 1e-9, 0), 0.0, abs(values - usual))

    doubled = changes(2)
    deleted = changes(0)
    are_ignored = ~doubled.any(axis=0)
    are_piled = doubled.sum(axis=0) > _PILED * deleted.sum(axis=0)
    is_sensitive = (deleted > 0).mean(axis=0) > 0.5
    return where("merged_copies", (are_ignored | are_piled) & is_sensitive & reads_labels)


def _check_absences(
    part: Evaluator, failed: Array, values: Array, probabilities: Array | None
) -> list[Finding]:
    """Outputs that take other values where another is absent, as when a reference level is."""
    weights = np.full(len(values), 1 / len(values)) if probabilities is None else probabilities
    is_known = np.isfinite(values)
    findings = dict[int | None, Finding]()
    values = np.where(is_known, values - part.estimate, 0.0)
    for i in np.argsort(-failed)[:_MOST_ABSENT]:
        masks = (weights * is_known[:, i], weights * ~is_known[:, i])
        present, absent = (mask[:, np.newaxis] * is_known for mask in masks)
        usual, other = ((one * values).sum(0) / one.sum(0) for one in (present, absent))
        sd = np.sqrt((present * (values - usual) ** 2).sum(0) / present.sum(0))
        shifts = abs(other - usual) / (sd + 1e-9 * (abs(part.estimate) + abs(usual)))
        is_marked = (shifts > _MARKED) & (absent.sum(0) >= _LEAST_SHARE)
        for one in where("shift_when_absent", is_marked, absent.sum(0), name=part.layout.names[i]):
            findings.setdefault(one.output, one)
    return list(findings.values())
