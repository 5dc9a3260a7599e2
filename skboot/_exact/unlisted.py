"""What the exact distributions that are too long to hold have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from skboot._common.typing import Array
from skboot._inference.marginal import Marginal
from skboot._inference.ties import SPREAD_LEVELS, Rounding, Ties
from skboot.exceptions import TooManyResamplesError

MOST_LISTED = 1 << 20

Values = tuple[Array, Array]
"""Values and their probabilities."""


def distinct(values: Array, probabilities: Array) -> Values:
    """Equal values as one, in ascending order."""
    values, which = np.unique(values, return_inverse=True)
    return values, np.bincount(which, probabilities)


def _answers(known: dict[float, Any], find: Callable[[Array], Any], points: Array) -> list[Any]:
    if len(new := np.setdiff1d(points, list(known))):
        known.update(find(new))
    return [known[point] for point in points.tolist()]


class Unlisted(Marginal):
    """A distribution whose quantiles and tail probabilities each take a pass, and so are cached."""

    _pilot: Array
    """A fixed sample of the values, sorted. It gives a scale, and says where to look."""

    def __init__(self, rounding: Rounding) -> None:
        self._rounding = rounding
        self._quantiles: dict[float, float] = {}
        self._splits: dict[float, Iterable[float]] = {}

    @abstractmethod
    def _find_quantiles(self, q: Array) -> Iterable[tuple[float, float]]:
        """Each level with its quantile, in any order."""

    @abstractmethod
    def _find_splits(self, x: Array) -> Iterable[tuple[float, Iterable[float]]]:
        """Each of the ascending `x`, with the probabilities below, at and above it."""

    @abstractmethod
    def _list(self) -> Values | None:
        """The distinct values, or None if they are over `MOST_LISTED` or take too long to find."""

    @cached_property
    def ties(self) -> Ties:  # type: ignore[override]
        return self._rounding.at(self.rough_quantile(SPREAD_LEVELS))

    def rough_quantile(self, q: Array) -> Array:
        return self._pilot[np.rint(q * (len(self._pilot) - 1)).astype(int)]

    def quantile(self, q: Array) -> Array:
        if self.moments.failed == 1:
            return np.full(len(q), np.nan)
        return np.array(_answers(self._quantiles, self._find_quantiles, q))

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        if self.moments.failed == 1:
            return (np.full(len(x), np.nan),) * 3
        below, at, above = np.reshape(_answers(self._splits, self._find_splits, x), (-1, 3)).T
        return below, at, above

    @cached_property
    def _atoms(self) -> Values | None:
        listed = self._list()
        return listed and self.ties.merge(*listed)

    def atoms(self) -> Values:
        if self._atoms is None:
            raise TooManyResamplesError(
                "The distribution has too many values to list. Its cdf, ppf and histogram are "
                "exact without a list."
            )
        return self._atoms
