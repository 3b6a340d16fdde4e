"""Flexible large loads, against answers worked by hand."""

import pandas as pd
from model.tiny import (
    cost,
    flow,
    island,
    near,
    network,
    offer,
    output,
    plant,
    shadow_prices,
    solved,
)

import pypsa_largeloads as ll
from pypsa_largeloads.model import solution


def sector(n, name, prices, mw=10, **options):
    """A sector of one region, on an island of its own with these prices."""
    island(n, name, dear=prices)
    ll.add_large_load(n, name, regions={"r": name}, mw={"r": mw}, **options)


def used(n, column):
    return solution.flexibility_used(n).set_index(["sector", "measure", "year"])[column].to_dict()


def test_curtailment():
    # Two days of two 12-hour steps. The first stands for one day, the second for three.
    n = network(steps=4, hours=12, weight=[12, 12, 36, 36])
    ll.set_days(n, 2)
    for name in ("budget", "depth", "hours"):
        sector(n, name, [200, 10, 100, 10])
    ll.allow_curtailment(n, "budget", usd_per_mwh=50, energy_share=0.2)
    ll.allow_curtailment(n, "depth", usd_per_mwh=50, energy_share=1, depth=0.3)
    ll.allow_curtailment(n, "hours", usd_per_mwh=50, energy_share=1, hours_per_day=6)
    firm = 10 * (12 * 210 + 36 * 110)
    # A MWh saves 150 on the first day and 50 on the second. The budget is 192 of 960 MWh.
    saved = (120 * 150 + 72 * 50) + (36 * 150 + 108 * 50) + (60 * 150 + 180 * 50)
    assert solved(n, benders=True) == near(3 * firm - saved)
    assert flow(n, "hours: r from hours") == near([5, 10, 5, 10])
    assert used(n, "mwh")["budget", "curtailment", 2025] == near(192)
    assert used(n, "most_mw")["depth", "curtailment", 2025] == near(3)
    assert sum(used(n, "usd").values()) == near((192 + 144 + 240) * 50)
    assert shadow_prices(n, "curtailment_budget", "budget") == near({2025: 50})


def test_shifting_keeps_each_days_energy():
    n = network(steps=6, hours=8)
    ll.set_days(n, 3)
    for name in ("even", "tight"):
        sector(n, name, [100, 10, 20, 1, 1, 3])
    ll.allow_shifting(n, "even", usd_per_mwh=5, share=0.4)
    ll.allow_shifting(n, "tight", usd_per_mwh=5, share=0.4, spare_share=0.1)
    # Nothing reaches the cheap second day, within which shifting does not pay.
    assert solved(n, benders=True) == near(8 * (2 * 1350 - 4 * 85 - (85 + 75)))
    assert flow(n, "even: r from even") == near([6, 14, 10, 10, 10, 10])
    assert flow(n, "tight: r from tight") == near([8, 11, 11, 10, 10, 10])


def test_moving_between_regions():
    n = network((2025, 2026), steps=2)
    ll.set_days(n, 1)
    island(n, "a", dear=[100, 10])
    island(n, "b", dear=[10, 100])
    island(n, "c", dear=0)
    island(n, "d", dear=1000)
    regions = {"a": ["a", "d"], "b": "b", "c": "c"}
    ll.add_large_load(n, "data", regions=regions, mw={"a": 10, "b": 40, "c": 0}, split="hourly")
    ll.allow_moving(n, "data", usd_per_mwh={2025: 5, 2026: 95}, share=0.2, spare_share=0.5)
    # First a sends all it may, 2 MW. Then it takes all it can, 5 MW. Region c has no site.
    assert solved(n, benders=True) == near(2 * 50 * 110 - 7 * 85)
    assert flow(n, "data: a from a") == near([8, 15, 10, 10])
    assert used(n, "usd") == near({("data", "moving", 2025): 35, ("data", "moving", 2026): 0})


def test_backup_serves_only_its_own_load():
    n = network(steps=2, weight=[876, 7884])
    ll.set_days(n, 1)
    sector(n, "small", [500, 10])
    sector(n, "idle", [500, 10], profile=pd.Series([0.2, 1.0]))
    n.add("Load", "neighbour", bus="idle", p_set=3)
    sector(n, "permit", [500, 10])
    terms = {"usd_per_mwh": 200, "co2_t_per_mwh": 0.5}
    ll.allow_backup(n, "small", share=0.4, **terms)
    ll.allow_backup(n, "idle", share=1, **terms)
    ll.allow_backup(n, "permit", share=1, hours_per_year=438, **terms)
    n.add("Carrier", "dear", co2_stated=1)
    ll.set_co2_price(n, 100)
    # Backup costs 250 with its CO2. It gives 4, 2 and 5 MW of the 25 MW of the dear step.
    assert solved(n, benders=True) == near(876 * (11 * 250 + 14 * 500) + 7884 * 33 * 10)
    assert output(n, "idle dear") == near([3, 13])
    tonnes = solution.emissions(n).set_index("carrier")["tonnes"]
    assert tonnes["small backup"] == near(876 * 4 * 0.5)
    assert shadow_prices(n, "backup_hours", "permit") == near({2025: 250})


