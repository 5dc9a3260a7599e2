"""Strata that are small or come from a finite population, and how they are drawn."""

from typing import NamedTuple

import numpy as np

from skboot._common.typing import Array, Container
from skboot._sample import containers
from skboot._sample.numeric import numeric_columns

MOST_IN_SMALL_STRATUM = 20
"""Classical draws of more units than this have a standard error that is under 2.5% short."""
FEWEST_SMALL_STRATA = 4


class Survey(NamedTuple):
    """How each stratum was sampled. Each field has one entry for each stratum.

    A level of ``by`` keeps the entries of the whole sample's strata.
    """

    sizes: Array
    """The number of units that were sampled."""
    fractions: Array
    """The sampling fraction, or 0 if the population is taken as infinite."""
    is_unbiased: Array
    """Whether resampling gives the unbiased estimate of variance. Classical draws give less."""

    @classmethod
    def of(cls, sizes: Array, populations: Array | None) -> "Survey | None":
        """None if all the strata are drawn in the classical way."""
        if populations is not None:
            return cls(sizes, sizes / populations, sizes > 1)
        is_small = (sizes > 1) & (sizes <= MOST_IN_SMALL_STRATUM)
        if len(sizes) < FEWEST_SMALL_STRATA or not is_small.any():
            return None
        return cls(sizes, np.zeros(len(sizes)), is_small)

    def take(self, strata: Array) -> "Survey":
        return Survey(*(field[strata] for field in self))

    @property
    def redraw_chances(self) -> Array:
        """The probability p that a unit is replaced by a bootknife draw, rather than kept.

        The total of m units with the plug-in variance v then has the variance ``m v (2 p - a p²)``,
        where ``a = (m - 2) / (m - 1)``. p is chosen so that this equals ``(1 - f) m s²`` for the
        sampling fraction f (Cochran 1977, theorem 2.2). It is 1 for f = 0, and 0 for f = 1.
        """
        m = np.maximum(self.sizes, 2)
        target = (1 - self.fractions) * m / (m - 1)
        # This is 1 - a * target, without the cancellation.
        discriminant = (1 + self.fractions * m * (m - 2.0)) / (m - 1.0) ** 2
        chances = target / (1 + np.sqrt(discriminant))
        return np.where(self.fractions == 0, 1.0, chances)


def populations_of(
    given: float | Container, rows: Array | None, strata: Array, sizes: Array, unit: str
) -> Array:
    """The checked ``population_size`` of each stratum. `strata` has that of each of the `rows`."""
    positions = np.arange(len(strata)) if rows is None else rows
    if isinstance(given, float):
        by_row = np.full(len(strata), given)
    elif len(containers.shape_of(given)) == 1:
        by_row = numeric_columns(given, "population_size")[0][positions]
    else:
        raise ValueError(f"population_size must be 1-D; got shape {containers.shape_of(given)}.")
    if np.isnan(by_row).any():
        raise ValueError(
            f"population_size is missing for row {positions[np.isnan(by_row).argmax()]}. Fill it "
            "in, or give inf for a stratum that was sampled with replacement."
        )

    first_rows = np.unique(strata, return_index=True)[1]
    populations = by_row[first_rows]
    varies = ~np.isclose(by_row, populations[strata], rtol=1e-9, atol=0)
    if varies.any():
        row = varies.argmax()
        raise ValueError(
            f"population_size varies within a stratum: it is {populations[strata[row]]:g} in row "
            f"{positions[first_rows[strata[row]]]}, and {by_row[row]:g} in row {positions[row]}. "
            f"Give every row the number of {unit}s in its stratum's population. If those rows were "
            "sampled from different populations, say so with strata."
        )
    is_short = populations < sizes * (1 - 1e-9)
    if is_short.any():
        c = is_short.argmax()
        where = (
            "the sample" if len(sizes) == 1 else f"the stratum of row {positions[first_rows[c]]}"
        )
        raise ValueError(
            f"population_size is {populations[c]:g}, but {where} alone holds {sizes[c]:,} {unit}s. "
            f"A population cannot be smaller than its sample. Give the number of {unit}s in it, "
            "not a sampling fraction or a weight."
        )
    # A size that was computed from the weights may miss a whole stratum's by rounding.
    return np.where(populations <= sizes * (1 + 1e-9), sizes, populations)
