"""Limits of a monotone function of one output, which are that function of the output's limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize

from skboot._common.typing import Array
from skboot._inference.rule import Rule, Rules

_REACH = np.r_[0:2:0.125, 2.0 ** np.arange(1, 11)]
"""Where a function is tried beyond the values seen, in widths of their range."""
_HALVINGS = 50
"""The number of bisection steps in the search for a pole."""
_GROWTH = 1e6
"""A function has a pole if it grows by more than this factor during that search."""


def rises(y: Array) -> Array:
    """For each step of `y`, whether it does not fall, but for rounding."""
    return (y[1:] >= y[:-1]) | np.isclose(y[1:], y[:-1], 1e-12, 0)


def _pole(
    function: Callable[[Array], Array], sign: int, near: float, far: float
) -> list[float] | None:
    """The last point from `near` towards `far`, if `sign` times the function grows without end."""
    start = height = sign * function(np.array([near]))[0]
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        value = sign * function(np.array([middle]))[0]
        near, far, height = (middle, far, value) if value > height else (near, middle, height)
    return [near] if height == np.inf or height > _GROWTH * abs(start) > 0 else None


@dataclass(frozen=True)
class Monotone:
    """A function whose values `y` at the ascending `x` only rise (`sign` 1) or only fall (-1)."""

    function: Callable[[Array], Array]
    sign: int
    x: Array
    y: Array
    poles: tuple[bool, bool] = (False, False)
    """Whether it runs off to infinity at the first `x`, and at the last."""

    @classmethod
    def around(
        cls,
        function: Callable[[Array], Array],
        centre: float,
        seen: Array,
        bounds: tuple[float, float],
    ) -> "Monotone | None":
        """The widest stretch around `centre` and within `bounds` on which it is monotone.

        None unless, on each side, that holds all `seen` or ends at a pole.
        """
        finite = seen[np.isfinite(seen)]
        low, high = (finite.min(), finite.max()) if len(finite) else (-1.0, 1.0)
        steps = (high - low or 1.0) * _REACH
        x = np.r_[low - steps, np.linspace(low, high, 17), high + steps, bounds, centre]
        x = np.unique(x.clip(*bounds))
        y = function(x)
        first, middle, last = x.searchsorted([seen.min(), centre, seen.max()]).clip(max=len(x) - 1)
        for sign in (1, -1) if y[last] >= y[first] else (-1, 1):
            breaks = np.flatnonzero(~rises(sign * y))
            start = breaks[breaks < middle].max(initial=-1) + 1
            stop = breaks[breaks >= middle].min(initial=len(x)) + 1
            left = _pole(function, -sign, x[start], x[start - 1]) if start > first else []
            right = _pole(function, sign, x[stop - 1], x[stop]) if stop <= last else []
            if left is not None and right is not None:
                kept = np.r_[left, x[start:stop], right]
                values = function(kept) if left or right else y[start:stop]
                return cls(function, sign, kept, values, (bool(left), bool(right)))
        return None

    def __call__(self, x: Array) -> Array:
        """Beyond the stretch, as past a pole, the function may be anything: no limit is finite."""
        beyond = (x > self.x[-1]) * 1.0 - (x < self.x[0])
        return np.where(
            beyond,
            np.copysign(np.inf, self.sign * beyond),
            self.function(x.clip(self.x[0], self.x[-1])),
        )

    def solve(self, value: float, side: int) -> float:
        """The least (`side` -1) or greatest (1) x that gives `value`, or where it is passed."""

        def past(y: Array) -> Array:
            return np.sign(self.sign * (y - value)) - side / 2

        i = int((past(self.y) < 0).sum())
        ends = self.x[max(i - 1, 0) : i + 1]
        if len(ends) < 2 or np.isinf(ends).any():
            return float(ends[np.abs(ends).argmin()])
        return optimize.bisect(
            lambda x: past(self.function(np.array([x])))[0],
            *ends,
            xtol=1e-16 * np.ptp(ends),
            disp=False,
        )


@dataclass(frozen=True, kw_only=True)
class MappedRule(Rule):
    """A `Rule` for a monotone function of an output."""

    rule: Rule
    function: Monotone
    side: int
    """Whether it is for the lower limit (0) or the upper (1)."""
    pole_tail: float
    """At a smaller tail the output's interval holds a pole, beyond which lies the other sign."""

    @property
    def has_own_tails(self) -> bool:
        return self.rule.has_own_tails

    @classmethod
    def pair(cls, rules: Rules, function: Monotone) -> Rules:
        """The rules for `function` of an output, from that output's `rules`."""
        lower, upper = rules
        tail = max(
            lower.reach(function.x[0])[1] if function.poles[0] else 0.0,
            1 - upper.reach(function.x[-1])[0] if function.poles[1] else 0.0,
        )
        # Only at a bound of the output is there nothing beyond the stretch.
        is_end = function.x[[0, -1]] == lower.bounds
        ends = np.where(is_end, function.y[[0, -1]], function.sign * np.array([-np.inf, np.inf]))
        low, high = ends[:: function.sign].tolist()
        shared = partial(cls, bounds=(low, high), function=function, pole_tail=tail)
        lower, upper = (
            shared(one.method, one.distribution, rule=one, side=side)
            for side, one in enumerate(rules[:: function.sign])
        )
        return lower, upper

    def _level(self, p: Array) -> Array:
        return p if self.function.sign > 0 else 1 - p

    def _is_open(self, p: Array) -> Array:
        return (1 - p if self.side else p) < self.pole_tail

    def limits(self, p: Array) -> Array:
        limits = self.function(self.rule.limits(self._level(p)))
        return np.where(self._is_open(p), np.inf if self.side else -np.inf, limits)

    def errors(self, p: Array) -> Array:
        limits = self.rule.limits(self._level(p))
        errors = self.rule.errors(self._level(p))
        moved = np.abs(self.function(limits + errors / 8) - self.function(limits - errors / 8))
        return np.where(errors == 0, 0.0, np.where(self._is_open(p), np.inf, 4 * moved))

    def reach(self, value: float) -> tuple[float, float]:
        first = self.rule.reach(self.function.solve(value, -1))[0]
        last = self.rule.reach(self.function.solve(value, 1))[1]
        first, last = (first, last) if self.function.sign > 0 else (1 - last, 1 - first)
        if not self.bounds[0] <= value <= self.bounds[1]:
            first = last = float(value > self.bounds[1])
        if self.side:
            return min(first, 1 - self.pole_tail), min(last, 1 - self.pole_tail)
        return max(first, self.pole_tail), max(last, self.pole_tail)
