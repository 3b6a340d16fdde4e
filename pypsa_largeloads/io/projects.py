"""Read a list of projects, and work out the MW that each adds in each year."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.doubtful_projects import doubts
from pypsa_largeloads.io.limits import check_size, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.regional_demand import MW_HEADINGS, REGION_HEADINGS
from pypsa_largeloads.io.tables.headers import Unit
from pypsa_largeloads.io.tables.numbers import is_blank
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.io.time_series.timestamps import year_in
from pypsa_largeloads.notices import warn

_FAR = ("refuse", "nearest", "leave_out")


@dataclass(frozen=True)
class ProjectRules:
    """What a study assumes where its project list is silent."""

    start_year: int | None = None
    ramp_years: int = 1
    likelihood: float = 1.0
    likelihood_by_status: Mapping[str, float] = field(default_factory=dict)
    unsized_mw: float | None = None
    only_rows: Sequence[int] | None = None
    ended: Literal["leave_out", "count"] = "leave_out"
    doubtful_rows: Literal["refuse", "count"] = "refuse"
    far_km: float = 150.0
    far: Literal["refuse", "nearest", "leave_out"] = "refuse"

    def problems(self, where: str) -> list[str]:
        """What is out of range."""
        chances = [self.likelihood, *self.likelihood_by_status.values()]
        checks = {
            "ramp_years should be at least 1": self.ramp_years >= 1,
            "a likelihood should be from 0 to 1": all(0 <= chance <= 1 for chance in chances),
            "unsized_mw should be at least 0": 0 <= (self.unsized_mw or 0) < math.inf,
            "far_km should be above 0": self.far_km > 0,
            f"far should be one of {', '.join(_FAR)}": self.far in _FAR,
        }
        return [f"{where}: {text}." for text, holds in checks.items() if not holds]


def _text(resembles: str, *aliases: str) -> Column:
    return Column("text", aliases, required=False, blank_ok=True, resembles=resembles)


def _number(
    resembles: str,
    aliases: tuple[str, ...],
    low: float,
    high: float,
    unit: Unit = "",
) -> Column:
    return Column("number", aliases, False, True, low, high, unit, resembles=resembles)


def _as_queues_say(*headings: str) -> tuple[str, ...]:
    """The headings, and each with the words that connection queues add: "Requested COD"."""
    words = ("requested", "planned", "proposed", "projected", "expected", "estimated", "target")
    qualified = [(f"{word} {name}", f"{name} {word}") for word in words for name in headings]
    return (*headings, *chain.from_iterable(qualified))


_CHANCE = ("probability", "chance", "likelihood percent", "probability percent", "prob")
_RAMP = ("ramp", "ramp up", "ramp up years", "years to full load", "ramp yrs", "ramp time years")
_START = _as_queues_say(
    "start", "start date", "first year", "online", "online year", "online date", "cod",
    "in service", "in service year", "in service date", "start year", "cod year", "cod date",
    "commercial operation date", "energization", "energization date", "energization year",
    "energisation", "energisation date", "energisation year", "connection date", "isd",
)  # fmt: skip
_BUS = tuple(
    f"{noun} {kind}"
    for noun in ("bus", "poi bus", "interconnection bus", "connection bus")
    for kind in ("", "name", "number", "no", "id")
)
_VOLTAGE = tuple(
    f"{whose} {noun}".strip()
    for whose in ("", "poi", "connection", "interconnection")
    for noun in ("kv", "voltage", "voltage kv", "voltage level", "voltage level kv")
)
_SIZE = _as_queues_say("mw", "size", *MW_HEADINGS)
_STATUS = (
    "stage",
    *(
        f"{whose} status"
        for whose in ("project", "queue", "request", "application", "interconnection", "current")
    ),
)
_NAME = ("project", "project name", "site", "site name", "facility", "id")
_COLUMNS = {
    "name": Column(aliases=_NAME, blank_ok=True),
    "phase": _text("", "phase number", "phase no", "building", "tranche"),
    "mw": Column("number", _SIZE, blank_ok=True, minimum=0, unit="MW", resembles=r"\b[kmg]w\b"),
    "latitude": _number(r"\blat(itude)?\b|northing|coord", ("lat", "y"), -90, 90, "degrees"),
    "longitude": _number(
        r"\b(lon|lng|longitude)\b|easting", ("lon", "long", "lng", "x"), -180, 180, "degrees"
    ),
    "bus": _text(r"\b(bus(bar)?|poi|node|substation|point of \w*connection)\b", *_BUS),
    "region": _text(r"\b(zone|county|region|area)\b", *REGION_HEADINGS, "load zone"),
    "kv": _number(r"\b(kv|voltage)\b", _VOLTAGE, 0.1, 1500),
    "status": _text(r"\b(status|stage)\b", *_STATUS),
    "start_year": _text(
        r"\b(start|cod|online|service|energi[sz]\w+|commission\w*|live)\b", *_START, "year"
    ),
    "ramp_years": _number("ramp|build ?out", _RAMP, 0, 100),
    "likelihood": _number(r"\bprob|likel|chance|confidence|certainty", _CHANCE, 0, 1, "share"),
    "signed_mw": _number(r"\b(signed|promised)\b.*\bmw\b", ("promised mw",), 0, 1e6, "MW"),
    "signed_from": _number("", ("promised from",), 1900, 2200),
}
_FOR_THE_QUEUE = {
    "cut_first": _text("", "may be cut first"),
    "own_technology": _text("", "own tech", "own supply", "own generation", "on site technology"),
    "own_mw": _number("", ("own size", "own capacity", "on site mw"), 0, 1e6, "MW"),
    "own_lead_time_years": _number("", ("own lead time", "on site lead time"), 0, 100),
}
_PRIORITY = _number("", ("queue priority", "queue position", "rank"), 0, 1e9)
_ANSWERS = dict.fromkeys(("yes", "y", "true", "1", "x"), True)
_ANSWERS |= dict.fromkeys(("no", "n", "false", "0"), False)
_ENDED = re.compile(
    r"\b(withd(rawn|rawen|rwan|rew|rn)|with drawn|cancel+e?d|cancled|cxl|terminated|abandoned"
    r"|rejected|denied|declined|retracted|rescinded|revoked|annulled|scrapped|dropped|discontinued"
    r"|dead|lapsed|expired|inactive|deactivated|(not|no longer) (proceeding|going ahead|active))\b"
    r"|^(withdraw(a?l)?|w ?d|cancel(l?ation)?|canc|termination|removed)( by .*)?$"
)
# The project lives on in "not cancelled", "withdrawn, then reinstated" and "phase 2 cancelled".
_ALIVE = re.compile(
    r"\b(not|non|never|un) (yet |been )?(withd|cancel|termin|aband|reject|denied|expired)"
    r"|\b(reinstated|reactivated|resubmitted|revived|partial(ly)?|partly|previously|formerly"
    r"|(may|might|could) be|risk of)\b"
    r"|^(active|approved|operating|operational|in service|under (construction|study))\b"
)
MAX_PROJECTS = 100_000


def read_projects(
    path: str | Path, rules: ProjectRules, where: str, sheet: str | None = None
) -> pd.DataFrame:
    """The list by row number, with `rules` filled in. `mw` is NaN for a project with no size.

    A project that is left out because it has `ended` needs neither a start nor a place.
    """
    refuse(rules.problems(where))
    # Only the queue looks into these columns, so nothing in them can stop a plan.
    unread = {key: _text("", *column.aliases) for key, column in _FOR_THE_QUEUE.items()}
    table = read_table(path, _COLUMNS | unread, sheet=sheet)
    source = table.attrs["source"]
    check_size(source, len(table), MAX_PROJECTS, "projects")
    for key, column in _COLUMNS.items():
        if key not in table:
            table[key] = "" if column.kind == "text" else np.nan
    refuse(
        [
            f"{source}, row {row}: has no name. Give it one, or remove the row if it is a subtotal."
            for row in table.index[table["name"] == ""]
        ]
    )
    table["ended"] = _left_out_as_ended(table, rules)
    if rules.doubtful_rows == "refuse":
        refuse(doubts(table, table["ended"], list(_COLUMNS), where))
    table["stated_mw"] = table["mw"]
    if rules.unsized_mw is not None:
        table["mw"] = table["mw"].fillna(rules.unsized_mw)
    _check_promises(table[~table["ended"]])
    table["start_year"] = _start_years(table, rules, where)
    table["ramp_years"] = table["ramp_years"].fillna(rules.ramp_years).clip(lower=1)
    table["likelihood"] = _likelihoods(table, rules, where)
    if rules.only_rows is not None:
        absent = sorted(set(rules.only_rows).difference(table.index))
        refuse([f"{where}.only_rows: {source} has no project in row {row}." for row in absent])
        table["likelihood"] = table.index.isin(rules.only_rows).astype(float)
    fate = "are left out" if rules.unsized_mw is None else f"count as {rules.unsized_mw:g} MW each"
    unsized = table["stated_mw"].isna() & ~table["ended"]
    _warn_of(table[unsized], f"{source}: these projects have no size and {fate}")
    return table


def read_queue_columns(path: str | Path, sheet: str | None, *, priority: bool) -> pd.DataFrame:
    """By row number, each project's promise, class and own supply, and its priority if asked for.

    `cut_first` is NaN where the list does not say.
    """
    wanted = _FOR_THE_QUEUE | ({"priority": _PRIORITY} if priority else {})
    table = read_table(path, _COLUMNS | wanted, sheet=sheet)
    source = table.attrs["source"]
    table = table.reindex(columns=[*wanted, "signed_mw", "signed_from"])
    typed = table["cut_first"].astype(object).fillna("")
    answers = typed.map(lambda text: _ANSWERS.get(text.casefold(), np.nan))
    refuse(
        [
            f"{source}, row {row}: `cut first` is {quoted(text)}. Write yes or no."
            for row, text in typed[answers.isna() & ~typed.map(is_blank).astype(bool)].items()
        ]
    )
    return table.assign(cut_first=answers)


def mw_by_year(projects: pd.DataFrame, years: Sequence[int]) -> pd.DataFrame:
    """Size x likelihood x the part of the ramp that is done, by year and project.

    A project that may come at all counts for at least its signed MW.
    """
    likely = _ramped_mw(projects, years) * projects["likelihood"].fillna(0.0)
    return likely.clip(lower=signed_by_year(projects, years) * (projects["likelihood"] > 0))


def signed_by_year(projects: pd.DataFrame, years: Sequence[int]) -> pd.DataFrame:
    """min(signed MW, what the ramp has reached) from `signed_from` on, by year and project."""
    is_due = np.asarray(years)[:, None] >= projects["signed_from"].fillna(0).to_numpy(float)
    signed = projects["signed_mw"].fillna(0.0).to_numpy(float) * is_due
    return _ramped_mw(projects, years).clip(upper=signed)


def _ramped_mw(projects: pd.DataFrame, years: Sequence[int]) -> pd.DataFrame:
    """A ramp of N years adds 1/N of the size in the start year and in each year after it."""
    age = np.asarray(years)[:, None] - projects["start_year"].to_numpy(float) + 1
    mw = np.clip(age / projects["ramp_years"].to_numpy(), 0, 1) * projects["mw"].to_numpy()
    return pd.DataFrame(np.nan_to_num(mw), pd.Index(years, name="year"), projects.index)


def _check_promises(table: pd.DataFrame) -> None:
    faults = {
        "has more `signed MW` than `MW`. Give its whole size, with what is signed, as `MW`": (
            table["signed_mw"] > table["mw"].fillna(0.0) * (1 + 1e-9)
        ),
        "has `signed from` but no `signed MW`. Give both, or neither": (
            table["signed_from"].notna() & table["signed_mw"].isna()
        ),
    }
    refuse(
        [
            f"{table.attrs['source']}, row {row}: {quoted(name)} {text}."
            for text, rows in faults.items()
            for row, name in table["name"][rows].items()
        ]
    )


def has_ended(status: pd.Series) -> pd.Series:
    """Whether each status says that its project will not be built."""
    texts = status.fillna("").astype(str)
    # Words may be joined as in "withdrawn_2024" and "WithdrawnByCustomer".
    words = {
        text: " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
        for text in texts.unique()
    }
    return texts.isin([k for k, v in words.items() if _ENDED.search(v) and not _ALIVE.search(v)])


def _left_out_as_ended(table: pd.DataFrame, rules: ProjectRules) -> pd.Series:
    """The projects that have ended, unless the study gives them a likelihood or names their row."""
    ended = has_ended(table["status"]) & (rules.ended == "leave_out")
    known = NameMatcher(rules.likelihood_by_status)
    kept = [
        status
        for status in table["status"][ended].unique()
        if rules.likelihood_by_status.get(known.find(status) or "", 0) > 0
    ]
    return ended & ~table["status"].isin(kept) & ~table.index.isin(rules.only_rows or ())


def named_rows(projects: pd.DataFrame, most: int = 30) -> str:
    """Projects for a message. Two may share a name, so each comes with its row."""
    shown = ", ".join(
        f"{quoted(name)} (row {row})" for row, name in projects["name"].iloc[:most].items()
    )
    return shown if len(projects) <= most else f"{shown} and {len(projects) - most:,} more"


def _warn_of(projects: pd.DataFrame, text: str) -> None:
    if len(projects):
        warn(f"{text}: {named_rows(projects)}.")


def _start_years(table: pd.DataFrame, rules: ProjectRules, where: str) -> pd.Series:
    """The year in "2027", "Q3 27" or any date."""
    source = table.attrs["source"]
    texts = table["start_year"]
    unread = texts[table["ended"]].map(year_in).isna().reindex(texts.index, fill_value=False)
    blank = texts.map(is_blank).astype(bool) | unread
    found = {text: year_in(text) for text in texts[~blank].unique()}
    refuse(
        [
            f"{source}, row {row}: the start {quoted(text)} is not one year. Write it as 2028."
            for row, text in texts[~blank].items()
            if found[text] is None
        ]
    )
    read = {text: year for text, year in found.items() if year is not None}
    if assumed := [f"{quoted(text)} as {year}" for text, (year, sure) in read.items() if not sure]:
        warn(
            f"{source}: starts are read as years: {', '.join(assumed[:12])}"
            f"{' and so on' if assumed[12:] else ''}. If that is wrong, write them as 2028."
        )
    years = texts.map({text: year for text, (year, _) in read.items()}).astype(float)
    undated = table[blank & table["mw"].notna() & ~table["ended"]]
    if len(undated) and rules.start_year is None:
        raise InputError(
            f"{source}: there is no start year for {named_rows(undated, 3)}. Give it in a column "
            f"'start year', or set start_year under {where} for every project without one."
        )
    if len(undated):
        warn(
            f"{source}: the study's start year {rules.start_year} is used for {len(undated)} of "
            f"{len(table)} projects, which state none."
        )
        years[undated.index] = rules.start_year
    return years.astype("Int64")


def _likelihoods(table: pd.DataFrame, rules: ProjectRules, where: str) -> pd.Series:
    """None if a project has ended. Otherwise its own, else its status's, else the study's."""
    source = table.attrs["source"]
    chance = table["likelihood"].copy()
    ended = table["ended"]
    # A likelihood that a project had before it ended says nothing now.
    chance[has_ended(table["status"]) & (rules.ended == "leave_out")] = np.nan
    status = table["status"][chance.isna() & (table["status"] != "") & ~ended]
    if rules.only_rows is not None and rules.ended == "leave_out":
        status = status[~has_ended(status)]
    if rules.likelihood_by_status:
        if (table["status"] == "").all():
            raise InputError(
                f"{source}: has no status, which likelihood_by_status under {where} needs. Add a "
                "column 'status'."
            )
        known = NameMatcher(rules.likelihood_by_status, "likelihood_by_status for")
        first = status.drop_duplicates()
        refuse(
            known.problems(
                {s: f"{source}, row {row}" for row, s in first.items() if not known.find(s)}
            )
        )
        by_status = {s: rules.likelihood_by_status[known.match(s, source)] for s in first}
        chance[status.index] = status.map(by_status).astype(float)
    chance[ended] = 0.0
    _warn_of(table[ended], f"{source}: these projects have ended, and are left out")
    if table["likelihood"].notna().any() and rules.likelihood == 1:
        text = "these projects have no likelihood, as others do, and count in full"
        _warn_of(table[chance.isna() & table["mw"].notna()], f"{source}: {text}")
    return chance.fillna(rules.likelihood)
