"""Turns the inputs of a fit into a `Sample`."""

from collections.abc import Sequence

import numpy as np

from skboot._common.checks import check_integer, check_memory, listing
from skboot._common.typing import Array, Container
from skboot._findings import Finding, report
from skboot._sample import containers, labels
from skboot._sample.clusters import FEW_CLUSTERS, find_clusters
from skboot._sample.combinations import check_combination
from skboot._sample.inputs import Inputs
from skboot._sample.missing import ColumnsRead, rows_to_omit
from skboot._sample.sample import MOST_EXPANDED_ROWS, Sample, has_small_strata
from skboot._sample.survey import Survey, populations_of

NAN_POLICIES = ("propagate", "omit", "raise")
WEIGHT_TYPES = ("frequency", "sampling", "probability")
_FEW_LEVELS = 20
_MANY_LEVELS = 1000
_MOST_DRAWS = 2**31 - 1


def build_sample(
    inputs: Inputs,
    *,
    nan_policy: str = "propagate",
    weight_type: str = "frequency",
    resample_size: int | None = None,
    readers: Sequence[ColumnsRead] = (ColumnsRead(),),
    takes_copies: bool = False,
) -> Sample:
    """Drop the rows that do not count, and work out the units, strata and draws.

    Missing values count in the columns of X that the `readers` read. Frequencies within clusters
    are written out, unless they are many and the caller `takes_copies`.
    """
    X = inputs["X"]
    y = inputs["y"]
    n = containers.shape_of(X)[0]
    missing = rows_to_omit(inputs, readers, nan_policy)
    weights = _weights(inputs["sample_weight"], weight_type, missing)
    is_distribution = weight_type == "probability"
    if is_distribution:
        _check_distribution(inputs, resample_size)
        weights = np.ones(n) if weights is None else weights

    rows = _kept_rows(missing, weights, nan_policy)
    is_clustered = inputs["groups"] is not None
    has_copies = False
    if weights is not None and weight_type == "frequency" and is_clustered:
        has_copies = takes_copies and weights.sum() > MOST_EXPANDED_ROWS
        if not has_copies:
            way_out = "Built-in statistics need no copies of the rows."
            check_memory(128 * weights.sum(), "Writing out the frequencies", way_out)
            rows = np.arange(n) if rows is None else rows
            rows = np.repeat(rows, weights[rows].astype(np.int64))
            weights = None
    if rows is not None:
        X = containers.take(X, rows)
        n = len(rows)
        y = None if y is None else containers.take(y, rows)
        weights = None if weights is None else weights[rows]

    stratum_of_row = _strata(inputs["strata"], rows)
    clusters = find_clusters(inputs["groups"], rows, stratum_of_row) if is_clustered else None
    crossing = clusters.crossing if clusters else None
    unit_of_row, strata = _units(n, clusters.codes if clusters else None, stratum_of_row)
    mass = None
    sizes = np.diff(strata)
    if weights is not None and weight_type != "sampling" and not has_copies:
        mass = weights if unit_of_row is None else weights[np.argsort(unit_of_row)]
        if is_distribution:
            mass = mass / mass.sum()
        else:
            _check_draws(mass.sum(), "The frequencies in sample_weight add up to")
            mass = mass.astype(np.int64)
            sizes = np.add.reduceat(mass, strata[:-1])
        weights = None

    draws = sizes if resample_size is None else _allocate(resample_size, sizes)
    features = {
        "two-way groups": crossing is not None,
        "population_size": inputs.get("population_size") is not None,
        "strata": len(sizes) > 1,
        "resample_size": is_distribution or bool((draws != sizes).any()),
        "great frequencies": mass is not None and mass.sum() > MOST_EXPANDED_ROWS,
    }
    way = inputs.get("draws", "classical")
    check_combination(way, {name for name, is_present in features.items() if is_present})
    survey = None
    if way == "as sampled" and not (features["resample_size"] or features["great frequencies"]):
        codes = np.zeros(n, np.intp) if stratum_of_row is None else stratum_of_row
        unit = "cluster" if is_clustered else "row"
        given = inputs.get("population_size")
        populations = None if given is None else populations_of(given, rows, codes, sizes, unit)
        survey = Survey.of(sizes, populations)
    if not is_distribution:
        check_sizes(sizes, is_clustered, survey)
    named = inputs.get("named", {}).get("groups", [])
    return Sample(
        X,
        y,
        strata,
        draws.astype(np.int64),
        rows,
        weights,
        mass,
        unit_of_row,
        is_clustered,
        is_distribution,
        index=inputs.get("index"),
        group_column=named[0] if len(named) == 1 else None,
        weights_are_copies=has_copies,
        survey=survey,
        crossing=crossing,
        subclusters=clusters.finer if clusters else (),
        has_random_size=way == "poisson",
    )


def _check_distribution(inputs: Inputs, resample_size: int | None) -> None:
    if resample_size is None:
        raise ValueError(
            'weight_type="probability" needs resample_size: probabilities do not say how many '
            "observations there are."
        )
    if inputs["groups"] is not None or inputs["strata"] is not None:
        raise ValueError(
            'weight_type="probability" makes the rows a distribution, which has no groups '
            'or strata. For survey weights use weight_type="sampling".'
        )


