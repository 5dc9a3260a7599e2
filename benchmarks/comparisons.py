"""Permutation tests against SciPy's."""

import numpy as np
from measure import best_times, duration, table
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


def main() -> None:
    table(
        "Permutation tests: 1,000 rows a side, 9,999 shuffles, the fit included",
        ["Statistic", "skboot", "SciPy, vectorised", "Speed-up"],
        map(permutation_row, ["mean", "median"]),
    )
