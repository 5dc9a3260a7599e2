"""A statistic for each model's predictions, and within each level of ``by``."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skboot._common.layout import Key, Layout
from skboot._common.log import Log
from skboot._common.typing import Array, Container
from skboot._running.calls import attempt
from skboot._sample import Sample
from skboot.statistics._base import Evaluator, Options, Statistic, Whole
from skboot.statistics._levels import Level, Levels, Undefined
from skboot.statistics._stack import Stack


def nested_layout(factors: Sequence[str], entries: Sequence[tuple[Key, Layout]]) -> Layout:
    """The outputs of each entry under its labels. A scalar adds no label of its own."""
    keys = tuple(labels + (key if one.shape else ()) for labels, one in entries for key in one.keys)
    inner = entries[0][1]
    factors = (*factors, *inner.factors)
    name = inner.common_name
    return replace(inner, shape=(len(keys),), keys=keys, factors=factors, statistic=name)


def _with_y(y: Container, sample: Sample) -> Sample:
    return replace(sample, y=sample.own_rows_of(y))


@dataclass(frozen=True)
class ByModel(Statistic):
    """`predictions` have a row for each row of the caller's data."""

    statistic: Statistic
    predictions: Mapping[Hashable, Container]

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        members = []
        for y in self.predictions.values():
            view = partial(_with_y, y)
            whole = options.whole and options.whole.seen(id(y), view)
            own = replace(options, whole=whole, peers=(whole,) if whole else ())
            members.append(self.statistic._bind([view(samples[0])], own))
        entries = [
            ((name,), one.layout) for name, one in zip(self.predictions, members, strict=True)
        ]
        return Stack(members, nested_layout(["model"], entries))


@dataclass(frozen=True)
class ByLevel(Statistic):
    """`codes` give the position in `keys` of each row of the caller's data."""

    statistic: Statistic
    factors: Sequence[str]
    codes: Array
    keys: Sequence[Key]

    def _bind(self, samples: Sequence[Sample], options: Options) -> Evaluator:
        (sample,) = samples
        whole = Whole(sample)
        options = replace(options, whole=whole, peers=(whole,))
        codes = sample.own_rows_of(self.codes)
        short = codes.astype(np.min_scalar_type(len(self.keys)))  # Short ones sort by radix.
        rows = np.split(np.argsort(short, kind="stable"), np.bincount(codes).cumsum()[:-1])
        subsets = [sample.subset(some) for some in rows]
        logs = [Log() for _ in rows]
        bound: list[Evaluator | None] = [None] * len(rows)
        # The greatest comes first, since a callable shows on its first rows what it reads.
        for k in np.argsort([-len(some) for some in rows], kind="stable"):
            bound[k] = attempt(logs[k], self.statistic._bind, [subsets[k][0]], options)
        # Where no level works, the whole sample shows the error best.
        layout = (
            next((one.layout for one in bound if one), None)
            or self.statistic._bind(samples, options).layout
        )
        members = [
            Level(one or Undefined(subset, layout, log.first_error), sample, units)
            for one, (subset, units), log in zip(bound, subsets, logs, strict=True)
        ]
        entries = [(key, member.layout) for key, member in zip(self.keys, members, strict=True)]
        return Levels(members, nested_layout(self.factors, entries))
