"""The risk of shortage when plants fail at random."""

import calendar
from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pypsa_largeloads.report import basis, canvas, units
from pypsa_largeloads.report.blocks import Block, Finding, Picture, Section, Tone
from pypsa_largeloads.report.colours import ACCENT, INK
from pypsa_largeloads.report.parts.shortage import outcomes
from pypsa_largeloads.report.privacy import without_folders
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results import verdict

_TOPIC = "Plant outages"
_TITLE = "Adequacy"
_CURE = "Run `largeloads adequacy` on its folder, and open it again."
_SCREEN = "plant_screen"
_FULL_TEST = "“largeloads adequacy” is the full test."


def _target(view: View) -> tuple[float, str]:
    """The most days a year that may be short, and whose figure that is."""
    days = verdict.target_days(view.plan)
    return (days, "target") if days else (verdict.ONE_DAY_IN_TEN_YEARS, "usual standard")


def findings(view: View) -> Iterator[Finding]:
    """The loss-of-load expectation against the study's target, or else the usual standard."""
    table = verdict.outage_risk(view.plan)
    limit, whose = _target(view)
    standard = f"the {whose} of {limit:g} days a year"
    if table.columns.isin(verdict.EVENT_CHANCES).any():
        standard += " with its limits on events"
    if table.empty:
        text, hint = "No plant was made to fail at random.", _FULL_TEST
        if view.has("adequacy_target"):
            text = f"No year was held to {standard}."
        elif view.has(_SCREEN):
            hint = without_folders(view.plan.tables[_SCREEN]["reason"].iloc[0])
        yield Finding(_TOPIC, "Not tested.", text, "untested", _TITLE, hint)
        return
    days = table["lole_days"]
    # One sample has no standard error, and so confirms nothing.
    errors = table.get("lole_days_se", 0 * days).fillna(float("inf"))
    worst = days.idxmax()
    tone: Tone = "holds"
    lead = f"The plan meets {standard}."
    if len(missed := table[table["fails"]]):
        tone = "fails"
        lead = (
            f"The plan misses {standard} in {units.years(missed['year'])}{_where(missed, table)}."
        )
    elif (days + 2 * errors > limit).any():
        tone = "partly"
        lead = f"The plan meets {standard}, but within the sampling error."
    text, hint = "No sample has a shortage.", ""
    if days[worst] > 0:
        se = round(errors[worst], 9)
        digits = 0 if 5 <= se < 366 else units.decimals(se or days[worst])
        error = f" ± {units.number(se, digits)}" if se else ""
        case = f" of the scenario {table.at[worst, 'scenario']}" if "scenario" in table else ""
        text = (
            f"In the worst year, {table.at[worst, 'year']}{case}, a shortage is expected on "
            f"{units.number(days[worst], digits)}{error} days."
        )
    elif _has_too_few_samples(view, table, limit):
        text = "No sample has a shortage, but they are too few to be sure."
        tone = "partly" if tone == "holds" else tone
    if view.has("adequacy"):
        conditions = filter(None, set(view.plan.tables["adequacy"].get("conditions", ())))
        rests = f"The test of {units.years(view.plan.tables['adequacy']['year'])} rests on"
        rests = rests if (table["source"] != "adequacy").any() else "This rests on"
        text += f" {rests} {', with '.join([basis.sampled(view), *conditions])}."
        if "network_lole_days" in table and table["network_lole_days"].isna().all():
            text += " The network's limits were left out."
            tone = "partly" if tone == "holds" else tone
    if len(screened := table["year"][table["source"] == _SCREEN]):
        when = f"In {units.years(screened)}, this" if len(screened) < len(table) else "This"
        text += f" {when} is a screen without the network's limits."
        hint = _FULL_TEST * (tone != "fails")
        tone = "partly" if tone == "holds" else tone
    if tone == "fails" and not view.has("adequacy_target"):
        hint = "To plan for the standard, set “reliability.lole_days”."
    if view.has("adequacy_target"):
        text += f" In planning, the target was {outcomes(view.plan.tables['adequacy_target'])}."
    if (gap := view.plan.figures.get("gap_at_standard")) is not None:
        text += f" The plan is within about {gap:.1%} of the cheapest that meets it."
    if left := set(view.years) - set(table["year"]):
        tone = "partly" if tone == "holds" else tone
        text += f" It was not tested in {units.years(left)}."
    yield Finding(_TOPIC, lead, text, tone, _TITLE, hint)


