"""A/B tests of skewed data, with their size and power beside those of Welch's test.

`CHOOSING` is for choosing the rule. `CONFIRMING` has other laws, sizes and designs, and is only for
running it on. In each case the treated values are `lift` times those of the control's law.
"""

import math
from collections.abc import Callable
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from coverage_cases import LOGNORMAL, Case, Test, difference, one, two
from coverage_field import revenue
from coverage_rare import AGAINST_CONTROL, arms, between_arms, weighted
from scipy import stats

from skboot.statistics import Difference, Ratio


class Law(NamedTuple):
    name: str
    sample: Callable[[int], Callable]
    """The way to draw that many rows."""
    mean: float

    def lifted(self, n: int, lift: float) -> Callable:
        return lambda rng: (lift * self.sample(n)(rng)[0],)


def revenue_law(share: float, sigma: float) -> Law:
    return Law(
        f"Bernoulli({share}) × lognormal(0, {sigma})",
        lambda n: revenue(n, share, sigma),
        share * math.exp(sigma**2 / 2),
    )


REVENUE = revenue_law(0.1, 1.5)
BASKETS = revenue_law(0.3, 1)
DURATIONS = Law("lognormal(0, 1.2)", lambda n: one(LOGNORMAL, n, 0, 1.2), math.exp(1.2**2 / 2))
COSTS = Law("gamma(0.2)", lambda n: one("gamma", n, 0.2), 0.2)
CLAIMS = Law("Lomax(3)", lambda n: one("pareto", n, 3), 0.5)


def welch(first: np.ndarray, second: np.ndarray) -> float:
    return stats.ttest_ind(first, second, equal_var=False).pvalue


def welch_of_users(x: np.ndarray, labels: np.ndarray, users: np.ndarray) -> float:
    """Welch's test of the users' means, which suits users with equally many rows."""
    _, first_rows, sizes = np.unique(users, return_index=True, return_counts=True)
    return between_arms(welch)(np.bincount(users, x) / sizes, labels[first_rows])


