"""Takes the steps that SciPy's L-BFGS-B takes on a penalised generalised linear model.

At its default `tol` scikit-learn can stop a standard error short of the optimum, as along the
common level of a full set of dummies. A refit then has only that solver's path to agree with.
"""

import math

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import helper, kernel
from skboot._kernels.glm import BINOMIAL, dots, exp, four_starts

_MEMORY = 10
_DECREASE = 1e-3
_CURVATURE = 0.9
"""Wolfe's conditions."""


@helper
def _dot(a: Array, b: Array) -> float:
    return dots(a, (0,), b, (0,), len(a))[0]


@helper
def _loss(problem: tuple, theta: Array, gradient: Array) -> float:
    """The mean loss and the penalty, of the intercept ``theta[0]`` and the slopes."""
    family, first, X, y, shares, means, scales, penalty, eta = problem
    p, n = X.shape
    level = theta[0]
    loss = 0.0
    for j in range(p):
        level -= theta[j + 1] * means[j] / scales[j]
        loss += penalty * theta[j + 1] ** 2 / 2
    for r in range(n):
        eta[r] = level
    for j in range(p):
        slope = theta[j + 1] / scales[j]
        for r in range(n):
            eta[r] += slope * X[j, r]
    loss -= _dot(shares * y, eta)
    for r in range(n):
        eta[r] = exp(eta[r])
    total = 0.0
    for r in range(n):
        if shares[r]:
            loss += shares[r] * (math.log(1 + eta[r]) if family == BINOMIAL else eta[r])
        eta[r] = shares[r] * (eta[r] / (1 + eta[r] * (family == BINOMIAL)) - y[r])
        total += eta[r]
    gradient[0] = total * first
    for j in range(0, p, 4):
        sums = dots(eta, (0,), X, four_starts(X, j, 0), n)
        for k in range(j, min(j + 4, p)):
            gradient[k + 1] = (sums[k - j] - means[k] * total) / scales[k] + penalty * theta[k + 1]
    return loss


@helper
def _interpolate(width: float, rise: float, slope: float, end_slope: float) -> float:
    """Moré and Thuente's next step within a bracket, from its start."""
    theta = slope + end_slope - 3 * rise / width
    gamma = math.sqrt(theta * theta - slope * end_slope)
    cubic = width * (gamma - slope + theta) / (2 * gamma - slope + end_slope)
    if rise <= 0:
        return min(cubic, width * slope / (slope - end_slope))
    quadratic = width * slope / (slope - rise / width) / 2
    return cubic if cubic < quadratic else (cubic + quadratic) / 2


@helper
def _search(
    problem: tuple, theta: Array, gradient: Array, loss: float, move: Array, step: float
) -> float:
    """Advance `theta` and `gradient`, and give the new loss; NaN if the search is unusual."""
    origin = theta.copy()
    slope = _dot(gradient, move)
    start = 0.0
    start_loss = loss
    start_slope = slope
    n_brackets = 0
    for _ in range(10):
        for j in range(len(theta)):
            theta[j] = origin[j] + step * move[j]
        found = _loss(problem, theta, gradient)
        end_slope = _dot(gradient, move)
        falls = found <= loss + _DECREASE * step * slope
        if falls and abs(end_slope) <= -_CURVATURE * slope:
            return found
        rise = found - start_loss
        if n_brackets > (rise > 0) or not (falls or rise > 0):
            break
        if rise > 0 or end_slope > 0:
            step = start + _interpolate(step - start, rise, start_slope, end_slope)
            n_brackets += 1 if rise > 0 else 2
        else:
            start, start_loss, start_slope, step = step, found, end_slope, step + 4 * (step - start)
    return math.nan


@helper
def _direction(gradient: Array, steps: Array, changes: Array, count: int) -> Array:
    """The two-loop recursion, over the last of `count` steps and their changes of the gradient."""
    move = -gradient
    weights = np.empty(count)
    oldest = max(count - _MEMORY, 0)
    for i in range(count - 1, oldest - 1, -1):
        weights[i] = _dot(steps[i], move) / _dot(steps[i], changes[i])
        move = move - weights[i] * changes[i]
    if count:
        last = changes[count - 1]
        move = move * (_dot(steps[count - 1], last) / _dot(last, last))
    for i in range(oldest, count):
        move = move + (weights[i] - _dot(changes[i], move) / _dot(steps[i], changes[i])) * steps[i]
    return move


@kernel
def minimise(
    family: int,
    first: int,
    X: Array,
    y: Array,
    shares: Array,
    means: Array,
    scales: Array,
    penalties: Array,
    tol: float,
    most_steps: int,
    thetas: Array,
) -> None:
    """Move each of `thetas` to where its gradient is within `tol`, or make it NaN.

    Resample b has the rows' ``shares[b]``, and the features ``(X - means[b]) / scales[b]``. The
    intercept moves only if `first` is 1.
    """
    q = thetas.shape[1]
    eta = np.empty(len(y))
    gradient = np.empty(q)
    steps = np.empty((most_steps, q))
    changes = np.empty((most_steps, q))
    for b in range(len(thetas)):
        problem = family, first, X, y, shares[b], means[b], scales[b], penalties[b], eta
        theta = thetas[b]
        count = 0
        loss = _loss(problem, theta, gradient)
        while not math.isnan(loss) and np.abs(gradient).max() > tol:
            move = _direction(gradient, steps, changes, count)
            before = (theta.copy(), gradient.copy())
            step = 1.0 if count else 1 / math.sqrt(_dot(move, move))
            loss = _search(problem, theta, gradient, loss, move, step)
            for j in range(q):
                steps[count, j] = theta[j] - before[0][j]
                changes[count, j] = gradient[j] - before[1][j]
            count += 1
            loss = loss if count < most_steps else math.nan
        if math.isnan(loss):
            theta[0] = math.nan
