"""A callable's values on resamples of one or two distinct rows, and the bounds that they show."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._kinds import Bounds, Kind, Opaque
from skboot._sample import Rows, containers
from skboot.statistics._categories import Categories
from skboot.statistics._examine.calls import TINY, Calls, rows_at

_N_SINGLES = 12
"""The number of rows on whose copies the callable is tried."""
_N_EXTREME_COLUMNS = 4
"""The number of numeric columns whose least and greatest rows are among those."""
_N_PAIRS = 4
"""The number of pairs of rows on which it is tried."""
_N_SHUFFLES = 8
"""The number of samples with shuffled columns that are tried if an output fails on all pairs."""
_N_CANDIDATES = 64
"""The number of random pairs from which the most dissimilar are chosen."""
_MOST_COMPARED = 128
"""The most columns that are compared between two rows, or considered for swapping."""
_COPIES = (TINY // 2, 1)
"""The numbers of copies of a pair's first row that are tried. A bound is reached with both."""
_ROUNDING = 1e-6
"""The relative tolerance for equal values of an output."""


class Degenerate(NamedTuple):
    """The outputs on resamples of one or two distinct rows.

    Such resamples drive a variance to 0, a correlation to -1 or 1, and a mean to a row's value.
    """

    rows: Array
    """The positions in the first sample of the rows that gave `singles`."""
    singles: Array
    """The outputs on copies of one row: shape (n_rows, n_outputs)."""
    pairs: Array
    """The outputs on copies of two rows: shape (2 proportions, n_pairs, n_outputs)."""
    shuffled: Array
    """The outputs with some columns shuffled. If pairs fail, they show if a sign can change."""

    @classmethod
    def of(cls, calls: Calls) -> "Degenerate":
        # For a comparison's extremes, pair one sample's least row with the next's greatest.
        chosen = [_telling_rows(data, i % 2 == 1) for i, data in enumerate(calls.categories)]
        rows = np.array([np.resize(some, max(map(len, chosen))) for some in chosen])
        singles = np.array([calls.on_single(one) for one in rows.T.tolist()])
        pairs = np.array([_unlike_pairs(data) for data in calls.categories])
        ways = (False, True) if len(calls.categories[0].columns) > 1 else (False,)

        def on_pair(copies: int, p: int, is_crossed: bool) -> Array:
            def make() -> list[Rows]:
                return [
                    _pair(data, pair, copies, p if is_crossed else None)
                    for data, pair in zip(calls.categories, pairs[:, p], strict=True)
                ]

            return calls(f"pair {p} {copies} {is_crossed}", make)

        values = [[on_pair(c, p, way) for p in range(_N_PAIRS) for way in ways] for c in _COPIES]
        shuffled = np.empty((0, singles.shape[1]))
        if len(ways) > 1 and not np.isfinite(values).any(axis=(0, 1)).all():
            makers = (partial(_shuffled, calls.categories, seed) for seed in range(_N_SHUFFLES))
            shuffled = np.array([calls(f"shuffled {b}", make) for b, make in enumerate(makers)])
        return cls(rows[0], singles, np.array(values), shuffled)

    def kinds(self, estimates: Array) -> list[Kind]:
        """The kind of each output: an average if single rows differ, or else perhaps bounded."""
        kinds: list[Kind] = []
        for j, estimate in enumerate(estimates):
            singles = self.singles[:, j]
            pairs = self.pairs[..., j]
            every = np.r_[singles, pairs.ravel(), self.shuffled[:, j], estimate]
            kind = Opaque(probed=(float(np.fmin.reduce(every)), float(np.fmax.reduce(every))))
            finite = singles[np.isfinite(singles)]
            if len(finite) > 1 and np.ptp(finite) > _ROUNDING * abs(estimate - finite[0]):
                extremes = float(np.nanmin(singles)), float(np.nanmax(singles))
                kinds.append(replace(kind, is_average=True, extremes=extremes))
            else:
                kinds.append(replace(kind, bounds=_bounds(singles, pairs, estimate)))
        return kinds


