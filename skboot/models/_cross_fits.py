"""Fits a model for each fold, and collects its out-of-fold predictions."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context

from skboot._common.log import Log
from skboot._common.typing import Array, Container
from skboot._refit.guards import is_pairwise
from skboot._refit.refitter import Refitter, refitting
from skboot._running.parallel import Runner
from skboot._sample import containers
from skboot.exceptions import FailedResampleError
from skboot.models._cross_folds import Folds

Responses = dict[str, Any]
"""What each of a model's methods, such as ``predict``, gave for some rows; and its ``classes_``."""

CLASSES = "classes_"


def take_rows(response: Any, rows: Array) -> Any:
    """Some rows of a response. For several targets, probabilities are a list of arrays."""
    return [part[rows] for part in response] if isinstance(response, list) else response[rows]


def _as_response(given: Any) -> Any:
    if isinstance(given, list) and np.ndim(given[0]) == 2:
        return given
    return given.tocsr() if sparse.issparse(given) else np.asarray(given)


def _concatenate(responses: Sequence[Any]) -> Any:
    if isinstance(responses[0], list):
        return [np.concatenate(parts) for parts in zip(*responses, strict=True)]
    if sparse.issparse(responses[0]):
        return sparse.vstack(responses, format="csr")
    return np.concatenate(responses)


@dataclass(frozen=True)
class FoldFitter:
    """Fits one model to the rows outside a fold. Fits are numbered repeat by repeat."""

    name: str
    refitter: Refitter
    folds: Folds

    def fit(self, number: int) -> tuple[Any, Container]:
        """The fitted model, and the features of the rows that it has not seen."""
        sample = self.refitter.sample
        train = sample.rows_at(self.folds.training_rows(number))
        X_test = containers.take(sample.X, self.folds.held_out_rows(number))
        if is_pairwise(self.refitter.template):
            kept = sample.given_positions(train.positions)
            train = train._replace(X=_kernel_columns(train.X, kept))
            X_test = _kernel_columns(X_test, kept)
        return self.refitter.fit(train, has_copies=False).model, X_test

    @contextlib.contextmanager
    def blamed(self, number: int) -> Iterator[None]:
        """Say which fold an error came from. Its rows have no predictions, so the fit must end."""
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            repeat, fold = divmod(number, self.folds.n_splits)
            hint = ""
            if self.refitter.is_about_missing_values(error):
                hint = ' Impute missing values in a pipeline, or use nan_policy="omit".'
            raise FailedResampleError(
                f"{self.name} failed on fold {fold + 1} of repeat {repeat + 1}, and every row "
                f"needs a prediction.{hint} The error was {type(error).__name__}: {error}"
            ) from error


def _kernel_columns(X: Container, columns: Array) -> Container:
    """Of a precomputed kernel or distance matrix, the columns of the training rows."""
    return (X if sparse.issparse(X) else np.asarray(X))[:, columns]


def respond(model: Any, X: Container, methods: Sequence[str]) -> Responses:
    """Call each method on a copy of `X`, which a step of a pipeline may overwrite."""
    responses: Responses = {}
    rows = np.arange(containers.shape_of(X)[0])
    for method in methods:
        response = _as_response(getattr(model, method)(containers.take(X, rows)))
        responses[method] = response
        is_float = isinstance(response, np.ndarray) and response.dtype.kind == "f"
        if is_float and np.isnan(response).any():
            raise ValueError(f"Its {method} gave NaN.")
    if hasattr(model, CLASSES):
        responses[CLASSES] = model.classes_
    return responses


def _same_classes(first: Any, second: Any) -> bool:
    if isinstance(first, list):
        return all(map(np.array_equal, first, second))
    return np.array_equal(first, second)


def predict_out_of_fold(
    fitter: FoldFitter, by_fold: list[Responses], runner: Runner, log: Log
) -> Responses:
    """The out-of-fold responses of all the repeats, stacked: row i of repeat r is at r n + i.

    `by_fold` holds the responses of the folds that are already fitted, which include the first. The
    others are appended as they finish, so that an interrupt does not lose them.
    """
    first = by_fold[0]
    n_done = len(by_fold)
    methods = [method for method in first if method != CLASSES]

    def task(start: int, stop: int, log: Log) -> list[Responses]:
        found = []
        # The first fit has checked the parameters, but a search only notes those that fail.
        with refitting(), config_context(skip_parameter_validation=not fitter.refitter.splits):
            for number in range(n_done + start, n_done + stop):
                with fitter.blamed(number):
                    found.append(respond(*fitter.fit(number), methods))
        return found

    for _, _, chunk in runner.map(task, len(fitter.folds) - n_done, log, compiled=False):
        by_fold += chunk
    if not all(_same_classes(first.get(CLASSES), one.get(CLASSES)) for one in by_fold):
        raise FailedResampleError(
            f"{fitter.name} saw different classes in different folds, because all the rows of a "
            "class fell in one fold. Merge that class with another, or drop it."
        )
    places = fitter.folds.places_of_rows()
    return first | {
        method: take_rows(_concatenate([one[method] for one in by_fold]), places)
        for method in methods
    }
