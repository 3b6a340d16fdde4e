"""Open a saved plan without solving, and add to it."""

import fnmatch
import json
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.moves import Moves, moves_of_result
from pypsa_largeloads.results import folder, hourly, table_files
from pypsa_largeloads.results.plan import (
    FACTS,
    NETWORK,
    SHAPES,
    STUDY,
    Plan,
    scenario_folders,
    table_kinds,
    table_writers,
)
from pypsa_largeloads.results.tables.catalogue import ALWAYS
from pypsa_largeloads.study.load import load_study

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

T = TypeVar("T")


def open_plan(directory: str | Path) -> Plan:
    """The plan in a result folder, with the tables that later commands added to it.

    Parameters
    ----------
    directory : str or pathlib.Path
        A folder that `Plan.save` or `largeloads run` wrote.

    Returns
    -------
    Plan
        The plan. Its network is read when it is first used.

    Examples
    --------
    >>> orders = ll.open_plan("results").orders
    """
    path = Path(directory).expanduser()
    summary = folder.read_index(path)
    files = summary["files"]
    if not _is_whole(summary):
        raise InputError(f"{path / folder.SUMMARY}: is not as the run wrote it. Run it again.")
    # Deleting the file of a table that only some plans have is a fair way to drop that table.
    present = [
        name for name in summary["tables"] if name in ALWAYS or (path / f"{name}.csv").exists()
    ]
    kinds = summary["tables"]
    facts = {name: summary[name] for name in FACTS}
    # Loading the study gives the same warnings.
    with notices.collect([], show=False):
        moves = moves_of_result(path)
    facts["checksums"] = {moves.get(name, name): s for name, s in facts["checksums"].items()}
    facts["warnings"] = tuple(_with_present_paths(text, moves) for text in facts["warnings"])
    return Plan(
        **facts,
        tables={name: table_files.read_csv(path / f"{name}.csv", kinds[name]) for name in present},
        study=load_study(path / STUDY) if STUDY in files else None,
        figures={name: summary.get(name) for name in summary.get("figures", ())},
        _scenarios={
            name: partial(open_plan, path.resolve() / own)
            for name, own in scenario_folders(summary.get("scenarios", [])).items()
        },
        _network=_later(path / NETWORK, pypsa.Network),
        _shapes=_later(path / SHAPES, _read_shapes) if SHAPES in files else None,
        _hourly={name: _later(path / name, Path) for name in fnmatch.filter(files, hourly.PATTERN)},
    )


def add_to_result(
    directory: str | Path,
    tables: Mapping[str, pd.DataFrame] | None = None,
    *,
    summary: Mapping[str, Any] | None = None,
    outdated: Iterable[str] = (),
) -> None:
    """Add or replace tables and keys of summary.json, and drop the `outdated` tables, all at once.

    They belong to the result from then on: `open_plan` reads the tables, and a new run in the
    folder removes all of them.
    """
    path = Path(directory).expanduser()
    tables = tables or {}
    old = folder.read_index(path)
    gone = set(outdated).difference(tables)
    kinds = {name: kind for name, kind in old["tables"].items() if name not in gone}
    content = {**old, **(summary or {}), "tables": {**kinds, **table_kinds(tables)}}
    kept = [name for name in folder.own_files(path)[1:] if name.removesuffix(".csv") not in gone]
    folder.publish(path, content, table_writers(tables), keep=kept)


def _with_present_paths(text: str, moves: Moves) -> str:
    if not moves:
        return text
    old = "|".join(map(re.escape, sorted(moves, key=len, reverse=True)))
    return re.sub(old, lambda found: moves[found[0]], str(text))


def _is_whole(summary: Mapping[str, Any]) -> bool:
    kinds = summary.get("tables")
    return (
        summary.keys() >= set(FACTS)
        and isinstance(summary["total_cost_usd"], int | float)
        and isinstance(summary["warnings"], list)
        and isinstance(summary["checksums"], dict)
        and all(_is_names(summary.get(key, [])) for key in ("figures", "scenarios"))
        and isinstance(kinds, dict)
        and kinds.keys() >= set(ALWAYS)
        and all(Path(n).name == n and isinstance(k, dict) for n, k in kinds.items())
    )


def _is_names(names: object) -> bool:
    return isinstance(names, list) and all(isinstance(name, str) for name in names)


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None


def _later(path: Path, read: Callable[[Path], T]) -> Callable[[], T]:
    return partial(_read_unchanged, path.resolve(), _stamp(path), read)


def _read_unchanged(path: Path, stamp: tuple[int, int] | None, read: Callable[[Path], T]) -> T:
    if _stamp(path) is None:
        raise InputError(f"{path}: is missing from the result. Run the study again.")
    if _stamp(path) != stamp:
        raise InputError(f"{path}: has changed since the plan was opened. Open the plan again.")
    try:
        return read(path)
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path}: is not as the run wrote it. Run the study again.") from None


def _read_shapes(path: Path) -> "GeoDataFrame":
    import geopandas  # Only a plan with a map needs it.

    features = json.loads(path.read_bytes())
    return geopandas.GeoDataFrame.from_features(features, crs="EPSG:4326").set_index("region")
