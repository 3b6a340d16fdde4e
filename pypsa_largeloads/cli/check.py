"""`largeloads check`"""

import os
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from pypsa_largeloads.cli import options
from pypsa_largeloads.cli.terminal import begin, figure, show, show_table
from pypsa_largeloads.io.names import letters
from pypsa_largeloads.io.read_back import ReadBack, recording

if TYPE_CHECKING:
    import pypsa

    from pypsa_largeloads.inputs.data import Inputs

_MOST_LISTED = 20
_MOST_SHEETS = 3


def check(
    study: options.StudyName, data: options.Data = None, settings: options.Settings = None
) -> None:
    """Read and validate a study, and show what was understood. Solve nothing."""
    loaded = options.open_study(study, data, settings)
    begin(f"Reading {loaded.name}")
    from pypsa_largeloads.planning.dry_run import check_model
    from pypsa_largeloads.planning.prepared import prepare

    with recording() as account:
        prepared = prepare(loaded)
    inputs = prepared.inputs
    begin("Choosing the days and building the model")
    days, n = check_model(prepared, begin)
    show(f"{loaded.name}: no problems found")
    show(
        f"Buses: {len(inputs.network.buses):,}. Days a year: {len(days.weights):,}, "
        f"of {days.steps_per_day:,} steps each."
    )
    regions = loaded.regions.bus_column if loaded.regions else None
    _show_files([_with_regions(table, regions) for table in account.values()], inputs.checksums)
    _show_capacity(n, inputs.periods)
    _show_demand(inputs)
    _show_credits(n)
    if prepared.scenarios:
        show()
        rows = [["Scenario", "Changes", "Probability"]]
        for scenario, _ in prepared.scenarios:
            changes = textwrap.shorten(scenario.description, 90)
            rows.append([scenario.name, changes, f"{scenario.probability:.1%}"])
        show_table(rows, text_columns=2)


def _with_regions(table: ReadBack, heading: str | None) -> ReadBack:
    """The network's reader cannot know which column the study takes its regions from."""
    if heading not in table.ignored or letters(Path(table.source).stem) != "buses":
        return table
    ignored = [other for other in table.ignored if other != heading]
    return replace(table, used=table.used | {heading: "region"}, ignored=ignored)


def _show_files(tables: list[ReadBack], files: Iterable[str]) -> None:
    others = [name for name in files if not any(t.source.startswith(name) for t in tables)]
    if tables or others:
        show()
    for name in others:
        show(f"{_short(name)}: read")
    for file, group in groupby(tables, key=lambda table: table.source.partition(", sheet ")[0]):
        sheets = list(group)
        for table in sheets[:_MOST_SHEETS]:
            _show_table(table)
        if sheets[_MOST_SHEETS:]:
            show(f"{_short(file)}: {len(sheets) - _MOST_SHEETS:,} more sheets")


def _show_table(table: ReadBack) -> None:
    size = f"{table.rows:,} {'row' if table.rows == 1 else 'rows'}"
    show(f"{_short(table.source)}: {table.remark or size}")
    used = [text if text == key else f"{text} as {key}" for text, key in table.used.items()]
    _show_list("used", used)
    _show_list("ignored", table.ignored)
    _show_list("skipped", [f"row {row} ({cause})" for row, cause in table.skipped.items()])


def _show_list(title: str, items: list[str]) -> None:
    if items:
        separator = "; " if any("," in item for item in items) else ", "
        rest = f" and {len(items) - _MOST_LISTED:,} more" if items[_MOST_LISTED:] else ""
        # A line may break between two items, but not within one.
        shown = separator.join(item.replace(" ", "\0") for item in items[:_MOST_LISTED])
        text = textwrap.fill(
            f"  {title}: {shown}{rest}", 100, subsequent_indent="    ", break_on_hyphens=False
        )
        show(text.replace("\0", " "))


def _short(source: str) -> str:
    return source.removeprefix(f"{Path.cwd()}{os.sep}")


def _show_capacity(n: "pypsa.Network", years: list[int]) -> None:
    """What the network itself has in service, before any order."""

    from pypsa_largeloads.model.core import assets, lifetimes

    table = assets.table(n)
    if table.empty:
        return
    sizes = table["existing_mw"].to_numpy()
    serving = lifetimes.in_service(table, years)
    rows = [["In service before any order", *map(str, years)]]
    for (component, name), at in table.groupby(["component", "technology"]).indices.items():
        unit = "MWh" if component == "Store" else "MW"
        totals = [sizes[at][in_year[at]].sum() for in_year in serving]
        cells = ["unlimited" if total == float("inf") else figure(total) for total in totals]
        rows.append([f"  {name or 'no technology'} ({component}), {unit}", *cells])
    show()
    show_table(rows)


def _show_demand(inputs: "Inputs") -> None:
    from pypsa_largeloads.inputs.data import HOURS_PER_YEAR
    from pypsa_largeloads.inputs.demand import demand_table

    table = demand_table(inputs)
    table["mean_mw"] = table["energy_mwh"] / HOURS_PER_YEAR
    rows = []
    for title, column in (("Peak demand, MW", "peak_mw"), ("Mean demand, MW", "mean_mw")):
        rows += [[""], [title, *map(str, inputs.periods)]]
        for source, by_year in table.groupby("source", sort=False):
            rows.append([f"  {source}", *map(figure, by_year[column])])
    show_table(rows)


def _show_credits(n: "pypsa.Network") -> None:
    from pypsa_largeloads.model.policy.peak import PeakCapacity
    from pypsa_largeloads.results.tables.peak import credit_table

    if (rule := PeakCapacity.on(n)) is None or (table := credit_table(n, rule)).empty:
        return
    credits = table.pivot(index="carrier", columns="year", values="credit")
    rows = [["Credit toward the peak, before any order", *map(str, credits.columns)]]
    for name, shares in credits.iterrows():
        cells = [f"{share:.1%}" if share >= 0 else "" for share in shares]
        rows.append([f"  {name}{' (stated)' * (name in rule.credits)}", *cells])
    show()
    show_table(rows)
