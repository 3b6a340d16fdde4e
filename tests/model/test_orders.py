"""Construction lags at sites, against answers worked by hand."""

import math

import pytest
from model.tiny import (
    capacity,
    cost,
    island,
    near,
    network,
    offer,
    ordered,
    output,
    plant,
    series,
    solved,
)

import pypsa_largeloads as ll
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model import solution

YEARS = (2025, 2026, 2027, 2028)


def test_generators_wait_for_lead_times_bans_and_limits():
    n = network(YEARS)
    for name in ("lagged", "banned", "rationed", "capped", "unpriced", "late", "far"):
        island(n, name, load=10, dear=100)
        plant(n, name, name)
    n.generators.loc["capped", ["p_nom", "p_nom_max"]] = 2.0, 6.0
    rising = {2025: 10, 2026: 11, 2027: 12, 2028: 13}
    offer(n, "lagged", lead=2, capital=rising)
    offer(n, "banned", lead=1, capital=rising, first_order_year=2027)
    offer(n, "rationed", lead=1, capital=rising, max_order_mw=4)
    offer(n, "capped", lead=0, capital=rising)
    offer(n, "unpriced", lead=0, capital={2027: 12})
    offer(n, "late", lead=4, capital=0)
    offer(n, "far", lead=0, capital=rising, cost_factor={"far": 3})
    # Each island pays for its orders, and 100 for each MW-year that the dear plant must serve.
    assert solved(n, benders=True) == near(
        (10 * 10 + 20 * 100)  # lagged: waits 2025 and 2026
        + (10 * 12 + 30 * 100)  # banned: serves 2028 only
        + (4 * 10 + 4 * 11 + 2 * 12 + (10 + 6 + 2) * 100)  # rationed
        + (4 * 10 + 16 * 100)  # capped: 6 MW in all
        + (10 * 12 + 20 * 100)  # unpriced before 2027
        + 40 * 100  # late: would never serve
        + 3 * 10 * 10  # far
    )
    assert ordered(n) == near(
        {
            ("lagged", 2025): 10,
            ("banned", 2027): 10,
            ("rationed", 2025): 4,
            ("rationed", 2026): 4,
            ("rationed", 2027): 2,
            ("capped", 2025): 4,
            ("unpriced", 2027): 10,
            ("far", 2025): 10,
        }
    )
    assert capacity(n, "rationed") == near([0, 4, 8, 10])
    assert solution.orders(n).set_index("name").loc["lagged", "service_year"] == 2027


def test_storage_stores_and_branches_wait_too():
    n = network((2025, 2026), steps=2)
    ll.set_days(n, 2)
    for name in ("battery", "tank"):
        island(n, name, load=[0, 8], dear=[1, 100])
    n.add(
        "StorageUnit", "battery", bus="battery", carrier="battery", max_hours=0.5,
        efficiency_store=0.8,
    )  # fmt: skip
    n.add("Store", "tank", bus="tank", carrier="tank", e_nom=3)
    island(n, "source", dear=1)
    for name in ("link", "line", "transformer"):
        island(n, name, load=10, dear=100)
    n.add("Link", "link", bus0="source", bus1="link", carrier="link", p_nom=4, efficiency=0.5)
    # Drawn against the flow, so that the lower limit is the one that must grow.
    n.add("Line", "line", bus0="line", bus1="source", x=1, s_nom=4)
    n.add("Transformer", "transformer", bus0="source", bus1="transformer", x=1, s_nom=4)
    for name in ("battery", "tank", "link", "line", "transformer"):
        offer(n, name, lead=1, capital=2)
    assert solved(n, benders=True) == near(
        (8 * 100 + 16 * 2 + 10 * 1)  # 8 MWh need 16 MW at half an hour, and 10 MWh of charging
        + (3 + 5 * 100 + 5 * 2 + 8)  # the tank holds 3 MWh, then 8
        + (2 * (4 + 8 * 100) + 16 * 2 + 2 * 20)  # half of the link's input arrives
        + 2 * (2 * (4 + 6 * 100) + 6 * 2 + 2 * 10)  # line and transformer
    )
    expected = {"battery": 16, "tank": 5, "link": 16, "line": 6, "transformer": 6}
    assert ordered(n) == near({(name, 2025): mw for name, mw in expected.items()})


