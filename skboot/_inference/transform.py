"""Functions of a result's outputs, in the form that `map_result` takes."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skboot._common.checks import listing
from skboot._common.layout import Layout, Position
from skboot._common.log import Log, gather_warnings
from skboot._common.typing import Array
from skboot._inference.comparisons import all_pairs, comparison_of
from skboot._running import returned
from skboot._running.calls import fill_rows


@dataclass(frozen=True)
class Transform:
    """Maps rows of outputs to rows of new ones, with NaN where it fails."""

    apply: Callable[[Array, Log], Array]
    layout: Layout
    is_vectorized: bool
    """Whether a row costs next to nothing."""
    inputs: Array | None = None
    """The outputs that each new one reads, if known: shape (n_outputs, n_arguments)."""
    operation: Callable[..., Array] | None = None
    """The function that gives each new output from its `inputs`, as separate arguments."""

    @classmethod
    def elementwise(
        cls, operation: Callable[..., Array], inputs: Array, layout: Layout
    ) -> "Transform":
        """The same `operation` on each row of `inputs`, such as the difference of each pair."""

        def apply(values: Array, log: Log) -> Array:
            return np.asarray(operation(*(values[:, own] for own in inputs.T)), float)

        return cls(apply, layout, True, inputs, operation)

    def then(self, other: "Transform") -> "Transform":
        """`other` of the outputs of this one."""

        def apply(values: Array, log: Log) -> Array:
            return other.apply(self.apply(values, log), log)

        return Transform(apply, other.layout, self.is_vectorized and other.is_vectorized)

    def __call__(self, values: Array, log: Log | None = None) -> Array:
        log = log or Log()
        with gather_warnings(log), np.errstate(all="ignore"):
            return self.apply(values, log)


def of_function(function: Callable[[Any], Any], layout: Layout, estimate: Array) -> Transform:
    """A user's function of a float, or of a Series of the outputs. It may raise at `estimate`."""
    import pandas

    if not callable(function):
        raise TypeError(
            f"derive needs a function of the outputs, such as np.exp; got {function!r:.80}."
        )
    if isinstance(function, np.ufunc) and function.nin == function.nout == 1:
        new = replace(layout, is_ratio=function is np.exp, comparison="", statistic="")
        if not layout.shape:
            new = replace(new, keys=((f"{function.__name__}({layout.names[0]})",),))
        return Transform.elementwise(function, np.arange(layout.size)[:, np.newaxis], new)
    index = pandas.Index(layout.names)

    def call(row: Array) -> Any:
        return function(pandas.Series(row, index, copy=True) if layout.shape else row[0])

    try:
        with np.errstate(all="ignore"):
            first = returned.read(call(estimate), "derived")
    except (LookupError, AttributeError, TypeError) as error:
        given = f"a Series indexed by {listing(layout.names)}" if layout.shape else "a float"
        error.add_note(f"The function given to derive gets {given}.")
        raise
    if not first.layout.size:
        raise ValueError("The function given to derive returned no numbers.")

    def apply(values: Array, log: Log) -> Array:
        # A statistic of counts has few distinct values, and its jackknife fewer still.
        rows, same = np.unique(values, axis=0, return_inverse=True)
        shape = len(rows), first.layout.size
        found = fill_rows(
            shape, lambda row: None if np.isnan(row).all() else first.align(call(row)), rows, log
        )
        return found[same.ravel()]

    with np.errstate(all="ignore"):
        is_ratio = bool(np.isin(first.values, np.exp(estimate[estimate != 0])).all())
    new = replace(_with_keys_of(layout, first.layout), is_ratio=is_ratio, comparison="")
    return Transform(apply, replace(new, statistic=""), False)


def _with_keys_of(old: Layout, new: Layout) -> Layout:
    """`new`, with the labels of `old` if it only carries some of those outputs over by name."""
    keys = dict(zip(old.names, old.keys, strict=True))
    if not (old.shape and new.shape and set(new.names) <= set(keys)):
        return new
    return replace(old, shape=new.shape, keys=tuple(map(keys.__getitem__, new.names)))


def of_contrast(reference: Hashable, kind: str, layout: Layout) -> Transform:
    """Each output minus, or over, the one that differs from it just in having that label."""
    compare, words, _ = comparison_of(kind)
    is_ratio = compare is np.divide
    place, label = _find(reference, layout)
    others = [key[:place] + key[place + 1 :] if place < len(key) else None for key in layout.keys]
    is_base = [key[place : place + 1] == (label,) for key in layout.keys]
    bases = {rest: j for j, rest in enumerate(others) if is_base[j]}
    pairs = [(j, bases[rest]) for j, rest in enumerate(others) if rest in bases and not is_base[j]]
    if not pairs:
        raise ValueError(
            f"No output differs from those of {reference!r} in that label alone, so there is "
            f"nothing to compare. The outputs are {layout.mention(range(layout.size))}."
        )
    keys = tuple(layout.keys[j] for j, _ in pairs)
    comparison = f"{words} {label}"
    new = replace(layout, shape=(len(keys),), keys=keys, is_ratio=is_ratio, comparison=comparison)
    return Transform.elementwise(compare, np.array(pairs), new)


def of_pairwise(over: Hashable, kind: str, layout: Layout) -> Transform:
    """Each output against each earlier one that differs from it just in the label `over`."""
    own, base, new = all_pairs(layout, over, kind)
    compare = comparison_of(kind).compare
    return Transform.elementwise(compare, np.column_stack([own, base]), new)


def _find(reference: Hashable, layout: Layout) -> tuple[int, Hashable]:
    """The position of a label in the keys, and that label. It may be given as it is shown."""
    labels = list(dict.fromkeys(pair for key in layout.keys for pair in enumerate(key)))
    found = [pair for pair in labels if _is_label(pair[1], reference)]
    found = found or [
        pair for pair in labels if isinstance(reference, str) and str(pair[1]) == reference
    ]
    if len(found) > 1:
        raise ValueError(
            f"The reference {reference!r} is a label in {len(found)} positions of the outputs' "
            "names, such as a level and a model, so the comparison is ambiguous. Rename one, or "
            "use derive."
        )
    if not found:
        listed = list(dict.fromkeys(label for _, label in sorted(labels, key=lambda pair: pair[0])))
        raise ValueError(
            f"No output has the label {reference!r}. The labels are {listing(listed)}."
        )
    return found[0]


def _is_label(label: Hashable, given: Hashable) -> bool:
    return bool(label.index == (given,) if isinstance(label, Position) else label == given)
