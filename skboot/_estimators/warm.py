"""``warm_start``: a new fit takes over the replicates of an earlier one of the same problem."""

import dataclasses
import functools
import types
from collections.abc import Mapping, Sequence
from typing import Any, Self

import joblib
import numpy as np
from scipy import sparse

from skboot._common.checks import check_flag
from skboot._common.memo import Entry, Memo
from skboot._estimators.base import BaseBootstrap, Job
from skboot._estimators.stored import Recipe
from skboot._inference.result import Result
from skboot._resampling import resume
from skboot._resampling.sampled import SampledSource
from skboot._sample import Inputs, containers
from skboot._sample.inputs import is_bucketed

_FREE_TO_CHANGE = {"n_resamples", "tol", "on_failure", "n_jobs", "progress", "warm_start"}
"""The parameters on which no replicate depends."""


def _contents(value: Any) -> Any:
    """The parts by which to compare `value`, whatever its layout in memory; None if unknown."""
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if hasattr(value, "get_params"):
        return value.get_params(deep=False)
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if sparse.issparse(value):
        cells = value.tocoo()
        return cells.shape, cells.row, cells.col, cells.data
    if hasattr(value, "nlevels"):  # pandas' index.
        return list(value.names), value.to_frame(index=False)
    if containers.is_pandas(value) or containers.as_narwhals(value) is not None:
        dtypes = [repr(getattr(value, name, None)) for name in ("dtypes", "type", "schema")]
        return containers.column_names(value), dtypes, list(containers.columns(value))
    return None


def _is_same(a: Any, b: Any) -> bool:
    """Whether two parameters or inputs are certainly equal.

    Functions and classes must be the same object. Values that cannot be compared count as
    different.
    """
    if a is b:
        return True
    if type(a) is not type(b) or isinstance(a, types.FunctionType | type):
        return False
    if isinstance(a, Mapping):
        return _is_same(list(a.items()), list(b.items()))
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_is_same, a, b))
    if (contents := _contents(a)) is not None:
        return _is_same(contents, _contents(b))
    try:
        if isinstance(a, np.ndarray):
            return joblib.hash(np.ascontiguousarray(a)) == joblib.hash(np.ascontiguousarray(b))
        return bool(joblib.hash(a) == joblib.hash(b))
    except Exception:  # Pickling a user's object may raise anything.
        return False


def _is_same_problem(earlier: Recipe, recipe: Recipe) -> bool:
    """Whether two fits have the same data, and the same settings for all but their randomness."""

    def essence(one: Recipe) -> Any:
        params = {
            name: value for name, value in one["params"].items() if name not in _FREE_TO_CHANGE
        }
        return params, one["config"], one["inputs"]

    return _is_same(essence(earlier), essence(recipe))


class StartsWarm(BaseBootstrap):
    """An estimator that can keep the replicates of its last fit."""

    warm_start: bool

    def _forget(self) -> None:
        """With ``warm_start``, keep the last recipe as ``_earlier``, finished or not."""
        if not self.warm_start:
            self.__dict__.pop("_earlier", None)
        elif self.__sklearn_is_fitted__():
            self._earlier = self._recipe
        super()._forget()

    def _begin(self, recipe: Recipe, random_state: Any) -> None:
        check_flag("warm_start", self.warm_start)
        earlier: Any = vars(self).get("_earlier")
        is_same = earlier is not None and _is_same_problem(earlier, recipe)
        if is_same and earlier.get("random_state", ...) is random_state:
            recipe["key"] = earlier["key"]  # None or a generator would give another.
        else:
            super()._begin(recipe, random_state)
        recipe["random_state"] = random_state
        # A bucketed fit always starts afresh. Until its rows are read its recipe holds their
        # source, which must not stay in the estimator after an error.
        if not self.warm_start or is_bucketed(recipe["inputs"][0]):
            return
        memo = Memo(recipe["memo"])
        memo.put(Entry.UNFINISHED, {})
        if is_same and earlier["key"] == recipe["key"]:
            memo.put(Entry.UNFINISHED, dict(resume.inheritance(Memo(earlier["memo"]))))
            for entry in (Entry.PREDICTIONS, Entry.FINISHED_FOLDS):  # Of cross-validated models.
                if entry in earlier["memo"]:
                    memo.put(entry, earlier["memo"][entry])
        self._earlier = recipe

    def _fit(self, inputs: Sequence[Inputs]) -> Self:
        super()._fit(inputs)
        self.__dict__.pop("_earlier", None)
        return self

    @staticmethod
    def _draw(source: SampledSource, size: int | None, tol: float, job: Job) -> Result:
        """Draw `size` replicates or, if that is None, as many as `tol` needs."""
        progress = None
        if (unfinished := job.memo.get(Entry.UNFINISHED)) is not None:
            progress = resume.Progress(unfinished, source.problem, source.designs, job.log.strict)
            source.supply = progress.replicates
        result = source.draw_until(tol, job.log) if size is None else source.draw(size, job.log)
        if progress:
            job.log.absorb(progress.log(len(source.replicates)))
            source.supply = None
        if job.algorithm is None:  # A stored fit has its record, and an empty log.
            resume.record(job.memo, source.problem, job.log)
        return result
