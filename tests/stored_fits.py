"""The fits that are kept in ``tests/stored``, and the questions that they are asked.

After raising the format number, run this file with the oldest supported NumPy to add that format's
fixture. It never overwrites one.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
from oracles import X8
from stored_parts import Line, Shares, exponential, rate, tail

from skboot import (
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)
from skboot._estimators.stored import FORMAT
from skboot.exceptions import BootstrapWarning, MethodUnavailableError
from skboot.families import Mechanism
from skboot.models import BootstrapClassifier, BootstrapRegressor, ModelParameters
from skboot.schemes import CircularBlock
from skboot.statistics import Difference, Quantile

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
    found = {
        "mean": made["regressor"].predict_interval(X[:2], 0.8),
        "observation": made["regressor"].predict_interval(X[:2], 0.8, kind="observation"),
        "shares": made["classifier"].predict_interval(X[:1], 0.8),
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


if __name__ == "__main__":
    # A fit that has been asked holds more than a new one.
    made = {"new": fits(), "asked": fits(), "others": others()}
    record = {name: answers(fit) for name, fit in made["asked"].items()}
    for fit in made["asked"].values():
        answers(fit, ["auto"])
    with (FOLDER / f"format-{FORMAT}.pickle").open("xb") as file:
        pickle.dump(made, file, protocol=4)
    with (FOLDER / f"format-{FORMAT}.json").open("x") as file:
        json.dump({"fits": record, "others": other_answers(made["others"])}, file, indent=1)
