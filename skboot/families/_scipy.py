"""Any distribution of scipy.stats as a family."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import interpolate, special, stats

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kinds import POSITIVE, REAL, UNIT, Bounds
from skboot.families._base import Family, NoMaximum, Seeds, per_sample
from skboot.families._location_scale import invert_pivots
from skboot.families._roots import RowFunction
from skboot.families._simplex import minimise

_TOLERANCE = 1e-6
_RUNAWAY = 9.0
"""A fit has run away if it moves a parameter by this much on its unbounded scale."""
_STARTS = 8
_NODES = 256
"""The quantiles between which the rest are interpolated, where SciPy must search for each."""


def _shape_bounds(dist: Any, names: list[str]) -> dict[str, Bounds]:
    """As SciPy declares them; for a subclass that declares none, from the values it accepts."""
    declared: list[Any] = getattr(dist, "_shape_info", list)()
    if [shape.name for shape in declared] == names:
        # An open end is declared as the number next to it.
        domains = {shape.name: np.array(shape.domain, float) for shape in declared}
        return {
            name: tuple(np.where(np.isclose(ends, ends.round(), 0, 1e-12), ends.round() + 0, ends))
            for name, ends in domains.items()
        }

    def accepts(name: str, value: float) -> bool:
        return not np.isnan(dist.support(*(value if n == name else 0.5 for n in names))[0])

    return {n: REAL if accepts(n, -0.5) else POSITIVE if accepts(n, 2.5) else UNIT for n in names}


def with_unfittable(dist: Any, fixed: Mapping[str, float]) -> Mapping[str, float]:
    """`fixed`, which must hold what SciPy's density would let vary although it has no meaning."""
    if dist.name == "poisson_binom":
        raise ValueError(
            "The parameter of scipy.stats.poisson_binom is a vector, but a family's parameters "
            "must be numbers. Use scipy.stats.binom or betabinom, or a skboot.families.Mechanism."
        )
    if dist.name == "erlang" and "a" not in fixed:
        raise ValueError(
            "The shape of scipy.stats.erlang is a whole number, which cannot be fitted. Hold it, "
            "as in fixed={'a': 3}, or use the gamma family."
        )
    return {"scale": 1, **fixed} if dist.name == "vonmises" else fixed


