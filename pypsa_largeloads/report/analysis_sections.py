"""The sections of a plan's page that come with a stress test, headroom and the like."""

from collections.abc import Iterator, Mapping

from pypsa_largeloads.report import blocks
from pypsa_largeloads.report.blocks import Block, Picture, Section, Text
from pypsa_largeloads.report.view import View

_SHORTAGE = {
    "unserved_mwh": "Unserved [MWh]",
    "unserved_share": "Share of demand [%]",
    "hours_short": "Hours short",
    "worst_mw": "Worst hour [MW]",
}
_RANGE = {"low_usd": "At least [USD]", "high_usd": "At most [USD]"}
_PAIR = {"year": "Year", "outage": "After the loss of", "branch": "Branch"}
_LEFT_OUT = {"outage": "Outage", "buses_cut_off": "Buses cut off", "buses": "Which"}
_WHO = {"sector": "Sector", "year": "Year", "carrier": "Carrier"}


def analysis_sections(view: View) -> Iterator[Section]:
    """A section for each analysis whose table the plan has."""
    if "security" in view.plan.tables:
        yield Section("Outages", [*_security(view)])
    for name, title, parts in (
        ("stress", "Stress test", _stress),
        ("reliability", "Reliability", _reliability),
        ("headroom", "Headroom", _headroom),
        ("who_pays", "Who pays", _who_pays),
        ("flexibility_value", "Value of flexibility", _flexibility),
    ):
        if _has(view, name):
            yield Section(title, [*parts(view)])


def _has(view: View, name: str) -> bool:
    return len(view.plan.tables.get(name, ())) > 0


def _table(
    view: View,
    name: str,
    title: str,
    headings: Mapping[str, str],
    *,
    largest: str | None = None,
    folded: bool = False,
) -> Iterator[Block]:
    """A table if the plan has it. With `largest`, its rows where that column is not zero."""
    if _has(view, name):
        rows = view.plan.tables[name]
        if largest is not None:
            rows = rows[rows[largest].abs() >= 0.005]
            rows = rows.sort_values(largest, ascending=False, key=abs, kind="stable")
        if "status" in rows:
            rows = rows.assign(status=rows["status"].str.replace("_", " "))
        if len(rows):
            yield blocks.table(title, rows, headings, folded=folded or largest is not None)


def _years(view: View, name: str) -> list[int]:
    return sorted(view.plan.tables[name]["year"].unique())


def _security(view: View) -> Iterator[Block]:
    yield Text(
        "On the modelled days of the years that must be secure, no line or transformer passes its "
        "rating for emergencies after the loss of one circuit. Nothing is redispatched for that."
    )
    headings = {"service_year": "In service", "branch": "Branch", "added_mw": "Added (MW)"}
    headings |= {"outage": "Driven by the loss of", "needed_mw": "Rating needed (MW)"}
    yield from _table(
        view, "upgrade_drivers", "What drives each upgrade", headings, largest="added_mw"
    )
    headings = {**_PAIR, "hours_binding": "Hours at its limit", "rating_mw": "Rating (MW)"}
    title = "Outages that limit the dispatch"
    yield from _table(view, "security", title, headings, largest="hours_binding")
    yield from _left_out(view, "security_left_out")


def _left_out(view: View, name: str) -> Iterator[Block]:
    if _has(view, name):
        rows = view.plan.tables[name].drop_duplicates(["component", "outage"])
        yield Text(f"Outages that would island a bus are left out. There are {len(rows):,}.")
        rows = rows.sort_values("buses_cut_off", ascending=False, kind="stable")
        yield blocks.table("Outages that are left out", rows, _LEFT_OUT, folded=True)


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
    yield from _table(view, "stress", "The full year", headings)
    if _has(view, "stress_days"):
        yield Picture("stress_days", "When the shortage falls.", _years(view, "stress_days"))
    headings = {"year": "Year", "day": "Day", **_SHORTAGE}
    yield from _table(view, "stress_days", "The worst days", headings, largest="unserved_mwh")
    headings = {"year": "Year", "bus": "Bus", "sector": "Sector", **_SHORTAGE}
    yield from _table(view, "stress_buses", "The worst buses", headings, largest="unserved_mwh")
    headings = {"year": "Year", "name": "Branch", "hours_congested": "Hours at its limit"}
    title = "Congestion in the full year"
    yield from _table(view, "stress_congestion", title, headings, largest="hours_congested")
    headings = {"year": "Year", "limit": "Limit", "allowed": "Allowed", "used": "Used"}
    headings["kept"] = "Kept"
    yield from _table(view, "stress_limits", "Yearly limits", headings, folded=True)
    headings = {**_PAIR, "hours_binding": "Hours at its limit"}
    title = "Outages that limit the dispatch in the full year"
    yield from _table(view, "stress_security", title, headings, largest="hours_binding")
    headings = {**_PAIR, "worst_loading": "Worst loading [%]", "hours_overloaded": "Hours"}
    title = "Overloads if the dispatch takes no notice of outages"
    yield from _table(view, "stress_overloads", title, headings, largest="worst_loading")
    yield from _left_out(view, "stress_left_out")


def _reliability(view: View) -> Iterator[Block]:
    headings = {"year": "Year", "target_mwh": "Target (MWh)", "unserved_mwh": "Unserved (MWh)"}
    headings["status"] = "Outcome"
    yield from _table(view, "reliability", "Unserved energy against the target", headings)
    if _has(view, "reliability_rounds"):
        yield Picture("reliability", "Each round adds the worst real days and plans again.")
    headings = {
        "round": "Round",
        "days": "Days",
        "total_cost_usd": "Total cost [USD]",
        "added_cost_usd": "Added cost [USD]",
        "added_investment_usd": "Added investment [USD]",
    }
    yield from _table(view, "reliability_rounds", "What reliability cost", headings)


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
    yield from _table(view, "headroom", "Headroom and what limits it", headings, largest="mw")


def _who_pays(view: View) -> Iterator[Block]:
    if _has(view, "who_pays_years"):
        yield Picture("who_pays", "This plan against one that is made without the sector.")
    headings = {"sector": "Sector", "added_cost_usd": "Added cost [USD]", **_RANGE}
    headings |= {"usd_per_mwh": "Added cost (USD/MWh)", "status": "Solve"}
    yield from _table(view, "who_pays", "What each large load adds", headings)
    headings = {
        **_WHO,
        "added_tonnes": "Added CO2 [t]",
        "added_unserved_mwh": "Added unserved [MWh]",
        "added_base_usd_per_mwh": "Added to the base load's price (USD/MWh)",
    }
    yield from _table(view, "who_pays_years", "By year", headings, folded=True)
    headings = {**_WHO, "added_mw": "Added (MW)"}
    yield from _table(view, "who_pays_capacity", "Added capacity", headings, largest="added_mw")


def _flexibility(view: View) -> Iterator[Block]:
    headings = {"sector": "Sector", "saved_usd": "Saved [USD]", **_RANGE, "status": "Solve"}
    yield from _table(view, "flexibility_value", "Against the same load held firm", headings)
    headings = {**_WHO, "saved_mw": "Saved (MW)"}
    title = "Capacity saved"
    yield from _table(view, "flexibility_value_capacity", title, headings, largest="saved_mw")
