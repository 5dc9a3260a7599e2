"""Turns whatever was given as ``family`` into a `Family`."""

from collections.abc import Mapping
from typing import Any

from scipy import stats

from skboot._common.checks import check_choice
from skboot.families import _counts, _gamma, _location_scale
from skboot.families._base import Family
from skboot.families._scipy import ScipyFamily, with_unfittable

_SciPyDistribution = stats.rv_continuous | stats.rv_discrete

BY_NAME: dict[str, type[Family]] = {
    family.__name__.lower(): family
    for family in (
        _location_scale.Normal,
        _location_scale.Lognormal,
        _location_scale.Exponential,
        _location_scale.Uniform,
        _location_scale.Pareto,
        _gamma.Gamma,
        _location_scale.Weibull,
        _location_scale.Gumbel,
        _counts.Bernoulli,
        _counts.Poisson,
    )
}


def as_family(given: Any, fixed: Mapping[str, float]) -> Family:
    """A name or a SciPy distribution."""
    if isinstance(given, str):
        try:
            name = check_choice("family", given, BY_NAME)
        except ValueError as error:
            if not isinstance(getattr(stats, given, None), _SciPyDistribution):
                raise
            raise ValueError(f"{error} For SciPy's, pass family=scipy.stats.{given}.") from None
        return BY_NAME[name](fixed)
    if isinstance(given, _SciPyDistribution):
        return ScipyFamily(given, with_unfittable(given, fixed))
    if isinstance(getattr(given, "dist", None), _SciPyDistribution):
        raise TypeError(
            f"family is a frozen distribution, which has nothing left to fit. Pass "
            f"scipy.stats.{given.dist.name} itself, and hold parameters with fixed=."
        )
    raise TypeError(
        "family must be a name such as 'gamma', a distribution such as scipy.stats.genextreme, or "
        f"a skboot.families.Mechanism; got {given!r:.80}."
    )
