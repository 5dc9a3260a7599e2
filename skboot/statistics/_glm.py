"""Refits of generalised linear models on a kernel, which hands doubtful resamples to the loop.

The design is built once. A resample only weighs its rows, and a refitted scaler only rescales the
penalty and the coefficients.
"""

import contextlib
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kernels import glm as kernels
from skboot._kernels.lbfgs import minimise
from skboot._kernels.sums import project
from skboot._kinds import Kind
from skboot._refit.linear import Census, LinearModel, Unsuited, require
from skboot._refit.optimum import Optimum
from skboot._refit.refitter import refitting
from skboot._refit.responses import Regression, ResponseBatch, WildBatch
from skboot._sample import Batch, SumTable
from skboot.statistics._base import BATCH_CELLS, Code, Evaluator, Examine
from skboot.statistics._model_loop import ModelEvaluator

_MOST_TABLE_CELLS = 1 << 23
"""The most values, sums times units, in a precomputed table for least squares."""
_MOST_STEPS = 24
"""The most steps of Newton's method for one resample."""
_MOST_FOLLOWED = 50
"""The most steps of L-BFGS that are followed, since each magnifies differences in rounding."""
_TOLERANCE = 5e-4
"""The tolerance for the error left in any linear predictor.

Under separation each step moves some predictor by about 1.
"""


def _times(vectors: Array, matrix: Array) -> Array:
    """``vectors @ matrix``, with each vector's result the same in any batch."""
    flat = np.ascontiguousarray(vectors).reshape(-1, len(matrix))
    out = np.zeros((len(flat), matrix.shape[1]))
    project(flat, np.ascontiguousarray(matrix), out)
    return out.reshape(*vectors.shape[:-1], -1)


def quickest(loop: ModelEvaluator, attributes: Any) -> Evaluator:
    """The kernel if it can vouch for the model, or else the loop."""
    try:
        with refitting(), np.errstate(all="ignore"):
            linear = LinearModel(loop.model, loop.sample)
            with contextlib.suppress(Unsuited):
                if linear.family == kernels.GAUSSIAN:
                    return LeastSquaresEvaluator(loop, linear, attributes)
                return NewtonEvaluator(loop, linear, attributes)
            return LbfgsEvaluator(loop, linear, attributes)
    except Unsuited:
        return loop


class GlmEvaluator(Evaluator):
    """Finds each resample's coefficients on a kernel. Those that are not finite go to the loop.

    It has no short cut for the jackknife, so that it deletes the same rows as the loop, and the
    two give the same intervals.
    """

    runs = Code.MODEL

    def __init__(self, loop: ModelEvaluator, linear: LinearModel, attributes: Any) -> None:
        self.loop = loop
        self.samples = loop.samples
        self.sample = loop.sample
        self.layout = loop.layout
        self.estimate = loop.estimate
        self.linear = linear
        self.outputs = linear.cells(attributes)
        require(np.array_equal(linear.coefficients.ravel()[self.outputs], self.estimate))
        # The loop's share needs processes, not threads.
        self.compiled = bool(linear.n_absent < 0.5)

    @property
    def cost(self) -> float:
        # Plan as for the loop: it gets many resamples of data few enough to enumerate.
        return self.loop.cost / (2 * self.layout.size if self.compiled else 1)

    def _uses(self, coefficients: Array) -> dict[str, int]:
        """How many resamples give each feature a slope. The kernel's 0 holds rounding."""
        slopes = abs(coefficients[:, :, self.linear.first :])
        own = abs(self.linear.coefficients[:, self.linear.first :])
        counts = (slopes > 1e-9 * np.where(own > 0, own, own.max())).any(axis=1).sum(axis=0)
        return dict(zip(self.loop.features, counts.tolist(), strict=True))

    def kinds(self, examine: Examine) -> list[Kind]:
        return self.loop.kinds(examine)

    def selection_frequencies(self, log: Log) -> dict[str, float]:
        return self.loop.selection_frequencies(log)

    def _serves(self, batch: Batch) -> bool:
        return not batch.alters_rows

    @abstractmethod
    def _coefficients(self, batch: Batch) -> Array:
        """For each resample and target, the intercept if there is one, and the slopes."""

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        (batch,) = batches
        if not self._serves(batch):
            return self.loop.evaluate(batches, log)
        with np.errstate(all="ignore"):
            coefficients = self._coefficients(batch)
        values = coefficients.reshape(len(batch), -1)[:, self.outputs]
        is_sure = np.isfinite(values).all(axis=1)
        if is_sure.any():
            log.select(self._uses(coefficients[is_sure]), int(is_sure.sum()))
        doubtful = np.flatnonzero(~is_sure)
        if len(doubtful):
            values[doubtful] = self.loop.evaluate([batch.select(doubtful)], log)
        return values


