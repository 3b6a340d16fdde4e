"""What one project's letter says.

It gives no total of the queue, and neither an order's size nor a share in percent, since the other
projects' MW would follow from those.
"""

import calendar
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pypsa_largeloads.report import units
from pypsa_largeloads.report.blocks import Block, Finding, Notice, Page, Section, Table, Text
from pypsa_largeloads.report.parts.queue import COST_PARTS
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.verdict import PROMISE_MW

_POWER, _CUTS, _UPGRADES, _SOONER = (
    "Power by year",
    "Curtailment",
    "Upgrades and cost",
    "A sooner date",
)
# The first month of each season, and the first hour of each part of the day.
_SEASONS = (12, 3, 6, 9)
_HOURS = (0, 6, 12, 18)
_TESTS = {
    "real_days": "It leaves demand unserved on some days.",
    "reserves": "It lacks operating reserve in some hours.",
    "peak_capacity": "It misses the peak requirement in some year.",
    "line_outages": "Load would have to be cut to withstand the loss of some lines.",
    "plant_outages": "With plants failing at random, it loses load more often than its standard.",
    "ac_power_flow": "It fails the test with AC power flow.",
    "scenarios": "It leaves demand unserved in some scenario.",
}


@dataclass(frozen=True)
class Terms:
    """What holds for every project of a queue."""

    study: str
    is_finished: bool
    allowance: float
    standards: list[str]
    faults: list[str]
    scenarios: Mapping[str, float]
    """Their probabilities."""

    @classmethod
    def of(cls, plan: Plan) -> "Terms":
        """Those of a queue's plan."""
        study = plan.study
        assert study is not None, "A queue is made from a study."
        target = study.reliability
        all_days = plan.tables["queue"]["days"].iloc[0] == "all days"
        days = "every day of the study's data" if all_days else "some representative days"
        standards = [f"Firm MW are served in every hour of {days}, and once given they never fall."]
        if study.security is None:
            standards.append("They are not planned against the loss of a line.")
        else:
            which = "any one line" if study.security.outages in ("all", "lines") else "listed lines"
            since = f", from {first} on" if (first := study.security.first_year) else ""
            standards.append(f"They withstand the loss of {which}{since}.")
        if target.lole_days is None:
            standards.append("They are not planned against plants that fail at random.")
        else:
            standards.append(
                f"With plants failing at random, the standard is at most {target.lole_days:g} days "
                "a year with a loss of load. A year that misses it anyway is left no worse."
            )
        if target.unserved_share is not None:
            share = units.percent(target.unserved_share)
            standards.append(f"At most {share} of a year's demand is to go unserved.")
        if study.peak.applies:
            margin = units.percent(study.peak.reserve_margin or 0.0)
            standards.append(f"Firm capacity is to cover the peak, with a margin of {margin}.")
        chances = plan.tables.get("scenarios")
        return cls(
            plan.name,
            plan.status == "optimal",
            study.queue.curtailment,
            standards,
            [_TESTS[name] for name in plan.failed_tests if name in _TESTS],
            {} if chances is None else dict(chances[["scenario", "probability"]].to_numpy()),
        )


@dataclass(frozen=True)
class Letter:
    """One project's rows of the queue's tables."""

    terms: Terms
    shown: Callable[[str], str]
    """A user's text as this project may see it."""
    project: Any
    years: Sequence[Any]
    promises: Sequence[Any]
    orders: Sequence[Any]
    sooner: Sequence[Any]
    cuts: Sequence[Any]
    times: Sequence[Any]

    @property
    def has_flexible_mw(self) -> bool:
        """Whether it has any in any year."""
        return any(row.flexible_mw >= PROMISE_MW for row in self.years)

    @property
    def worst_cuts(self) -> list[Any]:
        """For each year, the scenario with the most hours of curtailment."""
        by_year = {row.year: row for row in sorted(self.cuts, key=lambda row: row.hours)}
        return [by_year[year] for year in sorted(by_year)]


