"""The wording of the findings about parametric families."""

from skboot._findings.advice import Advice
from skboot.exceptions import (
    CoverageWarning,
    EdgeWarning,
    MonteCarloWarning,
    StatisticWarning,
)

ADVICE = {
    "no_true_value": Advice(
        StatisticWarning,
        "{outputs} does not settle as the sample grows, like a sum or a maximum, so it has no "
        "true value. The interval only describes how it varies between samples of this size. For "
        "a confidence interval, ask for a quantity of the distribution with derived=.",
        "families.md#a-statistic-in-place-of-the-parameters",
    ),
    "not_an_estimator": Advice(
        StatisticWarning,
        "The statistic does not seem to estimate {outputs}: on samples from the Mechanism it does "
        "not follow the value that made them, so no interval can be trusted. Pass an estimator of "
        "the parameters, in their order, or use PopulationBootstrap, which needs none.",
        "families.md#a-family-of-your-own",
    ),
    "far_from_true_value": Advice(
        StatisticWarning,
        "In samples of this size {outputs} lies far from its value under the fitted distribution. "
        "The interval takes that gap as known, and may be far too narrow. Ask for the quantity "
        "with derived= instead.",
        "families.md#a-statistic-in-place-of-the-parameters",
    ),
    "bound_of_support": Advice(
        EdgeWarning,
        "Every replicate of {outputs} lies on one side of the truth, as for a bound of the "
        "support. The basic interval covers too little there in small samples, and the "
        'percentile, BC and BCa intervals never cover. Use method="studentized", or '
        "PopulationBootstrap if no row is censored.",
        "families.md#parametricbootstrap",
    ),
    "few_inner_resamples": Advice(
        MonteCarloWarning,
        "For {value:.0%} of the refits no inner replicate of {outputs} reaches the truth, so "
        'calibrated limits with a tail below {value:.2f} are too narrow. Use method="auto".',
        "families.md#parametricbootstrap",
    ),
    "poor_fit": Advice(
        CoverageWarning,
        "The data behind {outputs} do not look like a sample from {family} (Anderson-Darling, "
        "p = {value:.2g}), and the interval is only as good as the family. Choose another, or use "
        "MonteCarloBootstrap, which needs none.",
        "families.md#does-the-family-fit",
        min,
    ),
    "overdispersion": Advice(
        CoverageWarning,
        "The counts behind {outputs} vary more than {family} allows (p = {value:.2g}), so the "
        "interval is too narrow. Choose a family with more spread, such as scipy.stats.nbinom for "
        "Poisson's, or use MonteCarloBootstrap.",
        "families.md#does-the-family-fit",
        min,
    ),
    "ambiguous_solution": Advice(
        StatisticWarning,
        "The statistic is not monotone in {names}: values far apart give the observed one, and the "
        "population holds only those near {near}. Narrow the bounds, or choose another statistic.",
        "families.md#choosing-the-statistic",
    ),
}
