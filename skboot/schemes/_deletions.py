"""The pieces that the jackknife deletes in turn: units, groups of units, or runs of rows.

The jackknife of runs is that of Künsch (1989), without overlap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skboot._common.typing import Array
from skboot._inference.jackknife import STRATUM, Jackknife
from skboot._sample import Sample, subkey

MOST_GROUPS = 200
"""More pieces than this add little, when units are deleted in groups."""
_FEWEST_PIECES = 6


@dataclass(frozen=True)
class Deletions:
    """The pieces of one sample. A subclass says how each is removed."""

    blank: Jackknife
    """A jackknife with the strata and the multiplicity of each piece, but no values yet."""
    are_units: ClassVar[bool] = False
    """Whether piece i is one copy of unit i, for which a statistic may have a short cut."""

    def __len__(self) -> int:
        return len(self.blank.copies)

    def remove(self, i: int, counts: Array) -> None:
        """Take piece i out of the sample's own `counts`."""
        raise NotImplementedError

    def jackknife(self, values: Array) -> Jackknife:
        """The jackknife whose `values` are the outputs with each piece deleted."""
        return self.blank._replace(values=values)


@dataclass(frozen=True)
class _Units(Deletions):
    are_units: ClassVar[bool] = True

    def remove(self, i: int, counts: Array) -> None:
        counts[i] -= 1


@dataclass(frozen=True)
class _Groups(Deletions):
    pieces: Sequence[Array]
    """The units of each."""

    def remove(self, i: int, counts: Array) -> None:
        counts[self.pieces[i]] = 0


@dataclass(frozen=True)
class _Labelled(Deletions):
    labels: Array
    """The piece of each unit."""

    def remove(self, i: int, counts: Array) -> None:
        counts *= self.labels != i


@dataclass(frozen=True)
class _Thinned(Deletions):
    """For frequencies under the Poisson scheme. Each piece is a random share of the copies."""

    def remove(self, i: int, counts: Array) -> None:
        counts -= np.random.default_rng(subkey(0, i)).binomial(counts, 1 / len(self))


@dataclass(frozen=True)
class _RandomCopies(Deletions):
    """For frequencies. Each piece is a fixed number of randomly chosen copies from each stratum."""

    edges: Array
    shares: Array
    """How many copies of units a piece takes from each stratum."""

    def remove(self, i: int, counts: Array) -> None:
        generator = np.random.default_rng(subkey(0, i))
        for c in np.flatnonzero(self.shares):
            own = counts[self.edges[c] : self.edges[c + 1]]
            own -= np.minimum(generator.multinomial(self.shares[c], own / own.sum()), own)


def _design_of(sample: Sample) -> Array:
    """How each stratum was drawn."""
    design = np.zeros(len(sample.draws), STRATUM)
    if sample.survey is not None:
        design["is_unbiased"] = sample.survey.is_unbiased
        design["fraction"] = sample.survey.fractions
    design["is_unbiased"] |= sample.has_random_size
    return design


def of_units(sample: Sample) -> Deletions:
    """One row or cluster at a time."""
    blank = Jackknife.of_units(np.empty(0), sample.own_counts, sample.strata)
    return _Units(blank._replace(design=_design_of(sample)))


def of_some_units(sample: Sample, units: Array) -> Deletions:
    """Each of the ascending `units` in turn. Strata that have none of them are left out."""
    edges = np.unique(units.searchsorted(sample.strata))
    blank = Jackknife.of_units(np.empty(0), sample.own_counts[units], edges)
    strata = sample.stratum_of_unit[units[edges[:-1]]]
    return _Units(blank._replace(design=_design_of(sample)[strata]))


def of_runs(sample: Sample, length: float, n_groups: int) -> Deletions:
    """Runs of about `length` consecutive rows, or longer ones if those are over `n_groups`."""
    n = sample.n_units
    n_runs = min(max(round(n / length), 2), n_groups)
    runs = _cut(np.arange(n), n_runs)
    return _of_pieces([runs], np.array([len(runs)]))


