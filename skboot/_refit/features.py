"""Checks whether the features of a refitted pipeline mean the same as those of the original.

The two are compared by their values on the same rows, so this works for any transformer, including
a user's own. Only `OrdinalEncoder` is inspected further: if it pools other rare levels than before,
its values look just like those of bins whose edges have moved.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import lsqr
from sklearn.preprocessing import OrdinalEncoder

from skboot._common.cached import cached_attribute
from skboot._common.typing import Array
from skboot._refit.identify import MOST_FEATURES
from skboot._refit.trace import Fit, Index, Place, parts_of
from skboot._sample.containers import take

_ROWS = 256
"""How many rows of a dense design are compared. Each feature with an outlier adds two more."""
_EXACT = 1 - 1e-9
_LEAST_CORRELATION = 0.5
_LEAST_CORRELATION_TO_SWAP = 0.9
_MOST_STRETCH = 4.0
_MOST_STRETCH_IF_RETUNED = 1.2
"""The factor f by which a feature's scale may change.

Its mean may move by f - 1 standard deviations.
"""


class Alignment(NamedTuple):
    """``values[order] * signs`` gives each name of a refit the meaning it has in the original."""

    order: Array | slice
    signs: Array | float
    """NaN for a feature that is coded in another way."""
    keeps_intercept: bool = True
    has_drifted: bool = False
    """Whether some feature differs from the original's, without clearly being coded differently.

    It gets a warning and is not counted as a failure, which would hide real variation.
    """


SAME = Alignment(slice(None), 1.0)
_LOST = Alignment(slice(None), np.nan, False)


def dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else values


class _Columns:
    """A dense or CSR matrix, and the location and spread of each column."""

    def __init__(self, values: Any, moments: tuple[Array, Array] | None = None) -> None:
        self.values = values
        self.is_sparse = not isinstance(values, np.ndarray)
        self.n, self.width = values.shape
        if moments is not None:
            self.mean, self.sd = moments
            return
        sums = self._sums(values.data) if self.is_sparse else np.ones(self.n) @ values
        self.mean = sums / self.n
        sd = np.sqrt(abs(self.covariance(self)))
        self.sd = sd * (sd > 1e-6 * abs(self.mean))

    def _sums(self, entries: Array | None) -> Array:
        """By column of a sparse matrix, whose own methods spend longer on checks than on work."""
        return np.bincount(self.values.indices, entries, self.width)

    @cached_attribute
    def centred(self) -> Any:
        """Sparse columns lie near zero, so their moments about it do not cancel."""
        return self.values if self.is_sparse else self.values - self.mean

    def _extreme(self, which: np.ufunc) -> Array:
        if not self.is_sparse:
            return which.reduce(self.values)
        ends = np.where(self._sums(None) < self.n, 0.0, self.mean)
        which.at(ends, self.values.indices, self.values.data)
        return ends

    @cached_attribute
    def least(self) -> Array:
        return self._extreme(np.minimum)

    @cached_attribute
    def range(self) -> Array:
        return self._extreme(np.maximum) - self.least

    def __getitem__(self, columns: Array) -> "_Columns":
        if len(columns) == self.width and (columns == np.arange(self.width)).all():
            return self
        return _Columns(self.values[:, columns], (self.mean[columns], self.sd[columns]))

    def times(self, signs: Array) -> "_Columns":
        values = (self.values * signs).tocsr() if self.is_sparse else self.values * signs
        return _Columns(values, (self.mean * signs, self.sd))

    def gap(self, other: "_Columns") -> Array:
        """How far each column is from its counterpart, in location and spread together."""
        return np.hypot(other.sd - self.sd, other.mean - self.mean)

    def covariance(self, other: "_Columns") -> Array:
        """The covariance of each column with the one at the same position in `other`."""
        if not self.is_sparse:
            return np.einsum("ij,ij->j", self.centred, other.centred) / self.n
        a = self.values
        b = other.values
        if np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices):
            sums = self._sums(a.data * b.data)
        else:
            sums = (a * b).sum(axis=0)
        return sums / self.n - self.mean * other.mean

    def correlation(self, other: "_Columns") -> Array:
        """The correlation of each column with its counterpart; NaN where either is constant."""
        return np.where(scale := self.sd * other.sd, self.covariance(other) / scale, np.nan)

    def correlations(self, other: "_Columns") -> Array:
        """The matrix of correlations of each column with each column of `other`."""
        products = dense(self.centred.T @ other.centred) / self.n
        if self.is_sparse:
            products -= np.outer(self.mean, other.mean)
        return products / self.sd[:, np.newaxis] / other.sd

    @cached_attribute
    def is_dummy(self) -> Array:
        """Which columns have two values. Only those reach the greatest variance for their range."""
        above = self.mean - self.least
        return (self.sd > 0) & (self.sd**2 > _EXACT * above * (self.range - above))


def _rows_to_compare(columns: _Columns) -> Array:
    rows = np.arange(columns.n)
    if columns.is_sparse or len(rows) <= _ROWS:
        return rows
    scores = abs(columns.centred) / np.where(columns.sd > 0, columns.sd, np.inf)
    scores = scores[:, scores.max(axis=0) > 4]
    ends = [half[scores[half].argmax(axis=0)] for half in (rows[::2], rows[1::2])]
    return np.unique(np.concatenate([np.random.default_rng(0).choice(rows, _ROWS, False), *ends]))


def _settings(place: Place) -> list[Any]:
    """The steps and their plain parameters, which differ between fits only by a search."""
    plain = str | int | float | None
    return [
        (type(part), [repr(v) for v in params.values() if isinstance(v, plain)])
        for part, params in parts_of([step.model for step in place.before])
    ]


def _pools(place: Place) -> list[str]:
    """The rare levels that share one code, in each column that an `OrdinalEncoder` numbers."""
    parts = (part for part, _ in parts_of([step.model for step in place.before]))
    encoders = (part for part in parts if isinstance(part, OrdinalEncoder))
    pools = (pool for one in encoders for pool in getattr(one, "infrequent_categories_", ()))
    return [repr(None if pool is None else pool.tolist()) for pool in pools]


def _counterparts(a: _Columns, b: _Columns) -> tuple[Array, Array, Array]:
    """Match each column of `a` with a column of `b`.

    It returns the position of the match, the sign that aligns the two, and whether the column still
    overlaps its match even if it has come to resemble another.
    """
    correlations = a.correlations(b)
    # Products about zero, so that columns which differ mainly in their level are told apart.
    products = correlations * a.sd[:, np.newaxis] * b.sd + a.mean[:, np.newaxis] * b.mean
    cosines = products / np.hypot(a.sd, a.mean)[:, np.newaxis] / np.hypot(b.sd, b.mean)
    is_possible = (abs(correlations) > _LEAST_CORRELATION_TO_SWAP) | np.eye(a.width, dtype=bool)
    i, j = optimize.linear_sum_assignment(np.where(is_possible, -abs(cosines), np.inf))
    cosine = cosines[i, j]
    overlaps = np.minimum(cosine, correlations.max(axis=1)) > _LEAST_CORRELATION
    return j, np.where(np.maximum(cosine, correlations[i, j]) < 0, -1, 1), overlaps


def _on_grid(values: Array) -> Array:
    """Which columns hold only a few steps of one size, as a category's codes do at any scale."""
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    steps = gaps / gaps.min(axis=0, initial=np.inf, where=gaps > 0)
    # A cap at 4.05, or a count's distance from its mean, may lie on a fine grid by chance.
    is_coarse = steps.sum(axis=0) <= 10 * (gaps > 0).sum(axis=0)
    return (abs(steps - steps.round()) < 1e-4).all(axis=0) & is_coarse


