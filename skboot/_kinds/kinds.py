"""The kinds of output. A built-in declares its own, and a callable's is found by tests."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

from skboot._common.typing import Array
from skboot._kinds.cells import CountModel

Bounds = tuple[float, float]

REAL: Bounds = (-math.inf, math.inf)
POSITIVE: Bounds = (0.0, math.inf)
UNIT: Bounds = (0.0, 1.0)

_ROUNDING = 1e-9
"""The relative tolerance by which a value may pass a bound without disproving it."""

K = TypeVar("K", bound="Kind")


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind:
    """What is known of an output of any kind."""

    bounds: Bounds = REAL
    """The values that the quantity can take, whatever the data."""
    are_bounds_given: bool = False
    """Whether the user gave them, so that they hold even where resamples pass them."""
    is_average: bool = False
    """Whether a single row has a value of its own, as for a mean but not a variance or a slope."""
    extremes: Bounds = REAL
    """For an average, the least and the greatest value that the rows at hand can give."""
    probed: Bounds | None = None
    """The range seen on degenerate resamples. It is only a hint, and never limits an interval."""
    cells: CountModel | None = None
    """If it counts rows of a few kinds, how it depends on those counts."""
    has_constant_sample: bool = False
    """Whether one of several samples or levels behind it never varies."""

    def as_kind(self, other: type[K], **changes: Any) -> K:
        """Convert to the `other` kind, keeping the fields that all kinds share."""
        shared = {field.name: getattr(self, field.name) for field in fields(Kind)}
        return other(**(shared | changes))

    def allowing(self, least: float, greatest: float) -> Self:
        """A copy without any inferred bound or extreme that the values seen have passed."""
        return replace(
            self,
            bounds=self.bounds
            if self.are_bounds_given
            else _unpassed(self.bounds, least, greatest),
            extremes=_unpassed(self.extremes, least, greatest),
        )


def _unpassed(ends: Bounds, least: float, greatest: float) -> Bounds:
    low, high = ends
    slack = _ROUNDING * max(abs(least), abs(greatest))
    return (
        -math.inf if least < low - slack else low,
        math.inf if greatest > high + slack else high,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Constant(Kind):
    """It is the same on every resample, and nothing tells how else it could have been."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fixed(Constant):
    """It is constant by definition, as the first point of a ROC curve is."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Smooth(Kind):
    """It changes smoothly with each row's weight, as a mean, a correlation or a slope does."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Opaque(Kind):
    """It comes from a callable or a model, and only its jackknife can tell if it is smooth."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts(Smooth):
    """It depends on nothing but the counts of a few kinds of row, as F1 or a risk ratio does."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Share(Counts):
    """It is a share of some trials, in any units."""

    trials: float
    """The number of trials. Under weights or clusters it is Kish's effective number."""
    ends: Bounds = UNIT
    """Its value if every trial fails, and if every trial succeeds."""
    may_be_signed: bool = False
    """Whether the rows are numbers that may be paired differences, of which none was negative."""
    is_assumed: bool = False
    """Whether it never varied, and is taken for a share only because the rows are all 0 or 1."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Events(Smooth):
    """It is ``origin + unit * count``, for a Poisson count of rows."""

    count: float
    origin: float = 0.0
    unit: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantile(Kind):
    """It is the quantile `q` of some values, which is their minimum at 0 and maximum at 1."""

    q: float
    values: Array
    """The values, in ascending order."""
    copies: Array
    """How many observations each value stands for."""
    weights: Array | None = None
    """The sampling weight of each."""
    column: Array | None = None
    """The value of each row of the sample."""
    design_effect: float = 1.0
    """The variance of the share below the quantile, over that for independent rows."""
    df: float = math.inf
    """The degrees of freedom of that variance."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Rough(Kind):
    """It jumps as rows come and go, as a difference of medians does, so its jackknife is noise."""

    quantiles: tuple[Quantile, ...] = ()
    """The quantiles of which it is a function."""
    of_quantiles: Callable[[Array], Array] | None = None
    """That function, if it reads nothing else and no two of the quantiles share rows."""
    shares: tuple[tuple[float, float], ...] = ()
    """Pairs of a share and its number of trials, whose binomial limits the interval includes."""
