"""One form for every interval method, which gives its limits, their error, and p-values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import special

from skboot._common.scale import deviation
from skboot._common.typing import Array
from skboot._findings import Finding
from skboot._inference.marginal import Marginal

_NORMAL_SCORES = special.ndtri((np.arange(64) + 0.5) / 64)
_NORMAL_SCORES /= _NORMAL_SCORES.std()
_REST = 0.7
"""The gap between two rules' limits has been shaken once by the seed, so it is shaken by less."""


@dataclass(frozen=True)
class Link:
    """A scale on which a quantity between `low` and `high` is unbounded."""

    low: float = -math.inf
    high: float = math.inf

    def forward(self, x: Array) -> Array:
        if math.isinf(self.low):
            return x
        above = np.log(np.maximum(x - self.low, 0))
        return above if math.isinf(self.high) else above - np.log(np.maximum(self.high - x, 0))

    def back(self, y: Array) -> Array:
        if math.isinf(self.low):
            return y
        if math.isinf(self.high):
            return self.low + np.exp(y)
        return self.low + (self.high - self.low) * special.expit(y)


def _same(p: Array) -> Array:
    return p


def _none(p: Array) -> Array:
    return np.zeros(len(p))


@dataclass(frozen=True)
class Rule:
    """The limit that the truth lies below with probability p, for one output.

    It is ``link.back(origin + slope * distribution.quantile(level(p)))``, held within `bounds`.
    With a negative slope the quantile is taken at ``1 - level(p)``. `level` never decreases.
    """

    method: str
    distribution: Marginal
    level: Callable[[Array], Array] = _same
    origin: float = 0.0
    slope: float = 1.0
    link: Link = Link()
    bounds: tuple[float, float] = (-math.inf, math.inf)
    is_finite: bool = False
    """Whether infinite values of the distribution give way to its most extreme finite ones."""
    level_variance: Callable[[Array], Array] = _none
    """What the sampling of `level` adds to the variance of the level reached."""
    slope_error: float = 0.0
    """The relative sampling error of `slope`."""
    origin_error: float = 0.0
    """The sampling error of `origin`."""
    findings: tuple[Finding, ...] = ()
    """What went wrong in the work behind it."""

    @property
    def is_defined(self) -> bool:
        return not math.isnan(self.origin + self.slope) and self.distribution.moments.failed < 1

    @property
    def has_own_tails(self) -> bool:
        """Whether its limits go on beyond the most extreme replicates, as a formula's do."""
        return self.distribution.size is None

    def deciding(self, p: float) -> "Rule":
        """The plain rule that sets the limit at p."""
        return self

    def _at(self, levels: Array, stretch: Array | float = 1.0) -> Array:
        values = self.distribution.quantile((levels if self.slope >= 0 else 1 - levels).clip(0, 1))
        if self.is_finite:
            values = values.clip(
                self.distribution.moments.least, self.distribution.moments.greatest
            )
        moved = self.slope * stretch * values if self.slope else np.zeros(values.shape)
        return self.link.back(self.origin + moved).clip(*self.bounds)

    def limits(self, p: Array) -> Array:
        levels = self.level(p)
        return np.full(len(p), np.nan) if np.isnan(levels).any() else self._at(levels)

    def errors(self, p: Array) -> Array:
        """The standard deviation of each limit across seeds.

        The level that a sampled quantile really reaches is nearly normal. Its spread is carried
        through the quantile function, which needs no density and also suits discrete statistics.
        """
        levels = self.level(p)
        if np.isnan(levels).any():
            return np.full(len(p), np.nan)
        variances = self.level_variance(p)
        if self.distribution.size:
            held = levels.clip(
                1 / (self.distribution.size + 1),
                self.distribution.size / (self.distribution.size + 1),
            )
            variances = variances + held * (1 - held) / self.distribution.size
        if not variances.any() and not self.slope_error:
            return np.full(len(p), self.origin_error)
        shaken = levels[:, np.newaxis] + np.sqrt(variances.clip(0))[:, np.newaxis] * _NORMAL_SCORES
        stretch = np.concatenate([1 + self.slope_error * _NORMAL_SCORES] * len(p))
        limits = self._at(shaken.ravel(), stretch)
        limits = limits.reshape(*limits.shape[:-1], *shaken.shape)
        spreads = deviation(limits - limits[..., :1])
        return np.where(np.isinf(limits).any(axis=-1), np.inf, np.hypot(spreads, self.origin_error))

    def reach(self, value: float) -> tuple[float, float]:
        """The least p whose limit is at or above `value`, and the greatest at or below it."""
        low, high = self.bounds
        if not low <= value <= high:
            return (0.0, 0.0) if value < low else (1.0, 1.0)
        offset = float(self.link.forward(np.array(value))) - self.origin
        if self.slope == 0:
            first = float(offset > 0)
            last = float(offset >= 0)
        else:
            first, last = self._levels(offset / self.slope)
        return (
            0.0 if value == low else self._invert(lambda level: level >= first),
            1.0 if value == high else self._invert(lambda level: level > last),
        )

    def _levels(self, x: float) -> tuple[float, float]:
        first, last = self.distribution.levels(x)
        moments = self.distribution.moments
        if self.is_finite:
            first = 0.0 if x <= moments.least else 1.0 if x > moments.greatest else first
            last = 0.0 if x < moments.least else 1.0 if x >= moments.greatest else last
        first, last = (first, last) if self.slope > 0 else (1 - last, 1 - first)
        # Beyond the whole distribution, even a level of exactly 0 or 1 does not get there.
        return (math.inf, math.inf) if first == 1 else (-1.0, -1.0) if last == 0 else (first, last)

    def _invert(self, is_past: Callable[[Array], Array]) -> float:
        """The p at which `is_past` of its level turns true."""
        low = -38.0
        high = 8.3
        for _ in range(9):
            grid = np.linspace(low, high, 65)
            past = is_past(self.level(special.ndtr(grid)))
            if past[0] or not past[-1]:
                return 0.0 if past[0] else 1.0
            low = grid[past.argmax() - 1]
            high = grid[past.argmax()]
        return float(special.ndtr(high))


