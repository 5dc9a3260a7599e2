"""Rebuild Tables 2 to 8 and Figures 1 to 4 of Kisielinska's paper on the exact bootstrap.

J. Kisielinska, "The exact bootstrap method shown on the example of the mean and variance
estimation". Each of our values is printed beside the published one. A star marks a difference of
more than one unit in the last published digit; the notes under the table explain it.
"""

from decimal import Decimal
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np

from skboot import ExactBootstrap, limit_distribution

TABLE_1 = np.arange(1, 11), [10, 50, 180, 253, 40, 127, 210, 100, 20, 10]
LAWS = {20: TABLE_1, 30: TABLE_1, 5: (np.arange(1, 6), None)}
EDGES = np.r_[np.arange(31) / 4, np.inf]
TOLERANCES = np.array([0.1, 0.01, 0.001, 0.0001])

# Columns: exact and limit law at n=20, then the same at n=30.
TABLE_2 = """
5.17400 5.17400 5.17400 5.17400
0.44664 0.44664 0.36468 0.36468
4.2750 4.2986 4.4500 4.4592
6.0750 6.0494 5.9000 5.8888
1.8000 1.7508 1.4500 1.4296
4.0500 4.0235 4.2333 4.2346
6.3500 6.3245 6.1333 6.1134
2.3000 2.3009 1.9000 1.8788
"""
TABLE_4 = """
3.98972 3.98972 3.98972 3.98972
0.91790 0.91790 0.73650 0.73650
2.77e-08 2.31e-05 8.73e-12 1.91e-07
9.47e-07 4.87e-05 1.52e-09 8.87e-07
5.73e-06 1.36e-04 3.14e-08 4.36e-06
2.91e-05 0.000355 3.66e-07 1.92e-05
9.40e-05 0.000856 2.84e-06 7.50e-05
0.000361 0.001921 2.03e-05 0.000262
0.001463 0.004003 0.000110 0.000817
0.003616 0.007749 0.000607 0.002272
0.009544 0.013933 0.002482 0.005634
0.021507 0.023274 0.008270 0.012467
0.037907 0.036112 0.022408 0.024610
0.063318 0.052051 0.045941 0.043341
0.073398 0.069692 0.076109 0.068095
0.097465 0.086681 0.110997 0.095448
0.121196 0.100148 0.124357 0.119359
0.102042 0.107484 0.139018 0.133161
0.102419 0.107159 0.126058 0.132538
0.093798 0.099241 0.107751 0.117691
0.074792 0.085377 0.085236 0.093235
0.062212 0.068230 0.059421 0.065896
0.040503 0.050651 0.038703 0.041549
0.032387 0.034929 0.024514 0.023373
0.024813 0.022375 0.013139 0.011729
0.013530 0.013314 0.007679 0.005251
0.009445 0.007359 0.003776 0.002097
0.006109 0.003779 0.001875 0.000747
0.003479 0.001802 0.000887 0.000238
0.002140 0.000799 0.000377 6.74e-05
0.001051 0.000329 0.000159 1.7e-05
0.000650 1.26e-04 6.56e-05 3.85e-06
0.000724 4.46e-05 3.83e-05 7.74e-07
"""
TABLE_5 = """
2.3685 2.1907 2.6715 2.5462
5.9565 5.7888 5.0845 5.4332
3.5880 3.5981 2.4130 2.8870
1.9575 1.6254 2.3265 2.0926
6.6945 6.3541 6.1185 5.8868
4.7370 4.7287 3.7920 3.7942
"""
ACCURACY_TABLES = {
    3: ("mean", (20, 30), "1.0000 1.0000  0.5211 0.6141  0.0564 0.0691  0.0056 0.0069"),
    6: ("var", (20, 30), "0.9994 1.0000  0.2695 0.3323  0.0275 0.0342  0.0027 0.0034"),
    7: ("mean", (5,), "1.0000  0.3829  0.0399  0.0040"),
    8: ("var", (5,), "0.9988  0.2531  0.0257  0.0026"),
}

fits, limits = {}, {}
for n, (values, weights) in LAWS.items():
    for statistic in "mean", "var":
        estimator = ExactBootstrap(statistic, weight_type="probability", resample_size=n)
        fits[statistic, n] = estimator.fit(values, sample_weight=weights)
        limits[statistic, n] = limit_distribution(
            statistic, values, sample_weight=weights, resample_size=n
        )


