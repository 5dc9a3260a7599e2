"""Limits for a quantile, from the order statistics and from a tail beyond the last of them."""

import bisect
import math
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import special

from skboot._common.typing import Array
from skboot._inference.marginal import ClosedForm
from skboot._inference.methods import expanded_level
from skboot._inference.rule import Rule
from skboot._kinds import Kind, Quantile, Rough

CEILING_ROWS = 3
"""An extreme that this many rows share is taken for the end of a scale, such as a top rating."""
_NEGLIGIBLE = 0.005
"""A quantile is well inside the data if it lies beyond them with a lower probability."""
_EXCESSES = np.r_[0.0, np.geomspace(0.05, 1e4, 40)]
"""The distances beyond the data, in mean excesses, at which a tail is tabulated."""


def order(kind: Quantile) -> Rule:
    """Limits for a quantile from the order statistics.

    Under weights, strata, clusters or blocks the ranks count effective rows. That is the method of
    Woodruff (1952), with the effective number of rows and the degrees of freedom of Korn and
    Graubard (1998).
    """
    ranked = _Extreme(kind) if kind.q in (0, 1) else _Ranked(kind)
    distribution = ClosedForm(lambda p: np.array([*map(ranked.limit, p)]), ranked.levels)
    if math.isinf(kind.df):
        return Rule("order", distribution)
    return Rule("order", distribution, partial(expanded_level, kind.df, 1.0))


def lacks_rows_beyond(kind: Quantile, side: int, tail: float) -> bool:
    """Whether the quantile may lie beyond the least (0) or the greatest (1) value."""
    is_beyond = (kind.q if side else 1 - kind.q) ** kind.copies.sum() > tail
    n_tied = kind.copies[kind.values == kind.values[-side]].sum()
    return bool(is_beyond and n_tied < CEILING_ROWS)


def is_well_inside(kind: Kind) -> bool:
    """Whether it is made of quantiles that have plenty of rows beyond them, on both sides."""
    quantiles = kind.quantiles if isinstance(kind, Rough) else (kind,)
    return bool(quantiles) and all(
        isinstance(one, Quantile) and max(one.q, 1 - one.q) ** one.copies.sum() < _NEGLIGIBLE
        for one in quantiles
    )


class _Ranked:
    """The confidence distribution of a quantile, from the binomial count of values below it.

    The quantile lies below the r-th of n values just when fewer than r lie below it. Between two
    values the limit is interpolated as by Nyblom (1992).
    """

    def __init__(self, kind: Quantile) -> None:
        self.q = kind.q
        self.values = kind.values
        self.copies = kind.copies
        weights = 1.0 if kind.weights is None else kind.weights
        masses = kind.copies * weights
        kish = masses.sum() / (masses * weights).sum() * masses.sum()
        self.n = max(kish / kind.design_effect, min(kish, 2.0))
        self.masses = masses * (self.n / masses.sum())
        self.through = self.masses.cumsum()

    def _rank(self, i: int, is_last: bool) -> float:
        """The effective rank of the first or the last copy of value i."""
        half_step = self.masses[i] / self.copies[i] / 2
        middle = self.through[i] - (half_step if is_last else self.masses[i] - half_step)
        return middle + 0.5

    def _level(self, i: int, is_last: bool) -> float:
        r = self._rank(i, is_last)
        return float(special.betainc(self.n - r + 1, r, 1 - self.q))

    def _step(self, i: int) -> tuple[float, float, float]:
        """The levels at the value before i and at i, and the odds that bend the path between."""
        r = (self._rank(i - 1, True) + self._rank(i, False) - 1) / 2
        odds = r * (1 - self.q) / (max(self.n - r, 1e-12) * self.q)
        return self._level(i - 1, True), self._level(i, False), odds

    @cached_property
    def _below(self) -> "_Tail":
        return _Tail(-self.values, self.masses, self.q, self._level(0, False))

    @cached_property
    def _above(self) -> "_Tail":
        beyond = 1 - self._level(-1, True)
        return _Tail(self.values[::-1], self.masses[::-1], 1 - self.q, beyond)

    def limit(self, p: float) -> float:
        i = bisect.bisect_left(range(len(self.values)), p, key=lambda i: self._level(i, True))
        if i == len(self.values):
            return self._above.limit(1 - p)
        if self._level(i, False) <= p:
            return self.values[i]
        if i == 0:
            return -self._below.limit(p)
        a = self.values[i - 1]
        b = self.values[i]
        if a == b or np.isinf([a, b]).any():
            return a if p < 0.5 else b
        first, last, odds = self._step(i)
        return a + (b - a) * (p - first) / (p - first + odds * (last - p))

    def levels(self, x: float) -> tuple[float, float]:
        i = int(self.values.searchsorted(x, "left"))
        stop = int(self.values.searchsorted(x, "right"))
        if i < stop:
            is_floor = i == 0 and not self._below.mean_excess
            is_ceiling = stop == len(self.values) and not self._above.mean_excess
            first = 0.0 if is_floor else self._level(i, False)
            return first, 1.0 if is_ceiling else self._level(stop - 1, True)
        if i == 0:
            level = self._below.tail(-x)
        elif i == len(self.values):
            level = 1 - self._above.tail(x)
        else:
            a = self.values[i - 1]
            b = self.values[i]
            first, last, odds = self._step(i)
            is_open = np.isinf([a, b]).any()
            weight = float(np.isinf(b)) if is_open else 1 / (1 + (b - x) / (x - a) / odds)
            level = first + weight * (last - first)
        return level, level


