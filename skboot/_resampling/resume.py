"""Keeps replicates as they are drawn, so that a later fit draws only those that it lacks."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array
from skboot._resampling.problem import Problem
from skboot._resampling.run import check_replicates, task_on_draws
from skboot._running.parallel import Chunk, Task
from skboot._running.watch import is_close
from skboot.schemes._design import Draws

_MOST_PIECES = 32
"""Adjacent stored pieces are joined as long as the replicates make at least this many."""
_ABOVE_NOISE = 30
"""An estimate has changed if it moved by this many times the difference of two new calls."""

StoredPiece = tuple[int, Array, dict[str, Any]]
"""The number of a replicate, the values from there on, and the fields of their `Log`."""


def _stop(piece: StoredPiece) -> int:
    return piece[0] + len(piece[1])


def _log_of(pieces: Sequence[StoredPiece]) -> Log:
    log = Log()
    for _, _, fields in pieces:
        log.absorb(Log(**fields))
    return log


def _joined(pieces: Sequence[StoredPiece]) -> StoredPiece:
    values = np.concatenate([values for _, values, _ in pieces])
    return pieces[0][0], values, _log_of(pieces).fields()


def record(memo: Memo, problem: Problem, log: Log) -> None:
    """Note what a later fit needs, beside the replicates, to carry on from this finished one."""
    evaluator = problem.evaluator
    notes = {"names": list(evaluator.layout.names), "estimate": evaluator.estimate}
    memo.put(Entry.DRAWN, notes | {"log": log.fields()})
    memo.drop(Entry.UNFINISHED)


def inheritance(memo: Memo) -> dict[str, Any]:
    """What a new fit of the same problem takes from an earlier one, finished or not."""
    if (drawn := memo.get(Entry.DRAWN)) is None:
        return memo.get(Entry.UNFINISHED, {})
    pieces = [(0, memo.get(Entry.REPLICATES), drawn["log"])]
    return {"names": drawn["names"], "estimate": drawn["estimate"], "pieces": pieces}


@dataclass(frozen=True)
class _InPieces:
    """A task that runs another on some of the replicates that are `missing`."""

    task: Task[Array]
    missing: Array
    """Each row has the first of a run of missing replicates, and their number."""

    def __call__(self, start: int, stop: int, log: Log) -> list[StoredPiece]:
        pieces = []
        for first, count in self.missing.tolist():
            if (skipped := max(start, 0)) < (reached := min(stop, count)):
                with gather_warnings(own := Log(log.strict)):
                    values = self.task(first + skipped, first + reached, own)
                pieces.append((first + skipped, values, own.fields()))
            start -= count
            stop -= count
        return pieces


class Progress:
    """The replicates that have been drawn, in pieces that stay in `state` whatever interrupts."""

    def __init__(
        self, state: dict[str, Any], problem: Problem, draws: Sequence[Draws], is_strict: bool
    ) -> None:
        """Pieces that this fit would not draw are dropped."""
        names = list(problem.evaluator.layout.names)
        is_same = state.get("names") == names and not _has_changed(problem, state["estimate"])
        pieces = state["pieces"] if is_same else []
        # Under on_failure="raise" a failure is met again, so that it raises its own error.
        pieces = [piece for piece in pieces if not (is_strict and piece[2]["first_error"])]
        state.update(pieces=pieces, names=names, estimate=problem.evaluator.estimate)
        self._state = state
        self._problem = problem
        self._draws = draws
        self._is_strict = is_strict
        self._lock = threading.Lock()

    @property
    def _pieces(self) -> list[StoredPiece]:
        return self._state["pieces"]

    def _keeper(self, size: int) -> Callable[[Chunk], None]:
        """Short neighbours are joined, since each log may hold a count for every feature."""

        def keep(chunk: Chunk) -> None:
            with self._lock:
                kept = list[StoredPiece]()
                for piece in sorted([*self._pieces, *chunk.result], key=lambda piece: piece[0]):
                    follows = bool(kept) and _stop(kept[-1]) == piece[0]
                    if follows and _stop(piece) - kept[-1][0] <= size / _MOST_PIECES:
                        piece = _joined([kept.pop(), piece])
                    kept.append(piece)
                self._state["pieces"] = kept

        return keep

    def replicates(self, size: int) -> Array:
        """The first `size` of them. Only those that are missing are drawn."""
        evaluator = self._problem.evaluator
        check_replicates((size, evaluator.layout.size))
        firsts = np.array([0, *map(_stop, self._pieces)])
        stops = np.minimum([*(piece[0] for piece in self._pieces), size], size)
        missing = np.column_stack([firsts, stops - firsts])[stops > firsts]
        if len(missing):
            task, step = task_on_draws(evaluator, evaluator.evaluate, self._draws)
            chunks = self._problem.runner.map(
                _InPieces(task, missing),
                int(missing[:, 1].sum()),
                Log(self._is_strict),
                compiled=evaluator.compiled,
                step=step,
                on_finish=self._keeper(size),
            )
            for _ in chunks:
                pass
        return np.concatenate([values for _, values, _ in self._pieces])[:size]

    def log(self, size: int) -> Log:
        """The log of the first `size` replicates.

        A log cannot be divided, so a piece that goes further is drawn again if it logged anything.
        """
        empty = Log().fields()
        self._state["pieces"] = [
            piece for piece in self._pieces if _stop(piece) <= size or piece[2] == empty
        ]
        self.replicates(size)
        return _log_of(self._pieces)


def _has_changed(problem: Problem, then: Array) -> bool:
    """Whether the estimate has, by more than it does from one call to the next."""
    now = problem.evaluator.estimate
    if is_close(now, then, 0.0).all():
        return False
    with gather_warnings(Log()), np.errstate(invalid="ignore"):
        again = problem.bind(problem.samples).estimate
        return not is_close(now, then, _ABOVE_NOISE * abs(again - now) + 1e-12 * abs(now)).all()
