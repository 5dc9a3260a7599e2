"""Permutation tests against SciPy's, and what a leaderboard costs beside its fit."""

from collections.abc import Iterator

import numpy as np
from measure import best_times, duration, peak_megabytes, table
from scipy import stats

from skboot import MonteCarloBootstrap
from skboot.statistics import Difference


def permutation_row(name: str) -> list[str]:
    a, b = np.random.default_rng(0).lognormal(size=(2, 1000))
    function = getattr(np, name)

    def ours() -> object:
        fit = MonteCarloBootstrap(Difference(name), random_state=0).fit_samples(a, b)
        return fit.permutation_test()

    def difference(a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
        return function(a, axis=axis) - function(b, axis=axis)

    own, peer = best_times(ours, lambda: stats.permutation_test((a, b), difference))
    return [f"Difference of {name}s", duration(own), duration(peer), f"{peer / own:.1f}×"]


def leaderboard_rows() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    truth = rng.integers(4, size=10_000)
    is_wrong = rng.random((50, len(truth))) < np.linspace(0.1, 0.3, 50)[:, np.newaxis]
    answers = dict(enumerate((truth + is_wrong) % 4))

    def fit() -> MonteCarloBootstrap:
        return MonteCarloBootstrap("accuracy", random_state=0).fit(truth, answers)

    jobs = {
        "Summary of the models": lambda: fit().summary(),
        "Simultaneous intervals and p-values for 1,225 pairs": lambda: (
            fit().pairwise().summary(null_value=0, simultaneous=True)
        ),
        "Ranks": lambda: fit().ranks(),
    }
    times = best_times(*jobs.values())
    for (name, job), time in zip(jobs.items(), times, strict=True):
        yield [name, duration(time), f"{time / times[0]:.1f}×", f"{peak_megabytes(job):.0f} MB"]


def main() -> None:
    table(
        "Permutation tests: 1,000 rows a side, 9,999 shuffles, the fit included",
        ["Statistic", "skboot", "SciPy, vectorised", "Speed-up"],
        map(permutation_row, ["mean", "median"]),
    )
    table(
        "Accuracy of 50 models on 10,000 rows: 9,999 resamples, the fit included",
        ["Question", "Time", "Against the summary", "Peak memory"],
        leaderboard_rows(),
    )
