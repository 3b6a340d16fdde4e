"""`largeloads who-pays`"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_largeloads.cli import options, results, terminal
from pypsa_largeloads.cli.terminal import figure, money, show, show_table

if TYPE_CHECKING:
    import pandas as pd

_YEARLY = (
    ("Its demand, MWh", "mwh", 0),
    ("Added CO2, tonnes", "added_tonnes", 0),
    ("Added unserved, MWh", "added_unserved_mwh", 0),
    ("Base load's price, USD/MWh", "base_usd_per_mwh", 2),
    ("  of which added", "added_base_usd_per_mwh", 2),
)


def who_pays(
    result: options.Result,
    sectors: Annotated[
        list[str] | None,
        typer.Option("--sector", metavar="NAME", help="May be repeated. Default: all sectors."),
    ] = None,
    data: options.Data = None,
    gap: options.Gap = None,
    method: options.Method = "auto",
    workers: options.Workers = None,
    time_limit: options.TimeLimit = None,
    solver: options.Solver = "highs",
    scheduler: options.Scheduler = None,
) -> None:
    """Find each sector's cost, and what its flexibility saves."""
    from pypsa_largeloads.analysis import who_pays as comparison

    with results.analysing(result, comparison.TABLES) as plan:
        tables = comparison.who_pays(
            plan,
            sectors=sectors,
            data=data,
            on_case=lambda title: terminal.say(f"Solving {title}"),
            gap=gap,
            method=method,
            workers=workers,
            time_limit=time_limit,
            solver_name=solver,
            scheduler=scheduler,
            progress=terminal.ProgressLine(),
        )
        results.add_tables(result, tables)
    for sector in tables["who_pays"]["sector"]:
        _show(sector, {name: table[table["sector"] == sector] for name, table in tables.items()})
    ended = [status for table in tables.values() for status in table.get("status", ())]
    terminal.finish(next((s for s in ended if s in ("time_limit", "stalled")), "optimal"))


def _show(sector: str, tables: Mapping[str, "pd.DataFrame"]) -> None:
    total = tables["who_pays"].iloc[0]
    years = tables["who_pays_years"]
    show(
        f"{sector} adds {money(total['added_cost_usd'])}, {figure(total['usd_per_mwh'], 2)} USD/MWh"
    )
    show(f"Given the gaps, from {money(total['low_usd'])} to {money(total['high_usd'])}")
    rows = [["", *map(str, years["year"])]]
    rows += [[title, *(figure(v, digits) for v in years[name])] for title, name, digits in _YEARLY]
    show_table(rows + _capacity(tables["who_pays_capacity"], "added"))
    if len(tables.get("flexibility_value", ())):
        saving = tables["flexibility_value"].iloc[0]
        if saving["status"] == "infeasible":
            show("Without its flexibility, no plan can serve it.")
        else:
            show(f"Its flexibility saves {money(saving['saved_usd'])}")
            show(f"Given the gaps, from {money(saving['low_usd'])} to {money(saving['high_usd'])}")
            if saved := _capacity(tables["flexibility_value_capacity"], "saved"):
                show_table([rows[0], *saved])
    show()


def _capacity(table: "pd.DataFrame", word: str) -> list[list[str]]:
    return [
        [f"{word.capitalize()} {carrier}, MW", *map(figure, group[f"{word}_mw"])]
        for carrier, group in table.groupby("carrier")
        if group[f"{word}_mw"].abs().max() >= 0.5
    ]
