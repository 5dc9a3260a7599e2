"""A family defined by how it makes data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skboot._common.checks import is_real
from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._running.calls import attempt, fill_rows
from skboot._sample import uniforms
from skboot.families._base import Family
from skboot.families._rows import RowStatistic


@dataclass(frozen=True)
class Mechanism:
    """A family defined by the function that turns uniform seeds into data.

    It has no likelihood, so the estimators need a `statistic`: for
    :class:`~skboot.ParametricBootstrap` an estimator of the parameters, and for
    :class:`~skboot.PopulationBootstrap` anything that moves with them.

    Parameters
    ----------
    function : callable
        ``function(u, **parameters)`` takes one sample's seeds, a 1-D array of numbers between 0
        and 1, and returns as many observations. It must use no other randomness. If it gives the
        same for a matrix of seeds and columns of parameters, it is called on whole batches.
    bounds : dict of str to (float, float)
        The name and the range of each parameter. Either end may be infinite.

    Examples
    --------
    >>> import numpy as np
    >>> from skboot import PopulationBootstrap
    >>> from skboot.families import Mechanism
    >>> waits = Mechanism(lambda u, rate: -np.log(u) / rate, {"rate": (0, np.inf)})
    >>> fit = PopulationBootstrap(waits, statistic="sum", random_state=0).fit([1, 2, 3, 6])
    >>> round(fit.estimate_, 1)
    0.3
    """

    function: Callable[..., Any]
    bounds: Mapping[str, tuple[float, float]]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function must be a function of (u, **parameters); got {self.function!r}."
            )
        if not (
            isinstance(self.bounds, Mapping)
            and self.bounds
            and all(isinstance(name, str) and _is_range(r) for name, r in self.bounds.items())
        ):
            raise ValueError(
                "bounds must give each parameter's name and its range, with low < high, as in "
                f"{{'rate': (0, np.inf)}}; got {self.bounds!r}."
            )
        ranges = {name: (float(low), float(high)) for name, (low, high) in self.bounds.items()}
        object.__setattr__(self, "bounds", ranges)


def _is_range(ends: Any) -> bool:
    is_pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2
    return is_pair and all(map(is_real, ends)) and ends[0] < ends[1]


class MechanismFamily(Family):
    """A `Mechanism` for samples of size `n`, with the statistic that estimates its parameters."""

    name = "the Mechanism"
    compiled = has_pivots = has_score = False

    def __init__(
        self,
        mechanism: Mechanism,
        fixed: Mapping[str, float],
        statistic: RowStatistic,
        vectorized: bool | None,
    ) -> None:
        self.function = mechanism.function
        self.bounds = mechanism.bounds
        self.statistic = statistic
        super().__init__(fixed)
        self._order = statistic.layout.find([(name,) for name in self.free_names]) or slice(None)
        self._takes_batches = False
        if vectorized is not False:
            self._takes_batches = self._agrees(len(statistic.x))

    def admits(self, name: str, value: float) -> bool:
        return math.isfinite(value) and self.bounds[name][0] <= value <= self.bounds[name][1]

    def _agrees(self, n: int) -> bool:
        """Whether a call on a batch gives what calls on its rows give."""
        count = 3 + (n == 3)
        log = Log()
        u = uniforms(0, 0, count, n)
        theta = self.bounded(uniforms(1, 0, count, len(self.free)))
        with gather_warnings(log):
            expected = self.quantiles(u, theta, log)
            again = self.quantiles(u, theta, log)
            if not np.array_equal(expected, again, equal_nan=True):
                raise ValueError(
                    "The Mechanism's function gives different data for the same seeds. Draw all "
                    "its randomness from u."
                )
            found = attempt(log, self._at_once, u, theta)
        if found is None or not np.isfinite(expected).any():
            return False
        return np.allclose(found, expected, rtol=1e-12, atol=0, equal_nan=True)

    def _call(self, u: Array, *theta: Any) -> Array:
        copies = (np.copy(value) if np.ndim(value) else value for value in theta)
        x = np.asarray(self.function(u.copy(), **self.distribution(*copies)), float)
        if x.shape != u.shape:
            raise ValueError(
                f"The Mechanism's function must return one observation for each seed, but it "
                f"gave shape {x.shape} for {u.shape[-1]} seeds."
            )
        return x

    def _at_once(self, u: Array, theta: Array) -> Array:
        return self._call(u, *theta.T[..., np.newaxis])

    def quantiles(self, u: Array, theta: Array, log: Log) -> Array:
        count = max(len(u), len(theta))
        u, theta = (np.broadcast_to(a, (count, a.shape[1])) for a in (u, theta))
        is_known = np.ravel(~np.isnan(theta).any(axis=1))
        return fill_rows(
            u.shape,
            lambda i: self._call(u[i], *theta[i]) if is_known[i] else None,
            range(count),
            log,
            at_once=lambda: self._at_once(u, theta) if self._takes_batches else None,
        )

    def fit(self, x: Array, start: Array | None, log: Log) -> Array:
        return self.complete(self.statistic(x, log)[:, self._order])

    def estimate(self, x: Array, place: str) -> Array:
        outputs = np.array(self.statistic.layout.names)[self._order].tolist()
        for output, name in zip(outputs, self.free_names, strict=True):
            if output != name and output in self.free_names:
                raise ValueError(
                    f"The statistic's output {output!r} would be taken for {name!r}. Name its "
                    f"outputs {self.free_names}, or give them in that order."
                )
        theta = self.complete(self.statistic.estimate[np.newaxis, self._order])
        for name, value in zip(self.names, theta[0], strict=True):
            if not self.admits(name, value):
                raise ValueError(
                    f"The statistic estimates {name!r} as {value:g} for {place}, which is outside "
                    f"its bounds {self.bounds[name]}. It must estimate {self.free_names}, in that "
                    "order or by name."
                )
        self._call(uniforms(0, 0, 1, len(x))[0], *theta[0])  # An error here is the user's to see.
        if np.ptp(x) == 0 and np.ptp(self.quantiles(uniforms(0, 0, 32, len(x)), theta, Log())) == 0:
            advice = " For counts, use PopulationBootstrap." if len(self.free) == 1 else ""
            raise ValueError(self.why_flat(x, place) + advice)
        return theta

    def distribution(self, *theta: Any) -> Any:
        return dict(zip(self.names, theta, strict=True))
