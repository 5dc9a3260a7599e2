"""Coverage of the default 95% interval for dependent data, and of the exact estimator at n=10."""

import warnings

import numpy as np
from measure import table
from scipy import signal

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import BootstrapWarning

N_SAMPLES = 2000


def sampled(seed: int, **options) -> MonteCarloBootstrap:
    return MonteCarloBootstrap(n_resamples=999, random_state=seed, **options)


def clusters(rng: np.random.Generator, seed: int, is_declared: bool):
    groups = np.repeat(np.arange(30), rng.integers(3, 15, 30))
    x = rng.normal(size=30)[groups] + rng.normal(size=len(groups))
    return sampled(seed).fit(x, groups=groups if is_declared else None)


def one_large_cluster(rng: np.random.Generator, seed: int, size: int):
    groups = np.repeat(np.arange(30), [size] + [5] * 29)
    x = rng.normal(size=30)[groups] + rng.normal(size=len(groups))
    return sampled(seed).fit(x, groups=groups)


def pairs(rng: np.random.Generator, seed: int, statistic):
    strata = np.arange(1200) // 2
    levels = np.linspace(-3, 3, 600)
    return sampled(seed, statistic=statistic).fit(
        levels[strata] + rng.normal(size=1200), strata=strata
    )


def series(rng: np.random.Generator, seed: int, scheme: str):
    return sampled(seed, scheme=scheme).fit(
        signal.lfilter([1], [1, -0.8], rng.normal(size=400))[100:]
    )


def exact(rng: np.random.Generator, seed: int, law: str):
    return ExactBootstrap().fit(getattr(rng, law)(size=10) - (law == "exponential"))


CASES = [
    ("30 clusters of 3 to 14 rows, correlation 0.5", "rows", clusters, False),
    ("", "`groups=`", clusters, True),
    ("29 clusters of 5 rows and one of 145", "`groups=`", one_large_cluster, 145),
    ("29 clusters of 5 rows and one of 500", "`groups=`", one_large_cluster, 500),
    ("600 strata of 2 rows", "`strata=`", pairs, "mean"),
    ("", "`strata=`, a callable", pairs, lambda x: x.mean()),
    ("AR(1) with coefficient 0.8, n=300", "rows", series, "iid"),
    *(("", f"`{s}`", series, s) for s in ("moving_block", "circular_block", "stationary")),
    ("Normal, n=10", "`ExactBootstrap`", exact, "normal"),
    ("Exponential, n=10", "`ExactBootstrap`", exact, "exponential"),
]


def rows():
    for data, design, fit, option in CASES:
        rng = np.random.default_rng(0)
        low, high = np.array(
            [fit(rng, i, option).confidence_interval() for i in range(N_SAMPLES)]
        ).T
        yield [data, design, f"{100 * np.mean((low <= 0) & (high >= 0)):.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", BootstrapWarning)
    table("Coverage of a mean", ["Data", "Resampled by", "Per cent"], rows())
