"""From the solution of a problem to the plan that a user gets."""

from collections.abc import Collection
from dataclasses import replace

from pypsa_largeloads import notices
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.planning import real_days
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.scenarios.hedged_plan import hedged_plan
from pypsa_largeloads.planning.screens import with_tests
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.outcome import STOPPED, relative_gap, stop_status


def read_plan(prepared: Prepared, problem: Problem, trial: Trial, *, tested: bool = True) -> Plan:
    """The plan with the tables of its checks and, if it is `tested`, of the screens."""
    job = problem.job
    try:
        if trial.status not in STOPPED:
            problem.finish(trial, tested=tested)
    except (KeyboardInterrupt, NoPlanError) as error:
        if not (status := stop_status(error)):
            raise
        trial = trial.stopped(status)
    plans = list[Plan]()
    for part in trial.parts:
        if problem.is_hedged:
            job.callback(f"Reading the plan of {part.model.name}")
        with notices.collect([], show=not problem.is_hedged):
            plan = with_reports(problem, trial, part, prepared.warnings)
            if tested and not any(real_days.STOPPED in earlier.warnings for earlier in plans):
                plan = with_tests(
                    part.model.inputs, plan, job.workers, job.callback, part.dispatch_usd
                )
        plans.append(plan)
    return hedged_plan(prepared, trial, plans) if problem.is_hedged else plans[0]


def with_reports(
    problem: Problem, trial: Trial, part: ScenarioTrial, shown: Collection[str] = ()
) -> Plan:
    """A scenario's plan with the tables of its checks. Its warnings that are new are shown."""
    with notices.collect([], show=False):
        plan = replace(part.plan(), status=trial.status)
    notices.announce(text for text in plan.warnings if text not in {*shown, *part.model.warnings})
    for check in problem.checks:
        plan = check.report(trial, part, plan)
    return plan


def with_least_cost_at_standard(problem: Problem, trial: Trial) -> tuple[Trial, dict[str, float]]:
    """Bound the cheapest plan that meets a loss-of-load standard, and take it if it passes.

    The cuts leave a margin for the sampling error, and some are not necessary. Without those, the
    problem is a relaxation. In whole units, its plan may well pass as it is.
    """
    standard = problem.standard
    if standard is None or trial.status in STOPPED:
        return trial, {}
    lower_usd = trial.solution.proof.lower_usd
    if standard.has_cuts:
        job = replace(problem.job, checkpoint=None, few_orders=trial.job.few_orders)
        may_pass = len(trial.solution.split.master.integers) > 0 and len(problem.targets) == 1
        job.callback("Finding the least that the standard can cost")
        try:
            with standard.only_necessary_cuts():
                relaxed = problem.solve(job=job if may_pass else problem.draft(job), targets=False)
            lower_usd = relaxed.solution.proof.lower_usd
            saving = relative_gap(trial.solution.best.usd, relaxed.solution.best.usd)
            may_pass &= problem.circuits is None or problem.circuits.agrees(relaxed)
            if may_pass and relaxed.status == "optimal" and saving > job.gap:
                trial = relaxed if standard.accepts(relaxed) else trial
        except (KeyboardInterrupt, NoPlanError):
            # The plan stands without this figure.
            return trial, {}
    usd = trial.solution.best.usd
    figures = {"least_cost_at_standard_usd": min(lower_usd, usd)}
    figures["gap_at_standard"] = relative_gap(usd, lower_usd)
    return trial, figures if figures["gap_at_standard"] < float("inf") else {}
