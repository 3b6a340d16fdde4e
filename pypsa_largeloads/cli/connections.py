"""`largeloads queue` and `largeloads connect`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_largeloads.cli import options, results, run, terminal
from pypsa_largeloads.cli.terminal import figure, money, show, show_table
from pypsa_largeloads.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from pypsa_largeloads.results.plan import Plan

_SHOWN = 15


def queue(
    study: options.StudyName,
    data: options.Data = None,
    out: options.Out = Path("results"),
    settings: options.Settings = None,
    gap: options.Gap = None,
    method: options.Method = "auto",
    workers: options.Workers = None,
    time_limit: options.TimeLimit = None,
    solver: options.Solver = "highs",
    scheduler: options.Scheduler = None,
    excel: options.Excel = False,
    resume: run.Resume = False,
    earlier: options.Earlier = None,
) -> None:
    """Find how many MW each project can have, and from when."""
    loaded = options.open_study(study, data, settings)
    terminal.say(f"Reading {loaded.name}")

    from pypsa_largeloads.analysis.connections.requests import listed_in
    from pypsa_largeloads.analysis.queue import TABLES, prepare, queue_prepared
    from pypsa_largeloads.report.letters import letter_files
    from pypsa_largeloads.results import folder

    prepared = run.starting_from(prepare(loaded), earlier)
    letters = letter_files(listed_in(prepared.inputs).table["project"])
    how: dict[str, object] = {"method": method, "gap": gap, "workers": workers}
    how |= {"time_limit": time_limit, "solver_name": solver, "scheduler": scheduler}
    with folder.hold(out):
        folder.check_free(out, letters.values())
        plan = run.solve_and_save(
            prepared,
            out,
            lambda more: queue_prepared(prepared, how | more | {"callback": terminal.say}),
            excel=excel,
            resume=resume,
            tables=TABLES,
        )
        _write_letters(out)
    results.show_heading(plan)
    show()
    results.show_tests(plan)
    show()
    _show_queue(plan)
    run.show_changes(plan)
    terminal.finish(plan.status)


def _write_letters(out: Path) -> None:
    """The result is saved by now, so the command succeeds without them."""
    from pypsa_largeloads.report.letters import write_letters
    from pypsa_largeloads.results.folder import LETTERS

    try:
        write_letters(out)
        terminal.say(f"Each project's letter is in {out / LETTERS}")
    except InputError as error:
        terminal.say(f"Warning: the results are saved, but the letters are not. {error}")


def _show_queue(plan: "Plan") -> None:
    years = plan.tables["queue_years"]
    titles = {
        "requested_mw": "Requested, MW",
        "firm_mw": "Firm, MW",
        "flexible_mw": "Flexible, MW",
        "lole_days": "Days short a year, with random outages",
        "lole_days_before": "  without the projects",
        "real_days_unserved_mwh": "Unserved on the hardest real days, MWh",
        "real_days_unserved_mwh_before": "  without the projects",
    }
    rows = [
        [title, *(figure(value, 3 if name.startswith("lole") else 0) for value in years[name])]
        for name, title in titles.items()
        if name in years
    ]
    show_table([["The queue", *map(str, years["year"])], *rows])
    show()
    table = plan.tables["queue"]
    limits = table[table["limit"] != ""].groupby("project")["limit"].last()
    unanswered = set(table["project"][table["limit_kind"] == "stopped"])
    projects = plan.tables["queue_projects"].sort_values("requested_mw", ascending=False)
    rows = [["Project", "Last limit", "MW", "Firm from", "Share of the added cost"]]
    for row in projects.head(_SHOWN).itertuples():
        sooner = f" ({row.years_sooner:.0f} sooner by its own supply)" * (row.years_sooner > 0)
        is_studied = row.studied_mw >= row.requested_mw - 1e-6
        since = row.served_from_year if row.cut_first else row.firm_from_year
        is_studied &= since > 0 or row.project not in unanswered
        firm_from = "cut first, " * row.cut_first + (_year(since) if is_studied else "not studied")
        cells = [figure(row.requested_mw), firm_from + sooner, money(row.added_cost_usd)]
        rows.append([row.project, limits.get(row.project, ""), *cells])
    show_table(rows + [[f"{len(projects) - _SHOWN} more"]] * (len(projects) > _SHOWN), 2)
    show()
    show(f"The projects add {money(plan.figures['added_cost_usd'])} to the discounted cost.")
    if (overnight := projects["capital_usd"].sum()) > 0:
        show(
            f"That has {money(projects['orders_usd'].sum())} for their orders, whose overnight "
            f"price, for their whole lives, is {money(overnight)}."
        )
    _show_basis(table)


def connect(
    result: options.Result,
    mw: Annotated[float, typer.Option("--mw", metavar="MW", help="The size of the new load.")],
    more_buses: Annotated[list[str] | None, typer.Argument(metavar="", hidden=True)] = None,
    buses: Annotated[
        list[str] | None,
        typer.Option("--bus", metavar="B...", help="The buses to solve for. Default: rank all."),
    ] = None,
    year: Annotated[
        int | None, typer.Option(metavar="Y", help="The first year in which it is wanted.")
    ] = None,
    exact: Annotated[
        int, typer.Option(metavar="N", help="How many of the best of all buses to solve.")
    ] = 3,
    data: options.Data = None,
    gap: options.Gap = None,
    method: options.Method = "auto",
    workers: options.Workers = None,
    time_limit: options.TimeLimit = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find when a new load can be firm at a bus, and its cost."""
    from pypsa_largeloads.analysis import connect as answers

    with results.analysing(result, answers.TABLES) as plan:
        tables = answers.connect(
            plan,
            mw=mw,
            buses=[*(buses or ()), *(more_buses or ())],
            year=year,
            exact=exact,
            data=data,
            on_step=terminal.say,
            gap=gap,
            method=method,
            workers=workers,
            time_limit=time_limit,
            scheduler=scheduler,
            progress=terminal.ProgressLine(),
        )
        results.add_tables(result, tables)
    table = tables["connect"]
    rows = [[f"{mw:,g} MW at", "", "Limit before then", "Firm from", "Added cost", "USD/MWh"]]
    for row in table.head(max(_SHOWN, (~table["estimate"]).sum())).itertuples():
        cells = [_year(row.firm_from_year), money(row.added_cost_usd), figure(row.usd_per_mwh, 2)]
        rows.append([row.bus, "estimate" if row.estimate else "solved", row.limit, *cells])
    show_table(rows, text_columns=3)
    if len(by_year := tables["connect_years"]):
        wide = by_year.pivot(index="bus", columns="year", values="firm_mw")
        show()
        rows = [[f"  {bus}", *map(figure, sizes)] for bus, sizes in wide.iterrows()]
        show_table([["Firm MW", *map(str, wide.columns)], *rows])
    _show_basis(table)


def _year(year: float) -> str:
    return f"{year:.0f}" if year > 0 else "never"


def _show_basis(table: "pd.DataFrame") -> None:
    secure = "with" if table["secure"].iloc[0] else "without"
    terms = [f"Judged on {table['days'].iloc[0]}", f"{secure} security against line outages"]
    if "lole_days" in table:
        terms.append(f"at {table['lole_days'].iloc[0]:g} days short a year")
    if "scenarios" in table:
        terms.append(f"in each of {table['scenarios'].iloc[0]} scenarios")
    show(", ".join(terms) + ".")
