"""Pictures of one output."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from skboot._common.typing import Array
from skboot._inference.marginal import Sampled
from skboot._inference.monotone import MappedRule
from skboot._inference.result import Result
from skboot._inference.rule import Rule
from skboot._inference.rules import find_rules, rules_of
from skboot._inference.trained import TrainedResult
from skboot._inference.training import Widened
from skboot._plotting.view import DATA, INTERVAL, MOST_POINTS, View, ink, legend

_BINS = 60


def _mark(ax: Axes, view: View) -> None:
    """The estimate and the interval. An infinite limit runs to the edge."""
    ax.axvline(view.result.estimate[view.j], color=ink(), lw=1.2, label="estimate")
    limits = view.limits[:, 0]
    low, high = np.where(np.isfinite(limits), limits, ax.get_xlim())
    ax.axvspan(low, high, color=INTERVAL, alpha=0.18, lw=0, zorder=0, label=view.label)
    ax.set_xlabel(view.name())
    legend(ax)


def _edges(view: View) -> Array:
    """Equal bins. For values on a lattice each holds as many of its points, so none stands out."""
    low, high = view.span()
    centre = view.marginal.rough_quantile(np.linspace(0.3, 0.7, 801))
    gaps = np.diff(centre)
    gaps = gaps[gaps > 1e-9 * (high - low)]
    step = gaps.min(initial=high - low)
    if len(gaps) and np.allclose(gaps / step, np.rint(gaps / step), rtol=0, atol=1e-3):
        width = step * max(1, round((high - low) / _BINS / step))
        first = centre[0] + step * (np.floor((low - centre[0]) / step) - 0.5)
        if width < (high - low) / 10:
            return np.arange(first, high + width, width)
    return np.linspace(low, high + 1e-9 * (high - low), _BINS + 1)


def distribution(ax: Axes, view: View) -> None:
    atoms = view.few_atoms()
    if atoms is None:
        edges = _edges(view)
        heights = np.diff(view.marginal.split(edges)[0]) / np.diff(edges)
        ax.bar(edges[:-1], heights, np.diff(edges), align="edge", color=DATA, alpha=0.85)
        ax.set_ylabel("density")
    else:
        ax.stem(*atoms, linefmt=DATA, markerfmt="o", basefmt=" ")[0].set_markersize(4)
        ax.set(ylabel="probability", ylim=(0, None))
    _mark(ax, view)


def cdf(ax: Axes, view: View) -> None:
    atoms = view.few_atoms()
    x = np.linspace(*view.span(), 300) if atoms is None else atoms[0]
    below, at, _ = view.marginal.split(x)
    style = "default" if atoms is None else "steps-post"
    ax.plot(np.r_[x[0], x], np.r_[below[0], below + at], color=DATA, drawstyle=style)
    ax.set(ylabel="cumulative probability", ylim=(-0.02, 1.02))
    _mark(ax, view)


def qq(ax: Axes, view: View) -> None:
    marginal = view.marginal
    reach = -special.ndtri(max(1e-3, 1 / ((marginal.size or np.inf) + 1)))
    scores = np.linspace(-reach, reach, 41)
    ax.plot(
        scores, marginal.quantile(special.ndtr(scores)), "o", color=DATA, ms=4, label="bootstrap"
    )
    line = marginal.moments.mean + marginal.moments.sd * scores
    ax.plot(scores, line, color=ink(), alpha=0.6, lw=1, label="normal with the same mean and sd")
    ax.set(xlabel="standard normal quantile", ylabel=view.name(width=45))
    legend(ax)


def _on_first(result: Result, j: int, rule: Rule, side: int, size: int) -> Rule:
    """The rule for output j as it was after `size` resamples."""
    marginal = result.marginals[j]
    if isinstance(rule, MappedRule) and (followed := result.followed(j)):
        side = side if rule.function.sign > 0 else 1 - side
        return replace(
            rule, rule=_on_first(followed.result, followed.output, rule.rule, side, size)
        )
    if isinstance(rule, Widened) and isinstance(result, TrainedResult):
        return replace(rule, plain=_on_first(result.first, j, rule.plain, side, size))
    if isinstance(rule.distribution, Sampled) and rule.distribution is not marginal:
        return replace(rule, distribution=rule.distribution.first(size))
    assert isinstance(marginal, Sampled)
    early = replace(result, marginals=[marginal.first(size)] * result.layout.size)
    return rules_of(early, j, rule.method)[side]


def convergence(ax: Axes, view: View) -> None:
    result = view.result
    label = view.label
    if not isinstance(view.marginal, Sampled):
        raise ValueError('kind="convergence" needs sampled replicates, but this fit is exact.')
    total = int(result.n_resamples)
    tail = (1 - view.confidence_level) / 2
    sizes = np.unique(np.geomspace(min(2 / tail, total / 4 + 1), total, 80).round().astype(int))
    for side, rule in enumerate(find_rules(result, view.question.method)[view.j]):
        p = np.array([1 - tail if side else tail])
        with np.errstate(all="ignore"):
            rules = [_on_first(result, view.j, rule, side, size) for size in sizes]
            limits, errors = np.array([(r.limits(p)[0], r.errors(p)[0]) for r in rules]).T
            band = limits - 2 * errors, limits + 2 * errors
        ax.plot(sizes, limits, color=DATA, label=None if side else label)
        ax.fill_between(
            sizes, *band, color=DATA, alpha=0.15, lw=0, label=None if side else "±2 errors"
        )
    ax.axhline(result.estimate[view.j], color=ink(), lw=1.2, label="estimate")
    ax.set(xscale="log", xlabel="resamples", ylabel=view.name(width=45))
    legend(ax)


def influence(ax: Axes, view: View) -> None:
    if view.result.jackknives is None:
        raise ValueError("This estimator does not measure the influence of rows.")
    rows, jackknife = view.result.jackknives.by_row([view.j])
    values = jackknife.influences(0)[0]
    order = np.argsort(-np.abs(values))
    shown = order[:MOST_POINTS]
    ax.vlines(rows[shown], 0, values[shown], color=DATA, lw=1)
    ax.plot(rows[shown], values[shown], "o", color=DATA, ms=3)
    ax.axhline(0, color=ink(), alpha=0.4, lw=0.8)
    for i in order[:3]:
        ax.annotate(
            str(rows[i]), (rows[i], values[i]), (5, 0), textcoords="offset points", va="center"
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="row", ylabel=f"influence on {view.name(width=35)}")