def compare(title, labels, columns, published, notes=""):
    """Print each of `columns` beside the published values."""
    print(f"\n{title}\n{'':14}" + "".join(f"{name:>23} " for name in columns))
    print(" " * 14 + f"{'ours':>13}{'paper':>10} " * len(columns))
    printed = np.reshape(published.split(), (len(labels), len(columns)))
    for label, ours, theirs in zip(labels, np.transpose([*columns.values()]), printed, strict=True):
        line = f"{label:14}"
        for value, text in zip(ours, theirs, strict=True):
            last = Decimal(text).as_tuple().exponent
            shown = f"{value:.2e}" if "e" in text else f"{value:.{-last}f}"
            differs = abs(Decimal(shown) - Decimal(text)) > Decimal(10) ** last
            line += f"{shown:>13}{text:>10}{'*' if differs else ' '}"
        print(line)
    if notes:
        print(notes)


def both_laws(statistic, *measures):
    """Columns of `measures` on the exact distribution and on the limit law."""
    return {
        f"{name}, n={n}": np.concatenate([measure(law) for measure in measures])
        for n in (20, 30)
        for name, law in {
            "exact": fits[statistic, n].distribution_,
            "limit": limits[statistic, n],
        }.items()
    }


def moments(law):
    return [law.mean(), law.std()]


def intervals(law):
    ends = law.ppf([[0.025, 0.975], [0.005, 0.995]])
    return np.c_[ends, np.diff(ends)].ravel()


def bins(law, edges=EDGES):
    return law.histogram(edges) if hasattr(law, "histogram") else -np.diff(law.sf(edges))


def accuracy_table(number):
    statistic, sizes, published = ACCURACY_TABLES[number]
    compare(
        f"Table {number}. The chance that 1,000 sampled resamples get the {statistic} this close",
        [f"within {tolerance:g}" for tolerance in TOLERANCES],
        {f"n={n}": fits[statistic, n].accuracy_probability(TOLERANCES, 1000) for n in sizes},
        published,
    )


MOMENTS = ["mean", "sd"]
INTERVALS = [f"{level}% {end}" for level in (95, 99) for end in ("low", "high", "width")]
compare(
    "Table 2. The mean",
    MOMENTS + INTERVALS,
    both_laws("mean", moments, intervals),
    TABLE_2,
    "* Errata: the published exact limits are up to one step of 1/n off the true quantiles.",
)
accuracy_table(3)
compare(
    "Table 4. The distribution of the variance",
    MOMENTS + [f"[{low:.2f}, {high:.2f})" for low, high in pairwise(EDGES)],
    both_laws("var", moments, bins),
    TABLE_4,
    "* Errata: the last exact bin for n=30 is 3.763e-5. The published limit law's last bin stops\n"
    "  at 7.75, and its first reaches down to minus infinity.",
)
compare(
    "Table 5. Intervals for the variance",
    INTERVALS,
    both_laws("var", intervals),
    TABLE_5,
    "* Errata: the upper 95% limit for n=30 is 5.5506, not 5.0845. The other published exact\n"
    "  limits are up to one step off the true quantiles.",
)
for number in 6, 7, 8:
    accuracy_table(number)

figure, axes = plt.subplots(3, 2, figsize=(10, 9), layout="constrained")
for row, n in zip(axes, LAWS, strict=True):
    for ax, statistic in zip(row, ("mean", "var"), strict=True):
        exact, limit = fits[statistic, n].distribution_, limits[statistic, n]
        if statistic == "var" and n > 5:
            edges, x = EDGES[:-1], EDGES[:-2] + 0.125
        else:  # One bin around each value.
            x = exact.values
            edges = np.r_[1.5 * x[0] - x[1] / 2, (x[1:] + x[:-1]) / 2, 1.5 * x[-1] - x[-2] / 2]
        ax.bar(x, bins(exact, edges), 0.7 * np.diff(x).min(), label="exact", color="lightsteelblue")
        ax.plot(x, bins(limit, edges), ".-", label="limit law", color="firebrick", lw=1, ms=4)
        if statistic == "mean":
            ax.set_xlim(limit.mean() - 4 * limit.std(), limit.mean() + 4 * limit.std())
        number = 1 + (statistic == "var") + 2 * (n == 5)
        ax.set(title=f"Figure {number}: {statistic}, n={n}", xlabel=statistic, ylabel="probability")
axes[0, 0].legend()
figure.savefig("exact_paper_figures.png", dpi=100)
