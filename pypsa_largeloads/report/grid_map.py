"""The map of a year: lines, upgrades, new plants and large loads, over the regions."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform, ScaledTranslation

from pypsa_largeloads.report import canvas, units
from pypsa_largeloads.report.colours import INK, MUTED
from pypsa_largeloads.report.view import BRANCHES, View

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_LINE = "#aab4bf"
_MOST_NAMED_BUSES = 30
_MOST_LABELS = 12
# Where a label may stand, seen from its bus, the best place first.
_AROUND = np.array(
    [(0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8)]
)
# The largest symbol of any year, in points across, and the widest line.
_LARGEST = 30.0
_WIDEST = 5.0


def grid_map(view: View, *, year: int | None = None) -> Figure:
    """What stands in a year. Symbols and lines have one scale in all years."""
    year = view.year(year)
    figure, ax = blank_map(view)
    key = [*branches(ax, view, year), *_symbols(ax, view, year)]
    frame(ax, view, str(year))
    label_buses(ax, view, _largest_sites(view, year))
    canvas.legend(figure, key, labelspacing=0.7, handlelength=2.4)
    return figure


def blank_map(view: View) -> tuple[Figure, Axes]:
    """A figure that suits the size of the grid, with the study's regions on it."""
    height = np.interp(len(view.places.xy), [5, 12, 100], [4.0, 5.8, 7.6])
    figure, (ax,) = canvas.canvas(height=float(height))
    if view.plan.shapes is not None and view.places.kind == "degrees":
        _regions(ax, view.plan.shapes)
    return figure, ax


def _largest_sites(view: View, year: int) -> dict[str, str]:
    """Labels by bus: the largest new plants and large loads in turn, then the best-linked buses."""
    orders = view.orders[view.orders["service_year"] <= year]
    built = orders[~orders["component"].isin(BRANCHES)].groupby("bus")["mw"].sum()
    loads = view.plan.large_load
    served = loads[loads["year"] == year].groupby("bus")["mean_mw"].sum()
    ends = view.branches.loc[view.branches["year"] == year, ["bus0", "bus1"]].stack()
    places = [mw[mw > 1e-3].rank(ascending=False) for mw in (built, served)]
    ranked = [*pd.concat(places).sort_values(kind="stable").index, *ends.value_counts().index]
    return dict.fromkeys(ranked, "")


def _regions(ax: Axes, shapes: "GeoDataFrame") -> None:
    west, south, east, north = shapes.total_bounds
    parts = shapes.geometry.simplify(max(east - west, north - south) / 1000).explode()
    outlines = parts[parts.geom_type == "Polygon"].exterior
    rings = [Path(np.array(ring.coords)[:, :2], closed=True) for ring in outlines if ring]
    land = PathPatch(Path.make_compound_path(*rings), facecolor="#f3f1ea", edgecolor="#dcd8cb")
    land.set(linewidth=0.5, zorder=0, label="regions")
    # `add_patch` would walk every segment to find the limits, which the frame sets anyway.
    ax.add_artist(land)
    if len(shapes) <= _MOST_LABELS:
        for name, shape in shapes.geometry[~shapes.geometry.is_empty].dropna().items():
            at = shape.representative_point()
            text = ax.text(at.x, at.y, units.short(name, 20), ha="center", clip_on=True)
            text.set(color="#99937f", style="italic", size=9, zorder=0.5, in_layout=False)


def branches(ax: Axes, view: View, year: int, *, upgrades: bool = True) -> canvas.Key:
    """The branches of a year by their rating, and what the plan has added to them."""
    xy = view.places.xy
    table = view.branches
    table = table[table["bus0"].isin(xy.index) & table["bus1"].isin(xy.index)]
    if table.empty:
        return []

    def draw(rows: pd.DataFrame, widths: pd.Series, colour: str, label: str) -> None:
        ends = np.stack([xy.loc[rows["bus0"]], xy.loc[rows["bus1"]]], axis=1)
        lines = LineCollection(list(ends), linewidths=widths, colors=colour, capstyle="round")
        lines.set(label=label, zorder=1)
        ax.add_collection(lines)

    ratings = table["rating_mw"].replace(np.inf, np.nan)
    now = table[(table["year"] == year) & (table["rating_mw"] > 0)]
    shares = (now["rating_mw"] / ratings.max()).clip(upper=1).fillna(1.0)
    draw(now, 0.5 + 1.8 * shares, _LINE, "branches")
    key: canvas.Key = [(Line2D([], [], color=_LINE, linewidth=1.5), "branch, by rating")]
    if not upgrades:
        return key
    asset = ["component", "name"]
    orders = view.orders.merge(table[table["year"] == year], on=asset)
    most = orders.groupby(asset)["size"].sum().max()
    for carrier, rows in orders[orders["service_year"] <= year].groupby("carrier"):
        added = rows.groupby([*asset, "bus0", "bus1"], as_index=False)["size"].sum()
        colour = view.colours[carrier]
        draw(added, 0.8 + (_WIDEST - 0.8) * added["size"] / most, colour, f"new {carrier}")
        name = "new corridor" if carrier == "corridor" else f"{carrier} upgrade"
        key.append((Line2D([], [], color=colour, linewidth=2), name))
    if len(key) > 1:
        sample = Line2D([], [], color=MUTED, linewidth=_WIDEST)
        key.append((sample, f"width of +{units.amount(most, 'MW')}"))
    return key


