"""Metrics that are means of a loss for each row, which is computed once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from skboot._common.checks import is_real
from skboot._common.layout import Layout
from skboot._common.typing import Array
from skboot._kinds import POSITIVE
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Evaluator
from skboot.statistics._metrics.predictions import MODELS, Declined, Predictions, codes
from skboot.statistics._moments import MomentEvaluator
from skboot.statistics._order import QuantileEvaluator
from skboot.statistics._sums import SumEvaluator, indicators, smooth


def _mean(data: Predictions, losses: Array, most: float = math.inf) -> Evaluator:
    column = losses.astype(float, copy=False)
    return MomentEvaluator(data.sample, [column], data.name, formulas.MEAN, (0.0, most))


def _of_sums(
    data: Predictions, terms: list[Any], function: Callable[..., Array], most: float = math.inf
) -> Evaluator:
    describe = smooth((0.0, most), is_average=True)
    return SumEvaluator(data.sample, terms, function, Layout.scalar(data.name), describe)


def _root_of_mean(rows: Array, weight: Array, loss: Array) -> Array:
    return np.sqrt(loss / weight)


def _mean_with_each_class(rows: Array, weight: Array, loss: Array, classes: Array) -> Array:
    return np.where((classes != 0).all(axis=0), loss / weight, np.nan)


def _mean_by_greatest(
    rows: Array, weight: Array, loss: Array, lone: Array, greater: Array
) -> Array:
    return np.where(greater != 0, loss, lone) / weight


def _pair(data: Predictions) -> tuple[Array, Array]:
    if data.truth.dtype.kind == "U" or data.truth.ndim > 1 or data.numbers.ndim > 1:
        raise Declined(
            f"{data.name} needs one column of numbers as the truth, and one predicted. {MODELS}"
        )
    return data.truth.astype(float), data.numbers.astype(float)


def absolute_errors(data: Predictions) -> Array:
    return np.abs(np.subtract(*_pair(data)))


def absolute_error(data: Predictions) -> Evaluator:
    return _mean(data, absolute_errors(data))


def quantile_of_error(data: Predictions, q: float) -> Evaluator:
    if data.sample.weights is not None or data.sample.is_distribution:
        raise Declined("scikit-learn defines a weighted quantile otherwise.")
    return QuantileEvaluator(data.sample, absolute_errors(data), data.name, q, POSITIVE)


def squared_error(data: Predictions, is_root: bool = False, is_log: bool = False) -> Evaluator:
    pair = np.log1p(_pair(data)) if is_log else _pair(data)
    losses = (pair[0] - pair[1]) ** 2
    if not np.isfinite(losses).all():
        raise Declined("A squared error is not finite.")
    return _of_sums(data, [losses], _root_of_mean) if is_root else _mean(data, losses)


def percentage_error(data: Predictions) -> Evaluator:
    truth, predicted = _pair(data)
    return _mean(data, np.abs(predicted - truth) / np.abs(truth).clip(np.finfo(float).eps))


def pinball(data: Predictions, *, alpha: Any = 0.5) -> Evaluator:
    if not (is_real(alpha) and 0 <= alpha <= 1):
        raise Declined(f"alpha is {alpha!r}.")
    errors = np.subtract(*_pair(data))
    return _mean(data, errors * np.where(errors >= 0, alpha, alpha - 1))


def poisson_deviance(data: Predictions) -> Evaluator:
    truth, predicted = _pair(data)
    if truth.min() < 0 or predicted.min() <= 0:
        raise Declined("A Poisson deviance needs positive predictions, and no negative truth.")
    return _mean(data, 2 * special.kl_div(truth, predicted).clip(0))


def gamma_deviance(data: Predictions) -> Evaluator:
    truth, predicted = _pair(data)
    if truth.min() <= 0 or predicted.min() <= 0:
        raise Declined("A gamma deviance needs a positive truth and positive predictions.")
    return _mean(data, 2 * special.kl_div(1.0, truth / predicted).clip(0))


def r2(data: Predictions) -> Evaluator:
    truth, predicted = _pair(data)
    columns = [truth, (truth - predicted) ** 2]
    return MomentEvaluator(
        data.sample, columns, data.name, formulas.DETERMINATION, (-math.inf, 1.0)
    )


def _class_numbers(data: Predictions, labels: Any, width: int) -> Array:
    """For each row, the column of its class's probability."""
    classes = data.classes if labels is None else data.chosen(labels)
    true = codes(data.truth, classes)
    if classes != sorted(classes) or len(classes) != width or true.min() < 0:
        raise Declined(
            f"{data.name} needs a column of probabilities for each class, in sorted order; got "
            f"{width} for {len(classes)} class(es)."
        )
    return true


def _mean_over_classes(
    data: Predictions, losses: Array, true: Array, labels: Any, most: float = math.inf
) -> Evaluator:
    """The mean loss. Without `labels` it is NaN on a resample that lacks a class.

    scikit-learn cannot match the columns of probabilities to the classes of such a resample.
    """
    if labels is not None:
        return _mean(data, losses, most)
    terms = [losses, indicators(true, len(data.classes))]
    return _of_sums(data, terms, _mean_with_each_class, most)


def log_loss(data: Predictions, *, labels: Any = None) -> Evaluator:
    p = data.probabilities
    p = np.column_stack([1 - p, p]) if p.ndim == 1 else p
    true = _class_numbers(data, labels, p.shape[1])
    eps = np.finfo(p.dtype).eps
    losses = -np.log(p[np.arange(len(p)), true].clip(eps, 1 - eps).astype(float))
    return _mean_over_classes(data, losses, true, labels)


def brier(data: Predictions, *, pos_label: Any = None, labels: Any = None) -> Evaluator:
    p = data.probabilities.astype(float)
    classes = data.classes
    if p.ndim > 1:
        true = _class_numbers(data, labels, p.shape[1])
        p[np.arange(len(p)), true] -= 1
        most = 1.0 if p.shape[1] == 2 else 2.0
        return _mean_over_classes(data, (p * p).sum(axis=1) * most / 2, true, labels, most)
    if pos_label is not None:
        return _mean(data, ((data.truth == data.positive(pos_label, classes)) - p) ** 2, 1.0)
    if set(classes) <= {0, 1} or set(classes) <= {-1, 1}:
        return _mean(data, ((data.truth == 1) - p) ** 2, 1.0)
    if isinstance(classes[0], str):
        raise Declined(f"{data.name} needs pos_label for labels that are text.")
    # scikit-learn takes each resample's greatest label for the positive one, unless it is 0 or -1.
    is_greater = data.truth == classes[-1]
    lone = [((label not in (0, -1)) - p) ** 2 for label in classes[:1]]
    return _of_sums(data, [(is_greater - p) ** 2, *lone, is_greater], _mean_by_greatest, 1.0)
