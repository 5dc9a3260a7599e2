"""Runs work in chunks: the one module that knows joblib and the progress bar."""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
import numpy as np
import sklearn
from joblib.parallel import get_active_backend

from skboot._log import Log, gather_warnings

T = TypeVar("T")
Task = Callable[[int, int, Log], T]
"""Does the items from start to stop, and reports trouble to the log."""

_BAR_DELAY = 2.0
# Short enough for Ctrl-C and an even finish, long enough to hide the cost of a dispatch.
_THREAD_CHUNK_SECONDS, _PROCESS_CHUNK_SECONDS = 0.015, 0.2
# Less remaining work than this is quicker inline. New processes must first import scikit-learn.
_WORTH_THREADS, _WORTH_WARM_PROCESSES, _WORTH_NEW_PROCESSES = 0.08, 0.5, 6.0
_SHORTEST_TIMING = 0.002
_POOL_IDLE_SECONDS = 250.0  # loky ends its workers after 300.
_ATTEMPTS = 3
_LOST_WORK = ("CancelledError", "FutureCancelledError", "FuturesCancelledError", "KilledWorker")
_pool_last_used = -np.inf


class _Shipment:
    """A task, with the scikit-learn configuration that it must run under."""

    def __init__(self, task: Task[Any], strict: bool) -> None:
        self.task, self.strict, self.config = task, strict, sklearn.get_config()

    def __sizeof__(self) -> int:
        # joblib's Dask backend sends an argument to the cluster once, instead of with every
        # chunk, only if it looks large. The data are nested too deeply for Dask to see them.
        return 1 << 20


def _run(task: Task[T], start: int, stop: int, strict: bool) -> tuple[int, int, T, Log]:
    log = Log(strict)
    with gather_warnings(log), np.errstate(all="ignore"):
        return start, stop, task(start, stop, log), log


def _run_shipment(shipment: _Shipment, start: int, stop: int) -> tuple[int, int, Any, Log]:
    with sklearn.config_context(**shipment.config):
        return _run(shipment.task, start, stop, shipment.strict)


def _backend_was_chosen() -> bool:
    """Whether the user named a backend with `joblib.parallel_config`."""
    backend = get_active_backend(prefer="threads")[0]
    return not backend.nesting_level and backend is get_active_backend(prefer="processes")[0]


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


