"""Makes the result of a function of another result's outputs."""

import contextlib
import functools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._inference.derived_ranks import ranks_among
from skboot._inference.inputs import ParentOutputs
from skboot._inference.mapped_providers import (
    NEEDS_MORE,
    MappedJackknives,
    MappedJoint,
    MappedOutputs,
    MappedPivots,
)
from skboot._inference.marginal import Atoms, Marginal, Sampled
from skboot._inference.monotone import Monotone, rises
from skboot._inference.providers import refusal
from skboot._inference.result import Followed, Result
from skboot._inference.rules import rules_of
from skboot._inference.ties import EPS, Rounding
from skboot._inference.trained import TrainedResult, add_training
from skboot._inference.transform import Transform
from skboot._kinds import Constant
from skboot.exceptions import TooManyResamplesError

_MOST_CELLS = 20_000_000
"""The most values of an exact fit, over all its outputs, that a vectorized function is given."""
_MOST_CALLS = 400_000
"""The most resamples of an exact fit on which any other function is called."""
_MOST_DELETIONS = 2000
"""The most jackknife deletions for a user's function, which is called once on each."""
_USUAL_LEVELS = np.array([0.025, 0.975])
_COMPARED = 16
"""The rough number of replicates on which a monotone function of one output is confirmed."""


def map_result(parent: Result, transform: Transform, log: Log) -> Result:
    """A function of the outputs, on the same resamples. A bias correction does not carry over."""
    if isinstance(parent, TrainedResult):
        return _map_trained(parent, transform, log)
    if parent.path is not None:
        parent = replace(parent, path=None, path_error=None, depth=0)
    most = _MOST_CELLS // parent.layout.size if transform.is_vectorized else _MOST_CALLS
    arguments, probabilities = _listed(parent, most)
    inputs = ParentOutputs(parent, transform)
    values = transform(arguments, log)
    estimate, reference = transform(np.array([parent.estimate, parent.reference]))
    values[:, np.isnan(estimate)] = np.nan
    _fail_with_inputs(values, arguments, inputs)

    joint = None
    rounding = _rounding(parent)
    marginals: list[Marginal]
    if probabilities is None:
        marginals = [*Sampled.of_columns(values, [rounding] * len(estimate))]
    else:
        joint = MappedJoint(values, probabilities, parent.joint.left_out if parent.joint else 0.0)
        marginals = [Atoms(column, probabilities, rounding, joint.left_out) for column in values.T]
    if parent.is_population:
        estimate = reference = np.concatenate([m.quantile(np.array([0.5])) for m in marginals])

    deletions = math.inf if transform.is_vectorized else _MOST_DELETIONS
    jackknives = MappedJackknives(inputs, estimate, marginals, deletions)
    return Result(
        transform.layout,
        estimate,
        reference,
        marginals,
        MappedOutputs(inputs, estimate, marginals, ranks_among(inputs, arguments, values)),
        parent.algorithm,
        parent.n_resamples,
        None if parent.replicates is None else values,
        n_buckets=parent.n_buckets,
        jackknives=jackknives if parent.jackknives else None,
        pivots=MappedPivots(inputs),
        joint=joint,
        calibration=_refuse_calibration,
        failures=jackknives.failures,
        followed=functools.cache(partial(_followed, inputs, arguments, values)),
        on_failure=parent.on_failure,
    )


def _map_trained(parent: TrainedResult, transform: Transform, log: Log) -> Result:
    """The function of each repeat, which gives the new outputs a training term of their own."""
    first = map_result(parent.first, transform, log)
    assert parent.first.replicates is not None and first.replicates is not None
    estimate = transform(parent.estimate[np.newaxis])[0]
    followed = partial(
        _followed, ParentOutputs(parent, transform), parent.first.replicates, first.replicates
    )
    result = add_training(first, parent.training.map(transform), estimate)
    return replace(result, followed=functools.cache(followed))


def _refuse_calibration(j: int) -> Marginal:
    raise refusal("calibrated", NEEDS_MORE)


def _listed(parent: Result, most: float) -> tuple[Array, Array | None]:
    """The outputs on every resample, and for an exact fit their probabilities."""
    if parent.replicates is not None:
        return parent.replicates, None
    try:
        values, probabilities = zip(*parent.chunks(most), strict=True)
        return np.concatenate(values), np.concatenate(probabilities)
    except TooManyResamplesError as error:
        reason = error
    with contextlib.suppress(TooManyResamplesError):
        if parent.layout.size == 1 and len((atoms := parent.marginals[0].atoms())[0]) <= most:
            failed = parent.failure_rate
            return np.r_[atoms[0], np.nan][:, np.newaxis], np.r_[atoms[1] * (1 - failed), failed]
    raise TooManyResamplesError(
        f"An exact derived result needs all the outputs on every resample. {reason} Sample with "
        'MonteCarloBootstrap or fallback="monte_carlo". To stay exact, fit the composed statistic '
        "itself: Difference or Ratio with fit_samples for independent groups, or the mean of each "
        "row's difference for paired means, such as two accuracies. For a monotone function of one "
        "output, apply it to that output's limits."
    )


def _fail_with_inputs(values: Array, arguments: Array, inputs: ParentOutputs) -> None:
    """Where an input is missing so is the output, although pandas would skip it in a mean."""
    if inputs.transform.is_vectorized or not inputs.parent.failure_rate.any():
        return
    is_missing = np.isnan(arguments)
    for j, column in enumerate(values.T):
        column[is_missing[:, inputs.of(j)].any(axis=1)] = np.nan


def _rounding(parent: Result) -> Rounding:
    """A difference keeps the rounding errors of its terms, however small it is itself."""
    varying = (m for m in parent.marginals if m.moments.sd > 0 and not m.is_point)
    errors = (np.ptp(m.ties.around(np.array(m.moments.mean))) / m.moments.sd for m in varying)
    return Rounding(of_spread=2048 * EPS + min(max(errors, default=0.0), 1e-3))


def _followed(inputs: ParentOutputs, arguments: Array, values: Array, j: int) -> Followed | None:
    """The output of which j is a monotone function, over its replicates or up to a pole."""
    parent = inputs.parent
    read = inputs.of(j)
    is_varying = [
        not (parent.marginals[i].is_point and isinstance(parent.outputs.kind(i), Constant))
        for i in read
    ]
    if sum(is_varying) != 1:
        return None
    i = int(read[is_varying][0])
    order = np.argsort(arguments[:, i])[: np.count_nonzero(~np.isnan(arguments[:, i]))]
    x = arguments[order, i]
    y = values[order, j]
    rules = rules_of(parent, i, "auto")
    limits = [rule.limits(_USUAL_LEVELS)[side] for side, rule in enumerate(rules)]
    seen = np.r_[x, limits, parent.estimate[i]]
    if np.isnan(seen).any():
        return None

    def along(x: Array) -> Array:
        return inputs.function(j)(np.where(is_varying, x[:, np.newaxis], parent.estimate[read]))

    found = Monotone.around(along, parent.estimate[i], seen, rules[0].bounds)
    if found is None:
        return None
    if any(found.poles):
        is_near = (found.x[0] <= x) & (x <= found.x[-1])
        x = x[is_near]
        y = y[is_near]
    some = slice(None, None, 1 + len(x) // _COMPARED)
    is_same = np.allclose(found(x[some]), y[some], 1e-9, 0)
    return Followed(parent, i, found) if is_same and rises(found.sign * y).all() else None
