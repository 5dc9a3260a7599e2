"""The public view of a bootstrap distribution."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skboot._common.layout import Layout
from skboot._common.typing import Array, Shaped
from skboot._inference.marginal import Marginal


class Distribution:
    """The bootstrap distribution of a statistic, found as ``distribution_`` on a fitted estimator.

    Resamples on which an output failed are left out of that output's distribution, and values
    that are equal but for rounding count as equal. Index it by position or name for one output.

    Only an estimator makes one: the constructor is private. It pickles as that estimator.

    Examples
    --------
    >>> from skboot import ExactBootstrap
    >>> distribution = ExactBootstrap("mean").fit([0, 1]).distribution_
    >>> distribution.values, distribution.probabilities
    (array([0. , 0.5, 1. ]), array([0.25, 0.5 , 0.25]))
    >>> distribution.cdf(0.5)
    0.75
    """

    def __init__(self, marginals: Sequence[Marginal], layout: Layout, origin: Any) -> None:
        self._marginals = list(marginals)
        self._layout = layout
        self._origin = origin

    def __reduce__(self) -> Any:
        return self._origin

    def __repr__(self) -> str:
        size = self._marginals[0].size
        names = self._layout.mention(range(self._layout.size))
        return f"<Distribution of {names}: {'exact' if size is None else 'sampled'}>"

    def __getitem__(self, key: int | str | tuple[int, ...]) -> "Distribution":
        j = self._layout.position(key)
        layout = Layout((), (self._layout.keys[j],))
        return Distribution([self._marginals[j]], layout, (operator.getitem, (self, key)))

    def mean(self) -> Shaped:
        """The mean of the finite values."""
        return self._layout.restore(np.array([m.moments.mean for m in self._marginals]))

    def var(self) -> Shaped:
        """The variance of the finite values: with ddof 1 when sampled."""
        return self._layout.restore(np.array([m.moments.variance for m in self._marginals]))

    def std(self) -> Shaped:
        """The standard deviation of the finite values: with ddof 1 when sampled."""
        return self._layout.restore(np.array([m.moments.sd for m in self._marginals]))

    def cdf(self, x: ArrayLike) -> Shaped:
        """The probability of a value at or below `x`, which is broadcast against the outputs."""
        return self._probability(x, lambda below, at, above: np.where(above, below + at, 1.0))

    def sf(self, x: ArrayLike) -> Shaped:
        """The probability of a value above `x`, which is broadcast against the outputs."""
        return self._probability(x, lambda below, at, above: np.where(below + at, above, 1.0))

    def _probability(self, x: ArrayLike, pick: Callable[[Array, Array, Array], Array]) -> Shaped:
        points = np.asarray(self._layout.align(x), float)
        layout = self._layout
        try:
            outputs = np.arange(layout.size).reshape(layout.shape)
            points, outputs = np.broadcast_arrays(points, outputs)
        except ValueError as error:
            raise ValueError(
                f"x of shape {points.shape} cannot be broadcast against outputs of shape "
                f"{layout.shape}. Choose one output first, or add an axis to x."
            ) from error
        result = np.full(points.shape, np.nan)
        for j, marginal in enumerate(self._marginals):
            chosen = (outputs == j) & ~np.isnan(points)
            if chosen.any():
                result[chosen] = pick(*marginal.split(points[chosen])).clip(0, 1)
        return result.item() if result.ndim == 0 else result

    def ppf(self, q: ArrayLike) -> Shaped:
        """Quantiles, in an array of the shape of `q` followed by that of the outputs.

        When exact, a quantile is the least value whose CDF reaches q. Sampled values are
        interpolated linearly.
        """
        levels = np.asarray(q, float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be from 0 to 1; got {q!r}.")
        columns = [m.quantile(levels.ravel()).reshape(levels.shape) for m in self._marginals]
        return self._layout.restore(np.stack(columns, axis=-1))

    def histogram(self, edges: ArrayLike) -> Array:
        """The probability of each bin ``[edges[i], edges[i + 1])``, along the first axis."""
        cuts = np.asarray(edges, float)
        if cuts.ndim != 1 or len(cuts) < 2 or not (cuts[1:] > cuts[:-1]).all():
            raise ValueError(f"edges must be two or more increasing numbers; got {edges!r}.")
        columns = []
        for marginal in self._marginals:
            below, at, above = marginal.split(cuts)
            columns.append(np.where(below[:-1] < 0.5, np.diff(below), -np.diff(at + above)))
        return self._layout.restore(np.stack(columns, axis=-1).clip(0, 1))

    @property
    def values(self) -> Array:
        """The distinct values of a single output, ascending, if they are few enough to list."""
        return self._atoms()[0].copy()

    @property
    def probabilities(self) -> Array:
        """The probability of each of `values`."""
        return self._atoms()[1].copy()

    def _atoms(self) -> tuple[Array, Array]:
        if len(self._marginals) > 1:
            raise ValueError("Each output has its own values. Choose one: distribution[0].values.")
        return self._marginals[0].atoms()
