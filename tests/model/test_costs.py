"""Discounting, the treatments of capital cost, and the cost table."""

import pytest
from model.tiny import cost, island, near, network, offer, plant, solved

from pypsa_largeloads import hooks


def one_order(**discounting):
    """10 MW of gas ordered in 2025 at 100 a MW, to serve 2026 and 2027 beside 5 MW that exist."""
    n = network((2025, 2026, 2027))
    island(n, "a", load=[5, 15, 15])
    plant(n, "gas", "a", p_nom=5, marginal_cost=2)
    offer(n, "gas", lead=1, capital=100, fixed_om={2025: 1, 2026: 2, 2027: 3}, lifetime=4)
    hooks.set_discounting(n, 0.25, 2024, **discounting)
    return n


# At 25%, a dollar of 2025, 2026, 2027, 2028 and 2029 is worth this in 2024.
WORTH = (0.8, 0.64, 0.512, 0.4096, 0.32768)
RUNNING = (5 + 10) * WORTH[0] + (30 + 30) * WORTH[1] + (45 + 30) * WORTH[2]
# Four equal payments from 2026 on are worth the price paid in 2025.
PAYMENT = 1000 * WORTH[0] / sum(WORTH[1:])


@pytest.mark.parametrize(
    ("capital", "paid", "worth"),
    [
        ("overnight", {2025: 1000}, 1000 * WORTH[0]),
        ("annualised", {2026: PAYMENT, 2027: PAYMENT}, PAYMENT * (WORTH[1] + WORTH[2])),
        # Two of four years are left when 2028 begins: 500 then is 400 in 2027.
        ("salvage", {2025: 1000, 2027: -400}, 1000 * WORTH[0] - 500 * WORTH[3]),
    ],
)
def test_capital_cost(capital, paid, worth):
    n = one_order(capital=capital)
    assert solved(n, benders=capital == "salvage") == near(worth + RUNNING)
    assert cost(n, "capital") == near(paid)
    assert cost(n, "fixed_om") == near({2025: 5, 2026: 30, 2027: 45})
    assert cost(n, "operation") == near({2025: 10, 2026: 30, 2027: 30})


def test_only_line_capital_is_discounted_on_request():
    n = one_order(applies_to="line_capital")
    island(n, "b", load=[0, 0, 1])
    island(n, "c", dear=0)
    n.add("Line", "bc", bus0="b", bus1="c", x=1)
    offer(n, "line", lead=1, capital=50)
    assert solved(n) == near(1000 + (15 + 60 + 75) + 50 * WORTH[1])


def test_every_hourly_cost_of_pypsa_counts_as_operation():
    n = network((2025, 2026), weight=10)
    island(n, "a", load=4, dear=1)
    n.add("Store", "held", bus="a", e_nom=2, e_min_pu=1, e_cyclic=True, marginal_cost_storage=3)
    n.add("StorageUnit", "weir", bus="a", inflow=5.0, spill_cost=7)
    hooks.set_discounting(n, 0.25, 2025)
    yearly = 10 * (4 * 1 + 2 * 3 + 5 * 7)
    assert solved(n) == near(yearly * 1.8)
    assert cost(n, "operation", "discounted_usd") == near({2025: yearly, 2026: 0.8 * yearly})
