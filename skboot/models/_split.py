"""BootstrapSplit."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skboot._common.checks import check_integer
from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._sample import Stream, build_sample, copy_inputs, make_key
from skboot.models._refits import left_out


class BootstrapSplit(BaseCrossValidator):
    """A ``cv=`` splitter that trains on a resample and tests on the rows that it leaves out.

    Training sets hold copies of rows. A model that cross-validates inside would put them on both
    sides of its folds; :func:`bootstrap_score` prevents that.

    Parameters
    ----------
    n_splits : int, default=200
        The number of resamples. One that leaves no row out is replaced.
    random_state : int, Generator or RandomState, optional
        An int gives the same splits on every call.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from skboot.models import BootstrapSplit
    >>> X, y = load_iris(return_X_y=True)
    >>> scores = cross_val_score(GaussianNB(), X, y, cv=BootstrapSplit(50, random_state=0))
    >>> round(float(scores.mean()), 2)
    0.95
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012 (scikit-learn's convention)

    def __init__(self, n_splits: int = 200, *, random_state: Any = None) -> None:
        check_integer("n_splits", n_splits, 1)
        self.n_splits = n_splits
        self.random_state = random_state

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the in-bag and the out-of-bag rows of each resample.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_rows, ...)
            Only its length is used.
        y : object, optional
            Ignored.
        groups : array-like of shape (n_rows,), optional
            Cluster labels. Whole clusters are drawn.

        Yields
        ------
        train, test : ndarray of int
            Positions of rows. `train` repeats them as often as they are drawn.
        """
        rows = np.arange(X.shape[0] if hasattr(X, "shape") else len(X))
        with gather_warnings(Log()):  # They are about intervals.
            sample = build_sample(copy_inputs(rows, groups=groups))
        stream = Stream(make_key(self.random_state), sample.strata, sample.draws)
        drawn = (sample.positions(stream.draw(b, b + 1).indices[0]) for b in itertools.count())
        pairs = ((train.astype(np.intp), left_out(sample, train)) for train in drawn)
        yield from itertools.islice((pair for pair in pairs if len(pair[1])), self.get_n_splits())

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of splits.

        Parameters
        ----------
        X, y, groups : object, optional
            Ignored.

        Returns
        -------
        int
        """
        return check_integer("n_splits", self.n_splits, 1)
