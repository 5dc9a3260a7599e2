"""Finds the levels of ``by``, and checks that they are large enough for an interval."""

from collections.abc import Sequence

import numpy as np

from skboot._common.checks import listing
from skboot._common.typing import Array, Container
from skboot._findings import Finding, report
from skboot._sample import containers, labels
from skboot._sample.sample import Sample

_FEW_LEVELS = 20
_MANY_LEVELS = 1000


def check_level_sizes(
    sizes: Array, keys: Sequence[tuple], unit: str, may_be_thin: bool = False
) -> None:
    """Refuse a ``by`` that is continuous, or whose levels mostly hold one `unit`."""
    is_continuous = any(isinstance(x, float) and x % 1 for key in keys for x in key)
    is_thin = sizes.max() < 2 or (len(keys) > _FEW_LEVELS and np.median(sizes) < 2)
    if (is_thin and not may_be_thin) or (len(keys) > _MANY_LEVELS and is_continuous):
        raise ValueError(
            f"by has {len(keys):,} levels, and a typical one holds {np.median(sizes):g} {unit}(s): "
            "too few for an interval. Is it a continuous column, or an identifier? Bin it first, "
            "as with pandas.qcut."
        )


def report_emptied(keys: Sequence[tuple]) -> None:
    """Warn of the levels, if there are any, that have lost all their rows."""
    if keys:
        names = [", ".join(map(str, key)) for key in keys]
        report([Finding("emptied_levels", None, len(keys), {"levels": listing(names)})])


def find_levels(by: Container, sample: Sample) -> labels.Labels:
    """The levels among the rows that count, with a code for each row of the caller's data."""
    found = labels.checked(by, "by", sample.origin)
    if sample.is_clustered:
        pairs, first = np.unique(found.codes * sample.n_units + sample.units, return_index=True)
        sizes = np.bincount(pairs // sample.n_units, sample.own_counts[sample.units[first]])
    else:
        sizes = np.bincount(found.codes, sample.own_counts[sample.units])
    unit = "cluster" if sample.is_clustered else "row"
    check_level_sizes(sizes, found.keys, unit, may_be_thin=sample.is_distribution)
    codes = np.zeros(containers.shape_of(by)[0], np.intp)
    if sample.n_rows < len(codes):
        kept = set(found.keys)
        report_emptied([key for key in labels.encode(by).keys if key not in kept])
    codes[slice(None) if sample.origin is None else sample.origin] = found.codes
    return found._replace(codes=codes)
