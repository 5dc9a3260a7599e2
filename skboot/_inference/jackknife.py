"""Jackknife values, and what interval methods take from them.

A *piece* is what one deletion removes: a row, a cluster, or a group of them. The *influence value*
of a piece is its part of the estimate's error, such as ``(x - mean) / n`` for a mean.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skboot._common.typing import Array
from skboot._inference.influences import (
    StratumSums,
    cosine_variance,
    cosines_for,
    hill_index,
    is_two_tailed,
)
from skboot._inference.ties import EPS

_NOISE_OF_JOINS = 1.5
"""The factor by which joining rows across deletions is taken to inflate a standard error."""
_FEWEST_RUNS = 12
"""An output that depends on only a part of a series needs this many runs for a cosine variance."""
_FEW_DEGREES = 100
"""Dominant pieces and heavy tails are looked for only up to this many degrees of freedom."""


class JackknifeSummary(NamedTuple):
    """The jackknife's standard error for one output, and the shape of its influence values."""

    error: float = 0.0
    """The standard error. It is 0 if the jackknife shows no variation."""
    df: float = math.inf
    """Satterthwaite's degrees of freedom of that standard error: few if few pieces dominate."""
    skewness: float = 0.0
    """The skewness of the estimate, which is six times BCa's acceleration."""
    bias: float = 0.0
    """The jackknife's estimate of bias, in the output's units."""
    n_pieces: float = 0
    top_share: float = 0.0
    """The share of the variance that is due to the two most influential pieces."""
    tail_index: float = 0.0
    """Hill's index of continuous, kurtotic influences, else 0. Above 1/2 they have no variance."""
    is_two_tailed: bool = False
    """Whether the influences are kurtotic on both sides, as between two similar skewed groups."""
    pseudo_range: tuple[float, float] = (-math.inf, math.inf)
    """How far the most extreme pseudo-values lie from the estimate. For a mean they are rows."""
    n_moving: float = math.inf
    """The number of pieces that the output depends on."""
    welch_df: float = math.inf
    """The degrees of freedom if the pieces of each stratum were normal."""
    is_sampled: bool = False
    """Whether `error` is taken from the replicates."""


STRATUM = np.dtype(
    [
        ("is_unbiased", bool),  # Whether its resamples have the unbiased variance.
        ("fraction", float),  # The share of its population that was sampled.
        ("absent", float),  # The copies of its last piece, if that stands for units with no effect.
        ("way", int),  # Two-way clusters are three strata: 1 and 2 of clusters, and 3 of cells.
        ("is_pooled", bool),  # Whether the statistic pools it with the other strata.
    ]
)
"""What the jackknife must know of the way that a stratum was drawn."""

_NOT_SAMPLED = 1e12
"""The number of absent units that stands for the infinite population of a Poisson sample."""


