"""Write a letter for each project of a queue, each from that project's rows alone."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.report import privacy
from pypsa_largeloads.report.letter_page import Letter, Terms, letter_page
from pypsa_largeloads.report.page import html_of
from pypsa_largeloads.results import folder
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.saved import open_plan

# Lists the letters in a folder that holds no result, which tells them from a user's own pages.
_MANIFEST = ".largeloads-letters.json"
# Windows takes a file of such a name for a device.
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
# The queue adds this to a name that its lists have twice.
_ROW = re.compile(r" \(.*, row \d+\)$")
_WITHHELD = "[name withheld]"
_TABLES = {
    "years": "queue",
    "promises": "queue_promises",
    "orders": "queue_orders",
    "sooner": "queue_sooner",
    "cuts": "queue_curtailment",
}


def write_letters(
    result: Plan | str | Path, directory: str | Path | None = None
) -> dict[str, Path]:
    """Write a page for each project of a queue, with nothing of the other projects in it.

    See docs/connections.md.

    Parameters
    ----------
    result : Plan, str or pathlib.Path
        What `queue` returns, or the folder that it was saved in.
    directory : str or pathlib.Path, optional
        A folder for the letters alone. By default they go into `letters` in the result's folder,
        and leave it with that result. Earlier letters are replaced; any other file is not.

    Returns
    -------
    dict of str to pathlib.Path
        Each project's file.

    Examples
    --------
    >>> path = ll.write_letters("queue")["Quarry campus"]
    """
    if directory is None and isinstance(result, Plan):
        raise InputError("Give a folder for the letters, as in write_letters(plan, 'letters').")
    place = Path(directory or result).expanduser()  # type: ignore[arg-type]
    # No run may replace the plan between its reading and the arrival of its letters.
    with folder.hold(place), notices.collect([], show=False):
        letters = _letters(result if isinstance(result, Plan) else open_plan(result))
        files = letter_files(letters, folder.LETTERS if directory is None else "")
        writers = {files[name]: partial(_write, letter) for name, letter in letters.items()}
        if directory is None:
            folder.amend(place, {"": folder.Contents({}, writers)})
        else:
            folder.replace(place, {"": folder.Contents({}, writers)}, _MANIFEST)
    return {name: place / file for name, file in files.items()}


def letter_files(projects: Iterable[str], within: str = folder.LETTERS) -> dict[str, str]:
    """A file for each project's letter, whose name is safe and distinct on any system."""
    return {
        name: Path(within, f"{'_' * bool(_DEVICE.match(stem))}{stem}.html").as_posix()
        for name, stem in folder.folder_names(list(projects), []).items()
    }


def _write(letter: Letter, path: Path) -> None:
    path.write_text(html_of(letter_page(letter), {}), encoding="utf-8")


def _letters(plan: Plan) -> dict[str, Letter]:
    projects = plan.tables.get("queue_projects")
    if projects is None or "added_cost_usd" not in projects:
        raise InputError(
            f"{plan.name}: is no answer to a queue, or one from an earlier release. Run `queue`."
        )

    @cache
    def rows_by(name: str, *keys: str) -> dict[tuple, list[Any]]:
        groups = defaultdict(list)
        for row in plan.tables[name].itertuples(index=False) if name in plan.tables else ():
            groups[tuple(getattr(row, key) for key in keys)].append(row)
        return groups

    terms = Terms.of(plan)
    withheld = _withholding(projects["project"])
    return {
        str(row.project): Letter(
            terms,
            partial(withheld, str(row.project)),
            row,
            **{key: rows_by(name, "project")[row.project,] for key, name in _TABLES.items()},
            times=rows_by("queue_curtailment_times", "sector", "region")[row.sector, row.region],
        )
        for row in projects.itertuples(index=False)
    }


def _withholding(projects: Iterable[str]) -> Callable[[str, str], str]:
    """A function of a project and a user's text, which takes out paths and other projects' names.

    A bus, a line or a scenario may be named after a project. A mere number or letter names no one.
    """
    names = {_ROW.sub("", name) for name in projects}
    telling = sorted((n for n in names if len(n) > 2 and not n.isdigit()), key=len, reverse=True)
    choices = "|".join(map(re.escape, telling)) or "(?!)"
    pattern = re.compile(rf"(?<![^\W_])({choices})(?![^\W_])", re.IGNORECASE)
    split = cache(lambda text: pattern.split(privacy.without_folders(text)))

    def withheld(project: str, text: str) -> str:
        own = _ROW.sub("", project).casefold()
        return "".join(
            _WITHHELD if at % 2 and part.casefold() != own else part
            for at, part in enumerate(split(text))
        )

    return withheld
