"""The units that a jackknife does not delete, but whose numbers vary all the same.

A domain is a level of ``by`` that cuts across strata. The other units of those strata count as
zeros in its variance (Cochran 1977). So do those that have no row that counts, and the rows that a
sample of random size might have had.
"""

import numpy as np

from skboot._common.typing import Array
from skboot._inference.jackknife import Jackknife
from skboot._sample import Sample
from skboot.statistics._base import Evaluator
from skboot.statistics._levels import Level


def is_domain(part: Evaluator) -> bool:
    """Whether `part` is a level that must not be taken for a stratified sample of its own."""
    if not isinstance(part, Level):
        return False
    (own,) = part.own.samples
    return (own.survey is not None or len(own.draws) > 1) and not part.has_fixed_size


def with_absent_units(
    found: Jackknife, estimate: Array, sample: Sample, units: Array | None
) -> Jackknife:
    """The jackknife `found`, with a piece in each stratum for the units that it does not delete.

    `units` are those of the `sample` that it does delete, or None for all of them.
    """
    if sample.has_random_size and not found.is_grouped:  # Groups vary in size by themselves.
        return found.with_absent(estimate)
    if units is None or len(units) == sample.n_units:
        has_every_unit = not found.is_grouped and len(found.values) == sample.n_units
        has_absent = has_every_unit and sample.absent is not None
        return found.with_absent(estimate, sample.absent) if has_absent else found
    starts = found.strata[:-1]
    sizes = sample.sampled_sizes[sample.stratum_of_unit[units[starts]]]
    return found.with_absent(estimate, sizes - np.add.reduceat(found.copies, starts))
