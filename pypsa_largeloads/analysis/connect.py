"""Answer for one new load: when it can be firm at a bus, and what that costs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.connections import shares
from pypsa_largeloads.analysis.connections.baseline import (
    Baseline,
    StudyOnDays,
    by_scenario,
    probabilities,
)
from pypsa_largeloads.analysis.connections.estimates import estimates
from pypsa_largeloads.analysis.connections.interconnection import (
    InterconnectionStudy,
    basis,
)
from pypsa_largeloads.analysis.connections.limits import in_words
from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.analysis.connections.steps import Steps, steps_of_run
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.inputs.data import HOURS_PER_YEAR, Days, Inputs, LargeLoad
from pypsa_largeloads.io.limits import MAX_EXACT_BUSES
from pypsa_largeloads.model.core import electricity, settings
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning import pipeline, rebuild
from pypsa_largeloads.planning.days import days_of_plan, on_common_days
from pypsa_largeloads.planning.own_rules import check_for_new_load
from pypsa_largeloads.planning.plans import read_plan
from pypsa_largeloads.planning.prepared import Prepared, for_cost_alone
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.outcome import STOPPED
from pypsa_largeloads.study.sectors import Sector

TABLES = ("connect", "connect_years", "connect_orders")
_SECTOR = "new load"


def connect(
    plan: Plan,
    *,
    mw: float,
    buses: str | Sequence[str] | None = None,
    year: int | None = None,
    exact: int = 3,
    network: pypsa.Network | None = None,
    data: str | Path | None = None,
    on_step: Callback | None = None,
    **options: Any,
) -> dict[str, pd.DataFrame]:
    """The first year in which a new flat load can be firm, and its cost, at one bus at a time.

    See docs/connections.md.

    Parameters
    ----------
    plan : Plan
        What `solve` or `open_plan` returns.
    mw : float
        The size of the load.
    buses : str or list of str, optional
        The buses to solve for. By default all are ranked by the plan's prices.
    year : int, optional
        The first year in which the load is wanted. By default it is the plan's first.
    exact : int
        How many of the best of all buses are solved. The figures of the rest are estimates.
    network : pypsa.Network, optional
        The network that the plan was made from, if that was in memory.
    data : str or pathlib.Path, optional
        The folder to which a case's data has moved.
    on_step : callable, optional
        It is given a line of text as each step starts.
    **options
        The options of `solve`.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables `connect`, with the best bus first, `connect_years` and `connect_orders`.

    Examples
    --------
    >>> table = ll.connect(plan, mw=500, buses="Mesa")["connect"]
    """
    function = options.pop("extra_functionality", None)
    job = pipeline.job_of("connect", options | {"callback": on_step}).for_difference()
    size = settings.number(mw, "The MW to connect", 1e-3)
    stated = rebuild.rebuild_inputs(
        plan, data=data, network=network, extra_functionality=function, may_be_hedged=True
    ).with_inputs(for_cost_alone)
    prepared = on_common_days(stated)
    inputs = prepared.inputs
    if plan.study is None:
        raise InputError("connect plans again from a study. Make the plan with solve and a study.")
    first = inputs.periods[0] if year is None else settings.whole(year, "The year")
    if first > inputs.periods[-1]:
        raise InputError(f"The year {first} is after the plan's last, {inputs.periods[-1]}.")
    known = electricity.buses(inputs.network)
    named = _check_buses(inputs.network, buses)
    years = [period for period in inputs.periods if period >= first]
    plans = by_scenario(plan)
    days = {s.name: days_of_plan(own.inputs, plans[s.name]) for s, own in prepared.leaves}
    table = _estimated(plan, prepared, days, size, years).loc[named or known]
    chosen = named or list(
        _ranked(table).index[: settings.whole(exact, "exact", high=MAX_EXACT_BUSES)]
    )
    by_year = []
    orders = [pd.DataFrame(columns=["bus", *shares.ORDER])] if not chosen else []
    with steps_of_run(job.callback, job.checkpoint) as steps, notices.collect([], show=False):
        without = StudyOnDays(prepared, days)
        baseline = _baseline(plan, without, job, steps) if chosen else Baseline(plan)
        before = _finished(baseline.plan) if chosen else plan
        for bus in chosen:
            steps.begin(f"Connecting {size:,g} MW at {bus}")
            request = _request(inputs, bus, size, first)
            study = InterconnectionStudy(baseline, without, request, job, steps)
            limits = study.allot_firm(request.table.index)
            firm = study.firm[0].copy()
            if (firm[years] < size).any():
                check_for_new_load(inputs, next(iter(days.values())))
            # The load starts once all of it is firm.
            study.firm = study.firm.where(study.firm >= size, 0.0)
            served = None
            if study.firm.any(axis=None):
                served = _finished(read_plan(*study.least_cost(), tested=False))
            since = firm.index[firm >= size].min()
            usd = served.total_cost_usd - before.total_cost_usd if served else np.nan
            words = in_words(limits, served or before)["limit"].sort_index()
            table.loc[bus, ["firm_from_year", "added_cost_usd", "estimate"]] = since, usd, False
            table.loc[bus, "limit"] = words.iloc[-1] if len(words) else ""
            mws = firm[years].round(6)
            by_year.append(pd.DataFrame({"bus": bus, "year": years, "firm_mw": mws}))
            added = {
                name: shares.added_orders(own, by_scenario(before)[name])
                for name, own in by_scenario(served or before).items()
            }
            orders.append(shares.expected_orders(added, before)[shares.ORDER].assign(bus=bus))
    weights = plan.network.investment_period_weightings["objective"]
    mwh = size * HOURS_PER_YEAR * table["firm_from_year"].map(weights[::-1].cumsum())
    table = _ranked(table.assign(usd_per_mwh=table["added_cost_usd"] / mwh))
    table = table.rename_axis("bus").reset_index().assign(mw=size, **basis(prepared))
    columns = ["bus", "mw", "firm_from_year", "added_cost_usd", "usd_per_mwh", "estimate", "limit"]
    if table["firm_from_year"].notna().all():
        table = table.astype({"firm_from_year": int})
    tables = (
        table[[*columns, *basis(prepared)]],
        pd.concat(by_year, ignore_index=True)
        if by_year
        else pd.DataFrame(columns=["bus", "year", "firm_mw"]),
        pd.concat(orders, ignore_index=True)[["bus", *shares.ORDER]],
    )
    return dict(zip(TABLES, map(normalise, tables), strict=True))


def _check_buses(n: pypsa.Network, buses: str | Sequence[str] | None) -> list[str]:
    names = [] if buses is None else [str(bus) for bus in np.atleast_1d(buses)]
    matcher = electricity.bus_matcher(n)
    if names == ["all"] and matcher.find("all") is None:
        return []
    return matcher.match_all(names, "connect")


def _request(inputs: Inputs, bus: str, mw: float, first: int) -> Requests:
    name = _SECTOR
    while name in inputs.study.large_loads:
        name += "+"
    row = {"project": name, "sector": name, "region": bus, "refusal": "", "cut_first": False}
    years = pd.Index(inputs.periods, name="year")
    asked = pd.DataFrame({0: mw * (years >= first)}, years)
    load = LargeLoad({bus: [bus]}, asked, asked[0])
    return Requests(pd.DataFrame([row]), asked, {name: Sector()}, {name: load})


def _estimated(
    plan: Plan, prepared: Prepared, days: Mapping[str, Days], mw: float, years: list[int]
) -> pd.DataFrame:
    """The latest of the scenarios' years, and the mean of their costs."""
    tables = {
        s.name: estimates(by_scenario(plan)[s.name], own.inputs, days[s.name], mw, years)
        for s, own in prepared.leaves
    }
    since, usd = (
        pd.DataFrame({name: table[column] for name, table in tables.items()})
        for column in ("firm_from_year", "added_cost_usd")
    )
    return next(iter(tables.values())).assign(
        firm_from_year=since.max(axis=1, skipna=False),
        added_cost_usd=usd @ pd.Series(probabilities(plan)),
    )


def _baseline(plan: Plan, study: StudyOnDays, job: Job, steps: Steps) -> Baseline:
    """The plan without the load, solved again so that the two costs are of the same problem.

    The given plan may be one scenario of a hedge, or have been stopped early.
    """
    steps.begin("Planning without the load")
    prepared = study.prepared
    if "queue" not in plan.tables:
        problem = Problem.pose(prepared, replace(job, checkpoint=None), study.days)
        return Baseline.of(prepared, problem, pipeline.least_cost(prepared, problem))
    # A queue's projects stay firm, which the study of its plan does not say.
    nothing = _request(prepared.inputs, "", 0.0, prepared.inputs.periods[0])
    again = Baseline.of(
        *InterconnectionStudy(Baseline(plan), study, nothing, job, steps).least_cost()
    )
    tables = {**again.plan.tables, "queue": plan.tables["queue"]}
    return replace(again, plan=replace(again.plan, tables=tables))


def _finished(plan: Plan) -> Plan:
    if plan.status in STOPPED:
        raise NoPlanError("The run was stopped before the load's cost was known.", plan.status)
    return plan


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Solved buses first, and then the soonest and cheapest."""
    return table.sort_values(["estimate", "firm_from_year", "added_cost_usd"], kind="stable")
