"""The costly results that are stored with a fit. They are part of the stored format."""

from collections.abc import Callable
from enum import StrEnum
from typing import Any, TypeVar

T = TypeVar("T")


class Entry(StrEnum):
    """Each holds NumPy arrays and built-in types only. Its text and meaning never change."""

    FINDINGS = "findings"
    COVARIANCE = "covariance"
    REPLICATES = "replicates"
    FAILURES = "failures"
    AS_FITTED = "as fitted"
    DRAWN = "drawn"
    UNFINISHED = "unfinished"
    SELECTION = "selection"

    # Of a statistic of resampled data.
    ESTIMATES = "estimates"
    DIRECT_DRAWS = "direct draws"
    BUCKETS = "buckets"
    CORRECTION = "correction"
    WILD_LIMITS = "wild limits"
    PREDICTIONS = "out-of-fold predictions"
    FINISHED_FOLDS = "finished folds"
    REPEATS = "scores of repeats"
    # Of the design of each of its samples.
    BLOCK_LENGTH = "block length"
    # Of each of its parts.
    JACKKNIFE_VALUES = "jackknife values"
    SERIAL_JACKKNIFE = "serial jackknife"
    EXAMINATION = "examination"
    CONFIRMATION = "confirmation"
    DOUBLED = "doubled"
    OUTER_REPLICATES = "outer replicates"
    STANDARD_ERRORS = "errors"
    JACKKNIFE_ERRORS = "jackknife errors"
    INNER_ERRORS = "inner errors"
    CALIBRATION_LEVELS = "levels"

    # Of each column that a family is fitted to.
    COLUMN = "column"
    FIT = "fit"
    ESTIMATE = "estimate"
    REFERENCE = "reference"
    GOODNESS = "goodness of fit"
    REFITS = "refits"
    EXTREMES = "extremes"
    RESPONSES = "responses"
    INVERTED = "inverted"
    ERROR_SLOPES = "error slopes"
    SCORE_SKEWNESS = "score skewness"
    JACKKNIFE_SKEWNESS = "jackknife skewness"
    SOLUTIONS = "solutions"
    DERIVED = "derived"

    def of(self, number: int) -> str:
        """The key of this entry for one part, sample or column."""
        return f"{self} {number}"


class Memo:
    """Reads and fills the dict that is stored."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self._stored = stored

    def get(self, key: str, default: Any = None) -> Any:
        return self._stored.get(key, default)

    def put(self, key: str, value: T) -> T:
        self._stored[str(key)] = value  # A plain string, so that the pickle does not name Entry.
        return value

    def drop(self, key: str) -> None:
        self._stored.pop(key, None)

    def remember(self, key: str, compute: Callable[[], T]) -> T:
        return self._stored[key] if key in self._stored else self.put(key, compute())
