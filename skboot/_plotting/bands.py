"""Outputs along an axis, drawn as a line with a band."""

import textwrap
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes

from skboot._common.checks import is_real
from skboot._common.layout import GridLabel, Key, RowNumber, name_of_key
from skboot._common.typing import Array
from skboot._plotting.view import View, ink, legend_below, shortened

_DIAGONALS = {
    ("false positive rate", "true positive rate"),
    ("predicted probability", "share of positives"),
}
"""The axes of the curves that are judged against the diagonal: ROC and calibration."""
_MOST_CODES = 20
"""Up to this many consecutive integers from 0 or 1 are taken for the codes of classes."""


def is_curve(view: View) -> bool:
    """Whether the outputs lie along an axis: a metric's curve, or a numeric grid of their own."""
    layout = view.result.layout
    if layout.axes or view.x is not None:
        return True
    if not _have_numbers(view) or any(len(key) == len(layout.factors) for key in view.keys):
        return False
    keys = view.keys
    return all(_is_grid([_point(keys[i]) for i in places]) for places in _curves(view).values())


def _point(key: Key) -> Hashable:
    """The last label of an output, or the number that it stands for."""
    return key[-1].point if isinstance(key[-1], GridLabel) else key[-1]


def _have_numbers(view: View) -> bool:
    """Whether each output's last label is a number that says where it lies."""
    labels = list(map(_point, view.keys))
    are_numbers = (is_real(one) and not isinstance(one, bool | RowNumber) for one in labels)
    return all(are_numbers) and bool(np.isfinite(np.array(labels, float)).all())


def _is_grid(points: list[object]) -> bool:
    """Whether numbers are in order, and look like neither identifiers nor codes."""
    x = np.array(points, float)
    steps = np.diff(x)
    if len(x) < 3 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if not all(isinstance(point, int | np.integer) for point in points):
        return True
    are_codes = x.min() in (0, 1) and np.ptp(x) + 1 == len(x) <= _MOST_CODES
    return bool((steps == steps[0]).all() and not are_codes)


def _curves(view: View) -> dict[Key, list[int]]:
    """The places, among the outputs drawn, of each curve's points."""
    n_factors = len(view.result.layout.factors)
    is_by_last_label = view.x is None and _have_numbers(view)
    curves: dict[Key, list[int]] = defaultdict(list)
    for place, key in enumerate(view.keys):
        depth = len(key) - 1
        if not (view.result.layout.axes or is_by_last_label):
            depth = min(n_factors, depth)
        curves[key[:depth]].append(place)
    return curves


def _positions(view: View, places: list[int]) -> Array:
    """Where the points of one curve lie."""
    if view.x is None:
        if _have_numbers(view):
            return np.array([_point(view.keys[place]) for place in places], float)
        return np.arange(len(places))
    x = np.asarray(view.x)
    if x.shape == (len(view.outputs),):
        return x[places]
    if x.shape != (len(places),):
        raise ValueError(
            f"x needs one value for each of {len(places)} outputs; got shape {x.shape}."
        )
    return x


def band(ax: Axes, view: View) -> None:
    estimates = view.result.estimate[view.outputs]
    finite = np.r_[view.limits.ravel(), estimates]
    finite = finite[np.isfinite(finite)]
    limits = view.limits.clip(finite.min(), finite.max())
    curves = _curves(view)
    for number, (curve, places) in enumerate(curves.items()):
        x = _positions(view, places)
        some = np.array(places)[np.argsort(x)]
        x = np.sort(x)
        colour = f"C{number}"
        label = shortened([name_of_key(curve)])[0] if curve else "estimate"
        marker = "o" if len(x) <= 20 else ""
        ax.plot(x, estimates[some], color=colour, marker=marker, ms=4, label=label)
        ax.fill_between(x, *limits[:, some], color=colour, alpha=0.2, lw=0)
    _draw_reference(ax, view)
    _name_axes(ax, view)
    if len(curves) > 6:
        legend_below(ax, view.label, 32)
    else:
        title = textwrap.fill(view.label, 45)
        ax.legend(title=title, title_fontsize="small", fontsize="small", edgecolor="none")


def _draw_reference(ax: Axes, view: View) -> None:
    """The line of no effect for a comparison, or else the curve's diagonal if it has one."""
    layout = view.result.layout
    if layout.comparison:
        ax.axhline(float(layout.is_ratio), color=ink(), alpha=0.4, lw=0.8, zorder=0)
    elif layout.axes in _DIAGONALS and view.x is None:
        ax.plot([0, 1], [0, 1], "--", color=ink(), alpha=0.4, lw=0.8, zorder=0)


def _name_axes(ax: Axes, view: View) -> None:
    layout = view.result.layout
    along, across = layout.axes or ("", layout.statistic)
    if view.x is None and len(view.keys[0]) == len(layout.factors) and _have_numbers(view):
        along = layout.factors[-1]
    elif view.x is None and isinstance(last := view.keys[0][-1], GridLabel):
        along = last.axis
    along, across, comparison = shortened([along, across, layout.comparison])
    across = ": ".join(filter(None, [across, comparison]))
    ax.set(xlabel=along or ax.get_xlabel(), ylabel=textwrap.fill(across, 40) or ax.get_ylabel())
