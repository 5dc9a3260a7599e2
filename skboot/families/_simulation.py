"""The parametric bootstrap of one column: simulate from the fit, and refit."""

import itertools
import math
from functools import cached_property, partial

import numpy as np
from scipy import special

from skboot._common.log import Log, gather_warnings
from skboot._common.memo import Entry
from skboot._common.typing import Array
from skboot._inference.jackknife import Jackknife
from skboot._inference.rule import Link
from skboot._kinds import REAL, Bounds
from skboot._sample import subkey, uniforms
from skboot.families._base import Seeds
from skboot.families._column import Column
from skboot.families._mechanism import MechanismFamily
from skboot.families._reference import on_grid, reference_value

FEWEST_TO_JUDGE = 20
"""With fewer replicates than this, their position relative to the truth is not checked."""
_NEIGHBOUR_STREAM = 1
_CALIBRATION_STREAM = 2
_NEIGHBOUR_RESAMPLES = 400
_MOST_DELETIONS = 200
_INNER_GRID = 4096


def robust_std(values: Array) -> Array:
    """A spread of each column that ignores outliers. For normal data it is close to the sd."""
    levels = np.linspace(0.05, 0.4, 8)
    found = np.full(values.shape[1], np.nan)
    for i, column in enumerate(values.T):
        finite = column[np.isfinite(column)]
        if len(finite):
            low, high = np.quantile(finite, [levels, 1 - levels])
            found[i] = (high - low).mean() / 1.65 or finite.std()
    return found


