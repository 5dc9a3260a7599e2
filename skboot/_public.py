"""Gives public objects the module under which they are documented and pickled."""

import sys


def publish(module_name: str) -> None:
    """Make everything in the module's ``__all__`` that was defined privately claim the module."""
    module = sys.modules[module_name]
    for name in module.__all__:
        member = getattr(module, name)
        if "._" in getattr(member, "__module__", ""):
            member.__module__ = module_name
