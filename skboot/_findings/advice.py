"""The form in which a finding is worded."""

from collections.abc import Callable
from typing import Any, NamedTuple

from skboot.exceptions import BootstrapWarning


class Advice(NamedTuple):
    """What is the matter, the likeliest way out, and where the manual says more."""

    category: type[BootstrapWarning]
    text: str
    """It may use ``{outputs}``, ``{value}``, the value as a ``{percent}``, and any details."""
    page: str
    """A page under docs/, with the anchor of a heading if there is one. It ends the message."""
    worst: Callable[..., Any] = max
    """Picks the value to quote, where several outputs are concerned."""
    least_share: float = 0.0
    """Of the resamples, for a check that is made on each. Fewer do not matter."""
