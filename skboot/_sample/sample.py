"""One sample: its rows, and the units in which they are drawn."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skboot._common.checks import check_memory
from skboot._common.typing import Array, Container
from skboot._sample import containers
from skboot._sample.numeric import numeric_blocks, numeric_columns, relative_rounding, tallies
from skboot._sample.row_codes import row_codes
from skboot._sample.survey import Survey

MOST_EXPANDED_ROWS = 1 << 20
MANY_ROWS = 20_000
"""Above this many rows, faster ways of drawing are used, which have their own seeded resamples."""


def has_small_strata(sizes: Array) -> bool:
    """Whether several strata are so small that resamples vary clearly less than samples do."""
    sizes = sizes[sizes > 1]
    return bool(len(sizes) >= 4 and sizes.mean() <= 6)


class Rows(NamedTuple):
    """A resample as a statistic receives it. It shares no memory with anything else."""

    X: Container
    y: Container | None
    weights: Array | None
    groups: Array | None
    """Cluster labels, in which a cluster drawn twice is two. Two-way ones have two columns."""
    positions: Array
    """The rows of the sample that these are."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of data and the design by which they are resampled.

    A resample draws *units*: rows, or clusters of rows. Units are numbered stratum by stratum.
    """

    X: Container
    y: Container | None
    strata: Array
    """Stratum c holds the units ``strata[c]:strata[c + 1]``."""
    draws: Array
    """How many units a resample draws from each stratum."""
    origin: Array | None = None
    """Each row's position in the caller's data. None if the rows are the caller's, in order."""
    n_given: int = 0
    """The number of rows in the caller's data, those that do not count included."""
    weights: Array | None = None
    """Weights that the rows carry to the statistic."""
    mass: Array | None = None
    """Each unit's frequency, or its probability if `is_distribution`. None if all are 1."""
    unit_of_row: Array | None = None
    """None if row i is unit i."""
    is_clustered: bool = False
    """Whether a unit may hold several rows, as a cluster or a bucket does."""
    is_distribution: bool = False
    """Whether the rows are a distribution to draw from, rather than observations."""
    index: Any = None
    """pandas' index of the caller's data, if it is not the default."""
    beside: tuple[Container, ...] = ()
    """Further tables, with the caller's rows, in which two rows must also agree to be merged."""
    group_column: Hashable = None
    """The column of X that holds the cluster labels, if ``groups`` named one."""
    weights_are_copies: bool = False
    """Whether `weights` are frequencies within clusters, too great to write out."""
    places: Array | None = None
    """If equal rows were merged, the `unit_of_row` that they had."""
    survey: Survey | None = None
    """For strata that are not all drawn in the classical way."""
    crossing: Array | None = None
    """Under two-way clustering, the two clusters of each unit: shape (2, n_units)."""
    subclusters: tuple[Array, ...] = ()
    """Each row's code in the columns of ``groups`` that are nested in its clusters."""
    absent: Array | None = None
    """For each stratum, the units that were sampled but have no row that counts. None if none."""
    has_random_size: bool = False
    """Whether the number of units varies between samples, and may be 0."""
    n_buckets: int | None = None
    """If the units are buckets, how many there are, with the empty ones."""
    are_rows_independent: bool = False
    """Whether the rows within a unit are independent, as in a bucket of a fit without ``groups``.
    """

    @staticmethod
    def plain(X: Container, y: Container | None = None) -> "Sample":
        """A sample of independent rows, with no weights, clusters or strata."""
        n = containers.shape_of(X)[0]
        return Sample(X, y, strata=np.array([0, n]), draws=np.array([n]))

    @property
    def has_clusters(self) -> bool:
        """Whether rows depend on each other within the units."""
        return self.is_clustered and not self.are_rows_independent

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return containers.shape_of(self.X)

    @property
    def tables(self) -> list[Container]:
        """X, and y if there is one."""
        return [self.X] if self.y is None else [self.X, self.y]

    def stored_values(self) -> Iterator[Array]:
        """Each column of the tables, or for a sparse matrix all the stored entries as one."""
        return chain.from_iterable(map(containers.stored_values, self.tables))

    def numeric_blocks(self) -> Iterator[Array]:
        return chain.from_iterable(map(numeric_blocks, self.tables))

    @property
    def n_rows(self) -> int:
        return self.shape[0]

    @property
    def n_units(self) -> int:
        return int(self.strata[-1])

    @cached_property
    def n_draws(self) -> int:
        return int(self.draws.sum())

    @cached_property
    def resample_rows(self) -> int:
        """The number of rows in a typical resample."""
        n = int(self.copies.sum()) if self.weights_are_copies else self.n_rows
        return self.n_draws * n // self.n_units

    @cached_property
    def own_counts(self) -> Array:
        """The count vector of the sample itself."""
        if self.mass is None or self.is_distribution:
            return np.ones(self.n_units, np.int32)
        return self.mass.astype(np.int32)

    @property
    def own_units(self) -> Array:
        """The sample itself as a resample: each unit, as often as it was observed."""
        return np.repeat(np.arange(self.n_units), self.own_counts)

    @cached_property
    def stratum_sizes(self) -> Array:
        """How many units were observed in each stratum."""
        if self.mass is None:
            return np.diff(self.strata)
        return self.draws if self.is_distribution else np.add.reduceat(self.mass, self.strata[:-1])

    @property
    def sampled_sizes(self) -> Array:
        """`stratum_sizes`, with the `absent` units."""
        return self.stratum_sizes if self.absent is None else self.stratum_sizes + self.absent

    @cached_property
    def is_census(self) -> bool:
        """Whether every stratum was taken whole."""
        return self.survey is not None and bool((self.survey.fractions == 1).all())

    @cached_property
    def stratum_of_unit(self) -> Array:
        return np.repeat(np.arange(len(self.draws)), np.diff(self.strata))

    @cached_property
    def units(self) -> Array:
        """The unit of each row."""
        return np.arange(self.n_rows) if self.unit_of_row is None else self.unit_of_row

    @property
    def copies(self) -> Any:
        """How many observations each row stands for within its unit."""
        return self.weights if self.weights_are_copies else np.ones(self.n_rows)

    def row_totals(self) -> tuple[Array, Array, Array]:
        """For each row, its number of observations, and their sums of weights and of squares."""
        copies = self.own_counts[self.units] * self.copies
        if self.weights is None or self.weights_are_copies:
            return copies, copies, copies
        return copies, copies * self.weights, copies * self.weights**2

    @cached_property
    def _rows_by_unit(self) -> tuple[Array, Array]:
        """The rows in order of their units, and where each unit starts among them."""
        units = self.units.astype(np.min_scalar_type(self.n_units))  # Short ones sort by radix.
        return np.argsort(units, kind="stable"), np.r_[0, np.bincount(self.units).cumsum()]

    @cached_property
    def columns(self) -> list[Array]:
        """The columns of X as floats."""
        return numeric_columns(self.X, "X")

    @cached_property
    def is_constant(self) -> bool:
        """Whether all the rows are equal."""
        some = np.arange(0, self.n_rows, 1 + self.n_rows // 64)
        if row_codes(*(containers.take(table, some) for table in self.tables)).any():
            return False
        return not row_codes(*self.tables).any()

    @property
    def column_labels(self) -> list[Any]:
        names = containers.column_names(self.X)
        return [f"x{j}" for j in range(containers.width_of(self.X))] if names is None else names

    def given_positions(self, positions: Array) -> Array:
        """Where the rows at these `positions` of the sample lie in the caller's data."""
        return positions if self.origin is None else self.origin[positions]

    def index_at(self, positions: Array) -> Any:
        """The labels that the rows at these `positions` had in the caller's pandas index."""
        return self.index.take(self.given_positions(positions))

    def restore_index(self, rows: Rows) -> None:
        """Give `rows` their own labels in place of a fresh index."""
        for table in (rows.X, rows.y):
            if table is not None and self.index is not None and containers.is_pandas(table):
                table.index = self.index_at(rows.positions)

    def count_rows_within(self, low: float, high: float) -> int:
        """The most observations that one numeric column of X has between the two values."""
        values, columns, counts = self._tallies
        within = slice(values.searchsorted(low), values.searchsorted(high, "right"))
        return int(np.bincount(columns[within].astype(np.intp), counts[within]).max(initial=0))

    @cached_property
    def _tallies(self) -> Array:
        return tallies(self.X, self.own_counts[self.units] * self.copies)

    def by_unit(self, values: Array) -> Array:
        """Sum the last axis of `values` from rows to units."""
        if self.unit_of_row is None:
            return values
        if self.is_clustered and self.n_rows > MANY_ROWS:  # Sorting them would take far longer.
            return self._by_unit_unsorted(values)
        order, starts = self._rows_by_unit
        ordered = values.take(order, axis=-1)
        return np.add.reduceat(ordered, starts[:-1], axis=-1) if self.is_clustered else ordered

    def _by_unit_unsorted(self, values: Array) -> Array:
        rows = values.reshape(-1, self.n_rows)
        sums = [np.bincount(self.units, row, self.n_units) for row in rows]
        return np.reshape(sums, (*values.shape[:-1], self.n_units))

    def row_masses(self, counts: Array) -> Array:
        """How often each row occurs under the unit `counts`, times the weight that it carries."""
        by_row = counts if self.unit_of_row is None else counts.take(self.unit_of_row, axis=-1)
        return by_row.astype(float) if self.weights is None else by_row * self.weights

    def effective_size(self, counted: Array) -> float:
        """How many independent, equally weighted observations the `counted` rows are (Kish)."""
        sizes = self.by_unit(counted * (1.0 if self.weights is None else self.weights))
        total = (self.own_counts * sizes).sum()
        return float(total / (self.own_counts * sizes * sizes).sum() * total) if total else 0.0

    def positions(self, units: Array) -> Array:
        """The rows of the drawn `units`. Without clusters, the last axis is one resample."""
        if self.unit_of_row is None:
            return self._in_place(units)
        order, starts = self._rows_by_unit
        if not self.is_clustered:
            return order[self._in_place(units)]
        sizes = np.diff(starts)[units]
        shifts = starts[units] - (sizes.cumsum() - sizes)
        return order[np.arange(sizes.sum()) + np.repeat(shifts, sizes)]

    def _in_place(self, units: Array) -> Array:
        """Reorder the drawn `units` so that each position holds the same stratum as in the data.

        A function that reads the strata from an array of its own then still gets them right.
        """
        places = self.unit_of_row if self.mass is None else self.places
        if places is None or units.shape[-1] != len(places):
            return units
        return units.take(places, axis=-1)

    def _written_out(self) -> Array:
        """Each row's position, as often as its frequency."""
        rows = np.arange(self.n_rows)
        if self.mass is None:
            return rows
        return self._in_place(np.repeat(rows, self.own_counts[self.units]))

    def resample(self, units: Array) -> Rows:
        """The data of one resample."""
        if self.crossing is None:
            return self._labelled(units, np.arange(len(units)) if self.is_clustered else None)
        return self._labelled(units, self.crossing.T[units].astype(np.intp))

    def crossed_resample(self, multiples: Array) -> Rows:
        """The data in which each cell's two clusters are drawn ``multiples[:, cell]`` times.

        Each copy of the first meets each copy of the second once.
        """
        assert self.crossing is not None
        counts = multiples[0] * multiples[1]
        cells = np.repeat(np.arange(self.n_units), counts)
        serials = np.arange(len(cells)) - (counts.cumsum() - counts)[cells]
        labels = []
        for way, copy in enumerate(np.divmod(serials, multiples[1, cells])):
            drawn = np.zeros(self.crossing[way].max() + 1, np.intp)
            drawn[self.crossing[way]] = multiples[way]
            labels.append((drawn.cumsum() - drawn)[self.crossing[way, cells]] + copy)
        return self._labelled(cells, np.column_stack(labels))

    def _labelled(self, units: Array, labels: Array | None) -> Rows:
        """The rows of the `units`, with the cluster `labels` of those."""
        if labels is not None:
            labels = labels.repeat(np.diff(self._rows_by_unit[1])[units], axis=0)
        return self._with_copies(self.positions(units), labels)

    def _clusters_at(self, positions: Array) -> Array | None:
        """The cluster labels of some rows."""
        if self.crossing is not None:
            return self.crossing.T[self.units[positions]].astype(np.intp)
        return self.units[positions] if self.is_clustered else None

    def original(self) -> Rows:
        """The data as they were given, with frequencies written out."""
        self.check_can_write_out()
        positions = self._written_out()
        return self._with_copies(positions, self._clusters_at(positions))

    def _with_copies(self, positions: Array, groups: Array | None) -> Rows:
        if groups is None or not self.weights_are_copies:
            return self.rows_at(positions, groups)
        copies = self.copies[positions].astype(np.intp)
        rows = self.rows_at(positions.repeat(copies), groups.repeat(copies, axis=0))
        return rows._replace(weights=None)

    def weighted_rows(self, counts: Array) -> Rows:
        """Each row that the unit `counts` hold, once, with its number of copies as its weight."""
        masses = self.row_masses(counts)
        positions = np.flatnonzero(masses)
        rows = self.rows_at(positions, self._clusters_at(positions))
        return rows._replace(weights=masses[positions])

    def check_can_write_out(self, copies: int = 1) -> None:
        """Refuse a resample whose rows would not fit in memory so many times."""
        rows = max(self.resample_rows, int(self.stratum_sizes.sum()))
        width = 1 if sparse.issparse(self.X) else sum(self.shape[1:])
        check_memory(
            8.0 * copies * rows * (4 + width),
            f"A resample of {rows:,} rows",
            "Built-in statistics and plain linear models need no copies of the rows.",
        )

    def rows_at(self, positions: Array, groups: Array | None = None) -> Rows:
        """A copy of some rows, with the cluster labels `groups`."""
        return Rows(
            containers.take(self.X, positions),
            None if self.y is None else containers.take(self.y, positions),
            None if self.weights is None else self.weights[positions],
            groups,
            positions,
        )

    def _of_rows(self, positions: Array, strata: Array, **changes: Any) -> "Sample":
        rows = self.rows_at(positions)
        origin = self.given_positions(positions)
        fields = {"X": rows.X, "y": rows.y, "weights": rows.weights, "places": None, **changes}
        return replace(self, strata=strata, origin=origin, **fields)

    def own_rows_of(self, table: Container) -> Container:
        """This sample's rows of a `table` that has those of the caller's data."""
        return table if self.origin is None else containers.take(table, self.origin)

    def subset(self, rows: Array) -> tuple["Sample", Array]:
        """The ascending `rows` as a new sample, and the numbers that its units have in this one."""
        units = rows
        own = None
        if self.unit_of_row is not None:
            units, own = np.unique(self.unit_of_row[rows], return_inverse=True)
        strata = np.unique(units.searchsorted(self.strata))
        mass = None if self.mass is None else self.mass[units]
        draws = np.diff(strata) if mass is None else np.add.reduceat(mass, strata[:-1])
        if mass is not None and self.is_distribution:
            mass = mass / mass.sum()
            draws = np.ceil(draws * self.draws).astype(np.int64)
        subset = self._of_rows(
            rows,
            strata,
            mass=mass,
            unit_of_row=own,
            draws=draws,
            absent=None,
            subclusters=tuple(codes[rows] for codes in self.subclusters),
            survey=self.survey and self.survey.take(self.stratum_of_unit[units[strata[:-1]]]),
            crossing=None if self.crossing is None else self.crossing.take(units, axis=1),
        )
        return subset, units

    def expanded(self) -> "Sample":
        """The same sample with its frequencies written out as rows, if there are not too many."""
        if self.mass is None or self.is_distribution or self.mass.sum() > MOST_EXPANDED_ROWS:
            return self
        positions = self._written_out()
        units = self.places
        if self.unit_of_row is not None:
            units = np.argsort(np.argsort(self.unit_of_row[positions], kind="stable"))
        strata = np.r_[0, self.stratum_sizes.cumsum()]
        return self._of_rows(positions, strata, mass=None, unit_of_row=units)

    def merged(self, by_index: bool = False) -> "Sample":
        """The same sample with equal rows of a stratum as one unit. Clusters stay apart."""
        if self.is_clustered:
            return self
        stratum = self.stratum_of_unit[self.units]
        parts = [part for part in (self.X, self.y, self.weights) if part is not None]
        if by_index and self.index is not None:
            parts.append(self.index_at(np.arange(self.n_rows)).factorize()[0])
        parts += map(self.own_rows_of, self.beside)
        codes = row_codes(*([stratum] if len(self.draws) > 1 else []), *parts)
        kept = np.empty(codes.max() + 1, np.intp)
        kept[codes] = np.arange(self.n_rows)
        mass = np.bincount(codes, None if self.mass is None else self.mass[self.units])
        strata = np.r_[0, np.bincount(stratum[kept]).cumsum()]
        mass = mass if self.is_distribution else mass.astype(np.int64)
        places = self.unit_of_row if self.mass is None else None
        return self._of_rows(kept, strata, mass=mass, unit_of_row=None, places=places)

    def as_weighted(self) -> "Sample":
        """A distribution as rows that carry their probabilities, scaled to a resample's size."""
        assert self.mass is not None
        return replace(self, weights=self.mass * self.n_draws, mass=None, is_distribution=False)

    @cached_property
    def input_rounding(self) -> float:
        return relative_rounding(self.numeric_blocks())
