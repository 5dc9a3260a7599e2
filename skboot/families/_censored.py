"""Any continuous family, seen through right or left censoring.

Left censoring is right censoring of minus the values, so `side` is 1 or -1. A sample is an array
of `ROW`s.
"""

import math
from typing import Any

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kernels.families import GREATEST, LEAST, NORMAL, fit_censored
from skboot._kinds import REAL
from skboot._sample import subkey
from skboot.families._base import Family, Seeds, per_sample
from skboot.families._location_scale import Exponential, Gumbel, Lognormal, Normal, Weibull
from skboot.families._roots import RowFunction
from skboot.families._scipy import ScipyFamily
from skboot.families._simplex import minimise

ROW = np.dtype([("value", float), ("is_censored", bool)], align=True)
_STANDARDS = {Normal: NORMAL, Lognormal: NORMAL, Weibull: LEAST, Gumbel: GREATEST}
_LIMIT_STREAM = 3
_REACH = 20.0


def as_rows(values: Array, is_censored: Array) -> Array:
    x = np.empty(values.shape, ROW)
    x["value"] = values
    x["is_censored"] = is_censored
    return x


def _tabulate(values: Array, kept: Array) -> tuple[Array, Array]:
    """The distinct `kept` values of each row and their counts, padded with NaN and 0.

    In a life test thousands of units may share one limit.
    """
    found = [np.unique(row[k], return_counts=True) for row, k in zip(values, kept, strict=True)]
    sizes = np.array([len(distinct) for distinct, _ in found])
    is_used = np.arange(sizes.max()) < sizes[:, np.newaxis]
    distinct = np.full(is_used.shape, np.nan)
    counts = np.zeros(is_used.shape)
    distinct[is_used], counts[is_used] = np.hstack(found)
    return distinct, counts


