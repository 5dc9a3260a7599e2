"""Runs work in chunks: the one module that knows joblib, Dask and the progress bar."""

import contextlib
import pkgutil
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import joblib
import numba
import numpy as np
import sklearn
from joblib.parallel import get_active_backend

from skboot._common.log import (
    FILTERS_ARE_LOCAL,
    Log,
    current_filters,
    gather_warnings,
    guard_filters,
)
from skboot._common.optional import loaded
from skboot._running.shipping import WorkerError

T = TypeVar("T")
Task = Callable[[int, int, Log], T]
"""Does the items from start to stop, and reports trouble to the log."""

_BAR_DELAY = 2.0
# Short enough for Ctrl-C and an even finish, long enough to hide the cost of a dispatch.
_THREAD_CHUNK_SECONDS = 0.015
_PROCESS_CHUNK_SECONDS = 0.2
# Less remaining work than this is quicker inline. New processes must first import scikit-learn.
_WORTH_THREADS = 0.08
_WORTH_WARM_PROCESSES = 0.5
_WORTH_NEW_PROCESSES = 6.0
_SHORTEST_TIMING = 0.002
_LONGEST_TO_DOUBLE = 0.5  # Where finished chunks are kept, an interrupt should lose only a second.
_POOL_IDLE_SECONDS = 250.0  # loky ends its workers after 300.
_CHUNKS_PER_WORKER = 4
_ATTEMPTS = 3
_pool_last_used = -np.inf


class Chunk(NamedTuple):
    """What a task gave for the items from `start` to `stop`."""

    start: int
    stop: int
    result: Any
    log: Log
    seconds: float


class _Job:
    """A task, with the scikit-learn configuration and warning filters that it must run under."""

    def __init__(self, task: Task[Any], strict: bool) -> None:
        self.task = task
        self.strict = strict
        self.config = sklearn.get_config()
        self.filters = list(current_filters())
        self.shares_filters = not FILTERS_ARE_LOCAL
        """Whether the caller's filters are already in force wherever this object is."""

    def __getstate__(self) -> dict[str, Any]:
        """Pickle warning categories by name, since a worker may lack the package of one."""
        filters = []
        for action, message, category, *where in self.filters:
            name = f"{category.__module__}:{category.__qualname__}"
            is_local = name.startswith("__main__:") or "<locals>" in name
            filters.append((action, message, category if is_local else name, *where))
        return {**vars(self), "filters": filters}

    def __setstate__(self, state: dict[str, Any]) -> None:
        filters = []
        for action, message, category, *where in state["filters"]:
            with contextlib.suppress(ImportError, AttributeError):
                found = pkgutil.resolve_name(category) if isinstance(category, str) else category
                filters.append((action, message, found, *where))
        vars(self).update(state, filters=filters, shares_filters=False)

    def run(self, start: int, stop: int) -> Chunk:
        log = Log(self.strict)
        began = time.perf_counter()
        filters = None if self.shares_filters else self.filters
        with gather_warnings(log, filters), np.errstate(all="ignore"):
            result = self.task(start, stop, log)
        return Chunk(start, stop, result, log, time.perf_counter() - began)


def _run_elsewhere(job: _Job, start: int, stop: int) -> Chunk:
    with sklearn.config_context(**job.config):
        return job.run(start, stop)


def _run_in_worker(job: _Job, start: int, stop: int) -> Chunk:
    try:
        return _run_elsewhere(job, start, stop)
    except Exception as error:
        carrier = WorkerError.carrying(error)
    raise carrier  # It has no cause or context, which Dask would have pickled with it.


