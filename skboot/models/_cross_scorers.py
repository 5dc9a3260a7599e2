"""Turns scikit-learn's scorers into statistics of stored predictions.

These statistics are bound to a sample whose X holds the position of each row among the stored
predictions.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas
from scipy import sparse
from sklearn import metrics
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from skboot._common.layout import Layout
from skboot._common.log import Log, gather_warnings
from skboot._common.parameters import parameters_of
from skboot._common.typing import Array, Container
from skboot._running import returned
from skboot._running.calls import attempt
from skboot._sample import Sample, containers
from skboot.models._cross_fits import CLASSES, Responses, take_rows
from skboot.statistics._base import Evaluator, Options, Statistic
from skboot.statistics._callable import Function
from skboot.statistics._resolve import as_statistic
from skboot.statistics._signature import name_of

_METHODS = ("predict", "predict_proba", "predict_log_proba", "decision_function")
_SCORER_PARTS = ("_score_func", "_sign", "_kwargs", "_response_method", "_get_pos_label")
"""Private attributes of scikit-learn's scorers. A scorer that lacks them works, but more slowly."""


def _are_equal(first: Any, second: Container) -> bool:
    first = containers.copy_of(first, "X")
    if containers.shape_of(first) != containers.shape_of(second):
        return False
    if sparse.issparse(first) or sparse.issparse(second):
        return not np.sum(first != second)
    pairs = zip(containers.columns(first), containers.columns(second), strict=True)
    return all(pandas.Series(a.ravel()).equals(pandas.Series(b.ravel())) for a, b in pairs)


class Replay:
    """Stands in for a fitted model, and gives its stored `responses` for the features `X`."""

    def __init__(self, estimator: Any, responses: Responses, X: Any = None) -> None:
        self._estimator = estimator
        self._responses = responses
        self._X = X

    def __sklearn_tags__(self) -> Any:
        return get_tags(self._estimator)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._responses:
            raise AttributeError(f"The stored predictions have no attribute {name!r}.")
        if name == CLASSES:
            return self._responses[name]

        def replay(X: Any) -> Any:
            if X is not self._X and not _are_equal(X, self._X):
                raise ValueError("Predictions are stored only for the X that the scorer is given.")
            return self._responses[name]

        replay.__name__ = name  # scikit-learn's scorers tell the methods apart by it.
        return replay

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        metric = metrics.accuracy_score if is_classifier(self) else metrics.r2_score
        return metric(y, self.predict(X), sample_weight=sample_weight)


def _rows_of(responses: Responses, places: Array) -> Responses:
    return {
        name: stored if name == CLASSES else take_rows(stored, places)
        for name, stored in responses.items()
    }


class Scorer(ABC):
    """One entry of ``scoring``."""

    name: str
    sign = 1
    """-1 if the score is the negative of its `statistic`."""

    @abstractmethod
    def methods(self, model: Any) -> list[str]:
        """The methods of a fitted model whose results it reads."""

    @abstractmethod
    def statistic(self, estimator: Any, responses: Responses, X: Container) -> Statistic:
        """The score as a statistic of the `responses` of `estimator` to `X` in all repeats."""

    @abstractmethod
    def check(
        self, model: Any, responses: Responses, X: Container, y: Container, is_weighted: bool
    ) -> None:
        """Refuse the scorer if it needs more than a fitted model's `responses` to `X`."""


@dataclass(frozen=True)
class _OfResponse(Statistic):
    """A statistic of the truth and one `response` of a model."""

    statistic: Statistic
    response: Any

    def _view(self, sample: Sample) -> Sample:
        return replace(sample, X=sample.y, y=take_rows(self.response, sample.X))

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        whole = options.whole and options.whole.seen(id(self), self._view)
        return self.statistic._bind([self._view(samples[0])], replace(options, whole=whole))


@dataclass(frozen=True)
class _MetricScorer(Scorer):
    """A metric of the truth and the first of the `choices` of method that a model has."""

    name: str
    metric: Statistic
    choices: Sequence[str]
    pos_label: Any = None
    sign: int = 1

    def methods(self, model: Any) -> list[str]:
        for method in self.choices:
            if hasattr(model, method):
                return [method]
        raise ValueError(
            f"{self.name} needs a model with {' or '.join(self.choices)}, which this "
            f"{type(model).__name__} lacks. Choose another scoring, or another model."
        )

    def statistic(self, estimator: Any, responses: Responses, X: Container) -> Statistic:
        """A scorer made by scikit-learn picks the positive class's column, as for a model."""
        found = []

        def keep(truth: Any, response: Any, pos_label: Any) -> float:
            found.append(response)
            return 0.0

        replay = Replay(estimator, responses)
        (method,) = self.methods(replay)
        pos_label = self.pos_label if is_classifier(replay) else None
        metrics.make_scorer(keep, response_method=method, pos_label=pos_label)(replay, None, None)
        return _Renamed(_OfResponse(self.metric, found[0]), self.name)

    def check(
        self, model: Any, responses: Responses, X: Container, y: Container, is_weighted: bool
    ) -> None:
        """scikit-learn refuses a ``pos_label`` that is none of the classes."""
        self.statistic(model, responses, X)


