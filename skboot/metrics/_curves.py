"""The ROC, precision-recall and calibration curves, each as a vector of outputs."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from skboot._common.checks import check_integer
from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._kernels import thresholds as kernels
from skboot._kinds import UNIT, Fixed, Kind, Partition, Rough, share_cells
from skboot._sample import Batch, Sample
from skboot.statistics._base import Evaluator, Examine, Options, Statistic, only_sample
from skboot.statistics._metrics.cells import share_kind
from skboot.statistics._metrics.predictions import Predictions
from skboot.statistics._metrics.thresholds import ThresholdEvaluator
from skboot.statistics._sums import SumEvaluator, indicators

_NEGLIGIBLE = 0.025


def _points(name: str, given: Any, extra: int = 0) -> Array:
    """`given` and `extra` more even points from 0 to 1, or the points that it lists."""
    if np.ndim(given) == 0:
        size = check_integer(name, given, 2 - extra) + extra
        return np.arange(size) / (size - 1)
    points = np.asarray(given)
    is_valid = points.ndim == 1 and points.dtype.kind in "iuf" and len(points) > extra
    if not (is_valid and ((points >= 0) & (points <= 1)).all() and len({*points}) == len(points)):
        raise ValueError(f"{name} must be a count, or distinct numbers from 0 to 1; got {given!r}.")
    return points.astype(float)


def _layout(points: Array, axes: tuple[str, str]) -> Layout:
    """Labelled with the points as one would write them: 0.3, not 0.30000000000000004."""
    return replace(Layout.vector(float(f"{x:.14g}") for x in points), axes=axes)


class _Curve(Statistic):
    _response_methods: ClassVar[tuple[str, ...]] = ("predict_proba", "decision_function")
    """As the scoring of a model, it reads the first of these that the model has."""

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return True

    @abstractmethod
    def _of(self, data: Predictions, is_positive: Array) -> Evaluator: ...

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        name = type(self).__name__
        data = Predictions(only_sample(samples, f"{name}()"), name, options.whole).completed()
        if data.scores.ndim > 1:
            raise ValueError(
                f"{name} is for two classes, but got {data.scores.shape[1]} columns of scores. For "
                "one class against the rest, call fit(y_true == label, scores[:, its_column])."
            )
        return self._of(data, data.truth == data.classes[-1])


class _GridEvaluator(ThresholdEvaluator):
    kernel: Any
    axes: tuple[str, str]

    def __init__(self, data: Predictions, is_positive: Array, grid: Any) -> None:
        self.grid = _points("grid", grid)
        super().__init__(data.sample, [is_positive, data.scores], _layout(self.grid, self.axes))
        self.positives = data.sample.effective_size(is_positive)

    def evaluate(self, batches: Sequence[Batch], log: Log) -> Array:
        rising = np.sort(self.grid)
        return self._run(type(self).kernel, batches[0], rising)[:, rising.searchsorted(self.grid)]

    def _point(self, share: float, trials: float) -> Rough:
        """The kind of a point that is a share of some rows, above a threshold that varies too."""
        cells = share_cells(self.sample, share, trials)
        return Rough(bounds=UNIT, shares=((share, trials),), cells=cells)


class _RocEvaluator(_GridEvaluator):
    kernel = kernels.roc_curves
    axes = ("false positive rate", "true positive rate")

    def kinds(self, examine: Examine) -> list[Kind]:
        """A true positive rate is a share of the positive rows."""
        return [
            Fixed() if x in UNIT else self._point(rate, self.positives)
            for x, rate in zip(self.grid.tolist(), self.estimate.tolist(), strict=True)
        ]


class _PrecisionEvaluator(_GridEvaluator):
    kernel = kernels.precision_curves
    axes = ("recall", "precision")

    def kinds(self, examine: Examine) -> list[Kind]:
        """A precision is a share of the rows that must be called positive to reach its recall.

        The threshold for a recall r lies below the scores of all m positives with probability
        ``r ** m``. Unless that is small, the precision may be as low as the prevalence.
        """
        sample = self.sample
        is_positive = self.columns[0]
        masses = sample.row_masses(sample.own_counts)
        prevalence = masses[is_positive].sum() / masses.sum()
        n_rows = sample.effective_size(np.ones(sample.n_rows))
        called = np.nan_to_num(np.ceil(self.grid * self.positives).clip(1) / self.estimate)
        kinds: list[Kind] = []
        for recall, precision, trials in zip(self.grid, self.estimate, called, strict=True):
            kind = self._point(precision, trials)
            if recall**self.positives > _NEGLIGIBLE:
                kind = replace(kind, shares=(*kind.shares, (prevalence, n_rows)))
            kinds.append(kind if recall else Fixed())
        return kinds


@dataclass(frozen=True)
class _OnGrid(_Curve):
    grid: int | Sequence[float] = 101

    def __post_init__(self) -> None:
        points = _points("grid", self.grid)
        if np.ndim(self.grid):
            object.__setattr__(self, "grid", tuple(points.tolist()))


@dataclass(frozen=True)
class RocCurve(_OnGrid):
    """The true positive rate at each false positive rate, from the truth and scores.

    The greater label is the positive one. The curve is 0 at 0. Elsewhere it is linear between the
    points of :func:`sklearn.metrics.roc_curve`, and takes their top where they rise vertically.

    Parameters
    ----------
    grid : int or array-like, default=101
        The false positive rates, which name the outputs; or how many equally spaced ones to take
        from 0 to 1.

    Examples
    --------
    >>> from skboot import MonteCarloBootstrap
    >>> from skboot.metrics import RocCurve
    >>> y, scores = [0, 0, 1, 1] * 25, [0.1, 0.4, 0.35, 0.8] * 25
    >>> MonteCarloBootstrap(RocCurve(5), n_resamples=99).fit(y, scores).estimate_
    array([0. , 0.5, 1. , 1. , 1. ])
    """

    def _of(self, data: Predictions, is_positive: Array) -> Evaluator:
        return _RocEvaluator(data, is_positive, self.grid)


@dataclass(frozen=True)
class PrecisionRecallCurve(_OnGrid):
    """The greatest precision at or above each recall, from the truth and scores.

    The greater label is the positive one. The curve is 1 at a recall of 0, as that of
    :func:`sklearn.metrics.precision_recall_curve` is.

    Parameters
    ----------
    grid : int or array-like, default=101
        The recalls, which name the outputs; or how many equally spaced ones to take
        from 0 to 1.
    """

    def _of(self, data: Predictions, is_positive: Array) -> Evaluator:
        return _PrecisionEvaluator(data, is_positive, self.grid)


@dataclass(frozen=True)
class CalibrationCurve(_Curve):
    """The share of positives in each bin of the predicted probability of the greater label.

    As in :func:`sklearn.calibration.calibration_curve`, a probability on an edge falls in the
    lower bin, and a bin that no row falls in has no output.

    Parameters
    ----------
    bins : int or array-like, default=10
        The number of equally wide bins from 0 to 1, or their edges. The midpoint of each bin names
        its output.
    """

    bins: int | Sequence[float] = 10
    _response_methods = ("predict_proba",)

    def __post_init__(self) -> None:
        edges = _points("bins", self.bins, 1)
        if np.ndim(self.bins):
            object.__setattr__(self, "bins", tuple(sorted(edges.tolist())))

    def _of(self, data: Predictions, is_positive: Array) -> Evaluator:
        sample = data.sample
        edges = _points("bins", self.bins, 1)
        p = data.probabilities
        every = data.whole.sorted_probabilities
        bins = np.where((edges[0] <= p) & (p <= edges[-1]), edges[1:-1].searchsorted(p), -1)
        passed = np.r_[every.searchsorted(edges[0]), every.searchsorted(edges[1:], "right")]
        held = np.flatnonzero(np.diff(passed))
        if not len(held):
            raise ValueError(f"No probability lies within the bins {self.bins}.")
        bins = np.where(bins >= 0, held.searchsorted(bins), -1)
        terms = [indicators(np.where(is_positive == k, bins, -1), len(held)) for k in (1, 0)]
        describe = partial(_describe_bins, bins, is_positive)
        axes = "predicted probability", "share of positives"
        layout = _layout((edges[held] + edges[held + 1]) / 2, axes)
        return SumEvaluator(sample, terms, _shares, layout, describe)


def _describe_bins(bins: Array, is_positive: Array, evaluator: SumEvaluator) -> list[Kind]:
    """Bin k has the cells 2k and 2k + 1. Rows outside the bins have two more."""
    sample = evaluator.sample
    n_bins = evaluator.layout.size
    partition = Partition.of(sample, 2 * (bins % (n_bins + 1)) + ~is_positive, 2 * n_bins + 2)
    return [
        share_kind(partition, np.eye(2, 2 * n_bins + 2, 2 * k), sample.effective_size(bins == k))
        for k in range(n_bins)
    ]


def _shares(rows: Array, weight: Array, positives: Array, negatives: Array) -> Array:
    return positives / (positives + negatives)
