"""Tables for notebooks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def table(caption: str, names: Sequence[str] | None, columns: Mapping[str, Any]) -> str:
    """A row for each output. Labels are escaped, and kept from being read as mathematics."""
    import pandas

    frame = pandas.DataFrame({name: np.ravel(values) for name, values in columns.items()}, names)
    classes = ["tex2jax_ignore", "mathjax_ignore"]
    html = frame.to_html(max_rows=60, float_format="{:.4g}".format, border=0, classes=classes)
    return html.replace("<thead>", f"<caption>{caption}</caption><thead>", 1)
