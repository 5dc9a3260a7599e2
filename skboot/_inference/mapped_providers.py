"""The providers of a derived result, which map what those of its parent give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._findings import Finding
from skboot._inference.inputs import ParentOutputs
from skboot._inference.jackknife import Jackknife, JackknifeSummary
from skboot._inference.marginal import Marginal, Sampled
from skboot._inference.providers import Basis, Chunks, Jackknives, Joint, Outputs, Pivots, refusal
from skboot._inference.rule import Rule
from skboot._kinds import Constant, Fixed, Kind, Opaque, Rough, combine
from skboot._kinds.cells import N_DRAWS
from skboot._sample import Dependence

NEEDS_MORE = (
    "would call the statistic on further resamples, which a derived result does not. Fit the "
    'composed statistic for it, or use method="bca"'
)
_FEWEST_DRAWS = 256
"""The least number of pseudo-row draws for a user's function, however many outputs it has."""


class MappedOutputs(Outputs):
    """`ranks` are the outputs that are ranks in effect."""

    def __init__(
        self,
        inputs: ParentOutputs,
        estimate: Array,
        marginals: Sequence[Marginal],
        ranks: Sequence[int],
    ) -> None:
        self._ranks = ranks
        self.inputs = inputs
        self.parent = inputs.parent
        self.estimate = estimate
        self.marginals = marginals
        self._kinds: dict[int, Kind] = {}

    def basis(self, j: int) -> Basis:
        bases = [self.parent.outputs.basis(i) for i in self.inputs.of(j)]
        return Basis.of_all(bases) if bases else Basis(is_descriptive=True)

    def kind(self, j: int) -> Kind:
        if j not in self._kinds:
            kinds = [self.parent.outputs.kind(i) for i in self.inputs.of(j)]
            self._kinds[j] = self._combined(j, kinds)
        return self._kinds[j]

    def declared(self, j: int) -> Kind:
        kinds = [self.parent.outputs.declared(i) for i in self.inputs.of(j)]
        return Opaque() if any(isinstance(kind, Opaque) for kind in kinds) else self.kind(j)

    def _combined(self, j: int, kinds: Sequence[Kind]) -> Kind:
        marginal = self.marginals[j]
        if marginal.moments.failed == 1:
            return Constant()
        if kinds and all(isinstance(kind, Fixed) for kind in kinds):
            return Fixed()
        read = self.inputs.of(j)
        estimates = self.parent.estimate[read]
        function = self.inputs.function(j)
        layout = self.parent.layout
        n_variables = len(layout.factors) - ("model" in layout.factors)
        levels = {layout.keys[i][:n_variables] for i in read}
        kind = combine(kinds, estimates, function, self._n_draws, len(levels) == len(read) > 1)
        if marginal.is_point and not (kind.cells and kind.cells.is_sensitive):
            return Constant()
        if j in self._ranks:  # Neither a jackknife nor one more row says anything of a jump.
            return Rough()
        least = np.fmin(marginal.moments.least, self.estimate[j])
        return kind.allowing(least, np.fmax(marginal.moments.greatest, self.estimate[j]))

    @property
    def _n_draws(self) -> int:
        """A user's function is called on each draw, for each of its outputs in turn."""
        if self.inputs.transform.is_vectorized:
            return N_DRAWS
        return max(N_DRAWS >> (len(self.estimate) - 1).bit_length(), _FEWEST_DRAWS)

    def findings(self, methods: Sequence[str]) -> list[Finding]:
        """The findings of the outputs that each new one reads, as if they had its method."""
        readers: list[list[int]] = [[] for _ in self.parent.estimate]
        for j in range(len(methods)):
            for i in self.inputs.of(j):
                readers[i].append(j)
        own = [methods[some[0]] if some else "percentile" for some in readers]
        findings = []
        for finding in self.parent.outputs.findings(own):
            if finding.output is None:
                findings.append(finding)
            else:
                findings += [finding._replace(output=j) for j in readers[finding.output]]
        findings += [Finding("derived_rank", j) for j in self._ranks]
        return findings + [
            Finding("constant_sample", j)
            for j, method in enumerate(methods)
            if self._misses_constant_level(j, method)
        ]

    def _misses_constant_level(self, j: int, method: str) -> bool:
        """Whether j reads a level or a model that never varies, and its limits ignore that."""
        read = self.inputs.of(j)
        if len(read) < 2 or self.marginals[j].is_point:
            return False
        for i in read:
            if self.parent.marginals[i].is_point:
                has_pseudo_row = method in ("mid_p", "envelope")
                outputs = self.parent.outputs
                kind = outputs.kind(i) if has_pseudo_row else outputs.declared(i)
                is_level = bool(self.parent.layout.factors) and not isinstance(kind, Fixed)
                is_allowed_for = has_pseudo_row and self.kind(j).cells
                if not is_allowed_for if kind.cells else is_level:
                    return True
        return False


