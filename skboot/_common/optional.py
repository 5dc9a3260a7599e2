"""Access to packages that skboot never imports first, such as polars."""

import importlib
import sys
from typing import Any


def loaded(name: str) -> Any:
    """The module, or None if nothing has imported it, in which case no data can come from it.

    Another thread may be halfway through the import, as on a Dask worker. This waits for it.
    """
    return importlib.import_module(name) if sys.modules.get(name) else None
