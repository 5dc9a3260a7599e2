"""How :class:`~skboot.MonteCarloBootstrap` draws the rows of a resample."""

from skboot._common.public import publish as _publish
from skboot.schemes._base import Scheme
from skboot.schemes._blocks import CircularBlock, MovingBlock, Stationary
from skboot.schemes._iid import IID
from skboot.schemes._poisson import Poisson
from skboot.schemes._regression import Residual, Wild

__all__ = [
    "IID",
    "CircularBlock",
    "MovingBlock",
    "Poisson",
    "Residual",
    "Scheme",
    "Stationary",
    "Wild",
]

_publish(__name__)
