"""The wording of the findings about the data, their design and the levels of ``by``."""

from skboot._findings.advice import Advice
from skboot.exceptions import DesignWarning, StatisticWarning

ADVICE = {
    "few_clusters": Advice(
        DesignWarning,
        "There are only {value} clusters. With so few, intervals tend to be too narrow however "
        "many rows the clusters hold. Only more clusters help.",
        "designs.md#clusters-and-strata",
    ),
    "stratum_of_one": Advice(
        DesignWarning,
        "{value} of the {total} strata hold a single {unit}. A stratum of one adds no variation, "
        "so intervals are too narrow. Merge it with a similar one.",
        "designs.md#clusters-and-strata",
    ),
    "small_strata": Advice(
        DesignWarning,
        "The strata are small, with {value:.2g} {unit}s on average, so standard_error_ is about "
        '{loss:.0%} too small. So are intervals other than "auto", "expanded", "studentized" and '
        '"calibrated". MonteCarloBootstrap with its default scheme and resample_size draws small '
        "strata without that loss. Or merge similar strata.",
        "designs.md#clusters-and-strata",
    ),
    "few_blocks": Advice(
        DesignWarning,
        "The {n} rows hold only {value:.1f} blocks of {length:.3g}. With so few, intervals tend "
        "to be too narrow. Get a longer series, or difference one that has a trend.",
        "designs.md#time-series",
    ),
    "look_alike_labels": Advice(
        DesignWarning,
        "{name} holds labels that differ only in case, spaces or type, such as {pair[0]!r} and "
        "{pair[1]!r}. They count as distinct. If they mean the same, spell them alike.",
        "designs.md#labels",
    ),
    "shared_column": Advice(
        DesignWarning,
        "Two samples share a whole column, but fit_samples resamples them independently. If their "
        "rows are paired, the interval is wrong: use fit with a statistic of the pairs or, for two "
        'models on one test set, fit(y, {{"old": a, "new": b}}).contrast("old").',
        "designs.md#several-samples",
    ),
    "resample_size": Advice(
        DesignWarning,
        "resample_size differs from the size of the sample, and nothing is rescaled. The interval "
        "describes samples of that size, not the uncertainty of this estimate. Leave "
        "resample_size out for a confidence interval.",
        "designs.md#weights",
    ),
    "omitted_for_others": Advice(
        DesignWarning,
        'nan_policy="omit" drops a row for all the statistics and models if any column lacks a '
        "value. An output that may not need {column} loses {percent} of its rows, mainly to that "
        "column. Fit that output alone, or name the columns that it reads with Columns.",
        "statistics.md#missing-values-and-failures",
    ),
    "undefined_level": Advice(
        StatisticWarning,
        "{outputs} is NaN: the statistic is undefined on the rows of that level. {cause}. Merge "
        "the level with another, or drop it.",
        "comparing.md#models-levels-and-columns",
    ),
    "emptied_levels": Advice(
        DesignWarning,
        "by has {value} level(s) with no rows left, which the outputs lack: {levels}. Each of "
        "their rows has a missing value that was omitted, or a weight of 0. Drop those rows, or "
        "fill the values in.",
        "comparing.md#models-levels-and-columns",
    ),
    "single_unit_level": Advice(
        DesignWarning,
        "{outputs} has no interval: its level holds only one {unit}, which shows no variation. "
        "Merge the level with another, or drop it.",
        "comparing.md#models-levels-and-columns",
    ),
    "missing_as_text": Advice(
        DesignWarning,
        "{name} holds the text {label!r}, which counts as a label like any other. If it stands "
        "for a missing value, make it None or drop those rows. If it is a real label, spell it "
        "another way.",
        "designs.md#labels",
    ),
}