def _weights(given: Container | None, weight_type: str, missing: Array) -> Array | None:
    """The weights, checked. A row with `missing` data needs none."""
    if given is None:
        return None
    if len(containers.shape_of(given)) != 1:
        raise ValueError(f"sample_weight must be 1-D; got shape {containers.shape_of(given)}.")
    (weights,) = containers.numeric_columns(given, "sample_weight")
    weights = np.where(missing & np.isnan(weights), 1.0, weights)
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise ValueError(
            "sample_weight must be finite, and neither missing nor negative; "
            f"row {bad.argmax()} has {weights[bad][0]}."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero, so there is nothing to draw.")
    if weight_type == "sampling":
        check_greatest_weight(weights.max())
    if weight_type != "frequency":
        return weights
    fractional = np.abs(weights - np.rint(weights)) > 1e-12 * weights
    if fractional.any():
        raise ValueError(
            f"sample_weight holds the fraction {weights[fractional][0]:g}, but "
            'weight_type="frequency" means numbers of repeated rows. Use weight_type="sampling" '
            'for survey or inverse-probability weights, or weight_type="probability" with '
            "resample_size if the rows are a discrete distribution."
        )
    return np.rint(weights)


def check_greatest_weight(greatest: float) -> None:
    """Refuse sampling weights that are so large or so small that their squares would be lost."""
    if not 1e-30 < greatest < 1e30:
        raise ValueError(
            f"The greatest sample_weight is {greatest:.3g}, and products of such weights would "
            "overflow or vanish. Divide them by their mean."
        )


def _kept_rows(missing: Array, weights: Array | None, nan_policy: str) -> Array | None:
    """The rows that count, or None if all do."""
    keep = np.ones(len(missing), bool) if weights is None else weights > 0
    missing = missing & keep
    if nan_policy == "raise" and missing.any():
        raise ValueError(
            f"{missing.sum()} row(s) hold a missing value (NaN), the first at position "
            f'{missing.argmax()}, and nan_policy="raise". nan_policy="omit" drops them.'
        )
    keep &= ~missing
    if not keep.any():
        raise ValueError(
            'Every row has a missing value or a weight of 0, so nan_policy="omit" leaves none.'
        )
    return None if keep.all() else np.flatnonzero(keep)


def _strata(given: Container | None, rows: Array | None) -> Array | None:
    if given is None:
        return None
    return labels.in_order_of_appearance(labels.checked(given, "strata", rows).codes)


def _units(n: int, groups: Array | None, strata: Array | None) -> tuple[Array | None, Array]:
    """Each row's unit, numbered stratum by stratum, and where each stratum's units start."""
    if strata is None:
        return groups, np.array([0, n if groups is None else groups.max() + 1], np.int64)
    groups = np.arange(n) if groups is None else groups
    stratum_of_group = np.empty(groups.max() + 1, np.intp)
    stratum_of_group[groups] = strata
    astray = stratum_of_group[groups] != strata
    if astray.any():
        raise ValueError(
            f"The cluster of row {astray.argmax()} lies in two strata, but each of the groups must "
            "lie within one. If labels restart in each stratum, give the strata as a second "
            "column of groups. If the strata vary within a cluster, leave strata out."
        )
    number = np.empty_like(stratum_of_group)
    number[np.argsort(stratum_of_group, kind="stable")] = np.arange(len(number))
    return number[groups], np.r_[0, np.bincount(stratum_of_group).cumsum()].astype(np.int64)


def check_sizes(sizes: Array, is_clustered: bool, survey: Survey | None = None) -> None:
    total = sizes.sum()
    unit = "cluster" if is_clustered else "row"
    if total < 2:
        raise ValueError(
            f"There is only one {unit} (1 sample), so every resample would be the same. "
            f"The bootstrap needs at least 2 {unit}s."
        )
    # A stratum that was taken whole rightly adds no variation.
    sampled = sizes if survey is None else sizes[survey.fractions < 1]
    if is_clustered and 0 < sampled.sum() < FEW_CLUSTERS:
        report([Finding("few_clusters", value=sampled.sum())])
    if alone := (sampled == 1).sum():
        report([Finding("stratum_of_one", None, alone, {"total": len(sizes), "unit": unit})])
    if survey is None and has_small_strata(sizes):
        size = sizes[sizes > 1].mean()
        details = {"unit": unit, "loss": 1 - (1 - 1 / size) ** 0.5}
        report([Finding("small_strata", None, size, details)])


def _check_draws(total: float, what: str) -> None:
    if total > _MOST_DRAWS:
        raise ValueError(f"{what} {total:,.0f}, but a resample holds at most {_MOST_DRAWS:,}.")


def _allocate(resample_size: int, sizes: Array) -> Array:
    """Share the draws among the strata in proportion, by largest remainder."""
    total = check_integer("resample_size", resample_size, 1)
    _check_draws(total, "resample_size is")
    draws, remainders = np.divmod(total * sizes, sizes.sum())
    draws[np.argsort(-remainders, kind="stable")[: total - draws.sum()]] += 1
    if not draws.all():
        raise ValueError(f"resample_size={total} leaves a stratum with no draw. Raise it.")
    return draws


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
        if lost := [", ".join(map(str, key)) for key in labels.encode(by).keys if key not in kept]:
            report([Finding("emptied_levels", None, len(lost), {"levels": listing(lost)})])
    codes[slice(None) if sample.origin is None else sample.origin] = found.codes
    return found._replace(codes=codes)
