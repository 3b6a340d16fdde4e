"""The peak-capacity requirement, against answers worked by hand."""

import pytest
from model.tiny import island, near, network, offer, ordered, plant, shadow_prices, solved

from pypsa_largeloads import hooks
from pypsa_largeloads.errors import InfeasibleError


def grid():
    n = network((2025, 2026, 2027))
    island(n, "a", load=1)
    plant(n, "gas", "a", p_nom=50, marginal_cost=1)
    return n


def test_credits_margin_and_shadow_price():
    n = grid()
    plant(n, "solar", "a", p_nom=100, p_max_pu=0)
    plant(n, "old", "a", p_nom=10, marginal_cost=9, build_year=2000, lifetime=27)
    plant(n, "far off", "a", p_nom_extendable=True, build_year=2040)
    n.add("StorageUnit", "battery", bus="a", carrier="battery", p_nom=20)
    n.add("StorageUnit", "pumped", bus="a", carrier="pumped", p_nom=500)
    # Neither a supply of fuel nor load shedding is generating capacity.
    n.add("Bus", "pipeline", carrier="methane")
    plant(n, "well", "pipeline", p_nom=1e6)
    plant(n, "load shedding", "a", p_nom=1e6, marginal_cost=1e4)
    hooks.allow_unserved(n, 1000)
    hooks.set_discounting(n, 0.25, 2025)
    offer(n, "gas", lead=1, capital=100)
    hooks.require_peak_capacity(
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
    hooks.set_lead_times(n, {"slow": 2, "quick": 1})
    hooks.require_peak_capacity(n, {2026: 60, 2027: 90})
    assert solved(n) == near(10 * 10 * 2 + 30 * 1 + 3)


@pytest.mark.parametrize(
    ("terms", "why"),
    [
        (None, "nothing that counts toward it can be ordered"),
        ({"lead": 2}, r"shortest lead time is 2 years \(gas\). Start earlier"),
        ({"lead": 1, "first_order_year": 2026}, "1 year .* lift a ban"),
    ],
)
def test_a_peak_out_of_reach_is_explained(terms, why):
    n = grid()
    if terms:
        offer(n, "gas", capital=1, **terms)
    hooks.require_peak_capacity(n, {2026: 3250})
    with pytest.raises(InfeasibleError, match=f"The 2026 peak exceeds by 3.2 GW .*{why}"):
        solved(n)
