"""Result tables as CSV files and workbooks, in which a user's text stays text."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from pypsa_largeloads.errors import InputError

# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first. Apostrophes
# that the text already has are part of the pattern, so that taking one off restores the text.
_FORMULA = re.compile(r"(?!'*-\d+(\.\d+)?\Z)['\s]*[=+\-@\t\r]")
_SHEET_ROWS = 1_048_575
_KINDS = {"i": "integer", "u": "integer", "f": "number", "b": "boolean"}
_DTYPES = {"integer": "int64", "number": "float64"}


def column_kinds(table: pd.DataFrame) -> dict[str, str]:
    """Whether each column holds `text`, an `integer`, a `number` or a `boolean`."""
    kinds = {str(name): _KINDS.get(dtype.kind, "text") for name, dtype in table.dtypes.items()}
    gaps = [str(name) for name in table.columns[table.isna().any()]]
    return kinds | {name: "number" for name in gaps if kinds[name] == "integer"}


def normalise(table: pd.DataFrame) -> pd.DataFrame:
    """The table as it opens again: named index levels as columns, and plain column types."""
    named = any(name is not None and name not in table for name in table.index.names)
    table = table.reset_index(drop=not named).rename(columns=str).rename_axis(columns=None)
    table = table.infer_objects()
    for name, kind in column_kinds(table).items():
        if kind == "text":
            table[name] = table[name].astype(object).fillna("").astype(str)
        elif kind == "number":
            table[name] = table[name].astype(float) + 0.0  # Adding zero removes the sign of -0.0.
        elif kind == "integer":
            table[name] = table[name].astype("int64")
    return table


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with every digit, and an apostrophe before text that looks like a formula."""
    table = normalise(table)
    for name, kind in column_kinds(table).items():
        if kind == "text":
            table[name] = table[name].map(_protect)
    # With this line ending, text that holds either of its characters is quoted.
    table.rename(columns=_protect).to_csv(path, index=False, lineterminator="\r\n")


def read_csv(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    """A table of `write_csv`, given its `column_kinds`."""
    try:
        table = pd.read_csv(path, dtype=str, na_filter=False).rename(columns=_restore)[list(kinds)]
        for name, kind in kinds.items():
            if kind == "text":
                table[name] = table[name].map(_restore).astype(str)
            elif kind == "boolean":
                table[name] = table[name].str.lower() == "true"
            else:
                table[name] = table[name].astype(object).replace("", "nan").astype(_DTYPES[kind])
    except (OSError, ValueError, KeyError) as error:
        cause = error.strerror if isinstance(error, OSError) else str(error).strip()
        raise InputError(
            f"{path}: is not as the run wrote it ({cause}). Restore it, or run the study again."
        ) from None
    return table


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a sheet for each table. A table too long for one sheet continues on the next."""
    import openpyxl  # It is slow to import, and only this step needs it.
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)

    def cell(sheet: object, value: object) -> object:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value))
        text.data_type = "s"
        return text

    try:
        for name, table in tables.items():
            for start in range(0, max(len(table), 1), _SHEET_ROWS):
                sheet = book.create_sheet(name[:29])
                sheet.freeze_panes = "A2"
                part = table.iloc[start : start + _SHEET_ROWS]
                for row in (part.columns, *part.itertuples(index=False)):
                    sheet.append([cell(sheet, value) for value in row])
                sheet.close()
    except Exception as error:
        # A sheet streams to a temporary file. Left open, it prints a traceback as it is freed.
        with suppress(Exception):
            book.worksheets[-1]._writer.close()
        if type(error).__name__ == "SerialisationError":  # That is how lxml reports a full disk.
            raise OSError(str(error)) from None
        raise
    book.save(content := io.BytesIO())
    path.write_bytes(content.getvalue())


def _protect(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _restore(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text
