"""The peak-capacity requirement, against answers worked by hand."""

import pytest
from model.tiny import island, near, network, offer, ordered, plant, series, shadow_prices, solved
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads import Plan
from pypsa_largeloads.errors import InfeasibleError


def grid(periods=(2025, 2026, 2027)):
    n = network(periods)
    island(n, "a", load=1)
    plant(n, "gas", "a", p_nom=50, marginal_cost=1)
    return n


def test_credits_margin_and_shadow_price():
    n = grid()
    plant(n, "solar", "a", p_nom=100, p_max_pu=0)
    plant(n, "old", "a", p_nom=10, marginal_cost=9, build_year=2000, lifetime=27)
    plant(n, "far off", "a", p_nom_extendable=True, build_year=2040)
    n.add("StorageUnit", "battery", bus="a", carrier="battery", p_nom=20)
    n.add("StorageUnit", "pumped", bus="a", carrier="pumped", p_nom=500, max_hours=0)
    # Neither a supply of fuel nor load shedding is generating capacity.
    n.add("Bus", "pipeline", carrier="methane")
    plant(n, "well", "pipeline", p_nom=1e6)
    plant(n, "load shedding", "a", p_nom=1e6, marginal_cost=1e4)
    ll.allow_unserved(n, 1000)
    ll.set_discounting(n, 0.25, 2025, capital="overnight")
    offer(n, "gas", lead=1, capital=100)
    ll.require_peak_capacity(
        n, {2025: 50, 2027: 100}, credits={"solar": 0.1, "battery": 0.5}, reserve_margin=0.2
    )
    # 2027 needs 120 MW and has 50 + 10 + 10. The 50 MW are ordered as late as can be.
    assert solved(n, benders=True) == near(50 * 100 * 0.8 + (1 + 0.8 + 0.64))
    assert ordered(n) == near({("gas", 2026): 50})
    # 100 USD paid in 2026 are 125 USD in 2027.
    assert shadow_prices(n, "peak_capacity") == near({2025: 0, 2027: 125})


def test_extendable_assets_count_once_they_serve():
    n = grid()
    for name, price in (("slow", 1), ("quick", 10)):
        plant(n, name, "a", p_nom_extendable=True, capital_cost=price, marginal_cost=5)
    ll.set_lead_times(n, {"slow": 2, "quick": 1})
    ll.require_peak_capacity(n, {2026: 60, 2027: 90})
    assert solved(n) == near(10 * 10 * 2 + 30 * 1 + 3)


@pytest.mark.parametrize(
    ("terms", "why"),
    [
        (None, "nothing that counts toward it can be ordered"),
        ({"lead": 2}, r"shortest lead time is 2 years \(gas\). Start earlier"),
        ({"lead": 1}, "1 year .* Raise the limits on orders, lift a ban"),
    ],
)
def test_a_peak_out_of_reach_is_explained(terms, why):
    n = grid((2025, 2026))
    if terms:
        offer(n, "gas", capital=1, **terms)
    if terms == {"lead": 1}:
        ll.limit_builds(n, "gas", mw_per_year=1)
    ll.require_peak_capacity(n, {2026: 3250})
    with pytest.raises(InfeasibleError, match=f"The 2026 peak exceeds by 3.2 GW .*{why}"):
        solved(n)


def dark_and_calm():
    """At the peak 50 MW of gas count, 100 MW of solar give nothing, and new wind would give 5%."""
    n = network((2025, 2026))
    island(n, "a", load=1)
    plant(n, "gas", "a", p_nom=50)
    plant(n, "solar", "a", p_nom=100, p_max_pu=series(n, 0), marginal_cost=1)
    plant(n, "wind", "a", p_max_pu=series(n, 0.05))
    offer(n, "wind", lead=0, capital=1)
    return n


def shortfalls(plan):
    return plan.tables["peak"]["shortfall_mw"].tolist()


@quiet
def test_a_year_out_of_reach_gets_all_that_is_worth_building_and_says_what_it_lacks():
    n = dark_and_calm()
    offer(n, "gas", lead=1, capital=1, max_order_mw=30)
    ll.require_peak_capacity(n, {2025: 70, 2026: 90})
    solved(n, benders=True)
    assert ordered(n) == near({("gas", 2025): 30})
    plan = Plan.from_network(n)
    assert shortfalls(plan) == near([20, 10])
    assert "peak_capacity" in plan.failed_tests


@quiet
def test_so_does_a_year_that_a_limit_on_all_sites_together_puts_out_of_reach():
    """The 25 MW of a year are two units, and the better site has room for three."""
    n = dark_and_calm()
    n.generators.loc["gas", "p_nom_max"] = 80.0
    plant(n, "derated", "a", "gas", p_max_pu=0.5)
    offer(n, "gas", lead=0, capital=1, unit_mw=10)
    ll.limit_builds(n, "gas", mw_per_year=25)
    ll.require_peak_capacity(n, {2025: 72, 2026: 90})
    assert solved(n) == near(40)
    assert shortfalls(Plan.from_network(n)) == near([72 - 70, 90 - 85])


@quiet
def test_a_shortfall_beyond_the_nameplate_may_be_allowed():
    n = network()
    island(n, "a", load=1, dear=1)
    ll.require_peak_capacity(n, {2025: 1000}, reserve_margin=0.1, allow_shortfall=True)
    solved(n)
    assert shortfalls(Plan.from_network(n)) == near([100])
