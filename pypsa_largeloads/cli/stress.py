"""`largeloads stress`"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_largeloads.cli import options, results, terminal
from pypsa_largeloads.cli.terminal import figure, show, show_table

if TYPE_CHECKING:
    import pandas as pd

# A heading, its column, the unit in that column's units, and the digits.
_ROWS = (
    ("Unserved, MWh", "unserved_mwh", 1.0, 0),
    ("  the plan's estimate", "estimated_unserved_mwh", 1.0, 0),
    ("  % of demand", "unserved_share", 0.01, 4),
    ("Hours short", "hours_short", 1.0, 0),
    ("Worst hour, MW", "worst_mw", 1.0, 0),
    ("Spilled, MWh", "spill_mwh", 1.0, 0),
    ("Operating cost, million USD", "operating_usd", 1e6, 1),
    ("  the plan's estimate", "estimated_operating_usd", 1e6, 1),
)
_WORST = 5


def stress(
    result: options.Result,
    years: options.Years = None,
    weather: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Another year's time series: a table or a network."),
    ] = None,
    derate: Annotated[
        list[str] | None,
        typer.Option(metavar="TECHNOLOGY=SHARE", help="The share on outage. May be repeated."),
    ] = None,
    outages: options.Outages = None,
    rating_factor: options.RatingFactor = None,
    data: options.Data = None,
    workers: options.Workers = None,
) -> None:
    """Run a plan on every hour of the year."""
    stated = options.key_values("--derate", derate, "gas=0.1")
    shares = {name: options.share("--derate", text) for name, text in stated.items()}
    from pypsa_largeloads.analysis.stress import stress as dispatch
    from pypsa_largeloads.evaluation.tables import OUTAGE_TABLES, TABLES, WEATHER_TABLE

    occasional = [*OUTAGE_TABLES, WEATHER_TABLE]
    with results.analysing(result, [*TABLES, *occasional]) as plan:
        tables = dispatch(
            plan,
            years=years,
            weather=weather,
            derate=shares,
            outages=options.one_or_several(outages),
            rating_factor=rating_factor,
            data=data,
            workers=workers,
            progress=terminal.say,
        )
        file = weather and str(weather.expanduser().resolve())
        terms = {"outages": outages, "rating_factor": rating_factor}
        conditions = {"weather": file, "derate": shares} | {k: v for k, v in terms.items() if v}
        results.add_test(
            result, "stress", tables, _show_all, outdated=occasional, conditions=conditions
        )


def _show_all(tables: Mapping[str, "pd.DataFrame"]) -> None:
    from pypsa_largeloads.evaluation.tables import WEATHER_TABLE

    _show(tables["stress"], tables["stress_days"])
    if len(tables.get(WEATHER_TABLE, ())):
        _show_weather(tables[WEATHER_TABLE])
    if "stress_overloads" in tables:
        _show_overloads(tables["stress_overloads"])


def _show_weather(table: "pd.DataFrame") -> None:
    show()
    show("The energy and hours above are weighted by each weather year's probability.")
    rows = [["Unserved MWh in the weather of", *map(str, table["year"].unique())]]
    for name, by_year in table.groupby("weather_year", sort=False):
        rows.append([f"  {name}", *map(figure, by_year["unserved_mwh"])])
    show_table(rows)


def _show_overloads(table: "pd.DataFrame") -> None:
    show()
    if table.empty:
        show("No outage overloads a branch, even if the dispatch takes no notice of outages.")
        return
    show("The figures above are for a secure dispatch. One that takes no notice of outages has:")
    rows = [["Worst overloads", "After the loss of", "% of rating", "Hours"]]
    for pair in table.nlargest(_WORST, "worst_loading").itertuples():
        sizes = map(figure, (100 * pair.worst_loading, pair.hours_overloaded))
        rows.append([f"{pair.year}, {pair.branch}", pair.outage, *sizes])
    show_table(rows, text_columns=2)


def _show(years: "pd.DataFrame", days: "pd.DataFrame") -> None:
    rows = [["On the full year", *map(str, years["year"])]]
    for title, column, unit, digits in _ROWS:
        rows.append([title, *(figure(value / unit, digits) for value in years[column])])
    show_table(rows)
    worst = days[days["hours_short"] > 0].nlargest(_WORST, "unserved_mwh")
    if len(worst):
        show()
        rows = [["Worst days", "Unserved MWh", "Hours short", "Worst MW"]]
        for day in worst.itertuples():
            sizes = map(figure, (day.unserved_mwh, day.hours_short, day.worst_mw))
            when = f"{day.day_of_year} of {day.weather_year}" if "weather_year" in days else day.day
            rows.append([f"{day.year}, day {when}", *sizes])
        show_table(rows)
