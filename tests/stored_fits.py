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

from skboot import (
    ExactBootstrap,
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)
from skboot._estimators.stored import FORMAT
from skboot.exceptions import BootstrapWarning, MethodUnavailableError
from skboot.schemes import CircularBlock
from skboot.statistics import Difference, Quantile

FOLDER = Path(__file__).parent / "stored"
METHODS = ["percentile", "basic", "normal", "bc", "bca", "expanded", "studentized", "calibrated"]


def fits():
    options, series = {"n_resamples": 99, "random_state": 0}, np.sin(np.arange(24)) + 2
    design = {"groups": np.arange(24) // 2, "strata": np.arange(24) < 10}
    return {
        "exact": ExactBootstrap({"spread": np.std, "quartile": Quantile(0.25)}).fit(X8[:7]),
        "fallback": ExactBootstrap("cv", fallback="monte_carlo", **options).fit(series),
        "clusters": MonteCarloBootstrap("mean", **options).fit(series, **design),
        "samples": MonteCarloBootstrap(Difference(np.ptp), **options).fit_samples(series, X8),
        "blocks": MonteCarloBootstrap("var", scheme=CircularBlock(3), **options).fit(series),
        "parametric": ParametricBootstrap("gamma", **options).fit(series),
        "population": PopulationBootstrap("pareto", **options).fit(series),
        "corrector": IteratedBiasCorrector(np.var, n_iterations=3).fit(X8[:6]),
    }


def answers(fit, methods=METHODS):
    """Each method's limits, as lists; None where it is refused."""
    found = {"moments": np.ravel([fit.estimate_, fit.bias_, fit.standard_error_]).tolist()}
    with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
        for method in methods:
            try:
                found[method] = np.ravel(fit.confidence_interval(0.8, method=method)).tolist()
            except MethodUnavailableError:
                found[method] = None
    return found


if __name__ == "__main__":
    made = fits()
    with (FOLDER / f"format-{FORMAT}.pickle").open("xb") as file:
        pickle.dump(made, file, protocol=4)
    with (FOLDER / f"format-{FORMAT}.json").open("x") as file:
        json.dump({name: answers(fit) for name, fit in made.items()}, file, indent=1)
