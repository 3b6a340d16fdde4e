"""Whether the plan serves demand on real days, and holds its reserve."""

from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from pypsa_largeloads.report import basis, units
from pypsa_largeloads.report.blocks import Block, Finding, Section, Tone
from pypsa_largeloads.report.view import SMALLEST_MWH, View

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
    years = table.groupby("status")["year"]
    return "; ".join(
        f"{words} {units.years(years.get_group(status))}"
        for status, words in names.items()
        if status in years.groups
    )


def findings(view: View) -> Iterator[Finding]:
    """The widest test that the plan has had, and what else goes short."""
    yield _real_days(view)
    others = view.plan.unserved.drop(index=view.plan.electric("unserved").index)
    others = others[others["mwh"] >= SMALLEST_MWH]
    if len(others):
        sectors = units.listed(map(units.spoken, others["sector"].unique()), 3)
        lead = f"Demand for {sectors} goes unserved in {units.years(others['year'])}."
        text = f"It lacks {units.amount(others['mwh'].sum(), 'MWh')} on the modelled days."
        yield Finding("Other energy", lead, text, "fails", _TITLE)
    if view.has("reserves"):
        missing = view.plan.tables["reserves"].set_index("year")["shortfall_mwh"]
        missing = missing[missing >= SMALLEST_MWH]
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
    own = view.unserved_mwh.rename("unserved_mwh").rename_axis("year").reset_index()
    if view.has("stress"):
        return _stressed(view)
    if basis.on_all_days(view):
        whole = len(tables.get("days", ())) >= 365 or len(view.load_mw) >= 8760 * len(view.years)
        rest = "" if whole else "No other days were tested."
        return _judged(view, own, f"On {basis.modelled(view)}", rest, _TITLE)
    # A mean over the scenarios would hide the worst of them.
    if view.hedged and "real_days_unserved_mwh" in tables["scenarios"]:
        mwh = tables["scenarios"].set_index("scenario")["real_days_unserved_mwh"].dropna()
        if len(mwh):
            return _by_scenario(view, mwh)
    if view.has("real_days"):
        days = tables["real_days"]
        keys = [key for key in ("scenario", "year") if key in days]
        count = days.groupby(keys).size().max()
        test = f"On the {units.counted(count, 'hardest real day')} of each year"
        rest = "The other days were not tested."
        return _judged(view, days.groupby(keys, as_index=False).sum(), test, rest, _TITLE)
    if short := _short_years(view, own):
        text = f"Even on its modelled days, the plan falls short in {units.years(short)}."
        return Finding(_TOPIC, "Not tested.", text, "fails", _TITLE)
    text = "Representative days can hide a shortage. “largeloads stress” tests every day."
    return Finding(_TOPIC, "Not tested.", text, "untested")


def _stressed(view: View) -> Finding:
    """A test of some years, or in other weather, must not hide a shortage that is known."""
    tested = view.plan.tables["stress"]
    conditions = [*filter(None, set(tested.get("conditions", ())))]
    days = basis.whole_year(view).removesuffix(" of the year")
    test = " with ".join([f"Tested on {days} in {units.years(tested['year'])}", *conditions])
    left = set(view.years) - set(tested["year"])
    known = set[int]().union(*map(_known_short_years, view.futures.values()))
    known = known - _short_years(view, tested) if conditions else known & left
    rest = f"The whole of {units.years(left)} was not tested." if left else ""
    if known:
        rest = f"The shortage in {units.years(known)} was found when the plan was made. {rest}"
    return _judged(view, tested, test, rest, "Stress test", known)


def _known_short_years(view: View) -> set[int]:
    """The years that fell short when the plan was made: on its own days, or on real ones."""
    tables = [view.plan.tables[name] for name in ("real_days", "reliability") if view.has(name)]
    real = (table.groupby("year")["unserved_mwh"].sum() for table in tables)
    mwh = pd.concat([view.unserved_mwh, *real])
    return _short_years(view, mwh.rename("unserved_mwh").rename_axis("year").reset_index())


def _by_scenario(view: View, mwh: pd.Series) -> Finding:
    text = "On the hardest real days, no demand goes unserved in any scenario."
    if mwh.max() >= SMALLEST_MWH:
        text = f"On the hardest real days, the worst scenario is {mwh.idxmax()}: it leaves "
        text += f"{units.amount(mwh.max(), 'MWh')} unserved over the modelled years."
    text += " The other days were not tested."
    if short := (mwh > max(SMALLEST_MWH, view.allowed_share * view.demand_mwh.sum())).sum():
        lead = f"The plan falls short in {short} of {units.counted(len(mwh), 'scenario')}."
        return Finding(_TOPIC, lead, text, "fails", "Scenarios")
    return Finding(_TOPIC, "The plan holds on the days tested.", text, "partly", "Scenarios")


def _shares(view: View, rows: pd.DataFrame) -> pd.Series:
    known = rows.get("unserved_share", pd.Series(float("nan"), rows.index))
    return known.fillna(rows["unserved_mwh"] / rows["year"].map(view.demand_mwh)).fillna(0.0)


def _short_years(view: View, rows: pd.DataFrame) -> set[int]:
    # A plan that is held to its target ends a rounding error above or below it.
    over = _shares(view, rows) > 1.001 * view.allowed_share
    return set(rows.loc[over & (rows["unserved_mwh"] >= SMALLEST_MWH), "year"])


def _judged(
    view: View, rows: pd.DataFrame, test: str, rest: str, section: str, known: Iterable[int] = ()
) -> Finding:
    """The verdict on rows of year and unserved_mwh. Those of scenarios are never added."""
    rows = rows.reset_index(drop=True)
    shares = _shares(view, rows)
    worst = rows.loc[shares.idxmax()]
    tone: Tone = "partly" if rest else "holds"
    lead = "The plan holds on the days tested." if rest else "The plan holds."
    text = f"{test}, no demand goes unserved."
    if rows["unserved_mwh"].max() >= SMALLEST_MWH:
        where = f" in the scenario {worst['scenario']}" if "scenario" in rows else ""
        verb = "an expected " if view.hedged and not where else ""
        text = (
            f"{test}, the worst year is {worst['year']:.0f}{where}: it leaves {verb}"
            f"{units.amount(worst['unserved_mwh'], 'MWh')} unserved, which is "
            f"{units.percent(shares.max())} of its demand."
        )
    if short := _short_years(view, rows).union(known):
        tone = "fails"
        lead = f"The plan falls short in {units.years(short)}."
    if view.has("reliability"):
        target = units.percent(view.allowed_share)
        rest += f" The target of {target} is {outcomes(view.plan.tables['reliability'])}."
    return Finding(_TOPIC, lead, f"{text} {rest.strip()}".strip(), tone, section)


def sections(view: View) -> Iterator[Section]:
    """The shortage on the modelled days and on the hardest real days, if there is any."""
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
        found += view.table(f"{kind} on the hardest real days", sums, headings)
    short = view.plan.unserved[view.plan.unserved["mwh"] >= SMALLEST_MWH]
    found += view.table(f"{expected} on {basis.modelled(view)}", short, headings)
    if found:
        yield Section(_TITLE, found)
