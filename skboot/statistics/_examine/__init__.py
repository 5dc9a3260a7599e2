"""Finds the kind of a callable's outputs, by calling it on rows that are made up for tests.

A change of units cannot alter the result of any test. "Examining a callable" in
``docs/internals.md`` lists them.
"""

from dataclasses import replace

import numpy as np

from skboot._common.typing import Array
from skboot._kinds import Kind, Opaque, Share, share_cells
from skboot.statistics._base import Code, Evaluator, unexamined
from skboot.statistics._examine.calls import Calls
from skboot.statistics._examine.cells import with_cells
from skboot.statistics._examine.degenerate import Degenerate
from skboot.statistics._examine.events import MOST_EVENTS, with_unseen_events
from skboot.statistics._examine.quantiles import as_quantiles

__all__ = ["MOST_CALLS", "MOST_EVENTS", "Calls", "Degenerate", "examine", "with_unseen_events"]

MOST_CALLS = 90
"""The most calls that the examination of one callable makes."""
_FURTHER_SINGLES = 40
"""The number of further single rows that estimate the trials of a share that never varies."""
_N_ON_LATTICE = 10
"""The number of samples, the data and then resamples, that must give whole successes."""


def examine(evaluator: Evaluator, answers: dict[str, Array]) -> list[Kind]:
    """The kind of each output. `answers` keeps what the calls gave, so none is made twice."""
    calls = Calls(evaluator, answers, MOST_CALLS)
    if Code.MODEL in evaluator.runs:  # Few models can be fitted to degenerate rows.
        return with_unseen_events(calls, unexamined(evaluator))
    degenerate = Degenerate.of(calls)
    kinds = degenerate.kinds(evaluator.estimate)
    kinds = with_cells(calls, degenerate, kinds)
    kinds = as_quantiles(calls, degenerate, kinds)
    kinds = [_as_share_of_all(calls, degenerate, j, kind) for j, kind in enumerate(kinds)]
    kinds = [_as_assumed_share(calls, degenerate, j, kind) for j, kind in enumerate(kinds)]
    return with_unseen_events(calls, kinds)


def _is_whole(count: float) -> bool:
    return bool(abs(count - np.rint(count)) < 1e-4)


def _as_share_of_all(calls: Calls, degenerate: Degenerate, j: int, kind: Kind) -> Kind:
    """The kind of a share in which every row is a trial, if output j is one, or else `kind`.

    Single rows give such a share one of two values, and n rows one of n + 1 evenly spaced ones.
    """
    sample, *others = calls.samples
    estimate = calls.evaluator.estimate[j]
    low, high = kind.extremes
    is_two_valued = np.isin(degenerate.singles[:, j], kind.extremes).all() and low < estimate < high
    if not (isinstance(kind, Opaque) and is_two_valued) or others or sample.weights is not None:
        return kind
    share = (estimate - low) / (high - low)
    if not _is_whole(share * len(sample.original().positions)):
        return kind
    for b in range(_N_ON_LATTICE):
        n_rows = len(calls.resample(b)[0].positions) if sample.is_clustered else sample.n_draws
        if not _is_whole((calls.on_resample(b)[j] - low) / (high - low) * n_rows):
            return kind
    trials = sample.effective_size(np.ones(sample.n_rows))
    cells = share_cells(sample, estimate, sample.resample_rows, (low, high))
    return kind.as_kind(Share, bounds=(low, high), ends=(low, high), trials=trials, cells=cells)


def _as_assumed_share(calls: Calls, degenerate: Degenerate, j: int, kind: Kind) -> Kind:
    """The kind of a share if output j is always 0 or always 1, or else `kind`.

    An example is the share of rows beyond a threshold that none passes. Its trials are the rows
    that give the same value by themselves.
    """
    estimate = calls.evaluator.estimate[j]
    sample, *others = calls.samples
    singles = degenerate.singles[:, j]
    is_candidate = isinstance(kind, Opaque) and not kind.cells and calls.is_still[j]
    if not is_candidate or others or estimate not in (0, 1) or sample.is_constant:
        return kind
    if (singles != estimate).any():
        rows = np.unique(np.linspace(0, sample.n_rows - 1, _FURTHER_SINGLES).astype(int))
        more = [calls.on_single([row]) for row in rows[: calls.n_left]]
        singles = np.array(more)[:, j] if more else singles
    if not np.isin(singles[~np.isnan(singles)], (0, 1)).all():
        return kind
    trials = (singles == estimate).mean() * sample.effective_size(np.ones(sample.n_rows))
    if not trials:
        return kind
    share = Share(bounds=(0.0, 1.0), trials=trials, cells=share_cells(sample, estimate, trials))
    return replace(share, is_assumed=bool((singles == estimate).all()))
