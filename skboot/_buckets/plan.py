"""Finds the reduction for each member of a statistic, or refuses it, before any rows are read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from skboot._buckets.areas import AreaReduction
from skboot._buckets.counts import Confusion
from skboot._buckets.least_squares import LeastSquares
from skboot._buckets.means import FromMeansReduction, Loss, MomentReduction, Total
from skboot._buckets.passes import ColumnView
from skboot._buckets.quantiles import QuantileReduction
from skboot._buckets.reduction import Reduction
from skboot._common.layout import Layout
from skboot._common.optional import loaded
from skboot._common.typing import Array, Container
from skboot._sample import Sample, columns, containers
from skboot.statistics import Columns, FromMeans, Quantile, Variance, _builtin, _resolve
from skboot.statistics import _formulas as formulas
from skboot.statistics._base import Evaluator, Options, Statistic
from skboot.statistics._metrics.losses import absolute_errors
from skboot.statistics._metrics.predictions import Predictions
from skboot.statistics._metrics.recognise import Metric, as_metric
from skboot.statistics._signature import Signature, name_of
from skboot.statistics._stack import Stack

_OF_PAIRS = {"corr": formulas.CORRELATION, "cov": formulas.COVARIANCE, "ratio": formulas.RATIO}
_OF_ERRORS = {"median_absolute_error": 0.5, "max_error": 1.0}
_OF_PROBABILITIES = ("log_loss", "brier_score_loss")

WITHOUT_BUCKETS = 'collect the data, or a sample of them, and leave n_buckets="auto"'


def refuse(what: str, way_out: str = "") -> NoReturn:
    raise ValueError(
        f"Buckets cannot take {what}. They are used for a lazy X of over 100,000 rows, and when "
        f"n_buckets is a number. {way_out}{' Or ' if way_out else 'Instead, '}{WITHOUT_BUCKETS}."
    )


def _refuse_statistic(name: str) -> NoReturn:
    refuse(
        f"the statistic {name}",
        "Use a built-in function of sums, a quantile, the AUC, a metric of labels or of losses, or "
        "LinearRegression; or write a function of means with skboot.statistics.FromMeans.",
    )


@dataclass(frozen=True)
class Joined(Statistic):
    """Several statistics, whose layouts `arrange` joins."""

    members: Sequence[Statistic]
    arrange: Callable[[list[Layout]], Layout]

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        bound = [member._bind(samples, options) for member in self.members]
        return Stack(bound, self.arrange([one.layout for one in bound]))


def _as_table(template: Sample, layouts: list[Layout]) -> Layout:
    return _builtin.table_layout(template, layouts[0])


def _as_vector(layouts: list[Layout]) -> Layout:
    return Layout.flat(layout.keys[0] for layout in layouts)


def _only_column(sample: Sample) -> Array:
    return sample.columns[0]


def _errors(name: str, sample: Sample) -> Array:
    return absolute_errors(Predictions(sample, name))


@dataclass(frozen=True)
class Planner:
    """Rebuilds a statistic with ``stand_in(reduction)`` in place of each of its leaves.

    A *leaf* is a statistic that is not made of others, such as the mean of one column.
    """

    X: Container
    """One dummy row with the columns that the statistic sees."""
    view: ColumnView
    """How to find those columns, and any y, in a chunk of rows."""
    y_width: int
    """The number of columns of y, or 0."""
    is_clustered: bool
    is_weighted: bool
    n_buckets: int
    stand_in: Callable[[Reduction], Statistic]

    @property
    def _width(self) -> int:
        return containers.width_of(self.X)

    @property
    def _template(self) -> Sample:
        return Sample.plain(self.X)

    def _at(self, positions: int | list[int]) -> "Planner":
        labels = np.fromiter(self.view.columns, object)[positions]
        view = self.view._replace(columns=labels.tolist() if np.ndim(positions) else labels)
        return replace(self, X=columns.at(self.X, positions), view=view)

    def _without_y(self) -> "Planner":
        return replace(self, view=self.view._replace(model=None), y_width=0)

    def plan(self, statistic: Statistic) -> Statistic:
        if isinstance(statistic, _resolve.Several):
            members: Mapping[Any, Statistic] = statistic.members
            return replace(statistic, members={key: self.plan(one) for key, one in members.items()})
        if isinstance(statistic, Columns):
            find = partial(columns.position, self.X, asker="Columns")
            chosen = statistic.columns
            at = [find(one) for one in chosen] if isinstance(chosen, list) else find(chosen)
            return self._at(at).plan(_resolve.as_statistic(statistic.statistic))
        if isinstance(statistic, _resolve.Recognised):
            return self._of_function(statistic.function)
        if isinstance(statistic, _builtin.ColumnStatistic):
            return self._without_y()._of_columns(statistic)
        return self.stand_in(self._reduction(statistic))

    def _of_function(self, function: Callable[..., Any]) -> Statistic:
        if metric := as_metric(function):
            return self.plan(metric)
        summary = next(
            (one for known, one in _resolve.known_summaries() if known is function), None
        )
        if summary is None or self.X.ndim > 1:
            _refuse_statistic("that is a function of your own")
        name = Layout.scalar(name_of(function))
        return Joined([self.plan(summary)], lambda _: name)

    def _of_columns(self, statistic: Statistic) -> Statistic:
        if self.X.ndim > 1:
            members = [self._at(j)._of_columns(statistic) for j in range(self._width)]
            return Joined(members, partial(_as_table, self._template))
        if isinstance(statistic, Variance):
            statistic = statistic._moment
        if isinstance(statistic, _builtin.Moment):
            kind = Total if statistic.formula is formulas.SUM else MomentReduction
            if kind is Total and self.is_clustered:
                refuse("a total under groups", 'Use "mean", or "ratio" for a mean per cluster.')
            return self.stand_in(kind(self.view, statistic, statistic.formula))
        if isinstance(statistic, _builtin.NamedQuantile):
            return self._quantile(statistic.name, statistic.q)
        if not isinstance(statistic, Quantile):
            _refuse_statistic(repr(statistic))
        members = [self._quantile(f"q{q:g}", float(q)) for q in np.ravel(statistic.q).tolist()]
        return Joined(members, _as_vector) if np.ndim(statistic.q) else members[0]

    def _quantile(self, name: str, q: float) -> Statistic:
        return self.stand_in(
            QuantileReduction(self.view, _only_column, name, q, self.is_clustered, self.n_buckets)
        )

    def _pair(self, name: str, y_width: int = 1) -> ColumnView:
        """The view of two columns of X, or of one and y."""
        if self._width == 1 and 0 < self.y_width <= y_width:
            return self.view
        if self._width == 2:
            return self._without_y().view
        raise ValueError(
            f"{name} needs two columns, as fit(x, y) or as an X with two columns; got "
            f"{self._width} in X and {self.y_width} in y. Choose them with Columns."
        )

    def _reduction(self, statistic: Statistic) -> Reduction:
        if isinstance(statistic, _builtin.Paired):
            if statistic.name == "auc":
                return AreaReduction(self._pair("'auc'"), "auc")
            if statistic.name not in _OF_PAIRS:
                _refuse_statistic(repr(statistic.name))
            return MomentReduction(
                self._pair(repr(statistic.name)), statistic, _OF_PAIRS[statistic.name]
            )
        if isinstance(statistic, FromMeans):
            signature = Signature(statistic.terms)
            if not self.y_width and signature.needs_y():
                raise ValueError("terms needs a second argument, but y is None. Call fit(X, y).")
            return FromMeansReduction(
                (self if signature.y_parameter else self._without_y()).view, statistic
            )
        if isinstance(statistic, Metric):
            return self._of_metric(statistic)
        name = type(statistic).__name__
        if statistic._counts_labels:
            return Confusion(self._truth_and_predictions(name), statistic, name)
        if name == "ModelParameters":
            return self._of_model(statistic)
        if name in ("Difference", "Ratio"):
            refuse(f"the statistic {name}", "Label the samples in a column: by= and contrast.")
        _refuse_statistic(name)

    def _truth_and_predictions(self, name: str, y_width: int = 1) -> ColumnView:
        if self.y_width and self._width > 1:
            raise ValueError(
                f"{name} needs one column as the truth, but X has {self._width}. Choose it with "
                "Columns."
            )
        return self._pair(name, y_width)

    def _of_metric(self, metric: Metric) -> Reduction:
        name = metric.name
        takes_classes = metric.function in _OF_PROBABILITIES
        view = self._truth_and_predictions(name, self.y_width if takes_classes else 1)
        if metric.function == "roc_auc_score" and not metric.keywords:
            return AreaReduction(view, name)
        if metric.function in _OF_ERRORS and not self.is_weighted:
            q = _OF_ERRORS[metric.function]
            return QuantileReduction(
                view, partial(_errors, name), name, q, self.is_clustered, self.n_buckets
            )
        if metric.family == "confusion":
            return Confusion(view, metric, name)
        if metric.family != "losses" or metric.function in _OF_ERRORS:
            _refuse_statistic(name)
        return Loss(view, metric, max(self.y_width, 1), takes_classes)

    def _of_model(self, statistic: Any) -> Reduction:
        model = statistic.estimator
        linear = getattr(loaded("sklearn.linear_model"), "LinearRegression", None)
        if type(model) is not linear or model.positive or statistic.attributes != "auto":
            _refuse_statistic(repr(model))
        if self.y_width != 1:
            raise ValueError(f"With buckets, {model!r} needs one column as y; got {self.y_width}.")
        names = containers.column_names(self.X)
        if self.X.ndim == 1 and containers.is_pandas(self.X):
            names = [self.X.name]
        return LeastSquares(self.view, names or self._template.column_labels, model.fit_intercept)
