"""Figures of what is built, and of what the plan costs."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pypsa_largeloads.report import canvas, units
from pypsa_largeloads.report.colours import COST_KINDS, FAINT, MUTED
from pypsa_largeloads.report.view import BRANCHES, View

COST_COLOURS = dict(COST_KINDS.values())


def capacity(view: View) -> Figure:
    """Plants and storage in service by year, beside what the plan has added by then."""
    in_service = canvas.in_order(view.wide(view.plants, "carrier", "mw"), view.colours)
    years = pd.DataFrame({"year": view.years})
    added = years.merge(view.orders, how="cross").query("service_year <= year")
    network = added["component"].isin(BRANCHES)
    stacks = [view.wide(added[rows], "carrier", "mw") for rows in (~network, network)]
    stacks = [canvas.in_order(stack, view.colours) for stack in stacks]
    any_added = not all(stack.empty for stack in stacks)
    if in_service.empty and not any_added:
        return canvas.nothing("No plant or storage of a stated size is in service.")
    figure, panels = canvas.canvas(any_added + (not in_service.empty))
    drawn = []
    if not in_service.empty:
        drawn += canvas.yearly_bars(panels[0], in_service, view.colours, "Capacity", "MW")
        panels[0].set_title("Plants and storage in service")
    if any_added:
        right = panels[-1]
        divisor, unit = units.scale([stack.sum(axis=1) for stack in stacks], "MW")
        for stack, width, shift in zip(stacks, (0.55, 0.2), (-0.12, 0.29), strict=True):
            canvas.bars(right, stack / divisor, view.colours, width=width, shift=shift)
            drawn += list(stack)
        canvas.year_axis(right, view.years)
        canvas.value_axis(right, f"Capacity ({unit})")
        right.set_title("Delivered by the plan's orders so far")
    canvas.legend(figure, canvas.swatches(drawn, view.colours))
    return figure


def orders(view: View) -> Figure:
    """Each year's orders of each carrier, from the order to the start of service."""
    keys = ["order_year", "service_year", "carrier", "unit"]
    rows = view.likeliest.orders.groupby(keys, as_index=False)["size"].sum()
    if rows.empty:
        return canvas.nothing("The plan orders nothing.")
    rank = {name: place for place, name in enumerate(view.colours)}
    rows = rows.sort_values("carrier", key=lambda names: names.map(rank), kind="stable")
    figure, (ax,) = canvas.canvas(height=1.0 + 0.22 * max(len(rows), 3))
    at = range(len(rows))
    colours = [view.colours[name] for name in rows["carrier"]]
    ax.hlines(at, rows["order_year"], rows["service_year"], colors=colours, linewidth=5, alpha=0.6)
    ax.scatter(rows["order_year"], at, s=55, c="white", edgecolors=colours, zorder=3)
    ax.scatter(rows["service_year"], at, s=55, c=colours, zorder=4)
    for y, year, size, unit in zip(
        at, rows["service_year"], rows["size"], rows["unit"], strict=True
    ):
        canvas.note(ax, units.amount(size, unit), year, y)
    repeats = rows["carrier"].duplicated()
    canvas.name_axis(ax, rows["carrier"].mask(repeats, ""), "Technology")
    for y in repeats.reset_index(drop=True).loc[lambda repeat: ~repeat].index[1:]:
        ax.axhline(y - 0.5, color=FAINT, linewidth=0.8)
    first = min(view.years[0], rows["order_year"].min())
    last = max(view.years[-1], rows["service_year"].max())
    span = max(last - first, 1)
    ax.set(xlabel="Year", xlim=(first - 0.04 * span, last + 0.13 * span))
    ax.set_xticks(range(first, last + 1, 1 + span // 14))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.xaxis.grid(True)
    canvas.legend(
        figure,
        [
            (Line2D([], [], marker="o", linestyle="", color=MUTED, markerfacecolor=face), name)
            for name, face in (("ordered", "white"), ("in service", MUTED))
        ],
    )
    return figure


def named_costs(costs: pd.DataFrame) -> pd.DataFrame:
    """The table of costs, with each kind as the page names it."""
    names = {kind: name for kind, (name, _) in COST_KINDS.items()}
    return costs.assign(kind=costs["kind"].map(names).fillna("other"))


def cost_by_year(view: View) -> pd.DataFrame:
    """Discounted USD by period and kind. Capital is paid yearly, and counts in its period."""
    rows = named_costs(view.plan.costs)
    years = pd.Index(view.years)
    period = years[(years.searchsorted(rows["year"], "right") - 1).clip(min=0)]
    sums = rows.assign(year=period).groupby(["year", "kind"])["discounted_usd"].sum()
    return sums.unstack(fill_value=0.0)


def costs(view: View) -> Figure:
    """Discounted costs by year and kind. Together the bars make the total cost."""
    table = canvas.in_order(cost_by_year(view), COST_COLOURS)
    if table.empty:
        return canvas.nothing("The plan costs nothing.")
    figure, (ax,) = canvas.canvas()
    canvas.bars(ax, table / view.money.divisor, COST_COLOURS)
    canvas.year_axis(ax, table.index)
    canvas.value_axis(ax, f"Cost ({view.money.unit}, {view.money.discounted})")
    canvas.legend(figure, canvas.swatches(table, COST_COLOURS))
    return figure
