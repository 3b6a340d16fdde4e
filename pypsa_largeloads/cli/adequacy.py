"""`largeloads adequacy`"""

import math
import shlex
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_largeloads.cli import options, results, terminal
from pypsa_largeloads.cli.terminal import figure, show, show_table

if TYPE_CHECKING:
    import pandas as pd

# A heading, its column and the digits.
_ROWS = (
    ("Days with a shortage (LOLE)", "lole_days", 3),
    ("  added by the network", "network_lole_days", 3),
    ("Hours short (LOLH)", "lolh_hours", 2),
    ("Unserved, MWh (EUE)", "eue_mwh", 0),
    ("  added by the network", "network_eue_mwh", 0),
    ("Events", "events", 2),
    ("  mean length, hours", "mean_event_hours", 1),
    ("  mean depth, MW", "mean_event_mw", 0),
)
_EVENTS = (
    ("longest", "hours", "longest_event_hours", "max_event_hours", "too_long_probability"),
    ("deepest", "MW", "deepest_event_mw", "max_event_mw", "too_deep_probability"),
)
_BY_SECTOR = {
    "adequacy_sectors": [("Cut from {}, MWh", "eue_mwh", 0)],
    "adequacy_cut_first": [
        ("Cut first from {}, MWh", "mwh", 0),
        ("  hours", "hours", 2),
        ("  events", "events", 2),
    ],
}


def adequacy(
    result: options.Result,
    years: options.Years = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Sampled years. Default: the study's, 1000.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the samples.")] = 0,
    precision: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Stop at this standard error, as a share of the LOLE."),
    ] = None,
    network_days: Annotated[
        float,
        typer.Option(
            metavar="N",
            help="Days of a sample to dispatch on the network: 0 for none, 366 for all.",
        ),
    ] = 3.0,
    elcc: Annotated[
        bool, typer.Option("--elcc", help="Also find each resource's firm MW and peak credit.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A technology's outage data. May be repeated."
        ),
    ] = None,
    data: options.Data = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find how often a plan loses load when its units fail at random."""
    overrides = options.key_values("--set", settings, "technologies.gas.forced_outage_rate=0.05")
    from pypsa_largeloads.analysis.adequacy import adequacy as judge
    from pypsa_largeloads.evaluation.adequacy.tables import TABLES

    with results.analysing(result, [*TABLES, "elcc"]) as plan:
        tables = judge(
            plan,
            years=years,
            samples=samples,
            seed=seed,
            precision=precision,
            network_days=network_days,
            elcc=elcc,
            overrides=overrides,
            data=data,
            workers=workers,
            scheduler=scheduler,
            progress=terminal.say,
        )
        conditions = {"seed": seed, "precision": precision, "network_days": network_days}
        optional = ["elcc", "adequacy_cut_first"]
        shown = partial(_show_all, credits=plan.study.peak.credits if plan.study else None)
        results.add_test(
            result, "adequacy", tables, shown, outdated=optional, conditions=conditions
        )


def _show_all(tables: Mapping[str, "pd.DataFrame"], credits: object) -> None:
    _show(tables)
    if len(tables.get("elcc", ())):
        _show_credits(tables["elcc"], credits)


def _cells(table: "pd.DataFrame", column: str, digits: int) -> list[str]:
    return [
        f"{figure(mean, digits)} +- {figure(error, digits)}" if math.isfinite(mean) else "-"
        for mean, error in zip(table[column], table[f"{column}_se"], strict=True)
    ]


def _show(tables: Mapping[str, "pd.DataFrame"]) -> None:
    years = tables["adequacy"]
    rows = [["A year, with its standard error", *map(str, years["year"])]]
    rows += [[title, *_cells(years, column, digits)] for title, column, digits in _ROWS]
    share = f"{100 * years['exceedance'].iloc[0]:g}%"
    for word, unit, size, most, chance in _EVENTS:
        rows.append([f"  {word} in all but {share} of years, {unit}", *map(figure, years[size])])
        if most in years:
            rows.append([f"  chance of over {years[most].iloc[0]:g}", *_cells(years, chance, 3)])
    for table, lines in _BY_SECTOR.items():
        for name, own in tables[table].groupby("sector", sort=False) if table in tables else ():
            by_year = own.set_index("year").reindex(years["year"])
            rows += [[text.format(name), *_cells(by_year, c, d)] for text, c, d in lines]
    rows.append(["Samples", *map(figure, years["samples"])])
    show_table(rows)


def _show_credits(table: "pd.DataFrame", credits: object) -> None:
    show()
    rows = [["Effective load-carrying capability", "MW", "Firm MW", "Credit"]]
    cells = zip(_cells(table, "firm_mw", 0), _cells(table, "credit", 3), strict=True)
    for row, its_cells in zip(table.itertuples(), cells, strict=True):
        name = row.name if row.kind == "technology" else f"{row.name}, {row.kind}"
        rows.append([f"{row.year}, {name}", figure(row.mw), *its_cells])
    show_table(rows)
    year = table["year"].max()
    flags = []
    if isinstance(credits, str):
        # A word leaves no room for shares by technology.
        flags.append(f"--set peak.credits=null --set peak.other_credits={credits}")
    for row in table[(table["year"] == year) & (table["kind"] != "shifting")].itertuples():
        key = f"large_loads.{row.name}.flexibility.{row.kind}.peak_credit"
        key = f"peak.credits.{row.name}" if row.kind == "technology" else key
        flags.append(f"--set {shlex.quote(f'{key}={min(row.credit, 1):.3f}')}")
    show(f"To plan with the credits of {year}: {' '.join(flags)}")