def test_delayed_connection():
    n = network((2025, 2026, 2027), weight=10)
    growing = {2025: 10, 2026: 30, 2027: 30}
    sector(n, "share", [100, 100, 1], growing)
    sector(n, "deadline", 100, growing)
    sector(n, "stays", [1, 100, 1])
    ll.allow_delay(n, "share", usd_per_mw_year=200, share=0.5)
    ll.allow_delay(n, "deadline", usd_per_mw_year=200, share=1, max_years=1)
    ll.allow_delay(n, "stays", usd_per_mw_year=200, share=1)
    # A MW-year costs 1,000 or 10 to serve. "stays" must wait in 2025 in order to wait in 2026.
    assert solved(n, benders=True) == near(
        (20 * 200 + 20 * 1000 + 30 * 10) + (30 * 200 + 40 * 1000) + (20 * 200 + 10 * 10)
    )
    assert flow(n, "deadline: r from deadline") == near([0, 10, 30])
    assert flow(n, "stays: r from stays") == near([0, 0, 10])
    assert used(n, "usd")["share", "delay", 2026] == near(15 * 200)
    assert cost(n, "flexibility") == near({2025: 25 * 200, 2026: 45 * 200})


def test_load_that_waits_opens_no_campus():
    """Three buses can each serve 30 MW. The 90 MW would fit one campus, so they get one bus."""
    n = network()
    for bus in "abc":
        island(n, bus, dear=1000)
        plant(n, bus, bus, p_nom=30)
    terms = {"split": "permanent", "campus_mw": 100}
    ll.add_large_load(n, "servers", regions={"r": list("abc")}, mw={"r": 300}, **terms)
    ll.allow_delay(n, "servers", usd_per_mw_year=1, share=1)
    assert solved(n) == near(270)


def test_flexibility_counts_toward_the_peak_only_as_credited():
    n = network()
    island(n, "a")
    plant(n, "gas", "a", marginal_cost=1)
    offer(n, "gas", lead=0, capital=1000)
    for name in ("plain", "credited"):
        ll.add_large_load(n, name, regions={"r": "a"}, mw={"r": 100})
    terms = {"usd_per_mwh": 5000, "energy_share": 0.01, "depth": 0.2}
    ll.allow_curtailment(n, "plain", **terms)
    ll.allow_curtailment(n, "credited", **terms, peak_credit=0.5)
    ll.allow_backup(n, "credited", usd_per_mwh=5000, share=0.3, co2_t_per_mwh=0, peak_credit=1)
    ll.allow_delay(n, "credited", usd_per_mw_year=10, share=0.5)
    ll.require_peak_capacity(n, 300, reserve_margin=0.1)
    # 50 MW wait. Of the 50 that are connected, 10% and 30% come off the peak too.
    assert solved(n, benders=True) == near(1.1 * (300 - 50 - 20) * 1000 + 50 * 10 + 150)


def test_measures_combine_without_stopping_a_megawatt_twice():
    n = network(steps=2, hours=12, weight=1)
    ll.set_days(n, 2)
    sector(n, "all", [1000, 0])
    ll.allow_delay(n, "all", usd_per_mw_year=1, share=0.2)
    ll.allow_curtailment(n, "all", usd_per_mwh=20, energy_share=1, depth=0.5)
    ll.allow_shifting(n, "all", usd_per_mwh=10, share=0.25)
    ll.allow_backup(n, "all", usd_per_mwh=30, share=0.125, co2_t_per_mwh=0)
    # Curtailment is rewarded here, yet each of the 11 MW stops only once.
    sector(n, "paid", [0, 1000], profile=pd.Series([1.0, 0.1]))
    ll.allow_curtailment(n, "paid", usd_per_mwh=0, energy_share=1)
    ll.allow_shifting(n, "paid", usd_per_mwh=0, share=1)
    n.generators.loc["paid: r curtailment", "marginal_cost"] = -1.0
    ll.allow_unserved(n, 40)
    # Of "all", 2 MW wait. The other 8 shift 2, curtail 4, back up 1 and leave 1 unserved.
    assert solved(n, benders=True) == near((2 * 1 + 2 * 10 + 4 * 20 + 30 + 40) - 11)
    assert output(n, "unserved all: r") == near([1, 0])
    assert flow(n, "all: r from all") == near([0, 10])


def test_with_a_fixed_split_each_bus_has_its_own_flexibility():
    n = network(steps=2, hours=12, weight=1)
    ll.set_days(n, 2)
    island(n, "a", dear=[100, 10])
    island(n, "b", dear=[10, 100])
    fixed = {"regions": {"r": ["a", "b"]}, "mw": {"r": 10}, "split": "fixed"}
    for name in ("curtail", "shift", "move", "backup"):
        ll.add_large_load(n, name, **fixed, bus_limit_mw=8)
    ll.allow_curtailment(n, "curtail", usd_per_mwh=50, energy_share=1, depth=0.2)
    ll.allow_shifting(n, "shift", usd_per_mwh=5, share=0.2)
    ll.allow_moving(n, "move", usd_per_mwh=5, share=0.2)
    ll.allow_backup(n, "backup", usd_per_mwh=50, share=0.2, co2_t_per_mwh=0)
    ll.allow_delay(n, "backup", usd_per_mw_year=1, share=0.5)
    # However it is split, a MW costs 110 a day, and a fifth of it can avoid its dear step. If
    # flexibility belonged to the region, all of it would go to the dear bus in both steps.
    assert solved(n, benders=True) == near(
        (1100 - 2 * 50) + (1100 - 2 * 85) + (1100 - 2 * 85) + (5 + 550 - 1 * 50)
    )
    assert flow(n, "move: r from a") == near([4, 6])
