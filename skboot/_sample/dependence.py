"""The ways in which a design departs from drawing as many independent rows as were observed."""

from enum import Flag, auto

from skboot._sample.sample import Sample


class Dependence(Flag):
    """What a design allows for. That of several samples is the union of theirs."""

    ROWS = 0
    """Independent rows, and nothing else."""
    STRATA = auto()
    """A fixed number of units comes from each of several strata."""
    CLUSTERS = auto()
    """The units are clusters of rows."""
    RESIZED = auto()
    """A resample has more or fewer units than the sample."""
    FINITE = auto()
    """Some stratum is a known share of its population, sampled without replacement."""
    CROSSED = auto()
    """Each row lies in two clusters, which cross."""
    RANDOM_SIZE = auto()
    """The number of units is itself random."""
    SERIAL = auto()
    """Neighbouring rows depend on each other, and are drawn in blocks."""
    FIXED_X = auto()
    """Every row of X stays, and only the errors of a regression are drawn."""
    POOLED_ERRORS = auto()
    """Those errors are taken to be alike in all rows, which the jackknife does not assume."""
    UNKNOWN = auto()
    """The rows come from a user's own scheme."""

    @classmethod
    def of(cls, sample: Sample) -> "Dependence":
        """What the sample itself implies, under any scheme."""
        found = cls.ROWS
        if len(sample.draws) > 1:
            found |= cls.STRATA
        if sample.has_clusters:
            found |= cls.CLUSTERS
        if sample.n_draws != sample.stratum_sizes.sum():
            found |= cls.RESIZED
        if sample.survey is not None and sample.survey.fractions.any():
            found |= cls.FINITE
        if sample.crossing is not None:
            found |= cls.CROSSED
        if sample.has_random_size:
            found |= cls.RANDOM_SIZE
        return found

    @property
    def has_signed_errors(self) -> bool:
        """Whether X stays and each unit keeps its own errors, as in the wild bootstrap."""
        return Dependence.FIXED_X in self and Dependence.POOLED_ERRORS not in self

    @property
    def has_independent_rows(self) -> bool:
        """Whether the rows of each stratum are a simple random sample."""
        return self in Dependence.STRATA | Dependence.FINITE | Dependence.RANDOM_SIZE

    @property
    def has_independent_units(self) -> bool:
        """Whether each stratum is a simple random sample of rows or clusters, of any size."""
        return (self & ~(Dependence.CLUSTERS | Dependence.RESIZED)).has_independent_rows

    @property
    def is_classical(self) -> bool:
        """Whether a fixed number of units is drawn with replacement, as formulas assume."""
        return self in Dependence.STRATA | Dependence.CLUSTERS | Dependence.RESIZED
