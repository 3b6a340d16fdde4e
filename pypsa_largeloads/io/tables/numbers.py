"""Numbers as people write them, with either decimal mark and with thousands separators."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

_BLANKS = {"", "-", "--", "–", "—", "?", "n/a", "n.a.", "na", "#n/a", "nan", "null", "none"}
_BLANKS |= {"tbd", "tba", "unknown", "undisclosed"}
_TIDY = str.maketrans(dict.fromkeys("\xa0\u202f\u2009'’", " ") | dict.fromkeys("−–", "-"))
_TIDY |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # Full-width ASCII.
_MAX_LENGTH = 400


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two are the Indian way: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_THOUSANDS = {".": ",", ",": "."}
_PATTERNS = {mark: _pattern(mark, other) for mark, other in _THOUSANDS.items()}
_INFINITY = re.compile(r"(?:([-−])|\+)?(?:inf(?:inity)?|∞)", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"[^0-9.eE+\n-]")
_SURE_POINT = re.compile(r"\.(?:\d{1,2}|\d{4,})$|^-?0\.|\d{4}\.", re.MULTILINE)


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty or says that it has no number."""
    return isinstance(cell, str) and cell.casefold() in _BLANKS


def infinity(cell: Any) -> float | None:
    """The value of a cell that says "inf" or "-inf"."""
    found = _INFINITY.fullmatch(cell) if isinstance(cell, str) else None
    if found is None:
        return None
    return -math.inf if found[1] else math.inf


def readings(cell: Any, unit: str = "") -> dict[str, float]:
    """The value of a cell under each decimal mark with which it is a number."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return dict.fromkeys(_PATTERNS, float(cell)) if math.isfinite(cell) else {}
    if not isinstance(cell, str) or len(cell) > _MAX_LENGTH:
        return {}
    text, exponent, sign = _without_unit(cell.translate(_TIDY).strip(), unit)
    found = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text) and (mark == "." or text.count(",") < 2):
            value = float(text.replace(_THOUSANDS[mark], "").replace(" ", "").replace(mark, "."))
            if math.isfinite(value):
                # Shifting the point in the text keeps 2.459% exactly equal to 0.02459.
                shifted = f"{np.format_float_positional(value)}e{exponent}" if exponent else value
                found[mark] = sign * float(shifted)
    return found


def _without_unit(text: str, unit: str) -> tuple[str, int, int]:
    """The bare number, and the power of ten and the sign that its trimmings stand for."""
    exponent = 0
    sign = 1
    if text.startswith("(") and text.endswith(")") and "-" not in text:
        text = text[1:-1]
        sign = -1
    if unit == "degrees" and (end := re.search(r"[°º]? ?([NSEW]?)$", text)):
        text = text[: end.start()]
        if end[1] in ("S", "W") and not text.startswith("-"):
            sign = -1
    elif unit == "MW" and (end := re.search(r"([kKG]|M)[Ww]$|mw$", text)):
        text = text[: end.start()]
        exponent = {"k": -3, "K": -3, "G": 3}.get(end[1], 0)
    elif unit == "share" and text.endswith("%"):
        text = text[:-1]
        exponent = -2
    elif not unit:
        text = re.sub(r"^(-?)\$ ?| ?\$$", r"\1", text)
    return text.strip(), exponent, sign


def decimal_marks(cells: Iterable[Any], unit: str = "") -> set[str]:
    """The decimal marks that these cells prove, as 0,5 does and 1,500 does not."""
    texts = {cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)}
    options = (readings(text, unit) for text in texts)
    return {next(iter(option)) for option in options if len(option) == 1}


def parse_numbers(
    cells: Sequence[Any], unit: str, file_mark: Callable[[Any], str | None]
) -> tuple[np.ndarray, dict[int, str]]:
    """One column's values, NaN where blank, and what is wrong at each faulty position.

    Where the column does not prove its decimal mark, `file_mark` is asked about the cell.
    """
    plain = _plain(cells)
    if plain is not None:
        return plain, {}
    options = [readings(cell, unit) for cell in cells]
    proofs = [next(iter(option)) for option in options if len(option) == 1]
    mark = max(dict.fromkeys(proofs), key=proofs.count, default=None)
    values = np.full(len(cells), np.nan)
    faults = {}
    for i, (cell, option) in enumerate(zip(cells, options, strict=True)):
        if not option:
            if not is_blank(cell):
                faults[i] = "is not a number. Write one plain number"
        elif len(option) == 2 and option["."] == option[","]:
            values[i] = option["."]
        elif (mark := mark or file_mark(cell)) is None:
            low, high = sorted(option.values(), key=abs)
            faults[i] = (
                f"could be {low:g} or {high:g}, and nothing else in the file shows its decimal "
                "mark. Leave out the thousands separator, or add a fourth decimal"
            )
        elif mark in option:
            values[i] = option[mark]
        else:
            faults[i] = f"does not use the column's decimal mark {mark!r}. Use one mark throughout"
    return values, faults


def _plain(cells: Sequence[Any]) -> np.ndarray | None:
    """The common case at NumPy's speed: nothing but numbers that can be read one way only."""
    kinds = set(map(type, cells))
    if kinds == {str}:
        joined = "\n".join(cells)
        if _NOT_PLAIN.search(joined) or ("." in joined and not _SURE_POINT.search(joined)):
            return None
    elif not kinds <= {int, float}:
        return None
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