def _telling_rows(data: Categories, is_reversed: bool) -> Array:
    """The rows to try alone: the extremes of the first few numeric columns, then random rows."""
    numbers = [c for c in data.columns.values() if c.dtype.kind in "biuf" and c.ndim == 1]
    rows = []
    for column in numbers[:_N_EXTREME_COLUMNS]:
        ends = [column.argmin(), column.argmax()]
        rows += ends[::-1] if is_reversed else ends
    n_rows = data.sample.n_rows
    others = np.random.default_rng(0).choice(n_rows, min(n_rows, _N_SINGLES), replace=False)
    return np.array([*rows, *(row for row in others if row not in rows)][:_N_SINGLES])


def _unlike_pairs(data: Categories) -> Array:
    """Pairs of rows that differ in as many columns as possible: shape (`_N_PAIRS`, 2)."""
    generator = np.random.default_rng(0)
    pairs = generator.integers(data.sample.n_rows, size=(_N_CANDIDATES, 2))
    # Random rows would seldom hold a rare value, which the extremes of its column do.
    pairs[: 2 * _N_SINGLES, 0] = np.resize(_telling_rows(data, False), 2 * _N_SINGLES)
    pairs = generator.permutation(np.unique(np.sort(pairs), axis=0))
    n_unlike = (pairs[:, 0] != pairs[:, 1]).astype(int)
    for column in list(data.columns.values())[:_MOST_COMPARED]:
        if column.dtype.kind in "biufSU" and column.ndim == 1:
            n_unlike += column[pairs[:, 0]] != column[pairs[:, 1]]
    return np.resize(pairs[np.argsort(-n_unlike, kind="stable")], (_N_PAIRS, 2))


def _pair(data: Categories, pair: Array, copies: int, crossing: int | None) -> Rows:
    """A resample of two rows, with `copies` of the first.

    If `crossing` is a seed, the two rows swap some columns, which reverses an association.
    """
    repeats = [copies, TINY - copies]
    rows = rows_at(data.sample, pair.repeat(repeats))
    if crossing is None:
        return rows
    swapped = rows_at(data.sample, pair[::-1].repeat(repeats))
    return _crossed(data, rows, swapped, crossing)


def _shuffled(every: Sequence[Categories], seed: int) -> list[Rows]:
    """The rows of each sample, with half of the columns shuffled against the others."""
    found = []
    for data in every:
        rows = data.sample.original()
        positions = np.random.default_rng(seed).permutation(rows.positions)
        found.append(_crossed(data, rows, rows_at(data.sample, positions), seed))
    return found


def _crossed(data: Categories, rows: Rows, others: Rows, seed: int) -> Rows:
    """The `rows`, with a random half of their columns taken from the `others`."""
    places = list(data.columns)[-_MOST_COMPARED:]
    for k in np.random.default_rng(seed).permutation(len(places))[: len(places) // 2]:
        field, j = places[k]
        table = containers.with_column(getattr(rows, field), j, getattr(others, field))
        rows = rows._replace(**{field: table})
    return rows


def tidy(value: float, unit: float) -> float:
    """Round `value` to about ten digits of `unit`, to remove the noise of finite differences."""
    return round(float(value), 9 - math.floor(math.log10(unit))) + 0.0


def _bounds(singles: Array, pairs: Array, estimate: float) -> Bounds:
    """The extremes that several degenerate resamples reach and none passes, or else infinities."""
    every = np.r_[singles, pairs.ravel(), estimate]
    finite = every[np.isfinite(every)]
    if len(finite) < 2 or not np.ptp(finite) > 0:
        return -math.inf, math.inf
    slack = _ROUNDING * min(
        np.ptp(finite), np.abs(finite[finite != 0]).max(), abs(estimate) or np.inf
    )

    def bound(end: float, otherwise: float) -> float:
        with np.errstate(invalid="ignore"):
            by_singles = (np.abs(singles - end) <= slack).sum() > 1
            by_pairs = ((np.abs(pairs - end) <= slack).sum(axis=1) > 1).all()
            # Pairs that all give one value may only be alike in the columns that it reads.
            by_pairs &= (np.abs(pairs - end) > slack).any()
        if not (by_singles or by_pairs):
            return otherwise
        return 0.0 if abs(end) <= slack else float(f"{end:.12g}")

    return bound(np.nanmin(every), -math.inf), bound(np.nanmax(every), math.inf)
