"""Run a plan over every hour of the year, which its few days stood for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.by_scenario import in_each_scenario
from pypsa_largeloads.analysis.outages import Outages, warn_of_left_out, with_outages
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan, check_years
from pypsa_largeloads.evaluation.tables import overloads, stack, stress_tables
from pypsa_largeloads.evaluation.year import Year, full_year
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.time.treatments import carries_storage
from pypsa_largeloads.inputs.weather import with_weather
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning import rebuild
from pypsa_largeloads.planning.own_rules import check_size_of_test
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.workers.threads import check_workers


def stress(
    plan: Plan,
    *,
    years: int | Sequence[int] | None = None,
    weather: str | Path | pypsa.Network | None = None,
    derate: Mapping[str, float] | None = None,
    outages: Outages = None,
    rating_factor: float | None = None,
    network: pypsa.Network | None = None,
    data: str | Path | None = None,
    workers: int | None = None,
    progress: Callback | None = None,
) -> dict[str, pd.DataFrame]:
    """Dispatch the plan on every day of `years`, by default all. Returns the tables by name.

    See docs/stress.md.

    Parameters
    ----------
    plan : Plan
        What `solve` or `open_plan` returns.
    years : int or list of int, optional
        The periods to run. By default they are all.
    weather : pypsa.Network, str or pathlib.Path, optional
        Other time series: a network, or the path of one or of a table.
    derate : dict of str to float, optional
        The share of each technology that is on outage, from 0 to 1.
    outages : {"lines", "all"} or list of str, optional
        The branches whose loss the dispatch must withstand, one at a time and in every year. By
        default the study's `security` holds.
    rating_factor : float, optional
        The rating after an outage, over the normal one. By default it is the study's, or 1.
    network : pypsa.Network, optional
        The network that the plan was made from, if that was in memory.
    data : str or pathlib.Path, optional
        The folder to which a case's data has moved.
    workers : int, optional
        The number of threads. By default it is that of the cores.
    progress : callable, optional
        It is given a line of text as the work goes on.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables by name. Each column's name has its unit. Those of a hedged plan have a column
        `scenario`.

    Examples
    --------
    >>> tables = ll.stress(plan, years=2031, derate={"gas": 0.1})
    """
    threads = check_workers(workers)
    rebuild.check_plan(plan)
    if plan.scenarios:
        terms: dict[str, Any] = {"years": years, "weather": weather, "derate": derate}
        terms |= {"outages": outages, "rating_factor": rating_factor, "network": network}
        return in_each_scenario(
            plan, partial(stress, **terms, data=data, workers=workers), progress
        )
    planned = rebuild.rebuild_inputs(plan, data=data, network=network).inputs
    if weather is not None:
        planned = replace(
            planned.single_year or planned, extra_functionality=planned.extra_functionality
        )
    inputs = with_outages(planned, outages, rating_factor)
    chosen = check_years(inputs.periods, years)
    shares = _check_derate(plan, derate or {})
    fixed = FixedPlan(inputs if weather is None else with_weather(inputs, weather), plan, shares)
    check_size_of_test(fixed.inputs)
    parts = []
    days = full_year(fixed.inputs)
    for number in chosen:
        year = Year(fixed, number, days)
        parts.append(stress_tables(year, year.dispatch(threads, progress)))
        if inputs is not planned:
            insecure = year.dispatch(threads, progress, secure=False)
            parts[-1]["stress_overloads"] = overloads(year, insecure)
    tables = stack(parts)
    if inputs is not planned:
        warn_of_left_out(tables["stress_left_out"])
    notices.announce(_warnings(inputs, tables, fixed.chains(days)))
    return tables


def _check_derate(plan: Plan, derate: Mapping[str, float]) -> dict[str, float]:
    assets.check_known(derate, plan.tables["capacity_by_asset"]["carrier"], "technology")
    return {
        name: settings.number(share, f"The derate of {name!r}", high=1)
        for name, share in derate.items()
    }


def _warnings(inputs: Inputs, tables: Mapping[str, pd.DataFrame], chained: bool) -> Iterator[str]:
    stated = inputs.study.days.storage
    is_long = stated == "long" and carries_storage(inputs.network, inputs.study)
    if (is_long or stated in ("carry", "published")) and not chained:
        yield (
            "The plan carries stored energy over midnight, but here each day ends at the level it "
            "started with. So storage cannot save for a later day, and each day may start at the "
            "level that suits it: the shortage in sequence can be lower or higher."
        )
    for year in tables["stress"].query("days_forced > 0").itertuples():
        yield (
            f"In {year.year}, {year.days_forced} days cannot be run within the study's rules, as "
            "when must-run output has nowhere to go. What their buses lack counts as unserved, "
            "and what they cannot take as spill. The table stress_days marks them."
        )
    for limit in tables["stress_limits"].query("~kept").itertuples():
        yield (
            f"In {limit.year} the plan cannot keep {limit.limit} over the full year: it comes to "
            f"{limit.used:,.0f} against {limit.allowed:,.0f}."
        )
