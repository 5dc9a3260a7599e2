"""Resamples a score whose models were trained on the data, in several repeats.

The models are fitted before anything is resampled. The sample then holds, in place of X, each
row's place among the predictions: repeat r of row i is at ``r * n_rows + i``.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._inference.result import Result
from skboot._inference.signs import with_signs
from skboot._inference.trained import add_training
from skboot._inference.training import Training
from skboot._resampling.run import on_draws
from skboot._resampling.sampled import SampledSource
from skboot._running.parallel import Runner
from skboot._sample import Inputs, Sample, containers
from skboot._sample.inputs import is_bucketed
from skboot.schemes import IID, Poisson, Scheme
from skboot.schemes._iid import design_of
from skboot.statistics._base import Evaluator, Options, Statistic

_FEWEST_RESAMPLES = 200
"""The least number of resamples on which every repeat is scored, if the fit has that many."""


class Trained(Statistic):
    """A statistic that trains models on the data, and scores their out-of-fold predictions."""

    n_splits: int
    n_repeats: int

    @abstractmethod
    def _predict(self, sample: Sample, key: int, runner: Runner, memo: Memo) -> Statistic:
        """Fit the models, unless `memo` has their predictions. Give the statistic of those."""

    @abstractmethod
    def _signs(self, layout: Layout) -> Array:
        """-1 for each output of that statistic that is a loss to be negated, and otherwise 1."""

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        return True

    def _takes_copies(self) -> bool:
        return False

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        raise ValueError(
            f"{type(self).__name__} must be the whole statistic of MonteCarloBootstrap, which "
            "alone adds the variation that training causes. It cannot serve another estimator, or "
            "lie inside another statistic. Several models go in its own dict: "
            f'{type(self).__name__}({{"a": first, "b": second}}).'
        )

    def _check_fit(self, inputs: Sequence[Inputs], scheme: Scheme) -> None:
        """Refuse, before any model is fitted, what shuffled folds do not suit."""
        name = type(self).__name__
        if len(inputs) > 1:
            raise ValueError(f"{name} trains on one sample: call fit(X, y), not fit_samples.")
        if inputs[0].get("predictions"):
            raise ValueError(
                f"{name} makes its own predictions, so y must be the target and not a dict. "
                "Several models go in a dict as its estimator."
            )
        if is_bucketed(inputs[0]):
            raise ValueError(
                f"{name} trains on the rows themselves, so it cannot use buckets. Leave n_buckets "
                "out, and collect a lazy X, or a sample of it, into memory."
            )
        if inputs[0]["y"] is None:
            raise ValueError(f"{name} compares predictions with a target: call fit(X, y).")
        if inputs[0].get("population_size") is not None or isinstance(scheme, Poisson):
            raise ValueError(
                f"{name} gives the score on new data of a model of this many rows, so neither "
                'population_size nor scheme="poisson" applies. Leave them out.'
            )
        if not isinstance(scheme, IID):
            raise ValueError(
                f"{name} shuffles independent rows or clusters into folds, which the scheme "
                f"{type(scheme).__name__} rules out: the folds of a series would leak between "
                "neighbours, and new responses for a fixed X would need new fits. Use "
                'scheme="iid", with groups= for long stretches of a series.'
            )
        report(_check_hidden_features(inputs[0]))

    def _train(
        self, sample: Sample, key: int, runner: Runner, *, memo: Memo
    ) -> tuple[Statistic, Sample]:
        """The statistic of the predictions, and the sample of the first repeat."""
        _check_sample(type(self).__name__, sample)
        statistic = self._predict(sample, key, runner, memo)
        return statistic, replace(sample, X=np.arange(sample.n_rows), index=None, group_column=None)


def _check_hidden_features(inputs: Inputs) -> list[Finding]:
    """Find the columns that ``by`` or ``strata`` takes out of X, and that may be meant as features.

    A column of text can hardly be one, if all the features are numbers.
    """
    named = inputs.get("named", {})
    of_design = [*named.get("by", ()), *named.get("strata", ())]
    if not of_design:
        return []
    X = inputs["X"]
    pairs = zip(containers.column_names(X) or (), containers.columns(X), strict=True)
    is_text = {name: containers.holds_labels(column) for name, column in pairs}
    features = is_text.keys() - set().union(*named.values())
    takes_text = any(is_text[name] for name in features)
    return [
        Finding("hidden_feature", details={"name": name})
        for name in of_design
        if takes_text or not is_text[name]
    ]


def _check_sample(name: str, sample: Sample) -> None:
    if sample.is_distribution:
        raise ValueError(
            f'{name} holds observations out of training, but weight_type="probability" makes the '
            'rows a distribution. Use "sampling" or "frequency".'
        )
    if sample.mass is not None:
        raise ValueError(
            f"{name} needs the rows that the frequencies stand for, and {sample.mass.sum():,} are "
            "too many to write out. Pass those rows, or a sample of them."
        )
    if sample.crossing is not None:
        raise ValueError(
            f"{name} keeps clusters whole in its folds, which cannot be done for two crossed "
            "groups columns at once. Name the one whose new members the model will meet."
        )
    if sample.n_draws != sample.n_units:
        raise ValueError(
            f"{name} scores models that were trained on all the rows, so resample_size does not "
            "apply. Leave it out."
        )


def _in_order_of(layout: Layout, own: Layout, values: Array) -> Array:
    """The last axis as the outputs of `layout`. A bin of a curve may be empty in some repeats."""
    positions = {key: j for j, key in enumerate(own.keys)}
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)
    return padded[..., [positions.get(key, -1) for key in layout.keys]]


def _score_repeats(trained: Trained, source: SampledSource) -> Array:
    """Each repeat's scores on the data, and below them on a few resamples that all share.

    Together they cost a fifth as much as the replicates. W is a mean over all the pairs of repeats,
    so its Monte Carlo error is small beside the error of V_split.
    """
    problem = source.problem
    (sample,) = problem.samples
    size = len(source.replicates)
    size = min(size, max(size // (5 * trained.n_repeats), _FEWEST_RESAMPLES))

    # The design of `source` may be a short cut that suits the first repeat's predictions alone.
    designs = [design_of(sample, source.key)]

    def score(repeat: int) -> Array:
        evaluator = problem.evaluator
        # The first repeat's replicates have already given the warnings that these would.
        with gather_warnings(log := Log()):
            if repeat:
                evaluator = problem.bind([replace(sample, X=sample.X + repeat * sample.n_rows)])
        values = on_draws(evaluator, evaluator.evaluate, designs, (0, size), problem.runner, log)
        return _in_order_of(
            source.layout, evaluator.layout, np.vstack([evaluator.estimate, values])
        )

    return source.memo.remember(
        Entry.REPEATS.of(size), lambda: np.array([score(r) for r in range(trained.n_repeats)])
    )


def with_repeats(first: Result, trained: Trained, source: SampledSource) -> Result:
    """The result of all the repeats, from that of the `first`."""
    signs = trained._signs(first.layout)
    scores = signs * _score_repeats(trained, source) + 0.0
    training = Training(scores[:, 0], scores[:, 1:], trained.n_splits)
    return add_training(with_signs(first, signs), training, training.estimate)
