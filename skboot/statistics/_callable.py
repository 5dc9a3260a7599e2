"""Adapts any callable: row by row, in batches along an axis, or from compiled code."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate
from types import MappingProxyType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array, Container
from skboot._kernels import apply
from skboot._kernels.indices import gather
from skboot._kinds import Kind
from skboot._running import returned
from skboot._running.calls import attempt, fill_rows
from skboot._running.shipping import shippable
from skboot._sample import Batch, IndexBatch, Rows, Sample
from skboot.statistics._base import (
    BATCH_CELLS,
    Code,
    Evaluator,
    Examine,
    Options,
    Reading,
    Statistic,
    only_sample,
)
from skboot.statistics._copies import (
    Groupings,
    Labeller,
    LabelPlace,
    apart,
    find_relabelling,
    relabel,
)
from skboot.statistics._signature import Signature, name_of

_NANOSECONDS = {"rows": (20_000, 10), "axis": (200, 30), "compiled": (150, 15)}
"""The cost of a resample, and of each of its rows, for each way to call a function."""
_AS_THEY_ARE: Mapping[LabelPlace, Labeller] = MappingProxyType({})
_INDEX_NOTE = (
    "The statistic reads the index, so each row keeps its label, and on a resample labels repeat "
    "and are out of order. Compute what needs the original order, such as a rolling window, "
    "before the fit."
)


@dataclass(frozen=True)
class Function(Statistic):
    """A user's callable."""

    function: Callable[..., Any]

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        signature = Signature(self.function)
        return signature.y_parameter is not None or (len(shape) == 1 and signature.may_take_second)

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        return FunctionEvaluator(self.function, samples, options)


