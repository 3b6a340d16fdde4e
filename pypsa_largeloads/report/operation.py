"""Figures of each year's demand, output, prices and congestion."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pypsa_largeloads.model.core import electricity
from pypsa_largeloads.report import canvas, units
from pypsa_largeloads.report.colours import ACCENT, FAINT, INK
from pypsa_largeloads.report.view import View

_MOST_BRANCHES = 12


def demand_by_sector(view: View) -> pd.DataFrame:
    """Columns year, sector, mwh and peak_mw: as the study states them, or else as modelled."""
    modelled = view.plan.electric("demand")
    stated = view.plan.tables.get("stated_demand")
    if stated is None:
        return modelled
    stated = stated.rename(columns={"source": "sector", "energy_mwh": "mwh"})
    others = modelled[~modelled["sector"].isin(stated["sector"])]
    return pd.concat([stated[stated["sector"].isin(modelled["sector"])], others])


def demand(view: View) -> Figure:
    """Annual energy and peak by sector."""
    mwh, mw = (view.wide(demand_by_sector(view), "sector", name) for name in ("mwh", "peak_mw"))
    if canvas.in_order(mwh, view.colours).empty:
        return canvas.nothing("There is no demand for electricity.")
    figure, (left, right) = canvas.canvas(2)
    drawn = canvas.yearly_bars(left, mwh, view.colours, "Demand", "MWh", " a year")
    drawn += canvas.yearly_bars(right, mw, view.colours, "Demand", "MW")
    left.set_title("Energy")
    right.set_title("Each sector's peak")
    canvas.legend(figure, canvas.swatches(drawn, view.colours))
    return figure


def generation(view: View) -> pd.DataFrame:
    """The rows of `energy` that make electricity, with only that in `mwh`."""
    kinds = view.plants[["component", "carrier"]].drop_duplicates()
    rows = view.plan.energy.merge(kinds[kinds["component"] != "StorageUnit"])
    # A Link's `mwh` has its heat too.
    is_generator = rows["component"] == "Generator"
    return rows.assign(mwh=rows["mwh"].where(is_generator, rows["net_electric_mwh"]))


def energy(view: View) -> Figure:
    """Annual output and capacity factor of the plants that make electricity, by carrier."""
    rows = generation(view)
    mwh, factor = (view.wide(rows, "carrier", column) for column in ("mwh", "capacity_factor"))
    if canvas.in_order(mwh, view.colours).empty:
        return canvas.nothing("No plant makes electricity.")
    figure, (left, right) = canvas.canvas(2)
    drawn = canvas.yearly_bars(left, mwh, view.colours, "Output", "MWh", " a year")
    _lines(right, 100 * factor[drawn], view)
    right.set_ylim(0, max(100, right.get_ylim()[1]))
    canvas.value_axis(right, "Output over capacity (%)")
    left.set_title("Generation")
    right.set_title("Capacity factor")
    canvas.legend(figure, canvas.swatches(drawn, view.colours))
    return figure


def emissions(view: View) -> Figure:
    """CO2 by year and carrier."""
    if view.plan.emissions["tonnes"].isna().any():
        return canvas.nothing("CO2 is unknown: a fuel that is burnt has no factor.")
    tonnes = view.wide(view.plan.emissions, "carrier", "tonnes")
    if canvas.in_order(tonnes, view.colours).empty:
        return canvas.nothing("No emissions are counted.")
    figure, (ax,) = canvas.canvas(height=2.6)
    drawn = canvas.yearly_bars(ax, tonnes, view.colours, "CO2", "t", " a year")
    canvas.legend(figure, canvas.swatches(drawn, view.colours))
    return figure


def prices(view: View) -> Figure:
    """The price that each sector meets, within the range of the buses' mean prices."""
    by_bus = view.wide(view.plan.prices, "bus", "mean_usd_per_mwh")
    by_bus = by_bus.loc[:, by_bus.columns.isin(electricity.buses(view.plan.network))]
    if by_bus.isna().all(axis=None):
        return canvas.nothing("The plan has no prices of electricity.")
    if by_bus.abs().max(axis=None) < 1e-6:
        return canvas.nothing("The price of electricity is zero at every bus.")
    figure, (ax,) = canvas.canvas()
    low = by_bus.min(axis=1)
    high = by_bus.max(axis=1)
    ax.bar(range(len(low)), high - low, 0.5, bottom=low, color=FAINT, edgecolor=FAINT)
    paid = view.wide(view.plan.electric("demand"), "sector", "usd_per_mwh").dropna(
        axis=1, how="all"
    )
    _lines(ax, paid, view)
    ax.set_ylim(min(0.0, 1.05 * low.min()), 1.05 * max(high.max(), *paid.max(), 1.0))
    canvas.value_axis(ax, "Marginal price (USD/MWh, not discounted)")
    band = (Patch(color=FAINT), "cheapest to dearest bus")
    canvas.legend(figure, [*canvas.swatches(paid, view.colours), band])
    return figure


def _lines(ax: Axes, table: pd.DataFrame, view: View) -> None:
    for name, values in table.items():
        colour = view.colours[name]
        ax.plot(values.to_numpy(), color=colour, marker="o", markersize=4, label=name)
    canvas.year_axis(ax, table.index)


def congestion(view: View) -> Figure:
    """Hours at the limit by year, for the branches that have the most."""
    table = view.branches
    if table.empty:
        return canvas.nothing("The grid has no branches.")
    # A line and a link may share a name.
    label = table["name"].where(
        table["component"] == "Line", table["name"] + " (" + table["component"].str.lower() + ")"
    )
    hours = view.wide(table.assign(name=label), "name", "hours_congested").fillna(0.0)
    worst = hours.sum().loc[lambda total: total > 0].nlargest(_MOST_BRANCHES).index
    if worst.empty:
        return canvas.nothing("No branch reaches its limit on the modelled days.")
    values = hours[worst].T.to_numpy()
    figure, (ax,) = canvas.canvas(height=max(2.2, 0.8 + 0.25 * len(worst)))
    shades = LinearSegmentedColormap.from_list("hours", ["#f5f8fa", ACCENT])
    edges = (np.arange(count + 1) - 0.5 for count in values.shape[::-1])
    cells = ax.pcolormesh(*edges, values, cmap=shades, vmin=0, edgecolor="white", linewidth=1)
    if len(view.years) <= 15:
        for row, column in np.argwhere(values > 0):
            value = values[row, column]
            colour = "white" if value > 0.55 * values.max() else INK
            text = units.number(value, 0)
            ax.text(column, row, text, ha="center", va="center", size=8.5, color=colour)
    canvas.year_axis(ax, view.years)
    canvas.name_axis(ax, worst, "Branch")
    ax.spines[:].set_visible(False)
    figure.colorbar(cells, label="At its limit (hours a year)", pad=0.01)
    return figure
