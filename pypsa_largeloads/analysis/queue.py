"""Answer a study's project lists: how many MW each project can have, from when, at what cost."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.connections import own_supply, shares, tables
from pypsa_largeloads.analysis.connections.again import baseline_of, with_record
from pypsa_largeloads.analysis.connections.answer import Answer, allot
from pypsa_largeloads.analysis.connections.baseline import Baseline, StudyOnDays, by_scenario
from pypsa_largeloads.analysis.connections.costs import shared_cost
from pypsa_largeloads.analysis.connections.curtailment import curtailment_tables
from pypsa_largeloads.analysis.connections.interconnection import (
    InterconnectionStudy,
    basis,
)
from pypsa_largeloads.analysis.connections.requests import (
    Requests,
    in_every_scenario,
    listed_in,
    without_lists,
)
from pypsa_largeloads.analysis.connections.steps import Steps, steps_of_run
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.inputs.placed_orders import awaiting
from pypsa_largeloads.inputs.sectors import without_sectors
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning import pipeline, prepared as studies, real_days
from pypsa_largeloads.planning.again import Result, starting_from
from pypsa_largeloads.planning.days import days_by_scenario, on_common_days
from pypsa_largeloads.planning.own_rules import check_for_new_load, with_own_rules
from pypsa_largeloads.planning.plans import read_plan
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.results.checkpoint import checkpoint_path
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.outcome import STOPPED, stop_status
from pypsa_largeloads.study.schema import Study

TABLES = (
    "queue", "queue_projects", "queue_orders", "queue_years", "queue_promises", "queue_sooner",
    "queue_curtailment", "queue_curtailment_times",
)  # fmt: skip
_FULL_SIZE = (
    "The queue takes every project at its full size in every scenario, so what the scenarios say "
    "of the sectors with project lists is left out."
)


def queue(
    study: Study,
    *,
    network: pypsa.Network | None = None,
    earlier: Result | None = None,
    **options: Any,
) -> Plan:
    """Take a study's projects as requests at their full size, and serve as much as early as can be.

    See docs/connections.md.

    Parameters
    ----------
    study : Study
        A study with at least one project list.
    network : pypsa.Network, optional
        It stands in for the network that the study names, and is left unchanged.
    earlier : Plan, str or pathlib.Path, optional
        A result to plan again from, as in `solve`.
    **options
        The options of `solve`.

    Returns
    -------
    Plan
        The least-cost plan that serves what was allotted. Its table `queue` has each project's firm
        and flexible MW by year. After a time limit or Ctrl-C it serves the MW that were allotted by
        then, and its `status` says so. With a `checkpoint`, the same call carries on from there.

    Raises
    ------
    NoPlanError
        If it is stopped before it has any plan, even one without the projects.

    Examples
    --------
    >>> table = ll.queue(ll.load_study("networks/valley/study.yaml")).tables["queue"]
    """
    pipeline.check_options("queue", options)
    return queue_prepared(starting_from(prepare(study, network), earlier), options)


def prepare(study: Study, network: pypsa.Network | None = None) -> Prepared:
    """Read a study, and refuse it if it has no queue."""
    prepared = studies.prepare(study, network)
    if uncertainty := in_every_scenario(prepared):
        with notices.collect([], show=False):
            prepared = studies.prepare(
                study.model_copy(update={"uncertainty": uncertainty}), network
            )
        notices.announce([_FULL_SIZE])
        prepared = replace(prepared, warnings=(*prepared.warnings, _FULL_SIZE))
    prepared = on_common_days(prepared)
    own_supply.owners(prepared.inputs, listed_in(prepared.inputs))
    return prepared


def _answered(
    baseline: Baseline, stated: StudyOnDays, requests: Requests, job: Job, steps: Steps
) -> tuple[Answer, Plan, Prepared]:
    """The MW, the plan that serves them and its study. A stopped run has those allotted so far."""
    study = InterconnectionStudy(baseline, stated, requests, job, steps)
    # The study fills its own two frames.
    answer = replace(Answer.nothing(requests), firm=study.firm, flexible=study.flexible)
    stops = [baseline.plan.status] * (baseline.plan.status in STOPPED)
    if not stops:
        with _noting_a_stop(stops):
            allot(study, requests, own_supply.owners(stated.prepared.inputs, requests), answer)
            allotted, problem, trial = study.least_cost()
            return answer, read_plan(allotted, problem, trial), allotted
    status = stops[0]
    text = f"The run {STOPPED[status]} while {steps.current}, so more MW may be firm than shown."
    notices.announce([text])
    if answer.served.any(axis=None):
        with _noting_a_stop(stops):
            allotted, problem, trial = study.least_cost(job.after_stop(status))
            plan = read_plan(allotted, problem, trial.stopped(status), tested=False)
            return answer, plan, allotted
    return Answer.nothing(requests), replace(baseline.plan, status=status), stated.prepared


@contextmanager
def _noting_a_stop(statuses: list[str]) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, NoPlanError) as error:
        if not (status := stop_status(error)):
            raise
        statuses.append(status)


def queue_prepared(prepared: Prepared, options: dict[str, Any]) -> Plan:
    """`queue`, for what `prepare` gives."""
    options = dict(options)
    prepared = with_own_rules(prepared, options.pop("extra_functionality", None))
    job = pipeline.job_of("queue", options)
    inputs = prepared.inputs
    requests = listed_in(inputs)
    owned = own_supply.owners(inputs, requests)
    texts = []
    if len(refused := requests.table[requests.table["refusal"] != ""]):
        names = refused["project"] + " (" + refused["refusal"] + ")"
        texts.append(f"These projects get no MW: {assets.listed(names, 30)}.")
    notices.announce(texts)
    others = replace(prepared, warnings=()).with_inputs(
        lambda own: awaiting(without_sectors(own, *requests.sectors), owned["name"])
    )
    with notices.collect(texts):
        days = days_by_scenario(prepared)
    check_for_new_load(others.inputs, next(iter(days.values())))
    with steps_of_run(job.callback, job.checkpoint) as steps:
        steps.begin("Planning without the projects")
        progress = steps.solver_checkpoint(lambda: checkpoint_path(Path(), inputs).name)
        with notices.collect([], show=False):
            unlisted = without_lists(others, requests)
            baseline = baseline_of(unlisted, days, replace(job, checkpoint=progress))
        before = baseline.plan
        with notices.collect(texts):
            stated = StudyOnDays(others, days)
            found, plan, allotted = _answered(baseline, stated, requests, job, steps)
        if plan.status != "optimal":
            steps.save()
    years = _with_standard(tables.years(requests, found), plan, before)
    with notices.collect(texts):
        years = _with_test(years, plan, others, before, job.workers)
        cuts = curtailment_tables(allotted, plan, requests, found.flexible, job)
    added = {
        name: shares.shared_orders(
            shares.added_orders(own, by_scenario(before)[name]),
            own,
            requests,
            found.served,
            owned["name"],
        )
        for name, own in by_scenario(plan).items()
    }
    orders = shares.expected_orders(added, plan)
    # If nothing connects, the two plans differ only by their gaps.
    added_usd = (plan.total_cost_usd - before.total_cost_usd) * bool(found.served.any(axis=None))
    costs = shared_cost(added_usd, plan, before, requests, found.served, orders)
    answers = {
        "queue": tables.by_year(requests, found, plan, len(owned) > 0).assign(**basis(prepared)),
        "queue_projects": tables.projects(requests, found, orders).join(costs),
        "queue_orders": tables.orders(requests, orders),
        "queue_years": years,
    }
    optional = {
        "queue_promises": tables.promises(requests, found, plan),
        "queue_sooner": tables.sooner(requests, found),
        **cuts,
    }
    answers |= {name: table for name, table in optional.items() if len(table)}
    plan = replace(
        plan,
        tables={**plan.tables, **{name: normalise(table) for name, table in answers.items()}},
        figures={**plan.figures, "added_cost_usd": added_usd},
        warnings=tuple(dict.fromkeys([*prepared.warnings, *texts, *plan.warnings])),
        seconds=prepared.seconds + time.monotonic() - job.start,
    )
    return with_record(plan, before, prepared, requests)


def _with_standard(years: pd.DataFrame, plan: Plan, before: Plan) -> pd.DataFrame:
    """Add the days short in the worst scenario, with the projects and without."""
    for suffix, own in (("", plan), ("_before", before)):
        if (tested := own.tables.get("adequacy_target")) is not None:
            years[f"lole_days{suffix}"] = tested.groupby("year")["lole_days"].max()
    return years


def _with_test(
    years: pd.DataFrame, plan: Plan, others: Prepared, before: Plan, workers: int
) -> pd.DataFrame:
    """Add the worst scenario's shortage on the real days tested, with the projects and without."""
    tests: dict[str, list[pd.DataFrame | None]] = {"": [], "_before": []}
    for scenario, stated in others.leaves:
        tested = by_scenario(plan)[scenario.name].tables.get("real_days")
        if tested is None:
            return years
        with notices.collect([], show=False):
            earlier = by_scenario(before)[scenario.name]
            days = sorted(set(tested["day"] - 1))
            earlier = real_days.with_real_days(stated.inputs, earlier, workers, days)
        tests[""].append(tested)
        tests["_before"].append(earlier.tables.get("real_days"))
    for suffix, found in tests.items():
        mwh = [own.groupby("year")["unserved_mwh"].sum() for own in found if own is not None]
        years[f"real_days_unserved_mwh{suffix}"] = (
            pd.concat(mwh, axis=1).max(axis=1) if mwh else np.nan
        )
    rise = years["real_days_unserved_mwh"] - years["real_days_unserved_mwh_before"]
    if len(worse := years.index[rise > 1e-3 * years["firm_mw"].clip(lower=1.0)]):
        notices.announce(
            [
                f"The MW are firm on the representative days only: on the real days of "
                f"{assets.listed(worse, 40)}, {rise[worse].sum():,.0f} MWh more go unserved with "
                f"the projects than without. For firm MW in every hour, add {real_days.ON_ALL_DAYS}"
            ]
        )
    return years
