"""Which null hypothesis a fit's arguments describe, if any."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._inference.transform import Transform
from skboot._permutation import labels, pairings
from skboot._permutation.base import Null
from skboot._permutation.p_values import Shuffled
from skboot._resampling.problem import Problem
from skboot._resampling.sampled import SampledSource
from skboot._running.parallel import Runner
from skboot._sample import Dependence, Inputs, Sample, subkey

_EXCHANGEABLE = Dependence.STRATA | Dependence.CLUSTERS | Dependence.RESIZED
_NOT_SHUFFLED = {
    Dependence.CROSSED: "two-way clusters, since a shuffle would break up those of one way",
    Dependence.FINITE: "a population_size, since shuffles do not know what share was sampled",
    Dependence.RANDOM_SIZE: 'scheme="poisson", since shuffles keep the numbers of rows fixed',
}
_SHUFFLE_STREAM = 1000
"""Names the stream of the shuffles, which is independent of the resamples'."""


def shuffle(
    source: SampledSource, inputs: Sequence[Inputs], most: int, log: Log, function: Transform | None
) -> Shuffled:
    """A fit's outputs on its data and on up to `most` shuffles, or a `function` of them."""
    _check_design(source.dependence)
    source.watch.check()
    # The fit has reported what the statistic says about the data themselves.
    with gather_warnings(Log()), np.errstate(all="ignore"):
        null = _null_of(source.problem, inputs, most)
    runner = source.problem.runner
    if function is None:
        return _run(null, runner, log)
    are_pairs = function.inputs is not None and function.inputs.shape[1] == 2
    if are_pairs and isinstance(null, labels.OutputsPerLabel) and len(null.evaluators) > 2:
        return _pair_by_pair(null, function, runner, log)
    return _run(null, runner, log).map(function, log)


def _run(null: Null, runner: Runner, log: Log) -> Shuffled:
    with gather_warnings(Log()), np.errstate(all="ignore"):
        (observed,) = null.evaluate(null.shuffles.own[np.newaxis].copy(), log)
    values = null.distribution(len(observed), runner, log)
    return Shuffled.of(observed, values, null.shuffles.is_exact)


def _pair_by_pair(
    null: labels.OutputsPerLabel, pairs: Transform, runner: Runner, log: Log
) -> Shuffled:
    """A comparison of two levels or models shuffles only those, since the others may differ."""
    assert pairs.inputs is not None and pairs.operation is not None
    label_of_output = null.label_of_output
    by_labels = defaultdict(list)
    for j, compared in enumerate(label_of_output[pairs.inputs].tolist()):
        by_labels[tuple(sorted(compared)) if compared[0] != compared[1] else None].append(j)

    size = pairs.layout.size
    found = Shuffled.of(np.empty(size), np.full((null.shuffles.size, size), np.nan), False)
    with runner.bar(len(by_labels), "pairs") as advance:
        for two, some in by_labels.items():
            # Two outputs of one level or model have no shuffles but those of all.
            own = null if two is None else null.between(*two)
            outputs = np.flatnonzero(np.isin(label_of_output, two or label_of_output))
            inputs = outputs.searchsorted(pairs.inputs[some])
            compare = Transform.elementwise(pairs.operation, inputs, pairs.layout)
            part = _run(own, replace(runner, progress=False), log).map(compare, log)
            found.observed[some] = part.observed
            found.null[: len(part.null), some] = part.null
            found.is_exact[some] = part.is_exact
            found.sizes[some] = part.sizes
            advance(1)
    return found._replace(null=found.null[: found.sizes.max()])


def _check_design(dependence: Dependence) -> None:
    for flag, cause in _NOT_SHUFFLED.items():
        if flag in dependence:
            raise ValueError(f"A permutation test cannot allow for {cause}. Use p_value.")
    if dependence not in _EXCHANGEABLE:
        raise ValueError(
            "A permutation test needs rows or clusters that are exchangeable. This fit's scheme "
            "allows for more, such as a time series or a regression's errors, and shuffling would "
            'destroy that dependence. Use p_value, or scheme="iid" if the rows are independent.'
        )


def _null_of(problem: Problem, inputs: Sequence[Inputs], most: int) -> Null:
    """The null, with up to `most` shuffles. One that does not exist is refused with the reason."""
    for sample in problem.samples:
        _check_units(sample)
    key = subkey(problem.options.key, _SHUFFLE_STREAM)
    has_levels = inputs[0].get("by") is not None
    has_models = bool(inputs[0].get("predictions"))
    if has_levels and has_models:
        raise ValueError(
            "With both by and a dict y, a permutation test could shuffle the levels or the models, "
            "which are different hypotheses. Fit with one of them, or use contrast and p_value."
        )
    if has_levels:
        null = labels.among_levels(problem, inputs[0], key, most)
    elif has_models:
        null = labels.among_models(problem, key, most)
    elif len(inputs) > 1:
        null = labels.among_samples(problem, inputs, key, most)
    elif problem.samples[0].y is not None:
        null = pairings.of_y_against_x(problem, key, most)
    else:
        raise ValueError(
            "A permutation test needs something to shuffle, but this statistic is of one sample "
            "with no y. Use fit(X, by=labels) or fit_samples(a, b) to compare groups, or "
            "fit(x, y) to test an association. To test the statistic's value, use p_value."
        )
    if null.shuffles.size == 1:
        raise ValueError(
            "No shuffle changes these data: there is only one level or model, or no stratum holds "
            "two levels, samples or units to exchange. Shuffles stay within strata, so pass as "
            "strata only the blocks within which labels could have been exchanged, and not the "
            "labels themselves."
        )
    return null


def _check_units(sample: Sample) -> None:
    if sample.is_distribution:
        raise ValueError(
            'weight_type="probability" makes the rows a distribution, so there are no '
            "observations to shuffle. Fit the observations themselves."
        )
    if sample.mass is not None:
        raise ValueError(
            f"The frequencies add up to {sample.mass.sum():,} rows, which are too many to write "
            "out and shuffle. For a table of counts, use scipy.stats.chi2_contingency."
        )
