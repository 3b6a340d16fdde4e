"""Whether the plan serves demand on real days, and holds its reserve."""

from collections.abc import Iterator, Mapping

import pandas as pd

from pypsa_largeloads.report import basis, units
from pypsa_largeloads.report.blocks import Block, Finding, Section, Tone
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results import verdict
from pypsa_largeloads.results.verdict import SMALLEST_MWH

_TOPIC = "Real days"
_TITLE = "Shortage"
_OUTCOMES = {
    "met": "met in",
    "missed": "missed in",
    "too_soon": "too soon for any order in",
    "out_of_reach": "out of reach in",
    "exempt": "not required in",
    "untested": "not tested in",
}


def outcomes(table: pd.DataFrame, names: Mapping[str, str] = _OUTCOMES) -> str:
    """`met in 2028 to 2031; too soon for any order in 2025`, from the columns year and status."""
    # Of several scenarios, each year counts by its worst.
    rank = table["status"].map({status: k for k, status in enumerate(names)})
    table = table.assign(rank=rank).sort_values("rank").drop_duplicates("year", keep="last")
    years = table.sort_values("year").groupby("status")["year"]
    return "; ".join(
        f"{words} {units.years(years.get_group(status))}"
        for status, words in names.items()
        if status in years.groups
    )


def findings(view: View) -> Iterator[Finding]:
    """The widest test that the plan has had, and what else goes short."""
    yield _real_days(view)
    if len(others := verdict.other_shortage(view.plan)):
        sectors = units.listed(map(units.spoken, others["sector"].unique()), 3)
        lead = f"Demand for {sectors} goes unserved in {units.years(others['year'])}."
        text = f"It lacks {units.amount(others['mwh'].sum(), 'MWh')} on the modelled days."
        yield Finding("Other energy", lead, text, "fails", _TITLE)
    if view.has("reserves"):
        missing = verdict.missing_reserve_mwh(view.plan)
        if missing.empty:
            whole = basis.on_all_days(view)
            lead = "The operating reserve is held on the modelled days."
            yield Finding("Reserves", lead, "", "holds" if whole else "partly", "Reserves")
        else:
            lead = f"The operating reserve falls short in {units.years(missing.index)}."
            text = f"At worst, a year's modelled days lack {units.amount(missing.max(), 'MWh')}."
            yield Finding("Reserves", lead, text, "fails", "Reserves")


def _real_days(view: View) -> Finding:
    tables = view.plan.tables
    if view.has("stress"):
        return _stressed(view)
    if basis.on_all_days(view):
        whole = basis.days_covered(view) >= 365 or len(view.load_mw) >= 8760 * len(view.years)
        rest = "" if whole else "No other days were tested."
        return _judged(view, _by_year(view, "unserved"), f"On {basis.modelled(view)}", rest, _TITLE)
    if view.has("real_days"):
        count = view.likeliest.plan.tables.get("real_days", tables["real_days"])["day"].nunique()
        test = f"On the {units.counted(count, 'hardest real day')} of each year"
        rest = "The other days were not tested."
        if _tested_every_day(view, count):
            test, rest = f"On all {count:,} real days of each year", ""
        return _judged(view, _by_year(view, "real_days"), test, rest, _TITLE)
    hint = "“largeloads stress” tests every day."
    if short := verdict.short_years(view.plan):
        text = "That is even on its modelled days."
        return Finding(_TOPIC, _falls_short(short), text, "fails", _TITLE, hint)
    text = "Representative days can hide a shortage."
    return Finding(_TOPIC, "Not tested.", text, "untested", hint=hint)


def _tested_every_day(view: View, count: int) -> bool:
    days = view.likeliest.plan.tables.get("days")
    return (
        days is not None and count >= days["days_of_year"].astype(str).str.split().str.len().sum()
    )


def _falls_short(years: set[int]) -> str:
    return f"The plan falls short in {units.years(years)}."


def _by_year(view: View, name: str) -> pd.DataFrame:
    """The shortage in a table, for each scenario: their mean would hide the worst of them."""
    parts = []
    for scenario, own in view.scenario_views.items():
        if name == "unserved":
            mwh = verdict.mwh_by_year(own.plan, name).reindex(view.years, fill_value=0.0)
        elif own.has(name):
            mwh = own.plan.tables[name].groupby("year")["unserved_mwh"].sum()
        else:
            continue
        rows = mwh.rename("unserved_mwh").rename_axis("year").reset_index()
        rows["unserved_share"] = verdict.unserved_shares(own.plan, rows)
        parts.append(rows.assign(scenario=scenario) if scenario else rows)
    return pd.concat(parts, ignore_index=True)


def _stressed(view: View) -> Finding:
    tested = view.plan.tables["stress"]
    days = basis.whole_year(view).removesuffix(" of the year")
    test = f"Tested on {days} in {units.years(tested['year'])}"
    test = " with ".join(filter(None, [test, view.stress_conditions]))
    left = set(view.years) - set(tested["year"])
    rest = f"The whole of {units.years(left)} was not tested." if left else ""
    return _judged(view, tested, test, rest, "Stress test")


def _judged(view: View, rows: pd.DataFrame, test: str, rest: str, section: str) -> Finding:
    """The verdict, with the worst of these rows of year and unserved_mwh."""
    plan = view.plan
    rows = rows.reset_index(drop=True)
    shares = verdict.unserved_shares(plan, rows)
    worst = rows.loc[shares.idxmax()]
    tone: Tone = "partly" if rest else "holds"
    lead = "The plan holds on the days tested." if rest else "The plan holds."
    text = f"{test}, no demand goes unserved."
    if rows["unserved_mwh"].max() >= SMALLEST_MWH:
        where = f" in the scenario {worst['scenario']}" if "scenario" in rows else ""
        text = (
            f"{test}, the worst year is {worst['year']:.0f}{where}: it leaves "
            f"{units.amount(worst['unserved_mwh'], 'MWh')} unserved, which is "
            f"{units.percent(shares.max())} of its demand."
        )
    if short := verdict.short_years(plan):
        tone = "fails"
        lead = _falls_short(short)
    if known := short - verdict.years_over(plan, rows):
        text += f" The shortage in {units.years(known)} was found when the plan was made."
    if view.has("reliability"):
        target = units.percent(verdict.allowed_share(plan))
        rest += f" The target of {target} is {outcomes(plan.tables['reliability'])}."
    return Finding(_TOPIC, lead, f"{text} {rest.strip()}".strip(), tone, section)


def sections(view: View) -> Iterator[Section]:
    """The shortage on the modelled days and on the real days tested, if there is any."""
    found: list[Block] = []
    days = view.plan.tables.get("real_days")
    headings = {"scenario": "Scenario", "year": "Year", "sector": "Sector", "mwh": "Unserved [MWh]"}
    headings |= {"hours_short": "Hours short", "worst_mw": "Worst hour (MW)"}
    expected = "Expected shortage" if view.hedged else "Shortage"
    if days is not None and days["unserved_mwh"].max() >= SMALLEST_MWH:
        years = days.groupby([key for key in ("scenario", "year") if key in days], as_index=False)
        sums = years.agg(
            mwh=("unserved_mwh", "sum"),
            hours_short=("hours_short", "sum"),
            worst_mw=("worst_mw", "max"),
        )
        kind = "Shortage" if "scenario" in days else expected
        found += view.table(f"{kind} on the real days tested", sums, headings)
    short = view.plan.unserved[view.plan.unserved["mwh"] >= SMALLEST_MWH]
    found += view.table(f"{expected} on {basis.modelled(view)}", short, headings)
    if found:
        yield Section(_TITLE, found)
