"""The hourly year of load, wind and sun, and the cache of it."""

import hashlib
import json
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_largeloads.cases.cache import cache_folder
from pypsa_largeloads.cases.tx123bt.files import Files
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import HOURS_PER_YEAR
from pypsa_largeloads.io.checksums import checksum
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.tables.reader import Column, read_matrix, read_sheets

SNAPSHOTS = pd.date_range("2019-01-01", periods=HOURS_PER_YEAR, freq="h", name="snapshot")
WEATHER = ("wind", "solar")
HOURS = {f"Hour {hour}": Column("number", minimum=0) for hour in range(1, 25)}

# Raise this when the parsing changes, so that older caches are passed over.
_CACHE_VERSION = 1


def read_year(files: Files, buses: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    """MW by bus, and capacity factors by generator."""
    sources = checksum([*files.daily_loads, *(files[carrier] for carrier in WEATHER)])
    key = hashlib.sha256(json.dumps([_CACHE_VERSION, sources, len(buses)]).encode()).hexdigest()
    path = cache_folder() / f"tx123bt-year-{key[:24]}.npz"
    arrays = _recall(path)
    if arrays is None:
        arrays = _parse(files, len(buses))
        _keep(path, arrays)
    load = pd.DataFrame(arrays["load"], SNAPSHOTS, buses)
    return load, pd.DataFrame(arrays["factors"], SNAPSHOTS, arrays["sites"].tolist())


def _parse(files: Files, bus_count: int) -> dict[str, np.ndarray]:
    days = [read_matrix(path) for path in files.daily_loads]
    refuse(
        [
            f"{path}: has {day.shape[0]} rows of {day.shape[1]} values, and should have 24 hours "
            f"of {bus_count} buses."
            for path, day in zip(files.daily_loads, days, strict=True)
            if day.shape != (24, bus_count)
        ]
    )
    factors = {}
    for carrier in WEATHER:
        for sheet, table in read_sheets(files[carrier], HOURS).items():
            bus = sheet.casefold().replace("bus", "").strip()
            if table.size != HOURS_PER_YEAR or not bus.isdigit():
                raise InputError(
                    f"{files[carrier]}, sheet {sheet!r}: has {len(table)} days. Each sheet should "
                    "be named like 'Bus 2' and have 365."
                )
            factors[f"{int(bus)} {carrier}"] = table[list(HOURS)].to_numpy().ravel()
    return {
        "load": np.concatenate(days),
        "factors": np.column_stack(list(factors.values())),
        "sites": np.array(list(factors)),
    }


def _recall(path: Path) -> dict[str, np.ndarray] | None:
    """The cached arrays, unless they are absent or damaged, which the archive's CRC shows."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return {name: stored[name] for name in ("load", "factors", "sites")}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _keep(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Write the cache whole or not at all. A cache that cannot be written only costs time."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            np.savez(draft, allow_pickle=False, **arrays)
            draft.replace(path)
