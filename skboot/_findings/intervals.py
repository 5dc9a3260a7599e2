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
    "The statistic may count noise as signal, as a maximum does: use a signed or held-out "
    "quantity. If it splits the rows, add an origins parameter, or copies land on both sides."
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
        "There are too many resamples to enumerate the outputs together, so covariance_ is NaN "
        'off the diagonal. Pass fallback="monte_carlo" to estimate it.',
        "exact.md#comparing-two-groups-or-models",
    ),
    "constant": Advice(
        DegenerateWarning,
        "Every resample gives the same value of {outputs}: the data are constant, or the "
        "statistic does not vary with them. The interval is a single point, which says nothing of "
        "the real uncertainty. Check the statistic, or get more data.",
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "constant_sample": Advice(
        DegenerateWarning,
        "A sample or level behind {outputs} is constant. It adds no variation, so the interval "
        "may be far too narrow, and a p-value too small. For events, compute them beforehand "
        'as a column, and use method="auto", which allows for that. Otherwise get more data.',
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "assumed_share": Advice(
        DegenerateWarning,
        "Every resample gives the same value of {outputs}, so it is taken for a share of "
        "{value:,.0f} trials whose rows are each 0 or 1. If the rows can have other values, its "
        "limits mean nothing. If they are events, pass them as booleans.",
        "accuracy.md#shares-and-rare-counts",
    ),
    "estimate_at_edge": Advice(
        EdgeWarning,
        "The estimate of {outputs} is at the edge of its bootstrap distribution, as for a minimum "
        "or a maximum, so no interval from the replicates can be trusted. For a single minimum, "
        'maximum or share, method="auto" goes beyond them.',
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "estimate_outside": Advice(
        EdgeWarning,
        "The estimate of {outputs} is beyond the edge of its replicates, so the interval may "
        "miss. " + _CAUSES_OF_BIAS,
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "limit_at_extreme": Advice(
        EdgeWarning,
        "There are too few rows for a limit of {outputs}: it stops at the most extreme value that "
        "any resample gives, so the interval may be too narrow. For a single quantile, "
        'method="auto" goes further. Otherwise get more data, or use a family.',
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "calibration_at_edge": Advice(
        EdgeWarning,
        "A calibrated limit of {outputs} stops at the edge of the bootstrap distribution, short of "
        "its level. The interval may be too narrow, and a p-value too small. "
        'method="studentized" can pass the edge.',
        "accuracy.md#what-each-method-costs",
    ),
    "limit_beyond_data": Advice(
        EdgeWarning,
        "There are too few rows beyond {outputs}, so a limit is extrapolated. For a quantile that "
        "assumes an exponential tail, and for a minimum or maximum that the values have an end. A "
        "heavier tail needs more data, or a family.",
        "accuracy.md#quantiles",
    ),
    "separate_clumps": Advice(
        NumericalWarning,
        "The replicates of {outputs} fall in separate clumps, with {percent} in the smaller, as "
        "when an angle wraps around or a sign flips. The standard error and the interval span the "
        "gap. Measure angles from a direction near the estimate, or fix the sign.",
        "accuracy.md#diagnostics",
    ),
    "infinite_limit": Advice(
        DegenerateWarning,
        "The interval of {outputs} has a limit that is not finite: the statistic is infinite on "
        "{percent} of the resamples. These data set no limit on that side.",
        "statistics.md#missing-values-and-failures",
    ),
    "pole": Advice(
        DegenerateWarning,
        "{outputs} passes a pole within the uncertainty of the data, as a ratio does when its "
        "denominator may be zero. No finite interval covers it. Give an interval for the "
        "denominator, a difference or the reciprocal instead.",
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "infinite_estimate": Advice(
        DegenerateWarning,
        "The estimate of {outputs} is infinite, as for a median that is not reached. Every method "
        "then gives the percentile interval, whose finite limit, if it has one, may be too near. "
        "Get more data, or ask for a quantity that these determine.",
        "statistics.md#missing-values-and-failures",
    ),
    "infinite_pivot": Advice(
        DegenerateWarning,
        "The studentized interval of {outputs} has a limit that is not finite, because too many "
        "resamples have a zero standard error, or too few clusters bear on it for a wild test to "
        'reject. method="auto" or "bca" gives finite limits.',
        "accuracy.md#what-each-method-costs",
    ),
    "collapsed_interval": Advice(
        DegenerateWarning,
        "The interval of {outputs} is a single point, because nearly all resamples give one "
        "value. It understates the uncertainty. Get more data, or use a statistic that is less "
        "coarse, such as a mean or a share.",
        "accuracy.md#diagnostics",
    ),
    "large_bias": Advice(
        CoverageWarning,
        "The replicates of {outputs} have a bias of {value:.2g} standard errors, so the interval "
        "may miss. " + _CAUSES_OF_BIAS,
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "heavy_tails": Advice(
        CoverageWarning,
        "A heavy tail (Hill's index is {value:.2g}) decides {outputs}. Rare values that this "
        "sample lacks may put the truth beyond the interval's far end. Cap the values at a level "
        "fixed in advance, or use a trimmed mean or a quantile.",
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "few_rows": Advice(
        EdgeWarning,
        "There are too few rows or clusters ({value:.0f}) to show the distribution of "
        "{outputs}, so the limits hold only if the data are nearly normal. Get more data, or use "
        "a family with ParametricBootstrap.",
        "choosing.md#when-no-bootstrap-can-be-trusted",
        min,
    ),
    "few_decide": Advice(
        CoverageWarning,
        "One or two rows or clusters give {percent} of the variance of {outputs}, so the interval "
        'rests on them. plot(kind="influence") shows which. Check them, merge a rare level with '
        "another, or get more like them.",
        "choosing.md#when-no-bootstrap-can-be-trusted",
    ),
    "blocks_too_short": Advice(
        CoverageWarning,
        "For {outputs}, the series is more dependent than the blocks allow, so standard_error_ is "
        "too small by a factor near {value:.2g}. The default interval allows for part of that. "
        "Give the scheme a longer block_length, or difference a trending series.",
        "designs.md#time-series",
    ),
    "blocks_move_rows": Advice(
        CoverageWarning,
        "{outputs} depends on where rows lie in the series, as a trend against the row number "
        "does. Blocks move rows, so the replicates have a bias of {value:.2g} standard errors. "
        "Pass the time as a column, so that it moves with its row.",
        "designs.md#time-series",
    ),
    "null_at_bound": Advice(
        CoverageWarning,
        "null_value is the bound of {outputs}. Noise alone keeps a distance or a measure of "
        "association away from its bound, so the bootstrap cannot test that, and the p-value is "
        "NaN. Use permutation_test.",
        "accuracy.md#p-values",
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