class MappedJackknives(Jackknives):
    """`most` is the greatest number of pieces that the function can afford."""

    def __init__(
        self, inputs: ParentOutputs, estimate: Array, marginals: Sequence[Marginal], most: float
    ) -> None:
        self.inputs = inputs
        self.estimate = estimate
        self.marginals = marginals
        self.most = most
        self._recent: dict[tuple[str, float], tuple[Sequence[int], Jackknife]] = {}
        self._summaries: dict[int, JackknifeSummary] = {}

    @property
    def _parent(self) -> Jackknives:
        assert self.inputs.parent.jackknives is not None
        return self.inputs.parent.jackknives

    def _read_by(self, outputs: Sequence[int]) -> list[int]:
        return np.unique(np.concatenate([self.inputs.of(j) for j in outputs])).tolist()

    def _mapped(self, outputs: Sequence[int], read: list[int], found: Jackknife) -> Jackknife:
        transform = self.inputs.transform
        if transform.inputs is None:
            points = np.tile(self.inputs.parent.estimate, (len(found.values), 1))
            points[:, read] = found.values
            return found._replace(values=transform(points)[:, outputs])
        columns = [
            self.inputs.function(j)(found.values[:, np.searchsorted(read, self.inputs.of(j))])
            for j in outputs
        ]
        return found._replace(values=np.column_stack(columns))

    def _shared(self, outputs: Sequence[int], way: str, most: float = math.inf) -> Jackknife:
        """A user's function gives all its outputs at once, so they are found together and kept."""
        is_joint = self.inputs.transform.inputs is None
        wanted = list(range(len(self.estimate)) if is_joint else outputs)
        if self._recent.get((way, most), [None])[0] != wanted:
            read = self._read_by(wanted)
            found = self._parent.runs(read)[0] if way == "runs" else self._parent.of(read, most)
            self._recent[way, most] = wanted, self._mapped(wanted, read, found)
        found = self._recent[way, most][1]
        return found.select(outputs) if is_joint else found

    def of(self, outputs: Sequence[int], most: float = math.inf) -> Jackknife:
        return self._shared(outputs, "pieces", min(most, self.most))

    def runs(self, outputs: Sequence[int]) -> tuple[Jackknife, int]:
        n_rows = self._parent.runs(self._read_by(outputs)[:1])[1]
        return self._shared(outputs, "runs"), n_rows

    def by_row(self, outputs: Sequence[int]) -> tuple[Array, Jackknife]:
        read = self._read_by(outputs)
        rows, found = self._parent.by_row(read)
        return rows, self._mapped(outputs, read, found)

    def summary(self, j: int) -> JackknifeSummary:
        if j not in self._summaries:
            bases = [self.inputs.parent.outputs.basis(i) for i in self.inputs.of(j)]
            dependence = Basis.of_all(bases).dependence
            sd = self.marginals[j].moments.sd
            if Dependence.SERIAL in dependence:
                found, n_rows = self.runs([j])
                self._summaries[j] = found.serial_summary(0, n_rows, self.estimate[j], sd)
            elif Dependence.STRATA in dependence:
                self._summaries[j] = self.of([j]).stratified_summary(0, self.estimate[j], sd)
            else:
                self._summaries[j] = self.of([j]).summary(0, self.estimate[j])
        return self._summaries[j]

    def failures(self, method: str, j: int) -> tuple[float, Log]:
        """The failures of the jackknife, if it has been computed."""
        is_found = any(
            j in outputs for (way, _), (outputs, _) in self._recent.items() if way != "runs"
        )
        if method != "bca" or not is_found or not (share := np.isnan(self.of([j]).values).mean()):
            return 0.0, Log()
        return share, self.inputs.parent.failures(method, int(self.inputs.of(j)[0]))[1]


class MappedPivots(Pivots):
    """Only a family's pivots carry over, since they give the truth behind each replicate."""

    def __init__(self, inputs: ParentOutputs) -> None:
        self.inputs = inputs

    @cached_property
    def _inverted(self) -> Array | None:
        pivots = self.inputs.parent.pivots
        found = pivots.inverted() if pivots else None
        return None if found is None else self.inputs.transform(found)

    def inverted(self) -> Array | None:
        return self._inverted

    def has_pivot(self, j: int) -> bool:
        pivots = self.inputs.parent.pivots
        if pivots is None or self._inverted is None:
            return False
        return all(map(pivots.has_pivot, self.inputs.of(j)))

    def studentized(self, j: int) -> Rule:
        if self._inverted is None:
            raise refusal("studentized", NEEDS_MORE)
        return Rule("studentized", Sampled(self._inverted[:, j]))


@dataclass(frozen=True, eq=False)
class MappedJoint(Joint):
    values: Array
    probabilities: Array
    left_out: float = 0.0

    def chunks(self, most: float) -> Chunks:
        return [(self.values, self.probabilities)]