class FunctionEvaluator(Evaluator):
    """Calls a function once for a batch if it can, and otherwise on each resample."""

    runs = Code.CALLABLE
    _way = "rows"
    _n_probes = 0

    def __init__(
        self, function: Callable[..., Any], samples: Sequence[Sample], options: Options
    ) -> None:
        self.function = function
        self.samples = tuple(samples)
        self.name = name_of(function)
        self.peers = options.peers
        signature = Signature(function)
        if len(samples) > 1 and not signature.takes_samples(len(samples)):
            only_sample(samples, self.name)
        self._passes_y = samples[0].y is not None and signature.y_parameter is not None
        if len(samples) == 1 and signature.needs_y() and not self._passes_y:
            raise ValueError(
                f"{self.name} needs a second argument, but y is None. Call fit(X, y) for paired "
                "data or fit_samples(a, b) for independent samples, or fix the argument with "
                "functools.partial."
            )
        self._y_keyword = signature.y_keyword() if self._passes_y else None
        self._fixed = {"axis": 0} if signature.requires("axis") else {}
        self._passes_groups = signature.requires("groups") or (
            signature.has("groups") and any(sample.is_clustered for sample in samples)
        )
        self._passes_origins = signature.has("origins")
        is_weighted = any(
            s.is_distribution or (s.weights is not None and not s.weights_are_copies)
            for s in samples
        )
        self._weight_name = signature.weight_name
        if is_weighted and self._weight_name is None:
            raise ValueError(
                f'weight_type="sampling" and "probability" need a statistic with a weighted form, '
                f"but {self.name} has no sample_weight or weights parameter. Add one, or use a "
                "built-in statistic."
            )
        self._needs_weights = signature.requires(self._weight_name or "")
        self._passes_weights = self._needs_weights or any(s.weights is not None for s in samples)

        wholes = [sample.as_weighted() if sample.is_distribution else sample for sample in samples]

        def originals() -> list[Rows]:
            return [sample.original() for sample in wholes]

        has_second = samples[0].y is not None and len(samples[0].shape) == 1
        if has_second and signature.may_take_second and not self._passes_y:
            self._passes_y = not options.is_y_taken or self._try(originals()) is None
        reads = options.readings.get(id(function))
        has_index = any(sample.index is not None for sample in samples)
        self._reads = reads or Reading(has_index and self._probe_index(wholes))
        try:
            result = self._call(originals(), self._reads.index)
        except Exception as error:
            X = samples[0].X
            if isinstance(X, np.ndarray) and X.ndim == 1 and isinstance(X[0], list | np.ndarray):
                error.add_note("The rows of X differ in length. Pass samples to fit_samples.")
            raise
        self.outputs = returned.read(result, self.name)
        self.estimate = self.outputs.values
        self.layout = self.outputs.layout
        if not self.layout.size:
            raise ValueError(f"{self.name} returned no numbers.")
        if not (reads and reads.calls):
            self._reads = self._probe_copies()
            options.readings[id(function)] = self._reads
        if options.vectorized is False or not self._is_on_arrays:
            return
        if is_jitted(function):
            self.compiled = self._compiles()
            self._way = "compiled" if self.compiled else "rows"
        elif (options.vectorized or signature.has("axis")) and self._vectorizes(options.vectorized):
            self._way, self.step = "axis", self.block  # Rounding may depend on a place in a batch.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"function": shippable(self.function)}

    def kinds(self, examine: Examine) -> list[Kind]:
        return examine(self)

    @property
    def cost(self) -> float:
        fixed, per_row = _NANOSECONDS[self._way]
        return fixed + per_row * sum(sample.resample_rows for sample in self.samples)

    @property
    def block(self) -> int:
        cells = sum(max(s.n_rows, s.resample_rows) * math.prod(s.shape[1:]) for s in self.samples)
        return max(1, BATCH_CELLS // cells)

    def _try(
        self,
        resamples: Sequence[Rows],
        labels: Mapping[LabelPlace, Labeller] = _AS_THEY_ARE,
        *,
        with_index: bool = False,
    ) -> returned.Returned | None:
        def read() -> returned.Returned:
            return returned.read(self._call(resamples, with_index, labels), self.name)

        self._n_probes += 1
        with gather_warnings(log := Log()):
            return attempt(log, read)

    def _probe_index(self, samples: Sequence[Sample]) -> bool:
        """Whether a fresh index changes the result: on the data, or on an uneven part of them.

        A function that works only with a fresh index gets that.
        """
        generator = np.random.default_rng(0)
        parts = [np.sort(generator.permutation(s.n_units)[s.n_units // 3 :]) for s in samples]

        def result(is_whole: bool, with_index: bool) -> returned.Returned | None:
            pairs = zip(samples, parts, strict=True)
            rows = [s.original() if is_whole else s.resample(part) for s, part in pairs]
            return self._try(rows, with_index=with_index)

        for is_whole in (True, False):
            own = result(is_whole, True)
            fresh = result(is_whole, False)
            if own is None or fresh is None:
                return fresh is None and (is_whole or own is not None)
            n_missing = np.isnan(own.values).sum() - np.isnan(fresh.values).sum()
            if n_missing or own.layout != fresh.layout:
                return bool(n_missing <= 0)
            if not np.allclose(own.values, fresh.values, 1e-9, 0, equal_nan=True):
                # Unless it differs as much from one call to the next.
                again = [result(True, True) for _ in range(2 * is_whole)]
                repeats = [one.values for one in again if one and one.layout == own.layout]
                noise = np.ptp([own.values, *repeats], axis=0)
                return bool((abs(own.values - fresh.values) > 30 * noise).any())
        return False

    def _probe_copies(self) -> Reading:
        """What it reads, now with the places in which it finds the clusters' labels."""
        spent = self._n_probes
        trial = partial(self._try, with_index=self._reads.index)
        found = find_relabelling(self.samples, self._reads.index, trial, self.outputs)
        # However many columns were tried, some calls are left for the probes of order.
        calls = min(self._n_probes, spent + 3)
        return Reading(self._reads.index, self._passes_origins, found, calls)

    @cached_property
    def _first_labels(self) -> list[int]:
        """Where each sample's labels start, so that no two samples share one."""
        counts = (3 * max(sample.n_draws, sample.n_rows) for sample in self.samples)
        return list(accumulate(counts, initial=0))

    @cached_property
    def _groupings(self) -> list[Groupings]:
        return [Groupings(sample, self._reads.index) for sample in self.samples]

    def _relabelled(
        self, resamples: Sequence[Rows], labels: Mapping[LabelPlace, Labeller]
    ) -> list[Rows]:
        relabelled = []
        for groupings, rows, first in zip(
            self._groupings, resamples, self._first_labels, strict=False
        ):
            for place, numbering in labels.items() if rows.groups is not None else ():
                rows = relabel(rows, place, first + numbering(groupings[place], rows))
            relabelled.append(rows)
        return relabelled

    def _origins(self, resamples: Sequence[Rows]) -> list[Array]:
        """For each row, a label of the row or the cluster that it is a copy of."""
        origins = []
        for sample, rows, first in zip(self.samples, resamples, self._first_labels, strict=False):
            own = sample.units[rows.positions] if sample.is_clustered else rows.positions
            origins.append(first + own.astype(np.intp))
        return origins

    def _call(
        self,
        resamples: Sequence[Rows],
        with_index: bool,
        labels: Mapping[LabelPlace, Labeller] = _AS_THEY_ARE,
    ) -> Any:
        def per_sample(values: list[Any]) -> Any:
            return values[0] if len(values) == 1 else tuple(values)

        def filled(values: Array | None, rows: Rows, default: Callable[[int], Array]) -> Array:
            return default(len(rows.positions)) if values is None else values

        if with_index:
            for sample, rows in zip(self.samples, resamples, strict=True):
                sample.restore_index(rows)
        if labels:
            resamples = self._relabelled(resamples, labels)
        arguments = [rows.X for rows in resamples]
        keywords = dict[str, Any](self._fixed)
        if self._y_keyword:
            keywords[self._y_keyword] = resamples[0].y
        elif self._passes_y:
            arguments.append(resamples[0].y)
        if self._weight_name and (
            self._needs_weights or any(rows.weights is not None for rows in resamples)
        ):
            weights = [filled(rows.weights, rows, np.ones) for rows in resamples]
            keywords[self._weight_name] = per_sample(weights)
        if self._passes_groups:
            keywords["groups"] = per_sample([filled(r.groups, r, np.arange) for r in resamples])
        if self._passes_origins:
            keywords["origins"] = per_sample(self._origins(resamples))
        return self.function(*arguments, **keywords)

    @property
    def _tables(self) -> list[tuple[int, Any]]:
        """The data arguments, each with the number of its sample."""
        tables = [(i, sample.X) for i, sample in enumerate(self.samples)]
        return [*tables, (0, self.samples[0].y)] if self._passes_y else tables

    @property
    def _is_on_arrays(self) -> bool:
        """Whether a batch of resamples is just one array for each positional argument."""
        return not (
            self._passes_weights
            or self._passes_groups
            or self._passes_origins
            or self._y_keyword
            or any(sample.is_clustered for sample in self.samples)
            or any(type(table) is not np.ndarray for _, table in self._tables)
        )

    def _stacks(self, batches: Sequence[Batch]) -> list[Array]:
        """Each argument for all the resamples: shape (n_resamples, n_rows, ...)."""
        rows = [s.positions(batch.indices) for s, batch in zip(self.samples, batches, strict=True)]
        stacks = []
        for i, table in self._tables:
            if table.ndim == 1 and table.dtype == float and rows[i].dtype == np.uint32:
                stacks.append(np.empty(rows[i].shape))
                gather(table, rows[i].ravel(), stacks[-1].ravel())
            else:
                stacks.append(table.take(rows[i], axis=0))
        return stacks

    def _on_data(self, arguments: Sequence[Container]) -> Array | float:
        result = self.function(*arguments)
        if isinstance(result, float) and not self.layout.shape:  # Spares the commonest a call.
            return result
        return self.outputs.align(result)

    def _on_resamples(self, resamples: Sequence[Rows]) -> Array | float:
        def value(
            resamples: Sequence[Rows], labels: Mapping[LabelPlace, Labeller]
        ) -> Array | float:
            return self.outputs.align(self._call(resamples, self._reads.index, labels))

        places, except_for, _ = self._reads.relabelling
        labels = dict.fromkeys(places, apart)
        try:
            if not except_for:
                return value(resamples, labels)
            reads_values = [key in except_for for key in self.layout.keys]
            return np.where(reads_values, value(deepcopy(resamples), {}), value(resamples, labels))
        except Exception as error:
            if self._reads.index:
                error.add_note(_INDEX_NOTE)
            raise

    def _at_once(self, stacks: list[Array]) -> Array:
        return self._in_compiled_loop(stacks) if self.compiled else self._along_axis(stacks)

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        def stacked() -> Iterator[tuple[Array, ...]]:  # Anew, as a failed call may have written.
            yield from zip(*self._stacks(batches), strict=True)

        pairs = list(zip(batches, self.samples, strict=True))
        shape = len(batches[0]), self.layout.size
        resamples = ([batch.resample(s, b) for batch, s in pairs] for b in range(shape[0]))
        if batches[0].alters_rows or not self._is_on_arrays:
            return fill_rows(shape, self._on_resamples, resamples, log)
        call, items = (self._on_resamples, resamples) if self._fixed else (self._on_data, stacked())
        at_once = None if self._way == "rows" else lambda: self._at_once(self._stacks(batches))
        return fill_rows(shape, call, items, log, at_once)

    def on_rows(self, x: Array, wrap: Callable[[Array], Container], log: Log) -> Array:
        """The value on new samples, the rows of `x`. `wrap` puts each in its container."""
        shape = (len(x), self.layout.size)
        tables = ([wrap(row.copy())] for row in x)
        call: Callable[[Any], Any] = self._on_data
        if self._fixed or self._needs_weights or self._passes_groups or self._passes_origins:
            call = self._on_resamples
            tables = ([Rows(table, None, None, None, np.arange(x.shape[1]))] for (table,) in tables)
        at_once = None if self._way == "rows" else lambda: self._at_once([x.copy()])
        return fill_rows(shape, call, tables, log, at_once)

    def _trial(self) -> list[Batch]:
        """A few resamples. Most are of a third of the rows, so that their extremes differ."""
        generator = np.random.default_rng(0)
        batches = list[Batch]()
        count = max(5, min(16, 4 * self.block))
        for sample in self.samples:
            n = sample.n_units
            rows = np.arange(count)[:, np.newaxis]
            pools = generator.integers(n, size=(count, max(n // 3, 3)))
            units = pools[rows, generator.integers(pools.shape[1], size=(count, sample.n_draws))]
            units[:2] = generator.integers(n, size=units[:2].shape)
            batches.append(IndexBatch(units, n))
        return batches

    def _vectorizes(self, insist: bool | None) -> bool:
        """Whether a call with a batch and an ``axis`` agrees with row-by-row calls."""
        if not insist and any(table.ndim > 1 for _, table in self._tables):
            return False
        log = Log()
        trial = self._trial()
        problem = "it gives other values than row-by-row calls"
        with gather_warnings(log):
            expected = self.evaluate(trial, log)
            # Resamples that work, in a number that cannot be mistaken for that of the outputs.
            usable = np.flatnonzero(np.isfinite(expected).any(axis=1))
            usable = usable[len(usable) > 1 and len(usable) in self.layout.shape :]
            trial = [batch.select(usable) for batch in trial]
            expected = expected[usable]
            known = np.isfinite(expected)
            try:
                found = self._along_axis(self._stacks(trial))
                slack = 1e-7 * np.ptp(np.nan_to_num(np.vstack([expected, self.estimate])), axis=0)
                is_close = np.abs(found - expected) <= slack + 1e-12 * np.abs(expected)
                if is_close[known].all() and known.any():
                    return True
            except Exception as error:
                problem = f"that fails with {type(error).__name__}: {error}"
        if insist and known.any():
            raise ValueError(
                f"vectorized=True passes {self.name} a batch of resamples and the axis of the "
                f"rows, but {problem}. Use vectorized=False."
            )
        return False

    def _along_axis(self, stacks: list[Array]) -> Array:
        count = len(stacks[0])
        shape = self.layout.shape
        result = self.function(*stacks, axis=-1 if stacks[0].ndim == 2 else 1)
        if isinstance(result, dict):
            result = [result[label] for (label,) in self.layout.keys]
        values = np.ma.filled(result, np.nan) if np.ma.isMaskedArray(result) else np.asarray(result)
        # Outputs come before the resamples for 1-D data, as in SciPy, and after them for tables.
        if stacks[0].ndim == 2 and values.shape == (*shape, count):
            return values.reshape(-1, count).T.astype(float)
        if values.shape == (count, *shape) and (stacks[0].ndim > 2 or count not in shape):
            return values.reshape(count, -1).astype(float)
        raise ValueError(f"it returned shape {values.shape} for {count} resamples")

    def _compiles(self) -> bool:
        """Whether numba can build a loop that calls the function."""
        empty = [stack[:0] for stack in self._stacks(self._trial())]
        is_built = attempt(Log(), self._in_compiled_loop, empty) is not None
        return is_built and not self.outputs.is_named

    def _in_compiled_loop(self, stacks: list[Array]) -> Array:
        out = np.empty((len(stacks[0]), self.layout.size))
        loop = apply.apply_to_one if len(stacks) == 1 else apply.apply_to_two
        loop(self.function, *stacks, out)
        return out