class ScipyFamily(Family):
    """Parameters are the shapes, ``loc`` and, unless it is discrete, ``scale``."""

    compiled = has_score = False

    def __init__(self, dist: Any, fixed: Mapping[str, float]) -> None:
        self.dist = dist
        self.name = f"scipy.stats.{dist.name}"
        self.is_discrete = isinstance(dist, stats.rv_discrete)
        base = stats.rv_discrete if self.is_discrete else stats.rv_continuous
        self._searches = type(dist)._ppf is base._ppf
        self.shapes = (dist.shapes or "").replace(",", " ").split()
        self.bounds = {**_shape_bounds(dist, self.shapes), "loc": REAL}
        if self.is_discrete:
            fixed = {"loc": 0, **fixed}
        else:
            self.bounds["scale"] = POSITIVE
        super().__init__(fixed)
        self.has_pivots = not self.is_discrete and set(self.shapes) <= set(self.fixed)
        self._has_own_fit = "fit" in vars(type(dist)) and (not self.shapes or dist.name == "pareto")
        ends = np.array(dist.support(*self._shape_grid().T, *self.held[len(self.shapes) :][:1]))
        self.is_nonnegative = "loc" in self.fixed and bool(
            self.fixed["loc"] >= 0 and not (ends[0] < self.fixed["loc"]).any()
        )

    def admits(self, name: str, value: float) -> bool:
        low, high = self.bounds[name]
        if name in self.shapes:  # Some may be at an end of their range; a fit checks the rest.
            return math.isfinite(value) and low <= value <= high
        return low < value < high

    def distribution(self, *theta: Any) -> Any:
        return self.dist(*theta)

    def cdf(self, x: Array, theta: Array) -> Array:
        u = super().cdf(x, theta)
        return u % 1 if self.dist.name == "vonmises" else u  # SciPy's gains 1 with each turn.

    def quantiles(self, u: Array, theta: Array, log: Log) -> Array:
        if len(theta) == 1 and u.size > 2 * _NODES and (self.is_discrete or self._searches):
            low, high = self._ppf(np.array([[u.min(), u.max()]]), theta)[0]
            if self.is_discrete and high - low < min(
                u.size, 4 * _NODES if self._searches else np.inf
            ):
                return low + self.dist.cdf(np.arange(low, high), *theta[0]).searchsorted(u)
            if not self.is_discrete and high > low:
                z = np.linspace(special.ndtri(u.min()), special.ndtri(u.max()), _NODES)
                nodes = self.dist.ppf(special.ndtr(z), *theta[0])
                return interpolate.PchipInterpolator(z, nodes)(special.ndtri(u))
        return self._ppf(u, theta)

    def _ppf(self, u: Array, theta: Array) -> Array:
        parameters = per_sample(theta)
        x = np.asarray(self.dist.ppf(u, *parameters), float)
        # At the end of a parameter's range, as for geom with p = 1, SciPy can leave the support.
        return np.maximum(x, self.dist.support(*parameters)[0]) if self.is_discrete else x

    def draw(self, seeds: Seeds, theta: Array, n: int, log: Log) -> Array:
        """Where SciPy finds each quantile by a search, its own sampler is far quicker."""
        if not self._searches or np.isnan(self.dist.support(*theta[0])[0]):
            return super().draw(seeds, theta, n, log)
        generators = (np.random.default_rng([seeds.key, b]) for b in range(seeds.start, seeds.stop))
        dist = self.dist(*(int(v) if self.is_discrete and v.is_integer() else v for v in theta[0]))
        return np.array([dist.rvs(size=n, random_state=g) for g in generators], float)

    draw_smoothly = draw

    def invert(self, estimate: Array, refits: Array, n: int) -> Array:
        theta = refits.copy()
        theta[:, -2], theta[:, -1] = invert_pivots(estimate.T[-2:], refits.T[-2:])  # type: ignore[arg-type]
        return theta

    def _shape_grid(self) -> Array:
        """Valid shapes from all over their ranges: shape (n_trials, n_shapes)."""
        axes = []
        count = sum(name not in self.fixed for name in self.shapes)
        steps = np.array([0.1, 0.3, 0.7, 1.3, 2.3, 4.7] if count < 3 else [0.3, 2.3])
        steps = np.r_[-steps, steps]
        for name in self.shapes:
            low, high = self.bounds[name]
            if name in self.fixed:
                axes.append(np.array([self.fixed[name]]))
            elif math.isfinite(low) and math.isfinite(high):
                axes.append(low + (high - low) / (1 + np.exp(-steps)))
            elif math.isfinite(low) or math.isfinite(high):
                wide = np.exp(np.r_[steps, 7.1, 9.3, 13.7] if self.is_discrete else steps)
                axes.append(low + wide if math.isfinite(low) else high - wide)
            else:
                axes.append(steps)
        grid = np.array(list(itertools.product(*axes)))
        is_valid = ~np.isnan(np.broadcast_to(self.dist.support(*grid.T)[0], len(grid)))
        if not is_valid.any():
            raise ValueError(
                f"{self.name} has no valid parameters with fixed={self.fixed}. A parameter that "
                "must be a whole number cannot be fitted: hold it, as in fixed={'n': 10}."
            )
        return grid[is_valid]

    def outside(self, x: Array) -> tuple[Array, str]:
        grid = self._shape_grid()
        ends = self.dist.support(*grid.T)
        # An end that moves with the shapes can be anywhere.
        low, high = (
            float(np.min(end)) if np.ptp(end) == 0 else sign * math.inf
            for sign, end in zip((-1, 1), ends, strict=True)
        )
        scale = 1.0 if self.is_discrete else self.fixed.get("scale")
        if scale is None:
            low = 0.0 if low >= 0 else -math.inf
            high = 0.0 if high <= 0 else math.inf
        loc = self.fixed.get("loc")
        low, high = REAL if loc is None else (loc + end * (scale or 1) for end in (low, high))
        bad = (x < low) | (x > high)
        if self.is_discrete:
            return bad | (x - loc != np.rint(x - loc)), f"whole numbers from {low:g} to {high:g}"
        return bad, f"from {low:g} to {high:g}"

    def _cover(self, x: Array, theta: Array) -> Array:
        """Move a free location or scale until the support holds the sample."""
        if self.is_discrete:
            return theta
        theta = theta.copy()
        least = x.min(axis=1)
        greatest = x.max(axis=1)
        margin = (greatest - least) / x.shape[1]
        for step in range(80):
            low, high = self.dist.support(*theta.T)
            under = low >= least
            over = high <= greatest
            if not (under | over).any():
                break
            if "loc" not in self.fixed:
                theta[:, -2] += np.where(under, least - margin - low, 0.0)
                theta[:, -2] += np.where(over & ~under, greatest + margin - high, 0.0)
            if "scale" not in self.fixed:
                theta[:, -1] *= np.where(under | over, 1.2, 1.0)
                # Shrinking can undo each move of the location, so it is given up half way.
                shrinks = under & ~over & (low > theta[:, -2]) & (step < 40 or "loc" in self.fixed)
                theta[:, -1] /= np.where(shrinks, 1.44, 1.0)
        return theta

    def _trials(self, x: Array) -> Array:
        """Shapes from a grid, each with the location and scale that match the quartiles."""
        grid = self._shape_grid()
        if self.is_discrete:
            return np.column_stack([grid, np.full(len(grid), self.held[-1])])
        levels = np.array([0.25, 0.5, 0.75])
        own = np.quantile(x, levels)
        standard = self.dist.ppf(np.tile(levels, (len(grid), 1)), *per_sample(grid)).T
        scale = ((own[2] - own[0]) or x.std()) / (standard[2] - standard[0])
        if "loc" in self.fixed:
            through = (own[1] - self.held[-2]) / standard[1]
            scale = np.where((standard[0] > 0) & (through > 0), through, scale)
        scale = np.full(len(grid), self.fixed.get("scale", scale))
        if self.dist.name == "vonmises":  # Angles may wrap around, and then have no median.
            own[1] = stats.circmean(x, np.pi * scale[0], -np.pi * scale[0])
        theta = np.column_stack([grid, own[1] - scale * standard[1], scale])
        return self._cover(x[np.newaxis], self.complete(theta[:, self.free]))

    def _is_at_pole(self, x: Array, theta: Array) -> Array:
        """Whether a moving end of the support has closed in on a point of infinite density."""
        ends = np.array(self.dist.support(*theta.T))
        moved = np.array(self.dist.support(*self.bounded(self.unbounded(theta) * 1.01 + 0.01).T))
        extremes = (x.min(axis=1), x.max(axis=1))
        found = np.zeros(len(theta), bool)
        for end, other, extreme, sign in zip(ends, moved, extremes, (1, -1), strict=True):
            near = 1e-4 * theta[:, -1]
            at, inside = (self.dist.logpdf(end + sign * k * near, *theta.T) for k in (1, 100))
            found |= (end != other) & (np.abs(extreme - end) < near) & (at > inside + 0.05)
        return found

    def _climb(
        self, costs: RowFunction, x: Array, start: Array, size: float
    ) -> tuple[Array, Array]:
        """The nearest maximum of each sample's likelihood, and its cost: infinite if none."""
        is_loc = np.array([name == "loc" for name in self.free_names])
        origin = self.unbounded(start)
        units = np.where(is_loc, start[:, -1:], 1.0)
        reach = np.where(is_loc, math.exp(_RUNAWAY), 4 * _RUNAWAY if self.is_discrete else _RUNAWAY)
        t = np.zeros_like(origin)
        least = np.empty(len(start))
        todo = np.arange(len(start))

        def cost(t: Array, rows: Array) -> Array:
            rows = todo[rows]
            return costs(self.bounded(origin[rows] + t * units[rows]), rows)

        for _ in range(4):  # A simplex can flatten against the edge of the support.
            t[todo], least[todo], is_walled = minimise(cost, t[todo], size, _TOLERANCE, reach)
            todo = todo[is_walled & np.isfinite(least[todo])]
            size = -size / 2
            if not len(todo):
                break
        theta = self.bounded(origin + t * units)
        if self.is_discrete:  # A sample of zeros has its maximum at a rate or a chance of 0.
            is_far = np.abs(t) > _RUNAWAY
            far = np.flatnonzero(is_far.any(axis=1))
            theta[far] = self.bounded(np.where(is_far, t * np.inf, origin + t)[far])
            least[far] = costs(theta[far], far) if len(far) else 0.0
        else:
            least[self._is_at_pole(x, theta)] = np.nan
        return theta, np.where(np.isfinite(least), least, np.inf)

    def _own_fit(self, x: Array, log: Log) -> Array:
        """SciPy's closed form or score equations, whose tolerances suit only data of size 1."""
        theta = np.full((len(x), len(self.names)), np.nan)
        for i in np.flatnonzero(np.isfinite(x).all(axis=1)):
            origin = self.fixed.get("loc", x[i].min())
            # A power of 2 adds no rounding, so a bound that is an observation stays one.
            unit = 2.0 ** math.frexp(np.abs(x[i] - origin).mean())[1]
            standard = {"loc": 0.0, "scale": self.held[-1] / unit}
            held = {f"f{name}": standard.get(name, value) for name, value in self.fixed.items()}
            try:
                *shapes, loc, scale = self.dist.fit((x[i] - origin) / unit, **held)
            except (ValueError, RuntimeError) as error:
                log.fail(error)
            else:
                theta[i] = *shapes, origin + loc * unit, scale * unit
        return theta

    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        if start is None and np.ptp(x) == 0 and len(self.free) > 1:
            return self.complete(np.full((1, len(self.free)), np.nan))
        if self._has_own_fit and ("loc" in self.fixed or not self.shapes):
            return self._own_fit(x, log)
        density = self.dist.logpmf if self.is_discrete else self.dist.logpdf
        return self.maximise(
            lambda theta, rows: density(x[rows], *per_sample(theta)).sum(axis=1), x, start
        )

    def maximise(self, log_likelihood: RowFunction, x: Array, start: Array | None) -> Array:
        """As `fit`, for any likelihood under which the support must hold `x`."""

        def costs(theta: Array, rows: Array) -> Array:
            found = log_likelihood(theta, rows % len(x))  # The data have several starts.
            return np.where(np.isfinite(found), -found, np.inf)

        if start is not None:
            starts = self._cover(x, np.broadcast_to(start, (len(x), len(self.names))))
            theta, least = self._climb(costs, x, starts, 1 / math.sqrt(x.shape[1]))
            return np.where(np.isinf(least)[:, np.newaxis], np.nan, theta)
        trials = self._trials(x[0])
        first = np.zeros(1, int)
        trials = trials[np.argsort([costs(t[np.newaxis], first)[0] for t in trials])[:_STARTS]]
        theta, least = self._climb(costs, x, trials, 0.3)
        origin = trials[[best := least.argmin()]]
        theta = theta[[best]]
        if np.isfinite(least[best]):
            theta, least = self._climb(costs, x, theta, 0.01)
        if np.isinf(least).all():
            raise NoMaximum(self._what_ran_away(x, origin, theta))
        return theta

    def _what_ran_away(self, x: Array, start: Array, end: Array) -> str:
        if not self.is_discrete and self._is_at_pole(x, end)[0]:
            name = "loc" if "loc" in self.free_names else self.free_names[0]
            return f"{name!r} brings a point of infinite density onto an observation"
        moves = np.abs(self.unbounded(end) - self.unbounded(start))[0]
        moves = np.where(np.equal(self.free_names, "loc"), np.log1p(moves / start[0, -1]), moves)
        far = self.free[(moves >= 0.75 * moves.max()) & (moves > 1)]
        runs = [f"{self.names[i]!r} runs from {start[0, i]:.3g} to {end[0, i]:.3g}" for i in far]
        return " and ".join(runs) or "the search does not settle, or no support holds the data"
