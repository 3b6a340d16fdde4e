"""Numbers and names as a reader should see them."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

_LADDERS = {
    "MW": ("MW", "GW"),
    "MWh": ("MWh", "GWh", "TWh"),
    "USD": ("USD", "thousand USD", "million USD", "billion USD"),
    "t": ("t", "kt", "Mt"),
}
# Neither XML nor a font has a place for these.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
DASH = "\N{EN DASH}"


def scale(values: ArrayLike, unit: str) -> tuple[float, str]:
    """The divisor and the unit that suit the largest of some values."""
    sizes = np.abs(np.asarray(values, dtype=float))
    largest = sizes[np.isfinite(sizes)].max(initial=1.0)
    ladder = _LADDERS[unit]
    step = min(int(math.log10(largest) // 3), len(ladder) - 1)
    return 1000.0**step, ladder[step]


def number(value: float | None, digits: int | None = None) -> str:
    """A figure with separators, by default to three significant digits or the whole number."""
    if value is None or not math.isfinite(value):
        return DASH
    if digits is None:
        size = abs(value)
        digits = 0 if size < 5e-7 else max(0, 2 - math.floor(math.log10(size)))
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def amount(value: float | None, unit: str, digits: int | None = None) -> str:
    """A figure with the unit that suits it: 1.66 TWh."""
    if value is None or not math.isfinite(value):
        return "unknown"
    divisor, name = scale(value, unit)
    return f"{number(value / divisor, digits)} {name}"


def percent(share: float | None) -> str:
    """A share to two significant digits, and never in exponent form."""
    if share is None or not math.isfinite(share):
        return "unknown"
    if 0 < share < 1e-6:
        return "under 0.0001%"
    rounded = np.format_float_positional(100 * share + 0.0, 2, fractional=False, trim="-")
    return f"{rounded}%"


def printable(text: object) -> str:
    """Text without the characters that cannot be shown."""
    return _UNPRINTABLE.sub(" ", str(text))


def short(name: object, most: int = 32) -> str:
    """A name for a figure. A long one loses its middle, since names often differ at the end."""
    text = printable(name)
    if len(text) <= most:
        return text
    return f"{text[: most // 2]}\N{HORIZONTAL ELLIPSIS}{text[1 - most // 2 :]}"


def counted(count: int, noun: str) -> str:
    """`1 day`, `5 days`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