def _has_too_few_samples(view: View, table: pd.DataFrame, limit: float) -> bool:
    """By the rule of three, seeing no shortage rules out only a risk that would show three."""
    years = table["samples"].min() * min((basis.days_covered(view) or 365) / 365, 1.0)
    return bool(years * limit < 3)


def _where(missed: pd.DataFrame, table: pd.DataFrame) -> str:
    if "scenario" not in table:
        return ""
    count = units.counted(table["scenario"].nunique(), "scenario")
    return f", in {missed['scenario'].nunique()} of {count}"


def sections(view: View) -> Iterator[Section]:
    """The risk by year, month, hour and sector, the capacity credits, and the target."""
    if any(map(view.has, ("adequacy", "adequacy_target", "elcc"))) or _is_screened(view):
        yield Section(_TITLE, [*_blocks(view)])


def _is_screened(view: View) -> bool:
    return "lole_days" in view.plan.tables.get(_SCREEN, ())


def _blocks(view: View) -> Iterator[Block]:
    if view.has("adequacy"):
        worst = "Each year shows its worst scenario. " if view.hedged else ""
        yield Picture("adequacy", f"{worst}The thin lines reach two standard errors to each side.")
    headings = {
        "year": "Year",
        "lole_days": "Days short (LOLE)",
        "lole_days_se": "Its standard error",
        "lolh_hours": "Hours short (LOLH)",
        "eue_mwh": "Unserved (MWh)",
        "network_eue_mwh": "Due to the network (MWh)",
        "mean_event_hours": "Mean event (hours)",
        "mean_event_mw": "Mean depth (MW)",
    }
    yield from view.listing("adequacy", "Expected in a year, with random outages", headings)
    if _is_screened(view):
        yield from view.listing(
            _SCREEN, "Expected in a year, in a screen without the network", headings
        )
    headings = {
        "year": "Year",
        "exceedance": "Chance of more [%]",
        "longest_event_hours": "Longest (hours)",
        "max_event_hours": "Its limit (hours)",
        "too_long_probability": "Chance of longer than that [%]",
        "deepest_event_mw": "Deepest (MW)",
        "max_event_mw": "Its limit (MW)",
        "too_deep_probability": "Chance of deeper than that [%]",
    }
    sampled = view.plan.tables.get("adequacy", pd.DataFrame())
    if "exceedance" in sampled and sampled["lole_days"].max() > 0:
        yield from view.listing("adequacy", "A year's worst events", headings)
    timed = all(map(view.has, ("adequacy", "adequacy_months", "adequacy_hours")))
    if timed and view.plan.tables["adequacy_months"]["lolh_hours"].max() > 0:
        yield Picture("adequacy_times", "When the risk falls, in the year that has the most.")
    headings = {"year": "Year", "sector": "Sector", "eue_mwh": "Unserved (MWh)"}
    headings["eue_mwh_se"] = "Its standard error"
    yield from view.listing("adequacy_sectors", "Who is cut", headings, largest="eue_mwh")
    headings = {"year": "Year", "sector": "Sector", "hours": "Hours", "events": "Events"}
    headings |= {"mwh": "Cut (MWh)", "mwh_se": "Its standard error"}
    title = "Cut first in a year, which is no loss of load"
    yield from view.listing("adequacy_cut_first", title, headings)
    headings = {"year": "Year", "target_days": "Target (days)", "lole_days": "Days short (LOLE)"}
    headings |= {"lole_days_se": "Its standard error", "status": "Outcome"}
    yield from view.listing("adequacy_target", "Against the target", headings)
    headings = {"round": "Round", "total_cost_usd": "Total cost [discounted]"}
    headings["added_cost_usd"] = "Added cost [discounted]"
    # A queue's last solve starts with the cuts of the earlier ones, so its one round adds nothing.
    if len(view.plan.tables.get("adequacy_rounds", ())) > 1:
        yield from view.listing("adequacy_rounds", "What the target cost", headings)
    headings = {"year": "Year", "name": "Name", "kind": "Kind", "mw": "Size (MW)"}
    headings |= {"firm_mw": "Worth in firm power (MW)", "firm_mw_se": "Its standard error"}
    headings["credit"] = "Credit [%]"
    title = f"Effective load-carrying capability (ELCC), on {basis.whole_year(view)}"
    yield from view.listing("elcc", title, headings)


