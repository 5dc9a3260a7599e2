"""Parametric families, for ParametricBootstrap and PopulationBootstrap.

Ten are given by name: ``"normal"`` (mean, sd), ``"lognormal"`` (meanlog, sdlog), ``"exponential"``
(rate), ``"uniform"`` (low, high), ``"pareto"``, ``"gamma"`` and ``"weibull"`` (shape, scale),
``"gumbel"`` (loc, scale), ``"bernoulli"`` (p) and ``"poisson"`` (rate). Any distribution of
:mod:`scipy.stats` is a family too, and :class:`Mechanism` defines one by how it makes data.
"""

from skboot._common.public import publish as _publish
from skboot.families._mechanism import Mechanism

__all__ = ["Mechanism"]

_publish(__name__)
