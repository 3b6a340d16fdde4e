"""A model that earns without bound is called unbounded by every method, and no other is."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from random_grid import decompose, split_of

import pypsa_largeloads as ll
from pypsa_largeloads.solver.benders import method
from pypsa_largeloads.solver.benders.method import Benders
from pypsa_largeloads.solver.interior_point.method import InteriorPoint

SUBSIDISED = {"panels": {"p_nom_extendable": True, "capital_cost": -5}}
PANELS = {"p_nom_extendable": True, "capital_cost": 5}
# It pays 50 USD for each MWh that it takes.
BUYER = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": 50}
ENDLESS = {
    "a subsidy above the cost": SUBSIDISED,
    "exports that can grow": {"panels": PANELS, "buyer": BUYER | PANELS},
    "no limit within a day": {
        "paid": {"p_nom": np.inf, "marginal_cost": -10},
        "sink": {"p_nom": np.inf, "sign": -1},
    },
}
COMMITTED = {"committable": True, "p_min_pu": 0.2}


def town(plants, load=(100, 120, 90, 80), **engine):
    n = pypsa.Network()
    n.set_snapshots(pd.MultiIndex.from_product([[2030], range(4)]))
    n.investment_periods = [2030]
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=list(load))
    n.add("Generator", "engine", bus="a", carrier="oil", p_nom=200, marginal_cost=100, **engine)
    for name, attributes in plants.items():
        n.add("Generator", name, bus="a", carrier=name, **attributes)
    ll.set_days(n, 2)
    return n


@pytest.mark.parametrize("plants", ENDLESS.values(), ids=ENDLESS)
def test_the_decompositions_prove_it(plants):
    parts = split_of(town(plants))[1]
    for kind in (Benders, InteriorPoint):
        with pytest.raises(ll.InputError, match="no lower limit"):
            decompose(parts, method=kind)


def test_a_credit_on_output_that_demand_limits_is_not_mistaken_for_it(monkeypatch):
    """By the first cuts every MW earns the credit, so the master starts without a bound."""
    verdicts, prove = [], method.earns_without_bound
    monkeypatch.setattr(method, "earns_without_bound", lambda s: verdicts.append(prove(s)))
    parts = split_of(town({"panels": PANELS | {"marginal_cost": -50}}))[1]
    cost = decompose(parts, gap=1e-7, method=Benders)[1]
    assert cost == pytest.approx(5 * 120 - 50 * (100 + 120 + 90 + 80))
    assert verdicts and not any(verdicts)


def test_with_unit_commitment_it_is_not_called_infeasible():
    with pytest.raises(ll.InputError, match="no lower limit"):
        ll.optimize(town(SUBSIDISED, **COMMITTED), method="whole")


def test_a_load_below_the_least_output_is_named_though_the_relaxation_is_unbounded():
    """The engine gives 0 or at least 40 MW, and the panels nothing, so 10 MW cannot be met."""
    dark = {"panels": SUBSIDISED["panels"] | {"p_max_pu": 0}}
    with pytest.raises(ll.InfeasibleError, match=r"up to 10\.0 MW of demand cannot be served"):
        ll.optimize(town(dark, load=(10, 120, 90, 80), **COMMITTED), method="whole")
