"""Turns the inputs of a fit into a `Sample`."""

from collections.abc import Sequence

import numpy as np

from skboot._common.checks import check_integer, check_memory
from skboot._common.typing import Array, Container
from skboot._findings import Finding, report
from skboot._sample import containers, labels
from skboot._sample.absent import count_absent
from skboot._sample.clusters import FEW_CLUSTERS, find_clusters
from skboot._sample.combinations import check_combination
from skboot._sample.inputs import Inputs
from skboot._sample.missing import ColumnsRead, rows_to_omit
from skboot._sample.numeric import numeric_columns
from skboot._sample.sample import MOST_EXPANDED_ROWS, Sample, has_small_strata
from skboot._sample.survey import Survey, populations_of

NAN_POLICIES = ("propagate", "omit", "raise")
WEIGHT_TYPES = ("frequency", "sampling", "probability")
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

    Missing values matter only in the columns of X that the `readers` read. With clusters, each row
    is repeated as often as its frequency weight says. If that would make too many rows and the
    statistic `takes_copies`, the frequencies stay as weights.
    """
    rows, weights, has_copies = _rows_and_weights(
        inputs, nan_policy, weight_type, resample_size, readers, takes_copies
    )
    X = inputs["X"]
    y = inputs["y"]
    if rows is not None:
        X = containers.take(X, rows)
        y = None if y is None else containers.take(y, rows)
    n = containers.shape_of(X)[0]
    is_clustered = inputs["groups"] is not None
    is_distribution = weight_type == "probability"

    stratum_of_row = _strata(inputs["strata"], rows)
    clusters = find_clusters(inputs["groups"], rows, stratum_of_row) if is_clustered else None
    crossing = clusters.crossing if clusters else None
    unit_of_row, strata = _units(n, clusters.codes if clusters else None, stratum_of_row)

    mass = None
    sizes = np.diff(strata)
    if weights is not None and weight_type != "sampling" and not has_copies:
        mass = _mass_of_units(weights, unit_of_row, is_distribution)
        weights = None
        if not is_distribution:
            sizes = np.add.reduceat(mass, strata[:-1])
    if not is_distribution:
        check_enough_units(sizes.sum(), is_clustered)
    draws = sizes if resample_size is None else _allocate(resample_size, sizes)

    is_resized = is_distribution or bool((draws != sizes).any())
    has_great_frequencies = mass is not None and mass.sum() > MOST_EXPANDED_ROWS
    features = {
        "two-way groups": crossing is not None,
        "population_size": inputs.get("population_size") is not None,
        "strata": len(sizes) > 1,
        "resample_size": is_resized,
        "great frequencies": has_great_frequencies,
    }
    way = inputs.get("draws", "classical")
    check_combination(way, {name for name, is_present in features.items() if is_present})

    survey = None
    absent = None
    if way == "as sampled" and not (is_resized or has_great_frequencies):
        codes = np.zeros(n, np.intp) if stratum_of_row is None else stratum_of_row
        is_weighted = weights is not None and weight_type == "sampling"
        is_survey = is_weighted or features["strata"] or features["population_size"]
        if rows is not None and is_survey and crossing is None:
            absent = count_absent(inputs, rows, codes, unit_of_row, weight_type == "frequency")
            sizes = sizes if absent is None else sizes + absent
        survey = _survey(inputs, rows, codes, sizes)
    if not is_distribution:
        check_sizes(sizes, is_clustered, survey)

    group_columns = inputs.get("named", {}).get("groups", [])
    return Sample(
        X,
        y,
        strata=strata,
        draws=draws.astype(np.int64),
        origin=rows,
        n_given=containers.shape_of(inputs["X"])[0],
        weights=weights,
        mass=mass,
        unit_of_row=unit_of_row,
        is_clustered=is_clustered,
        is_distribution=is_distribution,
        index=inputs.get("index"),
        group_column=group_columns[0] if len(group_columns) == 1 else None,
        weights_are_copies=has_copies,
        survey=survey,
        absent=absent,
        crossing=crossing,
        subclusters=clusters.finer if clusters else (),
        has_random_size=way == "poisson",
    )


def _rows_and_weights(
    inputs: Inputs,
    nan_policy: str,
    weight_type: str,
    resample_size: int | None,
    readers: Sequence[ColumnsRead],
    takes_copies: bool,
) -> tuple[Array | None, Array | None, bool]:
    """The positions of the sample's rows, their weights, and `Sample.weights_are_copies`.

    The positions are None if the sample has each of the caller's rows once.
    """
    missing = rows_to_omit(inputs, readers, nan_policy)
    weights = _weights(inputs["sample_weight"], weight_type, missing)
    if weight_type == "probability":
        _check_distribution(inputs, resample_size)
        weights = np.ones(len(missing)) if weights is None else weights
    rows = _kept_rows(missing, weights, nan_policy)
    if weights is None:
        return rows, None, False

    has_copies = weight_type == "frequency" and inputs["groups"] is not None
    if has_copies and not (takes_copies and weights.sum() > MOST_EXPANDED_ROWS):
        way_out = "Built-in statistics need no copies of the rows."
        check_memory(128 * weights.sum(), "Writing out the frequencies", way_out)
        rows = np.arange(len(missing)) if rows is None else rows
        return np.repeat(rows, weights[rows].astype(np.int64)), None, False
    return rows, weights if rows is None else weights[rows], has_copies


def _mass_of_units(weights: Array, unit_of_row: Array | None, is_distribution: bool) -> Array:
    """The probability or the frequency of each unit, where each unit is one row."""
    mass = weights if unit_of_row is None else weights[np.argsort(unit_of_row)]
    if is_distribution:
        return mass / mass.sum()
    _check_draws(mass.sum(), "The frequencies in sample_weight add up to")
    return mass.astype(np.int64)


def _survey(
    inputs: Inputs, rows: Array | None, stratum_of_row: Array, sizes: Array
) -> Survey | None:
    given = inputs.get("population_size")
    if given is None:
        return Survey.of(sizes, None)
    unit = "row" if inputs["groups"] is None else "cluster"
    return Survey.of(sizes, populations_of(given, rows, stratum_of_row, sizes, unit))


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
    (weights,) = numeric_columns(given, "sample_weight")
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


def check_enough_units(total: int, is_clustered: bool) -> None:
    unit = "cluster" if is_clustered else "row"
    if total < 2:
        raise ValueError(
            f"There is only one {unit} (1 sample), so every resample would be the same. "
            f"The bootstrap needs at least 2 {unit}s."
        )


def check_sizes(sizes: Array, is_clustered: bool, survey: Survey | None = None) -> None:
    """Warn of few clusters, or of strata that are too small."""
    unit = "cluster" if is_clustered else "row"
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
