"""Test a plan in an AC power flow, and hand any hour over as a solved case."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads.analysis.by_scenario import in_each_scenario
from pypsa_largeloads.analysis.power_flow import tables
from pypsa_largeloads.analysis.power_flow.hours import RealHours
from pypsa_largeloads.analysis.power_flow.year import YearInAc
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.evaluation.fixed_plan import check_years
from pypsa_largeloads.io.networks.grid_files import export as files
from pypsa_largeloads.io.networks.grid_files.operating_point import OperatingPoint
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning import rebuild
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.workers.threads import check_workers
from pypsa_largeloads.study.schema import FORMAT_VERSION, validate

MOST_HOURS = 200


def ac(
    plan: Plan,
    *,
    years: int | Iterable[int] | None = None,
    hours: int = 4,
    outage_hours: int = 4,
    assume: Mapping[str, Any] | None = None,
    data: str | Path | None = None,
    network: pypsa.Network | None = None,
    workers: int | None = None,
    progress: Callback | None = None,
) -> dict[str, pd.DataFrame]:
    """Solve a plan's hardest hours in AC, trip each branch, and find the support that it needs.

    See docs/ac.md.

    Parameters
    ----------
    plan : Plan
        What `solve` or `open_plan` returns. A hedged plan is tested in each scenario.
    years : int or list of int, optional
        The years to test. By default they are all.
    hours : int
        The hours of each year, taken in turn by highest load, lowest load, most wind and sun, and
        most congestion.
    outage_hours : int
        In how many of them each branch is tripped.
    assume : dict, optional
        Keys of a study's section `ac`, in place of the plan's own.
    data : str or pathlib.Path, optional
        Where a case's data has moved to.
    network : pypsa.Network, optional
        The network, if the plan was made on representative days of one in memory.
    workers : int, optional
        The number of threads. By default it is that of the cores.
    progress : callable, optional
        It is given a line of text at each step.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables `ac`, `ac_hours`, `ac_outages`, `ac_support` and `ac_margins`.

    Examples
    --------
    >>> ll.ac(plan, years=2031)["ac"]
    """
    rebuild.check_plan(plan)
    hours = settings.whole(hours, "hours", 1, MOST_HOURS)
    outage_hours = settings.whole(outage_hours, "outage_hours", 0, MOST_HOURS)
    if plan.scenarios:
        terms: dict[str, Any] = {"years": years, "hours": hours, "outage_hours": outage_hours}
        terms |= {"assume": assume, "data": data, "network": network, "workers": workers}
        return in_each_scenario(plan, partial(ac, **terms), progress)
    say = progress or (lambda _: None)
    chosen = _years_of(plan, years)
    real = _real_hours(plan, assume, data, network, workers)
    say("Finding the hardest hours")
    parts = []
    for year, hardest in real.hardest(chosen, hours).items():
        say(f"{year}: solving {len(hardest)} hours")
        grid = YearInAc()
        solved = [grid.solve(hour.point) for hour in hardest]
        intact_mvar = grid.support_mvar()
        outages = []
        for hour, found in list(zip(hardest, solved, strict=True))[:outage_hours]:
            say(f"{year}: tripping each branch at {hour.time}")
            outages.append(grid.trip_each_branch(found, real.threads).assign(hour=str(hour.time)))
        support = tables.support(intact_mvar, grid.support_mvar(), real.terms.usd_per_mvar)
        parts.append(tables.of_year(plan, year, hardest, solved, outages, support))
    joined = {name: pd.concat([part[name] for part in parts]) for name in tables.TABLES}
    joined["ac_margins"] = tables.widest_margins(joined["ac_margins"])
    return {name: normalise(table.reset_index(drop=True)) for name, table in joined.items()}


def export(
    plan: Plan,
    path: str | Path,
    *,
    year: int,
    hour: str | pd.Timestamp = "peak",
    assume: Mapping[str, Any] | None = None,
    data: str | Path | None = None,
    network: pypsa.Network | None = None,
    workers: int | None = None,
) -> OperatingPoint:
    """Write one hour of a plan as a solved power-flow case, with any support that it needs.

    Parameters
    ----------
    plan : Plan
        What `solve` or `open_plan` returns, or one scenario of a hedged plan.
    path : str or pathlib.Path
        A name that ends in `.raw` for PSS/E 33, or in `.m` for MATPOWER. Only an earlier export is
        replaced.
    year : int
        One of the plan's years.
    hour : str or pandas.Timestamp
        "peak" for the hour of the highest load, or a time in that year or in the data's.
    assume : dict, optional
        Keys of a study's section `ac`, in place of the plan's own.
    data : str or pathlib.Path, optional
        Where a case's data has moved to.
    network : pypsa.Network, optional
        The network, if the plan was made on representative days of one in memory.
    workers : int, optional
        The number of threads. By default it is that of the cores.

    Returns
    -------
    OperatingPoint
        What was written, as the tables `buses`, `branches`, `units`, `loads` and `shunts`.

    Raises
    ------
    NoPlanError
        If no reactive support lets the hour solve. Nothing is written then.

    Examples
    --------
    >>> flows = ll.export(plan, "peak_2031.raw", year=2031).branches
    """
    rebuild.check_one_scenario(plan)
    path = Path(path).expanduser()
    files.check_target(path)
    (year,) = _years_of(plan, [year])
    real = _real_hours(plan, assume, data, network, workers)
    point = real.hardest([year], 1)[year][0].point if hour == "peak" else real.at(year, str(hour))
    if (solved := YearInAc().solve(point).point) is None:
        raise NoPlanError(
            f"{point.title}: has no AC power flow, with any reactive support. The branches cannot "
            "carry these MW at any voltage within the limits. Check their x and the buses' v_nom, "
            "or plan again with a lower grid.max_line_angle_deg."
        )
    files.write_case(solved, path)
    return solved


def _years_of(plan: Plan, years: object) -> list[int]:
    return check_years([int(year) for year in plan.summary["unserved_mwh"]], years)


def _real_hours(
    plan: Plan,
    assume: Mapping[str, Any] | None,
    data: str | Path | None,
    network: pypsa.Network | None,
    workers: int | None,
) -> RealHours:
    threads = check_workers(workers)
    stated = (plan.study.ac.model_dump() if plan.study else {}) | dict(assume or {})
    terms = validate({"format_version": FORMAT_VERSION, "ac": stated}, "The assumptions").ac
    if plan.study is None or plan.study.days.source == "all":
        return RealHours(plan, None, terms, threads)
    inputs = rebuild.rebuild_inputs(plan, data=data, network=network).inputs
    return RealHours(plan, inputs, terms, threads)
