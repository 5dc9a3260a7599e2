"""Evaluates a function of the sums of any terms, with its jackknife and its standard errors."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.scale import unit_of
from skboot._common.typing import Array
from skboot._kernels import sums as kernels
from skboot._kinds import REAL, Bounds, Kind, Smooth
from skboot._sample import Batch, Sample, SumTable
from skboot._sample.batches import aligned_zeros
from skboot._sample.row_codes import row_codes
from skboot._sample.sample import MANY_ROWS
from skboot.statistics._base import BATCH_CELLS, Errors, Evaluator, Examine, in_blocks

_MOST_STREAMED = 16
"""With more sums than this, counting the draws once is quicker than drawing for each few sums."""
_MOST_PAIRED = 7
"""The most sums for which standard errors come from a table of their pairwise products."""
_LANES = 8
"""The number of features that the matrix kernel multiplies at a time."""
_MOST_DENSE = 1 << 22
"""The most values to which sparse features are expanded for the jackknife's short cut."""
_STEP = 2.0**-10
"""The step of a central difference, in standard deviations of the sums."""

Describe = Callable[["SumEvaluator"], list[Kind]]
"""Gives the kinds of an evaluator's outputs, when they are first needed."""


def _all_smooth(kind: Kind, evaluator: "SumEvaluator") -> list[Kind]:
    return [kind] * evaluator.layout.size


def smooth(bounds: Bounds = REAL, is_average: bool = False) -> Describe:
    """For outputs that are all smooth, with one range."""
    return partial(_all_smooth, Smooth(bounds=bounds, is_average=is_average))


def influence_errors(sample: Sample, counts: Array, influence: Array) -> Array:
    """Standard errors from each resample's `influence` of each unit."""
    variances = np.empty(len(counts))
    kernels.stratified_variance(counts, np.ascontiguousarray(influence), sample.strata, variances)
    return np.sqrt(variances)


def indicators(codes: Array, size: int) -> Any:
    """A block of terms that mark the rows of each code in ``range(size)``; sparse if many."""
    if size <= 4:
        return codes == np.arange(size)[:, np.newaxis]
    rows = np.flatnonzero((codes >= 0) & (codes < size))
    return sparse.csr_array((np.ones(len(rows)), (codes[rows], rows)), (size, len(codes)))


def _features(sample: Sample, terms: Sequence[Any]) -> Any:
    """What each unit adds to the sums: shape (n_sums, n_units), and sparse if a term is.

    The number of rows and their weight come first, unless each unit adds 1 to them.
    """
    is_dense = not any(map(sparse.issparse, terms))
    if is_dense and sample.is_clustered and sample.weights is None and sample.n_rows > MANY_ROWS:
        # The rows and their weight are one count, and no copy of all the terms is needed.
        sizes = np.bincount(sample.units, minlength=sample.n_units)
        sums = (sample.by_unit(term.reshape(-1, sample.n_rows)) for term in terms)
        return np.vstack([sizes, sizes, *sums], dtype=float)
    if sample.weights is not None:
        terms = [sample.weights, *(term * sample.weights for term in terms)]
    elif sample.is_clustered:
        terms = [np.ones(sample.n_rows), *terms]
    if sample.is_clustered:
        terms = [sample.copies, *terms]
    blocks = [term.reshape(-1, sample.n_rows) for term in terms]
    if any(map(sparse.issparse, blocks)):
        by_row = sparse.vstack([sparse.csr_array(block, dtype=float) for block in blocks])
        return sparse.csr_array(
            by_row @ sparse.csr_array(indicators(sample.units, sample.n_units)).T
        )
    by_row = np.vstack(blocks) if len(blocks) > 1 else blocks[0]
    return sample.by_unit(by_row.astype(float, copy=False))


