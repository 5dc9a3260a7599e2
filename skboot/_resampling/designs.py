"""Binds a scheme to each sample of a problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from skboot._common.memo import Entry, Memo
from skboot._common.typing import Container
from skboot._resampling.direct import quickest
from skboot._resampling.problem import Problem
from skboot._sample import Sample, columns, subkey
from skboot.schemes._base import Scheme
from skboot.schemes._design import Context, Design
from skboot.statistics._columns import read_by

_SAMPLES = 0
"""The label of the random subkeys for the samples after the first."""


def bind_designs(problem: Problem, scheme: Scheme, given: Any, memo: Memo) -> list[Design]:
    """The design of each sample, for the ``statistic`` parameter `given`."""
    key = problem.options.key
    designs = []
    for i, sample in enumerate(problem.samples):
        context = Context(
            sample=sample,
            key=subkey(key, _SAMPLES, i) if i else key,
            statistic=given,
            read=partial(_read, problem, sample),
            remember=partial(_remember, memo, i),
        )
        designs.append(quickest(scheme._bind(context), context, problem.evaluator, i))
    return designs


def _read(problem: Problem, sample: Sample) -> list[Container]:
    tables = [
        sample.X if reader.positions is None else columns.at(sample.X, list(reader.positions))
        for reader in read_by(problem.given, sample.X)
    ]
    return tables if sample.y is None else [*tables, sample.y]


def _remember(memo: Memo, i: int, entry: Entry, choose: Callable[[], Any]) -> Any:
    return memo.remember(entry.of(i), choose)
