"""What a table's columns should hold, and finding the header row that names them."""

import difflib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.study.grids import Grid
from pypsa_largeloads.study.limits import MAX_TITLE_ROWS, listed, quoted
from pypsa_largeloads.study.names import as_text, digits_apart


@dataclass(frozen=True)
class Column:
    """One column of a table. Its heading is its key or an alias, in any case and spacing.

    `unit` admits the trimmings of that unit: "1.2 GW", "45%", "97.5° W".
    """

    kind: Literal["text", "number", "integer"] = "text"
    aliases: tuple[str, ...] = ()
    required: bool = True
    blank_ok: bool = False
    minimum: float | None = None
    maximum: float | None = None
    unit: Literal["", "MW", "share", "degrees"] = ""


def _heading_key(cell: Any) -> str:
    return digits_apart(as_text(cell))


def _places(headings: list[str], key: str, column: Column) -> list[int]:
    """Where a column stands. Its own name beats an alias; for text, so does an earlier alias."""
    names = [_heading_key(name) for name in (key, *column.aliases)]
    numeric = column.kind in ("number", "integer")
    for group in [names[:1], names[1:]] if numeric else [[name] for name in names]:
        if places := [i for i, heading in enumerate(headings) if heading in group]:
            return places
    return []


def find_header(grid: Grid, columns: Mapping[str, Column]) -> tuple[int, list[str]]:
    """The position in `grid.rows` of the likeliest header, and the required columns it lacks."""
    required = [key for key, column in columns.items() if column.required]
    best, best_score = (0, required), (-1, -1, False)
    for position, (_, cells) in enumerate(grid.rows[: MAX_TITLE_ROWS + 1]):
        headings = [_heading_key(cell) for cell in cells]
        found = [key for key, column in columns.items() if _places(headings, key, column)]
        missing = [key for key in required if key not in found]
        score = (len(required) - len(missing), len(found), sum(map(bool, headings)) > 1)
        if score > best_score:
            best, best_score = (position, missing), score
        if not missing and len(found) > 1:
            break
    return best


def missing_columns(grid: Grid, columns: Mapping[str, Column]) -> list[str]:
    """A message for each required column that the grid lacks."""
    if not grid.rows:
        return [f"{grid.source}: is empty."]
    position, missing = find_header(grid, columns)
    number, cells = grid.rows[position]
    headings = [as_text(cell) for cell in cells if cell != ""]
    problems = []
    for key in missing:
        close = _near_miss(headings, key, columns[key], 0.7)
        cure = f"Is it {quoted(close)}?" if close else f"Row {number} has {listed(headings)}."
        names = " or ".join(map(repr, dict.fromkeys((key, *columns[key].aliases[:3]))))
        problems.append(f"{grid.source}: needs a column headed {names}. {cure}")
    return problems


def locate(grid: Grid, position: int, columns: Mapping[str, Column]) -> dict[str, int]:
    """The place of each column that the header has."""
    number, cells = grid.rows[position]
    headings = [_heading_key(cell) for cell in cells]
    located = {}
    for key, column in columns.items():
        places = _places(headings, key, column)
        if len(places) > 1:
            raise InputError(
                f"{grid.source}, row {number}: the columns {listed([cells[i] for i in places])} "
                f"could each be {key!r}. Rename or remove all but one."
            )
        if places:
            located[key] = places[0]
    unused = [as_text(cell) for i, cell in enumerate(cells) if i not in located.values()]
    for key in sorted(columns.keys() - located.keys()):
        if close := _near_miss(unused, key, columns[key], 0.85):
            warnings.warn(
                f"{grid.source}: the column {quoted(close)} is not used. If it is meant as "
                f"{key!r}, rename it.",
                LargeLoadsWarning,
                stacklevel=2,
            )
    return located


def _near_miss(headings: list[str], key: str, column: Column, cutoff: float) -> str | None:
    by_key = {_heading_key(heading)[:100]: heading for heading in headings}
    for name in map(_heading_key, (key, *column.aliases)):
        if close := difflib.get_close_matches(name, by_key, n=1, cutoff=cutoff):
            return by_key[close[0]]
    return next((by_key[k] for k in by_key if len(key) > 5 and _heading_key(key) in k), None)