class _Tail:
    """An exponential tail beyond the greatest value, fitted to the √n greatest.

    The `values` descend. The share `rarity` of the population lies above the quantile, which is
    above all the values with the probability `beyond`.
    """

    def __init__(self, values: Array, masses: Array, rarity: float, beyond: float) -> None:
        self.end = values[0]
        self.beyond = beyond
        self.rarity = rarity
        self.n = float(masses.sum())
        through = masses.cumsum()
        n_top = int(np.clip(through.searchsorted(math.sqrt(self.n), "right"), 1, len(values) - 1))
        self.k = float(np.clip(through[n_top - 1], 1.01, max(self.n - 0.5, 1.01)))
        excesses = values[:n_top] - values[n_top]
        total = (masses[:n_top] * excesses).sum() / through[n_top - 1]
        self.mean_excess = float(total) if np.isfinite(total) and self.n > self.k else 0.0

    @property
    def _log_tails(self) -> Array:
        return _log_tails(self.n, self.k, self.rarity) + math.log(max(self.beyond, 1e-300))

    def limit(self, tail: float) -> float:
        if not self.mean_excess:
            return self.end
        position = np.interp(-math.log(max(tail, 1e-300)), -self._log_tails, np.log1p(_EXCESSES))
        return self.end + self.mean_excess * math.expm1(position)

    def tail(self, x: float) -> float:
        if not self.mean_excess or not self.beyond:
            return 0.0
        position = math.log1p((x - self.end) / self.mean_excess)
        return math.exp(np.interp(position, np.log1p(_EXCESSES), self._log_tails, right=-np.inf))


@lru_cache(256)
def _log_tails(n: float, k: float, rarity: float) -> Array:
    """Given that the quantile is beyond the data, the log chance that it passes `_EXCESSES`.

    In an exponential tail three things are independent (Rényi 1953): the share S of the population
    above the (k + 1)-th value, which is Beta(k + 1, n - k); the mean excess over that value, which
    is G times the true one for G from Gamma(k) / k; and the greatest excess, R mean excesses. The
    quantile lies c mean excesses beyond the data when ``S > rarity * exp((R + c) G)``.
    """
    scores = np.linspace(-6, 3, 37)
    g = special.gammaincinv(k, special.ndtr(scores)) / k
    # R - 1 is close to the gamma variable that has its mean and variance.
    harmonic = special.digamma(k + 1) + np.euler_gamma
    squares = math.pi**2 / 6 - special.polygamma(1, k + 1)
    scale = max((k * squares - harmonic**2) / (k + 1), 1e-9) / (harmonic - 1)
    r = 1 + scale * special.gammaincinv((harmonic - 1) / scale, (np.arange(8) + 0.5) / 8)
    exponents = (r[:, np.newaxis] + _EXCESSES[:, np.newaxis, np.newaxis]) * g
    shares = np.exp(np.minimum(exponents + math.log(rarity), 0))
    tails = (special.betainc(n - k, k + 1, 1 - shares) * np.exp(-(scores**2) / 2)).sum(axis=(1, 2))
    logs = np.log(tails.clip(1e-300))
    return logs - logs[0] - 1e-9 * np.arange(len(logs))


class _Extreme:
    """The confidence distribution of an end of the support, for a minimum or a maximum.

    With probability 1 / (1 + c), the support ends more than c times the last gap beyond the data.

    Robson and Whitlock (1964), Estimation of a truncation point, Biometrika 51, 33-39.
    """

    def __init__(self, kind: Quantile) -> None:
        self.sign = 1 if kind.q == 1 else -1
        values = self.sign * kind.values[:: -self.sign]
        is_tied = kind.copies[-1 if kind.q == 1 else 0] > 1 or len(values) == 1
        self.end = values[0]
        self.gap = 0.0 if is_tied else np.nan_to_num(values[0] - values[1])

    def limit(self, p: float) -> float:
        tail = 1 - p if self.sign > 0 else p
        odds = (1 - tail) / max(tail, 1e-300) if tail < 0.5 else 0.0
        return self.sign * (self.end + self.gap * odds)

    def levels(self, x: float) -> tuple[float, float]:
        excess = self.sign * x - self.end
        if excess == 0:
            tails = (1.0, 0.5 if self.gap else 0.0)
        else:
            tail = 1.0 if excess < 0 else min(self.gap / (self.gap + excess), 0.5)
            tails = (tail, tail)
        return (1 - tails[0], 1 - tails[1]) if self.sign > 0 else (tails[1], tails[0])
