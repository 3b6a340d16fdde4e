"""Whether firm capacity covers the peak, and what each technology counts for."""

from collections.abc import Iterator
from dataclasses import replace

from pypsa_largeloads.report import blocks, units
from pypsa_largeloads.report.blocks import Block, Finding, Section, Text
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.verdict import peak_shortfall

_TITLE = "Peak capacity"
_METHODS = {
    "computed": (
        "A plant counts for what it can give in the hours of highest net load, and storage by its "
        "hours, each less its forced outage rate if it has one."
    ),
    "nameplate": "A plant counts in full, and storage not at all.",
}


def findings(view: View) -> Iterator[Finding]:
    """Whether the requirement is met, or the years that no order can bring up to it."""
    if len(short := peak_shortfall(view.plan)):
        lead = f"Firm capacity falls short of the peak requirement in {units.years(short['year'])}."
        most = units.amount(short["shortfall_mw"].max(), "MW")
        text = f"It lacks up to {most}, since no more can be in service by then."
        yield Finding(_TITLE, lead, text, "fails", _TITLE)
    elif view.has("peak"):
        study = view.plan.study
        by_nameplate = study is not None and study.peak.applies and study.peak.method == "nameplate"
        text = "Plants without a stated credit count at their nameplate." * by_nameplate
        lead = "Firm capacity meets the peak requirement."
        yield Finding(_TITLE, lead, text, "partly" if by_nameplate else "holds", _TITLE)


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
    table = blocks.numbers(title, credits, "Technology", view.colours, 1)
    found.append(replace(table, folded=False))
    headings = {"scenario": "Scenario", "year": "Year", "required_mw": "Required (MW)"}
    headings["shortfall_mw"] = "Out of reach (MW)"
    found += view.table("Firm capacity", view.plan.tables["peak"], headings, folded=True)
    yield Section(_TITLE, found)