class SumEvaluator(Evaluator):
    """``function(rows, weight, *sums)``: of a resample's rows, their weight and each term's sum.

    A term has a number for each row, or is a block of such terms, of shape (k, n_rows). The last
    axis of the sums, and of what the function returns, is that of the resamples.
    """

    compiled = True
    is_total = False
    """Whether the outputs are sums over the rows."""

    def __init__(
        self,
        sample: Sample,
        terms: Sequence[Any],
        function: Callable[..., Any],
        layout: Layout,
        describe: Describe,
    ) -> None:
        self.samples = (sample,)
        self.sample = sample
        self.layout = layout
        self.describe = describe
        self.function = function
        self.features = _features(sample, terms)
        self.n_sums, self.is_sparse = self.features.shape[0], sparse.issparse(self.features)
        self.errors = Errors.NONE if self.is_sparse else Errors.BUILT_IN
        self._places: list[int | slice] = []
        start = self.n_sums - sum(term.shape[0] if term.ndim > 1 else 1 for term in terms)
        self.n_implied = 2 - start
        """How many of the function's first arguments are just the number of units drawn."""
        self._places += range(start)
        for term in terms:
            self._places.append(slice(start, start + term.shape[0]) if term.ndim > 1 else start)
            start += term.shape[0] if term.ndim > 1 else 1
        self.is_streamed = not self.is_sparse and self.n_sums <= _MOST_STREAMED
        # Large data are read from memory once for several replicates.
        self.step = 16 if sample.n_units > BATCH_CELLS and self.is_streamed else 1
        self.estimate = self.values(self._own_sums())[0]

    def kinds(self, examine: Examine) -> list[Kind]:
        return self.describe(self)

    @property
    def cost(self) -> float:
        return (40.0 + 10.0 * self.sample.n_units) * (
            1 + self.features.size // self.sample.n_units // 8
        )

    @property
    def block(self) -> int:
        if not self.is_streamed:
            return 4 * max(1, BATCH_CELLS // 2 // max(self.sample.n_units, self.n_sums))
        # With a few sums, the default number of resamples is one batch.
        most = 640 if self.n_sums <= 2 and self.sample.n_units <= 1024 else 256
        return 16 * min(max(1, (BATCH_CELLS << 10) // self.sample.n_units), most)

    @cached_property
    def table(self) -> SumTable:
        return SumTable(self.features)

    @cached_property
    def _panels(self) -> Array:
        """Many features, a few at a time: shape (n_panels, n_units, `_LANES`)."""
        panels = aligned_zeros(-(-self.n_sums // _LANES), self.sample.n_units, _LANES)
        for lane in range(_LANES):
            some = self.features[lane::_LANES]
            panels[: len(some), :, lane] = some
        return panels

    def arguments(self, sums: Any, sizes: Any) -> list[Any]:
        """The function's arguments, from sums of the features over `sizes` units."""
        return [*[np.asarray(sizes, float)] * self.n_implied, *(sums[at] for at in self._places)]

    def values(self, arguments: Sequence[Any]) -> Array:
        """The function, in the shape (n_resamples, n_outputs).

        An empty resample gives NaN, but a total is 0 there if samples may be empty too.
        """
        values = np.reshape(self.function(*arguments), (self.layout.size, -1))
        if self.is_total and self.sample.has_random_size:
            return values.T
        is_empty = arguments[0] == 0
        return (np.where(is_empty, np.nan, values) if is_empty.any() else values).T

    @property
    def _own_masses(self) -> Array:
        """How often the sample holds each unit, or a resample of a distribution on average."""
        sample = self.sample
        if sample.mass is None:
            return sample.own_counts
        return sample.mass * (sample.n_draws if sample.is_distribution else 1)

    def _own_sums(self) -> list[Any]:
        sample = self.sample
        features = self.features
        size = self.sample.n_units
        if sample.mass is not None:
            features = features * self._own_masses
            size = self._own_masses.sum()
        arguments = self.arguments(features.sum(axis=1)[:, np.newaxis], [size])
        return [np.array([np.inf]), *arguments[1:]] if sample.is_distribution else arguments

    def _sums(self, batch: Batch) -> Array:
        if self.is_sparse:
            table = self.features
            out = np.empty((self.n_sums, len(batch)))
            kernels.sum_sparse(batch.counts, table.indptr, table.indices, table.data, out)
            return out
        if self.is_streamed:
            return batch.sums(self.table)
        counts = np.zeros((len(batch) + -len(batch) % kernels.TILE, batch.n_units))
        counts[: len(batch)] = batch.counts
        out = np.empty((len(self._panels), len(counts), _LANES))
        kernels.multiply(counts, self._panels, (0,) * _LANES, out)
        return out.transpose(1, 0, 2).reshape(len(counts), -1).T[: self.n_sums, : len(batch)]

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        return self.values(self.arguments(self._sums(batches[0]), batches[0].sizes))

    def categories(self, which: int) -> Array:
        return row_codes(self.features.T)

    def leave_one_out(self, which: int) -> Array | None:
        if self.is_sparse and self.n_sums * self.sample.n_units > _MOST_DENSE:
            return None
        own = self.sample.own_counts
        features = self.features.toarray() if self.is_sparse else self.features
        # Sums from both ends, because subtracting an outlier from the total would cancel.
        whole = features if self.sample.mass is None else features * own
        sums = whole - features
        sums[:, 1:] += whole[:, :-1].cumsum(axis=1)
        sums[:, :-1] += whole[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return self.values(self.arguments(sums, own.sum() - 1))

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        """Directions in which the sums vary, and each unit's score along each.

        They are uncorrelated. A step along one raw sum would leave the region where resamples lie:
        a mean that moves without the mean of the squares soon makes a variance negative.
        """
        centred = self.features - self.features.mean(axis=1, keepdims=True)
        scores, directions = np.linalg.qr(centred.T)
        return directions, np.ascontiguousarray(scores.T)

    def _slope(self, sums: Array, sizes: Array, direction: Array) -> Array:
        """The derivative of each output along `direction`: shape (n_resamples, n_outputs)."""
        steps = _STEP * direction[:, np.newaxis]
        ahead, behind = (self.values(self.arguments(sums + h, sizes)) for h in (steps, -steps))
        return (ahead - behind) / (2 * _STEP)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, SumTable]:
        """The features, the scores and the scores' products, whose sums give a variance."""
        scores = self._basis[1]
        i, j = np.triu_indices(len(scores))
        linear = [scores] if scores is self.features else [self.features, scores]
        return i, j, SumTable(np.concatenate([*linear, scores[i] * scores[j]]))

    def standard_errors(self, batches: Sequence[Batch], log: Log) -> Array:
        """The delta method: the spread of the linearised statistic over the units drawn."""
        (batch,) = batches
        (directions, scores) = self._basis
        sample = self.sample
        n = batch.sizes
        is_paired = len(sample.draws) == 1 and self.n_sums <= _MOST_PAIRED
        sums = batch.sums(self._pairs[2]) if is_paired else self._sums(batch)
        slopes = np.array([self._slope(sums[: self.n_sums], n, one) for one in directions])
        units = unit_of(slopes, axis=0)
        out = np.empty((len(batch), self.layout.size))
        for errors, g in zip(out.T, np.moveaxis(slopes / units, 2, 0), strict=True):
            doubtful = np.arange(len(batch))
            if is_paired:
                i, j, _ = self._pairs
                linear = sums[-len(i) - len(g) : -len(i)]
                products = sums[-len(i) :]
                terms = g[i] * g[j] * products * np.where(i == j, 1.0, 2.0)[:, np.newaxis]
                squares = terms.sum(axis=0) - (g * linear).sum(axis=0) ** 2 / n
                errors[:] = np.sqrt(squares * n / (n - 1))
                doubtful = np.flatnonzero(~(squares >= 1e-7 * np.abs(terms).sum(axis=0)))
            for which, some in in_blocks(batch, doubtful, sample.n_units):
                influence = np.zeros((len(which), sample.n_units))
                kernels.project(np.ascontiguousarray(g.T[which]), scores, influence)
                errors[which] = influence_errors(sample, some.counts, influence)
        return out * units
