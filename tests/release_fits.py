"""Fits of release 0.1.0, kept in ``tests/stored/release-*``, which reach every route and design.

That release ran this file, with the oldest supported NumPy, to write them. Nothing here may change.
"""

import json
import pickle
import warnings
from functools import partial

import numpy as np
from sklearn.metrics import f1_score, roc_auc_score
from stored_fits import FOLDER, METHODS
from stored_parts import Line, rate

from skboot import ExactBootstrap as Exact
from skboot import (
    IteratedBiasCorrector,
    MonteCarloBootstrap,
    ParametricBootstrap,
    PopulationBootstrap,
)
from skboot.exceptions import BootstrapWarning, MethodUnavailableError
from skboot.statistics import Difference, Quantile, Ratio, TrimmedMean, WithStandardError

SIMPLE = METHODS[:6]
"""The methods that need no more than the jackknife."""
OPTIONS = {"n_resamples": 39, "random_state": 1}
Sampled, Parametric, Population = (
    partial(kind, **OPTIONS)
    for kind in (MonteCarloBootstrap, ParametricBootstrap, PopulationBootstrap)
)

ROWS = np.arange(520)
LONG = np.exp(np.sin(ROWS**2.0))
TRUTH, SCORES = (ROWS % 3 == 0).astype(int), (ROWS % 3 == 0) + np.log(LONG)
X, Z, COUNTS = LONG[:20], LONG[20:33], 1 + ROWS[:20] ** 2 % 5
TREND, GROUPS = ROWS[:20, np.newaxis] / 10, ROWS[:20] // 2

# fmt: off
CASES = {
    "f1": (lambda: Sampled(f1_score).fit(TRUTH, (SCORES > 0.5).astype(int)), SIMPLE),
    "auc": (lambda: Sampled(roc_auc_score).fit(TRUTH, SCORES), SIMPLE),
    "long": (lambda: Sampled(rate).fit(LONG), SIMPLE),
    "dict": (lambda: Sampled({"a": "skew", "b": TrimmedMean(0.2), "c": rate}).fit(X), METHODS[:7]),
    "columns": (lambda: Sampled(Quantile([0.2, 0.5])).fit(np.c_[X, COUNTS]), METHODS),
    "pair": (lambda: Sampled("corr").fit(X, COUNTS), METHODS),
    "own error": (lambda: Sampled(WithStandardError(rate, np.std)).fit(X), METHODS[:7]),
    "strata": (lambda: Sampled("cv").fit(X, strata=ROWS[:20] < 8), METHODS),
    "frequency": (lambda: Sampled("var", weight_type="frequency").fit(X, sample_weight=COUNTS),
                  METHODS),
    "sampling": (lambda: Sampled(weight_type="sampling").fit(X, sample_weight=COUNTS), METHODS),
    "probability": (lambda: Sampled(weight_type="probability", resample_size=9)
                    .fit(X, sample_weight=COUNTS / COUNTS.sum()), METHODS),
    "ratio": (lambda: Sampled(Ratio("mean")).fit_samples(X, Z), METHODS),
    "moving": (lambda: Sampled(scheme="moving_block").fit(LONG[:60].cumsum() % 7), METHODS),
    "stationary": (lambda: Sampled(scheme="stationary").fit(LONG[:60].cumsum() % 7), METHODS),
    "residual": (lambda: Sampled(Line(), scheme="residual").fit(TREND, X), SIMPLE),
    "wild": (lambda: Sampled(Line(), scheme="wild").fit(TREND, X, groups=GROUPS), SIMPLE),
    "order": (lambda: Exact("median").fit(X), METHODS),
    "lattice": (lambda: Exact("var").fit(COUNTS), SIMPLE),
    "fft": (lambda: Exact(algorithm="fft").fit(X.round(2)), METHODS),
    "halves": (lambda: Exact(algorithm="meet_in_the_middle").fit(Z), SIMPLE),
    "difference": (lambda: Exact(Difference("mean")).fit_samples(COUNTS, TRUTH[:30]), SIMPLE),
    "exact clusters": (lambda: Exact("std").fit(X[:16], groups=GROUPS[:16]), METHODS[:7]),
    "chains": (lambda: IteratedBiasCorrector("cv", fallback="monte_carlo", **OPTIONS).fit(X),
               METHODS),
    "family statistic": (lambda: Parametric("lognormal", statistic="median").fit(X), METHODS[:7]),
    "fixed": (lambda: Parametric("gamma", fixed={"shape": 2}).fit(X), METHODS[:7]),
    "bound": (lambda: Parametric("uniform").fit(X), METHODS),
    "counts": (lambda: Population("poisson").fit(COUNTS), ["percentile", "conservative"]),
}
# fmt: on


def answers(fit, methods):
    """The moments, and each method's limits, their errors and a p-value; None for a refusal."""
    found = {"moments": np.ravel([fit.estimate_, fit.bias_, fit.standard_error_]).tolist()}
    null = fit.estimate_ + 0.77 * fit.standard_error_
    with warnings.catch_warnings(action="ignore", category=BootstrapWarning):
        for method in methods:
            try:
                interval = fit.confidence_interval(0.8, method=method)
            except MethodUnavailableError:
                found[method] = None
                continue
            numbers = [*interval, *interval.monte_carlo_error, fit.p_value(null, method=method)]
            found[method] = np.ravel(numbers).tolist()
    return found


if __name__ == "__main__":
    fits = {name: make() for name, (make, _) in CASES.items()}
    with (FOLDER / "release-fits.pickle").open("xb") as file:
        pickle.dump(fits, file, protocol=4)
    lines = [
        f"{json.dumps(name)}: {json.dumps(answers(fit, CASES[name][1]))}"
        for name, fit in fits.items()
    ]
    with (FOLDER / "release-answers.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
