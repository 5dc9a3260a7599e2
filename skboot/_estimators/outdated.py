"""The result of a stored fit that this version cannot reproduce, built from its replicates."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from skboot._common.layout import Layout
from skboot._inference.marginal import Sampled
from skboot._inference.providers import Basis, Jackknives, Outputs, Pivots
from skboot._inference.result import Result
from skboot._inference.ties import Rounding
from skboot._kinds import Kind, Opaque


class Outdated(Outputs, Jackknives, Pivots):
    """Refuses every question that needs the statistic or the data. `cause` is the reason why."""

    def __init__(self, cause: Exception) -> None:
        self.cause = cause

    def refuse(self, *question: Any, **options: Any) -> NoReturn:
        raise ValueError(
            "This stored fit cannot be reproduced, so it answers only what needs no more than its "
            f'stored replicates, such as method="percentile". Fit it again. The cause: {self.cause}'
        ) from self.cause

    kind = of = runs = by_row = summary = studentized = has_pivot = refuse

    def declared(self, j: int) -> Kind:
        return Opaque()

    def basis(self, j: int) -> Basis:
        return Basis(is_descriptive=True)


def check_outputs(result: Result, attributes: Mapping[str, Any]) -> None:
    """Raise unless today's `result` has the outputs of the fitted `attributes`, in their order."""
    then = attributes["statistic_names_"]
    now = list(result.layout.names)
    if now != then or result.layout.shape != np.shape(attributes["estimate_"]):
        raise ValueError(f"Its outputs were {then!r:.80}, but are now {now!r:.80}.")


def from_attributes(attributes: Mapping[str, Any], cause: Exception) -> Result:
    """Build a result from the fitted `attributes`. An exact fit has no replicates, and raises."""
    source = Outdated(cause)
    if attributes["is_exact_"]:
        source.refuse()
    names = attributes["statistic_names_"]
    layout = Layout(np.shape(attributes["estimate_"]), tuple((name,) for name in names))
    replicates = np.reshape(attributes["replicates_"], (-1, layout.size))
    is_corrected = "corrected_estimate_" in attributes
    return Result(
        layout,
        np.ravel(attributes["estimate_"]),
        np.ravel(attributes["reference_value_"]),
        Sampled.of_columns(replicates, [Rounding()] * layout.size),
        source,
        attributes["algorithm_"],
        attributes["n_resamples_"],
        replicates,
        attributes["iteration_estimates_"].reshape(-1, layout.size) if is_corrected else None,
        np.ravel(attributes["monte_carlo_error_"]) if is_corrected else None,
        jackknives=source,
        pivots=source,
        calibration=source.refuse,
        outer_ends=source.refuse,
        source=source,
    )
