"""Samples whose size is itself random."""

from dataclasses import dataclass

import numpy as np

from skboot._common.typing import Array
from skboot._sample import Batch, Dependence, Inputs, Sample
from skboot._sample.stream import PoissonStream
from skboot.schemes._base import Scheme
from skboot.schemes._design import Context, Design


class _RandomSize(Design):
    def __init__(self, sample: Sample, key: int) -> None:
        self.stream = PoissonStream(key, sample.strata, sample.draws, sample.mass)
        self.dependence = Dependence.of(sample)

    @property
    def block(self) -> int:
        return self.stream.block

    def draw(self, start: int, stop: int) -> Batch:
        return self.stream.draw(start, stop)


@dataclass(frozen=True)
class Poisson(Scheme):
    """Each row, or cluster, appears a Poisson(1) number of times. Its name is ``"poisson"``.

    Use it when the number of rows is itself random, as that of the events in a period is. The
    standard errors of totals and counts then include the variation of that number. Those of means
    and ratios are about the same as under ``"iid"``.

    Examples
    --------
    >>> from skboot import MonteCarloBootstrap
    >>> claims = [3.0, 4.0] * 16
    >>> fit = MonteCarloBootstrap("sum", scheme="poisson", random_state=0).fit(claims)
    >>> round(fit.standard_error_)  # The root of the sum of squares.
    20
    """

    def draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        """The rows of one resample, which are `size` on average."""
        return rng.integers(n, size=rng.poisson(size))

    def _prepare(self, inputs: Inputs) -> Inputs:
        return inputs | {"draws": "poisson"} if type(self).draw is Poisson.draw else inputs

    def _bind(self, context: Context) -> Design:
        if type(self).draw is not Poisson.draw:
            return super()._bind(context)
        return _RandomSize(context.sample, context.key)
