"""The coefficients of least squares, from each bucket's sums of squares and products."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from skboot._buckets.cells import Monomial
from skboot._buckets.means import means_of, numbers_of
from skboot._buckets.passes import CountedRows
from skboot._buckets.reduction import LevelCells, Reduction, Steps, Stored, Summing
from skboot._common.layout import Layout
from skboot._common.typing import Array
from skboot._kernels.glm import solve
from skboot._kernels.sums import project
from skboot.statistics._base import Errors, Evaluator
from skboot.statistics._sums import SumEvaluator, smooth

_MOST_CONDITION = 1e12
"""Columns count as collinear if their Gram matrix has a greater condition number than this."""


def _coefficients(own: Array, back: Array, rows: Array, weight: Array, sums: Array) -> Array:
    """The coefficients of each resample: the data's `own`, plus one exact Newton step.

    The step is found in whitened columns, and the matrix `back` takes it to the original ones.
    """
    steps = np.empty((sums.shape[1], 1, len(own)))
    solve(np.ascontiguousarray(sums.T), _MOST_CONDITION, steps)
    moves = np.zeros((len(steps), len(own)))
    project(steps.reshape(moves.shape), back, moves)
    return (own + moves).T


@dataclass(frozen=True)
class LeastSquares(Reduction):
    """scikit-learn's ``LinearRegression`` of one response on some `features`."""

    features: Sequence[Hashable]
    fit_intercept: bool

    @property
    def _monomials(self) -> list[Monomial]:
        return list(combinations_with_replacement(range(len(self.features) + 1), 2))

    def prepare(self, chunk: CountedRows) -> tuple[None, Sequence[Array]]:
        return None, numbers_of(chunk.sample(self.view))

    def steps(self) -> Steps:
        step = yield Summing(self.prepare, self._monomials)
        return {"cells": step.cells}

    def _products(self, level: LevelCells, centres: Array) -> Array:
        """Each cell's sums of products of the features, a constant if there is one, and y."""
        cells = level.cells.moved(centres[:, np.newaxis], self._monomials)
        sums = cells.by_monomial(self._monomials)
        p = len(self.features)
        factors = [*((j,) for j in range(p)), *[()] * self.fit_intercept, (p,)]
        return np.array([[sums[tuple(sorted(a + b))] for a in factors] for b in factors])

    def evaluator(self, level: LevelCells, stored: Stored) -> Evaluator:
        weight = level.cells.weight
        means = means_of(level.cells)
        centres = np.average(means, 1, weight) * self.fit_intercept
        products = self._products(level, centres)
        gram = products[:-1, :-1].sum(axis=-1)
        scales = np.sqrt(np.diag(gram))
        is_flat = level.cells.low.min(axis=1) == level.cells.high.max(axis=1)
        if not np.isfinite(products).all():
            raise ValueError("LinearRegression cannot fit a missing (NaN) or infinite value.")
        if (
            not scales.all()
            or (self.fit_intercept and is_flat[:-1].any())
            or np.linalg.cond(gram / np.outer(scales, scales)) > _MOST_CONDITION
        ):
            raise ValueError(
                "The columns of X are collinear, or one is constant, so their coefficients are not "
                "identified. Drop a column, such as one of each set of dummies."
            )
        # In whitened columns the data's own system of equations is the identity.
        whiten = np.linalg.inv(np.linalg.cholesky(gram / np.outer(scales, scales))) / scales
        own = whiten.T @ whiten @ products[:-1, -1].sum(axis=-1)
        hessians = np.einsum("ai,ijc,bj->abc", whiten, products[:-1, :-1], whiten, optimize=True)
        gradients = whiten @ (products[:-1, -1] - np.einsum("ijc,j->ic", products[:-1, :-1], own))
        terms = np.vstack([hessians[np.triu_indices(len(own))], gradients]) / weight
        back = whiten.copy()
        if self.fit_intercept:
            own[-1] += centres[-1] - own[:-1] @ centres[:-1]
            back[:, -1] -= back[:, :-1] @ centres[:-1]
        layout = Layout.vector([*self.features, *["intercept"] * self.fit_intercept])
        evaluator = SumEvaluator(
            level.sample(means.T),
            [terms],
            partial(_coefficients, own, back),
            layout,
            smooth(),
        )
        evaluator.errors = Errors.NONE  # They would take a solution for each sum.
        return evaluator