class LbfgsEvaluator(GlmEvaluator):
    """Follows scikit-learn's default solver, for a model that it leaves short of the optimum."""

    def __init__(self, loop: ModelEvaluator, linear: LinearModel, attributes: Any) -> None:
        super().__init__(loop, linear, attributes)
        # With so weak a penalty, the loop must look for separation and for collinearity.
        require(linear.objective.solver == "lbfgs" and linear.penalty > 1e-4)
        found = self._minimise(linear.masses[np.newaxis], linear.own)[0]
        require(np.allclose(found, linear.coefficients, 1e-6, 1e-8))

    def _minimise(self, masses: Array, census: Census) -> Array:
        linear = self.linear
        masses = linear.balance(masses, census.totals)
        totals = masses.sum(axis=1)
        shares = masses / totals[:, np.newaxis]
        thetas = np.zeros((len(masses), 1 + len(linear.X)))
        if linear.family == kernels.POISSON:
            totals = np.ones(len(masses))  # Its penalty is against the mean deviance.
            thetas[:, 0] = linear.first * np.log((shares * linear.y).sum(axis=1))
        design = linear.X, linear.y[0], shares, census.means, census.scales
        stop = linear.objective.tol, min(linear.objective.max_iter, _MOST_FOLLOWED)
        minimise(linear.family, linear.first, *design, linear.penalty / totals, *stop, thetas)
        thetas[np.isnan(thetas[:, 0])] = np.nan
        return thetas[:, np.newaxis, 1 - linear.first :]

    def _coefficients(self, batch: Batch) -> Array:
        return self._minimise(self.sample.row_masses(batch.counts), self.linear.census(batch))


