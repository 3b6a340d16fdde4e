"""`largeloads ac` and `largeloads export`"""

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
    ("Hours tested", "hours_tested", 1.0, 0),
    ("  solved", "hours_solved", 1.0, 0),
    ("Lowest voltage, pu", "lowest_voltage_pu", 1.0, 3),
    ("Highest loading, %", "highest_loading", 0.01, 0),
    ("Highest losses, MW", "losses_mw", 1.0, 0),
    ("  beyond the plants' limits", "uncovered_losses_mw", 1.0, 0),
    ("Outages tested", "outages_tested", 1.0, 0),
    ("  unsolved or beyond a voltage limit", "outages_failed", 1.0, 0),
    ("  highest loading, %", "outage_highest_loading", 0.01, 0),
    ("Reactive support, MVAr", "mvar_added", 1.0, 0),
    ("  further, for the outages", "mvar_for_outages", 1.0, 0),
    ("  million USD in all", "support_usd", 1e6, 1),
)
Assumptions = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the section `ac`. May be repeated."
    ),
]


def ac(
    result: options.Result,
    years: options.Years = None,
    hours: Annotated[int, typer.Option(metavar="N", help="The hardest hours of each year.")] = 4,
    outage_hours: Annotated[
        int, typer.Option(metavar="N", help="In how many of them each branch is tripped.")
    ] = 4,
    changes: Assumptions = None,
    data: options.Data = None,
    workers: options.Workers = None,
) -> None:
    """Solve a plan's hardest hours in AC, and trip each branch."""
    assume = _assumed(changes)
    from pypsa_largeloads.analysis.ac import ac as test
    from pypsa_largeloads.analysis.power_flow.tables import TABLES, widest_margins

    with results.analysing(result, TABLES) as plan:
        tables = test(
            plan,
            years=years,
            hours=hours,
            outage_hours=outage_hours,
            assume=assume,
            data=data,
            workers=workers,
            progress=terminal.say,
        )
        results.add_test(result, "ac", tables, _show, outdated=(), conditions=assume)
        if plan.scenarios:
            margins = widest_margins(tables["ac_margins"].drop(columns="scenario"))
            results.add_tables(result, {"ac_margins": margins})
    _show_outcome(result)


def _show_outcome(result: Path) -> None:
    from pypsa_largeloads.report.parts.ac import findings
    from pypsa_largeloads.report.view import View
    from pypsa_largeloads.results.saved import open_plan

    for finding in findings(View(open_plan(result))):
        show(f"{'The plan fails this test. ' * (finding.tone == 'fails')}{finding.lead}")
        if finding.hint:
            show(finding.hint)


def _assumed(changes: list[str] | None) -> dict[str, str]:
    stated = options.key_values("--set", changes, "ac.min_voltage_pu=0.95")
    return {key.removeprefix("ac."): value for key, value in stated.items()}


def _show(tables: Mapping[str, "pd.DataFrame"]) -> None:
    years = tables["ac"]
    rows = [["In AC", *map(str, years["year"])]]
    for title, column, unit, digits in _ROWS:
        rows.append([title, *(figure(value / unit, digits) for value in years[column])])
    show_table(rows)
    for hour in tables["ac_hours"].query("not solved").itertuples():
        show(
            f"{hour.year}, {hour.hour} ({hour.kind}): no reactive support lets it solve. "
            f"The widest angle is {hour.planned_angle_deg:.0f} degrees, across {hour.angle_branch}."
            " Plan again with a lower grid.max_line_angle_deg."
        )


def export(
    result: options.Result,
    year: Annotated[int, typer.Option("--year", metavar="YEAR", help="One of the plan's years.")],
    to: Annotated[
        Path, typer.Option(metavar="FILE", help="It ends in .raw (PSS/E 33) or .m (MATPOWER).")
    ],
    hour: Annotated[
        str, typer.Option(metavar="peak|TIME", help="The highest load, or '2031-07-15 16:00'.")
    ] = "peak",
    changes: Assumptions = None,
    data: options.Data = None,
    workers: options.Workers = None,
) -> None:
    """Write one hour of a plan as a solved power-flow case."""
    assume = _assumed(changes)
    from pypsa_largeloads.analysis.ac import export as write
    from pypsa_largeloads.results.saved import open_plan

    terminal.begin("Solving the hour")
    point = write(
        open_plan(result), to, year=year, hour=hour, assume=assume, data=data, workers=workers
    )
    v_pu, shunts = point.buses["v_pu"], point.shunts.query("is_new")
    show(f"{to}: {point.title}")
    show(f"It has {figure(point.loads['mw'].sum())} MW of load, at {v_pu.min():.3f} to "
         f"{v_pu.max():.3f} per unit.")  # fmt: skip
    if len(shunts):
        show(f"It needs {figure(shunts['mvar'].abs().sum())} MVAr of new shunts, which are in it.")
