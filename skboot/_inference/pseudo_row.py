"""Limits for functions of counts that allow for kinds of row that the data lack.

No resample has an event that the data lack, so resamples of rare counts vary too little. Here each
cell's count n gets a Gamma(n) draw, as in the Bayesian bootstrap of Rubin (1981), and one more row
is added. With equal chance it falls in the cell that lowers the output most or in the one that
raises it most, seen or not. For a single share the percentiles are then the mid-p limits.

The draws are a fixed quasi-random set, so the limits depend on no seed.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._inference.marginal import ClosedForm, Marginal
from skboot._inference.rule import Rule
from skboot._kinds import Bounds, CellTable, CountModel, Partition

_SOBOL_DIMENSIONS = 64
"""The number of gamma variables that get Sobol' points. Any more get draws from a fixed seed."""
_FEWEST_DRAWS = 256
"""The least number of draws, however many cells there are."""
_MOST_NUMBERS = 1 << 21
"""The budget for draws times cells. Tables of many cells get fewer draws to stay within it."""
_KNOTS = np.linspace(-4, 4, 33)
"""The normal scores at which the quantiles of gamma and exponential variables are tabulated."""
_LIMIT_SCORES = np.linspace(-3, 3, 97)
"""The normal scores at which limits are read off the draws. Further out they are extrapolated."""
_HUGE = 1e300
"""A finite stand-in for infinity, so that infinite draws can be interpolated."""
_SMALL_STEP = 1e-4
"""The fraction to which the draws' deviations are shrunk to find the output's linear part."""


class _Pick(NamedTuple):
    """A candidate for the pseudo-row, with the output's `value` once it joins its `population`."""

    value: float
    population: int
    cells: dict[int, int]
    """The cell of the row in each input that counts it, keyed by the number of the input."""


def _extreme_rows(model: CountModel) -> tuple[_Pick, _Pick] | None:
    """The added rows that lower and raise the output most, or None if it is NaN with any row.

    Inputs that divide one population into different cells, such as the confusion matrices of two
    models, each have their extreme cell chosen separately.
    """
    estimates = np.array([cells.estimate for cells in model.inputs])
    alike = defaultdict(list)
    for i, cells in enumerate(model.inputs):
        alike[cells.population, id(cells.key)].append(i)
    lowest: dict[int, dict[int, int]] = defaultdict(dict)
    highest: dict[int, dict[int, int]] = defaultdict(dict)
    for (population, _), inputs in alike.items():
        with_row = np.column_stack([model.inputs[i].with_row for i in inputs])
        points = np.tile(estimates, (len(with_row), 1))
        points[:, inputs] = with_row
        values = model.function(points)
        if not np.isnan(values).all():
            lowest[population] |= dict.fromkeys(inputs, int(np.nanargmin(values)))
            highest[population] |= dict.fromkeys(inputs, int(np.nanargmax(values)))

    def picks(by_population: dict[int, dict[int, int]]) -> Iterator[_Pick]:
        for population, cells in by_population.items():
            point = estimates.copy()
            for i, cell in cells.items():
                point[i] = model.inputs[i].with_row[cell]
            value = float(model.function(point[np.newaxis])[0])
            if not math.isnan(value):
                yield _Pick(value, population, cells)

    lowering = min(picks(lowest), key=lambda pick: pick.value, default=None)
    raising = max(picks(highest), key=lambda pick: pick.value, default=None)
    return (lowering, raising) if lowering and raising else None


def additive(
    model: CountModel, estimate: float, replicates: Marginal, bounds: Bounds, spread: float = 1.0
) -> Rule | None:
    """Pseudo-row limits for a statistic that takes only whole counts, such as a callable.

    Exp(1) times the effect of an extreme row is added to each replicate, by quadrature over both.
    The replicates are first shrunk towards the estimate by the factor `spread`.
    """
    picks = _extreme_rows(model)
    if picks is None:
        return None
    scores = np.linspace(-4, 4, 161)
    ordinary = replicates.rough_quantile(special.ndtr(scores))
    if spread < 1:
        ordinary = estimate + spread * (ordinary - estimate)
    sizes = -special.log_ndtr(-_KNOTS)[:, np.newaxis]
    values = np.array(
        [
            _moved(ordinary, sizes, estimate, pick.value, bound)
            for pick, bound in zip(picks, bounds, strict=True)
        ]
    )
    weights = np.exp(-(scores**2 + _KNOTS[:, np.newaxis] ** 2) / 2) * np.ones((2, 1, 1))
    distribution = of_draws(values.ravel(), weights.ravel())
    distribution.size = None if replicates.is_point else replicates.size
    return Rule("mid_p", distribution)


def _moved(values: Array, sizes: Array, estimate: float, with_row: float, bound: float) -> Array:
    """The `values` after adding each of `sizes` rows, if one row moves the estimate to `with_row`.

    The effect is linear, except towards a finite `bound`. There the rows divide the distance from
    the bound, as they would in the denominator of a ratio, so that it is never passed.
    """
    shrinkage = (estimate - bound) / (with_row - bound) - 1 if with_row != bound else math.nan
    if shrinkage > 0:
        return bound + (values - bound) / (1 + sizes * shrinkage)
    return values + sizes * (with_row - estimate if math.isfinite(with_row) else 0.0)


