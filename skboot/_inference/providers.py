"""What a result may ask of the work behind it. Each provider works on first use.

A provider knows the data and the statistic, and makes no choices. `j` is the number of an output.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from skboot._common.typing import Array
from skboot._findings import Finding
from skboot._inference.jackknife import Jackknife, JackknifeSummary
from skboot._inference.rule import Rule
from skboot._kinds import Kind
from skboot._sample import Dependence
from skboot.exceptions import MethodUnavailableError

Chunks = Iterable[tuple[Array, Array | None]]
"""All the outputs on some resamples at a time, with their probabilities; None if sampled."""


def refusal(method: str, reason: str = "has no meaning for this estimator") -> Exception:
    return MethodUnavailableError(
        f'The "{method}" interval {reason}. method="auto" picks one that is available.'
    )


@dataclass(frozen=True)
class Basis:
    """How the replicates of one output came about."""

    dependence: Dependence = Dependence.ROWS
    fewest_units: float = math.inf
    """The number of rows or clusters in the smallest sample or level behind the output."""
    is_weighted: bool = False
    evenness: float = 1.0
    """The share of a mean's degrees of freedom that remains under unequal weights or clusters."""
    is_iterative: bool = False
    """Whether a solver finds the output. Its tolerance swamps the jackknife's estimate of bias."""
    is_descriptive: bool = False
    """Whether the distribution of the replicates is itself the answer, and needs no correction."""
    is_parametric: bool = False
    is_one_sided: bool = False
    """Whether estimates all lie on one side of the truth, as for the end of a family's support."""

    @classmethod
    def of_all(cls, bases: Sequence["Basis"]) -> "Basis":
        """The basis of a function of several outputs."""
        dependence = Dependence.ROWS
        for basis in bases:
            dependence |= basis.dependence
        return cls(
            dependence,
            min(basis.fewest_units for basis in bases),
            is_weighted=any(basis.is_weighted for basis in bases),
            evenness=min(basis.evenness for basis in bases),
            is_iterative=any(basis.is_iterative for basis in bases),
            is_descriptive=all(basis.is_descriptive for basis in bases),
            is_parametric=any(basis.is_parametric for basis in bases),
        )


class Outputs(ABC):
    """Describes the outputs."""

    @abstractmethod
    def kind(self, j: int) -> Kind:
        """The kind of output j. Finding it may call the statistic."""

    def declared(self, j: int) -> Kind:
        """As much of `kind` as is known without a call."""
        return self.kind(j)

    @abstractmethod
    def basis(self, j: int) -> Basis: ...

    def findings(self, methods: Sequence[str]) -> list[Finding]:
        """The findings that put the intervals in doubt, given the method of each output."""
        return []

    def is_set_by_data(self, j: int, side: int, end: tuple[float, float]) -> bool:
        """Whether no resample can pass the low (0) or high `end`, though the truth can.

        `end` is a range of values that are equal but for rounding.
        """
        return False


class Jackknives(ABC):
    """Gives the jackknife of any outputs, and what interval methods take from it."""

    @abstractmethod
    def of(self, outputs: Sequence[int], most: float = math.inf) -> Jackknife:
        """The joint jackknife of some outputs. It deletes groups if there are over `most` units."""

    def runs(self, outputs: Sequence[int]) -> tuple[Jackknife, int]:
        """The jackknife that deletes short runs of a series, and the number of rows."""
        raise refusal("cosine")

    def by_row(self, outputs: Sequence[int]) -> tuple[Array, Jackknife]:
        """The position of each row, or of each cluster's first, and the jackknife by them."""
        raise ValueError("This estimator does not measure the influence of rows.")

    def summary(self, j: int) -> JackknifeSummary:
        """The summary of output j, from `runs` under a block scheme and otherwise from `of`."""
        raise refusal("envelope")

    def acceleration(self, j: int) -> float:
        return self.of([j]).acceleration(0)

    def degrees_of_freedom(self, j: int) -> tuple[float, float]:
        """The degrees of freedom, and the factor by which the bootstrap's variance is short."""
        return self.of([j]).degrees_of_freedom(0)


class Pivots(ABC):
    """Gives studentized intervals."""

    @abstractmethod
    def studentized(self, j: int) -> Rule: ...

    @abstractmethod
    def has_pivot(self, j: int) -> bool:
        """Whether each resample has a standard error that is cheap, and can be believed."""

    def inverted(self) -> Array | None:
        """For each replicate, the outputs at the truth that a family's pivots give, if any."""
        return None


class Joint(ABC):
    """Gives the outputs of an exact fit together."""

    @abstractmethod
    def chunks(self, most: float) -> Chunks:
        """All the outputs on every resample. Over `most` rows raise `TooManyResamplesError`."""

    @property
    @abstractmethod
    def left_out(self) -> float:
        """A bound on the probability that the chunks or the marginals lack."""

    def covariance(self) -> Array | None:
        """The covariance matrix of the outputs, or None if there is no short cut to it."""
        return None
