"""Seeded small grids with lags, congestion, storage and a large load."""

from contextlib import closing
from functools import cache
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pypsa

import pypsa_largeloads as ll
from pypsa_largeloads.planning import scenario_model
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.days.split import split
from pypsa_largeloads.solver.interior_point.method import InteriorPoint
from pypsa_largeloads.solver.workers.executor import day_workers

YEARS = [2030, 2031, 2032]


def random_grid(seed, *, storage="daily", unserved=True, days=2, steps=4, gas_lead=1, paper=False):
    """`paper` pins the model, for the tests that need a solve to take a certain course."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.MultiIndex.from_product([YEARS, range(days * steps)]))
    n.investment_periods = YEARS
    hours = np.tile(np.repeat(rng.dirichlet(np.full(days, 5.0)) * 8760 / steps, steps), len(YEARS))
    n.snapshot_weightings["objective"] = n.snapshot_weightings["generators"] = hours
    buses = pd.Index([f"b{k}" for k in range(rng.integers(3, 6))])
    count = len(buses)

    def series(low, high, names):
        day = rng.uniform(low, high, (days * steps, len(names)))
        return pd.DataFrame(np.tile(day, (len(YEARS), 1)), n.snapshots, names)

    n.add("Carrier", ["AC", "gas", "wind", "battery"], co2_emissions=[0, 0.4, 0, 0])
    n.add("Bus", buses, carrier="AC")
    n.add(
        "Line",
        buses + " line",
        bus0=buses,
        bus1=np.roll(buses, 1),
        x=rng.uniform(1e-4, 5e-4, count),
        s_nom=rng.uniform(20, 80, count),
        carrier="AC",
    )
    growth = np.repeat([1.0, 1.4, 1.9], days * steps)
    n.add("Load", buses, bus=buses, p_set=series(30, 100, buses).mul(growth, axis=0))
    n.add(
        "Generator",
        buses + " gas",
        bus=buses,
        carrier="gas",
        p_nom=rng.uniform(40, 110, count) if unserved else 125.0,
        p_min_pu=0.2,
        p_max_pu=0.9,
        marginal_cost=rng.uniform(20, 80, count),
    )
    wind = series(0, 1, buses[:2] + " wind")
    n.add("Generator", wind.columns, bus=buses[:2], carrier="wind", p_min_pu=wind, p_max_pu=wind)
    n.add(
        "StorageUnit",
        buses + " battery",
        bus=buses,
        carrier="battery",
        max_hours=2,
        efficiency_store=0.9,
        efficiency_dispatch=0.9,
    )
    ll.set_lead_times(n, {"gas": gas_lead, "wind": 1, "battery": 1, "line": 2})
    for technology, price in {"gas": 9e5, "wind": 4e5, "battery": 1.5e5, "line": 3e4}.items():
        capital = price * rng.uniform(0.7, 1.3)
        ll.set_costs(n, technology, capital_usd_per_mw=capital, fixed_om_usd_per_mw_year=price / 50)
        ll.allow_orders(n, technology)
    ll.set_discounting(n, 0.05, 2030, capital="overnight" if paper else "annualised")
    ll.set_days(n, steps, storage=storage)
    demand = {"east": dict(zip(YEARS, [0, 40, 90], strict=True))}
    stays = "hourly" if paper else "permanent"
    ll.add_large_load(n, "data centres", regions={"east": buses[-2:]}, mw=demand, split=stays)
    ll.require_peak_capacity(n, {2032: 150.0 * count}, credits="nameplate" if paper else "computed")
    ll.prefer_few_orders(n, not paper)
    ll.allow_spill(n, 30)
    if unserved:
        ll.allow_unserved(n, 2000)
    return n


def yearly_gas_limit(n, snapshots):
    gas = n.model["Generator-p"].sel(name=n.generators.index[n.generators.carrier == "gas"])
    last_year = gas.isel(snapshot=n.snapshots.get_level_values(0) == 2032)
    n.model.add_constraints(last_year.sum() <= 500.0 * len(n.lines), name="gas supply")


# The seed and the options of each case.
CASES = {
    "carried over midnight": (1, {"storage": "carry"}),
    "no unserved demand": (3, {"unserved": False}),
    "a yearly limit": (4, {"storage": "published"}),
    "pinned": (8, {"paper": True}),
    "any spill": (8, {"paper": True}),
}


@cache
def shared(case):
    """A network and its model, which is built once for all tests. They may only solve it."""
    seed, options = CASES[case]
    n = random_grid(seed, **options)
    if case == "any spill":
        ll.allow_spill(n, 100, bounded=False)
    return n, build_model(n, yearly_gas_limit if case == "a yearly limit" else None)


@cache
def shared_split(case):
    n, built = shared(case)
    return split(built.lp, built.times(n))


def optimize_built(n, built, **options):
    """`ll.optimize`, on a model that is built already."""
    with mock.patch.object(scenario_model, "build_model", return_value=built):
        return ll.optimize(n, **options)


def split_of(n):
    """Building takes far longer than solving at this size, so tests solve one build many times."""
    built = build_model(n)
    return built.lp, split(built.lp, built.times(n))


def decompose(parts, gap=1e-4, report=lambda *_: None, workers=2, method=InteriorPoint, **options):
    """The solution and its cost. `workers` is a number of threads, or the workers themselves."""
    if isinstance(workers, int):
        workers = day_workers(parts.parametrics, workers)
    with closing(workers):
        found = method(parts, workers, gap, report, **options).solve()
    with closing(day_workers(parts.parametrics, 1)) as threads:
        x = found.whole(threads)[0]
    facts = {"status": found.status, "rounds": found.rounds, "lower_usd": found.proof.lower_usd}
    return SimpleNamespace(x=x, **facts), parts.lp.cost @ x