def letter_page(letter: Letter) -> Page:
    """The answer first, and then its terms."""
    terms = letter.terms
    subtitle = f"The answer to your request for connection. Study: {letter.shown(terms.study)}"
    findings = [_answer(letter), *_promise(letter)]
    if not terms.is_finished:
        text = "The study was not finished, so its figures may change."
        findings.insert(0, Finding("Draft", "Do not send this letter.", text, "fails"))
    if letter.years[0].limit_kind == "left out":
        return Page(letter.project.project, subtitle, [], [], findings)
    parts = {
        _POWER: _power,
        _CUTS: _curtailment,
        _UPGRADES: _upgrades,
        _SOONER: _sooner,
        "What this rests on": _basis,
    }
    sections = [
        Section(title, found) for title, part in parts.items() if (found := [*part(letter)])
    ]
    findings += [*_cuts_in_short(letter), *_sooner_in_short(letter)]
    cost = f"Your share of the added cost is {_usd(letter.project.added_cost_usd)}."
    text = (
        "That is for plants, lines and fuel over the study's years, discounted. It is an "
        "allocation, and no tariff."
    )
    findings.append(Finding("Cost", cost, text, section=_UPGRADES))
    return Page(letter.project.project, subtitle, [], sections, findings)


def _mw(mw: float) -> str:
    return units.number(mw, 1).removesuffix(".0")


def _usd(usd: float) -> str:
    return units.amount(round(usd, 0), "USD")


def _table(title: str, head: Sequence[str], rows: Sequence[Sequence[str]], numbers: range) -> Table:
    """Without the columns that are blank. `numbers` are the positions of those of figures."""
    kept = [at for at in range(len(head)) if any(row[at] for row in rows)]
    cells = [[row[at] for at in kept] for row in rows]
    return Table(title, [head[at] for at in kept], cells, [at in numbers for at in kept])


def _answer(letter: Letter) -> Finding:
    project, last = letter.project, letter.years[-1]
    if last.limit_kind == "left out":
        return Finding(
            "Answer", "Your request was not studied.", f"The reason: {letter.shown(last.limit)}."
        )
    if not last.requested_mw > 0:
        return Finding("Answer", f"You ask for no power by {last.year}, when the study ends.")
    kind = "served" if project.cut_first else "firm"
    since = project.served_from_year if project.cut_first else project.firm_from_year
    mw = last.firm_mw + last.flexible_mw * project.cut_first
    sentences = ["You asked to be cut first in an emergency."] * project.cut_first
    ramp = [row for row in letter.years if row.year >= since]
    if ramp and ramp[0].requested_mw < project.requested_mw - PROMISE_MW:
        full = next(row for row in ramp if row.requested_mw > last.requested_mw - PROMISE_MW)
        lead = f"From {since:.0f}, all that you ask for is {kind}."
        sentences.append(
            f"That is {_mw(ramp[0].requested_mw)} MW at first, and {_mw(full.requested_mw)} MW "
            f"from {full.year}."
        )
    elif since > 0:
        lead = (
            f"Your request for {_mw(project.requested_mw)} MW is {kind} in full from {since:.0f}."
        )
    else:
        lead = f"By {last.year}, {_mw(mw)} of your {_mw(project.requested_mw)} MW are {kind}."
    if letter.sooner:
        years = units.years(row.year for row in letter.sooner)
        sentences.append(f"In {years}, less is {kind} than you ask for.")
    if project.studied_mw < project.requested_mw - PROMISE_MW:
        sentences.append(f"Your ramp ends after {last.year}, and the rest was not studied.")
    return Finding("Answer", lead, " ".join(sentences), section=_POWER)


def _promise(letter: Letter) -> Iterator[Finding]:
    if broken := [row for row in letter.promises if row.short_mw > 0]:
        lead = f"Your signed MW cannot all be kept in {units.years(row.year for row in broken)}."
        text = " ".join(
            f"{row.year} lacks {_mw(row.short_mw)} MW, and the limit is {letter.shown(row.limit)}."
            for row in broken
        )
        yield Finding("Signed MW", lead, text, "fails", _POWER)
    elif letter.promises:
        yield Finding("Signed MW", "All that you have signed for is firm.", "", "holds", _POWER)


def _power(letter: Letter) -> Iterator[Block]:
    signed = {row.year: _mw(row.signed_mw) for row in letter.promises}
    head = ["Year", "Requested (MW)", "Signed (MW)", "Firm (MW)", "Flexible (MW)", "Limited by"]
    rows = [
        [
            str(row.year),
            _mw(row.requested_mw),
            signed.get(row.year, ""),
            _mw(row.firm_mw),
            _mw(row.flexible_mw),
            letter.shown(row.limit),
        ]
        for row in letter.years
    ]
    yield _table("", head, rows, range(1, 5))
    text = "Firm MW are planned for every hour. Flexible MW come on top, and may be cut."
    yield Text(text, True)
    if any(after.year > row.year + 1 for row, after in pairwise(letter.years)):
        yield Text("Only these years were studied. Each stands for those up to the next.", True)