def _symbols(ax: Axes, view: View, year: int) -> canvas.Key:
    """A pie of the new plants at each bus and a square for each large load, with areas by MW."""
    xy = view.places.xy
    orders = view.orders
    orders = orders[~orders["component"].isin(BRANCHES) & orders["bus"].isin(xy.index)]
    orders = orders.dropna(subset="mw")
    loads = view.plan.large_load[view.plan.large_load["bus"].isin(xy.index)]
    loads = loads.groupby(["year", "sector", "bus"], as_index=False)["mean_mw"].sum()
    most = max([0.0, *orders.groupby("bus")["mw"].sum(), *loads["mean_mw"]])
    if most <= 0:
        return []
    area = _LARGEST**2 / most
    built = orders[orders["service_year"] <= year].groupby(["bus", "carrier"])["mw"].sum()
    if len(built):
        _pies(ax, view, built, area)
    carriers = built.index.unique("carrier")
    key: canvas.Key = [
        (marker("o", 8, colour, colour), f"new {name}")
        for name, colour in view.colours.items()
        if name in carriers
    ]
    # A square of this side has the area of a circle one across.
    side = math.sqrt(math.pi) / 2
    for sector, rows in loads[loads["year"].eq(year) & (loads["mean_mw"] > 1e-3)].groupby("sector"):
        x, y = xy.loc[rows["bus"]].to_numpy().T
        sizes = rows["mean_mw"] * area * side**2
        colour = view.colours[sector]
        ax.scatter(x, y, sizes, "none", marker="s", edgecolors=colour, zorder=4, label=sector)
        key.append((marker("s", 8, "none", colour), str(sector)))
    if key:
        round_mw = 10.0 ** math.floor(math.log10(most / 2.5))
        round_mw *= max(step for step in (1, 2, 5) if step * round_mw <= most / 2.5 * 1.001)
        sample = marker("o", math.sqrt(round_mw * area), "none", MUTED)
        key.append((sample, f"area of {units.amount(round_mw, 'MW')}"))
    return key


def _pies(ax: Axes, view: View, mw: pd.Series, area: float) -> None:
    rows = mw.reset_index()
    rows["total"] = rows.groupby("bus")["mw"].transform("sum")
    rows["end"] = 360 * rows.groupby("bus")["mw"].cumsum() / rows["total"]
    rows["start"] = rows["end"] - 360 * rows["mw"] / rows["total"]
    # Small pies go on top of large ones.
    rows = rows.sort_values("total", ascending=False, kind="stable")
    slices = [
        Path.unit_circle() if end - start > 359.9 else Path.wedge(start, end)
        for start, end in zip(rows["start"], rows["end"], strict=True)
    ]
    pies = PathCollection(
        slices,
        sizes=rows["total"] * area / 4,
        offsets=view.places.xy.loc[rows["bus"]].to_numpy(),
        offset_transform=ax.transData,
        facecolors=[view.colours[name] for name in rows["carrier"]],
    )
    pies.set(transform=IdentityTransform(), edgecolor="white", linewidth=0.5, zorder=3)
    pies.set_label("new plants")
    ax.add_collection(pies, autolim=False)


def marker(shape: str, size: float, face: str, edge: str) -> Line2D:
    """A symbol for a legend."""
    return Line2D([], [], linestyle="", marker=shape, markersize=size, mfc=face, mec=edge, mew=1.3)


