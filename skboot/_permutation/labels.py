"""The nulls under which units exchange their labels: levels of ``by``, samples, or models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._permutation import pooling
from skboot._permutation.base import BATCH_CELLS, Null
from skboot._permutation.shuffles import Shuffles
from skboot._resampling.problem import Problem
from skboot._sample import Batch, IndexBatch, Inputs, Sample, columns, containers, labels
from skboot.statistics._base import Code, Evaluator, Whole
from skboot.statistics._split import ByLevel, ByModel
from skboot.statistics._stack import Stack


class LabelShuffle(Null):
    """Shuffles labels among units. The `evaluators` are bound to all the units together."""

    def __init__(self, shuffles: Shuffles, evaluators: Sequence[Evaluator]) -> None:
        self.shuffles = shuffles
        self.evaluators = evaluators
        self.compiled = all(evaluator.compiled for evaluator in evaluators)
        most = max(1, BATCH_CELLS // len(shuffles.own))
        self.block = min(most, *(evaluator.block for evaluator in evaluators))
        order = np.argsort(shuffles.labels, kind="stable")
        self._places = np.split(order, np.bincount(shuffles.labels).cumsum()[:-1])

    def batch(self, arrangements: Array, label: int) -> Batch:
        """The units that have this label in each arrangement."""
        places = self._places[label]
        if places[-1] - places[0] + 1 == len(places):
            units = arrangements[:, places[0] : places[-1] + 1]
        else:
            units = arrangements.take(places, axis=1)
        return IndexBatch(units, arrangements.shape[1])


class OutputsPerLabel(LabelShuffle):
    """The statistic is computed separately on the units of each label: a level or a model."""

    def __init__(self, shuffles: Shuffles, evaluators: Sequence[Evaluator], fitted: Stack) -> None:
        super().__init__(shuffles, evaluators)
        pairs = zip(fitted.members, evaluators, strict=True)
        self._outputs = [_positions(own.layout, pooled.layout) for own, pooled in pairs]

    def evaluate(self, arrangements: Array, log: Log) -> Array:
        values = [
            evaluator.evaluate([self.batch(arrangements, label)], log)[:, self._outputs[label]]
            for label, evaluator in enumerate(self.evaluators)
        ]
        return np.hstack(values)

    @property
    def label_of_output(self) -> Array:
        return np.repeat(np.arange(len(self._outputs)), [*map(len, self._outputs)])

    def between(self, first: int, second: int) -> Null:
        """The null under which just two labels exchange their units. It has only their outputs."""
        shuffles, units = self.shuffles.between(first, second)
        pair = [(self.evaluators[label], self._outputs[label]) for label in (first, second)]
        return _TwoLabels(shuffles, pair, units, len(self.shuffles.own))


class _TwoLabels(LabelShuffle):
    """Shuffles some `units` of all the `n_units`. Each label has an evaluator and its outputs."""

    def __init__(
        self,
        shuffles: Shuffles,
        pair: Sequence[tuple[Evaluator, list[int]]],
        units: Array,
        n_units: int,
    ) -> None:
        super().__init__(shuffles, [evaluator for evaluator, _ in pair])
        self._pair = pair
        self._units = units
        self._n_units = n_units

    def evaluate(self, arrangements: Array, log: Log) -> Array:
        values = []
        for label, (evaluator, outputs) in enumerate(self._pair):
            units = self._units.take(self.batch(arrangements, label).indices)
            values.append(evaluator.evaluate([IndexBatch(units, self._n_units)], log)[:, outputs])
        return np.hstack(values)


class LabelsAsSamples(LabelShuffle):
    """One statistic of several samples, of which each is the units that have one label."""

    def __init__(self, shuffles: Shuffles, evaluator: Evaluator, fitted: Layout) -> None:
        super().__init__(shuffles, [evaluator])
        self._outputs = _positions(fitted, evaluator.layout)

    def evaluate(self, arrangements: Array, log: Log) -> Array:
        batches = [self.batch(arrangements, label) for label in range(len(self._places))]
        return self.evaluators[0].evaluate(batches, log)[:, self._outputs]


def _positions(fitted: Layout, pooled: Layout) -> list[int]:
    """Where each of the `fitted` outputs lies among those of the pooled rows."""
    if not (fitted.shape or pooled.shape):
        return [0]
    positions = {key: j for j, key in enumerate(pooled.keys)}
    if lacking := [j for j, key in enumerate(fitted.keys) if key not in positions]:
        raise ValueError(
            f"The statistic has no output {fitted.mention(lacking)} once the rows are mixed, so "
            "that cannot be compared between shuffles. Give its outputs names that do not depend "
            "on the rows, or use p_value."
        )
    return [positions[key] for key in fitted.keys]


def among_levels(problem: Problem, inputs: Inputs, key: int, most: int) -> Null:
    """Rows or clusters exchange their levels of ``by``."""
    by_level = cast(ByLevel, problem.statistic)
    (sample,) = problem.samples
    level_of_row = sample.own_rows_of(by_level.codes)
    clusters = pooling.clusters_of(sample)
    levels = level_of_row if clusters is None else labels.value_of_each(level_of_row, clusters)
    if levels is None:
        raise ValueError(
            "by varies within a cluster, but a permutation test moves whole clusters between "
            "levels. If the levels were assigned at random within each cluster, pass the clusters "
            "as strata instead of groups. Otherwise use contrast and p_value."
        )
    pooled = pooling.of_rows(sample, np.arange(sample.n_rows), clusters)

    def bind(pooled: Sample) -> Evaluator:
        return by_level.statistic._bind([pooled], replace(problem.options, whole=Whole(pooled)))

    names = containers.column_names(sample.X) or ()
    visible = [name for name in inputs.get("named", {}).get("by", []) if name in names]
    if visible and Code.CALLABLE in problem.evaluator.runs:
        first_rows = np.unique(level_of_row, return_index=True)[1]
        evaluators = [bind(_relabelled(pooled, visible, row)) for row in first_rows]
    else:
        evaluators = [bind(pooled)] * len(by_level.keys)
    shuffles = Shuffles(levels, pooling.strata_of(sample), key, most)
    return OutputsPerLabel(shuffles, evaluators, cast(Stack, problem.evaluator))


def _relabelled(pooled: Sample, names: Sequence[object], row: int) -> Sample:
    """`pooled`, with the ``by`` columns of every row set to those of one `row`.

    A user's function can see those columns, so they must show the level that it is called for.
    """
    source = containers.take(pooled.X, np.full(pooled.n_rows, row))
    X = containers.take(pooled.X, np.arange(pooled.n_rows))
    for name in names:
        X = containers.with_column(X, columns.position(X, name, "by"), source)
    return replace(pooled, X=X)


def among_models(problem: Problem, key: int, most: int) -> Null:
    """Within each row or cluster, the models exchange their predictions.

    The rows are written out once for each model. The copies of a unit then form a stratum.
    """
    by_model = cast(ByModel, problem.statistic)
    (sample,) = problem.samples
    predictions = [sample.own_rows_of(y) for y in by_model.predictions.values()]
    n_models = len(predictions)
    clusters = pooling.clusters_of(sample)
    if clusters is not None:
        clusters = np.add.outer(sample.n_units * np.arange(n_models), clusters).ravel()
    y = pooling.concatenate(predictions, predictions[0], "the models' predictions")
    pooled = pooling.of_rows(sample, np.tile(np.arange(sample.n_rows), n_models), clusters, y=y)
    first_model = pooling.with_observed(pooled, np.arange(sample.n_units))
    evaluator = by_model.statistic._bind([first_model], problem.options)
    models, units = np.divmod(np.arange(pooled.n_units), sample.n_units)
    shuffles = Shuffles(models, units, key, most)
    return OutputsPerLabel(shuffles, [evaluator] * n_models, cast(Stack, problem.evaluator))


def among_samples(problem: Problem, inputs: Sequence[Inputs], key: int, most: int) -> Null:
    """The samples of ``fit_samples`` exchange their rows or clusters."""
    samples = problem.samples
    designs = {
        "groups": [sample.is_clustered for sample in samples],
        "strata": [one["strata"] is not None for one in inputs],
        "sample_weight": [sample.weights is not None for sample in samples],
    }
    for name, is_given in designs.items():
        if any(is_given) and not all(is_given):
            raise ValueError(
                f"Only some of the samples have {name}, so their rows are not exchangeable. Give "
                f"{name} for every sample, or use p_value."
            )
    sizes = [sample.n_units for sample in samples]
    sample_of_unit = np.repeat(np.arange(len(samples)), sizes)
    views = [
        pooling.with_observed(_pooled(samples, sample), np.flatnonzero(sample_of_unit == k))
        for k, sample in enumerate(samples)
    ]
    shuffles = Shuffles(sample_of_unit, _shared_strata(samples, inputs), key, most)
    return LabelsAsSamples(shuffles, problem.bind(views), problem.evaluator.layout)


def _pooled(samples: Sequence[Sample], like: Sample) -> Sample:
    """The rows of all the `samples`, in the container of one. No cluster spans two samples."""
    edges = np.cumsum([0, *(sample.n_units for sample in samples)])
    clusters = None
    if like.is_clustered:
        clusters = np.concatenate([one.units + edges[k] for k, one in enumerate(samples)])
    weights = None
    if like.weights is not None:
        weights = np.concatenate([cast(Array, sample.weights) for sample in samples])
    index = None
    if all(sample.index is not None for sample in samples):
        first, *rest = (sample.index_at(np.arange(sample.n_rows)) for sample in samples)
        index = first.append(rest)
    return replace(
        like,
        X=pooling.concatenate([sample.X for sample in samples], like.X, "the samples"),
        strata=edges[[0, -1]],
        draws=edges[-1:],
        origin=None,
        weights=weights,
        unit_of_row=clusters,
        index=index,
    )


def _shared_strata(samples: Sequence[Sample], inputs: Sequence[Inputs]) -> Array:
    """The stratum of each pooled unit. Samples share the strata that have the same label."""
    if inputs[0]["strata"] is None:
        return np.zeros(sum(sample.n_units for sample in samples), np.intp)
    numbers: dict[object, int] = {}
    strata = []
    for sample, given in zip(samples, inputs, strict=True):
        levels = labels.encode(sample.own_rows_of(given["strata"]))
        shared = np.array([numbers.setdefault(label, len(numbers)) for label in levels.keys])
        of_row = shared[levels.codes]
        if sample.is_clustered:
            strata.append(of_row[np.unique(sample.units, return_index=True)[1]])
        else:
            strata.append(of_row)
    return np.concatenate(strata)
