"""Deals the rows into folds, and chooses the rows that train each fold's model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.utils.multiclass import type_of_target

from skboot._common.typing import Array
from skboot._sample import Sample, containers, subkey

_FOLD_STREAM = 102
_TRAINING_STREAM = 103


@dataclass(frozen=True)
class _Classes:
    """The class and the weight of each row. Classes are numbered from the rarest."""

    codes: Array
    masses: Array

    def totals(self, rows: Array | slice = slice(None)) -> Array:
        return np.bincount(self.codes[rows], self.masses[rows], self.codes.max() + 1)

    def strata(self, sample: Sample) -> tuple[Array, Array]:
        """For each unit, the rarest class that it holds and its excess of that class."""
        rarest = np.full(sample.n_units, self.codes.max())
        np.minimum.at(rarest, sample.units, self.codes)
        own = rarest[sample.units]
        shares = self.totals() / self.masses.sum()
        excesses = self.masses * ((self.codes == own) - shares[own])
        return rarest, np.bincount(sample.units, excesses, sample.n_units)

    def usable_share(self, rows: Array) -> float:
        """The greatest share of all the rows that `rows` hold of every class that they have."""
        shares = self.totals(rows) / self.totals()
        return float(shares[shares > 0].min())

    def in_proportion(self, rows: Array, share: float, rng: np.random.Generator) -> Array:
        """Random ones of the `rows`, which make up that `share` of each class."""
        quotas = share * self.totals()
        shuffled = rng.permutation(rows)
        kept = []
        for code in np.unique(self.codes[rows]):
            own = shuffled[self.codes[shuffled] == code]
            midpoints = self.masses[own].cumsum() - self.masses[own] / 2
            kept.append(own[: max(midpoints.searchsorted(quotas[code], "right"), 1)])
        return np.sort(np.concatenate(kept))


@dataclass(frozen=True)
class Folds:
    """The folds of all the repeats. Their fits are numbered repeat by repeat."""

    of_row: Array
    """The fold of each row in each repeat: shape (n_repeats, n_rows)."""
    n_splits: int
    key: int
    uneven_classes: _Classes | None
    """The classes, if clusters or weights keep the folds from having equal shares of them."""

    def __len__(self) -> int:
        return len(self.of_row) * self.n_splits

    def places_of_rows(self) -> Array:
        """Where each row of each repeat lies when the held-out rows of all the fits are joined."""
        n_rows = self.of_row.shape[1]
        joined = np.concatenate(
            [n_rows * (fit // self.n_splits) + self.held_out_rows(fit) for fit in range(len(self))]
        )
        places = np.empty_like(joined)
        places[joined] = np.arange(len(joined))
        return places

    def _is_held_out(self, number: int) -> Array:
        repeat, fold = divmod(number, self.n_splits)
        return self.of_row[repeat] == fold

    def held_out_rows(self, number: int) -> Array:
        return np.flatnonzero(self._is_held_out(number))

    def training_rows(self, number: int) -> Array:
        """The rows of the other folds, less the few that would upset the shares of the classes.

        A fold that is rich in a class leaves its model poor in it. Ranked together with those of
        other folds, that model's scores would then lower an AUC.
        """
        rows = np.flatnonzero(~self._is_held_out(number))
        if self.uneven_classes is None:
            return rows
        rng = np.random.default_rng(subkey(self.key, _TRAINING_STREAM, number))
        share = self._training_shares.flat[number]
        return self.uneven_classes.in_proportion(rows, share, rng)

    @cached_property
    def _training_shares(self) -> Array:
        """The share of each class that each fit gets: shape (n_repeats, n_splits).

        The fits of a repeat all get the least that any can have. But a fold that is far too large
        does not cost the others more than a second fold would.
        """
        assert self.uneven_classes is not None
        usable = [
            self.uneven_classes.usable_share(np.flatnonzero(~self._is_held_out(number)))
            for number in range(len(self))
        ]
        shares = np.reshape(usable, (-1, self.n_splits))
        common = shares.min(axis=1, keepdims=True).clip(1 - 2 / self.n_splits)
        return np.minimum(shares, common)


def _read_classes(sample: Sample, n_splits: int) -> _Classes | None:
    """None unless y is one column of classes."""
    columns = list(containers.columns(sample.y))
    if len(columns) > 1:
        return None
    (y,) = columns
    if containers.missing_cells(y).any():
        raise ValueError('y holds a missing value (NaN); nan_policy="omit" drops those rows.')
    if y.dtype.kind == "f" and type_of_target(y) == "continuous":
        return None  # The classifier's own error says it best.
    classes, codes = np.unique(y, return_inverse=True)
    pairs = np.unique(codes * sample.n_units + sample.units)
    holders = np.bincount(pairs // sample.n_units)
    if holders.min() < n_splits:
        unit = "cluster" if sample.is_clustered else "row"
        lower = f"Lower n_splits to {holders.min()}, merge" if holders.min() > 1 else "Merge"
        raise ValueError(
            f"The class {classes.tolist()[holders.argmin()]!r} has only {holders.min()} {unit}(s), "
            f"fewer than the {n_splits} folds, so some folds would lack it. {lower} that class "
            "with another, or drop it."
        )
    ranks = np.argsort(np.lexsort([np.bincount(codes), holders]))
    return _Classes(ranks[codes], sample.row_masses(sample.own_counts))


def deal_folds(sample: Sample, stratify: bool, n_splits: int, n_repeats: int, key: int) -> Folds:
    """Shuffle the rows, or whole clusters, and deal them in turn, class by class.

    Clusters and weighted rows are sorted by their excess of the class, and shuffled only within
    each round of the deal. scikit-learn's ``StratifiedGroupKFold`` would not do, because it places
    clusters of unequal sizes alike in every repeat, and the variation between repeats is what
    measures the training term.
    """
    if sample.n_units < n_splits:
        unit = "clusters" if sample.is_clustered else "rows"
        raise ValueError(
            f"There are only {sample.n_units} {unit}, too few for {n_splits} folds of whole "
            f"{unit}. Lower n_splits to {sample.n_units} or less."
        )
    classes = _read_classes(sample, n_splits) if stratify else None
    is_uneven = classes is not None and (sample.is_clustered or np.ptp(classes.masses) > 0)
    rarest, excesses = classes.strata(sample) if classes else np.zeros((2, sample.n_units))
    rounds, seats = np.divmod(np.arange(sample.n_units), n_splits)
    folds = np.empty((n_repeats, sample.n_units), np.min_scalar_type(n_splits))
    for repeat in range(n_repeats):
        rng = np.random.default_rng(subkey(key, _FOLD_STREAM, repeat))
        order = rng.permutation(sample.n_units)
        order = order[np.lexsort([excesses[order], rarest[order]])]
        if is_uneven:
            order = order[np.lexsort([rng.random(sample.n_units), rarest[order], rounds])]
        folds[repeat, order] = seats
    return Folds(folds[:, sample.units], n_splits, key, classes if is_uneven else None)
