"""How often the default 95% interval covers the truth, how wide it is, and how often it warns.

It prints the figures behind ``docs/coverage.md``, a row as each case ends. Each fit has 999
resamples. The columns are in per cent, except for the ratios of median widths:

auto, or another method
    The interval holds the truth. One with a NaN limit counts as a miss, on neither side.
Truth below, Truth above
    The truth lies below the default's lower limit, or above its upper limit.
Warned, Missed unwarned
    Asking for the default interval gave a warning; or gave none, and the interval missed.
Refused
    ``fit`` refused the sample, as for a ratio of 0 to 0. The columns above leave these out.
Rejected, Standard test
    The p-value of the default, or of the standard test, is below 0.05. That is the size where the
    null value is true, and the power elsewhere. These count all the samples.
Any warning
    The fit, the default interval or its p-value gave a warning. This counts all the samples too.
"""

import argparse
import contextlib
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import coverage_cases
import coverage_designs
import coverage_field
import coverage_power
import coverage_rare
import coverage_real
import coverage_tails
import joblib
import numpy as np
from coverage_cases import Case
from scipy import stats

from skboot.exceptions import BootstrapWarning, MethodUnavailableError, MonteCarloWarning

GROUPS = {
    "Small samples": coverage_cases.CASES,
    **{f"{name}, choosing": cases for name, cases in coverage_field.CHOOSING.items()},
    **{f"{name}, confirming": cases for name, cases in coverage_field.CONFIRMING.items()},
    "Real data": coverage_real.CASES,
    "Rare counts, choosing": coverage_rare.CHOOSING,
    "Rare counts, confirming": coverage_rare.CONFIRMING,
    "Power, choosing": coverage_power.CHOOSING,
    "Power, confirming": coverage_power.CONFIRMING,
    "Tails, choosing": coverage_tails.CHOOSING,
    "Tails, confirming": coverage_tails.CONFIRMING,
    "Surveys": coverage_designs.SURVEYS,
    "Two-way clusters": coverage_designs.TWO_WAY,
    "Random sizes": coverage_designs.RANDOM_SIZES,
}
N_RESAMPLES = 999
ALPHA = 0.05
NO_LIMITS = (np.nan, np.nan)