class _Schedule:
    """Cuts ``range(total)`` into chunks, whose length adapts to the time that earlier ones took."""

    def __init__(self, total: int, step: int, fixed: bool, target: float) -> None:
        self.total = total
        self.step = step
        self.fixed = fixed
        self.target = target
        self.start = 0
        self.size = step
        self.longest = total
        self.longest_to_double = np.inf
        self._pace = np.inf
        self._least = step
        self._spent = 0.0
        self.on_finish: Callable[[Chunk], None] = lambda chunk: None
        """Is given each chunk as soon as it is done, which may be before those that precede it."""

    def __iter__(self) -> Iterator[tuple[int, int]]:
        while (start := self.start) < self.total:
            steps = 1 if self.fixed else max(1, min(self.size, self.longest) // self.step)
            self.start = min(start + steps * self.step, self.total)
            yield start, self.start

    def learn(self, chunk: Chunk) -> float:
        """Adapt to `chunk`. Return the seconds that the rest will take, or 0 if it cannot tell."""
        size = chunk.stop - chunk.start
        seconds = max(chunk.seconds, 1e-7)
        if self.fixed:  # Such chunks may be of very unequal cost.
            self._spent += seconds if chunk.start else 0.0
            pace = self._spent / (chunk.stop - self.step) if chunk.start else seconds / size
            size = chunk.stop
        else:
            # While longer chunks are clearly quicker for each item, overhead rules: try longer.
            if seconds / size < 0.8 * self._pace and seconds < self.longest_to_double:
                self._least = max(self._least, 2 * size)
            # The best pace so far, because a first call may compile or import.
            pace = self._pace = min(self._pace, seconds / size)
            self.size = max(self._least, min(int(self.target / pace), 32 * size))
        is_known = pace * size >= _SHORTEST_TIMING and (chunk.start > 0 or self.fixed)
        return pace * (self.total - chunk.stop) if is_known else 0.0


def _backend(compiled: bool) -> tuple[Any, bool]:
    """The joblib backend to use, and whether the user named it with `joblib.parallel_config`."""
    # A default backend is made afresh each time.
    first, second = (get_active_backend(prefer=None, require=None)[0] for _ in range(2))
    backend = get_active_backend(prefer="threads")[0] if compiled else get_active_backend()[0]
    return backend, first is second and not first.nesting_level


def _threads_would_abort() -> bool:
    """Whether numba uses its workqueue layer, which aborts if two threads enter it at once."""
    try:
        return numba.threading_layer() == "workqueue"
    except ValueError:  # None has run.
        return False


def _in_order(submit: Callable[..., Any], workers: int, schedule: _Schedule) -> Iterator[Chunk]:
    """The results of futures, of which a few for each worker are under way at a time."""
    futures = (submit(*span) for span in schedule)
    pending = deque(islice(futures, _CHUNKS_PER_WORKER * workers))
    try:
        while pending:
            yield pending.popleft().result()
            pending.extend(islice(futures, 1))
    finally:
        for future in pending:
            future.cancel()


def _on_threads(backend: Any, workers: int, job: _Job, schedule: _Schedule) -> Iterator[Chunk]:
    """Unlike joblib's threads, these have ended when an error reaches the caller."""

    def run(start: int, stop: int) -> Chunk:
        chunk = _run_elsewhere(job, start, stop)
        schedule.on_finish(chunk)
        return chunk

    with guard_filters(), ThreadPoolExecutor(workers) as pool:
        yield from _in_order(lambda *span: pool.submit(run, *span), workers, schedule)


def _on_processes(backend: Any, workers: int, job: _Job, schedule: _Schedule) -> Iterator[Chunk]:
    global _pool_last_used
    streams = getattr(backend, "supports_return_generator", False)
    if not streams:
        # As with "multiprocessing": no timing comes before the end, and closures do not pickle.
        schedule.size = schedule.longest
        job = joblib.wrap_non_picklable_objects(job, keep_wrapper=False)
    parallel = joblib.Parallel(
        n_jobs=workers,
        backend=backend,
        batch_size=1,
        pre_dispatch=_CHUNKS_PER_WORKER * workers,
        return_as="generator_unordered" if streams else "list",
    )
    due = schedule.start
    early = dict[int, Chunk]()
    chunks = parallel(joblib.delayed(_run_in_worker)(job, *span) for span in schedule)
    try:
        for chunk in chunks:
            schedule.on_finish(chunk)
            early[chunk.start] = chunk
            while due in early:
                yield (chunk := early.pop(due))
                due = chunk.stop
    finally:
        if streams:  # joblib warns of an early stop, and a filter may make that an error.
            with gather_warnings(Log()), contextlib.suppress(UserWarning):
                chunks.close()
    _pool_last_used = time.monotonic()


def _on_dask(backend: Any, workers: int, job: _Job, schedule: _Schedule) -> Iterator[Chunk]:
    """Use the client itself: joblib hangs on a killed task, and with one worker runs inline."""
    from distributed import KilledWorker

    client = backend.client
    done = schedule.start
    for _ in range(_ATTEMPTS):
        schedule.start = done
        try:
            sent = client.scatter(job, hash=False)
            submit = partial(client.submit, _run_in_worker, pure=False, **backend.submit_kwargs)
            with backend.retrieval_context():
                for chunk in _in_order(partial(submit, sent), workers, schedule):
                    done = chunk.stop
                    schedule.on_finish(chunk)
                    yield chunk
            return
        except (KilledWorker, CancelledError, OSError) as error:
            lost = error
    raise RuntimeError(
        f"A worker was lost in each of {_ATTEMPTS} attempts, so there is no result. Check their "
        "memory, and that the statistic does not crash them."
    ) from lost


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    shell = getattr(loaded("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


def _bar(total: int | None, done: int, **style: Any) -> Any:
    from tqdm.auto import tqdm

    class Bar(tqdm):
        # Ctrl-C can leave tqdm's lock held, and its monitor thread would then block the exit.
        monitor_interval = 0

    return Bar(desc="skboot", total=total, initial=done, miniters=1, leave=False, **style)


@dataclass(frozen=True)
class Runner:
    """How an estimator's work is spread and shown."""

    n_jobs: int | None = 1
    progress: bool | str = False
    runs_user_code: bool = False
    """Whether compiled work calls a user's function, which may have threads of its own."""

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
        first: int = 1,
        on_finish: Callable[[Chunk], None] | None = None,
    ) -> Iterator[tuple[int, int, T]]:
        """Yield ``(start, stop, task(start, stop, log))`` for chunks of ``range(total)``, in order.

        Chunks start at multiples of `step`. Their length follows the clock, so a task's results
        must not depend on it; a task whose results do, such as a floating-point sum, sets `fixed`
        to get one step a chunk. `compiled` work releases the GIL and runs on threads. The first
        chunk has about `first` items.

        `on_finish` gets each chunk as soon as it is done, in any order and on any thread.
        """
        with self.bar(total) as advance, contextlib.ExitStack() as stack:
            schedule = _Schedule(total, step, fixed, _PROCESS_CHUNK_SECONDS)
            if on_finish is not None:
                schedule.on_finish = on_finish
                schedule.longest_to_double = _LONGEST_TO_DOUBLE
            schedule.size = max(first, step)
            chunks = self._chunks(_Job(task, log.strict), schedule, compiled)
            stack.callback(chunks.close)
            for start, stop, result, chunk_log, _ in chunks:
                log.absorb(chunk_log)
                advance(stop - start)
                yield start, stop, result

    @contextlib.contextmanager
    def bar(self, total: int | None, unit: str | None = None) -> Iterator[Callable[[int], None]]:
        """Gives a function that counts work as done, on a progress bar once that is due."""
        shown = self.progress is True or (self.progress == "auto" and _is_watched())
        due = time.perf_counter() + (0 if self.progress is True else _BAR_DELAY)
        style = {} if unit is None else {"unit": f" {unit}", "unit_scale": True}
        bar = None
        done = 0

        def advance(count: int) -> None:
            nonlocal bar, done
            if shown and bar is None and time.perf_counter() >= due:
                bar = stack.enter_context(_bar(total, done, **style))
            done += count
            if bar is not None:
                bar.update(count)

        with contextlib.ExitStack() as stack:
            yield advance

    def _chunks(
        self, job: _Job, schedule: _Schedule, compiled: bool
    ) -> Generator[Chunk, None, None]:
        """Run chunks in this thread until enough work remains to pay for starting workers.

        If the user named a joblib backend, the workers start at once.
        """
        backend, is_named = _backend(compiled)
        on_threads = getattr(backend, "uses_threads", False)
        # Asked with its hints, joblib forgets a configured n_jobs once it falls back to threads.
        n_jobs = self.n_jobs or get_active_backend(prefer=None, require=None)[1]
        if on_threads and (self.runs_user_code or not compiled) and _threads_would_abort():
            n_jobs = 1
        is_warm = time.monotonic() - _pool_last_used < _POOL_IDLE_SECONDS
        worth = _WORTH_WARM_PROCESSES if is_warm else _WORTH_NEW_PROCESSES
        if on_threads:
            worth = _WORTH_THREADS
            schedule.target = _THREAD_CHUNK_SECONDS
        is_dask = hasattr(backend, "client") and n_jobs != 1
        spans = iter(schedule)
        workers = 1
        is_due = is_named
        while True:
            # Counting the cores reads files, which a small job would feel.
            if is_due and n_jobs != 1:
                workers = backend.effective_n_jobs(n_jobs)
                if workers > 1 or is_dask:
                    break
            if not (span := next(spans, None)):
                return
            chunk = job.run(*span)
            schedule.on_finish(chunk)
            yield chunk
            is_due = schedule.learn(chunk) > worth
        schedule.longest = (schedule.total - schedule.start) // (_CHUNKS_PER_WORKER * workers)
        dispatch = _on_threads if on_threads else _on_dask if is_dask else _on_processes
        try:
            for chunk in dispatch(backend, workers, job, schedule):
                schedule.learn(chunk)
                yield chunk
        except WorkerError as carrier:
            raise carrier.unpack() from carrier
