"""Judge a saved plan under scenarios that it was not made for."""

from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.dispatch.year import Tell
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning import pipeline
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

    Examples
    --------
    >>> table = ll.judge(ll.open_plan("results"), ll.load_study("demo-hedged"))
    """
    job, hook = pipeline.job_of("judge", options)
    tell = on_step or (lambda _: None)
    pipeline.check_plan(plan)
    prepared = pipeline.prepare(study, network)
    if not prepared.futures:
        raise InputError(f"{study.name}: has no scenarios. Give it `uncertainty`.")
    futures = Futures(prepared, job, hook, tell)
    table = futures.cases[0].decisions
    given = decisions.taken_in(plan, table, futures.known_in)[table["taken"] < futures.known_in]
    followed = values.following(futures, given, tell, cost_only=False)
    foreseen = values.foresight(futures, followed, tell)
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
