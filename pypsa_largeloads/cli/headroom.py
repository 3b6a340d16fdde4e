"""`largeloads headroom`"""

from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_largeloads.cli import options, results, terminal
from pypsa_largeloads.cli.terminal import figure, show, show_table

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 10
_REASONS_SHOWN = 3


def headroom(
    result: options.Result,
    years: options.Years = None,
    buses: Annotated[
        list[str] | None,
        typer.Option("--bus", metavar="B", help="A bus to judge. May be repeated. Default: all."),
    ] = None,
    curtailment: Annotated[
        str, typer.Option(metavar="S1,S2,...", help="Shares of its energy that the load may lose.")
    ] = "0,0.0025,0.005,0.01",
    full_year: Annotated[
        bool, typer.Option("--full-year", help="Judge on every day, not on the plan's own days.")
    ] = False,
    outages: options.Outages = None,
    rating_factor: options.RatingFactor = None,
    data: options.Data = None,
    workers: options.Workers = None,
) -> None:
    """Find how much more load each bus can take."""
    allowances = [options.share("--curtailment", text) for text in curtailment.split(",")]
    terminal.begin("Reading the plan and its inputs")
    from pypsa_largeloads.analysis.headroom import headroom as judge

    with results.analysing(result, ["headroom"]) as plan:
        table = judge(
            plan,
            years=years,
            buses=buses,
            curtailment=allowances,
            full_year=full_year,
            outages=options.one_or_several(outages),
            rating_factor=rating_factor,
            data=data,
            workers=workers,
            progress=terminal.say,
        )
        terminal.begin("Writing the table and the report")
        results.add_tables(result, {"headroom": table})
    for year, rows in table.groupby("year"):
        _show(str(year), rows, _SHOWN if buses is None else len(rows))
    basis = "the full year" if table["days"].iloc[0] == "full year" else "the representative days"
    show(f"Judged on {basis}, one bus at a time: the buses' figures do not add up.")
    if (table["reason"] != "").any():
        show(
            "Headroom holds the plan fixed. To see what must be built for a new load, and when it "
            "could be served, run:"
        )
        show(f"  largeloads connect {terminal.quoted(result)} --bus BUS --mw MW")


def _show(year: str, table: "pd.DataFrame", most: int) -> None:
    mw = table.pivot(index="bus", columns="curtailment", values="mw")
    first = table[table["curtailment"] == mw.columns[0]].nlargest(most, "mw")
    titles = [f"{100 * share:g}% curtailed" if share else "firm" for share in mw.columns]
    rows = [[f"{year}, extra MW", "Limit", *titles]]
    rows.append(["Whole system", "", *map(_mw, table.groupby("curtailment")["system_mw"].first())])
    for row in first.itertuples():
        rows.append([f"  {row.bus}", f"{row.limit} {row.limit_name}", *map(_mw, mw.loc[row.bus])])
    if len(mw) > len(first):
        rows.append([f"  {len(mw) - len(first)} more"])
    show_table(rows, text_columns=2)
    zero = table[(table["curtailment"] == mw.columns[0]) & (table["reason"] != "")]
    for reason, count in zero["reason"].value_counts().head(_REASONS_SHOWN).items():
        show(f"No headroom at {count:,} of {len(mw):,} buses. {reason}")
    show()


def _mw(value: float) -> str:
    return "no limit" if value == float("inf") else figure(value)
