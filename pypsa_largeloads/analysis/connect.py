"""Answer for one new load: when it can be firm at a bus, and what that costs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.connections import shares
from pypsa_largeloads.analysis.connections.allocation import Range
from pypsa_largeloads.analysis.connections.desk import Desk, basis, check_study, ready_from
from pypsa_largeloads.analysis.connections.limits import in_words
from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.dispatch.year import Tell
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.inputs.data import HOURS_PER_YEAR, Inputs, LargeLoad
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import electricity, settings
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.planning.reliability import days_of_plan
from pypsa_largeloads.planning.shortage import no_worse_than
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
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
    on_step: Tell | None = None,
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
    job, hook = pipeline.job_of("connect", options)
    tell = on_step or (lambda _: None)
    size = settings.number(mw, "The MW to connect", 1e-3)
    inputs = pipeline.rebuild_inputs(plan, data=data, network=network).inputs
    check_study(inputs.study, "connect")
    if plan.study is None:
        raise InputError("connect plans again from a study. Make the plan with solve and a study.")
    first = inputs.periods[0] if year is None else settings.whole(year, "The year")
    if first > inputs.periods[-1]:
        raise InputError(f"The year {first} is after the plan's last, {inputs.periods[-1]}.")
    known = electricity.buses(inputs.network)
    named = _check_buses(known, buses)
    years = [period for period in inputs.periods if period >= first]
    table = _estimates(plan, inputs, size, years).loc[named or known]
    chosen = named or list(_ranked(table).index[: settings.whole(exact, "exact")])
    days = no_worse_than(plan, inputs, days_of_plan(inputs, plan), years) if chosen else None
    by_year = []
    orders = [pd.DataFrame(columns=["bus", *shares.ORDER])] if not chosen else []
    for bus in chosen:
        assert days is not None
        tell(f"Connecting {size:,g} MW at {bus}")
        desk = Desk(inputs, days, _request(inputs, bus, size, first), job, hook, tell)
        with notices.collect([], show=False):
            firm, limits, served = desk.answered(_answer)
        since = firm.index[firm >= size].min()
        usd = served.total_cost_usd - plan.total_cost_usd if served else np.nan
        words = in_words(limits, served or plan)["limit"].sort_index()
        table.loc[bus, ["firm_from_year", "added_cost_usd", "estimate"]] = since, usd, False
        table.loc[bus, "limit"] = words.iloc[-1] if len(words) else ""
        by_year.append(pd.DataFrame({"bus": bus, "year": years, "firm_mw": firm[years].round(6)}))
        orders.append(shares.added_orders(served or plan, plan)[shares.ORDER].assign(bus=bus))
    weights = plan.network.investment_period_weightings["objective"]
    mwh = size * HOURS_PER_YEAR * table["firm_from_year"].map(weights[::-1].cumsum())
    table = _ranked(table.assign(usd_per_mwh=table["added_cost_usd"] / mwh))
    table = table.rename_axis("bus").reset_index().assign(mw=size, **basis(inputs.study))
    columns = ["bus", "mw", "firm_from_year", "added_cost_usd", "usd_per_mwh", "estimate", "limit"]
    if table["firm_from_year"].notna().all():
        table = table.astype({"firm_from_year": int})
    tables = (
        table[[*columns, "days", "secure"]],
        pd.concat(by_year, ignore_index=True)
        if by_year
        else pd.DataFrame(columns=["bus", "year", "firm_mw"]),
        pd.concat(orders, ignore_index=True)[["bus", *shares.ORDER]],
    )
    return dict(zip(TABLES, map(normalise, tables), strict=True))


def _check_buses(known: pd.Index, buses: str | Sequence[str] | None) -> list[str]:
    names = [] if buses is None else [str(bus) for bus in np.atleast_1d(buses)]
    matcher = NameMatcher(known, "electric bus")
    if names == ["all"] and matcher.find("all") is None:
        return []
    return matcher.match_all(names, "connect")


def _request(inputs: Inputs, bus: str, mw: float, first: int) -> Requests:
    name = _SECTOR
    while name in inputs.study.large_loads:
        name += "+"
    row = {"project": name, "sector": name, "region": bus, "priority": 0.0, "refusal": ""}
    years = pd.Index(inputs.periods, name="year")
    asked = pd.DataFrame({0: mw * (years >= first)}, years)
    load = LargeLoad({bus: [bus]}, asked, asked[0])
    return Requests(pd.DataFrame([row]), asked, {name: Sector()}, {name: load})


def _answer(desk: Desk) -> tuple[pd.Series, pd.DataFrame, Plan | None]:
    """The firm MW by year, their limits, and the plan in which the load starts once it is firm."""
    asked = desk.requests.mw
    waiting, limits = desk.firm(Range(0.0 * asked, asked))
    whole = asked.where(waiting == 0, 0.0)
    served = desk.plan(whole, 0.0 * whole)[0] if whole.any(axis=None) else None
    if served and served.status in ("time_limit", "interrupted"):
        raise NoPlanError("The run was stopped before the load's cost was known.", served.status)
    return (asked - waiting)[0], limits, served


def _estimates(plan: Plan, inputs: Inputs, mw: float, years: list[int]) -> pd.DataFrame:
    """By bus, what the plan's prices say, which is right for the first MW.

    The load is taken to be firm once the bus's price stays below that of a shortage, or else once
    lines and plants can be built for it.
    """
    prices = plan.prices[plan.prices["year"].isin(years)]
    mean, top = (
        prices.pivot(index="year", columns="bus", values=f"{name}_usd_per_mwh")
        for name in ("mean", "max")
    )
    tight = (top >= 0.999 * (inputs.study.costs.unserved or np.inf)).mul(
        top.index < ready_from(inputs), axis=0
    )
    firm = (~tight)[::-1].cummin()[::-1]
    limits = plan.tables.get("shadow_prices")
    peak = pd.Series(0.0, mean.index)
    if limits is not None and inputs.study.peak.mw is None:
        stated = limits[limits["limit"] == "peak_capacity"].set_index("year")["price"]
        peak += stated.reindex(mean.index).fillna(0.0) * (
            1 + (inputs.study.peak.reserve_margin or 0)
        )
    weights = plan.network.investment_period_weightings["objective"][mean.index]
    yearly = mw * (HOURS_PER_YEAR * mean).add(peak, axis=0).mul(weights, axis=0)
    usd = yearly.where(firm).sum(min_count=1)
    return pd.DataFrame(
        {
            "firm_from_year": firm.idxmax().where(firm.any()).astype(float),
            "added_cost_usd": usd,
            "estimate": True,
            "limit": "",
        }
    )


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Solved buses first, and then the soonest and cheapest."""
    return table.sort_values(["estimate", "firm_from_year", "added_cost_usd"], kind="stable")
