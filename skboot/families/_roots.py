"""Solves many small equations side by side, so that each step is one call on arrays.

A `RowFunction` takes trial points and the numbers of the equations that they belong to. Each trial
simulates a sample, and `scipy.optimize.elementwise` needs nearly twice as many.
"""

from collections.abc import Callable

import numpy as np

from skboot._common.typing import Array

RowFunction = Callable[[Array, Array], Array]


def _bracket(f: RowFunction, start: Array, step: Callable[[Array], Array]) -> tuple[Array, ...]:
    """Walk in growing steps until the rising `f` changes sign: two points, and f at each."""
    a = start.copy()
    fa = f(a, np.arange(len(a)))
    b = a.copy()
    fb = fa.copy()
    steps = -np.sign(fa) * step(np.abs(fa))
    rows = np.flatnonzero(np.abs(fa) > 0)
    for _ in range(48):
        if not len(rows):
            break
        trial = b[rows] + steps[rows]
        found = f(trial, rows)
        is_known = ~np.isnan(found)
        moved = rows[is_known]
        a[moved] = b[moved]
        fa[moved] = fb[moved]
        b[moved] = trial[is_known]
        fb[moved] = found[is_known]
        steps[rows] *= np.where(is_known, 2.0, 0.25)
        rows = rows[np.sign(fa[rows]) == np.sign(fb[rows])]
    return a, b, fa, fb


def find_roots(f: RowFunction, start: Array, slope: float, tolerance: float) -> Array:
    """Where each rising `f` is within `tolerance` of 0, or NaN. `slope` is a rough guess of f'."""
    a, b, fa, fb = _bracket(f, start, lambda size: 1.1 * np.minimum(size, 4.0) / slope)
    rows = np.flatnonzero((np.sign(fa) * np.sign(fb) < 0) & (np.abs(fb) > tolerance))
    for count in range(150):
        if not len(rows):
            break
        # Anderson and Björck's false position, with bisection where that is slow or fails.
        p = a[rows]
        q = b[rows]
        fp = fa[rows]
        fq = fb[rows]
        trial = q - fq * (q - p) / (fq - fp)
        is_sound = ((trial - p) * (trial - q) < 0) & (count < 8 or count % 2 == 1)
        trial = np.where(is_sound, trial, (p + q) / 2)
        found = f(trial, rows)
        has_crossed = np.sign(found) != np.sign(fq)
        damping = 1 - found / fq
        a[rows] = np.where(has_crossed, q, p)
        fa[rows] = np.where(has_crossed, fq, fp * np.where(damping > 0, damping, 0.5))
        b[rows] = trial
        fb[rows] = found
        rows = rows[(np.abs(found) > tolerance) & (trial != p) & (trial != q)]
    return np.where(np.abs(fb) <= tolerance, b, np.nan)


def find_jumps(f: RowFunction, start: Array, step: float, halvings: int) -> Array:
    """Where each `f` turns from -1 to 1; infinite if it never does."""
    a, b, fa, fb = _bracket(f, start, lambda size: step * size)
    rows = np.flatnonzero(fa * fb < 0)
    for _ in range(halvings if len(rows) else 0):
        trial = (a[rows] + b[rows]) / 2
        found = f(trial, rows)
        b[rows] = np.where(found == fa[rows], b[rows], np.where(np.isnan(found), np.nan, trial))
        a[rows] = np.where(found == fa[rows], trial, a[rows])
    return np.where(fa * fb < 0, (a + b) / 2, -fb * np.inf)


def jacobians(f: RowFunction, t: Array, at: Array, rows: Array, units: Array) -> Array:
    """By forward differences from the residuals `at`: shape (n_rows, n_equations, n_unknowns)."""
    columns = []
    for i, unit in enumerate(units):
        moved = t.copy()
        moved[:, i] += 1e-6 * unit + 1e-11 * np.abs(t[:, i])
        columns.append((f(moved, rows) - at) / (moved - t)[:, i : i + 1])
    return np.stack(columns, axis=-1)


def solve_systems(f: RowFunction, start: Array, units: Array, tolerance: float) -> Array:
    """Newton's method with step halving. A row is NaN unless all its residuals get small."""
    t = start.copy()
    rows = np.arange(len(start))
    residuals = f(t, rows)
    for _ in range(60):
        rows = rows[np.abs(residuals[rows]).max(axis=1) > tolerance]
        if not len(rows):
            break
        slopes = jacobians(f, t[rows], residuals[rows], rows, units)
        is_regular = np.isfinite(np.linalg.slogdet(slopes)[1])
        rows = rows[is_regular]
        slopes = slopes[is_regular]
        steps = -np.linalg.solve(slopes, residuals[rows, :, np.newaxis])[..., 0]
        waiting = np.arange(len(rows))
        for _ in range(24):
            if not len(waiting):
                break
            some = rows[waiting]
            trial = t[some] + steps[waiting]
            found = f(trial, some)
            is_better = (found**2).sum(axis=1) < (residuals[some] ** 2).sum(axis=1)
            t[some[is_better]] = trial[is_better]
            residuals[some[is_better]] = found[is_better]
            waiting = waiting[~is_better]
            steps[waiting] /= 2
        rows = np.delete(rows, waiting)
    return np.where(np.abs(residuals).max(axis=1, keepdims=True) <= tolerance, t, np.nan)
