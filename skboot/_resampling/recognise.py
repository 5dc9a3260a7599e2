"""Finds out what a callable does not declare: its extremes, or that it is a quantile or a share."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skboot._inference.jackknife import Jackknife
from skboot._log import Log
from skboot._parallel import Runner
from skboot._resampling import jackknife
from skboot._resampling.run import on_counts
from skboot._sample import Sample, containers
from skboot._typing import Array
from skboot.schemes._iid import Independent
from skboot.statistics._base import Evaluator
from skboot.statistics._order import QuantileEvaluator
from skboot.statistics._sums import SumEvaluator

_PROBES, _MOST_ALONE = 128, 500
_HUGE = 1e6
_MOST_STEPS = 0.4
"""A quantile's jackknife takes fewer values than this share of its pieces."""


def _pairs(sample: Sample, seed: int) -> tuple[Array, Array]:
    """Two units of each stratum for each probe, and the copies of each: shape (2, n_strata)."""
    shares = np.random.default_rng(seed).random((_PROBES, 2, len(sample.draws)))
    shares[::4, 1] = shares[::4, 0]
    copies = np.array([sample.draws // 2, sample.draws - sample.draws // 2], np.int32)
    return (sample.strata[:-1] + shares * np.diff(sample.strata)).astype(int), copies


@dataclass(frozen=True)
class _Extremes:
    evaluator: Evaluator

    def __call__(self, start: int, stop: int) -> list[Array]:
        matrices, rows = [], np.arange(stop - start)[:, np.newaxis]
        for number, sample in enumerate(self.evaluator.samples):
            units, copies = _pairs(sample, number)
            matrices.append(np.zeros((stop - start, sample.n_units), np.int32))
            for k in range(2):
                matrices[-1][rows, units[start:stop, k]] += copies[k]
        return matrices


def extremes(evaluator: Evaluator, runner: Runner) -> Array:
    """The least and the greatest value on resamples of one or two distinct rows.

    Those drive a variance to 0, a correlation to -1 or 1, and a proportion to 0 or 1.
    """
    if isinstance(evaluator, SumEvaluator) and evaluator.is_streamed:  # It needs no count vectors.
        units, copies = _pairs(evaluator.sample, 0)
        sums = (evaluator.features[:, units] * copies).sum(axis=(2, 3))
        with np.errstate(all="ignore"):
            values = evaluator.values(evaluator.arguments(sums, copies.sum()))
    else:
        values = on_counts(evaluator, _Extremes(evaluator), _PROBES, runner, Log())
        # A correlation is 1 or -1 on two rows. On one it is 0 / 0, which rounding may make huge.
        is_correlation = np.isclose(np.abs(values), 1).mean(axis=0) > 0.5
        values = np.where(is_correlation & (np.abs(values) > _HUGE), np.nan, values)
    return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])


def quantile(
    sample: Sample, found: Jackknife, j: int, estimate: float
) -> tuple[Array, Array, float] | None:
    """`Trait.order` of the built-in quantile with this estimate and this jackknife, if any."""
    values = found.values[:, j]
    if not 1 < len(np.unique(values)) <= max(_MOST_STEPS * len(values), 3):
        return None
    for column in containers.columns(sample.X):
        if (
            column.ndim > 1
            or column.dtype.kind not in "iuf"
            or not column.min() < estimate < column.max()
        ):
            continue
        order = np.argsort(column)
        ranks = np.r_[0, sample.own_counts[sample.units[order]].cumsum()]
        r = column[order].searchsorted(estimate)
        a, b = column[order[r - 1 : r + 1]].astype(float)
        for q in (0.5, (ranks[r] - 1 + (estimate - a) / (b - a)) / (ranks[-1] - 1)):
            twin = QuantileEvaluator(sample, column.astype(float), "", q)
            design = Independent(twin.samples[0], 0)
            same = jackknife.delete(twin, 0, design, Runner(), Log(), found.is_grouped).values[:, 0]
            if np.allclose([*same, *twin.estimate], [*values, estimate], 0, 1e-4 * np.ptp(values)):
                return twin.traits[0].order
    return None


def _alone(units: Array, n_units: int, start: int, stop: int) -> list[Array]:
    return [(units[start:stop, np.newaxis] == np.arange(n_units)).astype(np.int32)]


def trials(evaluator: Evaluator, runner: Runner) -> Array:
    """For each output, how many units give its estimate by themselves, as a share's trials do.

    It takes the place of the jackknife, which says nothing of an output that never varies.
    """
    (sample,) = evaluator.samples
    units = np.linspace(0, sample.n_units - 1, min(sample.n_units, _MOST_ALONE)).astype(int)
    values = on_counts(evaluator, partial(_alone, units, sample.n_units), len(units), runner, Log())
    is_share = (np.isnan(values) | (values == 0) | (values == 1)).all(axis=0)
    if sample.is_constant:  # The variance of equal heights is 0, and is no share.
        first = [column[0] for column in containers.columns(sample.X) if column.dtype.kind in "iuf"]
        is_share &= np.isin(first, (0, 1)).all()
    agrees = np.average(values == evaluator.estimate, 0, sample.own_counts[units])
    return is_share * agrees * sample.own_counts.sum() * (sample.weights is None)
