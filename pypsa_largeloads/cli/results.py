"""Save a plan, and print it in short."""

import math
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pypsa_largeloads.cli.terminal import figure, money, say, show, show_table
from pypsa_largeloads.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from pypsa_largeloads.results.plan import Plan

_LARGEST = 5
_PLAIN_QUOTES = str.maketrans({"“": "`", "”": "`", "±": "+-"})
_VERDICTS = {
    "optimal": "optimal",
    "time_limit": "NOT PROVEN OPTIMAL (time limit)",
    "stalled": "NOT PROVEN OPTIMAL (the gap stopped closing)",
    "interrupted": "NOT PROVEN OPTIMAL (interrupted)",
}


def save_plan(plan: "Plan", folder: Path, *, excel: bool = False) -> None:
    """Write every file that a command leaves for a plan."""
    plan.save(folder, excel=excel)
    refresh_report(folder, plan)


@contextmanager
def analysing(directory: Path, tables: Collection[str]) -> Iterator["Plan"]:
    """A saved plan, whose folder stays held until the analysis has added these tables to it."""
    from pypsa_largeloads.results import folder
    from pypsa_largeloads.results.saved import open_plan

    folder.read_manifest(directory)
    with folder.hold(directory):
        plan = open_plan(directory)
        for place in ("", *folder.scenario_folders(list(plan._scenarios)).values()):
            folder.check_free(directory / place, [f"{name}.csv" for name in tables])
        say(f"Reading {plan.name}")
        yield plan


def add_tables(folder: Path, tables: Mapping[str, "pd.DataFrame"], **more: Any) -> None:
    """Add an analysis to a saved result and to its report, with `add_to_result`'s options."""
    from pypsa_largeloads.results.saved import add_to_result

    add_to_result(folder, tables, **more)
    refresh_report(folder)
    say(f"The tables are in {folder}: {', '.join(f'{name}.csv' for name in tables)}")


def add_test(
    folder: Path,
    name: str,
    tables: Mapping[str, "pd.DataFrame"],
    show_tables: Callable[[Mapping[str, "pd.DataFrame"]], None],
    *,
    outdated: Iterable[str],
    conditions: object,
) -> None:
    """Save and show the test `name`. A hedged result keeps that table, and its scenarios all."""
    add = partial(add_tables, folder, summary={name: conditions}, outdated=outdated)
    if "scenario" not in tables[name]:
        add(tables)
        show_tables(tables)
        return
    by_scenario = {
        scenario: {
            k: t[t["scenario"] == scenario].drop(columns="scenario") for k, t in tables.items()
        }
        for scenario in tables[name]["scenario"].unique()
    }
    add({name: tables[name]}, by_scenario=by_scenario)
    for scenario, its_tables in by_scenario.items():
        show(f"{scenario}:")
        show_tables(its_tables)
        show()


def refresh_report(folder: Path, plan: "Plan | None" = None) -> None:
    """Write the report of a saved result or sweep. If that fails, the command still succeeds."""
    try:
        from pypsa_largeloads.report.page import write_report
        from pypsa_largeloads.results.folder import REPORT

        write_report(plan or folder, folder / REPORT)
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        say(
            f"Warning: the results are saved, but the report could not be written "
            f"({cause}). To try again: largeloads report {folder}"
        )


def show_heading(plan: "Plan") -> None:
    """How the solve ended, after the tests that the plan fails."""
    from pypsa_largeloads.report.verdict import NOT_READY, failures

    solve = _VERDICTS.get(plan.status, plan.status)
    if plan.failed_tests:
        show(f"{plan.name}: {NOT_READY}. It fails {failures(plan.failed_tests)}.")
        show(f"The solve    {solve}")
    else:
        show(f"{plan.name}: {solve}")


def show_tests(plan: "Plan") -> None:
    """A line for each test, with the reason where the plan fails it or has not had it."""
    from pypsa_largeloads.report.verdict import tests
    from pypsa_largeloads.report.view import View

    outcomes = tests(View(plan))
    width = max(len(test.topic) for test in outcomes) + 2
    for test in outcomes:
        detail = test.text if test.tone in ("fails", "untested") else ""
        text = f"{test.topic + ':':<{width}}{test.lead} {detail}".strip().translate(_PLAIN_QUOTES)
        show(textwrap.fill(text, 100, subsequent_indent=" " * width))