def _hours_by_time(letter: Letter, cuts: Any) -> Counter[tuple[str, str]]:
    """The hours of one row of `queue_curtailment`, by season and part of the day."""
    hours = Counter[tuple[str, str]]()
    for row in letter.times:
        if (row.year, getattr(row, "scenario", "")) == (cuts.year, getattr(cuts, "scenario", "")):
            hours[_season(row.month), _part_of_day(row.hour)] += row.hours
    return hours


def _season(month: int) -> str:
    first = _SEASONS[month % 12 // 3]
    return f"{calendar.month_name[first]} to {calendar.month_name[(first + 2) % 12]}"


def _part_of_day(hour: int) -> str:
    first = _HOURS[hour // 6]
    return f"{first:02d}:00 to {first + 6:02d}:00"


def _cuts_in_short(letter: Letter) -> Iterator[Finding]:
    worst = max(letter.cuts, key=lambda row: row.hours, default=None)
    if worst is None:
        if letter.has_flexible_mw:
            lead = "How often your flexible MW are cut was not estimated."
            yield Finding(_CUTS, lead, "", "untested", _CUTS)
    elif not (times := _hours_by_time(letter, worst)):
        lead = f"Your flexible MW were not cut in any of {worst.samples:,} sampled years."
        yield Finding(_CUTS, lead, "That is an estimate, and no guarantee.", section=_CUTS)
    else:
        lead = (
            f"Expect your flexible MW to be cut for {units.number(worst.hours)} hours in "
            f"{worst.year}, in {units.number(worst.events)} events."
        )
        season, part = times.most_common(1)[0][0]
        text = f"No year has more. The likeliest time is {part}, from {season}."
        yield Finding(_CUTS, lead, text, section=_CUTS)


def _curtailment(letter: Letter) -> Iterator[Block]:
    if not letter.has_flexible_mw:
        return
    allowance = letter.terms.allowance
    loss = f"up to {units.percent(allowance)}" if allowance else "none"
    yield Text(
        f"Flexible MW are planned to lose {loss} of their yearly energy with all plants in "
        "service. In an emergency they are cut before any firm load, and that has no limit."
    )
    if not (cuts := letter.worst_cuts):
        return
    head = ["Year", "Hours", "Events", "Longest event (hours, in a mean year)"]
    head += [
        "Longest event (hours, in any sample)",
        "Energy lost",
        "Sampled years",
        "Worst scenario",
    ]
    rows = [
        [
            str(row.year),
            f"{units.number(row.hours)} ± {units.number(row.hours_se)}",
            *map(units.number, (row.events, row.longest_hours, row.longest_sampled_hours)),
            units.percent(row.energy_share),
            str(row.samples),
            letter.shown(getattr(row, "scenario", "")),
        ]
        for row in cuts
    ]
    yield _table(
        "The cuts that a year needs, with plants failing at random", head, rows, range(1, 7)
    )
    yield Text("An hour counts if any part of the MW is cut. After ± is the standard error.", True)
    worst = max(cuts, key=lambda row: row.hours)
    if hours := _hours_by_time(letter, worst):
        parts = list(map(_part_of_day, _HOURS))
        rows = [
            [season, *(units.number(hours[season, part]) for part in parts)]
            for season in map(_season, _SEASONS)
        ]
        yield _table(
            f"When those hours fall in {worst.year}", ["Season", *parts], rows, range(1, 5)
        )


def _upgrades(letter: Letter) -> Iterator[Block]:
    limited = {row.year for row in letter.sooner}

    def ends_a_wait(service_year: int) -> bool:
        return any(
            row.year in limited
            and row.year < service_year <= after.year
            and max(after.firm_mw - row.firm_mw, after.flexible_mw - row.flexible_mw) > PROMISE_MW
            for row, after in pairwise(letter.years)
        )

    head = ["Technology", "Site", "Ordered", "In service", "You wait for it"]
    head += ["Your share of its price (overnight)", "Of that, paid in the study (discounted)"]
    # One order may enter service in another year in each scenario.
    orders = defaultdict(list)
    for row in sorted(letter.orders, key=lambda row: row.service_year):
        if not abs(row.capital_usd) < 0.5:
            orders[row.carrier, row.name, row.order_year].append(row)
    rows = [
        [
            letter.shown(carrier),
            letter.shown(name),
            str(year),
            " or ".join(dict.fromkeys(str(row.service_year) for row in own)),
            ("yes" if any(ends_a_wait(row.service_year) for row in own) else "no") * bool(limited),
            _usd(sum(row.capital_usd for row in own)),
            _usd(sum(row.discounted_usd for row in own)),
        ]
        for (carrier, name, year), own in orders.items()
    ]
    if rows:
        yield _table("What is built for you", head, rows, range(5, 7))
        yield Text(
            "An overnight price is the whole price, as if paid at once. The added cost "
            "counts only the payments that fall in the study's years.",
            True,
        )
    else:
        yield Text("Nothing has to be built for you.")
    parts = COST_PARTS | {"added_cost_usd": "In all"}
    rows = [[words, _usd(getattr(letter.project, name))] for name, words in parts.items()]
    title = "Your share of the added cost, discounted over the study's years"
    yield _table(title, ["Part", "Your share"], rows, range(1, 2))


def _years_sooner(letter: Letter, row: Any) -> str:
    """A request that still waits in the last year has no date to count from."""
    has_no_date = letter.sooner[-1].year == letter.years[-1].year
    return "at least " * has_no_date + units.counted(round(row.years_sooner), "year")


def _sooner_in_short(letter: Letter) -> Iterator[Finding]:
    if not letter.sooner:
        return
    first = letter.sooner[0]
    ways = [f"{_mw(first.own_supply_mw)} MW more of firm supply of your own"]
    if first.cap_mw >= PROMISE_MW:
        ways.append(f"a cap of {_mw(first.cap_mw)} MW on what you draw at first")
    lead = f"You could start in {first.year}, {_years_sooner(letter, first)} sooner."
    text = f"That takes {', or '.join(ways)}."
    for row in letter.sooner:
        if row.own_supply_with_curtailment_mw < PROMISE_MW <= row.own_supply_mw:
            text += (
                f" If you accept curtailment, you have all that you ask for from {row.year}, "
                f"{_years_sooner(letter, row)} sooner."
            )
            break
    yield Finding("Sooner", lead, text, section=_SOONER)


def _sooner(letter: Letter) -> Iterator[Block]:
    if (years := round(letter.project.years_sooner)) > 0:
        yield Text(f"The supply that you bring already saves {units.counted(years, 'year')}.")
    if not letter.sooner:
        return
    yield Text(
        "To start in an earlier year, either cap what you draw from the grid, or bring more firm "
        "supply of your own that runs by then. The cap rises as the later rows show."
    )
    helps = any(row.cap_with_curtailment_mw > row.cap_mw + PROMISE_MW for row in letter.sooner)
    head = ["Start in", "Sooner by", "With a cap of (MW)", "Or own supply of (MW)"]
    head += ["With curtailment, a cap of (MW)", "Or own supply of (MW, with curtailment)"]
    rows = [
        [
            str(row.year),
            _years_sooner(letter, row),
            *map(_mw, (row.cap_mw, row.own_supply_mw)),
            _mw(row.cap_with_curtailment_mw) * helps,
            _mw(row.own_supply_with_curtailment_mw) * helps,
        ]
        for row in letter.sooner
    ]
    yield _table("", head, rows, range(2, 6))
    if not helps and not letter.project.cut_first:
        allowance = letter.terms.allowance
        text = f"Curtailment of {units.percent(allowance)} of its energy would connect no more MW."
        yield Text(text if allowance else "Curtailment was not studied.")


def _basis(letter: Letter) -> Iterator[Block]:
    terms = letter.terms
    yield from map(Text, terms.standards)
    if terms.scenarios:
        named = [f"{letter.shown(k)} ({units.percent(p)})" for k, p in terms.scenarios.items()]
        yield Text(
            f"The same MW hold in each scenario: {units.listed(named)}. Orders and costs are means "
            "by these probabilities."
        )
    else:
        yield Text("They hold for one forecast of load, costs and lead times.")
    if terms.faults:
        yield Notice("The plan behind this letter has known weaknesses", terms.faults)
