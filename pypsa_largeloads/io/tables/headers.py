"""What a table's columns should hold, and finding the header row that names them."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import MAX_TITLE_ROWS, listed, quoted
from pypsa_largeloads.io.names import as_text, digits_apart
from pypsa_largeloads.io.tables.grids import Grid
from pypsa_largeloads.notices import warn

_MOST_LOOKALIKES = 200

Unit = Literal["", "MW", "share", "degrees"]


@dataclass(frozen=True)
class Column:
    """One column of a table. Its heading is its key or an alias, in any case and spacing.

    `unit` admits the trimmings of that unit: "1.2 GW", "45%", "97.5° W". `resembles` is a
    pattern for other headings that may mean this column, which get a warning if they are ignored.
    """

    kind: Literal["text", "number", "integer"] = "text"
    aliases: tuple[str, ...] = ()
    required: bool = True
    blank_ok: bool = False
    minimum: float | None = None
    maximum: float | None = None
    unit: Unit = ""
    infinite_ok: bool = False
    resembles: str = ""


def _heading_key(cell: Any) -> str:
    return digits_apart(as_text(cell))


@lru_cache(maxsize=1024)
def _names(key: str, aliases: tuple[str, ...]) -> list[str]:
    return [_heading_key(name) for name in (key, *aliases)]


def _places(headings: list[str], key: str, column: Column) -> list[int]:
    """Where a column stands. Its own name beats an alias; for text, so does an earlier alias."""
    names = _names(key, column.aliases)
    numeric = column.kind in ("number", "integer")
    if set(names).isdisjoint(headings):
        return []
    for group in [names[:1], names[1:]] if numeric else [[name] for name in names]:
        if places := [i for i, heading in enumerate(headings) if heading in group]:
            return places
    return []


def find_header(grid: Grid, columns: Mapping[str, Column]) -> tuple[int, list[str]]:
    """The position in `grid.rows` of the likeliest header, and the required columns it lacks."""
    required = [key for key, column in columns.items() if column.required]
    best = (0, required)
    best_score = (-1, -1, False)
    for position, (number, cells) in enumerate(grid.rows[: MAX_TITLE_ROWS + 1]):
        headings = [_heading_key(cell) for cell in cells]
        found = [key for key, column in columns.items() if _places(headings, key, column)]
        missing = [key for key in required if key not in found]
        score = (len(required) - len(missing), len(found), sum(map(bool, headings)) > 1)
        if score > best_score:
            best = (position, missing)
            best_score = score
        # A header that is merged downwards has its last headings in the row below.
        continues = any((number + 1, place) in grid.merged for place in range(len(cells)))
        if not missing and len(found) > 1 and not continues:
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
        close = _near_miss(headings, key, columns[key])
        cure = f"Is it {quoted(close)}?" if close else f"Row {number} has {listed(headings)}."
        names = " or ".join(map(repr, dict.fromkeys((key, *columns[key].aliases[:3]))))
        problems.append(f"{grid.source}: needs a column headed {names}. {cure}")
    return problems


def locate(
    grid: Grid, position: int, columns: Mapping[str, Column], *, exact_first: bool = False
) -> dict[str, int]:
    """The place of each column that the header has.

    With `exact_first`, a heading that is exactly the key wins over its other spellings.
    """
    number, cells = grid.rows[position]
    headings = [_heading_key(cell) for cell in cells]
    located = {}
    for key, column in columns.items():
        places = _places(headings, key, column)
        if exact_first:
            places = [place for place in places if cells[place] == key] or places
        if len(places) > 1:
            raise InputError(
                f"{grid.source}, row {number}: the columns {listed([cells[i] for i in places])} "
                f"could each be {key!r}. Rename or remove all but one."
            )
        if places:
            located[key] = places[0]
    return located


def warn_of_lookalikes(
    source: str, ignored: list[str], columns: Mapping[str, Column], used: Collection[str]
) -> None:
    """Warn of each ignored heading that may have been meant as one of the columns."""
    absent = {key: column for key, column in columns.items() if key not in used}
    for heading in ignored[:_MOST_LOOKALIKES]:
        taken = [
            key
            for key, column in columns.items()
            if key in used and column.resembles and _places([_heading_key(heading)], key, column)
        ]
        if taken:
            cure = f"Another column gives {taken[0]!r}. If this is the one meant, remove the other."
        elif key := lookalike(heading, absent):
            cure = f"If it is meant as {key!r}, rename it."
        else:
            continue
        warn(f"{source}: the column {quoted(heading)} is not used. {cure}")


def lookalike(heading: str, columns: Mapping[str, Column]) -> str | None:
    """The column that a heading is most likely a misspelling or another wording of."""
    heading = heading[:100]
    keys = {name: key for key, column in columns.items() for name in _names(key, column.aliases)}
    bare = _heading_key(re.sub(r"[(\[].*", "", heading))
    if close := difflib.get_close_matches(bare, keys, n=1, cutoff=0.85):
        return keys[close[0]]
    words = " ".join(re.findall(r"[^\W_]+", heading.casefold()))
    for key, column in columns.items():
        if column.resembles and re.search(column.resembles, words):
            return key
    within = [key for key in columns if len(key) > 5 and _heading_key(key) in bare]
    return max(within, key=len, default=None)


def _near_miss(headings: list[str], key: str, column: Column) -> str | None:
    by_key = {_heading_key(heading)[:100]: heading for heading in headings}
    for name in map(_heading_key, (key, *column.aliases)):
        if close := difflib.get_close_matches(name, by_key, n=1, cutoff=0.7):
            return by_key[close[0]]
    return next((heading for heading in headings if lookalike(heading, {key: column})), None)
