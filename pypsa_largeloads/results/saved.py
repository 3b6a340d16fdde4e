"""Open a saved plan without solving, and add to it."""

import fnmatch
import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.migration import migrate_checksum, migrate_table
from pypsa_largeloads.io.moves import SUMMARY, Moves, moves_of_result
from pypsa_largeloads.results import folder, hourly, table_files
from pypsa_largeloads.results.plan import (
    FACTS,
    NETWORK,
    NOTES,
    SHAPES,
    STUDY,
    Plan,
    table_kinds,
    table_writers,
)
from pypsa_largeloads.results.tables.catalogue import ALWAYS
from pypsa_largeloads.study.load import load_saved_study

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
    stamp = _stamp(path / SUMMARY)
    try:
        return _read_plan(path)
    finally:
        if stamp and _stamp(path / SUMMARY) != stamp:
            raise InputError(f"{path}: was changed while it was being read. Open it again.")


def _read_plan(path: Path) -> Plan:
    summary = folder.read_manifest(path)
    files = summary["files"]
    if not _is_whole(summary):
        raise InputError(f"{path / SUMMARY}: is not as the run wrote it. Run it again.")
    # Deleting the file of a table that only some plans have is a fair way to drop that table.
    present = [
        name for name in summary["tables"] if name in ALWAYS or (path / f"{name}.csv").exists()
    ]
    kinds = summary["tables"]
    tables = {name: table_files.read_csv(path / f"{name}.csv", kinds[name]) for name in present}
    facts = {name: summary[name] for name in FACTS}
    # Loading the study gives the same warnings.
    with notices.collect([], show=False):
        moves = moves_of_result(path)
    facts["checksums"] = {
        moves.get(name, name): migrate_checksum(Path(moves.get(name, name)), stored)
        for name, stored in facts["checksums"].items()
    }
    facts["warnings"] = tuple(_with_present_paths(text, moves) for text in facts["warnings"])
    return Plan(
        **facts,
        tables={name: migrate_table(name, table) for name, table in tables.items()},
        study=load_saved_study(path / STUDY) if STUDY in files else None,
        figures={name: summary.get(name) for name in summary.get("figures", ())},
        _scenarios={
            name: partial(_open_scenario, path.resolve() / place, _stamp(path / place / NETWORK))
            for name, place in folder.scenario_folders(summary.get("scenarios", [])).items()
        },
        _without_projects=_later_baseline(path / folder.WITHOUT_PROJECTS, summary),
        _notes={name: summary[name] for name in NOTES if name in summary},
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
    by_scenario: Mapping[str, Mapping[str, pd.DataFrame]] | None = None,
) -> None:
    """Add or replace tables and keys of summary.json, and drop the `outdated` tables, all at once.

    They belong to the result from then on: `open_plan` reads the tables, and a new run in the
    folder removes all of them. `by_scenario` has the tables for each scenario of a hedged plan.
    """
    path = Path(directory).expanduser()
    gone = set(outdated)

    def amended(plan: Plan, added: Mapping[str, pd.DataFrame]) -> Plan:
        kept = {name: table for name, table in plan.tables.items() if name not in gone}
        return replace(plan, tables={**kept, **added}, _notes={**plan._notes, **(summary or {})})

    def contents(place: str, plan: Plan, added: Mapping[str, pd.DataFrame]) -> folder.Contents:
        kinds = folder.read_manifest(path / place)["tables"]
        kinds = {name: kind for name, kind in kinds.items() if name not in gone}
        keys = {**(summary or {}), "failed_tests": list(plan.failed_tests)}
        keys["tables"] = kinds | table_kinds(added)
        return folder.Contents(keys, table_writers(added), [f"{name}.csv" for name in gone])

    # The caller has opened the plan, and heard its warnings.
    with folder.hold(path), notices.collect([], show=False):
        plan = open_plan(path)
        scenarios = dict(plan.scenarios)
        places = folder.scenario_folders(list(scenarios))
        parts = {}
        for name, added in (by_scenario or {}).items():
            scenarios[name] = amended(scenarios[name], added)
            parts[places[name]] = contents(places[name], scenarios[name], added)
        plan = replace(amended(plan, tables or {}), _scenarios=scenarios)
        folder.amend(path, {"": contents("", plan, tables or {}), **parts})


def _open_scenario(path: Path, network_stamp: tuple[int, int] | None) -> Plan:
    """A scenario's plan, unless another run has replaced it since the hedged plan was opened."""
    plan = open_plan(path)
    if _stamp(path / NETWORK) != network_stamp:
        raise InputError(f"{path}: has changed since the plan was opened. Open the plan again.")
    return plan


def _later_baseline(path: Path, summary: Mapping[str, Any]) -> Callable[[], Plan] | None:
    """Deleting the folder of a queue's plan without its projects is a fair way to save space."""
    stamp = _stamp(path / NETWORK) if folder.WITHOUT_PROJECTS in summary else None
    return stamp and partial(_open_scenario, path.resolve(), stamp)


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
