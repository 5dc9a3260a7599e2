"""The stored form of a fitted estimator.

A fit is kept as its *recipe*: the parameters and data at the time of the fit, the random key, and
a memo of costly results. Everything else is rebuilt from that on first use. So a pickle holds
public classes, arrays and built-in types only, and private code can move freely.

A change to the recipe, to the meaning of a memo entry, or to the random stream needs a new
format: see `migrations`.
"""

import contextlib
import copy
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NotRequired, TypedDict

import sklearn
from sklearn.base import clone

from skboot._common.log import guard_filters
from skboot._estimators import migrations
from skboot._sample import Inputs


class Recipe(TypedDict):
    params: dict[str, Any]
    inputs: list[Inputs]
    key: int
    memo: dict[str, Any]
    algorithm: str | None
    """The algorithm that the fit used, or None until it has finished."""
    config: dict[str, Any]
    """scikit-learn's configuration, under which all later work is done too."""
    random_state: NotRequired[Any]
    """The object that the key was drawn from. ``warm_start`` checks that it is the same one."""


def snapshot(value: Any) -> Any:
    """A copy of a parameter, safe from later changes. Functions and unknown objects are shared."""
    if isinstance(value, Mapping):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, list):
        return [snapshot(item) for item in value]
    if hasattr(value, "get_params") and not isinstance(value, type):
        try:
            return clone(value)
        except TypeError:  # Whatever uses it meets the same obstacle, and can name it.
            return value
    if type(value).__module__ == "skboot.statistics" and hasattr(value, "statistic"):
        wrapper = copy.copy(value)
        object.__setattr__(wrapper, "statistic", snapshot(value.statistic))
        return wrapper
    return value


@contextlib.contextmanager
def configured(config: Mapping[str, Any]) -> Iterator[None]:
    """Restore scikit-learn's `config` from the time of a fit, and protect the warning filters."""
    known = {name: config.get(name, now) for name, now in sklearn.get_config().items()}
    with sklearn.config_context(**known), guard_filters():
        yield


def _defaults(estimator: Any) -> dict[str, Any]:
    """The default parameters, for those that were added after a fit was stored."""
    parameters = inspect.signature(type(estimator).__init__).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def restore(estimator: Any, state: dict[str, Any]) -> None:
    """Give `estimator` a pickled state, in today's format."""
    state = migrations.migrate(state, type(estimator).__name__)
    vars(estimator).update(_defaults(estimator), **state)