class CensoredFamily(Family):
    """The family `whole`, censored as the data `x` are: the conditional bootstrap.

    A censored row keeps its limit. An observed row draws one from the Kaplan-Meier estimate of the
    limits that are not before its value, and has none with the chance that is left over.
    """

    has_score = False

    def __init__(self, whole: Family, x: Array, side: int) -> None:
        if whole.is_discrete:
            raise ValueError(
                f"Censored data need a continuous family, and {whole.name} is discrete: a count "
                "at its limit may or may not be censored."
            )
        self.whole = whole
        self.side = side
        self.name = whole.name
        self.bounds = whole.bounds
        super().__init__(whole.fixed)
        self.compiled = type(whole) in (*_STANDARDS, Exponential)
        # The pivots of a location and a scale stay nearly exact. With one held they do not.
        self.has_pivots = self.compiled and len(self.free) == 2
        self.times = side * x["value"]
        self.keeps_limit = x["is_censored"]
        limits, counts = np.unique(self.times[self.keeps_limit], return_counts=True)
        # A row observed at a limit was no longer at risk of it.
        at_risk = counts + len(x) - np.sort(self.times).searchsorted(limits, "right")
        self.limits = np.r_[limits, np.inf]
        self.survival = np.cumprod(1 - counts / at_risk)
        self.reached = np.r_[1.0, self.survival][limits.searchsorted(self.times)]

    def admits(self, name: str, value: float) -> bool:
        return self.whole.admits(name, value)

    def distribution(self, *theta: Any) -> Any:
        return self.whole.distribution(*theta)

    def quantiles(self, u: Array, theta: Array, log: Log) -> Array:
        return self.whole.quantiles(u, theta, log)

    def invert(self, estimate: Array, refits: Array, n: int) -> Array:
        return self.whole.invert(estimate, refits, n)

    def _censor(self, values: Array, seeds: Seeds) -> Array:
        u = seeds._replace(key=subkey(seeds.key, _LIMIT_STREAM)).uniforms(len(self.times))
        drawn = self.limits[(-self.survival).searchsorted(-u * self.reached)]
        limits = np.where(self.keeps_limit, self.times, drawn)
        is_censored = self.side * values > limits
        return as_rows(np.where(is_censored, self.side * limits, values), is_censored)

    def draw(self, seeds: Seeds, theta: Array, n: int, log: Log) -> Array:
        return self._censor(self.whole.draw(seeds, theta, n, log), seeds)

    def draw_smoothly(self, seeds: Seeds, theta: Array, n: int, log: Log) -> Array:
        return self._censor(self.whole.draw_smoothly(seeds, theta, n, log), seeds)

    def _held(self, x: Array) -> Array:
        """The values that the support must contain.

        A censoring limit that comes before all the observed values need not lie within the support,
        so it is replaced by the first of those.
        """
        times = self.side * x["value"]
        first = np.where(x["is_censored"], np.inf, times).min(axis=-1, keepdims=True)
        return self.side * np.maximum(times, first)

    def check(self, x: Array, place: str) -> None:
        observed = x["value"][~x["is_censored"]]
        least = max(2, len(self.free))
        if len(np.unique(observed)) < least:
            raise ValueError(
                f"{place} has {len(np.unique(observed))} distinct value(s) that are not censored, "
                f"among {len(x)} rows. That is too few: simulating from a fit of {self.free_names} "
                f"takes at least {least}. Observe more, or for longer."
            )
        is_early = (self.side > 0) & (x["value"] >= 0)  # Such as a unit that has only just begun.
        self.whole.check(np.where(is_early, self._held(x), x["value"]), place)

    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        whole = self.whole
        held = self._held(x)
        if isinstance(whole, ScipyFamily):
            return whole.maximise(self._log_likelihood(x), held, start)
        if not self.compiled:
            return self._climb(x, held, whole.fit(held, start, log))
        start = whole.fit(held, None, log) if start is None else start
        if type(whole) is Exponential:
            return 1 / self._newton(Weibull({"shape": 1}), x, np.c_[1, 1 / start])[:, 1:]
        return self._newton(whole, x, start)

    def _newton(self, whole: Any, x: Array, start: Array) -> Array:
        location, scale = whole.split(*start[0])
        y = np.log(np.maximum(x["value"], np.finfo(float).tiny)) if whole.is_logged else x["value"]
        standard = self.side * _STANDARDS[type(whole)]
        found = np.empty((len(x), 2))
        z = self.side * (y - location) / scale
        is_free = np.isnan(whole.split(*whole.held))
        fit_censored(standard, z, x["is_censored"].copy(), *is_free, found)
        return whole.theta_of(location + self.side * scale * found[:, 0], scale * found[:, 1])

    def _climb(self, x: Array, held: Array, start: Array) -> Array:
        """Maximise the likelihood, starting from the fit that ignores the censoring.

        A parameter that is an end of the support may only move outwards from there.
        """
        whole = self.whole
        origin = self.unbounded(start)
        size = 1 / math.sqrt(x.shape[1])
        is_real = [self.bounds[name] == REAL for name in self.free_names]
        units = np.where(is_real, np.ptp(held, axis=1, keepdims=True), 1.0)
        outwards = np.array([whole.support_ends.get(name, 0) for name in self.free_names])
        log_likelihood = self._log_likelihood(x)

        def theta(t: Array, rows: Array | slice) -> Array:
            return self.bounded(
                origin[rows] + np.where(outwards, outwards * t, 1) * t * units[rows]
            )

        def cost(t: Array, rows: Array) -> Array:
            found = log_likelihood(theta(t, rows), rows)
            return np.where(np.isfinite(found), -found, np.inf)

        t, least, _ = minimise(cost, np.full_like(origin, size), size, 1e-6, np.array(_REACH))
        return theta(np.where(np.isnan(least)[:, np.newaxis], np.nan, t), slice(None))

    def _log_likelihood(self, x: Array) -> RowFunction:
        """A function of `theta`, and of the rows of `x` that it is for."""
        observed, censored = (
            _tabulate(x["value"], x["is_censored"] == kind) for kind in (False, True)
        )

        def log_likelihood(theta: Array, rows: Array) -> Array:
            fitted = self.distribution(*per_sample(theta))
            limits = censored[0][rows]
            tails = np.log((fitted.sf if self.side > 0 else fitted.cdf)(limits))
            if (underflows := np.isneginf(tails)).any():  # SciPy's logarithms are often slower.
                logs = (fitted.logsf if self.side > 0 else fitted.logcdf)(limits)
                tails[underflows] = logs[underflows]
            terms = np.hstack([fitted.logpdf(observed[0][rows]), tails])
            counts = np.hstack([observed[1][rows], censored[1][rows]])
            return (counts * terms).sum(axis=1, where=counts > 0)

        return log_likelihood
