"""Recognises a fitted model, and the steps before it, as a generalised linear model."""

import re
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.utils.class_weight import compute_class_weight

from skboot._common.parameters import parameters_of
from skboot._common.typing import Array
from skboot._kernels.glm import BINOMIAL, GAUSSIAN, POISSON
from skboot._refit.objective import Objective, is_understood, objective_of
from skboot._sample import Batch, Sample, SumTable, containers
from skboot._sample.numeric import numeric_columns

_MOST_FEATURES = 200
"""With more features than this, refitting the model is as quick as the kernel."""
_MOST_DENSE_CELLS = 1 << 25
_LEAST_SCALE = 0.01
"""A standardised column that varies less than this in a resample may be constant but for rounding.
"""
_BALANCES_WEIGHTS = "sample_weight" in parameters_of(compute_class_weight)


class Unsuited(Exception):
    """The kernel might not reproduce this model's refits, so the model itself must be refitted."""


def require(condition: Any) -> None:
    if not condition:
        raise Unsuited


class FeatureSteps(NamedTuple):
    """What the steps before a model do to one of its features."""

    is_centred: bool = False
    is_scaled: bool = False
    category: object = None
    """For a dummy, a token that it shares with the others of its category."""


def _columns(step: Any, before: list[FeatureSteps]) -> list[FeatureSteps]:
    """The columns that a fitted transformer makes of those `before` it."""
    if step in (None, "passthrough"):
        return before
    require(is_understood(step))
    kind = type(step)
    if kind is FunctionTransformer:
        return before
    if kind is Pipeline:
        for _, inner in step.steps:
            before = _columns(inner, before)
        return before
    if kind is StandardScaler:
        return [
            FeatureSteps(
                one.is_centred or step.with_mean, one.is_scaled or step.with_std, one.category
            )
            for one in before
        ]
    require(set(before) <= {FeatureSteps()})
    found = []
    if kind is OneHotEncoder:
        for i, levels in enumerate(step.categories_):
            drops = step.drop_idx_ is not None and step.drop_idx_[i] is not None
            found += [FeatureSteps(category=object())] * (len(levels) - drops)
        return found
    require(kind is ColumnTransformer)
    selections = [selection for _, _, selection in step.transformers]
    require(all(type(one) is make_column_selector for one in filter(callable, selections)))
    for name, branch, _ in step.transformers_:
        span = step.output_indices_[name]
        if span.stop > span.start:
            found += _columns(branch, [FeatureSteps()] * (span.stop - span.start))
    return found


def _objective(model: Any) -> Objective:
    """The model's objective. It raises `Unsuited` unless a kernel can minimise that."""
    objective = objective_of(model)
    if objective is None:
        raise Unsuited
    if objective.family != GAUSSIAN:
        # Refits that run out of iterations stop short of the optimum, and warn.
        require(np.max(model.n_iter_) < 0.8 * objective.max_iter)
    require(objective.family != BINOMIAL or len(model.classes_) == 2)
    return objective


def _numbers(table: Any) -> Array:
    try:
        return np.array(numeric_columns(table, "X"))
    except (TypeError, ValueError):  # Numbers held as text.
        raise Unsuited from None


class Census(NamedTuple):
    """The totals, means and scales that a pipeline's steps would compute from each resample."""

    totals: Array
    """The weight of all the rows, then of each level. NaN if a refit would have other outputs."""
    means: Array
    scales: Array
    """With `means`, what refitted scalers would apply to each column of the data's design."""

    def rescale(self, coefficients: Array) -> Array:
        """From coefficients of the data's design to those of each resample's own."""
        first = coefficients.shape[2] - self.scales.shape[1]
        slopes = coefficients[..., first:]
        coefficients[..., :first] += (slopes * self.means[:, np.newaxis]).sum(2, keepdims=True)
        slopes *= self.scales[:, np.newaxis]
        return coefficients


