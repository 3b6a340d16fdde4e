"""Emissions, policies and build limits, against answers worked by hand."""

import pytest
from model.tiny import (
    capacity,
    cost,
    island,
    near,
    network,
    offer,
    ordered,
    plant,
    series,
    shadow_prices,
    solved,
)

import pypsa_largeloads as ll
from pypsa_largeloads.errors import InfeasibleError, LargeLoadsWarning
from pypsa_largeloads.model import solution


def coal_and_gas():
    """1,000 MWh a year on two days. Coal: 10 USD and 1 t a MWh. Gas: 30 USD and 0.5 t."""
    n = network((2025, 2026), steps=2, weight=[40, 60])
    island(n, "a", load=10)
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.4, 0.25])
    plant(n, "coal", "a", p_nom=10, marginal_cost=10, efficiency=0.4)
    plant(n, "gas", "a", p_nom=10, marginal_cost=30, efficiency=series(n, 0.5))
    ll.set_days(n, 1)
    ll.set_discounting(n, 0.25, 2025)
    return n


def emitted(n):
    return solution.emissions(n).set_index(["year", "carrier"])["tonnes"].to_dict()


def test_co2_price_and_annual_energy_limits():
    n = coal_and_gas()
    n.generators["annual_max_mwh"] = [900.0, 600.0]
    ll.set_co2_price(n, {2025: 20, 2026: 60})
    # Gas overtakes coal at 40 USD a tonne.
    first, second = 900 * (10 + 20) + 100 * (30 + 10), 400 * (10 + 60) + 600 * (30 + 30)
    assert solved(n, benders=True) == near(first + 0.8 * second)
    assert cost(n, "co2") == near({2025: 950 * 20, 2026: 700 * 60})
    assert emitted(n) == near(
        {(2025, "coal"): 900, (2025, "gas"): 50, (2026, "coal"): 400, (2026, "gas"): 300}
    )


def test_co2_cap():
    n = coal_and_gas()
    ll.set_co2_cap(n, {2026: 700})
    # 600 MWh go from coal to gas, each for 20 USD and half a tonne.
    assert solved(n, benders=True) == near(10_000 + 0.8 * (10_000 + 600 * 20))
    assert shadow_prices(n, "co2_cap") == near({2026: 40})


def test_emissions_are_those_that_pypsa_limits():
    n = network(steps=2, hours=3)
    island(n, "a", load=10, dear=100)
    n.add("Carrier", ["gas", "oil", "peat"], co2_emissions=[0.2, 0.3, 0.4])
    plant(n, "gas", "a", p_nom=10, marginal_cost=50, efficiency=0.5)
    n.add("Store", "oil", bus="a", carrier="oil", e_nom=10, e_initial=10)
    n.add(
        "StorageUnit", "peat", bus="a", carrier="peat", p_nom=20, state_of_charge_initial=10,
        efficiency_dispatch=0.8,
    )  # fmt: skip
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=11)
    # The stocks give 18 MWh for 7 t, and the other 4 t give 10 MWh of gas.
    assert solved(n) == near(10 * 50 + 32 * 100)
    assert emitted(n) == near({(2025, "gas"): 4, (2025, "oil"): 3, (2025, "peat"): 4})


def test_a_cap_below_must_run_output_is_explained():
    n = coal_and_gas()
    n.generators.loc["coal", "p_min_pu"] = 0.6
    ll.set_co2_cap(n, {2025: 600, 2026: 599})
    with pytest.raises(InfeasibleError, match="cap of 2026 is 599 t, .* emit 600 t"):
        solved(n)


def test_a_policy_on_co2_says_when_nothing_emits():
    n = coal_and_gas()
    n.carriers["co2_emissions"] = 0.0
    n.carriers["co2_stated"] = 1
    ll.set_co2_cap(n, 0)
    ll.set_co2_price(n, 50)
    with pytest.warns(LargeLoadsWarning, match="nothing emits") as caught:
        assert solved(n) == near(18_000)
    assert sum(w.category is LargeLoadsWarning for w in caught) == 2
    assert solution.emissions(n).empty
    assert solution.shadow_prices(n).empty


