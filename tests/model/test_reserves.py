"""Operating reserves, against answers worked by hand."""

import pytest
from model.tiny import cost, island, near, network, offer, ordered, plant, series, solved
from study_kit import quiet

import pypsa_largeloads as ll

pytestmark = quiet


def table(n):
    return ll.Plan.from_network(n).tables["reserves"].drop(columns="year").iloc[0].tolist()


def test_a_cheap_plant_holds_back_and_the_price_is_what_that_costs():
    n = network(steps=2, weight=[3, 1])
    island(n, "a", [80, 140], dear=50)
    plant(n, "gas", "a", p_nom=100, marginal_cost=10)
    plant(n, "wind", "a", p_nom=40, p_max_pu=series(n, [1, 0.5]))
    terms = {"mw": 5, "load_share": 0.1, "renewable_share": 0.25}
    ll.require_reserves(n, **terms, providers={"gas": 1})
    # The second step needs 5 + 14 + 5 MW, so gas runs at 76 and 44 MW are dear.
    assert solved(n) == near(3 * 400 + 760 + 44 * 50)
    assert table(n) == near([24, 0, 40 / 4, 40])

    ll.require_reserves(n, **terms, providers={"gas": 0.2}, shortfall_usd_per_mwh=100)
    # In the first step, 12 MW less wind spare 3 MW of reserve, for 40 USD each.
    assert solved(n) == near(3 * 520 + 800 + 40 * 50 + 400)
    assert cost(n, "reserve_shortfall") == near({2025: 400})
    assert table(n) == near([24, 4, (3 * 40 + 100) / 4, 100])


def test_storage_needs_the_energy_and_may_stop_charging():
    n = network(steps=2)
    island(n, "a", 0, dear=1)
    unit = {"bus": "a", "p_nom": 10, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "short", carrier="short", max_hours=1, efficiency_dispatch=0.8, **unit)
    n.add("StorageUnit", "long", carrier="long", max_hours=9, **unit)
    n.storage_units_t.p_store_set["long"] = series(n, [6, 0])
    n.storage_units_t.p_dispatch_set["long"] = series(n, [0, 6])
    n.add("Load", "sink", bus="a", p_set=6)
    providers = {"short": 1, "long": 1}
    ll.require_reserves(n, mw=30, hours=2, providers=providers, shortfall_usd_per_mwh=1)
    # The first backs 10 x 0.8 / 2 MW. The second holds its size, and then what it does not deliver.
    assert solved(n) == near(12 + (30 - 4 - 10) + (30 - 4 - 4))


def test_new_plants_links_and_committed_units_hold_what_they_could_deliver():
    n = network()
    island(n, "a", 0)
    plant(n, "new", "a")
    offer(n, "new", lead=0, capital=7)
    plant(n, "grows", "a", p_nom_extendable=True, p_nom_max=10, capital_cost=1, p_max_pu=0.5)
    plant(n, "off", "a", p_nom=100, committable=True, p_min_pu=0.5)
    n.add("Bus", "fuel", carrier="gas")
    plant(n, "well", "fuel", p_nom=1000)
    n.add("Link", "turbine", bus0="fuel", bus1="a", carrier="turbine", p_nom=50, efficiency=0.4)
    ll.require_reserves(n, mw=60)
    assert solved(n) == near(10 + 35 * 7)
    assert ordered(n) == near({("grows", 2025): 10, ("new", 2025): 35})


@pytest.mark.parametrize("split", ["hourly", "permanent"])
def test_a_large_load_holds_what_it_could_still_curtail(split):
    n = network(steps=3)
    island(n, "a", dear=[10, 500, 900])
    island(n, "b", dear=1000)
    ll.add_large_load(n, "mines", regions={"r": ["a", "b"]}, mw={"r": 100}, split=split)
    ll.allow_curtailment(n, "mines", usd_per_mwh=450, energy_share=1, depth=0.3)
    ll.require_reserves(n, mw=50, providers={"mines": 1}, shortfall_usd_per_mwh=100)
    # Curtailing saves 50 USD in the second step, which is less than the reserve is worth.
    energy = 1000 + 50_000 + (70 * 900 + 30 * 450)
    assert solved(n) == near(energy + (20 + 20 + 50) * 100)


