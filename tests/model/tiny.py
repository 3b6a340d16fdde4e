"""Networks small enough to solve by hand.

Building a model takes far longer than solving one, so a test often puts several cases on one
network, each on an island of its own.
"""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_largeloads as ll
from pypsa_largeloads import optimize
from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import settings


def network(periods=(2025,), steps=1, *, hours=1.0, weight=None):
    """Each step lasts `hours`, and stands for `weight` hours of the year."""
    n = pypsa.Network()
    n.set_snapshots(range(steps))
    n.investment_periods = list(periods)
    weights = np.resize(hours if weight is None else weight, len(n.snapshots)).astype(float)
    n.snapshot_weightings[["objective", "generators"]] = np.column_stack([weights, weights])
    n.snapshot_weightings["stores"] = float(hours)
    return n


def series(n, values):
    """`values`, repeated over the snapshots."""
    return pd.Series(np.resize(values, len(n.snapshots)).astype(float), n.snapshots)


def island(n, bus, load=None, dear=None):
    """A bus with a load, and with a plant "<bus> dear" of 1,000 MW at the price `dear`."""
    n.add("Bus", bus)
    if load is not None:
        n.add("Load", bus, bus=bus, p_set=series(n, load))
    if dear is not None:
        plant(n, f"{bus} dear", bus, "dear", p_nom=1000, marginal_cost=series(n, dear))


def plant(n, name, bus, carrier=None, **attributes):
    n.add("Generator", name, bus=bus, carrier=carrier or name, **attributes)


def offer(n, technology, *, lead, capital, fixed_om=None, lifetime=None, **limits):
    """Capital is paid at once, unless the network says otherwise."""
    if not settings.read(n, "capital"):
        ll.set_discounting(n, capital="overnight")
    ll.set_lead_times(n, {technology: lead})
    ll.set_costs(
        n,
        technology,
        capital_usd_per_mw=capital,
        fixed_om_usd_per_mw_year=fixed_om,
        lifetime_years=lifetime,
    )
    ll.allow_orders(n, technology, **limits)


QUIETLY = {"io_api": "direct", "log_to_console": False}


def plain_optimize(n, extra_functionality=ll.extra_functionality, **options):
    """PyPSA's own solve. Returns its termination condition."""
    options = {**QUIETLY, "multi_investment_periods": True, **options}
    return n.optimize(
        extra_functionality=extra_functionality, include_objective_constant=False, **options
    )[1]


def solved(n, *, benders=False, **options):
    """The optimal cost, once the cost table is seen to account for all of it.

    With `benders`, the model is first solved by decomposition, which must give the same cost
    and shadow prices.
    """
    if benders:
        outcome = optimize(n, method="benders", gap=1e-7, workers=1)
        assert (outcome.method, outcome.status) == ("benders", "optimal")
        prices = solution.shadow_prices(n)["price"].tolist()
        assert n.optimize.solve_model(**QUIETLY)[1] == "optimal"
        assert outcome.total_cost_usd == near(n.objective)
        assert prices == pytest.approx(solution.shadow_prices(n)["price"].tolist(), 1e-3, 1e-3)
    else:
        assert plain_optimize(n, **options) == "optimal"
    costs = solution.costs(n)
    assert costs.loc[costs["kind"] != "other", "discounted_usd"].sum() == near(n.objective)
    return n.objective


def near(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-5)


def ordered(n):
    """MW by (name, order year)."""
    return solution.orders(n).set_index(["name", "order_year"])["mw"].to_dict()


def capacity(n, name):
    """MW in service by period."""
    table = solution.capacity_in_service(n)
    return table.loc[table["name"] == name, "mw"].tolist()


def cost(n, kind, column="usd"):
    """USD of one kind by year."""
    table = solution.costs(n)
    return table[(table["kind"] == kind) & (table[column] != 0)].set_index("year")[column].to_dict()


def output(n, name):
    return n.generators_t.p[name].tolist()


def flow(n, name):
    return n.links_t.p0[name].tolist()


def shadow_prices(n, limit, name=""):
    """The price of one limit by year."""
    table = solution.shadow_prices(n)
    rows = table[(table["limit"] == limit) & (table["name"] == name)]
    return rows.set_index("year")["price"].to_dict()