def test_clean_share():
    n = coal_and_gas()
    plant(n, "wind", "a", p_nom=100, marginal_cost=25)
    ll.add_large_load(n, "data", regions={"r": "a"}, mw={"r": 2})
    ll.require_clean_share(n, {2026: 0.75}, technologies=["wind"])
    # Of 1,200 MWh, wind serves the 200 that coal cannot in 2025, and 900 in 2026.
    assert solved(n, benders=True) == near(1000 * 10 + 200 * 25 + 0.8 * (300 * 10 + 900 * 25))
    assert shadow_prices(n, "clean_share") == near({2026: 15})


def test_only_clean_power_that_serves_demand_counts():
    n = network()
    island(n, "a", load=10)
    n.add("Bus", "pipeline", carrier="methane")
    plant(n, "well", "pipeline", p_nom=100, marginal_cost=1)
    n.add("Link", "turbine", bus0="pipeline", bus1="a", p_nom=100, efficiency=0.5)
    plant(n, "solar", "a", p_nom=2)
    island(n, "remote")
    plant(n, "wind", "remote", p_nom=50, p_min_pu=1)
    ll.allow_unserved(n, 1000)
    ll.allow_spill(n, 0)
    ll.require_clean_share(n, 0.5, technologies=["wind", "solar"])
    # The spilled wind earns nothing, nor does unserved demand: 2 MW of solar allow 2 of gas.
    assert solved(n) == near(4 * 1 + 6 * 1000)


def test_build_limit_per_year():
    n = network((2025, 2026, 2027))
    island(n, "a", load=[0, 30, 30], dear=100)
    plant(n, "gas 1", "a", "gas")
    plant(n, "gas 2", "a", "gas", p_nom=2, p_nom_extendable=True, capital_cost=1)
    # This one is closed to save its cost, which must not free any turbines.
    plant(n, "gas 3", "a", "gas", p_nom=50, p_max_pu=0, p_nom_extendable=True, capital_cost=1)
    offer(n, "gas", lead=1, capital=20)
    ll.set_discounting(n, 0.25, 2025, capital="overnight")
    ll.limit_builds(n, "gas", mw_per_year=8)
    # 2025's 8 MW go to the cheaper "gas 2". Then 10 and 18 MW serve.
    expected = (2 + 50) + 0.8 * (10 + 8 * 20 + 20 * 100) + 0.64 * (10 + 12 * 100)
    assert solved(n, benders=True) == near(expected)
    assert ordered(n) == near({("gas 2", 2025): 8, ("gas 1", 2026): 8})
    # In USD of the order's year: the dear plant's cost in the years of service, less its own.
    prices = {2025: 99 * (0.8 + 0.64), 2026: 100 * 0.8 - 20, 2027: 0}
    assert shadow_prices(n, "build_limit_per_year", "gas") == near(prices)


def test_build_limit_per_site():
    n = network((2025, 2026))
    for bus in ("a", "b"):
        island(n, bus, load=30, dear=100)
        plant(n, f"{bus} wind", bus, "wind", p_nom=5)
    plant(n, "a hill", "a", "wind", p_nom_extendable=True, p_nom_max=3, capital_cost=1)
    island(n, "c", load=30, dear=100)
    island(n, "source", dear=0)
    n.add("Line", "tie", bus0="source", bus1="c", x=1, s_nom=5)
    for technology in ("wind", "line"):
        offer(n, technology, lead=0, capital=20)
    ll.set_discounting(n, 0.25, 2024, capital="overnight")
    ll.limit_builds(n, "wind", mw_per_site={"a": 10})
    ll.limit_builds(n, "line", mw_per_site=4)
    # In USD of 2025, a cost in both years counts 1.8 times.
    at_a = 7 * 20 + 1.8 * (3 + 15 * 100)
    assert solved(n, benders=True) == near(0.8 * (at_a + 25 * 20 + 4 * 20 + 1.8 * 21 * 100))
    assert capacity(n, "a wind") == near([12, 12])
    assert shadow_prices(n, "build_limit_per_site", "wind at a") == near({2025: 180 - 20})
    assert shadow_prices(n, "build_limit_per_site", "line at tie") == near({2025: 180 - 20})
