"""The built-in statistics, and their names."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from skboot._common.checks import check_integer, is_real
from skboot._common.layout import GridLabel, Layout
from skboot._common.typing import Array, Shaped
from skboot._kinds import POSITIVE, REAL, Bounds
from skboot._sample import Sample, build_sample, copy_inputs
from skboot._sample.numeric import numeric_columns
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Evaluator, Options, Statistic, only_sample
from skboot.statistics._categories import Categories
from skboot.statistics._moments import MomentEvaluator, SourceColumns
from skboot.statistics._order import QuantileEvaluator, TrimmedMeanEvaluator
from skboot.statistics._ranks import AreaEvaluator, SpearmanEvaluator
from skboot.statistics._stack import Stack
from skboot.statistics._sums import SumEvaluator, smooth

_MOST_WRITTEN_OUT = 1 << 24
"""A sparse matrix with more cells than this stays sparse where it can."""


def value_of(statistic: Statistic, *data: Any) -> Shaped:
    """The statistic on one sample for each of `data`, without any resampling."""
    with np.errstate(all="ignore"):
        evaluator = statistic._bind([build_sample(copy_inputs(X)) for X in data], Options())
    return evaluator.layout.restore(evaluator.estimate)


def table_layout(sample: Sample, inner: Layout) -> Layout:
    """The outputs of a statistic whose outputs on one column are `inner`."""
    keys = tuple(key for label in sample.column_labels for key in inner.under(label))
    shape = (*(sample.shape[1:] or [len(sample.columns)]), *inner.shape)
    return Layout(shape, keys, statistic=inner.common_name)


class ColumnStatistic(Statistic):
    """A statistic of one column, applied to each column."""

    @abstractmethod
    def _of_column(self, sample: Sample, column: Array, options: Options) -> Evaluator: ...

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        sample = only_sample(samples, repr(self))
        if len(sample.shape) == 1 and len(sample.columns) == 1:
            return self._of_column(sample, sample.columns[0], options)
        return self._of_table(sample, options)

    def _of_table(self, sample: Sample, options: Options) -> Evaluator:
        members = [self._of_column(sample, column, options) for column in sample.columns]
        return Stack(members, table_layout(sample, members[0].layout))

    def __call__(self, X: Any) -> Shaped:
        """The statistic on `X`, for each column."""
        return value_of(self, X)


@dataclass(frozen=True)
class Quantile(ColumnStatistic):
    """A quantile of each column, interpolated linearly as by :func:`numpy.quantile`.

    Parameters
    ----------
    q : float or sequence of float
        One or several probabilities, from 0 to 1.

    Examples
    --------
    >>> from skboot.statistics import Quantile
    >>> Quantile(0.25)([1, 2, 3, 4])
    1.75
    """

    q: float | Sequence[float]

    def __post_init__(self) -> None:
        levels = np.ravel(self.q).tolist()
        if np.ndim(self.q) > 1 or not levels or not all(is_real(q) and 0 <= q <= 1 for q in levels):
            raise ValueError(f"q must be from 0 to 1, such as 0.9 for 90%; got {self.q!r}.")
        if np.ndim(self.q):
            object.__setattr__(self, "q", tuple(levels))

    def _of_column(self, sample: Sample, column: Array, options: Options) -> Evaluator:
        levels = np.ravel(self.q).tolist()
        members = [QuantileEvaluator(sample, column, f"q{q:g}", float(q)) for q in levels]
        if not np.ndim(self.q):
            return members[0]
        labels = [GridLabel.on("probability", q, f"q{q:g}") for q in levels]
        return Stack(members, Layout.vector(labels))


@dataclass(frozen=True)
class TrimmedMean(ColumnStatistic):
    """The mean of each column without its extremes, as :func:`scipy.stats.trim_mean`.

    Parameters
    ----------
    proportion : float, default=0.2
        The share of the rows to cut from each end, rounded down to whole rows. Below 0.5.

    Examples
    --------
    >>> from skboot.statistics import TrimmedMean
    >>> TrimmedMean(0.2)([1, 2, 3, 4, 100])
    3.0
    """

    proportion: float = 0.2

    def __post_init__(self) -> None:
        if not (is_real(self.proportion) and 0 <= self.proportion < 0.5):
            raise ValueError(
                "proportion is cut from each end, so it must be at least 0 and below 0.5; "
                f"got {self.proportion!r}."
            )

    def _of_column(self, sample: Sample, column: Array, options: Options) -> Evaluator:
        return TrimmedMeanEvaluator(sample, column, "trimmed_mean", self.proportion)


@dataclass(frozen=True)
class Variance(ColumnStatistic):
    """The variance of each column.

    Parameters
    ----------
    ddof : int, default=1
        The divisor is the number of rows less `ddof`. 0 gives the plug-in variance.

    Examples
    --------
    >>> from skboot.statistics import Variance
    >>> Variance(ddof=0)([1, 2, 3, 4, 5])
    2.0
    """

    ddof: int = 1

    def __post_init__(self) -> None:
        check_integer("ddof", self.ddof, 0)

    def _of_column(self, sample: Sample, column: Array, options: Options) -> Evaluator:
        return self._moment._of_column(sample, column, options)

    def _of_table(self, sample: Sample, options: Options) -> Evaluator:
        return self._moment._of_table(sample, options)

    @property
    def _moment(self) -> "Moment":
        return Moment("var", formulas.VARIANCE, POSITIVE, self.ddof)


@dataclass(frozen=True, repr=False)
class _Named(ColumnStatistic):
    name: str

    def __repr__(self) -> str:
        return repr(self.name)


@dataclass(frozen=True, repr=False)
class NamedQuantile(_Named):
    q: float

    def _of_column(self, sample: Sample, column: Array, options: Options) -> Evaluator:
        return QuantileEvaluator(sample, column, self.name, self.q)


@dataclass(frozen=True, repr=False)
class Moment(_Named):
    """A function of sums of each column. A table's columns are evaluated as one block."""

    formula: formulas.Formula
    bounds: Bounds = REAL
    ddof: float = 1

    def _of_column(self, sample: Sample, column: Array, options: Options) -> Evaluator:
        return self._of_columns(sample, column, self.name, options)

    def _of_columns(
        self, sample: Sample, x: Any, name: str | Layout, options: Options
    ) -> Evaluator:
        places = [("X", j) for j in range(len(sample.columns))]
        origins = SourceColumns(Categories(sample, options.peers), places)
        return MomentEvaluator(sample, [x], name, self.formula, self.bounds, self.ddof, origins)

    def _of_table(self, sample: Sample, options: Options) -> Evaluator:
        X = sample.X
        layout = table_layout(sample, Layout.scalar(self.name))
        is_large = sparse.issparse(X) and math.prod(X.shape) > _MOST_WRITTEN_OUT
        if is_large and not self.formula.guard and X.dtype.kind in "biuf":
            function = partial(self.formula.function, formulas.Frame())
            terms = [sparse.csr_array(X.T)]
            return SumEvaluator(sample, terms, function, layout, smooth(is_average=True))
        return self._of_columns(sample, sample.columns, layout, options)


