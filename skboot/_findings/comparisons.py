"""The wording of the findings about ranks and permutation tests."""

from skboot._findings.advice import Advice
from skboot.exceptions import CoverageWarning, FailedResampleWarning

ADVICE = {
    "derived_rank": Advice(
        CoverageWarning,
        "The value of {outputs} jumps as the outputs pass each other, as a rank does. "
        "Among near ties, no interval from its replicates covers as often as it says. Use ranks() "
        "for intervals of ranks, or pairwise() for the differences.",
        "comparing.md#which-model-is-best",
    ),
    "failed_shuffles": Advice(
        FailedResampleWarning,
        "The statistic failed for {outputs} on {percent} of the shuffles. The p-value compares "
        "the data with the others. {cause}",
        "comparing.md#is-there-any-difference-at-all",
    ),
}
