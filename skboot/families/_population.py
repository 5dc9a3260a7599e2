"""The result of solving the master equations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from skboot._common.log import Log
from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._findings import Finding
from skboot._inference.marginal import ClosedForm, Marginal, Sampled
from skboot._inference.providers import Basis, Outputs, refusal
from skboot._inference.result import Result
from skboot._kinds import Kind, Opaque
from skboot._sample import subkey, uniforms
from skboot.families._column import Column, side_by_side
from skboot.families._goodness import check_fits
from skboot.families._master import MasterEquations
from skboot.families._mechanism import MechanismFamily

_COIN_STREAM = 1


def _continuous(distribution: Any) -> Marginal:
    return ClosedForm(distribution.ppf, lambda x: (distribution.cdf(x),) * 2)


def _solve(column: Column, size: int, log: Log) -> Array:
    """Shape (size, n_ends, n_parameters)."""
    family = column.family
    x = column.x
    width = len(column.family.names)
    if column.statistic is None:
        # Counts have a population even when they are all 0, and so have no fit.
        estimate = np.empty(0) if family.is_discrete else column.estimate()
        shape = size, 1 + family.is_discrete, width
        return column.run(partial(family.solve, x, estimate), shape, log)
    guess = None
    if not isinstance(family, MechanismFamily):
        try:
            guess = column.estimate()
        except ValueError:
            if x.min() == x.max() and not family.is_discrete:
                raise
    elif x.min() == x.max() and len(family.free) > 1:
        raise ValueError(family.why_flat(x, column.place))
    equations = MasterEquations(family, column.statistic, guess)
    equations.warn_if_ambiguous()
    return column.run(equations, (size, equations.n_ends, width), log)


class Population:
    """The parameters that are compatible with one column."""

    def __init__(self, column: Column, size: int, log: Log) -> None:
        self.column = column
        family = column.family
        if column.statistic is None and not family.has_pivots:
            other_way = "" if family.is_discrete else ", or hold the shapes with fixed="
            raise ValueError(
                f"The master equations of {family.name} need a statistic, with one output for each "
                f"of {family.free_names}. Pass statistic={other_way}."
            )
        ends = column.memo.remember(Entry.SOLUTIONS, lambda: _solve(column, size, log))
        is_solved = ~np.isnan(ends).any(axis=(1, 2))
        centre = np.median(ends[is_solved].mean(axis=1), axis=0) if is_solved.any() else ends[0, 0]
        derived = column.derived(centre[np.newaxis])
        self.layout = column.layout(derived)
        self.watch = column.watch(centre[np.newaxis])

        flat = ends.reshape(-1, ends.shape[2])
        more = column.memo.remember(Entry.DERIVED, lambda: column.derive(derived, flat, log))
        self.ends = np.hstack([flat[:, family.free], more]).reshape(size, ends.shape[1], -1)
        """The outputs at each end of each seed's solutions."""
        coins = (uniforms(subkey(column.key, _COIN_STREAM), 0, 1, size)[0] * ends.shape[1]).astype(
            int
        )
        self.theta = ends[np.arange(size), coins]
        self.replicates = self.ends[np.arange(size), coins]

    def outer_ends(self, i: int) -> list[Marginal]:
        """The distributions of the least and the greatest value of output i that fit a seed."""
        column = self.column
        ends = self.ends[..., i]
        is_known = i == 0 and column.statistic is None
        distributions = column.family.distributions_of_ends(column.x) if is_known else (None, None)
        pairs = zip(distributions, (ends.min(axis=1), ends.max(axis=1)), strict=True)
        return [
            Sampled(values) if distribution is None else _continuous(distribution)
            for distribution, values in pairs
        ]

    def sample(self, size: int, key: int) -> Array:
        """Each observation comes from its own member of the population."""
        self.watch.check()
        family = self.column.family
        theta = self.theta[~np.isnan(self.theta).any(axis=1)]
        # A Mechanism makes whole samples, of which one observation is kept.
        n = len(self.column.x) if isinstance(family, MechanismFamily) else 1
        block = max(1, (1 << 16) // n)
        parts = []
        for start in range(0, size, block):
            u = uniforms(key, start, min(start + block, size), n + 2)
            x = family.quantiles(u[:, 2:], theta[(u[:, 0] * len(theta)).astype(int)], Log(True))
            parts.append(x[np.arange(len(x)), (u[:, 1] * n).astype(int)])
        return np.concatenate(parts)


def populate(
    columns: Sequence[Column], labels: Sequence[str] | None, size: int, log: Log
) -> Result:
    populations = [Population(column, size, log) for column in columns]
    layout = side_by_side([one.layout for one in populations], labels)
    replicates = np.hstack([one.replicates for one in populations])
    marginals = [Sampled(column) for column in replicates.T]
    medians = np.concatenate([marginal.quantile(np.array([0.5])) for marginal in marginals])
    source = PopulationSource(populations, labels is not None)
    return Result(
        layout,
        medians,
        medians,
        marginals,
        source,
        "population",
        size,
        replicates,
        outer_ends=source.outer_ends,
        failure_hint=source.failure_hint,
        source=source,
    )


class PopulationSource(Outputs):
    """The populations of all the columns."""

    failure_hint = (
        "Those seeds have no solution within the bounds, or a derived quantity is undefined at it. "
        "Intervals describe the other seeds only, and may cover less than they state."
    )

    def __init__(self, populations: Sequence[Population], is_table: bool) -> None:
        self.populations = populations
        self.is_table = is_table
        self.places = [(one, i) for one in populations for i in range(one.layout.size)]

    def kind(self, j: int) -> Kind:
        return Opaque()

    def basis(self, j: int) -> Basis:
        return Basis(is_descriptive=True)

    def findings(self, methods: Sequence[str]) -> list[Finding]:
        return check_fits([population.column for population, _ in self.places])

    def outer_ends(self, j: int) -> Sequence[Marginal]:
        population, i = self.places[j]
        if population.ends.shape[1] == 1:
            reason = "is for discrete data, where a whole range of parameters fits each seed"
            raise refusal("conservative", reason)
        return population.outer_ends(i)
