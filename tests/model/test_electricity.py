"""Rules on networks with fuel, heat and hydrogen buses, against answers worked by hand."""

import pandas as pd
import pytest
from model.tiny import island, near, network, offer, ordered, output, plant, series, solved

import pypsa_largeloads as ll
from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import electricity
from pypsa_largeloads.model.policy import peak


def town(steps=1):
    """100 MW of load, wind at 90 USD/MWh, and gas at 10 USD/MWh on a bus of its own."""
    n = network(steps=steps)
    island(n, "a", load=100)
    n.add("Bus", ["fuel", "heat", "tank"], carrier=["gas", "heat", "hydrogen"])
    plant(n, "wind", "a", p_nom=500, marginal_cost=90)
    plant(n, "well", "fuel", "gas", p_nom=1000, marginal_cost=10)
    return n


def wire_gas_plant(n, how):
    """An island like `town`, whose gas plant gives 100 MW at an efficiency of one half."""
    fuel, heat, tank = (f"{how} {bus}" for bus in ("fuel", "heat", "tank"))
    island(n, how, load=100)
    n.add("Bus", [fuel, heat, tank], carrier=["gas", "heat", "hydrogen"])
    plant(n, f"{how} wind", how, "wind", p_nom=80, marginal_cost=90)
    plant(n, fuel, fuel, "gas", p_nom=1000, marginal_cost=10)
    plant(n, f"{how} export", how, "export", p_nom=1000, p_min_pu=-1, p_max_pu=0)
    if how == "third port":
        rates = {"efficiency": 0.1, "efficiency2": 0.5}
        n.add("Link", how, bus0=fuel, bus1=heat, bus2=how, p_nom=200, **rates)
        plant(n, "vent", heat, p_nom=100, sign=-1)
    elif how == "process":
        n.add("Process", how, bus0=fuel, bus1=how, rate0=-2, rate1=1, p_nom=100)
    elif how == "backward":
        n.add("Link", how, bus0=how, bus1=fuel, efficiency=2, p_nom=100, p_min_pu=-1, p_max_pu=0)
    elif how == "reversible":
        n.add("Link", how, bus0=fuel, bus1=how, efficiency=0.5, p_nom=200, p_min_pu=-1)
    elif how == "two steps":
        n.add("Link", "reformer", bus0=fuel, bus1=tank, efficiency=0.8, p_nom=200)
        n.add("Link", how, bus0=tank, bus1=how, efficiency=0.625, p_nom=160)
    else:
        n.add("Link", how, bus0=fuel, bus1=how, efficiency=0.5, p_nom=200)
        n.add("Link", "electrolyser", bus0=how, bus1=fuel, p_nom=10, efficiency=0.5)


WIRINGS = ["third port", "process", "backward", "reversible", "two steps", "power to gas"]


def test_a_gas_plant_counts_the_same_however_it_is_wired():
    """Each must give 20 MW, which is just what the clean share allows."""
    n = network()
    for how in WIRINGS:
        wire_gas_plant(n, how)
    plant(n, "peaker", "process", marginal_cost=500)
    offer(n, "peaker", lead=0, capital=1)
    ll.require_clean_share(n, 0.8, technologies=["wind"])
    ll.require_peak_capacity(n, {2025: 680}, credits={"wind": 0})
    solved(n)
    assert [output(n, f"{how} wind")[0] for how in WIRINGS] == near([80] * 6)
    assert ordered(n) == near({("peaker", 2025): 80})


def test_clean_fuel_is_followed_through_a_shared_pipeline():
    n = town()
    n.add("Link", "pipe", bus0="fuel", bus1="tank", p_nom=1000)
    n.add("Link", "plant", bus0="tank", bus1="a", efficiency=0.5, p_nom=200)
    plant(n, "biogas", "fuel", p_nom=60, marginal_cost=20)
    ll.require_clean_share(n, 0.8, technologies=["wind", "biogas"])
    # Gas gives 20 MW, biogas 30 and wind the rest.
    assert solved(n) == near(40 * 10 + 60 * 20 + 50 * 90)


