"""The wording of the findings about ranks and permutation tests."""

from skboot._findings.advice import Advice
from skboot.exceptions import FailedResampleWarning

ADVICE = {
    "failed_shuffles": Advice(
        FailedResampleWarning,
        "The statistic failed for {outputs} on {percent} of the shuffles. The p-value compares "
        "the data with the others. {cause}",
        "comparing.md#is-there-any-difference-at-all",
    ),
}
