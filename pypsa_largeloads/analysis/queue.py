"""Answer a study's project lists: how many MW each project can have, from when, at what cost."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.connections import own_supply, shares
from pypsa_largeloads.analysis.connections.baseline import Baseline, StudyOnDays, by_scenario
from pypsa_largeloads.analysis.connections.interconnection import (
    InterconnectionStudy,
    basis,
)
from pypsa_largeloads.analysis.connections.limits import COLUMNS, in_words
from pypsa_largeloads.analysis.connections.requests import (
    Requests,
    in_every_scenario,
    listed_in,
    without_lists,
)
from pypsa_largeloads.analysis.connections.steps import Steps, steps_of_run
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.inputs.sectors import without_sectors
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning import pipeline, prepared as studies, real_days
from pypsa_largeloads.planning.days import days_by_scenario, on_common_days
from pypsa_largeloads.planning.own_rules import check_for_new_load, with_own_rules
from pypsa_largeloads.planning.plans import read_plan
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.results.checkpoint import checkpoint_path
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.outcome import STOPPED, stop_status
from pypsa_largeloads.study.schema import Study

TABLES = ("queue", "queue_projects", "queue_orders", "queue_years")
_FULL_SIZE = (
    "The queue takes every project at its full size in every scenario, so what the scenarios say "
    "of the sectors with project lists is left out."
)


def queue(study: Study, *, network: pypsa.Network | None = None, **options: Any) -> Plan:
    """Take a study's projects as requests at their full size, and serve as much as early as can be.

    See docs/connections.md.

    Parameters
    ----------
    study : Study
        A study with at least one project list.
    network : pypsa.Network, optional
        It stands in for the network that the study names, and is left unchanged.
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
    return queue_prepared(prepare(study, network), options)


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


@dataclass(frozen=True)
class _Answer:
    """MW by year and request."""

    firm: pd.DataFrame
    firm_unaided: pd.DataFrame
    """Without the projects' own supply."""
    flexible: pd.DataFrame
    limits: list[tuple]
    """Rows of `COLUMNS`."""

    @classmethod
    def nothing(cls, requests: Requests) -> "_Answer":
        return cls(0.0 * requests.mw, 0.0 * requests.mw, 0.0 * requests.mw, [])


def _allot(
    study: InterconnectionStudy, requests: Requests, owned: pd.DataFrame, answer: _Answer
) -> None:
    """First come, first served: each priority gets all that it can before the next is studied."""
    unused = owned
    for _, table in requests.table.groupby("priority"):
        chosen = table.index
        answer.limits.extend(study.allot_firm(chosen).itertuples(index=False))
        answer.firm_unaided[chosen] = study.firm[chosen]
        owners = unused.index.intersection(chosen[study.waiting(chosen).any()])
        study.offer_own_supply(owners)
        study.allot_firm(owners, owned["mw"][owners].astype(float))
        unused = unused.drop(owners)
        study.allot_flexible(chosen)
    study.offer_own_supply(unused.index)


def _answered(
    baseline: Baseline, stated: StudyOnDays, requests: Requests, job: Job, steps: Steps
) -> tuple[_Answer, Plan]:
    """The MW and the plan that serves them. A stopped run has those allotted so far, or none."""
    study = InterconnectionStudy(baseline, stated, requests, job, steps)
    # The study fills its own two frames.
    answer = replace(_Answer.nothing(requests), firm=study.firm, flexible=study.flexible)
    stops = [baseline.plan.status] * (baseline.plan.status in STOPPED)
    if not stops:
        with _noting_a_stop(stops):
            _allot(study, requests, own_supply.owners(stated.prepared.inputs, requests), answer)
            return answer, read_plan(*study.least_cost())
    status = stops[0]
    text = f"The run {STOPPED[status]} while {steps.current}, so more MW may be firm than shown."
    notices.announce([text])
    if (answer.firm + answer.flexible).any(axis=None):
        with _noting_a_stop(stops):
            allotted, problem, trial = study.least_cost(job.after_stop(status))
            return answer, read_plan(allotted, problem, trial.stopped(status), tested=False)
    return _Answer.nothing(requests), replace(baseline.plan, status=status)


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
        lambda own: without_sectors(own, *requests.sectors)
    )
    with notices.collect(texts):
        days = days_by_scenario(prepared)
    check_for_new_load(others.inputs, next(iter(days.values())))
    with steps_of_run(job.callback, job.checkpoint) as steps:
        steps.begin("Planning without the projects")
        progress = steps.solver_checkpoint(lambda: checkpoint_path(Path(), inputs).name)
        with notices.collect([], show=False):
            unlisted = without_lists(others, requests)
            problem = Problem.pose(unlisted, replace(job, checkpoint=progress), days)
            baseline = Baseline.of(unlisted, problem, pipeline.least_cost(unlisted, problem))
        before = baseline.plan
        with notices.collect(texts):
            found, plan = _answered(baseline, StudyOnDays(others, days), requests, job, steps)
        if plan.status != "optimal":
            steps.save()
    years = _with_standard(_years(requests, found), plan, before)
    with notices.collect(texts):
        years = _with_test(years, plan, others, before, job.workers)
    served = found.firm + found.flexible
    added = {
        name: shares.shared_orders(
            shares.added_orders(own, by_scenario(before)[name]),
            own,
            requests,
            served,
            owned["name"],
        )
        for name, own in by_scenario(plan).items()
    }
    orders = shares.expected_orders(added, plan)
    tables = (
        _by_year(requests, found, plan, len(owned) > 0).assign(**basis(prepared)),
        _projects(requests, found, orders),
        _named(requests, orders)[["project", *shares.ORDER[:-1], "share", "capital_usd"]],
        years,
    )
    return replace(
        plan,
        tables={**plan.tables, **dict(zip(TABLES, map(normalise, tables), strict=True))},
        figures={**plan.figures, "added_cost_usd": plan.total_cost_usd - before.total_cost_usd},
        warnings=tuple(dict.fromkeys([*prepared.warnings, *texts, *plan.warnings])),
        seconds=prepared.seconds + time.monotonic() - job.start,
    )


