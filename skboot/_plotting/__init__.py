"""The pictures behind ``plot``. Importing this package needs matplotlib."""

from collections.abc import Callable
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes

from skboot._common.checks import check_choice
from skboot._plotting.bands import band, is_curve
from skboot._plotting.forests import forest, forest_size
from skboot._plotting.one_output import cdf, convergence, distribution, influence, qq
from skboot._plotting.several_outputs import joint, path
from skboot._plotting.view import View

_KINDS: dict[str, Callable[[Axes, View], None]] = {
    draw.__name__: draw
    for draw in (distribution, forest, band, cdf, qq, convergence, influence, path, joint)
}


def plot(view: View, ax: Any, kind: str) -> Axes:
    kind = check_choice("kind", kind, ["auto", *_KINDS])
    if kind == "auto":
        kind = "distribution" if len(view.outputs) == 1 else "band" if is_curve(view) else "forest"
    if ax is not None:
        _KINDS[kind](ax, view)
        return ax
    size = forest_size(view) if kind == "forest" else (6.4, 4.0)
    figure, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    try:
        _KINDS[kind](ax, view)
    except BaseException:
        pyplot.close(figure)
        raise
    return ax
