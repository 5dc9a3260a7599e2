"""Gives each copy of a cluster a label of its own, wherever a callable finds the clusters' labels.

A function that groups by the label would otherwise merge the copies of a cluster that is drawn
twice. One that uses the same column as a variable, such as a year, must get its values.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skboot._layout import Key
from skboot._outputs import Outputs
from skboot._sample import Rows, Sample, containers
from skboot._typing import Array

_MOST_SUSPECTS = 8
_ABOVE_NOISE = 30
"""A change counts if it is this many times one that should be 0."""

Place = tuple[str, Hashable]
"""``"X"`` or ``"y"`` with a column's name or position, or ``"index"`` with a level's position."""
Numbering = Callable[[Sample, Rows], Array]
"""Gives a new cluster label for each row."""
Trial = Callable[[Sequence[Rows], Mapping[Place, Numbering]], Outputs | None]
"""The outputs on some resamples with new labels in some places, or None if the call fails."""


class Relabelling(NamedTuple):
    """Where a callable needs the copies of a cluster told apart."""

    places: tuple[Place, ...] = ()
    except_for: frozenset[Key] = frozenset()
    """Outputs that read the values in those places, and so need a call that has them."""


def apart(sample: Sample, rows: Rows) -> Array:
    """Each copy of a cluster has its own label."""
    assert rows.groups is not None
    return rows.groups


def _renamed(sample: Sample, rows: Rows) -> Array:
    """The clusters have other labels, in another order, which their copies still share."""
    return np.random.default_rng(0).permutation(sample.n_units)[sample.units[rows.positions]]


def _raised(sample: Sample, rows: Rows) -> Array:
    """As `_renamed`, on the other side of most thresholds. Single precision still holds them."""
    return 2**23 + _renamed(sample, rows)


def relabel(rows: Rows, place: Place, labels: Array) -> Rows:
    """`rows`, which may be changed, with the `labels` in that place if they have it."""
    field, column = place
    if field == "index":
        tables: list[Any] = [rows.X, rows.y]
        for table in filter(containers.is_pandas, tables):
            names = table.index.names
            levels = [
                labels if j == column else table.index.get_level_values(j)
                for j in range(len(names))
            ]
            table.index = levels if len(levels) > 1 else levels[0]
            table.index.names = names
        return rows
    table = getattr(rows, field)
    position = column
    if table is not None and (names := containers.column_names(table)) is not None:
        position = names.index(column) if column in names else None
    if table is None or not isinstance(position, int):
        return rows
    return rows._replace(**{field: containers.with_labels(table, position, labels)})


def _columns(sample: Sample, reads_index: bool) -> Iterator[tuple[Place, Array]]:
    if reads_index and sample.index is not None:
        for j in range(sample.index.nlevels):
            yield ("index", j), sample.own_rows_of(sample.index.get_level_values(j).to_numpy())
    for field, table in zip("Xy", sample.tables, strict=False):
        if not containers.sparse.issparse(table):
            names = containers.column_names(table)
            for j, column in enumerate(containers.columns(table)):
                yield (field, j if names is None else names[j]), column


def _suspects(sample: Sample, reads_index: bool) -> dict[Place, bool]:
    """The places that may label the clusters, and whether each does so alone.

    They hold text, dates or whole numbers that differ between clusters only. Those with the most
    values come first. The column that ``groups`` named counts as one that labels them alone.
    """
    first_rows = np.unique(sample.units, return_index=True)[1]
    some = np.flatnonzero(sample.units == np.bincount(sample.units).argmax())[:100]
    n_values = {}
    for place, column in _columns(sample, reads_index):
        if place == ("X", sample.group_column):
            n_values[place] = sample.n_units + 1
        elif (
            column.ndim == 1
            and not containers.row_codes(column[some]).any()  # This rules most columns out quickly.
            and (column.dtype.kind != "f" or np.array_equal(column, np.rint(column)))
            and containers.row_codes(sample.units, column).max() < sample.n_units
        ):
            n_values[place] = 1 + containers.row_codes(column[first_rows]).max()
    likeliest = sorted(n_values, key=lambda place: -n_values[place])[:_MOST_SUSPECTS]
    return {place: n_values[place] >= sample.n_units for place in likeliest if n_values[place] > 1}


def _lopsided(sample: Sample) -> Rows:
    """A resample on which merging the copies changes even a median of the clusters' values.

    It has an even number of distinct clusters, and one of typical size makes up most of it.
    """
    if not sample.is_clustered:
        return (sample.as_weighted() if sample.is_distribution else sample).original()
    n = sample.n_units
    by_size = np.argsort(np.bincount(sample.units), kind="stable")
    distinct = np.sort(by_size[n % 2 :] if n > 1 else by_size)
    return sample.resample(np.r_[distinct, np.full(len(distinct) + 1, by_size[n // 2])])


def _change(usual: Outputs | None, other: Outputs | None) -> Array:
    """How far each output moves. It is infinite for one that fails."""
    if usual is None:
        return np.array([np.inf])
    found = dict(zip(other.layout.keys, other.values, strict=True)) if other else {}
    values = np.array([found.get(key, np.nan) for key in usual.layout.keys])
    is_same = np.isclose(values, usual.values, 1e-9, 0, equal_nan=True)
    return np.where(is_same, 0.0, np.where(np.isnan(values), np.inf, abs(values - usual.values)))


class _Trials:
    """Calls a function on lopsided resamples, in which the `chosen` places tell copies apart."""

    def __init__(self, samples: Sequence[Sample], trial: Trial) -> None:
        self.samples = samples
        self.trial = trial
        self.chosen = list[Place]()
        self._known = dict[Hashable, Outputs | None]()

    def call(self, labels: Mapping[Place, Numbering]) -> Outputs | None:
        return self.trial(list(map(_lopsided, self.samples)), labels)

    def value(self, places: Sequence[Place] = (), numbering: Numbering = apart) -> Outputs | None:
        labels = dict.fromkeys(self.chosen, apart) | dict.fromkeys(places, numbering)
        key = frozenset(labels.items())
        if key not in self._known:
            self._known[key] = self.call(labels)
        return self._known[key]

    def change(self, places: Sequence[Place], numbering: Numbering) -> Array:
        return _change(self.value(), self.value(places, numbering))

    def noise(self) -> Array:
        """How far each output moves from one call to the next."""
        return _change(self.value(), self.call(dict.fromkeys(self.chosen, apart)))


def find_relabelling(samples: Sequence[Sample], reads_index: bool, trial: Trial) -> Relabelling:
    """The places by which a callable may group its rows.

    One that labels the clusters alone is relabelled unless its values are read. So is any place by
    which an output is seen to group: it changes when copies are told apart there, but not when the
    clusters are only renamed.
    """
    suspects = dict[Place, bool]()
    for sample in samples:
        suspects |= _suspects(sample, reads_index) if sample.is_clustered else {}
    named = {("X", sample.group_column) for sample in samples}
    trials = _Trials(samples, trial)
    except_for = set[Key]()

    whole = [place for place, is_whole in suspects.items() if is_whole]
    if whole and not any(trials.change(whole, other).any() for other in (_renamed, _raised)):
        trials.chosen += whole
    for place, is_whole in suspects.items():
        if place in trials.chosen or (usual := trials.value()) is None:
            continue
        by_copies = trials.change([place], apart)
        if not (is_whole or by_copies.any()):
            continue
        by_names = trials.change([place], _renamed)
        # An iterative fit may stop a little elsewhere when its groups come in another order.
        if (by_names <= by_copies / _ABOVE_NOISE).any():
            by_names = np.maximum(by_names, trials.change([place], _raised))
        groups = by_names < by_copies / _ABOVE_NOISE
        reads = ~groups & (by_names > 0)
        if reads.any() and (groups.any() or place in named):
            reads &= by_names > _ABOVE_NOISE * trials.noise()
        if groups.any() or (is_whole and not reads.any()):
            trials.chosen.append(place)
            except_for.update(usual.layout.keys[j] for j in np.flatnonzero(reads))
    return Relabelling(tuple(trials.chosen), frozenset(except_for))
