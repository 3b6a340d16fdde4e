"""Check, before a solve, that its results can be saved without loss."""

from pathlib import Path

from pypsa_largeloads.dispatch.tables import OUTAGE_TABLES, TABLES as STRESS_TABLES, WEATHER_TABLE
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.solution import CONSTRAINT_TABLE
from pypsa_largeloads.planning import lole
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.results import folder, hourly
from pypsa_largeloads.results.plan import (
    HEDGED_TABLES,
    SHAPES,
    WORKBOOK,
    result_files,
    scenario_folders,
)


def check_destination(directory: Path, prepared: Prepared, *, excel: bool = False) -> None:
    """Refuse, before a solve, a folder in which its results could not be saved without loss."""
    inputs = prepared.inputs
    optional = {WORKBOOK: excel, SHAPES: inputs.shapes is not None}
    names = [*result_files(), *(name for name, wanted in optional.items() if wanted)]
    if inputs.study.reliability.unserved_share is not None:
        names += [f"{name}.csv" for name in (*STRESS_TABLES, *OUTAGE_TABLES, WEATHER_TABLE)]
    if inputs.study.reliability.lole_days is not None:
        names += [f"{name}.csv" for name in lole.TABLES]
    if inputs.study.days.source == "all":
        names += [path.name for path in directory.glob(hourly.PATTERN)]
    names += [f"{CONSTRAINT_TABLE}{name}.csv" for name in inputs.study.constraints]
    if prepared.futures:
        names += [f"{name}.csv" for name in HEDGED_TABLES]
        for own in scenario_folders([future.name for future, _ in prepared.futures]).values():
            folder.check_writable(directory / own, names)
    folder.check_writable(directory, [*names, *(f"input_{name}.csv" for name in inputs.notes)])
    replaced = {(directory / name).resolve() for name in folder.own_files(directory)}
    read = [Path(name) for name in inputs.checksums if Path(name).is_absolute()]
    if lost := sorted(replaced.intersection([inputs.study.network, *read])):
        raise InputError(
            f"{lost[0]}: the study reads this file, and the results would replace it. Choose "
            "another folder for them."
        )