class LinearModel:
    """The loss that a model minimises, on the features that its steps make of the data's rows.

    It raises `Unsuited` for any other model. `X` has a row for each feature, and `y` and
    `coefficients` one for each target.
    """

    def __init__(self, fitted: Any, sample: Sample) -> None:
        steps = list[Any]()
        model = fitted
        while type(model) is Pipeline:
            require(is_understood(model))
            steps = [*steps, *(step for _, step in model.steps[:-1])]
            model = model.steps[-1][1]
        self.sample = sample
        self.model = model
        self.objective = _objective(model)
        self.family = self.objective.family
        self.penalty = self.objective.penalty
        self.is_plain = model is fitted and self.family == GAUSSIAN
        self.first = int(model.fit_intercept)
        slopes = np.atleast_2d(model.coef_)
        intercepts = np.resize(model.intercept_, (len(slopes), self.first))
        self.coefficients = np.hstack([intercepts, slopes], dtype=float)
        if sample.is_distribution:
            self.masses: Any = sample.as_weighted().weights
        else:
            self.masses = sample.row_masses(sample.own_counts)
        self._read_features(steps)
        self._read_targets()
        self.own = self._census(self._tabulate()[np.newaxis])
        if steps:  # The scalers must have weighed the rows as the model does.
            require((abs(self.own.means[0]) <= 1e-5 * self.X.std(axis=1)).all())
            require(np.allclose(self.own.scales, 1))

    def _read_features(self, steps: list[Any]) -> None:
        X = self.sample.X
        p = self.model.n_features_in_
        require(p <= _MOST_FEATURES and not sparse.issparse(X))
        self._columns = [FeatureSteps()] * p
        for step in (step for step in steps if step not in (None, "passthrough")):
            self._columns = _columns(step, self._columns)
            X = step.transform(containers.take(X, np.arange(self.sample.n_rows)))
        self.is_direct = self.family == GAUSSIAN and not sparse.issparse(X)
        """Whether scikit-learn's solver finds the optimum to rounding."""
        if sparse.issparse(X):
            require(X.shape[0] * p <= _MOST_DENSE_CELLS)
            X = X.toarray()
        self.X = _numbers(X)
        self._is_centred = np.array([column.is_centred for column in self._columns])
        self._is_scaled = np.array([column.is_scaled for column in self._columns])
        require(self.first or not self._is_centred.any())

    def _read_targets(self) -> None:
        model = self.model
        self._is_balanced = False
        self._class_weights = None
        if self.family != BINOMIAL:
            self.y = _numbers(self.sample.y)
            return
        (labels,) = containers.columns(self.sample.y)
        is_event = labels == model.classes_[1]
        self.y = is_event[np.newaxis] * 1.0
        self._is_balanced = model.class_weight == "balanced"
        if self._is_balanced:
            require(_BALANCES_WEIGHTS or self.sample.weights is None)
        elif model.class_weight is not None:
            by_class = compute_class_weight(model.class_weight, classes=model.classes_, y=labels)
            self._class_weights = by_class[is_event * 1]

    def cells(self, attributes: Any) -> Array:
        """Where the outputs are among the flattened `coefficients`."""
        require(not callable(attributes))
        cells = np.arange(self.coefficients.size).reshape(self.coefficients.shape)
        places = {"coef_": cells[:, self.first :], "intercept_": cells[:, : self.first]}
        paths = list(places) if attributes == "auto" else np.atleast_1d(attributes)
        names = [re.split(r"\.|__(?!_)", path)[-1] for path in paths]
        require(set(names) <= set(places))
        return np.concatenate([places[name].ravel() for name in names])

    def _levels(self) -> list[Array]:
        """The rows of each class and each level of a category."""
        found = [self.y[0] == 0, self.y[0] == 1] if self.family == BINOMIAL else []
        for category in dict.fromkeys(c.category for c in self._columns if c.category):
            dummies = self.X[[column.category is category for column in self._columns]]
            is_in = dummies > dummies.min(axis=1, keepdims=True)
            is_reference = ~is_in.any(axis=0)
            found += [*is_in, is_reference] if is_reference.any() else list(is_in)
        return found

    def _tabulate(self) -> Array:
        """Lay out each unit's weight, levels and moments, and give their sums over the data."""
        moved = self.X[self._is_centred | self._is_scaled]
        sample = self.sample
        self._origins = np.average(moved, 1, self.masses)
        moved -= self._origins[:, np.newaxis]
        levels = np.array([np.ones(sample.n_rows), *self._levels()])
        self.n_absent = np.exp(-np.sign(sample.by_unit(levels)[1:]) @ sample.own_counts).sum()
        """About how many levels a resample lacks."""
        rows = np.vstack([levels, moved, moved**2])
        weighted = rows if sample.weights is None else rows * sample.weights
        self._table = SumTable(sample.by_unit(weighted))
        return rows @ self.masses

    def _census(self, sums: Array) -> Census:
        shape = (len(sums), len(self.X))
        is_moved = self._is_centred | self._is_scaled
        means = np.zeros(shape)
        scales = np.ones(shape)
        width = is_moved.sum()
        totals, firsts, seconds = np.split(sums, sums.shape[1] - np.array([2 * width, width]), 1)
        shifts = firsts / totals[:, :1]
        means[:, is_moved] = self._origins + shifts
        scales[:, is_moved] = np.sqrt(seconds / totals[:, :1] - shifts**2)
        means[:, ~self._is_centred] = 0.0
        scales[:, ~self._is_scaled] = 1.0
        is_lost = ~((scales > _LEAST_SCALE).all(axis=1) & (totals > 0).all(axis=1))
        totals[is_lost] = means[is_lost] = scales[is_lost] = np.nan
        return Census(totals, means, scales)

    def census(self, batch: Batch) -> Census:
        """The census of each resample. Plain least squares needs none, and gets the data's own."""
        return self.own if self.is_plain else self._census(batch.sums(self._table).T)

    def penalties(self, census: Census) -> Array:
        """The penalty on each slope, in terms of the data's design.

        PoissonRegressor adds its penalty to the mean deviance, so that is multiplied by the total
        weight.
        """
        per = census.totals[:, :1] if self.family == POISSON else 1.0
        return self.penalty * per * census.scales**2

    def balance(self, masses: Array, totals: Array) -> Array:
        """The masses of the rows in each resample, times the weights of their classes."""
        if self._is_balanced:
            return masses * (totals[:, :1] / (2 * totals[:, 1:3])).take(self.y[0] == 1, axis=1)
        return masses if self._class_weights is None else masses * self._class_weights
