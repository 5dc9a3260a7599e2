"""Descriptions that several estimators share."""

import re
import textwrap
from typing import TypeVar

T = TypeVar("T", bound=type)

_SHARED = {
    "statistic": """\
statistic : str, callable, dict or estimator, default="mean"
    The name of a built-in statistic, or an object from :mod:`skboot.statistics`; a function of X
    or of (X, y) that returns a scalar, array, tuple, dict or Series; a scikit-learn estimator,
    whose fitted parameters are then the statistic; or a dict of these. A function with a parameter
    called ``origins`` also gets a label for each row, which all the copies of one original row
    or cluster share.""",
    "design": """\
resample_size : int or list of int, optional
    How many rows or clusters a resample draws, with an entry for each sample if there are several.
    By default as many as the data have. Standard errors and intervals then describe a sample of
    that size: they are not rescaled to the size of the data.
weight_type : {"frequency", "sampling", "probability"}, optional
    What ``sample_weight`` means. ``"frequency"`` says how often each row occurred. ``"sampling"``
    is for survey weights, which stay with their rows. ``"probability"`` gives a discrete
    distribution to draw from, and needs `resample_size`. It is required whenever
    ``sample_weight`` is given.""",
    "common": """\
random_state : int, Generator or RandomState, optional
    One seed gives the same result for any `n_jobs` and backend. By default it is drawn from
    NumPy's global generator.
vectorized : bool, optional
    Whether your function is called on many resamples at once, with an ``axis`` argument. By
    default it is if it has that parameter, the data are 1-D, and a trial on a few resamples gives
    the same values as separate calls.
nan_policy : {"propagate", "omit", "raise"}, default="propagate"
    Whether rows with missing values reach the statistic, are dropped, or are refused.
on_failure : {"warn", "raise", "ignore"}, default="warn"
    What to do when the statistic raises or gives NaN on a resample. Unless it is ``"raise"``,
    the resample is left out for that output and counted in ``failure_rate_``.
n_jobs : int, optional
    The number of joblib workers; -1 for all cores.
progress : bool or "auto", default="auto"
    Whether to show a progress bar. By default one appears after two seconds of work, in a
    terminal or a notebook.""",
    "attributes": """\
estimate_ : float or ndarray
    The statistic on the data; for PopulationBootstrap, the median of the population.
reference_value_ : float or ndarray
    The true value for the distribution that the resamples are drawn from, against which ``bias_``
    is measured.
bias_, standard_error_ : float or ndarray
    The mean of the bootstrap distribution minus ``reference_value_``, and its standard deviation.
    The bias of IteratedBiasCorrector is ``estimate_ - corrected_estimate_``.
replicates_ : ndarray of shape (n_resamples, ...)
    The statistic on each resample, or NaN where it failed. An exact fit has them only with a
    fallback.
failure_rate_ : float or ndarray
    The share of the resamples on which each output failed.
statistic_names_ : list of str
    The name of each output. An output is one of the numbers that the statistic returns.
n_resamples_ : int
    The number of resamples drawn. For an exact fit, the number of distinct resamples, which is
    infinity above 1e308.
is_exact_ : bool
    Whether the distribution is exact, and so has no Monte Carlo error.
algorithm_ : str
    The algorithm that computed the distribution.
n_features_in_ : int
    The number of columns; 1 for a 1-D X.
feature_names_in_ : ndarray of str
    The names of the columns, if X has them.""",
}


def with_shared_docs(cls: T) -> T:
    """Replace each line ``$name`` of the class's docstring with the shared text."""

    def expand(line: re.Match[str]) -> str:
        return textwrap.indent(_SHARED[line[2]], line[1])

    cls.__doc__ = re.sub(r"^( *)\$(\w+)$", expand, cls.__doc__ or "", flags=re.MULTILINE)
    return cls
