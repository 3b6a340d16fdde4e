"""Figures of the tables that a stress test, a reliability target and headroom add to a plan."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pypsa_largeloads.report import canvas, units
from pypsa_largeloads.report.colours import ACCENT, INK, MUTED
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.verdict import SMALLEST_MWH, mwh_by_year

_MOST_BUSES = 20
_SHADES = (ACCENT, "#6fa8cf", "#00838f", "#80cbc4", "#455a64", "#b39ddb")


def _stress(view: View, name: str) -> pd.DataFrame:
    return view.needs(name, "Run `largeloads stress` on its folder, and open it again.")


def stress(view: View) -> Figure:
    """Unserved energy in the whole year beside that on the modelled days, and the hours short."""
    # Of several scenarios, each year shows its worst.
    tested = _stress(view, "stress").sort_values("unserved_mwh").groupby("year").last()
    modelled = mwh_by_year(view.plan, "unserved").reindex(tested.index, fill_value=0.0)
    if max(tested["unserved_mwh"].max(), modelled.max()) < SMALLEST_MWH:
        return canvas.nothing(f"No demand goes unserved in {units.years(tested.index)}.")
    whole = "full year, worst scenario" if view.hedged else "full year"
    own = "modelled days, expected" if view.hedged else "modelled days"
    colours = {whole: view.colours["unserved"], own: MUTED}
    figure, panels = canvas.canvas(1 + bool(tested["hours_short"].max() > 0), height=3.0)
    divisor, unit = units.scale([modelled, tested["unserved_mwh"]], "MWh")
    for name, mwh, shift in ((own, modelled, -0.19), (whole, tested["unserved_mwh"], 0.19)):
        canvas.bars(panels[0], (mwh / divisor).to_frame(name), colours, width=0.36, shift=shift)
    for ax in panels[1:]:
        canvas.bars(ax, tested["hours_short"].to_frame(whole), colours)
    labels = {"Unserved energy": f"Energy ({unit} a year)", "Time short": "Time (hours a year)"}
    for ax, (title, label) in zip(panels, labels.items(), strict=False):
        canvas.year_axis(ax, tested.index)
        canvas.value_axis(ax, label)
        ax.set_title(title)
    canvas.legend(figure, canvas.swatches(colours, colours))
    return figure


def stress_days(view: View, *, year: int | None = None) -> Figure:
    """Unserved energy on each day of a stressed year."""
    table = _stress(view, "stress_days")
    year = view.year(year, sorted(table["year"].unique()))
    mwh = table[table["year"] == year].set_index("day")["unserved_mwh"]
    if mwh.max() < 1e-3:
        return canvas.nothing(f"No day of {year} is short.")
    mwh = mwh.reindex(range(1, mwh.index.max() + 1), fill_value=0.0)
    divisor, unit = units.scale(mwh, "MWh")
    figure, (ax,) = canvas.canvas(height=2.4)
    edges = np.arange(len(mwh) + 1) + 0.5
    ax.stairs(mwh / divisor, edges, fill=True, color=view.colours["unserved"])
    ax.set(xlabel=f"Day of {year}", xlim=(edges[0], edges[-1]))
    canvas.value_axis(ax, f"Unserved energy ({unit})")
    return figure


def reliability(view: View) -> Figure:
    """The plan's cost and its investment in each round of planning to a reliability target."""
    rounds = view.needs("reliability_rounds", "Give the study a reliability target.")
    figure, (ax,) = canvas.canvas(height=2.8)
    lines = {"total cost": ("total_cost_usd", INK), "investment": ("investment_usd", ACCENT)}
    money = view.money
    key: canvas.Key = []
    for name, (column, colour) in lines.items():
        (line,) = ax.plot(rounds["round"], rounds[column] / money.divisor, color=colour, marker="o")
        key.append((line, name))
    labels = [f"{r} ({units.counted(d, 'day')})" for r, d in rounds[["round", "days"]].to_numpy()]
    every = -(-len(labels) // 7)
    ax.set_xticks(rounds["round"][::every], labels[::every])
    ax.set(xlabel="Round (days modelled)", ylim=(0, 1.05 * ax.get_ylim()[1]))
    canvas.value_axis(ax, f"Cost ({money.unit}, {money.discounted})")
    canvas.legend(figure, key)
    return figure


def headroom(view: View, *, year: int | None = None) -> Figure:
    """The new load that each bus can take, for the buses that can take the most."""
    table = view.needs("headroom", "Run `largeloads headroom` on its folder, and open it again.")
    year = view.year(year, sorted(table["year"].unique()))
    mw = table[table["year"] == year].groupby(["bus", "curtailment"])["mw"].max().unstack()
    best = mw.sort_values(list(mw), ascending=False).head(_MOST_BUSES)
    if not best.max().max() >= 0.005:
        return canvas.nothing(f"No bus can take more load in {year} unless more is built.")
    divisor, unit = units.scale(best, "MW")
    figure, (ax,) = canvas.canvas(height=max(2.2, 1.1 + len(best) * (0.12 + 0.06 * best.shape[1])))
    width = 0.8 / best.shape[1]
    key: canvas.Key = []
    for place, (share, sizes) in enumerate(best.items()):
        name = f"curtailing {100 * share:g}%" if share else "firm"
        colour = {name: _SHADES[place % len(_SHADES)]}
        shift = (place + 0.5) * width - 0.4
        finite = (sizes / divisor).replace(np.inf, np.nan).fillna(0.0)
        canvas.bars(ax, finite.to_frame(name), colour, width=width, shift=shift, along="x")
        for row in np.flatnonzero(np.isinf(sizes)):
            canvas.note(ax, "no limit", 0, row + shift)
        key += canvas.swatches(colour, colour)
    canvas.name_axis(ax, best.index, "Bus")
    canvas.value_axis(ax, f"New load that the bus can take in {year} ({unit})", "x")
    ax.set_xlim(0, max(1.0, ax.get_xlim()[1]))
    if len(mw) > len(best):
        ax.set_title(f"The {len(best)} best of {len(mw):,} buses")
    canvas.legend(figure, key)
    return figure


def who_pays(view: View) -> Figure:
    """What each large load adds to the system's cost per MWh, and to the base load's price."""
    cure = "Run `largeloads who-pays` on its folder, and open it again."
    costs = view.needs("who_pays", cure).set_index("sector")
    by_year = view.needs("who_pays_years", cure)
    figure, (left, right) = canvas.canvas(2, height=3.0)
    colours = [view.colours.get(sector, INK) for sector in costs.index]
    at = range(len(costs))
    left.barh(at, costs["usd_per_mwh"], 0.6, color=colours)
    left.hlines(at, costs["low_usd_per_mwh"], costs["high_usd_per_mwh"], color=MUTED, linewidth=2)
    canvas.name_axis(left, costs.index, "Sector")
    canvas.value_axis(left, "Cost of its energy (USD/MWh, levelised)", "x")
    left.set_title("Cost added to the system")
    added = view.wide(by_year, "sector", "added_base_usd_per_mwh").reindex(columns=costs.index)
    key: canvas.Key = []
    for (sector, values), colour in zip(added.items(), colours, strict=True):
        (line,) = right.plot(values.to_numpy(), color=colour, marker="o", markersize=4)
        key.append((line, str(sector)))
    right.axhline(0, color=MUTED, linewidth=0.6)
    canvas.year_axis(right, view.years)
    canvas.value_axis(right, "Change (USD/MWh, not discounted)")
    right.set_title("Effect on the base load's energy price")
    canvas.legend(figure, [*key, (Line2D([], [], color=MUTED, linewidth=2), "proven range")])
    return figure
