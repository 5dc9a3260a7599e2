"""One column of the data with its family, and the running of its replicates in blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log
from skboot._common.memo import Entry, Memo
from skboot._common.typing import Array
from skboot._resampling.run import InBlocks, collect
from skboot._running.parallel import Runner
from skboot._running.watch import Watch
from skboot.families._base import Family, Seeds, seed_grid
from skboot.families._derived import Derived
from skboot.families._mechanism import MechanismFamily
from skboot.families._rows import RowStatistic
from skboot.statistics._base import Options

_CELLS = 1 << 16
_DERIVED_BLOCK = 4096
_PYTHON_BLOCK = 512
_WATCHED = 64


@dataclass(frozen=True)
class Column:
    """One column of the data, with its family and the settings of the fit."""

    x: Array
    place: str
    """How messages refer to it."""
    family: Family
    statistic: RowStatistic | None
    functions: dict[str, Callable[[Any], Any]]
    options: Options
    key: int
    runner: Runner
    memo: Memo

    @property
    def n_observed(self) -> int:
        """The rows that are not censored."""
        return int((~self.x["is_censored"]).sum()) if self.x.dtype.names else len(self.x)

    def estimate(self) -> Array:
        if not self.family.free_names:
            return self.family.held[np.newaxis]
        return self.memo.remember(Entry.FIT, lambda: self.family.estimate(self.x, self.place))

    def watch(self, theta: Array) -> Watch:
        """A new `Watch`. For a Mechanism it checks the data that the function gives at `theta`."""
        watch = Watch(self.memo)

        def sample(log: Log) -> Array:
            return self.family.quantiles(seed_grid(len(self.x)), theta, log)[:, :_WATCHED]

        if isinstance(self.family, MechanismFamily):
            watch.add("Mechanism", sample, 1e-6 * self.x.std())
        return watch

    def run(
        self,
        function: Callable[[Seeds, Log], Array],
        shape: tuple[int, ...],
        log: Log,
        *,
        key: int | None = None,
        block: int | None = None,
    ) -> Array:
        """Fill an array of `shape`, with a row for each replicate."""
        is_quick = self.statistic is None or self.statistic.compiled
        block = block or max(1, min(_CELLS // len(self.x), _CELLS if is_quick else _PYTHON_BLOCK))
        stream = self.key if key is None else key
        task = InBlocks(lambda a, b, log: function(Seeds(stream, a, b), log), block)
        # Chunks are whole blocks, because rounding may depend on what shares a block.
        return collect(task, shape, self.runner, log, is_quick and self.family.compiled, block)

    def derived(self, theta: Array) -> Derived:
        return Derived(self.functions, self.family, theta, self.options)

    def derive(self, derived: Derived, theta: Array, log: Log) -> Array:
        """The derived quantities of each row of `theta`."""
        shape = len(theta), derived.layout.size
        if not derived.layout.size:
            return np.empty(shape)
        task = InBlocks(lambda a, b, log: derived(theta[a:b], log), _DERIVED_BLOCK)
        return collect(task, shape, self.runner, log, False, _DERIVED_BLOCK)

    def layout(self, derived: Derived, first: Layout | None = None) -> Layout:
        """The outputs `first`, by default the free parameters, and then the derived ones."""
        names = self.family.free_names
        first = first or (Layout.vector(names) if len(names) > 1 else Layout.scalar(names[0]))
        repeated = sorted(set(first.names) & set(derived.layout.names))
        if repeated:
            raise ValueError(f"derived repeats the name {repeated[0]!r} of an output. Rename it.")
        return Layout.flat(first.keys + derived.layout.keys) if derived.layout.size else first


def side_by_side(layouts: Sequence[Layout], labels: Sequence[str] | None) -> Layout:
    """The layout of all the columns' outputs. `labels` is None for a 1-D X."""
    if labels is None:
        return layouts[0]
    keys = [key for one, label in zip(layouts, labels, strict=True) for key in one.under(label)]
    if len({layout.shape for layout in layouts}) > 1:
        return Layout.flat(keys)
    return Layout((len(labels), *layouts[0].shape), tuple(keys))
