"""The base class of the five estimators, which fits, stores and reopens their results."""

import contextlib
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import sklearn
from numpy.typing import ArrayLike
from scipy import special
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr
from sklearn.utils.metaestimators import available_if

from skboot._common.checks import (
    check_choice,
    check_integer,
    check_positive,
    check_probability,
    is_real,
)
from skboot._common.log import Log, gather_warnings, guard_filters
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array, Shaped
from skboot._estimators import outdated, parameters, stored
from skboot._estimators.derived import Comparable
from skboot._findings import recording, report, report_warnings
from skboot._inference.diagnostics import ON_FAILURE, check_fit
from skboot._inference.result import Result
from skboot._running.parallel import Runner
from skboot._sample import NAN_POLICIES, Inputs, containers, make_key
from skboot.statistics._base import Options


class Job(NamedTuple):
    """Everything that a fit is computed from, apart from the estimator's parameters."""

    inputs: Sequence[Inputs]
    options: Options
    runner: Runner
    nan_policy: str
    memo: Memo
    log: Log
    algorithm: str | None
    """The algorithm that a stored fit used. It is None for a new fit."""


class BaseBootstrap(Comparable, parameters.NestingEstimator):
    """A subclass lists its parameters, and turns a `Job` into a `Result` in `_compute`."""

    vectorized: bool | None
    nan_policy: str
    on_failure: str
    n_jobs: int | None
    progress: bool | str

    @abstractmethod
    def _compute(self, job: Job) -> Result:
        """Check the parameters and do the work, taking from the memo what it already holds.

        It is called on a new estimator with the parameters of the time of the fit: once by
        ``fit``, and once more, with warnings off, after a stored fit is opened.
        """

    def _forget(self) -> None:
        """Delete the last fit. ``fit`` calls this first, so that an error leaves no old results."""
        for name in list(vars(self)):
            if name.endswith("_") or name in ("_recipe", "_computed"):
                delattr(self, name)

    def _fit(self, inputs: Sequence[Inputs]) -> Self:
        on_failure = check_choice("on_failure", self.on_failure, ON_FAILURE)
        params = {name: stored.snapshot(v) for name, v in self.get_params(deep=False).items()}
        recipe = stored.Recipe(
            params=params | {"random_state": None},
            inputs=list(inputs),
            key=0,
            memo={},
            algorithm=None,
            config=sklearn.get_config(),
        )
        self._begin(recipe, params["random_state"])
        result = self._follow(recipe, Log(strict=on_failure == "raise"), on_failure)
        recipe["algorithm"] = result.algorithm
        self._recipe = recipe
        self._computed = result
        self._describe(result)
        names = containers.column_names(inputs[0]["X"])
        self.n_features_in_ = math.prod(containers.shape_of(inputs[0]["X"])[1:2])
        if names and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        return self

    def _begin(self, recipe: stored.Recipe, random_state: Any) -> None:
        """Set the random key of a new recipe. A subclass may also put entries in its memo."""
        recipe["key"] = make_key(random_state)

    def _follow(self, recipe: stored.Recipe, log: Log, on_failure: str) -> Result:
        """Compute the result that a `recipe` describes, and report what the checks find."""
        as_fitted = type(self)(**recipe["params"])
        memo = Memo(recipe["memo"])
        if not (as_fitted.vectorized is None or isinstance(as_fitted.vectorized, bool | np.bool_)):
            raise ValueError(
                f"vectorized must be None, True or False; got {as_fitted.vectorized!r}."
            )
        job = Job(
            recipe["inputs"],
            Options(as_fitted.vectorized, recipe["key"]),
            Runner.checked(as_fitted.n_jobs, as_fitted.progress),
            check_choice("nan_policy", as_fitted.nan_policy, NAN_POLICIES),
            memo,
            log,
            recipe["algorithm"],
        )
        with recording() as rows, guard_filters():
            result = replace(as_fitted._compute(job), on_failure=as_fitted.on_failure.lower())
            report(check_fit(result, log, on_failure), result.layout)
            report_warnings(log, "statistic")
        memo.remember(Entry.FINDINGS, lambda: rows)
        return result

    def _reopen(self) -> Result:
        """Recompute the result of a stored fit.

        If this version cannot reproduce it, the result is built from the stored replicates alone.
        """
        try:
            with gather_warnings(Log()):
                result = self._follow(self._recipe, Log(), "warn")
            outdated.check_outputs(result, vars(self))
        except (TypeError, ValueError) as cause:
            return outdated.from_attributes(vars(self), cause)
        return result

    def _describe(self, result: Result) -> None:
        super()._describe(result)
        self.reference_value_ = result.layout.restore(result.reference)
        self.n_resamples_ = result.n_resamples
        self.algorithm_ = result.algorithm
        self.is_exact_ = result.replicates is None

    def __sklearn_is_fitted__(self) -> bool:
        return "_recipe" in vars(self)

    @contextlib.contextmanager
    def _asked(self) -> Iterator[Result]:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        with stored.configured(self._recipe["config"]):
            if "_computed" not in vars(self):
                self._computed = self._reopen()
            yield self._computed

    @property
    def _memo(self) -> Memo:
        return Memo(self._recipe["memo"])

    @property
    def _on_failure(self) -> str:
        return self._recipe["params"]["on_failure"].lower()

    @available_if(lambda self: sklearn.get_config()["display"] == "diagram")
    def _repr_html_(self) -> str:
        return estimator_html_repr(self) + (self._table() if self.__sklearn_is_fitted__() else "")

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        return bundle | ({"text/html": self._repr_html_()} if hasattr(self, "_repr_html_") else {})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.input_tags.sparse = True
        return tags

    def _tolerances(self, tolerance: ArrayLike) -> Array:
        layout = self._result.layout
        tolerance = layout.align(tolerance)
        if not all(is_real(value) and value >= 0 for value in np.ravel(tolerance).tolist()):
            raise ValueError(f"tolerance must be a number, 0 or more; got {tolerance!r}.")
        given = np.asarray(tolerance, float)
        try:
            shape = np.broadcast_shapes(given.shape, layout.shape)
        except ValueError:
            raise ValueError(
                f"tolerance has shape {given.shape}, but the outputs have shape {layout.shape}."
            ) from None
        return np.broadcast_to(given, shape).reshape(*shape[: len(shape) - len(layout.shape)], -1)

    def error_probability(self, tolerance: ArrayLike) -> Shaped:
        """The probability that a replicate is further than `tolerance` from the estimate.

        Parameters
        ----------
        tolerance : float or array-like
            In the units of the statistic, broadcast against the outputs.

        Returns
        -------
        float or ndarray
        """
        result = self._result
        tolerances = self._tolerances(tolerance)
        found = np.empty(tolerances.shape)
        for j, marginal in enumerate(result.marginals):
            reach = tolerances[..., j].ravel()
            below, _, above = marginal.split(result.reference[j] + np.r_[-reach, reach])
            found[..., j] = (below[: len(reach)] + above[len(reach) :]).reshape(found.shape[:-1])
        return result.layout.restore(found)

    def accuracy_probability(self, tolerance: ArrayLike, n_resamples: int | None = None) -> Shaped:
        """The probability that the mean of the replicates is within `tolerance` of its exact value.

        Parameters
        ----------
        tolerance : float or array-like
            In the units of the statistic, broadcast against the outputs.
        n_resamples : int, optional
            The number sampled. By default that of this fit or, if it is exact, the parameter
            ``n_resamples``.

        Returns
        -------
        float or ndarray
        """
        result = self._result
        tolerances = self._tolerances(tolerance)
        if n_resamples is None:
            own = self._recipe["params"]["n_resamples"]
            n_resamples = own if self.is_exact_ else int(result.n_resamples)
        root = math.sqrt(check_integer("n_resamples", n_resamples, 1))
        errors = result.standard_error
        with np.errstate(all="ignore"):
            scores = np.where(errors == 0, np.inf, tolerances * root / errors)
        return result.layout.restore(special.erf(scores / math.sqrt(2)))

    def required_resamples(self, tolerance: ArrayLike, probability: float = 0.95) -> Shaped:
        """The fewest resamples for which :meth:`accuracy_probability` reaches `probability`.

        Parameters
        ----------
        tolerance : float or array-like
            In the units of the statistic, broadcast against the outputs.
        probability : float, default=0.95
            Between 0 and 1.

        Returns
        -------
        int or ndarray of int
        """
        tolerances = self._tolerances(tolerance)
        check_positive("tolerance", float(tolerances.min()))
        z = special.ndtri((1 + check_probability("probability", probability)) / 2)
        needed = np.ceil((z * self._result.standard_error / tolerances) ** 2).clip(1)
        return self._result.layout.restore(needed.astype(int) if (needed < 2**63).all() else needed)
