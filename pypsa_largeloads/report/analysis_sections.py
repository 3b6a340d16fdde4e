"""The sections of a plan's page that come with a stress test, headroom and the like."""

from collections.abc import Iterator

from pypsa_largeloads.report import basis
from pypsa_largeloads.report.blocks import Block, Picture, Section
from pypsa_largeloads.report.parts import bills
from pypsa_largeloads.report.view import View

_SHORTAGE = {
    "unserved_mwh": "Unserved [MWh]",
    "unserved_share": "Share of demand [%]",
    "hours_short": "Hours short",
    "worst_mw": "Worst hour [MW]",
}
_RANGE = {"low_usd": "At least [discounted]", "high_usd": "At most [discounted]"}
_WHO = {"sector": "Sector", "year": "Year", "carrier": "Technology"}


def analysis_sections(view: View) -> Iterator[Section]:
    """A section for each analysis whose table the plan has."""
    for name, title, parts in (
        ("stress", "Stress test", _stress),
        ("reliability", "Reliability", _reliability),
        ("reserves", "Reserves", _reserves),
        ("headroom", "Headroom", _headroom),
        ("who_pays", "Who pays", _who_pays),
        ("bills", "Bills", bills.blocks),
        ("flexibility_value", "Value of flexibility", _flexibility),
    ):
        if view.has(name):
            yield Section(title, [*parts(view)])


def _years(view: View, name: str) -> list[int]:
    return sorted(view.plan.tables[name]["year"].unique())


def _stress(view: View) -> Iterator[Block]:
    yield Picture("stress", "The plan is fixed, and run through every hour of the year.")
    headings = {
        "year": "Year",
        **_SHORTAGE,
        "spill_mwh": "Spill [MWh]",
        "operating_usd": "Operating cost [USD]",
        "estimated_operating_usd": "On the modelled days [USD]",
        "conditions": "With",
    }
    if view.has("stress"):
        table = view.plan.tables["stress"].assign(conditions=view.stress_conditions)
        yield from view.table("The full year", table, {"scenario": "Scenario", **headings})
    if view.has("stress_days"):
        yield Picture("stress_days", "When the shortage falls.", _years(view, "stress_days"))
    headings = {"year": "Year", "day": "Day", **_SHORTAGE}
    yield from view.listing("stress_days", "The worst days", headings, largest="unserved_mwh")
    headings = {"year": "Year", "bus": "Bus", "sector": "Sector", **_SHORTAGE}
    yield from view.listing("stress_buses", "The worst buses", headings, largest="unserved_mwh")
    headings = {"year": "Year", "name": "Branch", "hours_congested": "Hours at its limit"}
    title = "Congestion in the full year"
    yield from view.listing("stress_congestion", title, headings, largest="hours_congested")
    headings = {"year": "Year", "limit": "Limit", "allowed": "Allowed", "used": "Used"}
    headings["kept"] = "Kept"
    yield from view.listing("stress_limits", "Yearly limits", headings, folded=True)


def _reliability(view: View) -> Iterator[Block]:
    headings = {"year": "Year", "target_mwh": "Target (MWh)", "unserved_mwh": "Unserved (MWh)"}
    headings["status"] = "Outcome"
    yield from view.listing(
        "reliability", "Unserved energy on every day, against the target", headings
    )
    if view.has("reliability_rounds"):
        yield Picture("reliability", "Each round adds the worst real days and plans again.")
    headings = {
        "round": "Round",
        "days": "Days",
        "total_cost_usd": "Total cost [discounted]",
        "added_cost_usd": "Added cost [discounted]",
        "added_investment_usd": "Added investment [discounted]",
    }
    yield from view.listing("reliability_rounds", "What reliability cost", headings)


def _reserves(view: View) -> Iterator[Block]:
    yield basis.note(view)
    headings = {
        "year": "Year",
        "required_mw": "Required [MW]",
        "shortfall_mwh": "Missing [MWh]",
        "mean_usd_per_mwh": "Mean price (USD/MWh, not discounted)",
        "max_usd_per_mwh": "Highest price (USD/MWh, not discounted)",
    }
    yield from view.listing("reserves", "The operating reserve", headings)


def _headroom(view: View) -> Iterator[Block]:
    caption = "Each bus is tested alone, so the figures of two buses cannot be added."
    yield Picture("headroom", caption, _years(view, "headroom"))
    headings = {
        "year": "Year",
        "bus": "Bus",
        "curtailment": "Curtailment [%]",
        "mw": "Headroom (MW)",
        "limit": "Limited by",
        "limit_name": "Which",
        "days": "Tested on",
    }
    yield from view.listing("headroom", "Headroom and what limits it", headings, largest="mw")


def _who_pays(view: View) -> Iterator[Block]:
    if view.has("who_pays_years"):
        yield Picture("who_pays", "This plan against one that is made without the sector.")
    headings = {"sector": "Sector", "added_cost_usd": "Added cost [discounted]", **_RANGE}
    headings |= {"usd_per_mwh": "Added cost (USD/MWh, levelised)", "status": "Solve"}
    yield from view.listing("who_pays", "What each large load adds", headings)
    headings = {
        **_WHO,
        "added_tonnes": "Added CO2 [t]",
        "added_unserved_mwh": "Added unserved [MWh]",
        "added_base_usd_per_mwh": "Added to the base energy price (USD/MWh, not discounted)",
    }
    yield from view.listing("who_pays_years", "By year", headings, folded=True)
    headings = {**_WHO, "added_mw": "Added (MW)"}
    yield from view.listing("who_pays_capacity", "Added capacity", headings, largest="added_mw")


def _flexibility(view: View) -> Iterator[Block]:
    yield basis.note(view)
    headings = {"sector": "Sector", "saved_usd": "Saved [discounted]", **_RANGE, "status": "Solve"}
    yield from view.listing("flexibility_value", "Against the same load held firm", headings)
    headings = {**_WHO, "saved_mw": "Saved (MW)"}
    title = "Capacity saved"
    yield from view.listing("flexibility_value_capacity", title, headings, largest="saved_mw")
