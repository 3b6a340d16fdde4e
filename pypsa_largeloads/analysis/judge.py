"""Judge a saved plan under scenarios that it was not made for."""

from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning import pipeline, rebuild
from pypsa_largeloads.planning.plans import with_reports
from pypsa_largeloads.planning.prepared import prepare
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.scenarios import decisions, values
from pypsa_largeloads.planning.scenarios.following import Costs, following
from pypsa_largeloads.planning.scenarios.hedged_plan import scenario_table
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.study.schema import Study


def judge(
    plan: Plan,
    study: Study,
    *,
    network: pypsa.Network | None = None,
    on_step: Callback | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Place a plan's orders until the scenarios are known, and adapt to each from then on.

    Parameters
    ----------
    plan : Plan
        What `solve` or `open_plan` returns.
    study : Study
        A study of the same grid and sites, with `uncertainty`.
    network : pypsa.Network, optional
        It stands in for the network that the study names.
    on_step : callable, optional
        It is given a line of text as each step starts.
    **options
        The options of `solve`.

    Returns
    -------
    pandas.DataFrame
        Each scenario's cost, shortage and regret. They are NaN where no plan can follow the orders.
        The regrets are NaN too without `uncertainty.valuation`, or if their solves are stopped.

    Examples
    --------
    >>> table = ll.judge(ll.open_plan("results"), ll.load_study("demo-hedged"))
    """
    function = options.pop("extra_functionality", None)
    job = pipeline.job_of("judge", options | {"callback": on_step})
    rebuild.check_plan(plan)
    prepared = pipeline.checked(prepare(study, network), rebuild.function_of(plan, function))
    if not prepared.scenarios or prepared.uncertainty is None:
        raise InputError(f"{study.name}: has no scenarios. Give it `uncertainty`.")
    problem = Problem.pose(prepared, job)
    given = decisions.taken_in(plan, problem.models[0].decisions, prepared.known_in)
    try:
        followed = following(problem, given, prepared.known_in, cost_only=False)
        plans = _plans(followed)
    except NoPlanError as error:
        if error.status != "time_limit":
            raise
        text = "The time ran out before every scenario was judged. Raise the time limit or the gap."
        raise NoPlanError(text, error.status) from None
    judged = scenario_table(
        problem.models, followed.usd, [plans.get(m.name) for m in problem.models]
    )
    if len(lost := judged["scenario"][judged["total_cost_usd"].isna()]):
        text = f"After these first orders, no plan meets the requirements of {assets.listed(lost)}."
        notices.announce([text])
    if problem.targets:
        judged["missed_years"] = _missed_years(followed, judged["scenario"])
    if prepared.uncertainty.valuation:
        try:
            judged = values.with_regrets(judged, values.Foresight(problem).of_all(followed))
        except (NoPlanError, KeyboardInterrupt) as error:
            # The plan's own costs are still of use.
            notices.announce([f"The regrets are not known. {values.cause_of(error)}"])
    return normalise(judged)


def _plans(followed: Costs) -> dict[str, Plan]:
    """The plan of each scenario that has one, with the tables of its checks."""
    plans = {}
    for answer in followed.answers:
        with notices.collect([], show=False):
            answer.problem.finish(answer.trial, tested=False)
            for part in answer.trial.parts:
                answer.problem.job.callback(f"Reading the plan of {part.model.name}")
                plans[part.model.name] = with_reports(answer.problem, answer.trial, part)
    return plans


def _missed_years(followed: Costs, scenarios: pd.Series) -> list[str]:
    """For each scenario, the years in which the first orders leave a reliability target unmet."""
    missed = sorted(key for answer in followed.answers for key in answer.missed)
    if missed:
        names = assets.listed(dict.fromkeys(name for name, _ in missed))
        notices.announce(
            [f"After these first orders, the reliability target is missed in {names}."]
        )
    return [" ".join(str(year) for name, year in missed if name == own) for own in scenarios]
