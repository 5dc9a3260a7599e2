"""Exact and Monte Carlo bootstrap estimators in the style of scikit-learn."""

import importlib as _importlib
import types as _types

from skboot import datasets, exceptions, families, schemes, statistics
from skboot._estimators.exact import ExactBootstrap
from skboot._estimators.iterated import IteratedBiasCorrector
from skboot._estimators.monte_carlo import MonteCarloBootstrap
from skboot._estimators.parametric import ParametricBootstrap
from skboot._estimators.population import PopulationBootstrap
from skboot._exact.limit import limit_distribution
from skboot._inference.distribution import Distribution
from skboot._inference.interval import ConfidenceInterval
from skboot._public import publish as _publish

__version__ = "0.1.0"

__all__ = [
    "ConfidenceInterval",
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
    "schemes",
    "statistics",
]

_publish(__name__)


def __getattr__(name: str) -> _types.ModuleType:
    if name == "models":  # On demand, because it imports much of scikit-learn.
        return _importlib.import_module("skboot.models")
    raise AttributeError(f"module 'skboot' has no attribute {name!r}")
