"""What is to be drawn, and the colours and labels that all pictures share."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from skboot._common.cached import cached_attribute
from skboot._common.layout import Key
from skboot._common.scale import unit_of
from skboot._common.typing import Array
from skboot._findings import report
from skboot._inference import interval
from skboot._inference.confidence_interval import ConfidenceInterval
from skboot._inference.marginal import Marginal
from skboot._inference.result import Result
from skboot.exceptions import TooManyResamplesError

MOST_POINTS = 4000
_MOST_STEMS = 60
DATA = "C0"
INTERVAL = "C1"


def ink() -> str:
    """The colour of text in the current style."""
    return rcParams["text.color"]


def literal(label: object) -> str:
    """A user's label, which matplotlib must not read as mathematics or keep out of a legend."""
    return " " * str(label).startswith("_") + str(label).replace("$", r"\$")


def legend(ax: Axes) -> None:
    ax.legend(loc="best", fontsize="small", edgecolor="none")


def legend_below(ax: Axes, title: str | None = None, drop: float = 16) -> None:
    below = offset_copy(ax.transAxes, ax.figure, y=-drop, units="points")  # type: ignore[arg-type]
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=3 if max(map(len, ax.get_legend_handles_labels()[1])) <= 16 else 1,
        title=title,
        title_fontsize="small",
        fontsize="small",
        frameon=False,
    )


def shortened(labels: Sequence[object]) -> list[str]:
    """Shorten long labels to their two ends or, if those are not unique, to where they differ."""
    names = list(map(str, labels))
    ends = [name if len(name) <= 48 else f"{name[:20]}…{name[-27:]}" for name in names]
    short = []
    for name, end in zip(names, ends, strict=True):
        alike = {other for other, own in zip(names, ends, strict=True) if own == end}
        if len(alike) > 1:
            others = alike - {name}
            start = max(i for i in range(len(name) + 1) for o in others if o[:i] == name[:i])
            end = f"…{name[max(start - 30, 0) : start + 16]}…"
        short.append(end)
    return list(map(literal, short))


@dataclass
class View:
    """What is to be drawn: some outputs of a fit, and the interval to show with them."""

    result: Result
    outputs: list[int]
    confidence_level: float
    question: interval.Question
    x: Any = None
    """Where the outputs lie along a band."""

    @property
    def j(self) -> int:
        return self.outputs[0]

    @property
    def marginal(self) -> Marginal:
        return self.result.marginals[self.j]

    @cached_attribute
    def keys(self) -> list[Key]:
        return [self.result.layout.keys[j] for j in self.outputs]

    def name(self, position: int = 0, width: int = 60) -> str:
        return textwrap.fill(literal(self.result.layout.names[self.outputs[position]]), width)

    @cached_attribute
    def found(self) -> ConfidenceInterval:
        found, findings = interval.confidence_interval(
            self.result, self.confidence_level, self.question
        )
        report(findings, self.result.layout)
        return found

    @property
    def limits(self) -> Array:
        return np.reshape([self.found.low, self.found.high], (2, -1))[:, self.outputs]

    @property
    def label(self) -> str:
        method, *others = set(np.ravel(self.found.method)[self.outputs])
        kind = "simultaneous band" if self.question.simultaneous else "interval"
        return f"{100 * self.confidence_level:g}% {kind}" + ("" if others else f" ({method})")

    def span(self) -> tuple[float, float]:
        """The bulk of the distribution, or if that is one value, a range around it."""
        ends = self.marginal.rough_quantile(np.array([0.0005, 0.01, 0.99, 0.9995]))
        moments = self.marginal.moments
        if np.isnan(moments.least):
            raise ValueError(f"{self.name()} has no finite values to draw.")
        far_low, low, high, far_high = ends.clip(moments.least, moments.greatest)
        if high > low:
            return max(far_low, 2 * low - high), min(far_high, 2 * high - low)
        pad = 0.0 if far_high > far_low else 0.05 * abs(low) or 1.0
        return far_low - pad, far_high + pad

    def few_atoms(self) -> tuple[Array, Array] | None:
        """The values within `span`, if they are few enough to draw one by one."""
        some = self.marginal.rough_quantile(np.linspace(0, 1, 1001))
        if len(np.unique((some / unit_of(some)).astype("f4"))) > 4 * _MOST_STEMS:
            return None
        try:
            values, probabilities = self.marginal.atoms()
        except TooManyResamplesError:
            return None
        low, high = self.span()
        least = self.marginal.ties.around(np.array(low))[0]
        greatest = self.marginal.ties.around(np.array(high))[1]
        shown = (values >= least) & (values <= greatest)
        return (values[shown], probabilities[shown]) if shown.sum() <= _MOST_STEMS else None
