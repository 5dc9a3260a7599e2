"""Which outputs are compared with which, and what the comparisons are called."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skboot._common.checks import check_choice, listing
from skboot._common.layout import Key, Layout, name_of_key
from skboot._common.typing import Array


class ContrastKind(NamedTuple):
    """A way to compare an output with a base."""

    compare: Callable[[Array, Array], Array]
    words: str
    """They come before the name of the base."""
    formula: str
    """The name of a pair, with a place for the output's label and one for the base's."""


def _relative(own: Array, base: Array) -> Array:
    return own / base - 1


_COMPARISONS = {
    "difference": ContrastKind(np.subtract, "difference from", "{} - {}"),
    "ratio": ContrastKind(np.divide, "ratio to", "{} / {}"),
    "relative": ContrastKind(_relative, "change relative to", "{} / {} - 1"),
}


def comparison_of(kind: str) -> ContrastKind:
    return _COMPARISONS[check_choice("kind", kind, _COMPARISONS)]


class Pairs(NamedTuple):
    """Comparisons of the outputs `own` with the outputs `base`, and the layout of the results."""

    own: Array
    base: Array
    layout: Layout


def all_pairs(layout: Layout, over: Hashable, kind: str) -> Pairs:
    """Each two outputs that differ only in the label `over`. The earlier one is the base."""
    comparison = comparison_of(kind)
    place = _place_of(over, layout)
    # The pairs take the place of the label in the order of the outputs, as they do in the keys.
    outputs: dict[Key, dict[Key, dict[Key, int]]] = defaultdict(lambda: defaultdict(dict))
    for j, key in enumerate(layout.keys):
        outputs[key[: place.start]][key[place]][key[place.stop :]] = j
    pairs = []
    keys = []
    for before, by_label in outputs.items():
        for base, own in itertools.combinations(by_label, 2):
            name = comparison.formula.format(*(name_of_key(one or ("",)) for one in (own, base)))
            for after, j in by_label[own].items():
                if after in by_label[base]:
                    pairs.append((j, by_label[base][after]))
                    keys.append((*before, name, *after))
    if not pairs:
        raise ValueError(
            "No two outputs differ in just the label that is compared, so there are no pairs. The "
            f"outputs are {layout.mention(range(layout.size))}. Fit with by, a dict y, or a "
            "statistic that has several outputs."
        )
    new = replace(
        layout,
        shape=(len(keys),),
        keys=tuple(keys),
        axes=layout.axes if place.start < len(layout.factors) else None,
        is_ratio=comparison.compare is np.divide,
        comparison=f"{comparison.words} the second of each pair",
    )
    table = np.array(pairs)
    return Pairs(table[:, 0], table[:, 1], new)


def _place_of(over: Hashable, layout: Layout) -> slice:
    """Where the labels of that kind lie in each key. By default, the one kind that varies."""
    places = {name: slice(i, i + 1) for i, name in enumerate(layout.factors)}
    depth = max(map(len, layout.keys))
    if depth > len(layout.factors):
        places["statistic"] = slice(len(layout.factors), depth)
    if over is None:
        varying = [name for name, at in places.items() if len({k[at] for k in layout.keys}) > 1]
        if len(varying) > 1:
            raise ValueError(
                f"The outputs have several kinds of label: {listing(varying)}. Say which to "
                f"compare, as with over={varying[-1]!r}. The others are held fixed."
            )
        over = next(iter(varying or places))
    if not isinstance(over, Hashable) or over not in places:
        raise ValueError(
            f"over must name one kind of label that the outputs have: {listing(list(places))}; "
            f"got {over!r}."
        )
    return places[over]
