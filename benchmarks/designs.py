"""What each design costs, against the same statistic of as many independent rows."""

import numpy as np
from measure import best_times, duration, table
from sklearn.linear_model import LinearRegression

from skboot import MonteCarloBootstrap

SIZES = {1_000: 9_999, 20_000: 9_999, 1_000_000: 999}
"""The rows, and the resamples that are drawn of them."""


def designs(n: int) -> dict[str, dict]:
    rows = np.arange(n)
    rng = np.random.default_rng(0)
    return {
        "Strata of 2": {"strata": rows // 2},
        "Strata of 10": {"strata": rows // 10},
        "Half a population": {"population_size": 2 * n},
        "Two-way": {"groups": rng.integers(round(2 * n**0.5), size=(n, 2))},
        "Poisson": {"scheme": "poisson"},
    }


def row(name: str, n: int) -> list[str]:
    rng = np.random.default_rng(0)
    y = rng.random(n) < 0.4
    x = y + rng.normal(size=n)
    statistic, *data = {
        "mean": ("mean", x),
        "median": ("median", x),
        "f1": ("f1", y, x > 0.5),
        "roc_auc": ("roc_auc", y, x),
        "least squares": (LinearRegression(), x[:, np.newaxis], y + rng.normal(size=n)),
    }[name]

    def job(scheme: str = "iid", **design):
        options = {"n_resamples": SIZES[n], "scheme": scheme, "random_state": 0}
        return lambda: MonteCarloBootstrap(statistic, **options).fit(*data, **design)

    plain, *others = best_times(job(), *(job(**design) for design in designs(n).values()))
    return [name, f"{n:,}", duration(plain), *(f"{time / plain:.1f}×" for time in others)]


def main() -> None:
    names = ["mean", "median", "f1", "roc_auc", "least squares"]
    header = ["Statistic", "Rows", "Independent rows", *designs(2)]
    table("Designs: the cost of a fit", header, (row(name, n) for name in names for n in SIZES))