def _bars(ax: Axes, table: pd.DataFrame, column: str, divisor: float = 1.0) -> None:
    values = table[column].fillna(0.0) / divisor
    canvas.bars(ax, values.to_frame(column), {column: ACCENT})
    reach = 2 * table.get(f"{column}_se", 0 * values).fillna(0.0) / divisor
    ax.vlines(range(len(table)), (values - reach).clip(lower=0), values + reach, INK, linewidth=1)


def by_year(view: View) -> Figure:
    """Expected days short against the standard, and expected unserved energy."""
    # Of several scenarios, each year shows its worst.
    table = view.needs("adequacy", _CURE).sort_values("lole_days").groupby("year").last()
    if not table["lole_days"].max() > 0:
        return canvas.nothing(f"No sample of {units.years(table.index)} has a shortage.")
    figure, (left, right) = canvas.canvas(2, height=3.0)
    limit, whose = _target(view)
    _bars(left, table, "lole_days")
    colour = view.colours["unserved"]
    left.axhline(limit, color=colour, linestyle="--", linewidth=1)
    divisor, unit = units.scale(table["eue_mwh"], "MWh")
    _bars(right, table, "eue_mwh", divisor)
    for ax, title, label in (
        (left, "Loss-of-load expectation", "Time short (days a year)"),
        (right, "Expected unserved energy", f"Energy ({unit} a year)"),
    ):
        canvas.year_axis(ax, table.index)
        canvas.value_axis(ax, label)
        ax.set_title(title)
    canvas.legend(figure, [(Line2D([], [], color=colour, linestyle="--"), whose)])
    return figure


def by_time(view: View, *, year: int | None = None) -> Figure:
    """Expected hours short by month and hour of the day: by default, in the worst year."""
    months = view.needs("adequacy_months", _CURE)
    hours = view.needs("adequacy_hours", _CURE)
    totals = months.groupby("year")["lolh_hours"].sum()
    year = view.year(totals.idxmax() if year is None else year, list(totals.index))
    if not totals[year] > 0:
        return canvas.nothing(f"No sample of {year} has a shortage.")
    figure, (left, right) = canvas.canvas(2, height=2.6)
    first_hour = int(hours["hour"].max() > 23)
    for ax, table, column, labels in (
        (left, months, "month", range(1, 13)),
        (right, hours, "hour", range(first_hour, first_hour + 24)),
    ):
        rows = table[table["year"] == year].groupby(column).max(numeric_only=True)
        _bars(ax, rows.reindex(labels), "lolh_hours")
        canvas.value_axis(ax, "Time short (hours a year)")
        ax.set_title(f"By {column}, in {year}")
    left.set_xticks(range(12), [name[0] for name in calendar.month_abbr[1:]])
    left.set_xlabel("Month")
    right.set_xticks(range(0, 24, 3), [str(hour + first_hour) for hour in range(0, 24, 3)])
    right.set_xlabel("Time of day (hours)")
    return figure
