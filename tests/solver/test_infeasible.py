"""An infeasible model says why."""

import pandas as pd
import pypsa
import pytest

import pypsa_largeloads as ll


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


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_demand_that_nothing_can_reach(method):
    with pytest.raises(ll.InfeasibleError, match=r"In 2031, up to 25\.0 MW .*'town'.* is 2 years"):
        ll.optimize(town(125), method=method)


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_output_with_nowhere_to_go(method):
    n = town(20)
    n.generators["p_min_pu"] = 0.5
    with pytest.raises(ll.InfeasibleError, match=r"In 2031, up to 30\.0 MW that must be generated"):
        ll.optimize(n, method=method)


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_a_requirement_is_named(method):
    def fuel(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum() <= 500, name="fuel")

    # The six snapshots need 510 MWh.
    with pytest.raises(ll.InfeasibleError, match="'fuel' is missed by 10 "):
        ll.optimize(town(90), method=method, extra_functionality=fuel)