def label_buses(ax: Axes, view: View, notes: Mapping[str, str]) -> None:
    """Name every bus of a small grid. On a large one, name the first of `notes` that have room.

    Call it after `frame`, whose limits tell how far apart the buses are on the page.
    """
    xy = view.places.xy
    few = len(xy) <= _MOST_NAMED_BUSES
    placed_buses = set(xy.index)
    wanted = [bus for bus in dict.fromkeys([*notes, *xy.index]) if bus in placed_buses]
    # The panel takes about this much of the figure, in points.
    room = np.multiply(ax.figure.bbox.size, (0.72, 0.85)) * 72 / ax.figure.dpi
    stretch = np.array([1.0, float(ax.get_aspect())])
    points = xy.loc[wanted[: _MOST_NAMED_BUSES if few else 3 * _MOST_LABELS]]
    spots = points.to_numpy() * stretch * (room / (ax.dataLim.size * stretch)).min()
    # What a label must keep clear of, as centres and half sizes: symbols, and then other labels.
    centres = spots[: None if few else _MOST_LABELS]
    halves = np.full(centres.shape, 7.0)
    placed = 0
    for bus, at, spot in zip(points.index, points.to_numpy(), spots, strict=True):
        text = _bus_name(view, bus) + notes.get(bus, "")
        half = np.array([2.4 * len(text) + 2, 6.0])
        offsets = _AROUND * (half + 15)
        apart = np.abs(spot + offsets[:, None] - centres)
        clashes = (apart < half + halves).all(axis=2).sum(axis=1)
        offset = offsets[clashes.argmin()]
        if few or not clashes.min():
            _label(ax, text, at, offset, pointer=not few)
            centres = np.vstack([centres, spot + offset])
            halves = np.vstack([halves, half])
            placed += 1
        if placed == _MOST_LABELS and not few:
            break


def _label(ax: Axes, text: str, at: np.ndarray, offset: np.ndarray, *, pointer: bool) -> None:
    x, y = at
    across, up = offset
    points = ax.transData + ScaledTranslation(across / 72, up / 72, ax.figure.dpi_scale_trans)
    paper = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    name = ax.text(x, y, text, transform=points, ha="center", va="center", size=8, bbox=paper)
    name.set(zorder=6, in_layout=False)
    if pointer:
        # A marker's size is in points, so this line reaches the label at any scale of the map.
        line = Path([(0.0, 0.0), (across, up)])
        reach = 2 * np.abs(offset).max()
        ax.plot(x, y, marker=line, markersize=reach, color=INK, markeredgewidth=0.5, zorder=5)


def _bus_name(view: View, bus: str) -> str:
    """A number says little, so it comes with the region in which the bus lies."""
    if not bus.isdigit():
        return units.short(bus, 20)
    shapes = view.plan.shapes
    if shapes is None or view.places.kind != "degrees":
        return f"Bus {bus}"
    around = shapes.index[shapely.contains_xy(shapes.geometry.array, *view.places.xy.loc[bus])]
    return ", ".join([f"Bus {bus}", *(units.short(name, 16) for name in around[:1])])


def frame(ax: Axes, view: View, title: str) -> None:
    """The buses, the limits and the axes."""
    xy = view.places.xy
    kind = view.places.kind
    ax.scatter(xy["x"], xy["y"], 7, MUTED, linewidths=0, zorder=2, label="buses")
    low = xy.min().to_numpy()
    high = xy.max().to_numpy()
    margin = (0.1 if len(xy) <= _MOST_NAMED_BUSES else 0.05) * (high - low).max() or 1.0
    ax.update_datalim([low - margin, high + margin])
    ax.margins(0)
    ax.locator_params(nbins=4)
    # A degree of longitude is shorter than one of latitude.
    stretch = 1 / math.cos(math.radians(xy["y"].mean())) if kind == "degrees" else 1.0
    ax.set_aspect(stretch, adjustable="datalim")
    ax.autoscale_view()
    if kind == "schematic":
        ax.set_axis_off()
        title += ": a schematic, since the buses have no coordinates"
    elif kind == "degrees":
        ax.set(xlabel="Longitude (degrees east)", ylabel="Latitude (degrees north)")
    else:
        ax.set(xlabel="x (the network's units)", ylabel="y (the network's units)")
    if left_out := len(view.plan.network.c.buses.static.index.difference(xy.index)):
        title += f" (buses left out for want of coordinates: {left_out})"
    ax.set_title(title)
