"""The sections of one plan's page."""

from collections.abc import Iterator
from pathlib import PurePath

import pandas as pd

from pypsa_largeloads.report import answer, blocks, units
from pypsa_largeloads.report.analysis_sections import analysis_sections
from pypsa_largeloads.report.blocks import Block, Page, Picture, Section, Table
from pypsa_largeloads.report.dispatch import MOST_DAYS_APART, day_weights, has_mean_days
from pypsa_largeloads.report.investment import COST_COLOURS, cost_by_year
from pypsa_largeloads.report.operation import demand_by_sector
from pypsa_largeloads.report.view import View


def plan_page(view: View) -> Page:
    """The answer first, and then what it rests on."""
    years = f"{view.years[0]} to {view.years[-1]}" if len(view.years) > 1 else view.years[0]
    sections = [
        Section("The answer", answer.answer(view)),
        Section("Capacity", [*_capacity(view)]),
        Section("Orders", [*_orders(view)]),
        Section("Demand", [*_demand(view)]),
        Section("Map", [Picture("map", _MAP, view.years)]),
        Section("Dispatch", [*_dispatch(view)]),
        Section("Costs", [*_costs(view)]),
        Section("Prices and congestion", [*_prices(view)]),
        *analysis_sections(view),
        Section("About this run", [*_about(view)]),
    ]
    subtitle = f"Grid expansion plan, {years}"
    return Page(view.plan.name or "Plan", subtitle, answer.headlines(view), sections)


_MAP = (
    "What has entered service by the chosen year. Circles are new plants and storage, and squares "
    "are the mean large load at a bus. Other sites may serve at the same cost, so read this as "
    "one good siting."
)


def _capacity(view: View) -> Iterator[Block]:
    caption = "On the right, a narrow bar is the rating added to lines, transformers and links."
    yield Picture("capacity", f"Storage counts by its power. {caption}")
    for name, column, title in (
        ("capacity", "mw", "Capacity in service (MW)"),
        ("storage", "mwh", "Storage in service (MWh)"),
    ):
        if len(rows := view.plan.tables[name]):
            yield blocks.numbers(title, view.wide(rows, "carrier", column), "Carrier", view.colours)


def _orders(view: View) -> Iterator[Block]:
    yield Picture("orders", "A row is one year's orders of a carrier. Its length is the lead time.")
    headings = {
        "carrier": "Carrier",
        "name": "Site",
        "order_year": "Ordered",
        "service_year": "In service",
        "mw": "Power (MW)",
        "mwh": "Energy (MWh)",
        "capital_usd": "Capital cost [USD]",
    }
    if len(view.orders):
        largest = view.orders.sort_values("size", ascending=False).dropna(axis=1, how="all")
        title = "Orders by site, largest first"
        yield blocks.table(title, largest, headings, folded=True, colours=view.colours)


def _demand(view: View) -> Iterator[Block]:
    stated = "stated_demand" in view.plan.tables
    source = "As the study states it for the whole year" if stated else "As modelled"
    yield Picture("demand", f"{source}. The peaks are stacked as if they coincided.")
    for column, title, divisor in (("mwh", "Energy (GWh)", 1e3), ("peak_mw", "Peak (MW)", 1.0)):
        wide = view.wide(demand_by_sector(view), "sector", column) / divisor
        yield blocks.numbers(title, wide, "Sector", view.colours, 1)
    if (used := view.plan.tables.get("flexibility")) is not None:
        headings = {"year": "Year", "sector": "Sector", "measure": "Measure"}
        headings |= {"mwh": "Energy [MWh]", "most_mw": "Highest use [MW]", "usd": "Cost [USD]"}
        yield blocks.table("Flexibility used", used[used["mwh"] >= 0.005], headings, folded=True)