@dataclass(frozen=True)
class _Replayed:
    """A scorer as a function of some rows' positions among the `responses`, and of their y."""

    scorer: Callable[..., Any]
    estimator: Any
    responses: Responses
    X: Container

    def __call__(self, places: Array, y: Any, sample_weight: Any = None) -> Any:
        X = containers.take(self.X, places % containers.shape_of(self.X)[0])
        replay = Replay(self.estimator, _rows_of(self.responses, places), X)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self.scorer(replay, X, y, **weights)


@dataclass(frozen=True)
class _Renamed(Statistic):
    """A statistic whose output, if it has just one, is called `name`."""

    statistic: Statistic
    name: str

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        evaluator = self.statistic._bind(samples, options)
        if not evaluator.layout.shape:
            evaluator.layout = Layout.scalar(self.name)
        return evaluator


@dataclass(frozen=True)
class _CallableScorer(Scorer):
    """Any ``scorer(model, X, y)``, which gets a `Replay` for the model."""

    name: str
    scorer: Callable[..., Any]

    def methods(self, model: Any) -> list[str]:
        return [method for method in _METHODS if hasattr(model, method)]

    def statistic(self, estimator: Any, responses: Responses, X: Container) -> Statistic:
        return _Renamed(Function(_Replayed(self.scorer, estimator, responses, X)), self.name)

    def check(
        self, model: Any, responses: Responses, X: Container, y: Container, is_weighted: bool
    ) -> None:
        """Compare its value for the model with that for the stand-in, on one fold."""
        takes_keywords = any(p.kind is p.VAR_KEYWORD for p in parameters_of(self.scorer).values())
        if is_weighted and not (takes_keywords or "sample_weight" in parameters_of(self.scorer)):
            raise ValueError(
                f"Sampling weights must reach the score, but the scorer {self.name} has no "
                "sample_weight parameter. Add one, or name one of scikit-learn's scorers."
            )
        rows = np.arange(containers.shape_of(X)[0])

        def score(stand_in: bool) -> Array:
            features = containers.take(X, rows)
            scored = Replay(model, _rows_of(responses, rows), features) if stand_in else model
            value = self.scorer(scored, features, containers.take(y, rows))
            return returned.read(value, self.name).values

        with gather_warnings(Log()):
            real = attempt(Log(), score, False)
            replayed = attempt(log := Log(), score, True)
        # A fold may be too small for the scorer. Its errors then show on all the rows.
        if real is None or (replayed is not None and np.allclose(real, replayed, 1e-6, 0, True)):
            return
        cause = log.first_error or "On one fold it gave another value for them than for the model."
        raise ValueError(
            f"The scorer {self.name} needs more than the model's predictions for its X, but only "
            f"those are kept of each fit. {cause} Write it with predict, predict_proba or "
            "decision_function; for the model's parameters use ModelParameters."
        )


def _as_scorer(given: Any, estimator: Any) -> Scorer:
    if given is None:
        given = "accuracy" if is_classifier(estimator) else "r2"
    if isinstance(given, Statistic) and hasattr(given, "_response_methods"):
        return _MetricScorer(type(given).__name__, given, given._response_methods)
    if not (isinstance(given, str) or callable(given)) or isinstance(given, Statistic | type):
        raise TypeError(
            "scoring must be the name of a scorer, a scorer, an object from skboot.metrics, a list "
            f"of names or a dict of any of these; got {given!r:.80}."
        )
    scorer = metrics.check_scoring(estimator, given)
    if not all(hasattr(scorer, part) for part in _SCORER_PARTS):
        return _CallableScorer(given if isinstance(given, str) else name_of(given), scorer)
    function = scorer._score_func
    name = given if isinstance(given, str) else "neg_" * (scorer._sign < 0) + name_of(function)
    metric = as_statistic(partial(function, **scorer._kwargs))
    choices = np.atleast_1d(scorer._response_method).tolist()
    return _MetricScorer(name, metric, choices, scorer._get_pos_label(), scorer._sign)


def read_scoring(scoring: Any, estimator: Any) -> Scorer | dict[Hashable, Scorer]:
    """One scorer, or several by their labels."""
    if isinstance(scoring, list | tuple | set):
        if not all(isinstance(name, str) for name in scoring) or len({*scoring}) < len(scoring):
            raise ValueError(
                f"A list as scoring must hold distinct names of scorers; got {scoring!r:.80}. "
                "Other scorers go in a dict, which names them."
            )
        scoring = {
            name: name for name in (sorted(scoring) if isinstance(scoring, set) else scoring)
        }
    if not isinstance(scoring, Mapping):
        return _as_scorer(scoring, estimator)
    if not scoring:
        raise ValueError("scoring is empty. Name at least one scorer, or pass None.")
    return {label: _as_scorer(given, estimator) for label, given in scoring.items()}