Rules = tuple[Rule, Rule]
"""The rule for the lower limit, and the rule for the upper one."""


@dataclass(frozen=True, kw_only=True)
class Envelope(Rule):
    """The least (`sign` -1) or the greatest (1) of several rules' limits."""

    members: tuple[Rule, ...]
    sign: int

    @classmethod
    def around(cls, method: str, *members: Rule) -> Rules:
        lower = cls(method, members[0].distribution, members=members, sign=-1)
        return lower, replace(lower, sign=1)

    @property
    def has_own_tails(self) -> bool:
        return any(member.method == "jackknife" for member in self.members)

    def _outwards(self, p: Array) -> Array:
        return self.sign * np.array([member.limits(p) for member in self.members])

    def deciding(self, p: float) -> Rule:
        return self.members[self._outwards(np.array([p])).argmax()]

    def limits(self, p: Array) -> Array:
        return (self.sign * self._outwards(p).max(axis=0)).clip(*self.bounds)

    def errors(self, p: Array) -> Array:
        return self.limits_and_errors(p, np.full(len(p), self.sign))[1]

    def limits_and_errors(self, p: Array, signs: Array) -> tuple[Array, Array]:
        """The limits and their Monte Carlo errors, with one of `signs` for the side of each p.

        The members are thus asked once for both limits. Each member's error counts as far as it can
        make that member the outermost.
        """
        outwards = signs * np.array([member.limits(p) for member in self.members])
        outermost = (signs * outwards.max(axis=0)).clip(*self.bounds)
        errors = np.array([member.errors(p) for member in self.members])[..., np.newaxis]
        if not errors.any():
            return outermost, np.zeros(len(p))
        shaken = (outwards[..., np.newaxis] + _REST * errors * _NORMAL_SCORES).max(axis=0)
        limits = (signs[:, np.newaxis] * shaken).clip(*self.bounds)
        spreads = deviation(limits - limits[:, :1]) / _REST
        is_open = np.isinf(shaken).any(axis=1)
        return outermost, np.where(is_open, errors.max(axis=0)[:, 0], spreads)

    def is_mirrored_by(self, other: Rule) -> bool:
        """Whether `other` is the opposite limit of the same members."""
        is_alike = type(self) is type(other) is Envelope and other.bounds == self.bounds
        return is_alike and cast(Envelope, other).members is self.members

    def reach(self, value: float) -> tuple[float, float]:
        found = np.array([replace(one, bounds=self.bounds).reach(value) for one in self.members])
        first, last = found.max(axis=0) if self.sign < 0 else found.min(axis=0)
        return float(first), float(last)
