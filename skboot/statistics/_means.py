"""A user's own function of means."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skboot._common.checks import is_real
from skboot._common.layout import Layout
from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._kinds import REAL, Kind, Smooth
from skboot._running.calls import attempt
from skboot._sample import Batch, Rows, Sample, containers
from skboot._sample.numeric import numeric_columns
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Code, Evaluator, Options, Reading, Statistic, only_sample
from skboot.statistics._categories import Categories, category_of, with_values
from skboot.statistics._count_kinds import are_few, cell_values, count_kinds
from skboot.statistics._examine import MOST_CALLS, Calls, Degenerate, with_unseen_events
from skboot.statistics._moments import MomentEvaluator
from skboot.statistics._signature import Signature, name_of
from skboot.statistics._sums import SumEvaluator, smooth

_ROW_BY_ROW = (
    "terms must work row by row, since it is called on the data and not on each resample. On half "
    "of the rows it {}. Does it use a mean, a rank, a neighbouring row or an array from outside? "
    "Return plain terms, such as (x, x**2), and centre them in combine; or pass an ordinary "
    "function as the statistic."
)
_ON_ARRAYS = (
    "combine gets an array of means for each term, with an element for each resample, and must "
    "treat each element alone. Use np.maximum, np.where and np.log for max, if and math.log."
)


def _has_long_integers(sample: Sample) -> bool:
    """Whether floats would round some of the data, as they would keys or times in nanoseconds."""
    long = (column for column in sample.stored_values() if column.dtype in (np.int64, np.uint64))
    return any(((column > 2**53) | (column < -(2**53))).any() for column in long)


@dataclass(frozen=True)
class FromMeans(Statistic):
    """A function of the means of some terms, which runs as fast as a built-in.

    It gets the compiled kernels under every design, a jackknife in closed form, standard errors
    by the delta method, and exact enumeration. Weights make the means weighted.

    Parameters
    ----------
    terms : callable
        ``terms(X)`` or ``terms(X, y)`` gives an array with a number for each row, or a tuple of
        such arrays. It is called on the data, not on resamples, so a row's numbers may depend on
        that row alone. One such as ``x - x.mean()`` is refused. Numbers reach it in double
        precision, whatever their type in the data.
    combine : callable, optional
        ``combine(*means)`` gets an array for each term, which holds its mean on each of several
        resamples. It gives such an array, or a dict of them. By default the means are the outputs.
    bounds : (float, float), optional
        The range of the outputs, which intervals then keep to.

    Examples
    --------
    >>> import numpy as np
    >>> from skboot import ExactBootstrap
    >>> from skboot.statistics import FromMeans
    >>> geometric_mean = FromMeans(np.log, np.exp, bounds=(0, np.inf))
    >>> round(ExactBootstrap(geometric_mean).fit([1, 2, 4, 8, 16]).estimate_, 6)
    4.0
    """

    terms: Callable[..., Any]
    combine: Callable[..., Any] | None = None
    _: KW_ONLY
    bounds: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not (callable(self.terms) and (self.combine is None or callable(self.combine))):
            raise TypeError("terms and combine must be functions. The data go to fit.")
        if self.bounds is not None:
            ends = tuple(self.bounds) if np.shape(self.bounds) == (2,) else (None,)
            if not (all(map(is_real, ends)) and ends[0] < ends[1]):  # type: ignore[misc, operator]
                raise ValueError(
                    f"bounds must be (low, high), such as (0, np.inf); got {self.bounds!r}."
                )
            object.__setattr__(self, "bounds", tuple(map(float, self.bounds)))

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return Signature(self.terms).y_parameter is not None

    def _terms_of(self, sample: Sample, rows: Array) -> list[Array]:
        """The terms of a private copy of some rows."""
        return self._terms_on(sample, partial(sample.rows_at, rows), len(rows))

    def _terms_on(self, sample: Sample, make: Callable[[], Rows], n_rows: int) -> list[Array]:
        """The terms of the rows that `make` gives, each in the precision that it came in."""

        def call(integers: str) -> Any:
            data = make()
            sample.restore_index(data)
            tables = [data.X] if data.y is None else [data.X, data.y]
            return self.terms(*(containers.widened(table, integers) for table in tables))

        try:  # Products of integers would overflow in silence.
            result = call("Int64" if _has_long_integers(sample) else "Float64")
        except Exception:  # It may need integers, to index with them or for their bits.
            result = call("Int64")
        terms = []
        for one in result if isinstance(result, tuple) else [result]:
            if np.shape(one) not in ((n_rows,), (n_rows, 1)):
                raise ValueError(
                    f"terms must give a number for each of the {n_rows:,} rows, as one array or "
                    f"a tuple of arrays; it gave a {type(one).__name__} of shape {np.shape(one)}."
                )
            term = containers.copy_of(one, "a term")
            (column,) = numeric_columns(term, "a term")
            (own,) = containers.columns(term)
            terms.append(own if own.dtype.kind == "f" else column)
        return terms

    def _checked_terms(self, sample: Sample) -> list[Array]:
        terms = self._terms_of(sample, np.arange(sample.n_rows))
        if not terms:
            raise ValueError("terms gave an empty tuple.")
        # Some low and some high rows, so that any summary of the rows differs between the calls.
        order = np.argsort(-terms[0][:: (step := 1 + sample.n_rows // 1000)]) * step
        for rows in filter(len, np.array_split(order, 2)):
            try:
                again = self._terms_of(sample, rows)
            except Exception as error:
                raise ValueError(_ROW_BY_ROW.format(f"failed with {error!r}")) from error
            if not _agree(again, [term[rows] for term in terms]):
                raise ValueError(_ROW_BY_ROW.format("gave other numbers for the same rows"))
        is_lost = ~np.isfinite(terms).all(axis=0)
        if is_lost.any() and not any(containers.missing_rows(t).any() for t in sample.tables):
            raise ValueError(
                f"terms gave NaN or infinity for {is_lost.sum():,} row(s), which have no mean. "
                "Does it divide by zero, or take the logarithm of a number that is not positive?"
            )
        return terms

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        sample = only_sample(samples, "FromMeans(...)")
        signature = Signature(self.terms)
        if sample.y is None and signature.needs_y():
            raise ValueError("terms needs a second argument, but y is None. Call fit(X, y).")
        read = sample if signature.y_parameter else replace(sample, y=None)
        terms = self._checked_terms(read)
        if sample.index is not None:  # If it matters, an exact fit must not merge equal rows.
            rows = np.arange(sample.n_rows)
            fresh = attempt(Log(), self._terms_of, replace(read, index=None), rows)
            if not _agree(fresh or [], terms):
                options.readings[id(self)] = Reading(index=True)
        evaluator = self._of_terms(sample, terms)
        floats = [term.astype(float, copy=False) for term in terms]
        evaluator.describe = partial(self._describe, Categories(read, options.peers), floats)
        return evaluator

    def _of_terms(self, sample: Sample, terms: list[Array]) -> SumEvaluator:
        evaluator = self._of(sample, [term.astype(float, copy=False) for term in terms])
        evaluator.runs = Code.FORMULA
        if self.bounds and not _agree(
            [evaluator.estimate.clip(*self.bounds)], [evaluator.estimate]
        ):
            raise ValueError(
                f"The estimate {evaluator.estimate} lies outside bounds={self.bounds}, which must "
                "hold every output. Widen them, or leave them out."
            )
        return evaluator

    def _of(self, sample: Sample, terms: list[Array]) -> SumEvaluator:
        if self.combine is None:
            layout = Layout.numbered("mean", (len(terms),) if len(terms) > 1 else ())
            columns = [terms] if layout.shape else terms
            return MomentEvaluator(sample, columns, layout, formulas.MEAN, self.bounds or REAL)
        # Three trial resamples, which must get the same values together as apart.
        means = [np.array([part.mean() for part in (t, t[::2], t[::3])]) for t in terms]
        try:
            together, layout = _combined(self.combine, means)
            alone = [_combined(self.combine, np.array(means)[:, [b]])[0][:, 0] for b in range(3)]
        except (TypeError, ValueError) as error:
            error.add_note(f"terms gave {len(terms)} term(s). {_ON_ARRAYS}")
            raise
        if not _agree(together.T, alone):
            raise ValueError(_ON_ARRAYS)
        return SumEvaluator(
            sample, terms, partial(_of_sums, self.combine), layout, smooth(self.bounds or REAL)
        )

    def _describe(
        self, data: Categories, terms: list[Array], evaluator: SumEvaluator
    ) -> list[Kind]:
        """The kinds: functions of counts if the columns, or else the terms, have two values."""
        sample = evaluator.sample
        function = partial(_of_sums, self.combine or (lambda *means: means))
        on_rows = _OnRows(evaluator, data, partial(self._terms_on, data.sample), function)
        calls = Calls(on_rows, {}, MOST_CALLS)
        with np.errstate(all="ignore"):
            found = with_unseen_events(calls, Degenerate.of(calls).kinds(evaluator.estimate))
        given = {"bounds": self.bounds, "are_bounds_given": True} if self.bounds else {}
        kinds: list[Kind] = [one.as_kind(Smooth, **given) for one in found]
        categories = data.all()
        if len(categories) == len(data.columns) and are_few(categories.values()):
            values = cell_values(list(categories.values()))
            cells = np.arange(len(values[0]))

            def make() -> Rows:
                rows = data.sample.rows_at(0 * cells)
                for place, column in zip(categories, values, strict=True):
                    rows = with_values(rows, place, cells, column)
                return rows

            with gather_warnings(Log()), np.errstate(all="ignore"):
                cell_terms = attempt(Log(), self._terms_on, data.sample, make, len(cells))
            if cell_terms:
                columns = [(data.columns[place], one) for place, one in categories.items()]
                return count_kinds(sample, kinds, columns, cell_terms, function)
        return self._of_counted_terms(sample, kinds, terms)

    def _of_counted_terms(
        self, sample: Sample, kinds: list[Kind], terms: list[Array]
    ) -> list[Kind]:
        """`kinds`, as functions of counts if each of the terms has two values."""
        function = partial(_of_sums, self.combine or (lambda *means: means))
        of_terms = [category_of(term, sample.stratum_sizes.sum()) for term in terms]
        own = [one._replace(is_number=False) for one in of_terms if one]
        if len(own) < len(terms) or not are_few(own):
            return kinds
        columns = list(zip(terms, own, strict=True))
        return count_kinds(sample, kinds, columns, cell_values(own), function)


class _OnRows(Evaluator):
    """A function of means as an ordinary function of rows, which can be tried on any rows."""

    cost = math.inf

    def __init__(
        self,
        evaluator: Evaluator,
        data: Categories,
        terms: Callable[..., list[Array]],
        function: Callable[..., Array],
    ) -> None:
        self.samples = (data.sample,)
        self.peers = data.peers
        self.layout = evaluator.layout
        self.estimate = evaluator.estimate
        self.terms = terms
        self.function = function

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        rows = batches[0].resample(self.samples[0], 0)
        n_rows = len(rows.positions)
        terms = self.terms(partial(copy.deepcopy, rows), n_rows)
        weights = np.ones(n_rows) if rows.weights is None else rows.weights / rows.weights.max()
        sums = [(weights * term).sum(keepdims=True) for term in terms]
        return self.function(n_rows, weights.sum(), *sums).T


def _agree(some: Sequence[Array] | Array, others: Sequence[Array]) -> bool:
    return len(some) == len(others) and all(map(_is_close, some, others))


def _is_close(a: Array, b: Array) -> bool:
    slack = np.finfo(a.dtype).eps ** 0.5
    size = np.abs(a[np.isfinite(a)]).sum() / len(a)
    return np.array_equal(a, b) or np.allclose(a, b, slack, slack * size, equal_nan=True)


def _combined(combine: Callable[..., Any], means: Sequence[Array] | Array) -> tuple[Array, Layout]:
    """The outputs, of shape (n_outputs, n_resamples), and their layout."""
    result = combine(*means)
    values = np.asarray(list(result.values()) if isinstance(result, Mapping) else result)
    if values.dtype.kind not in "biuf" or values.shape[-1:] != means[0].shape or not values.size:
        raise ValueError(
            f"combine must give real arrays like the means, of shape {means[0].shape}; it gave "
            f"{result!r:.80}."
        )
    layout = Layout.numbered(name_of(combine), values.shape[:-1])
    if isinstance(result, Mapping):
        layout = Layout.of_entries((k, Layout.numbered("", values.shape[1:-1])) for k in result)
    return values.astype(float, copy=False).reshape(layout.size, -1), layout


def _of_sums(combine: Callable[..., Any], rows: Array, weight: Array, *sums: Array) -> Array:
    return _combined(combine, [total / weight for total in sums])[0]