class Jackknife(NamedTuple):
    """The values of some outputs when each piece of the data is deleted in turn.

    The pieces are sorted by stratum. Independent samples are treated as further strata.
    """

    values: Array
    """Shape (n_pieces, n_outputs)."""
    copies: Array
    """The number of identical pieces that each row of `values` stands for."""
    strata: Array
    """Stratum c holds the pieces ``strata[c]:strata[c + 1]``."""
    sizes: Array
    """The number of units in each stratum if its pieces are groups of units, and otherwise 0."""
    n_merged: Array
    """How many of the design's strata each stratum stands for."""
    design: Array = np.zeros(0, STRATUM)
    """A record of the type `STRATUM` for each stratum. Empty stands for all zeros."""

    @classmethod
    def of_units(cls, values: Array, copies: Array, strata: Array) -> "Jackknife":
        """A jackknife whose pieces are single units."""
        return cls(values, copies, strata, np.zeros(len(strata) - 1), np.ones(len(strata) - 1))

    @classmethod
    def join(cls, samples: Sequence["Jackknife"]) -> "Jackknife":
        """Combine the jackknives of the same outputs on independent samples."""
        if len(samples) == 1:
            return samples[0]
        filled = (one._replace(design=one.drawn) for one in samples)
        values, copies, _, sizes, n_merged, design = map(np.concatenate, zip(*filled, strict=True))
        lengths = np.concatenate([np.diff(one.strata) for one in samples])
        return cls(values, copies, np.r_[0, lengths.cumsum()], sizes, n_merged, design)

    @classmethod
    def side_by_side(cls, samples: Sequence["Jackknife"], estimate: Array) -> "Jackknife":
        """Combine the jackknives of samples that each have outputs of their own.

        A deletion from one sample leaves the outputs of the others at their `estimate`.
        """
        if len(samples) == 1:
            return samples[0]
        widened = []
        start = 0
        for one in samples:
            values = np.tile(estimate, (len(one.values), 1))
            values[:, start : start + one.values.shape[1]] = one.values
            widened.append(one._replace(values=values))
            start += one.values.shape[1]
        return cls.join(widened)

    def select(self, outputs: Sequence[int]) -> "Jackknife":
        is_all = list(outputs) == list(range(self.values.shape[1]))
        return self if is_all else self._replace(values=self.values[:, outputs])

    @property
    def is_grouped(self) -> bool:
        return bool(self.sizes.any())

    @property
    def drawn(self) -> Array:
        """The `design`, with a record for each stratum even if it was left empty."""
        return self.design if len(self.design) else np.zeros(len(self.sizes), STRATUM)

    def marked(self, **fields: Array | float) -> "Jackknife":
        """A copy with new values in some `fields` of the `design`."""
        design = self.drawn.copy()
        for name, values in fields.items():
            design[name] = values
        return self._replace(design=design)

    def with_absent(self, estimate: Array, absent: Array | None = None) -> "Jackknife":
        """A copy with one more piece in each stratum, for units that do not affect the `estimate`.

        `absent` counts those units, such as the ones outside a domain. By default they are the
        countless units that a sample of random size might have held, which has the effect that the
        influence values are not centred.
        """
        absent = np.full(len(self.sizes), _NOT_SAMPLED) if absent is None else absent
        ends = self.strata[1:]
        return self.marked(absent=absent)._replace(
            values=np.insert(self.values, ends, estimate, axis=0),
            copies=np.insert(self.copies.astype(float), ends, absent),
            strata=self.strata + np.arange(len(self.strata)),
        )

    def influences(self, j: int) -> tuple[Array, Array]:
        """The influence value of each piece on output j, and its number of copies.

        A piece has 0 copies if the statistic fails without it. In a finite population the values
        are scaled by √(1 - f), where f is the sampling fraction.
        """
        values = self.values[:, j]
        starts = self.strata[:-1]
        lengths = np.diff(self.strata)
        known = np.isfinite(values)
        copies = np.where(known, self.copies, 0.0)
        offsets = np.where(known, values, np.nan)
        origins = np.fmin.reduceat(offsets, starts)
        offsets -= origins.repeat(lengths)  # In place, as there may be millions of pieces.
        offsets[~known] = 0.0
        if not (np.maximum.reduceat(offsets, starts) > 16 * EPS * np.abs(origins)).any():
            return np.zeros(len(values)), copies
        n = np.maximum(np.add.reduceat(copies, starts), 1)
        offsets -= (np.add.reduceat(copies * offsets, starts) / n).repeat(lengths)
        # A deletion gives the other rows more weight: those of its stratum, or of all if pooled.
        n = np.where(self.drawn["is_pooled"], n.sum(), n)
        offsets *= ((1 - n) / n * np.sqrt(1 - self.drawn["fraction"])).repeat(lengths)
        offsets[~known] = 0.0
        return offsets, copies

    def degrees_of_freedom(self, j: int) -> tuple[float, float]:
        """The degrees of freedom, and the factor by which the bootstrap's variance is short.

        The degrees of freedom are Welch and Satterthwaite's, over the strata. For a single stratum
        of n units the two numbers are n - 1 and n / (n - 1).
        """
        if self.drawn["way"].any():
            df = self._two_way_summary(j).df
            return df, 1 + 1 / df
        influences, copies = self.influences(j)
        starts = self.strata[:-1]
        u = np.divide(influences, np.abs(influences).max() or 1.0, out=influences)
        present = np.add.reduceat(copies, starts) - self.drawn["absent"]
        present = np.where(self.sizes > 0, self.sizes, present)
        n = present + self.drawn["absent"]
        varies = (n > self.n_merged) & (self.drawn["fraction"] < 1)
        plug_in = np.add.reduceat(copies * u * u, starts)
        if not plug_in.any():  # Nothing varies, so assume equal variances in the strata.
            plug_in = (n - self.n_merged) / n**2
        if not plug_in[varies].any():
            return math.inf, 1.0
        plug_in = plug_in[varies]
        unbiased = plug_in * n[varies] / (n - self.n_merged)[varies]
        free = np.maximum(present - self.n_merged, 1)[varies]
        drawn = np.where(self.drawn["is_unbiased"][varies], unbiased, plug_in)
        return self._combined_df(unbiased, free), unbiased.sum() / drawn.sum()

    def _combined_df(self, variances: Array, df: Array) -> float:
        """Satterthwaite's degrees of freedom for a sum of the strata's variances.

        From many strata of two they come out at a third of the truth, since a squared variance is
        biased. So a survey gets Welch's (1947) form, which allows for that.
        """
        plain = variances.sum() ** 2 / (variances**2 / df).sum()
        if len(df) == 1 or not self.drawn["is_unbiased"].any():
            return plain
        return min(variances.sum() ** 2 / (variances**2 / (df + 2)).sum() - 2, df.sum())

    def acceleration(self, j: int) -> float:
        """BCa's acceleration: a sixth of the estimate's skewness, or 0 if nothing varies."""
        influences, copies = self.influences(j)
        influences[(self.drawn["way"] == 3).repeat(np.diff(self.strata))] = 0.0
        if not influences.any():
            return 0.0
        u = np.divide(influences, np.abs(influences).max(), out=influences)
        return self._skewness(u, copies * u * u) / 6

    def _skewness(self, u: Array, squares: Array) -> float:
        """The skewness of the sum of the influences `u`, as it acts on Student's statistic.

        In a finite population that statistic's quantile t moves in proportion to ``((2 - f) t² + 1
        - 2 f) / √(1 - f)``, in place of ``2 t² + 1`` (Sugden, Smith and Jones 2000). Each stratum
        is weighted by the ratio of the two at t = 2.
        """
        fractions = self.drawn["fraction"]
        cubes = np.add.reduceat(squares * u, self.strata[:-1])
        factors = (1 - 2 * fractions / 3) / np.sqrt(np.where(fractions < 1, 1 - fractions, 1))
        return float((factors * cubes).sum() / squares.sum() ** 1.5)

    def _two_way_summary(self, j: int) -> JackknifeSummary:
        """The summary under two-way clustering, whose variance is ``max(V1 + V2 - V12, V1, V2)``.

        The degrees of freedom are the smaller number of clusters, minus 1.

        MacKinnon, Nielsen and Webb (2024), Jackknife inference with two-way clustering.
        """
        influences, copies = self.influences(j)
        unit = np.abs(influences).max()
        if not unit:
            return JackknifeSummary()
        starts = self.strata[:-1]
        n = np.add.reduceat(copies, starts)
        free = np.where(n > 1, n - 1, np.inf)
        variances = np.add.reduceat(copies * (influences / unit) ** 2, starts) * n / free
        for c in np.flatnonzero(self.drawn["way"] == 1):
            first, second, cells = variances[c : c + 3]
            variances[c : c + 3] = max(first + second - cells, first, second), 0, 0
            free[c] = free[c : c + 2].min()
        total = variances.sum()
        df = total**2 / (variances**2 / free).sum() if total else math.inf
        return JackknifeSummary(unit * math.sqrt(total), df, n_pieces=df + 1, welch_df=df)

    def stratified_summary(self, j: int, estimate: float, sd: float) -> JackknifeSummary:
        """The summary of an output that may pool the strata, as a mean of all the rows does.

        The same jackknife values imply a larger standard error for such an output than for a
        difference of the strata's means: twice as large with two units in each stratum. The reading
        that is nearer to the bootstrap's standard error `sd` is taken.
        """
        apart = self.summary(j, estimate)
        pooled = self.marked(is_pooled=True).summary(j, estimate)
        unbiased = sd * math.sqrt(self.degrees_of_freedom(j)[1])
        if not unbiased > math.sqrt(apart.error) * math.sqrt(pooled.error):
            return apart
        # A few groups from each set of strata give a noisier error than the replicates do.
        return pooled._replace(error=unbiased, is_sampled=True) if self.is_grouped else pooled

    def summary(self, j: int, estimate: float) -> JackknifeSummary:
        """The standard error, degrees of freedom, skewness, bias and tails of output j."""
        if self.drawn["way"].any():
            return self._two_way_summary(j)
        influences, copies = self.influences(j)
        unit = np.abs(influences).max()
        if not unit:
            return JackknifeSummary()
        starts = self.strata[:-1]
        u = influences / unit  # At most 1 in size, so that its powers cannot overflow.
        squares = copies * u * u
        n = np.add.reduceat(copies, starts)
        second = np.add.reduceat(squares, starts)
        fourth = np.add.reduceat(squares * u * u, starts)
        shifts = copies * np.where(copies > 0, self.values[:, j] - estimate, 0.0)
        retained = (1 - 1 / n.clip(1)) * (1 - self.drawn["fraction"])
        bias = (np.add.reduceat(shifts, starts) * retained).sum()

        # From here on only the pieces that are present count.
        copies[self.strata[1:] - 1] -= self.drawn["absent"]
        present = np.add.reduceat(copies, starts)
        # The mean of a subgroup depends only on its own rows. A total depends on its zeros too.
        is_total = abs(bias) > unit * math.sqrt(second.sum()) / 2
        is_moving = is_total | (np.abs(shifts) > 1e-9 * unit)
        n_moving = np.add.reduceat(copies * is_moving, starts)

        varying = np.flatnonzero(second > 0)
        sums = StratumSums(n[varying], present[varying], second[varying], fourth[varying])
        variances = sums.variances
        summary = JackknifeSummary(
            error=unit * math.sqrt(variances.sum()),
            df=self._combined_df(variances, sums.df),
            skewness=self._skewness(u, squares),
            bias=bias,
            n_pieces=copies.sum(),
            n_moving=n_moving.sum(),
            pseudo_range=self._pseudo_range(u, unit, copies, present),
            welch_df=self._combined_df(variances, (n_moving[varying] - 1).clip(1)),
        )
        if summary.df > _FEW_DEGREES:
            return summary

        top_two = np.sort((u * u).repeat(copies.clip(max=2).astype(int)))[-2:]
        # Strata have different scales, so the tail index comes from the one with most variance.
        c = int(variances.argmax())
        return summary._replace(
            top_share=top_two.sum() / second.sum(),
            is_two_tailed=is_two_tailed(u, copies),
            tail_index=self._tail_index(u, copies, varying[c]) if sums.is_kurtotic(c) else 0.0,
        )

    def _pseudo_range(
        self, u: Array, unit: float, copies: Array, present: Array
    ) -> tuple[float, float]:
        """The least and the greatest pseudo-value, minus the estimate.

        These are the changes in the output if every piece had the most extreme influence value
        ``unit * u`` of its stratum. `present` counts the pieces of each stratum.
        """
        if self.drawn["is_pooled"].any():
            return unit * present.sum() * u.min(), unit * present.sum() * u.max()
        starts = self.strata[:-1]
        # Uncentred influences, as of a total of random size, may also all be taken away.
        sums = np.add.reduceat(copies * u, starts) * (self.drawn["absent"] > 0)
        least = present * np.minimum.reduceat(u, starts) - sums.clip(min=0)
        greatest = present * np.maximum.reduceat(u, starts) - sums.clip(max=0)
        return unit * least.sum(), unit * greatest.sum()

    def _tail_index(self, u: Array, copies: Array, c: int) -> float:
        """Hill's index of the influence values in stratum c, each counted at most twice."""
        own = slice(self.strata[c], self.strata[c + 1])
        return hill_index(u[own].repeat(copies[own].clip(max=2).astype(int)))

    def serial_summary(self, j: int, n_rows: int, estimate: float, sd: float) -> JackknifeSummary:
        """The summary for pieces in order of time, with the standard error of `cosine_variance`.

        `n_rows` is the length of the series, and `sd` is the bootstrap's standard error.
        """
        # An output of one period, such as a level of `by`, is a series of that length.
        moved = np.flatnonzero(~np.isclose(self.values[:, j], estimate, 1e-13, 0))
        influences = self.influences(j)[0][moved[0] : moved[-1] + 1] if len(moved) else moved
        unit = np.abs(influences).max(initial=0)
        m = len(influences)
        if not unit or m < min(_FEWEST_RUNS, len(self.values) / 2):
            return JackknifeSummary()
        df = min(cosines_for(n_rows), max(m // 2, 1))
        variance = cosine_variance(influences / unit, df)
        error = unit * math.sqrt(variance) * m / (m - 1)
        # Each deletion joins two rows, which shifts a statistic of neighbours and adds noise to it.
        bias = (len(self.values) - 1) * abs(np.nanmean(self.values[:, j]) - estimate)
        if bias > sd:
            error = max(sd, error / _NOISE_OF_JOINS)
        return JackknifeSummary(error, df, 6 * self.acceleration(j), welch_df=df)
