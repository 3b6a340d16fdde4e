"""The sections of one plan's page."""

from collections.abc import Iterator

import pandas as pd

from pypsa_largeloads.report import answer, assumptions, blocks, order_book, privacy, units, verdict
from pypsa_largeloads.report.analysis_sections import analysis_sections
from pypsa_largeloads.report.blocks import Block, Finding, Findings, Page, Picture, Section, Table
from pypsa_largeloads.report.dispatch import MOST_DAYS_APART, day_weights, has_mean_days
from pypsa_largeloads.report.investment import COST_COLOURS, cost_by_year
from pypsa_largeloads.report.operation import demand_by_sector
from pypsa_largeloads.report.order_limits import Limits
from pypsa_largeloads.report.parts import changes, connect, large_loads, notes, queue
from pypsa_largeloads.report.view import View

# Each has `sections`, in the order of the page.
_PARTS = (queue, connect, changes, *verdict.TESTS, large_loads)
# A map takes about 0.3 kB a bus, and the page must stay under 10 MB.
_MOST_BUSES_DRAWN = 16_000


def findings(limits: Limits) -> tuple[list[Finding], list[Finding]]:
    """What to decide and whether it holds, which opens the page; and then the other answers."""
    view = limits.view
    tests = verdict.outcomes(view)
    failed = [test for test in tests if test.tone == "fails"]
    opening = [
        answer.heading(view),
        *(failed or [verdict.in_short(tests)]),
        *(finding for part in (queue, connect, changes) for finding in part.findings(view)),
    ]
    rest = [
        *answer.drivers(limits),
        answer.cost(view),
        *order_book.findings(view),
        *large_loads.findings(view),
        *(test for test in tests if test.tone != "fails"),
        *notes.findings(view),
    ]
    return opening, rest


def plan_page(view: View) -> Page:
    """The decision first, then whether it holds, and then what it rests on."""
    limits = Limits(view)
    opening, rest = findings(limits)
    most_maps = max(2, _MOST_BUSES_DRAWN // len(view.plan.network.c.buses.static))
    sections = [
        Section("", [*answer.details(limits), Findings(rest)]),
        Section("Orders", [*order_book.section(limits)]),
        Section("Map", [Picture("map", _MAP, view.years, most_maps)]),
        *(section for part in _PARTS for section in part.sections(view)),
        *analysis_sections(view),
        Section("Demand", [*_demand(view)]),
        Section("Capacity", [*_capacity(view)]),
        Section("Dispatch", [*_dispatch(view)]),
        Section("Costs", [*_costs(view)]),
        Section("Prices and congestion", [*_prices(view)]),
        Section("Assumptions", [*assumptions.section(view)], own_page=True),
        *notes.sections(view, [*opening, *rest]),
        Section("About this run", [*_about(view)]),
    ]
    years = f"{view.years[0]} to {view.years[-1]}" if len(view.years) > 1 else view.years[0]
    subtitle = f"Grid expansion plan, {years}"
    title = view.plan.name or "Plan"
    return Page(title, subtitle, [], sections, opening, answer.footnote(view))


_MAP = (
    "What has entered service by the chosen year. Circles are new plants and storage, and squares "
    "are the mean large load at a bus. Other sites may serve at the same cost, so read this as "
    "one good siting. On a large grid, only the largest sites are named."
)


def _capacity(view: View) -> Iterator[Block]:
    caption = "On the right, a narrow bar is the rating added to lines, transformers and links."
    yield Picture("capacity", f"Storage counts by its power. {caption}")
    for name, column, title in (
        ("capacity", "mw", "Capacity in service (MW)"),
        ("storage", "mwh", "Storage in service (MWh)"),
    ):
        if len(rows := view.plan.tables[name]):
            yield blocks.numbers(
                title, view.wide(rows, "carrier", column), "Technology", view.colours
            )


def _demand(view: View) -> Iterator[Block]:
    yield Picture("demand", "The peaks are stacked as if they coincided.")
    for column, title, divisor in (("mwh", "Energy (GWh)", 1e3), ("peak_mw", "Peak (MW)", 1.0)):
        wide = view.wide(demand_by_sector(view), "sector", column) / divisor
        if not wide.empty:
            yield blocks.numbers(title, wide, "Sector", view.colours, 1)
    if (used := view.plan.tables.get("flexibility")) is not None:
        headings = {"year": "Year", "sector": "Sector", "measure": "Measure"}
        headings |= {"mwh": "Energy [MWh]", "most_mw": "Highest use [MW]", "usd": "Cost [USD]"}
        title = "Flexibility used on the modelled days"
        yield from view.table(title, used[used["mwh"] >= 0.005], headings, folded=True)


def _dispatch(view: View) -> Iterator[Block]:
    caption = "Net supply to the electric buses. Below zero are charging, spill and other uses."
    if not has_mean_days(view) and 0 < len(day_weights(view)) <= MOST_DAYS_APART:
        caption += " Each modelled day stands for the number of real days shown above it."
    yield Picture("dispatch", caption, view.years)
    yield Picture(
        "energy", "Generators on electric buses, over a year. Spilled output is included."
    )
    if view.plan.emissions["tonnes"].sum(skipna=False) != 0:
        yield Picture("emissions", "CO2 from each technology's fuel.")


def _costs(view: View) -> Iterator[Block]:
    caption = "The bars add up to the total cost."
    if view.years[-1] - view.years[0] >= len(view.years):
        caption += " Each has the costs of all the years that its period stands for."
    yield Picture("costs", caption)
    money = view.money
    title = f"Cost ({money.unit}, {money.discounted})"
    yield blocks.numbers(title, cost_by_year(view) / money.divisor, "Kind", COST_COLOURS, 3)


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
    ranked = congested.sort_values("rent_usd", ascending=False)
    yield from view.table("Congested branches, highest rent first", ranked, headings, folded=True)
    limits = view.plan.tables.get("shadow_prices")
    if limits is not None and len(binding := limits[limits["price"] >= 0.005]):
        binding = binding.assign(limit=binding["limit"].str.replace("_", " "))
        headings = {name: name.capitalize() for name in ("year", "limit", "name", "price", "unit")}
        title = "What one more unit of each binding limit would save, not discounted"
        yield blocks.table(title, binding, headings)


def _about(view: View) -> Iterator[Block]:
    plan = view.plan
    facts = {}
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
        numbered = plan.tables["days"].assign(day=lambda rows: rows["day"] + 1)
        yield blocks.table("The modelled days", numbered, headings, folded=True)
    if (errors := plan.tables.get("aggregation_error")) is not None:
        headings = {"series": "Series", "energy_error": "Energy [%]", "peak_error": "Peak [%]"}
        errors = errors.round(6)
        title = "How far the modelled days are from the real year"
        yield blocks.table(title, errors, headings | {"rmse": "RMSE [%]"}, folded=True)
    if plan.checksums:
        names = [privacy.file_name(name) for name in plan.checksums]
        files = pd.DataFrame({"File": names, "SHA-256": list(plan.checksums.values())})
        yield blocks.table("Input files", files, folded=True)
