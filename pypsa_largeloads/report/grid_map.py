"""The map of a year: lines, upgrades, new plants and large loads, over the regions."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from pypsa_largeloads.report import canvas, units
from pypsa_largeloads.report.colours import MUTED
from pypsa_largeloads.report.view import BRANCHES, View

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_LINE = "#aab4bf"
_MOST_NAMED_BUSES = 30
# The largest symbol of any year, in points across, and the widest line.
_LARGEST = 30.0
_WIDEST = 5.0


def grid_map(view: View, *, year: int | None = None) -> Figure:
    """What stands in a year. Symbols and lines have one scale in all years."""
    year = view.year(year)
    height = np.interp(len(view.places.xy), [5, 12, 100], [4.0, 5.8, 7.6])
    figure, (ax,) = canvas.canvas(height=float(height))
    if view.plan.shapes is not None and view.places.kind == "degrees":
        _regions(ax, view.plan.shapes)
    key = [*_branches(ax, view, year), *_symbols(ax, view, year)]
    _frame(ax, view, year)
    canvas.legend(figure, key, labelspacing=0.7, handlelength=2.4)
    return figure


def _regions(ax: Axes, shapes: "GeoDataFrame") -> None:
    west, south, east, north = shapes.total_bounds
    parts = shapes.geometry.simplify(max(east - west, north - south) / 1000).explode()
    outlines = parts[parts.geom_type == "Polygon"].exterior
    rings = [Path(np.array(ring.coords)[:, :2], closed=True) for ring in outlines if ring]
    land = PathPatch(Path.make_compound_path(*rings), facecolor="#f3f1ea", edgecolor="#dcd8cb")
    land.set(linewidth=0.5, zorder=0, label="regions")
    # `add_patch` would walk every segment to find the limits, which the frame sets anyway.
    ax.add_artist(land)


def _branches(ax: Axes, view: View, year: int) -> canvas.Key:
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
    asset = ["component", "name"]
    orders = view.orders.merge(table[table["year"] == year], on=asset)
    most = orders.groupby(asset)["size"].sum().max()
    for carrier, rows in orders[orders["service_year"] <= year].groupby("carrier"):
        added = rows.groupby([*asset, "bus0", "bus1"], as_index=False)["size"].sum()
        colour = view.colours[carrier]
        draw(added, 0.8 + (_WIDEST - 0.8) * added["size"] / most, colour, f"new {carrier}")
        key.append((Line2D([], [], color=colour, linewidth=2), f"{carrier} upgrade"))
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
        (_marker("o", 8, colour, colour), f"new {name}")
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
        key.append((_marker("s", 8, "none", colour), str(sector)))
    if key:
        round_mw = 10.0 ** math.floor(math.log10(most / 2.5))
        round_mw *= max(step for step in (1, 2, 5) if step * round_mw <= most / 2.5 * 1.001)
        sample = _marker("o", math.sqrt(round_mw * area), "none", MUTED)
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


def _marker(shape: str, size: float, face: str, edge: str) -> Line2D:
    return Line2D([], [], linestyle="", marker=shape, markersize=size, mfc=face, mec=edge, mew=1.3)


def _name_buses(ax: Axes, xy: pd.DataFrame) -> None:
    """Each name goes above or below its bus, whichever is away from the nearest other bus."""
    points = xy.to_numpy()
    apart = np.linalg.norm(points[:, None] - points, axis=2) + np.diag(np.full(len(xy), np.inf))
    for bus, (x, y), nearest in zip(xy.index, points, points[apart.argmin(axis=1)], strict=True):
        offset = (0, 20 if (y, x) > (nearest[1], nearest[0]) else -20)
        name = ax.annotate(units.short(bus, 20), (x, y), offset, textcoords="offset points")
        name.set(horizontalalignment="center", verticalalignment="center", fontsize=8, zorder=5)
        name.set_in_layout(False)


def _frame(ax: Axes, view: View, year: int) -> None:
    """The buses, the limits and the axes."""
    xy = view.places.xy
    kind = view.places.kind
    ax.scatter(xy["x"], xy["y"], 7, MUTED, linewidths=0, zorder=2, label="buses")
    if len(xy) <= _MOST_NAMED_BUSES:
        _name_buses(ax, xy.drop_duplicates())
    low = xy.min().to_numpy()
    high = xy.max().to_numpy()
    margin = (0.1 if len(xy) <= _MOST_NAMED_BUSES else 0.05) * (high - low).max() or 1.0
    ax.update_datalim([low - margin, high + margin])
    ax.margins(0)
    # A degree of longitude is shorter than one of latitude.
    stretch = 1 / math.cos(math.radians(xy["y"].mean())) if kind == "degrees" else 1.0
    ax.set_aspect(stretch, adjustable="datalim")
    ax.autoscale_view()
    title = str(year)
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
