"""Build years, lifetimes and lead times, against answers worked by hand and plain PyPSA."""

import math

import numpy as np
import pandas as pd
import pytest
from model.tiny import (
    capacity,
    island,
    near,
    network,
    offer,
    ordered,
    output,
    plain_optimize,
    plant,
    series,
    solved,
)

import pypsa_largeloads as ll
from pypsa_largeloads import Plan
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model.core import assets, lifetimes


@pytest.mark.parametrize("capital", ["overnight", "annualised", "salvage"])
def test_no_year_of_a_long_period_is_free(capital):
    n = network((2030, 2040))
    island(n, "a", load=10)
    plant(n, "gas", "a", marginal_cost=1)
    ll.set_discounting(n, 0.0, 2030, capital=capital)
    offer(n, "gas", lead=0, capital={2030: 120}, lifetime=12)
    # 20 years at a twelfth of the price.
    assert solved(n) == near(20 * 10 * (10 + 1))
    assert Plan.from_network(n).network.statistics.capex().sum(axis=None) == near(2000)


def test_a_site_is_open_before_its_plant_is_due_and_after_it_retires():
    n = network((2030, 2031, 2032))
    for name in ("planned", "candidate", "blank", "link"):
        island(n, name, load=10, dear=100)
    plant(n, "planned", "planned", "gas", p_nom=4, build_year=2032, lifetime=30)
    plant(n, "candidate", "candidate", "gas", build_year=2031, lifetime=1)
    sun = series(n, [0.5, np.nan, np.nan])
    plant(n, "blank", "blank", "gas", p_nom=20, p_max_pu=sun, build_year=2000, lifetime=31)
    island(n, "source", dear=0)
    n.add("Link", "cable", bus0="source", bus1="link", p_nom=10, build_year=2000, lifetime=31)
    offer(n, "gas", lead=0, capital=1)
    # PyPSA renames a Link without a carrier as it builds the model.
    offer(n, "link", lead=2, capital=1)
    ll.limit_builds(n, "link", mw_per_site={"cable": 7})
    assert solved(n) == near(10 + (1000 + 10) + 20 + (1000 + 7 + 300))
    assert capacity(n, "candidate new") == near([0, 10, 10])
    assert capacity(n, "cable new") == near([0, 0, 7])


def test_a_retired_branch_is_built_again_and_keeps_its_upgrades():
    n = network((2030, 2031))
    for kind, x in {"Line": 0.01, "Transformer": 0.1}.items():
        island(n, f"{kind} source", dear=0)
        island(n, kind, load=[30, 60], dear=100)
        ends = {"bus0": f"{kind} source", "bus1": kind, "build_year": 2000}
        n.add(kind, kind, x=0.01, s_nom=10, lifetime=31, **ends)
        n.add(kind, f"other {kind}", x=x, s_nom=100, **ends)
        offer(n, kind.lower(), lead=0, capital=1, assets=[kind])
        ll.set_reconductoring(n, math.inf, kind.lower())
    # Each pair shares its flow equally.
    assert solved(n) == near(2 * 30)
    plain = Plan.from_network(n).network
    for kind in ("Line", "Transformer"):
        assert capacity(n, f"{kind} new") == near([0, 30])
        assert n.c[kind].dynamic.p0[f"{kind} new"].iloc[1] == near(30)
        assert plain.c[kind].static["s_nom"][f"{kind} new"] == near(30)


def test_waiting_assets_are_released_from_what_they_cannot_do():
    n = network((2030, 2031), steps=2)
    grows = {"p_nom_extendable": True, "capital_cost": 1}
    for name in ("level", "output", "stock", "energy", "late"):
        island(n, name, load=10, dear=10)
    levels = {"state_of_charge_set": series(n, [8, np.nan]), "carrier": "slow"}
    n.add("StorageUnit", "level", bus="level", **levels, **grows)
    plant(n, "output", "output", "slow", p_nom=2, p_set=series(n, 5), **grows)
    stock = {"e_initial": 6, "e_initial_per_period": True, "e_nom_extendable": True}
    n.add("Store", "stock", bus="stock", carrier="slow", **stock)
    plant(n, "energy", "energy", "slow", marginal_cost=20, annual_min_mwh=4.0, **grows)
    rules = {"p_nom_mod": 2, "p_nom_min": 4, "p_nom_set": 6}
    plant(n, "late", "late", p_nom=3, **rules, **grows)
    ll.set_lead_times(n, {"slow": 1, "late": 5})
    with pytest.warns(LargeLoadsWarning, match="state_of_charge_set of level"):
        cost = solved(n)
    assert cost == near(
        (400 + 8)  # level: the battery is bought for its set level in 2031
        + (160 + 2 + 100 + 5)  # output: 2 MW, and then the 5 that are set
        + (400 - 60)  # stock: a store that is not there holds nothing
        + (400 + 40 + 2)  # energy: 4 MWh in 2031 only
        + 2 * (140 + 3)  # late: it stays as it is
    )
    assert output(n, "output") == near([2, 2, 5, 5])
    assert n.generators.p_nom_opt["late"] == near(3)


def test_lines_that_cannot_be_there_yet_are_as_if_left_out():
    rng = np.random.default_rng(0)
    n = network((2030, 2031), steps=2)
    for bus in range(6):
        island(n, str(bus), load=rng.uniform(5, 50, 2), dear=rng.uniform(1, 100))
    pairs = pd.DataFrame([(str(a), str(b)) for a in range(6) for b in range(a)])
    new = rng.permutation(len(pairs)) < 5
    lines = {"bus0": pairs[0].to_numpy(), "bus1": pairs[1].to_numpy(), "s_nom_extendable": new}
    x = rng.uniform(0.01, 0.02, len(new))
    n.add("Line", pairs.index.astype(str), x=x, s_nom=10.0 * ~new, capital_cost=3, **lines)
    n.lines.loc[new, "s_nom_min"] = 1.0
    dated = n.copy()
    dated.lines.loc[new, "build_year"] = 2031
    assert plain_optimize(dated, None) == "optimal"
    ll.set_lead_times(n, {"line": 1})
    assert solved(n, benders=True) == near(dated.objective)
    assert {year for _, year in ordered(n)} == {2030}
    ll.limit_angles(n, 100)
    assert solved(n) == near(dated.objective)


def test_in_service_is_what_pypsa_counts_as_active():
    rng, periods = np.random.default_rng(0), [2025, 2026, 2030]
    n = network(periods)
    n.add("Bus", "a")
    drawn = {
        "build_year": rng.integers(2020, 2032, 60),
        "lifetime": rng.choice([0, 1, 4.5, 5, np.inf], 60),
        "active": rng.random(60) < 0.8,
    }
    n.add("Generator", [f"g{k}" for k in range(60)], bus="a", **drawn)
    expected = [n.c.generators.get_active_assets(period) for period in periods]
    np.testing.assert_array_equal(lifetimes.in_service(assets.table(n), periods), expected)
