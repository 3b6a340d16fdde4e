"""The cells of an Excel workbook, within the size limits."""

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import limits
from pypsa_largeloads.io.names import NameMatcher

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def is_workbook(data: bytes) -> bool:
    """Whether a file starts as a workbook does."""
    return data.startswith((_ZIP, _OLD_EXCEL))


def sheet_cells(
    path: Path, data: bytes, wanted: str | None
) -> Iterator[tuple[str, list[list[Any]], dict[tuple[int, int], int]]]:
    """The name, the rows from A1 on and `Grid.merged` of the wanted sheet, or each visible one."""
    try:
        has_failures = data.startswith(_ZIP) and _inspect(path, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        else:
            names = [NameMatcher([s.name for s in sheets], "sheet").match(wanted, str(path))]
        for name in names:
            sheet = book.get_sheet_by_name(name, load_merged_cells=True)
            rows = sheet.to_python(skip_empty_area=False)
            if has_failures:
                _show_failures(data, name, rows)
            yield name, rows, _fill_merged(path, rows, sheet.merged_cell_ranges or [])
    except InputError:
        raise
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        ValueError,
        LookupError,
        # openpyxl, for broken XML and for parts that it does not expect.
        SyntaxError,
        TypeError,
        OSError,
    ) as error:
        raise InputError(
            f"{path}: cannot be opened as a workbook ({error}). It may be damaged or have a "
            "password. Save it again as xlsx."
        ) from None


def _fill_merged(
    path: Path, rows: list[list[Any]], ranges: list[tuple[tuple[int, int], tuple[int, int]]]
) -> dict[tuple[int, int], int]:
    """Copy a cell that is merged downwards into each row of its range that has anything else."""
    spanned = sum(max(min(bottom, len(rows)) - top, 0) for (top, _), (bottom, _) in ranges)
    limits.check_size(path, spanned, limits.MAX_CELLS, "merged cells")
    filled = [row.count("") < len(row) for row in rows]
    merged = {}
    for (top, place), (bottom, _) in ranges:
        if top >= len(rows) or place >= len(rows[top]) or rows[top][place] == "":
            continue
        for i in range(top + 1, min(bottom + 1, len(rows))):
            if filled[i] and place < len(rows[i]):
                rows[i][place] = rows[top][place]
                merged[i + 1, place] = top + 1
    return merged


def _inspect(path: Path, data: bytes) -> bool:
    """Check the limits, and say whether any formula may have failed or never been worked out.

    Sheets are read as full rectangles, so one far-off cell could take all the memory.
    """
    cells = 0
    has_failures = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path}: is not an xlsx workbook. Save the table as xlsx or CSV.")
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_size(path, unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
        for xml in map(archive.read, archive.namelist()):
            cells += _extent(xml)
            has_failures = has_failures or b' t="e"' in xml or bool(_NO_RESULT.search(xml))
    limits.check_size(path, cells, limits.MAX_CELLS, "cells between A1 and the last filled cell")
    return has_failures


def _extent(xml: bytes) -> int:
    letters = set()
    last_row = 0
    # Cells that end in "/>" only carry a format.
    for cell in re.finditer(rb""" r=["']([A-Z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""", xml):
        letters.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    last_column = 0
    for letter in max(letters, key=lambda name: (len(name), name), default=b""):
        last_column = 26 * last_column + letter - ord("A") + 1
    return last_row * last_column


def _show_failures(data: bytes, sheet: str, rows: list[list[Any]]) -> None:
    """The fast reader gives #DIV/0! and a formula without a result as blanks. Put them back."""
    import openpyxl  # Slow to import, and seldom needed.

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
        results, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)[sheet]
            for only in (True, False)
        )
        results.reset_dimensions()
        formulas.reset_dimensions()
        for result_row, formula_row in zip(results.rows, formulas.rows, strict=True):
            for result, formula in zip(result_row, formula_row, strict=True):
                if result.data_type == "e":
                    text = result.value
                elif formula.data_type == "f" and result.data_type == "n" and result.value is None:
                    text = "a formula without a saved result"
                else:
                    continue
                rows.extend([] for _ in range(formula.row - len(rows)))
                row = rows[formula.row - 1]
                row.extend([""] * (formula.column - len(row)))
                row[formula.column - 1] = text
