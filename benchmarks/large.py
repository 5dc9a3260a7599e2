"""Large data, and the short cuts of A/B tests, each against the best that a user has otherwise."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

os.environ.setdefault("POLARS_MAX_THREADS", "1")  # polars reads it on import.

import numpy as np
import pandas as pd
import polars as pl
from measure import best_times, duration, table
from peers import foo, ours
from scipy import stats
from sklearn.linear_model import LinearRegression

from skboot import MonteCarloBootstrap
from skboot.statistics import Columns, Difference

MILLION = 1_000_000
RATIO = Columns("ratio", ["clicks", "views"])


def write_events(path: Path, n: int) -> None:
    """Events of users, ten each on average, in two arms."""
    rng = np.random.default_rng(0)
    user = rng.integers(n // 10, size=n)
    views = 1 + rng.poisson(3, n)
    score = rng.normal(size=n)
    columns = {
        "user": user,
        "arm": pl.Series(["control", "test"]).gather(user % 2),
        "views": views,
        "clicks": rng.binomial(views, 0.1),
        "score": score,
        "bought": score + rng.normal(size=n) > 1,
    }
    pl.DataFrame(columns).write_parquet(path)


def lazily(path: Path, statistic: Any, **arguments: Any) -> Callable[[], Any]:
    estimator = MonteCarloBootstrap(statistic, random_state=0)
    return lambda: estimator.fit(pl.scan_parquet(path), **arguments).summary()


def by_arm(path: Path) -> Callable[[], Any]:
    return lazily(path, RATIO, groups="user", by="arm")


def group_by(path: Path) -> Any:
    buckets = pl.scan_parquet(path).group_by("arm", pl.col("user").hash() % 4096)
    return buckets.agg(pl.col("clicks", "views").sum()).collect(engine="streaming")


def peak_of_pass(path: Path, warm_up: Path) -> float:
    """The megabytes by which a new process grows, the engine's own included."""
    command = [sys.executable, __file__, str(path), str(warm_up)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def _resident(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1e3


def difference_of_medians(a: np.ndarray, b: np.ndarray) -> Any:
    """The k-th least of n uniform numbers is Beta(k, n + 1 - k)."""
    rng = np.random.default_rng(0)
    medians = []
    for x in a, b:
        k = len(x) // 2
        medians.append(np.sort(x)[(len(x) * rng.beta(k, len(x) + 1 - k, 9999)).astype(int)])
    return np.quantile(medians[0] - medians[1], [0.025, 0.975])


def in_memory() -> Iterator[tuple[str, Callable, str, Callable, float]]:
    """The work, ours, the peer's name and work, and the least ratio that we accept."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=MILLION)
    bucketed = MonteCarloBootstrap("mean", n_buckets=4096, random_state=0)
    yield (
        "Mean of a million rows, `n_buckets=4096`",
        lambda: bucketed.fit(x).confidence_interval(method="percentile"),
        "No buckets",
        ours("mean", x),
        30,
    )
    events = (rng.random(MILLION) < 0.1).astype(float)
    name = "Mean of a million 0/1 rows, 1,999 resamples"
    yield name, ours("mean", events, size=1999), "foostrap", foo("mean", events, 1999), 0.2
    revenue = rng.lognormal(size=MILLION) * (rng.random(MILLION) < 0.02)
    name = "The same, with 2% of the rows positive reals"
    yield name, ours("mean", revenue, size=1999), "foostrap", foo("mean", revenue, 1999), 1
    arm = rng.integers(2, size=MILLION)
    rates = MonteCarloBootstrap("mean", n_resamples=1999, random_state=0)
    yield (
        "The 0/1 rows by arm",
        lambda: rates.fit(events, by=arm).confidence_interval(method="percentile"),
        "Reals by arm",
        lambda: rates.fit(x, by=arm).confidence_interval(method="percentile"),
        10,
    )
    a, b = rng.lognormal(size=(2, 200_000))
    medians = MonteCarloBootstrap(Difference("median"), random_state=0)
    yield (
        "Difference of medians, 200,000 a side",
        lambda: medians.fit_samples(a, b).confidence_interval(method="percentile"),
        "A sort and Beta-distributed ranks",
        lambda: difference_of_medians(a, b),
        0.15,
    )
    frame = pd.DataFrame({"x": x, "user": rng.integers(100_000, size=MILLION)})
    twice = MonteCarloBootstrap("mean", n_resamples=2, random_state=0)
    yield (
        "Set-up for a million rows in 100,000 clusters",
        lambda: twice.fit(x, groups=frame["user"].to_numpy()),
        "pandas' `groupby().sum()`",
        lambda: frame.groupby("user").sum(),
        0.33,
    )
    few = rng.exponential(size=30)
    yield (
        "Default interval for a mean of 30 rows",
        ours("mean", few, method="auto"),
        "`scipy.stats.bootstrap`",
        lambda: stats.bootstrap((few,), np.mean, random_state=0).confidence_interval,
        1,
    )


def race(name: str, own: Callable, peer_name: str, peer: Callable, floor: float) -> list[str]:
    peer()  # foostrap compiles on first use, and a slow run is not repeated.
    mine, theirs = best_times(own, peer)
    ratio = f"{theirs / mine:.3g}" + " (missed)" * (theirs / mine < floor)
    return [name, duration(mine), peer_name, duration(theirs), ratio, f"{floor:g}"]


def main() -> None:
    header = ["Work", "skboot", "Against", "Its time", "Times faster", "Floor"]
    table("Short cuts in memory", header, (race(*one) for one in in_memory()))
    with tempfile.TemporaryDirectory() as folder:
        paths = {n: Path(folder, f"{n}.parquet") for n in (200_000, 2 * MILLION, 20 * MILLION)}
        for n, path in paths.items():
            write_events(path, n)
        small, medium, large = paths.values()
        name = "Ratio by arm with user clusters"
        row = race(name, by_arm(large), "polars' group-by", lambda: group_by(large), 1)
        table("20 million rows of Parquet, `fit` and `summary()`", header, [row])
        jobs = {
            "Mean": lazily(large, Columns("mean", "score")),
            "Least squares of two features": lazily(
                large, Columns(LinearRegression(), ["score", "views"]), y="clicks"
            ),
            "Median": lazily(large, Columns("median", "score")),
            "Median with user clusters": lazily(large, Columns("median", "score"), groups="user"),
            "AUC": lazily(large, Columns("auc", ["bought", "score"])),
        }
        rows = ([name, duration(best_times(job)[0])] for name, job in jobs.items())
        table("Other statistics of those rows", ["Work", "skboot"], rows)
        if sys.platform == "linux":
            peaks = [f"{peak_of_pass(path, small):.0f} MB" for path in (medium, large)]
            table("Peak memory of the ratio", ["2 million rows", "20 million rows"], [peaks])


if __name__ == "__main__":
    by_arm(Path(sys.argv[2]))()
    before = _resident("VmRSS")
    by_arm(Path(sys.argv[1]))()
    print(_resident("VmHWM") - before)
