"""Finds out what a callable does not declare, by tests that a change of units cannot alter."""

from dataclasses import replace

import numpy as np

from skboot._kinds import Kind, Opaque, Share, share_cells
from skboot._typing import Array
from skboot.statistics._base import Evaluator
from skboot.statistics._examine.calls import Calls
from skboot.statistics._examine.cells import with_cells
from skboot.statistics._examine.degenerate import Degenerate
from skboot.statistics._examine.quantiles import as_quantiles

__all__ = ["MOST_CALLS", "Calls", "Degenerate", "examine"]

MOST_CALLS = 90
_FURTHER_SINGLES = 40


def examine(evaluator: Evaluator, answers: dict[str, Array]) -> list[Kind]:
    """The kind of each output. `answers` keeps what the calls gave, so none is made twice."""
    calls = Calls(evaluator, answers, MOST_CALLS)
    degenerate = Degenerate.of(calls)
    kinds = degenerate.kinds(evaluator.estimate)
    kinds = with_cells(calls, degenerate, kinds)
    kinds = as_quantiles(calls, degenerate, kinds)
    return [_as_assumed_share(calls, degenerate, j, kind) for j, kind in enumerate(kinds)]


def _as_assumed_share(calls: Calls, degenerate: Degenerate, j: int, kind: Kind) -> Kind:
    """What is always 0 or always 1, as the share of rows beyond a threshold may be.

    Its trials are the rows that give that value by themselves.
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
