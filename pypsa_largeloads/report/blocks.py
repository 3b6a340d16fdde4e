"""What a page is made of. All text here is plain: the template escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pypsa_largeloads.report import units

_MOST_ROWS = 60
_MOST_YEARS = 12


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str


@dataclass(frozen=True)
class Notice:
    """A list that the reader should not miss."""

    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Headline:
    """A figure at the top of the page."""

    label: str
    value: str
    note: str
    alert: bool = False


@dataclass(frozen=True)
class Picture:
    """A figure by name: once, or once for each of some years, between which the reader chooses."""

    name: str
    caption: str
    years: Sequence[int] = ()

    @property
    def shown(self) -> list[int | None]:
        """The years to draw. Of many, an even choice that keeps the first and the last."""
        count = min(len(self.years), _MOST_YEARS)
        places = np.linspace(0, len(self.years) - 1, count).round().astype(int)
        return [int(self.years[place]) for place in places] or [None]


@dataclass(frozen=True)
class Table:
    """Rows of text. A folded table opens on a click."""

    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    folded: bool = False
    colours: Mapping[str, str] = field(default_factory=dict)
    """The swatch beside each of these names in the first column."""
    left_out: int = 0


Block = Text | Notice | Picture | Table


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """A whole report."""

    title: str
    subtitle: str
    headlines: Sequence[Headline]
    sections: Sequence[Section]


def table(
    title: str,
    frame: pd.DataFrame,
    headings: Mapping[str, str] | None = None,
    *,
    folded: bool = False,
    colours: Mapping[str, str] | None = None,
) -> Table:
    """The columns that `headings` names (by default all), unless they are absent or blank.

    A heading may end in `[MW]`, `[MWh]`, `[USD]` or `[t]`, for a column that is scaled to suit
    its size, or in `[%]` for a share.
    """
    headings = headings or {name: str(name) for name in frame}
    shown = frame.head(_MOST_ROWS)
    filled = [name for name in headings if name in frame and set(shown[name]) != {""}]
    columns = [_column(shown[name], headings[name]) for name in filled]
    head, cells, numeric = zip(*columns, strict=True)
    rows = list(zip(*cells, strict=True))
    return Table(title, head, rows, numeric, folded, colours or {}, len(frame) - len(shown))


def numbers(
    title: str, wide: pd.DataFrame, label: str, colours: Mapping[str, str], digits: int = 0
) -> Table:
    """The folded numbers behind a figure, from a frame by year or case, and by name."""
    names = [name for name in colours if name in wide]
    rows = [[name, *(units.number(value, digits) for value in wide[name])] for name in names]
    head = [label, *map(str, wide.index)]
    return Table(title, head, rows, [False] + [True] * len(wide), folded=True, colours=colours)


def _column(values: pd.Series, heading: str) -> tuple[str, list[str], bool]:
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        return heading.split(" [")[0], [str(value) for value in values.fillna("")], False
    if pd.api.types.is_integer_dtype(values) and "[" not in heading:
        return heading, [str(value) for value in values], "year" not in str(values.name)
    name, _, unit = heading.removesuffix("]").partition(" [")
    if unit == "%":
        return name, [units.percent(v) if np.isfinite(v) else units.DASH for v in values], True
    if unit:
        divisor, scaled = units.scale(values, unit)
        values = values / divisor
        heading = f"{name} ({scaled})"
    sizes = values[np.isfinite(values)].abs()
    digits = 0 if (sizes % 1 == 0).all() or sizes.max() >= 1000 else 2
    return heading, [_cell(value, digits) for value in values], True


def _cell(value: float, digits: int) -> str:
    if value == np.inf:
        return "no limit"
    # A small shortage beside a large one must not read as none.
    last = 10.0**-digits
    return f"< {last:g}" if 1e-6 < value < last / 2 else units.number(value, digits)
