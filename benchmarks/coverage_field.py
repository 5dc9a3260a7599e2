"""Cases of the kind that users bring: skewed, sparse, clustered, dependent or misspecified.

The rule and its checks were chosen on `CHOOSING`, and only run on `CONFIRMING`.
"""

import math
from collections.abc import Callable

import numpy as np
from coverage_cases import (
    EXPONENTIAL,
    LOGNORMAL,
    NORMAL,
    Case,
    area,
    correlated,
    line,
    one,
    two,
    var,
)
from penalties import logistic_regression
from scipy import integrate, signal, special, stats
from sklearn.linear_model import LinearRegression

from skboot.statistics import Difference, Quantile, Ratio


def revenue(n: int, share: float = 0.1, sigma: float = 1.5) -> Callable:
    return lambda rng: ((rng.random(n) < share) * rng.lognormal(0, sigma, n),)


def disagreements(n: int, each: float) -> Callable:
    return lambda rng: (rng.choice([-1.0, 0.0, 1.0], n, p=[each, 1 - 2 * each, each]),)


def pareto(n: int, shape: float) -> Callable:
    return lambda rng: (1 + rng.pareto(shape, n),)


def likert(n: int) -> Callable:
    return lambda rng: (rng.choice(np.arange(1.0, 6), n, p=[0.05, 0.1, 0.25, 0.35, 0.25]),)


def scored(n: int, share: float, shift: float) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        y = rng.random(n) < share
        y[:2] = True, False
        return y.astype(int), rng.normal(shift * y)

    return draw


def predicted(n: int, share: float, shift: float) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        y, scores = scored(n, share, shift)(rng)
        return y, (scores > shift / 2).astype(int)

    return draw


def recalled(sizes: list[int], recall: float) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        y = rng.choice(len(sizes), sum(sizes), p=np.divide(sizes, sum(sizes)))
        return y, (y + (rng.random(len(y)) > recall)) % len(sizes)

    return draw


def true_average_precision(share: float, shift: float) -> float:
    def precision(recall: float) -> float:
        false = (1 - share) * special.ndtr(special.ndtri(recall) - shift)
        return share * recall / (share * recall + false)

    return integrate.quad(precision, 0, 1)[0]


def true_f1(share: float, shift: float) -> float:
    right = special.ndtr(shift / 2)
    return 2 * share * right / (2 * share * right + 1 - right)


def mediated(n: int, a: float, b: float) -> Callable:
    """A treatment, a mediator and an outcome, as the three columns of one row."""

    def draw(rng: np.random.Generator) -> tuple:
        x = rng.normal(size=n)
        m = rng.normal(a * x)
        return (np.c_[x, m, rng.normal(b * m)],)

    return draw


def clustered(n: int, n_treated: int = 0) -> Callable:
    """Clusters of 5 to 40 rows. Half the variance of x and of the error is the cluster's."""

    def draw(rng: np.random.Generator) -> tuple:
        groups = np.repeat(np.arange(n), rng.integers(5, 41, n))
        x, error = (rng.normal(rng.normal(size=n)[groups]) for _ in range(2))
        x = (groups < n_treated) * 1.0 if n_treated else x
        return x, 2 * x + error, groups

    return draw


def cluster_means(sizes: list[int]) -> Callable:
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return lambda rng: (rng.normal(rng.normal(size=len(sizes))[groups]), groups)


def pairs(n: int) -> Callable:
    strata = np.arange(2 * n) // 2
    return lambda rng: (rng.normal(np.linspace(-3, 3, n)[strata]), strata)


def leveraged(n: int, law: str) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        x = getattr(rng, law)(size=n)
        return x, 2 * x + x * rng.normal(size=n)

    return draw


def logistic(n: int) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        x = rng.normal(size=n)
        return x, rng.random(n) < special.expit(x)

    return draw


def series(n: int, rho: float) -> Callable:
    return lambda rng: (signal.lfilter([1], [1, -rho], rng.normal(size=n + 200))[200:],)


def columns(n: int, p: int) -> Callable:
    return lambda rng: (rng.normal(size=(n, p)),)


def weakly_explained(n: int, p: int, r2: float) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        X = rng.normal(size=(n, p))
        return (np.c_[X, rng.normal(X[:, 0] * math.sqrt(r2 / (1 - r2)))],)

    return draw


def overdispersed(n: int, mean: float, ratio: float) -> Callable:
    return lambda rng: (rng.negative_binomial(mean / (ratio - 1), 1 / ratio, n),)


def mean(x, axis):
    return x.mean(axis)


def gini(x, axis):
    n = x.shape[axis]
    return np.sort(x, axis) @ np.arange(1 - n, n, 2) / (n * x.sum(axis))


