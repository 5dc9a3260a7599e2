"""How often default 95% intervals cover in small levels, with buckets and without.

Each data set has 10 small levels, and one of 10,000 rows that fills the buckets. The argument is
the number of data sets.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from measure import table
from scipy import stats

from skboot import MonteCarloBootstrap
from skboot.exceptions import BootstrapWarning

N_SMALL = 10
LARGE = 10_000


class Case(NamedTuple):
    name: str
    statistic: Any
    size: int
    """The rows of a small level."""
    draw: Callable[[np.random.Generator, int], Any]
    truth: float
    cluster_size: int = 1
    is_contrast: bool = False


def clustered(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(size=n // 20).repeat(20) + rng.normal(size=n)


def scored(rng: np.random.Generator, n: int) -> np.ndarray:
    labels = rng.random(n) < 0.5
    return np.column_stack([labels, rng.normal(size=n) + 1.5 * labels])


CASES = [
    Case("Mean of 8 exponential rows", "mean", 8, lambda rng, n: rng.exponential(size=n), 1),
    Case("Its contrast with the large level", "mean", 8, lambda r, n: r.normal(size=n), 0, 1, True),
    Case("Share of 3% in 50 rows", "mean", 50, lambda rng, n: rng.random(n) < 0.03, 0.03),
    Case("Median of 12 rows", "median", 12, lambda rng, n: rng.normal(size=n), 0),
    Case("AUC of 40 rows", "auc", 40, scored, stats.norm.cdf(1.5 / 2**0.5)),
    Case("Mean of 6 clusters of 20", "mean", 120, clustered, 0, 20),
    Case("Its contrast with the large level", "mean", 120, clustered, 0, 20, True),
    Case("Median of 10 clusters of 20", "median", 200, clustered, 0, 20),
]


def study(case: Case, n_sets: int) -> list[str]:
    level = np.r_[np.arange(N_SMALL).repeat(case.size), np.full(LARGE, N_SMALL)]
    groups = np.arange(len(level)) // case.cluster_size if case.cluster_size > 1 else None
    limits = np.empty((2, 2, n_sets, N_SMALL))
    for seed in range(n_sets):
        X = case.draw(np.random.default_rng(seed), len(level))
        for found, n_buckets in zip(limits, (4096, "auto"), strict=True):
            fit = MonteCarloBootstrap(
                case.statistic, n_resamples=999, n_buckets=n_buckets, random_state=seed
            ).fit(X, groups=groups, by=level)
            result = fit.contrast(N_SMALL) if case.is_contrast else fit
            found[:, seed] = np.array([*result.confidence_interval()])[:, :N_SMALL]
    low, high = limits.swapaxes(0, 1)
    covered = ((low <= case.truth) & (case.truth <= high)).mean(axis=(1, 2))
    width = np.median((high - low)[0] / (high - low)[1])
    return [case.name, *(f"{share:.1%}" for share in covered), f"{width:.2f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", BootstrapWarning)
    n_sets = int(sys.argv[1]) if sys.argv[1:] else 100
    header = ["Case", "In buckets", "Without", "Ratio of widths"]
    table(f"{n_sets * N_SMALL:,} intervals each", header, (study(one, n_sets) for one in CASES))
