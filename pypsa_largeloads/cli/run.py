"""`largeloads run`"""

import textwrap
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pypsa_largeloads.cli import options, results, scenarios, terminal
from pypsa_largeloads.errors import InputError

if TYPE_CHECKING:
    from pypsa_largeloads.planning.prepared import Prepared
    from pypsa_largeloads.results.plan import Plan

Resume = Annotated[
    bool, typer.Option("--resume", help="Insist on carrying on: refuse if the study has changed.")
]


def run(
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
    resume: Resume = False,
    earlier: options.Earlier = None,
) -> None:
    """Solve a study and write its plan."""
    loaded = options.open_study(study, data, settings)
    terminal.say(f"Reading {loaded.name}")
    from pypsa_largeloads.planning import pipeline
    from pypsa_largeloads.planning.prepared import prepare

    prepared = starting_from(prepare(loaded), earlier)
    how: dict[str, Any] = {
        "method": method,
        "gap": gap,
        "workers": workers,
        "time_limit": time_limit,
    }
    how |= {"solver_name": solver, "scheduler": scheduler, "callback": terminal.say}
    plan = solve_and_save(
        prepared,
        out,
        lambda more: pipeline.solve_prepared(prepared, **how | more),
        excel=excel,
        resume=resume,
    )
    results.show_plan(plan)
    _show_rounding(plan.figures)
    if plan.scenarios:
        scenarios.show_hedged(plan)
    show_changes(plan)
    verdicts = plan.tables.get("adequacy_target")
    missed = verdicts is not None and not verdicts["status"].isin(["met", "exempt"]).all()
    terminal.finish("target_missed" if missed and plan.status == "optimal" else plan.status)


def starting_from(prepared: "Prepared", earlier: Path | None) -> "Prepared":
    """The study with the result that --from names."""
    from pypsa_largeloads.planning import again

    return again.starting_from(prepared, earlier)


def show_changes(plan: "Plan") -> None:
    """What became of the placed orders, and what differs from the result of --from."""
    from pypsa_largeloads.report.parts.changes import findings
    from pypsa_largeloads.report.view import View

    for finding in findings(View(plan)):
        terminal.show()
        terminal.show(textwrap.fill(f"{finding.topic}: {finding.lead} {finding.text}", 100))


def solve_and_save(
    prepared: "Prepared",
    out: Path,
    solve: Callable[[dict[str, Any]], "Plan"],
    *,
    excel: bool,
    resume: bool,
    tables: Collection[str] = (),
) -> "Plan":
    """Solve with a checkpoint and a line of progress, which `solve` is given as options.

    `tables` are those that the plan will have beyond a plain run's.
    """
    from pypsa_largeloads.planning.destination import check_destination
    from pypsa_largeloads.results import folder
    from pypsa_largeloads.results.better_plan import better_plan_in
    from pypsa_largeloads.results.checkpoint import (
        checkpoint_path,
        checkpoints_in,
        drop_checkpoints,
    )
    from pypsa_largeloads.results.plan import WORKBOOK

    kind = folder.kind_of(tables)
    files = [folder.REPORT, *[WORKBOOK] * excel, *(f"{name}.csv" for name in tables)]
    checkpoint = checkpoint_path(out, prepared.inputs, kind)
    with folder.hold(out):
        check_destination(out, prepared, kind, files)
        _announce_start(checkpoint, resume)
        plan = solve({"progress": terminal.ProgressLine(), "checkpoint": checkpoint})
        if better := better_plan_in(out, plan):
            cost = terminal.money(better.total_cost_usd)
            outcome = f"This plan is not saved: {out} keeps a better one of this study, at {cost}."
        else:
            results.save_plan(plan, out, excel=excel)
            outcome = f"The results are in {out}"
        if plan.status == "optimal":
            drop_checkpoints(out)
    terminal.say(f"Finished in {plan.seconds:.0f} s ({plan.method}). {outcome}")
    if checkpoint in checkpoints_in(checkpoint.parent):
        terminal.say("To carry on, repeat the command with --resume.")
    return plan


def _announce_start(checkpoint: Path, resume: bool) -> None:
    from pypsa_largeloads.results.checkpoint import checkpoints_in

    if checkpoint in checkpoints_in(checkpoint.parent):
        terminal.say(f"Solving, from the checkpoint {checkpoint}")
        return
    if resume and checkpoints_in(checkpoint.parent):
        raise InputError(
            f"{checkpoint.parent}: the study, its data or this program has changed since the "
            "checkpoint was made. Restore it, or leave out --resume to start afresh."
        )
    if resume:
        terminal.say(f"Warning: {checkpoint.parent} has no checkpoint, so the run starts afresh.")
    terminal.say("Solving")


def _show_rounding(figures: Mapping[str, Any]) -> None:
    if "rounding_cost_usd" in figures:
        terminal.show()
        terminal.show(
            f"Whole units add {terminal.money(figures['rounding_cost_usd'])} to the "
            f"{terminal.money(figures['continuous_cost_usd'])} of the continuous plan. Prices are "
            "those with the orders fixed."
        )