def autocorrelation(x, axis):
    x = x - x.mean(axis, keepdims=True)
    return (x[..., 1:] * x[..., :-1]).sum(axis) / (x * x).sum(axis)


def indirect_effect(rows):
    rows = rows - rows.sum(axis=0) / len(rows)
    (xx, xm, xy), (_, mm, my), _ = (rows.T @ rows).tolist()
    return xm / xx * (xx * my - xm * xy) / (xx * mm - xm * xm)


def greatest_mean(rows):
    return (np.ones(len(rows)) @ rows).max() / len(rows)


def r_squared(rows):
    sums = np.ones(len(rows)) @ rows
    products = rows.T @ rows - np.outer(sums, sums) / len(rows)
    return 1 - 1 / (np.linalg.inv(products)[-1, -1] * products[-1, -1])


def true_gini(sigma: float) -> float:
    return 2 * special.ndtr(sigma / math.sqrt(2)) - 1


def slope(name: str, draw: Callable, scheme: str = "iid") -> Case:
    return Case(f"{name}, {scheme}", draw, LinearRegression(), None, 2, "regression", scheme)


def series_mean(n: int, rho: float, scheme: str = "stationary") -> Case:
    return Case(
        f"Mean of AR({rho}), n={n}, {scheme}", series(n, rho), "mean", None, 0, scheme=scheme
    )


def share(n: int, p: float) -> Case:
    return Case(f"Share {p}, n={n}", one("binomial", n, 1, p), "mean", None, p)


REVENUE = 0.1 * math.exp(1.5**2 / 2)

