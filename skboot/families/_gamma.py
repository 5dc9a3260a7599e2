"""The gamma family."""

from typing import Any

import numpy as np
from scipy import special, stats

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kernels.families import draw_gamma, log_gaps
from skboot._kinds import POSITIVE
from skboot.families._base import Family, Seeds, ranges
from skboot.families._roots import find_roots


def _gap(shape: Array) -> Array:
    """``log(shape) - digamma(shape)``: by how much the log of the mean exceeds the mean log."""
    r = 1 / shape
    series = r * (1 / 2 + r * (1 / 12 - r * r * (1 / 120 - r * r / 252)))
    return np.where(shape > 100, series, np.log(shape) - special.digamma(shape))


def _shape_of_gap(gap: Array) -> Array:
    def guess(gap: Array) -> Array:
        """Within 1.5%, with a smooth error."""
        return (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)

    shape = target = guess(gap)
    before = reached = np.zeros(len(gap))
    for _ in range(4):  # Secant steps on guess(_gap(shape)), which is nearly the identity.
        now = guess(_gap(shape))
        is_apart = np.abs(now - reached) > 1e-9 * now
        slope = np.divide(shape - before, now - reached, out=np.ones(len(gap)), where=is_apart)
        before = shape
        reached = now
        shape = shape + slope * (target - now)
    return shape


def _inverse_digamma(y: Array) -> Array:
    shape = np.where(y > -2.22, np.exp(y) + 0.5, -1 / (y + np.euler_gamma))
    for _ in range(6):
        shape = shape - (special.digamma(shape) - y) / special.zeta(2, shape)
    return shape


def _sample_gap(x: Array) -> Array:
    gaps = np.empty(len(x))
    log_gaps(np.ascontiguousarray(x), gaps)
    is_small = gaps < 1e-4  # The terms below keep their relative accuracy.
    ratios = x[is_small] / x[is_small].mean(axis=1, keepdims=True)
    gaps[is_small] = (ratios - 1 - np.log(ratios)).mean(axis=1)
    return gaps


def _log_quantiles(shape: Array, u: Array) -> Array:
    """The logarithms of the quantiles `u` of a gamma distribution with mean 1.

    Series expansions are used where a quantile would underflow, or round to the mean.
    """
    y = np.empty(u.shape)
    is_large = shape[:, 0] > 1e6
    k = shape[~is_large]
    v = u[~is_large]
    small = (np.log(v) + special.gammaln(k + 1)) / k
    y[~is_large] = np.where(small < -40, small - np.log(k), np.log(special.gammaincinv(k, v) / k))
    r = shape[is_large] ** -0.5
    z = special.ndtri(u[is_large])
    y[is_large] = np.log1p(r * (z + r * ((z * z - 1) / 3 + r * z * (z * z - 7) / 36)))
    return y


def _log_mean_exp(y: Array) -> Array:
    top = y.max(axis=1)
    return top + np.log1p(np.expm1(y - top[:, np.newaxis]).mean(axis=1))


class Gamma(Family):
    name = "the gamma family"
    bounds = ranges(shape=POSITIVE, scale=POSITIVE)
    is_nonnegative = excludes_zero = True

    def quantiles(self, u: Array, theta: Array, log: Log) -> Array:
        return special.gammaincinv(theta[:, :1], u) * theta[:, 1:]

    def cdf(self, x: Array, theta: Array) -> Array:
        return special.gammainc(theta[:, :1], x.clip(0) / theta[:, 1:])  # Freezing costs more.

    def draw(self, seeds: Seeds, theta: Array, n: int, log: Log) -> Array:
        x = np.empty((seeds.stop - seeds.start, n))
        draw_gamma(np.uint64(seeds.key), seeds.start, np.full(len(x), theta[:, 0]), x)
        x *= theta[:, 1:]
        return x

    def draw_smoothly(self, seeds: Seeds, theta: Array, n: int, log: Log) -> Array:
        # Quantiles are dear, and a large sample's refits are too close for the noise to matter.
        return (super().draw_smoothly if n <= 300 else self.draw)(seeds, theta, n, log)

    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        if "scale" in self.fixed:
            shape = _inverse_digamma(np.log(x / self.held[1]).mean(axis=1))
        elif "shape" in self.fixed:
            shape = np.full(len(x), self.held[0])
        else:
            gap = _sample_gap(x)
            shape = _shape_of_gap(np.where(gap > 1e-28, gap, np.nan))
        return self.complete(np.column_stack([shape, x.mean(axis=1) / shape])[:, self.free])

    def distribution(self, *theta: Any) -> Any:
        return stats.gamma(theta[0], scale=theta[1])

    def _information(self, shape: Array) -> Array:
        """The Fisher information of one observation about the logarithm of the shape."""
        whole = shape * shape * special.zeta(2, shape)
        if "scale" in self.fixed:
            return whole
        return np.where(shape > 1e4, 0.5 + 1 / (6 * shape), whole - shape)

    def invert(self, estimate: Array, refits: Array, n: int) -> Array:
        shape, scale = estimate.T
        shapes, scales = refits.T
        stretch = np.sqrt(self._information(shapes) / self._information(shape))
        found = shape * (shape / shapes) ** stretch
        # The total is a gamma variate itself, so its level is a pivot once the shape is known.
        level = special.gammainc(n * shape, n * shapes * scales / scale)
        totals = special.gammaincinv(n * found, level)
        return self.complete(np.column_stack([found, n * shape * scale / totals])[:, self.free])

    def solve(self, x: Array, estimate: Array, seeds: Seeds, log: Log) -> Array:
        if "shape" in self.fixed:
            return super().solve(x, estimate, seeds, log)
        u = seeds.uniforms(len(x))
        first = estimate[:, 0]
        gap = _sample_gap(x[np.newaxis])
        log_means = np.empty(len(u))

        def residual(t: Array, rows: Array) -> Array:
            """Close to ``t - root``, so that few steps are needed."""
            y = _log_quantiles(np.exp(t)[:, np.newaxis], u[rows])
            if "scale" in self.fixed:
                return np.log(_inverse_digamma(y.mean(axis=1) + t) / first)
            log_means[rows] = _log_mean_exp(y)
            return np.log(gap / (log_means[rows] - y.mean(axis=1)))

        start = np.full(len(u), np.log(first))
        tolerance = max(1e-8, 1e-13 * np.sqrt(first[0]))  # Rounding grows with the shape.
        shapes = np.exp(find_roots(residual, start, 1.0, tolerance))
        # The last evaluation of each row was at its root.
        theta = np.column_stack([shapes, x.mean() / shapes / np.exp(log_means)])
        return self.complete(theta[:, self.free])[:, np.newaxis]
