"""Whether a family fits the data, judged against samples from its own fit, each refitted."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._findings import Finding
from skboot._sample import subkey
from skboot.families._base import Family, Seeds
from skboot.families._censored import CensoredFamily
from skboot.families._column import Column
from skboot.families._mechanism import MechanismFamily

_LEVEL = 0.02
"""The probability of a false warning for a whole fit, however many columns it has."""
_ENOUGH = 5
_FIRST = 16
_MOST = 2500
_STREAM = 4


def _anderson_darling(family: Family, x: Array, theta: Array) -> Array:
    """The Anderson-Darling statistic of each sample.

    Values that are tied by rounding, or censored, are first spread evenly over the range that they
    stand for.
    """
    n = x.shape[1]
    x = np.sort(x)
    values = x["value"] if isinstance(family, CensoredFamily) else x
    spread = np.arange(1, n + 1) * (math.sqrt(5) - 1) / 2 % 1
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    step = np.nan_to_num(np.where(gaps > 0, gaps, np.inf).min(axis=1, keepdims=True), posinf=0)
    is_tied = (gaps[:, 1:] == 0) | (gaps[:, :-1] == 0)
    u = family.cdf(values + is_tied * step * (spread - 0.5), theta)
    if isinstance(family, CensoredFamily):
        u += x["is_censored"] * ((family.side > 0) - u) * spread
    u = np.sort(u).clip(0.1 / n, 1 - 0.1 / n)  # A fitted end of the support is at 0 or 1.
    return -n - (np.arange(1, 2 * n, 2) * np.log(u * (1 - u[:, ::-1]))).mean(axis=1)


def _dispersion(family: Family, x: Array, theta: Array) -> Array:
    return x.var(axis=1) / family.distribution(*theta.T).var()


def _p_value(column: Column, most: int) -> float:
    """A sequential Monte Carlo p-value for the fit, from at most `most` simulated samples.

    It stops once enough of them fit worse than the data, so data that fit well cost few samples.
    """
    family = column.family
    n = len(column.x)
    log = Log()
    measure = _dispersion if family.is_discrete else _anderson_darling
    try:
        theta = column.estimate()
    except ValueError:  # A population can do without a fit.
        return math.nan
    key = subkey(column.key, _STREAM)
    worse = 0
    count = 0
    start = 0
    with gather_warnings(log):
        observed = measure(family, column.x[np.newaxis], theta)[0]
        while start < most and worse < _ENOUGH:
            stop = min(start + min(max(3 * start, _FIRST), 1 + (1 << 18) // n), most)
            x = family.draw(Seeds(key, start, stop), theta, n, log)
            found = measure(family, x, family.refit(x, theta, log))
            worse += (found >= observed - 1e-6).sum()
            count = count + (~np.isnan(found)).sum()
            start = stop
    return float((worse + 1) / (count + 1)) if observed == observed else math.nan


def check_fits(owners: Sequence[Column]) -> list[Finding]:
    """`owners` holds the column of each output. A Mechanism has no distribution to compare."""
    level = max(_LEVEL / len(set(map(id, owners))), _ENOUGH / _MOST)
    findings = []
    for j, column in enumerate(owners):
        family = column.family
        test = partial(_p_value, column, round(_ENOUGH / level) - 1)
        if isinstance(family, MechanismFamily):
            break
        with np.errstate(all="ignore"):
            p = column.memo.remember(Entry.GOODNESS, test)
        if p <= level:
            check = "overdispersion" if family.is_discrete else "poor_fit"
            findings.append(Finding(check, j, p, {"family": family.name}))
    return findings
