"""The sum or mean of data on a grid, by repeated convolution."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._exact.grid import find_grid
from skboot._exact.linear import as_linear
from skboot._exact.route import KnownAtoms, Plan, TooCostly, plan_of
from skboot._exact.space import Space
from skboot._inference.marginal import Marginal
from skboot._inference.ties import EPS, Rounding
from skboot._kernels.lattice import convolve_stretch
from skboot._running.parallel import Runner
from skboot.statistics._base import Evaluator

_MOST_STRATA = 10_000
_FLOOR = 1e-300
_SCALE = 2.0**500
"""Both factors are scaled up, so that no product is subnormal, which would be slow."""
_STRETCH = 2048
_FEW_PRODUCTS = 1e7
FFT_HANDICAP = 3e9
"""Nanoseconds added to the FFT's cost, so that routes which keep the far tails are preferred."""


class _Pmf(NamedTuple):
    """The probabilities of the integers from `first` on."""

    first: int
    p: Array


def _trimmed(first: int, p: Array, floor: float) -> _Pmf:
    p[p < floor] = 0.0
    kept = np.flatnonzero(p)
    return _Pmf(first + int(kept[0]), p[kept[0] : kept[-1] + 1] / p.sum())


def _add_directly(a: _Pmf, b: _Pmf, runner: Runner) -> _Pmf:
    """The distribution of the sum of two independent integers."""
    sparse, dense = sorted((a.p, b.p), key=np.count_nonzero)
    nonzero = np.flatnonzero(sparse)
    sparse = sparse * _SCALE
    dense = dense * _SCALE
    is_square = a is b

    def task(start: int, stop: int, log: Log) -> Array:
        out = np.zeros((stop - start, _STRETCH))
        for k, row in enumerate(out, start):
            first = k * _STRETCH
            low, high = nonzero.searchsorted([first - len(dense), first + _STRETCH])
            convolve_stretch(sparse, nonzero[low:high], dense, is_square, first, row)
        return out.ravel()

    count = -(-(len(sparse) + len(dense)) // _STRETCH)
    if len(nonzero) * len(dense) < 10 * _FEW_PRODUCTS:
        p = task(0, count, Log())
    else:
        p = np.concatenate([part for _, _, part in runner.map(task, count, Log(), compiled=True)])
    return _trimmed(a.first + b.first, p, _FLOOR * _SCALE**2)


def _add_by_transform(a: _Pmf, b: _Pmf, runner: Runner) -> _Pmf:
    sparse, dense = sorted((a.p, b.p), key=np.count_nonzero)
    if np.count_nonzero(sparse) * len(dense) < _FEW_PRODUCTS:
        first, p = _add_directly(a, b, runner)
        return _trimmed(first, p, 1e-30)
    length = len(a.p) + len(b.p) - 1
    size = fft.next_fast_len(length, real=True)
    spectrum = fft.rfft(a.p, size)
    spectrum *= spectrum if a is b else fft.rfft(b.p, size)
    p = fft.irfft(spectrum, size)[:length]
    # What is negative shows the size of the noise.
    return _trimmed(a.first + b.first, p, max(-4 * p.min(), EPS / 16 * p.max()))


class _IntegerDraws(NamedTuple):
    """`n` draws from the integers `positions`, the least of which is 0."""

    n: int
    positions: Array
    shares: Array

    def pmf(self, add: Callable[[_Pmf, _Pmf, Runner], _Pmf], runner: Runner) -> _Pmf:
        total = one = _Pmf(0, np.bincount(self.positions, self.shares))
        for bit in f"{self.n:b}"[1:]:
            total = add(total, total, runner)
            if bit == "1":
                total = add(total, one, runner)
        return total

    def extent(self) -> tuple[float, float, float]:
        """The variance of one draw, and how far it can fall below and above its mean."""
        mean = float(self.shares @ self.positions)
        return (
            float(self.shares @ (self.positions - mean) ** 2),
            mean,
            float(self.positions.max() - mean),
        )


def _width(variance: Array, jumps: Array, ends: Array, depth: float) -> Array:
    """How many values of a sum can have a probability above ``exp(-depth)``: Bernstein's bound.

    `jumps` and `ends` have a row for each side: the furthest that one draw, and the sum, can go.
    """
    reach = depth * jumps / 3
    return 1 + np.minimum(reach + np.sqrt(reach**2 + 2 * depth * variance), ends).sum(axis=0)


def _work(strata: list[_IntegerDraws], depth: float) -> tuple[float, float, float]:
    """The products of direct convolution, the values that transforms take, and the final width."""
    extents = np.array([stratum.extent() for stratum in strata]).T
    variance = extents[0]
    jumps = extents[1:]
    n = np.array([float(stratum.n) for stratum in strata])
    own = _width(n * variance, jumps, n * jumps, depth)
    running = _width(
        (n * variance).cumsum(),
        np.maximum.accumulate(jumps, axis=1),
        (n * jumps).cumsum(axis=1),
        depth,
    )
    products = (running[:-1] * own[1:]).sum()
    values = (running[:-1] + own[1:]).sum()
    distinct = np.array([len(stratum.positions) for stratum in strata])
    while (n > 1).any():
        n = n // 2
        half = _width(n * variance, jumps, n * jumps, depth)
        products += (half * (half / 2 + 2 * np.minimum(distinct, half))).sum()
        values += 4 * half.sum()
    return float(products), float(values), float(running[-1])


def plan_lattice_sum(part: Evaluator, space: Space, by_transform: bool = False) -> Plan:
    linear = as_linear(part)
    grid = find_grid(linear.totals)
    if len(space.strata) > _MOST_STRATA:
        raise TooCostly(f"takes at most {_MOST_STRATA:,} strata")
    pairs = list(space.by_stratum(grid.positions))
    strata = [_IntegerDraws(n, index - index.min(), shares) for (n, shares), index in pairs]
    lowest = sum(stratum.draws * int(index.min()) for stratum, index in pairs)
    span = sum(stratum.n * int(stratum.positions.max()) for stratum in strata)
    add = _add_by_transform if by_transform else _add_directly

    def find(rounding: Rounding, runner: Runner) -> Marginal:
        total = strata[0].pmf(add, runner)
        for stratum in strata[1:]:
            total = add(total, stratum.pmf(add, runner), runner)
        reached = np.flatnonzero(total.p)
        # The extremes are listed even where their probability is too small to hold.
        sums = np.r_[0.0, total.first + reached, float(span)]
        p = np.r_[0, total.p[reached], 0]
        values = grid.total(lowest + sums, part.samples[0].n_draws, linear.divisor)
        moments = linear.moments(space)
        gap = grid.step / grid.denominator / linear.divisor
        # Neighbours on the grid are not ties, as far as floats can tell them apart.
        relative = min(rounding.of_value, max(gap / 4 / max(abs(moments.mean), gap), 2 * EPS))
        return KnownAtoms(values, p, replace(rounding, of_value=relative, most=gap / 4), moments)

    products, values, width = _work(strata, 40.0 if by_transform else -math.log(_FLOOR))
    overhead = 2e5 + 1e5 * sum(stratum.n.bit_length() for stratum in strata) + 60 * width
    if by_transform:
        return plan_of("fft", find, FFT_HANDICAP + overhead + 60 * values, 80 * width)
    return plan_of("lattice", find, overhead + 0.25 * products, 100 * width)