# fmt: off
CHOOSING = {
    "Hard": [
        Case("A/A difference of revenue, n=500+500", two(revenue(500), revenue(500)),
             Difference("mean"), None, 0, "independent"),
        Case("Paired differences, 2% not 0, n=200", disagreements(200, 0.01), "mean", None, 0),
        *(share(100, p) for p in (0.9, 0.95, 0.97, 0.99)),
        Case("AUC 0.95, n=200+20", two(one(NORMAL, 200), one(NORMAL, 20, 2.326)), "auc", None,
             area(2.326), "classes"),
        Case("Average precision, 5% positive, n=300", scored(300, 0.05, 3), "average_precision",
             None, true_average_precision(0.05, 3)),
        Case("Balanced accuracy 0.92, 15 positives in 1000", recalled([985, 15], 0.92),
             "balanced_accuracy", None, 0.92),
        Case("Ratio of rates 0.03 and 0.01, n=1000+1000",
             two(one("binomial", 1000, 1, 0.03), one("binomial", 1000, 1, 0.01)), Ratio("mean"),
             None, 3, "independent"),
        Case("Lognormal 95th percentile, n=100", one(LOGNORMAL, 100), Quantile(0.95), None,
             stats.lognorm(1).ppf(0.95)),
        Case("Lognormal Gini (callable), n=200", one(LOGNORMAL, 200), gini, None, true_gini(1)),
        Case("Indirect effect (callable), n=50", mediated(50, 0.2, 0.2), indirect_effect, None,
             0.04),
        slope("Slope, 10 clusters", clustered(10), "wild"),
        *(slope("Slope, 6 clusters", clustered(6), scheme) for scheme in ("iid", "wild")),
        slope("Treatment of 3 clusters in 20", clustered(20, 3), "wild"),
        *(slope("Slope, lognormal x, n=30", leveraged(30, LOGNORMAL), s) for s in ("iid", "wild")),
        series_mean(100, 0.5), series_mean(100, 0.8), series_mean(300, 0.8),
        Case("Autocorrelation of AR(0.8), n=500", series(500, 0.8), autocorrelation, None, 0.8,
             scheme="stationary"),
        *(Case(f"Exact exponential mean, n={n}", one(EXPONENTIAL, n), "mean", None, 1, "exact")
          for n in (12, 15)),
    ],
    "Untrustworthy": [
        *(Case(f"Mean revenue, n={n}", revenue(n), "mean", None, REVENUE) for n in (200, 2000)),
        Case("Pareto(1.5) mean, n=200", pareto(200, 1.5), "mean", None, 3),
        Case("Greatest of 5 equal means, n=120", columns(120, 5), greatest_mean, None, 0),
        Case("R² 0.02 from 5 features, n=1000", weakly_explained(1000, 5, 0.02), r_squared, None,
             0.02),
    ],
    "Healthy": [
        Case("Normal mean, n=50", one(NORMAL, 50), "mean", None, 0),
        Case("Exponential mean (callable), n=100", one(EXPONENTIAL, 100), mean, None, 1),
        Case("Student t5 mean, n=200", one("standard_t", 200, 5), "mean", None, 0),
        Case("Normal variance, n=200", one(NORMAL, 200), "var", None, 1),
        Case("Normal correlation 0.5, n=100", correlated(100, 0.5), "corr", None, 0.5),
        Case("F1, 30% positive, n=200", predicted(200, 0.3, 2), "f1", None, true_f1(0.3, 2)),
        Case("Likert median, n=60", likert(60), "median", None, 4),
        slope("Slope, n=100", line(100, uneven=False)),
        Case("Mean of 30 clusters", cluster_means([3, 8, 14] * 10), "mean", None, 0, "groups"),
        series_mean(200, 0.2),
    ],
}
CONFIRMING = {
    "Hard": [
        Case("A/A difference of revenue, n=150+150",
             two(revenue(150, 0.3, 1.2), revenue(150, 0.3, 1.2)),
             Difference("mean"), None, 0, "independent"),
        Case("Paired differences, 1% not 0 (callable), n=800", disagreements(800, 0.005), mean,
             None, 0),
        Case("Share 0.96 (callable), n=40", one("binomial", 40, 1, 0.96), mean, None, 0.96),
        Case("AUC 0.92, n=100+30", two(one(NORMAL, 100), one(NORMAL, 30, 2)), "auc", None, area(2),
             "classes"),
        Case("F1, 5% positive, n=300", predicted(300, 0.05, 4), "f1", None, true_f1(0.05, 4)),
        Case("Macro recall 0.93, classes of 500, 480 and 20", recalled([500, 480, 20], 0.93),
             "recall_macro", None, 0.93),
        Case("A/A ratio of revenue, n=400+400", two(revenue(400, 0.2, 1), revenue(400, 0.2, 1)),
             Ratio("mean"), None, 1, "independent"),
        Case("Exponential 90th percentile, n=60", one(EXPONENTIAL, 60), Quantile(0.9), None,
             math.log(10)),
        Case("Exponential Gini (callable), n=60", one(EXPONENTIAL, 60), gini, None, 0.5),
        slope("Slope, 8 clusters", clustered(8)),
        slope("Treatment of 4 clusters in 15", clustered(15, 4), "wild"),
        slope("Slope, exponential x, n=50", leveraged(50, EXPONENTIAL), "wild"),
        series_mean(150, 0.7, "circular_block"),
        Case("Variance of AR(0.6), n=300", series(300, 0.6), "var", None, 1 / 0.64,
             scheme="stationary"),
        Case("Autocorrelation of AR(0.4), n=200", series(200, 0.4), autocorrelation, None, 0.4,
             scheme="moving_block"),
        Case("Exact gamma mean, n=13", one("gamma", 13, 2), "mean", None, 2, "exact"),
        Case("Mean of 29 clusters of 5 and one of 500", cluster_means([500] + [5] * 29), "mean",
             None,
             0, "groups"),
    ],
    "Untrustworthy": [
        Case("Lognormal(0, 2) mean, n=300", one(LOGNORMAL, 300, 0, 2), "mean", None, math.exp(2)),
        Case("Pareto(1.3) mean, n=1000", pareto(1000, 1.3), "mean", None, 1.3 / 0.3),
        Case("Greatest of 10 equal means, n=50", columns(50, 10), greatest_mean, None, 0),
        Case("Poisson for twice the variance, n=100", overdispersed(100, 2, 2), "poisson", None, 2,
             "family"),
        Case("Exponential rate for gamma(0.5) data, n=60", one("gamma", 60, 0.5), EXPONENTIAL, None,
             2, "family"),
    ],
    "Healthy": [
        Case("Gamma mean, n=300", one("gamma", 300, 2), "mean", None, 2),
        Case("Normal variance (callable), n=600", one(NORMAL, 600), var, None, 1),
        Case("Normal covariance, n=150", correlated(150, 0.3), "cov", None, 0.3),
        Case("Difference of normal means, n=80+120", two(one(NORMAL, 80), one(NORMAL, 120)),
             Difference("mean"), None, 0, "independent"),
        Case("AUC 0.76, n=300", scored(300, 0.4, 1), "auc", None, area(1)),
        Case("Lognormal median, n=200", one(LOGNORMAL, 200), "median", None, 1),
        Case("Logistic slope, n=200", logistic(200), logistic_regression(1e-4), None, 1,
             "regression"),
        slope("Slope, 50 clusters", clustered(50), "wild"),
        Case("Mean of 600 strata of 2", pairs(600), "mean", None, 0, "strata"),
        series_mean(500, 0.4, "moving_block"),
        Case("Gamma shape (family), n=60", one("gamma", 60, 2), "gamma", None, 2, "family"),
    ],
}
# fmt: on
