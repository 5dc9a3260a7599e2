"""Exact and Monte Carlo bootstrap estimators in the style of scikit-learn."""

import importlib as _importlib
import typing as _typing_module

from skboot import exceptions
from skboot._common.public import publish as _publish
from skboot._inference.confidence_interval import ConfidenceInterval
from skboot._inference.distribution import Distribution

if _typing_module.TYPE_CHECKING:
    from skboot import datasets, families, metrics, models, schemes, statistics
    from skboot._estimators.derived import DerivedResult
    from skboot._estimators.exact import ExactBootstrap
    from skboot._estimators.iterated import IteratedBiasCorrector
    from skboot._estimators.monte_carlo import MonteCarloBootstrap
    from skboot._estimators.parametric import ParametricBootstrap
    from skboot._estimators.population import PopulationBootstrap
    from skboot._exact.limit import limit_distribution

__version__ = "0.3.0"

__all__ = [
    "ConfidenceInterval",
    "DerivedResult",
    "Distribution",
    "ExactBootstrap",
    "IteratedBiasCorrector",
    "MonteCarloBootstrap",
    "ParametricBootstrap",
    "PopulationBootstrap",
    "datasets",
    "exceptions",
    "families",
    "limit_distribution",
    "metrics",
    "models",
    "schemes",
    "statistics",
]

# Each is imported on first use, so that a program starts up with only what it needs. A class
# that a program can get without naming it comes earlier, so as to pickle by its public name.
_HOMES = {
    "DerivedResult": "_estimators.derived",
    "ExactBootstrap": "_estimators.exact",
    "IteratedBiasCorrector": "_estimators.iterated",
    "MonteCarloBootstrap": "_estimators.monte_carlo",
    "ParametricBootstrap": "_estimators.parametric",
    "PopulationBootstrap": "_estimators.population",
    "limit_distribution": "_exact.limit",
}
_publish(__name__)


def __getattr__(name: str) -> _typing_module.Any:
    if name not in __all__:
        raise AttributeError(f"module 'skboot' has no attribute {name!r}")
    if name not in _HOMES:
        return _importlib.import_module(f"skboot.{name}")
    for one in (name, "DerivedResult"):
        globals()[one] = getattr(_importlib.import_module(f"skboot.{_HOMES[one]}"), one)
    _publish(__name__)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
