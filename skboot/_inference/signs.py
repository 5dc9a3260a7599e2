"""Reverses the sign of some outputs, as scikit-learn's scorers do for a loss.

The statistic stays the loss itself, so its limits are the mirror image of those that it would have.
"""

from dataclasses import dataclass, replace

import numpy as np

from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._inference.mapped import map_result
from skboot._inference.marginal import Marginal, Sampled
from skboot._inference.providers import Pivots
from skboot._inference.result import Result
from skboot._inference.rule import Rule
from skboot._inference.transform import Transform


@dataclass(frozen=True)
class _Mirror(Pivots):
    """The nested resamples of the `unsigned` result, which a derived result would refuse."""

    unsigned: Result
    signs: Array

    def has_pivot(self, j: int) -> bool:
        return False

    def studentized(self, j: int) -> Rule:
        assert self.unsigned.pivots is not None
        rule = self.unsigned.pivots.studentized(j)
        return replace(rule, origin=self.signs[j] * rule.origin, slope=self.signs[j] * rule.slope)

    def calibration(self, j: int) -> Marginal:
        assert self.unsigned.calibration is not None
        levels = self.unsigned.calibration(j)
        assert isinstance(levels, Sampled)
        return levels if self.signs[j] > 0 else Sampled(1 - levels.sorted)


def with_signs(result: Result, signs: Array) -> Result:
    """A sampled `result` with each output multiplied by its sign."""
    if (signs > 0).all():
        return result
    own = np.arange(len(signs))[:, np.newaxis]
    transform = Transform(lambda values, log: values * signs + 0.0, result.layout, True, own)
    mirror = _Mirror(result, signs)
    return replace(
        map_result(result, transform, Log()),
        pivots=mirror,
        calibration=mirror.calibration,
        failures=result.failures,
        failure_hint=result.failure_hint,
        source=result.source,
    )
