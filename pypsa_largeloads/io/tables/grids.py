"""A text file or a workbook as rows of cells, before any meaning is given to them."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import limits
from pypsa_largeloads.io.decoding import decode
from pypsa_largeloads.io.tables.workbooks import is_workbook, sheet_cells

Row = tuple[int, list[Any]]
"""A row's number as a spreadsheet shows it, and its cells."""

_DELIMITERS = ("\t", ";", ",", "|")


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or of one sheet. Empty rows are left out."""

    source: str
    rows: list[Row]
    sheet: str | None = None
    delimiter: str | None = None
    merged: dict[tuple[int, int], int] = field(default_factory=dict)
    """By row number and place, the cells that repeat a merged cell, and the row that has it."""


def read_grids(path: Path, sheet: str | None = None, *, spaces: bool = False) -> Iterator[Grid]:
    """The named sheet, every visible sheet, or the one grid of a text file.

    The content decides what the file is, whatever its ending. With `spaces`, runs of spaces
    may separate the cells.
    """
    data = _unpacked(path, limits.read_bytes(path))
    if is_workbook(data):
        for name, cells, merged in sheet_cells(path, data, sheet):
            trimmed = ([c.strip() if isinstance(c, str) else c for c in row] for row in cells)
            rows = [(i, row) for i, row in enumerate(trimmed, 1) if row.count("") < len(row)]
            yield Grid(f"{path}, sheet {name!r}", rows, sheet=name, merged=merged)
    elif sheet is not None:
        raise InputError(f"{path}: is a text file, so it has no sheet {sheet!r}. Name no sheet.")
    else:
        yield _text_grid(str(path), decode(data, path), spaces)


def _unpacked(path: Path, data: bytes) -> bytes:
    """Long hourly tables are often kept as .csv.gz."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: is a damaged gzip file. Pack or fetch it again.") from None
    limits.check_size(path, len(data), limits.MAX_FILE_BYTES, "bytes or more when unpacked")
    return data


def with_all_headings(grid: Grid, header: int) -> Grid:
    """The grid with a heading for each mostly filled column that has none, such as an index."""
    number, headings = grid.rows[header]
    body = grid.rows[header + 1 :]
    named = list(headings)
    for place, heading in enumerate(headings):
        if heading == "" and 2 * sum(place < len(c) and c[place] != "" for _, c in body) > len(
            body
        ):
            named[place] = f"(column {place + 1})"
    return replace(grid, rows=[*grid.rows[:header], (number, named), *body])


def _text_grid(source: str, text: str, spaces: bool) -> Grid:
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{source}: is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise InputError(f"{source}: is a web page or XML. Save the table as CSV or xlsx.")
    limits.check_size(source, text.count("\n"), limits.MAX_ROWS, "rows")
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter = hint[1]
        text = text[hint.end() :]
    else:
        delimiter = _delimiter(text, spaces)
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    limits.check_size(source, text.count(delimiter), limits.MAX_CELLS, "cells")
    rows: list[Row] = []
    number = 0
    line = 0
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=delimiter, skipinitialspace=True)
    # The outline of a country in a network's shapes.csv is one very long cell.
    usual_limit = csv.field_size_limit(limits.MAX_FILE_BYTES)
    try:
        for number, raw in enumerate(reader, 1):
            cells = [cell.strip() for cell in raw]
            if any(cells) and not cells[0].startswith("```"):
                rows.append((number, cells))
            if reader.line_num > line + 1:
                _check_quotes(source, number, raw, delimiter)
            line = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source}, row {number + 1}: cannot be split into cells ({error}). Save it as CSV."
        ) from None
    finally:
        csv.field_size_limit(usual_limit)
    return Grid(source, rows, delimiter=delimiter)


def _check_quotes(source: str, number: int, cells: list[str], delimiter: str) -> None:
    """A cell may hold line breaks, but a stray quotation mark would swallow whole rows."""
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    swallowed = (line.count(delimiter) >= max(len(cells) - 1, 2) for line in lines)
    ran_to_end = cells[-1].endswith("\n\n")
    if ran_to_end or any(swallowed):
        raise InputError(
            f'{source}, row {number}: a quotation mark (") opens a cell that runs over the '
            "next rows. Close or remove it."
        )


def _delimiter(text: str, spaces: bool) -> str:
    """The mark that splits the most rows into the same number of cells.

    `csv.Sniffer` and CleverCSV take decimal commas, or the commas of a title, for the mark.
    """
    start = text[:1_000_000]
    if text.startswith("name\n"):
        return ","  # PyPSA's list of bare names, in which any other mark is part of a name.
    if re.fullmatch(r"[^\d,;\t|-][^,;\t|\n]*(?:\n+-?\d+(?:,\d+)?)++\n*", text):
        return ";"  # One heading over one column, so its commas are within the numbers.
    # On a tie the earlier mark wins: "1,5;2,5" has decimal commas.
    best = ","
    most = 0
    for mark in _DELIMITERS:
        reader = csv.reader(io.StringIO(start), delimiter=mark, skipinitialspace=True)
        try:
            rows = [row for row in islice(reader, 2 * limits.MAX_TITLE_ROWS) if any(row)]
        except csv.Error:
            continue
        widths = [len(row) for row in rows if len(row) > 1]
        agreeing = max(map(widths.count, set(widths)), default=0)
        if agreeing > most:
            best = mark
            most = agreeing
        if spaces and mark == ";" and not most and re.search(r"\d +[-+.]?\d", start):
            return " "
    return best
