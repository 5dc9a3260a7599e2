"""The wording of the findings about the iterated bias correction."""

from skboot._findings.advice import Advice
from skboot.exceptions import (
    FailedResampleWarning,
    MonteCarloWarning,
    NumericalWarning,
    StatisticWarning,
)

_UNDEFINED_WEIGHT = (
    "Resamples on which {outputs} is undefined or infinite have a weight of {value:.2g} in the "
    "corrected estimate"
)

ADVICE = {
    "not_plug_in": Advice(
        StatisticWarning,
        "{outputs} is not a plug-in statistic: it changes when every row is doubled. The "
        "correction can then add bias, as it does to a variance with ddof 1. Use the plug-in form, "
        "such as np.var or Variance(ddof=0).",
        "bias-correction.md#warnings",
    ),
    "correction_lost_to_rounding": Advice(
        NumericalWarning,
        "The corrected estimate of {outputs} is NaN: at this depth rounding errors exceed its "
        "standard error. Lower n_iterations.",
        "bias-correction.md#warnings",
    ),
    "correction_rounding": Advice(
        NumericalWarning,
        "Rounding may have moved the corrected estimate of {outputs} by up to {value:.2g}. Lower "
        "n_iterations, or subtract a large offset from the data.",
        "bias-correction.md#warnings",
    ),
    "correction_noise": Advice(
        MonteCarloWarning,
        "The corrected estimate of {outputs} varies between seeds by {value:.2g}, over a quarter "
        "of the standard error. That about doubles with each iteration. Lower n_iterations, or "
        "raise n_resamples.",
        "bias-correction.md#warnings",
    ),
    "correction_lost_to_failures": Advice(
        FailedResampleWarning,
        _UNDEFINED_WEIGHT + ". Past {most} it is NaN. Lower n_iterations.",
        "bias-correction.md#warnings",
    ),
    "correction_failures": Advice(
        FailedResampleWarning,
        _UNDEFINED_WEIGHT + ", where they count as the mean of the other resamples. The weight "
        "grows with n_iterations, so lower that.",
        "bias-correction.md#warnings",
    ),
}
