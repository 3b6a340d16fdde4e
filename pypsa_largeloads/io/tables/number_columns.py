"""A column of numbers, read with what its heading and the rest of its file say."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from pypsa_largeloads.io.limits import quoted
from pypsa_largeloads.io.names import as_text
from pypsa_largeloads.io.tables.grids import Grid
from pypsa_largeloads.io.tables.headers import Column
from pypsa_largeloads.io.tables.numbers import decimal_marks, infinity, parse_numbers
from pypsa_largeloads.notices import warn

FileMark = Callable[[Any], str | None]


def mark_of_file(grid: Grid, numeric: Sequence[tuple[Sequence[Any], str]]) -> FileMark:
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
        warn(
            f"{grid.source}: the comma in {quoted(cell)} is read as a thousands separator. If "
            "it is a decimal comma, write a point."
        )
        return "."

    return mark


def read_numbers(
    cells: Sequence[Any], column: Column, file_mark: FileMark, heading: str = ""
) -> tuple[np.ndarray, dict[int, str]]:
    """The values, and what is wrong at each faulty position."""
    values, faults = parse_numbers(cells, column.unit, file_mark)
    for i in list(faults) if column.infinite_ok else ():
        if (endless := infinity(cells[i])) is not None:
            values[i] = endless
            del faults[i]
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
