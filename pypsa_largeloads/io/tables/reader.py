"""The one reader of tables: CSV and Excel files as people save them.

A file gives the result of its clean form, or an `InputError` that names the row and the cause.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import MAX_CELLS, check_size, listed, quoted, refuse
from pypsa_largeloads.io.names import as_text
from pypsa_largeloads.io.read_back import ReadBack, record
from pypsa_largeloads.io.tables.grids import Grid, Row, read_grids
from pypsa_largeloads.io.tables.headers import (
    Column,
    find_header,
    locate,
    missing_columns,
    warn_of_lookalikes,
)
from pypsa_largeloads.io.tables.number_columns import mark_of_file, read_numbers
from pypsa_largeloads.io.tables.numbers import readings
from pypsa_largeloads.io.tables.totals import find_totals
from pypsa_largeloads.notices import warn

__all__ = [
    "Column",
    "choose_grid",
    "find_grid",
    "only_grid",
    "read_matrix",
    "read_sheets",
    "read_table",
    "table_of",
]

_NOTE = re.compile(r"# |\*|(sources?|notes?) ?:", re.IGNORECASE)


def read_table(
    path: str | Path,
    columns: Mapping[str, Column],
    *,
    sheet: str | None = None,
    others: Column | None = None,
) -> pd.DataFrame:
    """Read these columns, under the mapping's keys and indexed by row number in the file.

    An optional column that the file lacks is left out. Blank text is "" and a blank number is
    NaN. With `others`, every further column is read too, under its own heading.
    `attrs["source"]` names the file and sheet for later messages, and `attrs["doubtful"]` has
    the label of each row that may be a total or data, whether it was kept or not.
    """
    return table_of(find_grid(path, columns, sheet), columns, others=others)


def find_grid(path: str | Path, columns: Mapping[str, Column], sheet: str | None = None) -> Grid:
    """The one sheet, or the text file, that has the required columns."""
    return choose_grid(path, sheet, lambda grid: missing_columns(grid, columns))


def only_grid(path: Path) -> Grid:
    """The text file, or the one sheet that has rows."""
    return choose_grid(path, None, lambda _: [])


def choose_grid(path: str | Path, sheet: str | None, faults: Callable[[Grid], list[str]]) -> Grid:
    """The one sheet, or the text file, in which `faults` finds nothing wrong."""
    grids = [grid for grid in read_grids(Path(path), sheet) if grid.rows]
    fitting = [grid for grid in grids if not faults(grid)]
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the sheets {listed([grid.sheet for grid in fitting])} could each "
            "hold the table. Name the sheet to read, or hide the others."
        )
    if not fitting:
        refuse(min(map(faults, grids), key=len, default=[f"{path}: has no rows."]))
    return fitting[0]


def read_sheets(
    path: str | Path, columns: Mapping[str, Column], *, others: Column | None = None
) -> dict[str, pd.DataFrame]:
    """Read every visible sheet that is not empty, as `read_table` does, by sheet name."""
    tables = {}
    for grid in read_grids(Path(path)):
        if grid.sheet is None:
            raise InputError(f"{path}: is a text file. It should be a workbook with sheets.")
        if grid.rows:
            tables[grid.sheet] = table_of(grid, columns, others=others)
    return tables


def read_matrix(path: str | Path) -> np.ndarray:
    """Read rows of numbers without a header, split by spaces or by any CSV delimiter."""
    grids = [grid for grid in read_grids(Path(path), spaces=True) if grid.rows]
    if len(grids) != 1:
        raise InputError(f"{path}: should hold one block of numbers, and holds {len(grids)}.")
    grid = grids[0]
    rows = [(number, _without_blank_end(cells)) for number, cells in grid.rows]
    first = next((i for i, (_, cells) in enumerate(rows) if _mostly_numbers(cells)), 0)
    rows = _without_notes(grid, rows[first:], {})
    rows, _ = _without_totals(grid, rows, {}, {}, {})
    widths = [len(cells) for _, cells in rows]
    width = int(np.bincount(widths, minlength=1).argmax())
    refuse(
        [
            f"{grid.source}, row {number}: has {len(cells)} values and most rows have {width}."
            for number, cells in rows
            if len(cells) != width
        ]
    )
    cells = list(chain.from_iterable(cells for _, cells in rows))
    values, faults = read_numbers(cells, Column("number"), mark_of_file(grid, []))
    refuse(
        [
            f"{grid.source}, row {rows[i // width][0]}, value {i % width + 1}: {fault}."
            for i, fault in sorted(faults.items())
        ]
    )
    return values.reshape(len(rows), width)


def table_of(
    grid: Grid,
    columns: Mapping[str, Column],
    *,
    others: Column | None = None,
    header: int | None = None,
    places: Mapping[str, int] | None = None,
    any_name: bool = False,
    lookalikes: bool = True,
) -> pd.DataFrame:
    """The table in a grid.

    `header` is a position in its rows, and `places` says where each column stands. Both are found
    from the columns if None. With `any_name`, as for a network's components, a row is not taken
    for a note or a total by its wording alone, and text keeps its inner spaces. `lookalikes` warns
    of ignored columns that look like absent ones.
    """
    if header is None:
        refuse(missing_columns(grid, columns))
        header = find_header(grid, columns)[0]
    headings = _without_blank_end(grid.rows[header][1])
    places = locate(grid, header, columns) if places is None else dict(places)
    kinds = dict(columns)
    if others:
        further = _further_columns(grid, header, places)
        places |= further
        kinds |= dict.fromkeys(further, others)
    used = {place: key for key, place in places.items()}
    ignored = [as_text(cell) for i, cell in enumerate(headings) if cell != "" and i not in used]
    if lookalikes:
        warn_of_lookalikes(grid.source, ignored, columns, places)
    skipped = {number: "above the header" for number, _ in grid.rows[:header]}
    rows = _body(grid, header, skipped, any_name)
    check_size(grid.source, len(rows) * len(headings), MAX_CELLS, "cells")
    rows, doubtful = _without_totals(grid, rows, places, kinds, skipped, any_name)
    if grid.merged:
        rows = _merged_once(grid, rows, places, kinds, skipped)
    if not rows:
        raise InputError(
            f"{grid.source}: has no rows under its header in row {grid.rows[header][0]}."
        )
    cells = {
        key: [row[place] if place < len(row) else "" for _, row in rows]
        for key, place in places.items()
    }
    numeric = [key for key in places if kinds[key].kind in ("number", "integer")]
    file_mark = mark_of_file(grid, [(cells[key], kinds[key].unit) for key in numeric])
    data: dict[str, Any] = {}
    problems = []
    for key, place in places.items():
        if key in numeric:
            data[key], faults = read_numbers(
                cells[key], kinds[key], file_mark, str(headings[place])
            )
        else:
            data[key], faults = _texts(cells[key], kinds[key], any_name)
        problems += [(rows[i][0], place, fault) for i, fault in faults.items()]
    if {row for row, _, _ in problems} == {rows[0][0]} and numeric and _is_prose(rows[0][1]):
        row, place, fault = min(problems)
        problems = [
            (row, place, f"{fault}. If this is a row of units or a second header, remove it")
        ]
    refuse(
        [
            f"{grid.source}, row {row}, column {quoted(as_text(headings[place]))}: {fault}."
            for row, place, fault in sorted(problems)
        ]
    )
    for key in numeric:
        if kinds[key].kind == "integer":
            whole = pd.array(data[key], dtype="Int64")
            data[key] = whole if kinds[key].blank_ok else whole.to_numpy("int64")
    table = pd.DataFrame(data, index=pd.Index([number for number, _ in rows], name="row"))
    table.attrs |= {"source": grid.source, "doubtful": doubtful}
    read_as = {as_text(headings[place]): key.strip() for place, key in sorted(used.items())}
    record(ReadBack(grid.source, len(table), read_as, ignored, dict(sorted(skipped.items()))))
    return table


def _without_blank_end(cells: list[Any]) -> list[Any]:
    end = len(cells)
    while end and cells[end - 1] == "":
        end -= 1
    return cells[:end]


def _mostly_numbers(cells: list[Any]) -> bool:
    return 2 * sum(bool(readings(cell)) for cell in cells[:10]) > len(cells[:10])


def _body(grid: Grid, header: int, skipped: dict[int, str], any_name: bool) -> list[Row]:
    """The rows under the header, but for repeated headers and notes, which join `skipped`."""
    headings = grid.rows[header][1]
    rows = grid.rows[header + 1 :]
    if not any_name or len(headings) > 2:
        skipped |= {number: "the header again" for number, cells in rows if cells == headings}
        rows = [row for row in rows if row[0] not in skipped]
    if not any_name or len(headings) > 1:
        rows = _without_notes(grid, rows, skipped, any_name)
    width = len(_without_blank_end(headings))
    if grid.delimiter and rows:
        # An unquoted 1,200 shifts the rest of its row, even if only a blank falls off the end.
        usual = max(len(headings), min(len(cells) for _, cells in rows))
        refuse(
            [
                f"{grid.source}, row {number}: has {len(cells)} cells and the header has {width}. "
                f"Put quotation marks round any value with {grid.delimiter!r} in it."
                for number, cells in rows
                if any(cells[width:]) or len(cells) > usual
            ]
        )
    return rows


def _without_notes(
    grid: Grid, rows: list[Row], skipped: dict[int, str], any_name: bool = False
) -> list[Row]:
    """Drop comment lines, and the notes that end a table."""

    def may_be_note(cells: list[Any]) -> bool:
        return _is_prose(cells) and (not any_name or len(cells) - cells.count("") == 1)

    skipped |= {
        number: "a comment"
        for number, cells in rows
        if str(cells[0]).startswith("# ") and may_be_note(cells)
    }
    rows = [row for row in rows if row[0] not in skipped]
    while len(rows) > 1 and may_be_note(rows[-1][1]):
        number, cells = rows[-1]
        first = next(str(cell) for cell in cells if cell != "")
        set_apart = number > rows[-2][0] + 1 and len(cells) - cells.count("") == 1
        if not _NOTE.match(first):
            if not (set_apart and " " in first):
                break
            warn(f"{grid.source}, row {number}: {quoted(first)} is taken as a note, and left out.")
        skipped[number] = "a note"
        rows.pop()
    return rows


def _without_totals(
    grid: Grid,
    rows: list[Row],
    places: Mapping[str, int],
    kinds: Mapping[str, Column],
    skipped: dict[int, str],
    any_name: bool = False,
) -> tuple[list[Row], dict[int, str]]:
    """Drop totals and subtotals, and give by number the labels of the rows that are in doubt.

    Their label is in a column of text, or in the first column.
    """
    texts = {place for key, place in places.items() if kinds[key].kind == "text"}
    numbers = {place: kinds[key].unit for key, place in places.items() if place not in texts}
    # Where a table has MW, sums of its years or coordinates prove nothing.
    amounts = {place: unit for place, unit in numbers.items() if unit == "MW"} or numbers
    required = [place for key, place in places.items() if not kinds[key].blank_ok]
    labelled = sorted(texts.intersection(required) if any_name else texts | {0})
    totals, doubtful = find_totals(rows, labelled, [*texts, *numbers], amounts, required, any_name)
    kept = {number: label for number, label in doubtful.items() if number not in totals}
    for found, fate in (
        (totals, "is taken as a total, and left out."),
        (kept, "is no sum of other rows, so it is kept. If it is a total, remove it."),
    ):
        if found:
            (number, label), *rest = found.items()
            others = f" So it is with {listed([f'{text} (row {n})' for n, text in rest])}."
            warn(f"{grid.source}, row {number}: {quoted(label)} {fate}{others if rest else ''}")
    skipped |= {number: f"a total, {quoted(label)}" for number, label in totals.items()}
    return [row for row in rows if row[0] not in totals], doubtful


def _merged_once(
    grid: Grid,
    rows: list[Row],
    places: Mapping[str, int],
    kinds: Mapping[str, Column],
    skipped: dict[int, str],
) -> list[Row]:
    """A merged cell holds for each of its rows, but merged MW are there only once."""
    sizes = [place for key, place in places.items() if kinds[key].unit == "MW"]
    kept = []
    shared = set()
    for number, cells in rows:
        copied = {place for place in places.values() if (number, place) in grid.merged}
        own = [p for p in places.values() if p not in copied and p < len(cells) and cells[p] != ""]
        if copied and not own:
            skipped[number] = "merged with the row above"
            continue
        repeated = copied.intersection(sizes)
        shared |= {grid.merged[number, place] for place in repeated}
        kept.append((number, [0 if i in repeated else cell for i, cell in enumerate(cells)]))
    if shared:
        warn(
            f"{grid.source}: MW that are merged over several rows count once, in the first of "
            f"them (row {', '.join(map(str, sorted(shared)[:20]))}). If each row has that size, "
            "write it in each."
        )
    return kept


def _is_prose(cells: list[Any]) -> bool:
    return not any(readings(cell) for cell in cells)


def _further_columns(grid: Grid, header: int, taken: Mapping[str, int]) -> dict[str, int]:
    number, headings = grid.rows[header]
    further: dict[str, int] = {}
    for place, heading in enumerate(map(as_text, headings)):
        if heading and place not in taken.values():
            if heading in further or heading in taken:
                raise InputError(
                    f"{grid.source}, row {number}: two columns are headed {quoted(heading)}. "
                    "Rename or remove one."
                )
            further[heading] = place
    return further


def _texts(cells: Sequence[Any], column: Column, keep_spaces: bool) -> tuple[Any, dict[int, str]]:
    values = [as_text(cell, keep_spaces=keep_spaces) for cell in cells]
    blanks = [] if column.blank_ok else [i for i, value in enumerate(values) if value == ""]
    return pd.array(values, "str"), dict.fromkeys(blanks, "is blank. Fill it in")
