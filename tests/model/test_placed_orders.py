"""Orders that are placed already, on islands that can each be solved by hand."""

import numpy as np
import pandas as pd
import pytest
from model.tiny import capacity, cost, island, near, network, offer, plant, solved

import pypsa_largeloads as ll

COLUMNS = ["order_year", "service_year", "carrier", "name", "mw"]


def rows(*orders):
    """Each order is its five columns, and then perhaps a dict of further ones."""
    return pd.DataFrame(
        dict(zip(COLUMNS, order, strict=False)) | (order[5] if len(order) > 5 else {})
        for order in orders
    )


def site(n, name, load=0, dear=1000, **terms):
    """An island whose plant of no size runs for free, beside one at 1,000 USD/MWh."""
    island(n, name, load=load, dear=dear)
    plant(n, name, name, **terms.pop("plant", {}))
    offer(n, name, **{"lead": 0, "capital": 100} | terms)


def feeder(n, name, load, **line):
    """An island with its load behind a line from a free plant."""
    island(n, name, load=load, dear=1000)
    n.add("Bus", f"{name} far")
    plant(n, f"{name} far", f"{name} far", "far", p_nom=1000)
    n.add("Line", name, bus0=f"{name} far", bus1=name, x=1e-3, **line)


@pytest.fixture(scope="module")
def plan():
    """One hour stands for each of three years. Capital is paid at once, and not discounted."""
    n = network((2025, 2026, 2027))
    site(n, "unwanted", lead=3, unit_mw=50, max_order_mw=50, fixed_om=2)
    site(n, "units", load=[0, 0, 100], unit_mw=50, plant={"p_nom_max": 140})
    site(n, "slot", load=[50, 50, 50], max_order_mw=30)
    site(n, "supply", load=[50, 90, 200])
    ll.limit_builds(n, "supply", mw_per_year=30)
    site(n, "land", load=[0, 0, 90])
    ll.limit_builds(n, "land", mw_per_site=25)
    site(n, "late", load=10, lead=5)
    site(n, "cancelled", load=[0, 0, 1], lead=5, fixed_om=1)
    site(n, "kept", load=[0, 0, 2], lead=5, fixed_om=1)
    site(n, "retiring", load=20, lead=5, plant={"p_nom": 20, "build_year": 2000, "lifetime": 26})
    island(n, "banned", load=10, dear=1000)
    plant(n, "banned", "banned")
    feeder(n, "wire", 50, s_nom=10, build_year=2000, lifetime=27)
    feeder(n, "route", 30, s_nom=10)
    ll.allow_corridor(n, "route 2", beside="route", capital_usd=1e9, lead_time_years=9)
    island(n, "sized", load=[30, 30, 50], dear=1000)
    plant(n, "sized", "sized", p_nom=10, p_nom_min=10, p_nom_extendable=True, capital_cost=7)
    ll.set_lead_times(n, {"sized": 2})
    ll.place_orders(n, rows((2020, 2021, "unwanted", "unwanted", 999)))
    orders = rows(
        (2023, 2026, "unwanted", "unwanted", 73.5),
        (2026, 2031, "unwanted", "unwanted", 1),
        (2025, 2026, "units", "units", 30),
        (2025, 2025, "slot", "slot", 20),
        (2025, 2025, "supply", "supply", 20),
        (2026, 2026, "supply", "supply", 40),
        (2024, 2026, "land", "land", 40),
        (2024, 2025, "late", "late", 10, {"delay_years": 2}),
        (2024, 2027, "cancelled", "cancelled", 20, {"cancel_fee_usd": 500}),
        (2024, 2027, "kept", "kept", 20, {"cancel_fee_usd": 500}),
        (2024, 2026, "retiring", "retiring", 20),
        (2024, 2026, "banned", "banned", 10, {"contract_usd": 777}),
        (2022, 2026, "line", "wire", 25, {"contract_usd": 5}),
        (2022, 2026, "corridor", "route 2", 10.001),
        (2024, 2026, "sized", "sized", 15),
    )
    ll.place_orders(n, orders)
    solved(n)
    return ll.Plan.from_network(n)


def in_service(plan, name):
    return plan.tables["capacity_by_asset"].query("name == @name")["mw"].tolist()


def new_orders(plan, name):
    return plan.orders.query("name == @name and not placed").set_index("order_year")["mw"].to_dict()


def test_an_order_keeps_its_own_years_and_size_though_nothing_needs_it(plan):
    own = plan.orders.query("name == 'unwanted'")
    assert own[["order_year", "service_year", "mw", "capital_usd"]].to_numpy().tolist() == [
        [2023, 2026, 73.5, 7350],
        [2026, 2031, 1, 100],
    ]
    assert in_service(plan, "unwanted") == near([0, 73.5, 73.5])
    vintage = plan.network.generators.loc["unwanted 2026"]
    assert (vintage["p_nom"], vintage["build_year"], vintage["capital_cost"]) == (73.5, 2026, 50)


