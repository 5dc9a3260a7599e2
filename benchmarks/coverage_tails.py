"""Quantiles with too few rows beyond them, and the ends of a law's support.

`CHOOSING` is for choosing the rule. `CONFIRMING` has other laws, sizes and designs, and is only for
running it on.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from coverage_cases import Case, one
from coverage_field import series
from coverage_rare import AGAINST_CONTROL, WEIGHTED, arms, weighted
from scipy import special, stats

from skboot.statistics import Quantile

LAWS = {
    "normal": stats.norm(),
    "lognormal": stats.lognorm(1),
    "exponential": stats.expon(),
    "gamma(2)": stats.gamma(2),
    "Weibull(0.7)": stats.weibull_min(0.7),
    "Student t4": stats.t(4),
    "Pareto(3)": stats.pareto(3),
}


def rows(law: str, n: int) -> Callable:
    return lambda rng: (LAWS[law].rvs(n, random_state=rng),)


def quantile(q: float, law: str, n: int, goal: str = "") -> Case:
    name = f"Quantile {q}, {law}, n={n}"
    return Case(name, rows(law, n), Quantile(q), None, LAWS[law].ppf(q), goal=goal)


def with_weights(case: Case, sigma: float) -> Case:
    name = f"{case.name}, lognormal(0, {sigma}) weights"
    return case._replace(name=name, draw=weighted(case.draw, sigma), arguments=WEIGHTED)


def as_callable(case: Case, statistic: Callable[..., Any]) -> Case:
    return case._replace(name=f"{case.name} (callable)", statistic=statistic)


def in_clusters(
    q: float, law: str, n_clusters: int, size: int, correlation: float, goal: str = ""
) -> Case:
    """The intraclass correlation is that of the rows' normal scores."""
    groups = np.repeat(np.arange(n_clusters), size)

    def draw(rng: np.random.Generator) -> tuple:
        effects = rng.normal(0, math.sqrt(correlation), n_clusters)
        scores = rng.normal(effects[groups], math.sqrt(1 - correlation))
        return LAWS[law].ppf(special.ndtr(scores)), groups

    name = f"Quantile {q}, {law}, {n_clusters} clusters of {size}, correlation {correlation}"
    return Case(name, draw, Quantile(q), None, LAWS[law].ppf(q), "groups", goal=goal)


def in_strata(q: float, law: str, size: int) -> Case:
    """The three strata are the thirds of the law."""
    strata = np.repeat(np.arange(3), size)

    def draw(rng: np.random.Generator) -> tuple:
        return LAWS[law].ppf((strata + rng.random(len(strata))) / 3), strata

    name = f"Quantile {q}, {law}, 3 strata of {size}"
    return Case(name, draw, Quantile(q), None, LAWS[law].ppf(q), "strata")


def in_series(q: float, n: int, rho: float, scheme: str, goal: str = "") -> Case:
    name = f"Quantile {q} of AR({rho}), n={n}, {scheme}"
    truth = special.ndtri(q) / math.sqrt(1 - rho**2)
    return Case(name, series(n, rho), Quantile(q), None, truth, scheme=scheme, goal=goal)


def percentile_98(x):
    return np.percentile(x, 98)


def greatest(x):
    return x.max()


# fmt: off
CHOOSING = [
    *(quantile(0.99, law, 100, "covers 89") for law in ("lognormal", "exponential", "gamma(2)")),
    Case("Maximum, uniform, n=50", one("uniform", 50), "max", None, 1, goal="covers 92"),
    with_weights(quantile(0.9, "normal", 60, "covers 90"), 1),
    in_clusters(0.99, "normal", 20, 50, 0.5, "covers 86"),
    in_series(0.95, 300, 0.8, "stationary", "covers 89"),
    Case("Upper end (uniform family), n=10", one("uniform", 10), "uniform", None, 1, "family",
         output=1, goal="covers 93"),
]
CONFIRMING = [
    quantile(0.95, "Weibull(0.7)", 25),
    quantile(0.995, "Pareto(3)", 300),
    quantile(0.01, "Student t4", 150),
    quantile(0.999, "normal", 500),
    as_callable(quantile(0.98, "lognormal", 70), percentile_98),
    Case("Minimum, exponential, n=30", one("exponential", 30), "min", None, 0),
    Case("Maximum, beta(2, 1), n=120 (callable)", one("beta", 120, 2, 1), greatest, None, 1),
    Case("Maximum, beta(1, 2), n=80", one("beta", 80, 1, 2), "max", None, 1),
    with_weights(quantile(0.95, "exponential", 150), 0.7),
    with_weights(quantile(0.05, "Student t4", 80), 0.5),
    in_clusters(0.95, "lognormal", 12, 20, 0.3),
    in_clusters(0.98, "exponential", 40, 5, 0.6),
    in_strata(0.98, "gamma(2)", 30),
    in_series(0.9, 150, 0.6, "circular_block"),
    in_series(0.01, 500, 0.5, "moving_block"),
    Case("Contrast of quantiles 0.95, A/A, exponential, n=60+200",
         arms(rows("exponential", 60), rows("exponential", 200)), Quantile(0.95), None, 0,
         arguments=("X", "by"), then=AGAINST_CONTROL),
    Case("Contrast of quantiles 0.99, A/A, exponential, n=100+2000",
         arms(rows("exponential", 100), rows("exponential", 2000)), Quantile(0.99), None, 0,
         arguments=("X", "by"), then=AGAINST_CONTROL),
    Case("Lower end (uniform family), n=25", one("uniform", 25, 2, 5), "uniform", None, 2,
         "family"),
]
# fmt: on
