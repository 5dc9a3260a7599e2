"""Independent draws."""

from dataclasses import dataclass

import numpy as np

from skboot._sample import Batch, Dependence, Sample, Stream
from skboot._typing import Array
from skboot.schemes._base import Scheme
from skboot.schemes._design import Context, Design, Draws


class Independent(Design):
    """The classical bootstrap: units are drawn with replacement within each stratum."""

    def __init__(self, sample: Sample, key: int) -> None:
        self.stream = Stream(key, sample.strata, sample.draws, sample.mass)
        self.dependence = Dependence.of(sample)

    @property
    def block(self) -> int:
        return self.stream.block

    def draw(self, start: int, stop: int) -> Batch:
        return self.stream.draw(start, stop)

    def nested(self, key: int) -> Draws:
        draws = self.stream.draws
        return Stream(key, np.r_[0, draws.cumsum()], draws)


@dataclass(frozen=True)
class IID(Scheme):
    """Rows, or clusters, drawn independently and with replacement. Its name is ``"iid"``."""

    def draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        """The rows of one resample."""
        return rng.integers(n, size=size)

    def _bind(self, context: Context) -> Design:
        if type(self).draw is not IID.draw:
            return super()._bind(context)
        return Independent(context.sample, context.key)
