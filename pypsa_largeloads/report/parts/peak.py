"""Whether firm capacity covers the peak, and what each technology counts for."""

from collections.abc import Iterator

from pypsa_largeloads.report import blocks, units
from pypsa_largeloads.report.blocks import Block, Finding, Section, Text
from pypsa_largeloads.report.view import View

_TITLE = "Peak capacity"
_METHODS = {
    "computed": (
        "A plant counts for what it can give in the hours of highest net load, and storage by its "
        "hours, each less its forced outage rate if it has one."
    ),
    "nameplate": "A plant counts in full, and storage not at all.",
}


def findings(view: View) -> Iterator[Finding]:
    """The years that no order can bring up to the requirement."""
    if view.has("peak") and len(short := view.plan.tables["peak"].query("shortfall_mw > 0")):
        lead = f"Firm capacity falls short of the peak requirement in {units.years(short['year'])}."
        most = units.amount(short["shortfall_mw"].max(), "MW")
        text = f"It lacks up to {most}, since no more can be in service by then."
        yield Finding(_TITLE, lead, text, "fails", _TITLE)


def sections(view: View) -> Iterator[Section]:
    """The credits by year, and the requirement."""
    own = view.likeliest
    if not own.has("peak_credits"):
        return
    found: list[Block] = []
    if (study := view.plan.study) is not None and study.peak.applies:
        stated = units.listed(map(units.spoken, study.peak.stated_credits), 6)
        exception = f" The study states the credits of {stated}." if stated else ""
        found.append(Text(_METHODS[study.peak.method] + exception))
    credits = 100 * own.wide(own.plan.tables["peak_credits"], "carrier", "credit")
    title = "Credit toward the peak (%)" + ", in the likeliest scenario" * view.hedged
    found.append(blocks.numbers(title, credits, "Technology", view.colours, 1))
    headings = {"scenario": "Scenario", "year": "Year", "required_mw": "Required (MW)"}
    headings["shortfall_mw"] = "Out of reach (MW)"
    found += view.table("Firm capacity", view.plan.tables["peak"], headings, folded=True)
    yield Section(_TITLE, found)
