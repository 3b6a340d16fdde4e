"""Whether the grid withstands the loss of a line or transformer."""

from collections.abc import Iterable, Iterator

import pandas as pd

from pypsa_largeloads.report import basis, units
from pypsa_largeloads.report.blocks import Block, Finding, Section, Text, Tone
from pypsa_largeloads.report.privacy import without_folders
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.verdict import SMALLEST_MWH, LineOutages

_TITLE = "Line outages"
_FULL_TEST = "“largeloads stress --outages all” tests every day."
_PAIR = {"year": "Year", "outage": "After the loss of", "branch": "Branch"}
_LEFT_OUT = {"outage": "Outage", "buses_cut_off": "Buses cut off", "buses": "Which"}


def _planned(view: View) -> bool:
    study = view.plan.study
    return "security" in view.plan.tables or bool(study and study.security)


def _tested(view: View) -> bool:
    return "stress_security" in view.likeliest.plan.tables and view.has("stress")


def findings(view: View) -> Iterator[Finding]:
    """What planning for outages, a stress test with them and the screen have found."""
    found = LineOutages.of(view.plan)
    mwh = found.tested_mwh if len(found.tested_mwh) else found.planned_mwh
    if mwh.empty:
        none = Finding(_TITLE, "Not tested.", "No modelled year must be secure.", "untested")
        yield none if _planned(view) else _screened(found.screen)
        return
    is_stressed = len(found.tested_mwh) > 0
    days = "On every day" if is_stressed else "On the modelled days"
    text = f"{days} of {units.years(mwh.index)}, no single outage studied overloads a branch"
    lead = "The grid is secure" + ("." if len(mwh) == len(view.years) else " in the years tested.")
    if len(short := found.short_mwh):
        lead = f"The grid is secure, but demand goes unserved in {units.years(short.index)}."
        text += f", and up to {units.amount(short.max(), 'MWh')} a year is shed for any reason"
    text += "."
    left_out = "stress_left_out" if is_stressed else "security_left_out"
    if count := len(_left_out_rows(view.likeliest, left_out)):
        text += f" That leaves out {units.counted(count, 'outage')} that would island a bus."
    screened = found.screen[found.screen["status"] != "untested"]
    hint = ""
    if (screened["status"] == "fails").any():
        lead = _not_withstood(found.failed_years)
        screen = _screened(screened)
        text, hint = f"{screen.text} {text}", screen.hint
    others = set(view.years) - {*found.planned_mwh.index, *mwh.index}
    if only_screened := others & set(screened["year"]):
        text += f" It was only screened in {units.years(only_screened)}."
    if others - only_screened:
        text += f" It was not tested in {units.years(others - only_screened)}."
    whole = (is_stressed or basis.on_all_days(view)) and len(mwh) == len(view.years)
    tone: Tone = "fails" if found.failed_years else "holds" if whole else "partly"
    yield Finding(_TITLE, lead, text, tone, _TITLE, hint)


def _not_withstood(years: Iterable[int]) -> str:
    return f"The grid is not secure against line outages in {units.years(years)}."


def _screened(table: pd.DataFrame) -> Finding:
    tested = table[table["status"] != "untested"]
    if tested.empty:
        why = without_folders("".join(table["reason"][:1]))
        text = "The plan assumes that no line or transformer fails."
        return Finding(_TITLE, "Not tested.", text, "untested", hint=why)
    days = f"On the {units.counted(int(tested['days'].max()), 'day')} screened in each year"
    islanding = int(tested["outages_left_out"].max())
    rest = f" That leaves out {units.counted(islanding, 'outage')} that would island a bus."
    rest *= islanding > 0
    failed = tested[tested["status"] == "fails"]
    if (tested["status"] == "holds").all():
        text = f"{days}, no single outage overloads a branch.{rest}"
        return Finding(_TITLE, "The grid passes a screen.", text, "partly", _TITLE, _FULL_TEST)
    worst = (failed if len(failed) else tested).nlargest(1, "worst_loading").iloc[0]
    case = f" of the scenario {worst['scenario']}" if "scenario" in worst else ""
    text = (
        f"In {worst['year']}{case}, the loss of “{worst['outage']}” would load “{worst['branch']}” "
        f"to {worst['worst_loading']:.0%} of its rating."
    )
    if failed.empty:
        text += f" {days}, another dispatch avoids all overloads, at a cost that is not counted."
        text += "".join(f" {why}" for why in tested["reason"][tested["reason"] != ""][:1])
        return Finding(
            _TITLE, "The grid passes a screen.", text + rest, "partly", _TITLE, _FULL_TEST
        )
    if (mwh := failed["shed_mwh"].max()) >= SMALLEST_MWH:
        text += f" To avoid all overloads, up to {units.amount(mwh, 'MWh')} a day must be shed."
    hint = "To plan for outages, set “security.outages” to all."
    return Finding(_TITLE, _not_withstood(failed["year"]), text, "fails", _TITLE, hint)


