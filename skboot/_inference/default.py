"""The rule behind ``method="auto"``. ``benchmarks/coverage_study.py`` measures it.

It names the methods, of which the interval takes the outermost limits. The choice depends on
neither the confidence level nor the number of rows.
"""

from collections.abc import Callable

from skboot._inference.providers import Basis
from skboot._kinds import Constant, Counts, Events, Kind, Quantile, Share, Smooth
from skboot._sample import Dependence


def auto(kind: Kind, basis: Basis, has_pivot: Callable[[], bool]) -> list[str]:
    """The methods for one output. Finding out whether it `has_pivot` may take work."""
    if isinstance(kind, Constant) or basis.is_descriptive:
        return ["percentile"]
    if basis.is_parametric:
        return ["studentized" if has_pivot() else "basic" if basis.is_one_sided else "bca"]
    if Dependence.RESIZED in basis.dependence:
        return ["bca"]
    if suits_order(kind, basis):
        return ["order"]
    if suits_mid_p(kind, basis):
        return ["mid_p"]
    if isinstance(kind, Smooth) and Dependence.SERIAL not in basis.dependence and has_pivot():
        return ["studentized"]
    return envelope(kind, basis)


def envelope(kind: Kind, basis: Basis) -> list[str]:
    """The methods for an output that has no exact limits."""
    if not isinstance(kind, Smooth) or Dependence.POOLED_ERRORS in basis.dependence:
        methods = ["expanded", "binomial", "tail_comparison"]
    elif Dependence.SERIAL in basis.dependence:
        methods = ["cosine", "block_t"]
    elif Dependence.CROSSED in basis.dependence:
        methods = ["jackknife_t"]
    elif isinstance(kind, Counts) and basis.dependence.has_independent_rows:
        methods = ["bca", "small_strata"]
    else:
        methods = ["bca", "jackknife_t", "small_strata"]
    return [*methods, "pseudo_row"] if kind.cells else methods


def suits_order(kind: Kind, basis: Basis) -> bool:
    """Whether the output is a quantile, under a design that allows limits from order statistics."""
    others = Dependence.RESIZED | Dependence.FIXED_X | Dependence.UNKNOWN
    return isinstance(kind, Quantile) and not basis.dependence & others


def suits_mid_p(kind: Kind, basis: Basis) -> bool:
    """Whether the output counts independent rows, so that mid-p limits suffice by themselves."""
    is_fractional = isinstance(kind, Counts) and kind.cells and kind.cells.is_fractional
    is_counted = bool(isinstance(kind, Share | Events) or is_fractional)
    return is_counted and basis.dependence.has_independent_rows