def fractional(model: CountModel, design_variance: float | None = None) -> Rule | None:
    """Pseudo-row limits for a function that takes fractional counts, from gamma draws of them.

    If the `design_variance` is less than that of independent rows, as under strata, each row counts
    as several.
    """
    picks = _extreme_rows(model)
    if picks is None:
        return None
    tables = cast(Sequence[CellTable], model.inputs)
    populations = _populations(tables)
    draws = _Draws(model, populations, 1.0)
    estimate = float(model.function(np.array([[table.estimate for table in tables]]))[0])
    linear = (draws.values(scale=_SMALL_STEP) - estimate) / _SMALL_STEP
    if design_variance is not None and np.isfinite(linear).all():
        one_row = max(abs(pick.value - estimate) for pick in picks)
        draws = _Draws(model, populations, design_effect(design_variance, linear.var(), one_row))
        linear = (draws.values(scale=_SMALL_STEP) - estimate) / _SMALL_STEP

    # Percentiles suit any function of a linear combination of the counts. A function of many rare
    # cells has a further median bias, which is corrected as in the BC interval, but only outwards.
    bias = _normal_score_of_zero(linear) - _normal_score_of_zero(draws.values() - estimate)
    bias = 0.0 if math.isnan(bias) else bias

    def level(p: Array) -> Array:
        z = special.ndtri(p)
        return special.ndtr(z - 2 * np.where(z < 0, max(bias, 0), min(bias, 0)))

    values = np.concatenate([draws.values(pick) for pick in picks])
    return Rule("mid_p", of_draws(values), level)


def design_effect(design_variance: float, independent_variance: float, one_row: float) -> float:
    """The design's variance over that of independent rows, capped at 1.

    The squared effect of `one_row` is added to both, which keeps the ratio near 1 if events are
    few.
    """
    total = independent_variance + one_row**2
    return min((design_variance + one_row**2) / total, 1.0) if 0 < total < math.inf else 1.0


def _normal_score_of_zero(deviations: Array) -> float:
    """The normal score of the share of negative `deviations`.

    It is NaN if that share is 0 or 1, or if any deviation is not finite.
    """
    share = (deviations < 0).mean()
    is_known = np.isfinite(deviations).all() and 0 < share < 1
    return float(special.ndtri(share)) if is_known else math.nan


@dataclass(frozen=True)
class _Population:
    """One set of rows, divided into the kinds of row that the inputs which count it tell apart."""

    number: int
    partition: Partition
    totals: Array
    """The sum of the weights and of their squares, for each kind seen: shape (2, n_kinds)."""
    cells: dict[int, Array]
    """The cell of each kind of row, keyed by the number of the input."""


def _populations(tables: Sequence[CellTable]) -> list[_Population]:
    """Group the inputs by the rows that they count."""
    members: dict[int, dict[int, CellTable]] = defaultdict(dict)
    for i, table in enumerate(tables):
        members[table.population][i] = table
    populations = [_population(number, some) for number, some in members.items()]
    # The draws then do not depend on the order in which a function names its inputs.
    return sorted(populations, key=lambda population: population.totals[0].tolist())


def _population(number: int, tables: dict[int, CellTable]) -> _Population:
    """Cross the cells of some `tables` of the same rows, and merge those that all treat alike."""
    partitions = list(dict.fromkeys(table.partition for table in tables.values()))
    joint, cells = Partition.crossed(partitions)
    seen = np.flatnonzero(joint.masses)
    own = {i: cells[partitions.index(table.partition)][seen] for i, table in tables.items()}
    kinds = np.zeros(len(seen), int)
    for i, table in tables.items():
        classes = table.class_of_cell[own[i]]
        combined = kinds * (classes.max() + 1) + classes
        _, first, kinds = np.unique(combined, return_index=True, return_inverse=True)
    totals = np.array([np.bincount(kinds, one[seen]) for one in joint.totals])
    # The rarest kinds matter most, and get the most even of the quasi-random dimensions.
    order = np.argsort(totals[0], kind="stable")
    by_input = {i: one[first[order]] for i, one in own.items()}
    return _Population(number, joint, totals[:, order], by_input)


