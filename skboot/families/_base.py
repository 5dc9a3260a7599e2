"""The base class of parametric families.

Parameters are passed as `theta`, of shape (n_rows, n_parameters), which includes the fixed ones.
Samples are passed as the rows of an array of shape (n_rows, n). A `theta` with one row is broadcast
against any number of samples.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skboot._common.checks import is_real
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kinds import Bounds
from skboot._sample import uniforms


def ranges(**bounds: Bounds) -> Mapping[str, Bounds]:
    """The parameters of a family, in order."""
    return MappingProxyType(bounds)


class NoMaximum(Exception):
    """The likelihood of the data has no maximum. The message says which parameter diverged."""


class Seeds(NamedTuple):
    """The randomness of the replicates from `start` to `stop`."""

    key: int
    start: int
    stop: int

    def uniforms(self, size: int) -> Array:
        return uniforms(self.key, self.start, self.stop, size)


def seed_grid(size: int) -> Array:
    """One row of evenly spread seeds, in a fixed order that has no trend."""
    return ((np.random.default_rng(0).permutation(size) + 0.5) / size)[np.newaxis]


def per_sample(theta: Array) -> Array:
    """Each parameter as a column, which broadcasts against samples in rows; or one as a number.

    SciPy flattens the data but not a parameter of size 1, and some of its formulas then fail.
    """
    return theta[0] if theta.shape[:-1] == (1,) else theta.T[..., np.newaxis]


class Family(ABC):
    """A family of distributions, with some parameters held. It is read-only."""

    name: str
    bounds: Mapping[str, Bounds]
    """The names of the parameters in order, and the range of each."""
    is_discrete = False
    is_nonnegative = False
    """Whether negative data are outside the support, whatever the parameters."""
    excludes_zero = False
    compiled = True
    """Whether draws and fits are quick, and release the GIL."""
    has_pivots = True
    """Whether `invert` and `solve` are available."""
    has_score = True
    """Whether the likelihood is smooth in the free parameters, unless they are `support_ends`."""
    support_ends: Mapping[str, int] = MappingProxyType({})
    """The parameters that are the lower (-1) or upper (1) end of the support."""

    def __init__(self, fixed: Mapping[str, float]) -> None:
        self.names = list(self.bounds)
        for name, value in fixed.items():
            if name not in self.bounds:
                raise ValueError(
                    f"fixed names the unknown parameter {name!r}. Those of {self.name} are "
                    f"{', '.join(map(repr, self.names))}."
                )
            if not (is_real(value) and self.admits(name, value)):
                raise ValueError(
                    f"fixed[{name!r}] must be a number between {self.bounds[name][0]:g} and "
                    f"{self.bounds[name][1]:g}; got {value!r}."
                )
        self.fixed = {name: float(value) for name, value in fixed.items()}
        self.held = np.array([self.fixed.get(name, np.nan) for name in self.names])
        """The fixed values, and NaN for the free parameters."""
        self.free = np.flatnonzero(np.isnan(self.held))
        self.free_names = [self.names[i] for i in self.free]
        self.has_score &= bool(self.free_names) and self.support_ends.keys() <= self.fixed.keys()

    def admits(self, name: str, value: float) -> bool:
        """Whether a parameter may be held at `value`."""
        return self.bounds[name][0] < value < self.bounds[name][1]

    @abstractmethod
    def quantiles(self, u: Array, theta: Array, log: Log) -> Array:
        """The samples that the uniform seeds `u` give."""

    @abstractmethod
    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        """The estimate from each sample, or NaN. `start` is near it, and None for the data."""

    @abstractmethod
    def distribution(self, *theta: Any) -> Any:
        """What the ``derived`` functions are given. Each parameter is a float or an array."""

    def cdf(self, x: Array, theta: Array) -> Array:
        return self.distribution(*per_sample(theta)).cdf(x)

    def refit(self, x: Array, start: Array, log: Log) -> Array:
        """`fit` for simulated samples, if there is anything to fit."""
        return self.fit(x, start, log) if self.free_names else np.tile(self.held, (len(x), 1))

    def draw(self, seeds: Seeds, theta: Array, n: int, log: Log) -> Array:
        """A sample for each replicate, by any route that has the distribution of `quantiles`."""
        return self.quantiles(seeds.uniforms(n), theta, log)

    def draw_smoothly(self, seeds: Seeds, theta: Array, n: int, log: Log) -> Array:
        """As `draw`, but so that close parameters give close samples from the same seeds."""
        return self.quantiles(seeds.uniforms(n), theta, log)

    def invert(self, estimate: Array, refits: Array, n: int) -> Array:
        """For each refit, the parameters under which the data would have its studentized error."""
        raise NotImplementedError

    def solve(self, x: Array, estimate: Array, seeds: Seeds, log: Log) -> Array:
        """The solutions of the master equations: shape (n_seeds, n_ends, n_parameters).

        There are two ends where a whole range of parameters fits a seed, and otherwise one.
        """
        refits = self.fit(self.draw(seeds, estimate, len(x), log), estimate, log)
        return self.invert(estimate, refits, len(x))[:, np.newaxis]

    def distributions_of_ends(self, x: Array) -> tuple[Any, Any]:
        """The frozen distributions of the lower and upper ends of `solve`, or None for each."""
        return None, None

    def outside(self, x: Array) -> tuple[Array, str]:
        """Which of the data no member of the family can give, and what the data must be."""
        if self.excludes_zero:
            return x <= 0, "above 0"
        return self.is_nonnegative & (x < 0), "0 or more"

    def check(self, x: Array, place: str) -> None:
        """Refuse data outside the support."""
        bad, support = self.outside(x)
        if bad.any():
            is_negative = self.is_nonnegative and (x < 0).any()
            raise ValueError(
                f"{'Negative values in data: ' if is_negative else ''}{place} has {bad.sum()} "
                f"value(s) outside the support of {self.name}, such as {x[bad][0]:g}. The data "
                f"must be {support}. Correct them, or choose another family."
            )

    def estimate(self, x: Array, place: str) -> Array:
        """The fit to the data, as one row, or an error that says why there is none."""
        try:
            theta = self.fit(x[np.newaxis], None, Log(strict=True))
        except NoMaximum as cause:
            reason = (
                f"The likelihood of {self.name} has no maximum for {place}: {cause}. Hold a "
                "parameter, as in fixed={'loc': 0}, or choose another family."
            )
        else:
            if np.isfinite(self.unbounded(theta)).all():
                return theta
            reason = (
                f"{self.name} cannot be fitted to {place}: the values are too large, or too close "
                "together, for floating point. Shift or rescale them."
            )
        raise ValueError(reason if (x != x[0]).any() else self.why_flat(x, place))

    def why_flat(self, x: Array, place: str) -> str:
        way_out = (
            "PopulationBootstrap gives an interval for such counts."
            if self.is_discrete and len(self.free) == 1
            else "A fit needs at least two distinct values."
        )
        return (
            f"{place} is constant (every value is {x[0]:g}), so {self.name}, fitted to it, has no "
            f"spread to simulate. {way_out}"
        )

    def complete(self, free: Array) -> Array:
        """`theta` from the free parameters. A row with a NaN is NaN throughout."""
        theta = np.tile(self.held, (len(free), 1))
        theta[:, self.free] = free
        theta[np.isnan(free).any(axis=1)] = np.nan
        return theta

    def unbounded(self, theta: Array) -> Array:
        """The free parameters, on scales where each ranges over the whole line."""
        t = theta[:, self.free]
        for i, (low, high) in enumerate(self.bounds[name] for name in self.free_names):
            if math.isfinite(low) or math.isfinite(high):
                above = np.log(t[:, i] - low) if math.isfinite(low) else 0.0
                t[:, i] = above - (np.log(high - t[:, i]) if math.isfinite(high) else 0.0)
        return t

    def bounded(self, t: Array) -> Array:
        """The inverse of `unbounded`."""
        free = t.copy()
        for i, (low, high) in enumerate(self.bounds[name] for name in self.free_names):
            if math.isfinite(low) and math.isfinite(high):
                free[:, i] = low + (high - low) * special.expit(t[:, i])
            elif math.isfinite(low) or math.isfinite(high):
                free[:, i] = low + np.exp(t[:, i]) if low > -math.inf else high - np.exp(-t[:, i])
        return self.complete(free)
