"""`largeloads who-pays`"""

import math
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
    ("Base load's price of energy, USD/MWh", "base_usd_per_mwh", 2),
    ("  of which added", "added_base_usd_per_mwh", 2),
)
_PARTS = ("energy", "reserves", "capacity", "network")
_RATES = (
    ("  with no large loads", "usd_per_mwh_without"),
    ("  rate that harms no one else", "no_harm_usd_per_mwh"),
)
_BASES = {"market": "At market prices", "cost_of_service": "At cost of service"}


def who_pays(
    result: options.Result,
    sectors: Annotated[
        list[str] | None,
        typer.Option("--sector", metavar="NAME", help="May be repeated. Default: all sectors."),
    ] = None,
    existing_plants_usd: Annotated[
        float, typer.Option(metavar="USD", help="What customers pay a year for existing plants.")
    ] = 0.0,
    existing_network_usd: Annotated[
        float, typer.Option(metavar="USD", help="The same for the existing network.")
    ] = 0.0,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A term of a tariff. May be repeated."),
    ] = None,
    data: options.Data = None,
    gap: options.Gap = None,
    method: options.Method = "auto",
    workers: options.Workers = None,
    time_limit: options.TimeLimit = None,
    solver: options.Solver = "highs",
    scheduler: options.Scheduler = None,
) -> None:
    """Find each sector's cost and its bill, and what its flexibility saves."""
    overrides = options.key_values("--set", settings, "large_loads.NAME.tariff_minimum_take=0.85")
    from pypsa_largeloads.analysis import who_pays as comparison

    with results.analysing(result, comparison.TABLES) as plan:
        tables = comparison.who_pays(
            plan,
            sectors=sectors,
            existing_plants_usd=existing_plants_usd,
            existing_network_usd=existing_network_usd,
            overrides=overrides,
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
        results.add_tables(result, tables, outdated=["tariff_risk"])
    for sector in tables["who_pays"]["sector"]:
        _show(sector, {name: table[table["sector"] == sector] for name, table in tables.items()})
    _show_bills(tables["bills"], tables["bills_levelised"])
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
    if len(tables.get("tariff_risk", ())):
        risk = tables["tariff_risk"]
        show(f"At {figure(risk['usd_per_mwh'].iloc[0], 2)} USD/MWh, other customers stand to lose")
        rows = [["", "if it pays the minimum take", "if it defaults"]]
        for row in risk.to_dict("records"):
            losses = (money(row[name]) for name in ("loss_usd", "loss_on_default_usd"))
            rows.append([row["scenario"] or "as planned", *losses])
        show_table(rows)
    show()


def _show_bills(bills: "pd.DataFrame", levelised: "pd.DataFrame") -> None:
    years = sorted(bills["year"].unique())
    for basis, title in _BASES.items():
        rows = [[f"{title}, USD/MWh", *map(str, years), "Levelised"]]
        for mean in levelised[levelised["basis"] == basis].to_dict("records"):
            own = bills[(bills["basis"] == basis) & (bills["sector"] == mean["sector"])]
            own = own.set_index("year").reindex(years)
            lines = [(mean["sector"], own["usd_per_mwh"], mean["usd_per_mwh"])]
            lines += [(f"  of which {k}", own[f"{k}_usd"] / own["mwh"], math.nan) for k in _PARTS]
            lines += [(text, own[column], mean[column]) for text, column in _RATES]
            rows += [
                [text, *(figure(usd, 2) for usd in (*by_year, last))]
                for text, by_year, last in lines
                if by_year.abs().max() >= 0.005
            ]
        show_table(rows)
        show()


def _capacity(table: "pd.DataFrame", word: str) -> list[list[str]]:
    return [
        [f"{word.capitalize()} {carrier}, MW", *map(figure, group[f"{word}_mw"])]
        for carrier, group in table.groupby("carrier")
        if group[f"{word}_mw"].abs().max() >= 0.5
    ]
