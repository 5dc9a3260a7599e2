"""How often the default 95% intervals of the two family estimators cover, by simulation.

Run ``python benchmarks/family_coverage.py [--n 10] [--samples 800]``. It prints Markdown.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from scipy import stats

from skboot import ParametricBootstrap, PopulationBootstrap
from skboot.exceptions import BootstrapWarning

N_RESAMPLES = 999
CASES = {
    "normal": (stats.norm(3, 2), {"mean": 3, "sd": 2}),
    "lognormal": (stats.lognorm(1), {"meanlog": 0, "sdlog": 1}),
    "exponential": (stats.expon(scale=2), {"rate": 0.5}),
    "uniform": (stats.uniform(1, 4), {"low": 1, "high": 5}),
    "pareto": (stats.pareto(3, scale=2), {"shape": 3, "scale": 2}),
    "gamma": (stats.gamma(2, scale=3), {"shape": 2, "scale": 3}),
    "weibull": (stats.weibull_min(1.5, scale=8), {"shape": 1.5, "scale": 8}),
    "gumbel": (stats.gumbel_r(5, 2), {"loc": 5, "scale": 2}),
    "bernoulli": (stats.bernoulli(0.4), {"p": 0.4}),
    "poisson": (stats.poisson(2.35), {"rate": 2.35}),
}
COLUMNS = ("percentile", "bca", "studentized", "auto", "population")


def intervals(family, x, seed):
    """By column. Data that an estimator refuses have no interval, which counts as a miss."""
    options = {"n_resamples": N_RESAMPLES, "random_state": seed}
    found = {"population": PopulationBootstrap(family, **options).fit(x).confidence_interval()}
    try:
        fit = ParametricBootstrap(family, **options).fit(x)
    except ValueError:
        return found
    return found | {method: fit.confidence_interval(method=method) for method in COLUMNS[:-1]}


def rows(family, n, n_samples):
    (law, truth), generator = CASES[family], np.random.default_rng(list(CASES).index(family))
    values, chosen = np.array(list(truth.values())), Counter()
    hits = {column: np.zeros(len(truth)) for column in COLUMNS}
    for seed in range(n_samples):
        for column, interval in intervals(family, law.rvs(n, random_state=generator), seed).items():
            hits[column] += (interval.low <= values) & (values <= interval.high)
            if column == "auto":
                chosen[tuple(np.ravel(interval.method))] += 1
    methods = chosen.most_common(1)[0][0]
    for j, (name, value) in enumerate(truth.items()):
        cells = [f"{100 * hits[column][j] / n_samples:.1f}" for column in COLUMNS]
        cells[COLUMNS.index("auto")] += f" ({methods[j]})"
        yield [family, f"{name} = {value:g}", *cells]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=10, help="rows in each sample")
    parser.add_argument("--samples", type=int, default=800, help="samples from each family")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", BootstrapWarning)
    print("| Family | Parameter | Percentile | BCa | Studentized | Default | Population |")
    print("|---|---|--:|--:|--:|---|--:|")
    for family in CASES:
        for row in rows(family, arguments.n, arguments.samples):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
