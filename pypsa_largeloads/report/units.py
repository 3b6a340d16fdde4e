"""Numbers and names as a reader should see them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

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
    if share > 1:
        # Two digits would show an overload of 104% as none.
        return f"{share:,.0%}"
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


def unbroken(text: str) -> str:
    """Text in which no line ends between a number and its unit of power or energy."""
    return re.sub(r"(?<=\d) (?=[MGT]Wh?\b)", "\N{NO-BREAK SPACE}", text)


def spoken(name: object) -> str:
    """A name as it stands in a sentence: `data centres`."""
    return short(name, 60).replace("_", " ").strip() or str(name)


def listed(items: Iterable[object], most: int | None = None) -> str:
    """`a, b and c`, or `a, b and 3 more`."""
    words = [str(item) for item in items]
    if most is not None and len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def years(values: Iterable[int]) -> str:
    """`2025, 2027 and 2029 to 2031`."""
    runs: list[list[int]] = []
    for year in sorted({int(value) for value in values}):
        if runs and runs[-1][-1] == year - 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    spans = ([f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run) for run in runs)
    return listed(span for group in spans for span in group)


@dataclass(frozen=True)
class Money:
    """The one unit of all the costs on a page, and what a discounted cost is called there."""

    divisor: float
    unit: str
    discounted: str = "discounted"

    def amount(self, usd: float | None) -> str:
        """`53.75 billion USD`, with more decimals where three digits need them."""
        if usd is None or not math.isfinite(usd):
            return "unknown"
        value = usd / self.divisor
        return f"{number(value, 0 if abs(value) >= 1000 else decimals(value))} {self.unit}"


def decimals(largest: float) -> int:
    """Two decimals, or up to five for a figure that would lose its digits."""
    size = abs(largest)
    return 2 if not 5e-6 <= size < 0.1 else min(5, 1 - math.floor(math.log10(size)))
