"""What the two estimators of parametric families share."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse, stats

from skboot._common.checks import check_integer
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array, Container
from skboot._estimators.base import BaseBootstrap, Job
from skboot._inference.result import Result
from skboot._sample import Inputs, Sample, build_sample, containers, copy_inputs, subkey
from skboot.families._base import Family
from skboot.families._censored import CensoredFamily, as_rows
from skboot.families._column import Column
from skboot.families._mechanism import Mechanism, MechanismFamily
from skboot.families._names import as_family
from skboot.families._rows import RowStatistic

_COLUMN_STREAM = 0


def _series_maker(X: Container, label: str) -> Callable[[Array], Container]:
    """A function that puts a simulated sample in the same container as a column of X."""
    if containers.is_pandas(X):
        import pandas

        return partial(pandas.Series, name=X.name if X.ndim == 1 else label)
    if isinstance(X, np.ndarray) or sparse.issparse(X):
        return np.asarray
    library = nw.get_native_namespace(nw.from_native(X, allow_series=True))
    return lambda x: nw.new_series(label, x, native_namespace=library).to_native()


def _check_finite(x: Array, place: str) -> None:
    if np.isnan(x).any():
        raise ValueError(
            f"{place} holds {np.isnan(x).sum()} missing value(s) (NaN), which no family can fit; "
            'nan_policy="omit" drops those rows.'
        )
    if np.isinf(x).any():
        raise ValueError(
            f"{place} holds {np.isinf(x).sum()} infinite value(s) (inf). Remove them, or make them "
            'NaN and use nan_policy="omit".'
        )


def _looks_like_events(y: Array, n: int) -> bool:
    return len(y) == n and set(y.tolist()) == {0, 1}


class FamilyBootstrap(BaseBootstrap):
    """A subclass sets `_solve`, the function that computes a result from the `Column` objects."""

    _solve: Callable[..., Result]
    _statistic_matches_parameters: bool
    """Whether every statistic must have one output for each free parameter, as a Mechanism's must.
    """

    def __init__(
        self,
        family: Any = "normal",
        *,
        statistic: Any = None,
        derived: Mapping[str, Callable[[Any], Any]] | None = None,
        fixed: Mapping[str, float] | None = None,
        n_resamples: int = 9999,
        random_state: Any = None,
        vectorized: bool | None = None,
        nan_policy: str = "propagate",
        on_failure: str = "warn",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.family = family
        self.statistic = statistic
        self.derived = derived
        self.fixed = fixed
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.vectorized = vectorized
        self.nan_policy = nan_policy
        self.on_failure = on_failure
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the family to each column, and draw the replicates.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_columns), or scipy.stats.CensoredData
            The observations. Columns are modelled one by one, as independent.
            ``ParametricBootstrap`` takes data that are censored on the right or on the left.
        y : None
            Ignored beside a 2-D X, for the sake of pipelines. Beside one column, 0s and 1s are
            refused, since they may mark events.

        Returns
        -------
        self
        """
        self._forget()
        if isinstance(X, stats.CensoredData):
            return self._fit([self._censored_inputs(X)])
        inputs = copy_inputs(X)
        shape = containers.shape_of(inputs["X"])
        if y is not None and len(shape) == 1:
            raise ValueError(
                "fit got a 1-D X and a y, but a family describes one sample and would ignore y. "
                "Fit each sample apart, or compare them with MonteCarloBootstrap.fit_samples. If y "
                "marks events, give ParametricBootstrap a scipy.stats.CensoredData."
            )
        if y is not None and shape[1:] == (1,) and _looks_like_events(np.ravel(y), shape[0]):
            raise ValueError(
                "fit got an X of 1 feature(s) and a y of 0s and 1s, which a family would ignore. "
                "If y says which lifetimes have ended, give ParametricBootstrap "
                "scipy.stats.CensoredData.right_censored(times, y == 0). Otherwise leave y out."
            )
        return self._fit([inputs])

    def _censored_inputs(self, X: Any) -> Inputs:
        """The values, and as y the side on which each is censored: -1, 0 or 1."""
        raise TypeError(
            f"{type(self).__name__} has no master equations for censored data. Use "
            "ParametricBootstrap, which takes a CensoredData."
        )

    def _compute(self, job: Job) -> Result:
        size = check_integer("n_resamples", self.n_resamples, 2)
        if not isinstance(self.fixed, Mapping | None):
            raise TypeError(f"fixed must be a dict, such as {{'low': 0}}; got {self.fixed!r}.")
        if self.derived is not None and not (
            isinstance(self.derived, Mapping) and all(map(callable, self.derived.values()))
        ):
            raise TypeError(
                "derived must be a dict of functions, such as {'q99': lambda d: d.ppf(0.99)}; "
                f"got {self.derived!r}."
            )
        sample = build_sample(job.inputs[0], nan_policy=job.nan_policy)
        if len(sample.shape) > 2:
            raise ValueError(f"X must be 1-D or 2-D; got shape {sample.shape}.")
        labels = sample.column_labels if len(sample.shape) == 2 else None
        with np.errstate(all="ignore"):
            columns = [self._column(sample, j, job) for j in range(len(sample.columns))]
            return type(self)._solve(columns, labels, size, job.log)

    def _column(self, sample: Sample, j: int, job: Job) -> Column:
        x = sample.columns[j]
        label = sample.column_labels[j]
        place = "X" if len(sample.shape) == 1 else f"Column {label!r}"
        key = subkey(job.options.key, _COLUMN_STREAM, j) if j else job.options.key
        _check_finite(x, place)
        statistic = None
        if self.statistic is not None:
            wrap = _series_maker(sample.X, label)
            options = replace(job.options, key=key)
            statistic = RowStatistic(self.statistic, x, wrap, options)
        family = self._family(statistic)
        if sample.y is not None:
            x = as_rows(x, sample.y != 0)
            family = CensoredFamily(family, x, int(np.sign(sample.y.sum())))
        family.check(x, place)
        functions = dict(self.derived or {})
        own = Memo(job.memo.remember(Entry.COLUMN.of(j), dict))
        return Column(x, place, family, statistic, functions, job.options, key, job.runner, own)

    def _family(self, statistic: RowStatistic | None) -> Family:
        is_mechanism = isinstance(self.family, Mechanism)
        if not is_mechanism:
            family = as_family(self.family, self.fixed or {})
        elif statistic is None:
            raise ValueError(
                "A Mechanism has no likelihood to fit, so it needs a statistic with one output for "
                f"each free parameter of {list(self.family.bounds)}."
            )
        else:
            family = MechanismFamily(self.family, self.fixed or {}, statistic, self.vectorized)
        must_match = self._statistic_matches_parameters or (is_mechanism and family.free_names)
        if not family.free_names and (statistic is None or must_match):
            raise ValueError(
                f"fixed holds every parameter of {family.name}, so nothing is left to estimate. "
                "Leave one free, or give ParametricBootstrap a statistic to simulate."
            )
        if must_match and statistic and statistic.layout.size != len(family.free):
            raise ValueError(
                f"The statistic has {statistic.layout.size} output(s), but {family.name} has "
                f"{len(family.free)} free parameter(s), {family.free_names}. Give one output for "
                "each, or hold parameters with fixed=."
            )
        return family

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with contextlib.suppress(TypeError, ValueError, AttributeError):  # `fit` reports these.
            tags.input_tags.positive_only = as_family(self.family, self.fixed or {}).is_nonnegative
        return tags
