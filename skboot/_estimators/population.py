"""PopulationBootstrap."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from skboot._common.checks import check_integer, check_memory
from skboot._common.typing import Array, Shaped
from skboot._estimators.docstrings import with_shared_docs
from skboot._estimators.family import FamilyBootstrap
from skboot._sample import make_key, subkey
from skboot.families._population import PopulationSource, populate

_SAMPLE_STREAM = 2
"""New observations have their own random stream, so the seed of the fit can be used again."""


@with_shared_docs
class PopulationBootstrap(FamilyBootstrap):
    """The population of parameters that are compatible with the data.

    The data are written as a function of the parameters and of uniform seeds. For each fresh
    sample of seeds, the *master equations* ask which parameters would have given the observed
    statistics. ``replicates_`` holds the solutions, ``estimate_`` is their median, and an interval
    is their quantiles, whose coverage does not rest on a large sample.

    For discrete data a whole range of parameters fits each seed, and the population takes either
    end with equal chance. ``method="conservative"`` uses the outer ends instead. No other method
    but ``"percentile"`` has a meaning here.

    Parameters
    ----------
    family : str, SciPy distribution or Mechanism, default="normal"
        A name from :mod:`skboot.families`, a distribution such as ``scipy.stats.genextreme``, or
        a :class:`~skboot.families.Mechanism`.
    statistic : str, callable or dict, optional
        What the simulated data must match, with one output for each free parameter. By default it
        is the maximum-likelihood fit. A Mechanism needs one, and so does a SciPy distribution that
        is discrete or has a free shape.
    derived : dict of str to callable, optional
        Further outputs. Each function gets the frozen SciPy distribution or, for a Mechanism, the
        dict of parameters.
    fixed : dict of str to float, optional
        Parameters to hold at known values.
    n_resamples : int, default=9999
        The number of solutions to draw.
    $common

    Attributes
    ----------
    $attributes

    See Also
    --------
    ParametricBootstrap : Simulates from one fit, and takes any statistic.

    Examples
    --------
    >>> from skboot import PopulationBootstrap
    >>> fit = PopulationBootstrap("uniform", fixed={"low": 0}, random_state=0)
    >>> low, high = fit.fit([3, 9, 14, 17, 20]).confidence_interval(0.9)
    >>> round(low), round(high)
    (20, 36)
    """

    _solve = populate
    _statistic_matches_parameters = True

    def joint_cdf(self, points: ArrayLike) -> Shaped:
        """The share of the population that is at or below a point in every output.

        Parameters
        ----------
        points : array-like of shape (..., n_outputs)
            The last axis follows ``statistic_names_``; infinity leaves an output out. A single
            output needs no such axis. A dict or a Series is one point, matched by name.

        Returns
        -------
        float or ndarray of shape (...)
        """
        layout = self._result.layout
        given = np.asarray(layout.align(points), float)
        if given.shape[given.ndim - len(layout.shape) :] == layout.shape:
            is_column = not layout.shape and given.ndim == 2 and given.shape[1] == 1
            shape = given.shape[: given.ndim - len(layout.shape) - is_column]
        elif given.shape[-1:] == (layout.size,):
            shape = given.shape[:-1]
        else:
            raise ValueError(
                f"points must have a last axis of {layout.size}, one value for each of "
                f"{layout.mention(range(layout.size))}; got shape {given.shape}. np.inf leaves an "
                "output out."
            )
        members = cast(Array, self._result.replicates)
        members = members[~np.isnan(members).any(axis=1)].T.copy()
        shares = np.full(shape, np.nan)
        for i, point in enumerate(given.reshape(-1, layout.size, 1)):
            if members.size and not np.isnan(point).any():
                shares.flat[i] = (members <= point).all(axis=0).mean()
        return shares.item() if shares.ndim == 0 else shares

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Array:
        """New observations, each from its own member of the population of distributions.

        They carry the uncertainty of the parameters as well as the spread of the data, so their
        quantiles are prediction limits.

        Parameters
        ----------
        n_samples : int, default=1
            The number of observations.
        random_state : int, Generator or RandomState, optional
            The seed of these draws.

        Returns
        -------
        ndarray of shape (n_samples,), or (n_samples, n_columns) after a 2-D X
        """
        source = cast(PopulationSource, self._result.source)
        size = check_integer("n_samples", n_samples, 1)
        key = make_key(random_state)
        check_memory(64.0 * size * len(source.populations), f"{size:,} draws", "Lower n_samples.")
        with np.errstate(all="ignore"):
            drawn = [
                one.sample(size, subkey(key, _SAMPLE_STREAM, j))
                for j, one in enumerate(source.populations)
            ]
        return np.column_stack(drawn) if source.is_table else drawn[0]
