"""Pictures of a bias correction's path, and of two outputs together."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from skboot._plotting.view import DATA, MOST_POINTS, View, ink, legend, shortened


def path(ax: Axes, view: View) -> None:
    if view.result.path is None:
        raise ValueError('kind="path" shows the iterations of an IteratedBiasCorrector.')
    names = shortened([view.result.layout.names[j] for j in view.outputs])
    for j, name in zip(view.outputs, names, strict=True):
        ax.plot(view.result.path[:, j], "o-", ms=4, label=name)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if view.result.depth == np.inf:
        ax.set_xticks([0, 1], ["0", "∞"])
    ax.set(
        xlabel="iterations", ylabel=view.name(width=45) if len(view.outputs) == 1 else "estimate"
    )
    if 1 < len(view.outputs) <= 10:
        ax.legend(frameon=False)


def joint(ax: Axes, view: View) -> None:
    replicates = view.result.replicates
    pair = view.outputs[:2]
    if replicates is None or len(pair) < 2:
        raise ValueError('kind="joint" needs sampled replicates of two outputs.')
    points = replicates[:MOST_POINTS, pair].T
    ax.scatter(points[0], points[1], s=6, color=DATA, alpha=0.25, lw=0, rasterized=True)
    ax.plot(*view.result.estimate[pair], "+", color=ink(), ms=12, mew=2, label="estimate")
    for j, limits in zip(pair, ("xlim", "ylim"), strict=True):
        low, high = replace(view, outputs=[j]).span()
        ax.set(**{limits: (low - 0.04 * (high - low), high + 0.04 * (high - low))})
    ax.set(xlabel=view.name(0), ylabel=view.name(1, 45))
    legend(ax)