def test_hydrogen_made_from_the_grid_is_storage_beside_a_reformer():
    n = town(steps=2)
    n.generators_t.p_max_pu["wind"] = series(n, [1, 0])
    n.add("Link", "reformer", bus0="fuel", bus1="tank", p_nom=1000)
    n.add("Link", "electrolyser", bus0="a", bus1="tank", efficiency=0.5, p_nom=1000)
    n.add("Link", "turbine", bus0="tank", bus1="a", efficiency=0.5, p_nom=1000)
    n.add("Store", "cavern", bus="tank", e_nom=1000, e_cyclic=True)
    ll.require_clean_share(n, 0.8, technologies=["wind"])
    # Gas may give 40 of the calm hour's 100 MWh. The other 60 take 240 of wind.
    assert solved(n) == near(80 * 10 + (100 + 240) * 90)


def test_heat_pumps_are_demand_and_exports_undo_no_imports():
    n = town(steps=2)
    n.add("Load", "radiators", bus="heat", p_set=150)
    n.add("Link", "heat pump", bus0="a", bus1="heat", efficiency=3, p_nom=50)
    plant(n, "tie", "a", p_nom=100, p_min_pu=-1, marginal_cost=series(n, [10, 80]))
    n.add("StorageUnit", "dam", bus="a", carrier="dam", p_nom=5, p_min_pu=0, inflow=5)
    ll.require_clean_share(n, 0.8, technologies=["wind"])
    # 60 of the 300 MWh need not be clean: 10 from the dam, which is not listed, and 50 imported.
    assert solved(n) == near(50 * 10 + 240 * 90)


def test_storage_behind_a_link_counts_at_its_discharger():
    n = town()
    n.add("Link", "charger", bus0="a", bus1="tank", carrier="cavern", p_nom=70)
    n.add("Link", "turbine", bus0="tank", bus1="a", carrier="cavern", p_nom=80, efficiency=0.5)
    n.add("Store", "cavern", bus="tank", carrier="cavern", e_nom=1000)
    plant(n, "in kilowatts", "a", sign=1e-3, p_nom=5000)
    offer(n, "wind", lead=0, capital=1)
    ll.require_peak_capacity(n, {2025: 600}, credits={"cavern": 0.5, "gas": 1})
    with pytest.warns(LargeLoadsWarning, match="credit of gas has no effect"):
        solved(n)
    assert ordered(n) == near({("wind", 2025): 75})


def test_flexibility_is_credited_at_the_sectors_peak():
    n = network(steps=2)
    island(n, "a", load=10)
    plant(n, "gas", "a", p_nom=10, marginal_cost=1)
    offer(n, "gas", lead=0, capital=1000)
    place = {"regions": {"r": "a"}, "mw": {"r": 60}}
    ll.add_large_load(n, "shaped", **place, profile=pd.Series([0.5, 1.5]))
    ll.add_large_load(n, "flat", **place)
    peak.set_sector_peak(n, "flat", pd.Series({2025: 100.0}))
    ll.allow_delay(n, "shaped", usd_per_mw_year=1, share=1)
    ll.allow_curtailment(n, "flat", usd_per_mwh=1, energy_share=1, depth=0.25, peak_credit=1)
    ll.require_peak_capacity(n, {2025: 10 + 90 + 100})
    solved(n)
    assert ordered(n) == near({("gas", 2025): 75})


def test_only_power_is_spilled_and_a_link_plants_too():
    n = town()
    n.remove("Generator", "wind")
    n.add("Link", "plant", bus0="fuel", bus1="a", efficiency=0.5, p_nom=260, p_min_pu=1)
    ll.allow_spill(n, 7)
    assert solved(n) == near(260 * 10 + 30 * 7)
    assert "spill fuel" not in n.generators.index


@pytest.mark.parametrize(
    ("carriers", "electric"),
    [
        (["power", "gas", "heat"], ["a"]),
        (["Strom", "natural_gas", "urban central heat"], ["a"]),
        (["HVDC", "low-voltage", "H2"], ["a", "b"]),
        (["north", "north", "north"], ["a", "b", "c"]),
        (["north", "south", "gas"], []),
    ],
)
def test_which_buses_are_electric(carriers, electric):
    n = network()
    n.add("Bus", ["a", "b", "c"], carrier=carriers)
    assert list(electricity.buses(n)) == electric
    if not electric:
        with pytest.raises(InputError, match="Give the electric buses the carrier AC or DC"):
            electricity.require_buses(n, "The rule")
        n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=1)
        assert list(electricity.buses(n)) == ["a", "b"]
        n.add("Line", "spur", bus0="b", bus1="c", x=0.1)
        assert list(electricity.buses(n)) == ["a", "b", "c"]
