"""The wording of the findings about intervals, and the distributions behind them."""

from skboot._findings.advice import Advice
from skboot.exceptions import (
    CoverageWarning,
    DegenerateWarning,
    EdgeWarning,
    FailedResampleWarning,
    MonteCarloWarning,
    NumericalWarning,
)

_CAUSES_OF_BIAS = (
    "The usual causes: the statistic counts noise as signal, as a maximum, a distance, a "
    "calibration error or an in-sample fit does, or it treats copies of a row as new rows, as a "
    "count of distinct values does, or a split that puts them on both sides. Measure a signed "
    "quantity, or one on held-out rows; models.bootstrap_score keeps copies apart."
)

ADVICE = {
    "failures": Advice(
        FailedResampleWarning,
        "The statistic failed for {outputs} on {percent} of the resamples, which are left out. "
        "{cause} {hint}",
        "statistics.md#missing-values-and-failures",
    ),
    "jackknife_failures": Advice(
        FailedResampleWarning,
        "The statistic failed for {outputs} on {percent} of the jackknife's samples, which each "
        "lack some rows. The interval rests on the rest; with none left, BCa becomes BC. "
        '{cause} method="percentile" needs no jackknife.',
        "statistics.md#missing-values-and-failures",
    ),
    "nested_failures": Advice(
        FailedResampleWarning,
        "The statistic failed for {outputs} on {percent} of the calls that studentize or calibrate "
        'its resamples, so the limits may be wrong. {cause} method="percentile" needs no such '
        "calls.",
        "statistics.md#missing-values-and-failures",
    ),
    "infinite_replicates": Advice(
        FailedResampleWarning,
        "{outputs} is infinite on {percent} of the resamples. They count in quantiles, but not in "
        "the bias and standard error.",
        "statistics.md#missing-values-and-failures",
    ),
    "dominated_variance": Advice(
        NumericalWarning,
        "A few extreme resamples dominate the variance of {outputs}, as when a denominator or a "
        "standard deviation near zero is divided by. Do not trust the bias, the standard error or "
        "the normal interval. Intervals from quantiles are sound.",
        "accuracy.md#diagnostics",
    ),
    "no_joint_distribution": Advice(
        NumericalWarning,
        "Each output was found by a route of its own, and there are too many resamples to "
        "enumerate them together. covariance_ is NaN off the diagonal; MonteCarloBootstrap "
        "estimates it.",
        "accuracy.md#diagnostics",
    ),
    "constant": Advice(
        DegenerateWarning,
        "Every resample gives the same value of {outputs}: the data are constant, or the statistic "
        "does not vary with them. The interval is a single point, which says nothing of the real "
        "uncertainty.",
        "accuracy.md#diagnostics",
    ),
    "constant_sample": Advice(
        DegenerateWarning,
        "One of the samples behind {outputs} is constant, as when an arm has no events. It adds no "
        "variation, so the interval may be far too narrow, and a p-value too small. For counts, "
        "use an exact test such as scipy.stats.fisher_exact.",
        "accuracy.md#diagnostics",
    ),
    "assumed_share": Advice(
        DegenerateWarning,
        "Every resample gives the same value of {outputs}, which is 0 or 1. Its limits are those "
        "of a share of {value:,.0f} trials, from 0 to 1 and not in per cent. If it is no such "
        "share, they say nothing of the real uncertainty.",
        "accuracy.md#diagnostics",
    ),
    "estimate_at_edge": Advice(
        EdgeWarning,
        "The estimate of {outputs} is at the edge of its bootstrap distribution, as for a minimum "
        "or a maximum. No bootstrap interval can be trusted there. For the bound of a parametric "
        "family, use PopulationBootstrap.",
        "accuracy.md#diagnostics",
    ),
    "estimate_outside": Advice(
        EdgeWarning,
        "The estimate of {outputs} is beyond the edge of its bootstrap distribution, a bias that "
        "no interval can be trusted to undo. " + _CAUSES_OF_BIAS,
        "accuracy.md#diagnostics",
    ),
    "limit_at_extreme": Advice(
        EdgeWarning,
        "There are too few rows for a limit of {outputs}: it stops at the most extreme value that "
        "any resample gives, as for a quantile with few rows beyond it. Unless the truth cannot "
        "lie further out, the interval is too narrow, and a p-value too small. Get more data, or "
        "use a family with ParametricBootstrap.",
        "accuracy.md#diagnostics",
    ),
    "calibration_at_edge": Advice(
        EdgeWarning,
        "A calibrated limit of {outputs} stops at the edge of the bootstrap distribution, short of "
        "its level. The interval may be too narrow, and a p-value too small. "
        'method="studentized" can pass the edge.',
        "accuracy.md#diagnostics",
    ),
    "null_out_of_range": Advice(
        EdgeWarning,
        "The p-value of {outputs} is small only because null_value is outside the range that "
        'method="auto" gives it, such as above 0 for positive data. If it can take that value, '
        "name a method.",
        "accuracy.md#diagnostics",
    ),
    "infinite_limit": Advice(
        DegenerateWarning,
        "The interval of {outputs} has a limit that is not finite: the statistic is infinite on "
        "{percent} of the resamples. These data set no limit on that side.",
        "accuracy.md#diagnostics",
    ),
    "pole": Advice(
        DegenerateWarning,
        "{outputs} passes a pole within the uncertainty of the data, as a ratio does when its "
        "denominator may be zero. No finite interval covers it. Give an interval for the "
        "denominator, a difference or the reciprocal instead.",
        "accuracy.md#diagnostics",
    ),
    "infinite_estimate": Advice(
        DegenerateWarning,
        "The estimate of {outputs} is infinite, as for a median that is not reached or a model "
        "with separation. Every method then gives the percentile interval. Its finite limit may "
        "be too near the estimate, and if no resample gives a finite value there is none. Get "
        "more data, or ask for a quantity that these determine.",
        "accuracy.md#diagnostics",
    ),
    "infinite_pivot": Advice(
        DegenerateWarning,
        "The studentized interval of {outputs} has a limit that is not finite, because too many "
        "resamples have a zero standard error, or too few clusters bear on it for a wild test to "
        'reject. method="auto" or "bca" gives finite limits.',
        "accuracy.md#diagnostics",
    ),
    "collapsed_interval": Advice(
        DegenerateWarning,
        "The interval of {outputs} is a single point, because nearly all resamples give one value. "
        "It understates the uncertainty.",
        "accuracy.md#diagnostics",
    ),
    "large_bias": Advice(
        CoverageWarning,
        "The replicates of {outputs} have a bias of {value:.2g} standard errors, so the interval "
        "may well miss, however many resamples there are. " + _CAUSES_OF_BIAS,
        "accuracy.md#diagnostics",
    ),
    "heavy_tails": Advice(
        CoverageWarning,
        "The rows' influences on {outputs} have a heavy tail (Hill's index is {value:.2g}). Rare "
        "values that this sample lacks may decide the truth, which then lies beyond the interval's "
        "far end. Cap the values at a level fixed in advance, use a trimmed mean, a quantile or "
        "logarithms, or get far more data.",
        "accuracy.md#diagnostics",
    ),
    "few_rows": Advice(
        EdgeWarning,
        "There are too few rows or clusters ({value:.0f}) to show how {outputs} is distributed: "
        "its limits hold only if the data are nearly normal. Get more data, or use a family with "
        "ParametricBootstrap.",
        "accuracy.md#diagnostics",
        min,
    ),
    "few_decide": Advice(
        CoverageWarning,
        "One or two rows or clusters give {percent} of the variance of {outputs}, so the interval "
        'rests on them. plot(kind="influence") shows which. Check them, merge a rare level with '
        "another, or get more like them.",
        "accuracy.md#diagnostics",
    ),
    "blocks_too_short": Advice(
        CoverageWarning,
        "The rows' influences on {outputs} are more dependent than the blocks allow, as for the "
        "volatility of returns: standard_error_ is too small by a factor near {value:.2g}. The "
        "default interval allows for part of that. Give the scheme a longer block_length, or "
        "difference a series that has a trend.",
        "accuracy.md#diagnostics",
    ),
    "null_at_bound": Advice(
        CoverageWarning,
        "null_value is the bound of {outputs}, which no resample can reach: noise alone keeps a "
        "distance or a measure of association away from it. The p-value is too small. Use a "
        "permutation test, or test signed differences with simultaneous=True.",
        "accuracy.md#diagnostics",
    ),
    "few_resamples": Advice(
        MonteCarloWarning,
        "Too few resamples ({value:,.0f}) for a tail of {tail:.3g} of {outputs}: the limits are "
        "just the most extreme ones. n_resamples must be at least {fewest:,}, and {steady:,} gives "
        "steady limits.",
        "accuracy.md#monte-carlo-error",
        min,
    ),
    "level_beyond_replicates": Advice(
        MonteCarloWarning,
        "The method needs a quantile of {outputs} that lies beyond the replicates, so a limit is "
        "just the most extreme one, and the interval is too narrow. Raise n_resamples, or lower "
        "confidence_level.",
        "accuracy.md#monte-carlo-error",
    ),
    "tolerance_not_met": Advice(
        MonteCarloWarning,
        'n_resamples="auto" stopped at its cap of {size:,}. The limits of {outputs} still vary by '
        "{value:.2g} standard errors between seeds, against tol={tol:g}. Raise tol, or give "
        "n_resamples.",
        "accuracy.md#monte-carlo-error",
    ),
}
