"""The design of independent rows or clusters."""

import numpy as np

from skboot._sample import Batch, Dependence, Sample, Stream
from skboot.schemes._design import Design, Draws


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
