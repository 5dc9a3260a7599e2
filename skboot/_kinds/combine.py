"""The kind of a function of several outputs, from the kinds of those outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skboot._common.typing import Array
from skboot._kinds.cells import N_DRAWS, Cells, CountModel
from skboot._kinds.kinds import (
    REAL,
    Bounds,
    Constant,
    Counts,
    Events,
    Kind,
    Opaque,
    Quantile,
    Rough,
    Share,
    Smooth,
)

Combiner = Callable[[Array], Array]
"""Maps the inputs' values, of shape (n_points, n_inputs), to the output's."""

_REACHES = (1e30, 1e60)
"""Two ever larger stand-ins for infinity, at which the range of a function is probed."""
_MULTIPLES = np.array([1, -0.5, -4, -32])
"""The multiples of each input's estimate at which the function is also tried."""


def combine(
    kinds: Sequence[Kind],
    estimates: Array,
    function: Combiner,
    n_draws: int = N_DRAWS,
    are_apart: bool = False,
) -> Kind:
    """The kind of a `function` of outputs of the given `kinds`.

    It is as smooth as the least smooth input, and a function of counts if they all are. The inputs
    `are_apart` if each is of its own sample or level.
    """
    kinds = [_in_units_of(kinds, *pair) for pair in zip(kinds, estimates, strict=True)]
    varying = [kind for kind in kinds if not isinstance(kind, Constant)]
    is_average = all(kind.is_average for kind in varying)
    pairs = list(zip(kinds, estimates, strict=True))
    bounds = [
        (value, value) if isinstance(kind, Constant) else kind.bounds for kind, value in pairs
    ]
    extremes = [_narrower(kind.extremes, ends) for kind, ends in zip(kinds, bounds, strict=True)]
    with np.errstate(all="ignore"):
        shared = Kind(
            bounds=_image(function, estimates, bounds),
            is_average=is_average,
            extremes=_image(function, estimates, extremes) if is_average else REAL,
            cells=_count_model(kinds, estimates, function, n_draws),
            has_constant_sample=any(kind.has_constant_sample for kind in kinds),
        )
    if not varying:
        return shared.as_kind(Constant)
    if any(isinstance(kind, Quantile | Rough) for kind in varying):
        quantiles = [kind for kind in varying if isinstance(kind, Quantile)]
        of_quantiles = function if are_apart and len(quantiles) == len(kinds) else None
        quantiles += [one for kind in varying if isinstance(kind, Rough) for one in kind.quantiles]
        return shared.as_kind(Rough, quantiles=tuple(quantiles), of_quantiles=of_quantiles)
    if any(isinstance(kind, Opaque) for kind in varying):
        return shared.as_kind(Opaque)
    are_counts = all(isinstance(kind, Counts | Events) for kind in varying)
    return shared.as_kind(Counts if are_counts else Smooth)


def _in_units_of(others: Sequence[Kind], kind: Kind, estimate: float) -> Kind:
    """A callable that never varied was only assumed to be a share, and shows no units of its own.

    It takes those of the shares that it is combined with. Beside anything else it is a constant.
    """
    if not (isinstance(kind, Share) and kind.is_assumed and kind.cells) or kind.cells.is_fractional:
        return kind
    if not all(isinstance(other, Share) for other in others):
        return Constant(has_constant_sample=True)
    known = (one.ends for one in others if isinstance(one, Share) and not one.is_assumed)
    ends = next((ends for ends in known if estimate in ends), None)
    if ends is None:
        return kind
    with_row = (estimate * kind.trials + np.array(ends)) / (kind.trials + 1)
    cells = CountModel.of(Cells(kind.cells.inputs[0].population, estimate, with_row))
    bounds = min(ends), max(ends)
    return replace(kind, bounds=bounds, ends=ends, cells=cells)


def _narrower(first: Bounds, second: Bounds) -> Bounds:
    return max(first[0], second[0]), min(first[1], second[1])


def _image(function: Combiner, centre: Array, ranges: Sequence[Bounds]) -> Bounds:
    """The least and the greatest value of `function` while each input is within its range.

    An end that keeps moving as the inputs go further out, or nearer to zero, is infinite.
    """
    if not len(centre):
        return REAL
    value = function(centre[np.newaxis].astype(float))[0]
    near, far = (_values_seen(function, centre, ranges, reach) for reach in _REACHES)
    ends = []
    for first, second, otherwise in zip(near, far, REAL, strict=True):
        slack = 1e-12 * abs(first if np.isinf(value) else value - first)
        is_settled = abs(second - first) <= slack < np.inf
        ends.append(otherwise if not is_settled else 0.0 if abs(second) <= slack else second)
    return ends[0], ends[1]


def _values_seen(
    function: Combiner, centre: Array, ranges: Sequence[Bounds], reach: float
) -> Bounds:
    """The function's range over some test points, which is exact if it is monotone in each input.

    Each input is moved alone to its ends and to either side of zero, where poles lie. Then all are
    moved together: in the direction that lowers the value, in the other, and to zero. An end that
    some point in between passes is no end.
    """
    scales = np.where(np.isfinite(centre) & (centre != 0), np.abs(centre), 1.0)
    low, high = np.clip(np.transpose(ranges), -reach * scales, reach * scales)
    corners = np.array([low, high, np.clip(0, low, high)])
    at_ends = []
    between = []
    for i in range(len(centre)):
        points = np.tile(centre.astype(float), (4 + len(_MULTIPLES), 1))
        tiny = scales[i] / reach
        steps = [low[i], high[i], -tiny, tiny, *(_MULTIPLES * centre[i])]
        points[:, i] = np.clip(steps, low[i], high[i])
        values = function(points)
        at_ends.append(values[:4])
        between.append(values[4:])
        at_low, at_high, _, _, at_centre, *_ = values
        if at_low > at_high or at_low > at_centre or at_centre > at_high:
            corners[:2, i] = high[i], low[i]
    extreme = np.concatenate([*at_ends, function(corners)])
    least = float(np.fmin.reduce(extreme))
    greatest = float(np.fmax.reduce(extreme))
    others = np.concatenate(between)
    low = -np.inf if (others < least).any() else least
    high = np.inf if (others > greatest).any() else greatest
    return low, high


@dataclass(frozen=True)
class _Composed:
    """A function of outputs, as a function of the inputs of those that have a count model."""

    models: Sequence[CountModel | None]
    estimates: Array
    function: Combiner

    def __call__(self, values: Array) -> Array:
        points = np.tile(self.estimates.astype(float), (len(values), 1))
        start = 0
        for i, model in enumerate(self.models):
            if model:
                stop = start + len(model.inputs)
                points[:, i] = model.function(values[:, start:stop])
                start = stop
        return self.function(points)


def _count_model(
    kinds: Sequence[Kind], estimates: Array, function: Combiner, n_draws: int
) -> CountModel | None:
    models = [kind.cells for kind in kinds]
    known = [model for model in models if model]
    if not known:
        return None
    return CountModel(
        [cells for model in known for cells in model.inputs],
        _Composed(models, estimates, function),
        min(n_draws, *(model.n_draws for model in known)),
    )