def _is_renumbered(old: Array, new: Array) -> bool:
    """Whether a category has been given other codes, which is never mere sampling error."""
    levels, first, category = np.unique(old, return_index=True, return_inverse=True)
    codes = new[first]
    if (new != codes[category]).any() or not _on_grid(codes):
        return False
    # Levels that merge, as under a cap, are left aside.
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    both = np.array([levels, codes])[:, first[counts == 1]]
    if (both == abs(both.round())).all():
        return (both[0] != both[1]).any()
    slopes = np.diff(both[1]) / np.diff(both[0])
    return not np.allclose(slopes, slopes[:1], 1e-4, 0)


def _stand_ins(own: _Columns, odd: Array, other: _Columns, n_distinct: int) -> Array:
    """The columns of `other` that add up exactly to a dummy among `odd`, or to its interactions.

    When a reference level is absent another takes its place. That one's dummy is then one minus the
    rest, whose coefficients absorb its own. Pooled levels are regrouped in the same way.
    """
    if not 0 < len(odd) <= MOST_FEATURES or not own.is_dummy[odd].any():
        return odd[:0]
    used = np.flatnonzero(other.sd > 0)
    if len(used) + 1 >= min(n_distinct, MOST_FEATURES):  # So many might add up to anything.
        used = np.flatnonzero(other.is_dummy)
    if len(used) + 1 >= n_distinct or len(used) * len(odd) ** 2 > MOST_FEATURES**2:
        return odd[:0]
    basis = other[used]
    targets = basis.correlations(own[odd])
    if len(used) <= MOST_FEATURES:
        gram = basis.correlations(basis) + 1e-10 * np.eye(len(used))
        weights = np.linalg.solve(gram, targets)
    else:
        X = sparse.hstack([basis.values, sparse.csr_array(np.ones((own.n, 1)))])
        slopes = [
            lsqr(X, y, atol=1e-10, btol=1e-10, iter_lim=500)[0] for y in dense(own.values[:, odd]).T
        ]
        weights = np.transpose(slopes)[:-1] * np.outer(basis.sd, 1 / own.sd[odd])
    is_exact = abs((weights * targets).sum(axis=0) - 1) < 1e-6
    is_exact &= own.is_dummy[odd[is_exact]].any()
    return used[(abs(weights[:, is_exact]) > 1e-3).any(axis=1)]


