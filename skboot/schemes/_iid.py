"""Independent draws."""

from dataclasses import dataclass

import numpy as np

from skboot._common.typing import Array
from skboot._sample import Inputs, Sample
from skboot.schemes._base import Scheme
from skboot.schemes._classical import Independent
from skboot.schemes._crossed import Pigeonhole
from skboot.schemes._design import Context, Design
from skboot.schemes._domain import Domain, frame_of
from skboot.schemes._survey import Bootknife


def design_of(sample: Sample, key: int) -> Design:
    """The design that draws the units of `sample` as they were sampled."""
    if sample.crossing is not None:
        return Pigeonhole(sample, key)
    if sample.absent is not None:
        frame = frame_of(sample)
        return Domain(design_of(frame, key), frame, sample)
    if sample.survey is not None:
        return Bootknife(sample, key)
    return Independent(sample, key)


@dataclass(frozen=True)
class IID(Scheme):
    """Rows, or clusters, drawn independently and with replacement. Its name is ``"iid"``.

    Small strata, a ``population_size`` and two-way ``groups`` are drawn in ways of their own,
    which the manual's page on designs describes.
    """

    def draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        """The rows of one resample."""
        return rng.integers(n, size=size)

    def _prepare(self, inputs: Inputs) -> Inputs:
        # A stored fit may have drawn in the classical way.
        if "draws" in inputs or type(self).draw is not IID.draw:
            return inputs
        return inputs | {"draws": "as sampled"}

    def _bind(self, context: Context) -> Design:
        if type(self).draw is not IID.draw:
            return super()._bind(context)
        return design_of(context.sample, context.key)
