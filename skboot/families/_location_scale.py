"""Location-scale families, for the data or their logarithms.

Their fits move with the data, so the errors of a fit, in units of the fitted scale, are the same
whatever the truth. That makes studentized intervals and populations exact.
"""

import math
from abc import abstractmethod
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special, stats

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kernels.families import gumbel_rates
from skboot._kinds import POSITIVE, REAL
from skboot.families._base import Family, ranges


def invert_pivots(estimate: tuple[Array, Array], refits: tuple[Array, Array]) -> tuple[Any, Any]:
    """The (location, scale) that is to the estimate as the estimate is to each refit."""
    ratio = estimate[1] / refits[1]
    return estimate[0] - (refits[0] - estimate[0]) * ratio, estimate[1] * ratio


def _root_mean_square(y: Array) -> Array:
    size = np.abs(y).max(axis=1, keepdims=True)
    return size[:, 0] * np.sqrt(((y / size) ** 2).mean(axis=1))


def _mean(y: Array) -> Array:
    """Exact for a constant row."""
    return y[:, 0] + (y - y[:, :1]).mean(axis=1)


class LocationScale(Family):
    """``link(x) = location + scale * standard(u)``, where the link is the logarithm or nothing."""

    is_logged = False

    @abstractmethod
    def standard(self, u: Array) -> Array: ...

    @abstractmethod
    def locate(self, y: Array, location: float, scale: float) -> tuple[Any, Any]:
        """The maximum-likelihood location and scale of each row. Those given as NaN are free."""

    def split(self, *theta: Any) -> tuple[Any, Any]:
        """The location and the scale, from the parameters."""
        return theta[0], theta[1]

    def join(self, location: Any, scale: Any) -> tuple[Any, ...]:
        """The inverse of `split`."""
        return location, scale

    def theta_of(self, location: Any, scale: Any) -> Array:
        location, scale = np.broadcast_arrays(location, scale)
        scale = np.where((scale > 0) & np.isfinite(scale + location), scale, np.nan)
        theta = np.column_stack(self.join(location, scale))
        return self.complete(np.where(np.isnan(scale)[:, np.newaxis], np.nan, theta[:, self.free]))

    def quantiles(self, u: Array, theta: Array, log: Log) -> Array:
        location, scale = self.split(*theta.T[..., np.newaxis])
        y = location + scale * self.standard(u)
        return np.exp(y) if self.is_logged else y

    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        return self.theta_of(
            *self.locate(np.log(x) if self.is_logged else x, *self.split(*self.held))
        )

    def invert(self, estimate: Array, refits: Array, n: int) -> Array:
        return self.theta_of(*invert_pivots(self.split(*estimate.T), self.split(*refits.T)))


class _ShapeScale(LocationScale):
    """The logarithms have the location ``log(scale)`` and the scale ``1 / shape``."""

    bounds = ranges(shape=POSITIVE, scale=POSITIVE)
    is_logged = is_nonnegative = excludes_zero = True

    def split(self, *theta: Any) -> tuple[Any, Any]:
        return np.log(theta[1]), 1 / theta[0]

    def join(self, location: Any, scale: Any) -> tuple[Any, ...]:
        return 1 / scale, np.exp(location)


class Normal(LocationScale):
    name = "the normal family"
    bounds = ranges(mean=REAL, sd=POSITIVE)

    def standard(self, u: Array) -> Array:
        return special.ndtri(u)

    def locate(self, y: Array, location: float, scale: float) -> tuple[Any, Any]:
        centre = _mean(y) if math.isnan(location) else np.full(len(y), location)
        return centre, _root_mean_square(y - centre[:, np.newaxis]) if math.isnan(scale) else scale

    def distribution(self, *theta: Any) -> Any:
        return stats.norm(*theta)


class Lognormal(Normal):
    name = "the lognormal family"
    bounds = ranges(meanlog=REAL, sdlog=POSITIVE)
    is_logged = is_nonnegative = excludes_zero = True

    def distribution(self, *theta: Any) -> Any:
        return stats.lognorm(theta[1], scale=np.exp(theta[0]))


