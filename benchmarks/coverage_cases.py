"""The small samples of the coverage study: how to draw a sample, the statistic, and its true value.

The rule behind ``method="auto"`` was chosen with these in view.
``coverage_field.py`` has cases that it was not tuned on.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats
from sklearn.linear_model import LinearRegression

from skboot import ExactBootstrap, MonteCarloBootstrap, ParametricBootstrap
from skboot.statistics import Difference, Quantile, Ratio, TrimmedMean


class Test(NamedTuple):
    """A null value to test, and the standard test of it."""

    name: str
    p_value: Callable[..., float]
    """Of the parts of the data."""
    null: float = 0


class Case(NamedTuple):
    name: str
    draw: Callable[[np.random.Generator], tuple]
    statistic: Any
    """Ours; or for `design` "family", its name."""
    peer: Callable[..., Any] | None
    """The same statistic along an axis, for SciPy."""
    truth: float
    design: str = "paired"
    scheme: str = "iid"
    arguments: tuple[str, ...] = ()
    """The argument of ``fit`` that each part of the data is, in place of a `design`."""
    then: Callable[[Any], Any] | None = None
    """What to derive from the fit, such as a contrast."""
    output: int = 0
    """The position of the output whose truth is given."""
    test: Test | None = None
    goal: str = ""
    """What the default is required to reach, in per cent."""

    def fit(self, data: tuple, n_resamples: int, seed: int) -> Any:
        fit = self._fit_estimator(data, n_resamples, seed)
        return self.then(fit) if self.then else fit

    def _fit_estimator(self, data: tuple, n_resamples: int, seed: int) -> Any:
        options = {"n_resamples": n_resamples, "random_state": seed, "on_failure": "ignore"}
        if self.design == "exact":
            return ExactBootstrap(self.statistic).fit(*data)
        if self.design == "family":
            return ParametricBootstrap(self.statistic, **options).fit(*data)
        if "sample_weight" in self.arguments:
            options["weight_type"] = "sampling"
        estimator = MonteCarloBootstrap(self.statistic, scheme=self.scheme, **options)
        if self.arguments:
            return estimator.fit(**dict(zip(self.arguments, data, strict=True)))
        if self.design == "independent":
            return estimator.fit_samples(*data)
        if self.design == "classes":
            labels = np.repeat([0, 1], [len(part) for part in data])
            return estimator.fit(labels, np.concatenate(data), strata=labels)
        if self.design == "regression":
            x, y, *groups = data
            return estimator.fit(x[:, np.newaxis], y, groups=groups[0] if groups else None)
        if self.design in ("groups", "strata"):
            return estimator.fit(data[0], **{self.design: data[1]})
        return estimator.fit(*data)


def one(law: str, n: int, *arguments: float) -> Callable:
    return lambda rng: (getattr(rng, law)(*arguments, size=n).astype(float),)


def two(first: Callable, second: Callable) -> Callable:
    return lambda rng: (*first(rng), *second(rng))


def correlated(n: int, rho: float, transform: Callable = np.asarray) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        x, noise = rng.normal(size=(2, n))
        return transform(x), transform(rho * x + math.sqrt(1 - rho**2) * noise)

    return draw


def spending(n: int) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        visits = 1.0 + rng.poisson(3, n)
        return rng.gamma(visits, 2.0), visits

    return draw


def line(n: int, uneven: bool) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        x = rng.normal(size=n)
        return x, 2 * x + rng.normal(size=n) * (0.5 + np.abs(x) if uneven else 1)

    return draw


def var(x, axis):
    return x.var(axis, ddof=1)


def std(x, axis):
    return x.std(axis, ddof=1)


def cv(x, axis):
    return std(x, axis) / x.mean(axis)


def cov(x, y, axis):
    return (x * y).mean(axis) - x.mean(axis) * y.mean(axis)


def corr(x, y, axis):
    return cov(x, y, axis) / (x.std(axis) * y.std(axis))


def spearman(x, y, axis):
    return corr(stats.rankdata(x, axis=axis), stats.rankdata(y, axis=axis), axis)


def slope(x, y, axis):
    return cov(x, y, axis) / x.var(axis)


def ratio(x, y, axis):
    return x.mean(axis) / y.mean(axis)


def difference(x, y, axis):
    return x.mean(axis) - y.mean(axis)


def median_difference(x, y, axis):
    return np.median(x, axis) - np.median(y, axis)


def auc(negatives, positives, axis):
    return (positives[..., np.newaxis] > negatives[..., np.newaxis, :]).mean((-1, -2))


def upper_quartile(x, axis):
    return np.quantile(x, 0.75, axis)


def trimmed(x, axis):
    return stats.trim_mean(x, 0.2, axis)


def rate(x, axis):
    return 1 / x.mean(axis)


def gamma_shape(x, axis):
    gap = np.log(x.mean(axis)) - np.log(x).mean(axis)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(3):
        shape -= (np.log(shape) - special.psi(shape) - gap) / (1 / shape - special.zeta(2, shape))
    return shape


def weibull_shape(x, axis):
    logs = np.log(x) - np.log(x).mean(axis, keepdims=True)

    def score(shape):
        weights = np.exp(np.expand_dims(shape, -1) * logs)
        return (weights * logs).sum(axis) / weights.sum(axis) - 1 / shape

    return optimize.newton(score, 1.28 / logs.std(axis), tol=1e-6, disp=False)


def area(shift: float) -> float:
    return special.ndtr(shift / math.sqrt(2))


NORMAL, EXPONENTIAL, LOGNORMAL = "normal", "exponential", "lognormal"

# fmt: off
CASES = [
    Case("Normal mean, n=10", one(NORMAL, 10), "mean", np.mean, 0),
    Case("Exponential mean, n=10", one(EXPONENTIAL, 10), "mean", np.mean, 1),
    Case("Lognormal mean, n=20", one(LOGNORMAL, 20), "mean", np.mean, math.exp(0.5)),
    Case("Proportion 0.2, n=30", one("binomial", 30, 1, 0.2), "mean", np.mean, 0.2),
    Case("Normal variance, n=20", one(NORMAL, 20), "var", var, 1),
    Case("Exponential variance, n=20", one(EXPONENTIAL, 20), "var", var, 1),
    Case("Normal median, n=15", one(NORMAL, 15), "median", np.median, 0),
    Case("Exponential median, n=30", one(EXPONENTIAL, 30), "median", np.median, math.log(2)),
    Case("Gamma CV, n=20", one("gamma", 20, 4), "cv", cv, 0.5),
    Case("Normal correlation 0.5, n=15", correlated(15, 0.5), "corr", corr, 0.5),
    Case("Normal correlation 0, n=8", correlated(8, 0), "corr", corr, 0),
    Case("Lognormal correlation 0.2, n=30", correlated(30, 0.3, np.exp), "corr", corr,
         math.expm1(0.3) / math.expm1(1)),
    Case("Spearman 0.48, n=20", correlated(20, 0.5), "spearman", spearman,
         6 / math.pi * math.asin(0.25)),
    Case("Ratio of sums, n=15", spending(15), "ratio", ratio, 2),
    Case("AUC 0.76, n=20+20", two(one(NORMAL, 20), one(NORMAL, 20, 1)), "auc", auc, area(1),
         "classes"),
    Case("Difference of exponential means, n=10+15",
         two(one(EXPONENTIAL, 10, 2), one(EXPONENTIAL, 15)), Difference("mean"), difference, 1,
         "independent"),
    Case("Slope, n=20", line(20, uneven=False), LinearRegression(), slope, 2, "regression"),
    Case("Exponential rate (family), n=10", one(EXPONENTIAL, 10), EXPONENTIAL, rate, 1, "family"),
    Case("Uniform mean, n=8", one("uniform", 8), "mean", np.mean, 0.5),
    Case("Student t5 mean, n=30", one("standard_t", 30, 5), "mean", np.mean, 0),
    Case("Poisson mean, n=12", one("poisson", 12, 3), "mean", np.mean, 3),
    Case("Exponential mean, n=100", one(EXPONENTIAL, 100), "mean", np.mean, 1),
    Case("Normal sd, n=10", one(NORMAL, 10), "std", std, 1),
    Case("Gamma variance (callable), n=15", one("gamma", 15, 4), var, var, 4),
    Case("Lognormal variance, n=50", one(LOGNORMAL, 50), "var", var, math.e * (math.e - 1)),
    Case("Lognormal median, n=10", one(LOGNORMAL, 10), "median", np.median, 1),
    Case("Normal upper quartile, n=40", one(NORMAL, 40), Quantile(0.75), upper_quartile,
         special.ndtri(0.75)),
    Case("Laplace trimmed mean, n=20", one("laplace", 20), TrimmedMean(0.2), trimmed, 0),
    Case("Exponential CV, n=40", one(EXPONENTIAL, 40), "cv", cv, 1),
    Case("Normal correlation 0.9 (callable), n=12", correlated(12, 0.9), corr, corr, 0.9),
    Case("Lognormal correlation 0.38, n=50", correlated(50, 0.5, np.exp), "corr", corr,
         math.expm1(0.5) / math.expm1(1)),
    Case("AUC 0.86, n=40+15", two(one(NORMAL, 40), one(NORMAL, 15, 1.5)), "auc", auc, area(1.5),
         "classes"),
    Case("Ratio of gamma means, n=12+12", two(one("gamma", 12, 3), one("gamma", 12, 2)),
         Ratio("mean"), ratio, 1.5, "independent"),
    Case("Difference of normal medians, n=20+25", two(one(NORMAL, 20), one(NORMAL, 25)),
         Difference("median"), median_difference, 0, "independent"),
    Case("Slope with uneven noise, n=30", line(30, uneven=True), LinearRegression(), slope, 2,
         "regression"),
    Case("Gamma shape (family), n=15", one("gamma", 15, 2), "gamma", gamma_shape, 2, "family"),
    Case("Weibull shape (family), n=12", one("weibull", 12, 1.5), "weibull", weibull_shape, 1.5,
         "family"),
]
# fmt: on
