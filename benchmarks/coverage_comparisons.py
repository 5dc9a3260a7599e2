"""How often ranks are covered, and the size of permutation tests: coverage_comparisons.py [N]."""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from measure import table
from scipy import special, stats

from skboot import MonteCarloBootstrap


def boot(statistic, seed, n_resamples=1999):
    return MonteCarloBootstrap(statistic, n_resamples=n_resamples, random_state=seed)


def leaderboard(rng, seed, skills, n_topics, n_each=1, topic_sd=0.0):
    """Models answer questions of varying difficulty. Each may be better at some topics."""
    topic = np.repeat(np.arange(n_topics), n_each)
    ease = rng.normal(size=(len(topic), 1))
    flair = rng.normal(0, topic_sd, (n_topics, len(skills)))[topic]
    is_right = rng.random(flair.shape) < special.expit(skills + ease + flair)
    truth = rng.integers(2, size=len(topic))
    answers = dict(enumerate(np.where(is_right.T, truth, 1 - truth)))
    return boot("accuracy", seed).fit(truth, answers, groups=topic if n_each > 1 else None), skills


def near_ties(rng, seed):
    """Accuracy of 8 models within 1.3 points, 500 rows"""
    return leaderboard(rng, seed, 1 + 0.01 * np.arange(8), 500)


def near_ties_in_clusters(rng, seed):
    """The same in 30 clusters of 20"""
    return leaderboard(rng, seed, 1 + 0.01 * np.arange(8), 30, 20, 0.5)


def few_clusters(rng, seed):
    """The same in 10 clusters of 50"""
    return leaderboard(rng, seed, 1 + 0.01 * np.arange(8), 10, 50, 0.5)


def many_near_ties(rng, seed):
    """20 models within 0.4 points, 500 rows"""
    return leaderboard(rng, seed, 1 + 0.001 * np.arange(20), 500)


def nearly_perfect(rng, seed):
    """8 models near 97%, 200 rows"""
    return leaderboard(rng, seed, 4 + 0.01 * np.arange(8), 200)


def apart(rng, seed):
    """5 models about 10 points apart, 2,000 rows"""
    return leaderboard(rng, seed, 0.55 * np.arange(5) - 0.5, 2000)


def skewed_levels(rng, seed):
    """Means of 6 levels of 15 to 120 exponential rows, within 5%"""
    means = 1 + 0.01 * np.arange(6)
    level = np.repeat(np.arange(6), [15, 120, 30, 60, 120, 15])
    return boot("mean", seed).fit(rng.exponential(means[level]), by=level), means


def rank_outcome(case, seed):
    """Whether each interval holds its rank, whether all do together, and their mean length."""
    warnings.simplefilter("ignore")
    fit, values = case(np.random.default_rng(seed), seed)
    truth = stats.rankdata(-values)
    each = fit.ranks()
    together = fit.ranks(simultaneous=True)
    are_all_held = ((together.low <= truth) & (truth <= together.high)).all()
    length = (each.high - each.low + 1).mean()
    return *((each.low <= truth) & (truth <= each.high)), are_all_held, length


def cramers_v(x, y):
    counts = stats.contingency.crosstab(x, y).count
    return stats.contingency.association(counts)


def distance(a, b):
    """Kolmogorov and Smirnov's."""
    points = np.r_[a, b]
    below = [np.sort(one).searchsorted(points, "right") / len(one) for one in (a, b)]
    return np.abs(below[0] - below[1]).max()


def null_data(rng, design):
    """A label and a value for each row, which are independent given the design."""
    n_units = 24 if "clusters" in design else 120
    stratum = np.arange(n_units) % 3 if "strata" in design else np.zeros(n_units, int)
    label = np.where(rng.random(n_units) < 0.4 * ("strata" in design), stratum, -1)
    label = np.where(label < 0, rng.permutation(n_units) % 3, label)
    unit = np.repeat(np.arange(n_units), rng.integers(2, 9, n_units) if n_units == 24 else 1)
    value = (stratum + rng.normal(size=n_units))[unit] + rng.normal(size=len(unit))
    arguments = {"groups": unit} if "clusters" in design else {}
    if "strata" in design:
        arguments["strata"] = stratum[unit]
    return label[unit], value, arguments


def association(seed, label, value, design):
    """Cramér's V"""
    return boot(cramers_v, seed, 99).fit(np.digitize(value, [0, 1]), label, **design)


def two_distributions(seed, label, value, design):
    """Kolmogorov-Smirnov distance"""
    sides = label == 0, label > 0
    split = {name: [labels[side] for side in sides] for name, labels in design.items()}
    return boot(distance, seed, 99).fit_samples(*(value[side] for side in sides), **split)


def gap(seed, label, value, design):
    """Gap between the best and worst of 3 means"""
    return boot("mean", seed, 99).fit(value, by=label, **design).derive(np.ptp)


def is_rejected(case, design, seed):
    warnings.simplefilter("ignore")
    fit = case(seed, *null_data(np.random.default_rng(seed), design))
    return fit.permutation_test(alternative="greater").pvalue <= 0.05


def main(n_samples):
    def run(function, *arguments):
        jobs = (delayed(function)(*arguments, seed) for seed in range(n_samples))
        return np.mean(Parallel(-1)(jobs), axis=0)

    def rank_row(case):
        *each, together, length = run(rank_outcome, case)
        return [case.__doc__, f"{100 * min(each):.1f}", f"{100 * together:.1f}", f"{length:.1f}"]

    def size_row(case):
        return [case.__doc__, *(f"{100 * run(is_rejected, case, one):.1f}" for one in designs)]

    cases = near_ties, near_ties_in_clusters, few_clusters, many_near_ties
    table(
        f"95% intervals for ranks, in {n_samples:,} samples",
        ["Case", "Worst output", "All together", "Ranks in an interval"],
        map(rank_row, [*cases, nearly_perfect, skewed_levels, apart]),
    )
    designs = ["rows", "clusters", "strata", "clusters in strata"]
    table(
        f"False rejections by permutation tests at 5%, in {n_samples:,} samples",
        ["Statistic", *(design.capitalize() for design in designs)],
        map(size_row, [association, two_distributions, gap]),
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
