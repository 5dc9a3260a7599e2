"""Schemes that keep runs of consecutive rows together, for time series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from skboot._common.checks import check_integer, is_real
from skboot._common.memo import Entry
from skboot._common.typing import Array, Container
from skboot._findings import Finding, report
from skboot._kernels.stream import draw_blocks
from skboot._sample import Batch, Dependence, IndexBatch, Sample, containers, make_key
from skboot.schemes import _deletions
from skboot.schemes._base import Scheme
from skboot.schemes._block_length import optimal_block_length
from skboot.schemes._deletions import Deletions
from skboot.schemes._design import Context, Design, Draws, batch_limit


@dataclass(frozen=True)
class _Serial(Design):
    """Resamples of `size` rows in runs of `length`, on average if `geometric`."""

    key: int
    n: int
    size: int
    length: float
    wraps: bool
    geometric: bool
    limit: int = 1
    dependence: Dependence = Dependence.SERIAL

    @property
    def block_length(self) -> float:
        return self.length

    @property
    def block(self) -> int:
        return self.limit

    def draw(self, start: int, stop: int) -> Batch:
        length = float(self.length)
        out = np.empty((stop - start, self.size), np.uint32)
        n_starts = self.n if self.wraps else self.n - int(length) + 1
        replicates = np.arange(start, stop)
        draw_blocks(np.uint64(self.key), replicates, self.n, n_starts, length, self.geometric, out)
        return IndexBatch(out, self.n)

    def nested(self, key: int) -> Draws | None:
        return replace(self, key=key, n=self.size) if self.size > self.length else None

    def deletions(self, sample: Sample, n_groups: int | None) -> list[Deletions]:
        if self.length > 1:
            return [_deletions.of_runs(sample, self.length, n_groups or _deletions.MOST_GROUPS)]
        return super().deletions(sample, n_groups)


@dataclass(frozen=True)
class _Blocks(Scheme):
    block_length: float | None = None
    _wraps: ClassVar[bool] = True
    _geometric: ClassVar[bool] = False

    def __post_init__(self) -> None:
        length = self.block_length
        if length is not None and not self._geometric:
            check_integer("block_length", length, 1)
        elif length is not None and not (is_real(length) and 1 <= length < math.inf):
            raise ValueError(f"block_length must be 1 or more; got {length!r}.")

    def draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        """The rows of one resample. It needs a `block_length`, since it does not see the data."""
        if self.block_length is None or self.block_length > n:
            raise ValueError(f"draw needs a block_length from 1 to {n}; got {self.block_length}.")
        design = _Serial(make_key(rng), n, size, self.block_length, self._wraps, self._geometric)
        return design.draw(0, 1).indices[0].astype(np.intp)

    def _bind(self, context: Context) -> Design:
        if type(self).draw is not _Blocks.draw:
            return super()._bind(context)
        sample = context.sample
        self._check_plain(sample)
        n = sample.n_rows
        length = self.block_length or context.remember(
            Entry.BLOCK_LENGTH, lambda: self._chosen_length(context.read())
        )
        if length >= n:
            raise ValueError(f"block_length={length} must be less than the {n} rows of the data.")
        if n / length < 5:
            report([Finding("few_blocks", None, n / length, {"n": n, "length": length})])
        return _Serial(
            key=context.key,
            n=n,
            size=sample.n_draws,
            length=length,
            wraps=self._wraps,
            geometric=self._geometric,
            limit=batch_limit(sample),
            dependence=Dependence.of(sample) | Dependence.SERIAL,
        )

    def _chosen_length(self, tables: Sequence[Container]) -> float:
        """The longest that any numeric column of the `tables` asks for."""
        columns = (
            c for table in tables for c in containers.columns(table) if c.dtype.kind in "biuf"
        )
        series = [s for s in (c[np.isfinite(c)].astype(float) for c in columns) if len(s) > 1]
        if not series:
            raise ValueError(
                f"There is no numeric column to choose a block length from. Give one: "
                f"{type(self).__name__}(block_length=...)."
            )
        length = max(1.0, *(optimal_block_length(s, self._geometric) for s in series))
        return length if self._geometric else math.ceil(length)


@dataclass(frozen=True)
class MovingBlock(_Blocks):
    """Blocks of equal length that lie within the series. Its name is ``"moving_block"``.

    Parameters
    ----------
    block_length : int, optional
        By default the longest that Politis and White's rule gives for any numeric column that
        the statistic reads.
    """

    _wraps: ClassVar[bool] = False


@dataclass(frozen=True)
class CircularBlock(_Blocks):
    """Blocks of equal length that wrap around the end. Its name is ``"circular_block"``.

    Parameters
    ----------
    block_length : int, optional
        By default the longest that Politis and White's rule gives for any numeric column that
        the statistic reads.
    """


@dataclass(frozen=True)
class Stationary(_Blocks):
    """Blocks of geometric length that wrap around the end. Its name is ``"stationary"``.

    Parameters
    ----------
    block_length : float, optional
        The mean length. By default the longest that Politis and White's rule gives for any
        numeric column that the statistic reads.
    """

    _geometric: ClassVar[bool] = True
