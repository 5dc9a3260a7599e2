"""Functions of two sums of data on a grid, from the table of their joint distribution.

A variance needs the sum and the sum of squares. A mean of units whose weights differ, such as
clusters of several sizes, needs the sum and the total weight.
"""

from collections.abc import Callable

import numpy as np

from skboot._common.typing import Array
from skboot._exact.grid import find_grid
from skboot._exact.linear import fixed_weight, unit_totals, unit_weights
from skboot._exact.route import Inapplicable, Plan, TooCostly, plan_of
from skboot._exact.space import Space
from skboot._inference.marginal import Atoms, Marginal
from skboot._inference.ties import Rounding
from skboot._kernels.lattice import add_draw
from skboot._running.parallel import Runner
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Evaluator
from skboot.statistics._moments import MomentEvaluator

_SCALE = 2.0**1000
"""The table is scaled up, so that no product is subnormal, which would be slow."""
_FLOOR = 1e-300

_Form = tuple[Array, Callable[[Array, Array], Array]]
"""The two integers that each unit adds, and the statistic as a function of their sums."""


def _spread(part: MomentEvaluator) -> _Form:
    """A variance or a standard deviation, as a function of two sums of integers."""
    sample = part.sample
    n = fixed_weight(sample)
    if sample.weights is not None or n is None:
        raise Inapplicable("does no variance with sampling weights or clusters of unequal sizes")
    grid = find_grid(part.columns[0])
    if n * int(grid.positions.max()) >= 2**31:
        raise TooCostly("would need too large a table: the data span too many steps")
    k = grid.positions - grid.positions.max() // 2

    def value(sums: Array, triangles: Array) -> Array:
        if n <= part.ddof:
            return np.full(len(sums), np.nan)
        # In integers, so that nothing cancels and equal variances are equal floats.
        squares = (int(n) * (2 * triangles + sums) - sums * sums) / (n * (n - part.ddof))
        step = grid.step / grid.denominator
        return squares * step * step if part.formula == formulas.VARIANCE else squares**0.5 * step

    # k(k - 1)/2 says as much as the square does, in a table half as wide.
    return sample.by_unit(np.array([k, k * (k - 1) // 2])).T, value


def _weighted_mean(part: MomentEvaluator) -> _Form:
    weights = find_grid(unit_weights(part.sample))
    totals = find_grid(unit_totals(part))
    n = part.sample.n_draws

    def value(first: Array, second: Array) -> Array:
        return totals.total(second, n, weights.total(first, n))

    return np.column_stack([weights.positions, totals.positions]), value


_FORMS = {formulas.VARIANCE: _spread, formulas.DEVIATION: _spread, formulas.MEAN: _weighted_mean}


def _joint_pmf(steps: Array, space: Space, shape: tuple[int, int]) -> tuple[Array, Array, Array]:
    """Each pair of sums of `steps` that can occur, and its probability."""
    table = np.zeros(shape)
    spare = np.zeros(shape)
    spans, spare_spans = np.zeros((2, shape[0], 2), np.int64)
    table[0, 0] = _SCALE
    spans[0, 1] = 1
    n_rows = 1
    for stratum, own in space.by_stratum(steps):
        distinct, which = np.unique(own, axis=0, return_inverse=True)
        shares = np.bincount(which.ravel(), stratum.shares)
        for _ in range(stratum.draws):
            add_draw(table, spans, n_rows, distinct, shares, _FLOOR * _SCALE, spare, spare_spans)
            table, spare, spans, spare_spans = spare, table, spare_spans, spans
            n_rows += int(distinct[-1, 0])
    del spare
    columns = np.arange(shape[1])
    first, second = np.nonzero((table > 0) & (spans[:, :1] <= columns) & (columns < spans[:, 1:]))
    p = table[first, second] / _SCALE
    return first, second, np.where(p > 1e10 * _FLOOR, p, 0.0)


def plan_bivariate(part: Evaluator, space: Space) -> Plan:
    if not (isinstance(part, MomentEvaluator) and part.formula in _FORMS):
        raise Inapplicable("is for a mean, a sum, a variance or a standard deviation")
    steps, value = _FORMS[part.formula](part)
    draws = space.draws[:, np.newaxis]
    lows = np.minimum.reduceat(steps, space.edges[:-1])
    steps = steps - lows.repeat(np.diff(space.edges), axis=0)
    ranges = np.maximum.reduceat(steps, space.edges[:-1])
    height, width = 1 + (draws * ranges.astype(float)).sum(axis=0)

    def find(rounding: Rounding, runner: Runner) -> Marginal:
        first, second, p = _joint_pmf(steps, space, (int(height), int(width)))
        lowest = (draws * lows).sum(axis=0)
        return Atoms(value(first + lowest[0], second + lowest[1]), p, rounding)

    # Each draw adds a shifted copy of the table so far for each unit, and passes over it twice.
    copies = float((draws[:, 0] * (np.diff(space.edges) + 2.0)).sum())
    work = copies * height * (0.2 * width + 5) + 5e3 * draws.sum() + 1e5 * len(draws)
    return plan_of("lattice", find, 3e5 + work + 60 * height * width, 70 * height * width)
