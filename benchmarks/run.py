"""Prints the figures behind ``docs/speed.md``: all, or the sections named as arguments."""

import functools
import importlib.metadata
import os
import platform
import sys
import warnings

import censored
import comparisons
import costs
import cross_validated
import designs
import large
import levels
import peers
import refits
import scaling
import scores
import start_up
import tables
from threadpoolctl import threadpool_limits

from skboot.exceptions import BootstrapWarning

SECTIONS = {
    "peers": peers.main,
    "refits": refits.main,
    "cross-validated": cross_validated.main,
    "censored": censored.main,
    "metrics": scores.main,
    **{name: functools.partial(costs.main, name) for name in costs.SECTIONS},
    "large": large.main,
    "levels": levels.main,
    "designs": designs.main,
    "comparisons": comparisons.main,
    "tables": tables.main,
    "scaling": scaling.main,
    "start-up": start_up.main,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"Unknown section {unknown}: choose from {list(SECTIONS)}.")
    packages = ("skboot", "numpy", "scipy", "numba", "scikit-learn", "foostrap", "rapidstats")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}")
    warnings.simplefilter("ignore", BootstrapWarning)
    with threadpool_limits(1):
        for section in sys.argv[1:] or SECTIONS:
            SECTIONS[section]()