def sections(view: View) -> Iterator[Section]:
    """The outages that bind, drive upgrades or are left out, in the plan and in its stress test."""
    own = view.likeliest
    found = [*(_in_the_plan(own) if _planned(view) else ())]
    found += _in_the_test(own) if _tested(own) else ()
    if found and own is not view:
        found.append(Text("These tables are those of the likeliest scenario.", quiet=True))
    if "worst_loading" in (screen := view.plan.tables.get("line_screen", ())):
        headings = {"scenario": "Scenario", "year": "Year", "status": "Outcome", **_PAIR}
        headings |= {"worst_loading": "Worst loading [%]", "shed_mwh": "Shed in a day [MWh]"}
        found += view.table("The screen against the loss of any one branch", screen, headings)
    if found:
        yield Section(_TITLE, found)


def _in_the_plan(view: View) -> Iterator[Block]:
    yield Text(
        "In the years that must be secure, no line or transformer passes its rating for "
        "emergencies after the loss of one circuit. Nothing is redispatched for that."
    )
    yield basis.note(view)
    if view.has("upgrade_drivers"):
        drivers = view.plan.tables["upgrade_drivers"]
        drivers = drivers[drivers["added_mw"] >= 0.05].sort_values("added_mw", ascending=False)
        drivers = drivers.assign(outage=drivers["outage"].fillna("").replace("", "no outage"))
        headings = {"scenario": "Scenario", "branch": "Branch", "service_year": "In service"}
        headings |= {"added_mw": "Added (MW)", "outage": "Driven by the loss of"}
        headings["needed_mw"] = "Rating needed (MW)"
        yield from view.table("What drives the largest upgrades", drivers, headings, most=10)
    headings = {**_PAIR, "hours_binding": "Hours at its limit", "rating_mw": "Rating (MW)"}
    title = "Outages that limit the dispatch"
    yield from view.listing("security", title, headings, largest="hours_binding")
    yield from _left_out(view, "security_left_out")


def _in_the_test(view: View) -> Iterator[Block]:
    years = units.years(view.plan.tables["stress"]["year"])
    yield Text(f"The stress test dispatched every day of {years} with outages in mind.")
    headings = {**_PAIR, "hours_binding": "Hours at its limit"}
    title = "Outages that limit the dispatch in the full year"
    yield from view.listing("stress_security", title, headings, largest="hours_binding")
    headings = {**_PAIR, "worst_loading": "Worst loading [%]", "hours_overloaded": "Hours"}
    title = "Overloads if the dispatch takes no notice of outages"
    yield from view.listing("stress_overloads", title, headings, largest="worst_loading")
    yield from _left_out(view, "stress_left_out")


def _left_out_rows(view: View, name: str) -> pd.DataFrame:
    if not view.has(name):
        return pd.DataFrame()
    rows = view.plan.tables[name].drop_duplicates(["component", "outage"])
    return rows.sort_values("buses_cut_off", ascending=False, kind="stable")


def _left_out(view: View, name: str) -> Iterator[Block]:
    if len(rows := _left_out_rows(view, name)):
        yield Text(f"Outages that would island a bus are left out. There are {len(rows):,}.")
        yield from view.table("Outages that are left out", rows, _LEFT_OUT, folded=True)
