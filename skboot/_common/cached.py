"""A cached property that threads can use at the same time."""

from collections.abc import Callable
from typing import Any


def cached_attribute(compute: Callable[[Any], Any]) -> Any:
    """Like `functools.cached_property`, but without a lock.

    In Python 3.11 that one has a single lock for all instances, which stalls threads.
    """

    def get(self: Any) -> Any:
        if compute.__name__ not in vars(self):
            vars(self)[compute.__name__] = compute(self)
        return vars(self)[compute.__name__]

    return property(get, doc=compute.__doc__)
