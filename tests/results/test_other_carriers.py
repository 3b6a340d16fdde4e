"""The result tables beside fuel, heat, curves and commitment, against answers worked by hand."""

import pandas as pd
import pypsa
import pytest
from model.tiny import island, near, network, plain_optimize, plant, series

import pypsa_largeloads as ll
from pypsa_largeloads import Plan, open_plan
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model import solution


def planned(n):
    assert plain_optimize(n) == "optimal"
    return Plan.from_network(n)


def dated_network():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2025-01-01", periods=2, freq="h"))
    n.investment_periods = [2025, 2026]
    return n


def by(table, key, column):
    return table.groupby(key)[column].sum(min_count=1).to_dict()


def test_tables_keep_electricity_apart():
    n = network()
    n.snapshot_weightings["objective"] = 2.0
    island(n, "a", load=100)
    n.add("Bus", ["fuel", "heat", "air"], carrier=["gas", "heat", "co2"])
    plant(n, "well", "fuel", "gas", p_nom=1000, marginal_cost=10)
    plant(n, "turbine", "a", "gas", p_nom=200_000, sign=1e-3, marginal_cost=0.05)
    buses = {"bus0": "fuel", "bus1": "heat", "bus2": "a", "bus3": "air"}
    rates = {"efficiency": 0.3, "efficiency2": 0.4, "efficiency3": 0.2}
    n.add("Link", "chp", carrier="chp", p_nom=100, **buses, **rates)
    n.add("Process", "boiler", bus0="fuel", bus1="heat", rate0=-2, rate1=1, p_nom=5)
    n.add("Store", "air", bus="air", e_nom=1e6)
    n.add("Load", "radiators", bus="heat", p_set=50)
    plant(n, "cold", "heat", "load shedding", p_nom=1e3, marginal_cost=100)
    plan = planned(n)

    assert by(plan.capacity, "carrier", "mw")["gas (not a plant)"] == 1000
    energy = plan.energy.set_index("carrier")
    assert energy["mwh"][["gas", "gas (not a plant)", "chp"]].tolist() == near([60, 110, 70])
    assert energy["net_electric_mwh"][["gas", "chp", "process"]].tolist() == near([60, 40, 0])
    assert energy["capacity_factor"]["gas"] == near(0.3)
    assert by(plan.unserved, "sector", "mwh") == near({"base": 0, "heat": 15})
    assert plan.summary["unserved_mwh"] == near({"2025": 0})
    assert plan.electric("demand")["mwh"].tolist() == [100]
    assert by(plan.costs, "kind", "usd") == near({"operation": 2 * 4100, "unserved": 2 * 1500})
    # Power costs 50 and heat 100 USD/MWh, and money counts each step twice.
    rents = {"chp": 2 * (3000 + 2000 - 1000), "boiler": 2 * (500 - 100)}
    assert by(plan.congestion, "name", "rent_usd") == near(rents)
    assert by(plan.congestion, "name", "hours_congested") == {"chp": 1, "boiler": 1}


def test_a_fixed_split_pays_the_prices_of_its_buses(tmp_path):
    n = network(steps=2)
    island(n, "a", load=1, dear=[10, 30])
    island(n, "b", load=1, dear=50)
    place = {"regions": {"r": ["a", "b"]}, "mw": {"r": 10}, "split": "fixed"}
    ll.add_large_load(n, "free", **place)
    ll.add_large_load(n, "limited", **place, bus_limit_mw={"a": 4})
    ll.allow_unserved(n, 1000)
    plan = planned(n)
    expected = {"base": 35, "free": 20, "limited": 0.4 * 20 + 0.6 * 50}
    assert by(plan.demand, "sector", "usd_per_mwh") == near(expected)
    plan.save(tmp_path)
    assert open_plan(tmp_path).demand["electric"].tolist() == [True] * 3


def test_costs_of_starts_curves_and_upkeep_and_no_prices_with_integers():
    n = dated_network()
    ll.set_discounting(n, 0.25, 2025)
    island(n, "a", load=[0, 10])
    starts = {"committable": True, "p_min_pu": 0.5, "start_up_cost": 8, "up_time_before": 0}
    plant(n, "coal", "a", p_nom=10, marginal_cost=3, **starts)
    island(n, "b", load=10)
    plant(n, "curved", "b", p_nom=10, marginal_cost={0.0: 0.0, 0.5: 1.0, 1.0: 3.0})
    island(n, "c", load=10)
    plant(n, "new", "c", p_nom_extendable=True, capital_cost=6, fom_cost=1)
    island(n, "d", load=10)
    plant(n, "scale", "d", p_nom_extendable=True, capital_cost={0.0: 0.0, 5.0: 1.0, 20.0: 2.0})
    ll.require_peak_capacity(n, {2026: 5})
    plan = planned(n)
    second = plan.costs[plan.costs["year"] == 2026]
    operation = 0.8 * (30 + 2 * 20 + 8)
    expected = {"operation": operation, "capital": 0.8 * (60 + 15), "fixed_om": 0.8 * 10}
    assert by(second, "kind", "discounted_usd") == near(expected)
    assert "other" not in set(plan.costs["kind"])
    assert plan.demand["usd_per_mwh"].isna().all()
    assert plan.prices["mean_usd_per_mwh"].isna().all()
    assert plan.tables["shadow_prices"]["price"].isna().all()
    assert plan.network.buses_t.marginal_price.isna().all(axis=None)


def test_plants_with_efficiency_curves():
    n = dated_network()
    island(n, "a", load=10, dear=100)
    n.add("Bus", "fuel", carrier="gas")
    plant(n, "well", "fuel", p_nom=100, marginal_cost=1)
    curve = {0.0: 0.5, 0.5: 0.5, 1.0: 0.4}
    n.add("Link", "ct", bus0="fuel", bus1="a", efficiency=curve, p_nom=20)
    n.add("Carrier", "coal", co2_emissions=0.3)
    plant(n, "coal", "a", p_nom=1, efficiency=curve)
    ll.require_clean_share(n, 0.25, technologies=["dear"])
    plan = planned(n)
    # The Link's 6.5 MW are halfway between 5 MW from 10 of gas and 8 MW from 20.
    assert n.generators_t.p["well"].sum() == near(4 * 15)
    assert plan.emissions.query("carrier == 'coal'")["tonnes"].tolist() == near([2 * 0.3 / 0.4] * 2)
    assert set(plan.summary["emissions_tonnes"].values()) == {None}


def test_a_factor_on_a_link_is_not_silently_ignored():
    n = network()
    island(n, "a", load=10)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Carrier", "turbine", co2_emissions=0.2)
    plant(n, "well", "fuel", p_nom=100, marginal_cost=series(n, 1))
    n.add("Link", "ct", bus0="fuel", bus1="a", carrier="turbine", p_nom=100)
    plain_optimize(n)
    with pytest.warns(LargeLoadsWarning, match="CO2 of Link:ct is not counted"):
        solution.emissions(n)
