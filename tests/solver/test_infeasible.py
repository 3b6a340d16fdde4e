"""An infeasible model says why."""

import pandas as pd
import pypsa
import pytest
from random_grid import optimize_built

import pypsa_largeloads as ll
from pypsa_largeloads.solver.building import build_model


def town(demand_2031):
    """100 MW of gas, which takes two years to add to."""
    n = pypsa.Network()
    n.set_snapshots(pd.MultiIndex.from_product([[2030, 2031, 2032], [0, 1]]))
    n.investment_periods = [2030, 2031, 2032]
    n.add("Carrier", ["AC", "gas"])
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=[80, 90, 80, demand_2031, 80, 90])
    n.add("Generator", "plant", bus="town", carrier="gas", p_nom=100, marginal_cost=30)
    ll.set_lead_times(n, {"gas": 2})
    ll.set_costs(n, "gas", capital_usd_per_mw=1e6)
    ll.allow_orders(n, "gas")
    return n


def assert_refused(n, message, own_hook=None):
    built = build_model(n, own_hook)
    for method in ("whole", "benders"):
        with pytest.raises(ll.InfeasibleError, match=message):
            optimize_built(n, built, method=method)


def test_demand_that_nothing_can_reach():
    assert_refused(town(125), r"In 2031, up to 25\.0 MW .*'town'.* is 2 years")


def test_output_with_nowhere_to_go():
    n = town(20)
    n.generators["p_min_pu"] = 0.5
    assert_refused(n, r"In 2031, up to 30\.0 MW that must be generated")


def test_a_requirement_is_named():
    def fuel(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum() <= 500, name="fuel")

    # The six snapshots need 510 MWh.
    assert_refused(town(90), "'fuel' is missed by 10 ", fuel)
