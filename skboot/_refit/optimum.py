"""The data's optimum of a generalised linear model, in coordinates where its Hessian is I."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from skboot._common.typing import Array
from skboot._kernels import glm as kernels
from skboot._refit.linear import Census, LinearModel, require

_MOST_CONDITION = 1e6
"""The limit on the condition number of a resample's whitened Hessian. It leaves ten digits."""
_MOST_GAP = 0.05
_MOST_PLAY = 0.1
"""In standard errors: how far from the optimum scikit-learn stopped, and may stop by its `tol`."""


class Terms(NamedTuple):
    """Rows of a loss, as `kernels.add_sums` takes them. The last axis is the rows."""

    family: int
    columns: Array
    offsets: Array
    y: Array


def _mean_and_variance(family: int, predictor: Array) -> tuple[Array, Any]:
    if family == kernels.GAUSSIAN:
        return predictor, 1.0
    mean = special.expit(predictor) if family == kernels.BINOMIAL else np.exp(predictor)
    return mean, mean[0] * (1 - mean[0]) if family == kernels.BINOMIAL else mean[0]


class Optimum:
    """The optimum on the data, from which the kernels take Newton steps for each resample.

    It raises `Unsuited` if the data are ill conditioned, or if scikit-learn stopped short of the
    optimum. The intercept, if there is one, comes first among the coefficients.
    """

    def __init__(self, linear: LinearModel) -> None:
        self.linear = linear
        family = linear.family
        first = linear.first
        own = linear.own
        q = linear.coefficients.shape[1]
        masses = linear.balance(linear.masses[np.newaxis], own.totals)[0]
        penalties = linear.penalties(own)[0]
        slopes = linear.coefficients[:, first:]

        centre = first * np.average(linear.X, 1, masses)
        design = np.vstack([np.ones((first, len(masses))), linear.X - centre[:, np.newaxis]])
        level = linear.coefficients[:, :first].sum(axis=1) + slopes @ centre
        offsets = level[:, np.newaxis] + slopes @ design[first:]
        roots = np.sqrt(masses * _mean_and_variance(family, offsets)[1])
        ridge = np.eye(q)[:, first:] * np.sqrt(penalties)
        factor: Any = np.linalg.qr(np.hstack([design * roots, ridge]).T, mode="r")
        self.most_condition = self._most_condition(factor)
        inverse = linalg.solve_triangular(factor, np.eye(q))
        white = inverse.T @ design
        self.back = inverse.copy()
        self.back[:first] -= centre @ inverse[first:]

        shift = np.zeros_like(linear.coefficients)
        for _ in range(1 if family == kernels.GAUSSIAN else 4):
            residuals = linear.y - _mean_and_variance(family, offsets)[0]
            step = (masses * residuals) @ white.T - (penalties * slopes) @ inverse[first:]
            shift = shift + step
            slopes = slopes + step @ inverse[first:].T
            offsets = offsets + step @ white
        self.residuals = linear.y - _mean_and_variance(family, offsets)[0]
        self.rows = Terms(family, white, offsets, linear.y)
        # The penalty is a row for each slope, whose response is 0.
        self._ridge = Terms(kernels.GAUSSIAN, inverse[first:].T.copy(), slopes, 0 * slopes)
        if not linear.is_plain:
            self._check_solver(shift, masses)

    def _most_condition(self, factor: Array) -> float:
        linear = self.linear
        q = len(factor)
        require(np.isfinite(factor).all() and factor.diagonal().all())
        require(linear.penalty or not linear.first or np.ptp(linear.X, axis=1).all())
        values = np.linalg.svd(factor[linear.first :, linear.first :], compute_uv=False)
        # LinearRegression drops the directions below `tol`. No resample here may come near that.
        cutoff = max(linear.objective.tol if linear.objective.solver == "lstsq" else 0.0, 1e-6)
        most = min((0.5 * values[-1] / (values[0] * cutoff)) ** 2, _MOST_CONDITION)
        require(most > 4 * q)
        if linear.is_direct:
            return most
        # An iterative solver stops short where a resample has lost most of the information.
        share = linear.sample.n_draws / linear.sample.stratum_sizes.sum()
        return min(most, (10 * q + 50) * max(share, 1 / share))

    def _check_solver(self, shift: Array, masses: Array) -> None:
        """The fit on the data shows whether refits minimise this loss, and how closely."""
        linear = self.linear
        back = self.back
        copies = linear.masses / (1 if linear.sample.weights is None else linear.sample.weights)
        squares = np.nan_to_num((back @ self.rows.columns * masses) ** 2 / copies)
        errors = np.sqrt(self.residuals**2 @ squares.T)  # The sandwich's.
        require((np.abs(shift @ back.T) <= _MOST_GAP * errors).all())
        if linear.objective.solver in ("lbfgs", "newton-cg"):
            # These stop once no element of the mean gradient is above tol.
            play = linear.objective.tol * masses.sum() * np.abs(back @ back.T).sum(axis=1)
            require((play <= _MOST_PLAY * errors).all())

    @cached_property
    def effects(self) -> Array:
        """Each whitened row times its weight: in least squares, the shift per unit of its y."""
        white = self.rows.columns
        weights = self.linear.sample.weights
        return np.ascontiguousarray((white if weights is None else white * weights).T)

    def scores(self, values: Array) -> Array:
        """The sum of `effects` times `values` over the rows of each unit: shape (q, n_units)."""
        if self.linear.sample.unit_of_row is None:
            return self.effects.T * values
        by_unit = sparse.csc_array((values, self.linear.sample.units, np.arange(len(values) + 1)))
        return (by_unit @ self.effects).T

    @cached_property
    def reach(self) -> float:
        """The most that a whitened step of length 1 moves any row's linear predictor."""
        return np.linalg.norm(self.rows.columns, axis=0).max()

    @cached_property
    def _plain_penalty(self) -> Array:
        _, columns, slopes, _ = self._ridge
        hessian = (columns @ columns.T)[np.triu_indices(len(columns))]
        return self.linear.penalty * np.r_[hessian, -(slopes @ columns.T).ravel()]

    def add_penalty(
        self, census: Census, shifts: Array, which: Array, with_hessian: bool, sums: Array
    ) -> None:
        if not self.linear.penalty:
            return
        if self.linear.is_plain:  # It is the same in every resample.
            sums += self._plain_penalty
        else:
            penalties = self.linear.penalties(census)
            kernels.add_sums(*self._ridge, penalties, shifts, which, with_hessian, sums)
