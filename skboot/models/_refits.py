"""Runs a task on the refit of each resample, and reports the failures."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from skboot._common.checks import check_choice, check_integer, check_memory
from skboot._common.log import Log
from skboot._common.typing import Array
from skboot._findings import Finding, on_resamples, report, report_warnings
from skboot._inference.diagnostics import ON_FAILURE
from skboot._refit.guards import check_refits
from skboot._refit.refitter import Refitter, refitting
from skboot._refit.trace import Fit
from skboot._running.parallel import Runner
from skboot._sample import Sample, build_sample, copy_inputs, make_key
from skboot.exceptions import FailedResampleError
from skboot.schemes._design import Design
from skboot.schemes._iid import design_of

Use = Callable[[Fit], Any]
"""Gives what is to be kept of a refit."""


def left_out(sample: Sample, positions: Array) -> Array:
    """The out-of-bag rows. Under two-way clustering, neither of their clusters is in the bag."""
    if sample.crossing is not None:
        ways = sample.crossing[:, sample.units]
        is_seen = [np.isin(clusters, clusters[positions]) for clusters in ways]
        return np.flatnonzero(~np.logical_or(*is_seen))
    return np.flatnonzero(np.bincount(positions, minlength=sample.n_rows) == 0)


def _run(
    refitter: Refitter, design: Design, use: Use, start: int, stop: int, log: Log
) -> list[Any]:
    kept = list[Any]()
    with refitting():
        for b in range(start, stop):
            refitter.loop(design.draw(b, b + 1), lambda _, fit: kept.append(use(fit)), log)
    return kept


class Refits:
    """The model fitted to the data, and the means to refit it on resamples.

    The resamples are those that MonteCarloBootstrap draws with the same seed.
    """

    def __init__(
        self,
        estimator: Any,
        data: tuple[Any, Any, Any, Any],
        *,
        n_resamples: Any,
        random_state: Any,
        on_failure: Any,
        n_jobs: Any,
        progress: Any,
        draws: Literal["classical", "as sampled"] = "classical",
    ) -> None:
        """`data` is X, y, groups and strata. Out-of-bag scores assume classical `draws`."""
        check_refits(estimator)
        self.n_resamples = check_integer("n_resamples", n_resamples, 2)
        check_memory(1e3 * self.n_resamples, f"{self.n_resamples:,} refits", "Lower n_resamples.")
        self.on_failure = check_choice("on_failure", on_failure, ON_FAILURE)
        self.runner = Runner.checked(n_jobs, progress)
        X, y, groups, strata = data
        self.sample = build_sample(copy_inputs(X, y, None, groups, strata) | {"draws": draws})
        self.key = make_key(random_state)
        self.refitter = Refitter(estimator, self.sample, self.key)
        self.original = self.refitter.fit_original()
        self.model = self.original.model

    @property
    def size(self) -> tuple[float, float]:
        """The factor by which resampling understates a variance, and its degrees of freedom."""
        sample = self.sample
        if sample.crossing is not None:
            return 1.0, float(sample.crossing.max(axis=1).min())
        free = sample.stratum_sizes - 1
        is_short = free > 0 if sample.survey is None else (free > 0) & ~sample.survey.is_unbiased
        df = max(float(free.sum()), 1.0)
        return 1 + float(is_short.sum()) / df, df

    def map(self, use: Use) -> list[Any]:
        """What `use` gives for each resample on which nothing fails."""
        sample = self.sample
        log = Log(strict=self.on_failure == "raise")
        task = partial(_run, self.refitter, design_of(sample, self.key), use)
        chunks = self.runner.map(task, self.n_resamples, log, compiled=False)
        results = [result for _, _, chunk in chunks for result in chunk]
        share = 1 - len(results) / self.n_resamples
        cause = f"The first error was {log.first_error}".rstrip(".") + "."
        if len(sample.draws) == 1:
            cause += " If a rare class is missing from those, pass the labels as strata=."
        if not results:
            raise FailedResampleError(f"The model failed on every resample. {cause}")
        if share and self.on_failure == "warn":
            report([Finding("failed_refits", None, share, {"cause": cause})])
        report(on_resamples(log, self.n_resamples))
        report_warnings(log, "model")
        return results