def welch_with_weights(x: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    """Welch's test of each weighted mean's linearisation."""
    linearised = np.empty(len(x))
    for label in np.unique(labels):
        rows = labels == label
        mean = np.average(x[rows], weights=weights[rows])
        linearised[rows] = mean + (x[rows] - mean) * weights[rows] / weights[rows].mean()
    return between_arms(welch)(linearised, labels)


def paired_t(y: np.ndarray, predictions: dict[str, np.ndarray]) -> float:
    return stats.ttest_rel(np.abs(predictions["new"] - y), np.abs(predictions["old"] - y)).pvalue


def label(kind: str, law: Law, sizes: tuple[int, int], lift: float) -> str:
    effect = "A/A" if lift == 1 else f"lift {lift}"
    return f"{kind}, {effect}, {law.name}, n={sizes[0]}+{sizes[1]}"


def samples(
    kind: str, statistic: Any, law: Law, sizes: tuple[int, int], lift: float, goal: str = ""
) -> Case:
    is_ratio = isinstance(statistic, Ratio)
    return Case(
        label(kind, law, sizes, lift),
        two(law.lifted(sizes[0], lift), law.sample(sizes[1])),
        statistic,
        None,
        lift if is_ratio else (lift - 1) * law.mean,
        "independent",
        test=Test("Welch", welch, null=1 if is_ratio else 0),
        goal=goal,
    )


def contrast(kind: str, law: Law, sizes: tuple[int, int], lift: float) -> Case:
    return Case(
        label(kind, law, sizes, lift),
        arms(law.lifted(sizes[0], lift), law.sample(sizes[1])),
        "mean",
        None,
        (lift - 1) * law.mean,
        arguments=("X", "by"),
        then=AGAINST_CONTROL,
        test=Test("Welch", between_arms(welch)),
    )


def contrast_as_ratio(law: Law, sizes: tuple[int, int], lift: float) -> Case:
    return contrast("Contrast as a ratio", law, sizes, lift)._replace(
        truth=lift,
        then=methodcaller("contrast", "control", kind="ratio"),
        test=Test("Welch", between_arms(welch), null=1),
    )


def contrast_in_strata(law: Law, sizes: tuple[int, int], lift: float) -> Case:
    """Each arm is a stratum."""
    plain = contrast("Contrast of strata", law, sizes, lift)

    def draw(rng: np.random.Generator) -> tuple:
        x, labels = plain.draw(rng)
        return x, labels, labels

    test = Test("Welch", lambda x, labels, strata: plain.test.p_value(x, labels))
    return plain._replace(draw=draw, arguments=("X", "by", "strata"), test=test)


def contrast_with_weights(law: Law, sizes: tuple[int, int], lift: float) -> Case:
    plain = contrast("Contrast with lognormal(0, 0.5) weights", law, sizes, lift)
    return plain._replace(
        draw=weighted(plain.draw, 0.5),
        arguments=("X", "by", "sample_weight"),
        test=Test("Welch, linearised", welch_with_weights),
    )


def contrast_of_users(law: Law, sizes: tuple[int, int], lift: float) -> Case:
    """Each user has four rows, which scatter about a value of the law."""
    plain = contrast("Contrast of users with 4 rows", law, sizes, lift)
    users = np.repeat(np.arange(sum(sizes)), 4)

    def draw(rng: np.random.Generator) -> tuple:
        x, labels = plain.draw(rng)
        return x[users] * rng.exponential(size=len(users)), labels[users], users

    test = Test("Welch, of users", welch_of_users)
    return plain._replace(draw=draw, arguments=("X", "by", "groups"), test=test)


def two_regressors(n: int, lift: float) -> Case:
    """The errors of both models share a lognormal scale, and the new one's are `lift` as large."""

    def draw(rng: np.random.Generator) -> tuple:
        y = rng.normal(size=n)
        scale = rng.lognormal(size=n)
        return y, {"old": rng.normal(y, scale), "new": rng.normal(y, lift * scale)}

    effect = "A/A" if lift == 1 else f"lift {lift}"
    return Case(
        f"Absolute errors of two models, {effect}, n={n}",
        draw,
        "mean_absolute_error",
        None,
        (lift - 1) * math.exp(0.5) * math.sqrt(2 / math.pi),
        then=methodcaller("contrast", "old"),
        test=Test("paired t", paired_t),
    )


MEANS = Difference("mean")

CHOOSING = [
    samples("Difference", MEANS, REVENUE, (2000, 2000), 1, "size at most 6, at most 5 warned"),
    samples("Difference", MEANS, REVENUE, (2000, 2000), 1.9, "power within 5 of Welch's"),
]
CONFIRMING = [
    *(samples("Difference", MEANS, DURATIONS, (300, 300), lift) for lift in (1, 1.45)),
    *(samples("Difference", MEANS, BASKETS, (250, 2500), lift) for lift in (1, 1.6)),
    *(samples("Difference (callable)", difference, COSTS, (400, 400), lift) for lift in (1, 1.5)),
    *(samples("Ratio", Ratio("mean"), BASKETS, (1000, 1000), lift) for lift in (1, 1.35)),
    *(contrast("Contrast", CLAIMS, (600, 600), lift) for lift in (1, 1.3)),
    *(contrast_as_ratio(DURATIONS, (500, 500), lift) for lift in (1, 1.3)),
    *(contrast_in_strata(COSTS, (150, 150), lift) for lift in (1, 2)),
    *(contrast_with_weights(BASKETS, (800, 800), lift) for lift in (1, 1.5)),
    *(contrast_of_users(DURATIONS, (200, 200), lift) for lift in (1, 1.7)),
    *(two_regressors(400, lift) for lift in (1, 0.8)),
    contrast("Contrast with a small holdout", REVENUE, (250, 4750), 1),
]
