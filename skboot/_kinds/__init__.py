"""What kind of quantity each output is, which decides its default interval."""

from skboot._kinds.cells import Cells, CellTable, CountModel, Partition, share_cells
from skboot._kinds.combine import combine
from skboot._kinds.kinds import (
    POSITIVE,
    REAL,
    UNIT,
    Bounds,
    Constant,
    Counts,
    Events,
    Fixed,
    Kind,
    Opaque,
    Quantile,
    Rough,
    Share,
    Smooth,
)

__all__ = [
    "POSITIVE",
    "REAL",
    "UNIT",
    "Bounds",
    "CellTable",
    "Cells",
    "Constant",
    "CountModel",
    "Counts",
    "Events",
    "Fixed",
    "Kind",
    "Opaque",
    "Partition",
    "Quantile",
    "Rough",
    "Share",
    "Smooth",
    "combine",
    "share_cells",
]
