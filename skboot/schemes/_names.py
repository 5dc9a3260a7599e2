"""Schemes by name."""

from typing import Any

from skboot._common.checks import check_choice
from skboot.schemes._base import Scheme
from skboot.schemes._blocks import CircularBlock, MovingBlock, Stationary
from skboot.schemes._iid import IID
from skboot.schemes._poisson import Poisson
from skboot.schemes._regression import Residual, Wild

_BY_NAME: dict[str, type[Scheme]] = {
    "iid": IID,
    "poisson": Poisson,
    "moving_block": MovingBlock,
    "circular_block": CircularBlock,
    "stationary": Stationary,
    "residual": Residual,
    "wild": Wild,
}


def as_scheme(given: Any) -> Scheme:
    if isinstance(given, Scheme):
        return given
    if not isinstance(given, str):
        raise TypeError(
            f"scheme must be a name or an instance of skboot.schemes.Scheme; got {given!r}."
        )
    return _BY_NAME[check_choice("scheme", given, _BY_NAME)]()
