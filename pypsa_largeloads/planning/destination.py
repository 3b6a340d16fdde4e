"""Check, before a solve, that its results can be saved without loss."""

from collections.abc import Iterable
from pathlib import Path

from pypsa_largeloads.evaluation.tables import OUTAGE_TABLES, TABLES as STRESS_TABLES, WEATHER_TABLE
from pypsa_largeloads.io.moves import SUMMARY
from pypsa_largeloads.model.solution import CONSTRAINT_TABLE
from pypsa_largeloads.planning.checks.loss_of_load import tables as loss_of_load_tables
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.results import changes, folder, hourly
from pypsa_largeloads.results.plan import HEDGED_TABLES, SHAPES, result_files


def check_destination(
    directory: Path, prepared: Prepared, kind: folder.Kind = "run", files: Iterable[str] = ()
) -> None:
    """Refuse, before a solve, a folder in which its results could not be saved without loss.

    `files` are those that the caller will write beside the plan's own.
    """
    inputs = prepared.inputs
    folder.check_replaceable(directory, kind, inputs.checksums)
    names = [*result_files(), *files, *(f"input_{name}.csv" for name in inputs.notes)]
    if inputs.shapes is not None:
        names.append(SHAPES)
    if inputs.study.reliability.unserved_share is not None:
        names += [f"{name}.csv" for name in (*STRESS_TABLES, *OUTAGE_TABLES, WEATHER_TABLE)]
    if inputs.study.reliability.lole_days is not None:
        names += [f"{name}.csv" for name in loss_of_load_tables.TABLES]
    if inputs.study.days.source == "all" or inputs.study.reliability.unserved_share is not None:
        names += [path.name for path in directory.glob(hourly.PATTERN)]
    names += [f"{CONSTRAINT_TABLE}{name}.csv" for name in inputs.study.constraints]
    if prepared.scenarios:
        names += [f"{name}.csv" for name in HEDGED_TABLES]
        places = folder.scenario_folders(
            [scenario.name for scenario, _ in prepared.scenarios]
        ).values()
        names += [f"{place}/{name}" for place in places for name in (SUMMARY, *names)]
    if kind == "queue":
        names += [f"{folder.WITHOUT_PROJECTS}/{name}" for name in (SUMMARY, *names)]
        names.append(f"{changes.REQUESTS}.csv")
    if prepared.earlier_result is not None:
        names += [f"{name}.csv" for name in changes.TABLES]
    folder.check_free(directory, names)
