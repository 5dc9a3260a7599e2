"""Fits clones of a scikit-learn estimator to resamples."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import base, config_context, get_config
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from threadpoolctl import ThreadpoolController

from skboot._common.log import Log, gather_warnings
from skboot._common.parameters import parameters_of
from skboot._common.typing import Array
from skboot._findings import Finding, report
from skboot._refit import guards
from skboot._refit.folds import Folds, Origins, fits_only_the_data, released, takes_groups
from skboot._refit.objective import weighs_as_copies
from skboot._refit.trace import Fit, Part, as_matrix, parts_of
from skboot._refit.weights import route_weights
from skboot._running.calls import attempt
from skboot._sample import Batch, Rows, Sample, containers, labels, subkey
from skboot._sample.sample import MOST_EXPANDED_ROWS

_SEED_STREAM = 100
"""The random stream of the models' own seeds, which is independent of the resamples'."""
_WORKING_COPIES = 4
"""About how many copies of its rows a model's fit and our checks of it hold at once."""


class _OneThread:
    """Holds BLAS to one thread. That limit is the process's, so the last thread out lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = contextlib.ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_ONE_THREAD = _OneThread()


def refitting() -> contextlib.AbstractContextManager[None]:
    """A context that limits BLAS to one thread.

    Workers then do not compete for cores, and rounding does not depend on ``n_jobs``.
    """
    return _ONE_THREAD


def _classifies(estimator: Any) -> bool:
    """Whether a number of folds means stratified ones, if the target allows."""
    if isinstance(estimator, TargetEncoder):
        return estimator.target_type != "continuous"
    inner = estimator.get_params(deep=False).get("estimator")
    return any(
        isinstance(one, base.BaseEstimator) and base.is_classifier(one)
        for one in (estimator, inner)
    )


def _fresh(part: Any) -> Any:
    """Clone an estimator that is itself an unfitted clone, much faster than `clone` does."""
    if isinstance(part, str | int | float | None | FrozenEstimator):
        return part
    if type(part) in (list, tuple):
        return type(part)(map(_fresh, part))
    # Another package's __init__ may tie objects together, and only clone knows which private state
    # is copied and which is shared, as callbacks are.
    is_plain = (
        isinstance(part, base.BaseEstimator)
        and type(part).__module__.startswith("sklearn.")
        and not any(name.startswith("_") for name in vars(part))
    )
    if not is_plain:
        return base.clone(part, safe=False)
    twin = object.__new__(type(part))
    vars(twin).update((name, _fresh(value)) for name, value in vars(part).items())
    return twin


def _check_suited(estimator: Any, sample: Sample, takes_kernels: bool) -> None:
    """Refuse a model that cannot be fitted to resamples, and warn of misspelled classes."""
    if guards.is_pairwise(estimator) and not takes_kernels:
        raise ValueError(guards.PAIRWISE)
    if sample.y is None:
        y = parameters_of(estimator.fit).get("y")
        if y is not None and y.default is y.empty:
            raise ValueError(f"{type(estimator).__name__} needs a target: call fit(X, y).")
        return
    is_classifier = isinstance(estimator, base.BaseEstimator) and base.is_classifier(estimator)
    if is_classifier and not sparse.issparse(sample.y):
        texts = filter(containers.holds_labels, containers.columns(sample.y))
        labels.check_spelling([labels.encode(column).columns[0] for column in texts], "y")


def _seed_parts(parts: list[Part], seeds: Iterator[int]) -> None:
    """Give one of the `seeds` to each estimator, and each shuffling splitter, that has none."""
    for part, params in parts:
        if params.get("random_state", 0) is None:
            part.set_params(random_state=next(seeds))
        if guards.splits(part, params):
            cv = params["cv"]
            if getattr(cv, "random_state", 0) is None and getattr(cv, "shuffle", True):
                cv.random_state = next(seeds)


def _cost(parts: list[Part], n_rows: int) -> float:
    """Rough nanoseconds for one refit. Each part that cross-validates counts as 20 fits."""
    cost = 0.0
    n_fits = 1.0
    for part, params in parts:
        cost += (7e5 + 1e3 * n_rows) * (params.get("n_estimators") or 1)
        if guards.splits(part, params):
            n_fits *= 20
    return cost * n_fits


def _data(rows: Rows) -> list[Any]:
    return [rows.X] if rows.y is None else [rows.X, rows.y]


def _repeats(units: Array) -> bool:
    return len(np.unique(units)) < len(units)


def _needs_folds(part: Any, cv: Any, sample: Sample) -> bool:
    """Whether `cv` must be replaced by `Folds` even if no row is repeated."""
    if isinstance(part, TargetEncoder) or fits_only_the_data(cv):
        return True
    return takes_groups(cv) and sample.is_clustered


def _fit(model: Any, *data: Any, **keywords: Any) -> Any:
    """Fit `model`. For a plain pipeline, return the design matrix that reached its last step.

    That saves transforming the rows again. It is captured by wrapping the last step's ``fit`` for
    one call, because an extra step would add about 5% to the time of a small fit.
    """
    last: Any = model.steps[-1][1] if type(model) is Pipeline else None
    design = None

    def keep(X: Any, *others: Any, **named: Any) -> Any:
        nonlocal design
        del last.fit
        design = as_matrix(X)
        return last.fit(X, *others, **named)

    if isinstance(last, base.BaseEstimator) and not isinstance(last, FrozenEstimator):
        last.fit = keep
    model.fit(*data, **keywords)
    return design


class Refitter:
    """An estimator, seeded and made ready for the resamples of one sample."""

    def __init__(
        self, estimator: Any, sample: Sample, key: int, takes_kernels: bool = False
    ) -> None:
        """With `takes_kernels`, the caller selects the columns of a precomputed kernel."""
        _check_suited(estimator, sample, takes_kernels)
        self.sample = sample
        self.template = base.clone(estimator)
        self._leaks: list[str] = []
        self._refusal: str | None = None

        has_frequencies = sample.mass is not None and not sample.is_distribution
        is_repeated = sample.weights_are_copies or has_frequencies
        is_long = is_repeated and sample.resample_rows > MOST_EXPANDED_ROWS
        routes = get_config()["enable_metadata_routing"]
        self._weighs_copies = is_long and weighs_as_copies(estimator) and not routes
        """Whether frequencies too great to write out reach the model as weights."""
        if is_long and not self._weighs_copies:
            sample.check_can_write_out(_WORKING_COPIES)

        parts = list(parts_of(self.template))
        seeds = (subkey(key, _SEED_STREAM, i) % 2**31 for i in itertools.count())
        self._seed = next(seeds)
        _seed_parts(parts, seeds)
        self.splits = any(guards.splits(part, params) for part, params in parts)
        """Whether some part of the model cross-validates."""
        self.cost = _cost(parts, sample.n_rows if self._weighs_copies else sample.resample_rows)
        self._variants = list(guards.variants(parts))
        self._always_folds = any(
            _needs_folds(part, params["cv"], sample)
            for part, params in self._variants
            if guards.splits(part, params)
        )

        self._weight_keywords = ["sample_weight"]
        is_weighted = sample.weights is not None and not sample.weights_are_copies
        if (is_weighted or sample.is_distribution or self._weighs_copies) and not routes:
            self._weight_keywords = self._find_weight_keywords()

    def _find_weight_keywords(self) -> list[str]:
        """The keywords of ``fit`` that take weights to the model. It warns of any step missed."""
        keywords, missed = route_weights(self.template, self._is_used)
        if not keywords:
            raise ValueError(
                'weight_type="sampling" and "probability" need a model whose fit takes '
                f"sample_weight, and this {type(self.template).__name__} does not. Use one that "
                "does, or route the weights with scikit-learn's metadata routing."
            )
        if missed:
            report([Finding("unweighted_step", details={"steps": " or ".join(missed)})])
        return keywords

    def _is_used(self, keyword: str) -> bool:
        """Whether the model's ``fit`` takes weights under `keyword`, and something reads them."""

        def fits(keywords: Callable[[Array | None], dict[str, Any]]) -> bool:
            model, rows = self._prepared(self.original(), has_copies=False)
            try:
                with gather_warnings(Log()):
                    model.fit(*_data(rows), **keywords(rows.weights))
            except Exception:  # A model may raise anything at weights that it cannot read.
                return False
            return True

        if fits(lambda weights: {keyword: weights}):
            return not fits(lambda weights: {keyword: object()})
        # If it fails without weights too, the fit on the data will tell the real cause.
        return not fits(lambda weights: {})

    @functools.cached_property
    def _n_rows(self) -> int:
        """The rows that the model of the data is fitted to, where a frequency repeats them."""
        return len(self.original().positions)

    def original(self) -> Rows:
        if self._weighs_copies:
            return self.sample.weighted_rows(self.sample.own_counts)
        sample = self.sample.as_weighted() if self.sample.is_distribution else self.sample
        return sample.original()

    def fit_original(self) -> Fit:
        """The model of the data, whose folds are the estimator's own unless there are clusters."""
        rows = self.original()
        sample = self.sample
        try:
            # Rows that a frequency repeats are observations of their own.
            fit = self.fit(rows, has_copies=False)
        except ValueError as error:
            if self.is_about_missing_values(error):
                error.add_note(
                    "The data hold missing values. Impute them in a pipeline, or drop those rows "
                    '(nan_policy="omit" in the bootstrap estimators).'
                )
            raise
        self._leaks = guards.hold_outs(self._variants, fit.model, sample.resample_rows)
        self._refusal = self._why_rows_are_fixed()
        return fit

    def is_about_missing_values(self, error: Exception) -> bool:
        """Whether a model's `error` mentions NaN, and the data do hold a missing value."""
        tables = self.sample.tables
        return "NaN" in str(error) and any(containers.missing_rows(t).any() for t in tables)

    def _why_rows_are_fixed(self) -> str | None:
        """An error message if part of the model is tied to the data's rows, and otherwise None."""
        n = self.sample.n_rows
        if self.sample.shape == (n, n) and any(guards.is_pairwise(v) for v, _ in self._variants):
            return guards.PAIRWISE
        if array := next(guards.arrays_of_length(self._variants, n), None):
            try:  # The length may be a coincidence. Then the model fits other numbers of rows.
                with gather_warnings(Log()):
                    self.fit(self.sample.resample(np.r_[: self.sample.n_units, 0]))
            except (ValueError, IndexError):
                return (
                    f"{array} has a value for each row, which would not follow the rows into "
                    "a resample. Give it one value, or pass it as a column of X or as weights."
                )
        return None

    def fit(self, rows: Rows, has_copies: bool = True) -> Fit:
        """A fitted clone. It may overwrite `rows`."""
        model, rows = self._prepared(rows, has_copies)
        weights = rows.weights
        keywords = {} if weights is None else dict.fromkeys(self._weight_keywords, weights)
        return Fit(model, self.sample, rows, _fit(model, *_data(rows), **keywords))

    def _prepared(self, rows: Rows, has_copies: bool) -> tuple[Any, Rows]:
        """A clone whose folds keep copies together, and `rows` in the order that those expect."""
        model = _fresh(self.template)
        sample = self.sample
        positions = rows.positions
        is_grouped = has_copies or sample.is_clustered
        units = sample.units[positions] if is_grouped else np.arange(len(positions))
        if self.splits and (self._always_folds or _repeats(units)):
            # In the order of the data, unshuffled folds mean what they mean there.
            order = np.argsort(positions, kind="stable")
            rows = Rows._make(t if t is None else containers.take(t, order) for t in rows)
            origin = sample.given_positions(positions)
            n_groups = sample.n_units if sample.is_clustered else self._n_rows
            self._protect(model, Origins(origin[order], units[order], self._n_rows, n_groups))
        return model, rows

    def loop(self, batch: Batch, visit: Callable[[int, Fit], None], log: Log) -> None:
        """Give `visit` each resample's number and refit. An error fails that resample."""

        def refit(b: int) -> None:
            if self._refusal and not batch.alters_rows:
                raise ValueError(self._refusal)
            if self._weighs_copies:
                rows = self.sample.weighted_rows(batch.counts[b])
            else:
                rows = batch.resample(self.sample, b)
            if self._leaks and _repeats(self.sample.units[rows.positions]):
                log.found.update(("inner_hold_out", leak) for leak in self._leaks)
            visit(b, self.fit(rows))

        # The fit on the data has checked the parameters, but a search only notes those that fail.
        with refitting(), config_context(skip_parameter_validation=not self.splits):
            for b in range(len(batch)):
                attempt(log, refit, b)

    def _protect(self, model: Any, origins: Origins) -> None:
        for part, params in list(parts_of(model)):
            if not guards.splits(part, params):
                continue
            seed = None
            classifies = _classifies(part)
            shuffles = isinstance(part, TargetEncoder) and params.get("shuffle") is not False
            if shuffles or isinstance(params["cv"], float):
                own = params.get("random_state")
                seed = own if isinstance(own, int) else self._seed
            part.set_params(cv=Folds(params["cv"], origins, classifies, seed))
            # A search may set the cv of what it tunes.
            for grid in guards.grids_of(params):
                for name in [name for name in grid if name.rpartition("__")[2] == "cv"]:
                    grid[name] = [Folds(cv, origins, classifies) for cv in grid[name]]

    def storable(self, model: Any) -> Any:
        """A fitted model without any private object of skboot in it."""
        return released(model) if self.splits else model