@dataclass(frozen=True)
class Paired(Statistic):
    """A statistic of two columns, or of one column and y."""

    name: str
    make: Callable[[Sample, Sequence[Array], str, SourceColumns], Evaluator]

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return math.prod(shape[1:]) == 1

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        sample = only_sample(samples, repr(self.name))
        columns = sample.columns
        if sample.y is not None and len(columns) == 1:
            columns = columns + numeric_columns(sample.y, "y")
        if len(columns) != 2:
            raise ValueError(
                f"{self.name!r} needs two columns, as fit(x, y) or as an X with two columns; "
                f"got {len(columns)} feature(s)."
            )
        places = [("X", 0), ("X", 1) if len(sample.columns) == 2 else ("y", 0)]
        origins = SourceColumns(Categories(sample, options.peers), places)
        return self.make(sample, columns, self.name, origins)


def _of_sums(
    formula: formulas.Formula,
    bounds: Bounds,
    sample: Sample,
    columns: Sequence[Array],
    name: str,
    origins: SourceColumns,
) -> Evaluator:
    return MomentEvaluator(sample, columns, name, formula, bounds, origins=origins)


def _spearman(
    sample: Sample, columns: Sequence[Array], name: str, origins: SourceColumns
) -> Evaluator:
    return SpearmanEvaluator(sample, columns, name)


def _area(sample: Sample, columns: Sequence[Array], name: str, origins: SourceColumns) -> Evaluator:
    labels = np.unique(columns[0][~np.isnan(columns[0])])
    if len(labels) != 2:
        raise ValueError(
            f'"auc" takes (labels, scores), and needs exactly two labels; the first column has '
            f"{len(labels)} distinct value(s)."
        )
    return AreaEvaluator(sample, columns, name)


_BUILT_IN: list[_Named | Paired] = [
    Moment("mean", formulas.MEAN),
    Moment("sum", formulas.SUM),
    Moment("var", formulas.VARIANCE, POSITIVE),
    Moment("std", formulas.DEVIATION, POSITIVE),
    Moment("cv", formulas.VARIATION),
    Moment("skew", formulas.SKEWNESS),
    Moment("kurtosis", formulas.KURTOSIS, (-2.0, math.inf)),
    NamedQuantile("median", 0.5),
    NamedQuantile("min", 0.0),
    NamedQuantile("max", 1.0),
    Paired("corr", partial(_of_sums, formulas.CORRELATION, (-1.0, 1.0))),
    Paired("spearman", _spearman),
    Paired("cov", partial(_of_sums, formulas.COVARIANCE, REAL)),
    Paired("ratio", partial(_of_sums, formulas.RATIO, REAL)),
    Paired("auc", _area),
]
BY_NAME = {statistic.name: statistic for statistic in _BUILT_IN}