def _dispatch(view: View) -> Iterator[Block]:
    caption = "Net supply to the electric buses. Below zero are charging, spill and other uses."
    if has_mean_days(view):
        caption += " Every real day was modelled. Each day here is the mean of about a month."
    elif 0 < len(day_weights(view)) <= MOST_DAYS_APART:
        caption += " Each modelled day stands for the number of real days shown above it."
    yield Picture("dispatch", caption, view.years)
    yield Picture(
        "energy", "Generators on electric buses, over a year. Spilled output is included."
    )
    if view.plan.emissions["tonnes"].sum() > 0:
        yield Picture("emissions", "CO2 from each carrier's fuel.")


def _costs(view: View) -> Iterator[Block]:
    caption = "The bars add up to the total cost."
    if view.years[-1] - view.years[0] >= len(view.years):
        caption += " A period's running costs are those of all the years that it stands for."
    yield Picture("costs", caption)
    table = cost_by_year(view)
    divisor, unit = units.scale(table, "USD")
    title = f"Discounted cost ({unit})"
    yield blocks.numbers(title, table / divisor, "Kind", COST_COLOURS, 3)


def _prices(view: View) -> Iterator[Block]:
    yield Picture(
        "prices",
        "Each sector's load-weighted price, in USD of its year. The grey bar spans the buses' "
        "mean prices.",
    )
    yield Picture("congestion", "The branches that spend the most hours at their limit.")
    congested = view.branches.query("hours_congested > 0")
    headings = {
        "year": "Year",
        "name": "Branch",
        "rating_mw": "Rating (MW)",
        "hours_congested": "Hours at its limit",
        "rent_usd": "Congestion rent [USD]",
    }
    if len(congested):
        ranked = congested.sort_values("rent_usd", ascending=False)
        yield blocks.table("Congested branches, highest rent first", ranked, headings, folded=True)
    limits = view.plan.tables.get("shadow_prices")
    if limits is not None and len(binding := limits[limits["price"] >= 0.005]):
        binding = binding.assign(limit=binding["limit"].str.replace("_", " "))
        headings = {name: name.capitalize() for name in ("year", "limit", "name", "price", "unit")}
        yield blocks.table("What one more unit of each binding limit would save", binding, headings)


def _about(view: View) -> Iterator[Block]:
    plan = view.plan
    study = view.plan.study
    facts = {}
    if study is not None:
        costs = study.costs
        lead_times = ", ".join(f"{name} {years}" for name, years in study.lead_times.items())
        facts["Lead times (years)"] = lead_times
        if costs.discount_rate is not None:
            facts["Discounting"] = (
                f"{100 * costs.discount_rate:g}% a year to {costs.base_year or view.years[0]}, on "
                + ("all costs" if costs.discounting == "all" else "the capital cost of lines only")
            )
        facts["Capital cost"] = costs.capital
        price = costs.unserved
        facts["Unserved demand"] = "" if price is None else f"{price:,g} USD/MWh"
    days = len(plan.tables["days"] if has_mean_days(view) else day_weights(view))
    facts["Modelled time"] = f"{units.counted(len(view.years), 'period')}, each of " + (
        units.counted(days, "day")
        if days
        else units.counted(len(view.load_mw.loc[view.years[0]]), "snapshot")
    )
    seconds = "" if plan.seconds is None else f", in {units.number(plan.seconds)} s"
    facts["Solve"] = f"{answer.verdict(plan)}, by the method “{plan.method}”{seconds}"
    facts["Software"] = ", ".join(f"{name} {version}" for name, version in plan.versions.items())
    yield Table("", [], [row for row in facts.items() if row[1]], [False, False])
    if days:
        headings = {"day": "Day", "weight_days": "Real days that it stands for"}
        yield blocks.table("The modelled days", plan.tables["days"], headings, folded=True)
    if (errors := plan.tables.get("aggregation_error")) is not None:
        headings = {"series": "Series", "energy_error": "Energy [%]", "peak_error": "Peak [%]"}
        errors = errors.round(6)
        title = "How far the modelled days are from the real year"
        yield blocks.table(title, errors, headings | {"rmse": "RMSE [%]"}, folded=True)
    if plan.checksums:
        names = [PurePath(name).name for name in plan.checksums]
        files = pd.DataFrame({"File": names, "SHA-256": list(plan.checksums.values())})
        yield blocks.table("Input files", files, folded=True)
