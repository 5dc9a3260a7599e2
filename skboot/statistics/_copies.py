"""Gives each copy of a cluster a label of its own, wherever a callable finds the clusters' labels.

A function that groups by the label would otherwise merge the copies of a cluster that is drawn
twice. One that uses the same column as a variable, such as a year, must get its values.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skboot._common.layout import Key
from skboot._common.typing import Array
from skboot._running.returned import Returned
from skboot._sample import Rows, Sample, containers
from skboot._sample.row_codes import row_codes

_MOST_SUSPECTS = 8
"""The most columns or index levels that are tested for holding the labels of clusters."""
_ABOVE_NOISE = 30
"""For a random function, a change must be this many times the change between two equal calls."""
_ABOVE_TOLERANCE = 1e6
"""How much more an output must move when copies are told apart than when clusters are renamed.

Renaming should not move an output that only groups by the labels, but an iterative fit may stop a
little elsewhere. A smaller factor would mistake a covariate of little effect for the labels.
"""

LabelPlace = tuple[str, Hashable]
"""``"X"`` or ``"y"`` with a column's name or position, or ``"index"`` with a level's position."""


class Grouping(NamedTuple):
    """A division of a sample's rows into clusters, or into parts of them."""

    codes: Array
    """The number of each row's cluster, or of its part of one."""
    way: int | None = None
    """Under two-way clustering, which of the two it is, if either."""
    is_finer: bool = False
    """Whether it divides the rows further than the labels of a resample's clusters do."""


Labeller = Callable[[Grouping, Rows], Array]
"""Gives a new cluster label for each row."""
Trial = Callable[[Sequence[Rows], Mapping[LabelPlace, Labeller]], Returned | None]
"""The outputs on some resamples with new labels in some places, or None if the call fails."""


class Relabelling(NamedTuple):
    """Where a callable needs the copies of a cluster told apart."""

    places: tuple[LabelPlace, ...] = ()
    except_for: frozenset[Key] = frozenset()
    """Outputs that read the values in those places, and so need a call that has them."""
    readers: frozenset[Key] = frozenset()
    """Outputs that read the clusters' own labels, and so would merge copies if they grouped too."""


def apart(grouping: Grouping, rows: Rows) -> Array:
    """Each copy of a cluster, or of a part of one, has its own label."""
    assert rows.groups is not None
    if grouping.is_finer:
        return row_codes(rows.groups, grouping.codes[rows.positions])
    return rows.groups if grouping.way is None else rows.groups[:, grouping.way]


@dataclass(frozen=True)
class _Renaming:
    """The clusters have other labels, in a random order, which their copies still share."""

    first: int
    is_reversed: bool = False

    def __call__(self, grouping: Grouping, rows: Rows) -> Array:
        order = np.random.default_rng(0).permutation(grouping.codes.max() + 1)
        if self.is_reversed:
            order = order.max() - order
        return self.first + 2 * order[grouping.codes[rows.positions]]


def relabel(rows: Rows, place: LabelPlace, labels: Array) -> Rows:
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


def _columns(sample: Sample, reads_index: bool) -> Iterator[tuple[LabelPlace, Array]]:
    if reads_index and sample.index is not None:
        for j in range(sample.index.nlevels):
            yield ("index", j), sample.own_rows_of(sample.index.get_level_values(j).to_numpy())
    for field, table in zip("Xy", sample.tables, strict=False):
        if not sparse.issparse(table):
            names = containers.column_names(table)
            for j, column in enumerate(containers.columns(table)):
                yield (field, j if names is None else names[j]), column


def _groupings(sample: Sample) -> list[Grouping]:
    """The clusters, and then their parts."""
    finer = [Grouping(codes, is_finer=True) for codes in sample.subclusters]
    if sample.crossing is None:
        return [Grouping(sample.units), *finer]
    ways = [Grouping(codes[sample.units], way) for way, codes in enumerate(sample.crossing)]
    return [*ways, Grouping(sample.units, is_finer=True), *finer]


