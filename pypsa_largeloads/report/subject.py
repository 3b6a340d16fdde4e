"""What a figure or a report is about: one plan, several, or a sweep."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import cast

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.sweep import open_sweep
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.moves import SUMMARY
from pypsa_largeloads.report import privacy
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
        names = privacy.distinct([privacy.without_folders(str(name)) for name in results])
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
    table["case"] = privacy.distinct([privacy.without_folders(case) for case in table["case"]])
    solved = table[table["folder"] != ""].head(MOST_PLANS)
    plans = {case: open_plan(path / name) for case, name in solved[["case", "folder"]].to_numpy()}
    return Comparison(plans, table)


def manifest_of(path: Path) -> str | None:
    """The file that lists a folder's results, if it holds any. Of two, the later one."""
    names = [name for name in (folder.SWEEP, SUMMARY) if (path / name).is_file()]
    return max(names, key=lambda name: (path / name).stat().st_mtime_ns, default=None)


def _is_sweep(path: Path) -> bool:
    folder.recover(path)
    is_sweep = manifest_of(path) == folder.SWEEP
    if (path / folder.SWEEP).is_file() and (path / SUMMARY).is_file():
        text = (
            f"{path}: holds both a sweep and a plan. The report is about the "
            f"{'sweep' if is_sweep else 'plan'}, which changed last. To part them, move "
            f"{folder.SWEEP}, sweep.csv and the cases' folders into a folder of their own."
        )
        notices.announce([text])
    return is_sweep


def _path(result: object) -> Path:
    if not isinstance(result, str | Path):
        raise InputError(f"{result!r:.60} is neither a plan nor a folder of results.")
    return Path(result).expanduser()


def _plan(result: Result) -> Plan:
    if (
        not isinstance(result, Plan)
        and not (_path(result) / SUMMARY).is_file()
        and _is_sweep(_path(result))
    ):
        raise InputError(f"{result}: is a sweep. Give it alone, or give its cases' folders.")
    return result if isinstance(result, Plan) else open_plan(result)


def _names(results: Sequence[Result]) -> list[str]:
    """A plan's name, or the last part of a folder's path."""
    names = [r.name if isinstance(r, Plan) else _label(_path(r).resolve()) for r in results]
    return privacy.distinct(names)


def _label(path: Path) -> str:
    """A folder's name or, since that may spell out a path, the name of its case in a sweep."""
    with suppress(InputError):
        table = open_sweep(path.parent)
        for case in table["case"][table["folder"] == path.name]:
            return privacy.without_folders(case)
    return path.name