class _Draws:
    """The inputs' sums on each draw of the counts. Each row counts as `1 / effect` rows."""

    def __init__(
        self, model: CountModel, populations: Sequence[_Population], effect: float
    ) -> None:
        self.model = model
        self.tables = cast(Sequence[CellTable], model.inputs)
        self.populations = populations
        n_kinds = sum(population.totals.shape[1] for population in populations)
        most_draws = max(_MOST_NUMBERS // n_kinds, _FEWEST_DRAWS)
        affordable = 1 << (most_draws.bit_length() - 1)  # Sobol' points come in powers of two.
        self.size = min(model.n_draws, affordable)
        masses, squares = np.hstack([population.totals for population in populations])
        scales = effect * squares / masses
        gammas = _gammas(np.r_[1.0, masses / scales], self.size)
        self.extra_row = effect * gammas[0]
        drawn = gammas[1:] * scales[:, np.newaxis]
        self.sums: dict[int, Array] = {}
        self.weights: dict[int, Array] = {}
        for population in populations:
            own, drawn = np.split(drawn, [population.totals.shape[1]])
            self.weights[population.number] = own.sum(axis=0)
            for i, cells in population.cells.items():
                self.sums[i] = self.tables[i].terms[:, cells] @ own

    def values(self, pick: _Pick | None = None, scale: float = 1.0) -> Array:
        """The output on each draw, with the pseudo-row `pick` if one is given.

        A `scale` below 1 shrinks each draw's sums towards those of the data.
        """
        points = np.empty((self.size, len(self.tables)))
        for population in self.populations:
            is_picked = pick is not None and pick.population == population.number
            extra: Any = self.extra_row * population.partition.row_weight if is_picked else 0.0
            # The total weight stays as it is, so that a count behaves as a share does.
            factor = population.totals[0].sum() / (self.weights[population.number] + extra)
            for i in population.cells:
                table = self.tables[i]
                sums = self.sums[i]
                if pick is not None and i in pick.cells:
                    sums = sums + table.terms_of(np.array([pick.cells[i]])) * extra
                sums = sums * factor
                if scale != 1:
                    sums = (1 - scale) * table.sums[:, np.newaxis] + scale * sums
                points[:, i] = table.function(sums)
        return self.model.function(points)


@functools.cache
def _normal_scores(size: int) -> tuple[Array, Array]:
    """The normal scores of `size` Sobol' points, ready for interpolation between `_KNOTS`.

    It returns the index of the knot below each score, and the fraction of the way to the next.
    """
    from scipy.stats import qmc

    points = qmc.Sobol(_SOBOL_DIMENSIONS, scramble=False).random(size).T + 0.5 / size
    positions = np.interp(special.ndtri(points), _KNOTS, np.arange(len(_KNOTS)))
    knots = positions.astype(np.intp, order="C")
    return knots, np.ascontiguousarray(positions - knots)


def _gammas(shapes: Array, size: int) -> Array:
    """Fixed gamma draws for each of the `shapes`: shape (n_shapes, size).

    Their cube roots are interpolated, since those are nearly linear in the normal score.
    """
    knots, shares = _normal_scores(size)
    first = shapes[:_SOBOL_DIMENSIONS, np.newaxis]
    roots = np.cbrt(special.gammaincinv(first, special.ndtr(_KNOTS)))
    out = np.empty((len(shapes), size))
    for i, (root, steps) in enumerate(zip(roots, np.diff(roots), strict=True)):
        drawn = root[knots[i]] + steps[knots[i]] * shares[i]
        out[i] = drawn * drawn * drawn
    rest = shapes[_SOBOL_DIMENSIONS:, np.newaxis]
    if len(rest):
        out[_SOBOL_DIMENSIONS:] = np.random.default_rng(0).standard_gamma(rest, (len(rest), size))
    return out


def of_draws(values: Array, weights: Array | None = None) -> ClosedForm:
    """The distribution of some draws, thinned to a few quantiles and with normal tails beyond."""
    is_known = ~np.isnan(values)
    values = values[is_known].clip(-_HUGE, _HUGE)
    if not len(values):
        return ClosedForm(lambda p: p * np.nan, lambda x: (math.nan, math.nan))
    levels_read = special.ndtr(_LIMIT_SCORES)
    if weights is None:
        limits = np.interp(levels_read * len(values) - 0.5, np.arange(len(values)), np.sort(values))
    else:
        order = np.argsort(values)
        shares = weights[is_known][order].cumsum()
        limits = values[order][shares.searchsorted(levels_read * shares[-1])]
    far = 40.0
    scores = np.r_[-far, _LIMIT_SCORES, far]
    inner_low, inner_high = np.interp([-2, 2], _LIMIT_SCORES, limits)
    lowest = limits[0] - (far - 3) * (inner_low - limits[0])
    highest = limits[-1] + (far - 3) * (limits[-1] - inner_high)
    limits = np.r_[lowest, limits, highest]

    def quantile(p: Array) -> Array:
        found = np.interp(special.ndtri(p), scores, limits)
        return np.where(np.abs(found) > _HUGE * 1e-20, np.copysign(np.inf, found), found)

    def levels(x: float) -> tuple[float, float]:
        start = limits.searchsorted(x, "left")
        stop = limits.searchsorted(x, "right")
        z = scores[[start, stop - 1]] if start < stop else [np.interp(x, limits, scores)] * 2
        return float(special.ndtr(z[0])), float(special.ndtr(z[1]))

    return ClosedForm(quantile, levels)
