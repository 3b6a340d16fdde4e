"""What a figure or a report is about: one plan, several, or a sweep."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from pypsa_largeloads.analysis.sweep import INDEX, open_sweep
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.report import units
from pypsa_largeloads.report.comparison import Comparison
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results import folder
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.saved import open_plan

Result = Plan | str | Path
Results = Result | Sequence[Result] | Mapping[str, Result]
# More bars than this cannot be read, and a sweep may have thousands of cases.
MOST_PLANS = 40


def open_subject(results: Results) -> View | Comparison:
    """A plan, a result's or a sweep's folder, or a list or mapping of plans and folders."""
    if isinstance(results, Mapping):
        given = list(results.values())
        names = [str(name) for name in results]
    else:
        one = isinstance(results, str) or not isinstance(results, Sequence)
        given = list(cast("Sequence[Result]", [results] if one else results))
        names = _names(given)
    if not 0 < len(given) <= MOST_PLANS:
        raise InputError(f"Give 1 to {MOST_PLANS} results, not {len(given)}.")
    if len(given) > 1:
        return Comparison({name: _plan(r) for name, r in zip(names, given, strict=True)})
    if isinstance(given[0], Plan) or not _is_sweep(path := _path(given[0])):
        return View(_plan(given[0]))
    table = open_sweep(path)
    solved = table[table["folder"] != ""].head(MOST_PLANS)
    plans = {case: open_plan(path / name) for case, name in solved[["case", "folder"]].to_numpy()}
    return Comparison(plans, table)


def index_of(path: Path) -> str | None:
    """The file that lists a folder's results, if it holds any."""
    return next((name for name in (INDEX, folder.SUMMARY) if (path / name).is_file()), None)


def _is_sweep(path: Path) -> bool:
    return index_of(path) == INDEX


def _path(result: object) -> Path:
    if not isinstance(result, str | Path):
        raise InputError(f"{result!r:.60} is neither a plan nor a folder of results.")
    return Path(result).expanduser()


def _plan(result: Result) -> Plan:
    if isinstance(result, Plan):
        return result
    if _is_sweep(path := _path(result)):
        raise InputError(f"{path}: is a sweep. Give it alone, or give its cases' folders.")
    plan = open_plan(path)
    asked = folder.read_index(path).get("stress")
    if "stress" not in plan.tables or not asked:
        return plan
    # A shortage under other weather or outages must not pass for the study's own.
    conditions = [f"{name} derated by {units.percent(s)}" for name, s in asked["derate"].items()]
    if asked["weather"]:
        conditions.append(f"the weather of {Path(asked['weather']).name}")
    if asked.get("outages"):
        conditions.append(f"outages of {', '.join(asked['outages'])}")
    if asked.get("rating_factor"):
        conditions.append(f"a rating factor of {asked['rating_factor']:g}")
    stress = plan.tables["stress"].assign(conditions=", ".join(conditions))
    return replace(plan, tables={**plan.tables, "stress": stress})


def _names(results: Sequence[Result]) -> list[str]:
    """A plan's name, or as much of a folder's path as tells it from the other folders."""
    paths = [None if isinstance(r, Plan) else _path(r).resolve() for r in results]
    shared = os.path.commonprefix([path.parent.parts for path in paths if path is not None])
    names = [
        getattr(result, "name", "") if path is None else "/".join(path.parts[len(shared) :])
        for result, path in zip(results, paths, strict=True)
    ]
    counts = Counter(names)
    return [n if n and counts[n] == 1 else f"{n} ({i})".strip() for i, n in enumerate(names, 1)]
