"""What the user is told about a fit: failures, infinities and the statistic's own warnings."""

import numpy as np

from skboot._inference.evidence import Evidence
from skboot._log import warn
from skboot.exceptions import (
    FailedResampleError,
    FailedResampleWarning,
    NumericalWarning,
)

ON_FAILURE = ("warn", "raise", "ignore")
_NEGLIGIBLE = 1e-6
_BULK = np.array([0.0005, 0.9995])


def report(evidence: Evidence, on_failure: str) -> None:
    """Warn or raise, once for each cause, naming only the outputs concerned."""
    mention, log = evidence.layout.mention, evidence.log
    moments = [marginal.moments for marginal in evidence.marginals]
    failed = np.array([m.failed for m in moments])
    infinite = np.array([m.infinite for m in moments])
    cause = f"The first error was {log.first_error}" if log.first_error else "It gave NaN there."
    cause = cause.rstrip(".") + "."

    if (failed == 1).all():
        raise FailedResampleError(f"The statistic failed on every resample. {cause}")
    if on_failure == "raise" and failed.any():
        raise FailedResampleError(
            f"{mention(np.flatnonzero(failed))} is NaN on {_share(failed)} of the resamples, and "
            'on_failure="raise". on_failure="warn" leaves them out.'
        )
    if on_failure == "warn" and (failed >= _NEGLIGIBLE).any():
        warn(
            FailedResampleWarning,
            f"The statistic failed for {mention(np.flatnonzero(failed >= _NEGLIGIBLE))} on "
            f"{_share(failed)} of the resamples, which are left out. {cause} "
            f"{evidence.failure_hint}".rstrip(),
        )
    if on_failure != "ignore" and (infinite >= _NEGLIGIBLE).any():
        warn(
            FailedResampleWarning,
            f"{mention(np.flatnonzero(infinite >= _NEGLIGIBLE))} is infinite on {_share(infinite)} "
            "of the resamples. They count in quantiles, but not in the bias and standard error.",
        )
    log.report_warnings("statistic")

    dominated = []
    for j, marginal in enumerate(evidence.marginals):
        if marginal.size is None and moments[j].sd > 0:
            low, high = marginal.rough_quantile(_BULK)
            if marginal.ties.around(low)[1] < high and moments[j].sd > 10 * (high - low):
                dominated.append(j)
    if dominated:
        warn(
            NumericalWarning,
            f"Resamples of negligible probability dominate the variance of {mention(dominated)}, "
            "as when a standard deviation near zero is divided by. Do not trust the bias, the "
            "standard error or the normal interval. Intervals from quantiles are sound.",
        )


def _share(shares: np.ndarray) -> str:
    most = shares.max()
    text = f"{100 * most:.3g}%"
    return text if (shares[shares > 0] == most).all() else f"up to {text}"
