"""Telling the totals and subtotals of a table from its data."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pypsa_largeloads.io.names import letters
from pypsa_largeloads.io.tables.grids import Row
from pypsa_largeloads.io.tables.numbers import is_blank, readings

_WORDS = r"(?:grand ?|sub[- ]?)?totals?|sum|summe|gesamt|zwischensumme|totale|totaal|合计|合計"
_BARE = re.compile(rf"(?:{_WORDS}) ?:? ?(?:[(\[][^()]*[)\]]|[-–] ?\d+ \w+)?:?", re.IGNORECASE)
_WITHIN = re.compile(rf"\b(?:{_WORDS})\b|^(?:all|overall)\b", re.IGNORECASE)
_SUBTOTAL = re.compile(r"\b(?:grand ?|sub[- ]?)totals?\b", re.IGNORECASE)
_LONGEST_LABEL = 200
# Comparing each labelled row with all the others takes time that grows as their product.
_MOST_COMPARISONS = 200_000
# A total is often rounded, or is the sum of parts that were rounded afterwards.
SUM_TOLERANCE = 2e-3


def find_totals(
    rows: Sequence[Row],
    texts: Sequence[int],
    used: Sequence[int],
    amounts: Mapping[int, str],
    required: Collection[int],
    any_name: bool,
) -> tuple[dict[int, str], dict[int, str]]:
    """The rows that are totals, and those that may be, as labels by row number.

    `texts` are the places where a label may stand, `used` all that are read, `amounts` those of
    the numbers with their units, and `required` those that data never leaves blank. "Total Port
    Arthur" may be a refinery, so such a label needs proof: the row holds the sum of several
    others. Two of these serve too: it equals one other, has gaps, or names a group of rows.
    The row is doubtful if it only equals another or names a group, and it is in both results if
    it holds a sum that may be chance: it has no gaps, and its label names no group.
    With `any_name`, even "Total" needs it.
    """
    labels = {number: label for number, cells in rows if (label := _label(cells, texts))}
    data = [row for row in rows if row[0] not in labels]
    if not labels or not data:
        return {}, {}
    always_filled = [
        place for place in used if not any(is_blank(_cell(cells, place)) for _, cells in data)
    ]
    affordable = len(labels) * len(rows) <= _MOST_COMPARISONS
    totals: dict[int, str] = {}
    doubtful: dict[int, str] = {}
    for row in rows:
        number, cells = row
        if number not in labels:
            continue
        label = labels[number]
        unusable = any(_cell(cells, place) == "" for place in required)
        sparse = any(is_blank(_cell(cells, place)) for place in always_filled)
        bare = bool(_BARE.fullmatch(label))
        if any_name:
            # A row with a bus, or with any other text that it must have, is a component.
            provable = bare and len(texts) < 2 and row is rows[-1]
            is_total = bare and unusable or provable and _parts(row, rows, labels, amounts) > 1
        elif _SUBTOTAL.search(label) or (bare and (sparse or row is rows[-1])):
            is_total = True
        else:
            parts = _parts(row, rows, labels, amounts) if affordable else 0
            of_group = affordable and _names_a_group(label, data)
            named = bare or of_group
            is_total = parts + sparse + named > 1
            is_sure = (
                named or sparse and parts > 1 if is_total else affordable and not parts + named
            )
            if not is_sure:
                doubtful[number] = label
        if is_total:
            totals[number] = label
    return totals, doubtful


def _cell(cells: list[Any], place: int) -> Any:
    return cells[place] if place < len(cells) else ""


def _label(cells: list[Any], texts: Sequence[int]) -> str:
    for place in texts:
        text = _cell(cells, place)
        if isinstance(text, str) and len(text) <= _LONGEST_LABEL and _WITHIN.search(text):
            return text
    return ""


def _group(label: str) -> str:
    """What a subtotal is of: "north" in "Total for North (2)"."""
    return letters(re.sub(r"\(.*|\b(?:for|of|in)\b", "", _WITHIN.sub("", label)))


def _is_in(cells: list[Any], group: str) -> bool:
    return bool(group) and any(isinstance(cell, str) and letters(cell) == group for cell in cells)


def _names_a_group(label: str, data: Sequence[Row]) -> bool:
    group = _group(label)
    return any(_is_in(cells, group) for _, cells in data)


def _parts(
    row: Row, rows: Sequence[Row], labels: dict[int, str], amounts: Mapping[int, str]
) -> int:
    """How many rows this one is the sum of: those next to it, those of its group, or all."""
    number, cells = row
    above = [other for other in reversed(rows) if other[0] < number]
    below = [other for other in rows if other[0] > number]
    data = [other for other in rows if other[0] not in labels]
    group = _group(labels[number])
    candidates = [
        _up_to_a_label(above, labels),
        _up_to_a_label(below, labels),
        [other for other in data if _is_in(other[1], group)],
        data,
    ]
    most = 0
    for place, unit in amounts.items():
        for mark, stated in readings(_cell(cells, place), unit).items():
            for parts in candidates if stated else ():
                values = [readings(_cell(part, place), unit).get(mark, 0.0) for _, part in parts]
                if math.isclose(sum(values), stated, rel_tol=SUM_TOLERANCE):
                    most = max(most, sum(map(bool, values)))
    return most


def _up_to_a_label(rows: Sequence[Row], labels: dict[int, str]) -> Sequence[Row]:
    end = next((i for i, (number, _) in enumerate(rows) if number in labels), len(rows))
    return rows[:end]
