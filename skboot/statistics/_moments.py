"""Evaluates a `Formula` on a column, a pair of columns or a block of them, without cancellation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.scale import power_of_two
from skboot._common.typing import Array
from skboot._kinds import POSITIVE, REAL, Bounds, Kind, Share, Smooth, share_cells
from skboot._sample import Batch, Sample
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Evaluator, in_blocks
from skboot.statistics._categories import Categories, Category, ColumnKey, category_of
from skboot.statistics._count_kinds import cell_values, count_kinds
from skboot.statistics._formulas import Formula, Frame
from skboot.statistics._sums import SumEvaluator

_AVERAGES = (formulas.MEAN, formulas.SUM, formulas.RATIO)
_TINY_STEP = 1e-40
"""The imaginary step of the complex-step derivative."""


def _weighted_medians(column: Array, masses: Array) -> Array:
    order = np.argsort(column)
    cumulative = masses[:, order].cumsum(axis=1)
    return column[order[(2 * cumulative >= cumulative[:, -1:]).argmax(axis=1)]]


def _centre_and_scale(x: Array, low: Array, high: Array, cancels: bool) -> tuple[Any, Any]:
    """Floats for a column, and for a block a row for each of its columns."""
    some = np.sort(x[..., :: 1 + x.shape[-1] // 256])
    centre = some[..., some.shape[-1] // 2]
    if not cancels:  # A plain sum gains from a centre only where subtracting it is exact.
        centre = np.where(np.maximum(high - centre, centre - low) > abs(centre) / 2, 0.0, centre)
    scale = power_of_two(np.maximum(high - centre, centre - low))
    return (float(centre), float(scale)) if x.ndim == 1 else (centre[:, None], scale[:, None])


def _products(formula: Formula, scaled: Sequence[Array]) -> list[Array]:
    factors = ([scaled["xy".index(letter)] for letter in term] for term in formula.terms)
    return [math.prod(rest, start=first) for first, *rest in factors]


class SourceColumns(NamedTuple):
    """Where in the data some columns come from."""

    categories: Categories
    places: Sequence[ColumnKey]


def _describe(evaluator: Any) -> list[Kind]:
    if evaluator._is_block:
        return [kind for part in evaluator.parts() for kind in _describe(part)]
    return [evaluator.kind()]


class MomentEvaluator(SumEvaluator):
    """A `Formula` of ``columns``, which are x or x and y.

    x may be a block of columns, of shape (n_outputs, n_rows). Its parts are the single columns.
    """

    def __init__(
        self,
        sample: Sample,
        columns: Sequence[Any],
        name: str | Layout,
        formula: Formula,
        bounds: Bounds = REAL,
        ddof: float = 1.0,
        origins: SourceColumns | None = None,
    ) -> None:
        """`origins` are the columns of the data that x and y are, or the rows of a block are."""
        self.origins = origins
        self.columns = columns
        self.formula = formula
        self.bounds = bounds
        self.ddof = float(ddof)
        self.is_total = formula == formulas.SUM
        arrays = [np.asarray(column) for column in columns]
        ranges = [(x.min(axis=-1), x.max(axis=-1)) for x in arrays]
        frames = [
            _centre_and_scale(x, *ends, formula.guard > 0)
            for x, ends in zip(arrays, ranges, strict=True)
        ]
        self.frame = Frame(formula.guard, self.ddof, *frames[0], *frames[-1])
        scaled = [(x - centre) / scale for x, (centre, scale) in zip(arrays, frames, strict=True)]
        self._is_block = arrays[0].ndim > 1
        layout = Layout.scalar(name) if isinstance(name, str) else name
        function = partial(formula.function, self.frame)
        super().__init__(sample, _products(formula, scaled), function, layout, _describe)
        for part, value, _ in self._cancelled(self.estimate[np.newaxis]):
            value[:] = part.about_own_centre(self._own_masses[np.newaxis], self._own_sums()[0])

    @cached_property
    def _by_column(self) -> list["MomentEvaluator"]:
        members = []
        for j, (x, key) in enumerate(zip(self.columns[0], self.layout.keys, strict=True)):
            origins = self.origins and SourceColumns(
                self.origins.categories, [self.origins.places[j]]
            )
            layout = Layout((), (key,))
            members.append(
                MomentEvaluator(
                    self.sample, [x], layout, self.formula, self.bounds, self.ddof, origins
                )
            )
        return members

    def parts(self) -> list[Evaluator]:
        return list(self._by_column) if self._is_block else [self]

    def kind(self) -> Kind:
        """The kind of a single output: a function of counts if each column has two values."""
        x = self.columns[0]
        # Of two columns, a ratio's numerator of zeros is enough.
        is_flat = x.min() == x.max() and (len(self.columns) == 1 or x[0] == 0)
        kind = Smooth(bounds=self.bounds, has_constant_sample=is_flat)
        if self.formula == formulas.VARIATION:  # It can change its sign only through a pole.
            kind = replace(kind, bounds=POSITIVE if self.estimate[0] >= 0 else (-math.inf, 0.0))
        if self.formula in _AVERAGES:
            kind = replace(kind, is_average=True, extremes=self._extremes())
        categories = self._categories()
        if self.sample.is_distribution:
            return kind
        if None in categories:
            is_rate = self.formula == formulas.RATIO and is_flat and categories[0]
            return self._of_no_events(kind, categories[0]) if is_rate else kind
        frame = self.frame._replace(guard=0.0)
        scales = (frame.x_centre, frame.x_scale), (frame.y_centre, frame.y_scale)
        scaled = [
            (np.array(values, float) - centre) / scale
            for values, (centre, scale) in zip(cell_values(categories), scales, strict=False)
        ]
        columns = list(zip(self.columns, categories, strict=True))
        function = partial(self.formula.function, frame)
        terms = _products(self.formula, scaled)
        return count_kinds(self.sample, [kind], columns, terms, function)[0]

    def _of_no_events(self, kind: Kind, numerator: Category) -> Kind:
        """A ratio whose numerator is all 0 is a share of the rows, in units of the denominator."""
        masses = self.sample.row_masses(self.sample.own_counts)
        event = max(numerator.values, key=abs)
        ends = 0.0, float(event / np.average(self.columns[1], weights=masses))
        trials = self.sample.effective_size(np.ones(self.sample.n_rows))
        return kind.as_kind(
            Share,
            bounds=POSITIVE if ends[1] > 0 else (-math.inf, 0.0),
            extremes=REAL,
            cells=share_cells(self.sample, 0.0, trials, ends),
            trials=trials,
            ends=ends,
            is_assumed=numerator.is_assumed,
        )

    def _categories(self) -> list[Any]:
        if self.origins:
            pairs = zip(self.origins.places, self.columns, strict=True)
            return [self.origins.categories.at(place, column) for place, column in pairs]
        # Computed values, such as losses, that happen to be constant say nothing of other values.
        found = [category_of(x, self.sample.stratum_sizes.sum()) for x in self.columns]
        return [None if one is None or one.is_assumed else Category(one.values) for one in found]

    def _extremes(self) -> Bounds:
        values = self.columns[0]
        if self.formula == formulas.RATIO:
            with np.errstate(all="ignore"):
                values = values / self.columns[1]
        elif self.formula == formulas.SUM:
            values = values * self.sample.row_masses(self.sample.own_counts).sum()
        return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))

    def _cancelled(self, values: Array) -> Iterator[tuple["MomentEvaluator", Array, Array]]:
        """For each output that the guard made NaN: its part, its column of `values`, and where."""
        for j in np.flatnonzero(np.isnan(values).any(axis=0)) if self.formula.guard else ():
            part = self._by_column[j] if self._is_block else self
            yield part, values[:, j], np.flatnonzero(np.isnan(values[:, j]))

    def about_own_centre(self, counts: Array, n_rows: Any = None) -> Array:
        """The value on each count vector, slowly but with no cancellation."""
        sample = self.sample
        scaled = []
        frames = []
        masses = sample.row_masses(counts)
        for column in self.columns:
            centres = _weighted_medians(column, masses)
            deviations = np.where(masses > 0, column - centres[:, np.newaxis], 0.0)
            scales = power_of_two(np.abs(deviations).max(axis=1))
            scaled.append(deviations / scales[:, np.newaxis])
            frames.append((centres, scales))
        if n_rows is None:
            n_rows = (counts[:, sample.units] * sample.copies).sum(axis=1)
        sums = [(masses * product).sum(axis=1) for product in _products(self.formula, scaled)]
        frame = Frame(0.0, self.ddof, *frames[0], *frames[-1])
        return self.formula.function(frame, n_rows, masses.sum(axis=1), *sums)

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        values = super().evaluate(batches, log)
        for part, column, doubtful in self._cancelled(values):
            for which, some in in_blocks(batches[0], doubtful, self.sample.n_rows):
                column[which] = part.about_own_centre(some.counts)
        return values

    def leave_one_out(self, which: int) -> Array:
        values = super().leave_one_out(which)
        assert values is not None
        for part, column, doubtful in self._cancelled(values):
            for unit in doubtful:
                counts = self.sample.own_counts.copy()
                counts[unit] -= 1
                column[unit] = part.about_own_centre(counts[np.newaxis])[0]
        return values

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        directions = np.eye(self.n_sums)
        directions[0] *= self.n_implied > 0  # A cluster's rows matter only through ddof.
        return directions, self.features

    def _slope(self, sums: Array, sizes: Array, direction: Array) -> Array:
        """The formula's derivative in a `direction`, by a complex step, exact to rounding."""
        moved = [x + 1j * _TINY_STEP if h else x for x, h in zip(sums, direction, strict=True)]
        value = self.formula.function(self.frame._replace(guard=0.0), *self.arguments(moved, sizes))
        return value.imag[:, np.newaxis] / _TINY_STEP

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        if self._is_block:
            return np.hstack([part.standard_errors(batches, log) for part in self._by_column])
        return super().standard_errors(batches, log)
