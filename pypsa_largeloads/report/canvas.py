"""The style and the parts that all figures share."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pypsa_largeloads.report import units
from pypsa_largeloads.report.colours import FAINT, INK, MUTED

WIDTH_INCHES = 9.6
_STYLE = {
    # A name such as `$x$` is text, not mathematics.
    "text.parse_math": False,
    "font.size": 9.5,
    "text.color": INK,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "figure.constrained_layout.wspace": 0.06,
    "figure.dpi": 150,
    "svg.fonttype": "none",
}
_SPARE_DIGITS = re.compile(r"(?<=\.\d\d)\d+")
Key = list[tuple[Artist, str]]


class Chart(Figure):
    """A figure that a notebook shows without pyplot."""

    instead = ""
    """The sentence that stands in place of a chart with nothing to show."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", dpi=100)
        return png.getvalue()


@contextmanager
def styled(**more: Any) -> Iterator[None]:
    """Our style, whatever the user's own settings of matplotlib are."""
    with matplotlib.style.context(["default", _STYLE, more]):
        yield


def canvas(panels: int = 1, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width, with panels side by side."""
    figure = Chart(figsize=(WIDTH_INCHES, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def nothing(reason: str) -> Figure:
    """A figure that says why it has nothing to show."""
    figure = Chart(figsize=(WIDTH_INCHES, 0.5))
    figure.text(0.005, 0.5, reason, color=MUTED, va="center", size=11)
    figure.instead = reason
    return figure


def footnote(figure: Figure, text: str) -> None:
    """A line under the panels, which stays with the figure when it is saved alone."""
    figure.set_figheight(figure.get_figheight() + 0.2)
    figure.supxlabel(text, x=0.005, ha="left", size=8.5, color=MUTED)


def value_axis(ax: Axes, label: str, along: str = "y") -> None:
    """The axis of the values, with its unit and a grid."""
    axis = ax.yaxis if along == "y" else ax.xaxis
    axis.set_label_text(label)
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}"))
    axis.grid(True)


def year_axis(ax: Axes, years: Iterable[int]) -> None:
    """Years at positions 0, 1, 2, so that uneven periods get bars of one width."""
    names = [str(year) for year in years]
    every = -(-len(names) // 8)
    ax.set_xticks(range(len(names))[::every], names[::every])
    ax.set(xlabel="Year", xlim=(-0.7, len(names) - 0.3))


def name_axis(ax: Axes, names: Iterable[object], label: str) -> None:
    """Names down the left side, at positions 0, 1, 2."""
    shown = [units.short(name, 40) for name in names]
    ax.set_yticks(range(len(shown)), shown)
    ax.set(ylabel=label, ylim=(len(shown) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0, labelcolor=INK)


def note(ax: Axes, text: str, x: float, y: float) -> None:
    """Small text to the right of a point."""
    ax.annotate(text, (x, y), (7, 0), textcoords="offset points", va="center", size=8.5)


def in_order(table: pd.DataFrame, colours: Mapping[str, str]) -> pd.DataFrame:
    """The columns that hold anything visible, in stacking order."""
    table = table.where(np.isfinite(table), 0.0)
    size = table.abs().max()
    shown = size.index[size > max(1e-6, 3e-4 * size.max())]
    return table[[name for name in colours if name in shown]]


def layers(table: pd.DataFrame) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each column's name and edges in a stack: gains from zero up, and losses from zero down."""
    values = table.to_numpy(dtype=float)
    for part in (values.clip(min=0), values.clip(max=0)):
        far = np.nan_to_num(part).cumsum(axis=1)
        for at in np.flatnonzero((part != 0).any(axis=0)):
            yield table.columns[at], far[:, at] - part[:, at], far[:, at]


def bars(
    ax: Axes,
    table: pd.DataFrame,
    colours: Mapping[str, str],
    *,
    width: float = 0.7,
    shift: float = 0.0,
    along: str = "y",
) -> None:
    """A stacked bar for each row. One collection for each column draws far faster than `bar`."""
    across = np.arange(len(table))[:, None] + shift + width * np.array([-0.5, 0.5, 0.5, -0.5])
    for name, near, far in layers(table):
        corners = np.dstack([across, np.column_stack([near, near, far, far])])
        boxes = PolyCollection(
            list(corners if along == "y" else corners[..., ::-1]),
            facecolor=colours[name],
            linewidth=0,
            label=name,
        )
        getattr(boxes.sticky_edges, along).append(0)
        ax.add_collection(boxes)
    ax.autoscale_view()


def yearly_bars(
    ax: Axes, table: pd.DataFrame, colours: Mapping[str, str], what: str, unit: str, per: str = ""
) -> list[str]:
    """Stacked bars by year, with both axes labelled. Returns the columns that were drawn."""
    table = in_order(table, colours)
    divisor, name = units.scale(table.clip(lower=0).sum(axis=1), unit)
    bars(ax, table / divisor, colours)
    year_axis(ax, table.index)
    value_axis(ax, f"{what} ({name}{per})")
    return list(table)


def swatches(names: Iterable[str], colours: Mapping[str, str]) -> Key:
    """Entries for a legend, in the order of the stack from its top."""
    wanted = set(names)
    return [(Patch(color=c), name) for name, c in reversed(list(colours.items())) if name in wanted]


def legend(figure: Figure, key: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """A legend to the right of the panels. The figure grows if it would not fit."""
    if key:
        columns = min(3, 1 + len(key) // 25)
        figure.set_figheight(max(figure.get_figheight(), 0.4 + 0.215 * -(-len(key) // columns)))
        labels = [units.short(name, 32 if columns == 1 else 20) for _, name in key]
        handles = [handle for handle, _ in key]
        figure.legend(handles, labels, loc="outside right upper", ncols=columns, **options)


def inline_svg(figure: Figure, salt: str, like: Figure | None = None) -> str:
    """A figure as an element of a page. `salt` keeps its ids apart from those of other figures.

    With `like`, the panels stand where that figure's do, which saves working out their layout.
    """
    text = io.StringIO()
    with styled(**{"svg.hashsalt": salt}), warnings.catch_warnings():
        # The browser sets the text, in fonts that have more scripts than matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if (layout := figure.get_layout_engine()) is not None:
            # With an engine, `savefig` draws everything twice.
            if like is None:
                layout.execute(figure)
            else:
                figure.set_size_inches(*like.get_size_inches())
                for ax, other in zip(figure.axes, like.axes, strict=True):
                    ax.set_position(other.get_position(original=True))
            figure.set_layout_engine(None)
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=blank)
    svg = text.getvalue()
    svg = svg[svg.index("<svg") :]
    # Drop the ids that every figure repeats, the list of fonts, and digits that no eye sees.
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(
        r"(<text [^>]*?)(?:; font-family: [^;\"]*|font-family: [^;\"]*(?:; )?)", r"\1", svg
    )
    return re.sub(r"<path[^>]+>", _lean_path, svg)


def _lean_path(match: re.Match[str]) -> str:
    return _SPARE_DIGITS.sub("", match[0]).replace(" \n", " ")
