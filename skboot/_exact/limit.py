"""The normal distributions that exact bootstrap distributions tend to."""

import math
from typing import Any

import numpy as np
from scipy import stats

from skboot._common.checks import check_choice, check_integer
from skboot._sample import build_sample, copy_inputs


def limit_distribution(
    statistic: str, X: Any, *, sample_weight: Any = None, resample_size: int | None = None
) -> Any:
    """The normal distribution that the bootstrap distribution of a mean or a variance tends to.

    It has the mean and the standard deviation of the exact distribution, at any size.

    Parameters
    ----------
    statistic : {"mean", "var"}
        The variance has ddof 1.
    X : array-like of shape (n_rows,)
        The values to draw from.
    sample_weight : array-like of shape (n_rows,), optional
        Their probabilities, up to a factor. By default they are equally likely.
    resample_size : int, optional
        The draws in a resample. By default the number of rows, whatever the weights.

    Returns
    -------
    scipy.stats.rv_continuous
        A frozen normal distribution.

    References
    ----------
    Kisielinska, J. (2013). The exact bootstrap method shown on the example of the mean and
    variance estimation. Computational Statistics 28, formulas 19 and 20.

    Examples
    --------
    >>> from skboot import limit_distribution
    >>> distribution = limit_distribution("var", [1, 2, 3, 4, 5])
    >>> print(f"{distribution.mean():.4f} {distribution.std():.4f}")
    2.0000 0.9798
    """
    is_mean = check_choice("statistic", statistic, ["mean", "var"]) == "mean"
    rows = build_sample(copy_inputs(X), nan_policy="propagate")
    if len(rows.columns) != 1:
        raise ValueError(f"X must be one column; it has {len(rows.columns)}. Pass each in turn.")
    n = check_integer(
        "resample_size", rows.n_rows if resample_size is None else resample_size, 2 - is_mean
    )
    if sample_weight is not None:
        inputs = copy_inputs(X, None, sample_weight)
        rows = build_sample(
            inputs, nan_policy="propagate", weight_type="probability", resample_size=n
        )
    x = rows.columns[0]
    p = rows.mass
    if not np.isfinite(x).all():
        raise ValueError(
            f"X holds {np.count_nonzero(~np.isfinite(x))} missing (NaN) or infinite value(s). "
            "Remove them."
        )
    if x.min() == x.max():
        raise ValueError(
            "X is constant, so the limit is a single point and not a normal distribution."
        )

    origin = np.median(x)
    scale = np.ptp(x)
    z = (x - origin) / scale
    shift = np.average(z, weights=p)
    squares = (z - shift) ** 2
    second = np.average(squares, weights=p)
    if is_mean:
        return stats.norm(origin + scale * shift, scale * math.sqrt(second / n))
    # Formula 20, rearranged into two terms that cannot cancel.
    variance = np.average((squares - second) ** 2, weights=p) / n + 2 * second**2 / (n * (n - 1))
    return stats.norm(scale**2 * second, scale**2 * math.sqrt(variance))
