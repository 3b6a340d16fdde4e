"""A fixed plan's dispatch on a few real days, as a plain network."""

import contextlib
from functools import partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.templates import Builder
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid.solved_flows import post_process
from pypsa_largeloads.model.operation import transit
from pypsa_largeloads.results.network.plain_network import plain_network
from pypsa_largeloads.results.network.vintages import shrink
from pypsa_largeloads.solver.days.runner import Request, Runner
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.executor import day_workers


def dispatched_network(fixed: FixedPlan, year: int, days: Days, threads: int) -> pypsa.Network:
    """Each day at least cost, without the limits on a whole year. A site's orders are one unit."""
    # A user's function may single out any period, so it must see them all.
    years = fixed.inputs.periods if fixed.inputs.extra_functionality else [year]
    part = Builder(partial(fixed.network, years), fixed.model).in_full(days)
    n, split = part.n, part.split
    x = np.zeros(len(split.lp.cost))
    x[split.master_columns] = plan = fixed.linking_variables(part).values(fixed.plan)
    free = np.zeros(len(split.limits.most))
    requests = [Request((k,), plan[day.linking], free) for k, day in enumerate(split.days)]
    with contextlib.closing(day_workers(split.parametrics, threads)) as workers:
        for batch in Runner(split, workers).run(DayWorker.dispatch, requests, 0.0):
            for request, solved in batch:
                if solved is None:
                    raise NoPlanError(
                        f"In {year}, a real day cannot be run within the study's rules. "
                        "`largeloads stress` shows which, and why."
                    )
                day = split.days[request.group[0]]
                x[day.columns] = solved.x * day.block.unit
    part.built.assign(x[: len(part.built.column_labels)], None, "optimal")
    n.optimize.assign_solution()
    transit.delay_outputs(n)
    post_process(n)
    in_service = solution.capacity_in_service(n)
    plain = plain_network(n, Horizon.of(n), in_service, _as_orders(n, year, in_service))
    return plain.copy(investment_periods=[year]) if len(years) > 1 else plain


def _as_orders(n: pypsa.Network, year: int, in_service: pd.DataFrame) -> pd.DataFrame:
    """What each site has gained by a year. A plant that has partly closed is made smaller."""
    table = assets.table(n).query("not extendable")
    rows = in_service.query("year == @year")
    gain = rows["mw"] - (rows["component"] + ":" + rows["name"]).map(table["existing_mw"])
    closing = rows[(gain < 0) & ~rows["component"].isin(assets.PASSIVE)]
    for component, own in closing.groupby("component"):
        left = own.set_index("name")["mw"]
        shrink(n.components[component].static, assets.SIZED[str(component)][0], left)
    orders = rows.assign(mw=gain)[gain > solution.SMALLEST_ORDER_MW]
    return orders.assign(service_year=year, lifetime_years=1, capital_usd=0.0, discounted_usd=0.0)
