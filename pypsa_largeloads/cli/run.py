"""`largeloads run`"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pypsa_largeloads.cli import options, results, scenarios, terminal
from pypsa_largeloads.errors import InputError

if TYPE_CHECKING:
    from pypsa_largeloads.planning.pipeline import Prepared
    from pypsa_largeloads.results.plan import Plan

Resume = Annotated[
    bool, typer.Option("--resume", help="Continue from the checkpoint of an unfinished run.")
]


def run(
    study: options.StudyName,
    data: options.Data = None,
    out: options.Out = Path("results"),
    settings: options.Settings = None,
    gap: options.Gap = 1e-4,
    method: options.Method = "auto",
    workers: options.Workers = None,
    time_limit: options.TimeLimit = None,
    solver: options.Solver = "highs",
    scheduler: options.Scheduler = None,
    excel: options.Excel = False,
    resume: Resume = False,
) -> None:
    """Solve a study and write its plan."""
    loaded = options.open_study(study, data, settings)
    terminal.say(f"Reading {loaded.name}")
    from pypsa_largeloads.planning import pipeline

    prepared = pipeline.prepare(loaded)
    how: dict[str, Any] = {
        "method": method,
        "gap": gap,
        "workers": workers,
        "time_limit": time_limit,
    }
    how |= {"solver": solver, "scheduler": scheduler, "tell": terminal.say}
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
    verdicts = plan.tables.get("adequacy_target")
    missed = verdicts is not None and not verdicts["status"].isin(["met", "exempt"]).all()
    terminal.finish("target_missed" if missed and plan.status == "optimal" else plan.status)


def solve_and_save(
    prepared: "Prepared",
    out: Path,
    solve: Callable[[dict[str, Any]], "Plan"],
    *,
    excel: bool,
    resume: bool,
) -> "Plan":
    """Solve with a checkpoint and a line of progress, which `solve` is given as options."""
    from pypsa_largeloads.planning import destination
    from pypsa_largeloads.results.checkpoint import checkpoint_path, checkpoints_in, room_for

    destination.check_destination(out, prepared, excel=excel)
    checkpoint = checkpoint_path(out, prepared.inputs)
    _start_from(checkpoint, checkpoints_in(out), resume)
    with room_for(checkpoint):
        terminal.say("Solving")
        plan = solve({"progress": terminal.ProgressLine(), "checkpoint": checkpoint})
        results.save_plan(plan, out, excel=excel)
        if plan.status == "optimal":
            checkpoint.unlink(missing_ok=True)
    terminal.say(f"Finished in {plan.seconds:.0f} s ({plan.method}). The results are in {out}")
    if checkpoint.exists():
        terminal.say("To carry on, repeat the command with --resume.")
    return plan


def _start_from(checkpoint: Path, found: set[Path], resume: bool) -> None:
    if resume and not found:
        terminal.say(f"Warning: {checkpoint.parent} has no checkpoint, so the run starts afresh.")
    elif resume and checkpoint not in found:
        raise InputError(
            f"{checkpoint.parent}: the study, its data or this program has changed since the "
            "checkpoint was made. Restore it, or leave out --resume to start afresh."
        )
    elif found and not resume:
        terminal.say("Warning: without --resume, the checkpoint of an unfinished run is dropped.")
        checkpoint.unlink(missing_ok=True)


def _show_rounding(figures: Mapping[str, Any]) -> None:
    if "rounding_cost_usd" in figures:
        terminal.show()
        terminal.show(
            f"Whole units add {terminal.money(figures['rounding_cost_usd'])} to the "
            f"{terminal.money(figures['continuous_cost_usd'])} of the continuous plan. Prices are "
            "those with the orders fixed."
        )
