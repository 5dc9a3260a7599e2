"""Two small data sets that are classics of the bootstrap."""

from importlib import resources as _resources

import numpy as _np
from sklearn.utils import Bunch as _Bunch

__all__ = ["load_law_school", "load_old_faithful"]


def _load(name: str, source: str, as_frame: bool) -> _Bunch:
    header, *rows = (_resources.files(__name__) / f"{name}.csv").read_text().splitlines()
    names = header.split(",")
    data = _np.loadtxt(rows, delimiter=",")
    columns = dict(zip(names, data.T.copy(), strict=True))
    frame = None
    if as_frame:
        import pandas

        data = frame = pandas.DataFrame(columns)
    return _Bunch(data=data, frame=frame, feature_names=names, DESCR=source, **columns)


def load_law_school(*, as_frame: bool = False) -> _Bunch:
    """The mean admission test score and grade average of the 1973 entrants to 15 US law schools.

    From Efron and Tibshirani (1993), *An Introduction to the Bootstrap*, Table 3.1.

    Parameters
    ----------
    as_frame : bool, default=False
        Whether ``data`` is a pandas DataFrame.

    Returns
    -------
    sklearn.utils.Bunch
        ``data`` of shape (15, 2), its columns ``LSAT`` and ``GPA``, ``feature_names``, ``DESCR``,
        and ``frame`` (None unless `as_frame`).

    Examples
    --------
    >>> from skboot.datasets import load_law_school
    >>> load_law_school().data.shape
    (15, 2)
    """
    source = (
        "Mean LSAT and GPA at 15 US law schools. B. Efron and R. J. Tibshirani (1993), "
        "An Introduction to the Bootstrap, Table 3.1."
    )
    return _load("law_school", source, as_frame)


def load_old_faithful(*, as_frame: bool = False) -> _Bunch:
    """The lengths of 272 eruptions of the Old Faithful geyser, and the waits between them.

    From Azzalini and Bowman (1990), "A look at some data on the Old Faithful geyser",
    *Applied Statistics* 39, 357-365.

    Parameters
    ----------
    as_frame : bool, default=False
        Whether ``data`` is a pandas DataFrame.

    Returns
    -------
    sklearn.utils.Bunch
        ``data`` of shape (272, 2), its columns ``eruption_seconds`` and ``waiting_minutes``,
        ``feature_names``, ``DESCR``, and ``frame`` (None unless `as_frame`).

    Examples
    --------
    >>> from skboot.datasets import load_old_faithful
    >>> float(load_old_faithful().eruption_seconds.max())
    306.0
    """
    source = (
        "272 eruptions of Old Faithful. A. Azzalini and A. W. Bowman (1990), A look at some data "
        "on the Old Faithful geyser, Applied Statistics 39, 357-365."
    )
    return _load("old_faithful", source, as_frame)
