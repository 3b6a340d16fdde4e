"""Bring the checksums and tables of a stored result up to date as it is opened.

`study/stored.py` does the same for its study, and `model/core/settings.py` for its network.
"""

import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pypsa_largeloads.io.checksums import checksum, checksum_of, files_in

if TYPE_CHECKING:
    import pandas as pd

# By table, the columns that early results lack, with the value that they take.
_ADDED_COLUMNS: dict[str, dict[str, object]] = {
    "energy": {"net_electric_mwh": math.nan},
    "demand": {"electric": True},
    "unserved": {"electric": True},
}


def migrate_table(name: str, table: "pd.DataFrame") -> "pd.DataFrame":
    """A stored table with all the columns that it has today."""
    added = _ADDED_COLUMNS.get(name, {})
    return table.assign(**{key: value for key, value in added.items() if key not in table})


def migrate_checksum(path: Path, stored: str) -> str:
    """Today's checksum of the folder at `path`, if `stored` is its early one. Otherwise `stored`.

    The early checksum of a folder counted its hidden files too.
    """
    with suppress(OSError, ValueError):
        everything = sorted(file for file in path.iterdir() if file.is_file())
        if everything != files_in(path) and checksum(everything) == stored:
            return checksum_of(path)
    return stored
