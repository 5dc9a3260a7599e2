"""Schemes for a regression with fixed X: each resample is the fitted values plus new errors."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._refit.responses import Regression, ResponseBatch, WildBatch
from skboot._sample import Batch, Dependence, Inputs, Sample, Stream, uniforms
from skboot.schemes._base import Scheme
from skboot.schemes._design import BATCH_CELLS, Context, Design

if TYPE_CHECKING:
    from skboot.schemes._residuals import Decomposition


class _PooledErrors(Design):
    """The fitted values plus residuals that are drawn with replacement within each stratum."""

    def __init__(self, sample: Sample, key: int, parts: Regression) -> None:
        self.sample = sample
        self.stream = Stream(key, sample.strata, sample.draws)
        self.parts = parts
        self.dependence = Dependence.of(sample) | Dependence.FIXED_X | Dependence.POOLED_ERRORS

    @property
    def block(self) -> int:
        return max(1, BATCH_CELLS // self.parts.fitted.size)

    def draw(self, start: int, stop: int) -> Batch:
        fitted, residuals, back = self.parts
        rows = self.sample.positions(self.stream.draw(start, stop).indices)
        responses = back(fitted + residuals.take(rows, axis=0))
        return ResponseBatch(np.ascontiguousarray(responses), self.sample.n_units)


class SignedErrors(Design):
    """The fitted values plus each unit's own residuals under a random sign."""

    def __init__(self, sample: Sample, key: int, parts: Regression) -> None:
        self.sample = sample
        self.key = key
        self.parts = parts
        self.dependence = Dependence.of(sample) | Dependence.FIXED_X

    @property
    def block(self) -> int:
        return max(1, BATCH_CELLS // self.sample.n_units)

    def draw(self, start: int, stop: int) -> WildBatch:
        signs = 1.0 - 2.0 * (uniforms(self.key, start, stop, self.sample.n_units) < 0.5)
        return WildBatch(signs, self.parts, self.sample.units)


@dataclass(frozen=True)
class _FixedX(Scheme):
    def draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        """The rows of one resample: all of them, since only y changes."""
        return np.arange(n)

    def _prepare(self, inputs: Inputs) -> Inputs:
        if inputs.get("factors") or inputs.get("predictions"):
            raise ValueError(
                f"The scheme {type(self).__name__} draws new responses about one fitted model, "
                'so it cannot be combined with by or a dict y. Use scheme="iid", or separate fits.'
            )
        return inputs

    def _fit(self, context: Context) -> "Decomposition":
        from skboot.schemes._residuals import decompose  # It imports much of scikit-learn.

        sample = context.sample
        name = type(self).__name__.lower()
        if sample.mass is not None or sample.weights_are_copies or sample.n_draws != sample.n_units:
            raise ValueError(
                f'scheme="{name}" keeps every row of X once, so it cannot be combined with '
                'resample_size, probabilities or very large frequencies. Use scheme="iid".'
            )
        return decompose(name, context.statistic, sample, context.key)


@dataclass(frozen=True)
class Residual(_FixedX):
    """Fixed X, with residuals drawn with replacement. Its name is ``"residual"``.

    The statistic must be a regressor. The errors must have one distribution for all rows, or for
    all rows of a stratum; if their spread varies, use :class:`Wild`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot import MonteCarloBootstrap
    >>> X, y = load_diabetes(return_X_y=True)
    >>> fit = MonteCarloBootstrap(LinearRegression(), scheme="residual", random_state=0).fit(X, y)
    >>> round(float(fit.standard_error_[-1]), 1)
    2.6
    """

    def _bind(self, context: Context) -> Design:
        sample = context.sample
        if sample.is_clustered or sample.weights is not None:
            raise ValueError(
                'scheme="residual" swaps errors between rows, which groups and sampling weights '
                'do not allow. Use scheme="wild" or "iid" with those.'
            )
        target, fitted, residuals, is_free = self._fit(context)
        stratum = sample.stratum_of_unit[sample.units]
        for c in range(len(sample.draws)):
            rows = (stratum == c) & is_free
            if rows.any():
                # A row that the model must fit exactly shows no error; the others make up for it.
                spread = np.sqrt(sample.draws[c] / rows.sum())
                residuals[rows] = spread * (residuals[rows] - residuals[rows].mean(axis=0))
        return _PooledErrors(sample, context.key, Regression(fitted, residuals, target.back))


@dataclass(frozen=True)
class Wild(_FixedX):
    """Fixed X, with each row's own residual times a random sign. Its name is ``"wild"``.

    The statistic must be a regressor. The spread of the errors may vary between rows. With
    ``groups``, the rows of a cluster share one sign.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot import MonteCarloBootstrap
    >>> X, y = load_diabetes(return_X_y=True)
    >>> fit = MonteCarloBootstrap(LinearRegression(), scheme="wild", random_state=0).fit(X, y)
    >>> round(float(fit.standard_error_[-1]), 1)
    2.6
    """

    def _bind(self, context: Context) -> Design:
        target, fitted, residuals, is_free = self._fit(context)
        if not is_free.all():
            report([Finding("fitted_exactly", value=(~is_free).sum())])
        return SignedErrors(context.sample, context.key, Regression(fitted, residuals, target.back))
