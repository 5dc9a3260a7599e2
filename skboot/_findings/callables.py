"""The wording of the findings about what a user's function does on resamples."""

from skboot._findings.advice import Advice
from skboot.exceptions import StatisticWarning

ADVICE = {
    "order_dependence": Advice(
        StatisticWarning,
        "{outputs} depends on the order of the rows, or is random. The exact bootstrap tries each "
        "resample in one order only, so this is not its distribution. Pass what belongs to the "
        "rows to fit, and return groups by name. Otherwise use MonteCarloBootstrap.",
        "statistics.md#what-it-reads",
    ),
    "position_dependence": Advice(
        StatisticWarning,
        "{outputs} depends on the order of the rows, which resampling changes, so the interval "
        "may be wrong. Pass weights, masks and times to fit as columns, or use a block scheme for "
        "a time series. If the cause is a fixed seed, ignore this.",
        "statistics.md#what-it-reads",
    ),
    "merged_copies": Advice(
        StatisticWarning,
        "{outputs} seems to group by the clusters' labels and also to use their values, so copies "
        "of a cluster merge and the interval is wrong. Make what it looks up a column of the "
        "data, or add a groups parameter and group by that.",
        "statistics.md#what-it-reads",
    ),
    "shift_when_absent": Advice(
        StatisticWarning,
        "{outputs} takes markedly other values on the {percent} of the resamples that lack "
        "{name!r}, as when a regression's reference level has vanished. It may mean something "
        "else there. Pass the levels as strata=, or merge rare ones.",
        "statistics.md#what-it-returns",
    ),
    "warnings_on_resamples": Advice(
        StatisticWarning,
        "The {subject} gave warnings on resamples: {kinds}",
        "statistics.md#missing-values-and-failures",
    ),
}
