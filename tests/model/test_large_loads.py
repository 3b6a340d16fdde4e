"""Regional large loads, unserved demand and spill, against answers worked by hand."""

import pandas as pd
import pytest
from model.tiny import cost, flow, island, near, network, output, plant, series, solved

import pypsa_largeloads as ll


def test_a_region_shares_its_load_between_buses():
    n = network((2025, 2026), steps=2)
    island(n, "a", dear=[1, 9])
    island(n, "b", dear=[5, 2])
    both = {"regions": {"r": ["a", "b"]}, "mw": {"r": {2025: 10, 2026: 20}}}
    ll.add_large_load(n, "hourly", **both, split="hourly")
    ll.add_large_load(n, "fixed", **both, split="fixed")
    ll.add_large_load(n, "limited", **both, split="hourly", bus_limit_mw={"a": 4})
    ll.add_large_load(n, "shaped", **both, split="fixed", profile=pd.Series([1.0, 0.25]))
    overlapping = {"regions": {"r": ["a", "b"], "s": ["a", "b"]}, "mw": {"r": 3, "s": 3}}
    ll.add_large_load(n, "shared", **overlapping, split="hourly", bus_limit_mw=4)
    # The two years have 30 MW together.
    assert solved(n, benders=True) == near(
        30 * (1 + 2)  # hourly: the cheaper bus in each hour
        + 30 * (5 + 2)  # fixed: b is cheaper over the day
        + (8 * 1 + 22 * 5 + 30 * 2)  # limited: a takes 4 MW of each first hour
        + 30 * (1 + 0.25 * 9)  # shaped: now a is cheaper, 3.25 against 5.5
        + 2 * (4 * 1 + 2 * 5 + 4 * 2 + 2 * 9)  # shared: 4 MW at a bus, for both regions
    )
    assert flow(n, "hourly: r from a") == near([10, 0, 20, 0])
    assert flow(n, "fixed: r from b") == near([10, 10, 20, 20])
    assert flow(n, "shaped: r from a") == near([10, 2.5, 20, 5])


def test_the_cheapest_demand_goes_unserved_first():
    n = network(steps=3, weight=2)
    island(n, "a", load=10)
    plant(n, "gas", "a", p_nom=20, p_max_pu=series(n, [1, 0.8, 0.2]))
    ll.add_large_load(n, "mining", regions={"r": "a"}, mw={"r": 5})
    ll.allow_unserved(n, 1000, by_sector={"mining": 100})
    ll.add_large_load(n, "later", regions={"r": "a"}, mw={"r": 5})
    # 0, 4 and 16 MW are short, and mining bears up to 5.
    assert solved(n) == near(2 * (9 * 100 + 11 * 1000))
    assert output(n, "unserved mining: r") == near([0, 4, 5])
    assert cost(n, "unserved") == near({2025: n.objective})


@pytest.mark.parametrize("bounded", [True, False])
def test_limits_on_unserved_and_spilled_power(bounded):
    n = network()
    # Unserved power at "small" could stand in for a dear plant across a link that doubles it.
    island(n, "small", load=1)
    island(n, "large", load=10)
    n.add("Link", "gain", bus0="small", bus1="large", p_nom=100, efficiency=2)
    # Wind must run, and half of what is sent to "sink" is lost on the way.
    island(n, "windy", load=2)
    plant(n, "wind", "windy", p_nom=10, p_min_pu=1, marginal_cost=3)
    island(n, "sink")
    plant(n, "idle", "sink")
    n.add("Link", "loss", bus0="windy", bus1="sink", p_nom=100, efficiency=0.5)
    ll.allow_unserved(n, 1000, bounded=bounded)
    ll.allow_spill(n, 50, bounded=bounded)
    unserved, spilled = (11, 8) if bounded else (1 + 5, 4)
    assert solved(n, benders=True) == near(unserved * 1000 + spilled * 50 + 10 * 3)
    assert cost(n, "spill") == near({2025: spilled * 50})


def test_spill_spares_a_plant_that_can_consume_and_an_inactive_shedder_spares_the_others():
    n = network(steps=2)
    island(n, "a", load=[5, -5])
    plant(n, "tie", "a", p_nom=10, p_min_pu=series(n, [0, -1]), marginal_cost=[3.0, 1.0])
    ll.allow_unserved(n, 1)
    n.generators.loc["unserved a", "active"] = False
    plant(n, "zero", "a", p_nom=0)
    ll.allow_spill(n, 50)
    assert solved(n) == near(5 * 3 - 5 * 1)
