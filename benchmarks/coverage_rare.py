"""Statistics of counts so small that a sample often lacks a kind of row altogether.

`CHOOSING` is for choosing the rule. `CONFIRMING` has other laws, sizes and designs, and is only for
running it on. Events are booleans unless a case says otherwise.
"""

import math
from collections.abc import Callable
from operator import methodcaller
from typing import Any

import numpy as np
from coverage_cases import Case, Test, difference, one, ratio, two
from coverage_field import recalled
from scipy import stats
from sklearn.linear_model import LinearRegression

from skboot.statistics import Difference, Ratio


def events(n: int, rate: float, dtype: type = bool) -> Callable:
    return lambda rng: ((rng.random(n) < rate).astype(dtype),)


def weighted(draw: Callable, sigma: float) -> Callable:
    """The same data, and last some lognormal sampling weights that are independent of them."""

    def with_weights(rng: np.random.Generator) -> tuple:
        data = draw(rng)
        return *data, rng.lognormal(0, sigma, len(data[0]))

    return with_weights


def arms(treated: Callable, control: Callable) -> Callable:
    """Two samples as one column, and the labels for ``by``."""

    def draw(rng: np.random.Generator) -> tuple:
        samples = two(treated, control)(rng)
        labels = np.repeat(["treated", "control"], [len(one) for one in samples])
        return np.concatenate(samples), labels

    return draw


def stratified_events(size: int, rates: list[float]) -> Callable:
    strata = np.repeat(np.arange(len(rates)), size)
    return lambda rng: (rng.random(len(strata)) < np.take(rates, strata), strata)


def clustered_events(n_clusters: int, size: int, rate: float, correlation: float) -> Callable:
    """Each cluster has its own rate, from the beta law that gives this intraclass correlation."""
    groups = np.repeat(np.arange(n_clusters), size)
    total = 1 / correlation - 1

    def draw(rng: np.random.Generator) -> tuple:
        rates = rng.beta(total * rate, total * (1 - rate), n_clusters)
        return rng.random(len(groups)) < rates[groups], groups

    return draw


def screened(n: int, prevalence: float, recall: float, specificity: float) -> Callable:
    def draw(rng: np.random.Generator) -> tuple:
        y = rng.random(n) < prevalence
        return y, rng.random(n) < np.where(y, recall, 1 - specificity)

    return draw


def two_models(n: int, only_old: float, only_new: float, both: float) -> Callable:
    """The truth and two models' predictions, given the chances that one or both are wrong."""
    chances = [only_old, both, only_new, 1 - only_old - only_new - both]

    def draw(rng: np.random.Generator) -> tuple:
        y = rng.random(n) < 0.4
        kind = rng.choice(4, n, p=chances)
        return y, {"old": y ^ np.isin(kind, [0, 1]), "new": y ^ np.isin(kind, [1, 2])}

    return draw


def treated_rows(n_treated: int, n_others: int, rate: float) -> Callable:
    """The events depend on neither the treatment nor a normal covariate."""
    n = n_treated + n_others

    def draw(rng: np.random.Generator) -> tuple:
        X = np.column_stack([np.arange(n) < n_treated, rng.normal(size=n)])
        return X, 1.0 * (rng.random(n) < rate)

    return draw


def true_matthews(prevalence: float, recall: float, specificity: float) -> float:
    flagged = prevalence * recall + (1 - prevalence) * (1 - specificity)
    covariance = prevalence * (recall - flagged)
    return covariance / math.sqrt(prevalence * (1 - prevalence) * flagged * (1 - flagged))


def per_cent(x):
    return 100 * x.mean()


def per_thousand(x):
    return 1000 * x.mean()


def balanced_accuracy(y, predicted):
    return np.mean([np.mean(predicted[y == label] == label) for label in np.unique(y)])


def recall(y, predicted):
    return (y & predicted).sum() / max(y.sum(), 1)


def fisher(first: np.ndarray, second: np.ndarray) -> float:
    table = [[np.sum(x == 1), np.sum(x == 0)] for x in (first, second)]
    return stats.fisher_exact(table).pvalue


def mcnemar(y: np.ndarray, predictions: dict[str, np.ndarray]) -> float:
    disagree = predictions["old"] != predictions["new"]
    gains = np.sum(disagree & (predictions["new"] == y))
    return stats.binomtest(gains, disagree.sum()).pvalue if disagree.any() else 1.0


def between_arms(p_value: Callable[..., float]) -> Callable[..., float]:
    """A test of two samples, for the data that `arms` draws."""
    return lambda x, labels: p_value(x[labels == "treated"], x[labels == "control"])


def rates(
    kind: str,
    statistic: Any,
    first: tuple[int, float],
    second: tuple[int, float],
    goal: str = "",
    dtype: type = bool,
) -> Case:
    """The "Difference" or "Ratio" of two samples, each given as its size and rate."""
    name = f"{kind} of {first[1]:.1%} of {first[0]} and {second[1]:.1%} of {second[0]}"
    if not isinstance(statistic, Difference | Ratio):
        name += " (callable)"
    if dtype is not bool:
        name += ", as 0 and 1"
    draw = two(events(*first, dtype), events(*second, dtype))
    truth = first[1] / second[1] if kind == "Ratio" else first[1] - second[1]
    test = Test("Fisher", fisher, null=1 if kind == "Ratio" else 0)
    return Case(name, draw, statistic, None, truth, "independent", test=test, goal=goal)


