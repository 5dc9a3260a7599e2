"""What checks find, and how the user is told. The other modules hold the wording, by topic."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from skboot._common.layout import Layout
from skboot._common.log import Log, warn
from skboot._findings import (
    callables,
    comparisons,
    corrections,
    families,
    inputs,
    intervals,
    models,
)

ADVICE = {
    check: advice
    for topic in (inputs, callables, models, intervals, families, corrections, comparisons)
    for check, advice in topic.ADVICE.items()
}


class Finding(NamedTuple):
    """Something that puts a result in doubt."""

    check: str
    """A key of `ADVICE`."""
    output: int | None = None
    """None if it concerns the whole fit."""
    value: float = np.nan
    """What the check measured."""
    details: Mapping[str, Any] = MappingProxyType({})
    """Further fields of the advice."""


Row = tuple[str | None, str, float, str]
"""A finding in words: the name of the output, the check, the value and the advice."""

_recorded: ContextVar[list[Row] | None] = ContextVar("recorded", default=None)


def where(check: str, is_found: Any, values: Any = np.nan, **details: Any) -> list[Finding]:
    """A finding for each output for which `is_found` is true."""
    found = np.flatnonzero(is_found)
    if not len(found):
        return []
    values = np.broadcast_to(values, np.shape(is_found))
    return [Finding(check, int(j), float(values[j]), details) for j in found]


def on_resamples(log: Log, total: float) -> list[Finding]:
    """What checks found on `total` resamples, with the share of them as the value."""
    findings = []
    for check in dict.fromkeys(check for check, _ in log.found):
        counts = {subject: n for (name, subject), n in log.found.items() if name == check}
        if (share := min(max(counts.values()) / total, 1.0)) >= ADVICE[check].least_share:
            findings.append(Finding(check, None, share, {"subject": "; and ".join(counts)}))
    return findings


def word(alike: Sequence[Finding], layout: Layout | None) -> str:
    """The advice for some findings of one check, with the value of the worst."""
    advice = ADVICE[alike[0].check]
    worst = advice.worst(alike, key=lambda finding: finding.value)
    outputs = dict.fromkeys(one.output for one in alike if one.output is not None)
    varies = any(one.value != worst.value for one in alike)
    text = advice.text.format(
        outputs=layout.mention(outputs) if layout else "",
        value=worst.value,
        percent=f"{'up to ' * varies}{100 * worst.value:.3g}%",
        **worst.details,
    )
    return f"{text.rstrip().removesuffix('.')}. See docs/{advice.page}."


def as_rows(findings: Iterable[Finding], layout: Layout | None) -> list[Row]:
    def name(output: int | None) -> str | None:
        return None if layout is None or output is None else layout.names[output]

    return [(name(f.output), f.check, float(f.value), word([f], layout)) for f in findings]


def report(findings: Iterable[Finding], layout: Layout | None = None) -> None:
    """Warn once for each check, naming only the outputs concerned."""
    by_check = defaultdict(list)
    for finding in findings:
        by_check[finding.check].append(finding)
    for check, alike in by_check.items():
        if (rows := _recorded.get()) is not None:
            rows += as_rows(alike, layout)
        warn(ADVICE[check].category, word(alike, layout))


def report_warnings(log: Log, subject: str) -> None:
    """One warning for all those that the `subject` gave on resamples."""
    if commonest := log.warned.most_common(3):
        kinds = "; ".join(f"{text} ({count:,} times)" for text, count in commonest)
        details = {"subject": subject, "kinds": kinds}
        report([Finding("warnings_on_resamples", None, log.warned.total(), details)])


@contextlib.contextmanager
def recording() -> Iterator[list[Row]]:
    """Keep what is reported meanwhile."""
    rows: list[Row] = []
    token = _recorded.set(rows)
    try:
        yield rows
    finally:
        _recorded.reset(token)