def _may_be_labels(column: Array) -> bool:
    return column.dtype.kind != "f" or np.array_equal(column, np.rint(column))


def _labelled_by(sample: Sample, reads_index: bool) -> Iterator[tuple[LabelPlace, Grouping, float]]:
    """The places that may label a grouping, with their number of values for each of its groups.

    They hold text, dates or whole numbers that differ between its groups only. The column that
    ``groups`` named counts as having more values than any. A place whose values each lie within one
    cluster, as classes do in schools, labels a grouping of its own.
    """
    remaining = dict(_columns(sample, reads_index))
    for grouping in _groupings(sample):
        first_rows = np.unique(grouping.codes, return_index=True)[1]
        some = np.flatnonzero(grouping.codes == np.bincount(grouping.codes).argmax())[:100]
        for place, column in list(remaining.items()):
            if place == ("X", sample.group_column):
                n_values = len(first_rows) + 1
            elif (
                column.ndim == 1
                and not row_codes(column[some]).any()  # This quickly rules out most.
                and _may_be_labels(column)
                and row_codes(grouping.codes, column).max() < len(first_rows)
            ):
                n_values = 1 + row_codes(column[first_rows]).max()
            else:
                continue
            del remaining[place]
            if n_values > 1:
                yield place, grouping, n_values / len(first_rows)
    for place, column in remaining.items():
        if column.ndim == 1 and _may_be_labels(column[:100]) and _may_be_labels(column):
            codes = row_codes(column)
            is_nested = row_codes(sample.units, codes).max() == codes.max()
            if is_nested and codes.max() + 1 < len(codes):
                yield place, Grouping(codes, is_finer=True), 1.0


class Groupings:
    """What each place labels in one sample."""

    def __init__(self, sample: Sample, reads_index: bool) -> None:
        self._units = Grouping(sample.units, is_finer=sample.crossing is not None)
        found = _labelled_by(sample, reads_index) if sample.is_clustered else ()
        self._by_place = {place: grouping for place, grouping, _ in found}

    def __getitem__(self, place: LabelPlace) -> Grouping:
        return self._by_place.get(place, self._units)


def _suspects(sample: Sample, reads_index: bool) -> dict[LabelPlace, bool]:
    """The likeliest places to label the clusters or their parts, and whether each does so alone."""
    found = sorted(_labelled_by(sample, reads_index), key=lambda one: -one[2])
    return {place: share >= 1 for place, _, share in found[:_MOST_SUSPECTS]}


def _as_given(sample: Sample) -> Rows:
    return (sample.as_weighted() if sample.is_distribution else sample).original()


def _lopsided(sample: Sample) -> Rows:
    """A resample on which merging the copies changes even a median of the clusters' values.

    It has an even number of distinct clusters, and one of typical size makes up most of it.
    """
    if not sample.is_clustered:
        return _as_given(sample)
    if sample.crossing is None:
        return sample.resample(_lopsided_draw(sample.units))
    multiples = [
        np.bincount(_lopsided_draw(way[sample.units]), minlength=way.max() + 1)[way]
        for way in sample.crossing
    ]
    return sample.crossed_resample(np.array(multiples))


