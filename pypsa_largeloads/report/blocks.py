"""What a page is made of. All text here is plain: the template escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from pypsa_largeloads.report import units

_MOST_ROWS = 60
_MOST_YEARS = 12


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str
    quiet: bool = False


@dataclass(frozen=True)
class Notice:
    """A list that the reader should not miss."""

    title: str
    items: Sequence[str]


Tone = Literal["plain", "holds", "partly", "fails", "untested"]


@dataclass(frozen=True)
class Finding:
    """One of the answers on the first screen."""

    topic: str
    lead: str
    """The answer itself, which is set in bold."""
    text: str = ""
    tone: Tone = "plain"
    section: str = ""
    """The title of the section that has more."""
    hint: str = ""
    """For the planner: the command, study key or file, which the first screen leaves out."""


@dataclass(frozen=True)
class Findings:
    """Answers that follow those at the head of the page."""

    items: Sequence[Finding]


@dataclass(frozen=True)
class Headline:
    """A figure at the top of the page."""

    label: str
    value: str
    note: str


@dataclass(frozen=True)
class Picture:
    """A figure by name: once, or once for each of some years, between which the reader chooses."""

    name: str
    caption: str
    years: Sequence[int] = ()
    most: int = _MOST_YEARS

    @property
    def shown(self) -> list[int | None]:
        """The years to draw. Of many, an even choice that keeps the first and the last."""
        count = min(len(self.years), self.most, _MOST_YEARS)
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

    @property
    def prose(self) -> set[int]:
        """The columns that hold sentences, which need room."""
        return {at for row in self.rows for at, cell in enumerate(row) if len(str(cell)) > 32}

    @property
    def as_cards(self) -> bool:
        """Whether a phone shows each row as a card: one with a sentence, or of a few wide rows."""
        is_wide = len(self.head) > 5 and self.numeric.count(False) > 2 and len(self.rows) <= 12
        return is_wide or (bool(self.prose) and len(self.head) > 2)


Block = Text | Notice | Findings | Picture | Table


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it."""

    title: str
    blocks: Sequence[Block]
    own_page: bool = False


@dataclass(frozen=True)
class Page:
    """A whole report."""

    title: str
    subtitle: str
    headlines: Sequence[Headline]
    sections: Sequence[Section]
    findings: Sequence[Finding] = ()
    footnote: str = ""


def table(
    title: str,
    frame: pd.DataFrame,
    headings: Mapping[str, str] | None = None,
    *,
    folded: bool = False,
    colours: Mapping[str, str] | None = None,
    money: units.Money | None = None,
    most: int = _MOST_ROWS,
) -> Table:
    """The columns that `headings` names (by default all), unless they are absent or blank.

    A heading may end in `[MW]`, `[MWh]` or `[t]`, for a column that is scaled to suit its size,
    in `[%]` for a share, or in `[year]`. Costs end in `[USD]`, or `[discounted]` if they are, and
    are written in the unit of `money`.
    """
    headings = headings or {name: str(name) for name in frame}
    shown = frame.head(most)
    filled = [name for name in headings if name in frame and set(shown[name].dropna()) - {""}]
    columns = [_column(shown[name], headings[name], money) for name in filled]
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


def _column(
    values: pd.Series, heading: str, money: units.Money | None
) -> tuple[str, list[str], bool]:
    name, _, unit = heading.removesuffix("]").partition(" [")
    if pd.api.types.is_bool_dtype(values):
        return name, ["yes" if value else "no" for value in values], False
    if not pd.api.types.is_numeric_dtype(values):
        return name, [str(value) for value in values.fillna("")], False
    if unit == "year" or (values.name == "year" and not unit):
        return name, [f"{v:.0f}" if np.isfinite(v) else units.DASH for v in values], False
    if pd.api.types.is_integer_dtype(values) and not unit:
        return heading, [str(value) for value in values], "year" not in str(values.name)
    if unit == "%":
        return name, [units.percent(v) if np.isfinite(v) else units.DASH for v in values], True
    costs = unit in ("USD", "discounted")
    if costs:
        assert money is not None, "A table of costs needs the page's unit."
        values = values / money.divisor
        kind = "not discounted" if unit == "USD" else money.discounted
        heading = f"{name} ({money.unit}, {kind})"
    elif unit:
        divisor, scaled = units.scale(values, unit)
        values = values / divisor
        heading = f"{name} ({scaled})"
    sizes = values[np.isfinite(values)].abs()
    whole = (sizes % 1 == 0).all() or sizes.max() >= 1000
    digits = 0 if whole and not costs else units.decimals(sizes.max())
    return heading, [_cell(value, digits) for value in values], True


def _cell(value: float, digits: int) -> str:
    if value == np.inf:
        return "no limit"
    # A small shortage beside a large one must not read as none.
    last = 10.0**-digits
    return f"< {last:.{digits}f}" if 1e-6 < value < last / 2 else units.number(value, digits)
