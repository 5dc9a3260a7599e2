"""Model parameters: compiled refits against the refit loop, and wild clusters against a peer."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from measure import best_times, duration, peak_megabytes, table
from penalties import logistic_regression
from scipy import special
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, StandardScaler
from wildboottest.wildboottest import wildboottest

from skboot import MonteCarloBootstrap

RESAMPLES = 999


def row(name: str, ours: Callable, peer_name: str, peer: Callable, target: float) -> list[str]:
    mine, theirs = best_times(ours, peer)
    verdict = f"{target:g}×" + ("" if theirs / mine >= target else ", missed")
    memory = f"{peak_megabytes(ours):.0f} MB"
    ratio = f"**{theirs / mine:.3g}×**"
    return [name, duration(mine), memory, peer_name, duration(theirs), ratio, verdict]


def against_loop(name: str, model: Any, X: Any, y: np.ndarray, target: float) -> list[str]:
    """The loop refits our resamples, and must agree with each within 0.1 standard errors.

    It does no jackknife, so a model that takes our own loop is timed without one too.
    """
    estimator = MonteCarloBootstrap(model, n_resamples=RESAMPLES, random_state=0)
    fit = clone(estimator).fit(X, y)
    draws, found = [fit.resample_indices(b) for b in range(RESAMPLES)], []

    def loop() -> None:
        found.clear()
        for rows in draws:
            refit = clone(model).fit(X.take(rows, axis=0), y[rows])
            last = refit[-1] if isinstance(refit, Pipeline) else refit
            found.append(np.append(last.coef_, last.intercept_))

    method = "auto" if target > 1 else "percentile"
    line = row(
        name, lambda: estimator.fit(X, y).summary(method=method), "the refit loop", loop, target
    )
    if not (np.abs(fit.replicates_ - found) <= 0.1 * fit.standard_error_).all():
        raise SystemExit(f"{name}: the replicates differ from those of the refit loop.")
    return line


def wild_clusters(rng: np.random.Generator) -> Iterator[list[str]]:
    X, groups = rng.normal(size=(80_000, 8)), rng.integers(50, size=80_000)
    X[:, 0] += rng.normal(size=50)[groups]
    y = X @ np.linspace(0.05, 1, 8) + rng.normal(size=50)[groups] + rng.normal(size=80_000)
    estimator = MonteCarloBootstrap(LinearRegression(), scheme="wild", random_state=0)
    model = sm.OLS(y, sm.add_constant(X))

    def peer() -> float:
        options = {"param": "x1", "seed": 0, "parallel": False, "show": False}
        return wildboottest(model, 9999, cluster=groups, **options)["p-value"].iloc[0]

    ours = estimator.fit(X, y, groups=groups).p_value(0, method="studentized")[0]
    if abs(ours - peer()) > 5 * np.sqrt(2 * ours * (1 - ours) / 9999):
        raise SystemExit(f"Wild clusters: skboot gives p = {ours}, but wildboottest {peer()}.")
    for name, method in [
        ("Wild, 80,000 × 8 in 50 clusters, 9,999 resamples, all coefficients", "auto"),
        ('The same by `"studentized"`', "studentized"),
    ]:
        yield row(
            name,
            lambda method=method: estimator.fit(X, y, groups=groups).summary(method=method),
            "`wildboottest`, one p-value",
            peer,
            1,
        )


def rows() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 10))
    predictor = X @ rng.normal(scale=0.3, size=10)
    events = rng.random(1000) < special.expit(predictor)
    yield against_loop("`LogisticRegression`, 1,000 × 10", LogisticRegression(), X, events, 20)

    frame = pd.DataFrame(X).add_prefix("x")
    frame = frame.assign(plan=rng.choice(list("abc"), 1000), region=rng.choice(list("nesw"), 1000))
    dummies = OneHotEncoder(), ["plan", "region"]
    steps = make_column_transformer(dummies, remainder=StandardScaler())
    name = "The same behind a `ColumnTransformer` with two categories"
    yield against_loop(name, make_pipeline(steps, LogisticRegression()), frame, events, 30)

    counts = rng.poisson(np.exp(predictor / 2))
    yield against_loop("`PoissonRegressor`, 1,000 × 10", PoissonRegressor(), X, counts, 15)
    lasso, y = make_pipeline(MinMaxScaler(), Lasso(0.01)), predictor + rng.normal(size=1000)
    yield against_loop("Not compiled: `MinMaxScaler` and `Lasso`", lasso, X, y, 0.87)
    yield from wild_clusters(rng)
    classes = (X[:, :3] + rng.gumbel(size=(1000, 3))).argmax(axis=1)
    name = "Not compiled: three classes and no penalty"
    yield against_loop(name, logistic_regression(0), X, classes, 0.87)


def main() -> None:
    table(
        f"Model parameters: fit and `summary()`, with {RESAMPLES} resamples unless said",
        ["Workload", "skboot", "Peak", "Peer", "Its time", "Ratio", "Target"],
        rows(),
    )