def _named(requests: Requests, table: pd.DataFrame) -> pd.DataFrame:
    return table.join(requests.table[["project", "sector"]], on="request")


def _by_year(requests: Requests, found: _Answer, plan: Plan, has_own_supply: bool) -> pd.DataFrame:
    frames = {"requested_mw": requests.mw, "firm_mw": found.firm, "flexible_mw": found.flexible}
    if has_own_supply:
        frames["own_supply_mw"] = found.firm - found.firm_unaided
    table = pd.DataFrame({name: frame.stack() for name, frame in frames.items()}).round(6)
    limits = in_words(pd.DataFrame(found.limits, columns=COLUMNS), plan)
    table = table.rename_axis(["year", "request"]).join(limits)
    table = table.fillna({"limit": "the run was stopped", "limit_kind": "stopped"})
    table = _named(requests, table.reset_index().sort_values(["request", "year"]))
    served = table["firm_mw"] >= table["requested_mw"]
    table.loc[served, ["limit", "limit_kind"]] = ""
    refusal = table["request"].map(requests.table["refusal"])
    table["limit"] = table["limit"].mask(refusal != "", refusal)
    table["limit_kind"] = table["limit_kind"].mask(refusal != "", "left out")
    unsized = table["request"].map(requests.table["mw"].isna())
    table["requested_mw"] = table["requested_mw"].mask(unsized)
    return table[["project", "sector", "year", *frames, "limit", "limit_kind"]]


def _firm_from(requests: Requests, firm: pd.DataFrame) -> pd.Series:
    """The first year from which all that is asked for is firm, if its full size was studied."""
    met = (firm >= requests.mw - 1e-6)[::-1].cummin()[::-1] & (requests.mw > 0)
    return met.idxmax().where(met.any() & (firm.iloc[-1] >= requests.table["mw"] - 1e-6))


def _projects(requests: Requests, found: _Answer, orders: pd.DataFrame) -> pd.DataFrame:
    year = _firm_from(requests, found.firm)
    # A project that is never firm without its own supply would wait past the last year.
    unaided = _firm_from(requests, found.firm_unaided).fillna(requests.mw.index[-1] + 1)
    return requests.table[["project", "sector", "region"]].assign(
        requested_mw=requests.table["mw"],
        studied_mw=requests.mw.iloc[-1],
        firm_from_year=year,
        years_sooner=(unaided - year).fillna(0.0),
        capital_usd=orders.groupby("request")["capital_usd"]
        .agg(lambda usd: usd.sum(skipna=False))
        .reindex(year.index, fill_value=0.0),
    )


def _years(requests: Requests, found: _Answer) -> pd.DataFrame:
    frames = {"requested_mw": requests.mw, "firm_mw": found.firm, "flexible_mw": found.flexible}
    table = pd.DataFrame({name: frame.sum(axis=1) for name, frame in frames.items()})
    return table.rename_axis("year")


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
    for suffix, tables in tests.items():
        mwh = [own.groupby("year")["unserved_mwh"].sum() for own in tables if own is not None]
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
