"""What each statistic and route costs, and how that grows with the data and the cores."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from measure import best_times, duration, peak_megabytes, table, times_by_round
from sklearn.linear_model import LinearRegression

from skboot import (
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
    datasets,
)
from skboot._sample import Stream
from skboot.statistics import TrimmedMean

RNG = np.random.default_rng(0)
PAIRED = ("corr", "cov", "ratio", "spearman", "auc")
FAMILIES = "normal lognormal exponential uniform pareto gamma weibull gumbel bernoulli poisson"


def job(estimator: Any, *data: Any, method: str = "percentile", **arguments: Any) -> Callable:
    """Fit plus interval, already run once so that it is compiled."""

    def run() -> Any:
        return estimator.fit(*data, **arguments).confidence_interval(method=method)

    run()
    return run


def data_for(statistic: Any, n: int) -> tuple:
    x, y = RNG.gamma(3, size=(2, n))
    return (x > 3 if statistic == "auc" else x, y) if statistic in PAIRED else (x,)


def built_ins() -> Iterator[list[str]]:
    stream, draws = Stream(0, np.array([0, 1000]), np.array([1000])), 9999 * 1000
    (bare,) = best_times(
        lambda: [len(stream.draw(a, a + 101).indices) for a in range(0, 9999, 101)]
    )
    yield ["the bare index stream", f"{bare / draws * 1e9:.2f}", "", ""]
    singles = [
        "mean",
        "sum",
        "var",
        "std",
        "cv",
        "skew",
        "kurtosis",
        "median",
        "max",
        TrimmedMean(),
    ]
    for statistic in [*singles, *PAIRED]:
        estimator, data = MonteCarloBootstrap(statistic), data_for(statistic, 1000)
        jobs = (job(estimator, *data, method=method) for method in ("percentile", "bca", "auto"))
        plain, bca, auto = best_times(*jobs, budget=0.7)
        yield [f"`{statistic}`", f"{plain / draws * 1e9:.2f}", duration(bca), f"{auto / bca:.1f}×"]


def exact_routes() -> Iterator[list[str]]:
    faithful, reals = datasets.load_old_faithful().eruption_seconds, RNG.normal(size=10_000)
    law = {"sample_weight": [10, 50, 180, 253, 40, 127, 210, 100, 20, 10]}
    as_law = {"weight_type": "probability", "resample_size": 30}
    cases = [
        ("Correlation, 15 rows", "corr", {}, datasets.load_law_school().data, {}),
        ("Variance, 15 rows", "var", {}, reals[:15], {}),
        ("Trimmed mean, 13 rows", TrimmedMean(), {}, reals[:13], {}),
        ("A plain callable, 10 rows", lambda x: x.mean(), {}, reals[:10], {}),
        ("Median of Old Faithful", "median", {}, faithful, {}),
        ("Median of 10,000 values", "median", {}, reals, {}),
        ("Mean of Old Faithful", "mean", {}, faithful, {}),
        ("Mean of 100,000 ratings", "mean", {}, RNG.integers(1, 6, 100_000), {}),
        ("Variance of 30 draws from 1 to 10", "var", as_law, np.arange(1, 11), law),
    ]
    for name, statistic, options, X, arguments in cases:
        estimator = ExactBootstrap(statistic, **options)
        run = job(estimator, X, **arguments)
        (seconds,), is_listed = best_times(run, budget=0.5), estimator.algorithm_ == "enumerate"
        each = f"{seconds / estimator.n_resamples_ * 1e9:,.1f}" if is_listed else ""
        yield [
            name,
            f"`{estimator.algorithm_}`",
            duration(seconds),
            each,
            f"{peak_megabytes(run):.0f} MB",
        ]


def corrector() -> Iterator[list[str]]:
    for name, statistic, n in (
        ("`cv`", "cv", 15),
        ("A plain callable", lambda x: 1 / x.mean(), 10),
    ):
        x = RNG.gamma(3, size=n)
        fits = [IteratedBiasCorrector(statistic, n_iterations=k).fit for k in (1, 50)]
        fits[0](x)
        one, fifty = best_times(*(lambda fit=fit, x=x: fit(x) for fit in fits), budget=0)
        yield [f"{name}, n={n}", duration(one), f"{fifty / one:.2f}×"]


def families() -> Iterator[list[str]]:
    special = {"bernoulli": RNG.integers(2, size=100), "poisson": RNG.poisson(3, 100)}
    for family in FAMILIES.split():
        x = special.get(family, RNG.gamma(3, size=100))
        jobs = (job(kind(family), x) for kind in (ParametricBootstrap, PopulationBootstrap))
        yield [f"`{family}`", *map(duration, best_times(*jobs, budget=0))]


def growth() -> Iterator[list[str]]:
    sizes = [(10**3, 1000), (10**3, 10**4), (10**3, 10**5), *((10**k, 1000) for k in (4, 5, 6, 7))]
    for n, size in sizes:
        x, row = RNG.normal(size=n), [f"{n:,}", f"{size:,}"]
        for statistic in ("mean", "median"):
            estimator = MonteCarloBootstrap(statistic, n_resamples=size)

            def run(estimator: Any = estimator, x: np.ndarray = x) -> Any:
                return estimator.fit(x).confidence_interval(method="percentile")

            megabytes = peak_megabytes(run)
            row += [f"{best_times(run, budget=0.5)[0] / n / size * 1e9:.2f}", f"{megabytes:.0f} MB"]
        yield row


def threads() -> Iterator[list[str]]:
    X, law = RNG.normal(size=(1000, 11)), datasets.load_law_school().data
    cases = [
        ("Mean, n=100,000", MonteCarloBootstrap, "mean", {}, data_for("mean", 100_000)),
        ("Median, n=50,000", MonteCarloBootstrap, "median", {}, data_for("median", 50_000)),
        ("AUC, n=30,000", MonteCarloBootstrap, "auc", {}, data_for("auc", 30_000)),
        (
            "LinearRegression, 60,000 resamples",
            MonteCarloBootstrap,
            LinearRegression(),
            {"n_resamples": 60_000},
            (X[:, 1:], X[:, 0]),
        ),
        ("Exact law-school correlation", ExactBootstrap, "corr", {}, (law,)),
        ("Exact correlation, 16 rows", ExactBootstrap, "corr", {}, data_for("corr", 16)),
        ("Parametric Weibull, n=1,000", ParametricBootstrap, "weibull", {}, data_for("mean", 1000)),
        ("A small job: mean, n=100", MonteCarloBootstrap, "mean", {}, data_for("mean", 100)),
        (
            "A small job: a callable, n=100",
            MonteCarloBootstrap,
            lambda x: x.mean(),
            {},
            data_for("mean", 100),
        ),
    ]
    for name, kind, statistic, options, data in cases:
        one, every = times_by_round(
            *(job(kind(statistic, n_jobs=k, **options), *data) for k in (1, -1))
        )
        low, middle, high = np.percentile(one / every, [25, 50, 75])
        yield [name, duration(np.median(one)), f"{middle:.2f}×", f"{low:.2f} to {high:.2f}"]


SECTIONS = {
    "built-ins": (
        "Built-in statistics, n=1,000",
        ["Statistic", "ns a draw", "With BCa", '`"auto"` against BCa'],
        built_ins,
    ),
    "exact": ("Exact routes", ["Job", "Route", "Time", "ns a count vector", "Peak"], exact_routes),
    "corrector": (
        "Bias correction",
        ["Statistic", "One iteration", "Fifty against one"],
        corrector,
    ),
    "families": ("Families, n=100", ["Family", "Parametric", "Population"], families),
    "growth": (
        "Growth",
        ["Rows", "Resamples", "Mean, ns a draw", "Peak", "Median, ns a draw", "Peak"],
        growth,
    ),
    "threads": ("Every core against one", ["Job", "One", "Speed-up", "Quartiles"], threads),
}


def main(section: str) -> None:
    title, header, rows = SECTIONS[section]
    table(title, header, rows())
