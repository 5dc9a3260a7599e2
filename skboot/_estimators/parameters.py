"""Lets ``get_params`` and ``set_params`` reach inside statistics, schemes and dicts.

scikit-learn looks only inside estimators. Statistics and schemes are immutable, so setting a
parameter in one makes a new object.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, Self

from sklearn.base import BaseEstimator


def is_holder(value: Any) -> bool:
    """Whether `value` has parameters that scikit-learn would not find."""
    if hasattr(value, "get_params") or isinstance(value, type):
        return False
    return isinstance(value, Mapping) or dataclasses.is_dataclass(value)


def _members(holder: Any) -> dict[str, Any]:
    if isinstance(holder, Mapping):
        return {key: value for key, value in holder.items() if isinstance(key, str)}
    names = [field.name for field in dataclasses.fields(holder) if field.init]
    return {name: getattr(holder, name) for name in names}


def nested(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Each parameter within `value`, at any depth, with its path."""
    if is_holder(value):
        for name, member in _members(value).items():
            yield f"{path}__{name}", member
            yield from nested(member, f"{path}__{name}")
    elif hasattr(value, "get_params") and not isinstance(value, type):
        for name, member in value.get_params().items():
            yield f"{path}__{name}", member


def changed(value: Any, params: Mapping[str, Any]) -> Any:
    """`value` with the `params`. An estimator is changed in place, as by ``set_params``."""
    if hasattr(value, "set_params"):
        return value.set_params(**params)
    members = _members(value) if is_holder(value) else {}
    changes = {}
    deeper = defaultdict[str, dict[str, Any]](dict)
    for path, new in params.items():
        name, _, rest = path.partition("__")
        if name not in members:
            raise ValueError(
                f"Invalid parameter {name!r} for {value!r:.80}. Valid parameters are: "
                f"{list(members)}."
            )
        if rest:
            deeper[name][rest] = new
        else:
            changes[name] = new
    for name, inner in deeper.items():
        changes[name] = changed(changes.get(name, members[name]), inner)
    if isinstance(value, Mapping):
        return {**value, **changes}
    return dataclasses.replace(value, **changes)


class NestingEstimator(BaseEstimator):
    """An estimator whose parameters are also found inside statistics, schemes and dicts."""

    @classmethod
    @functools.cache
    def _get_param_names(cls) -> list[str]:
        """Cached, because inspecting the signature at each call would slow down a small fit."""
        return super()._get_param_names()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters of this estimator.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add those within other parameters, such as ``statistic__alpha``.

        Returns
        -------
        dict
        """
        params = super().get_params(deep=False)
        for name, value in list(params.items()) if deep else ():
            params.update(nested(value, name))
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters of this estimator, or those within them.

        Parameters
        ----------
        **params
            Under the names that :meth:`get_params` gives them.

        Returns
        -------
        self
        """
        super().set_params(**{path: new for path, new in params.items() if "__" not in path})
        own = self.get_params(deep=False)
        inner = {path: new for path, new in params.items() if "__" in path}
        return super().set_params(**changed(own, inner))
