"""The forest plot: a row for each output, with its estimate and its interval."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from skboot._common.layout import Key, Layout, name_of_key
from skboot._plotting.view import View, ink, legend_below, shortened

_TALL = 25
"""With more rows than this, the scale is repeated at the top and the rows lie closer."""
_LEAST_FONT_SIZE = 4.0


def forest_size(view: View) -> tuple[float, float]:
    """The width and height, in inches, of a figure that has room for every row."""
    rows = _rows(view)
    em = rcParams["font.size"] / 10
    longest = max(len(label) for label, _ in rows)
    height = 1.6 + 0.24 * min(len(rows), _TALL) + 0.14 * max(len(rows) - _TALL, 0)
    return 5.5 + 0.08 * em * longest, min(height * em, 200)


def _rows(view: View) -> list[tuple[str, int | None]]:
    """Each row's label, and its place among the outputs drawn. A level's heading has none."""
    layout = view.result.layout
    keys = view.keys
    rows: list[tuple[str, int | None]] = []
    n_levels = len(layout.factors) - (layout.factors[-1:] == ("model",))
    n_outer = n_levels if all(len(key) > n_levels for key in keys) else 0
    levels: dict[Key, dict[Key, list[int]]] = defaultdict(lambda: defaultdict(list))
    for place, key in enumerate(keys):  # Models lie side by side under each statistic.
        statistic = key[len(layout.factors) :] if layout.factors else (place,)
        levels[key[:n_outer]][statistic].append(place)
    for level, statistics in levels.items():
        rows += [(", ".join(map(str, level)), None)] if level else []
        rows += [
            (name_of_key(keys[i][n_outer:]), i) for places in statistics.values() for i in places
        ]
    return list(zip(shortened([name for name, _ in rows]), (i for _, i in rows), strict=True))


def forest(ax: Axes, view: View) -> None:
    estimates = view.result.estimate[view.outputs]
    labelled = _rows(view)
    row_of_place = {place: row for row, (_, place) in enumerate(labelled)}
    rows = np.array([row_of_place[place] for place in range(len(estimates))])
    left, right = _set_scale(ax, view)

    is_off = (ax.get_xscale() == "log") & (estimates == 0)
    ax.plot(np.where(is_off, np.nan, estimates), rows, "o", color=ink(), ms=4, zorder=3)
    if is_off.any():  # A logarithmic axis has no place for them.
        ax.plot([left] * is_off.sum(), rows[is_off], "<", color=ink(), zorder=3, clip_on=False)
    colours = _places_by_colour(view)
    for number, (model, some) in enumerate(colours.items()):
        label = shortened([model])[0] if len(colours) > 1 else view.label
        low, high = view.limits[:, some].clip(left, right)
        ax.hlines(rows[some], low, high, colors=f"C{number}", lw=2, label=label)

    ax.set(xlim=(left, right), ylim=(len(labelled) - 0.5, -0.5))
    _label_rows(ax, labelled)
    _name_axes(ax, view.result.layout)
    legend_below(ax, view.label if len(colours) > 1 else None, 32 if ax.get_xlabel() else 16)


def _set_scale(ax: Axes, view: View) -> tuple[float, float]:
    """Fit the horizontal axis to the finite limits, mark no effect on it, and return its ends."""
    is_ratio = view.result.layout.is_ratio
    estimates = view.result.estimate[view.outputs]
    shown = np.r_[view.limits.ravel(), estimates, [1.0] * is_ratio]
    shown = shown[np.isfinite(shown)]
    is_log = is_ratio and (estimates > 0).any() and not (estimates < 0).any()
    if is_log:
        ax.set_xscale("log")
        shown = shown[shown > 0]
    ax.update_datalim([(x, 0) for x in shown])
    ax.autoscale_view()
    left, right = ax.get_xlim()
    if left < (null := float(is_ratio)) < right:
        ax.axvline(null, color=ink(), alpha=0.4, lw=0.8, zorder=0)
    if is_log:
        _label_logarithms(ax, right / left)
    return left, right


def _places_by_colour(view: View) -> dict[Hashable, list[int]]:
    """Models get a colour each if they have several rows, and there are enough colours."""
    layout = view.result.layout
    models: dict[Hashable, list[int]] = defaultdict(list)
    if layout.factors[-1:] == ("model",):
        for place, j in enumerate(view.outputs):
            models[layout.keys[j][len(layout.factors) - 1]].append(place)
    if 1 < len(models) < len(view.outputs) and len(models) <= len(rcParams["axes.prop_cycle"]):
        return models
    return {None: list(range(len(view.outputs)))}


def _label_rows(ax: Axes, rows: list[tuple[str, int | None]]) -> None:
    """The labels shrink until they do not overlap, as they must on axes that the user gave."""
    ax.set_yticks(range(len(rows)), [label for label, _ in rows])
    ticks = ax.yaxis.get_major_ticks()
    points_per_row = 72 * ax.bbox.height / ax.figure.dpi / len(rows)
    if points_per_row < 1.15 * float(ticks[0].label1.get_fontsize()):
        ax.tick_params(axis="y", labelsize=max(points_per_row / 1.15, _LEAST_FONT_SIZE))
    for tick, (_, place) in zip(ticks, rows, strict=True):
        if place is None:
            tick.label1.set_fontweight("bold")
            tick.tick1line.set_visible(False)
    ax.grid(axis="y", color=ink(), alpha=0.08)
    if len(rows) > _TALL:
        ax.tick_params(axis="x", labeltop=True)
        ax.grid(axis="x", color=ink(), alpha=0.08)
    ax.set_axisbelow(True)


def _name_axes(ax: Axes, layout: Layout) -> None:
    """What the rows are levels of, and what their values are."""
    # Labels that came with no name are called "by", which says nothing.
    variables = [name for name in layout.factors if name != "by"]
    statistic, comparison = shortened([layout.statistic, layout.comparison])
    if variables:
        ax.set_ylabel(", ".join(shortened(variables)))
    if comparison or statistic:
        ax.set_xlabel(comparison or statistic)
    if comparison and statistic:
        ax.set_title(statistic, fontsize="medium")


def _label_logarithms(ax: Axes, span: float) -> None:
    """Plain numbers, and enough of them on an axis that spans less than a power of ten."""
    locator = (
        MaxNLocator(7, steps=[1, 2, 5, 10])
        if span < 5
        else LogLocator(subs=(1, 2, 5) if span < 300 else (1,))
    )
    ax.xaxis.set(major_locator=locator, major_formatter=StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
