"""A statistic of some of the columns of X."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from skboot._common.typing import Container
from skboot._sample import Sample, columns, containers
from skboot._sample.missing import ColumnsRead
from skboot.statistics._base import Evaluator, Options, Statistic
from skboot.statistics._builtin import ColumnStatistic
from skboot.statistics._callable import Function
from skboot.statistics._composite import Comparison, WithStandardError
from skboot.statistics._means import FromMeans
from skboot.statistics._resolve import as_statistic, is_well_known


@dataclass(frozen=True)
class Columns(Statistic):
    """A statistic of one column of X, or of a list of them.

    When every statistic of a fit is one of these, the columns that none names are not checked for
    missing values.

    Parameters
    ----------
    statistic : str, callable, dict or estimator
        Any statistic.
    columns : str, int or list of them
        Names, or positions in X as it was given. One column reaches the statistic as 1-D, and a
        list as a table in that order.

    Examples
    --------
    >>> import pandas as pd
    >>> from skboot import MonteCarloBootstrap
    >>> from skboot.statistics import Columns
    >>> ads = pd.DataFrame({"clicks": [1, 0, 3, 2], "views": [10, 5, 20, 15]})
    >>> metrics = {"views": Columns("mean", "views"), "ctr": Columns("ratio", ["clicks", "views"])}
    >>> MonteCarloBootstrap(metrics).fit(ads).estimate_.tolist()
    [12.5, 0.12]
    """

    statistic: Any
    columns: Any

    def __post_init__(self) -> None:
        as_statistic(self.statistic)
        if not isinstance(self.columns, Hashable) or isinstance(self.columns, range):
            object.__setattr__(self, "columns", list(self.columns))
            if not self.columns:
                raise ValueError("columns is empty. Name at least one.")

    def _takes_y(self, shape: tuple[int, ...]) -> bool:
        width = (len(self.columns),) if isinstance(self.columns, list) else ()
        return as_statistic(self.statistic)._takes_y((shape[0], *width))

    def _takes_copies(self) -> bool:
        return as_statistic(self.statistic)._takes_copies()

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        def view(sample: Sample) -> Sample:
            return replace(sample, X=columns.select(sample.X, self.columns, "Columns"))

        whole = options.whole and options.whole.seen(id(self), view)
        peers = tuple(peer.seen(id(self), view) for peer in options.peers)
        options = replace(options, whole=whole, peers=peers)
        return as_statistic(self.statistic)._bind(list(map(view, samples)), options)


def leaf_statistics(given: Any) -> list[Any]:
    """The statistics inside any dicts, comparisons and `WithStandardError` of `given`."""
    if isinstance(given, Mapping):
        return [leaf for member in given.values() for leaf in leaf_statistics(member)]
    if isinstance(given, WithStandardError):
        return leaf_statistics(given.statistic) + leaf_statistics(given.standard_error)
    return leaf_statistics(given.statistic) if isinstance(given, Comparison) else [given]


def _chooses_columns(leaf: Any) -> bool:
    """Whether a statistic picks its own columns, as a user's function does."""
    is_function = isinstance(as_statistic(leaf), Function) and not is_well_known(leaf)
    return is_function or isinstance(leaf, Columns | FromMeans)


def hide(
    given: Any, tables: Sequence[Container], named: Sequence[Mapping[str, list[Hashable]]]
) -> tuple[Any, list[Container]]:
    """The statistic and each sample's X, such that built-ins and models see no `named` column.

    A function sees all but y's, from which a model that it fits would learn the answer.
    """
    hidden = [name for one in named for names in one.values() for name in names]
    targets = [name for one in named for name in one.get("y", ())]
    if not hidden:
        return given, list(tables)

    def hiding(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {label: hiding(member) for label, member in given.items()}
        if isinstance(given, WithStandardError):
            return WithStandardError(hiding(given.statistic), hiding(given.standard_error))
        if isinstance(given, Comparison):
            return replace(given, statistic=hiding(given.statistic))
        if not _chooses_columns(given):
            return Columns(given, columns.others(tables[0], hidden))
        if targets and not isinstance(given, Columns):
            return Columns(given, columns.others(tables[0], targets))
        return given

    def without_hidden(X: Container) -> Container:
        if not set(hidden) & set(containers.column_names(X) or ()):
            return X
        return columns.select(X, columns.others(X, hidden), "fit")

    if any(map(_chooses_columns, leaf_statistics(given))):
        return hiding(given), list(tables)
    return given, list(map(without_hidden, tables))


def _readers(given: Any, X: Container, positions: list[int] | None) -> Iterator[ColumnsRead]:
    """`positions` are those in X of the columns that `given` gets, if ``Columns`` chose them."""
    for leaf in leaf_statistics(given):
        if isinstance(leaf, Columns):
            names = leaf.columns if isinstance(leaf.columns, list) else [leaf.columns]
            seen = X if positions is None else columns.at(X, positions)
            chosen = [columns.position(seen, name, "Columns") for name in names]
            inner = chosen if positions is None else [positions[j] for j in chosen]
            yield from _readers(leaf.statistic, X, inner)
            continue
        may_skip_columns = positions is None and _chooses_columns(leaf)
        is_columnwise = isinstance(as_statistic(leaf), ColumnStatistic)
        yield ColumnsRead(positions, needs_all=not (may_skip_columns or is_columnwise))


def read_by(given: Any, X: Container) -> list[ColumnsRead]:
    """For each member of the statistic, the columns of X that it may read."""
    return list(_readers(given, X, None))