class ShiftEvaluator(GlmEvaluator):
    """Finds how far each resample moves the optimum from that of the data."""

    def __init__(self, loop: ModelEvaluator, linear: LinearModel, attributes: Any) -> None:
        super().__init__(loop, linear, attributes)
        self.optimum = Optimum(linear)
        self._shape = targets, q = linear.coefficients.shape
        self._n_sums = q * (q + 1) // 2 + targets * q
        self._cells = 4 * self.sample.n_rows
        """The number of array cells that one resample needs, beside its sums."""

    @property
    def block(self) -> int:
        return max(1, min(BATCH_CELLS // self._n_sums, (BATCH_CELLS << 4) // self._cells))

    @abstractmethod
    def _shifts(self, batch: Batch, census: Census) -> Array:
        """The whitened shift of each resample's optimum, or NaN where there is any doubt."""

    def _from_shifts(self, shifts: Array) -> Array:
        return self.linear.coefficients + _times(shifts, self.optimum.back.T)

    def _coefficients(self, batch: Batch) -> Array:
        census = self.linear.census(batch)
        found = self._from_shifts(self._shifts(batch, census))
        return found if self.linear.is_plain else census.rescale(found)


class NewtonEvaluator(ShiftEvaluator):
    """Logistic and Poisson regression."""

    def _shifts(self, batch: Batch, census: Census) -> Array:
        optimum = self.optimum
        shifts = np.zeros((len(batch), *self._shape))
        active = np.arange(len(batch))
        sums = np.zeros((len(batch), self._n_sums))
        masses = self.linear.balance(self.sample.row_masses(batch.counts), census.totals)
        n_hessian = -shifts[0].size
        drifts = np.zeros(len(batch))
        for number in range(_MOST_STEPS):
            # The data's Hessian serves for the first step, and each new one for two.
            renews = number % 2 == 1
            sums[:, 0 if renews else n_hessian :] = 0.0
            kernels.add_sums(*optimum.rows, masses, shifts, active, renews, sums)
            optimum.add_penalty(census, shifts, active, renews, sums)
            if not number:
                growth = self.linear.own.totals[0, 0] / census.totals[:, :1]
                shifts[:, 0] = sums[:, n_hessian:] * growth
                continue
            steps = np.empty((len(active), *self._shape))
            kernels.solve(sums[active], optimum.most_condition, steps)
            shifts[active] += steps
            # A step is off by the share that the weights have changed since the Hessian.
            moves = optimum.reach * np.linalg.norm(steps[:, 0], axis=1)
            drifts[active] = moves + (0.0 if renews else drifts[active])
            if not len(active := active[moves * drifts[active] > _TOLERANCE]):
                break
        shifts[active] = np.nan
        return shifts


class LeastSquaresEvaluator(ShiftEvaluator):
    """The case that needs one step of Newton's method, and is linear in the responses."""

    def __init__(self, loop: ModelEvaluator, linear: LinearModel, attributes: Any) -> None:
        super().__init__(loop, linear, attributes)
        self._is_tabled = self._n_sums * self.sample.n_units <= _MOST_TABLE_CELLS
        if self._is_tabled:
            self._cells = self.sample.n_units
        self._wild: tuple[Regression, Array, Array] | None = None

    @property
    def cost(self) -> float:
        if not self.linear.is_plain:
            return super().cost
        return 100.0 + 0.2 * self._n_sums * self.sample.n_units + 2.0 * self._shape[1] ** 3

    @cached_property
    def _table(self) -> SumTable:
        """The sums of each unit."""
        optimum = self.optimum
        hessian = [optimum.scores(one)[i:] for i, one in enumerate(optimum.rows.columns)]
        gradient = [optimum.scores(one) for one in optimum.residuals]
        return SumTable(np.concatenate(hessian + gradient))

    def _shifts(self, batch: Batch, census: Census) -> Array:
        optimum = self.optimum
        shifts = np.zeros((len(batch), *self._shape))
        every = np.arange(len(batch))
        if self._is_tabled:
            sums = batch.sums(self._table).T.copy()
        else:
            masses = self.sample.row_masses(batch.counts)
            sums = np.zeros((len(batch), self._n_sums))
            kernels.add_sums(*optimum.rows, masses, shifts, every, True, sums)
        optimum.add_penalty(census, shifts, every, True, sums)
        kernels.solve(sums, optimum.most_condition, shifts)
        return shifts

    def _serves(self, batch: Batch) -> bool:
        return isinstance(batch, ResponseBatch) or super()._serves(batch)

    def _projected(self, batch: ResponseBatch) -> Array:
        """The whitened shifts for new responses."""
        effects = self.optimum.effects
        y = self.linear.y
        if not isinstance(batch, WildBatch):
            return _times(batch.responses.transpose(0, 2, 1) - y, effects)
        parts = batch.parts
        known = self._wild
        if known is None or known[0] is not parts:
            scores = [self.optimum.scores(one) for one in parts.residuals.T]
            centre = np.einsum("tr,rj->tj", parts.fitted.T - y, effects)
            known = self._wild = parts, centre, np.concatenate(scores).T.copy()
        return known[1] + _times(batch.signs, known[2]).reshape(-1, *self._shape)

    def _coefficients(self, batch: Batch) -> Array:
        if isinstance(batch, ResponseBatch):
            return self._from_shifts(self._projected(batch))
        return super()._coefficients(batch)