class Exponential(LocationScale):
    name = "the exponential family"
    bounds = ranges(rate=POSITIVE)
    is_nonnegative = True

    def standard(self, u: Array) -> Array:
        return -np.log1p(-u)

    def locate(self, y: Array, location: float, scale: float) -> tuple[Any, Any]:
        least = y.min(axis=1) if math.isnan(location) else np.full(len(y), location)
        return least, (y - least[:, np.newaxis]).mean(axis=1) if math.isnan(scale) else scale

    def split(self, *theta: Any) -> tuple[Any, Any]:
        return 0.0, 1 / theta[0]

    def join(self, location: Any, scale: Any) -> tuple[Any, ...]:
        return (1 / scale,)

    def distribution(self, *theta: Any) -> Any:
        return stats.expon(scale=1 / theta[0])


class Pareto(_ShapeScale, Exponential):
    name = "the Pareto family"
    support_ends = MappingProxyType({"scale": -1})

    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        theta = super().fit(x, start, log)
        if "scale" not in self.fixed:  # The minimum itself, which exp(log(x)) can exceed.
            theta[:, 1] = np.where(np.isnan(theta[:, 1]), np.nan, x.min(axis=1))
        return theta

    def outside(self, x: Array) -> tuple[Array, str]:
        if "scale" in self.fixed:
            return x < self.held[1], f"at least the fixed scale, {self.held[1]:g}"
        return super().outside(x)

    def distribution(self, *theta: Any) -> Any:
        return stats.pareto(theta[0], scale=theta[1])


class Uniform(LocationScale):
    name = "the uniform family"
    bounds = ranges(low=REAL, high=REAL)
    support_ends = MappingProxyType({"low": -1, "high": 1})

    def standard(self, u: Array) -> Array:
        return u

    def locate(self, y: Array, location: float, scale: float) -> tuple[Any, Any]:
        low = np.fmin(y.min(axis=1), self.held[0])
        return low, np.fmax(y.max(axis=1), self.held[1]) - low

    def split(self, *theta: Any) -> tuple[Any, Any]:
        return theta[0], theta[1] - theta[0]

    def join(self, location: Any, scale: Any) -> tuple[Any, ...]:
        return location, location + scale

    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        theta = super().fit(x, start, log)
        if "high" not in self.fixed:  # The maximum itself, which low + width can fall short of.
            theta[:, 1] = np.where(np.isnan(theta[:, 1]), np.nan, x.max(axis=1))
        return theta

    def outside(self, x: Array) -> tuple[Array, str]:
        return (x < self.held[0]) | (x > self.held[1]), f"within the bound fixed={self.fixed}"

    def distribution(self, *theta: Any) -> Any:
        return stats.uniform(*self.split(*theta))


class Gumbel(LocationScale):
    name = "the Gumbel family"
    bounds = ranges(loc=REAL, scale=POSITIVE)

    def standard(self, u: Array) -> Array:
        return -np.log(-np.log(u))

    def locate(self, y: Array, location: float, scale: float) -> tuple[Any, Any]:
        is_free = math.isnan(location)
        scales = np.full(len(y), scale)
        if math.isnan(scale):
            centred = y - (_mean(y)[:, np.newaxis] if is_free else location)
            unit = _root_mean_square(centred)
            gumbel_rates(np.ascontiguousarray(centred / unit[:, np.newaxis]), is_free, scales)
            scales = unit / scales
        if not is_free:
            return location, scales
        least = y.min(axis=1)
        weights = np.exp((least[:, np.newaxis] - y) / scales[:, np.newaxis])
        return least - scales * np.log(weights.mean(axis=1)), scales

    def distribution(self, *theta: Any) -> Any:
        return stats.gumbel_r(*theta)


class Weibull(_ShapeScale, Gumbel):
    """Minus its logarithm is a Gumbel variate."""

    name = "the Weibull family"

    def standard(self, u: Array) -> Array:
        return np.log(-np.log1p(-u))

    def locate(self, y: Array, location: float, scale: float) -> tuple[Any, Any]:
        mirrored, scales = super().locate(-y, -location, scale)
        return -mirrored, scales

    def distribution(self, *theta: Any) -> Any:
        return stats.weibull_min(theta[0], scale=theta[1])
