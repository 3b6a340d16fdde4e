"""One new load at many buses: their ranking, and their map."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from pypsa_largeloads.report import basis, canvas, grid_map, units
from pypsa_largeloads.report.blocks import Block, Finding, Picture, Section
from pypsa_largeloads.report.colours import MUTED
from pypsa_largeloads.report.view import View

_TITLE = "A new load"
_MOST_RANKED = 15
_CHEAP_TO_DEAR = ("#6ece58", "#1f9e89", "#31688e", "#440154")


def _ranked(view: View) -> pd.DataFrame:
    """The buses, the soonest first and then the cheapest."""
    table = view.needs("connect", "Run `largeloads connect` on its folder, and open it again.")
    estimate = table.get("estimate", pd.Series(False, table.index)).fillna(False).astype(bool)
    table = table.assign(estimate=estimate)
    table = table.sort_values(["firm_from_year", "added_cost_usd"], kind="stable")
    return table.assign(rank=np.arange(1, len(table) + 1))


def findings(view: View) -> Iterator[Finding]:
    """The best bus that was solved exactly, or else the best estimate."""
    if not view.has("connect"):
        return
    table = _ranked(view)
    size = units.amount(table["mw"].iloc[0], "MW")
    rests = f"This rests on {basis.of_table(view, table)}."
    firm = table.dropna(subset="firm_from_year")
    if firm.empty:
        where = f"bus {table['bus'].iloc[0]}" if len(table) == 1 else "any bus tested"
        lead = f"Another {size} cannot be firm at {where} by {view.years[-1]}."
        if estimates := table["estimate"].sum():
            rests = f"For {estimates:,} of {len(table):,}, that is an estimate. {rests}"
        yield Finding(_TITLE, lead, rests, "fails", _TITLE)
        return
    best = firm.sort_values("estimate", kind="stable").iloc[0]
    verb = "may" if best["estimate"] else "can"
    lead = f"Another {size} {verb} be firm at bus {best['bus']} from {best['firm_from_year']:.0f}."
    money = view.money
    text = f"It adds {money.amount(best['added_cost_usd'])} ({money.discounted})."
    if best["estimate"]:
        text += " These figures are estimates."
        if len(solved := table["bus"][~table["estimate"]]):
            lead = f"Another {size} cannot be firm at any bus that was solved."
            text = f"Those are {units.listed(solved, 3)}. The rest have only estimates."
            yield Finding(_TITLE, lead, f"{text} {rests}", "fails", _TITLE)
            return
    elif len(table) > 1:
        exact = (~table["estimate"]).sum()
        which = "the only one" if exact == 1 else f"the best of the {exact:,}"
        text += f" Of {len(table):,} buses, it is {which} solved exactly."
        if best["rank"] > 1:
            text += f" Bus {table['bus'].iloc[0]} may be better, by its estimate."
    yield Finding(_TITLE, lead, f"{text} {rests}", section=_TITLE)


def sections(view: View) -> Iterator[Section]:
    """The ranking, the map, and what the load gets and causes at each bus."""
    if view.has("connect"):
        yield Section(_TITLE, [*_blocks(view)])


def _blocks(view: View) -> Iterator[Block]:
    table = _ranked(view)
    headings = {
        "rank": "Rank",
        "bus": "Bus",
        "firm_from_year": "Firm from [year]",
        "added_cost_usd": "Added cost [discounted]",
        "usd_per_mwh": "Added cost (USD/MWh, levelised)",
        "kind": "Figures",
        "limit": "Limited by",
    }
    table = table.assign(kind=np.where(table["estimate"], "estimated", "solved"))
    title = f"Where {units.amount(table['mw'].iloc[0], 'MW')} is firm soonest, and then cheapest"
    yield from view.table(title, table, headings, most=_MOST_RANKED)
    yield Picture("connect", "Each bus is tested alone. Labels give the first year of firm power.")
    headings = {"bus": "Bus", "year": "Year", "firm_mw": "Firm (MW)"}
    yield from view.listing("connect_years", "Firm power by year", headings, folded=True)
    headings = {"bus": "Load at", "carrier": "Technology", "name": "Site", "order_year": "Ordered"}
    headings |= {"service_year": "In service", "mw": "Power (MW)"}
    headings["capital_usd"] = "Overnight price [USD]"
    yield from view.listing("connect_orders", "The orders that it causes", headings, largest="mw")


def bus_map(view: View) -> Figure:
    """The added cost at each bus. A ring is an estimate, and a cross is never firm."""
    table = _ranked(view)
    xy = view.places.xy
    table = table[table["bus"].isin(xy.index)].join(xy, on="bus")
    if table.empty:
        return canvas.nothing("None of the tested buses has a place on the map.")
    figure, ax = grid_map.blank_map(view)
    key = grid_map.branches(ax, view, view.years[-1], upgrades=False)
    money = view.money
    # A load that starts later costs less in all, so the cost of a MWh compares better.
    cost = table.get("usd_per_mwh", pd.Series(np.nan, table.index)).astype(float)
    label = "Added cost (USD/MWh, levelised)"
    if cost.isna().all():
        cost = table["added_cost_usd"] / money.divisor
        label = f"Added cost ({money.unit}, {money.discounted})"
    firm = table["firm_from_year"].notna()
    known = cost[firm].dropna()
    scale = LinearSegmentedColormap.from_list("cost", _CHEAP_TO_DEAR).with_extremes(bad=MUTED)
    shades = ScalarMappable(Normalize(), scale)
    shades.set_clim(*((known.min(), known.max()) if len(known) else (0, 1)))
    if len(known):
        bar = figure.colorbar(shades, ax=ax, label=label, location="bottom", aspect=40, shrink=0.6)
        bar.ax.ticklabel_format(useOffset=False)
    size = float(np.interp(len(table), [30, 2000], [70, 16]))
    for name, rows, shape, filled in (
        ("estimated", table[firm & table["estimate"]], "o", False),
        ("solved exactly", table[firm & ~table["estimate"]], "D", True),
    ):
        if len(rows):
            colours = shades.to_rgba(cost[rows.index].to_numpy())
            dots = ax.scatter(rows["x"], rows["y"], 70 if filled else size, marker=shape, zorder=4)
            dots.set(facecolor=colours if filled else "white", label=name)
            dots.set(edgecolor=MUTED if filled else colours, linewidth=0.7 if filled else 1.8)
            key.append((grid_map.marker(shape, 7, MUTED if filled else "white", MUTED), name))
    if len(never := table[~firm]):
        name = f"not firm by {view.years[-1]}"
        ax.scatter(never["x"], never["y"], size / 2, MUTED, marker="x", zorder=3, label=name)
        key.append((grid_map.marker("x", 6, MUTED, MUTED), name))
    grid_map.frame(ax, view, f"A new load of {units.amount(table['mw'].iloc[0], 'MW')}")
    notes = {
        row.bus: f": {row.firm_from_year:.0f}" if np.isfinite(row.firm_from_year) else ""
        for row in table.sort_values("estimate", kind="stable").itertuples()
    }
    grid_map.label_buses(ax, view, notes)
    canvas.legend(figure, key, labelspacing=0.7)
    return figure