class Features:
    """What the steps before a model make of some of the data's rows."""

    def __init__(self, place: Place, width: int, fit: Fit) -> None:
        self._hidden = place.hidden
        self._names = Index(place.features(width))
        self._settings = _settings(place)
        self._slots = np.full(fit.sample.n_rows, -1)
        self._pools = _pools(place)
        design = fit.design(place, as_fitted=False)
        if design is None or design.shape != (len(fit.rows.positions), width):
            return
        rows = _rows_to_compare(whole := _Columns(design))
        self._falls_to_zero = abs(whole.least) <= 1e-9 * whole.range
        self._data = _Columns(design[rows])
        self._slots[fit.rows.positions[rows]] = np.arange(len(rows))
        # What a model was fitted to costs nothing, but a step that cross-fits adds noise to that.
        seen = fit.design(place)
        rounding = 1e-6 * abs(design).max()
        self._as_fitted = seen.shape == design.shape and abs(seen - design).max() <= rounding
        if sparse.issparse(design):
            is_coded = self._data.is_dummy | (abs(design - design.rint()).sum(axis=0) == 0)
        else:
            is_coded = _on_grid(self._data.values)
        # The tail of a spline, which one row reaches, is no dummy.
        self._is_coded = is_coded & ((design != 0).sum(axis=0) > 1)

    def align(self, place: Place, width: int, fit: Fit) -> Alignment:
        """The features of a refit in the terms of these."""
        names = place.features(width)
        if place.hidden != self._hidden or names not in (self._names.labels, place.names):
            return _LOST
        slots = self._slots[fit.rows.positions]
        (rows,) = (slots >= 0).nonzero()
        new = fit.design(place, rows, self._as_fitted) if len(rows) else None
        if new is None or new.shape != (len(rows), width):
            return SAME
        new = sparse.csr_array(new) if self._data.is_sparse else dense(new)
        is_retuned = place.is_searched and _settings(place) != self._settings
        most = _MOST_STRETCH_IF_RETUNED if is_retuned else _MOST_STRETCH
        is_repooled = bool(self._pools) and _pools(place) != self._pools
        with np.errstate(all="ignore"):
            found = self._compare(slots[rows], _Columns(new), names, most, is_repooled)
        return _LOST if is_retuned and (found.has_drifted or not found.keeps_intercept) else found

    def _compare(
        self, slots: Array, new: _Columns, names: Sequence[str], most: float, is_repooled: bool
    ) -> Alignment:
        """`a` and `b` are the shared features: the columns `i` of `old`, and `j` of `new`."""
        old = _Columns(take(self._data.values, slots))
        a = old
        b = new
        i = j = np.arange(len(names))
        if is_renamed := names != self._names.labels:
            known = self._names.positions(names)
            i = known[known >= 0]
            j = np.flatnonzero(known >= 0)
            a = old[i]
            b = new[j]
        correlation = a.correlation(b)
        is_coded = self._is_coded[i]
        is_kept = (correlation > _EXACT) | (a.sd + b.sd == 0)
        gap = a.gap(b)
        is_close = np.where(is_coded, is_kept & (gap < 0.9), is_kept | (correlation > 0.99))
        is_close &= gap <= a.sd * (1 - 1 / most)
        if not is_renamed and is_close.all():  # As nearly always.
            return SAME
        order = np.arange(len(names))
        signs = np.ones(len(names))
        is_unlike = np.zeros(len(j), bool)
        if len(k := np.flatnonzero(~is_close)):
            moves, signs[j[k]], is_kept[k], is_unlike[k] = self._examine(a[k], b[k], i[k], most)
            order[j[k]] = j[k[moves]]
            if is_repooled:
                signs[j[k[is_coded[k] & ~(correlation[k] > _EXACT)]]] = np.nan
        keeps_intercept = not np.isnan(signs).any()
        if (self._is_coded if is_renamed else is_coded & ~is_kept).any():  # A dummy may be lost.
            # With two values left, any column is in line with its counterpart.
            is_kept[k] |= (old.is_dummy[i[k]] | new.is_dummy[order[j[k]]]) & ~is_coded[k]
            n_distinct = len(np.unique(slots))
            sides = [(old, i), (new, order[j])]
            for (own, mine), (other, theirs) in itertools.permutations(sides):
                odd = np.flatnonzero(own.sd * (np.bincount(mine, is_kept, own.width) == 0))
                if len(found := _stand_ins(own, odd, other, n_distinct)):
                    signs[j[np.isin(theirs, found)]] = np.nan
                    keeps_intercept = False
        if not keeps_intercept:  # A constant column is another intercept.
            signs[j[(self._data.sd[i] == 0) & (a.mean != 0)]] = np.nan
        return Alignment(order, signs, keeps_intercept, bool(is_unlike[~np.isnan(signs[j])].any()))

    def _examine(
        self, a: _Columns, b: _Columns, which: Array, most: float
    ) -> tuple[Array, Array, Array, Array]:
        """The order and signs of `b`, which columns then agree exactly, and which are unlike."""
        order = np.arange(len(which))
        signs = np.ones(len(which))
        overlaps = np.zeros(len(which), bool)
        if 0 < len(varied := np.flatnonzero(a.sd * b.sd)) <= MOST_FEATURES:
            moves, signs[varied], overlaps[varied] = _counterparts(a[varied], b[varied])
            order[varied] = varied[moves]
            b = b[order].times(signs)
        correlation = a.correlation(b)
        is_rescaled = self._is_rescaled(a, b, which, most)
        is_kept = correlation > _EXACT
        is_coded = self._is_coded[which]
        if (is_recoded := (is_rescaled & is_kept) | (correlation < -0.9)).any():
            is_recoded &= is_coded | ~(a.is_dummy | b.is_dummy)  # Two values are always in line.
        for k in np.flatnonzero(is_coded & ~is_recoded):
            is_recoded[k] = _is_renumbered(*(dense(c.values[:, [k]]).ravel() for c in (a, b)))
        # A bin or a spline slides towards its neighbour as its edges move.
        has_slid = overlaps & self._falls_to_zero[which]
        is_unlike = is_rescaled | ((correlation < _LEAST_CORRELATION) & ~has_slid)
        signs[is_recoded] = np.nan
        return order, signs, is_kept, is_unlike

    def _is_rescaled(self, a: _Columns, b: _Columns, which: Array, most: float) -> Array:
        """Whether location or scale differ by more than the resample's own spread explains.

        A scaler rightly stretches a column many times over when its outlier is not drawn.
        """
        if (a.gap(b) <= a.sd * (1 - 1 / most)).all():
            return np.zeros(a.width, bool)
        data = self._data
        spreads = np.array([data.sd[which] / a.sd, data.range[which] / a.range])
        least = np.fmin.reduce(spreads, initial=1)
        greatest = np.fmax.reduce(spreads, initial=1)
        shift = np.minimum(abs(b.mean - a.mean), abs(b.mean - data.mean[which]))
        is_shifted = shift > (most - 1) * greatest * np.maximum(data.sd[which], b.sd)
        is_stretched = (b.sd > a.sd * greatest * most) | (b.sd < a.sd * least / most)
        return (is_shifted | is_stretched) & (a.sd * b.sd > 0)