def of_groups(sample: Sample, n_groups: int) -> Deletions:
    """About `n_groups` random groups of units. They do not depend on the fit's seed.

    Groups whose deletions are compared take the same number of units from each stratum. Otherwise
    the differences between strata would be mistaken for the influence of the groups.
    """
    sizes = sample.stratum_sizes
    if sample.has_random_size:
        return _of_random_sizes(sample, n_groups)
    if sample.mass is not None:
        shares = np.diff(np.rint(np.r_[0, sizes.cumsum()] / n_groups)).astype(int)
        blank = Jackknife(
            values=np.empty(0),
            copies=np.ones(n_groups),
            strata=np.array([0, n_groups]),
            sizes=sizes.sum(keepdims=True),
            n_merged=np.array([len(sizes)]),
        )
        return _RandomCopies(blank, sample.strata, shares)

    n = sample.n_units
    design = _design_of(sample)
    generator = np.random.default_rng(0)
    strata = [generator.permutation(s) for s in np.split(np.arange(n), sample.strata[1:-1])]
    if len(strata) <= n_groups // 4:
        groups = [_cut(s, max(n_groups * len(s) // n, _FEWEST_PIECES)) for s in strata]
        return _of_pieces(groups, sizes, design=design)
    cuts = [_cut(s, _FEWEST_PIECES) for s in strata]
    sets = _merge(np.array([len(cut) for cut in cuts]), sizes, design, n_groups)
    merged = design[[some[0] for some in sets]]
    merged["fraction"] = [
        np.average(design["fraction"][some], weights=sizes[some]) for some in sets
    ]
    return _of_pieces(
        [np.hstack([cuts[c] for c in some]) for some in sets],
        np.array([sizes[some].sum() for some in sets]),
        np.array([len(some) for some in sets]),
        merged,
    )


def _of_random_sizes(sample: Sample, n_groups: int) -> Deletions:
    """Each unit joins a group at random, so that the groups' sizes vary as the sample's does."""
    blank = Jackknife(
        values=np.empty(0),
        copies=np.ones(n_groups),
        strata=np.array([0, n_groups]),
        sizes=sample.stratum_sizes,
        n_merged=np.ones(1),
        design=_design_of(sample),
    )
    if sample.mass is not None:
        return _Thinned(blank)
    return _Labelled(blank, np.random.default_rng(0).integers(n_groups, size=sample.n_units))


def of_crossed(sample: Sample, n_groups: int | None) -> list[Deletions]:
    """For two-way clustering, three jackknives: of each set of clusters, and of their cells."""
    assert sample.crossing is not None
    found: list[Deletions] = []
    for way, labels in enumerate([*sample.crossing, np.arange(sample.n_units)], 1):
        labels = np.unique(labels, return_inverse=True)[1] if way < 3 else labels
        n = labels.max() + 1
        n_pieces = min(n, n_groups or n)
        if n_pieces < n:
            labels = np.random.default_rng(0).permutation(n)[labels] % n_pieces
        blank = Jackknife(
            values=np.empty(0),
            copies=np.ones(n_pieces),
            strata=np.array([0, n_pieces]),
            sizes=np.array([n]),
            n_merged=np.ones(1),
        ).marked(way=way)
        found.append(_Units(blank) if way == 3 and n_pieces == n else _Labelled(blank, labels))
    return found


def _of_pieces(
    groups: Sequence[Array],
    sizes: Array,
    n_merged: Array | None = None,
    design: Array | None = None,
) -> Deletions:
    """Each of `groups` has a row of units for each piece of one stratum."""
    pieces = [piece for group in groups for piece in group]
    blank = Jackknife(
        values=np.empty(0),
        copies=np.ones(len(pieces)),
        strata=np.cumsum([0, *map(len, groups)]),
        sizes=sizes,
        n_merged=np.ones(len(groups)) if n_merged is None else n_merged,
        design=np.zeros(len(groups), STRATUM) if design is None else design,
    )
    return _Groups(blank, pieces)


def _merge(n_pieces: Array, sizes: Array, design: Array, n_groups: int) -> list[Array]:
    """Sets of strata with as many pieces and similar sizes, for about `n_groups` pieces in all.

    Their sampling fractions are similar too, and strata that were taken whole stay apart.
    """
    order = np.lexsort([sizes, design["fraction"]])
    classes = np.column_stack([n_pieces, design["fraction"] == 1, design["is_unbiased"]])
    sets: list[Array] = []
    for one in np.unique(classes, axis=0):
        count = one[0]
        alike = order[(classes[order] == one).all(axis=1)]
        before = sizes[alike].cumsum() - sizes[alike]
        labels = before * n_groups // (count * sizes.sum())
        sets += np.split(alike, np.flatnonzero(np.diff(labels)) + 1)
    return sets


def _cut(units: Array, most: int) -> Array:
    """Cut `units` into at most `most` pieces of equal size. The last wraps around to the start.

    A piece of another size would seem to have an unusual influence.
    """
    size = -(-len(units) // most)
    return np.resize(units, (-(-len(units) // size), size))