def test_the_reserve_gives_way_before_the_cheapest_sector_is_shed_even_to_cycle_a_battery():
    n = network(steps=2)
    island(n, "a", [70, 95])
    plant(n, "gas", "a", p_nom=100, marginal_cost=20)
    unit = {"max_hours": 4, "efficiency_store": 0.8, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "battery", bus="a", carrier="battery", p_nom=10, **unit)
    ll.add_large_load(n, "mines", regions={"r": "a"}, mw={"r": 10})
    ll.allow_unserved(n, 1000, by_sector={"mines": 200})
    ll.require_reserves(n, mw=30)
    # The first step has just its reserve, but charges 6.25 MW for the 5 that the second lacks.
    # Missing reserve costs a quarter of the mines' price.
    assert solved(n) == near(20 * 186.25 + 50 * (6.25 + 25))
    assert cost(n, "unserved") == {}


def test_a_battery_gives_up_the_charge_that_would_back_the_reserve_all_day():
    n = network(steps=24)
    island(n, "a", [110, *[100] * 23])
    plant(n, "gas", "a", p_nom=100)
    n.add("StorageUnit", "battery", bus="a", p_nom=10, state_of_charge_initial=10)
    ll.allow_unserved(n, 1000)
    ll.require_reserves(n, mw=10)
    # The first hour lacks the power, and the others only the charge.
    assert solved(n) == near(250 * 10 * (1 + 23 / 24))
    assert cost(n, "unserved") == {}


def test_a_reserve_that_gives_way_is_still_built_for():
    """A MW costs 100,000 USD. Reserve that lacked only a charge would cost 91,250 a year."""
    n = network(weight=8760)
    island(n, "a", 100)
    plant(n, "gas", "a", p_nom=100)
    offer(n, "gas", lead=0, capital=1e5)
    # Neither of these has idle power that a charge could turn into more than 1 MW of reserve.
    full = {"p_nom": 100, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "flywheel", bus="a", max_hours=0.01, **full)
    n.add("Bus", "fuel", carrier="methane")
    n.add("StorageUnit", "cavern", bus="fuel", max_hours=9, **full)
    plant(n, "well", "fuel", p_nom=10, marginal_cost=1)
    n.add("Link", "turbine", bus0="fuel", bus1="a", p_nom=2, efficiency=0.5)
    ll.allow_unserved(n, 1000)
    ll.require_reserves(n, mw=10)
    assert solved(n) == near(8 * 1e5)
    assert ordered(n) == near({("gas", 2025): 8})


def test_a_small_battery_is_not_drained_to_free_a_plant_and_a_weir_still_runs():
    n = network(steps=2, hours=6)
    island(n, "a", [55, 75])
    plant(n, "gas", "a", p_nom=90, marginal_cost=1)
    n.add("StorageUnit", "battery", bus="a", p_nom=20, max_hours=0.5, cyclic_state_of_charge=True)
    n.add("StorageUnit", "weir", bus="a", p_nom=5, max_hours=0, p_min_pu=0, inflow=5.0)
    ll.allow_unserved(n, 1000)
    ll.require_reserves(n, mw=35)
    # In the second step gas holds 20 MW, and the full battery 10.
    assert solved(n) == near(6 * (50 + 70 + 5 * 250))


def test_load_is_shed_for_a_reserve_that_may_not_give_way():
    n = network()
    island(n, "a", 95)
    plant(n, "gas", "a", p_nom=100)
    ll.allow_unserved(n, 1000)
    ll.require_reserves(n, mw=10, gives_way=False)
    assert solved(n) == near(5 * 1000)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "states no requirement"),
        ({"mw": {2030: 1}}, "no value for 2025"),
        ({"mw": 1, "providers": {"deer": 1}}, "Did you mean 'dear'"),
        ({"mw": 1, "renewables": ["sun"]}, "no power plant technology 'sun'"),
        ({"load_share": 5}, "from 0 to 1"),
    ],
)
def test_a_faulty_reserve_is_refused(terms, message):
    n = network()
    island(n, "a", 1, dear=1)
    with pytest.raises(ll.InputError, match=message):
        ll.require_reserves(n, **terms)