def test_the_band_and_ramps_follow_new_capacity_and_a_reactance_does_not():
    n = network(steps=2)
    for name, load in (("band", [20, 5]), ("up", [0, 10]), ("down", [10, 0]), ("start", [0, 10])):
        island(n, name, load=load, dear=100)
    plant(n, "band", "band", p_min_pu=0.5, p_max_pu=0.8)
    plant(n, "up", "up", p_nom=10, ramp_limit_up=0.25)
    plant(n, "down", "down", p_nom=10, ramp_limit_down=0.5)
    plant(n, "start", "start", ramp_limit_start_up=0.5)
    for name in ("band", "up", "down", "start"):
        offer(n, name, lead=0, capital=1)
    island(n, "a", dear=1)
    island(n, "b", load=90, dear=100)
    island(n, "c")
    ends = {"bus0": ["a", "a", "c"], "bus1": ["b", "c", "b"]}
    n.add("Line", ["ab", "ac", "cb"], **ends, x=1, s_nom=[10, 100, 100])
    offer(n, "line", lead=0, capital=1, assets=["ab"])
    ll.set_reconductoring(n, math.inf)
    # band: the 5 MW of the night allow 10 MW of plant, which gives 8 of the day's 20.
    # up and down: a swing of 10 MW takes 40 MW and 20 MW of plant.
    # start: a start-up limit does not bind a plant without unit commitment.
    # ab: two thirds of the 90 MW take the direct line, however large it becomes.
    assert solved(n) == near((10 + 12 * 100) + 30 + 10 + 10 + (2 * 90 + 50))
    assert n.lines_t.p0.iloc[0].tolist() == near([60, 30, 30])
    assert output(n, "band") == near([8, 5])


def test_periods_five_years_apart():
    n = network((2025, 2030))
    island(n, "a", load=10, dear=100)
    plant(n, "gas", "a")
    ll.set_discounting(n, 0.1, 2025, capital="overnight")
    offer(n, "gas", lead=3, capital={2025: 90, 2026: 40, 2027: 60, 2028: 1}, fixed_om=2)
    # 2028 is too late for 2030. The order of 2026 is the cheapest of the rest, and pays fixed
    # O&M from 2029 to 2034. The dear plant runs for the five years that 2025 stands for.
    worth = [1.1**-age for age in range(10)]
    assert solved(n) == near(1000 * sum(worth[:5]) + 400 * worth[1] + 20 * sum(worth[4:]))
    assert ordered(n) == near({("gas", 2026): 10})
    assert cost(n, "fixed_om") == near({2029: 20, 2030: 20})


def retiring_plant():
    n = network(YEARS)
    island(n, "a", load=10, dear=100)
    availability = series(n, 0.5)
    plant(
        n, "coal", "a", p_nom=12, p_nom_max=16, p_max_pu=availability, build_year=2000, lifetime=27
    )
    return n


def test_retirement_successors_and_lifetimes():
    n = retiring_plant()
    offer(n, "coal", lead=0, capital=1, fixed_om=3, cost_factor={"coal": 2})
    ll.allow_orders(n, "coal", cost_factor={"coal": 2})
    island(n, "b", load=10, dear=100)
    plant(n, "short", "b")
    offer(n, "short", lead=0, capital=1, lifetime=2)
    # The site holds 16 MW, old and new together, which give 8 MW. "short" is bought twice.
    assert solved(n) == near(16 * 2 + 4 * 16 * 3 + 4 * 2 * 100 + 2 * 10)
    assert capacity(n, "coal") == near([12, 12, 0, 0])
    assert capacity(n, "coal new") == near([4, 4, 16, 16])
    assert [ordered(n)["short", year] for year in (2025, 2027)] == near([10, 10])


def test_an_asset_is_not_mistaken_for_a_successor():
    n = retiring_plant()
    plant(n, "coal new", "a", "wind")
    with pytest.raises(InputError, match="'coal new' is needed for the successor"):
        ll.allow_orders(n, "coal")


def test_extendable_assets_obey_lead_times():
    n = network(YEARS, steps=2)
    for name in ("grows", "vintage", "late", "line"):
        island(n, name, load=10, dear=100)
    growing = {"p_nom_extendable": True, "capital_cost": 5}
    plant(n, "grows", "grows", p_nom=4, ramp_limit_up=0.5, **growing)
    plant(n, "vintage", "vintage", build_year=2028, **growing)
    plant(n, "late", "late", p_nom_min=3, **growing)
    island(n, "source", dear=0)
    n.add(
        "Line", "line", bus0="source", bus1="line", x=1, s_nom=4, s_nom_extendable=True,
        capital_cost=5,
    )  # fmt: skip
    island(n, "battery", load=[0, 10], dear=[0, 100])
    n.add(
        "StorageUnit", "battery", bus="battery", carrier="battery",
        cyclic_state_of_charge_per_period=True, **growing,
    )  # fmt: skip
    ll.set_lead_times(n, {"grows": 2, "vintage": 1, "late": 9, "line": 2, "battery": 1})
    # A year has two hours. Each MW in service pays 5 a year.
    assert solved(n, benders=True) == near(
        2 * (2 * 2 * 6 * 100 + (4 + 4 + 10 + 10) * 5)  # "grows" and the line: 4 MW until 2027
        + (3 * 2 * 10 * 100 + 10 * 5)  # "vintage" keeps its later build year
        + 4 * 2 * 10 * 100  # "late" never serves
        + (10 * 100 + 3 * 10 * 5)  # the battery misses 2025
    )
    assert ordered(n) == near(
        {("grows", 2025): 6, ("line", 2025): 6, ("vintage", 2027): 10, ("battery", 2025): 10}
    )
    assert capacity(n, "grows") == near([4, 4, 10, 10])
    assert capacity(n, "late") == near([0, 0, 0, 0])
