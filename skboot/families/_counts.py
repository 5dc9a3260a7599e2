"""Families of counts, whose one parameter is their mean."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special, stats

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kinds import POSITIVE, UNIT
from skboot.families._base import Family, Seeds, ranges


class _Counts(Family):
    is_discrete = is_nonnegative = True

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def ends(self, total: float, n: int, u: Array, v: Array) -> tuple[Array, Array]:
        """The means at which a seed sample's total reaches `total`, and at which it passes it."""

    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        return x.mean(axis=1, keepdims=True)

    def invert(self, estimate: Array, refits: Array, n: int) -> Array:
        stretch = np.sqrt(self.variance(estimate) / self.variance(refits))
        return (estimate - (refits - estimate) * stretch).clip(*self.bounds[self.names[0]])

    def solve(self, x: Array, estimate: Array, seeds: Seeds, log: Log) -> Array:
        return np.column_stack(self.ends(x.sum(), len(x), *seeds.uniforms(2).T))[..., np.newaxis]


class Bernoulli(_Counts):
    name = "the Bernoulli family"
    bounds = ranges(p=UNIT)

    def quantiles(self, u: Array, theta: Array, log: Log) -> Array:
        return (u > 1 - theta).astype(float)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def ends(self, total: float, n: int, u: Array, v: Array) -> tuple[Array, Array]:
        """The ends are two consecutive order statistics of n uniform seeds."""
        low = special.betaincinv(total, n - total + 1, u) if total else np.zeros(len(u))
        return low, 1 - (1 - low) * v ** (1 / (n - total)) if total < n else np.ones(len(u))

    def distributions_of_ends(self, x: Array) -> tuple[Any, Any]:
        ones = x.sum()
        zeros = len(x) - x.sum()
        low = stats.beta(ones, zeros + 1) if ones else None
        return low, stats.beta(ones + 1, zeros) if zeros else None

    def outside(self, x: Array) -> tuple[Array, str]:
        return (x != 0) & (x != 1), "0 or 1"

    def distribution(self, *theta: Any) -> Any:
        return stats.bernoulli(*theta)


class Poisson(_Counts):
    name = "the Poisson family"
    bounds = ranges(rate=POSITIVE)

    def quantiles(self, u: Array, theta: Array, log: Log) -> Array:
        u, rates = np.broadcast_arrays(u, theta)
        x = np.full(u.shape, np.nan)
        rates = rates[:, 0]
        for rate in np.unique(rates[np.isfinite(rates)]):
            rows = rates == rate
            reach = 9 * np.sqrt(rate) + 30
            seeds = u[rows]
            first = np.floor(max(rate - reach, 0))
            if reach < 10 * seeds.size:
                table = special.pdtr(np.arange(first, rate + reach), rate)
                x[rows] = first + table.searchsorted(seeds)
            else:
                x[rows] = self._search(seeds, rate)
        return x

    @staticmethod
    def _search(u: Array, rate: float) -> Array:
        """From the Cornish-Fisher expansion, which is within a count or two."""
        z = special.ndtri(u)
        x = np.rint(rate + np.sqrt(rate) * z + (z * z - 1) / 6).clip(0)
        for _ in range(8):
            step = 1.0 * (special.pdtr(x, rate) < u) - (special.pdtr(x - 1, rate) >= u)
            if not step.any():
                break
            x += step
        return x

    def variance(self, mean: Array) -> Array:
        return mean

    def ends(self, total: float, n: int, u: Array, v: Array) -> tuple[Array, Array]:
        """The ends are two consecutive arrival times of a Poisson process, divided by n."""
        low = special.gammaincinv(total, u) if total else np.zeros(len(u))
        return low / n, (low - np.log(v)) / n

    def distributions_of_ends(self, x: Array) -> tuple[Any, Any]:
        low = stats.gamma(x.sum(), scale=1 / len(x)) if x.any() else None
        return low, stats.gamma(x.sum() + 1, scale=1 / len(x))

    def outside(self, x: Array) -> tuple[Array, str]:
        return (x < 0) | (x != np.rint(x)), "whole numbers, 0 or more"

    def distribution(self, *theta: Any) -> Any:
        return stats.poisson(*theta)
