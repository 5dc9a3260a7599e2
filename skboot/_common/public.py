"""Gives public objects the module under which they are documented and pickled.

``inspect`` looks for a class's source among the lines of the module that the class claims, so the
lines that define it are added to those that ``linecache`` holds for that module.
"""

import functools
import inspect
import linecache
import sys


def publish(module_name: str) -> None:
    """Make everything in the module's ``__all__`` that was defined privately claim the module."""
    module = sys.modules[module_name]
    for member in map(vars(module).get, module.__all__):
        if "._" not in getattr(member, "__module__", ""):
            continue
        if isinstance(member, type):
            start = _append_lines(inspect.getfile(module), inspect.getfile(member))
            # Python 3.13 finds a class by this number, and forgets it when __module__ is set.
            first_line = start + getattr(member, "__firstlineno__", 1)
            member.__module__ = module_name
            member.__firstlineno__ = first_line  # type: ignore[attr-defined]
        else:
            member.__module__ = module_name


@functools.cache
def _append_lines(public: str, private: str) -> int:
    """List the private file's lines after the public one's, and return how many come first."""
    lines = linecache.getlines(public)
    # An entry with no time of modification is never checked against its file.
    linecache.cache[public] = (0, None, lines + linecache.getlines(private), public)
    return len(lines)