@dataclass
class Outcome:
    """What came of one sample."""

    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each method."""
    refusal: str | None = None
    interval_warned: bool = False
    anything_warned: bool = False
    p_value: float = np.nan
    standard_p_value: float = np.nan


@contextlib.contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BootstrapWarning)
        # The default 9,999 resamples would seldom get this one.
        warnings.simplefilter("ignore", MonteCarloWarning)
        yield caught


def our_limits(case: Case, fit: Any, method: str) -> tuple[float, float]:
    try:
        interval = fit.confidence_interval(method=method)
    except MethodUnavailableError:
        return NO_LIMITS
    return np.ravel(interval.low)[case.output], np.ravel(interval.high)[case.output]


def scipy_limits(case: Case, data: tuple, rng: np.random.Generator) -> tuple[float, float]:
    if case.peer is None:
        return NO_LIMITS
    is_paired = len(data) > 1 and case.design in ("paired", "regression")
    options = {"n_resamples": N_RESAMPLES, "paired": is_paired, "random_state": rng}
    return tuple(stats.bootstrap(data, case.peer, **options).confidence_interval)


def one_sample(case: Case, number: int, methods: list[str]) -> Outcome:
    rng = np.random.default_rng([zlib.crc32(case.name.encode()), number])
    data = case.draw(rng)
    outcome = Outcome()
    if case.test:
        outcome.standard_p_value = case.test.p_value(*data)
    with caught_warnings() as caught:
        try:
            fit = case.fit(data, N_RESAMPLES, number)
        except ValueError as error:
            outcome.refusal = str(error)
            return outcome
        n_from_fit = len(caught)
        outcome.limits["auto"] = our_limits(case, fit, "auto")
        outcome.interval_warned = len(caught) > n_from_fit
        if case.test:
            outcome.p_value = np.ravel(fit.p_value(case.test.null))[case.output]
        outcome.anything_warned = bool(caught)
    for method in methods:
        if method == "scipy":
            outcome.limits[method] = scipy_limits(case, data, rng)
        else:
            outcome.limits[method] = our_limits(case, fit, method)
    return outcome


def per_cent(flags: Any) -> float:
    return 100 * np.mean(flags)


def interval_figures(case: Case, outcomes: list[Outcome], methods: list[str]) -> dict[str, float]:
    answered = [one for one in outcomes if one.refusal is None]
    warned = np.array([one.interval_warned for one in answered], dtype=bool)

    def limits(method: str) -> np.ndarray:
        return np.reshape([one.limits[method] for one in answered], (-1, 2)).T

    def holds(method: str) -> np.ndarray:
        low, high = limits(method)
        return (low <= case.truth) & (case.truth <= high)

    def width(method: str) -> float:
        low, high = limits(method)
        return np.nanmedian(high - low)

    def coverage(method: str) -> float:
        return np.nan if np.isnan(width(method)) else per_cent(holds(method))

    low, high = limits("auto")
    figures = {
        "auto": coverage("auto"),
        "Truth below": per_cent(case.truth < low),
        "Truth above": per_cent(case.truth > high),
        "Warned": per_cent(warned),
        "Missed unwarned": per_cent(~holds("auto") & ~warned),
        "Refused": per_cent([one.refusal is not None for one in outcomes]),
    }
    for method in methods:
        figures[method] = coverage(method)
        # An interval that is a point but for rounding has no width to compare with.
        ratio = width("auto") / width(method)
        figures[f"Width against {method}"] = np.inf if ratio > 1e6 else ratio
    return figures


def rejection_figures(case: Case, outcomes: list[Outcome]) -> dict[str, float | str]:
    standard = per_cent([one.standard_p_value < ALPHA for one in outcomes])
    return {
        "Measures": "size" if case.truth == case.test.null else "power",
        "Rejected": per_cent([one.p_value < ALPHA for one in outcomes]),
        "Standard test": f"{standard:.1f} ({case.test.name})",
        "Any warning": per_cent([one.anything_warned for one in outcomes]),
    }


def simulate(case: Case, n_samples: int, methods: list[str]) -> dict[str, Any]:
    """The case's figure for each column, and the message of its first refusal."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        outcomes = [one_sample(case, number, methods) for number in range(n_samples)]
        row = {"Case": case.name, "Goal": case.goal, **interval_figures(case, outcomes, methods)}
    if case.test:
        row |= rejection_figures(case, outcomes)
    row["refusal"] = next((one.refusal for one in outcomes if one.refusal), None)
    return row


def header_for(cases: list[Case], methods: list[str]) -> list[str]:
    header = ["Case", "auto", "Truth below", "Truth above", "Warned", "Missed unwarned", "Refused"]
    for method in methods:
        header += [method, f"Width against {method}"]
    if any(case.test for case in cases):
        header += ["Measures", "Rejected", "Standard test", "Any warning"]
    if any(case.goal for case in cases):
        header.append("Goal")
    return header


def cell(row: dict[str, Any], column: str) -> str:
    value = row.get(column, "")
    if isinstance(value, str):
        return value
    return f"{value:.2f}" if column.startswith("Width") else f"{value:.1f}"


def show(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def run_group(cases: list[Case], n_samples: int, methods: list[str], n_jobs: int) -> None:
    header = header_for(cases, methods)
    show(header)
    show(["---"] * len(header))
    tasks = (joblib.delayed(simulate)(case, n_samples, methods) for case in cases)
    rows = []
    for row in joblib.Parallel(n_jobs, return_as="generator")(tasks):
        show([cell(row, column) for column in header])
        rows.append(row)
    errors = {name: np.mean([abs(row[name] - 95) for row in rows]) for name in ["auto", *methods]}
    print("\nMean absolute error:", ", ".join(f"{name} {x:.2f}" for name, x in errors.items()))
    for row in rows:
        if row["refusal"]:
            print(f"\nFirst refusal of {row['Case']!r}: {row['refusal']}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--samples", type=int, default=1000, help="for each case")
    parser.add_argument("--only", default="", help="a pattern for 'group: case'")
    parser.add_argument("--methods", nargs="*", default=["bca"], help='to compare; also "scipy"')
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for title, group in GROUPS.items():
        cases = [case for case in group if re.search(options.only, f"{title}: {case.name}")]
        if cases:
            print(f"\n### {title}, {options.samples:,} samples each\n")
            run_group(cases, options.samples, options.methods, options.jobs)


if __name__ == "__main__":
    main()
