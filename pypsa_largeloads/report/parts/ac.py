"""Whether the plan solves in AC, and the reactive support that it takes."""

from collections.abc import Iterator

from pypsa_largeloads.model.core import assets
from pypsa_largeloads.report import units
from pypsa_largeloads.report.blocks import Block, Finding, Section, Text
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.verdict import AC_LOADING, ac_faults

_TITLE = "AC power flow"
_METHOD = (
    "The hours of highest load, lowest load, most wind and sun, and most congestion were solved "
    "with reactive limits and a distributed slack. Voltages are those with the support, whose cost "
    "is not in the plan's. Loading is MVA over the rating, or over the emergency rating."
)


def findings(view: View) -> Iterator[Finding]:
    """The outcome, or that a plan with lines has not had the test."""
    if not view.has("ac"):
        if view.plan.tables["capacity_by_asset"]["component"].isin(assets.PASSIVE).any():
            text = "The plan takes no account of voltages and reactive power."
            yield Finding(_TITLE, "Not tested.", text, "untested", hint="“largeloads ac” tests it.")
        return
    table = view.plan.tables["ac"]
    mvar = (table["mvar_added"] + table["mvar_for_outages"]).max()
    usd = units.amount(table["support_usd"].max(), "USD")
    support = f"It needs up to {mvar:,.0f} MVAr of reactive support, for {usd}." * bool(mvar >= 0.5)
    faults = ac_faults(view.plan)
    if faults.empty:
        lead = f"The hardest hours of {units.years(table['year'])} solve within their limits."
        yield Finding(_TITLE, lead, support, "partly" if support else "holds", _TITLE)
        return
    words = {
        "unsolved": "an hour has no solution",
        "overloaded": f"a branch carries up to {units.percent(table['highest_loading'].max())} of "
        "its rating",
        "insecure": "an outage breaks a limit",
    }
    parts = [
        f"{text} in {units.years(faults.index[faults[kind]])}"
        for kind, text in words.items()
        if faults[kind].any()
    ]
    text, hint = support, ""
    if faults["insecure"].any() and (worst := table["outage_highest_loading"].max()) > AC_LOADING:
        share = units.percent(worst)
        text = f"After an outage, a branch carries {share} of its emergency rating. {support}"
    if view.has("ac_margins"):
        hint = "To plan for the overloads, copy ac_margins.csv and name the copy in grid.margins."
    yield Finding(_TITLE, f"In AC, {units.listed(parts)}.", text.strip(), "fails", _TITLE, hint)


def sections(view: View) -> Iterator[Section]:
    """The years, their hours, the support by bus and the worst outages."""
    if not view.has("ac"):
        return
    found: list[Block] = [Text(_METHOD)]
    voltage = {"lowest_voltage_pu": "Lowest voltage (pu)"}
    loading = {"highest_loading": "Highest loading [%]"}
    headings = {"year": "Year", "hours_tested": "Hours", "hours_solved": "Solved", **voltage}
    headings |= {**loading, "losses_mw": "Highest losses [MW]", "mvar_added": "Support (MVAr)"}
    headings["mvar_for_outages"] = "For outages (MVAr)"
    headings["outage_highest_loading"] = "Loading after an outage [%]"
    headings["outages_failed"] = "Outages that break a voltage limit"
    found += view.listing("ac", "By year", headings)
    own = view.likeliest
    where = ", in the likeliest scenario" * view.hedged
    headings = {"year": "Year", "hour": "Hour", "kind": "Chosen for", "load_mw": "Load [MW]"}
    headings |= {**voltage, "bus": "At bus", **loading, "branch": "On branch"}
    found += own.listing("ac_hours", f"The hours{where}", headings, folded=True)
    headings = {"year": "Year", "bus": "Bus", "capacitors_mvar": "Capacitors (MVAr)"}
    headings |= {"reactors_mvar": "Reactors (MVAr)", "for_outages_mvar": "For outages (MVAr)"}
    headings["usd"] = "Cost [USD]"
    found += own.listing("ac_support", f"Reactive support{where}", headings, largest="usd")
    headings = {"year": "Year", "hour": "Hour", "outage": "Outage", "status": "Voltages", **voltage}
    headings |= {**loading, "branch": "On branch"}
    title = f"The worst overloads after an outage{where}"
    found += own.listing("ac_outages", title, headings, largest="highest_loading")
    yield Section(_TITLE, found)
