"""The fits that are kept in ``tests/stored``, and the questions that they are asked.

``make fixtures`` runs this file to add the fixtures of today's format. It never overwrites one.
"""

import functools
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
from oracles import X8
from scipy.stats import CensoredData
from stored_parts import Line, Shares, exponential, rate, tail

from skboot import (
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)
from skboot._estimators.migrations import FORMAT
from skboot.exceptions import BootstrapWarning, MethodUnavailableError
from skboot.families import Mechanism
from skboot.metrics import CalibrationCurve, ClassificationReport, PrecisionRecallCurve, RocCurve
from skboot.models import BootstrapClassifier, BootstrapRegressor, CrossValidated, ModelParameters
from skboot.schemes import CircularBlock
from skboot.statistics import Columns, Difference, FromMeans, Quantile

FOLDER = Path(__file__).parent / "stored"
METHODS = ["percentile", "basic", "normal", "bc", "bca", "expanded", "studentized", "calibrated"]
X, Y = np.arange(24.0)[:, np.newaxis] / 10, np.arange(24) / 10 + np.sin(np.arange(24))


def fits():
    options, series = {"n_resamples": 99, "random_state": 0}, np.sin(np.arange(24)) + 2
    design = {"groups": np.arange(24) // 2, "strata": np.arange(24) < 10}
    mechanism = Mechanism(exponential, {"rate": (0, np.inf)})
    return {
        "exact": ExactBootstrap({"spread": np.std, "quartile": Quantile(0.25)}).fit(X8[:7]),
        "fallback": ExactBootstrap("cv", fallback="monte_carlo", **options).fit(series),
        "clusters": MonteCarloBootstrap("mean", **options).fit(series, **design),
        "samples": MonteCarloBootstrap(Difference(np.ptp), **options).fit_samples(series, X8),
        "blocks": MonteCarloBootstrap("var", scheme=CircularBlock(3), **options).fit(series),
        "parametric": ParametricBootstrap("gamma", **options).fit(series),
        "population": PopulationBootstrap("pareto", **options).fit(series),
        "corrector": IteratedBiasCorrector(np.var, n_iterations=3).fit(X8[:6]),
        "model": MonteCarloBootstrap(ModelParameters(Line()), **options).fit(X, Y),
        "mechanism": ParametricBootstrap(mechanism, statistic=rate, **options).fit(series),
        "solved": PopulationBootstrap(mechanism, statistic=rate, **options).fit(series),
        "derived": ParametricBootstrap("weibull", derived={"tail": tail}, **options).fit(series),
    }


def fits_since_format_2():
    options, series = {"n_resamples": 99, "random_state": 0}, np.sin(np.arange(24)) + 2
    truth, p, level = Y > 1, np.linspace(0.02, 0.98, 24), np.array(["a", "b"] * 12)
    lifetimes = CensoredData.right_censored(series.clip(max=2.5), series > 2.5)
    columns = {"x": Columns("mean", 0), "y": Columns("median", 1)}

    def sampled(statistic):
        return MonteCarloBootstrap(statistic, **options)

    with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
        return {
            "levels": sampled("mean").fit(series, by=level),
            "contrast": sampled("brier_score").fit(truth, {"old": p**2, "new": p}).contrast("old"),
            "derived": sampled("var").fit(series).derive(np.sqrt),
            "columns": sampled(columns).fit(np.c_[series, Y]),
            "means": sampled(FromMeans(np.log, np.exp)).fit(series),
            "report": sampled(ClassificationReport()).fit(truth, p),
            "roc": sampled(RocCurve(4)).fit(truth, p),
            "precision": sampled(PrecisionRecallCurve(4)).fit(truth, p),
            "calibration": sampled(CalibrationCurve(2)).fit(truth, p),
            "table": ExactBootstrap("f1", algorithm="table").fit(truth, p > 0.5),
            "censored": ParametricBootstrap("weibull", **options).fit(lifetimes),
        }


def fits_since_format_3():
    options = {"n_resamples": 99, "random_state": 0}
    rows = np.arange(144)
    values = np.sin(rows) + 2
    pairs = {"strata": rows // 12, "groups": rows // 6}
    many = np.sin(np.arange(21_000))

    def sampled(statistic="mean", **more):
        return MonteCarloBootstrap(statistic, **options, **more)

    with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
        return {
            "survey": sampled().fit(values, **pairs),
            "domain": sampled("sum", weight_type="sampling").fit(
                values, sample_weight=(rows % 24 < 18) * 2.5, **pairs
            ),
            "finite": sampled().fit(values[:24], population_size=40),
            "crossed": sampled().fit(values, groups=np.c_[rows // 12, rows % 12]),
            "poisson": sampled("sum", scheme="poisson").fit(values[:24]),
            "pairs": sampled().fit(values, by=rows % 3).pairwise(kind="relative"),
            "examined": sampled(rate).fit(values[:24] > 1.5),
            "warm": sampled(warm_start=True).fit(values[:24]),
            "validated": sampled(CrossValidated(Line(), n_splits=4, n_repeats=3)).fit(X, Y),
            "buckets": sampled(n_buckets=256).fit(many),
            "tied": sampled().fit(many > 0.9),
            "ranked": sampled("median").fit(many.round(3)),
        }


def others():
    """What else can be stored."""
    options, fit = {"n_resamples": 30, "random_state": 0}, fits()["model"]
    return {
        "regressor": BootstrapRegressor(Line(), **options).fit(X, Y),
        "classifier": BootstrapClassifier(Shares(), **options).fit(X, Y > 1),
        "distribution": fit.distribution_["intercept"],
        "interval": fit.confidence_interval(0.8, method="bca"),
    }


def other_answers(made):
    """Limits for a mean or a probability may improve, so the percentiles behind them are kept."""
    means = [refit.predict(X[:2]) for refit in made["regressor"].estimators_]
    shares = [refit.predict_proba(X[:1]) for refit in made["classifier"].estimators_]
    found = {
        "mean": np.quantile(means, [0.1, 0.9], axis=0),
        "observation": made["regressor"].predict_interval(X[:2], 0.8, kind="observation"),
        "shares": np.quantile(shares, [0.1, 0.9], axis=0),
        "quantiles": made["distribution"].ppf([0.1, 0.9]),
        "interval": [*made["interval"], *made["interval"].monte_carlo_error],
    }
    return {name: np.ravel(answer).tolist() for name, answer in found.items()}


def answers(fit, methods=METHODS):
    """Each method's limits, as lists; None where it is refused."""
    found = {"moments": np.ravel([fit.estimate_, fit.bias_, fit.standard_error_]).tolist()}
    with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
        found["covariance"] = np.ravel(fit.covariance_).tolist()
        for method in methods:
            try:
                found[method] = np.ravel(fit.confidence_interval(0.8, method=method)).tolist()
            except MethodUnavailableError:
                found[method] = None
    return found


def dump(make, **more):
    """A pickle and its answers. A fit that has been asked holds more than a new one: both go in."""
    made = {"new": make(), "asked": make(), **more}
    record = {"fits": {name: answers(fit) for name, fit in made["asked"].items()}}
    for fit in made["asked"].values():
        answers(fit, ["auto"])
    pickled = pickle.dumps(made, protocol=4)
    record |= {key: other_answers(some) for key, some in more.items()}
    return pickled, json.dumps(record, indent=1)


MAKERS = {
    f"format-{FORMAT}": lambda: dump(fits, others=others()),
    f"format-{FORMAT}-more": lambda: dump(fits_since_format_2),
    f"format-{FORMAT}-designs": lambda: dump(fits_since_format_3),
}


@functools.cache
def fixture(name):
    """A pickle and its recorded answers. Until today's format has files, they are made afresh."""
    if name in MAKERS and not (FOLDER / f"{name}.pickle").exists():
        pickled, record = MAKERS[name]()
        return pickled, json.loads(record)
    record = (FOLDER / f"{name}.json").read_text()
    return (FOLDER / f"{name}.pickle").read_bytes(), json.loads(record)


if __name__ == "__main__":
    for name, make in MAKERS.items():
        if not (FOLDER / f"{name}.pickle").exists():
            pickled, record = make()
            (FOLDER / f"{name}.pickle").write_bytes(pickled)
            (FOLDER / f"{name}.json").write_text(record)
