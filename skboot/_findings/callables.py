"""The wording of the findings about what a user's function does on resamples."""

from skboot._findings.advice import Advice
from skboot.exceptions import StatisticWarning

ADVICE = {
    "order_dependence": Advice(
        StatisticWarning,
        "{outputs} depends on the order of the rows, or is random. The exact bootstrap tries each "
        "resample in one order only, so this is not its distribution. Pass what belongs to the "
        "rows to fit, and return groups by name. Otherwise use MonteCarloBootstrap, with a block "
        "scheme for a time series.",
        "statistics.md#what-it-reads",
    ),
    "position_dependence": Advice(
        StatisticWarning,
        "{outputs} depends on the order of the rows, whose positions resampling changes, so the "
        "interval may be for another quantity. Pass weights, masks and times that belong to the "
        "rows to fit: as columns, y, sample_weight or strata. Return groups by name, in a dict or "
        "a Series, or sort them. For a time series use a block scheme. If the cause is a random "
        "choice with a fixed seed, or the breaking of ties, no harm is done.",
        "statistics.md#what-it-reads",
    ),
    "clusters_merge": Advice(
        StatisticWarning,
        "{outputs} groups the rows by their cluster's label, so the copies of a cluster that is "
        "drawn twice merge, and the interval is wrong. Give groups as the name of a column, as in "
        'groups="user", and each copy gets a label of its own there. Or give the statistic a '
        "groups parameter, and group by that.",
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
