"""The wild bootstrap-t of least squares with the null imposed, inverted for all nulls at once.

Let u be the data's t statistic for a null. The residuals of the fit that obeys the null are linear
in u, so a replicate's t has a numerator that is linear, and a cluster-robust variance that is
quadratic, in u. The replicate is as extreme as the data where a quartic in u is not negative.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial

from skboot._common.typing import Array
from skboot._kernels.roots import bisect_quartics
from skboot._refit.refitter import refitting
from skboot.schemes._design import Design
from skboot.schemes._regression import SignedErrors
from skboot.statistics._base import Evaluator
from skboot.statistics._glm import LeastSquaresEvaluator

_ROUNDING = 1e-10
"""A quartic whose coefficients are all smaller than this is taken to be 0."""


def can_impose_null(evaluator: Evaluator) -> bool:
    return isinstance(evaluator, LeastSquaresEvaluator) and not evaluator.linear.penalty


def _quartics(signs: Array, scores: Array, leverages: Array, contrast: Array) -> Array:
    """Each replicate's squared numerator less u² times its variance, highest power first.

    The whitened scores of the units under a null are ``scores[0] + u * scores[1]``. A shift of the
    whitened coefficients takes ``shift @ leverages`` off the units' scores for the `contrast`.
    """
    own = contrast @ scores
    shifts = signs @ scores.transpose(0, 2, 1)
    cross = signs @ (leverages * own[:, np.newaxis]).transpose(0, 2, 1)
    half = np.einsum("abq,cbq->acb", shifts @ (leverages @ leverages.T / 2) - cross, shifts)
    variance = (own @ own.T)[..., np.newaxis] + half + half.transpose(1, 0, 2)
    n0, n1 = shifts @ contrast
    v0 = variance[0, 0]
    v1 = 2 * variance[0, 1]
    v2 = variance[1, 1].clip(1e-18)
    return np.array([-v2, -v1, n1**2 - v0, 2 * n0 * n1, n0**2])


def _real_roots(quartics: Array) -> Array:
    """The real roots of each quartic in ascending order, padded with NaN.

    A quartic is non-negative from its first root to its second, and from its third to its fourth.
    """
    end = np.full(quartics.shape[1], 1 - 1e-12)
    found = np.empty((0, len(end)))
    for order in (3, 2, 1, 0):  # Each derivative is monotone between the roots of the next.
        derivative = np.pad(polynomial.polyder(quartics[::-1], order)[::-1], ((order, 0), (0, 0)))
        edges = np.fmax.accumulate([-end, *found, end])
        found = np.array([bisect_quartics(derivative, *pair) for pair in pairwise(edges)])
    roots = np.sort((found / (1 - np.abs(found))).T)
    # Where all the signs agree the replicate is the data, and ties with them under every null.
    roots[(np.abs(quartics) < _ROUNDING).all(axis=0)] = -np.inf, np.inf, np.nan, np.nan
    return roots


def _first_reached(opens: Array, closes: Array, size: int) -> Array:
    """For k from 1 to `size`, the least point that k of the ranges hold. It is at most 0."""
    points = np.r_[opens.ravel(), closes.ravel()]
    order = np.argsort(points, kind="stable")  # NaN is last.
    depths = np.maximum.accumulate(np.where(order < opens.size, 1, -1).cumsum())
    return np.fmin(points[order].take(depths.searchsorted(np.arange(size) + 1), mode="clip"), 0.0)


def confidence_distribution(evaluator: Evaluator, design: Design, j: int, size: int) -> Array:
    """``2 * size`` values of output j, whose quantiles are its confidence limits.

    The share of them beyond a null is half its p-value, or the greatest p-value further out.
    """
    assert isinstance(evaluator, LeastSquaresEvaluator) and isinstance(design, SignedErrors)
    optimum = evaluator.optimum
    target, coefficient = divmod(evaluator.outputs[j], len(optimum.back))
    contrast = optimum.back[coefficient]
    residuals = optimum.residuals[target]
    with refitting():
        scores = optimum.scores(residuals)
        direction = contrast @ optimum.rows.columns
        error = np.linalg.norm(contrast @ scores)
        unclustered = np.linalg.norm(direction * evaluator.linear.masses * residuals)
        if error <= 1e-7 * unclustered:  # Each cluster is fitted exactly, so no null is rejected.
            return evaluator.estimate[j] + np.repeat([-1, 1], size) * (np.inf if unclustered else 0)
        leverages = optimum.scores(direction)
        scores = np.array([scores / error, leverages / (contrast @ contrast)])
        starts = range(0, size, design.block)
        batches = (design.draw(a, min(a + starts.step, size)) for a in starts)
        quartics = [_quartics(batch.signs, scores, leverages, contrast) for batch in batches]
        roots = _real_roots(np.hstack(quartics))
    opens = roots[:, ::2]
    closes = roots[:, 1::2]
    below = _first_reached(opens, closes, size)
    above = -_first_reached(-closes, -opens, size)
    return evaluator.estimate[j] - error * np.r_[below, above]
