"""CrossValidated."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator

from skboot._common.checks import check_integer
from skboot._common.layout import Layout, check_dict_keys
from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array
from skboot._estimators.parameters import NestingEstimator
from skboot._findings import Finding, report, report_warnings
from skboot._refit.guards import check_refits, is_pairwise
from skboot._refit.refitter import Refitter, refitting
from skboot._resampling.repeats import Trained
from skboot._running.parallel import Runner
from skboot._sample import Sample, containers
from skboot.models._cross_fits import FoldFitter, Responses, predict_out_of_fold, respond
from skboot.models._cross_folds import Folds, deal_folds
from skboot.models._cross_scorers import Scorer, read_scoring
from skboot.statistics._base import Evaluator, Options, Statistic
from skboot.statistics._resolve import as_statistic
from skboot.statistics._split import nested_layout
from skboot.statistics._stack import Stack


class CrossValidated(Trained, NestingEstimator):
    """The score, on new data, of the model that is trained on these data.

    It is a statistic for :class:`~skboot.MonteCarloBootstrap`. Each model is fitted
    ``n_splits * n_repeats`` times, and its out-of-fold predictions are then resampled. Each row
    also helps to train the models that predict the other rows, which adds variation that resampling
    the predictions would miss. Standard errors, intervals and p-values include that variation.

    Parameters
    ----------
    estimator : estimator or dict of estimators
        Any supervised model or pipeline. The models of a dict are given the same folds, and can be
        compared with ``contrast``. Only clones are fitted. Any ``random_state`` in them that is
        None gets a seed from the bootstrap's.
    scoring : str, scorer, list, dict or an object from skboot.metrics, optional
        As for :func:`sklearn.model_selection.cross_validate`, with scikit-learn's signs. By default
        accuracy for a classifier, and otherwise R². A scorer may use only the model's predictions,
        since the fitted models are not kept.
    n_splits : int, default=10
        The number of folds. They are stratified for a classifier, and keep ``groups`` whole.
        Under clusters or weights, a classifier's training sets leave out a few rows, so that they
        all have the same shares of the classes.
    n_repeats : int, default=10
        How many times the cross-validation is repeated with new folds. It must be at least 2. A
        score is computed on all the out-of-fold predictions of a repeat, and the estimate is the
        mean over the repeats.

    See Also
    --------
    bootstrap_score : Other estimates of that score, with no interval.

    Notes
    -----
    With K folds, the variance of the estimate is taken as::

        V_rows + (K - 1) * max(0, V_split - W)

    V_rows is the bootstrap variance of one repeat's score, and V_split is the variance of the score
    between repeats. W is half the bootstrap variance of the difference between two repeats' scores,
    which is what V_split would be if the rows' errors were independent. The formula is skboot's
    own; the manual's page on models gives the argument and the evidence.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot import MonteCarloBootstrap
    >>> from skboot.models import CrossValidated
    >>> X, y = load_diabetes(return_X_y=True)
    >>> fit = MonteCarloBootstrap(CrossValidated(LinearRegression()), random_state=0).fit(X, y)
    >>> print(f"{fit.estimate_:.2f} {fit.confidence_interval():.1f}")
    0.49 (0.4, 0.6)
    """

    def __init__(
        self, estimator: Any, scoring: Any = None, *, n_splits: int = 10, n_repeats: int = 10
    ) -> None:
        self.estimator = estimator
        self.scoring = scoring
        self.n_splits = n_splits
        self.n_repeats = n_repeats

    def _models(self) -> dict[Hashable, Any]:
        """The models by their labels, checked. A lone one has the label None."""
        is_dict = isinstance(self.estimator, Mapping)
        models = dict(self.estimator) if is_dict else {None: self.estimator}
        if not models:
            raise ValueError("estimator is an empty dict. Give it at least one model.")
        check_dict_keys(models)
        for model in models.values():
            if not isinstance(model, FrozenEstimator):  # A model in use is a fair baseline.
                check_refits(model, last_step_too=False)
        if self.scoring is None and len(set(map(is_classifier, models.values()))) > 1:
            raise ValueError(
                "Some of the models are classifiers and some are not, so their default scores, "
                "accuracy and R², cannot be compared. Name a scoring."
            )
        return models

    def _scoring(self) -> Scorer | dict[Hashable, Scorer]:
        return read_scoring(self.scoring, next(iter(self._models().values())))

    def _signs(self, layout: Layout) -> Array:
        scoring = self._scoring()
        if not isinstance(scoring, dict):
            return np.full(layout.size, scoring.sign)
        return np.array([scoring[key[len(layout.factors)]].sign for key in layout.keys])

    def _predict(self, sample: Sample, key: int, runner: Runner, memo: Memo) -> Statistic:
        n_splits = check_integer("n_splits", self.n_splits, 2)
        n_repeats = check_integer("n_repeats", self.n_repeats, 2)
        models = self._models()
        scoring = self._scoring()
        scorers = list(scoring.values()) if isinstance(scoring, dict) else [scoring]
        if sample.n_units == n_splits:
            unit = "cluster" if sample.is_clustered else "row"
            details = {"unit": unit, "half": max(n_splits // 2, 2)}
            report([Finding("unvarying_folds", None, n_splits, details)])

        def fit_folds() -> list[Responses]:
            stratify = any(map(is_classifier, models.values()))
            folds = deal_folds(sample, stratify, n_splits, n_repeats, key)
            fitters = [_fitter(*entry, sample, folds, key) for entry in models.items()]
            is_weighted = sample.weights is not None
            # One fit of each model comes first, so that a mistake in any of them shows at once.
            with gather_warnings(log := Log()), refitting():
                finished = memo.remember(
                    Entry.FINISHED_FOLDS,
                    lambda: [[_first_fold(one, scorers, is_weighted)] for one in fitters],
                )
            pairs = zip(fitters, finished, strict=True)
            found = [predict_out_of_fold(fitter, by_fold, runner, log) for fitter, by_fold in pairs]
            memo.drop(Entry.FINISHED_FOLDS)
            report_warnings(log, "model")
            return found

        def scores(model: Any, responses: Responses) -> Statistic:
            if not isinstance(scoring, dict):
                return scoring.statistic(model, responses, sample.X)
            return as_statistic(
                {label: one.statistic(model, responses, sample.X) for label, one in scoring.items()}
            )

        members = list(map(scores, models.values(), memo.remember(Entry.PREDICTIONS, fit_folds)))
        if not isinstance(self.estimator, Mapping):
            return members[0]
        return _OfModels(dict(zip(models, members, strict=True)))


def _fitter(label: Hashable, model: Any, sample: Sample, folds: Folds, key: int) -> FoldFitter:
    name = type(model).__name__ if label is None else f"The model {label!r}"
    last_row = sample.n_rows - 1 if sample.origin is None else sample.origin.max()
    is_square = len(sample.shape) == 2 and sample.shape[1] > last_row
    if is_pairwise(model) and not is_square:
        raise ValueError(
            f"{name} takes a precomputed kernel or distances, so X must have a column for each "
            f"row; got shape {sample.shape}."
        )
    if isinstance(model, FrozenEstimator):  # It learns nothing, so it need not take weights.
        sample = replace(sample, weights=None)
    return FoldFitter(name, Refitter(model, sample, key, takes_kernels=True), folds)


def _first_fold(fitter: FoldFitter, scorers: Sequence[Scorer], is_weighted: bool) -> Responses:
    """Fit the first fold, check that the `scorers` suit its model, and return its responses."""
    with fitter.blamed(0):
        model, X = fitter.fit(0)
    methods = [method for scorer in scorers for method in scorer.methods(model)]
    with fitter.blamed(0):
        responses = respond(model, X, list(dict.fromkeys(methods)))
    y = containers.take(fitter.refitter.sample.y, fitter.folds.held_out_rows(0))
    for scorer in scorers:
        scorer.check(model, responses, X, y, is_weighted)
    return responses


@dataclass(frozen=True)
class _OfModels(Statistic):
    """The scores of several models, named as those of a dict y are."""

    members: Mapping[Hashable, Statistic]

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        bound = {label: member._bind(samples, options) for label, member in self.members.items()}
        entries = [((label,), evaluator.layout) for label, evaluator in bound.items()]
        return Stack(list(bound.values()), nested_layout(["model"], entries))
