"""Judge a saved plan under scenarios that it was not made for."""

from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning import pipeline, rebuild
from pypsa_largeloads.planning.own_rules import with_own_rules
from pypsa_largeloads.planning.scenarios import decisions, values
from pypsa_largeloads.planning.scenarios.solving import Futures
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.study.schema import Study


def judge(
    plan: Plan,
    study: Study,
    *,
    network: pypsa.Network | None = None,
    on_step: Tell | None = None,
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
    job = pipeline.job_of("judge", options)
    tell = on_step or (lambda _: None)
    rebuild.check_plan(plan)
    prepared = with_own_rules(pipeline.prepare(study, network), rebuild.function_of(plan, function))
    if not prepared.futures or prepared.uncertainty is None:
        raise InputError(f"{study.name}: has no scenarios. Give it `uncertainty`.")
    futures = Futures(prepared, job, tell)
    given = decisions.taken_in(plan, futures.cases[0].decisions, futures.known_in)
    try:
        followed = values.following(futures, given, tell, cost_only=False)
    except NoPlanError as error:
        if error.status != "time_limit":
            raise
        text = "The time ran out before every scenario was judged. Raise the time limit or the gap."
        raise NoPlanError(text, error.status) from None
    foreseen = _foreseen(futures, followed, tell) if prepared.uncertainty.valuation else None
    plans = []
    for case, found in zip(futures.cases, followed.solutions, strict=True):
        tell(f"Reading the plan of {case.future.name}")
        with notices.collect([], show=False):
            plans.append(case.problem.plan(found) if found else None)
    judged = values.scenario_table(futures, followed.usd, plans, foreseen)
    if len(lost := judged["scenario"][judged["total_cost_usd"].isna()]):
        text = f"After these first orders, no plan meets the requirements of {assets.listed(lost)}."
        notices.announce([text])
    return normalise(judged)


def _foreseen(futures: Futures, followed: values.Costs, tell: Tell) -> values.Costs | None:
    """The costs with foresight, or None if they are stopped: the plan's own are still of use."""
    try:
        return values.foresight(futures, followed, tell)
    except (NoPlanError, KeyboardInterrupt) as error:
        notices.announce([f"The regrets are not known. {values.cause_of(error)}"])
        return None
