"""The variance that training adds to a cross-validated score, and limits that allow for it.

Resampling out-of-fold predictions treats the rows' errors as independent. They are not, since each
row also trains the models that predict the others. Two rows in one fold do not affect each other,
so reshuffling the folds switches about one K-th of those pairwise effects off. The variance of the
score between repeats, beyond what independent errors explain, is therefore 1 / (K - 1) of theirs:

    V = V_rows + (K - 1) max(0, V_split - W)

This is our own derivation, from the second-order term of a U-statistic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skboot._common.typing import Array
from skboot._inference.rule import Rule

_SCORES = (-38.0, 8.3)
"""The normal scores of the least and the greatest level that a float can hold."""
_LEVELS = (np.arange(64) + 0.5) / 64


class Components(NamedTuple):
    """The parts of the variance of one output."""

    first: float
    """The bootstrap variance of the first repeat's score, for which the plain rules allow."""
    rows: float
    """V_rows: the same, averaged over the repeats."""
    split: float | Array
    """V_split: the variance of the score between repeats."""
    independent: float
    """W: what V_split would be if the rows erred independently."""
    unevenness: float
    """The coefficient of variation, between repeats, of their bootstrap standard errors."""
    n_splits: int
    n_repeats: int

    @property
    def training(self) -> Array:
        return (self.n_splits - 1) * np.maximum(self.split - self.independent, 0.0)

    @property
    def total(self) -> Array:
        return self.rows + self.training

    @property
    def degrees_of_freedom(self) -> Array:
        """Satterthwaite's. The plain rules already allow for the error of V_rows."""
        with np.errstate(all="ignore"):
            df = (self.n_repeats - 1) * (self.total / self.training) ** 2
        return np.fmin(df, 1e9)

    def missing_square(self, p: Array) -> Array:
        """What the squared distance to a limit at level p lacks, if it allows only for `first`."""
        p = np.minimum(p, 1 - p).clip(1e-30)
        t = special.stdtrit(self.degrees_of_freedom, p)
        return np.maximum(t**2 * self.total - special.ndtri(p) ** 2 * self.first, 0.0)


def _variance(values: Array, axis: int) -> np.ma.MaskedArray:
    return np.ma.masked_invalid(values).var(axis=axis, ddof=1)


@dataclass(frozen=True)
class Training:
    """The scores of each repeat. They are NaN where undefined."""

    estimates: Array
    """On the data: shape (n_repeats, n_outputs)."""
    replicates: Array
    """On a few resamples that all repeats share: shape (n_repeats, n_resamples, n_outputs)."""
    n_splits: int

    @property
    def estimate(self) -> Array:
        """The mean over the repeats. An output that they all agree on keeps its exact value."""
        first = self.estimates[0]
        with np.errstate(invalid="ignore"):
            return first + np.ma.masked_invalid(self.estimates - first).mean(axis=0).filled(0.0)

    def map(self, function: Callable[[Array], Array]) -> "Training":
        """The scores of a function of the outputs, which maps one row of them to one row."""
        n_repeats, n_resamples, n_outputs = self.replicates.shape
        replicates = function(self.replicates.reshape(-1, n_outputs))
        return Training(
            function(self.estimates), replicates.reshape(n_repeats, n_resamples, -1), self.n_splits
        )

    def components(self, first: Array) -> list[Components]:
        """The variance components of each output, given the variance in the `first` repeat."""
        replicates = np.ma.masked_invalid(self.replicates)
        deviations = replicates - replicates.mean(axis=1, keepdims=True)
        n_resamples = replicates.shape[1]
        unbiased = n_resamples / (n_resamples - 1)
        variances = (deviations**2).mean(axis=1) * unbiased
        # The first repeat's variance, which is known better, is a control variate for the others'.
        slopes = (deviations * deviations[0]).mean(axis=1) * unbiased / variances[0]
        rows = variances.mean(axis=0) + (slopes**2).mean(axis=0).filled(0) * (first - variances[0])
        rows = np.where(np.ma.getmaskarray(rows), first, rows.data.clip(0))
        # Half the variance of a difference, averaged over pairs, is the variance between repeats.
        independent = _variance(deviations, axis=0).mean(axis=0).filled(0) * unbiased
        split = _variance(self.estimates, axis=0).filled(0)
        counts = np.isfinite(self.estimates).sum(axis=0).clip(2)
        errors = np.ma.sqrt(variances)
        unevenness = (errors.std(axis=0) / errors.mean(axis=0)).filled(0)
        return [
            Components(
                first[j], rows[j], split[j], independent[j], unevenness[j], self.n_splits, counts[j]
            )
            for j in range(len(first))
        ]


@dataclass(frozen=True, kw_only=True)
class Widened(Rule):
    """A `plain` rule of the first repeat, moved by `origin` to the mean of all and widened.

    Squared distances to a limit add up, as variances do. The plain rule so keeps its shape, be it
    skewed or made for rare counts, and normal limits become Student's on the whole variance.
    """

    plain: Rule
    components: Components

    @property
    def is_defined(self) -> bool:
        return self.plain.is_defined

    @property
    def has_own_tails(self) -> bool:
        return self.plain.has_own_tails

    def _limits(self, p: Array, components: Components) -> Array:
        limits = self.plain.limits(np.r_[0.5, p])
        middle = limits[0]
        distances = np.sqrt((limits[1:] - middle) ** 2 + components.missing_square(p))
        return (self.origin + middle + np.copysign(distances, p - 0.5)).clip(*self.bounds)

    def limits(self, p: Array) -> Array:
        return self._limits(p, self.components)

    def errors(self, p: Array) -> Array:
        """Another seed also shuffles other folds, which move the estimate, V_split and `plain`."""
        split = self.components.split
        n_repeats = self.components.n_repeats
        shaken = split * special.chdtri(n_repeats - 1, _LEVELS[:, np.newaxis]) / (n_repeats - 1)
        limits = self._limits(p, self.components._replace(split=shaken))
        plain = self.plain.limits(np.r_[0.5, p])
        variances = (
            self.plain.errors(p) ** 2
            + split / n_repeats
            + limits.var(axis=0)
            + (self.components.unevenness * (plain[1:] - plain[0])) ** 2
        )
        return np.sqrt(np.where(np.isinf(limits[0]), np.inf, variances))

    def reach(self, value: float) -> tuple[float, float]:
        return (
            _first_level(lambda p: self.limits(p)[0] >= value),
            _first_level(lambda p: self.limits(p)[0] > value),
        )


def _first_level(is_past: Callable[[Array], bool]) -> float:
    """The p at which `is_past` turns true, in few calls, since each limit may solve an equation."""

    def side(score: float) -> float:
        return 1.0 if is_past(special.ndtr(np.array([score]))) else -1.0

    least, greatest = _SCORES
    if side(least) > 0 or side(greatest) < 0:
        return 0.0 if side(least) > 0 else 1.0
    return float(special.ndtr(optimize.bisect(side, least, greatest, xtol=1e-10)))
