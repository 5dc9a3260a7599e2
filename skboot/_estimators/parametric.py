"""ParametricBootstrap."""

from typing import Any

import numpy as np

from skboot._estimators.docstrings import with_shared_docs
from skboot._estimators.family import FamilyBootstrap
from skboot._sample import Inputs, copy_inputs
from skboot.families._parametric import simulate


@with_shared_docs
class ParametricBootstrap(FamilyBootstrap):
    """Fits a family by maximum likelihood, simulates from the fit, and refits.

    The default interval is studentized, which is exact for most named families. It is BCa for
    discrete families. The data may be censored, as a :class:`scipy.stats.CensoredData`.

    Parameters
    ----------
    family : str, SciPy distribution or Mechanism, default="normal"
        A name from :mod:`skboot.families`, a distribution such as ``scipy.stats.genextreme``, or
        a :class:`~skboot.families.Mechanism`.
    statistic : str, callable or dict, optional
        What to compute on each simulated sample of a column, in place of the fitted parameters.
        Intervals are for its value under the true distribution. For a Mechanism it is required,
        and is the estimator of the parameters.
    derived : dict of str to callable, optional
        Further outputs. Each function gets the frozen SciPy distribution or, for a Mechanism, the
        dict of parameters.
    fixed : dict of str to float, optional
        Parameters to hold at known values. With a `statistic`, all of them may be held.
    n_resamples : int, default=9999
        The number of simulated samples.
    $common

    Attributes
    ----------
    $attributes

    See Also
    --------
    PopulationBootstrap : Solves for the parameters, and is exact for small samples.

    Examples
    --------
    >>> from skboot import ParametricBootstrap
    >>> hours = [12, 35, 41, 58, 66, 79, 93, 110, 134, 172]
    >>> median = {"median": lambda d: d.median()}
    >>> fit = ParametricBootstrap("weibull", derived=median, random_state=0).fit(hours)
    >>> fit.statistic_names_
    ['shape', 'scale', 'median']
    >>> fit.estimate_.round(1)
    array([ 1.8, 89.9, 73.1])
    """

    _solve = simulate
    _statistic_matches_parameters = False

    def _censored_inputs(self, X: Any) -> Inputs:
        parts = X._left, X._uncensored, X._right  # SciPy has no public way to read them.
        if len(X._interval) or (len(X._left) and len(X._right)):
            raise ValueError(
                f"X is {X}. Only censoring on one side, right or left, can be simulated: otherwise "
                "the data do not say which limits an observed row would have had. Resample the "
                "rows with MonteCarloBootstrap and a function that calls SciPy's fit."
            )
        if not X.num_censored():
            return copy_inputs(X._uncensored)
        if self.statistic is not None:
            raise ValueError(
                "A statistic, which a Mechanism needs, would take the limits of censored rows for "
                "values. Use a family with a likelihood, and ask for its quantities with derived=."
            )
        return copy_inputs(np.concatenate(parts), np.repeat([-1, 0, 1], [len(p) for p in parts]))