def _lopsided_draw(codes: Array) -> Array:
    clusters, sizes = np.unique(codes, return_counts=True)
    n = len(clusters)
    by_size = clusters[np.argsort(sizes, kind="stable")]
    distinct = np.sort(by_size[n % 2 :] if n > 1 else by_size)
    return np.r_[distinct, np.full(len(distinct) + 1, by_size[n // 2])]


def _change(usual: Returned | None, other: Returned | None, keys: Sequence[Key]) -> Array:
    """How far each output moves. It is infinite for one that fails in just one of the calls."""

    def values(found: Returned | None) -> Array:
        by_key = dict(zip(found.layout.keys, found.values, strict=True)) if found else {}
        return np.array([by_key.get(key, np.nan) for key in keys])

    first = values(usual)
    second = values(other)
    is_same = np.isclose(second, first, 1e-9, 0, equal_nan=True)
    with np.errstate(invalid="ignore"):
        return np.where(is_same, 0.0, np.nan_to_num(abs(second - first), nan=np.inf, posinf=np.inf))


_RENAMINGS = (
    _Renaming(first=2**23),
    _Renaming(first=1, is_reversed=True),
)
"""The trials of whether a function reads the labels' values.

They have opposite orders and parities, and lie on either side of most thresholds. Single precision
still holds them.
"""


class _Trials:
    """Calls a function on test resamples, in which the `chosen` places tell copies apart."""

    def __init__(self, samples: Sequence[Sample], trial: Trial, on_data: Returned) -> None:
        self.samples = samples
        self.trial = trial
        self.keys = on_data.layout.keys
        self.chosen = list[LabelPlace]()
        self._known: dict[Hashable, Returned | None] = {(_as_given, frozenset()): on_data}

    def _value(
        self, rows_of: Callable[[Sample], Rows], labels: Mapping[LabelPlace, Labeller]
    ) -> Returned | None:
        labels = dict.fromkeys(self.chosen, apart) | dict(labels)
        key = rows_of, frozenset(labels.items())
        if key not in self._known:
            self._known[key] = self.trial(list(map(rows_of, self.samples)), labels)
        return self._known[key]

    def by_copies(self, place: LabelPlace) -> Array:
        """How far each output moves when the copies are told apart in a place."""
        merged = self._value(_lopsided, {})
        return _change(merged, self._value(_lopsided, {place: apart}), self.keys)

    def by_names(self, places: Sequence[LabelPlace], enough: Array | float = 0.0) -> Array:
        """The most that each output moves under the renamings. They stop if all pass `enough`."""
        most = np.zeros(len(self.keys))
        for renaming in _RENAMINGS:
            renamed = self._value(_as_given, dict.fromkeys(places, renaming))
            most = np.maximum(most, _change(self._value(_as_given, {}), renamed, self.keys))
            if (most > enough).all():
                break
        return most

    @cached_property
    def noise(self) -> Array:
        """How far each output moves from one call to the next."""
        again = self.trial(list(map(_as_given, self.samples)), dict.fromkeys(self.chosen, apart))
        return _change(self._value(_as_given, {}), again, self.keys)


def find_relabelling(
    samples: Sequence[Sample], reads_index: bool, trial: Trial, on_data: Returned
) -> Relabelling:
    """The places by which a callable, which returned `on_data`, may group its rows.

    One that labels the clusters alone is relabelled unless its values are read. So is any place by
    which an output is seen to group: it changes when copies are told apart there, but not when the
    clusters are only renamed.
    """
    suspects = dict[LabelPlace, bool]()
    for sample in samples:
        suspects |= _suspects(sample, reads_index) if sample.is_clustered else {}
    named = {("X", sample.group_column) for sample in samples}
    trials = _Trials(samples, trial, on_data)
    except_for = set[Key]()
    readers = set[Key]()

    whole = [place for place, is_whole in suspects.items() if is_whole]
    if whole and not trials.by_names(whole).any():
        trials.chosen += whole
    for place, is_whole in suspects.items():
        if place in trials.chosen:
            continue
        by_copies = trials.by_copies(place)
        if not (is_whole or by_copies.any()):
            continue
        slack = np.where(np.isinf(by_copies), 0.0, by_copies / _ABOVE_TOLERANCE)
        by_names = trials.by_names([place], slack)
        groups = (by_copies > 0) & (by_names <= slack)
        reads = ~groups & (by_names > 0)
        if reads.any() and (groups.any() or is_whole):
            surely_reads = reads & (by_names > _ABOVE_NOISE * trials.noise)
            readers.update(compress(trials.keys, surely_reads & is_whole))
            reads = surely_reads if groups.any() or place in named else reads
        if groups.any() or (is_whole and not reads.any()):
            trials.chosen.append(place)
            except_for.update(compress(trials.keys, reads))
    return Relabelling(tuple(trials.chosen), frozenset(except_for), frozenset(readers))