@dataclass(frozen=True)
class Runner:
    """How an estimator's work is spread and shown."""

    n_jobs: int | None = None
    progress: bool | str = False

    @classmethod
    def checked(cls, n_jobs: Any, progress: Any) -> "Runner":
        """From the parameters that a user gave."""
        if not (progress == "auto" or isinstance(progress, bool | np.bool_)):
            raise ValueError(f'progress must be "auto", True or False; got {progress!r}.')
        if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
            raise ValueError(f"n_jobs must be None or an int, -1 for all cores; got {n_jobs!r}.")
        workers = None if n_jobs is None else int(n_jobs)
        return cls(workers, "auto" if progress == "auto" else bool(progress))

    def map(
        self,
        task: Task[T],
        total: int,
        log: Log,
        *,
        compiled: bool,
        step: int = 1,
        fixed: bool = False,
    ) -> Iterator[tuple[int, int, T]]:
        """Yield ``(start, stop, task(start, stop, log))`` for chunks of ``range(total)``, in order.

        Chunks start at multiples of `step`. Their length follows the clock, so a task's results
        must not depend on it; a task whose results do, such as a floating-point sum, sets `fixed`
        to get one step a chunk. `compiled` work releases the GIL and runs on threads.
        """
        shown = self.progress is True or (self.progress == "auto" and _is_watched())
        bar_due = time.perf_counter() + (0 if self.progress is True else _BAR_DELAY)
        with contextlib.ExitStack() as stack:
            chunks = self._chunks(task, total, log.strict, compiled, step, fixed)
            stack.callback(chunks.close)
            bar = None
            for start, stop, result, chunk_log in chunks:
                log.absorb(chunk_log)
                if shown and bar is None and time.perf_counter() >= bar_due:
                    from tqdm.auto import tqdm

                    bar = stack.enter_context(
                        tqdm(desc="skboot", total=total, initial=start, leave=False)
                    )
                if bar is not None:
                    bar.update(stop - start)
                yield start, stop, result

    def _chunks(
        self, task: Task[T], total: int, strict: bool, compiled: bool, step: int, fixed: bool
    ) -> Any:
        """Time the first chunks inline, and hand the rest to joblib if that will pay."""
        forced = _backend_was_chosen() and joblib.effective_n_jobs(self.n_jobs) > 1
        if compiled:
            worth = _WORTH_THREADS
        elif time.monotonic() - _pool_last_used < _POOL_IDLE_SECONDS:
            worth = _WORTH_WARM_PROCESSES
        else:
            worth = _WORTH_NEW_PROCESSES
        target = _THREAD_CHUNK_SECONDS if compiled and not forced else _PROCESS_CHUNK_SECONDS

        start, size, pace, spent = 0, step, np.inf, 0.0
        while start < total:
            began, stop = time.perf_counter(), min(start + size, total)
            chunk = _run(task, start, stop, strict)
            elapsed = time.perf_counter() - began
            yield chunk
            # The best pace so far, because a first call may compile or import.
            pace = min(pace, max(elapsed, 1e-7) / (stop - start))
            if fixed and start:  # Such chunks may be of very unequal cost.
                spent += elapsed
                pace = spent / (stop - step)
            # The pace of a very short chunk is mostly overhead.
            is_known = pace * (stop if fixed else stop - start) >= _SHORTEST_TIMING
            # Compiling may slow a first chunk, but threads cost nothing beside that.
            is_known &= start > 0 or (fixed and compiled)
            is_due = start > 0 and (is_known or 64 * stop > total)
            start = stop
            ideal = step * max(1, int(target / pace / step))
            pays = is_due if forced else is_known and pace * (total - start) > worth
            # Counting the cores reads files, which a small job would feel.
            if pays and (workers := joblib.effective_n_jobs(self.n_jobs)) > 1:
                share = step * max(1, (total - start) // (4 * workers * step))
                size = step if fixed else min(ideal, share)
                yield from self._persevere(task, strict, range(start, total, size), compiled)
                return
            if not fixed:
                size = min(ideal, 8 * size)

    def _persevere(self, task: Task[T], strict: bool, starts: range, compiled: bool) -> Any:
        """Dispatch chunks, and send the rest again if a lost Dask worker held the data."""
        for attempt in range(_ATTEMPTS):
            spans = ((a, min(a + starts.step, starts.stop)) for a in starts)
            done = starts.start
            try:
                with contextlib.closing(
                    self._dispatch(_Shipment(task, strict), spans, compiled)
                ) as chunks:
                    for chunk in chunks:
                        done = chunk[1]
                        yield chunk
                return
            except BaseException as error:
                if type(error).__name__ not in _LOST_WORK:
                    raise
                if attempt == _ATTEMPTS - 1:
                    raise RuntimeError(
                        f"A worker was lost in each of {_ATTEMPTS} attempts, so there is no "
                        "result. Check their memory, and that the statistic does not crash them."
                    ) from error
            starts = range(done, starts.stop, starts.step)

    def _dispatch(
        self, shipment: _Shipment, spans: Iterator[tuple[int, int]], compiled: bool
    ) -> Generator[Any, None, None]:
        global _pool_last_used
        prefer = "threads" if compiled else "processes"
        backend = get_active_backend(prefer=prefer)[0]
        streams = getattr(backend, "supports_return_generator", False)
        parallel = joblib.Parallel(
            n_jobs=self.n_jobs,
            prefer=prefer,
            batch_size=1,
            pre_dispatch="4 * n_jobs",
            return_as="generator" if streams else "list",
        )
        results = iter(parallel(joblib.delayed(_run_shipment)(shipment, *span) for span in spans))
        try:
            for result in results:  # noqa: UP028 (`yield from` would close it, with a warning)
                yield result
        finally:
            if streams:
                with warnings.catch_warnings(action="ignore"):  # joblib warns of an early stop.
                    results.close()  # type: ignore[attr-defined]
        if not getattr(backend, "uses_threads", False):
            _pool_last_used = time.monotonic()
