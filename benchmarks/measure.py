"""Timing and memory measurement for the benchmarks."""

import math
import time
import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np


def best_times(*functions: Callable[[], Any], budget: float = 2.0) -> list[float]:
    """The best wall time of each. Runs alternate, so that a noisy spell hits all alike."""
    best, began, rounds = [float("inf")] * len(functions), time.perf_counter(), 0
    while rounds < 3 or (time.perf_counter() - began < budget and rounds < 40):
        for i, function in enumerate(functions):
            if rounds and 3 < best[i] < float("inf"):  # One run of a slow peer is steady enough.
                continue
            turn = time.perf_counter()
            while (start := time.perf_counter()) - turn < 0.1:  # A quick job gets several runs.
                function()
                best[i] = min(best[i], time.perf_counter() - start)
        rounds += 1
    return best


def times_by_round(*functions: Callable[[], Any], rounds: int = 15) -> np.ndarray:
    """The wall time of each in each round, of shape (n_functions, rounds)."""
    repeats = math.ceil(0.05 / timeit.timeit(functions[0], number=1))
    times = [[timeit.timeit(f, number=repeats) for f in functions] for _ in range(rounds)]
    return np.transpose(times) / repeats


def peak_megabytes(function: Callable[[], Any]) -> float:
    """The most memory that a call holds at once, through Python's, NumPy's or numba's allocator."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def table(title: str, header: list[str], rows: Any) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n### {title}\n")
    for line in (header, ["---"] * len(header)):
        print("| " + " | ".join(line) + " |")
    for line in rows:
        print("| " + " | ".join(line) + " |", flush=True)