def show_plan(plan: "Plan") -> None:
    """Whether the plan holds, its cost and proof, and capacity and shortage by year."""
    gap = "unknown" if plan.gap is None else f"{plan.gap:.4%}"
    show_heading(plan)
    if (real_usd := plan.summary.get("real_days", {}).get("total_cost_usd")) is None:
        show(f"Total cost   {money(plan.total_cost_usd)}")
    else:
        show(f"True cost    {money(real_usd)}, on every real day")
        show(f"Total cost   {money(plan.total_cost_usd)}, on the representative days")
    if (adjusted := plan.figures.get("risk_adjusted_cost_usd")) is None:
        show(f"Lower bound  {money(plan.lower_bound_usd)} (gap {gap})")
    else:
        show(f"With risk    {money(adjusted)} (gap {gap})")
    _show_real_days(plan)
    show()
    show_tests(plan)
    show()
    years = list(plan.summary["unserved_mwh"])
    rows = [["In service, MW", *years], *_by_carrier(plan.capacity, "mw", "")]
    rows += _by_carrier(plan.tables["storage"], "mwh", ", MWh")
    rows.append(["Unserved, MWh", *map(figure, plan.summary["unserved_mwh"].values())])
    if tested := plan.summary.get("real_days"):
        title = f"  on the {tested['days_tested']} real days tested"
        rows.append([title, *map(figure, tested["unserved_mwh"].values())])
    emitted = plan.emissions.groupby("year")["tonnes"].sum(skipna=False)
    rows.append(["CO2, kilotonnes", *(figure(tonnes / 1e3) for tonnes in emitted)])
    show_table(rows)
    if unknown := sorted(set(plan.emissions["carrier"][plan.emissions["tonnes"].isna()]) - {""}):
        show(f"CO2 is unknown, as there is no factor for {', '.join(unknown)}.")
    if "security" in plan.tables:
        _show_security(plan.tables)
    for name, scenario in (plan.scenarios or {"": plan}).items():
        if "reliability" in scenario.tables:
            _show_reliability(
                name, scenario.tables["reliability"], scenario.tables["reliability_rounds"]
            )
    for name, scenario in (plan.scenarios or {"": plan}).items():
        if "adequacy_target" in scenario.tables:
            _show_standard(name, scenario.tables["adequacy_target"])
    if "adequacy_rounds" in plan.tables:
        _show_cost_of_standard(plan)


def _show_real_days(plan: "Plan") -> None:
    from pypsa_largeloads.planning.real_days import ON_ALL_DAYS, short_years

    if "real_days" in plan.failed_tests and short_years(plan):
        tested = plan.summary["real_days"]
        show(
            f"The plan was made on representative days, and FALLS SHORT on real ones. With "
            f"{tested['days_tested']} tested in each year, it leaves "
            f"{figure(sum(tested['unserved_mwh'].values()))} MWh unserved."
        )
        show(f"To plan on every day, repeat the command with {ON_ALL_DAYS}")


def _show_security(tables: Mapping[str, "pd.DataFrame"]) -> None:
    show()
    binding = tables["security"].query("hours_binding > 0")
    drivers = tables["upgrade_drivers"]
    left_out = tables["security_left_out"].drop_duplicates(["component", "outage"])
    show(
        f"Outages that limit the dispatch: {binding['outage'].nunique():,}. Upgrades that an "
        f"outage drives: {(drivers['outage'] != '').sum():,} of {len(drivers):,}. Outages left out "
        f"because they would island a bus: {len(left_out):,}."
    )
    rows = [["Largest upgrades", "Driven by", "Added MW"]]
    for row in drivers.nlargest(_LARGEST, "added_mw").itertuples():
        cause = f"the loss of {row.outage}" if row.outage else "its normal flow"
        rows.append([f"{row.service_year}, {row.branch}", cause, figure(row.added_mw)])
    if len(drivers):
        show_table(rows, text_columns=2)


def _show_reliability(scenario: str, years: "pd.DataFrame", rounds: "pd.DataFrame") -> None:
    last_round = rounds.iloc[-1]
    show()
    show_table(
        [
            [f"On the full year{': ' * bool(scenario)}{scenario}", *map(str, years["year"])],
            ["Unserved, MWh", *map(figure, years["unserved_mwh"])],
            ["Target, MWh", *map(figure, years["target_mwh"])],
            ["", *years["status"].str.replace("_", " ")],
        ]
    )
    if scenario or not math.isfinite(last_round["added_cost_usd"]):
        return
    show(
        f"Reliability added {money(last_round['added_cost_usd'])} to the first plan's cost, and "
        f"{money(last_round['added_investment_usd'])} to its capital and fixed costs."
    )


def _show_standard(scenario: str, years: "pd.DataFrame") -> None:
    show()
    show_table(
        [
            [f"With random outages{': ' * bool(scenario)}{scenario}", *map(str, years["year"])],
            ["Days with a shortage", *(figure(days, 3) for days in years["lole_days"])],
            ["  standard error", *(figure(days, 3) for days in years["lole_days_se"])],
            ["Target, days", *(figure(days, 3) for days in years["target_days"])],
            *(
                [f"Chance of too {word} an event", *(figure(p, 3) for p in years[name])]
                for word in ("long", "deep")
                if (name := f"too_{word}_probability") in years
            ),
            ["", *years["status"].str.replace("_", " ")],
        ]
    )


def _show_cost_of_standard(plan: "Plan") -> None:
    added_usd = plan.tables["adequacy_rounds"]["added_cost_usd"].iloc[-1]
    show(f"The standard added {money(added_usd)} to the first plan's cost.")
    if (least_usd := plan.figures.get("least_cost_at_standard_usd")) is not None:
        show(
            f"No plan that meets it costs less than about {money(least_usd)}, so this one is "
            f"within {plan.figures['gap_at_standard']:.2%} of the cheapest."
        )


def _by_carrier(table: "pd.DataFrame", unit: str, suffix: str) -> list[list[str]]:
    return [
        [f"  {carrier}{suffix}", *map(figure, group[unit])]
        for carrier, group in table.groupby("carrier")
    ]