def test_placed_orders_use_up_each_limit_and_are_never_cut_by_one(plan):
    # Two whole units fit beside the 30 MW, within 140 MW.
    assert in_service(plan, "units")[-1] == near(130)
    assert new_orders(plan, "slot") == near({2025: 10, 2026: 20})
    assert new_orders(plan, "supply") == near({2025: 10, 2027: 30})
    assert in_service(plan, "land")[-1] == near(40)


def test_an_order_may_slip_and_is_cancelled_whole_if_the_fee_is_cheaper(plan):
    """Keeping 20 MW costs 2,020 USD, and the fee 500. They would save 1,000 or 2,000 of fuel."""
    status = plan.tables["order_status"].set_index("name")
    own = status.loc[["late", "cancelled", "kept"], ["status", "service_year", "fee_paid_usd"]]
    assert own.to_numpy().tolist() == [
        ["delayed", 2027, 0],
        ["cancelled", 2027, 500],
        ["on_time", 2027, 0],
    ]
    assert in_service(plan, "late") == near([0, 0, 10])
    assert in_service(plan, "cancelled") == near([0, 0, 0])
    assert in_service(plan, "kept") == near([0, 0, 20])
    assert "cancelled" not in set(plan.orders["name"])
    assert plan.costs.query("kind == 'cancellation'")["usd"].sum() == near(500)


def test_successors_lines_corridors_and_closed_technologies_take_placed_orders(plan):
    assert in_service(plan, "retiring new") == near([0, 20, 20])
    assert in_service(plan, "banned") == near([0, 10, 10])
    assert in_service(plan, "wire") + in_service(plan, "wire new") == near([10, 35, 0, 0, 0, 25])
    assert plan.network.lines_t.p0["route 2"].tolist() == near([0, 10, 10])
    prices = plan.orders.set_index("name")["capital_usd"]
    assert prices[["banned", "wire", "route 2"]].tolist() == near([777, 5, 1e9])


def test_an_extendable_asset_has_its_placed_order_before_it_can_grow(plan):
    assert in_service(plan, "sized") == near([10, 25, 50])
    assert new_orders(plan, "sized") == near({2025: 25})
    parts = plan.network.generators.filter(regex=r"^sized( \d+)?$", axis=0)
    assert parts.set_index("build_year")["p_nom"].to_dict() == near({0: 10, 2026: 15, 2027: 25})


def test_the_plan_pays_for_each_order_once(plan):
    by_the_year = 7 * (10 + 25 + 50)
    paid = plan.costs.query("kind == 'capital'")["usd"].sum()
    assert paid == pytest.approx(plan.orders["capital_usd"].sum() + by_the_year, abs=1e-3)


def test_an_annuity_runs_from_the_orders_own_year_and_a_missing_price_is_said():
    """1,000 USD of 2023 are 1,331 in 2026, repaid in that year and the next."""
    n = network((2025, 2027))
    ll.set_discounting(n, 0.1, 2025)
    site(n, "gas", lead=9, capital={2025: 100, 2030: 1}, fixed_om=3, lifetime=2)
    plant(n, "gift", "gas")
    ll.place_orders(n, rows((2023, 2026, "gas", "gas", 10), (2023, 2026, "gift", "gift", 5)))
    with pytest.warns(ll.LargeLoadsWarning, match="orders at gift have no price"):
        solved(n, benders=False)
    annuity = 1331 / (1 + 1 / 1.1)
    # It serves to the end of the period that starts in 2027.
    assert cost(n, "capital") == near({2026: annuity, 2027: annuity, 2028: annuity})
    assert cost(n, "fixed_om") == near({2026: 30, 2027: 30})
    assert capacity(n, "gas") + capacity(n, "gift") == near([0, 10, 0, 5])


GAS = (2024, 2026, "gas", "gas", 10)


@pytest.mark.parametrize(
    ("orders", "message"),
    [
        ([(2024, 2026, "gaz", "gas", 10)], "row 0: there is no technology 'gaz'"),
        ([(2024, 2026, "gas", "gass", 10)], "no gas site 'gass'. Did you mean 'gas'"),
        ([(2027, 2026, "gas", "gas", 10)], "enters service before it is ordered"),
        ([(2024, 2026, "gas", "gas", np.nan)], "has no mw"),
        ([(2024, 2026, "gas", "gas", -1)], "row 0: mw is -1"),
        ([(*GAS, {"cancel_year": 2025})], "no cancel_fee_usd"),
        ([(*GAS, {"cancel_year": 2027, "cancel_fee_usd": 1})], "after it enters service"),
        ([(*GAS, {"delay_years": 2028})], "not as a year"),
        ([(2024, 2026, "corridor", "tie 2", 4)], "built once and whole"),
        (
            [(*GAS, {"scenario": "high"}), (*GAS[:4], 5, {"scenario": "low"})],
            "differs in size or service year between the scenarios high, low",
        ),
    ],
)
def test_bad_rows_are_refused_by_name(small, orders, message):
    with pytest.raises(ll.InputError, match=message):
        ll.place_orders(small, rows(*orders))


@pytest.fixture(scope="module")
def small():
    n = network((2025, 2026))
    site(n, "gas")
    feeder(n, "tie", 0, s_nom=10)
    ll.allow_corridor(n, "tie 2", beside="tie", capital_usd=1, lead_time_years=1)
    return n
