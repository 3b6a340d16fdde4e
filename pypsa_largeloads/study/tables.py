"""The one reader of tables: CSV and Excel files as people save them.

A file gives the result of its clean form, or an `InputError` that names the row and the cause.
"""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.study.grids import Grid, Row, read_grids
from pypsa_largeloads.study.headers import Column, find_header, locate, missing_columns
from pypsa_largeloads.study.limits import MAX_CELLS, check_size, listed, quoted, refuse
from pypsa_largeloads.study.names import as_text
from pypsa_largeloads.study.numbers import decimal_marks, parse_numbers, readings

__all__ = [
    "Column",
    "choose_grid",
    "find_grid",
    "read_matrix",
    "read_sheets",
    "read_table",
    "table_of",
]

_NOTE = re.compile(r"# |\*|(sources?|notes?) ?:", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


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
    `attrs["source"]` names the file and sheet for later messages.
    """
    return table_of(find_grid(path, columns, sheet), columns, others=others)


def find_grid(path: str | Path, columns: Mapping[str, Column], sheet: str | None = None) -> Grid:
    """The one sheet, or the text file, that has the required columns."""
    return choose_grid(path, sheet, lambda grid: missing_columns(grid, columns))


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
    rows = _without_notes(grid, rows[first:])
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
    values, faults = _numbers(cells, Column("number"), _file_mark(grid, []))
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
) -> pd.DataFrame:
    """The table in a grid. `header` is a position in its rows, found from the columns if None."""
    if header is None:
        refuse(missing_columns(grid, columns))
        header = find_header(grid, columns)[0]
    headings = _without_blank_end(grid.rows[header][1])
    places = locate(grid, header, columns)
    rows = _body(grid, header)
    check_size(grid.source, len(rows) * len(headings), MAX_CELLS, "cells")
    kinds = dict(columns)
    if others:
        further = _further_columns(grid, header, places)
        places |= further
        kinds |= dict.fromkeys(further, others)
    cells = {
        key: [row[place] if place < len(row) else "" for _, row in rows]
        for key, place in places.items()
    }
    numeric = [key for key in places if kinds[key].kind in ("number", "integer")]
    file_mark = _file_mark(grid, [(cells[key], kinds[key].unit) for key in numeric])
    data: dict[str, Any] = {}
    problems = []
    for key, place in places.items():
        if key in numeric:
            data[key], faults = _numbers(cells[key], kinds[key], file_mark, str(headings[place]))
        else:
            data[key], faults = _texts(cells[key], kinds[key])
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
    table.attrs["source"] = grid.source
    return table


def _without_blank_end(cells: list[Any]) -> list[Any]:
    end = len(cells)
    while end and cells[end - 1] == "":
        end -= 1
    return cells[:end]


def _mostly_numbers(cells: list[Any]) -> bool:
    return 2 * sum(bool(readings(cell)) for cell in cells[:10]) > len(cells[:10])


def _body(grid: Grid, header: int) -> list[Row]:
    """The rows of data: no repeated header, note or total."""
    number, headings = grid.rows[header]
    rows = _without_notes(grid, [row for row in grid.rows[header + 1 :] if row[1] != headings])
    if not rows:
        raise InputError(f"{grid.source}: has no rows under its header in row {number}.")
    width = len(_without_blank_end(headings))
    if grid.delimiter:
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


def _without_notes(grid: Grid, rows: list[Row]) -> list[Row]:
    """Drop comment lines, and the notes and total that end a table."""
    rows = [row for row in rows if not (str(row[1][0]).startswith("# ") and _is_prose(row[1]))]
    while len(rows) > 1:
        number, cells = rows[-1]
        first = next(str(cell) for cell in cells if cell != "")
        set_apart = number > rows[-2][0] + 1 and len(cells) - cells.count("") == 1
        if _is_prose(cells) and _NOTE.match(first):
            rows.pop()
        elif _TOTAL.fullmatch(first) or (set_apart and _is_prose(cells) and " " in first):
            warnings.warn(
                f"{grid.source}, row {number}: {quoted(first)} is taken as a total or a note, "
                "and left out.",
                LargeLoadsWarning,
                stacklevel=2,
            )
            rows.pop()
        else:
            break
    return rows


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


def _file_mark(
    grid: Grid, numeric: Sequence[tuple[Sequence[Any], str]]
) -> Callable[[Any], str | None]:
    """Settle a value such as 1,500 from the rest of the file, worked out only if one is met."""

    @cache
    def proven() -> set[str]:
        marks = set().union(*(decimal_marks(cells, unit) for cells, unit in numeric))
        if marks or grid.delimiter in (",", " "):
            return marks
        return decimal_marks(chain.from_iterable(cells for _, cells in grid.rows))

    def mark(cell: Any) -> str | None:
        if len(proven()) == 1:
            return next(iter(proven()))
        if grid.delimiter not in (",", " "):
            return None
        if "," not in cell:
            return "."
        if grid.delimiter == " " or proven():
            return None
        warnings.warn(
            f"{grid.source}: the comma in {quoted(cell)} is read as a thousands separator. If "
            "it is a decimal comma, write a point.",
            LargeLoadsWarning,
            stacklevel=2,
        )
        return "."

    return mark


def _texts(cells: Sequence[Any], column: Column) -> tuple[Any, dict[int, str]]:
    values = [as_text(cell) for cell in cells]
    blanks = [] if column.blank_ok else [i for i, value in enumerate(values) if value == ""]
    return pd.array(values, "str"), dict.fromkeys(blanks, "is blank. Fill it in")


def _numbers(
    cells: Sequence[Any], column: Column, file_mark: Callable[[Any], str | None], heading: str = ""
) -> tuple[np.ndarray, dict[int, str]]:
    values, faults = parse_numbers(cells, column.unit, file_mark)
    if column.unit == "share" and re.search("%|percent", heading, re.IGNORECASE):
        # Under "Share (%)" a workbook may still hold fractions, formatted as percentages.
        bare = np.array(["%" not in str(cell) for cell in cells])
        if (values[bare] > 1).any():
            values[bare] /= 100
    checks = []
    if not column.blank_ok:
        checks.append((np.isnan(values), "has no value. Give a number"))
    if column.kind == "integer":
        checks.append(((values % 1 > 0) | (abs(values) > 2**53), "should be a whole number"))
    if column.minimum is not None:
        checks.append((values < column.minimum, f"should be at least {column.minimum:g}"))
    if column.maximum is not None:
        cure = ". Write a percentage with its % sign" if column.unit == "share" else ""
        checks.append((values > column.maximum, f"should be at most {column.maximum:g}{cure}"))
    for failed, fault in checks:
        faults = dict.fromkeys(np.flatnonzero(failed).tolist(), fault) | faults
    return values, {
        i: fault if cells[i] == "" else f"{quoted(as_text(cells[i]))} {fault}"
        for i, fault in faults.items()
    }
