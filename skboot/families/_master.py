"""Solves the master equations of any family and statistic numerically."""

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._inference.ties import EPS
from skboot._kinds import REAL
from skboot._sample import uniforms
from skboot.families._base import Family, Seeds, seed_grid
from skboot.families._roots import RowFunction, find_jumps, find_roots, jacobians, solve_systems
from skboot.families._rows import RowStatistic
from skboot.families._simplex import minimise

_PILOT = 32


class MasterEquations:
    """``statistic(quantiles(u, theta)) = statistic(x)``, to be solved for `theta` given `u`.

    Unknowns are on the family's unbounded scales, so solutions stay within the bounds. Residuals
    are in rough standard errors of the statistic. `guess` is a fit to the data, if there is one.
    """

    is_ambiguous = False

    def __init__(self, family: Family, statistic: RowStatistic, guess: Array | None) -> None:
        self.family = family
        self.statistic = statistic
        x = statistic.x
        self.n = len(x)
        self.n_ends = 1
        self.sign = 1.0
        self.slope = 1.0
        self.step = 1.0
        log = Log()
        observed = statistic.estimate
        with gather_warnings(log):
            resamples = x[(uniforms(0, 0, _PILOT, self.n) * self.n).astype(int)]
            errors = np.abs(statistic(resamples, Log()) - observed)
            errors = np.where(np.isfinite(errors), errors, 0.0).mean(axis=0)
            is_flat = errors <= 8 * EPS * np.abs(observed)
            self.scales = np.where(is_flat, np.where(observed, np.abs(observed), 1.0), errors)
            self.tolerance = float(1e-8 + 64 * EPS * (np.abs(observed) / self.scales).max())
            is_real = np.array([family.bounds[name] == REAL for name in family.free_names])
            self.units = np.where(is_real, min(x.std() or 1.0, 1.0), 1.0)
            axes = [self._axis(i, real, guess) for i, real in enumerate(is_real)]
            start = (
                self._start_one(axes[0], log) if len(axes) == 1 else self._start(axes, guess, log)
            )
        if start is None:
            cause = f" The first error was {log.first_error}" if log.first_error else ""
            raise ValueError(
                f"No parameters of {family.name} give the observed statistic, {observed}. Check "
                "that the data are within its support, that the bounds are wide enough, and that "
                f"the statistic changes with each of {family.free_names}.{cause}"
            )
        self.start = start

    def _axis(self, i: int, is_real: bool, guess: Array | None) -> Array:
        """Trial values of one unknown, ascending."""
        x = self.statistic.x
        if guess is not None:
            steps = (x.std() or 1.0 if is_real else 1.0) * 2.0 ** np.arange(-4, 4)
            return self.family.unbounded(guess)[0, i] + np.r_[-steps[::-1], 0, steps]
        steps = 10.0 ** np.arange(-6, 12.1, 0.5) if is_real else np.r_[0.5:8:0.5, 8:36:2]
        return np.unique(np.r_[-steps, 0, steps, [np.median(x)] * int(is_real)])

    def _residual(self, u: Array, log: Log) -> RowFunction:
        def residual(t: Array, rows: Array) -> Array:
            theta = self.family.bounded(t.reshape(len(t), -1))
            x = self.family.quantiles(u[rows] if len(u) > 1 else u, theta, log)
            found = (self.statistic(x, log) - self.statistic.estimate) / self.scales
            return self.sign * found.reshape(t.shape)

        return residual

    def _start_one(self, axis: Array, log: Log) -> Array | None:
        """Find the direction and the slope of the one equation, and whether it moves in steps."""
        found = self._residual(seed_grid(self.n), log)(axis, np.arange(len(axis)))
        axis = axis[~np.isnan(found)]
        found = found[~np.isnan(found)]
        signs = np.sign(found) * (np.abs(found) > self.tolerance)
        changes = np.flatnonzero(np.diff(signs))
        if not len(changes):
            # Typical seeds have no solution, but others may, close to a bound.
            if not len(axis) or not np.ptp(found) > self.tolerance or np.abs(found).min() > 4:
                return None
            changes = np.array([np.argmin(np.abs(np.abs(found[1:]) - np.abs(found).min() - 0.5))])
            self.sign = float(np.sign(found[-1] - found[0]))
        else:
            self.is_ambiguous = len(np.flatnonzero(np.diff(signs[signs != 0]))) > 1
            changes = changes[np.argsort(np.abs(changes - len(axis) / 2), kind="stable")]
            self.sign = float(np.sign(signs[changes[0] + 1] - signs[changes[0]]))
        low, high = axis[changes[0] : changes[0] + 2]

        f = self._residual(uniforms(1, 0, _PILOT, self.n), log)
        rows = np.arange(_PILOT)
        start = np.full(_PILOT, (low + high) / 2)
        ends = [find_jumps(self._past(f, side), start, high - low, 50) for side in (-1, 1)]
        roots = np.where(np.isfinite(ends[0]), ends[0], ends[1])
        rows = rows[np.isfinite(roots)]
        if len(rows) < 2:
            return None
        roots = roots[rows]
        centre = np.median(roots)
        self.step = float(np.abs(roots - centre).mean() or high - low)
        left, right = (f(roots + side * 1e-3 * self.step, rows) for side in (-1, 1))
        is_flat = f(roots + 2e-3 * self.step, rows) == right
        self.n_ends = 2 if is_flat.mean() > 0.5 else 1
        self.slope = float(np.nanmedian(right - left) / (2e-3 * self.step)) or 1 / self.step
        return np.array([centre])

    def _past(self, f: RowFunction, side: int) -> RowFunction:
        """-1 before the lower (`side` -1) or upper (1) end of the solutions, and 1 after it."""
        return lambda t, rows: np.sign(f(t, rows) - side * self.tolerance)

    def _start(self, axes: list[Array], guess: Array | None, log: Log) -> Array | None:
        """Solve for typical seeds, from the best of many trials."""
        if self.family.is_discrete:
            raise ValueError(
                f"The master equations of a discrete family can be solved for one parameter only, "
                f"but {self.family.free_names} are free. Hold the others with fixed=."
            )
        f = self._residual(seed_grid(self.n), log)
        generator = np.random.default_rng(0)

        def cost(t: Array, rows: Array) -> Array:
            return np.nan_to_num(np.log1p(f(t, rows) ** 2).sum(axis=1), nan=np.inf)

        if guess is not None:
            t = solve_systems(f, self.family.unbounded(guess), self.units, self.tolerance)
        if guess is None or np.isnan(t).any():
            t = np.column_stack([generator.choice(axis, 16) for axis in axes])
            t[0] = [axis[len(axis) // 2] for axis in axes]
            for _ in range(3):  # Search along each axis in turn.
                for i, axis in enumerate(axes):
                    for row in t:
                        line = np.tile(row, (len(axis), 1))
                        line[:, i] = axis
                        row[i] = axis[cost(line, np.arange(len(axis))).argmin()]
            trials = t
            t = solve_systems(f, t, self.units, self.tolerance)
            if np.isnan(t).all():
                trials = minimise(cost, trials, 0.5, 1e-6, np.full(len(axes), np.inf))[0]
                t = solve_systems(f, trials, self.units, self.tolerance)
        t = t[~np.isnan(t).any(axis=1)]
        if not len(t):
            return None
        if guess is None:  # A fit to the data settles which solution is meant.
            mirrored = t[0] * (1 - 2 * np.eye(len(axes)))
            t = np.vstack([t, solve_systems(f, mirrored, self.units, self.tolerance)])
            between = np.abs(f((t + t[0]) / 2, np.arange(len(t)))).max(axis=1)
            self.is_ambiguous = bool((between > 0.1 + self.tolerance).any())
        t = t[:1]
        rows = np.zeros(1, int)
        slopes = jacobians(f, t, f(t, rows), rows, self.units)[0]
        slopes = np.nan_to_num(slopes / np.linalg.norm(slopes, axis=0))
        if np.linalg.svd(slopes, compute_uv=False)[-1] < 1e-4:
            raise ValueError(
                f"The statistic does not determine {self.family.free_names}: its outputs change "
                "together, or one parameter moves none of them. Choose outputs that measure "
                "different things, such as a mean and a standard deviation."
            )
        return t[0]

    def warn_if_ambiguous(self) -> None:
        if self.is_ambiguous:
            near = self.family.bounded(self.start[np.newaxis])[0, self.family.free]
            details = {
                "names": ", ".join(map(repr, self.family.free_names)),
                "near": ", ".join(f"{value:.3g}" for value in near),
            }
            report([Finding("ambiguous_solution", details=details)])

    def _ranges(self, u: Array, halvings: int) -> Array:
        """Both ends of each seed's solutions: shape (len(u), 2)."""
        f = self._residual(u, Log())
        rows = np.arange(len(u))
        start = np.full(len(u), self.start[0])
        low, high = (find_jumps(self._past(f, s), start, self.step, halvings) for s in (-1, 1))
        inside = (np.fmax(low, high - self.step) + np.fmin(high, low + self.step)) / 2
        inside = np.where(
            np.isinf(low), high - self.step, np.where(np.isinf(high), low + self.step, inside)
        )
        is_solved = np.abs(f(inside, rows)) <= self.tolerance
        return np.where(is_solved[:, np.newaxis], np.column_stack([low, high]), np.nan)

    def __call__(self, seeds: Seeds, log: Log) -> Array:
        """As `Family.solve`. Trouble at trial values is not the user's, so it is not logged."""
        u = seeds.uniforms(self.n)
        scratch = Log()
        start = np.tile(self.start, (len(u), 1))
        f = self._residual(u, scratch)
        with gather_warnings(scratch):
            if len(self.start) > 1:
                t = solve_systems(f, start, self.units, self.tolerance)
            elif self.n_ends == 1:
                t = find_roots(f, start[:, 0], self.slope, self.tolerance)
            else:
                t = self._ranges(u, 14)
                narrow = np.isnan(t[:, 0])
                if narrow.any():
                    t[narrow] = self._ranges(u[narrow], 44)
        if np.isnan(t).any():
            log.first_error = log.first_error or scratch.first_error
        theta = self.family.bounded(t.reshape(-1, len(self.start)))
        return theta.reshape(len(u), self.n_ends, -1)