def contrasted_rates(first: tuple[int, float], second: tuple[int, float]) -> Case:
    return Case(
        f"Contrast of {first[1]:.1%} of {first[0]} and {second[1]:.1%} of {second[0]}",
        arms(events(*first), events(*second)),
        "mean",
        None,
        first[1] - second[1],
        arguments=("X", "by"),
        then=AGAINST_CONTROL,
        test=Test("Fisher", between_arms(fisher)),
    )


def gain_in_accuracy(n: int, only_old: float, only_new: float) -> Case:
    return Case(
        f"Two models, alone wrong in {only_old:.1%} and {only_new:.1%}, n={n}",
        two_models(n, only_old, only_new, both=0.05),
        "accuracy",
        None,
        only_old - only_new,
        then=methodcaller("contrast", "old"),
        test=Test("McNemar", mcnemar),
    )


AGAINST_CONTROL = methodcaller("contrast", "control")
WEIGHTED = ("X", "sample_weight")

# fmt: off
CHOOSING = [
    rates("Difference", Difference("mean"), (100, 0.01), (2000, 0.01), "covers 94"),
    rates("Difference", Difference("mean"), (100, 0.01), (2000, 0.01), "covers 94", int),
    rates("Difference", Difference("mean"), (40, 0.1), (2000, 0.002), "power 85"),
    rates("Difference", difference, (40, 0.1), (2000, 0.002), "power 65"),
    rates("Ratio", Ratio("mean"), (200, 0.03), (200, 0.015), "covers 90"),
    rates("Ratio", ratio, (200, 0.03), (200, 0.015), "covers 90"),
    Case("Matthews, 10 positives in 200, recall 0.15, specificity 0.98",
         screened(200, 0.05, 0.15, 0.98), "matthews_corrcoef", None,
         true_matthews(0.05, 0.15, 0.98), goal="covers 93"),
    Case("Balanced accuracy 0.9 (callable), 15 positives in 1000", recalled([985, 15], 0.9),
         balanced_accuracy, None, 0.9, goal="covers 93"),
    Case("Accuracy 97 in per cent (callable), n=50", events(50, 0.97), per_cent, None, 97,
         goal="covers 93"),
    Case("Share 0.02, lognormal(0, 0.5) weights, n=100", weighted(events(100, 0.02), 0.5), "mean",
         None, 0.02, arguments=WEIGHTED, goal="covers 93"),
]
CONFIRMING = [
    rates("Difference", Difference("mean"), (40, 0.05), (2000, 0.05)),
    rates("Difference", difference, (60, 0.02), (900, 0.02), dtype=int),
    rates("Difference", Difference("mean"), (300, 0.005), (300, 0.005)),
    rates("Difference", Difference("mean"), (150, 0.06), (500, 0.01), dtype=int),
    rates("Ratio", Ratio("mean"), (120, 0.02), (600, 0.02)),
    rates("Ratio", ratio, (350, 0.04), (350, 0.01)),
    contrasted_rates((70, 0.015), (1200, 0.015)),
    contrasted_rates((80, 0.08), (800, 0.01)),
    Case("Contrast as a ratio of 4% of 150 and 2% of 400",
         arms(events(150, 0.04), events(400, 0.02)), "mean", None, 2, arguments=("X", "by"),
         then=methodcaller("contrast", "control", kind="ratio"),
         test=Test("Fisher", between_arms(fisher), null=1)),
    Case("Contrast of Poisson(0.05) counts, n=40+2000",
         arms(one("poisson", 40, 0.05), one("poisson", 2000, 0.05)), "mean", None, 0,
         arguments=("X", "by"), then=AGAINST_CONTROL),
    Case("Least squares, 3% of 50 treated and of 500 others", treated_rows(50, 500, 0.03),
         LinearRegression(), None, 0, arguments=("X", "y")),
    gain_in_accuracy(200, 0.01, 0.01),
    gain_in_accuracy(300, 0.03, 0.003),
    Case("Macro F1 0.85, 30 classes of about 8", recalled([8] * 30, 0.85), "f1_macro", None, 0.85),
    Case("Balanced accuracy 0.95, 10 classes of about 12", recalled([12] * 10, 0.95),
         "balanced_accuracy", None, 0.95),
    Case("Matthews, 12 positives in 400, recall 0.85, specificity 0.995",
         screened(400, 0.03, 0.85, 0.995), "matthews_corrcoef", None,
         true_matthews(0.03, 0.85, 0.995)),
    Case("Recall 0.92 (callable), 12 positives in 150", screened(150, 0.08, 0.92, 0.9), recall,
         None, 0.92),
    Case("8 per thousand (callable), as 0 and 1, n=250", events(250, 0.008, int), per_thousand,
         None, 8),
    Case("Share 0.01, lognormal(0, 1) weights, n=300", weighted(events(300, 0.01), 1), "mean",
         None, 0.01, arguments=WEIGHTED),
    Case("Recall 0.9, 16 positives in 200, lognormal(0, 0.7) weights",
         weighted(screened(200, 0.08, 0.9, 0.95), 0.7), "recall", None, 0.9,
         arguments=("X", "y", "sample_weight")),
    Case("Share 0.02, 3 strata of 40", stratified_events(40, [0.005, 0.015, 0.04]), "mean", None,
         0.02, arguments=("X", "strata")),
    Case("Share 0.015, 25 clusters of 8", clustered_events(25, 8, 0.015, 0.1), "mean", None, 0.015,
         arguments=("X", "groups")),
    Case("2 per cent (callable), 40 clusters of 4", clustered_events(40, 4, 0.02, 0.2), per_cent,
         None, 2, arguments=("X", "groups")),
]
# fmt: on
