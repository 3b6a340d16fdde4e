"""`largeloads sweep`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_largeloads.cli import options, results, terminal
from pypsa_largeloads.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    study: options.StudyName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="Values to try. Several keys are combined."),
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A YAML file of named cases.")
    ] = None,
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
    resume: Annotated[bool, typer.Option("--resume", help="A sweep always resumes.")] = False,
) -> None:
    """Solve variants of a study and compare them."""
    listed = options.key_values("--vary", vary, "lead_times.gas=3,4,5")
    varied = {key: split_values(key, text) for key, text in listed.items()}
    loaded = options.open_study(study, data, settings)
    from pypsa_largeloads.analysis.sweep import TABLE, sweep as solve_cases
    from pypsa_largeloads.results import folder

    with folder.hold(out):
        folder.check_replaceable(out, "sweep")
        folder.check_free(out, [folder.REPORT], folder.SWEEP)
        table = solve_cases(
            loaded,
            out,
            vary=varied,
            cases=cases,
            gap=gap,
            method=method,
            workers=workers,
            time_limit=time_limit,
            solver_name=solver,
            scheduler=scheduler,
            progress=terminal.ProgressLine(),
            save=partial(results.save_plan, excel=excel),
            on_case=lambda name, news: terminal.say(f"{name}: {news}"),
        )
        results.refresh_report(out)
    terminal.say(f"The comparison is in {out / TABLE}")
    _show(table)
    _show_failures(table)
    unfinished = [status for status in table["status"] if status != "optimal"]
    terminal.finish("interrupted" if "interrupted" in unfinished else [*unfinished, "optimal"][0])


def split_values(key: str, text: str) -> list[str]:
    """Split at the commas outside brackets and quotes, so that a value may be a list."""
    values = [""]
    depth = 0
    quote = ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"" and values[-1].rstrip()[-1:] in ("", "[", "{", ",", ":"):
            quote = character
        else:
            depth += (character in "[{") - (character in "]}")
        if character == "," and not depth and not quote:
            values.append("")
        else:
            values[-1] += character
    values = [value.strip() for value in values]
    if not all(values):
        raise InputError(f"--vary {key}={text}: a value is empty. Write null to remove the key.")
    return values


def _show(table: "pd.DataFrame") -> None:
    built = [name for name in table if name.startswith("new_") and name.endswith("_mw")]
    rows = [["Case", "Status", "Cost", "Unserved MWh", *(f"+{n[4:-3]} MW" for n in built)]]
    for _, row in table.iterrows():
        rows.append([row["case"], row["status"]])
        if row["folder"]:
            sizes = [terminal.figure(row[name]) for name in ("unserved_mwh", *built)]
            rows[-1] += [terminal.money(row["total_cost_usd"]), *sizes]
    terminal.show_table(rows, text_columns=2)


def _show_failures(table: "pd.DataFrame") -> None:
    from pypsa_largeloads.report.verdict import NOT_READY, failures

    for row in table[table["failed_tests"] != ""].itertuples():
        terminal.show(f"{row.case}: {NOT_READY}. It fails {failures(row.failed_tests.split())}.")