class Simulation:
    """The parametric bootstrap of one column.

    Its outputs are the statistic or, if there is none, the free parameters; and then the derived
    quantities.
    """

    def __init__(self, column: Column, size: int, log: Log) -> None:
        self.column = column
        self.family = column.family
        self.size = size
        self.n = len(column.x)
        family = self.family
        # A Mechanism's statistic is its fit.
        is_fit = isinstance(family, MechanismFamily) and family.free_names
        self.statistic = None if is_fit else column.statistic
        self.theta = column.estimate()
        self.derived = column.derived(self.theta)
        self.layout = column.layout(self.derived, self.statistic.layout if self.statistic else None)
        own = self.statistic.estimate if self.statistic else self.theta[0, family.free]
        self.n_own = len(own)
        self.estimate = column.memo.remember(
            Entry.ESTIMATE, lambda: np.r_[own, self.derived.estimate]
        )
        undefined = np.flatnonzero(~np.isfinite(self.estimate))
        if len(undefined):
            fitted = dict(zip(family.names, self.theta[0].tolist(), strict=True))
            raise ValueError(
                f"{self.layout.mention(undefined)} is not finite under the distribution fitted to "
                f"{column.place}, which has {fitted}. Derive a quantity that exists there, such "
                "as a quantile."
            )
        self.watch = column.watch(self.theta)
        self.replicates = column.memo.remember(Entry.REPLICATES, lambda: self._replicate(log))
        spreads = robust_std(self.replicates)
        if column.statistic:
            # A Mechanism's statistic may give the parameters in another order.
            scale = spreads[: len(own)] if self.statistic else spreads[: len(own)].min()
            self.watch.add(
                "statistic", partial(column.statistic, column.x[np.newaxis]), 1e-6 * scale
            )
        self.watch.add(
            "derived function", partial(self.derived, self.theta), 1e-6 * spreads[len(own) :]
        )
        limits = self.estimate.copy()
        if self.statistic:
            arguments = family, self.statistic, self.theta, spreads[: len(own)]
            limits[: len(own)] = column.memo.remember(
                Entry.REFERENCE, lambda: reference_value(*arguments)
            )
        self.is_settled = np.isfinite(limits)
        self.reference = np.where(self.is_settled, limits, self.estimate)

    def __getstate__(self) -> dict[str, object]:
        """Workers need the model, not the results."""
        names = ("family", "statistic", "derived", "theta", "n", "n_own", "reference")
        return {name: value for name, value in vars(self).items() if name in names}

    def _refit(self, seeds: Seeds, log: Log) -> Array:
        return self.family.refit(self.family.draw(seeds, self.theta, self.n, log), self.theta, log)

    def _measure(self, seeds: Seeds, log: Log) -> Array:
        assert self.statistic
        return self.statistic(self.family.draw(seeds, self.theta, self.n, log), log)

    def refits(self, log: Log | None = None) -> Array:
        """The refitted `theta` of each replicate. With a statistic it is computed on demand."""
        shape = self.size, len(self.family.names)
        return self.watch.remember(
            Entry.REFITS, lambda: self.column.run(self._refit, shape, log or Log())
        )

    def _of_parameters(self, theta: Array, log: Log) -> Array:
        return np.hstack([theta[:, self.family.free], self.column.derive(self.derived, theta, log)])

    def _replicate(self, log: Log) -> Array:
        if not self.statistic:
            return self._of_parameters(self.refits(log), log)
        values = self.column.run(self._measure, (self.size, self.n_own), log)
        if not self.derived.layout.size:
            return values
        return np.hstack([values, self.column.derive(self.derived, self.refits(log), log)])

    def _outputs(self, x: Array, start: Array, log: Log) -> Array:
        """All the outputs of any samples."""
        if self.statistic and not self.derived.layout.size:
            return self.statistic(x, log)
        theta = self.family.refit(x, start, log)
        own = self.statistic(x, log) if self.statistic else theta[:, self.family.free]
        return np.hstack([own, self.derived(theta, log)])

    def is_statistic(self, i: int) -> bool:
        return self.statistic is not None and i < self.n_own

    def is_parameter(self, i: int) -> bool:
        return self.statistic is None and i < self.n_own

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The estimate and the spread of its refits, on the unbounded scales."""
        with np.errstate(all="ignore"):  # Counts can put a refit at the end of its range.
            centre = self.family.unbounded(self.theta)
            refits = self.family.unbounded(self.refits())
            return centre, robust_std(refits)

    def bounds(self, i: int) -> Bounds:
        """The range of output i.

        A parameter's range is known. Any other output counts as non-negative, or as between 0 and
        1, if it stays so even for parameters that are far from the fit.
        """
        if self.is_parameter(i):
            return self.family.bounds[self.family.free_names[i]]
        low, high = self.watch.remember(Entry.EXTREMES, self._extremes)[:, i]
        return (0.0, 1.0 if high <= 1 else math.inf) if low >= 0 else REAL

    def _extremes(self) -> Array:
        centre, steps = self._steps
        log = Log()
        corners = np.array(list(itertools.product((-1, 1), repeat=min(len(steps), 6))))
        corners = np.resize(corners.T, (len(steps), len(corners))).T
        moves = np.vstack(
            [k * np.vstack([corners, np.eye(len(steps)), -np.eye(len(steps))]) for k in (3, 12)]
        )
        theta = self.family.bounded(centre + np.clip(moves * steps, -1e300, 1e300))
        with gather_warnings(log):
            own = theta[:, self.family.free]
            if self.statistic:
                own = self.statistic(
                    self.family.quantiles(uniforms(0, 0, len(theta), self.n), theta, log), log
                )
            values = np.vstack(
                [np.hstack([own, self.derived(theta, log)]), self.replicates, self.estimate]
            )
        return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])

    def link(self, i: int) -> Link:
        """The scale on which output i is studentized. A statistic keeps its own."""
        low, high = self.bounds(i)
        values = np.r_[self.replicates[:, i], self.estimate[i]]
        is_inside = not ((values <= low) | (values >= high)).any()
        return Link(low, high) if is_inside and not self.is_statistic(i) else Link()

    def is_astray(self, i: int) -> bool:
        """Whether a Mechanism's statistic misses parameter i, or does not rise with it."""
        if not (isinstance(self.family, MechanismFamily) and self.is_parameter(i)):
            return False
        if self.size < FEWEST_TO_JUDGE:
            return False
        return (
            self.is_far(i, self.link(i))
            or self.watch.remember(Entry.RESPONSES, self._responses)[i] < 0.1
        )

    def is_far(self, i: int, link: Link) -> bool:
        """Whether the truth is over three spreads from the middle of the replicates."""
        values = self.replicates[:, i]
        values = link.forward(values[~np.isnan(values)])
        if len(values) < FEWEST_TO_JUDGE:
            return False
        gap = abs(np.median(values) - link.forward(self.reference[i]))
        return bool(gap > 3 * robust_std(values[:, np.newaxis])[0])

    def _responses(self) -> Array:
        """The slope of each estimate in its own parameter, over two standard errors either way."""
        centre, steps = self._steps
        log = Log()
        u = uniforms(0, 0, FEWEST_TO_JUDGE, self.n)
        slopes = np.full(len(steps), np.nan)
        for i, move in enumerate(2 * np.diag(steps)):
            theta = self.family.bounded(centre + np.array([move, -move]))
            with gather_warnings(log):
                samples = (self.family.quantiles(u, row[np.newaxis], log) for row in theta)
                change = np.subtract(*(self.family.fit(x, None, log) for x in samples))
            found = (change / (theta[0] - theta[1]))[:, self.family.free[i]]
            if np.isfinite(found).any():  # Coarse data leave many samples as they were.
                slopes[i] = np.quantile(found[np.isfinite(found)], 0.9)
        return slopes

    def inverted(self, i: int) -> Array:
        """Output i at the parameters that the family's pivots give, for each replicate."""

        def compute() -> Array:
            theta = self.family.invert(self.theta, self.refits(), self.n)
            is_finite = np.isfinite(theta).all(axis=1, keepdims=True)
            more = self.column.derive(self.derived, np.where(is_finite, theta, np.nan), Log())
            return np.hstack([theta[:, self.family.free], more])

        shift = len(self.family.free) - self.n_own
        return self.watch.remember(Entry.INVERTED, compute)[:, i + shift]

    def relative_errors(self, i: int) -> Array:
        """The standard error of output i under each refit, over that under the estimate.

        Its logarithm is taken as linear in the unbounded parameters. The slopes come from
        simulating a step to either side of the estimate, with the same seeds.
        """
        slopes = self.watch.remember(Entry.ERROR_SLOPES, self._error_slopes)[:, i]
        with np.errstate(all="ignore"):  # A user's estimator can leave the parameters' range.
            moves = self.family.unbounded(self.refits()) - self._steps[0]
        return np.exp(np.where(slopes == 0, 0.0, moves * slopes).sum(axis=1))

    def _error_slopes(self) -> Array:
        centre, steps = self._steps
        key = subkey(self.column.key, _NEIGHBOUR_STREAM)
        links = [self.link(i) for i in range(self.layout.size)]

        def log_spread(theta: Array) -> Array:
            def simulate(seeds: Seeds, log: Log) -> Array:
                x = self.family.draw_smoothly(seeds, theta, self.n, log)
                return self._outputs(x, theta, log)

            shape = min(max(self.size // 10, 100), _NEIGHBOUR_RESAMPLES), len(links)
            values = self.column.run(simulate, shape, Log(), key=key).T
            scaled = [link.forward(v) for link, v in zip(links, values, strict=True)]
            return np.log(robust_std(np.column_stack(scaled)))

        above, below = [
            [log_spread(self.family.bounded(centre + side * move)) for move in np.diag(steps)]
            for side in (1, -1)
        ]
        return np.subtract(above, below).reshape(-1, len(links)) / (2 * steps[:, np.newaxis])

    def acceleration(self, i: int) -> float:
        """A sixth of the skewness of the score, or else of the jackknife's influences."""
        if self.family.has_score and not self.is_statistic(i):
            shift = len(self.family.free) - self.n_own
            found = self.watch.remember(Entry.SCORE_SKEWNESS, self._score_skewness)[i + shift]
            if np.isfinite(found):
                return float(found / 6)
        return float(self.watch.remember(Entry.JACKKNIFE_SKEWNESS, self._jackknife_skewness)[i] / 6)

    def _score_influences(self) -> tuple[Array, Array]:
        """The influence on each parameter and derived quantity of a grid of values; its weights.

        It is the score in the direction that is least favourable to that quantity.
        """
        family = self.family
        centre, steps = self._steps
        log = Log()
        z = np.linspace(-7, 7, 20_001 if family.is_discrete else 281)
        weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        theta = family.bounded(centre + 1e-3 * np.vstack([np.diag(steps), -np.diag(steps)]))
        with gather_warnings(log):
            x = family.quantiles(special.ndtr(z)[np.newaxis], self.theta, log)
            distribution = family.distribution(*theta.T[..., np.newaxis])
            log_density = distribution.logpmf if family.is_discrete else distribution.logpdf
            scores = np.subtract(*np.split(log_density(x), 2))
            slopes = np.subtract(*np.split(self._of_parameters(theta, log), 2))
        if not np.isfinite(scores).all():
            return np.full((len(z), slopes.shape[1]), np.nan), weights
        return scores.T @ np.linalg.pinv((scores * weights) @ scores.T) @ slopes, weights

    def _score_skewness(self) -> Array:
        along, weights = self._score_influences()
        along /= np.abs(along).max(axis=0)
        return weights @ along**3 / (weights @ along**2) ** 1.5 / math.sqrt(self.n)

    def _jackknife_skewness(self) -> Array:
        return 6 * np.array([self._deleted.acceleration(i) for i in range(self.layout.size)])

    def jackknife(self) -> Jackknife:
        """Values from which a function of the outputs gets its `acceleration`."""
        if self.family.has_score and not self.statistic:
            influences, weights = self._score_influences()
            if np.isfinite(influences).all():  # A small step, so that the function is linear.
                values = self.estimate - 1e-5 * influences / self.n
                return Jackknife.of_units(values, weights * self.n, np.array([0, len(values)]))
        return self._deleted

    @cached_property
    def _deleted(self) -> Jackknife:
        """Large samples lose equal groups of rows, dealt at random but always alike."""
        x = self.column.x
        count = min(self.n, _MOST_DELETIONS)
        groups = np.random.default_rng(0).permutation(self.n)[: self.n // count * count]
        groups = groups.reshape(count, -1)

        def without(seeds: Seeds, log: Log) -> Array:
            rows = [np.delete(x, group) for group in groups[seeds.start : seeds.stop]]
            return self._outputs(np.array(rows), self.theta, log)

        with self.watch.counting("bca") as log:
            values = log.count(self.column.run(without, (count, self.layout.size), log))
        return Jackknife.of_units(values, np.ones(count), np.array([0, count]))

    def levels(self, i: int) -> Array:
        """The level of the truth among replicates simulated from each of the first refits."""
        return self.watch.remember(Entry.CALIBRATION_LEVELS, self._levels)[:, i]

    @property
    def calibration_sizes(self) -> tuple[int, int]:
        """How many refits are simulated from, and how many times each."""
        is_quick = self.family.compiled and (self.statistic is None or self.statistic.compiled)
        outer, inner = (2000, 999) if is_quick else (1000, 199)
        return min(self.size, outer), min(max(self.size // 5, 99), inner)

    def _levels(self) -> Array:
        outer, inner = self.calibration_sizes
        refits = self.refits()[:outer]
        targets = np.tile(self.reference, (outer, 1))
        slack = 1e-9 * robust_std(self.replicates)
        if self.statistic:  # Each inner interval is shifted, as the outer one is.
            statistic = self.statistic
            own = slice(self.n_own)
            size = self.n * -(-_INNER_GRID // self.n)
            base = on_grid(self.family, statistic, self.theta, size)

            def limits(seeds: Seeds, log: Log) -> Array:
                return on_grid(self.family, statistic, refits[seeds.start : seeds.stop], size)

            moved = self.column.run(limits, (outer, self.n_own), Log(), block=16) - base
            shifts = self.replicates[:outer, own] - self.reference[own] - moved
            is_tied = self.family.is_discrete & (np.abs(shifts) < 1e7 * slack[own])
            targets[:, own] -= np.where(is_tied, 0.0, shifts)

        def level(seeds: Seeds, log: Log) -> Array:
            b = seeds.start
            block = max(1, (1 << 18) // self.n)
            parts = []
            theta = refits[b : b + 1]
            if np.isnan(theta).any():
                return np.full((1, len(slack)), np.nan)
            for first in range(b * inner, (b + 1) * inner, block):
                some = Seeds(seeds.key, first, min(first + block, (b + 1) * inner))
                parts.append(self._outputs(self.family.draw(some, theta, self.n, log), theta, log))
            gaps = log.count(np.concatenate(parts)) - targets[b]
            count = (gaps == gaps).sum(axis=0)
            below = (gaps < -slack).sum(axis=0)
            middle = (below + (gaps <= slack).sum(axis=0)) / 2
            return np.where(count > 0, (middle + 0.5) / (count + 1), np.nan)[np.newaxis]

        key = subkey(self.column.key, _CALIBRATION_STREAM)
        with self.watch.counting("calibrated") as log:
            return self.column.run(level, (outer, len(slack)), log, key=key, block=1)
