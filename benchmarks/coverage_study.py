"""How often each method's 95% interval covers the truth, beside SciPy's default.

It prints the tables of ``docs/coverage.md``. Each fit has 999 resamples; a model or a family is
calibrated from 499, and a family on the first 500 samples only.
An interval with a NaN limit counts as a miss above.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import joblib
import numpy as np
from coverage_cases import CHOOSING, CONFIRMING, Case
from scipy import stats

from skboot.exceptions import MethodUnavailableError

METHODS = "auto percentile basic normal bc bca expanded studentized calibrated".split()  # noqa: SIM905
COLUMNS = ["SciPy", *METHODS]


def one_sample(case: Case, number: int) -> np.ndarray:
    """The limits by each method: shape (len(COLUMNS), 2). One that is not run gives -inf."""
    rng = np.random.default_rng([zlib.crc32(case.name.encode()), number])
    data, limits = case.draw(rng), np.full((len(COLUMNS), 2), -np.inf)
    is_paired = len(data) > 1 and case.design in ("paired", "regression")
    peer = stats.bootstrap(data, case.peer, n_resamples=999, paired=is_paired, random_state=rng)
    limits[0] = peer.confidence_interval
    fit = case.fit(data, 999, number)
    for row, method in zip(limits[1:], METHODS, strict=True):
        if method == "calibrated" and case.design == "family" and number >= 500:
            continue
        if method == "calibrated" and case.design in ("regression", "family"):
            fit = case.fit(data, 499, number)
        try:
            row[:] = [np.ravel(limit)[0] for limit in fit.confidence_interval(method=method)]
        except MethodUnavailableError:
            continue
    return limits


def simulate(case: Case, n_samples: int, folder: Path | None) -> np.ndarray:
    """For each column: the per cent of intervals wholly above and below, and the median width."""
    path = folder and folder / f"{case.name} {n_samples}.npy"
    if path and path.exists():
        return np.load(path)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        low, high = np.array([one_sample(case, number) for number in range(n_samples)]).T
        was_run = high != -np.inf
        above = (low > case.truth) | np.isnan(low) | np.isnan(high)
        below = (high < case.truth) & ~above & was_run
        misses = 100 * np.array([above.sum(axis=1), below.sum(axis=1)]) / was_run.sum(axis=1)
        result = np.c_[misses.T, np.nanmedian(high - low, axis=1)]
    if path:
        np.save(path, result)
    return result


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n"


def show(title: str, cases: list[Case], results: np.ndarray) -> None:
    coverage, widths = 100 - results[..., :2].sum(axis=-1), results[..., 2] / results[:, :1, 2]

    def rows(cell) -> list[list[str]]:
        return [
            [case.name]
            + ["" if np.isnan(coverage[i, j]) else cell(i, j) for j in range(len(COLUMNS))]
            for i, case in enumerate(cases)
        ]

    errors = np.nanmean(np.abs(coverage - 95), axis=0)
    last = ["**Mean absolute error**", *(f"**{error:.1f}**" for error in errors)]
    print(f"### {title}: coverage in per cent\n")
    print(table(["Case", *COLUMNS], [*rows(lambda i, j: f"{coverage[i, j]:.1f}"), last]))
    print(f"### {title}: misses above / below, and median width against SciPy's\n")
    detail = rows(lambda i, j: f"{results[i, j, 0]:.1f}/{results[i, j, 1]:.1f} {widths[i, j]:.2f}")
    print(table(["Case", *COLUMNS], detail))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000, help="for each case")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--resume", type=Path, help="a folder that keeps finished cases")
    options = parser.parse_args()
    errors = []
    for title, cases in (("Cases that chose the rule", CHOOSING), ("Fresh cases", CONFIRMING)):
        tasks = (joblib.delayed(simulate)(case, options.samples, options.resume) for case in cases)
        results = np.array(joblib.Parallel(options.jobs)(tasks))
        show(title, cases, results)
        errors.extend(np.abs(results[:, :2, :2].sum(axis=-1) - 5))
    print("Mean absolute error of all: SciPy {:.1f}, auto {:.1f}".format(*np.mean(errors, axis=0)))


if __name__ == "__main__":
    main()
